"""Ages and dates that are probably mistyped.

Inside a record, such a slip makes the time step back, which is refused. At either end nothing follows to contradict
it, yet the last row sets the engine's age, its usage and the day from which its life counts.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bayes_engine.common.display import exact, rounded
from bayes_engine.common.notes import Kind
from bayes_engine.data.table import Table
from bayes_engine.numerics.arrays import Array

MIN_ROWS = 5  # fewer do not show the usual spacing
FAR_APART = 12  # times the longest other gap; inspections at 1, 10, 100 and so on stay below this
EXTRA_DIGIT = 4  # times the age before; an extra digit makes it about 10
TOO_FAST = 5  # times an engine's usual usage
WRONG_MONTH = 20  # days without flying before the last reading, at which a warning is given
WRONG_YEAR = 300  # days; a pause this long is grave if it is within a month of whole years
LAST_STEPS = 5  # of a record, in which such a pause is looked for

Finding = tuple[int, str, Kind]  # a place among one unit's rows, what is odd there, and the kind of warning


def _far_dates(day: Array) -> Iterator[Finding]:
    gaps = np.diff(day)
    if gaps[0] > max(WRONG_YEAR, FAR_APART * gaps[1:].max()):
        yield 0, f"is {gaps[0]:,.0f} days before the next. Check its year", Kind.CONTRADICTION
    if gaps[-1] > max(WRONG_YEAR, FAR_APART * gaps[:-1].max()):
        yield -1, f"is {gaps[-1]:,.0f} days after the one before. Check its year", Kind.CONTRADICTION


def _far_age(age: Array) -> Iterator[Finding]:
    gaps = np.diff(age)
    if gaps[-1] > FAR_APART * gaps[:-1].max() and age[-1] > EXTRA_DIGIT * age[-2]:
        yield -1, f"jumps from age {exact(age[-2])} to {exact(age[-1])}. Check for an extra digit", Kind.CONTRADICTION


def _against_dates(age: Array, day: Array, fleet_usage: float) -> Iterator[Finding]:
    flown, days = np.diff(age), np.diff(day)
    if (days < -1).any():
        yield int(days.argmin()) + 1, "is older but has an earlier date than another. Check both", Kind.CONTRADICTION
        return
    has_own = len(age) >= MIN_ROWS and day[-2] - day[0] >= 1 and age[-2] > age[0]
    usual = float(np.median(flown[days > 0] / days[days > 0])) if has_own else fleet_usage
    if not usual > 0:
        return
    busiest = max([usual, *(flown[:-1] / (np.abs(days[:-1]) + 1))])
    idle = days - flown / usual
    is_whole_years = (idle > WRONG_YEAR) & (np.abs((idle + 182) % 365.25 - 182) < WRONG_MONTH)
    if flown[-1] > TOO_FAST * busiest * (abs(days[-1]) + 1):
        text = f"adds {exact(flown[-1])} to the age in {days[-1]:,.0f} days, against {rounded(usual)} on a usual day"
        yield -1, f"{text}. Check the age and the date", Kind.CONTRADICTION
    for step in range(max(len(days) - LAST_STEPS, 0), len(days)):
        is_pause = has_own and step == len(days) - 1 and idle[step] > max(WRONG_MONTH, 3 * np.median(days))
        if is_pause or is_whole_years[step]:
            text = f"comes {days[step]:,.0f} days after the one before, but adds only {exact(flown[step])} to the age"
            kind = Kind.CONTRADICTION if is_whole_years[step] else Kind.RECORDS
            yield step + 1, f"{text}. Check its date, unless the engine stood still", kind


def _fleet_usage(rows: pd.DataFrame) -> float:
    """The median over all steps from one reading to the next; NaN if there are too few."""
    steps = rows.dropna().groupby("unit")[["time", "day"]].diff()
    rates = (steps["time"] / steps["day"])[steps["day"] >= 1]
    return float(rates.median()) if len(rates) >= MIN_ROWS else np.nan


def warn_of_typing_errors(table: Table, frame: pd.DataFrame, is_dated: bool, days: Array | None) -> None:
    """Name each row whose time, or whose date beside it, does not go with the rest of its unit's record."""
    rows = frame.assign(line=table.frame.index, day=np.nan if days is None else days).sort_values(["time", "day"])
    rows = rows.drop_duplicates(["unit", "time"])
    fleet_usage = _fleet_usage(rows)
    for unit, own in rows.groupby("unit", sort=False):
        time, day = own["time"].to_numpy(), own["day"].to_numpy()
        lines, known = own["line"].to_numpy(), ~np.isnan(day)
        found: Iterable[Finding] = ()
        if known[-1] and known.sum() > 1:
            found, lines = _against_dates(time[known], day[known], fleet_usage), lines[known]
        elif len(time) >= MIN_ROWS:
            found = (_far_dates if is_dated else _far_age)(time)
        for place, text, kind in found:
            table.warn(f"Row {lines[place]}: this reading of {unit} {text}.", kind=kind)
