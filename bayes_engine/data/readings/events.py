"""Washes and shop visits as they are kept: a 0/1 column, a running count, or a separate log."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, Since, reconcile, since_of
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import words
from bayes_engine.data import defaults
from bayes_engine.data.ages import find_loose_age
from bayes_engine.data.readings.event_columns import marks
from bayes_engine.data.readings.readings import DAY_DIGITS, Counts
from bayes_engine.data.readings.times import Rows, read_times
from bayes_engine.data.table import (
    Role,
    Table,
    TableLike,
    as_text,
    find_column,
    read_table,
)
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array, Texts

Times: TypeAlias = dict[str, tuple[float, ...]]
FILES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xlsm", ".xls")
NO_EVENTS = pd.DataFrame({"unit": [], "time": [], "label": []}).astype({"unit": object, "label": object})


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


def workscope_role(table: Table) -> Role:
    """Under a header that only has the word, such as `Workscope days`, numbers are no workscopes."""
    return Role(columns.WORKSCOPE.rules[:1]) | columns.WORKSCOPE.unless(table.is_numeric)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The readings' `table` and its `rows`, the day when each dated unit `started`, the event `since` which the times
    count, if the user has stated it, and the columns of logs that are to be `ignored`."""

    table: Table
    rows: Rows
    time_unit: str | None
    started: Mapping[str, str]
    since: str | None
    ignored: dict[str, bool]  # whether each has been found

    def _column(self, log: Table, role: str, known: Role) -> str | None:
        """The log's column for a role: the one that is headed as in the readings, or else one with a usual header."""
        if role in self.table.roles and self.table.roles[role] in log.frame:
            log.claim(**{role: self.table.roles[role]})
        return log.find(role, known)

    def _units(self, log: Table) -> pd.Series:
        units = self.rows.names
        if (column := self._column(log, "unit", columns.UNIT)) and "unit" in self.table.roles:
            log.names(column)
            return pd.Series(log.labels_among(column, units), dtype=object)
        if len(units) > 1 or (column and len(log.coded_names(column)[1]) > 1):
            raise DataError(f"Only one of {self.table.name} and its log of events names the units. Add a unit column.")
        return pd.Series([units[0]] * len(log.frame), dtype=object)

    def _from_dates(self, unit: pd.Series, days: Array) -> Array:
        """Where readings have both an age and a date, an event takes the age of the first reading on or after it."""
        if self.started:
            first = pd.to_datetime(unit.map(self.started), format="ISO8601") - pd.Timestamp(0)
            return (days - (first / pd.Timedelta(days=1)).to_numpy(float)).round(DAY_DIGITS)
        if self.rows.days is None or np.isnan(self.rows.days).all():
            remedy = " ".join(["Or log the ages.", *(text for _, text in self.table.warnings if "date" in text)])
            raise DataError(f"The log of events is dated, so {self.table.name} needs one column of dates. {remedy}")
        times, logged = np.full(len(days), np.nan), unit.groupby(unit).indices
        for name, age, day in self.rows.dated():
            if name in logged and len(day):
                order, mine = np.argsort(day, kind="stable"), logged[name]
                ages = np.append(age[order], np.inf)[np.searchsorted(day[order], days[mine])]
                times[mine] = np.where(days[mine] < day.min() - 1, -np.inf, ages)
        return times

    def _times(self, log: Table, unit: pd.Series) -> Array:
        column = self._column(log, "time", columns.USUAL_DATE if self.started else columns.AGE)
        column = column or (None if self.started else find_loose_age(log))
        column = column or next((name for name in log.free if log.holds_dates(name)), None)
        if not (column := column or log.find("time", columns.DATE)):
            raise DataError(f"The log of events has no time or date among {listing(log.frame.columns)}.")
        is_dated = bool(self.started) or log.holds_dates(column) or "date" in words(column)
        times, stated, has_dates = read_times(log, column, None)
        if not is_dated:
            reconcile(
                {"the readings": self.clock, "the log of events": Clock(stated, since_of(column))},
                "Log the events on that clock.",
            )
            times = times if log.is_numeric(column) else log.times(column, self.time_unit)[0]
        if is_dated and not has_dates:
            raise DataError(
                f"The log of events must be dated to go with {self.table.name}, and {column!r} has no dates."
            )
        if not has_dates:
            return times
        return self._from_dates(unit, times if self.started else log.dates(column)[0])

    @property
    def clock(self) -> Clock:
        """That of the readings."""
        return Clock(self.time_unit, self.since or since_of(self.table.roles["time"]))

    def _workscopes(self, log: Table, column: str | None) -> Texts | None:
        """The workscope in each row of a log of visits. Each is a restoration only if no column could say otherwise."""
        if column is not None and "workscope" not in self.table.roles:
            log.claim(workscope=column)
        if (found := log.find("workscope", workscope_role(log))) is None:
            defaults.refuse_unused(log, defaults.could_be_workscope, "the workscope of each visit", "workscope")
        return None if found is None else log.labels(found)

    def _opened(self, source: TableLike, role: str) -> Table:
        log = read_table(source, **({} if self.table.dayfirst is None else {"dayfirst": self.table.dayfirst}))
        log.name = log.name if isinstance(source, str | os.PathLike) else f"the log of {role}"
        found = [name for name in self.ignored if find_column(name, log.frame.columns)]
        log.ignore(found)
        self.ignored.update(dict.fromkeys(found, True))
        return log

    def logged(self, source: TableLike, role: str, workscope: str | None) -> pd.DataFrame:
        """The unit, time and label of each event. One that cannot be used has no time, and is counted in a warning.

        The label is None in a log that has no workscopes.
        """
        if isinstance(source, Mapping) and set(map(as_text, source)) <= set(self.rows.names):
            source = [{"unit": unit, "time": time} for unit, times in source.items() for time in np.ravel(times)]
        if isinstance(source, pd.DataFrame | list) and not len(source):
            return NO_EVENTS
        log = self._opened(source, role)
        defaults.leave_out_cancelled(log)
        if log.frame.empty:
            return NO_EVENTS
        unit = self._units(log)
        times = self._times(log, unit)
        rows = pd.DataFrame({"unit": unit, "time": times})
        rows["label"] = pd.Series(self._workscopes(log, workscope) if role == "visits" else None, rows.index, object)
        for column in (column for column in log.free if "workscope" not in log.roles or columns.STATUS(column)):
            if defaults.could_hold_other_work(log, column):
                raise DataError(
                    f"{log.name}: {column!r} may say that some rows are other work. Leave those out of the log, or "
                    f"pass ignored={column!r} if every row is one of the {role}."
                )
        known = unit.isin(self.rows.names)
        if not known.any():
            raise DataError(f"The log of {role} names {listing(unit.unique())}, and none of them has readings.")
        late = rows["time"] > unit.map({name: self.rows.time[own[-1]] for name, own in self.rows.by_unit()})
        early = known & ~late & ~np.isfinite(rows["time"])
        if role == "visits" and self.clock.since == Since.NEW:
            problem = "is a visit before its unit's first reading, at an age that is not known. Log its age instead."
            log.refuse(early, log.roles.get("time") or next(filter(log.holds_dates, log.free)), problem)
        reasons = {
            "for units with no readings": ~known,
            "after the unit's last reading, from which a forecast counts": late,
            "before the unit's first reading, at an age that is not known": early,
        }
        for reason, left in reasons.items():
            if left.any():
                which = f"{counted(int(left.sum()), 'row')} {reason} ({listing(unit[left].unique())})"
                remedy = " Log the age, or include the readings from before it." * reason.startswith("before")
                self.table.warn(f"Not used from the log of {role}: {which}.{remedy}")
        for _, text in log.warnings:
            self.table.warn(f"In the log of {role}: {text}")
        for text in log.settled:
            self.table.settle(f"In the log of {role}: {text}")
        return rows.assign(time=rows["time"].where(known & ~late & ~early))

    def rows_of(
        self, role: str, others: Iterable[TableLike | Count], workscope: str | None = None
    ) -> tuple[pd.DataFrame, Counts]:
        """The events of one kind from all their columns and logs, as `logged` gives them; and the ends of counts."""
        counts = [item.column for item in others if isinstance(item, Count)]
        each = {own: marks(self.table, own, self.rows.frame, own in counts) for own in taken(self.table, role)}
        column = self.table.roles.get("workscope") if role == "visits" else None
        found = [
            self.rows.frame[own.first]
            .astype({"unit": object})
            .assign(label=self.table.labels(column)[own.first] if column else None)
            for own in each.values()
        ]
        found += [self.logged(log, role, workscope) for log in others if not isinstance(log, Count)]
        ends = {column: own.ends for column, own in each.items() if own.ends is not None}
        return pd.concat([own.astype(NO_EVENTS.dtypes) for own in [NO_EVENTS, *found]], ignore_index=True), ends


def times_by_unit(rows: pd.DataFrame) -> Times:
    """Each unit's distinct times, in order."""
    return {str(unit): tuple(sorted(set(times))) for unit, times in rows.dropna(subset="time").groupby("unit")["time"]}
