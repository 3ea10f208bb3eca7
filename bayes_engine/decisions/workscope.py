"""`workscope`: what to change at a visit that a schedule has dated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bayes_engine.clock import Clock, reconcile
from bayes_engine.data.parts import Parts
from bayes_engine.decisions.calendar import is_days
from bayes_engine.decisions.fleet_schedule import FleetSchedule
from bayes_engine.decisions.module_policy import Workscope, module_policy
from bayes_engine.display import exact
from bayes_engine.errors import DataError, suggest
from bayes_engine.notes import Note


def _flown(schedule: FleetSchedule, unit: str, parts: Parts) -> float:
    """From when the parts' ages were taken, which is from when the engine's life counts, until its visit."""
    time, calendar = schedule.visits["time"][unit], schedule.calendar()
    if math.isinf(time):
        raise DataError(f"The schedule has no visit for {unit}.")
    if calendar is None:
        return time
    engine = schedule.engine(unit)
    if is_days(parts.time_unit):
        return time + calendar.days_since_read(engine, schedule.day_read(engine))
    return (time + calendar.unread(engine, schedule.day_read(engine))) * calendar.per_day(engine, parts.time_unit)


def _warnings(schedule: FleetSchedule, unit: str, parts: Parts) -> tuple[Note, ...]:
    """The schedule's warnings that bear on this engine, and any about the unit of its parts."""
    calendar, clock = schedule.calendar(), replace(parts.clock, since=None)
    own = tuple(note for note in schedule.warnings if note.concerns(unit))
    if calendar is None:
        clocks = {"the schedule": Clock(schedule.time_unit), "the parts": clock}
        return own + reconcile(clocks, "Give the schedule a calendar.")[1]
    if is_days(parts.time_unit) or calendar.time_unit or not schedule.usage_unit:
        return own + calendar.unit_warnings("the parts", clock)
    return own + reconcile({"the schedule's lives": Clock(schedule.usage_unit), "the parts": clock}, "Convert them.")[1]


def workscope(
    schedule: FleetSchedule,
    parts: Mapping[str, Parts],
    horizon: float,
    visit_cost: float,
    access_cost: float | Mapping[str, float] | None = None,
    *,
    unit: str | None = None,
    change: Sequence[str] = (),
    time_limit: float = 60.0,
) -> Workscope:
    """The parts to change at the schedule's first visit, or at that of `unit`, by `module_policy`.

    Parameters
    ----------
    parts : each engine's, as `read_fleet_parts` gives them.
    horizon : how long the engine is to serve after the visit.
    change : parts or modules that the visit must change, whatever their age.
    """
    if not isinstance(schedule, FleetSchedule) or not isinstance(parts, Mapping):
        raise DataError("workscope takes the result of fleet_schedule, and a dict of each engine's Parts.")
    unit = str(schedule.visits["time"].idxmin() if unit is None else unit)
    for what, known in (("schedule has", schedule.visits.index), ("parts have", parts)):
        if unit not in known:
            raise DataError(f"The {what} no engine {unit!r}. {suggest(unit, list(known))}")
    own = parts[unit]
    warnings = _warnings(schedule, unit, own)
    flown = _flown(schedule, unit, own)
    if flown > own.left * (1 + 1e-9) and schedule.visits["time"][unit] > 0:
        raise DataError(
            f"A part of {unit} expires in {exact(own.left)}, before its visit. Join the parts to its life by earliest."
        )
    ages = (own.frame["age"] + math.ceil(flown - 1e-9)).clip(upper=own.frame["limit"])
    aged = replace(own, frame=own.frame.assign(age=ages))
    plan = module_policy(aged, horizon, visit_cost, access_cost, time_limit=time_limit)
    scope = plan.decide(0, ages.tolist(), change)
    said = {note.text for note in warnings}
    warnings += tuple(Note.of(text) for text in scope.warnings if text not in said)
    return replace(scope, warnings=warnings, unit=unit, schedule=schedule)
