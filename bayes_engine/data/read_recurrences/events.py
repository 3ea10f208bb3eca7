"""What each row of a log of repairs is, and how many failures it stands for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_engine.common.display import pasted
from bayes_engine.common.errors import DataError, suggest, within_limit
from bayes_engine.data import defaults
from bayes_engine.data.table import Role, Table, word_set
from bayes_engine.data.vocabulary import columns, status
from bayes_engine.data.vocabulary.status import StatusWords
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts

MAX_EVENTS = 5_000_000
# In the order that they take at one age. Another row only shows that its unit was observed.
START, FAILURE, OTHER, OVERHAUL, END = KINDS = ("start", "failure", "other", "overhaul", "end")
RETIRED = word_set("retired retirement sold scrapped decommissioned withdrawn disposed writtenoff")
WORDS = {
    **dict.fromkeys(word_set("start begin new install installed installation commissioned"), START),
    **dict.fromkeys(word_set("f fail failed failure event repair repaired replacement action"), FAILURE),
    **dict.fromkeys(word_set("fault breakdown cm corrective correctivemaintenance unscheduled"), FAILURE),
    **dict.fromkeys(word_set("overhaul overhauled rebuild rebuilt renewal renewed"), OVERHAUL),
    **{word: END for word, state in status.WORDS.items() if state == status.SUSPENSION},
    **dict.fromkeys(word_set("e end ended endofobservation endoftest endofstudy last", RETIRED), END),
}
EVENT = Role((lambda header: columns.STATUS(header) or columns.EVENT(header),))
RETIREMENT = Role.worded("retirement retired")  # Minitab's mark of each system's last row
COUNT = Role((lambda header: columns.COUNT(header) or columns.FAILURES(header),)).unless(
    columns.QUANTITY | columns.VAGUE_COUNT
)


def _closing_rows(table: Table, column: str, units: Ints, when: Array) -> Flags | None:
    """The rows with a value that comes once for each unit, at its last age: SAS's -1, JMP's 0, or Minitab's flag."""
    if (values := defaults.numbers_in(table, column)) is None:
        return None
    is_last = when == pd.Series(when).groupby(units).transform("max").to_numpy()
    for mark in (-1, 0, 1) if RETIREMENT(column) else (-1, 0) if columns.MONEY(column) else (-1,):
        closes = values == mark
        if is_last[closes].all() and (np.bincount(units, closes) == 1).all() and not closes.all():
            return closes
    return None


def _without_column(table: Table, units: Ints, when: Array) -> Texts:
    """Every row is a failure only if no column could say otherwise. JMP marks each unit's last row with a cost of 0."""
    for column in table.guessable:
        if (closes := _closing_rows(table, column, units, when)) is not None:
            table.claim(**{"end marks": column})
            table.notes.append(f"“{column}” marks the last row of each unit's record. Every other row is a failure.")
            return np.where(closes, END, FAILURE).astype(object)

    def could_be_event(_: Table, column: str) -> bool:
        if (values := defaults.numbers_in(table, column)) is not None and (is_zero := values == 0).any():
            last = pd.Series(when).groupby(units).transform("max").to_numpy()
            if (when == last)[is_zero].all() and 2 * is_zero.sum() > units.max() + 1 and not is_zero.all():
                return True
        varies = table.frame[column].groupby(units, observed=True).nunique(dropna=False).max() > 1
        return defaults.says_who_failed(table, column) or (varies and defaults.could_be_status(table, column))

    defaults.refuse_unused(table, could_be_event, "the column that says what each row is", "event")
    table.notes.append("There is no column of events, so every row is taken as a failure.")
    return np.full(len(table.frame), FAILURE, object)


def kinds_of_rows(table: Table, given: Mapping[str, StatusWords | None], units: Ints, when: Array) -> Texts:
    """What each row is. The user's words come before the known ones. `when` puts each unit's rows in order."""
    said = {kind: own for kind, words in given.items() if (own := status.listed(words))}
    if (column := table.roles.get("event")) is None:
        if said:
            raise DataError(
                f"{table.name} has no column of events, and no column {min(said.values())[0]!r}. Pass event=."
            )
        return _without_column(table, units, when)
    codes, texts = table.coded_text(column)
    table.refuse((texts == "")[codes], column, "stands where an event is needed. Fill it in.")
    keys, meanings = list(map(status.key_of, texts)), dict(WORDS)
    if not said and (closes := _closing_rows(table, column, units, when)) is not None:
        return np.where(closes, END, FAILURE).astype(object)
    if {"s", "e"} <= set(keys):  # as in Weibull++
        meanings["s"] = START
    for kind, word in ((kind, word) for kind, own in said.items() for word in own):
        if status.key_of(word) not in keys:
            raise DataError(f"{table.name}: {word!r} is not in {column!r}. {suggest(word, texts)}")
        meanings[status.key_of(word)] = kind
    flags = {key: status.FLAGS[key] for key in keys if key in status.FLAGS}
    if stated := [
        flags[key] == (kind == FAILURE) for key, kind in meanings.items() if key in flags and kind in (FAILURE, END)
    ]:
        is_failure = stated[0]
    elif not (is_failure := (columns.TRUE_MEANS_FAILED | Role.named("status"))(column)) and flags:
        raise DataError(
            f"{table.name}, column {column!r}: a 1 could mark a failure or an end. Pass failed=1 or failed=0."
        )
    meanings = {key: FAILURE if is_true == is_failure else END for key, is_true in flags.items()} | meanings
    kinds = np.array([meanings.get(key, "") for key in keys], object)
    ignored = pasted([*said.get(OTHER, ()), *texts[kinds == ""]])
    remedy = f"Pass ignored={ignored}, and move each word that counts to failed=, overhauled= or ended=."
    table.refuse_words((kinds == "")[codes], column, "event", remedy)
    if OTHER in said:
        table.settle(f"The events {pasted(said[OTHER])} are ignored as asked.")
    return kinds[codes]


def retirements(table: Table, kinds: Texts) -> Flags:
    """The rows that end a unit's service, and not only its record. Minitab calls either a retirement."""
    if (column := table.roles.get("event")) is None:
        return np.zeros(len(kinds), bool)
    return (kinds == END) & status.keys_of(table, column).isin({*RETIRED, "removed"} - {"retirement"}).to_numpy()


def failures_in_rows(table: Table, kinds: Texts, units: Ints, is_named: bool) -> Array:
    """The failures in each row. With no column of events, a count of 0 ends a unit's record."""
    if (column := table.roles.get("count")) is None:

        def could_count(_: Table, column: str) -> bool:
            varies = table.frame[column].groupby(units, observed=True).nunique().max() > 1
            return (varies or columns.PERHAPS_COUNT(column)) and (
                defaults.could_count(table, column) or columns.VAGUE_COUNT(column)
            )

        defaults.refuse_unused(table, could_count, "how many failures each row stands for", "count")
        return (kinds == FAILURE).astype(float)
    counts = table.counts(column, "failures", missing=True)
    steps = pd.Series(counts[kinds == FAILURE]).groupby(units[kinds == FAILURE]).diff().dropna()
    if len(steps) > 2 and (steps == 1).all() and not is_named:
        raise DataError(
            f"{table.name}: {column!r} rises by 1 from row to row, as if it numbered the failures. Pass "
            f"ignored={column!r} if it does, or count={column!r} if it counts those in each row."
        )
    table.refuse((kinds == FAILURE) & np.isnan(counts), column, "is not a whole number of failures.")
    is_counted = (kinds != FAILURE) & (kinds != OTHER) & (counts > 1)
    table.refuse(is_counted, column, f"counts failures in a row that is none. Correct it, or pass ignored={column!r}.")
    kinds[(counts == 0) & ("event" not in table.roles)] = END
    within_limit("failures", np.nansum(counts), MAX_EVENTS, "Check the column of counts.")
    return np.where(kinds == FAILURE, counts, 0.0)
