"""From an Excel workbook to a grid of cells, as its user sees them."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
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


class Book:
    """A workbook, loaded once for all of its sheets."""

    def __init__(self, content: bytes, name: str) -> None:
        self.content = content
        self.name = name
        with self._readable():
            self.book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
            pages = self.book.worksheets
            self.filled = [page.title for page in pages if any(any(row) for row in page.iter_rows(values_only=True))]

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except DataError:
            raise
        except Exception as error:  # a damaged archive surfaces as any of a dozen exception types
            text = f"{self.name} is not a readable Excel workbook ({error}). Save it again, or as CSV."
            raise DataError(text) from error

    def sheet(self, title: str | None) -> Sheet:
        """The sheet of this name, or the only one with content."""
        if title is None and len(self.filled) != 1:
            count = len(self.filled)
            raise DataError(f"{self.name} has {count} sheets with content ({listing(self.filled)}). Pass sheet=.")
        if title is not None and title not in self.book.sheetnames:
            raise DataError(f"{self.name} has no sheet {title!r}. {suggest(title, self.book.sheetnames)}")
        with self._readable():
            page = self.book[title or self.filled[0]]
            _require_calculated(self.content, page, self.name)
            rows = [(line, [_value(cell) for cell in cells]) for line, cells in enumerate(page.iter_rows(), 1)]
        merged = [Merged(range(r.min_row, r.max_row + 1), range(r.min_col - 1, r.max_col)) for r in page.merged_cells]
        hidden = {line for line, row in page.row_dimensions.items() if row.hidden}
        return Sheet(page.title, rows, merged, hidden, self.book.epoch)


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
