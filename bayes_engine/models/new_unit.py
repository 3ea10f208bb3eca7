"""What the models of readings share in giving the life of a new unit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_engine.display import figure, percent
from bayes_engine.errors import DataError
from bayes_engine.life import Life
from bayes_engine.notes import Kind, for_all
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Ints
from bayes_engine.numerics.laws import Law

FEW = 5
LONGEST = (3, 30)  # median lives: the more that early lives fall short, the longer


def from_new(law: Law, draws: Ints, seen: int, noun: str = "units") -> Life:
    """The life for these `draws` of a fit that has `seen` so many units.

    Rates of wear scatter across a fleet, so that in the model a rare unit never wears out. That would make the mean
    life, and with it every cost per cycle, meaningless. Such lives are ended far out.
    """
    life = Life((law,), np.zeros((len(draws), 1)), "new", draws=draws)
    early, median = life.predictive.ppf([0.05, 0.5]).values
    if not 0 < median < np.inf:
        raise DataError(
            "In this fleet a new unit does not reach the threshold, or starts past it. Check the threshold and the "
            "direction."
        )
    longest = median * np.clip((median / max(early, 1e-9 * median)) ** 2, *LONGEST)
    left = float(life.predictive.sf(longest))
    cut = f"A new unit's life is taken to end by {figure(longest)}; in the model {percent(left)} would go on."
    few = f"It rests on only {seen} {noun}, so how much they differ comes mostly from the prior."
    return replace(
        life,
        laws=(derived.Ended(law, longest),),
        notes=for_all(few, Kind.EVIDENCE) if seen < FEW else (),
        assumed=((None, cut),) if left > 0.001 else (),
    )
