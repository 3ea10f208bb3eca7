"""An engine's margin from now on. In each sample it is a Gaussian process, whose mean is a sawtooth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_engine.models.engine_margin import layout as at
from bayes_engine.numerics.arrays import Array, Ints


class Sawtooth(NamedTuple):
    """At each time: the `count` of washes so far, and the `fouled` time that they have given back."""

    count: Array
    fouled: Array


@dataclass(frozen=True, eq=False)
class Outlook:
    """For each sample: `theta`, and the `mean` and `covariance` of the states now. The `washes` are times from now, and
    `fouled` and `carried` say how much fouling there is for the first to remove, as in `layout`."""

    theta: Array
    mean: Array
    covariance: Array
    washes: Array
    fouled: float = 0.0
    carried: float = 0.0

    def take(self, samples: Ints) -> Outlook:
        """Some of the samples."""
        return replace(self, theta=self.theta[samples], mean=self.mean[samples], covariance=self.covariance[samples])

    def shared_out(self, courses: list[Array]) -> Iterator[tuple[Ints, Outlook]]:
        """The samples that take each course of washes, and their outlook."""
        for first, washes in enumerate(courses):
            samples = np.arange(first, len(self.theta), len(courses))
            yield samples, replace(self.take(samples), washes=washes)

    def sawtooth(self, time: Array, after: bool = False) -> Sawtooth:
        """Just before any wash at those very times, or just `after`."""
        count = np.searchsorted(self.washes, time, "right" if after else "left")
        return Sawtooth(count.astype(float), np.append(0, self.washes + self.fouled)[count])

    def loadings(self, time: Array, teeth: Sawtooth) -> Array:
        """(sample, time, state): how the margin depends on the states now."""
        break_in = np.exp(-time * self.theta[:, [at.SETTLING]])
        return np.stack(np.broadcast_arrays(1.0, -time, 0.0, teeth.fouled, break_in), axis=-1)

    def _lags(self, time: Array, teeth: Sawtooth) -> Array:
        """(sample, time): how much is left of the variances that the washes so far added to the transient."""
        rate, washes = 2 * self.theta[:, [at.FORGETTING]], np.append(0, self.washes)
        left = [np.zeros_like(rate)]
        for gap in np.diff(washes):
            left.append(1 + left[-1] * np.exp(-rate * gap))
        count = teeth.count.astype(int)
        return np.hstack(left)[:, count] * np.exp(-rate * (time - washes[count]))

    def moments(self, time: Array, teeth: Sawtooth, as_read: bool = False) -> tuple[Array, Array]:
        """(sample, time): the mean and sd of the margin, or of a corrected reading."""
        theta = self.theta.T[..., None]
        loadings = self.loadings(time, teeth)
        variance = theta[at.WANDER] * time + theta[at.TURNING] * time**3 / 3 + theta[at.WASH_VAR] * teeth.count
        if as_read:
            loadings[..., 2] = left = np.exp(-time * theta[at.FORGETTING])
            variance = variance + theta[at.TRANSIENT] * (1 - left**2) + theta[at.NOISE]
            variance = variance + theta[at.LAG_VAR] * self._lags(time, teeth)
        mean = (loadings @ self.mean[..., None])[..., 0] + theta[at.LEFT] * self.carried * (teeth.count > 0)
        mean = mean - theta[at.ACCELERATION] * time**2 / 2
        variance = variance + np.einsum("stk,stk->st", loadings @ self.covariance, loadings)
        return mean, np.sqrt(np.maximum(variance, 1e-300))

    def covariance_with(self, time: Array, teeth: Sawtooth, place: Ints) -> Array:
        """(sample, time): of the margin with that at each sample's own `place` among these times."""
        theta = self.theta.T[..., None]
        loadings = self.loadings(time, teeth)
        own = loadings[np.arange(len(place)), place]
        early, late = np.minimum(time, time[place, None]), np.maximum(time, time[place, None])
        to_come = theta[at.WANDER] * early + theta[at.TURNING] * early**2 * (3 * late - early) / 6
        to_come += theta[at.WASH_VAR] * np.minimum(teeth.count, teeth.count[place, None])
        return (loadings @ (self.covariance @ own[..., None]))[..., 0] + to_come
