"""Opening a file, a DataFrame or plain lists as a `Table`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_engine.common.errors import MAX_ROWS, DataError, choice, suggest, within_limit
from bayes_engine.common.files import PathLike
from bayes_engine.common.headers import time_unit_of
from bayes_engine.data.table import files, grid, parsing
from bayes_engine.data.table.delimited import split_text
from bayes_engine.data.table.table import Table
from bayes_engine.data.table.workbook import Book, Sheet

TableLike: TypeAlias = PathLike | pd.DataFrame | pd.Series | Mapping[str, Any] | Sequence[Any] | np.ndarray
FileOption: TypeAlias = str | bool | None

FILE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "dayfirst")


class NoRows(DataError):
    """A table has a header and nothing under it."""


def read_table(source: TableLike, **options: FileOption) -> Table:
    """Open a CSV, TSV or Excel file, a DataFrame, or plain lists. `options` are any of `FILE_OPTIONS`."""
    check_options(options)
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(Path(source), options)
    elif isinstance(source, Mapping | list | tuple | range | np.ndarray | pd.Series | pd.Index):
        table = replace(_from_frame(_as_frame(source)), name="the list")
    else:
        raise DataError(f"A table must be a path, a DataFrame or a list, not {type(source).__name__}.")
    return _ready(table, options)


def check_options(options: Mapping[str, FileOption]) -> None:
    """Refuse any that is not among `FILE_OPTIONS`."""
    for key in options:
        if key not in FILE_OPTIONS:
            raise DataError(
                f"{key}= is not an argument of this reader. For the file itself: {suggest(key, FILE_OPTIONS)}"
            )
    choice("decimal", options.get("decimal"), (None, ".", ","))


def tables_in(path: Path, **options: FileOption) -> dict[str, Callable[[], Table]]:
    """For each table in a file, by the name of its sheet or else of the file, a function that opens it."""
    if not path.name.lower().endswith((".xlsx", ".xlsm")):
        return {path.name: partial(read_table, path, **options)}
    book = Book(files.read_bytes(path), path.name)

    def opened(title: str) -> Table:
        return _ready(_from_sheet(book.sheet(title), f"{path.name}, sheet {title}"), options)

    return {title: partial(opened, title) for title in book.filled}


def _ready(table: Table, options: Mapping[str, FileOption]) -> Table:
    if table.frame.empty:
        raise NoRows(f"{table.name} has no rows of data.")
    if table.frame.columns.has_duplicates:
        twice = table.frame.columns[table.frame.columns.duplicated()][0]
        raise DataError(f"{table.name} has two columns called {twice!r}. Rename one.")
    table.decimal = cast("str | None", options.get("decimal"))
    table.dayfirst = cast("bool | None", options.get("dayfirst"))
    return table


def _as_frame(source: Any) -> pd.DataFrame:
    """A flat list is a column of times; a list of dicts has a row in each, and a dict a column in each entry."""
    try:
        frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except ValueError as error:
        raise DataError(f"These lists do not make a table: {error}.") from error
    if isinstance(source, Mapping) or any(isinstance(row, Mapping) for row in list(source)[:1]):
        return frame
    if frame.shape[1] == 1:
        unit = time_unit_of(str(frame.columns[0]))
        frame = frame.set_axis([f"time ({unit})" if unit else "time"], axis=1).reset_index(drop=True)
        return frame.astype(object).where(frame.notna(), "") if frame.isna().any(axis=None) else frame
    return frame.rename(columns=lambda place: place if isinstance(place, str) else f"column {place + 1}")


def _from_frame(source: pd.DataFrame) -> Table:
    within_limit("rows", len(source), MAX_ROWS, files.SPLIT)
    named = [name for name in source.index.names if name is not None and name not in source.columns]
    given = source.reset_index(named) if named else source
    frame = pd.DataFrame(
        dict(enumerate(_compact(own) for _, own in given.items())), pd.RangeIndex(1, len(given) + 1), copy=False
    )
    is_empty = given.isna().to_numpy().all(axis=1)
    frame.columns = [str(name).strip() for name in given.columns]
    return Table("the DataFrame", frame[~is_empty] if is_empty.any() else frame)


def _compact(column: pd.Series) -> pd.api.extensions.ExtensionArray | np.ndarray:
    """Numbers and dates stay as they are. A cell that holds a list, or the like, becomes text."""
    if column.dtype.kind in "biufmM":
        return column.array
    if len(column) > parsing.SAMPLE and pd.api.types.infer_dtype(column) == "string":
        return parsing.compact(pa.chunked_array(pa.array(column, pa.string(), from_pandas=True)).fill_null(""))
    try:
        return parsing.categorical(*parsing.distinct(column))
    except (TypeError, NotImplementedError):
        return parsing.categorical(*parsing.distinct(column.astype(str)))


def _from_file(path: Path, options: dict[str, Any]) -> Table:
    content, name = files.read_bytes(path), path.name
    if content[:4] == b"\xd0\xcf\x11\xe0":
        raise DataError(f"{name} is an old or protected Excel file. Save it as .xlsx or CSV.")
    if content[:4] == b"PK\x03\x04":
        return _from_sheet(Book(content, name).sheet(options.get("sheet")), name)
    notes = []
    if (encoding := options.get("encoding") or files.encoding_of(content, name)) != "utf_8" or options.get("encoding"):
        content = files.decode(content, name, encoding).encode()
    if encoding == "cp1252" and not options.get("encoding"):
        notes.append("Not UTF-8, so read as Windows-1252; if names look wrong, pass encoding=.")
    columns, delimiter = split_text(content, name, options.get("delimiter"), options.get("decimal"))
    del content
    found = grid.arrange(columns, name)
    is_safe = delimiter == "," and len(columns) > 1
    if len(found.frame) > parsing.SAMPLE:
        del columns
        pa.default_memory_pool().release_unused()  # Arrow would keep the room of the text, which NumPy cannot use
    return Table(
        name, found.frame, notes + found.notes, point_is_safe=is_safe, headerless=found.headerless, title=found.title
    )


def _from_sheet(sheet: Sheet, name: str) -> Table:
    found = grid.arrange(sheet.columns, name, sheet.merged)
    notes = [f"Sheet “{sheet.name}”.", *found.notes]
    table = Table(name, found.frame, notes, headerless=found.headerless, title=found.title, epoch=sheet.epoch)
    if (is_hidden := found.frame.index.isin(sheet.hidden)).any():
        table.warn(f"{table.rows(is_hidden)}: hidden in the sheet, and used all the same. drop_rows= leaves rows out.")
    return table
