"""From a grid of cells to named columns: the title, the header, the row of units and merged cells."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_engine.common.display import counted
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import money_of, time_unit_of
from bayes_engine.data.table import notation, parsing
from bayes_engine.data.table.labels import as_text

Column: TypeAlias = pa.ChunkedArray | np.ndarray  # of text, or of a workbook's cells
Rows: TypeAlias = list[tuple[int, list[object]]]  # each row with its number in the file
HEAD = 200  # rows with content, among which the header is looked for
MEASURES = re.compile(
    r"\(\D*\)|\[\D*\]|°\s?[CFKR]|deg(rees)?[ .]?[CFKR]?|%|[mcµuk]?m|in(ch(es)?)?|mils?|ips|rpm|psi[ag]?|[kM]?Pa|m?bar"
    r"|dB|m?Ah?|m?V|k?Hz|k?W|kN|kg|lbs?|pph|[a-z]{1,3}/[a-z]{1,3}|K|pcs|(yy|dd|mm)[-/.ymd]{4,}",
    re.IGNORECASE,
)


class Merged(NamedTuple):
    """A block of cells that shows one value. Its rows and columns count from 0."""

    rows: slice
    places: range


class Grid(NamedTuple):
    """Cells by column, indexed by row number; what was assumed; whether there was no header; and any title."""

    frame: pd.DataFrame
    notes: list[str]
    headerless: bool
    title: str


def _head(columns: Sequence[Column]) -> Rows:
    """The first rows that have any content."""
    rows: Rows = []
    for start in range(0, len(columns[0]) if columns else 0, HEAD):
        block = (own[start : start + HEAD] for own in columns)
        cells = zip(*(own.tolist() if isinstance(own, np.ndarray) else own.to_pylist() for own in block))
        trimmed = ([cell.strip() if isinstance(cell, str) else cell for cell in row] for row in cells)
        rows += [(line, row) for line, row in enumerate(trimmed, start + 1) if row.count("") < len(row)]
        if len(rows) >= HEAD // 2:
            break
    return rows


def arrange(columns: Sequence[Column], name: str, merged: Sequence[Merged] = ()) -> Grid:
    """Find the table among a file's cells."""
    if not (head := _head(columns)):
        raise DataError(f"{name} is empty.")
    notes, header, above = [], [], 0
    if (start := _header_place(head)) is not None:
        above, cells = head[start]
        header = [" ".join(as_text(cell).split()) for cell in cells]
        notes += [f"The header is row {above}; what stands above it is taken as a title."] * bool(start)
        if (body := head[start + 1 :]) and _holds_units(body[0][1], [row for _, row in body[1:21]]):
            above, header = body[0][0], _with_units(header, body[0][1])
            notes.append("The row under the header is taken as its units.")
    if blocks := _fill(columns, [block for block in merged if block.rows.start >= above], header):
        notes.append(f"In {counted(blocks, 'block')} of merged cells, each cell is given the block's value.")
    index = pd.RangeIndex(above + 1, len(columns[0]) + 1)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        each = (pool.map if len(index) > parsing.SAMPLE else map)(_compact, (own[above:] for own in columns))
        frame = pd.DataFrame(dict(enumerate(each)), index, copy=False)
    labels = _labels(frame, header, name, notes)
    is_empty = np.ones(len(frame), bool)
    for place in (place for place in labels if is_empty.any()):
        is_empty &= _is_empty(frame[place])
    frame = frame[~is_empty] if is_empty.any() else frame
    title = " ".join(as_text(cell) for _, row in head[: start or 0] for cell in row if cell != "")
    return Grid(frame[list(labels)].set_axis(list(labels.values()), axis=1), notes, start is None, title)


def _compact(cells: Column) -> pd.api.extensions.ExtensionArray | np.ndarray:
    """A workbook's column of numbers or of dates becomes one in pandas, and any other is held as its distinct cells."""
    if not isinstance(cells, np.ndarray):
        return parsing.compact(cells)
    given = np.where(cells == "", None, cells)
    kind = pd.api.types.infer_dtype(given)
    if kind in ("floating", "date", "datetime"):
        return given.astype(float) if kind == "floating" else _as_stamps(given).to_numpy(False)
    return parsing.categorical(*parsing.distinct(pd.Series(cells, dtype=object)))


def _as_stamps(dates: np.ndarray) -> pa.Array:
    return pa.array([date and notation.to_date(date, False) for date in dates], pa.timestamp("s"))


def _is_empty(cells: pd.Series) -> np.ndarray:
    return (cells.isna() if cells.dtype.kind in "fM" else cells == "").to_numpy(bool)


def _labels(frame: pd.DataFrame, header: list[str], name: str, notes: list[str]) -> dict[int, str]:
    labels = {}
    for place in frame.columns:
        if header and header[place]:
            labels[place] = header[place]
        elif not len(used := frame.index[~_is_empty(frame[place])]):
            continue
        elif not header:
            labels[place] = f"column {place + 1}"
        elif labels:
            raise DataError(
                f"{name}, row {used[0]}: cell {place + 1} has no header. Name that column, or quote a cell "
                "that holds the delimiter."
            )
        else:
            notes.append(f"Column {place + 1} has no header and is not used.")
    return labels


def _fill(columns: Sequence[Column], merged: Sequence[Merged], header: list[str]) -> int:
    """Give each cell of a merged block of records the value that the block shows. Returns how many there were."""
    inside = [block for block in merged if block.places[0] < len(columns) and block.rows.start < len(columns[0])]
    blocks = [block for block in inside if columns[block.places[0]][block.rows.start] != ""]
    for block in blocks:
        for place in block.places:
            if place == block.places[0] or (place < len(header) and header[place]):
                columns[place][block.rows] = columns[block.places[0]][block.rows.start]
    return len(blocks)


def _is_value(cell: object) -> bool:
    return notation.is_number(cell) or notation.is_date(cell) or notation.to_hours(cell) is not None


def _is_blank(cell: object) -> bool:
    return as_text(cell).lower() in notation.MISSING


def _is_unit(cell: object) -> bool:
    if not isinstance(cell, str) or len(cell) >= 25:
        return False
    return bool(time_unit_of(cell) or MEASURES.fullmatch(cell) or (money_of(cell)[1] and not re.search("[1-9]", cell)))


def _holds_units(row: list[object], below: list[list[object]]) -> bool:
    """A row with no value in it and a known unit, whose other words stand only above columns of values."""
    if any(map(_is_value, row)):
        return False
    above_values = {place for other in below for place, cell in enumerate(other) if _is_value(cell)}
    written = {place: cell for place, cell in enumerate(row) if not _is_blank(cell)}
    known = {place for place, cell in written.items() if _is_unit(cell)}
    others_fit = all(place in above_values or "/" in str(written[place]) for place in written.keys() - known)
    return others_fit and bool(known & above_values or not written if below else known)


def _with_units(header: list[str], units: list[object]) -> list[str]:
    texts = ("" if _is_blank(cell) else str(cell).strip("()[]") for cell in units)
    return [f"{head} ({unit})" if head and unit else head for head, unit in zip(header, texts)]


def _month_of(date: datetime.date) -> int:
    return 12 * date.year + date.month


def _names_periods(row: list[object]) -> bool:
    """Whether a row has words and then a run of periods, as the header of a warranty chart has."""
    values = [as_text(cell) for cell in row if _is_value(cell)]
    if _is_value(row[0]) or len(values) < 2:
        return False
    if all(value.isdigit() for value in values):
        first = int(values[0])
        is_start = 1900 < first < 2100 or (first <= 1 and len(values) > 2)
        is_monthly = all(map(notation.to_month, values))
        return is_monthly or (is_start and values == [str(first + step) for step in range(len(values))])
    for dayfirst in (True, False):
        dates = [notation.to_date(value, dayfirst) or notation.to_month(value) for value in values]
        months, days = (
            set(np.diff([own(date) for date in dates if date])) for own in (_month_of, datetime.date.toordinal)
        )
        if all(dates) and (months in ({1}, {3}, {12}) or days == {7}):
            return True
    return False


def _header_place(rows: Rows) -> int | None:
    """The last of the widest rows of words that stand above the first row of data; None if there is none."""
    filled = [[cell for cell in row if cell != ""] for _, row in rows]
    wide = np.median([len(row) for row in filled[len(filled) // 2 :]])
    best, has_periods = None, False
    for place, row in enumerate(filled):
        values, longest = sum(map(_is_value, row)), 0 if best is None else len(filled[best])
        if not values:
            # A second row of words as wide as the header is data, or a row of units, unless a title came first.
            alone = best is not None and len(row) == longest == wide == 1
            if len(row) > longest - has_periods or (alone and not _is_unit_under(filled[best or 0][0], row[0])):
                best, has_periods = place, False
        elif len(row) > longest + 1 and len(row) >= wide and _names_periods(row):
            best, has_periods = place, True
        elif longest >= wide or (len(row) >= wide and values * 2 > len(row)):
            return best
    return best


def _is_unit_under(above: object, cell: object) -> bool:
    return len(str(above).split()) == 1 and str(cell)[:1] in "([" and _is_unit(cell)
