"""Long tables and columns, handled as Arrow arrays.

Nothing here decides how a cell is read. A long file is split by Arrow only where that gives the very cells that the
`csv` module would. A long column is reduced to its few patterns, and `notation` then judges one cell of each.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_engine.data.table import notation
from bayes_engine.numerics.arrays import Array, Flags, Ints

CLOCK = re.compile(rb".*[^ T][ T]+(\d{1,2}):(\d\d)(?::(\d\d)(\.\d+)?)?(?:\s*([ap]m)| ?(?:Z|UTC|GMT|[-+][\d:]+))?", re.I)
SAMPLE = 20_000  # cells, which show whether a column repeats itself enough to be reduced to its distinct cells
ZERO, ONE = b"01"
SIGNS = [sign.encode() for sign in "+-−"]


class Tail(NamedTuple):
    """The later rows of a long file: their numbers in the file, and the cells of each column."""

    lines: Ints
    columns: list[pa.ChunkedArray]

    def last_row(self) -> tuple[int, list[object]]:
        """The last row, with its number."""
        return int(self.lines[-1]), [column[-1].as_py() for column in self.columns]

    def under(self, head: pd.DataFrame) -> pd.DataFrame:
        """The first rows followed by these."""
        columns = {}
        for place in head.columns:
            later = self.columns[place].chunks if place < len(self.columns) else [pa.repeat("", len(self.lines))]
            whole = pa.chunked_array([pa.array(head[place].tolist(), pa.string()), *later])
            columns[place] = pd.arrays.ArrowExtensionArray(whole)
        return pd.DataFrame(columns, np.append(head.index, self.lines), copy=False)


def _may_need_trimming(texts: pa.Array) -> bool:
    """Whether any text begins or ends with a byte that is not plainly a letter, a digit or a sign."""
    _, offsets, content = texts.buffers()
    starts = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    ends = np.frombuffer(content or b"!", np.int8).take(np.append(starts[:-1], starts[1:] - 1), mode="clip")
    return bool((ends <= ord(" ")).any())


def split(content: memoryview, has_quotes: bool, first_line: int, delimiter: str, width: int) -> Tail | None:
    """Split lines that each have `width` cells. Return None for any others, or if their quoting is not plain."""
    from pyarrow import csv

    if not delimiter.isascii() or delimiter in ' "' or content[:3] == codecs.BOM_UTF8:
        return None
    names = [str(place) for place in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes and any(pc.any(pc.match_substring_regex(own, '^ +"|\n')).as_py() for own in table.columns):
        return None
    columns = [
        pc.utf8_trim_whitespace(own) if any(map(_may_need_trimming, own.chunks)) else own for own in table.columns
    ]
    filled = np.zeros(table.num_rows, bool)
    for column in columns:
        filled = filled if filled.all() else filled | (pc.binary_length(column).to_numpy() > 0)
    if not filled.all():
        columns = [column.filter(filled) for column in columns]
    return Tail(first_line + np.flatnonzero(filled), columns) if filled.any() else None


def texts_of(column: pd.Series) -> tuple[Ints, pa.Array] | None:
    """Each row's place among some texts, and those texts; None unless the column holds only text.

    A missing value is an empty text. Equal cells share a place, unless there are too few of them to be worth finding.
    """
    if not isinstance(column.dtype, pd.ArrowDtype):
        codes, values = pd.factorize(column.to_numpy(object))
        is_text = pd.api.types.infer_dtype(values) == "string"
        return (codes, pa.array(np.append(values, ""), pa.string())) if is_text else None
    if column.dtype.kind != "U":
        return None
    texts = pa.chunked_array(pa.array(column.array)).cast(pa.string()).fill_null("").combine_chunks()
    if len(texts[:SAMPLE].unique()) > SAMPLE / 3:
        return np.arange(len(texts)), texts
    coded = texts.dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary


def among(texts: pa.Array, words: Sequence[str]) -> Flags:
    """Which texts are one of these lower-case words, in any case."""
    return pc.is_in(pc.utf8_lower(texts), pa.array(words)).to_numpy(zero_copy_only=False)


def _bytes_of(texts: pa.Array) -> tuple[Ints, Ints]:
    """Where each text starts, with the end of the last; and a copy of all their bytes."""
    _, offsets, content = texts.buffers()
    starts = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    return starts, np.append(np.frombuffer(content or b"", np.uint8)[: starts[-1]], np.zeros(2, np.uint8))


def _coded(starts: Ints, content: Ints) -> tuple[Ints, list[object]]:
    """Each text's place among the distinct ones, and those."""
    coded = pa.StringArray.from_buffers(
        len(starts) - 1, pa.py_buffer(starts), pa.py_buffer(content)
    ).dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


def patterns_of(texts: pa.Array) -> tuple[Ints, list[object]]:
    """Each text's place among the patterns, and those patterns: 12.50 has the pattern 11.11, and 0.25 has 0.11.

    Whether a text is a number, and with which decimal mark, follows from its pattern.
    """
    starts, content = _bytes_of(texts)
    first = starts[:-1] + sum(len(sign) * (content[starts[:-1]] == sign[0]) for sign in SIGNS)
    leading = first[first < starts[1:]]
    zeros = leading[content[leading] == ZERO]
    np.putmask(content, content - np.uint8(ZERO) < 10, ONE)
    content[zeros] = ZERO
    return _coded(starts, content)


def to_numbers(texts: pa.Array, places: Ints, patterns: list[object], decimal: str) -> Array:
    """The number in each text, or NaN. `places` and `patterns` are those of `patterns_of`."""
    judged = [notation.to_number(str(pattern), decimal) for pattern in patterns]
    is_number = np.array([value is not None for value in judged])
    is_plain = is_number & [set(str(pattern)) <= set(f"01-{decimal}") for pattern in patterns]
    plain, other = is_plain[places], (is_number & ~is_plain)[places]
    result = np.full(len(texts), np.nan)
    chosen = texts if plain.all() else texts.filter(plain)
    result[plain] = (pc.replace_substring(chosen, ",", ".") if decimal == "," else chosen).cast(pa.float64()).to_numpy()
    result[other] = [notation.to_number(text, decimal) for text in texts.filter(other).to_pylist()]
    return result


def without_clock(texts: pa.Array) -> tuple[Ints, list[object], Array]:
    """Reduce time stamps to their days, of which there are few.

    Returns each text's place among the reduced texts; those texts, in which any time of day is midnight; and the
    seconds that were taken from each.
    """
    places, patterns = patterns_of(texts)
    starts, content = _bytes_of(texts)
    taken = np.zeros(len(texts))
    matches = [CLOCK.fullmatch(str(pattern).encode()) for pattern in patterns]
    forms = [(tuple(map(match.span, (1, 2, 3, 4))), bool(match[5])) if match else None for match in matches]
    for spans, has_half in set(filter(None, forms)):
        rows = np.flatnonzero(np.array([form == (spans, has_half) for form in forms])[places])
        hour, minute, second = (_whole_numbers(content, starts[rows], range(*span)) for span in spans[:3])
        is_valid = (hour < 24) & (minute < 60) & (second < 60)
        taken[rows] = is_valid * (3600.0 * (hour % 12 if has_half else hour) + 60 * minute + second)
        first = starts[rows[is_valid]]
        for place in (*(place for span in spans[:3] for place in range(*span)), *range(*spans[3])[1:]):
            content[first + place] = ZERO
    return *_coded(starts, content), taken


def _whole_numbers(content: Ints, starts: Ints, digits: range) -> Ints:
    value = np.zeros(len(starts), np.int16)
    for place in digits:
        value = 10 * value + (content[starts + place] - ZERO)
    return value
