"""The workscopes of shop visits, and the groups of units."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings.readings import Labels, changes_only
from bayes_engine.data.readings.times import Rows
from bayes_engine.data.table import Table, label_key, one_spelling
from bayes_engine.data.vocabulary.workscopes import Workscopes, how_to_settle

PLACEHOLDERS = {"--", "?", "unknown", "tbd", "tbc"}
MIN_GROUP_ROWS = 3  # a group with fewer rows than this is probably a typing error


class Visits(NamedTuple):
    """The times of each unit's restorations, their workscopes where known, and its repairs."""

    restorations: dict[str, tuple[float, ...]]
    workscopes: Labels
    repairs: Labels


def _by_unit(rows: pd.DataFrame) -> Labels:
    ordered = rows.sort_values("time", kind="stable")
    return {str(unit): dict(zip(own["time"].tolist(), own["label"])) for unit, own in ordered.groupby("unit")}


def visits_of(table: Table, rows: pd.DataFrame, said: Workscopes, unused: Iterable[str]) -> Visits:
    """Divide shop visits into restorations and repairs.

    `rows` has each visit's unit, time and label. That is empty if its cell is, and None if its table has no workscopes.
    A visit that is both marked in a column and listed in a log takes the log's workscope. `unused` has the workscopes
    of other rows.
    """
    if rows.empty and said == Workscopes():
        return Visits({}, {}, {})
    has_column, labels = rows["label"].notna(), one_spelling(rows["label"].fillna(""))
    rows = rows.assign(label=["" if label_key(label) in PLACEHOLDERS else label for label in labels]).drop_duplicates()
    rows = rows[(rows["label"] != "") | ~rows.duplicated(["unit", "time"], keep=False)]
    meanings = said.meanings({*rows["label"], *unused})
    meanings = {name: meanings[name] for name in sorted(set(rows["label"]))}
    if "" in meanings and meanings[""] is None and not has_column.any():
        meanings[""] = True
    if unknown := [name for name, restores in meanings.items() if restores is None]:
        raise DataError(
            f"It is not known whether a shop visit with the workscope {listing(map(repr, unknown), 50)} restores "
            f"performance, as for unit {rows['unit'][rows['label'] == unknown[0]].iloc[0]}. {how_to_settle(meanings)}"
        )
    if (kept := [name for name, restores in meanings.items() if not restores]) and said.repairs is None:
        table.notes.append(
            f"A visit with the workscope {listing(kept, 20)} is taken to restore no performance; repairs= changes that."
        )
    mended, restored = rows[rows["label"].isin(kept)], rows[~rows["label"].isin(kept)]
    # Work that is listed in several rows is one visit, whose workscope is all of it.
    restored = restored.sort_values("label").groupby(["unit", "time"])["label"].agg(" + ".join).reset_index()
    times = {unit: tuple(own) for unit, own in _by_unit(restored).items()}
    return Visits(
        times, _by_unit(restored[restored["label"] != ""]), _by_unit(mended.replace({"label": {"": "repair"}}))
    )


def groups_of(table: Table, column: str, rows: Rows) -> Labels:
    """Return each unit's group from its first row and from each change. An empty cell repeats the one before."""
    codes, texts = table.coded_labels(column)
    is_known = np.array([text != "" and label_key(text) not in PLACEHOLDERS for text in texts])[codes]
    is_rare = np.bincount(codes)[codes] < min(MIN_GROUP_ROWS, len(codes) / 10)
    table.question(is_known & is_rare, column, "is a group that hardly any other row has.")
    found, disagrees = {}, np.zeros(len(codes), bool)
    for unit, whole in rows.by_unit():
        if len(own := whole[is_known[whole]]):
            changes = np.flatnonzero(np.diff(codes[own])) + 1
            disagrees[own[changes]] = rows.time[own[changes]] == rows.time[own[changes - 1]]
            times = [rows.time[whole[0]], *rows.time[own[changes]]]
            found[unit] = changes_only(dict(zip(map(float, times), texts[codes[own[[0, *changes]]]])))
    table.refuse(disagrees, column, "differs from the group in another row of this unit and time.")
    if lacking := sorted(set(rows.names) - set(found)):
        table.warn(f"“{column}” gives no group for unit {listing(lacking)}.")
    return dict(sorted(found.items()))


def conditions_of(table: Table, rows: Rows) -> dict[str, dict[str, str]]:
    """For each column with no role that sorts the units into a few kinds, each unit's kind."""
    first, second = (np.array([own[place] for _, own in rows.by_unit()]) for place in (0, -1))
    found = {}
    for column in (column for column in table.free if table.frame[column].dtype.kind != "U"):  # long and all different
        ends = pd.factorize(table.frame[column].iloc[np.append(first, second)])[0].reshape(2, -1)
        if 1 < len(set(ends[0])) <= len(first) / 2 and (ends[0] == ends[1]).all():
            codes, texts = table.coded_text(column)
            if (codes == codes[first][rows.codes]).all():
                found[column] = dict(zip(rows.names, texts[codes[first]]))
    return found
