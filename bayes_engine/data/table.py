"""The one table reader: any file or DataFrame, as named columns that know where each cell came from."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data import cells, notation
from bayes_engine.display import counted, listing
from bayes_engine.errors import MAX_ROWS, DataError, choice, suggest, within_limit
from bayes_engine.numerics.weighted import Array

FILE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "dayfirst")
TOTALS = {"total", "totals", "grandtotal", "sum", "average", "mean"}
TIME_UNITS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "fh", "efh"), "hours"),
    **dict.fromkeys(("fc", "efc", "cy", "cyc", "cycle", "cycles"), "cycles"),
    **dict.fromkeys(("km", "kilometers", "kilometres"), "km"),
    **dict.fromkeys(("d", "day", "days"), "days"),
    **{word + end: word + "s" for word in ("week", "month", "year", "mile", "minute") for end in ("", "s")},
}


@dataclass(frozen=True)
class Source:
    """How a table was read: its name, the column taken for each role, and what was assumed or left out."""

    name: str = "arrays"
    columns: dict[str, str] = field(default_factory=dict)
    left_out: int = 0
    notes: tuple[str, ...] = ()

    def sentence(self) -> str:
        """The reading in plain words."""
        taken = ", ".join(f"{role} from “{column}”" for role, column in self.columns.items())
        head = f"Read from {self.name}{': ' + taken if taken else ''}; {counted(self.left_out, 'row')} left out."
        return " ".join([head, *self.notes])


def words(header: Any) -> list[str]:
    """A header as lower-case words, whatever its spacing, case and punctuation."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", str(header)))
    return re.findall(r"[^\W_]+", text.casefold())


def bare(header: Any) -> str:
    """A header without the unit that closes it: `TSO/h` and `EGTM (°C)` give `tso` and `egtm`."""
    parts = words(re.sub(r"\s*(\(.*\)|\[.*\]|(?<=\w\w)\s*/[^/]{1,7})\s*$", "", str(header))) or words(header)
    return "".join(parts[:-1] if len(parts) > 1 and parts[-1] in TIME_UNITS else parts)


def time_unit_of(header: str) -> str | None:
    """The unit of time that a header names, if any."""
    return next((TIME_UNITS[word] for word in reversed(words(header)) if word in TIME_UNITS), None)


def unit_of(header: str) -> str | None:
    """Whatever stands as a unit at the end of a header."""
    found = re.search(r"(?:\((.*)\)|\[(.*)\]|(?<=\w\w)\s*/([^/]{1,7}))\s*$", header)
    return found[found.lastindex or 0].strip() if found else None


def match_column(name: Any, columns: Collection[str], where: str) -> str:
    """The column that a user means by `name`: exactly, else apart from case and spacing, else apart from its unit."""
    if str(name) in columns:
        return str(name)
    for key in (lambda text: "".join(words(text)), bare):
        found = [column for column in columns if key(column) == "".join(words(name))]
        if len(found) == 1:
            return found[0]
    raise DataError(f"{where} has no column {name!r}. {suggest(name, columns)}")


@dataclass
class Table:
    """Raw cells by column, indexed by row number. It records which column is taken for which role."""

    name: str
    frame: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    dayfirst: bool | None = None
    point_is_safe: bool = True  # false where the delimiter leaves room for 1.234 to mean a thousand and more
    headerless: bool = False
    roles: dict[str, str] = field(default_factory=dict)
    left_out: int = 0

    @property
    def free(self) -> list[str]:
        """The columns that no role has taken."""
        return [column for column in self.frame.columns if column not in self.roles.values()]

    def source(self) -> Source:
        """The record of this reading."""
        return Source(self.name, dict(self.roles), self.left_out, tuple(self.notes))

    def claim(self, **given: Any) -> None:
        """Take the columns that the user has named, before any is guessed."""
        for role, name in given.items():
            if name is not None:
                self.roles[role] = match_column(name, self.frame.columns, self.name)

    def find(self, role: str, names: Iterable[str], *, required: bool = False) -> str | None:
        """The one free column whose header is among `names`."""
        if role not in self.roles:
            known = set(names)
            found = [column for column in self.free if {bare(column), "".join(words(column))} & known]
            if len(found) > 1:
                raise DataError(f"{self.name}: {listing(map(repr, found))} could each be the {role}. Pass {role}=.")
            if found:
                self.roles[role] = found[0]
            elif required:
                raise DataError(f"{self.name}: no {role} column among {listing(self.frame.columns, 20)}. Pass {role}=.")
        return self.roles.get(role)

    def refuse(self, bad: Array, column: str, problem: str) -> None:
        """Raise for the first row where `bad` holds."""
        if (places := np.flatnonzero(bad)).size:
            value = self.frame[column].iloc[places[0]]
            shown = "an empty cell" if pd.isna(value) or value == "" else repr(str(value))
            more = f" {len(places) - 1:,} more rows are like it." if len(places) > 1 else ""
            raise DataError(
                f"{self.name}, row {self.frame.index[places[0]]}, column {column!r}: {shown} {problem}{more}"
            )

    def keep(self, wanted: Array, reason: str) -> None:
        """Leave out the other rows, and say so."""
        if dropped := int((~wanted).sum()):
            self.frame, self.left_out = self.frame[wanted], self.left_out + dropped
            self.notes.append(f"{counted(dropped, 'row')} left out: {reason}.")
        if self.frame.empty:
            raise DataError(f"{self.name} has no rows left ({reason}).")

    def select(self, where: dict[str, Any] | None) -> None:
        """Keep the rows that hold the given value, or one of the given values, in each column."""
        for name, wanted in (where or {}).items():
            column = match_column(name, self.frame.columns, self.name)
            values = [as_text(value) for value in (wanted if isinstance(wanted, list | tuple) else [wanted])]
            self.keep(np.isin(self.text(column), values), f"{column} is not {listing(values)}")

    def _distinct(self, column: str) -> tuple[Array, list[Any]]:
        codes, values = pd.factorize(self.frame[column])
        return codes, [*values, ""]  # code -1, a missing value, reads as the last entry

    def text(self, column: str) -> Array:
        """A column as text, with 00123 left as it is."""
        codes, values = self._distinct(column)
        texts = [as_text(value) for value in values]
        if all(re.fullmatch(r"\d+\.0", text) for text in texts if text):  # whole numbers that were saved as decimals
            texts = [text.removesuffix(".0") for text in texts]
        return np.array(texts, object)[codes]

    def empty(self, column: str) -> Array:
        """Which cells hold nothing, or a word for nothing."""
        codes, values = self._distinct(column)
        return np.array([as_text(value).lower() in notation.MISSING for value in values])[codes]

    def is_numeric(self, column: str) -> bool:
        """Whether most of what a column holds is numbers; a stray word among them is then an error, not a label."""
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            return bool(self.frame[column].notna().any())
        sample = self.frame[column][~self.empty(column)].iloc[:500]
        return len(sample) > 0 and 2 * sum(notation.is_number(cell) for cell in sample) > len(sample)

    def _decimal(self, column: str, codes: Array, values: list[Any]) -> str:
        if self.decimal:
            return self.decimal
        marks = notation.decimal_marks(values)
        if len(marks) == 2:
            comma = np.array([notation.decimal_marks([value]) == {","} for value in values])[codes]
            self.refuse(comma, column, "has a decimal comma, and other rows a decimal point. Use one of them.")
        if marks:
            return marks.pop()
        doubtful = np.array([isinstance(v, str) and ("," in v or "." in v) and notation.is_number(v) for v in values])
        if not doubtful.any():
            return "."
        for other in self.frame.columns:
            if self.is_numeric(other):
                marks |= notation.decimal_marks(self.frame[other].iloc[:5000])
        if len(marks) == 1:
            return marks.pop()
        if marks or not self.point_is_safe or any("," in v for v, bad in zip(values, doubtful) if bad):
            self.refuse(doubtful[codes], column, 'can be read two ways. Pass decimal="." or decimal=",".')
        return "."

    def numbers(self, column: str, *, missing: bool = False, infinite: bool = False, signed: bool = False) -> Array:
        """A column as numbers. Empty, infinite and negative cells are refused unless they are allowed."""
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            result = self.frame[column].to_numpy(float, na_value=np.nan, copy=True)
        else:
            codes, values = self._distinct(column)
            mark = self._decimal(column, codes, values)
            parsed = [notation.to_number(v, mark) if isinstance(v, str) else _native(v) for v in values]
            result = np.array(parsed, float)[codes]
            self.refuse(np.isnan(result) & ~self.empty(column), column, "is not a number. Correct it.")
        if not missing:
            self.refuse(np.isnan(result), column, "stands where a number is needed. Fill it in, or remove the row.")
        if not infinite:
            self.refuse(np.isinf(result), column, "is not a finite number. Correct it.")
        if not signed:
            self.refuse(result < 0, column, "is negative. Correct it.")
        return result

    def dates(self, *columns: str) -> list[Array]:
        """Columns as days since 1970, NaN where empty. The order of day and month is settled across all of them."""
        readings: dict[bool, list[Array]] = {}
        for dayfirst in (True, False) if self.dayfirst is None else (self.dayfirst,):
            readings[dayfirst] = []
            for column in columns:
                codes, values = self._distinct(column)
                days = pd.Series(np.array([notation.to_date(value, dayfirst) for value in values], "datetime64[s]"))
                readings[dayfirst].append((days - pd.Timestamp(0)).dt.total_seconds().to_numpy()[codes] / 86400)
        best, *rest = sorted(readings.values(), key=lambda reading: np.isnan(reading).sum())
        for column, days in zip(columns, best):
            self.refuse(np.isnan(days) & ~self.empty(column), column, "is not a date. Write it as 2024-01-31.")
        if rest and np.isnan(rest[0]).sum() == np.isnan(best).sum():
            for column, one, other in zip(columns, best, rest[0]):
                self.refuse(np.abs(one - other) > 0, column, "can be read two ways. Pass dayfirst=True or False.")
        return best

    def values(self, column: str) -> Array:
        """A column that no role has claimed: numbers if all of it reads as numbers, else its text."""
        text = self.text(column) if not pd.api.types.is_numeric_dtype(self.frame[column]) else None
        if text is not None and (not self.is_numeric(column) or any(re.fullmatch(r"0\d+", t) for t in set(text))):
            return text
        try:
            return self.numbers(column, missing=True, signed=True)
        except DataError as error:
            self.notes.append(f"“{column}” is kept as text. {error}")
            return self.text(column)


def as_text(value: Any) -> str:
    """A cell as text; a whole number loses its `.0`."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def _native(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def read_table(source: Any, **options: Any) -> Table:
    """Open a CSV, TSV or Excel file, or a DataFrame. `options` are any of `FILE_OPTIONS`."""
    for key in options:
        if key not in FILE_OPTIONS:
            raise DataError(
                f"{key}= is not an argument of this reader. For the file itself: {suggest(key, FILE_OPTIONS)}"
            )
    choice("decimal", options.get("decimal"), (None, ".", ","))
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(Path(source), options)
    else:
        raise DataError(f"A table must be a path or a DataFrame, not {type(source).__name__}.")
    if table.frame.empty:
        raise DataError(f"{table.name} has no rows of data.")
    if table.frame.columns.has_duplicates:
        twice = table.frame.columns[table.frame.columns.duplicated()][0]
        raise DataError(f"{table.name} has two columns called {twice!r}. Rename one.")
    table.decimal, table.dayfirst = options.get("decimal"), options.get("dayfirst")
    return table


def _from_frame(source: pd.DataFrame) -> Table:
    within_limit("rows", len(source), MAX_ROWS, cells.SPLIT)
    named = [name for name in source.index.names if name is not None and name not in source.columns]
    frame = (source.reset_index(named) if named else source).rename(columns=lambda name: str(name).strip())
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).dropna(how="all")
    return Table("the DataFrame", _trim_text(frame))


def _trim(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else cell


def _trim_text(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.apply(lambda column: column if column.dtype.kind in "biufM" else column.astype(object).map(_trim))


def _from_file(path: Path, options: dict[str, Any]) -> Table:
    content, name, safe = cells.read_bytes(path), path.name, True
    if content[:4] == b"\xd0\xcf\x11\xe0":
        raise DataError(f"{name} is an old or protected Excel file. Save it as .xlsx or CSV.")
    if content[:4] == b"PK\x03\x04":
        rows, sheet = cells.split_workbook(content, name, options.get("sheet"))
        notes = [f"Sheet “{sheet}”."]
    else:
        text, notes = cells.decode(content, name, options.get("encoding"))
        rows, delimiter = cells.split_text(text, name, options.get("delimiter"), options.get("decimal"))
        safe = delimiter == "," and any(len(row) > 1 for _, row in rows[:200])
    rows = [(line, row) for line, row in rows if row.count("") < len(row)]
    if not rows:
        raise DataError(f"{name} is empty.")
    start = _header_place(rows)
    header = [] if start is None else [" ".join(as_text(cell).split()) for cell in rows[start][1]]
    if start:
        notes.append(f"The header is row {rows[start][0]}; what stands above it is taken as a title.")
    body = rows if start is None else rows[start + 1 :]
    if header and body and all(_is_unit(cell) for cell in body[0][1] if cell != ""):
        units = [cell.strip("()[]") for cell in body.pop(0)[1]] + [""] * len(header)
        header = [f"{head} ({unit})" if head and unit else head for head, unit in zip(header, units)]
        notes.append("The row under the header is taken as its units.")
    if body and bare(next(cell for cell in body[-1][1] if cell != "")) in TOTALS:
        raise DataError(f"{name}, row {body[-1][0]}: this looks like a row of totals, and not a record. Remove it.")
    width = max([len(header), *(len(row) for _, row in body)])
    padded = [row + [""] * (width - len(row)) for _, row in body]
    frame = pd.DataFrame(padded, [line for line, _ in body], range(width), dtype=object)
    labels = {}
    for place in frame.columns:
        used = frame.index[frame[place] != ""]
        if place < len(header) and header[place]:
            labels[place] = header[place]
        elif len(used) and start is None:
            labels[place] = f"column {place + 1}"
        elif len(used) and labels:
            raise DataError(
                f"{name}, row {used[0]}: cell {place + 1} has no header. Name that column, or quote a cell "
                "that holds the delimiter."
            )
        elif len(used):
            notes.append(f"Column {place + 1} has no header and is not used.")
    frame = frame[list(labels)].set_axis(list(labels.values()), axis=1)
    return Table(name, frame, notes, point_is_safe=safe, headerless=start is None)


def _is_unit(cell: Any) -> bool:
    return isinstance(cell, str) and (
        cell.lower() in TIME_UNITS or bool(re.fullmatch(r"\(\D*\)|\[\D*\]|°[CF]|%", cell))
    )


def _header_place(rows: cells.Rows) -> int | None:
    """The last of the widest rows of words that stand above the first row of data; None if there is none."""
    filled = [[cell for cell in row if cell != ""] for _, row in rows[:200]]
    wide = np.median([len(row) for row in filled[len(filled) // 2 :]])
    best = None
    for place, row in enumerate(filled):
        values = sum(notation.is_number(cell) or notation.to_date(cell, True) is not None for cell in row)
        values = values or sum(notation.to_date(cell, False) is not None for cell in row)
        if not values:
            # A second row of words as wide as the header is data, or a row of units, unless a title came first.
            if best is None or len(row) > len(filled[best]) or len(row) == len(filled[best]) == wide == 1:
                best = place
        elif best is not None and len(filled[best]) >= wide or len(row) >= wide and values * 2 > len(row):
            return best
    return best
