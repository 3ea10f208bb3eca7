"""Washes and shop visits as they are kept: a 0/1 column, a running count, or a separate log."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, reconcile, since_of
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import words
from bayes_engine.data import columns, status
from bayes_engine.data.readings.event_columns import marks
from bayes_engine.data.readings.labels import is_repair, workscope_headers
from bayes_engine.data.readings.readings import DAY_DIGITS, Counts
from bayes_engine.data.readings.times import SPELLED_OUT, date_columns, read_times
from bayes_engine.data.table import Table, TableLike, as_text, read_table
from bayes_engine.numerics.arrays import Array, Texts

Times: TypeAlias = dict[str, tuple[float, ...]]
KINDS = {"action", "activity", "event", "kind", "task", "type", "work"}
FILES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xlsm", ".xls")


class Count(NamedTuple):
    """A column that is known to be a running count."""

    column: str


Events: TypeAlias = str | Sequence[str | Count] | TableLike


def names_a_file(text: str) -> bool:
    """Whether this is meant as a log's path, and not as a column's header."""
    return Path(text).suffix.lower() in FILES


def claim(table: Table, role: str, given: Events | None) -> list[TableLike | Count]:
    """Take the columns that are named, as the roles "visits", "visits 2" and so on. Return the logs and the counts."""
    kinds = str | os.PathLike | pd.DataFrame | Count
    is_list = isinstance(given, list | tuple) and all(isinstance(item, kinds) for item in given)
    items = [] if given is None else list(given) if is_list else [given]  # type: ignore[arg-type]
    others: list[TableLike | Count] = []
    for item in items:
        if not isinstance(item, str) or (item not in table.frame and names_a_file(item)):
            others.append(item)
            if not isinstance(item, Count):
                continue
        count = len(taken(table, role))
        table.claim(**{f"{role} {count + 1}" if count else role: item.column if isinstance(item, Count) else item})
    return others


def taken(table: Table, role: str) -> list[str]:
    """The columns that have this role."""
    return [column for name, column in table.roles.items() if name.split()[0] == role]


def _warn_of_other_work(log: Table, role: str) -> None:
    """A log may hold other work too."""
    for column in log.free:
        values = set(log.text(column))
        if role == "visits" and "workscope" not in log.roles and any(map(is_repair, values)):
            log.warn(
                f"every row is taken as a restoration, though “{column}” names repairs. Pass workscope={column!r}."
            )
        elif len(values) > 1 and (
            KINDS & set(words(column)) or {text.lower() for text in values} <= {*status.FLAGS, ""}
        ):
            log.warn(f"every row is taken as an event, whatever “{column}” says. Leave out any that is not one.")


@dataclass(frozen=True, eq=False)
class Timeline:
    """The readings' `table`, the `frame` of each row's unit and time, the day when each dated unit `started`, and the
    event `since` which the times count, if the user has stated it."""

    table: Table
    frame: pd.DataFrame
    time_unit: str | None
    started: Mapping[str, str]
    since: str | None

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
        dated = date_columns(self.table, self.frame["unit"])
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
        column = column or next((name for name in log.free if log.holds_dates(name)), None)
        if not (column := column or log.find("time", columns.DATE)):
            raise DataError(f"The log of events has no time or date among {listing(log.frame.columns)}.")
        is_dated = bool(self.started) or log.holds_dates(column) or "date" in words(column)
        times, stated, has_dates = read_times(log, column, None if is_dated else self.time_unit)
        if not is_dated:
            own = Clock(self.time_unit, self.since or since_of(self.table.roles["time"]))
            clocks = {"the readings": own, "the log of events": Clock(stated, since_of(column))}
            reconcile(clocks, "Log the events on that clock.")
        if is_dated and not has_dates:
            raise DataError(
                f"The log of events must be dated to go with {self.table.name}, and {column!r} has no dates."
            )
        if not has_dates:
            return times
        return self._from_dates(log, unit, times if self.started else log.dates(column)[0])

    def _workscopes(self, log: Table, column: str | None) -> Texts | str:
        """The workscope in each row of a log of visits, or an empty one for all."""
        if column is not None and "workscope" not in self.table.roles:
            log.claim(workscope=column)
        found = log.find("workscope", workscope_headers(log))
        return "" if found is None else log.text(found)

    def logged(self, source: TableLike, role: str, workscope: str | None) -> pd.DataFrame:
        """The unit, time and label of each event. One that cannot be used has no time, and is counted in a warning."""
        if isinstance(source, Mapping) and set(map(as_text, source)) <= set(self.frame["unit"]):
            source = [{"unit": unit, "time": time} for unit, times in source.items() for time in np.ravel(times)]
        if isinstance(source, pd.DataFrame | list) and not len(source):
            return self.frame[:0].assign(label="")
        log = read_table(source, **({} if self.table.dayfirst is None else {"dayfirst": self.table.dayfirst}))
        unit = self._units(log)
        labels = self._workscopes(log, workscope) if role == "visits" else ""
        rows = pd.DataFrame({"unit": unit, "time": self._times(log, unit), "label": labels})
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
                remedy = " Log the age, or include the readings from before it." * reason.startswith("before")
                self.table.warn(f"Not used from the log of {role}: {which}.{remedy}")
        _warn_of_other_work(log, role)
        for _, text in log.doubts:
            self.table.warn(f"In the log of {role}: {text}")
        return rows.assign(time=rows["time"].where(known & ~late & np.isfinite(rows["time"])))

    def rows_of(
        self, role: str, others: Iterable[TableLike | Count], workscope: str | None = None
    ) -> tuple[pd.DataFrame, Counts]:
        """The events of one kind from all their columns and logs, as `logged` gives them; and the ends of counts."""
        counts = [item.column for item in others if isinstance(item, Count)]
        each = {column: marks(self.table, column, self.frame, column in counts) for column in taken(self.table, role)}
        column = self.table.roles.get("workscope") if role == "visits" else None
        rows = self.frame.assign(label=self.table.text(column) if column else "")
        found = [rows[own.first] for own in each.values()]
        found += [self.logged(log, role, workscope) for log in others if not isinstance(log, Count)]
        ends = {column: own.ends for column, own in each.items() if own.ends is not None}
        return pd.concat([rows[:0], *found], ignore_index=True), ends


def times_by_unit(rows: pd.DataFrame) -> Times:
    """Each unit's distinct times, in order."""
    return {str(unit): tuple(sorted(set(times))) for unit, times in rows.dropna().groupby("unit")["time"]}
