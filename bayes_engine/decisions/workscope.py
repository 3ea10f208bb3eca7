"""`workscope`: what to change at a visit that a schedule has dated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_engine.common.clock import Clock, reconcile
from bayes_engine.common.display import exact
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.notes import Note
from bayes_engine.data.parts import Parts
from bayes_engine.decisions.calendar import is_days
from bayes_engine.decisions.fleet_schedule import FleetSchedule
from bayes_engine.decisions.module_policy import Workscope, module_policy


def _at_the_visit(schedule: FleetSchedule, unit: str, parts: Parts) -> tuple[Parts, float]:
    """The parts at the time from which the schedule counts, and what they fly from then until the engine's visit."""
    time, calendar, clock = schedule.visits["time"][unit], schedule.calendar(), replace(parts.clock, since=None)
    if math.isinf(time):
        raise DataError(f"The schedule has no visit for {unit}.")
    if calendar is None:
        reconcile({"the schedule": Clock(schedule.time_unit), "the parts": clock}, "Give the schedule a calendar.")
        return parts, time
    if not (is_days(parts.time_unit) or calendar.time_unit):
        reconcile({"the schedule's lives": Clock(schedule.usage_unit), "the parts": clock}, "Convert them.")
    engine = schedule.engine(unit)
    parts, per_day = (
        calendar.parts_today(parts, engine, schedule.day_read(engine)),
        calendar.per_day(engine, parts.time_unit),
    )
    if "expires" in (frame := parts.frame):
        by_date = frame["limit"] - (frame["expires"] - parts.today).dt.days * per_day
        parts = replace(parts, frame=frame.assign(age=np.fmax(frame["age"], by_date)))
    return parts, time * per_day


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
    """Choose the parts to change at a shop visit that `fleet_schedule` has dated.

    The parts are aged to the visit, and `module_policy` then finds the choice with the least cost over the horizon.

    Parameters
    ----------
    schedule : FleetSchedule
        The schedule.
    parts : mapping of str to Parts
        Each engine's life-limited parts, from `read_fleet_parts`. Their ages are taken to be as of the day from which
        the engine's life counts.
    horizon : float
        How long the engine must serve after the visit, in the unit of the parts table.
    visit_cost : float
        The fixed cost of each shop visit, whatever is changed.
    access_cost : float or mapping of str to float, optional
        The cost of opening a module to change any of its parts, as one number or one for each module. By default it is
        0.
    unit : str, optional
        The engine. By default it is the one whose visit comes first.
    change : sequence of str, optional
        The parts or modules that this visit must change, whatever their age.
    time_limit : float, default 60.0
        The number of seconds after which the search stops, and returns its best plan so far.

    Returns
    -------
    Workscope
        The parts to ``replace``, and the expected cost of each alternative.

    Examples
    --------
    >>> import pandas as pd
    >>> table = {"engine": "E1", "part": ["fan", "disc"], "limit": [30_000, 15_000], "age": 9000, "cost": 1}
    >>> parts = be.read_fleet_parts(pd.DataFrame(table))
    >>> schedule = be.fleet_schedule(be.earliest({"LLP": parts}), repair_time=300, spares=1, max_risk=0.01)
    >>> be.workscope(schedule, parts, horizon=10_000, visit_cost=2).replace
    ('disc',)
    """
    if not isinstance(schedule, FleetSchedule) or not isinstance(parts, Mapping):
        raise DataError("workscope takes the result of fleet_schedule, and a dict of each engine's Parts.")
    unit = str(schedule.visits["time"].idxmin() if unit is None else unit)
    for what, known in (("schedule has", schedule.visits.index), ("parts have", parts)):
        if unit not in known:
            raise DataError(f"The {what} no engine {unit!r}. {suggest(unit, list(known))}")
    own, flown = _at_the_visit(schedule, unit, parts[unit])
    warnings = tuple(note for note in schedule.warnings if note.concerns(unit))
    if flown > own.left * (1 + 1e-9) and schedule.visits["time"][unit] > 0:
        raise DataError(
            f"A part of {unit} expires in {exact(own.left)}, before its visit. Join the parts to its life by earliest."
        )
    ages = np.ceil(own.frame["age"] + flown - 1e-9).clip(upper=own.frame["limit"])
    aged = replace(own, frame=own.frame.assign(age=ages))
    plan = module_policy(aged, horizon, visit_cost, access_cost, time_limit=time_limit)
    scope = plan.decide(0, ages.tolist(), change)
    said = {note.text for note in warnings}
    warnings += tuple(Note.of(text) for text in scope.warnings if text not in said)
    return replace(scope, warnings=warnings, unit=unit, schedule=schedule)
