"""The workscopes of shop visits, and the groups of units."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.headers import bare, words
from bayes_engine.data.readings.readings import Labels, changes_only, label_key
from bayes_engine.data.table import Table, as_text
from bayes_engine.data.table.notation import MISSING

WORKSCOPE = {"workscope", "scope", "workscopelevel", "workscopetype", "scopeofwork", "visittype", "shopvisittype"}
REPAIR_WORDS = {"repair", "repairs", "inspection", "borescope", "hospital", "quick", "quickturn"}
RESTORATION_WORDS = {"restoration", "restore", "restored", "overhaul", "oh", "performance", "refurbishment", "refurb"}
NEGATIONS = {"no", "non", "not", "without"}
PLACEHOLDERS = MISSING - {"none"} | {"--", "?", "unknown", "tbd", "tbc"}  # "none" may be a derate or a workscope
MIN_GROUP_ROWS = 3  # a group with fewer rows than this is probably a typing error


class Visits(NamedTuple):
    """The times of each unit's restorations, their workscopes where known, and its repairs."""

    restorations: dict[str, tuple[float, ...]]
    workscopes: Labels
    repairs: Labels


def is_repair(workscope: str) -> bool:
    """Whether this name is that of a visit which restores no performance."""
    parts = words(workscope)
    denied = [before in NEGATIONS for before, word in zip(["", *parts], parts) if word in RESTORATION_WORDS]
    return denied[0] if denied else bool(REPAIR_WORDS & set(parts))


def workscope_headers(table: Table) -> set[str]:
    """The usual headers of a column of workscopes, with any of this table's that have the word."""
    return WORKSCOPE | {
        bare(header)
        for header in table.free
        if "workscope" in bare(header) and len(words(header)) < 5 and not table.is_numeric(header)
    }


def one_spelling(labels: pd.Series) -> pd.Series:
    """Labels that differ only in case or in spaces take their commonest spelling. A placeholder becomes empty."""
    spellings = {label_key(label): label for label in reversed(labels.value_counts().index)}
    spellings |= dict.fromkeys(map(label_key, PLACEHOLDERS), "")
    return labels.map({label: spellings[label_key(label)] for label in labels.unique()})


def _by_unit(rows: pd.DataFrame) -> Labels:
    ordered = rows.sort_values("time", kind="stable")
    return {str(unit): dict(zip(own["time"].tolist(), own["label"])) for unit, own in ordered.groupby("unit")}


def _named_repairs(repairs: Iterable[str] | str, names: list[str]) -> list[str]:
    given = [as_text(name) for name in ([repairs] if isinstance(repairs, str) else repairs)]
    if unknown := [name for name in given if label_key(name) not in map(label_key, names)]:
        advice = suggest(unknown[0], names) if names else "Name the column of workscopes with workscope=."
        raise DataError(f"repairs= names the workscope {unknown[0]!r}, which no shop visit has. {advice}")
    return [name for name in names if label_key(name) in map(label_key, given)]


def visits_of(table: Table, rows: pd.DataFrame, repairs: Iterable[str] | str | None, unused: Iterable[str]) -> Visits:
    """Divide shop visits into restorations and repairs.

    `rows` has each visit's unit, time and label, which is empty if its workscope is not known. A visit that is both
    marked in a column and listed in a log takes the log's workscope. `unused` has the workscopes of other rows of logs.
    """
    rows = rows.assign(label=one_spelling(rows["label"])).drop_duplicates()
    rows = rows[(rows["label"] != "") | ~rows.duplicated(["unit", "time"], keep=False)]
    names = sorted(set(rows["label"]) - {""})
    kept = (
        list(filter(is_repair, names)) if repairs is None else _named_repairs(repairs, sorted({*names, *unused} - {""}))
    )
    if kept and repairs is None:
        table.notes.append(
            f"A visit with the workscope {listing(kept, 20)} is taken to restore no performance; repairs= changes that."
        )
    mended, restored = rows[rows["label"].isin(kept)], rows[~rows["label"].isin(kept)]
    if names and (blank := restored["unit"][restored["label"] == ""]).size:
        table.warn(f"A shop visit of unit {listing(blank.unique())} has no workscope, and is taken as a restoration.")
    # Work that is listed in several rows is one visit, whose workscope is all of it.
    restored = restored.sort_values("label").groupby(["unit", "time"])["label"].agg(" + ".join).reset_index()
    times = {unit: tuple(own) for unit, own in _by_unit(restored).items()}
    return Visits(times, _by_unit(restored[restored["label"] != ""]), _by_unit(mended))


def groups_of(table: Table, column: str, frame: pd.DataFrame) -> Labels:
    """Return each unit's group from its first row and from each change. An empty cell repeats the one before."""
    rows = frame[["unit", "time"]].assign(label=one_spelling(pd.Series(table.text(column), frame.index)))
    known = rows[rows["label"] != ""]
    if lacking := sorted(set(rows["unit"]) - set(known["unit"])):
        table.warn(f"“{column}” gives no group for unit {listing(lacking)}.")
    is_rare = rows["label"].map(known["label"].value_counts()) < min(MIN_GROUP_ROWS, len(rows) / 10)
    table.warn_of_rows(is_rare.to_numpy(), f"“{column}” names a group that hardly any other row has")
    disagrees = known.groupby(["unit", "time"])["label"].transform("nunique").reindex(rows.index) > 1
    table.refuse(disagrees.to_numpy(), column, "differs from the group in another row of this unit and time.")
    first = rows.groupby("unit")["time"].min()
    return {
        unit: changes_only({float(first[unit]): next(iter(own.values()))} | own)
        for unit, own in _by_unit(known).items()
    }


def conditions_of(table: Table, units: pd.Series) -> dict[str, dict[str, str]]:
    """For each column with no role that sorts the units into a few kinds, each unit's kind."""
    codes, names = pd.factorize(units)
    first = np.unique(codes, return_index=True)[1]
    found = {}
    for column in table.free:
        cells = table.frame[column]
        kinds = cells.iloc[first].astype(str).to_numpy()
        if 1 < len(set(kinds)) <= len(names) / 2 and (cells.astype(str).to_numpy() == kinds[codes]).all():
            found[column] = dict(zip(names, table.text(column)[first]))
    return found
