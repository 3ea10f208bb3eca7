"""`Source`: the record of how a table was read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from bayes_engine.common.display import counted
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
        The notes that could change an answer, each with the column that it concerns. `warnings` gives them in full.
    """

    name: str = "arrays"
    columns: dict[str, str] = field(default_factory=dict)
    left_out: int = 0
    notes: tuple[str, ...] = ()
    doubts: tuple[tuple[str | None, str], ...] = ()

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
        head = f"Read from {self.name}{': ' + taken if taken else ''}; {counted(self.left_out, 'row')} left out."
        return " ".join([head, *self.notes])


def with_warnings(source: Source, *texts: str) -> Source:
    """The record of the same reading, with further warnings."""
    return replace(source, notes=(*source.notes, *texts), doubts=(*source.doubts, *((None, text) for text in texts)))
