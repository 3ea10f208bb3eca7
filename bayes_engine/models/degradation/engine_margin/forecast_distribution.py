"""The distribution of an engine's future margin. In each sample it is a Gaussian process whose mean is a sawtooth.

With the present state (level, loss, fouling, break_in), and w(t) the time of fouling that washes have removed by t,

    M(t) = level - loss t + fouling w(t) + break_in exp(-t BREAK_IN_DECAY) - ACCELERATION t^2 / 2 + noise.

For s <= t the noise has the covariance Q_LEVEL s + Q_RATE s^2 (3 t - s) / 6 + WASH_VAR (washes by s).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.numerics.arrays import Array, Ints


class Sawtooth(NamedTuple):
    """At each time: the `count` of washes so far, and the `fouled` time that they have given back."""

    count: Array
    fouled: Array


@dataclass(frozen=True, eq=False)
class ForecastDistribution:
    """For each sample, `theta` and the `mean` and `covariance` of the present state.

    The `washes` are times from now. `fouled` and `carried` say how much fouling there is for the first wash to remove,
    as in layout.py.
    """

    theta: Array
    mean: Array
    covariance: Array
    washes: Array
    fouled: float = 0.0
    carried: float = 0.0

    def take(self, samples: Ints) -> ForecastDistribution:
        """Some of the samples."""
        return replace(self, theta=self.theta[samples], mean=self.mean[samples], covariance=self.covariance[samples])

    def by_scenario(self, scenarios: list[Array]) -> Iterator[tuple[Ints, ForecastDistribution]]:
        """Divide the samples among the scenarios of washes, and yield each one's samples and distribution."""
        for first, washes in enumerate(scenarios):
            samples = np.arange(first, len(self.theta), len(scenarios))
            yield samples, replace(self.take(samples), washes=washes)

    def sawtooth(self, time: Array, after: bool = False) -> Sawtooth:
        """Just before any wash at those very times, or just `after`."""
        count = np.searchsorted(self.washes, time, "right" if after else "left")
        return Sawtooth(count.astype(float), np.append(0, self.washes + self.fouled)[count])

    def loadings(self, time: Array, sawtooth: Sawtooth) -> Array:
        """(sample, time, state): how the margin depends on the states now."""
        break_in = np.exp(-time * self.theta[:, [at.BREAK_IN_DECAY]])
        return np.stack(np.broadcast_arrays(1.0, -time, 0.0, sawtooth.fouled, break_in), axis=-1)

    def _lags(self, time: Array, sawtooth: Sawtooth) -> Array:
        """(sample, time): how much is left of the variances that the washes so far added to the transient."""
        rate, washes = 2 * self.theta[:, [at.TRANSIENT_DECAY]], np.append(0, self.washes)
        left = [np.zeros_like(rate)]
        for gap in np.diff(washes):
            left.append(1 + left[-1] * np.exp(-rate * gap))
        count = sawtooth.count.astype(int)
        return np.hstack(left)[:, count] * np.exp(-rate * (time - washes[count]))

    def moments(self, time: Array, sawtooth: Sawtooth, as_read: bool = False) -> tuple[Array, Array]:
        """(sample, time): the mean and sd of the margin, or of a corrected reading."""
        theta = self.theta.T[..., None]
        loadings = self.loadings(time, sawtooth)
        variance = theta[at.Q_LEVEL] * time + theta[at.Q_RATE] * time**3 / 3 + theta[at.WASH_VAR] * sawtooth.count
        if as_read:
            loadings[..., 2] = left = np.exp(-time * theta[at.TRANSIENT_DECAY])
            variance = variance + theta[at.TRANSIENT_VAR] * (1 - left**2) + theta[at.OBS_VAR]
            variance = variance + theta[at.LAG_VAR] * self._lags(time, sawtooth)
        mean = (loadings @ self.mean[..., None])[..., 0] + theta[at.FOULING_LEFT] * self.carried * (sawtooth.count > 0)
        mean = mean - theta[at.ACCELERATION] * time**2 / 2
        variance = variance + np.einsum("stk,stk->st", loadings @ self.covariance, loadings)
        return mean, np.sqrt(np.maximum(variance, 1e-300))

    def covariance_with(self, time: Array, sawtooth: Sawtooth, place: Ints) -> Array:
        """(sample, time): of the margin with that at each sample's own `place` among these times."""
        theta = self.theta.T[..., None]
        loadings = self.loadings(time, sawtooth)
        own = loadings[np.arange(len(place)), place]
        early, late = np.minimum(time, time[place, None]), np.maximum(time, time[place, None])
        to_come = theta[at.Q_LEVEL] * early + theta[at.Q_RATE] * early**2 * (3 * late - early) / 6
        to_come += theta[at.WASH_VAR] * np.minimum(sawtooth.count, sawtooth.count[place, None])
        return (loadings @ (self.covariance @ own[..., None]))[..., 0] + to_come
