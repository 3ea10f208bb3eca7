"""The long-run cost rate of an age-replacement policy, apart from finding the best age.

With the survival function S, the discount rate rho and the costs cp (planned) and cf (failure), replacing at age v
costs

    C(v) = (cp + (cf - cp) (1 - S(v) exp(-rho v))) / A(v) - rho cf,   A(v) = integral from 0 to v of S(t) exp(-rho t) dt

for each unit of time. That is rho times the expected discounted cost of all renewals, and at rho = 0 it is the
renewal-reward rate. The `area` A is integrated by three-point Gauss rules on a grid.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bayes_engine.common.errors import number, probability
from bayes_engine.decisions.curves import Curve
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


class Rates:
    """Each draw's cost per unit of time, for any interval."""

    def __init__(self, life: Life, planned: float, failure: float, discount: float, longest: float) -> None:
        self.life = life
        self.planned = planned
        self.failure = failure
        self.discount = discount
        curve = Curve.of(life)
        middle = curve.typical
        end = min(curve.times[-1], curve.typical * 1e12)
        end = max(end, 40 / discount) if discount else end
        start = np.clip(curve.quantile(min(1e-9, 1e-4 * planned / failure)), middle * 1e-12, middle * 1e-3)
        grid = [
            np.geomspace(min(start, longest / 10), end, 200),
            curve.times[(curve.times > start) & (curve.times <= end)],
            [min(longest, end)],
        ]
        self.grid = np.unique(np.concatenate(grid))
        self.area = np.cumsum(self._between(np.append(0.0, self.grid[:-1]), self.grid), axis=1)
        self.on_grid = self._rate(self.grid, self.area)
        # Where the grid holds the whole life, its own area is the mean: a long interval then costs just the same.
        has_ended = np.exp(-life.cumulative_hazard(self.grid[-1:])[:, 0]) * self.grid[-1] < 1e-10 * self.area[:, -1]
        mean = self.area[:, -1] if discount or has_ended.all() else np.where(has_ended, self.area[:, -1], life.mean())
        # The mean of a very long tail is found too low, which would make an absurdly long interval seem to pay.
        self.to_failure = failure * (1 / np.maximum(mean, self.area[:, -1]) - discount)

    def _between(self, start: Array, end: Array) -> Array:
        times = [(start + end) / 2 + (end - start) / 2 * node for node in NODES]
        alive = [np.exp(-self.life.cumulative_hazard(t) - self.discount * t) for t in times]
        return np.tensordot(WEIGHTS, alive, 1) * (end - start) / 2

    def _rate(self, interval: Array, area: Array) -> Array:
        gone = 1 - (1 - self.life.risks(interval)) * np.exp(-self.discount * interval)
        with np.errstate(divide="ignore"):
            return (self.planned + (self.failure - self.planned) * gone) / area - self.discount * self.failure

    def __call__(self, interval: float | Array) -> Array:
        """At one interval, or at one for each draw."""
        each = np.broadcast_to(interval, self.life.size)
        return self.to_failure if np.isinf(each).all() else self.at(each[:, None])[:, 0]

    def at(self, intervals: Array) -> Array:
        """As (draw, interval), at `intervals` that all draws share or that are led by the draw."""
        ages = np.where(np.isinf(intervals), self.grid[-1], intervals)
        below = np.searchsorted(self.grid, ages) - 1
        start = np.where(below >= 0, self.grid[below], 0.0)
        area = np.where(below >= 0, np.take_along_axis(self.area, np.atleast_2d(below), axis=1), 0.0)
        rates = self._rate(ages, area + self._between(start, ages))
        return np.where(np.isinf(intervals), self.to_failure[:, None], rates)

    def expected(self, interval: float) -> float:
        """The posterior mean."""
        return float(weighted.average(self(interval), self.life.weights))


def for_each_interval(rate_at: Callable[[float], float], given: ArrayLike) -> float | Array:
    """A cost rate at one interval that the user gives, or at each of several."""
    ages = np.asarray(given, object)
    rates = [rate_at(age if age == np.inf else number("interval", age, above=0)) for age in ages.ravel()]
    return np.reshape(rates, ages.shape) if ages.ndim else rates[0]


def longest_interval(life: Life, max_risk: float | None) -> float:
    """The longest interval that the life's limit and the accepted risk allow."""
    if max_risk is None:
        return life.limit
    return min(life.limit, float(life.predictive.ppf(probability("max_risk", max_risk))))
