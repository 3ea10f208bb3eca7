"""Warnings as records that still print and compare as text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import TypeAlias

from bayes_engine.display import listing

Notes: TypeAlias = tuple[tuple[str | None, str], ...]  # pairs of a unit (None for all) and a text, which may be a Note


class Kind(StrEnum):
    """What a warning is about."""

    SAMPLER = "sampler"  # the run failed its diagnostics
    REVIEW = "review"  # the fit failed its review
    MISFIT = "misfit"  # the model clearly does not describe the records
    MISUSE = "misuse"  # a life that does not mean what it will be taken for
    CLOCK = "clock"  # times that are used together, and may not be counted alike
    CONTRADICTION = "contradiction"  # the records contradict themselves, or the way in which they are used
    RECORDS = "records"  # how the table was read, and what is odd in it
    EVIDENCE = "evidence"  # the records say too little
    EXTRAPOLATION = "extrapolation"  # the question lies beyond the records
    DRAWS = "draws"  # too few draws carry the answer
    ROUNDING = "rounding"  # of times to a grid
    DECISION = "decision"
    OTHER = "other"


class Note(str):
    """A warning. As a string it is its `text`, led by the `units` that it is about; `source` is its fit's identity."""

    text: str
    kind: Kind
    units: tuple[str, ...]
    source: str | None
    noun: str

    def __new__(
        cls, text: str, kind: str = Kind.OTHER, units: Sequence[str] = (), source: str | None = None, noun: str = "Unit"
    ) -> Note:
        note = super().__new__(cls, f"{noun} {listing(units)}: {text}" if units else text)
        note.text = str(text)
        note.kind = Kind(kind)
        note.units = tuple(units)
        note.source = source
        note.noun = noun
        return note

    def __reduce__(self) -> tuple[type[Note], tuple]:
        return Note, (self.text, self.kind, self.units, self.source, self.noun)

    @classmethod
    def of(cls, text: str, kind: Kind = Kind.OTHER) -> Note:
        """A note as it is, and plain text as a note of this kind."""
        return text if isinstance(text, Note) else cls(text, kind)

    @property
    def unit(self) -> str | None:
        """The one unit that this is about; None for several, or for all."""
        return self.units[0] if len(self.units) == 1 else None

    @property
    def is_grave(self) -> bool:
        """Whether the result should not be relied on."""
        return self.kind in (Kind.SAMPLER, Kind.REVIEW, Kind.MISFIT, Kind.MISUSE, Kind.CLOCK, Kind.CONTRADICTION)

    @property
    def in_a_row(self) -> str:
        """This warning as it reads beside one of its units: a sentence that does not list them."""
        return self.text[:1].upper() + self.text[1:] if self.noun == "Unit" else str(self)

    def concerns(self, unit: str) -> bool:
        """Whether this bears on a unit: it names that unit, or none."""
        return self.noun != "Unit" or not self.units or unit in self.units

    def about(self, units: Sequence[str], noun: str = "Unit") -> Note:
        """This warning, led by these units."""
        return Note(str(self), self.kind, units, self.source, noun)

    def sourced(self, source: str) -> Note:
        """This warning as one about the fit of this identity."""
        return Note(self.text, self.kind, self.units, source, self.noun)


def for_all(text: str, kind: Kind) -> Notes:
    """One warning about all units."""
    return ((None, Note(text, kind)),)


def for_each(units: Iterable[str | None], text: str, kind: Kind) -> Notes:
    """The same warning for each of these units."""
    return tuple((unit or None, Note(text, kind)) for unit in units)


def gathered(pairs: Notes, noun: str = "Unit") -> tuple[Note, ...]:
    """Each text once, led by the units that it is about."""
    units: dict[str, list[str | None]] = {}
    for unit, text in pairs:
        units.setdefault(text, []).append(unit)
    return tuple(Note.of(text).about([] if None in who else list(map(str, who)), noun) for text, who in units.items())
