"""`Source`: the record of how a table was read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby

from bayes_engine.common.display import counted, pasted
from bayes_engine.common.headers import bare, words
from bayes_engine.common.notes import Kind, Note


@dataclass(frozen=True)
class Source:
    """A record of how a table was read.

    Attributes
    ----------
    name : str
        The name of the file or table.
    columns : dict of str to str
        The column that was taken for each role.
    left_out : int
        The number of rows that were left out.
    notes : tuple of str
        What the reader assumed.
    doubts : tuple of (str or None, str)
        The reader's warnings, each with the column that it concerns. `warnings` gives them in full.
    settled : tuple of str
        What the user's arguments decided, such as a row to keep. `assumptions` gives it in full.
    """

    name: str = "arrays"
    columns: dict[str, str] = field(default_factory=dict)
    left_out: int = 0
    notes: tuple[str, ...] = ()
    doubts: tuple[tuple[str | None, str], ...] = ()
    settled: tuple[str, ...] = ()

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the user's arguments decided, as every result from these records lists it."""
        return tuple(f"In {self.name}: {text}" for text in self.settled)

    def warnings(self, used: Iterable[str] = ()) -> tuple[Note, ...]:
        """List the reader's warnings.

        Parameters
        ----------
        used : iterable of str, optional
            Columns that a model uses after all. Warnings that they are unused are left out.

        Returns
        -------
        tuple of Note
            The warnings.
        """
        names = {"".join(words(name)) for name in used}
        open_ones = [
            text for column, text in self.doubts if not column or not {bare(column), "".join(words(column))} & names
        ]
        return tuple(Note(f"In {self.name}: {text}", Note.of(text, Kind.RECORDS).kind) for text in open_ones)

    def sentence(self) -> str:
        """Say how the table was read.

        Returns
        -------
        str
            One or more sentences.
        """
        taken = ", ".join(f"{role} from “{column}”" for role, column in self.columns.items())
        left_out = f"; {counted(self.left_out, 'row')} left out" if taken or self.left_out else ""
        head = f"Read from {self.name}{': ' + taken if taken else ''}{left_out}."
        return " ".join([head, *self.notes])


def with_warnings(source: Source, *texts: str) -> Source:
    """The record of the same reading, with further warnings."""
    return replace(source, notes=(*source.notes, *texts), doubts=(*source.doubts, *((None, text) for text in texts)))


def runs_of(lines: Iterable[int]) -> list[int | str]:
    """The numbers of some rows, with each run of them written as "7-20"."""
    runs = [[line for _, line in own] for _, own in groupby(enumerate(sorted(lines)), lambda pair: pair[1] - pair[0])]
    return [int(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]


def rows_to_paste(lines: Iterable[int], table: str | None = None) -> str:
    """The ways on from rows that look like slips. Among several tables, the rows go by the name of their `table`."""
    runs = pasted({table: runs_of(lines)} if table else runs_of(lines))
    return f"Correct it, or pass drop_rows={runs} to leave it out, or keep_rows={runs} if it is right."
