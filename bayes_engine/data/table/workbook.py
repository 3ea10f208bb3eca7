"""From an Excel workbook to a grid of cells, as its user sees them.

Calamine reads the values. It does not tell of formulas, hidden rows or number formats, so a sheet that has any of
those is also looked at as XML.
"""

from __future__ import annotations

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum

from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_CELLS, MAX_FILE_BYTES, DataError, suggest, within_limit
from bayes_engine.data.table.grid import Merged
from bayes_engine.data.table.notation import EXCEL_EPOCH

MAC_EPOCH = datetime.datetime(1904, 1, 1)
CLOCKS = dict.fromkeys(map(str, (18, 19, 20, 21, 45, 46, 47)), "h:mm")  # the built-in formats that show no day
IN_MULTIPLES = r'[^;]*0[ \\]*"\W*(?P<letter>[kKM])(?:\W|USD|EUR|GBP)*"'  # such as 0.0"k", which holds 1.5 for 1,500
MAX_AREA = MAX_CELLS // 10  # cells from A1 to the last row and column in use, all of which calamine holds in memory


class Sheet(NamedTuple):
    """One sheet's name and columns, its merged blocks, the numbers of its hidden rows, and the date of its day 0."""

    name: str
    columns: list[np.ndarray]
    merged: list[Merged]
    hidden: list[int]
    epoch: datetime.datetime


def _place(reference: str) -> tuple[int, int]:
    """The row and the column of a cell such as B3, counted from 0."""
    letters = reference.rstrip("0123456789")
    column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :]) - 1, column - 1


def _shown(value: float, form: str) -> object:
    """A serial number with its zeros, an amount with its multiple, or a number of days as hours and minutes."""
    if multiple := re.fullmatch(IN_MULTIPLES, form):
        return f"{value:.6f}{multiple['letter']}"
    if form.startswith("0"):
        return f"{value:0{len(form)}.0f}" if value.is_integer() else value
    if value > 18_000 and "[" not in form:  # a date after 1950, of which only the time of day is shown
        return None
    seconds = round(abs(value) * 86400)
    return f"{'-' * (value < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


class Book:
    """A workbook, opened once for all of its sheets."""

    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        with self._readable():
            self.archive = zipfile.ZipFile(io.BytesIO(content))
            size = sum(member.file_size for member in self.archive.infolist())
            within_limit(f"bytes in {name} when it is unpacked", size, 2 * MAX_FILE_BYTES, "Save it as CSV.")
            self.book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            self.root = self._xml("xl/workbook.xml")
            targets = {link.get("Id"): link.get("Target", "") for link in self._xml("xl/_rels/workbook.xml.rels")}
            self.paths = {
                own.name: posixpath.join("/xl", targets[next(v for k, v in tag.items() if k.endswith("}id"))])[1:]
                for own, tag in zip(self.book.sheets_metadata, self.root.iterfind("{*}sheets/{*}sheet"))
                if own.typ == SheetTypeEnum.WorkSheet
            }
            has_value = re.compile(rb"<(\w+:)?(v|is|f)[ >]").search
            self.filled = [title for title, path in self.paths.items() if has_value(self.archive.read(path))]

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except DataError:
            raise
        except Exception as error:  # a damaged archive surfaces as any of a dozen exception types
            text = f"{self.name} is not a readable Excel workbook ({error}). Save it again, or as CSV."
            raise DataError(text) from error

    def _xml(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self.archive.read(path))

    def _is_set(self, tag: str, attribute: str) -> bool:
        return any(own.get(attribute) in ("1", "true") for own in self.root.iterfind("{*}" + tag))

    def _telling_formats(self) -> dict[str, str]:
        """By the number of a style, each format that shows a number as something else than it holds."""
        if "xl/styles.xml" not in self.archive.namelist():
            return {}
        styles = self._xml("xl/styles.xml")
        codes = CLOCKS | {own.get("numFmtId"): own.get("formatCode") for own in styles.iterfind("{*}numFmts/*")}
        forms = (codes.get(own.get("numFmtId", "")) or "" for own in styles.iterfind("{*}cellXfs/*"))
        telling = re.compile(rf"00+|(\[\$[^]]*\])?\[?(hh?|mm)\]?:[^dy]*|{IN_MULTIPLES}", re.IGNORECASE).fullmatch
        return {str(place): form for place, form in enumerate(forms) if telling(form)}

    def _as_shown(self, xml: bytes) -> dict[tuple[int, int], object]:
        """The cells that their format makes something else. Formulas that were never calculated are refused.

        A program that writes a formula stores no value, or a 0 with a request to calculate when the file is opened.
        """
        forms = {style: form for style, form in self._telling_formats().items() if f's="{style}"'.encode() in xml}
        size = re.search(rb'dimension ref="(?:\w+:)?(\w+)"', xml[:2000])
        is_vast = not size or bool(np.prod(np.add(_place(size[1].decode()), 1)) > MAX_AREA)
        if not (forms or is_vast or re.search(rb"[<:]f[ >/]", xml)):
            return {}
        shown, is_pending, used = {}, self._is_set("calcPr", "fullCalcOnLoad"), [(0, 0)]
        for cell in filter(len, ElementTree.fromstring(xml).iterfind("{*}sheetData/*/*[@r]")):
            value, reference, is_number = cell.findtext("{*}v"), cell.attrib["r"], cell.get("t", "n") == "n"
            if cell.find("{*}f") is not None and ((is_number and not value) or (is_pending and value == "0")):
                raise DataError(
                    f"{self.name}, row {_place(reference)[0] + 1}: the formula in {reference} has no stored value, as "
                    "it was never calculated. Open the workbook in Excel and save it."
                )
            if value and is_number and (form := forms.get(cell.get("s", ""))) and (own := _shown(float(value), form)):
                shown[_place(reference)] = own
            used += [_place(reference)] * is_vast
        area = np.prod(np.max(used, axis=0) + 1)
        within_limit(f"cells in a sheet of {self.name}", area, MAX_AREA, "Delete any stray cell far from the table.")
        return shown

    def sheet(self, title: str | None) -> Sheet:
        """The sheet of this name, or the only one with content."""
        if title is None and len(self.filled) != 1:
            count = len(self.filled)
            raise DataError(f"{self.name} has {count} sheets with content ({listing(self.filled)}). Pass sheet=.")
        if (title := title or self.filled[0]) not in self.paths:
            raise DataError(f"{self.name} has no sheet {title!r}. {suggest(title, self.paths)}")
        with self._readable():
            shown = self._as_shown(xml := self.archive.read(self.paths[title]))
            page = self.book.get_sheet_by_name(title, load_merged_cells=True)
            cells = np.array(page.to_python(skip_empty_area=False, preserve_errors=True), object, ndmin=2)
        for place, value in shown.items():
            cells[place] = value
        if b't="e"' in xml:
            cells = np.frompyfunc(lambda cell: cell.value if isinstance(cell, CellError) else cell, 1, 1)(cells)
        merged = [Merged(slice(a[0], b[0] + 1), range(a[1], b[1] + 1)) for a, b in page.merged_cell_ranges]
        rows = re.findall(rb'row r="(\d+)"[^>]* hidden="(?:1|true)"', xml) if b"hidden" in xml else []
        epoch = MAC_EPOCH if self._is_set("workbookPr", "date1904") else EXCEL_EPOCH
        return Sheet(title, list(cells.T), merged, list(map(int, rows)), epoch)
