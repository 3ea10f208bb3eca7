"""A study's results as a workbook for people to read."""

from __future__ import annotations

import math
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
    from openpyxl.worksheet.worksheet import Worksheet

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384  # Excel's
WIDTHS = (11, 48)  # of a column, in characters
SIZED_BY = 200  # rows


def require_room(frame: pd.DataFrame, warnings: int = 0) -> None:
    """Refuse a table that a sheet cannot hold with its header, its index and its warnings."""
    remedy = "Ask for fewer, or make this result in Python and write its to_frame() to a CSV file."
    within_limit("rows in a sheet of the workbook", len(frame) + 1 + warnings, MAX_SHEET_ROWS, remedy)
    within_limit("columns in a sheet of the workbook", frame.shape[1] + frame.index.nlevels, MAX_SHEET_COLUMNS, remedy)


def _number_format(values: Sequence[object]) -> str:
    """About four digits of the column's largest number. The cells keep all of theirs."""
    numbers = [abs(one) for one in values if isinstance(one, int | float) and not isinstance(one, bool) and one]
    if all(isinstance(one, int) and one < 10_000 for one in numbers) or min(numbers) < 1e-3 * max(numbers) < 0.1:
        return "General"
    decimals = max(3 - math.floor(math.log10(max(numbers))), 0)
    return "General" if decimals > 6 else "#,##0" + f".{'0' * decimals}" * bool(decimals)


def _fill(sheet: Worksheet, frame: pd.DataFrame, warnings: Sequence[str] = (), formats: Mapping[str, str] = {}) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font

    def put(row: int, column: int, value: object, number_format: str = "General") -> object:
        value = ", ".join(map(str, value)) if isinstance(value, list) else value
        cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub("", value) if isinstance(value, str) else value)
        cell.number_format = (
            "yyyy-mm-dd" if isinstance(value, date) else "@" if isinstance(value, str) else number_format
        )
        cell.data_type = "s" if isinstance(value, str) else cell.data_type
        return value

    require_room(frame, len(warnings))
    rows, top = rows_of(frame), len(warnings) + 1
    for row, text in enumerate(warnings, 1):
        put(row, 1, f"Warning: {text}")
    for column, name in enumerate(rows[0] if rows else (), 1):
        number_format = formats.get(name) or _number_format([own[name] for own in rows])
        put(top, column, name)
        values = [put(row, column, own[name], number_format) for row, own in enumerate(rows, top + 1)][:SIZED_BY]
        texts = [len(one) for one in values if isinstance(one, str)]
        digits = [len(f"{one:,.0f}") for one in values if isinstance(one, float)]
        header = sheet.cell(top, column)
        header.font, header.alignment = Font(bold=True), Alignment("left" if texts else "right", "top", wrap_text=True)
        width = max(*texts, *digits, *map(len, name.split()), WIDTHS[0]) + 2
        sheet.column_dimensions[header.column_letter].width = min(width, WIDTHS[1])
        for row in range(top + 1, top + 1 + len(rows)) if width > WIDTHS[1] else ():
            sheet.cell(row, column).alignment = Alignment(wrap_text=True)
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
        is_priced = "cost" in engines
        frame, formats = plan_sheets.plain(engines, plan_sheets.ENGINES) if is_priced else (engines, {})
        _fill(book.active, frame, formats=formats)
    with atomic(path) as scratch, ZipFile(scratch, "w", ZIP_DEFLATED) as archive:  # book.save leaves it open on failure
        ExcelWriter(book, archive).save()
