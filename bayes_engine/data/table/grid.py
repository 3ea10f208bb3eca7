"""From a grid of cells to named columns: the title, the header, the row of units and merged cells."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare, time_unit_of
from bayes_engine.data.table import notation
from bayes_engine.data.table.bulk import Tail
from bayes_engine.data.table.cells import Rows
from bayes_engine.data.table.notation import as_text

if TYPE_CHECKING:
    from bayes_engine.data.table.workbook import Merged

TOTALS = {"total", "totals", "grandtotal", "sum", "average", "mean"}
MEASURES = re.compile(
    r"\(\D*\)|\[\D*\]|°\s?[CFKR]|deg(rees)?[ .]?[CFKR]?|%|[mcµuk]?m|in(ch(es)?)?|mils?|ips|rpm|psi[ag]?|[kM]?Pa|m?bar"
    r"|dB|m?Ah?|m?V|k?Hz|k?W|kN|kg|lbs?|pph|[a-z]{1,3}/[a-z]{1,3}|K|pcs|USD|EUR|[$€£]|(yy|dd|mm)[-/.ymd]{4,}",
    re.IGNORECASE,
)


class Grid(NamedTuple):
    """Cells by column, indexed by row number; what was assumed; and whether there was no header."""

    frame: pd.DataFrame
    notes: list[str]
    headerless: bool


def arrange(rows: Rows, name: str, merged: Sequence[Merged] = (), tail: Tail | None = None) -> Grid:
    """Find the table among a file's rows, which in a long file go on in the `tail`."""
    filled = [(line, row) for line, row in rows if row.count("") < len(row)]
    if not filled:
        raise DataError(f"{name} is empty.")
    start = _header_place(filled)
    notes = []
    header = [] if start is None else [" ".join(as_text(cell).split()) for cell in filled[start][1]]
    if start:
        notes.append(f"The header is row {filled[start][0]}; what stands above it is taken as a title.")
    body = filled if start is None else filled[start + 1 :]
    if header and body and _holds_units(body[0][1], [row for _, row in body[1:21]]):
        header = _with_units(header, body.pop(0)[1])
        notes.append("The row under the header is taken as its units.")
    for line, last in [tail.last_row()] if tail else body[-1:]:
        if bare(next(cell for cell in last if cell != "")) in TOTALS:
            raise DataError(f"{name}, row {line}: this looks like a row of totals, and not a record. Remove it.")
    if blocks := _fill(dict(body), merged, header):
        notes.append(f"In {counted(blocks, 'block')} of merged cells, each cell is given the block's value.")
    width = max([len(header), *(len(row) for _, row in body)])
    padded = [row + [""] * (width - len(row)) for _, row in body]
    frame = pd.DataFrame(padded, [line for line, _ in body], range(width), dtype=object)
    frame = tail.under(frame) if tail else frame
    labels = _labels(frame, header, name, notes)
    return Grid(frame[list(labels)].set_axis(list(labels.values()), axis=1), notes, start is None)


def _labels(frame: pd.DataFrame, header: list[str], name: str, notes: list[str]) -> dict[int, str]:
    labels = {}
    for place in frame.columns:
        used = frame.index[frame[place] != ""]
        if place < len(header) and header[place]:
            labels[place] = header[place]
        elif len(used) and not header:
            labels[place] = f"column {place + 1}"
        elif len(used) and labels:
            raise DataError(
                f"{name}, row {used[0]}: cell {place + 1} has no header. Name that column, or quote a cell "
                "that holds the delimiter."
            )
        elif len(used):
            notes.append(f"Column {place + 1} has no header and is not used.")
    return labels


def _fill(body: dict[int, list[object]], merged: Sequence[Merged], header: list[str]) -> int:
    """Give each cell of a merged block of records the value that the block shows. Returns how many there were."""
    blocks = [block for block in merged if block.rows[0] in body and body[block.rows[0]][block.places[0]] != ""]
    for block in blocks:
        value = body[block.rows[0]][block.places[0]]
        for line in body.keys() & block.rows:
            for place in block.places:
                if place == block.places[0] or (place < len(header) and header[place]):
                    body[line][place] = value
    return len(blocks)


def _is_value(cell: object) -> bool:
    is_date = any(notation.to_date(cell, dayfirst) is not None for dayfirst in (True, False))
    return notation.is_number(cell) or is_date or notation.to_hours(cell) is not None


def _is_blank(cell: object) -> bool:
    return as_text(cell).lower() in notation.MISSING


def _is_unit(cell: object) -> bool:
    return isinstance(cell, str) and len(cell) < 25 and bool(time_unit_of(cell) or MEASURES.fullmatch(cell))


def _holds_units(row: list[object], below: list[list[object]]) -> bool:
    """A row with no value in it and a known unit, whose other words stand only above columns of values."""
    if any(map(_is_value, row)):
        return False
    above_values = {place for other in below for place, cell in enumerate(other) if _is_value(cell)}
    written = {place: cell for place, cell in enumerate(row) if not _is_blank(cell)}
    known = {place for place, cell in written.items() if _is_unit(cell)}
    others_fit = all(place in above_values or "/" in str(written[place]) for place in written.keys() - known)
    return others_fit and bool(known & above_values if below else known)


def _with_units(header: list[str], units: list[object]) -> list[str]:
    texts = ["" if _is_blank(cell) else str(cell).strip("()[]") for cell in units] + [""] * len(header)
    return [f"{head} ({unit})" if head and unit else head for head, unit in zip(header, texts)]


def _header_place(rows: Rows) -> int | None:
    """The last of the widest rows of words that stand above the first row of data; None if there is none."""
    filled = [[cell for cell in row if cell != ""] for _, row in rows[:200]]
    wide = np.median([len(row) for row in filled[len(filled) // 2 :]])
    best = None
    for place, row in enumerate(filled):
        values = sum(map(_is_value, row))
        if not values:
            # A second row of words as wide as the header is data, or a row of units, unless a title came first.
            alone = best is not None and len(row) == len(filled[best]) == wide == 1
            if best is None or len(row) > len(filled[best]) or (alone and not _is_unit_under(filled[best][0], row[0])):
                best = place
        elif best is not None and len(filled[best]) >= wide or len(row) >= wide and values * 2 > len(row):
            return best
    return best


def _is_unit_under(above: object, cell: object) -> bool:
    return len(str(above).split()) == 1 and str(cell)[:1] in "([" and _is_unit(cell)
