"""No default invents a fact while an unused column may hold it.

A reader that finds no column for a role may fill it in: every row is a failure, each row is one unit. Before it does,
it asks here whether any unused column could have that role, by its values as well as by its header.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing, pasted
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import money_of, time_unit_of, unit_of, usual_name, words
from bayes_engine.data.table import Role, Table, word_set
from bayes_engine.data.vocabulary import columns, status, workscopes
from bayes_engine.numerics.arrays import Array

Test: TypeAlias = Callable[[Table, str], object]  # whether a column could have some role
FEW = 10  # values; a column with more is a measurement, a name or free text, and not a code
SMALL_COUNT = 5  # grouped life data nearly always have a row with no more units than this
CHANCE = 0.05  # below this, a pattern between two columns is not put down to chance
TELLING = re.compile(
    r"\b(censored|suspended|suspension|survived|running|run ?out|withdrawn|stopped|nff|not? (fail\w*|fault)"
    r"|prevent(at)?ive|pm|routine|scheduled|planned|overhaul)\b|^(failed|ok|inspection)$"
)
NOT_DONE = word_set("cancelled canceled void voided notdone notperformed")
DONE_OR_OPEN = word_set(
    "done complete completed closed performed released invoiced ok open inwork inshop inprogress wip"
)
KIND_OF_WORK = Role.worded("action activity event kind task type work")


def refuse_unused(
    table: Table, could_be: Test, what: str, role: str, otherwise: str = "ignored", remedy: str = ""
) -> None:
    """Refuse a table in which an unused column could be `what`, with the two arguments that settle it."""
    if found := [column for column in table.guessable if could_be(table, column)]:
        other = otherwise if "=" in otherwise else f"{otherwise}={pasted(found)}"
        remedy = remedy or f"{role}={found[0]!r}"
        if table.is_one_of_many:
            remedy, other = f"it the role {role} in columns=", "the role ignored"
        verb = "Give" if table.is_one_of_many else "Pass"
        raise DataError(
            f"{table.name}: {listing(map(repr, found))} could be {what}. {verb} {remedy} if it is, or {other} if it is "
            "not."
        )


def numbers_in(table: Table, column: str) -> Array | None:
    """A column's numbers, with NaN where it is empty; None if it holds anything else."""
    with suppress(DataError):
        if table.is_numeric(column):
            return replace(table, notes=[]).numbers(column, missing=True, infinite=True, signed=True)
    return None


def numbers_the_rows(values: Array | None) -> bool:
    """Whether these are 1, 2, 3 and so on, in any order."""
    return values is not None and len(values) >= 5 and bool((np.diff(np.sort(values)) == 1).all())


def could_name_units(table: Table, column: str) -> bool:
    """Whether a column has several texts or whole numbers, and not dates."""
    if table.holds_dates(column):
        return False
    if (values := numbers_in(table, column)) is not None:
        return bool((values % 1 == 0).all() and values.min() >= 0 and np.ptp(values) > 0)
    return not table.is_numeric(column) and len(table.distinct(column)[1]) > 1


def could_count(table: Table, column: str) -> bool:
    """Whether a column could say how many units, parts or failures each row stands for."""
    if (values := numbers_in(table, column)) is None or numbers_the_rows(values):
        return False
    values = values[~np.isnan(values)]
    if values.max() <= 1 or values.min() < 0 or not np.isfinite(values).all() or (values % 1 > 0).any():
        return False
    if columns.PERHAPS_COUNT(column) and (not unit_of(column) or money_of(column)[0] > 1) and not time_unit_of(column):
        return True
    is_narrow = values.min() > SMALL_COUNT and values.max() < FEW * values.min()
    is_measured = is_narrow and len(values) > min(2 * len(set(values)), 3 * FEW)  # such as a test's temperatures
    return not (columns.DESCRIPTION | columns.MODE | columns.STATUS)(column) and not is_measured


def could_count_units(table: Table, column: str) -> bool:
    """As `could_count`. Rows that have names or measurements of their own are single units."""
    if not could_count(table, column):
        return False
    many = max(FEW, len(table.frame) / 4)
    others = (other for other in table.free if other != column and not columns.MONEY(other))
    is_own = columns.UNIT.unless(columns.ROW_NUMBER).among(table.frame.columns) or any(
        table.frame[other].nunique() > many
        and (own := numbers_in(table, other)) is not None
        and not numbers_the_rows(own)
        for other in others
    )
    return columns.PERHAPS_COUNT(column) or not is_own


def says_who_failed(table: Table, column: str) -> bool:
    """Whether a column has words that tell failures from other rows."""
    texts = labels_in(table, column)[:10_000]
    is_letters = set(map(status.key_of, texts)) in ({"f", "s"}, {"f", "c"})
    return is_letters or any(TELLING.search(" ".join(words(text))) for text in texts)


def could_be_flags(table: Table, column: str) -> bool:
    """Whether a column is of zeros and ones, or the like, and is not known to describe something else."""
    texts = table.coded_text(column)[1] if table.frame[column].nunique() <= FEW else ["many"]
    return not columns.DESCRIPTION(column) and set(map(status.key_of, texts)) <= {*status.FLAGS, "", "x"} and any(texts)


def could_be_status(table: Table, column: str) -> bool:
    """Whether a column could say which rows are failures: by its words, as a code, or by being empty for some."""
    if says_who_failed(table, column) or could_be_flags(table, column):
        return True
    if (columns.DESCRIPTION | columns.MODE | columns.UNIT | columns.PERHAPS_COUNT)(column):
        return False
    if (values := numbers_in(table, column)) is not None:
        return not np.isfinite(values).all() or (set(values) <= {-1, 0, 1, 2, 3} and not numbers_the_rows(values))
    if table.holds_dates(column):
        return bool(table.empty(column).any())
    return 1 < len(table.coded_labels(column)[1]) <= min(FEW, max(len(table.frame) - 1, 2))


def could_be_earlier(ages: Array, time_unit: str | None) -> Test:
    """A test for ages at which observation began: in no row above the `ages`, which chance alone would not give."""

    def test(table: Table, column: str) -> bool:
        stated = time_unit_of(column)
        is_other = usual_name(stated) != time_unit if stated else columns.DESCRIPTION(column)
        if is_other or (values := numbers_in(table, column)) is None:
            return False
        values = np.nan_to_num(values)
        if values.min() < 0 or (values > ages).any() or (values == ages).all():
            return False
        left = np.arange(len(ages), 0, -1)  # of the rows, as the highest values are dealt out first
        fitting = len(ages) - np.searchsorted(np.sort(ages), np.sort(values)[::-1]) - (len(ages) - left)
        return bool(np.log(fitting / left).sum() < np.log(CHANCE))

    return test


def labels_in(table: Table, column: str) -> list[str]:
    """The distinct labels of a column; none if it holds numbers or dates."""
    is_text = not table.is_numeric(column) and not table.holds_dates(column)
    return [label for label in table.coded_labels(column)[1] if label] if is_text else []


def names_workscopes(table: Table, column: str) -> bool:
    """Whether a column has the known name of a workscope."""
    return not columns.REASON(column) and any(workscopes.restores(one) is not None for one in labels_in(table, column))


def could_be_workscope(table: Table, column: str) -> bool:
    """Whether a column of a log of shop visits could say what was done."""
    is_other = (columns.DESCRIPTION.without("level description") | columns.AIRCRAFT | columns.REASON)(column)
    return names_workscopes(table, column) or (not is_other and len(labels_in(table, column)) > 1)


def leave_out_cancelled(log: Table) -> None:
    """Work that was cancelled was not done."""
    for column in log.guessable:
        if cancelled := [label for label in labels_in(log, column) if status.key_of(label) in NOT_DONE]:
            is_done = ~np.isin(log.labels(column), cancelled)
            log.settle(f"{log.rows(~is_done)} left out, since “{column}” says that the work was not done.")
            log.frame, log.left_out = log.frame[is_done], log.left_out + np.count_nonzero(~is_done)


def could_hold_other_work(log: Table, column: str) -> bool:
    """Whether a column of a log of washes or visits could say that some of its rows are no such thing."""
    keys = set(map(status.key_of, log.coded_labels(column)[1]))
    if columns.STATUS(column) and not KIND_OF_WORK(column):
        return len(keys) > 1 and not keys <= DONE_OR_OPEN | {""}
    is_washes = ["wash" in key for key in keys]
    is_varied = (KIND_OF_WORK(column) and "wash" not in words(column)) or keys <= {*status.FLAGS, ""} or any(is_washes)
    is_other = (columns.MODEL | columns.IDENTIFIER | Role.worded("order aircraft remarks notes comment comments"))(
        column
    )
    return len(keys) > 1 and is_varied and not all(is_washes) and not is_other


def repeats_labels(table: Table, column: str) -> bool:
    """Whether a column sorts the rows into a few kinds, under a header that is not known to describe something else."""
    if columns.DESCRIPTION.unless(columns.IDENTIFIER)(column) or not could_name_units(table, column):
        return False
    return bool(pd.Series(table.distinct(column)[0]).duplicated().any())
