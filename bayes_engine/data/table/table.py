"""`Table`: named columns that know where each cell came from, and which role each has taken."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.headers import bare, split_multiple, time_unit_of, words
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.table import bulk, notation, parsing
from bayes_engine.data.table.notation import as_text
from bayes_engine.data.table.source import Source
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts


def match_column(name: object, columns: Collection[str], where: str) -> str:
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
    epoch: datetime.datetime = notation.EXCEL_EPOCH  # the date of a spreadsheet's day 0

    @property
    def free(self) -> list[str]:
        """The columns that no role has taken."""
        return [column for column in self.frame.columns if column not in self.roles.values()]

    @property
    def guessable(self) -> list[str]:
        """The free columns that the user has not set apart."""
        return [column for column in self.free if column not in self.reserved]

    def warn(self, text: str, column: str | None = None, kind: Kind = Kind.RECORDS) -> None:
        """Note something that could change an answer."""
        self.notes.append(text)
        self.doubts.append((column, text if kind == Kind.RECORDS else Note(text, kind)))

    def warn_of_rows(self, bad: Flags, text: str, kind: Kind = Kind.RECORDS) -> None:
        """Warn about the rows where `bad` holds."""
        if len(lines := self.frame.index[np.asarray(bad, bool)]):
            self.warn(f"{'Row' if len(lines) == 1 else 'Rows'} {listing(lines)}: {text}.", kind=kind)

    def source(self) -> Source:
        """The record of this reading."""
        return Source(self.name, dict(self.roles), self.left_out, tuple(dict.fromkeys(self.notes)), tuple(self.doubts))

    def ignore(self, names: str | Iterable[str]) -> None:
        """Drop the columns that the user has said do not matter."""
        given = [names] if isinstance(names, str) else names
        if dropped := [match_column(name, self.frame.columns, self.name) for name in given]:
            self.frame = self.frame.drop(columns=dropped)
            self.notes.append(f"Ignored as asked: {listing(dropped)}.")

    def claim(self, **given: str | None) -> None:
        """Take the columns that the user has named, before any is guessed."""
        for role, name in given.items():
            if name is not None:
                self.roles[role] = match_column(name, self.frame.columns, self.name)

    def find(self, role: str, names: Iterable[str], *, required: bool = False) -> str | None:
        """The one free column whose header is among `names`. `Engine hours` names no unit, nor `Work hours` work."""
        if role not in self.roles:
            known = set(names)
            free = [column for column in self.guessable if role not in ("unit", "event") or not time_unit_of(column)]
            found = [column for column in free if _keys(column) & known]
            found = found or [column for column in free if _keys(split_multiple(column)[1]) & known]
            if len(found) > 1:
                raise DataError(f"{self.name}: {listing(map(repr, found))} could each be the {role}. Pass {role}=.")
            if found:
                self.roles[role] = found[0]
            elif required:
                raise DataError(f"{self.name}: no {role} column among {listing(self.frame.columns, 20)}. Pass {role}=.")
        return self.roles.get(role)

    def require(self, role: str, names: Iterable[str]) -> str:
        """As `find`, for a column that must be there."""
        self.find(role, names, required=True)
        return self.roles[role]

    def refuse(self, bad: Flags, column: str, problem: str) -> None:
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

    def keep(self, wanted: Flags, reason: str) -> None:
        """Leave out the other rows, and say so."""
        if dropped := int((~wanted).sum()):
            self.frame = self.frame[wanted]
            self.left_out = self.left_out + dropped
            self.notes.append(f"{counted(dropped, 'row')} left out: {reason}.")
        if self.frame.empty:
            raise DataError(f"{self.name} has no rows left ({reason}).")

    def select(self, where: Mapping[str, object] | None) -> None:
        """Keep the rows that hold the given value, or one of the given values, in each column."""
        for name, wanted in (where or {}).items():
            column = match_column(name, self.frame.columns, self.name)
            values = [as_text(value) for value in (wanted if isinstance(wanted, list | tuple) else [wanted])]
            self.keep(np.isin(self.text(column), values), f"{column} is not {listing(values)}")

    def distinct(self, column: str) -> tuple[Ints, list[Any]]:
        """Each row's place among the column's distinct cells, and those cells."""
        return _distinct(self.frame[column])

    def text(self, column: str) -> Texts:
        """A column as text, with 00123 left as it is."""
        codes, texts = self.coded_text(column)
        return texts[codes]

    def coded_text(self, column: str) -> tuple[Ints, Texts]:
        """As `distinct`, with the cells as `text` gives them."""
        codes, values = self.distinct(column)
        texts = [as_text(value) for value in values]
        if all(re.fullmatch(r"\d+\.0", text) for text in texts if text):  # whole numbers that were saved as decimals
            texts = [text.removesuffix(".0") for text in texts]
        return codes, np.array(texts, object)

    def empty(self, column: str) -> Flags:
        """Which cells hold nothing, or a word for nothing."""
        return _empty(self.frame[column])

    def first_cells(self, column: str, count: int) -> list[object]:
        """The first cells of a column that are not empty."""
        whole = self.frame[column]
        head = whole.iloc[: 10 * count]
        if len(places := np.flatnonzero(~_empty(head))) < count and len(head) < len(whole):
            places = np.flatnonzero(~_empty(whole))
        return whole.iloc[places[:count]].tolist()

    def is_numeric(self, column: str) -> bool:
        """Whether most of what a column holds is numbers; a stray word among them is then an error, not a label."""
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            return bool(self.frame[column].notna().any())
        sample = self.first_cells(column, 500)
        return len(sample) > 0 and 2 * sum(notation.is_number(cell) for cell in sample) > len(sample)

    def holds_labels(self, column: str) -> bool:
        """Whether a column holds words, or codes such as 007, and not quantities."""
        return not self.is_numeric(column) or (
            not pd.api.types.is_numeric_dtype(self.frame[column])
            and any(re.fullmatch(r"0\d+", text) for text in self.coded_text(column)[1])
        )

    def numbers(self, column: str, *, missing: bool = False, infinite: bool = False, signed: bool = False) -> Array:
        """See `parsing.numbers`."""
        return parsing.numbers(self, column, missing=missing, infinite=infinite, signed=signed)

    def times(self, column: str, wanted: str | None = None, **allowed: bool) -> tuple[Array, str | None]:
        """See `parsing.times`."""
        return parsing.times(self, column, wanted, **allowed)

    def dates(self, *columns: str, one_zone: bool = False) -> list[Array]:
        """See `parsing.dates`."""
        return parsing.dates(self, *columns, one_zone=one_zone)

    def holds_dates(self, column: str) -> bool:
        """Whether most of what a column holds is written as dates."""
        if self.frame[column].dtype.kind in "biuf":
            return False
        sample = self.first_cells(column, 200)
        return 2 * sum(any(notation.to_date(c, first) for first in (True, False)) for c in sample) > len(sample)

    def may_hold_dates(self, column: str) -> bool:
        """Whether a column is empty, or holds dates as text or as a spreadsheet's numbers."""
        return all(map(notation.from_serial, self.first_cells(column, 20))) or self.holds_dates(column)

    def values(self, column: str) -> Array | Texts:
        """A column that no role has claimed: numbers if all of it reads as numbers, else its text."""
        if not pd.api.types.is_numeric_dtype(self.frame[column]) and self.holds_labels(column):
            return self.text(column)
        try:
            return self.numbers(column, missing=True, signed=True)
        except DataError as error:
            self.notes.append(f"“{column}” is kept as text. {error}")
            return self.text(column)


def _distinct(cells: pd.Series) -> tuple[Ints, list[Any]]:
    codes, values = pd.factorize(cells)
    return codes, [*values.tolist(), ""]  # code -1, a missing value, reads as the last entry


def _empty(cells: pd.Series) -> Flags:
    if cells.dtype.kind in "biufmM":
        return cells.isna().to_numpy()
    if written := bulk.texts_of(cells):
        return bulk.among(written[1], sorted(notation.MISSING))[written[0]]
    codes, values = _distinct(cells)
    return np.array([as_text(value).lower() in notation.MISSING for value in values])[codes]


def _keys(header: str) -> set[str]:
    return {bare(header), "".join(words(header))}
