"""What a status word or a removal reason means for a row."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted
from bayes_engine.common.errors import DataError, choice, suggest
from bayes_engine.common.headers import bare, words
from bayes_engine.data.table import Table, as_text, match_column
from bayes_engine.numerics.arrays import Texts

FAILURE = "failure"
SUSPENSION = "suspension"
EXCLUSION = "exclusion"
LEFT = "left"
INTERVAL = "interval"
StatusWords: TypeAlias = str | float | Collection[str | float]

# Cao, Wu and Miao, section 3.1 and Table 2.
REMOVAL_REASONS = MappingProxyType(
    {
        "performance degradation": FAILURE,
        "compressor blade damage": FAILURE,
        "turbine stator blade ablation": FAILURE,
        "AD/SB": SUSPENSION,
        "AD/SB requirements": SUSPENSION,
        "LLP": SUSPENSION,
        "life limited parts": SUSPENSION,
        "echeloned removal": SUSPENSION,
        "engine echeloned removal": SUSPENSION,
        "on wing": SUSPENSION,
        "lease end": EXCLUSION,
        "lease period end": EXCLUSION,
        "FOD": EXCLUSION,
        "foreign object damage": EXCLUSION,
    }
)
# For the life until sudden damage alone. A removal for lost margin only ends the watch for damage, and damage by
# foreign objects counts.
DAMAGE_REASONS = MappingProxyType(
    {reason: SUSPENSION if meaning == EXCLUSION else meaning for reason, meaning in REMOVAL_REASONS.items()}
    | dict.fromkeys(("performance degradation", "EGT margin", "planned removal", "scheduled removal"), SUSPENSION)
    | dict.fromkeys(("FOD", "foreign object damage", "bird strike"), FAILURE)
)
WORDS = {
    **dict.fromkeys(["f", "fail", "failed", "failure", "exact", "event", "dead", "complete", "completed"], FAILURE),
    **dict.fromkeys(["s", "c", "susp", "suspended", "suspension", "censored", "right", "rightcensored"], SUSPENSION),
    **dict.fromkeys(["running", "survived", "alive", "inservice", "onwing", "inshop", "unfailed"], SUSPENSION),
    **dict.fromkeys(["left", "leftcensored"], LEFT),
    **dict.fromkeys(["interval", "intervalcensored"], INTERVAL),
}
FLAGS = {"1": True, "true": True, "yes": True, "y": True, "0": False, "false": False, "no": False, "n": False}
TRUE_MEANS_FAILED = {"event", "failed", "failure", "fail", "observed", "eventobserved", "delta", "δ"}
TRUE_MEANS_RUNNING = {"suspended", "running", "inservice", "onwing", "inshop"}
HEADERS = {
    *TRUE_MEANS_FAILED,
    *TRUE_MEANS_RUNNING,
    *("status", "state", "statefors", "fors", "fs", "statefs", "category", "outcome", "censor", "censored", "cens"),
    *("censoring", "censoringindicator", "censorindicator", "censorcode", "censoringtype"),
}
REASON_HEADERS = {"reason", "removalreason", "reasonforremoval", "removalcause"}
MODE_HEADERS = {"mode", "failuremode", "failuremodes", "cause", "failurecause", "causeoffailure", "failuretype"}
RARER_MODE_HEADERS = {"eventtype", "eventcode", "failurecode", "modecode", "causecode"}
STILL_RUNNING = {"running", "inservice", "onwing", "inshop", "stillrunning", "operating", "operational", "inoperation"}
STILL_RUNNING |= {"installed", "inuse", "active", "working"}
# Single letters are left out, since modes are often called A, B and C.
NO_MODE = {word for word, state in WORDS.items() if state == SUSPENSION and len(word) > 1}
PLANNED_REMOVALS = {
    why + what for why in ("preventive", "scheduled", "planned") for what in ("", "removal", "maintenance")
}
PLANNED_REMOVALS |= {"timeexpired", "lifeexpired", "llp"}
NO_MODE |= {"none", "nofailure", "notfailed", "noevent", "ok", "endoftest", *STILL_RUNNING, *PLANNED_REMOVALS}
NO_EVENT_CODE = "0"  # for a censored unit, in the usual coding of competing risks


def key_of(value: object) -> str:
    """One word as `keys_of` gives it."""
    text = as_text(value)
    sign = "-" if text.startswith("-") else ""
    return text[0] if text in ("0.0", "1.0", "0,0", "1,0") else sign + "".join(words(text))


PLANNED_REMOVALS |= {key_of(reason) for reason, meaning in DAMAGE_REASONS.items() if meaning == SUSPENSION} - {"onwing"}


def names_no_failure(mode: object) -> bool:
    """Whether a value in a column of failure modes, such as "Operating", says that there was no failure."""
    return key_of(mode) in NO_MODE


def mode_column(columns: Iterable[str]) -> str | None:
    """The one column whose name says that it holds failure modes, or else removal reasons."""
    for headers in (MODE_HEADERS, REASON_HEADERS, RARER_MODE_HEADERS):
        if found := [column for column in columns if bare(column) in headers]:
            return found[0] if len(found) == 1 else None
    return None


def keys_of(table: Table, column: str) -> pd.Series:
    """A column's words, free of case and punctuation."""
    codes, values = pd.factorize(table.text(column))
    return pd.Series(np.array([key_of(value) for value in values], object)[codes])


def looks_like_status(table: Table, column: str) -> bool:
    """Whether a column holds any status word, or has two values, as a status in other words would."""
    found = set(keys_of(table, column))
    return found <= set(FLAGS) or bool(found & set(WORDS)) or (len(found) == 2 and not table.is_numeric(column))


def warn_of_unused_status(table: Table) -> None:
    """Where the times alone say who failed, name any column that might say otherwise."""
    for column in table.guessable:
        keys = set(keys_of(table, column))
        if keys & (set(WORDS) - {"c", "left", "right"}) or (len(keys) == 2 and keys <= set(FLAGS)):
            table.warn(f"“{column}” is not used. If it says which units failed, pass status=.", column)


def from_modes(table: Table, named: str | None) -> Texts | None:
    """Each row's state from a column of failure modes in which some rows say that there was no failure."""
    candidates = [column for column in table.free if bare(column) in MODE_HEADERS | RARER_MODE_HEADERS]
    candidates = [match_column(named, table.frame.columns, table.name)] if named else candidates
    no_failure = {}
    for column in candidates:
        is_coded = named or bare(column) in RARER_MODE_HEADERS  # under a header such as "mode", 0 may be a mode
        no_failure[column] = keys_of(table, column).isin(NO_MODE | {NO_EVENT_CODE} if is_coded else NO_MODE)
    if len(found := [column for column in candidates if no_failure[column].any()]) != 1:
        return None
    (column,) = found
    table.refuse(table.text(column) == "", column, "stands where a mode is needed. Fill it in.")
    states = np.where(no_failure[column], SUSPENSION, FAILURE)
    table.notes.append(f"The status is taken from “{column}”: {_tally(table.text(column), states)}.")
    if (keys_of(table, column)[no_failure[column]] == NO_EVENT_CODE).any():
        table.warn(f"0 in “{column}” is taken to mean no failure. If it is a failure mode, add a status column.")
    return states


def warn_of_contradictions(table: Table, states: Texts) -> None:
    """Name the rows in which a removal reason or a failure mode says otherwise than the status that is followed."""
    meanings = {key_of(reason): meaning for reason, meaning in REMOVAL_REASONS.items()}
    followed = np.where(states == SUSPENSION, SUSPENSION, FAILURE)
    for column in table.free:
        text = f"“{column}” says otherwise than “{table.roles['status']}”, which is followed"
        if bare(column) in REASON_HEADERS:
            said = keys_of(table, column).map(meanings)
            differs = said.notna() & (said != followed) & ((said != EXCLUSION) | (followed == FAILURE))
            table.warn_of_rows(differs, f"{text}. Pass reason= to follow the reasons")
        elif bare(column) in MODE_HEADERS:
            table.warn_of_rows(keys_of(table, column).isin(NO_MODE) & (followed == FAILURE), text)


def _tally(texts: Texts, states: Texts) -> str:
    counts = pd.DataFrame({"text": texts, "state": states}).value_counts(sort=False).sort_index()
    return "; ".join(f"{text} {count:,} ({state})" for (text, state), count in counts.items())


def from_status(table: Table, column: str, failed: StatusWords | None) -> Texts:
    """Each row's state from a status column. `failed` lists the values that mean a failure; the rest do not."""
    keys = keys_of(table, column)
    table.refuse(table.text(column) == "", column, "stands where a status is needed. Fill it in.")
    if failed is not None:
        wanted = [key_of(value) for value in (failed if isinstance(failed, list | tuple | set) else [failed])]
        if set(keys) <= set(FLAGS) and set(wanted) <= set(FLAGS):
            chosen = keys.map(FLAGS).isin([FLAGS[key] for key in wanted]).to_numpy()
        elif absent := [key for key in wanted if key not in set(keys)]:
            raise DataError(f"{table.name}: failed={absent[0]!r} is not in {column!r}. {suggest(absent[0], set(keys))}")
        else:
            chosen = keys.isin(wanted).to_numpy()
        rest = sorted(set(table.text(column)[~chosen]))
        table.notes.append(f"Taken as suspensions: {column} = {', '.join(rest) or 'nothing'}.")
        return np.where(chosen, FAILURE, SUSPENSION)
    if keys.isin(list(FLAGS)).mean() > 0.5:
        table.refuse(~keys.isin(list(FLAGS)), column, "is neither 0 nor 1. Correct it, or pass failed=.")
        if bare(column) not in TRUE_MEANS_FAILED | TRUE_MEANS_RUNNING:
            raise DataError(
                f"{table.name}, column {column!r}: conventions differ on whether 1 marks a failure or a suspension. "
                "Pass failed=1 or failed=0."
            )
        return np.where(keys.map(FLAGS) == (bare(column) in TRUE_MEANS_FAILED), FAILURE, SUSPENSION)
    states = keys.map(WORDS)
    table.refuse(states.isna(), column, "is not a known status. Use F or S, or list the failure words in failed=.")
    return states.to_numpy(object)


def from_reasons(table: Table, column: str, reasons: Mapping[str, str] | None) -> Texts:
    """Each row's state from its removal reason; `reasons` adds to or overrides `REMOVAL_REASONS`."""
    meanings = {key_of(reason): meaning for reason, meaning in {**REMOVAL_REASONS, **(reasons or {})}.items()}
    for meaning in meanings.values():
        choice("A reason's meaning", meaning, (FAILURE, SUSPENSION, EXCLUSION))
    states = keys_of(table, column).map(meanings)
    remedy = 'Pass reasons={"...": "failure"}, or "suspension" or "exclusion".'
    table.refuse(states.isna(), column, f"is not a known removal reason. {remedy}")
    table.notes.append(f"Rows by reason: {_tally(table.text(column), states)}.")
    _warn_of_defaults(table, column, states.to_numpy(object), {key_of(reason) for reason in reasons or {}})
    return states.to_numpy(object)


def _warn_of_defaults(table: Table, column: str, states: Texts, chosen: set[str]) -> None:
    """The default reasons describe removals for the engine's own condition, and not sudden damage. The user has
    `chosen` the meaning of some reasons, and those need no warning."""
    keys = keys_of(table, column)
    as_damage = keys.map({key_of(reason): meaning for reason, meaning in DAMAGE_REASONS.items()}).mask(
        keys.isin(chosen)
    )
    remedy = "For the life until sudden damage, pass reasons=DAMAGE_REASONS"
    if (dropped := (states == EXCLUSION) & (as_damage == FAILURE).to_numpy()).any():
        table.warn(
            f"{counted(int(dropped.sum()), 'failure')} by “{table.text(column)[dropped][0]}” left out, as that reason "
            f"is an exclusion by default, so this life ignores that risk. {remedy}; or pass reasons=REMOVAL_REASONS "
            "to confirm the default."
        )
    worn = (states == FAILURE) & (as_damage == SUSPENSION).to_numpy()
    if worn.any() and (as_damage == FAILURE).any():
        table.warn(
            f"{counted(int(worn.sum()), 'removal')} for “{table.text(column)[worn][0]}” taken as failures, together "
            f"with those for damage. Beside a model of EGT margin, that counts the loss of margin twice. {remedy}.",
            column,
        )
