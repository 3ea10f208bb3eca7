"""The time of each reading: finding it, counting it from dates, and checking its order."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.data import columns
from bayes_engine.data.readings.readings import DAY_DIGITS
from bayes_engine.data.table import Table, from_serial
from bayes_engine.display import counted
from bayes_engine.errors import DataError
from bayes_engine.headers import shared_unit, words
from bayes_engine.numerics.arrays import Array

REPEATS = 'For several readings of one unit at one time, pass repeats="mean", "first" or "last".'
SPELLED_OUT = {f"{unit}since{start}" for unit in ("cycles", "hours", "time") for start in ("new", "overhaul")}


def find_clock(table: Table) -> str:
    """An age is preferred to a date."""
    if not (table.find("time", columns.TIME) or columns.find_time_by_its_unit(table)):
        table.find("time", columns.DATE) or table.find("time", SPELLED_OUT)
    return table.require("time", columns.TIME)


def read_times(table: Table, clock: str, wanted: str | None) -> tuple[Array, str | None, bool]:
    """The times, their unit, and whether they are dates."""
    if table.holds_dates(clock) or _is_serial(table, clock):
        shared_unit(
            {"the dates": "days", "time_unit": wanted}, "Leave time_unit out, and convert the life with scaled()."
        )
        (days,) = table.dates(clock)
        table.refuse(np.isnan(days), clock, "stands where a date is needed. Fill it in.")
        return days, "days", True
    times, stated = table.times(clock, wanted)
    if not table.is_numeric(clock) and times.max() < 24 and any(map(table.holds_dates, table.free)):
        raise DataError(
            f"{table.name}: {clock!r} looks like the time of day. Pass time= with the dates, or join the two."
        )
    return times, stated, False


def _is_serial(table: Table, clock: str) -> bool:
    return "date" in words(clock) and all(map(from_serial, table.frame[clock].iloc[:200]))


def count_from_first_dates(frame: pd.DataFrame) -> dict[str, str]:
    """Turn days since 1970 into days since each unit's first reading, and return the dates of those."""
    first = frame.groupby("unit", sort=False)["time"].min()
    frame["time"] = (frame["time"] - frame["unit"].map(first)).round(DAY_DIGITS)
    return {unit: pd.Timestamp(round(day * 86400), unit="s").isoformat() for unit, day in first.items()}


def check_order(table: Table, frame: pd.DataFrame, clock: str, sort: bool, repeats: str | None) -> None:
    """Tell a shuffled table, which is harmless, from a counter that steps back, which joins two engines' lives."""
    repeated = frame.duplicated().to_numpy()
    if "unit" not in table.roles and repeats is None and repeated.any():
        for column in columns.labels(table):
            if not table.is_numeric(column) and not frame.assign(unit=table.text(column)).duplicated().any():
                table.refuse(
                    repeated, clock, f"comes twice. If {column!r} names the units, pass unit={column!r}. {REPEATS}"
                )
    for name, rows in frame.groupby("unit", sort=False):
        time = rows["time"].to_numpy()
        bad = np.zeros(len(frame), bool)
        steps = np.diff(time)
        back = np.flatnonzero(steps < 0)
        if not sort and len(time) >= 5 and 0 < len(back) <= max(1, len(steps) // 10):
            usual = np.median(np.abs(steps[steps != 0]))
            gaps = np.diff(np.sort(time))
            seamless = gaps.min() > 0.5 * usual and gaps.max() <= 2 * usual
            if not seamless and (-steps.min() > 3 * usual or len(time) < 10):
                bad[rows.index[steps.argmin() + 1]] = True
                table.refuse(
                    bad,
                    clock,
                    f"steps back by {-steps.min():,g} for unit {name!r}. If the engine was changed, give the new one "
                    "its own name; if the rows are only out of order, pass sort=True.",
                )
        if repeats is None and repeated[rows.index].any():
            bad[rows.index] = repeated[rows.index]
            remedy = REPEATS if "unit" in table.roles else f"If there are several units, pass unit=. {REPEATS}"
            table.refuse(bad, clock, f"comes twice for unit {name!r}. {remedy}")


def one_at_a_time(table: Table, frame: pd.DataFrame, repeats: str | None) -> pd.DataFrame:
    """One row for each unit and time."""
    if not (extra := int(frame.duplicated(["unit", "time"]).sum())):
        return frame
    table.notes.append(f"{counted(extra, 'row')} repeat a unit's time; the {repeats} at each time is taken.")
    return frame.groupby(["unit", "time"], sort=False, as_index=False).agg(repeats)


def days_beside_ages(table: Table, frame: pd.DataFrame) -> dict[str, Array]:
    """Each unit's rows of (time, days since 1970), if one other column holds dates that are beyond doubt."""
    dated = [column for column in table.free if table.holds_dates(column)]
    trial = replace(table, notes=[], doubts=[])
    with suppress(DataError):
        if len(dated) == 1 and (days := trial.dates(*dated)) and not trial.doubts:
            rows = frame.assign(day=days[0]).dropna().sort_values("time")
            return {str(unit): own[["time", "day"]].to_numpy(float) for unit, own in rows.groupby("unit")}
    return {}
