"""A study's results as a workbook for people to read."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import ZIP_DEFLATED, ZipFile

import pandas as pd

from bayes_engine.checks.review import Review
from bayes_engine.common.display import Reportable
from bayes_engine.common.errors import within_limit
from bayes_engine.common.files import atomic
from bayes_engine.decisions.lifecycle import LifecyclePlan
from bayes_engine.report.document import all_warnings
from bayes_engine.study import plan_sheets
from bayes_engine.study.export import further_tables, rows_of

if TYPE_CHECKING:
    from openpyxl.cell.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384  # Excel's
WIDTHS = (11, 48)  # of a column, in characters
SIZED_BY = 200  # rows
LINE, MOST_LINES = 15, 20  # the height of a line in points, and the most lines in a row


def require_room(frame: pd.DataFrame, warnings: int = 0) -> None:
    """Refuse a table that a sheet cannot hold with its header, its index and its warnings."""
    remedy = "Ask for fewer, or make this result in Python and write its to_frame() to a CSV file."
    within_limit("rows in a sheet of the workbook", len(frame) + 1 + warnings, MAX_SHEET_ROWS, remedy)
    within_limit("columns in a sheet of the workbook", frame.shape[1] + frame.index.nlevels, MAX_SHEET_COLUMNS, remedy)


def _number_format(value: object) -> str:
    """About four digits. The cell keeps all of them."""
    if not isinstance(value, float) or not 1e-4 <= abs(value) < 1e15 or (value.is_integer() and value < 10_000):
        return "General"
    decimals = max(3 - math.floor(math.log10(abs(value))), 0)
    return "#,##0" + f".{'0' * decimals}" * bool(decimals)


def _put(sheet: Worksheet, row: int, column: int, value: object, number_format: str | None = None) -> Cell:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    value = ", ".join(map(str, value)) if isinstance(value, list) else value
    cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub("", value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type, cell.number_format = "s", "@"
    else:
        cell.number_format = "yyyy-mm-dd" if isinstance(value, date) else number_format or _number_format(value)
    return cell


def _lay_out(sheet: Worksheet, cells: Sequence[Cell]) -> None:
    """Size and align a column, whose first cell is its header. A row grows for text that has to wrap."""
    from openpyxl.styles import Alignment, Font

    header, values = cells[0], [cell.value for cell in cells[1 : SIZED_BY + 1]]
    texts = [len(one) for one in values if isinstance(one, str)]
    digits = [len(f"{one:,.0f}") for one in values if isinstance(one, float)]
    width = min(max(*texts, *digits, *(len(word) + 1 for word in header.value.split()), WIDTHS[0]), WIDTHS[1])
    sheet.column_dimensions[header.column_letter].width = width + 4
    header.font = Font(name="Calibri", bold=True)
    alignment = Alignment("left" if texts else "right", "top", wrap_text=True, indent=int(bool(texts)))
    for cell in cells:
        cell.alignment = alignment
        if isinstance(cell.value, str) and len(cell.value) > width:
            row = sheet.row_dimensions[cell.row]
            row.height = max(row.height or 0, LINE * min(len(textwrap.wrap(cell.value, width)), MOST_LINES))


def _fill(
    sheet: Worksheet, frame: pd.DataFrame, warnings: Sequence[str] = (), formats: Mapping[str, str] | None = None
) -> None:
    require_room(frame, len(warnings))
    rows, top = rows_of(frame), len(warnings) + 1
    for row, text in enumerate(warnings, 1):
        _put(sheet, row, 1, f"Warning: {text}")
    for column, name in enumerate(rows[0] if rows else (), 1):
        values, number_format = [name, *(own[name] for own in rows)], (formats or {}).get(name)
        _lay_out(sheet, [_put(sheet, row, column, value, number_format) for row, value in enumerate(values, top)])
    sheet.freeze_panes = None if warnings else "B2"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def write_workbook(
    path: Path, reviews: Mapping[str, Review], results: Mapping[str, Reportable], engines: pd.DataFrame | None = None
) -> None:
    """A sheet for each decision and fit; and last, though it opens there, one for the engines.

    Text is stored as text, so that =1+1 and 00123 stay as they are.
    """
    import openpyxl
    from openpyxl.writer.excel import ExcelWriter

    book = openpyxl.Workbook()
    book.remove(book.active)
    for j, (name, thing) in enumerate([*results.items(), *((name, review.fit) for name, review in reviews.items())]):
        name = "".join(c if c.isalnum() else " " for c in name)[:27]
        warnings = all_warnings(thing, reviews.values())
        if isinstance(thing, LifecyclePlan):
            for title, (frame, formats) in plan_sheets.sheets_of(thing).items():
                _fill(book.create_sheet(f"{j + 1} {title or name}"), frame, warnings * (not title), formats)
            continue
        _fill(book.create_sheet(f"{j + 1} {name}"), thing.to_frame(), warnings)
        for title, frame in further_tables(thing).items():
            _fill(book.create_sheet(f"{j + 1} {title}"), frame)
    if engines is not None and len(engines):
        book.active = book.create_sheet("Engines")
        frame, formats = plan_sheets.plain(engines, plan_sheets.ENGINES) if "cost" in engines else (engines, {})
        _fill(book.active, frame, formats=formats)
    with atomic(path) as scratch, ZipFile(scratch, "w", ZIP_DEFLATED) as archive:  # book.save leaves it open on failure
        ExcelWriter(book, archive).save()
