"""The problems that are found in an airline's exports. They are collected, so that all can be listed at once."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from bayes_engine.common.display import counted, listing, pasted
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Note

ERROR = "error"  # the exports are refused
WARNING = "warning"
READING = ("table", "missing table")  # the kinds of problem that leave a table unread
MAX_LISTED = 300  # in one message


class Place(NamedTuple):
    """A row of a file."""

    file: str
    row: int


class Problem(NamedTuple):
    """One thing that is wrong or odd. `table` is the kind of table, and `place` names the files and rows."""

    severity: str
    kind: str
    table: str
    engine: str
    place: str
    text: str

    @property
    def note(self) -> Note:
        """The problem as a warning."""
        text = f"{self.place}: {self.text}" if self.place else self.text
        return Note(text, Kind.RECORDS if self.severity == WARNING else Kind.CONTRADICTION)


class ExportError(DataError):
    """An airline's exports were refused. The message lists every problem that was found.

    Parameters
    ----------
    message : str
        The message.
    problems : pandas.DataFrame, optional
        The problems, as in `Fleet.problems`.
    """

    def __init__(self, message: str, problems: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.problems = problems


def places(rows: pd.DataFrame) -> list[Place]:
    """The places of rows that have the columns file and row."""
    return list(map(Place, rows["file"].tolist(), rows["row"].tolist()))


def _in_words(found: Iterable[Place]) -> str:
    rows: dict[str, dict[int, None]] = {}
    for file, row in found:
        rows.setdefault(file, {})[row] = None
    return "; ".join(f"{file}, row{'s' * (len(own) > 1)} {listing(sorted(own))}" for file, own in rows.items())


def date_text(day: float) -> str:
    """Days since 1970 as a date."""
    return f"{pd.Timestamp(int(day // 1), unit='D'):%Y-%m-%d}"


@dataclass
class Problems:
    """The problems so far; and by the name of each table, the rows that the user has `kept`, or True for all."""

    found: list[Problem] = field(default_factory=list)
    kept: dict[str, Collection[int] | bool] = field(default_factory=dict)

    def add(self, severity: str, kind: str, table: str, where: Iterable[Place], text: str, engine: str = "") -> None:
        """Record a problem."""
        self.found.append(Problem(severity, kind, table, engine, _in_words(where), text))

    def question(self, kind: str, table: str, where: Sequence[Place], text: str, if_kept: str, engine: str) -> None:
        """Record what looks like a slip. It is an error, unless the user has said to keep one of its rows."""
        rows = ((self.kept.get(file, ()), row) for file, row in where)
        if any(own if isinstance(own, bool) else row in own for own, row in rows):
            self.add(WARNING, kind, table, where, f"{text} As asked, {if_kept}.", engine)
        else:
            remedy = f"Correct it, or pass keep_rows={pasted({where[-1].file: [int(where[-1].row)]})}: {if_kept}."
            self.add(ERROR, kind, table, where, f"{text} {remedy}", engine)

    @contextmanager
    def collecting(self, table: str, engine: str = "") -> Iterator[None]:
        """Record an error of the table reader, which names its own file and row, and go on."""
        try:
            yield
        except DataError as error:
            self.add(ERROR, "table", table, (), str(error), engine)

    def errors_in(self, table: str) -> int:
        """Count the errors in one kind of table."""
        return sum(one.severity == ERROR and one.table == table for one in self.found)

    def in_order(self) -> list[Problem]:
        """Each problem once, with the worst first."""
        return sorted(dict.fromkeys(self.found), key=lambda one: (ERROR, WARNING).index(one.severity))

    def to_frame(self) -> pd.DataFrame:
        """A row for each problem."""
        return pd.DataFrame(self.in_order(), columns=Problem._fields)

    def refuse(self) -> None:
        """Raise if there is any error. Where a table could not be read, most warnings would only follow from that."""
        if any(one.severity == ERROR and one.kind in READING for one in self.found):
            self.found = [one for one in self.found if one.severity == ERROR or one.kind in (*READING, "spelling")]
        found = self.in_order()
        if not (errors := sum(one.severity == ERROR for one in found)):
            return
        warnings = f" and {counted(len(found) - errors, 'warning')}" * (len(found) > errors)
        lines = [f"{'Error' if one.severity == ERROR else 'Warning'}: {one.note}" for one in found[:MAX_LISTED]]
        lines += [f"The error's attribute problems lists {len(found) - MAX_LISTED:,} more."] * (len(found) > MAX_LISTED)
        head = f"The exports cannot be used as they are. They have {counted(errors, 'error')}{warnings}."
        raise ExportError("\n".join([head, *lines]), self.to_frame())
