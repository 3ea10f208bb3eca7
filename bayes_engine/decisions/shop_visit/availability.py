"""The availability of this engine as the next engine's spare."""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.decisions.curves import MASSES, SCORES, Curve
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array


class Availability:
    """Whether an engine that is sent at time k is back before the next one needs it."""

    def __init__(self, next_life: Life, repair_time: Life) -> None:
        self.next_life = next_life
        self.repair_time = repair_time
        self.next = Curve.of(next_life)
        self.repairs = Curve.of(repair_time).at_score(SCORES) * (1 - 2e-9)  # back exactly when needed is in time

    def shortage(self, k: float | Array) -> Array:
        """Return P(next life < k + repair time), for one time or many."""
        return self.next.risk(np.add.outer(k, self.repairs)) @ MASSES

    def error(self, k: float) -> float:
        """The Monte Carlo error of the shortage, from the draws of each of the two lives."""
        masses = MASSES[::20] / MASSES[::20].sum()
        left = np.clip(self.next.at_score(SCORES[::20]) - k, 0, 1e300)
        first = self.next_life.risks(np.minimum(k + self.repairs[::20], 1e300)) @ masses
        second = np.exp(-self.repair_time.cumulative_hazard(left)) @ masses
        return math.hypot(
            weighted.batch_error(first, self.next_life.weights), weighted.batch_error(second, self.repair_time.weights)
        )
