"""Where a life came from: the fits on which it rests, its clock, its warnings and what it assumes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import pandas as pd

from bayes_engine.common.notes import Notes
from bayes_engine.numerics.arrays import Ints

Made = TypeVar("Made")
AT_MEANS = "This life is at the means of the fitted terms."  # what a regression's plain life assumes


class SourceFit(Protocol):
    """What a life needs to know of a `Fit`."""

    @property
    def identity(self) -> str: ...

    @property
    def data_hash(self) -> str: ...

    @property
    def observed_ages(self) -> tuple[float, float] | None: ...


class PosteriorSource(NamedTuple):
    """One fit behind one unit's life.

    `draws` gives each sample's index among the draws of the `fit`, `member` is the unit's name in that fit, and
    `causes` holds the names that `earliest` gave to this part of the life, the outermost first.
    """

    fit: SourceFit
    draws: Ints
    member: str
    causes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Provenance(Generic[Made]):
    """Where a `Life` came from. A tuple by unit is empty if there is nothing to say.

    Attributes
    ----------
    notes : tuple of (str or None, Note)
        Each warning with the unit that it concerns, or with None for all. Read them as `Life.warnings`.
    fit : Fit or None
        The fit that this life comes from, if there is just one.
    members : tuple of str
        Each unit's name in that fit.
    draws : numpy.ndarray of int or None
        Each sample's index among the draws of that fit.
    plug_in : callable or None
        Makes the same life from point estimates or from another fit, for `Life.point` and `Life.under`.
    time_unit : str or None
        The unit of time, such as "cycles", if it is known.
    families : tuple of str
        A label for each unit. Units with the same label share parameters. If it is empty, all do.
    assumed : tuple of (str or None, str)
        Each assumption with the unit that it concerns. Read them as `Life.assumptions`.
    joined : tuple of tuple of PosteriorSource
        For a life from several fits, the fits behind each unit.
    name : str or None
        The unit's name, if this life was selected from several.
    today : pandas.Timestamp or None
        The day from which the life counts, once a `Calendar` has brought it up to date.
    since : str or None
        For a life from new, the event from which its records count their ages, such as "restoration".
    read_on : tuple of pandas.Timestamp or None
        For a remaining life, the day of each unit's last reading. It is empty if the records have no dates, and NaT for
        a unit whose dates could not be used.
    presumed_unit : str or None
        The most likely unit of time of a hard limit whose table states none.
    selected_from : tuple of str
        The units of the life from which this one was selected.
    """

    notes: Notes = ()
    fit: SourceFit | None = None
    members: tuple[str, ...] = ()
    draws: Ints | None = None
    plug_in: Callable[..., Made] | None = None
    time_unit: str | None = None
    families: tuple[str, ...] = ()
    assumed: Notes = ()
    joined: tuple[tuple[PosteriorSource, ...], ...] = ()
    name: str | None = None
    today: pd.Timestamp | None = None
    since: str | None = None
    read_on: tuple[pd.Timestamp | None, ...] = ()
    presumed_unit: str | None = None
    selected_from: tuple[str, ...] = ()

    def _of_units(self, places: Sequence[int], kept: Collection[str], are_named: bool) -> Self:
        """For the units at some `places`, whose names are `kept`. A lone unit's notes are no longer named."""

        def about_these(pairs: Notes) -> Notes:
            return tuple((who if are_named else None, text) for who, text in pairs if who is None or who in kept)

        return replace(
            self,
            notes=about_these(self.notes),
            assumed=about_these(self.assumed),
            members=tuple(self.members[place] for place in places if self.members),
            families=tuple(self.families[place] for place in places if self.families),
            read_on=tuple(self.read_on[place] for place in places if self.read_on),
            joined=tuple(self.joined[place] for place in places if self.joined),
        )

    def _at_draws(self, draws: Ints) -> Self:
        return replace(
            self,
            draws=None if self.draws is None else self.draws[draws],
            joined=tuple(tuple(one._replace(draws=one.draws[draws]) for one in own) for own in self.joined),
            plug_in=None,
        )
