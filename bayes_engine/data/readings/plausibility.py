"""Ages and dates that are probably mistyped.

Inside a record, such a slip makes the time step back, which is refused. At either end nothing follows to contradict
it, yet the last row sets the engine's age, its usage and the day from which its life counts.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_engine.data.table import Table
from bayes_engine.display import exact, figure
from bayes_engine.notes import Kind
from bayes_engine.numerics.arrays import Array

LEAST_ROWS = 5  # fewer do not show the usual spacing
FAR_APART = 12  # times the longest other gap; inspections at 1, 10, 100 and so on stay below this
EXTRA_DIGIT = 4  # times the age before; an extra digit makes it about 10
TOO_FAST = 5  # times an engine's usual usage
WRONG_MONTH = 20  # days without flying before the last reading, at which a warning is given
WRONG_YEAR = 300  # days, at which it is grave

Finding = tuple[int, str, Kind]  # a place among one unit's rows, what is odd there, and the kind of warning


def _far_dates(day: Array) -> Iterator[Finding]:
    gaps = np.diff(day)
    for place, gap, others, side in ((0, gaps[0], gaps[1:], "before the next"), (-1, gaps[-1], gaps[:-1], "after the")):
        if gap > max(WRONG_YEAR, FAR_APART * others.max()):
            yield place, f"is {gap:,.0f} days {side}{' one before' * bool(place)}. Check its year", Kind.CONTRADICTION


def _far_age(age: Array) -> Iterator[Finding]:
    gaps = np.diff(age)
    if gaps[-1] > FAR_APART * gaps[:-1].max() and age[-1] > EXTRA_DIGIT * age[-2]:
        yield -1, f"jumps from age {exact(age[-2])} to {exact(age[-1])}. Check for an extra digit", Kind.CONTRADICTION


def _against_dates(age: Array, day: Array) -> Iterator[Finding]:
    flown, days = np.diff(age), np.diff(day)
    if (days < -1).any():
        yield int(days.argmin()) + 1, "is older but has an earlier date than another. Check both", Kind.CONTRADICTION
        return
    if day[-2] - day[0] < 1:
        return
    usual = (age[-2] - age[0]) / (day[-2] - day[0])
    busiest = max(usual, (flown[:-1] / (np.abs(days[:-1]) + 1)).max())
    if flown[-1] > TOO_FAST * busiest * (abs(days[-1]) + 1):
        text = f"adds {exact(flown[-1])} to the age in {days[-1]:,.0f} days, against {figure(usual)} on a usual day"
        yield -1, f"{text}. Check the age and the date", Kind.CONTRADICTION
    elif usual > 0 and (idle := days[-1] - flown[-1] / usual) > max(WRONG_MONTH, 3 * np.median(days)):
        text = f"comes {days[-1]:,.0f} days after the one before, but adds only {exact(flown[-1])} to the age"
        kind = Kind.CONTRADICTION if idle > WRONG_YEAR else Kind.RECORDS
        yield -1, f"{text}. Check its date, unless the engine stood still", kind


def warn_of_slips(table: Table, frame: pd.DataFrame, is_dated: bool, days: Array | None) -> None:
    """Name each row whose time, or whose date beside it, does not go with the rest of its unit's record."""
    rows = frame.assign(line=table.frame.index, day=np.nan if days is None else days).sort_values(["time", "day"])
    for unit, own in rows.drop_duplicates(["unit", "time"]).groupby("unit", sort=False):
        if len(own) < LEAST_ROWS:
            continue
        found = list((_far_dates if is_dated else _far_age)(own["time"].to_numpy()))
        if not found and len(own := own.dropna()) >= LEAST_ROWS:
            found = list(_against_dates(own["time"].to_numpy(), own["day"].to_numpy()))
        for place, text, kind in found:
            table.doubt(f"Row {own['line'].iloc[place]}: this reading of {unit} {text}.", kind=kind)
