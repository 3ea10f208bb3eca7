"""From a file's bytes to a grid of cells: encodings and delimiters."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import itertools
import re
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayes_engine.common.errors import MAX_FILE_BYTES, MAX_ROWS, DataError, within_limit
from bayes_engine.common.files import as_path
from bayes_engine.data.table import bulk

Rows = list[tuple[int, list[Any]]]  # each row with its number in the file
HEAD_LINES = 1000  # of a long file, which are enough to show its header, and are always split by the csv module
SPLIT = "Split the file, or group equal rows with a count column."
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In Western text, letters beyond ASCII come singly or in pairs within words, and these signs hardly at all.
NOT_WESTERN = re.compile(r"[^\0-\x7f\xa0–—‘’“”…]{3}|(?<![A-Za-z])[À-ÿ][¡-ÿ](?![A-Za-z])|[ƒ†‡ˆ‹›˜¤¦¨¬¯¸\ufffd]")
OTHER_SCRIPTS = ("gb18030", "big5", "cp932", "cp949", "cp1251", "cp1253")


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    path = as_path(path)
    try:
        within_limit(f"bytes in {path.name}", path.stat().st_size, MAX_FILE_BYTES, SPLIT)
        content = path.read_bytes()
        if content[:2] == b"\x1f\x8b":
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
            within_limit(f"bytes in {path.name}", len(content), MAX_FILE_BYTES, SPLIT)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error
    return content


def decode(content: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """The text of a file, and a note if its encoding had to be assumed."""
    encoding = encoding or next((code for mark, code in MARKS if content.startswith(mark)), None)
    if encoding is None and content[:400].count(0) > min(len(content), 400) / 4:
        encoding = "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(attempt).lstrip("\ufeff").rstrip("\x1a")
        except (UnicodeError, LookupError):
            continue
        assumed = attempt == "cp1252" and encoding is None
        if assumed and _has_utf8_line(content):
            line = content.decode("utf-8", "replace").partition("\ufffd")[0].count("\n") + 1
            raise DataError(f"{name}, row {line}: the file is partly UTF-8 and partly not. Mend it, or pass encoding=.")
        if assumed and NOT_WESTERN.search(text):
            break
        if "\0" not in text:
            return text, ["Not UTF-8, so read as Windows-1252; if names look wrong, pass encoding=."] if assumed else []
    known = encoding or "UTF-8, UTF-16 or Windows-1252"
    raise DataError(f"{name} is not text in {known}. Pass encoding=, or save it as UTF-8 CSV.{_samples(content)}")


def _has_utf8_line(content: bytes) -> bool:
    """A whole line, since two bytes of another code page can happen to be UTF-8."""
    for line in content.splitlines():
        with suppress(UnicodeError):
            if not line.isascii() and line.decode("utf-8"):
                return True
    return False


def _samples(content: bytes) -> str:
    """How the first foreign cell reads in each likely code page. A few names are too little to tell by program."""
    samples = []
    for encoding in OTHER_SCRIPTS if b"\0" not in content else ():
        with suppress(UnicodeError):
            if word := re.search(r"[^\0-\x7f]{1,12}", content.decode(encoding)):
                samples.append(f'encoding="{encoding}" gives “{word[0]}”')
    return f" {'; '.join(samples)}." if samples else ""


def _delimiter(lines: list[str], name: str, decimal: str | None) -> str:
    """The delimiter that splits the most lines alike; a semicolon or tab wins over the commas inside numbers."""
    scores = {}
    for mark in "\t;|,":
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=mark, skipinitialspace=mark != "\t"))
        scores[mark] = sum(count for width, count in widths.items() if width > 1)
    best = next(mark for mark, score in scores.items() if score >= 0.75 * max(scores.values()))
    if not scores[best]:
        return ","
    # One column of numbers such as 1,5 or 1,234: its header has no comma, and nothing follows but digits.
    body = [line for line in lines if re.match(r"\s*[-+]?\d", line)]
    head = [line for line in lines if line not in body]
    single = all(re.fullmatch(r"\s*[-+]?[\d.]+(,[\d.]+)*\s*", line) for line in body)
    if best != "," or not body or not single or (head and "," in head[-1]):
        return best
    if not head and not decimal and all("," in line for line in body):
        raise DataError(f'{name}: {body[0]!r} could be one number or two. Pass decimal="," or delimiter=",".')
    return "\x1f"


def _split_lines(text: str, name: str, delimiter: str) -> Rows:
    rows: Rows = []
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
        for row in reader:
            rows.append((reader.line_num, [cell.strip() for cell in row]))
            spans = len(rows) > 1 and rows[-1][0] > rows[-2][0] + 1
            if spans and any(line.count(delimiter) >= len(row) - 1 > 0 for c in row for line in c.split("\n")[1:]):
                raise csv.Error("a quotation mark is left open and swallows other rows")
    except csv.Error as error:
        raise DataError(f"{name}, near row {len(rows)}: {error}. Mend the quoting there.") from error
    return rows


def _split_long(text: str, name: str, delimiter: str) -> tuple[Rows, bulk.Tail] | None:
    """The first rows and the rest of a long and regular file; None for any other."""
    head = [line[1] for line in itertools.islice(re.finditer("(?m)^(.*)\n", text), HEAD_LINES)]
    if len(head) < HEAD_LINES or any(line.count('"') % 2 for line in head):
        return None
    rows = _split_lines(first := "\n".join(head) + "\n", name, delimiter)
    widths = [len(row) for _, row in rows if any(row)]
    if len(rows) < HEAD_LINES or len(widths) < HEAD_LINES / 3:
        return None
    tail = bulk.split(
        memoryview(text.encode())[len(first.encode()) :], '"' in text, HEAD_LINES + 1, delimiter, widths[-1]
    )
    return None if tail is None else (rows, tail)


def split_text(text: str, name: str, delimiter: str | None, decimal: str | None) -> tuple[Rows, bulk.Tail | None, str]:
    """The rows of delimited text, any later rows that were split in bulk, and the delimiter."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    within_limit(f"rows in {name}", text.count("\n"), MAX_ROWS, SPLIT)
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        delimiter = delimiter or declared[1]
        text = text[declared.end() :]
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f"delimiter must be one character, not {delimiter!r}.")
    lines = (match[0] for match in re.finditer(r".+", text))
    sample = itertools.islice((line for line in lines if line.strip() and line[0] != "#"), 200)
    try:
        delimiter = delimiter or _delimiter(list(sample), name, decimal)
    except csv.Error as error:
        raise DataError(f"{name}, near row 0: {error}. Mend the quoting there.") from error
    rows, tail = _split_long(text, name, delimiter) or (_split_lines(text, name, delimiter), None)
    return rows, tail, delimiter
