"""From an Excel workbook to a grid of cells, as its user sees them."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from typing import NamedTuple

import openpyxl
from openpyxl.cell import Cell
from openpyxl.utils.datetime import to_excel
from openpyxl.worksheet.worksheet import Worksheet

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.data.table.cells import Rows


class Merged(NamedTuple):
    """A block of cells that shows one value. Rows count from 1, and places in a row from 0."""

    rows: range
    places: range


class Sheet(NamedTuple):
    """One sheet's name and rows, its merged blocks, the numbers of its hidden rows, and the date of its day 0."""

    name: str
    rows: Rows
    merged: list[Merged]
    hidden: set[int]
    epoch: datetime.datetime


def read_sheet(content: bytes, name: str, sheet: str | None) -> Sheet:
    """The sheet of this name, or the only one with content."""
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        page = _chosen(book, name, sheet)
        _require_calculated(content, page, name)
        rows = [(line, [_value(cell) for cell in cells]) for line, cells in enumerate(page.iter_rows(), 1)]
    except DataError:
        raise
    except Exception as error:  # a damaged archive surfaces as any of a dozen exception types
        raise DataError(f"{name} is not a readable Excel workbook ({error}). Save it again, or as CSV.") from error
    merged = [Merged(range(r.min_row, r.max_row + 1), range(r.min_col - 1, r.max_col)) for r in page.merged_cells]
    hidden = {line for line, row in page.row_dimensions.items() if row.hidden}
    return Sheet(page.title, rows, merged, hidden, book.epoch)


def _chosen(book: openpyxl.Workbook, name: str, sheet: str | None) -> Worksheet:
    filled = [page.title for page in book.worksheets if any(any(row) for row in page.iter_rows(values_only=True))]
    if sheet is None and len(filled) != 1:
        raise DataError(f"{name} has {len(filled)} sheets with content ({listing(filled)}). Pass sheet=.")
    if sheet is not None and sheet not in book.sheetnames:
        raise DataError(f"{name} has no sheet {sheet!r}. {suggest(sheet, book.sheetnames)}")
    return book[sheet or filled[0]]


def _require_calculated(content: bytes, page: Worksheet, name: str) -> None:
    """A program that writes a formula stores no value, or a 0 with a request to calculate when the file is opened."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        pending = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[page.title]
    written.reset_dimensions()  # some writers record a wrong size, which would cut the table short
    stored = [page.cell(c.row, c.column) for row in written.iter_rows() for c in row if c.data_type == "f"]
    zeros = (0, datetime.time(0), datetime.timedelta(0))
    for cell in stored:
        if (cell.value is None and cell.data_type == "n") or (pending and cell.value in zeros):
            raise DataError(
                f"{name}, row {cell.row}: the formula in {cell.coordinate} has no stored value, as it was never "
                "calculated. Open the workbook in Excel and save it."
            )


def _value(cell: Cell) -> object:
    value = cell.value
    form = cell.number_format or ""
    if isinstance(value, int) and re.fullmatch("00+", form):
        return str(value).zfill(len(form))  # a serial number shown with its zeros
    clock_only = isinstance(value, datetime.datetime) and value.year < 1950 and not re.search("[dy]", form.lower())
    if clock_only or isinstance(value, datetime.timedelta | datetime.time):
        seconds = round(to_excel(value, cell.parent.parent.epoch) * 86400)
        sign = "-" if seconds < 0 else ""
        return f"{sign}{abs(seconds) // 3600}:{abs(seconds) // 60 % 60:02}:{abs(seconds) % 60:02}"
    return "" if value is None else value.strip() if isinstance(value, str) else value
