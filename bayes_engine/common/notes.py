"""Warnings that carry their kind and the units that they concern, and that still print and compare as text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import TypeAlias

from bayes_engine.common.display import listing

Notes: TypeAlias = tuple[tuple[str | None, str], ...]  # pairs of a unit (None for all) and a text, which may be a Note


class Kind(StrEnum):
    """What a warning is about.

    Attributes
    ----------
    SAMPLER : str
        The sampler failed its diagnostics. This is grave, and decisions are refused if R-hat is above 1.1.
    REVIEW : str
        The fit failed its review. This is grave.
    MISFIT : str
        The model clearly does not describe the records. This is grave, and decisions are refused.
    MISUSE : str
        A life does not mean what a decision will take it to mean. This is grave, and decisions are refused.
    CLOCK : str
        A plan was made for another day than today. This is grave.
    CONTRADICTION : str
        The records contradict themselves, or the way in which they are used. This is grave.
    RECORDS : str
        How a table was read, or something unusual in it.
    EVIDENCE : str
        The records hold little information about the question.
    EXTRAPOLATION : str
        The answer lies beyond the range of the records.
    DRAWS : str
        The answer rests on few posterior draws.
    ROUNDING : str
        Times were rounded to a grid.
    DECISION : str
        A caveat about the decision itself.
    OTHER : str
        Anything else.
    """

    SAMPLER = "sampler"
    REVIEW = "review"
    MISFIT = "misfit"
    MISUSE = "misuse"
    CLOCK = "clock"
    CONTRADICTION = "contradiction"
    RECORDS = "records"
    EVIDENCE = "evidence"
    EXTRAPOLATION = "extrapolation"
    DRAWS = "draws"
    ROUNDING = "rounding"
    DECISION = "decision"
    OTHER = "other"


class Note(str):
    """A warning. It is a string, and it also says what it is about.

    As a string it is the `text`, led by the names of any `units`.

    Parameters
    ----------
    text : str
        The warning.
    kind : Kind or str, default Kind.OTHER
        What the warning is about.
    units : sequence of str, optional
        The engines or other units that it concerns. By default it concerns all.
    source : str, optional
        The `Fit.identity` of the fit that it comes from.
    noun : str, default "Unit"
        The word that introduces the units, such as "Unit" or "Group".
    rejects : bool, optional
        Whether decisions are refused while this warning stands. By default they are for a misfit or a misuse.
    """

    text: str
    kind: Kind
    units: tuple[str, ...]
    source: str | None
    noun: str
    rejects: bool

    def __new__(
        cls,
        text: str,
        kind: str = Kind.OTHER,
        units: Sequence[str] = (),
        source: str | None = None,
        noun: str = "Unit",
        rejects: bool | None = None,
    ) -> Note:
        note = super().__new__(cls, f"{noun} {listing(units)}: {text}" if units else text)
        note.text = str(text)
        note.kind = Kind(kind)
        note.units = tuple(units)
        note.source = source
        note.noun = noun
        note.rejects = note.kind in (Kind.MISFIT, Kind.MISUSE) if rejects is None else rejects
        return note

    def __reduce__(self) -> tuple[type[Note], tuple]:
        return Note, (self.text, self.kind, self.units, self.source, self.noun, self.rejects)

    @classmethod
    def of(cls, text: str, kind: Kind = Kind.OTHER) -> Note:
        """Convert plain text to a note, and leave a note as it is.

        Parameters
        ----------
        text : str or Note
            The warning.
        kind : Kind, default Kind.OTHER
            The kind to give to plain text.

        Returns
        -------
        Note
            The warning.
        """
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
        """This warning as it reads in the row of one of its units, without the list of units."""
        return self.text[:1].upper() + self.text[1:] if self.noun == "Unit" else str(self)

    def concerns(self, unit: str) -> bool:
        """Say whether this warning bears on a unit, as it does if it names that unit or names none.

        Parameters
        ----------
        unit : str
            The unit's name.

        Returns
        -------
        bool
            Whether it does.
        """
        return self.noun != "Unit" or not self.units or unit in self.units

    def about(self, units: Sequence[str], noun: str = "Unit") -> Note:
        """Restrict this warning to some units.

        Parameters
        ----------
        units : sequence of str
            The units' names.
        noun : str, default "Unit"
            The word that introduces them.

        Returns
        -------
        Note
            The warning, led by these units.
        """
        return Note(str(self), self.kind, units, self.source, noun, self.rejects)

    def sourced(self, source: str) -> Note:
        """Attribute this warning to a fit.

        Parameters
        ----------
        source : str
            The `Fit.identity` of the fit.

        Returns
        -------
        Note
            The same warning with that source.
        """
        return Note(self.text, self.kind, self.units, source, self.noun, self.rejects)


def for_all(text: str, kind: Kind) -> Notes:
    """One warning about all units."""
    return ((None, Note(text, kind)),)


def for_each(units: Iterable[str | None], text: str, kind: Kind) -> Notes:
    """The same warning for each of these units."""
    return tuple((unit or None, Note(text, kind)) for unit in units)


def rejections(pairs: Notes) -> tuple[Note, ...]:
    """The warnings for which a decision is refused, each led by its units."""
    return grouped_by_text(tuple(pair for pair in pairs if Note.of(pair[1]).rejects))


def accepted(pairs: Notes) -> Notes:
    """The same warnings, none of which refuses a decision."""
    notes = ((unit, Note.of(text)) for unit, text in pairs)
    return tuple((unit, Note(own.text, own.kind, own.units, own.source, own.noun, False)) for unit, own in notes)


def grouped_by_text(pairs: Notes, noun: str = "Unit") -> tuple[Note, ...]:
    """Merge equal warnings, and lead each with the units that it concerns."""
    units: dict[str, list[str | None]] = {}
    for unit, text in pairs:
        units.setdefault(text, []).append(unit)
    return tuple(Note.of(text).about([] if None in who else list(map(str, who)), noun) for text, who in units.items())
