"""`Table`: named columns that know where each cell came from, and which role each has taken."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import (
    HOURS_IN,
    factor_of,
    money_of,
    shared_unit,
    split_multiple,
    time_unit_of,
    usual_name,
    words,
)
from bayes_engine.data.table import notation, parsing
from bayes_engine.data.table.labels import as_text, label_key, merge_spellings
from bayes_engine.data.table.parsing import Written
from bayes_engine.data.table.roles import Role, match_column
from bayes_engine.data.table.source import Source, rows_to_paste
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts

SAMPLE = 200  # cells, which show what kind of thing a column holds
LOGARITHM = re.compile(r"(?i)\b(ln|log ?(10|2|e))\b|\blog\(|^(ln|log10)_")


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
    title: str = ""  # what stands above the header
    roles: dict[str, str] = field(default_factory=dict)
    left_out: int = 0
    reserved: set[str] = field(default_factory=set)  # the columns that the user has set apart, as covariates
    warnings: list[tuple[str | None, str]] = field(default_factory=list)
    settled: list[str] = field(default_factory=list)  # the questions that the user's arguments have answered
    kept_rows: Collection[int] | bool = ()  # the rows that the user has confirmed; True for all
    is_one_of_many: bool = False  # whether an argument must name this table to speak of its rows
    has_options: bool = True  # whether the call that reads it takes a reader's arguments, such as dayfirst
    epoch: datetime.datetime = notation.EXCEL_EPOCH  # the date of a spreadsheet's day 0
    spellings: dict[str, dict[float, str]] = field(default_factory=dict)  # how some numbers were written

    # Roles

    @property
    def free(self) -> list[str]:
        """The columns that no role has taken."""
        return [column for column in self.frame.columns if column not in self.roles.values()]

    @property
    def guessable(self) -> list[str]:
        """The free columns that the user has not set apart."""
        return [column for column in self.free if column not in self.reserved]

    def columns(self, names: str | Iterable[str]) -> list[str]:
        """The columns that the user means by these names."""
        given = [names] if isinstance(names, str) else names
        return [match_column(name, self.frame.columns, self.name) for name in given]

    def claim(self, **given: str | None) -> None:
        """Take the columns that the user has named, before any is guessed."""
        self.roles |= {role: self.columns(name)[0] for role, name in given.items() if name is not None}

    def candidates(self, known: Role) -> list[str]:
        """The free columns that fit a role best."""
        tiers = list(known.tiers(self.guessable))
        if known.is_date:
            tiers = [*(list(filter(self.may_hold_dates, tier)) for tier in tiers), *tiers[:1]]
        return next(filter(None, tiers), [])

    def find(self, role: str, known: Role) -> str | None:
        """The column that has this role, or else the one free column that fits it best."""
        if role not in self.roles and (found := self.candidates(known)):
            if len(found) > 1:
                raise DataError(
                    f"{self.name}: {listing(map(repr, found))} could each be the {role}. {self.how_to_name(role)}"
                )
            self.roles[role] = found[0]
        return self.roles.get(role)

    def require(self, role: str, known: Role) -> str:
        """As `find`, for a column that must be there."""
        if (column := self.find(role, known)) is None:
            raise DataError(
                f"{self.name}: no {role} column among {listing(self.frame.columns, 20)}. {self.how_to_name(role)}"
            )
        return column

    def how_to_name(self, role: str) -> str:
        """The remedy for a column that cannot be told."""
        if not self.has_options:
            return f"Call it {role}."
        return f"Give it the role {role} in columns=." if self.is_one_of_many else f"Pass {role}=."

    def ignore(self, names: str | Iterable[str]) -> None:
        """Drop the columns that the user has said do not matter."""
        if dropped := self.columns(names):
            self.frame = self.frame.drop(columns=dropped)
            self.settle(f"Ignored as asked: {listing(dropped)}.")

    # What is said of the reading

    def source(self) -> Source:
        """The record of this reading."""
        notes, settled = (tuple(dict.fromkeys(own)) for own in (self.notes, self.settled))
        return Source(self.name, dict(self.roles), self.left_out, notes, tuple(self.warnings), settled)

    def warn(self, text: str, column: str | None = None) -> None:
        """Note something that the user should know, though the reading is right."""
        self.notes.append(text)
        self.warnings.append((column, text))

    def settle(self, text: str) -> None:
        """Note what the user has decided. It goes with every result, as an assumption."""
        self.notes.append(text)
        self.settled.append(text)

    def note_unused(self, how: str = "Columns not used") -> None:
        """Name every column that has no role."""
        if self.free:
            self.notes.append(f"{how}: {listing(self.free, 20)}.")

    def rows(self, chosen: Flags) -> str:
        """The numbers of some rows, in words."""
        lines = self.frame.index[np.asarray(chosen, bool)]
        return f"{'Row' if len(lines) == 1 else 'Rows'} {listing(lines)}"

    def refuse(self, bad: Flags, column: str, problem: str) -> None:
        """Raise for the first row where `bad` holds."""
        if np.any(bad):
            places = np.flatnonzero(bad)
            value = self.frame[column].iloc[places[0]]
            shown = "an empty cell" if pd.isna(value) or value == "" else repr(str(value))
            more = f" ({counted(len(places), 'row')} in all.)" if len(places) > 1 else ""
            raise DataError(
                f"{self.name}, row {self.frame.index[places[0]]}, column {column!r}: {shown} {problem}{more}"
            )

    def refuse_words(self, unknown: Flags, column: str, noun: str, remedy: str) -> None:
        """Raise for words that are not known, and list them all."""
        if np.any(unknown):
            others = list(map(repr, dict.fromkeys(self.labels(column)[unknown])))[1:]
            self.refuse(
                unknown, column, f"is not a known {noun}{f', nor is {listing(others, 50)}' * bool(others)}. {remedy}"
            )

    def unconfirmed(self, odd: Flags) -> Flags:
        """Those of some rows that the user has not said to keep. The others are noted."""
        odd = np.asarray(odd, bool)
        if not self.kept_rows or not odd.any():
            return odd
        is_kept = odd if isinstance(self.kept_rows, bool) else odd & self.frame.index.isin(self.kept_rows)
        if is_kept.any():
            self.settle(f"{self.rows(is_kept)} kept as asked.")
        return odd & ~is_kept

    def question(self, odd: Flags, column: str, problem: str) -> None:
        """Refuse the rows that look like slips, unless the user has said to keep them."""
        if (odd := self.unconfirmed(odd)).any():
            remedy = rows_to_paste(self.frame.index[odd], self.name if self.is_one_of_many else None)
            self.refuse(odd, column, f"{problem} {remedy}")

    def refuse_errors(self, column: str, meaning: str) -> None:
        """Where an empty cell has a `meaning`, a spreadsheet's #N/A does not stand for one."""
        bad = self._among(column, notation.SHEET_ERRORS) & self.frame[column].notna().to_numpy()
        self.refuse(bad, column, f"is a formula's error. Correct it, or leave the cell empty for {meaning}.")

    # Rows

    def keep(self, wanted: Flags, reason: str) -> None:
        """Leave out the other rows, and say so."""
        if dropped := len(wanted) - np.count_nonzero(wanted):
            self.frame = self.frame[wanted]
            self.left_out = self.left_out + int(dropped)
            self.notes.append(f"{counted(dropped, 'row')} left out: {reason}.")
        if self.frame.empty:
            raise DataError(f"{self.name} has no rows left ({reason}).")

    def select(self, where: Mapping[str, object] | None) -> None:
        """Keep the rows that hold the given value, or one of the given values, in each column."""
        for name, wanted in (where or {}).items():
            (column,) = self.columns(name)
            codes, texts = self.coded_labels(column)
            given = Table("where", pd.DataFrame({name: wanted if isinstance(wanted, list | tuple) else [wanted]}))
            values = given.labels_among(name, texts)
            self.keep(np.isin(texts, values)[codes], f"{column} is not {listing(values)}")

    def with_column(self, column: str, cells: np.ndarray) -> Table:
        """The same reading, with other cells in one column."""
        return replace(self, frame=self.frame.assign(**{column: pd.Series(cells, self.frame.index, cells.dtype)}))

    # What a column holds

    def _among(self, column: str, words: frozenset[str]) -> Flags:
        cells = self.frame[column]
        return cells.isna().to_numpy() if cells.dtype.kind in "biufmM" else Written.of(cells).among(words)

    def empty(self, column: str) -> Flags:
        """Which cells hold nothing, or a word for nothing."""
        return self._among(column, notation.MISSING)

    def first_cells(self, column: str, count: int = SAMPLE) -> list[object]:
        """The first cells of a column that are not empty."""
        head = self.frame[column].array[:count]
        found = [cell for cell in head[~pd.isna(head)].tolist() if as_text(cell).lower() not in notation.MISSING]
        if 4 * len(found) > count or len(self.frame) <= count:
            return found
        return self.frame[column].array[np.flatnonzero(~self.empty(column))[:count]].tolist()

    def is_numeric(self, column: str) -> bool:
        """Whether most of what a column holds is numbers; a stray word among them is then an error, not a label."""
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            return bool(self.frame[column].notna().any())
        sample = self.first_cells(column)
        return 2 * sum(map(notation.is_number, sample)) > len(sample)

    def holds_labels(self, column: str) -> bool:
        """Whether a column holds words, or codes such as 007, and not quantities."""
        if pd.api.types.is_numeric_dtype(self.frame[column]) or not self.is_numeric(column):
            return not self.is_numeric(column)
        return bool(Written.of(self.frame[column]).matching("^0[0-9]+$").any())

    def holds_dates(self, column: str) -> bool:
        """Whether most of what a column holds is written as dates."""
        sample = [] if self.frame[column].dtype.kind in "biuf" else self.first_cells(column, SAMPLE // 5)
        return 2 * sum(map(notation.is_date, sample)) > len(sample)

    def may_hold_dates(self, column: str) -> bool:
        """Whether a column is empty, or holds dates as text or as a spreadsheet's numbers."""
        return all(map(notation.from_serial, self.first_cells(column, SAMPLE // 5))) or self.holds_dates(column)

    # Columns as text

    def distinct(self, column: str) -> tuple[Ints, list[object]]:
        """Each row's place among the column's distinct cells, and those cells."""
        return parsing.distinct(self.frame[column])

    def coded_text(self, column: str) -> tuple[Ints, Texts]:
        """As `distinct`, with the cells as text. 00123 is left as it is."""
        codes, values = self.distinct(column)
        spelt: Mapping = self.spellings.get(column, {})
        texts = [spelt.get(value) or as_text(value) for value in values]
        if all(re.fullmatch(r"\d+\.0", text) for text in texts if text):  # whole numbers that were saved as decimals
            texts = [text.removesuffix(".0") for text in texts]
        return codes, np.array(texts, object)

    def text(self, column: str) -> Texts:
        """A column exactly as it is written."""
        codes, texts = self.coded_text(column)
        return texts[codes]

    def no_label(self, column: str) -> Flags:
        """Which cells hold no label. None and NA are labels, except among numbers."""
        return self._among(column, notation.MISSING if self.is_numeric(column) else notation.NO_LABEL)

    def coded_labels(self, column: str) -> tuple[Ints, Texts]:
        """As `coded_text`, with one spelling for each label, and an empty text where `no_label` holds."""
        codes, texts = self.coded_text(column)
        blanks = notation.MISSING if self.is_numeric(column) else notation.NO_LABEL
        return merge_spellings(
            codes, np.array(["" if text.lower() in blanks else text.replace("\xa0", " ") for text in texts], object)
        )

    def labels(self, column: str) -> Texts:
        """A column of categories, as `coded_labels` spells them."""
        codes, texts = self.coded_labels(column)
        return texts[codes]

    def coded_names(self, column: str) -> tuple[Ints, Texts]:
        """As `coded_labels`, for a column that must name a unit in every row."""
        codes, names = self.coded_labels(column)
        self.refuse((names == "")[codes], column, "stands where the unit's name is needed. Fill it in.")
        return codes, names

    def names(self, column: str) -> Texts:
        """Each row's unit."""
        codes, names = self.coded_names(column)
        return names[codes]

    def labels_among(self, column: str, known: Collection[str]) -> Texts:
        """A column's labels, each spelt as the `known` one that it is. A number is any label with its value."""
        codes, texts = self.coded_text(column)
        exact, by_key = set(known), {label_key(name): name for name in known}
        new = [place for place, text in enumerate(texts) if text not in exact]
        values, theirs = (Written.of(pd.Series([*own, ""], dtype=object)).numbers(".") for own in (texts[new], known))
        for place, value in zip(new, values):
            texts[place] = by_key.get(label_key(texts[place]), texts[place])
            equal = [] if texts[place] in exact else np.array([*known, ""], object)[theirs == value]
            is_plain = value % 1 == 0 and not re.match(r"0\d", texts[place] + " " + "".join(equal[:1]))
            if len(equal) == 1 and (is_plain or pd.api.types.is_numeric_dtype(self.frame[column])):
                texts[place] = equal[0]
            elif len(equal):
                problem = f"is written otherwise than {listing(map(repr, equal))}, so it may be another label."
                self.refuse(codes == place, column, f"{problem} Write it in the same way.")
        return texts[codes]

    # Columns as numbers

    def _parsed(self, column: str) -> Array:
        """The number in each cell, or NaN. The decimal mark is that which this column proves, or else the others."""
        written = Written.of(self.frame[column])
        proved = {self.decimal} if self.decimal else notation.decimal_marks(self.first_cells(column))
        if len(proved) == 1:
            found = written.numbers(*proved)
            if self.decimal or not (np.isnan(found).any() and (np.isnan(found) & ~self.empty(column)).any()):
                return found
        point = written.numbers(".")
        if not written.matching("[.,]").any():
            return point
        comma = written.numbers(",")
        only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
        if only_point.any():
            self.refuse(only_comma, column, "has a decimal comma, and other rows a decimal point. Use one of them.")
        if only_point.any() or only_comma.any() or not (differs := (point != comma) & ~np.isnan(point)).any():
            return comma if only_comma.any() else point
        numeric = filter(self.is_numeric, Role.worded("version firmware ata rev revision").others(self.frame.columns))
        proved = notation.decimal_marks(cell for other in numeric for cell in self.first_cells(other, 5000))
        if len(proved) != 1 and (proved or not self.point_is_safe or written.matching(",")[differs].any()):
            remedy = 'Pass decimal="." or decimal=",".' if self.has_options else "Leave out any mark for thousands."
            self.refuse(differs, column, f"can be read two ways. {remedy}")
        return comma if proved == {","} else point

    def numbers(self, column: str, *, missing: bool = False, infinite: bool = False, signed: bool = False) -> Array:
        """A column as numbers. Empty, infinite and negative cells are refused unless they are allowed."""
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            result = self.frame[column].to_numpy(float, na_value=np.nan, copy=True)
        else:
            result = np.require(self._parsed(column), requirements="W")
        if not np.isfinite(result).all():
            self.refuse(np.isnan(result) & ~self.empty(column), column, "is not a number. Correct it.")
            remedy = "Fill it in, or remove the row."
            self.refuse(np.isnan(result) & (not missing), column, f"stands where a number is needed. {remedy}")
            self.refuse(np.isinf(result) & (not infinite), column, "is not a finite number. Correct it.")
        if not signed:
            self.refuse(result < 0, column, "is negative. Correct it.")
        return result

    def multiplied(self, column: str, values: Array, factor: float) -> Array:
        """A column's values times the multiple that is stated for them."""
        if factor == 1:
            return values
        self.notes.append(f"The numbers in “{column}” are multiplied by {factor:,.0f}.")
        return (values * factor).round(6)

    def counts(self, column: str, what: str = "units", missing: bool = False) -> Array:
        """A column of whole numbers, with the multiple that its header states."""
        values = self.multiplied(column, self.numbers(column, missing=missing), money_of(column)[0])
        self.refuse((values % 1 > 0) | (values > 1e12), column, f"is not a whole number of {what}.")
        return values

    def times(self, column: str, wanted: str | None = None, **allowed: bool) -> tuple[Array, str | None]:
        """A column of ages, and the unit that it states, which must be any `wanted` one. `allowed` goes to `numbers`.

        A duration such as 2229:10 is in the header's unit, or else the wanted one, or hours; a timedelta in days.
        """
        stated = time_unit_of(column)
        shared_unit({repr(column): stated, "time_unit": wanted}, f"Convert the times in {self.name}, or correct one.")
        if LOGARITHM.search(column) or "%" in column:
            raise DataError(f"{self.name}: {column!r} holds logarithms or percentages. Give the times themselves.")
        cells = self.frame[column]
        is_plain = cells.dtype.kind in "biuf" or (self.is_numeric(column) and not Written.of(cells).matching(":").any())
        codes, values = (np.zeros(0, int), []) if is_plain else self.distinct(column)
        hours = [notation.to_hours(value) for value in values]
        if all(value is None for value in hours):
            return self.multiplied(column, self.numbers(column, **allowed), 1 if stated else factor_of(column)), stated
        written = any(isinstance(value, str) and h is not None for value, h in zip(values, hours))
        unit = stated or (usual_name(wanted) if wanted else "hours" if written else "days")
        in_seconds = {"sec", "secs", "s", "seconds", "ss"} & set(words(column)) and stated != "hours"
        if unit not in HOURS_IN or (written and (in_seconds or stated not in (None, "hours"))):
            is_duration = np.array([h is not None for h in hours])[codes]
            self.refuse(is_duration, column, f"is not a number of {unit}. Give plain numbers.")
        plain = np.array([value if h is None else h / HOURS_IN[unit] for value, h in zip(values, hours)], object)
        self.notes.append(f"The durations in “{column}” are read in {unit}.")
        return self.with_column(column, plain[codes]).numbers(column, **allowed), unit

    def plain_times(self, column: str, wanted: str | None = None, **allowed: bool) -> tuple[Array, str | None]:
        """As `times`, with any multiple applied, and converted to the `wanted` unit if both are lengths of time."""
        stated = time_unit_of(split_multiple(column)[1])
        if not stated:
            return self.times(column, wanted, **allowed)
        values = self.multiplied(column, self.times(column, None, **allowed)[0], factor_of(column))
        if wanted and wanted != stated and {wanted, stated} <= HOURS_IN.keys():
            self.notes.append(f"“{column}” is converted from {stated} to {wanted}.")
            return values * HOURS_IN[stated] / HOURS_IN[wanted], wanted
        return values, shared_unit({repr(column): stated, "its role": wanted}, f"Convert it in {self.name}.")

    def has_twins(self, column: str) -> bool:
        """Whether a column of numbers writes one of them in two ways, as 1.1 and 1.10, which may then be labels."""
        if pd.api.types.is_numeric_dtype(self.frame[column]) or isinstance(self.frame[column].dtype, pd.ArrowDtype):
            return False
        codes, values = self.distinct(column)[0], self._parsed(column)
        return len(set(codes[values % 1 > 0])) > len(set(values[values % 1 > 0]))

    def values(self, column: str) -> Array | Texts:
        """A column that no role has claimed: numbers if all of it reads as numbers, and otherwise its labels.

        It also stays text if two labels, such as 1.1 and 1.10, would become one number.
        """
        is_native = pd.api.types.is_numeric_dtype(self.frame[column])
        if not is_native and self.holds_labels(column):
            codes, texts = merge_spellings(*self.coded_text(column))
            return texts[codes]
        try:
            values = self.numbers(column, missing=True, signed=True)
        except DataError as error:
            self.notes.append(f"“{column}” is kept as text. {error}")
            return self.text(column)
        if is_native or not isinstance(self.frame[column].dtype, pd.CategoricalDtype):
            return values
        codes, texts = self.coded_text(column)
        if self.has_twins(column):
            return texts[codes]
        own = np.full(len(texts), np.nan)
        own[codes] = values
        spelt = {float(v): text for v, text in zip(own, texts) if v == v and text != as_text(float(v))}
        self.spellings = {**self.spellings, **({column: spelt} if 0 < len(spelt) <= 10 * SAMPLE else {})}
        return values

    # Columns as dates

    def dates(self, *columns: str, one_zone: bool = False) -> list[Array]:
        """Columns as days since 1970, NaN where empty. The order of day and month is settled across all of them.

        A time stamp with an offset keeps its local day. With `one_zone`, all take the offset of the latest one, so that
        their differences are the time that passed.
        """
        for column in columns if self.dayfirst is None else ():
            if self.frame[column].dtype.kind not in "biufM" and notation.may_begin_with_years(self.first_cells(column)):
                problem = "may have the year first. If so, write it with four digits; if not, pass dayfirst=True."
                self.refuse(~self.empty(column), column, problem)
        stamps = [self._stamps(column) for column in columns]
        orders = (0, 1) if self.dayfirst is None else (int(not self.dayfirst),)
        if all(own.by_order[0] is own.by_order[1] for own in stamps):
            orders = (0,)
        readings = [[own.by_order[order] for own in stamps] for order in orders]
        unread = [sum(np.count_nonzero(np.isnan(days)) for days in reading) for reading in readings]
        best = readings[int(np.argmin(unread))]
        for column, days in zip(columns, best if min(unread) else ()):
            self.refuse(np.isnan(days) & ~self.empty(column), column, "is not a date. Write it as 2024-01-31.")
        if len(unread) == 2 and unread[0] == unread[1]:
            remedy = "Pass dayfirst=True or False." if self.has_options else "Write it as 2024-01-31."
            for column, one, other in zip(columns, *readings):
                self.refuse(np.abs(one - other) > 0, column, f"can be read two ways. {remedy}")
        zoned = [(days, own.offsets) for days, own in zip(best, stamps) if own.offsets is not None]
        if not (one_zone and zoned):
            return best
        days, offsets = map(np.concatenate, zip(*zoned))
        zone = offsets[np.nanargmax(days - offsets)]
        return [d if own.offsets is None else d + np.nan_to_num(zone - own.offsets) for d, own in zip(best, stamps)]

    def _stamps(self, column: str) -> parsing.Stamps:
        is_age = bool(time_unit_of(column)) and words(column) != ["day"]  # under a unit, a number is no date
        found = parsing.stamps_of(self.frame[column], None if is_age else self.epoch)
        if found.serial:
            self.notes.append(f"The numbers in “{column}” are read as dates, such as {found.serial:%Y-%m-%d}.")
        return found
