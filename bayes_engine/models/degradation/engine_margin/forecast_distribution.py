"""The distribution of an engine's future margin. In each sample it is a Gaussian process whose mean is a sawtooth.

With the present state (level, loss, fouling, break_in), and w(t) the time of fouling that washes have removed by t,

    M(t) = level - loss t + fouling w(t) + break_in exp(-t BREAK_IN_DECAY) - ACCELERATION t^2 / 2 + noise.

For s <= t the noise has the covariance Q_LEVEL s + Q_RATE s^2 (3 t - s) / 6 + WASH_VAR (washes by s).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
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

    def _break_in(self, time: Array) -> Array:
        return np.exp(-time * self.theta[:, [at.BREAK_IN_DECAY]])

    def project(self, states: Array, time: Array, sawtooth: Sawtooth) -> Array:
        """Turn present `states` (sample, k, state) into their parts of the margin, as (sample, k, time)."""
        shared = np.stack([np.ones(len(time)), -time, sawtooth.fouled])
        parts = (states[..., [0, 1, 3]].reshape(-1, 3) @ shared).reshape(*states.shape[:2], -1)
        parts += states[..., 4:] * self._break_in(time)[:, None]
        return parts

    @cached_property
    def root(self) -> Array:
        """Return R (sample, k, state), where R'R is the covariance.

        The states differ in size by many powers of ten, and some have no variance.
        """
        sd = np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0)) + 1e-150
        sizes, axes = np.linalg.eigh(self.covariance / sd[:, :, None] / sd[:, None, :])
        return (sd[:, :, None] * axes * np.sqrt(np.maximum(sizes, 0))[:, None, :]).mT

    def _lags(self, time: Array, sawtooth: Sawtooth) -> Array:
        """(sample, time): how much is left of the variances that the washes so far added to the transient."""
        rate, washes = 2 * self.theta[:, [at.TRANSIENT_DECAY]], np.append(0, self.washes)
        left = [np.zeros_like(rate)]
        for gap in np.diff(washes):
            left.append(1 + left[-1] * np.exp(-rate * gap))
        count = sawtooth.count.astype(int)
        return np.hstack(left)[:, count] * np.exp(-rate * (time - washes[count]))

    def moments(
        self, time: Array, sawtooth: Sawtooth, as_read: bool = False, loadings: Array | None = None
    ) -> tuple[Array, Array]:
        """(sample, time): the mean and sd of the margin, or of a corrected reading.

        `loadings` is the projection of `root`, if the caller has it already.
        """
        theta = self.theta.T[..., None]
        loadings = self.project(self.root, time, sawtooth) if loadings is None else loadings
        mean = self.project(self.mean[:, None], time, sawtooth)[:, 0]
        mean += self.theta[:, [at.FOULING_LEFT, at.ACCELERATION]] @ [
            self.carried * (sawtooth.count > 0),
            -(time**2) / 2,
        ]
        variance = self.theta[:, [at.Q_LEVEL, at.Q_RATE, at.WASH_VAR]] @ [time, time**3 / 3, sawtooth.count]
        if as_read:
            left = np.exp(-time * theta[at.TRANSIENT_DECAY])
            mean += self.mean[:, 2:3] * left
            loadings = loadings + self.root[..., 2:3] * left[:, None]
            variance += theta[at.TRANSIENT_VAR] * (1 - left**2) + theta[at.OBS_VAR]
            variance += theta[at.LAG_VAR] * self._lags(time, sawtooth)
        variance += np.einsum("skt,skt->st", loadings, loadings)
        return mean, np.sqrt(np.maximum(variance, 1e-300))
