"""The tables of a `Fleet`: each engine's state today, its times on wing and its shop visits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_engine.data.exports.counters import MOMENT
from bayes_engine.data.exports.history import History
from bayes_engine.data.exports.logs import NO_REASONS
from bayes_engine.data.exports.movements import GONE, ON_WING, Engine
from bayes_engine.data.exports.records import Work
from bayes_engine.data.vocabulary import reasons as causes
from bayes_engine.numerics.arrays import Array


def as_dates(days: Sequence[float] | Array | pd.Series) -> pd.DatetimeIndex:
    """Days since 1970 as dates. One that is not finite is NaT."""
    days = np.floor(np.asarray(days, float))
    return pd.to_datetime(np.where(np.isfinite(days), days, np.nan), unit="D")


def installation_table(history: History) -> pd.DataFrame:
    """A row for each time on wing."""
    rows = [
        (
            name,
            one.aircraft,
            one.position,
            one.rating,
            one.start,
            one.end,
            *history.counters[name].at(np.array([one.start + MOMENT, min(one.end, history.today + 1)])).round(),
            *(("", "") if one.end == math.inf else (one.reason.replace(NO_REASONS, ""), one.cause)),
        )
        for name, engine in history.engines.items()
        for one in engine.stints
    ]
    names = [
        "engine",
        "aircraft",
        "position",
        "rating",
        "installed",
        "removed",
        "cycles_at_install",
        "cycles_at_end",
        "reason",
        "cause",
    ]
    frame = pd.DataFrame(rows, columns=names)
    return frame.assign(installed=as_dates(frame["installed"]), removed=as_dates(frame["removed"]))


def visit_table(history: History) -> pd.DataFrame:
    """A row for each shop visit."""
    rows = [
        (
            name,
            one.since,
            one.start,
            one.end,
            one.end == math.inf,
            one.workscope * bool(one.where or one.end != math.inf),
            one.restores,
            one.cost,
            one.parts_cost,
            engine.stints[one.after - 1].cause if one.after else causes.UNKNOWN,
        )
        for name, engine in history.engines.items()
        for one in engine.visits
    ]
    names = [
        "engine",
        "removed",
        "inducted",
        "released",
        "is_open",
        "workscope",
        "restores",
        "cost",
        "parts_cost",
        "cause",
    ]
    frame = pd.DataFrame(rows, columns=names).astype(
        {"is_open": bool, "restores": bool, "cost": float, "parts_cost": float}
    )
    return frame.assign(**{name: as_dates(frame[name]) for name in names[1:4]})


def _state(history: History, engine: Engine, work: Sequence[Work], stack: pd.DataFrame | None) -> dict[str, object]:
    counter, is_on = history.counters[engine.name], engine.status == ON_WING
    cycles, hours = counter.cycles[-1], counter.hours[-1]
    has_cycles, has_hours = counter.anchored
    if not engine.stints and not has_cycles and stack is not None and not stack["age"].any():
        has_cycles = has_hours = True  # it has never flown
    restored = [one for one in work if one.visit.restores]
    began = restored[-1][1:] if restored else (0.0, 0.0 if has_hours else math.nan)
    left = None if stack is None else stack["limit"].to_numpy() - stack["age"].to_numpy()
    own = history.rows.get(engine.name)
    return {
        "status": engine.status,
        "type": engine.type or None,
        "aircraft": (engine.stints[-1].aircraft or None) if is_on else None,
        "position": (engine.stints[-1].position or None) if is_on else None,
        "rating": engine.rating or None,
        "cycles_since_new": round(cycles) if has_cycles else math.nan,
        "hours_since_new": np.round(hours) if has_hours else math.nan,
        "cycles_since_restoration": round(cycles - began[0]),
        "hours_since_restoration": np.round(hours - began[1]),
        "cycles_to_limit": math.nan if left is None else np.min(left, initial=np.inf),
        "first_limit": None if stack is None or left is None or stack.empty else stack["part"].iloc[left.argmin()],
        "cycles_per_day": counter.usage.cycles if is_on else 0.0,
        "hours_per_day": counter.usage.hours if is_on else 0.0,
        "last_reading": math.nan if own is None else history.cells["day"][own.stop - 1],
        "last_margin": math.nan if own is None else history.cells["margin"][own.stop - 1],
    }


def engine_table(
    history: History, work: Mapping[str, Sequence[Work]], stacks: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """A row for each engine that is in the fleet today."""
    present = {name: engine for name, engine in history.engines.items() if engine.status != GONE}
    frame = pd.DataFrame([_state(history, engine, work[name], stacks.get(name)) for name, engine in present.items()])
    return frame.assign(last_reading=as_dates(frame["last_reading"])).set_axis(pd.Index(list(present), name="engine"))
