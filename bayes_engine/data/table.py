"""The one table reader: any file or DataFrame, as named columns that know where each cell came from."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data import cells, grid, notation
from bayes_engine.data.notation import as_text
from bayes_engine.display import counted, listing
from bayes_engine.errors import MAX_ROWS, DataError, choice, suggest, within_limit
from bayes_engine.headers import bare, split_multiple, time_unit_of, usual_name, words
from bayes_engine.numerics.weighted import Array

FILE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "dayfirst")
HOURS_IN = {"minutes": 1 / 60, "hours": 1.0, "days": 24.0, "weeks": 168.0, "months": 730.5, "years": 8766.0}


@dataclass(frozen=True)
class Source:
    """How a table was read: its name, the column taken for each role, and what was assumed or left out.

    `doubts` are the notes that could change an answer, and so become warnings; each has the column that it is about.
    """

    name: str = "arrays"
    columns: dict[str, str] = field(default_factory=dict)
    left_out: int = 0
    notes: tuple[str, ...] = ()
    doubts: tuple[tuple[str | None, str], ...] = ()

    def warnings(self, used: Iterable[str] = ()) -> tuple[str, ...]:
        """The doubts, but for those about columns that have been `used` after all."""
        names = {"".join(words(name)) for name in used}
        open_ones = [
            text for column, text in self.doubts if not column or not {bare(column), "".join(words(column))} & names
        ]
        return tuple(f"In {self.name}: {text}" for text in open_ones)

    def sentence(self) -> str:
        """The reading in plain words."""
        taken = ", ".join(f"{role} from “{column}”" for role, column in self.columns.items())
        head = f"Read from {self.name}{': ' + taken if taken else ''}; {counted(self.left_out, 'row')} left out."
        return " ".join([head, *self.notes])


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
    reserved: set[str] = field(default_factory=set)
    doubts: list[tuple[str | None, str]] = field(default_factory=list)

    @property
    def free(self) -> list[str]:
        """The columns that no role has taken."""
        return [column for column in self.frame.columns if column not in self.roles.values()]

    @property
    def guessable(self) -> list[str]:
        """The free columns that the user has not set apart."""
        return [column for column in self.free if column not in self.reserved]

    def doubt(self, text: str, column: str | None = None) -> None:
        """Note something that could change an answer."""
        self.notes.append(text)
        self.doubts.append((column, text))

    def doubt_rows(self, bad: Array, text: str) -> None:
        """Raise a doubt about the rows where `bad` holds."""
        if len(lines := self.frame.index[np.asarray(bad, bool)]):
            self.doubt(f"{'Row' if len(lines) == 1 else 'Rows'} {listing(lines)}: {text}.")

    def source(self) -> Source:
        """The record of this reading."""
        return Source(self.name, dict(self.roles), self.left_out, tuple(dict.fromkeys(self.notes)), tuple(self.doubts))

    def claim(self, **given: Any) -> None:
        """Take the columns that the user has named, before any is guessed."""
        for role, name in given.items():
            if name is not None:
                self.roles[role] = match_column(name, self.frame.columns, self.name)

    def find(self, role: str, names: Iterable[str], *, required: bool = False) -> str | None:
        """The one free column whose header is among `names`."""
        if role not in self.roles:
            known = set(names)
            found = [column for column in self.guessable if _keys(column) & known]
            found = found or [column for column in self.guessable if _keys(split_multiple(column)[1]) & known]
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

    def refuse_errors(self, column: str, meaning: str) -> None:
        """Where an empty cell has a `meaning`, a spreadsheet's #N/A does not stand for one."""
        if self.frame[column].dtype.kind not in "biufmM":
            bad = pd.Series(self.text(column)).str.lower().isin(notation.SHEET_ERRORS)
            self.refuse(bad, column, f"is a formula's error. Correct it, or leave the cell empty for {meaning}.")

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

    def times(self, column: str, wanted: str | None = None, **allowed: bool) -> tuple[Array, str | None]:
        """A column of ages, and the unit that it states. Durations, such as 2229:10, come in the header's unit, else
        in the `wanted` one, else in hours; timedeltas in days. `allowed` goes to `numbers`."""
        stated = time_unit_of(column)
        if self.frame[column].dtype.kind in "biuf":
            return self.numbers(column, **allowed), stated
        codes, values = self._distinct(column)
        hours = [notation.to_hours(value) for value in values]
        if all(value is None for value in hours):
            return self.numbers(column, **allowed), stated
        written = any(isinstance(value, str) and h is not None for value, h in zip(values, hours))
        unit = stated or (usual_name(wanted) if wanted else "hours" if written else "days")
        in_seconds = {"sec", "secs", "s", "seconds", "ss"} & set(words(column)) and stated != "hours"
        if unit not in HOURS_IN or (written and (in_seconds or stated not in (None, "hours"))):
            remedy = "Give plain numbers."
            self.refuse(np.array([h is not None for h in hours])[codes], column, f"is not a number of {unit}. {remedy}")
        plain = np.array([value if h is None else h / HOURS_IN[unit] for value, h in zip(values, hours)], object)
        self.notes.append(f"The durations in “{column}” are read in {unit}.")
        converted = replace(self, frame=self.frame.assign(**{column: plain[codes]}))
        return converted.numbers(column, **allowed), unit

    def holds_dates(self, column: str) -> bool:
        """Whether most of what a column holds is written as dates."""
        if self.frame[column].dtype.kind in "biuf":
            return False
        sample = self.frame[column][~self.empty(column)].iloc[:200]
        return 2 * sum(any(notation.to_date(c, first) for first in (True, False)) for c in sample) > len(sample)

    def _serial_dates(self, column: str) -> list[datetime.datetime | None]:
        """For each distinct cell, the date that it stands for if it is a number. Under a unit, a number is an age."""
        values = self._distinct(column)[1]
        dates = [None if time_unit_of(column) else notation.from_serial(value) for value in values]
        if any(dates):
            text = f"The numbers in “{column}” are read as dates, such as {max(filter(None, dates)):%Y-%m-%d}."
            if "date" in words(column):
                self.notes.append(text)
            else:
                self.doubt(f"{text} If they are ages, give their difference as the time.")
        return dates

    def dates(self, *columns: str) -> list[Array]:
        """Columns as days since 1970, NaN where empty. The order of day and month is settled across all of them."""
        readings: dict[bool, list[Array]] = {}
        serials = {column: self._serial_dates(column) for column in columns}
        for dayfirst in (True, False) if self.dayfirst is None else (self.dayfirst,):
            readings[dayfirst] = []
            for column in columns:
                codes, values = self._distinct(column)
                written = [date or notation.to_date(value, dayfirst) for date, value in zip(serials[column], values)]
                days = np.array(written, "datetime64[s]") - np.datetime64(0, "s")
                readings[dayfirst].append((days / np.timedelta64(1, "D"))[codes])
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


def _keys(header: str) -> set[str]:
    return {bare(header), "".join(words(header))}


def _native(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def read_table(source: Any, **options: Any) -> Table:
    """Open a CSV, TSV or Excel file, a DataFrame, or plain lists. `options` are any of `FILE_OPTIONS`."""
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
    elif isinstance(source, Mapping | list | tuple | range | np.ndarray | pd.Series | pd.Index):
        table = replace(_from_frame(_as_frame(source)), name="the list")
    else:
        raise DataError(f"A table must be a path, a DataFrame or a list, not {type(source).__name__}.")
    if table.frame.empty:
        raise DataError(f"{table.name} has no rows of data.")
    if table.frame.columns.has_duplicates:
        twice = table.frame.columns[table.frame.columns.duplicated()][0]
        raise DataError(f"{table.name} has two columns called {twice!r}. Rename one.")
    table.decimal, table.dayfirst = options.get("decimal"), options.get("dayfirst")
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
    within_limit("rows", len(source), MAX_ROWS, cells.SPLIT)
    named = [name for name in source.index.names if name is not None and name not in source.columns]
    frame = (source.reset_index(named) if named else source).rename(columns=lambda name: str(name).strip())
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).dropna(how="all")
    return Table("the DataFrame", _trim_text(frame))


def _trim(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else cell


def _trim_text(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.apply(lambda column: column if column.dtype.kind in "biufmM" else column.astype(object).map(_trim))


def _from_file(path: Path, options: dict[str, Any]) -> Table:
    content, name = cells.read_bytes(path), path.name
    if content[:4] == b"\xd0\xcf\x11\xe0":
        raise DataError(f"{name} is an old or protected Excel file. Save it as .xlsx or CSV.")
    if content[:4] == b"PK\x03\x04":
        return _from_workbook(content, name, options.get("sheet"))
    text, notes = cells.decode(content, name, options.get("encoding"))
    rows, delimiter = cells.split_text(text, name, options.get("delimiter"), options.get("decimal"))
    safe = delimiter == "," and any(len(row) > 1 for _, row in rows[:200])
    found = grid.arrange(rows, name)
    return Table(name, found.frame, notes + found.notes, point_is_safe=safe, headerless=found.headerless)


def _from_workbook(content: bytes, name: str, wanted: str | None) -> Table:
    from bayes_engine.data.workbook import read_sheet  # openpyxl is slow to import

    sheet = read_sheet(content, name, wanted)
    found = grid.arrange(sheet.rows, name, sheet.merged)
    table = Table(name, found.frame, [f"Sheet “{sheet.name}”.", *found.notes], headerless=found.headerless)
    table.doubt_rows(
        found.frame.index.isin(sheet.hidden),
        "hidden in the sheet, and used all the same. Pass where= to leave rows out",
    )
    return table
