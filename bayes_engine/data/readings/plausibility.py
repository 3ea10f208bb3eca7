"""Ages and dates that are probably mistyped.

Inside a record, such a slip makes the time step back, which is refused. At either end nothing follows to contradict
it, yet the last row sets the engine's age, its usage and the day from which its life counts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

import numpy as np

from bayes_engine.common.display import exact, rounded
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings.times import Rows
from bayes_engine.data.table import Table
from bayes_engine.data.table.source import rows_to_paste
from bayes_engine.numerics.arrays import Array

MAX_LISTED = 10  # slips that are described in one message
MIN_ROWS = 5  # fewer do not show the usual spacing
FAR_APART = 12  # times the longest other gap; inspections at 1, 10, 100 and so on stay below this
EXTRA_DIGIT = 4  # times the age before; an extra digit makes it about 10
TOO_FAST = 5  # times an engine's usual usage
WRONG_MONTH = 20  # days without flying before the last reading, at which a warning is given
WRONG_YEAR = 300  # days; a pause this long is a slip if it is within a month of whole years
USUAL_STEPS = 400  # of a record's last, which show its usual usage
LAST_STEPS = 5  # of a record, in which such a pause is looked for

Finding = tuple[int, str, bool]  # a place among one unit's rows, what is odd there, and whether it is a slip


def _far_dates(day: Array) -> Iterator[Finding]:
    gaps = np.diff(day)
    if gaps[0] > max(WRONG_YEAR, FAR_APART * gaps[1:].max()):
        yield 0, f"is {gaps[0]:,.0f} days before the next. Check its year", True
    if gaps[-1] > max(WRONG_YEAR, FAR_APART * gaps[:-1].max()):
        yield -1, f"is {gaps[-1]:,.0f} days after the one before. Check its year", True


def _far_age(age: Array) -> Iterator[Finding]:
    gaps = np.diff(age)
    if gaps[-1] > FAR_APART * gaps[:-1].max() and age[-1] > EXTRA_DIGIT * age[-2]:
        yield -1, f"jumps from age {exact(age[-2])} to {exact(age[-1])}. Check for an extra digit", True


def _against_dates(age: Array, day: Array, fleet_usage: Callable[[], float]) -> Iterator[Finding]:
    flown, days = np.diff(age), np.diff(day)
    if (days < -1).any():
        yield int(days.argmin()) + 1, "is older but has an earlier date than another. Check both", True
        return
    has_own = len(age) >= MIN_ROWS and day[-2] - day[0] >= 1 and age[-2] > age[0]
    flown, days = flown[-USUAL_STEPS:], days[-USUAL_STEPS:]
    has_own &= bool((days > 0).any())
    usual = float(np.median(flown[days > 0] / days[days > 0])) if has_own else fleet_usage()
    if not usual > 0:
        return
    busiest = np.max(flown[:-1] / (np.abs(days[:-1]) + 1), initial=usual)
    if flown[-1] > TOO_FAST * busiest * (abs(days[-1]) + 1):
        text = f"adds {exact(flown[-1])} to the age in {days[-1]:,.0f} days, against {rounded(usual)} on a usual day"
        yield -1, f"{text}. Check the age and the date", True
    for step in range(-min(len(days), LAST_STEPS), 0):
        idle = days[step] - flown[step] / usual
        is_whole_years = idle > WRONG_YEAR and abs((idle + 182) % 365.25 - 182) < WRONG_MONTH
        if is_whole_years or (has_own and step == -1 and idle > WRONG_MONTH and idle > 3 * np.median(days)):
            text = f"comes {days[step]:,.0f} days after the one before, but adds only {exact(flown[step])} to the age"
            yield step, f"{text}. Check its date, unless the engine stood still", is_whole_years


def _fleet_usage(rows: Rows) -> float:
    """The median over all steps from one reading to the next; NaN if there are too few."""
    flown, days = np.concatenate([np.diff([age, day]) for _, age, day in rows.dated()], axis=1)
    return float(np.median(flown[days >= 1] / days[days >= 1])) if (days >= 1).sum() >= MIN_ROWS else np.nan


def refuse_slips(table: Table, rows: Rows, is_dated: bool) -> None:
    """Name each row whose time, or whose date beside it, does not go with the rest of its unit's record."""
    fleet_usage, slips = cache(partial(_fleet_usage, rows)), {}
    for unit, own in rows.by_unit():
        own = own[np.append(True, np.diff(rows.time[own]) > 0)] if rows.has_ties else own
        day = None if rows.days is None else rows.days[own]
        found: Iterable[Finding] = ()
        if day is not None and np.isnan(day).any() and not np.isnan(day[-1]):
            own, day = own[~np.isnan(day)], day[~np.isnan(day)]
        if day is not None and len(day) > 1 and not np.isnan(day[-1]):
            found = _against_dates(rows.time[own], day, fleet_usage)
        elif len(own) >= MIN_ROWS:
            found = (_far_dates if is_dated else _far_age)(rows.time[own])
        for place, text, is_slip in found:
            if is_slip:
                slips[own[place]] = f"this reading of {unit} {text}."
            else:
                table.warn(f"Row {table.frame.index[own[place]]}: this reading of {unit} {text}.")
    if slips and len(places := np.flatnonzero(table.unconfirmed(np.isin(np.arange(len(rows.time)), list(slips))))):
        lines = table.frame.index[places]
        said = [f"{table.name}, row {line}: {slips[place]}" for line, place in zip(lines[:MAX_LISTED], places)]
        raise DataError(" ".join([*said, rows_to_paste(lines)]))
