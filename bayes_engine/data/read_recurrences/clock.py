"""Which column of a log of repairs gives the ages, and whether the dates beside it agree."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import HOURS_IN, time_unit_of, words
from bayes_engine.data.ages import find_loose_age
from bayes_engine.data.read_recurrences.events import OVERHAUL
from bayes_engine.data.table import Role, Table, from_serial
from bayes_engine.data.vocabulary import columns, status
from bayes_engine.numerics.arrays import Array, Texts

INSTALLED = columns.USUAL_INSTALLED | Role.named("startdate inducted inservice")
# A header with one of these words gives the length of a job, or the gap between failures, and not the unit's age.
DURATION = Role.worded(
    "downtime down repair labour labor man outage delay duration lost wait tbf ttf ttr between gap job work shop "
    "technician crew actual est"
)
# Beside dates, a header that only ends in a unit of time must also have one of these words to be taken for the age.
RUNNING = Role.worded(
    "engine machine unit component vehicle airframe asset equipment system meter operating running run service flight "
    "total cumulative since age tso cso"
)


def is_dated(table: Table, column: str) -> bool:
    """Numbers are ages under a header that names a unit of time. Otherwise they may be a spreadsheet's dates."""
    return table.holds_dates(column) or (
        (not time_unit_of(column) or words(column) == ["day"])
        and table.may_hold_dates(column)
        and all(map(from_serial, table.first_cells(column, len(table.frame))))
    )


def _dated(table: Table, known: Role) -> list[str]:
    return [column for column in known.among(table.free) if is_dated(table, column)]


def _guess_ages(table: Table) -> None:
    """Ages are preferred to dates, unless their header is vague or the dates come with a start."""
    dates = _dated(table, columns.USUAL_DATE)
    stop = (columns.STOP | columns.END).unless(table.holds_dates) if table.candidates(columns.START) else Role()
    if column := table.find("time", stop | columns.AGE.unless(columns.RESTARTING)):
        is_written = not table.is_numeric(column) and not table.holds_dates(column)
        is_written &= bool(dates) and not time_unit_of(column)
        if is_written and replace(table, notes=[]).times(column, "hours")[0].max() < 24:
            del table.roles["time"]  # it is the time of day
    elif "installed" not in table.roles:
        loose = columns.LOOSE_AGE.unless(lambda header: DURATION(header) or (dates and not RUNNING(header)))
        if not find_loose_age(table, loose) and not _dated(table, INSTALLED):
            table.find("time", columns.METER)


def find_clock(table: Table, time_unit: str | None) -> None:
    """Take the column of ages, or else that of dates. Beside `In service`, a `Day` is a date, though it is a number."""
    for column in Role.named("inservice").among(table.free)[: "installed" not in table.roles]:
        if table.is_numeric(column) and not set(status.keys_of(table, column)) <= set(status.FLAGS):
            table.find("date", Role.named("day" * ("time" not in table.roles)))
        if is_dated(table, column) or (table.is_numeric(column) and "date" in table.roles):
            table.claim(installed=column)
    if not {"time", "date"} & set(table.roles):
        _guess_ages(table)
    if (time := table.roles.get("time")) and (table.holds_dates(time) or (not time_unit and is_dated(table, time))):
        has_start = "installed" in table.roles or _dated(table, INSTALLED)
        if not (table.holds_dates(time) or has_start or "date" in words(time)):
            raise DataError(
                f"{table.name}: the numbers in {time!r} could be a spreadsheet's dates. Pass date={time!r} if they "
                "are, or time_unit= if they are ages."
            )
        table.roles["date"] = table.roles.pop("time")
    if "time" not in table.roles and not table.find(
        "date", columns.USUAL_DATE | Role.worded("date").dated().unless(INSTALLED)
    ):
        raise DataError(
            f"{table.name}: no column of running ages or of dates among {listing(table.frame.columns, 20)}. Pass "
            "time= or date=."
        )
    if "time" in table.roles and (start := table.roles.get("installed")) and not is_dated(table, start):
        raise DataError(
            f"{table.name}: installed= is for dates, and {start!r} has none. If it is the age at which observation "
            "began, pass it as entry=. If it is a meter's reading when the unit was new, subtract it from the ages."
        )


def _each_reading(table: Table, *dated: str) -> list[list[Array]]:
    """The days under each order of day and month that fits. The dates serve only as a check, so none need fit."""
    found = []
    for dayfirst in (True, False) if table.dayfirst is None else (table.dayfirst,):
        with suppress(DataError):
            found.append(replace(table, dayfirst=dayfirst, notes=[], warnings=[]).dates(*dated))
    return found


def _falls(log: pd.DataFrame, day: Array) -> pd.Series:
    """The rows whose age is less than on an earlier date, with no overhaul just before them."""
    rows = log.assign(day=day).dropna(subset="day").sort_values(["day", "age"])
    by_unit = rows.groupby("unit")
    return ((by_unit["age"].diff() < 0) & (by_unit["kind"].shift() != OVERHAUL)).reindex(log.index, fill_value=False)


def order_by_dates(table: Table, units: Texts, kinds: Texts, time_unit: str | None, is_named: bool) -> np.ndarray:
    """Check the ages against any dates, and give the order in which each unit's rows happened.

    A column of ages that the user has not named may be the length of each job.
    """
    column, start = table.roles["time"], table.roles.pop("installed", None)
    dated = [table.roles.pop("date")] if "date" in table.roles else _dated(table, columns.USUAL_DATE)
    if len(dated) != 1 or not (readings := _each_reading(table, dated[0])):
        return np.arange(len(units))
    age, stated = table.times(column, time_unit)
    log = pd.DataFrame({"unit": units, "kind": kinds, "age": age})
    day = min((own for (own,) in readings), key=lambda own: _falls(log, own).sum())
    falls = _falls(log, day)
    remedy = f"Correct it, or pass date={dated[0]!r} to count from the dates, or time={column!r} if the ages are right."
    problem = f"is less than on an earlier date, so this may not be the unit's running age. {remedy}"
    table.refuse(falls & (not is_named), column, problem)
    table.question(falls, column, "is less than on an earlier date. If a meter was changed, add its old reading.")
    starts = [start] if start else _dated(table, INSTALLED)
    if len(starts) == 1 and (hours := HOURS_IN.get(stated or time_unit or "")):
        beyond = [age * hours > 24 * (last - first + 1) for last, first in _each_reading(table, dated[0], starts[0])]
        problem = f"is more than the time since “{starts[0]}”. If the unit was not new then, pass entry=."
        is_beyond = min(beyond, key=sum, default=np.zeros(len(age), bool)) & ("entry" not in table.roles)
        table.question(is_beyond, column, problem)
    if falls.any() or np.isnan(day).any():
        return np.arange(len(units))
    return np.lexsort((age, day, pd.factorize(units)[0]))
