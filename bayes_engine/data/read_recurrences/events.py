"""What each row of a log of repairs is, and how many failures it stands for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, suggest, within_limit
from bayes_engine.common.headers import bare, words
from bayes_engine.data import columns, status
from bayes_engine.data.status import StatusWords
from bayes_engine.data.table import Table
from bayes_engine.numerics.arrays import Array, Flags, Texts

MAX_EVENTS = 5_000_000
START, FAILURE, OVERHAUL, END = "start", "failure", "overhaul", "end"  # in the order that they take at one age
RETIRED = {"retired", "sold", "scrapped", "decommissioned", "withdrawn", "disposed", "writtenoff"}
WORDS = {
    **dict.fromkeys(("start", "begin", "new", "install", "installed", "installation", "commissioned"), START),
    **dict.fromkeys(
        ("f", "fail", "failed", "failure", "event", "repair", "repaired", "replacement", "action"), FAILURE
    ),
    **dict.fromkeys(("fault", "breakdown", "cm", "corrective", "correctivemaintenance", "unscheduled"), FAILURE),
    **dict.fromkeys(("overhaul", "overhauled", "rebuild", "rebuilt", "renewal", "renewed"), OVERHAUL),
    **{word: END for word, state in status.WORDS.items() if state == status.SUSPENSION},
    **dict.fromkeys(("e", "end", "ended", "endofobservation", "endoftest", "endofstudy", "last", *RETIRED), END),
}
# These are no failures, and only the user knows whether they renew a unit.
SURELY_PLANNED = {"preventive", "preventative", "scheduled", "planned", "overhaul"}
PLANNED = SURELY_PLANNED | {"pm", "inspection", "inspected", "service", "check"}
PLANNED |= {"oh", "change", "lubrication", "calibration", "cleaning", "wash", "reading", "routine"}
PLANNED |= {"cancelled", "canceled", "not", "no", "modification", "upgrade"}
EVENT_HEADERS = status.HEADERS | {"action", "eventtype", "type", "maintenance", "maintenancetype", "work"}
EVENT_HEADERS |= {noun + "type" for noun in ("work", "job", "order", "wo", "workorder", "activity")}
COUNT_HEADERS = columns.COUNT | {"failures", "events", "repairs", "replacements", "numberofevents", "numberoffailures"}
COUNT_HEADERS |= {"failurecount", "repaircount", "eventcount", "numberofrepairs"}


def kinds_of_rows(table: Table, given: Mapping[str, StatusWords | None]) -> Texts:
    """What each row is. The user's words come before the known ones."""
    if (column := table.find("event", EVENT_HEADERS)) is None:
        if named := [name for name, own in given.items() if own is not None]:
            raise DataError(f"{table.name} has no column that says which row is a {named[0]}. Pass event=.")
        for other in table.free:
            if not table.is_numeric(other) and any(
                SURELY_PLANNED & set(words(text)) for text in set(table.text(other))
            ):
                table.warn(f"Every row is taken as a failure, though “{other}” names planned work. Pass event= if so.")
        return np.full(len(table.frame), FAILURE, object)
    table.refuse(table.text(column) == "", column, "stands where an event is needed. Fill it in.")
    keys, meanings = status.keys_of(table, column), dict(WORDS)
    if set(keys) <= set(status.FLAGS) and all(own is None for own in given.values()):
        if bare(column) not in status.TRUE_MEANS_FAILED | {"status"}:
            raise DataError(
                f"{table.name}, column {column!r}: a 1 could mark a failure or an end. Pass failed=1 or failed=0."
            )
        meanings |= {key: FAILURE if is_true else END for key, is_true in status.FLAGS.items()}
    for kind, own in given.items():
        for word in () if own is None else np.ravel(list(own) if isinstance(own, set) else own).tolist():
            if status.key_of(word) not in set(keys):
                raise DataError(
                    f"{table.name}: {word!r} is not in {column!r}. {suggest(word, set(table.text(column)))}"
                )
            meanings[status.key_of(word)] = kind
    kinds = keys.map(meanings).astype(object)
    if set(keys) <= set(status.FLAGS):
        kinds = kinds.fillna(END if (kinds == FAILURE).any() else FAILURE)
    texts = pd.Series(table.text(column))
    # In a log that marks its ends, an unknown word is a kind of failure, unless it is a code or names planned work.
    is_unclear = texts.isin(
        [text for text in set(texts) if PLANNED & set(words(text)) or not text.strip("0123456789.-")]
    )
    is_refused = kinds.isna() & (is_unclear | ~(kinds == END).any())
    remedy = "List it in failed=, ended= or overhauled=, or leave such rows out with where=."
    # Beside a 2, the 0 and the 1 are unknown too, but they are not the cause.
    beyond_flags = is_refused & ~keys.isin(status.FLAGS)
    table.refuse(beyond_flags if beyond_flags.any() else is_refused, column, f"is not a known event. {remedy}")
    if unknown := sorted(set(texts[kinds.isna()])):
        is_sure = len(unknown) == 1 and not (kinds == FAILURE).any()
        (table.notes.append if is_sure else table.warn)(f"Taken as failures: {column} = {listing(unknown)}.")
    return kinds.fillna(FAILURE).to_numpy(object, copy=True)


def retirements(table: Table, kinds: Texts) -> Flags:
    """The rows that end a unit's service, and not only its record."""
    if (column := table.roles.get("event")) is None:
        return np.zeros(len(kinds), bool)
    return (kinds == END) & status.keys_of(table, column).isin({*RETIRED, "removed"}).to_numpy()


def failures_in_rows(table: Table, kinds: Texts) -> Array:
    """The failures in each row. With no column of events, a count of 0 ends a unit's record."""
    is_named = "count" in table.roles
    if (column := table.find("count", COUNT_HEADERS)) is None:
        return (kinds == FAILURE).astype(float)
    counts = table.numbers(column, missing=True)
    if not is_named and bare(column) in ("qty", "quantity") and (counts > 1).any():
        table.warn(f"“{column}” is taken as the number of failures. If it counts the parts used, leave the column out.")
    table.refuse((kinds == FAILURE) & (counts != np.round(counts)), column, "is not a whole number of failures.")
    table.refuse(
        (kinds != FAILURE) & (counts > 1), column, "stands in a row that is no failure. Give each unit its own."
    )
    kinds[(counts == 0) & ("event" not in table.roles)] = END
    within_limit("failures", np.nansum(counts), MAX_EVENTS, "Check the column of counts.")
    return np.where(kinds == FAILURE, counts, 0.0)
