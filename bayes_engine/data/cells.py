"""From a file's bytes to a grid of cells: encodings, delimiters and workbooks."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import itertools
import re
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

from bayes_engine.display import listing
from bayes_engine.errors import MAX_FILE_BYTES, MAX_ROWS, DataError, suggest, within_limit

Rows = list[tuple[int, list[Any]]]  # each row with its number in the file
SPLIT = "Split the file, or group equal rows with a count column."
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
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
        if assumed and not content.decode("utf-8", "ignore").isascii():
            line = content.decode("utf-8", "replace").partition("\ufffd")[0].count("\n") + 1
            raise DataError(f"{name}, row {line}: the file is partly UTF-8 and partly not. Mend it, or pass encoding=.")
        if "\0" not in text:
            return text, ["Not UTF-8, so read as Windows-1252; if names look wrong, pass encoding=."] * assumed
    raise DataError(f"{name} is not text in {encoding or 'a known encoding'}. Pass encoding=, or save it as UTF-8 CSV.")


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


def split_text(text: str, name: str, delimiter: str | None, decimal: str | None) -> tuple[Rows, str]:
    """The rows of delimited text, and the delimiter."""
    text = re.sub(r"\r\r\n|\r\n|\r", "\n", text)
    within_limit(f"rows in {name}", text.count("\n"), MAX_ROWS, SPLIT)
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f"delimiter must be one character, not {delimiter!r}.")
    rows: Rows = []
    try:
        sample = itertools.islice((line for line in io.StringIO(text) if line.strip() and line[0] != "#"), 200)
        delimiter = delimiter or _delimiter([line.rstrip("\n") for line in sample], name, decimal)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
        for row in reader:
            rows.append((reader.line_num, [cell.strip() for cell in row]))
            spans = len(rows) > 1 and rows[-1][0] > rows[-2][0] + 1
            if spans and any(line.count(delimiter) >= len(row) - 1 > 0 for c in row for line in c.split("\n")[1:]):
                raise csv.Error("a quotation mark is left open and swallows other rows")
    except csv.Error as error:
        raise DataError(f"{name}, near row {len(rows)}: {error}. Mend the quoting there.") from error
    return rows, delimiter


def split_workbook(content: bytes, name: str, sheet: str | None) -> tuple[Rows, str]:
    """The rows of one sheet of an Excel workbook, and that sheet's name."""
    import openpyxl

    try:
        book, formulas = (openpyxl.load_workbook(io.BytesIO(content), True, data_only=only) for only in (True, False))
        for page in [*book.worksheets, *formulas.worksheets]:
            page.reset_dimensions()  # some writers record a wrong size, which would cut the table short
        filled = [page.title for page in book.worksheets if any(any(row) for row in page.iter_rows(values_only=True))]
        if sheet is None and len(filled) != 1:
            raise DataError(f"{name} has {len(filled)} sheets with content ({listing(filled)}). Pass sheet=.")
        sheet = sheet or filled[0]
        if sheet not in book.sheetnames:
            raise DataError(f"{name} has no sheet {sheet!r}. {suggest(sheet, book.sheetnames)}")
        rows: Rows = []
        for line, (cells, written) in enumerate(zip(book[sheet].iter_rows(), formulas[sheet].iter_rows()), 1):
            if any(c.value is None and c.data_type == "n" and w.data_type == "f" for c, w in zip(cells, written)):
                raise DataError(f"{name}, row {line}: a formula has no stored value. Open it in Excel and save it.")
            rows.append((line, [_workbook_value(cell) for cell in cells]))
    except DataError:
        raise
    except Exception as error:  # a damaged archive surfaces as any of a dozen exception types
        raise DataError(f"{name} is not a readable Excel workbook ({error}). Save it again, or as CSV.") from error
    return rows, sheet


def _workbook_value(cell: Any) -> Any:
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # a serial number shown with its zeros
    return "" if cell.value is None else cell.value.strip() if isinstance(cell.value, str) else cell.value
