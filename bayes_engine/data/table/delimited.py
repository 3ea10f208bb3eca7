"""From delimited text to a grid of cells."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bayes_engine.common.errors import MAX_ROWS, DataError, within_limit
from bayes_engine.data.table.files import SPLIT

HEAD = 50_000  # bytes, which are enough to show the delimiter and the usual number of cells in a row
ONE_COLUMN = "\x1f"  # a delimiter that no text holds
FEW_RUNS = 100
BLOCK = 1 << 22  # bytes that Arrow splits at a time, and so the most that a row may have


def _split(content: bytes, delimiter: str, width: int, threads: bool = False) -> tuple[pa.Table, list[csv.InvalidRow]]:
    """The rows that have `width` cells, and the others. With `threads`, Arrow does not number those."""
    names, others = [str(place) for place in range(width)], []
    table = csv.read_csv(
        pa.BufferReader(content),
        csv.ReadOptions(column_names=names, use_threads=threads, block_size=BLOCK),
        csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=b'"' in content,
            ignore_empty_lines=False,
            invalid_row_handler=lambda row: others.append(row) or "skip",  # type: ignore[func-returns-value]
        ),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return table, others


def _widths(lines: list[str], delimiter: str) -> Counter[int]:
    """How many of these lines have each number of cells above one."""
    if not any(delimiter in line for line in lines):
        return Counter()
    return Counter(row.actual_columns for row in _split("\n".join([*lines, ""]).encode(), delimiter, 1)[1])


def _delimiter(lines: list[str], name: str, decimal: str | None) -> str:
    """The delimiter that splits the most lines; a semicolon or tab wins over the commas inside numbers."""
    scores = {mark: _widths(lines, mark).total() for mark in "\t;|,"}
    best = next(mark for mark, score in scores.items() if score >= 0.75 * max(scores.values()))
    # One column of numbers such as 1,5 or 1,234: its header has no comma, and nothing follows but digits.
    body = [line for line in lines if re.match(r"\s*[-+]?\d", line)]
    head = [line for line in lines if line not in body]
    single = all(re.fullmatch(r"\s*[-+]?[\d.]+(,[\d.]+)*\s*", line) for line in body)
    if not scores[best] or best != "," or not body or not single or (head and "," in head[-1]):
        return best if scores[best] else ","
    if not head and not decimal and all("," in line for line in body):
        raise DataError(f'{name}: {body[0]!r} could be one number or two. Pass decimal="," or delimiter=",".')
    return ONE_COLUMN


def _all_rows(content: bytes, delimiter: str, width: int, threads: bool) -> pa.Table:
    """A row of another width, such as a title, is split with its like and filled up with empty cells."""
    usual, others = _split(content, delimiter, width, threads)
    if not others or threads:
        return _all_rows(content, delimiter, width, False) if others else usual
    parts, places = [usual], [np.delete(np.arange(len(usual) + len(others)), [row.number - 1 for row in others])]
    for own in sorted({row.actual_columns for row in others}):
        rows = [row for row in others if row.actual_columns == own]
        parts.append(_split("".join(f"{row.text}\n" for row in rows).encode(), delimiter, own)[0])
        places.append(np.array([row.number - 1 for row in rows]))
    whole, order = pa.concat_tables(parts, promote_options="default"), np.argsort(np.concatenate(places), kind="stable")
    cuts = [0, *np.flatnonzero(np.diff(order) != 1) + 1, len(order)]  # under a title, there are just two runs of rows
    runs = (whole.slice(order[start], end - start) for start, end in zip(cuts, cuts[1:]))
    whole = pa.concat_tables(runs) if len(cuts) < FEW_RUNS else whole.take(order)
    return pa.table([column.fill_null("") for column in whole.columns], whole.column_names)


def _refuse_open_quotes(table: pa.Table, name: str, delimiter: str, width: int) -> None:
    swallowed = rf"[\r\n]([^\r\n]*\x{{{ord(delimiter):x}}}){{{min(max(width - 1, 1), 1000)}}}"
    for column in table.columns:
        if (place := pc.index(pc.match_substring_regex(column, swallowed), True).as_py()) >= 0:
            raise DataError(f"{name}, row {place + 1}: a quotation mark is left open and swallows other rows.")


def split_text(
    content: bytes, name: str, delimiter: str | None, decimal: str | None
) -> tuple[list[pa.ChunkedArray], str]:
    """The columns of text in UTF-8, and its delimiter."""
    if declared := re.match(rb'(?:\xef\xbb\xbf)?"?sep=(.)"?[^\r\n]*', content):
        delimiter, content = delimiter or declared[1].decode("latin-1"), content[declared.end() :]
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f"delimiter must be one character, not {delimiter!r}.")
    if delimiter and not delimiter.isascii():
        content, delimiter = content.replace(delimiter.encode(), b"\x1e"), "\x1e"
    if len(content) / HEAD * content.count(b"\n", 0, HEAD) > MAX_ROWS / 2:
        within_limit(f"rows in {name}", content.count(b"\n"), MAX_ROWS, SPLIT)
    if has_quotes := b'"' in content:  # Arrow knows a quotation mark only at the very start of a cell
        content = re.sub(rb'(?<![^,;\t|\r\n]) +"(?!")', b'"', content) if b' "' in content else content
    content = content.rstrip(b"\x1a")
    head = content[:HEAD].decode("utf-8-sig", "ignore").splitlines()
    if not (sample := [line for line in head if line.strip() and line[0] != "#"][:200]):
        raise DataError(f"{name} is empty.")
    try:
        delimiter = delimiter or _delimiter(sample, name, decimal)
        widths = _widths(sample, delimiter)
        width = max(widths, key=widths.__getitem__, default=1)
        is_regular = len(content) > HEAD and widths[width] == len(sample)
        table = _all_rows(content if len(content) > HEAD else content + b"\n", delimiter, width, is_regular)
    except pa.ArrowInvalid as error:
        raise DataError(f"{name} cannot be split into rows. Look for a quotation mark that is left open.") from error
    within_limit(f"rows in {name}", len(table), MAX_ROWS + 1, SPLIT)
    if has_quotes:
        _refuse_open_quotes(table, name, delimiter, width)
    return table.columns, delimiter
