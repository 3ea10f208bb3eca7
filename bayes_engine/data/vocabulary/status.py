"""What a status word, a failure mode or a removal reason means for a row."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import pasted
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.headers import words
from bayes_engine.data.table import Table, as_text, word_set
from bayes_engine.data.vocabulary import columns, reasons
from bayes_engine.data.vocabulary.reasons import FAILURE, SUSPENSION
from bayes_engine.numerics.arrays import Flags, Texts

LEFT = "left"
INTERVAL = "interval"
StatusWords: TypeAlias = str | float | Collection[str | float]

STILL_RUNNING = word_set(
    "running inservice onwing inshop stillrunning operating operational inoperation installed inuse active working"
)
WORDS = {
    **dict.fromkeys(word_set("f fail failed failure exact event dead complete completed"), FAILURE),
    **dict.fromkeys(word_set("s c susp suspended suspension censored right rightcensored"), SUSPENSION),
    **dict.fromkeys(word_set("running survived alive inservice onwing inshop unfailed"), SUSPENSION),
    **dict.fromkeys(["left", "leftcensored"], LEFT),
    **dict.fromkeys(["interval", "intervalcensored"], INTERVAL),
}
FLAGS = {"1": True, "true": True, "yes": True, "y": True, "0": False, "false": False, "no": False, "n": False}
PLANNED_REMOVALS = word_set(
    (why + what for why in ("preventive", "scheduled", "planned") for what in ("", "removal", "maintenance")),
    "timeexpired lifeexpired llp",
)
# Single letters are left out, since modes are often called A, B and C.
NO_MODE = word_set(
    (word for word, state in WORDS.items() if state == SUSPENSION and len(word) > 1),
    "none nofailure notfailed noevent ok endoftest",
    STILL_RUNNING,
    PLANNED_REMOVALS,
)
NO_EVENT_CODE = "0"  # for a censored unit, in the usual coding of competing risks


def key_of(value: object) -> str:
    """One word as `keys_of` gives it."""
    text = as_text(value)
    with suppress(ValueError):
        if (number := float(text.replace(",", "."))).is_integer():
            return str(int(number))
    return "-" * text.startswith("-") + "".join(words(text))


def keys_of(table: Table, column: str) -> pd.Series:
    """A column's words, free of case and punctuation. A whole number is its digits, however it is written."""
    codes, texts = table.coded_text(column)
    return pd.Series(np.array([key_of(text) for text in texts], object)[codes], dtype=object)


def listed(given: StatusWords | None) -> list[str | float]:
    """The words that the user has given, as a list."""
    if given is None or isinstance(given, str | float | int | np.generic):
        return [] if given is None else [given]
    return list(given)


def is_planned_removal(word: str) -> bool:
    """Whether a status or a mode says that the unit was taken out before it failed."""
    return key_of(word) in PLANNED_REMOVALS or reasons.usual_cause(word) not in (reasons.DAMAGE, reasons.UNKNOWN)


def names_no_failure(mode: object) -> bool:
    """Whether a value in a column of failure modes, such as "Operating", says that there was no failure."""
    return key_of(mode) in NO_MODE


def mode_column(headers: Iterable[str]) -> str | None:
    """The one column whose name says that it holds failure modes, or else removal reasons."""
    found = next(filter(None, columns.MODE.tiers(list(headers))), [])
    return found[0] if len(found) == 1 else None


def from_modes(table: Table, named: str | None) -> Texts | None:
    """Each row's state from a column of failure modes in which some rows say that there was no failure."""
    no_failure = {}
    for column in table.columns(named) if named else (columns.USUAL_MODE | columns.CODED_MODE).among(table.free):
        is_coded = named or columns.CODED_MODE(column)  # under a header such as "mode", 0 may be a mode
        no_failure[column] = keys_of(table, column).isin(NO_MODE | {NO_EVENT_CODE} if is_coded else NO_MODE)
    if len(found := [column for column, own in no_failure.items() if own.any()]) != 1:
        return None
    (column,) = found
    table.refuse(
        table.text(column) == "",
        column,
        f"stands where a mode is needed. Fill it in, or pass status={column!r} with the modes in failed=.",
    )
    states = np.where(no_failure[column], SUSPENSION, FAILURE)
    table.notes.append(f"The status is taken from “{column}”: {_tally(table.text(column), states)}.")
    return states


def refuse_contradictions(table: Table, states: Texts) -> None:
    """A removal reason or a failure mode must not say otherwise than the status.

    Lost margin and foreign objects are failures in one study and not in another, so they contradict no status.
    """
    failed, own = states != SUSPENSION, table.roles["status"]
    for column in (columns.USUAL_REASON | columns.USUAL_MODE).among(table.free):
        differs: Flags = failed & keys_of(table, column).isin(NO_MODE - {"none"}).to_numpy()
        remedy = "Correct it"
        if columns.USUAL_REASON(column):
            codes, texts = table.coded_text(column)
            causes = np.array(list(map(reasons.usual_cause, texts)))[codes]
            is_foreign = np.array([bool({"fod", "foreign", "bird"} & set(words(text))) for text in texts])[codes]
            differs |= failed & ~np.isin(causes, [reasons.DAMAGE, reasons.MARGIN, reasons.UNKNOWN])
            differs |= ~failed & (causes == reasons.DAMAGE) & ~is_foreign
            remedy = f"Pass reason={column!r} to follow the reasons"
        table.refuse(differs, column, f"says otherwise than “{own}”. {remedy}, or pass status={own!r} to follow that.")


def _tally(texts: Texts, states: Texts) -> str:
    counts = pd.DataFrame({"text": texts, "state": states}).value_counts(sort=False).sort_index()
    return "; ".join(f"{text} {count:,} ({state})" for (text, state), count in counts.items())


def from_status(table: Table, column: str, failed: StatusWords | None) -> Texts:
    """Each row's state from a status column. `failed` lists the values that mean a failure; the rest do not."""
    codes, texts = table.coded_text(column)
    keys = np.array(list(map(key_of, texts)), object)
    is_flag, wanted = np.isin(keys, list(FLAGS)), list(map(key_of, listed(failed)))
    if failed is None or not ("" in wanted or set(keys) <= {*wanted, ""}):
        remedy = 'Fill it in. If it means no failure, list all the other values in failed=; if one, pass failed="".'
        table.refuse((texts == "")[codes], column, f"stands where a status is needed. {remedy}")
    if failed is not None:
        if is_flag.all() and set(wanted) <= set(FLAGS):
            wanted = [key for key in FLAGS if FLAGS[key] in map(FLAGS.get, wanted)]
        elif absent := [key for key in wanted if key not in keys]:
            raise DataError(f"{table.name}: failed={absent[0]!r} is not in {column!r}. {suggest(absent[0], set(keys))}")
        chosen = np.isin(keys, wanted)
        table.notes.append(f"Taken as suspensions: {column} = {', '.join(sorted(texts[~chosen])) or 'nothing'}.")
        return np.where(chosen, FAILURE, SUSPENSION)[codes]
    if is_flag[codes].mean() > 0.5 or all(key.isdigit() for key in keys):
        remedy = "Correct it, or pass failed= with the values that mean a failure."
        remedy += f" If they are failure modes and 0 is none, pass mode={column!r}." * (
            "0" in keys and "-1" not in keys
        )
        table.refuse(~is_flag[codes], column, f"is neither 0 nor 1. {remedy}")
        if not columns.TRUE_MEANS_FAILED(column) and not columns.TRUE_MEANS_RUNNING(column):
            raise DataError(
                f"{table.name}, column {column!r}: conventions differ on whether 1 marks a failure or a suspension. "
                "Pass failed=1 or failed=0."
            )
        return np.array([FAILURE if FLAGS[key] == columns.TRUE_MEANS_FAILED(column) else SUSPENSION for key in keys])[
            codes
        ]
    states = np.array([WORDS.get(key, "") for key in keys], object)
    remedy = f"Pass failed={pasted(texts[np.isin(states, [FAILURE, ''])])}, without the words that mean no failure."
    table.refuse_words((states == "")[codes], column, "status", remedy)
    return states[codes]


def from_reasons(table: Table, column: str, given: Mapping[str, str] | None) -> Texts:
    """Each row's state from its removal reason."""
    codes, texts = table.coded_labels(column)
    meanings = reasons.meanings_of(list(texts), given)
    states = np.array([own or SUSPENSION * (key_of(text) in NO_MODE) for own, text in zip(meanings, texts)], object)
    line = pasted(dict.fromkeys(texts[states == ""], FAILURE))
    remedy = (
        f'Add {line} to reasons=, with "suspension" for each one that is no failure, or "exclusion" to leave it out.'
    )
    table.refuse_words((states == "")[codes], column, "removal reason", remedy)
    table.notes.append(f"Rows by reason: {_tally(texts[codes], states[codes])}.")
    failing = {reasons.usual_cause(text) for text in texts[states == FAILURE]}
    if {reasons.DAMAGE, reasons.MARGIN} <= failing and reasons.MARGIN not in map(reasons.usual_cause, given or ()):
        table.warn(
            "Removals for lost margin and for damage are both taken as failures. Beside a model of EGT margin, that "
            "counts the loss of margin twice. For the life until sudden damage, pass reasons=DAMAGE_REASONS.",
            column,
        )
    return states[codes]
