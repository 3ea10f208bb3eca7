"""Rows that are no records: totals, copies, and those that the user has said to drop."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.errors import MAX_ROWS, DataError
from bayes_engine.data.table.labels import label_key
from bayes_engine.data.table.roles import Role
from bayes_engine.data.table.table import Table
from bayes_engine.numerics.arrays import Array, Flags, Ints

RowNumbers: TypeAlias = Sequence[int | str]  # as an error gives them; a text such as "7-20" stands for a run of rows
_TOTAL = r"(?:(?:grand|sub|overall)[ -]?)?totals?|sum|summe|gesamt|average|итого|всего|合计|总计|合計"
TOTAL_OF = re.compile(
    rf"(?:{_TOTAL})(?:[ :-]+(?:for |of )?([^(]*)(?:\(.*\))?)?|(.+?)[ :-]+(?:{_TOTAL}):?", re.IGNORECASE
)
WHOLE = {"", "all", "fleet", "units", "engines", "parts", "llp", "llps", "stack", "cost", "value"}
FOOTERS = {"mean", "median", "avg", "max", "min", "stddev", "mtbf", "mttf", "mittelwert"}  # of the last few rows
CHANCE_OF_COPY = 1e-4  # a run of repeated rows is questioned if it would come about by chance less often than this
ORIGIN = Role.worded("file filename source export exported extract sheet")
MOST_PAIRS = 0.35  # of the distinct rows; chance makes at most this share come exactly twice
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
    texts = {name: _texts(own) for name, own in table.frame.items() if own.dtype.kind not in "biufmM"}
    for column, own in texts.items():
        is_total = _totals(table.frame[column], own, texts.values())
        table.question(is_total, column, "looks like a row of totals, and not a record.")


def _texts(column: pd.Series) -> list[str]:
    """The distinct texts of a column. Where nearly all the cells of a long one differ, only those at its ends."""
    is_coded = isinstance(column.dtype, pd.CategoricalDtype)
    cells = column.cat.categories.tolist() if is_coded else [*column.array[:10], *column.array[-10:]]
    return [cell for cell in cells if isinstance(cell, str)]


def _totals(column: pd.Series, texts: list[str], others: Iterable[list[str]]) -> Flags:
    """Total alone is one, and so is `M1 Total` in a table that has an M1. `Total loss` is a failure mode."""
    last = [cell for cell in column.array[-5:] if isinstance(cell, str) and label_key(cell) in FOOTERS]
    totals = [cell for cell in last if (column == cell).sum() == 1 and len(column) > 5]
    if re.search(_TOTAL, "\n".join(texts).lower()):
        known = {label_key(text) for own in others for text in own} | WHOLE
        found = ((text, TOTAL_OF.fullmatch(text)) for text in texts)
        totals += [text for text, match in found if match and label_key(match[1] or match[2] or "") in known]
    is_total = column.isin(totals).to_numpy(bool) if totals else np.zeros(len(column), bool)
    return is_total & (2 * np.count_nonzero(is_total) <= len(column))  # a word in most rows is a category


def question_sum(table: Table, column: str, values: Array) -> None:
    """Refuse a last row whose value is the sum of all the others, whatever it is called."""
    if len(values) > 5 and np.isclose(values[-1], values[:-1].sum(), 1e-9) and len(np.unique(values)) > 5:
        table.question(table.frame.index == table.frame.index[-1], column, "is the total of the rows above it.")


def _coded_rows(table: Table, columns: Iterable[str]) -> Ints:
    """Each row's place among the distinct rows."""
    is_text = {name: isinstance(table.frame[name].dtype, pd.CategoricalDtype) for name in columns}
    cells = {name: table.coded_labels(name)[0] if own else table.frame[name].array for name, own in is_text.items()}
    return pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(cells), index=False).to_numpy())[0]


def _repeats_itself(codes: Ints) -> Flags:
    """The later rows of a table that is its own beginning two or three times over, or has most of its rows twice."""
    size, counts = len(codes), np.bincount(codes)
    for period in (size // copies for copies in range(2, MAX_COPIES + 1) if size % copies == 0):
        if len(counts) >= max(3, period / 2) and (codes[period:] == codes[:-period]).all():
            return np.arange(size) >= period
    pairs = np.count_nonzero(counts == 2)
    is_doubled = 2 * pairs > len(counts) and special.bdtrc(pairs - 1, len(counts), MOST_PAIRS) < CHANCE_OF_COPY
    return is_doubled & (pd.Series(codes).groupby(codes).cumcount().to_numpy() % 2 == 1)


def _repeated_runs(codes: Ints) -> Flags:
    """The rows in a run that repeats an earlier run, and is too long to be chance."""
    size, counts = len(codes), np.bincount(codes)
    first = np.unique(codes, return_index=True)[1][codes]
    is_again = first < np.arange(size)
    follows = is_again & (np.diff(first, prepend=-2) == 1)
    runs = np.cumsum(~follows)
    surprise = np.bincount(runs, follows * -np.log(counts[codes] / size))[runs]
    is_long = (surprise > np.log(size / CHANCE_OF_COPY)) & (np.bincount(runs)[runs] >= 5)
    return is_long & is_again & (len(counts) > size / (MAX_COPIES + 1))


def question_copies(table: Table, column: str) -> None:
    """Refuse rows that repeat others, as when an export is appended to itself. A column may name each row's file."""
    if table.frame[column].nunique() < len(table.frame):
        codes = _coded_rows(table, ORIGIN.others(table.frame.columns))
        if len(codes) / (2 * MAX_COPIES) < codes.max() + 1 < len(codes):
            is_copy = _repeats_itself(codes)
            is_copy = is_copy if is_copy.any() else _repeated_runs(codes)
            table.question(is_copy, column, "begins a copy of earlier rows, which would count them twice.")
