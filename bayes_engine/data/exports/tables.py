"""All the tables of an export, read into frames with fixed columns and with one spelling for each name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from bayes_engine.common.display import counted
from bayes_engine.common.errors import MAX_UNITS, within_limit
from bayes_engine.common.headers import require_same_measure, shared_currency, words
from bayes_engine.data import defaults
from bayes_engine.data.ages import settle_thousands
from bayes_engine.data.exports import by_month, engine_types, layouts, logs, unused
from bayes_engine.data.exports.cells import Cells, engine_column_is_position
from bayes_engine.data.exports.finding import Found, Named
from bayes_engine.data.exports.problems import ERROR, WARNING, Problems, date_text, places
from bayes_engine.data.exports.trend import Wanted, read_trend
from bayes_engine.data.exports.utilisation import read_utilisation
from bayes_engine.data.parts.ratings import rating_key
from bayes_engine.data.parts.sheet import Sheet
from bayes_engine.data.table import Source, one_spelling
from bayes_engine.data.table.labels import serial_key

READERS = {
    "installations": logs.installations,
    "visits": logs.visits,
    "washes": logs.washes,
    "utilisation": read_utilisation,
}
FEW_DAYS = 3  # with records, which after a long pause may all be mistyped
LONG_PAUSE = 100  # days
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
    currency: str | None = None  # of the shop visits
    types: list[tuple[str, str]] = field(default_factory=list)  # serial numbers, each with a name of its type

    def day_after(self, problems: Problems) -> float:
        """The day after the latest on which any table records something as having happened; NaN if none has a date.

        A few rows that come long after all the others may have a wrong year.
        """
        dated = {"margins": ["day"], "washes": ["day"], "installations": ["start", "end"], "visits": ["start"]}
        dated |= {"utilisation": ["start"], "parts": ["as_of"]}
        each = [
            (kind, rows, np.floor(rows[name].to_numpy())) for kind, rows in self.frames.items() for name in dated[kind]
        ]
        days = np.unique(np.concatenate([pd.unique(own) for _, _, own in each]))
        if not len(days := days[np.isfinite(days)]):
            return np.nan
        gaps = np.diff(days, prepend=days[0])
        step = max(len(days) - FEW_DAYS, 0) + int(gaps[-FEW_DAYS:].argmax())
        if step > 10 * FEW_DAYS and gaps[step] > max(LONG_PAUSE, 3 * gaps[step // 2 : step].max()):
            late = [(kind, rows[(own >= days[step]) & np.isfinite(own)]) for kind, rows, own in each]
            kind, rows = next(pair for pair in late if len(pair[1]))
            text = (
                f"This is dated {date_text(days[step])}, {gaps[step]:,.0f} days after the other records end, and it "
                "would set the date of today. Check its year, or pass today=."
            )
            problems.add(ERROR, "dates", kind, places(rows), text)
        return float(days[-1] + 1)


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Names stay categorical, which keeps a long table small."""
    names = {name: None for own in frames for name in own if own[name].dtype.kind not in "fiub"}
    whole = pd.concat([own.drop(columns=list(names), errors="ignore") for own in frames], ignore_index=True)
    for name in names:
        each = [pd.Categorical(own[name] if name in own else [""] * len(own)) for own in frames]
        whole[name] = union_categoricals([own.rename_categories(own.categories.astype(object)) for own in each])
    return whole


def _with_roles(found: Found, named: Named, problems: Problems) -> Found | None:
    """None if a column is missing, or cannot be told."""
    (kind, table), own = found, named.get(found.kind, {})
    with problems.collecting(kind):
        table.ignore(own.get("ignored", ()))
        if kind == "utilisation" and by_month.months_of(table):
            return Found(kind, by_month.by_row(table, {role: str(own[role]) for role in own.keys() - {"ignored"}}))
        faults = layouts.claim_columns(table, kind, own)
        if kind in ("visits", "washes"):
            defaults.leave_out_cancelled(table)
        if "engine" not in own and "position" in layouts.LAYOUTS[kind]:
            engine_column_is_position(table)
        for fault in (faults := faults + layouts.lacking(table, kind) or list(unused.possible_roles(table, kind))):
            problems.add(ERROR, "table", kind, (), f"{table.name}, taken as the {layouts.title(kind)}: {fault}")
        return None if faults else found
    return None


def _read_one(found: Found, wanted: Wanted, tables: Tables, problems: Problems) -> pd.DataFrame:
    kind, table = found
    if kind != "margins":
        settle_thousands(table)
    tables.types += engine_types.named_in(table)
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
    table.note_unused()
    return rows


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


def read_tables(found: Sequence[Found], named: Named, wanted: Wanted, problems: Problems) -> Tables:
    """Read every table. A kind of table that has an error is left out, so that the others can still be checked."""
    tables = Tables()
    each: dict[str, list[pd.DataFrame]] = {}
    found = list(filter(None, (_with_roles(one, named, problems) for one in found)))
    unused.require_seats(found, problems)
    unused.leave_out_apus(found)
    for one in (one for one in found if len(one.table.frame)):
        with problems.collecting(one.kind):
            if len(rows := _read_one(one, wanted, tables, problems)):
                each.setdefault(one.kind, []).append(rows)
        for _, text in one.table.warnings:
            problems.add(WARNING, "table", one.kind, (), f"{one.table.name}: {text}")
        tables.sources.append((one.kind, one.table.source()))
        one.table.warnings.clear()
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
        tables.frames["visits"] = visits.assign(workscope=one_spelling(visits["workscope"]))
        with problems.collecting("visits"):
            tables.currency = shared_currency(
                {file: set(own) for file, own in visits.groupby("file", observed=True)["currency"]}
            )
    return tables
