"""The age of each event in a log of repairs, and the ages between which its unit was observed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError, number
from bayes_engine.data import defaults
from bayes_engine.data.read_recurrences.clock import DURATION, INSTALLED, is_dated
from bayes_engine.data.read_recurrences.events import END, FAILURE, OTHER, OVERHAUL, START
from bayes_engine.data.table import Role, Table, from_serial
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array

GAPS = Role.worded("between tbf gap gaps interarrival")
AT_LAST_FAILURE = "last failure"  # as end=, for records that were kept until a failure


def days_of(table: Table, *names: str) -> list[Array]:
    """Columns of dates as days since 1970. Plain numbers of days, beside one for the installation, stay as they are."""
    if _has_plain_days(table):
        return [table.numbers(name, missing=True) for name in names]
    return table.dates(*names)


def _has_plain_days(table: Table) -> bool:
    own = [table.roles[role] for role in ("date", "installed") if role in table.roles]
    return len(own) == 2 and all(table.is_numeric(name) and not is_dated(table, name) for name in own)


def by_date(table: Table, log: pd.DataFrame, end: Day | float | None) -> tuple[pd.DataFrame, str | None]:
    """Ages in days, from each unit's installation or from its row that marks a start."""
    column = table.roles["date"]
    if installed := table.find("installed", INSTALLED):
        day, first = days_of(table, column, installed)
    else:
        (day,) = days_of(table, column)
        first = np.where(log["kind"] == START, day, np.nan)
    table.refuse(np.isnan(day), column, "stands where a date is needed.")
    origins = pd.Series(first).groupby(log["unit"])
    origin = origins.transform("min").to_numpy()
    remedy = 'Pass installed=, or add a row whose event is "start". If a column holds the ages, pass time=.'
    table.refuse(np.isnan(origin), column, f"is of a unit whose date of entering service is not known. {remedy}")
    table.refuse(
        origins.transform("max") > origin, installed or column, "is of a unit that has two dates of entering service."
    )
    table.refuse(day < origin, column, "is before its unit entered service.")
    start = np.where(log["kind"] == START, day - origin, np.nan)
    if entry := table.find("entry", columns.ENTRY):
        start = table.dates(column, entry)[1] - origin if is_dated(table, entry) else table.times(entry, "days")[0]
        table.refuse(start < 0, entry, "is before its unit entered service.")
    log = _with_starts(table, log.assign(age=day - origin), start, entry or column)
    if end is None:
        return log.assign(end=np.nan), None
    if _has_plain_days(table):
        return log.assign(end=number("end", end, above=0) - origin), None
    today = as_day(from_serial(end, table.epoch) or end, "end")
    last_day = (today - pd.Timestamp(0)).days
    that_day = log["age"].where(np.floor(day) == last_day).groupby(log["unit"]).transform("max")
    return log.assign(end=np.fmax(last_day - np.floor(origin), that_day)), f"{today:%Y-%m-%d}"


def by_age(
    table: Table, log: pd.DataFrame, end: Day | float | None, time_unit: str | None
) -> tuple[pd.DataFrame, str | None]:
    age, stated = table.times(table.roles["time"], time_unit)
    steps = pd.Series(age).groupby(log["unit"]).diff()
    if GAPS(column := table.roles["time"]):
        age = pd.Series(age).groupby(log["unit"]).cumsum().to_numpy()
        table.settle(f"“{column}” is taken as the time since the unit's row before.")
    elif (steps > 0).any() and log["kind"].eq(FAILURE).all() and "entry" not in table.roles:
        problem = "is less than the age before it. If these are the times between failures, head the column so."
        table.question((steps < 0) & (not table.candidates(columns.USUAL_DATE)), column, problem)
    if entry := table.find("entry", columns.ENTRY | columns.START.unless(table.holds_dates)):
        start = table.times(entry, stated or time_unit)[0]
        log = _as_start_stop_rows(table, log, start, age)
    else:
        could_be = defaults.could_be_earlier(age, stated)
        what = "the age at which observation began"
        defaults.refuse_unused(table, lambda _, name: not DURATION(name) and could_be(table, name), what, "entry")
        start = np.where(log["kind"] == START, age, np.nan)
    table.refuse(age < np.nan_to_num(start), table.roles["time"], "is before the start of its unit's observation.")
    log = _with_starts(table, log.assign(age=_running(table, log, age)), start, entry or table.roles["time"])
    return log.assign(
        end=log.pop("stop") if "stop" in log else np.nan if end is None else number("end", end, above=0)
    ), stated


def _as_start_stop_rows(table: Table, log: pd.DataFrame, start: Array, stop: Array) -> pd.DataFrame:
    """In (start, stop] rows, a unit is observed to its last stop, and an earlier row may also have no event."""
    is_chained = pd.Series(start).groupby(log["unit"]).nunique().max() > 1
    if not is_chained and not columns.START(table.roles["entry"]):
        return log
    rows = log.assign(start=start, stop=stop).sort_values(["stop", "start"])
    overlaps = (rows["start"] < rows.groupby("unit")["stop"].shift()).sort_index() & is_chained
    table.refuse(overlaps, table.roles["entry"], "comes before its unit's row before has stopped. Correct one of them.")
    last = pd.Series(stop).groupby(log["unit"]).transform("max")
    if not is_chained and not (columns.STOP | columns.END)(table.roles["time"]):
        return log
    return log.assign(kind=log["kind"].mask((log["kind"] == END) & (stop < last), OTHER), stop=last)


def _with_starts(table: Table, log: pd.DataFrame, entries: Array, column: str) -> pd.DataFrame:
    """A unit is observed from its first entry on. A later entry must not leave a gap after the row before it."""
    start = pd.Series(entries).groupby(log["unit"]).transform("min").fillna(0.0)
    before = log.sort_values("age", kind="stable").groupby("unit")["age"].shift().sort_index()
    table.refuse(
        (entries > start) & (entries > before),
        column,
        "starts its unit's observation again after a gap. Give each stretch of observation a name of its own.",
    )
    return log.assign(start=start)


def _running(table: Table, log: pd.DataFrame, age: Array) -> Array:
    """Ages that fall only just after overhauls start again at each. A log with the newest rows first never rises."""
    after = (log["kind"] == OVERHAUL).groupby(log["unit"]).shift(fill_value=False)
    by_unit = pd.Series(age).groupby(log["unit"])
    falls, rises = by_unit.diff() < 0, (by_unit.diff() > 0).any()
    table.refuse(
        (log["kind"] == OVERHAUL) & falls & (age == 0) & (by_unit.diff() > 0).groupby(log["unit"]).transform("any"),
        table.roles["time"],
        "is the reading after an overhaul. Give the age that the unit had reached before it.",
    )
    if not (falls & after).any() or ((falls & ~after).any() and not rises):
        return age
    table.refuse(
        falls & ~after,
        table.roles["time"],
        "is out of order, so it is unclear whether the ages start again at each overhaul. Put each unit's rows in "
        "the order in which they happened.",
    )
    problem = "is taken to count from the overhaul before it. If the newest rows come first, reverse them."
    table.question(falls & (not rises), table.roles["time"], problem)
    table.notes.append("The ages start again at each overhaul.")
    return age + by_unit.shift().where(after, 0.0).groupby(log["unit"]).cumsum().to_numpy()


def checked_ends(table: Table, log: pd.DataFrame, column: str, at_last_failure: bool) -> pd.Series:
    """For each row, the age at which its unit's record ends."""
    is_end, units = log["kind"] == END, log["unit"]
    own = log["age"].where(is_end).groupby(units)
    table.refuse(
        is_end & (log["age"] > own.transform("min")),
        column,
        "ends a record that has ended before. Keep one end for each unit, and mark an overhaul as such.",
    )
    table.question(is_end & log.duplicated(["unit", "age", "kind"]), column, "ends its unit's record a second time.")
    end = own.transform("min").fillna(log["end"])
    table.refuse(
        (log["age"] > end) & (log["kind"] != OTHER),
        column,
        "is an event after the end of its unit's observation. Correct the one or the other.",
    )
    table.refuse(log["age"] < log["start"], column, "is before the start of its unit's observation.")
    last = log["age"].groupby(units).transform("max")
    closes = ((log["kind"] == OVERHAUL) & (log["age"] == last)).groupby(units).transform("any")
    if len(unended := units[end.isna() & ~closes].unique()):
        if not at_last_failure:
            raise DataError(
                f"{table.name} gives no end of observation for {counted(len(unended), 'unit')} ({listing(unended)}), "
                "and the time after a last failure counts too. Add a row for each end, or pass end= with the last age "
                "or day "
                f'observed. If each record did stop at a failure, pass end="{AT_LAST_FAILURE}".'
            )
        table.settle(f"The records of {counted(len(unended), 'unit')} end at their last failure, as asked.")
    return end.fillna(last)
