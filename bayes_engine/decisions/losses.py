"""What a decision would lose under each of its options in each posterior draw."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.life import Life
from bayes_engine.numerics import preposterior, weighted
from bayes_engine.numerics.arrays import Array, Ints


class Drawn(NamedTuple):
    """A `life`, and which of its `draws` each row of some losses has."""

    life: Life
    draws: Ints

    @classmethod
    def whole(cls, life: Life) -> Drawn:
        """Every draw in turn."""
        return cls(life, np.arange(life.size))


class Delay(NamedTuple):
    """What it means to put off a policy for all the units of a fleet.

    No unit may pass the age `longest`. Given some units' ages now and later, `cost` gives what each is expected to
    cost beyond the policy, if it is not renewed in between.
    """

    longest: float
    cost: Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Losses:
    """One choice of a decision: the loss of each of its options under each posterior draw.

    Attributes
    ----------
    values : numpy.ndarray
        The losses, as (draw, option).
    weights : numpy.ndarray
        The weight of each draw. They add to 1.
    options : pandas.Index
        The options. If its name is "time", each is a time from now at which to act.
    lives, other_lives : tuple of (Life, numpy.ndarray)
        The lives behind the losses, each with its draw in each row. A study bears on one of `lives` by default.
    quantities : mapping of str to numpy.ndarray
        Any further unknowns, with their value in each row.
    informed : numpy.ndarray, optional
        The least loss in each draw, if the options are only some of all that are possible.
    risks : numpy.ndarray, optional
        Under a cap on risk, that of each option in each draw.
    max_risk : float
        The cap on the posterior mean of `risks`.
    is_rate : bool
        Whether the losses are for each unit of time in service.
    is_simulated : bool
        Whether the losses also vary by chance, so that the least in a row is not what knowledge could achieve.
    is_minimal : bool
        Whether a failed unit is repaired, and stays as old as it was.
    delay : Delay, optional
        For a fleet's policy, what it means to put it off. Its type is internal.
    assumed : tuple of str
        What the losses take for granted beyond the decision itself.
    """

    values: Array
    weights: Array
    options: pd.Index = field(default_factory=lambda: pd.RangeIndex(1))
    lives: tuple[Drawn, ...] = ()
    other_lives: tuple[Drawn, ...] = ()
    quantities: Mapping[str, Array] = field(default_factory=dict)
    informed: Array | None = None
    risks: Array | None = None
    max_risk: float = 1.0
    is_rate: bool = False
    is_simulated: bool = False
    is_minimal: bool = False
    delay: Delay | None = None
    assumed: tuple[str, ...] = ()

    @property
    def expected(self) -> Array:
        """The posterior mean loss of each option."""
        return weighted.average(self.values, self.weights)

    @cached_property
    def choice(self) -> preposterior.Choice:
        """The same as savings over the option that is best today. Its type is internal."""
        excess = None if self.risks is None else self.risks - self.max_risk * (1 + 1e-6)
        return preposterior.Choice.of(self.values, self.weights, excess)

    @property
    def perfect(self) -> preposterior.Worth:
        """The expected value of perfect information, with its Monte Carlo error, for losses that are not simulated."""
        choice = self.choice
        if self.informed is None:
            return preposterior.perfect(choice)
        return preposterior.Worth.of(self.values[:, choice.today[0]] - self.informed, self.weights)
