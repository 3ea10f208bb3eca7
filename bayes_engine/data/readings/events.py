"""Washes and shop visits as they are kept: a 0/1 column, a running count, or a separate log."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.data import columns, status
from bayes_engine.data.readings.clock import SPELLED_OUT, read_times
from bayes_engine.data.readings.readings import DAY_DIGITS
from bayes_engine.data.table import Table, TableLike, as_text, read_table
from bayes_engine.display import counted, listing
from bayes_engine.errors import DataError
from bayes_engine.headers import shared_unit, words
from bayes_engine.numerics.arrays import Array, Flags

Events: TypeAlias = str | Sequence[str] | TableLike
Times: TypeAlias = dict[str, tuple[float, ...]]
COUNTING = {"cumulative", "cum", "count", "total", "number"}
FILES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xlsm", ".xls")


def flags(table: Table, column: str) -> Flags:
    """A 0/1 column."""
    found = status.keys_of(table, column).map({**status.FLAGS, "x": True, "": False})
    table.refuse(found.isna(), column, "is neither 0 nor 1. Correct it.")
    return found.to_numpy(bool)


def names_a_file(text: str) -> bool:
    """Whether this is meant as a log's path, and not as a column's header."""
    return Path(text).suffix.lower() in FILES


def claim(table: Table, role: str, given: Events | None) -> list[TableLike]:
    """Take the columns that are named, as the roles "visits", "visits 2" and so on. Return the logs."""
    is_list = isinstance(given, list | tuple) and all(
        isinstance(item, str | os.PathLike | pd.DataFrame) for item in given
    )
    items = [] if given is None else list(given) if is_list else [given]  # type: ignore[arg-type]
    logs: list[TableLike] = []
    for item in items:
        if isinstance(item, str) and (item in table.frame or not names_a_file(item)):
            count = len(taken(table, role))
            table.claim(**{f"{role} {count + 1}" if count else role: item})
        else:
            logs.append(item)
    return logs


def taken(table: Table, role: str) -> list[str]:
    """The columns that have this role."""
    return [column for name, column in table.roles.items() if name.split()[0] == role]


def _is_count(column: str, values: pd.Series, unit: pd.Series) -> bool:
    """Zeros and ones are a count if they never fall, and the header says so or the ones go on and on."""
    if values.max() > 1:
        return True
    never_falls = not (values.groupby(unit).diff() < 0).any()
    return never_falls and bool(COUNTING & set(words(column)) or values.groupby(unit).sum().max() >= 4)


def _marked(table: Table, column: str, frame: pd.DataFrame) -> Flags:
    """Which rows are the first after an event. A count may go back to 0, as one of washes does at an overhaul."""
    if pd.api.types.is_bool_dtype(table.frame[column]) or not table.is_numeric(column):
        return flags(table, column)
    try:
        numbers = table.numbers(column, missing=True, signed=True)
    except DataError:
        return flags(table, column)
    rows = frame.assign(value=numbers).sort_values("time", kind="stable").dropna()
    if not _is_count(column, rows["value"], rows["unit"]):
        return flags(table, column)
    change = rows["value"].groupby(rows["unit"]).diff().reindex(frame.index).to_numpy()
    is_wrong = (numbers % 1 > 0) | (numbers < 0) | ((change < 0) & (numbers > 0))
    is_wrong |= (
        (change > 1) & (rows["value"].groupby(rows["unit"]).shift(-1).reindex(frame.index) == 0) & (change == numbers)
    )
    table.refuse(is_wrong, column, "is neither 0 nor 1, nor part of a running count. Correct it.")
    table.doubt_rows(change > 1, f"“{column}” rises by more than 1, which is taken as one event")
    table.notes.append(f"“{column}” is read as a running count.")
    return change > 0


@dataclass(frozen=True, eq=False)
class Clock:
    """The readings' `table`, the `frame` of each row's unit and time, and the day when each dated unit `started`."""

    table: Table
    frame: pd.DataFrame
    time_unit: str | None
    started: Mapping[str, str]

    def _column(self, log: Table, role: str, names: Iterable[str]) -> str | None:
        """The log's column for a role: the one that is headed as in the readings, or else one with a usual header."""
        if role in self.table.roles and self.table.roles[role] in log.frame:
            log.claim(**{role: self.table.roles[role]})
        return log.find(role, names)

    def _units(self, log: Table) -> pd.Series:
        units = self.frame["unit"].unique()
        if column := self._column(log, "unit", columns.UNIT | columns.RARER_UNIT):
            log.refuse(log.text(column) == "", column, "stands where the unit's name is needed. Fill it in.")
            if "unit" in self.table.roles:
                return pd.Series(log.text(column))
        if len(units) > 1 or (column and len(set(log.text(column))) > 1):
            raise DataError(f"Only one of {self.table.name} and its log of events names the units. Add a unit column.")
        return pd.Series([units[0]] * len(log.frame))

    def _from_dates(self, log: Table, unit: pd.Series, days: Array) -> Array:
        """Where readings have both an age and a date, an event takes the age of the first reading on or after it."""
        if self.started:
            first = pd.to_datetime(unit.map(self.started), format="ISO8601") - pd.Timestamp(0)
            return (days - (first / pd.Timedelta(days=1)).to_numpy(float)).round(DAY_DIGITS)
        dated = [column for column in self.table.free if self.table.holds_dates(column)]
        if len(dated) != 1:
            raise DataError(
                f"The log of events is dated, so {self.table.name} needs one column of dates. Or log the ages."
            )
        rows = self.frame.assign(day=self.table.dates(dated[0])[0]).dropna().sort_values(["day", "time"])
        times = np.full(len(days), np.nan)
        for name, own in rows.groupby("unit"):
            mine = (unit == name).to_numpy()
            ages = np.append(own["time"], np.inf)[np.searchsorted(own["day"], days[mine])]
            times[mine] = np.where(days[mine] < own["day"].iloc[0] - 1, -np.inf, ages)
        return times

    def _times(self, log: Table, unit: pd.Series) -> Array:
        column = self._column(log, "time", columns.DATE if self.started else columns.TIME | SPELLED_OUT)
        column = column or (None if self.started else columns.find_time_by_its_unit(log))
        if not (column := column or next((name for name in log.free if log.holds_dates(name)), None)):
            raise DataError(f"The log of events has no time or date among {listing(log.frame.columns)}.")
        is_dated = bool(self.started) or log.holds_dates(column)
        times, stated, has_dates = read_times(log, column, None if is_dated else self.time_unit)
        if not is_dated:
            shared_unit({"the readings": self.time_unit, "the log of events": stated}, "Log the events on that clock.")
        if self.started and not has_dates:
            raise DataError(f"{self.table.name} is dated, so its log of events must be too.")
        return self._from_dates(log, unit, times) if has_dates else times

    def logged(self, source: TableLike, role: str) -> pd.DataFrame:
        """The unit and time of each event. Those that cannot be used are counted in a doubt."""
        if isinstance(source, pd.DataFrame) and source.empty:
            return self.frame[:0]
        if isinstance(source, Mapping) and set(map(as_text, source)) <= set(self.frame["unit"]):
            source = [{"unit": unit, "time": time} for unit, times in source.items() for time in np.ravel(times)]
        log = read_table(source, **({} if self.table.dayfirst is None else {"dayfirst": self.table.dayfirst}))
        unit = self._units(log)
        rows = pd.DataFrame({"unit": unit, "time": self._times(log, unit)})
        known = unit.isin(self.frame["unit"])
        if not known.any():
            raise DataError(f"The log of {role} names {listing(unit.unique())}, and none of them has readings.")
        late = rows["time"] > unit.map(self.frame.groupby("unit")["time"].max())
        reasons = {
            "for units with no readings": ~known,
            "after the unit's last reading, from which a forecast counts": late,
            "before the unit's first reading, at an age that is not known": known & ~late & ~np.isfinite(rows["time"]),
        }
        for reason, left in reasons.items():
            if left.any():
                which = f"{counted(int(left.sum()), 'row')} {reason} ({listing(unit[left].unique())})"
                self.table.doubt(f"Not used from the log of {role}: {which}.")
        for _, text in log.doubts:
            self.table.doubt(f"In the log of {role}: {text}")
        return rows[known & ~late & np.isfinite(rows["time"])]

    def times_of(self, role: str, logs: Iterable[TableLike]) -> Times:
        """Each unit's events of one kind, from all their columns and logs."""
        found = [self.frame[_marked(self.table, column, self.frame)] for column in taken(self.table, role)]
        found += [self.logged(log, role) for log in logs]
        by_unit = pd.concat([self.frame[:0], *found]).groupby("unit")["time"]
        return {str(name): tuple(sorted(set(times))) for name, times in by_unit}
