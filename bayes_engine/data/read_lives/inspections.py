"""Counts of failures at each inspection: a row for each age, with how many units were found to have failed by then."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, whole
from bayes_engine.data import defaults
from bayes_engine.data.ages import find_loose_age, find_unit_of_time, unit_of_ages
from bayes_engine.data.lives import Lives, other_columns
from bayes_engine.data.table import Role, Table
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array

ONCE, REPEATED, CONTINUOUS = KINDS = ("once", "repeated", "continuous")
AS_TAKEN = {
    ONCE: "Each unit was inspected once: a failure came before that age, and the other units outlived it.",
    REPEATED: "The same units were inspected again and again: a failure came after the inspection before.",
    CONTINUOUS: "The units were watched throughout: each failure came at its row's age.",
}
WHICH = (
    'Pass inspections="once" if each row is of other units; "repeated" if each row has the new failures among the same '
    'units; or "continuous" if the ages of the failures are exact.'
)


def has_counts(table: Table) -> bool:
    """Whether a column counts failures, in a table with no other status, no count and no bounds."""
    if "failures" in table.roles:
        return True
    found = [column for column in columns.FAILURES.among(table.guessable) if table.is_numeric(column)]
    others = (columns.STATUS.unless(columns.WITHDRAWN) | columns.UPPER | columns.USUAL_REASON).among(table.guessable)
    if len(found) != 1 or set(others) - set(found) or table.roles.keys() - {"time", "inspected"}:
        return False
    beside = "inspected" in table.roles or (columns.INSPECTED | columns.WITHDRAWN).among(table.guessable)
    values = defaults.numbers_in(table, found[0])
    sizes = [defaults.numbers_in(table, column) for column in Role.named("n").among(table.guessable)]
    is_of_samples = any(own is not None and np.nanmin(own) > defaults.SMALL_COUNT for own in sizes)
    if values is not None and is_of_samples and not beside and np.nanmax(values) <= 2:
        raise DataError(
            f"{table.name}: 'n' could be the number of units inspected, or the number that share a status. Pass "
            "inspected='n' or count='n'."
        )
    return values is not None and bool(beside or np.nanmax(values) > 2)


def _kind(table: Table, rows: pd.DataFrame, total: int | None) -> str:
    """What the numbers themselves show. Units that are followed lose their failures from one row to the next."""
    if "withdrawn" in rows:
        raise DataError(f"{table.name} counts failures and withdrawals at each age. {WHICH}")
    if total is not None:
        return REPEATED
    by_group = rows.groupby("group")
    lost = ((rows["inspected"] - rows["failures"]).groupby(rows["group"]).shift() - rows["inspected"]).dropna()
    is_running_total = (by_group["inspected"].diff().dropna() == 0).all() and not (
        by_group["failures"].diff() < 0
    ).any()
    if len(lost) > 1 and (lost == 0).all() and not Role.worded("risk nrisk")(table.roles["inspected"]):
        return REPEATED
    if len(lost) and ((lost >= 0).all() or is_running_total):
        raise DataError(f"{table.name}: the rows of {table.roles['inspected']!r} may be of the same units. {WHICH}")
    return ONCE


def _survivors(table: Table, rows: pd.DataFrame, kind: str, total: int | None) -> Array:
    """The number of units that are last seen sound at each row's age."""
    withdrawn, group = rows.get("withdrawn", 0 * rows["failures"]), rows["group"]
    if "inspected" in rows:
        sound = rows["inspected"] - rows["failures"]
        later = 0 if kind == ONCE else rows["inspected"].groupby(group).shift(-1).fillna(0)
        table.refuse(sound.sort_index() < 0, table.roles["failures"], "is more than were inspected. Correct it.")
        problem = 'leaves fewer units than the next inspection has. If that is of other units, pass inspections="once".'
        table.refuse((sound - later).sort_index() < 0, table.roles["inspected"], problem)
        return (sound - later).to_numpy()
    if total is None:
        return withdrawn.to_numpy()
    left = total - (rows["failures"] + withdrawn).groupby(rows.index if kind == ONCE else group).cumsum()
    table.refuse(left.sort_index() < 0, table.roles["failures"], f"makes more than the {total:,} units inspected.")
    return (withdrawn + left * ((kind == ONCE) | ~group.duplicated(keep="last"))).to_numpy()


def read_counts(table: Table, total: int | None, kind: str | None, time_unit: str | None) -> Lives:
    """`total` is the number of units in each group, if no column gives it.

    Where an age comes twice, a group is a value of the other columns.
    """
    find_unit_of_time(table)
    column = table.require("failures", columns.FAILURES)
    total = None if total is None else whole("inspected", total, 1)
    table.find("withdrawn", columns.WITHDRAWN)
    if (
        total is None
        and not table.find("inspected", columns.INSPECTED | Role.named("n"))
        and "withdrawn" not in table.roles
    ):
        raise DataError(
            f"{table.name}: {column!r} seems to count the failures found at each inspection. Pass inspected= with the "
            f"number of units at the start, or with its column. If every unit failed at its row's age, pass "
            f"count={column!r}; and if these are the codes of failure modes, mode={column!r}."
        )
    clock = table.find("time", columns.AGE) or find_loose_age(table) or table.require("time", columns.AGE)
    age, stated = table.times(clock, time_unit)
    time_unit = unit_of_ages(table, {repr(clock): stated}, time_unit)
    counts = {
        role: table.counts(table.roles[role]) for role in ("failures", "inspected", "withdrawn") if role in table.roles
    }
    others = other_columns(table, table.free)
    has_groups = len(set(age)) < len(age)
    grouping = [name for name in others if has_groups and others[name].nunique(dropna=False) <= len(others) / 2]
    group = others.groupby(grouping, dropna=False).ngroup().to_numpy() if grouping else 0
    rows = pd.DataFrame(counts).assign(group=group, age=age).sort_values(["group", "age"])
    if Role.worded("cumulative cum total")(column):
        rows["failures"] -= rows.groupby("group")["failures"].shift(fill_value=0)
        table.refuse(rows["failures"].sort_index() < 0, column, "is a running total, and is less than the one before.")
        kind = kind or REPEATED
    kind = kind or _kind(table, rows, total)
    if total and grouping:
        table.settle(f"Each value of {listing(grouping)} is taken to have had {total:,} units.")
    table.refuse(rows.duplicated(["group", "age"]).sort_index() & (kind != ONCE), clock, "comes twice. Keep one row.")
    table.refuse((age == 0) & (counts["failures"] > 0), clock, "makes this a failure at age 0. Leave such units out.")
    before = {
        ONCE: 0 * rows["age"],
        REPEATED: rows.groupby("group")["age"].shift(fill_value=0),
        CONTINUOUS: rows["age"],
    }
    table.notes.append(AS_TAKEN[kind])
    count = np.append(rows["failures"], _survivors(table, rows, kind, total)).astype(np.int64)
    return Lives(
        lower=np.append(before[kind], rows["age"]),
        upper=np.append(rows["age"], np.full(len(rows), np.inf)),
        count=count,
        entry=np.zeros(len(count)),
        others=others.iloc[np.tile(rows.index, 2)],
        time_unit=time_unit,
        source=table.source(),
        spellings=dict(table.spellings),
    ).take(count > 0)
