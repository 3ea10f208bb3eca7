"""All the tables of an export, read into frames with fixed columns and with one spelling for each name."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from bayes_engine.common.display import counted
from bayes_engine.common.errors import MAX_UNITS, within_limit
from bayes_engine.common.headers import require_same_measure, words
from bayes_engine.common.notes import Note
from bayes_engine.data import columns
from bayes_engine.data.exports import layouts, logs
from bayes_engine.data.exports.cells import Cells, engine_column_is_position, settle_thousands
from bayes_engine.data.exports.finding import Found, Named
from bayes_engine.data.exports.problems import ERROR, GRAVE, WARNING, Problems, places
from bayes_engine.data.exports.trend import Wanted, read_trend
from bayes_engine.data.exports.utilisation import read_utilisation
from bayes_engine.data.parts.ratings import rating_key
from bayes_engine.data.parts.sheet import Sheet
from bayes_engine.data.readings.labels import one_spelling
from bayes_engine.data.table import Source

READERS = {
    "installations": logs.installations,
    "visits": logs.visits,
    "washes": logs.washes,
    "utilisation": read_utilisation,
}
ORDER = ("installations", "parts", "visits", "utilisation", "margins", "washes")  # whose spelling of a name is kept


@dataclass
class Tables:
    """The `frames` by kind, in which each row has its file and row number, and the `sheets` of parts.

    The frame of parts only names each row's engine. `sources` says how each table was read.
    """

    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    sheets: list[Sheet] = field(default_factory=list)
    signal: str = ""
    sources: list[tuple[str, Source]] = field(default_factory=list)

    def last_day(self) -> float:
        """The latest time at which any table records something as having happened; NaN if none has a date."""
        dated = {"margins": ["day"], "washes": ["day"], "installations": ["start", "end"], "visits": ["start"]}
        dated |= {"utilisation": ["start"], "parts": ["as_of"]}
        days = [rows[name].to_numpy() for kind, rows in self.frames.items() for name in dated[kind]]
        return max((own[np.isfinite(own)].max() for own in days if np.isfinite(own).any()), default=np.nan)


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Names stay categorical, which keeps a long table small."""
    names = {name: None for own in frames for name in own if own[name].dtype.kind not in "fiub"}
    whole = pd.concat([own.drop(columns=list(names), errors="ignore") for own in frames], ignore_index=True)
    for name in names:
        each = [pd.Categorical(own[name] if name in own else [""] * len(own)) for own in frames]
        whole[name] = union_categoricals([own.rename_categories(own.categories.astype(object)) for own in each])
    return whole


def _read_one(found: Found, named: Named, wanted: Wanted, tables: Tables, problems: Problems) -> pd.DataFrame | None:
    kind, table = found
    faults = layouts.claim_columns(table, kind, named.get(kind, {}))
    if "engine" not in named.get(kind, {}) and "position" in layouts.LAYOUTS[kind]:
        engine_column_is_position(table)
    for fault in (faults := faults + layouts.lacking(table, kind)):
        problems.add(ERROR, "table", kind, (), f"{table.name}, taken as the {layouts.title(kind)}: {fault}")
    if faults:
        return None
    if kind != "margins":
        settle_thousands(table)
    cells = Cells(table, kind, problems)
    if kind == "parts":
        tables.sheets.append(sheet := logs.parts(cells))
        return pd.DataFrame({name: sheet.rows[name] for name in ("engine", "as_of", "row")}).assign(file=table.name)
    if kind == "margins":
        rows, signal = read_trend(cells, wanted)
        require_same_measure(tables.signal or signal, signal)
        tables.signal = tables.signal or signal
    else:
        rows = READERS[kind](cells)
    columns.note_unused(table, "Columns not used")
    return rows


def serial_key(name: str) -> str:
    """Serial numbers are the same if they differ only in case, punctuation, a leading ESN or leading zeros."""
    text = re.sub(r"^(esn|sn)(?=\d)", "", "".join(words(re.sub(r"(?<=\d)\.0$", "", name))))
    return (text[0] + text[1:].replace("o", "0") if text[:1].isdigit() else text).lstrip("0") or name


def _unify(tables: Tables, column: str, key: Callable[[str], str], problems: Problems) -> dict[str, str]:
    """Give each name its commonest spelling in the most trusted table, and return the spelling for each."""
    frames = {kind: tables.frames[kind] for kind in ORDER if column in tables.frames.get(kind, ())}
    chosen: dict[str, str] = {}
    spelt: dict[str, str] = {}
    for kind, rows in frames.items():
        counts = Counter({name: count for name, count in rows[column].value_counts(sort=False).items() if count})
        spelt |= {name: chosen.setdefault(key(name), name) for name, _ in counts.most_common()}
        for name in (name for name in counts if spelt[name] != name and column != "rating"):
            text = f"The {'serial number' if column == 'engine' else column} “{name}” is taken to be “{spelt[name]}”."
            engine = spelt[name] if column == "engine" else ""
            problems.add(WARNING, "spelling", kind, places(rows[rows[column] == name]), text, engine)
    names = pd.Index(sorted({"", *spelt.values()}), dtype=object)
    for rows in frames.values():
        own = names.get_indexer([spelt.get(name, "") for name in rows[column].cat.categories])
        rows[column] = pd.Categorical.from_codes(own[rows[column].cat.codes], names)
    return spelt


def _without_copies(kind: str, rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """Leave out rows that repeat another in full. Two flights on one day may well be alike."""
    is_copy = rows.duplicated([name for name in rows if name not in ("file", "row")])
    if kind == "utilisation":
        is_copy &= rows["is_monthly"] | (rows["cycles"] > 2)
    if is_copy.any():
        text = f"Left out, as a copy of an earlier row: {counted(int(is_copy.sum()), 'row')}."
        problems.add(WARNING, "copies", kind, places(rows[is_copy]), text)
    return rows[~is_copy]


def _pass_on_warnings(kind: str, name: str, doubts: Iterable[tuple[str | None, str]], problems: Problems) -> None:
    for text in (text for _, text in doubts if "are read as dates" not in text):  # these roles can only be dates
        problems.add(GRAVE if Note.of(text).is_grave else WARNING, "table", kind, (), f"{name}: {text}")


def read_tables(found: Sequence[Found], named: Named, wanted: Wanted, problems: Problems) -> Tables:
    """Read every table. A kind of table that has an error is left out, so that the others can still be checked."""
    tables = Tables()
    each: dict[str, list[pd.DataFrame]] = {}
    for one in found:
        with problems.collecting(one.kind):
            if (rows := _read_one(one, named, wanted, tables, problems)) is not None and len(rows):
                each.setdefault(one.kind, []).append(rows)
        _pass_on_warnings(one.kind, one.table.name, one.table.doubts, problems)
        tables.sources.append((one.kind, one.table.source()))
        one.table.doubts.clear()
        if one.kind == "margins":
            one.table.frame = one.table.frame.iloc[:0].copy()  # frees the cells of a long table
    tables.frames = {kind: _joined(own) for kind, own in each.items() if not problems.errors_in(kind)}
    serials = _unify(tables, "engine", serial_key, problems)
    within_limit("engines", len(set(serials.values())), MAX_UNITS, "Export one type of engine at a time.")
    _unify(tables, "aircraft", lambda name: "".join(words(name)), problems)
    _unify(tables, "rating", rating_key, problems)
    sheets = tables.sheets if "parts" in tables.frames else []
    tables.sheets = [
        replace(own, rows={**own.rows, "engine": np.array([serials[name] for name in own.rows["engine"]], object)})
        for own in sheets
    ]
    for kind in tables.frames.keys() - {"margins", "parts"}:
        tables.frames[kind] = _without_copies(kind, tables.frames[kind], problems)
    if (visits := tables.frames.get("visits")) is not None:
        tables.frames["visits"] = visits.assign(workscope=one_spelling(visits["workscope"].astype(object)))
    return tables
