"""Rows that are no records: totals, copies, and those that the user has said to drop."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.errors import MAX_ROWS, DataError
from bayes_engine.data.table.labels import label_key
from bayes_engine.data.table.table import Table
from bayes_engine.numerics.arrays import Flags, Ints

RowNumbers: TypeAlias = Sequence[int | str]  # as an error gives them; a text such as "7-20" stands for a run of rows
_TOTAL = r"(?:(?:grand|sub|overall)[ -]?)?totals?|sum|summe|gesamt|average"
TOTAL_OF = re.compile(rf"(?:{_TOTAL})(?:[ :-]+(?:for |of )?(.*))?|(.+?)[ :-]+(?:{_TOTAL}):?|mean", re.IGNORECASE)
WHOLE_FLEET = {"", "all", "fleet", "units", "engines", "parts"}
CHANCE_OF_COPY = 1e-4  # a run of repeated rows is questioned if it would come about by chance less often than this
MAX_COPIES = 3  # a table that is repeated more often was made so on purpose


def row_numbers(name: str, given: RowNumbers) -> list[int]:
    """The rows that an argument of this name lists."""
    items = list(given) if isinstance(given, list | tuple | range | np.ndarray | pd.Index) else [given]
    runs = [re.fullmatch(r"\s*(\d{1,7})(?:\s*-\s*(\d{1,7}))?\s*", str(item)) for item in items]
    if not all(run and int(run[2] or run[1]) in range(int(run[1]), 2 * MAX_ROWS) for run in runs):
        raise DataError(f'{name} must list the numbers of rows, as in [7, "12-20"], not {given!r}.')
    return [row for run in runs if run for row in range(int(run[1]), int(run[2] or run[1]) + 1)]


def settle_rows(table: Table, drop_rows: RowNumbers = (), keep_rows: RowNumbers | bool = ()) -> None:
    """Follow the user's word on some rows, and refuse any other that holds totals."""
    table.kept_rows = keep_rows if isinstance(keep_rows, bool) else row_numbers("keep_rows", keep_rows)
    if dropped := row_numbers("drop_rows", drop_rows):
        if not table.frame.index.min() <= min(dropped) <= max(dropped) <= table.frame.index.max():
            lines = table.frame.index
            raise DataError(f"drop_rows names a row outside {table.name}, whose rows are {lines[0]} to {lines[-1]}.")
        is_dropped = table.frame.index.isin(dropped)
        table.settled.append(f"{table.rows(is_dropped)} left out as asked.")
        table.keep(~is_dropped, "as asked")
    for column in table.frame.columns:
        if table.frame[column].dtype.kind not in "biufmM":
            table.question(_totals(table.frame[column]), column, "looks like a row of totals, and not a record.")


def _totals(column: pd.Series) -> Flags:
    """Total alone is one, and so is `M1 Total` beside M1. `Total loss` is a failure mode.

    Where nearly all the cells of a long column differ, only its ends are looked at.
    """
    is_coded = isinstance(column.dtype, pd.CategoricalDtype)
    cells = column.cat.categories.tolist() if is_coded else [*column.array[:10], *column.array[-10:]]
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not re.search("otal|sum|gesamt|average|mean", "\n".join(texts).lower()):
        return np.zeros(len(column), bool)
    known = {label_key(text) for text in texts} | WHOLE_FLEET
    found = ((text, TOTAL_OF.fullmatch(text)) for text in texts)
    totals = [text for text, match in found if match and label_key(match[1] or match[2] or "") in known]
    is_total = column.isin(totals).to_numpy(bool)
    return is_total & (2 * is_total.sum() <= len(column))  # a word in most rows is a category


def _copied(codes: Ints, counts: Ints) -> Flags:
    """The rows in a run that repeats an earlier run, if it is the whole table or too long to be chance."""
    size, kinds = len(codes), len(counts)
    first = np.unique(codes, return_index=True)[1][codes]
    for period in (size // copies for copies in range(2, MAX_COPIES + 1) if size % copies == 0):
        if kinds >= 3 and kinds > period / 2 and (codes[period:] == codes[:-period]).all():
            return np.arange(size) >= period
    is_again = first < np.arange(size)
    follows = is_again & (np.diff(first, prepend=-2) == 1)
    runs = np.cumsum(~follows)
    surprise = np.bincount(runs, follows * -np.log(counts[codes] / size))[runs]
    is_long = (surprise > np.log(size / CHANCE_OF_COPY)) & (np.bincount(runs)[runs] >= 5)
    return is_long & is_again & (kinds > size / (MAX_COPIES + 1))


def question_copies(table: Table, column: str) -> None:
    """Refuse a block of rows that repeats another in every cell, as when an export is appended to itself."""
    cells = table.frame[column]
    if cells.nunique() == len(cells):
        return
    codes = pd.factorize(pd.util.hash_pandas_object(table.frame, index=False).to_numpy())[0]
    if (counts := np.bincount(codes)).max() > 1 and len(counts) > len(codes) / (2 * MAX_COPIES):
        table.question(_copied(codes, counts), column, "begins a copy of earlier rows, which would count them twice.")
