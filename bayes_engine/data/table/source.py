"""`Source`: the record of how a table was read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from bayes_engine.display import counted
from bayes_engine.headers import bare, words
from bayes_engine.notes import Kind, Note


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

    def warnings(self, used: Iterable[str] = ()) -> tuple[Note, ...]:
        """The doubts, but for those about columns that have been `used` after all."""
        names = {"".join(words(name)) for name in used}
        open_ones = [
            text for column, text in self.doubts if not column or not {bare(column), "".join(words(column))} & names
        ]
        return tuple(Note(f"In {self.name}: {text}", Note.of(text, Kind.RECORDS).kind) for text in open_ones)

    def sentence(self) -> str:
        """The reading in plain words."""
        taken = ", ".join(f"{role} from “{column}”" for role, column in self.columns.items())
        head = f"Read from {self.name}{': ' + taken if taken else ''}; {counted(self.left_out, 'row')} left out."
        return " ".join([head, *self.notes])
