"""Whole columns as numbers and dates. A cell that cannot be read gives NaN."""

from __future__ import annotations

import datetime
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_engine.data.table import notation
from bayes_engine.numerics.arrays import Array, Flags, Ints

DAY = datetime.timedelta(days=1)
EPOCH = datetime.datetime(1970, 1, 1)
SAMPLE = 20_000  # cells, which show whether a column repeats itself enough to be held as its distinct cells


def compact(texts: pa.ChunkedArray) -> pd.api.extensions.ExtensionArray:
    """A column of text with its cells trimmed. It is categorical, unless it is long and its cells mostly differ."""
    if len(texts) > SAMPLE and len(_spread(texts).unique()) > SAMPLE / 2:
        return pd.arrays.ArrowExtensionArray(pc.utf8_trim_whitespace(texts))
    coded = texts.dictionary_encode().combine_chunks()
    return categorical(coded.indices.to_numpy(), coded.dictionary.to_pylist())


def _spread(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Some cells from all over a column."""
    step = len(texts) // SAMPLE
    return pa.chunked_array([chunk.take(np.arange(0, len(chunk), step)) for chunk in texts.chunks], texts.type)


def categorical(codes: Ints, cells: list[object]) -> pd.Categorical:
    """A column from its distinct cells and each row's place among them. Text is trimmed."""
    trimmed = pd.Index([cell.strip() if isinstance(cell, str) else cell for cell in cells], object, tupleize_cols=False)
    places, names = trimmed.factorize()
    codes = codes if len(names) == len(cells) else places[codes]
    return pd.Categorical.from_codes(codes, pd.Index(names, object, tupleize_cols=False), validate=False)


def distinct(cells: pd.Series) -> tuple[Ints, list[object]]:
    """Each row's place among the column's distinct cells, and those cells. A missing value is an empty text."""
    codes, values = pd.factorize(cells)
    if codes.min(initial=0) < 0:
        return np.where(codes < 0, len(values), codes), [*values.tolist(), ""]
    return codes, values.tolist()


class Written(NamedTuple):
    """Some `texts`, each row's place among them, and any distinct `cells` from which those were made."""

    texts: pa.ChunkedArray
    places: Ints | slice
    cells: list[object]

    @classmethod
    def of(cls, column: pd.Series) -> Written:
        """The text of a cell that holds something else, such as a number, is empty."""
        if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "U":
            return cls(pa.chunked_array(pa.array(column.array)).cast(pa.string()).fill_null(""), slice(None), [])
        if isinstance(column.dtype, pd.CategoricalDtype) and len(column.cat.categories) <= len(column):
            places, cells = column.array.codes, column.cat.categories.tolist()
            cells += [""] * bool(places.min(initial=0) < 0)
        else:
            places, cells = distinct(column)
        return cls(pa.chunked_array([[c if isinstance(c, str) else "" for c in cells]], pa.string()), places, cells)

    def matching(self, pattern: str) -> Flags:
        """Which rows have a text with this pattern in it."""
        return pc.match_substring_regex(self.texts, pattern).to_numpy()[self.places]

    def among(self, words: frozenset[str]) -> Flags:
        """Which rows hold one of these lower-case words, in any case."""
        if self.cells:
            return np.array([isinstance(cell, str) and cell.lower() in words for cell in self.cells])[self.places]
        return pc.is_in(pc.utf8_lower(self.texts), pa.array(sorted(words))).to_numpy()

    def numbers(self, decimal: str) -> Array:
        """The number in each row, if `decimal` is the decimal mark."""
        found = _numbers(self.texts, decimal)
        if others := [place for place, cell in enumerate(self.cells) if not isinstance(cell, str)]:
            found = found.copy()
            found[others] = pd.to_numeric(pd.Series([self.cells[place] for place in others], dtype=object), "coerce")
        return found[self.places]


def _numbers(texts: pa.ChunkedArray, decimal: str) -> Array:
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return texts.cast(pa.float64()).to_numpy()
    texts = pc.if_else(pc.match_substring_regex(texts, notation.NUMBER[decimal]), texts, "nan")
    texts = pc.replace_substring_regex(texts, f"[{',' if decimal == '.' else '.'}{notation.SPACES}+]", "")
    for written, plain in ((",", "."), ("−", "-"), ("∞", "inf")):
        texts = pc.replace_substring(texts, written, plain)
    return texts.cast(pa.float64()).to_numpy()


class Stamps(NamedTuple):
    """Dates as days since 1970 `by_order`: first with the day before the month, then after it.

    They are by the clock on the wall. `offsets` has the days by which that is ahead of UTC, or NaN with no zone.
    `serial` is the latest date that was written as a number, if any was.
    """

    by_order: tuple[Array, Array]
    offsets: Array | None = None
    serial: datetime.datetime | None = None


def _days(date: datetime.datetime | None) -> float:
    return np.nan if date is None else (date.replace(tzinfo=None, microsecond=0) - EPOCH) / DAY


def _offset(stamp: datetime.datetime | datetime.time | None) -> float:
    offset = None if stamp is None else stamp.utcoffset()
    return np.nan if offset is None else offset / DAY


def _of_cells(places: Ints, cells: list[object], epoch: datetime.datetime | None) -> Stamps:
    serials = [notation.from_serial(cell, epoch) if epoch else None for cell in cells]
    first, second = ([s or notation.to_date(c, order) for s, c in zip(serials, cells)] for order in (True, False))
    offsets = np.array([_offset(one or other) for one, other in zip(first, second)])
    one, other = (np.array(list(map(_days, own)))[places] for own in (first, second))
    latest = max(filter(None, serials), default=None)
    return Stamps((one, other), None if np.isnan(offsets).all() else offsets[places], latest)


def _coded(texts: pa.ChunkedArray) -> tuple[Ints, list[object]]:
    coded = texts.dictionary_encode().combine_chunks()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


def _of_long_text(texts: pa.ChunkedArray, epoch: datetime.datetime | None) -> Stamps:
    """Time stamps all differ, but they have few days and few times of day, so each of those is read once."""
    if not pc.all(has_clock := pc.match_substring(texts, ":")).as_py():
        texts = pc.if_else(has_clock, texts, pc.binary_join_element_wise(texts, "00:00", " "))
    halves = pc.split_pattern(texts, ":", max_splits=1)
    head, rest = (pc.list_element(halves, place) for place in (0, 1))
    day_places, days = _coded(pc.utf8_slice_codeunits(head, 0, -2))
    places, written = _coded(pc.binary_join_element_wise(pc.utf8_slice_codeunits(head, -2), rest, ":"))
    found = _of_cells(day_places, [str(day).rstrip(" T,") for day in days], epoch)
    clocks = [notation.to_clock(str(clock)) for clock in written]
    within = np.array([_days(datetime.datetime.combine(EPOCH, clock) if clock else None) for clock in clocks])[places]
    offsets = np.array(list(map(_offset, clocks)))
    one, other = (own + within for own in found.by_order)
    return Stamps((one, other), None if np.isnan(offsets).all() else offsets[places], found.serial)


def stamps_of(column: pd.Series, epoch: datetime.datetime | None) -> Stamps:
    """Read a column as dates. With an `epoch`, a number is a count of days from it."""
    if pd.api.types.is_datetime64_dtype(column):
        days = (column.to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        return Stamps((days, days))
    written = Written.of(column)
    with suppress(pa.ArrowInvalid):  # ISO 8601, for which one cell is tried first, since Arrow is slow to fail
        written.texts[:1].cast(pa.timestamp("s"))
        days = (written.texts.cast(pa.timestamp("s")).cast(pa.int64()).to_numpy() / 86400)[written.places]
        return Stamps((days, days))
    if isinstance(written.places, slice):
        return _of_long_text(written.texts, epoch)
    return _of_cells(written.places, written.cells, epoch)
