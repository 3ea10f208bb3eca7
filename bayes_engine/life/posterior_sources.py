"""The fits on which a life rests."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from bayes_engine.numerics.arrays import Ints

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
