"""A study's results for other programs: JSON, and a workbook of its tables."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd

from bayes_engine.checks.policy import PolicyBacktest
from bayes_engine.checks.review import Review
from bayes_engine.common.display import Reportable
from bayes_engine.common.errors import within_limit
from bayes_engine.common.files import atomic
from bayes_engine.decisions.lifecycle import LifecyclePlan
from bayes_engine.report.document import all_warnings

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

RESULTS_VERSION = 1
MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384  # Excel's
LEFT_OUT = ("notes", "assumed", "chosen", "futures", "outcome", "cap")  # fields that are no plain figures


def _rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows, with its index as columns unless that only counts them."""
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        frame = frame.reset_index(names=[name or "name" for name in frame.index.names])
    return [{str(key): _plain(item) for key, item in row.items()} for row in frame.to_dict("records")]


def _plain(value: object) -> object:
    """Strict JSON: infinity is the text "inf", and a missing number is null."""
    if isinstance(value, pd.DataFrame):
        return _rows(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, pd.Timestamp) or value is pd.NaT:
        return None if value is pd.NaT else value.date()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _headline_fields(result: object) -> dict[str, object]:
    if not dataclasses.is_dataclass(result):
        return {}
    values = {f.name: getattr(result, f.name) for f in dataclasses.fields(result) if f.name not in LEFT_OUT}
    return {name: value for name, value in values.items() if isinstance(value, int | float | str | tuple | np.generic)}


def _further(result: object) -> dict[str, pd.DataFrame]:
    """A result's tables beside its main one."""
    if isinstance(result, PolicyBacktest):
        return {"by_interval": result.by_interval, "units": result.ends.assign(replaced_at=result.replaced_at)}
    names = ("budget", "spares", "comparison") if isinstance(result, LifecyclePlan) else ()
    return {name: getattr(result, name) for name in names}


def _result(result: Reportable, reviews: Mapping[str, Review]) -> dict[str, object]:
    return {
        "kind": type(result).__name__,
        **_headline_fields(result),
        "sentence": result.sentence(),
        "warnings": all_warnings(result, reviews.values()),
        "assumptions": getattr(result, "assumptions", ()),
        "table": result.to_frame(),
        **_further(result),
    }


def write_json(
    path: Path,
    title: str,
    reviews: Mapping[str, Review],
    results: Mapping[str, Reportable],
    engines: pd.DataFrame | None = None,
) -> None:
    """Each engine's row, each fit with its review, and each decision's headline fields and table."""
    fits = {
        name: {
            "model": review.fit.model.label,
            "file": f"{name}.nc",
            "ok": review.ok,
            "data": review.fit.data.sentence(),
            "data_hash": review.fit.data_hash,
            "settings": vars(review.fit.settings),
            "versions": review.fit.versions,
            "warnings": all_warnings(review.fit, [review]),
            "summary": review.fit.summary(),
            "checks": review.to_frame(),
        }
        for name, review in reviews.items()
    }
    content = {
        "version": RESULTS_VERSION,
        "title": title,
        "ok": all(review.ok for review in reviews.values()),
        "engines": [] if engines is None else engines,
        "fits": fits,
        "decisions": {name: _result(result, reviews) for name, result in results.items()},
    }
    text = json.dumps(_plain(content), indent=1, ensure_ascii=False, allow_nan=False, default=date.isoformat)
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def require_room(frame: pd.DataFrame, warnings: int = 0) -> None:
    """Refuse a table that a sheet cannot hold with its header, its index and its warnings."""
    remedy = "Ask for fewer, or make this result in Python and write its to_frame() to a CSV file."
    within_limit("rows in a sheet of the workbook", len(frame) + 1 + warnings, MAX_SHEET_ROWS, remedy)
    within_limit("columns in a sheet of the workbook", frame.shape[1] + frame.index.nlevels, MAX_SHEET_COLUMNS, remedy)


def _fill(sheet: Worksheet, frame: pd.DataFrame, warnings: Sequence[str] = ()) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    require_room(frame, len(warnings))
    rows = _rows(frame)
    notes = [[f"Warning: {text}"] for text in warnings]
    for r, row in enumerate([*notes, *(list(row) for row in rows[:1]), *(row.values() for row in rows)], 1):
        for c, value in enumerate(row, 1):
            value = ", ".join(map(str, value)) if isinstance(value, list) else value
            cell = sheet.cell(r, c, ILLEGAL_CHARACTERS_RE.sub("", value) if isinstance(value, str) else value)
            if isinstance(value, str):
                cell.data_type = "s"
                cell.number_format = "@"
            elif isinstance(value, date):
                sheet.column_dimensions[cell.column_letter].width = 12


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
        sheet = book.create_sheet(f"{j + 1} " + "".join(c if c.isalnum() else " " for c in name)[:27])
        _fill(sheet, thing.to_frame(), all_warnings(thing, reviews.values()))
        for title, frame in _further(thing).items():
            _fill(book.create_sheet(f"{j + 1} {title}"), frame)
    if engines is not None and len(engines):
        book.active = book.create_sheet("Engines")
        _fill(book.active, engines)
    with atomic(path) as scratch, ZipFile(scratch, "w", ZIP_DEFLATED) as archive:  # book.save leaves it open on failure
        ExcelWriter(book, archive).save()
