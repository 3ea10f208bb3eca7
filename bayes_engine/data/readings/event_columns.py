"""A column of events: flags, a running count, or the time since the last one."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import words
from bayes_engine.data.table import Table
from bayes_engine.data.vocabulary import status
from bayes_engine.numerics.arrays import Flags

COUNTING = {"cumulative", "cum", "count", "total", "number"}


class Marks(NamedTuple):
    """Which rows are the `first` after an event; and for a running count, its first and last value by unit."""

    first: Flags
    ends: dict[str, tuple[float, float]] | None = None


def flags(table: Table, column: str) -> Flags:
    """A 0/1 column."""
    found = status.keys_of(table, column).map({**status.FLAGS, "x": True, "": False})
    table.refuse(found.isna(), column, "is neither 0 nor 1. Correct it.")
    return found.to_numpy(bool)


def _is_count(table: Table, column: str, rows: pd.DataFrame) -> bool:
    """Zeros and ones are a count if the ones come in a row: three, or with a header that says so, two or to the end."""
    value, by_unit = rows["value"], rows.groupby("unit", observed=True)["value"]
    if value.max() > 1:
        return True
    twice = (value == 1) & (by_unit.shift() == 1)
    if COUNTING & set(words(column)):
        return bool(twice.any() or not (by_unit.diff() < 0).any())
    if is_count := bool((twice & (by_unit.shift(2) == 1)).any()):
        table.settle(f"“{column}” is 1 in many rows on end, so only the first of those is taken as an event.")
    elif twice.any():
        table.settle(f"“{column}” is 1 in two rows on end, which are taken as two events.")
    return is_count


def _counted(table: Table, column: str, rows: pd.DataFrame) -> Marks:
    """A count may go back to 0, as one of washes does at an overhaul. It may be written only where it changes."""
    seen = rows.dropna()
    value, by_unit = seen["value"], seen.groupby("unit", observed=True)["value"]
    change = by_unit.diff()
    if len(seen) < len(rows) / 2 and not (change == 0).any():
        change = change.fillna(value.clip(upper=1))
    if (change > 0).sum() > max(len(rows) / 2, 10):
        raise DataError(f"{table.name}: {column!r} rises in most rows, so it is no count of washes or visits.")
    is_wrong = (value % 1 > 0) | (value < 0) | ((change < 0) & (value > 0))
    is_wrong |= (change > 1) & (change == value) & (by_unit.shift(-1) == 0)

    def in_order(found: pd.Series) -> Flags:
        return found.reindex(rows.index.sort_values(), fill_value=False).to_numpy(bool)

    table.refuse(in_order(is_wrong), column, "is neither 0 nor 1, nor part of a running count. Correct it.")
    if (change > 1).any():
        table.notes.append(f"{table.rows(in_order(change > 1))}: “{column}” rises by more than 1, which is one shift.")
    table.notes.append(f"“{column}” is read as a running count.")
    return Marks(in_order(change > 0), {str(unit): (own.iloc[0], own.iloc[-1]) for unit, own in by_unit})


def marks(table: Table, column: str, frame: pd.DataFrame, is_count: bool) -> Marks:
    """`frame` has each row's unit and time. Unless it is known that the column `is_count`, its values tell."""
    if pd.api.types.is_bool_dtype(table.frame[column]) or not table.is_numeric(column):
        return Marks(flags(table, column))
    try:
        rows = frame.assign(value=table.numbers(column, missing=True, signed=True)).sort_values("time", kind="stable")
    except DataError:
        return Marks(flags(table, column))
    if "since" in words(column) and rows["value"].max() > 1:
        table.notes.append(f"An event is taken to come wherever “{column}” falls.")
        return Marks((rows.dropna().groupby("unit", observed=True)["value"].diff().reindex(frame.index) < 0).to_numpy())
    if is_count or _is_count(table, column, rows.dropna()):
        return _counted(table, column, rows)
    return Marks(flags(table, column))
