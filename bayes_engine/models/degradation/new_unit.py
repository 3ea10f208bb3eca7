"""What the models of readings share in giving the life of a new unit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_engine.common.display import percent, rounded
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, for_all
from bayes_engine.life import Life, Provenance
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Ints
from bayes_engine.numerics.distributions import Distribution

MIN_UNITS = 5
CAP_RANGE = (3, 30)  # median lives: the more that early lives fall short, the longer


def from_new(distribution: Distribution, draws: Ints, seen: int, noun: str = "units") -> Life:
    """Make the life of a new unit, for these `draws` of a fit that has `seen` so many units.

    Rates of wear vary across a fleet, so in the model a rare unit never wears out. That would make the mean life, and
    every cost per cycle, meaningless. So lives are capped at 3 to 30 median lives: the further the 5% point lies below
    the median, the later the cap.
    """
    life = Life((distribution,), np.zeros((len(draws), 1)), "new", provenance=Provenance(draws=draws))
    early, median = life.predictive.ppf([0.05, 0.5]).values
    if not 0 < median < np.inf:
        raise DataError(
            "In this fleet a new unit does not reach the threshold, or starts past it. Check the threshold and the "
            "direction."
        )
    longest = median * np.clip((median / max(early, 1e-9 * median)) ** 2, *CAP_RANGE)
    left = float(life.predictive.sf(longest))
    cut = (
        f"A new unit's life is taken to end by {rounded(longest)}; in the model {percent(left)} of lives would be "
        "longer."
    )
    few = f"This life rests on only {seen} {noun}, so the variation between them comes mostly from the prior."
    return replace(life, distributions=(derived.Capped(distribution, longest),)).with_provenance(
        notes=for_all(few, Kind.EVIDENCE) if seen < MIN_UNITS else (), assumed=((None, cut),) if left > 0.001 else ()
    )
