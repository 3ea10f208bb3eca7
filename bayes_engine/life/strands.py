"""Which fits a life rests on, where there may be several."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from bayes_engine.numerics.arrays import Ints

if TYPE_CHECKING:
    from bayes_engine.inference.fit import Fit


class Strand(NamedTuple):
    """One `fit` behind one unit's life: each sample's place among its `draws`, the unit's name there as a `member`, and
    the `cause` that it stands for."""

    fit: Fit
    draws: Ints
    member: str
    cause: str = ""
