"""The time of each reading: finding its column, counting it from dates, and checking its order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_engine.common.clock import DATED_YEARS
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import shared_unit, words
from bayes_engine.data import defaults
from bayes_engine.data.ages import find_loose_age
from bayes_engine.data.readings.readings import DAY_DIGITS
from bayes_engine.data.table import Role, Table, from_serial, question_copies
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts

REPEATS = 'For several readings of one unit at one time, pass repeats="mean", "first" or "last".'
OTHER_DATE = Role.worded(columns.OTHER_DATES | {"visit", "overhaul", "wash"})


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row's unit, as its place among the `names`; its `time`; and its date in `days` since 1970, beside an age.

    `order` sorts the rows by unit and time, and `cuts` has where each unit's rows begin in it. `steps_back` says which
    units' times do not always rise from row to row.
    """

    names: Texts
    codes: Ints
    time: Array
    order: Ints
    cuts: Ints
    steps_back: Flags
    days: Array | None = None

    @classmethod
    def of(cls, names: Texts, codes: Ints, time: Array) -> Rows:
        """Most tables are in order already, by unit or by time."""
        is_grouped = (codes[1:] >= codes[:-1]).all()
        order = np.arange(len(codes)) if is_grouped else np.argsort(codes.astype(np.int16), kind="stable")
        own, when = (codes, time) if is_grouped else (codes[order], time[order])
        cuts = np.searchsorted(own, np.arange(len(names) + 1, dtype=own.dtype))
        falls = np.flatnonzero(when[1:] <= when[:-1])
        steps_back = np.isin(np.arange(len(names)), own[falls][own[falls] == own[falls + 1]])
        for place in np.flatnonzero(steps_back):
            rows = order[cuts[place] : cuts[place + 1]]
            rows[:] = rows[np.argsort(time[rows], kind="stable")]
        return cls(names, codes, time, order, cuts, steps_back)

    def by_unit(self) -> Iterator[tuple[str, Ints]]:
        """Each unit, with the places of its rows in order of time."""
        return ((name, self.order[start:end]) for name, start, end in zip(self.names, self.cuts, self.cuts[1:]))

    def dated(self) -> Iterator[tuple[str, Array, Array]]:
        """Each unit, with the ages and the days of those of its rows that have a date."""
        for name, own in self.by_unit() if self.days is not None else ():
            age, day = self.time[own], np.asarray(self.days)[own]
            yield (name, age[known], day[known]) if not (known := ~np.isnan(day)).all() else (name, age, day)

    @cached_property
    def repeated(self) -> Flags:
        """Which rows have the unit and the time of an earlier one."""
        found = np.zeros(len(self.time), bool)
        for (_, own), steps_back in zip(self.by_unit(), self.steps_back):
            if steps_back:
                found[own[1:]] = np.diff(self.time[own]) == 0
        return found

    @cached_property
    def has_ties(self) -> bool:
        """Whether any row is `repeated`."""
        return bool(self.repeated.any())

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The unit and the time."""
        return pd.DataFrame({"unit": pd.Categorical.from_codes(self.codes, self.names), "time": self.time})


def find_clock(table: Table) -> str:
    """An age is preferred to a date."""
    return (
        table.find("time", columns.AGE)
        or find_loose_age(table)
        or table.require("time", columns.USUAL_DATE | columns.LOOSE_AGE | columns.DATE)
    )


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
    table.refuse((times > 1e7) & columns.USUAL_DATE(clock), clock, "is not a date. Write it as 2024-01-31.")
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


def count_from_first_dates(table: Table, clock: str, rows: Rows) -> tuple[Rows, dict[str, str]]:
    """Turn days since 1970 into days since each unit's first reading. Also returns the dates of those."""
    table.refuse(_is_placeholder(rows.time), clock, "cannot be the date of a reading. Correct it.")
    first = rows.time[rows.order[rows.cuts[:-1]]]
    started = {unit: pd.Timestamp(round(day * 86400), unit="s").isoformat() for unit, day in zip(rows.names, first)}
    return replace(rows, time=(rows.time - first[rows.codes]).round(DAY_DIGITS)), started


def _unit_hint(table: Table, time: Array) -> str | None:
    """Where no column names the units: advice to take the one under which the times come closest to rising."""
    faults = {}
    for column in table.guessable if "unit" not in table.roles else ():
        if defaults.could_name_units(table, column):
            rows = pd.DataFrame({"unit": table.distinct(column)[0], "time": time})
            if (count := rows["unit"].nunique()) <= len(rows) / 2 or not table.is_numeric(column):
                wrong = (rows.groupby("unit")["time"].diff() <= 0) if table.is_numeric(column) else rows.duplicated()
                faults[column] = count == len(rows), int(wrong.sum()), count
    best = min(faults, key=faults.__getitem__, default=None)
    if best is None or 4 * faults[best][1] > (np.diff(time) <= 0).sum():
        return None
    return f"If {best!r} names the units, pass unit={best!r}."


def check_order(table: Table, rows: Rows, clock: str, sort: bool, repeats: str | None) -> None:
    """Tell a shuffled table, which is harmless, from a counter that steps back, which joins two engines' lives."""
    if repeats is None and rows.has_ties:
        question_copies(table, clock)
    if repeats is None and rows.has_ties and (hint := _unit_hint(table, rows.time)):
        table.refuse(rows.repeated, clock, f"comes twice. {hint} {REPEATS}")
    for name, own in (pair for pair, steps_back in zip(rows.by_unit(), rows.steps_back) if steps_back):
        steps = np.diff(rows.time[places := np.sort(own)])
        if not sort and len(own) >= 5 and 0 < np.count_nonzero(steps < 0) <= max(1, len(steps) // 10):
            usual, gaps = np.median(np.abs(steps[steps != 0])), np.diff(rows.time[own])
            seamless = gaps.min() > 0.5 * usual and gaps.max() <= 2 * usual
            if not seamless and (-steps.min() > 3 * usual or len(own) < 10):
                before, line = table.frame.index[places[steps.argmin() + np.arange(2)]]
                remedy = _unit_hint(table, rows.time) or (
                    f"If the engine was changed, give the new one its own name. If this row or row {before} is "
                    "mistyped, name it in drop_rows=. If the rows are only out of order, pass sort=True."
                )
                problem = f"steps back by {-steps.min():,g} for unit {name!r}. {remedy}"
                table.refuse(table.frame.index == line, clock, problem)
        if repeats is None and rows.repeated[own].any():
            remedy = REPEATS if "unit" in table.roles else f"If there are several units, pass unit=. {REPEATS}"
            table.refuse(
                rows.repeated & (rows.names[rows.codes] == name), clock, f"comes twice for unit {name!r}. {remedy}"
            )


def in_order(table: Table, rows: Rows, values: dict[str, Array], repeats: str | None) -> pd.DataFrame:
    """The frame of `Readings`: one row for each unit and time, sorted by both."""
    is_sorted = not rows.steps_back.any() and (rows.codes[1:] >= rows.codes[:-1]).all()
    columns = {name: own if is_sorted else own[rows.order] for name, own in ({"time": rows.time} | values).items()}
    frame = pd.DataFrame({"unit": pd.Series(rows.names).array.repeat(np.diff(rows.cuts))} | columns, copy=False)
    if not rows.has_ties:
        return frame
    extra = counted(int(rows.repeated.sum()), "row")
    table.settle(f"{extra} repeat a unit's time; the {repeats} at each time is taken.")
    return frame.groupby(["unit", "time"], sort=False, as_index=False).agg(repeats)


def _could_date_readings(table: Table, column: str, codes: Ints) -> bool:
    """The date of an installation or of the last shop visit hardly changes along a unit's rows."""
    if OTHER_DATE(column):
        return False
    dates = pd.Series(table.distinct(column)[0]).groupby(codes)
    return bool((dates.nunique() >= np.minimum(dates.size(), 3)).any())


def date_columns(table: Table, codes: Ints) -> list[str]:
    """The unused columns that may hold the date of each reading, given each row's unit."""
    dated = [column for column in table.guessable if table.holds_dates(column) or _is_serial(table, column)]
    return columns.USUAL_DATE.among(dated) or [column for column in dated if _could_date_readings(table, column, codes)]


def days_beside_ages(table: Table, dated: list[str]) -> Array | None:
    """Each row's date in days since 1970, NaN where none can be used; None if no column holds dates."""
    if not dated:
        return None
    unused = "so a plan cannot tell how long ago each engine was read"
    if len(dated) > 1:
        table.warn(f"Any of {listing(map(repr, dated))} could be the date, {unused}. Call one of them 'date'.")
        return np.full(len(table.frame), np.nan)
    try:
        (days,) = replace(table, notes=[]).dates(*dated)
    except DataError as error:
        table.warn(f"The dates are not used, {unused}. {error}")
        return np.full(len(table.frame), np.nan)
    if not (is_placeholder := _is_placeholder(days)).any():
        return days
    table.warn(f"{table.rows(is_placeholder)}: “{dated[0]}” cannot be the date of a reading, and is not used.")
    return np.where(is_placeholder, np.nan, days)
