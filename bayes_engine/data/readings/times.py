"""The time of each reading: finding its column, counting it from dates, and checking its order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.clock import DATED_YEARS
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare, shared_unit, words
from bayes_engine.data import columns
from bayes_engine.data.readings.readings import DAY_DIGITS
from bayes_engine.data.table import Table, from_serial
from bayes_engine.numerics.arrays import Array, Flags

REPEATS = 'For several readings of one unit at one time, pass repeats="mean", "first" or "last".'
OTHER_DATES = {"install", "installed", "installation", "removal", "removed", "next", "due", "visit", "overhaul", "wash"}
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
        (days,) = table.dates(clock, one_zone=True)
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


def _is_placeholder(days: Array) -> Flags:
    """Such as 9999-12-31, which some systems write where there is no date."""
    first, last = ((year - 1970) * 365.25 for year in DATED_YEARS)
    return (days < first + 2) | (days > last)


def count_from_first_dates(table: Table, clock: str, frame: pd.DataFrame) -> dict[str, str]:
    """Turn days since 1970 into days since each unit's first reading, and return the dates of those."""
    table.refuse(_is_placeholder(frame["time"].to_numpy()), clock, "cannot be the date of a reading. Correct it.")
    first = frame.groupby("unit", sort=False)["time"].min()
    frame["time"] = (frame["time"] - frame["unit"].map(first)).round(DAY_DIGITS)
    return {unit: pd.Timestamp(round(day * 86400), unit="s").isoformat() for unit, day in first.items()}


def _unit_hint(table: Table, frame: pd.DataFrame) -> str | None:
    """Where no column names the units: advice to take the one under which the times come closest to rising."""
    if "unit" in table.roles:
        return None
    faults = {}
    for column in columns.labels(table):
        rows = frame.assign(unit=table.text(column))
        if (count := rows["unit"].nunique()) <= len(rows) / 2 or not table.is_numeric(column):
            wrong = (rows.groupby("unit")["time"].diff() <= 0) if table.is_numeric(column) else rows.duplicated()
            faults[column] = count == len(rows), int(wrong.sum()), count
    best = min(faults, key=faults.__getitem__, default=None)
    if best is None or 4 * faults[best][1] > (frame["time"].diff() <= 0).sum():
        return None
    return f"If {best!r} names the units, pass unit={best!r}."


def check_order(table: Table, frame: pd.DataFrame, clock: str, sort: bool, repeats: str | None) -> None:
    """Tell a shuffled table, which is harmless, from a counter that steps back, which joins two engines' lives."""
    repeated = frame.duplicated().to_numpy()
    if repeats is None and repeated.any() and (hint := _unit_hint(table, frame)):
        table.refuse(repeated, clock, f"comes twice. {hint} {REPEATS}")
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
                remedy = _unit_hint(table, frame) or (
                    "If the engine was changed, give the new one its own name; if the rows are only out of order, "
                    "pass sort=True."
                )
                table.refuse(bad, clock, f"steps back by {-steps.min():,g} for unit {name!r}. {remedy}")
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


def _could_date_readings(table: Table, column: str, unit: pd.Series) -> bool:
    """The date of an installation or of the last shop visit hardly changes along a unit's rows."""
    dates = pd.Series(table.text(column)).groupby(unit.to_numpy())
    return not OTHER_DATES & set(words(column)) and bool((dates.nunique() >= np.minimum(dates.size(), 3)).any())


def date_columns(table: Table, unit: pd.Series) -> list[str]:
    """The unused columns that may hold the date of each reading, given each row's unit."""
    dated = [column for column in table.guessable if table.holds_dates(column) or _is_serial(table, column)]
    named = [column for column in dated if bare(column) in columns.DATE]
    return named or [column for column in dated if _could_date_readings(table, column, unit)]


def days_beside_ages(table: Table, unit: pd.Series) -> Array | None:
    """Each row's date in days since 1970, NaN where none can be used; None if no column holds dates."""
    if not (dated := date_columns(table, unit)):
        return None
    unused = "so a plan cannot tell how long ago each engine was read"
    if len(dated) > 1:
        table.warn(f"Any of {listing(map(repr, dated))} could be the date, {unused}. Call one of them 'date'.")
        return np.full(len(unit), np.nan)
    try:
        (days,) = replace(table, notes=[], doubts=[]).dates(*dated)
    except DataError as error:
        table.warn(f"The dates are not used, {unused}. {error}")
        return np.full(len(unit), np.nan)
    table.warn_of_rows(_is_placeholder(days), f"“{dated[0]}” cannot be the date of a reading, and is not used")
    return np.where(_is_placeholder(days), np.nan, days)


def days_by_unit(frame: pd.DataFrame, days: Array) -> dict[str, Array]:
    """Each unit's rows of (time, days since 1970)."""
    rows = frame.assign(day=days).sort_values(["time", "day"])
    return {str(unit): own[["time", "day"]].dropna().to_numpy(float) for unit, own in rows.groupby("unit")}
