"""Where the hazard may bend, and what each bend does to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.data.lives import Lives
from bayes_engine.models.lifetime.base import middle_ages
from bayes_engine.numerics.arrays import Array

# Knots before the first failure, and after the oldest record, in spreads. More before would only meet the wall that
# the lack of early failures makes, and NUTS diverges there.
BEFORE = (-0.5,)
AFTER = (0.25, 0.6, 1.1, 1.8, 2.8, 4.2, 6.2, 9.0)
MIN_KNOT_GAP = 0.1  # in spreads


class Knots(NamedTuple):
    """The `log_ages` of the knots, and the `centre` and `spread` of the failures' log ages."""

    log_ages: Array
    centre: float
    spread: float

    @classmethod
    def of(cls, lives: Lives) -> Knots:
        """Within the records, spaced half by the failures and half evenly."""
        oldest = np.log(lives.last.max())
        x = np.log(middle_ages(lives)[lives.failed]) if lives.failures else np.array([oldest])
        count = lives.count[lives.failed] if lives.failures else np.ones(1)
        centre = np.average(x, weights=count)
        spread = np.sqrt((count @ (x - centre) ** 2 + 0.25) / count.sum())  # few failures cannot make it very small
        grid = np.linspace(x.min(), max(oldest, x.min() + MIN_KNOT_GAP * spread), 400)
        order = np.argsort(x)
        failed = np.append(0, count[order].cumsum())[np.searchsorted(x[order], grid, "right")] / count.sum()
        steps = np.linspace(0, 2, int(np.clip(4 + 1.5 * np.sqrt(lives.failures), 6, 24)))
        inner = np.interp(steps, failed + np.linspace(0, 1, len(grid)), grid)
        kept = [grid[-1]]
        for knot in inner[::-1]:
            if knot < kept[0] - MIN_KNOT_GAP * spread:
                kept.insert(0, knot)
        ends = grid[0] + spread * np.array(BEFORE), grid[-1] + spread * np.array(AFTER)
        return cls(np.concatenate([ends[0], kept, ends[1]]), float(centre), float(spread))

    @classmethod
    def at(cls, ages: Sequence[float]) -> Knots:
        """The user's own, which also give the centre and the spread."""
        x = np.log(ages)
        return cls(x, float(x.mean()), float(x.std()))

    @property
    def first_shape(self) -> float:
        """Before the first knot the shape is fixed, at that of a Weibull whose log ages have this spread."""
        return np.pi / np.sqrt(6) / self.spread

    def basis(self, x: Array) -> Array:
        """Return what a bend of 1 at each inner knot adds to the log hazard at these log ages, as (age, bend).

        A bend changes the slope from its knot outwards. Its variance is the stretch of log age that the knot stands
        for, so that together they are an integrated Wiener process, running both ways from the centre.
        """
        knots, x = (self.log_ages - self.centre) / self.spread, (x - self.centre) / self.spread
        width = (knots[2:] - knots[:-2]) / 2
        outwards = np.where(knots[1:-1] >= 0, 1, -1)
        return np.sqrt(width) * np.maximum(outwards * (x[:, None] - knots[1:-1]), 0)

    def last_needed(self, log_oldest: float) -> int:
        """The place of the first knot that no record passes."""
        return int(np.clip(np.searchsorted(self.log_ages, log_oldest - 1e-9), 1, len(self.log_ages) - 1))

    def faded(self, log_rate: Array, fading: Array, log_oldest: float) -> Array:
        """Return the log rate (draw, knot), with the shape at the end of the records decaying at the rates `fading`."""
        last = self.last_needed(log_oldest)
        shape = (log_rate[:, last] - log_rate[:, last - 1]) / (self.log_ages[last] - self.log_ages[last - 1])
        beyond = np.maximum(self.log_ages - self.log_ages[last], 0)
        return log_rate + shape[:, None] * beyond * (special.exprel(-fading[:, None] * beyond / self.spread) - 1)

    def design(self, x: Array) -> Array:
        """The log hazard per unit of log age is this times (the bends, the shape, its value at the centre)."""
        return np.column_stack([self.basis(x), x - self.centre, np.ones(len(x))])
