"""The posterior mode. It is the point estimate, the basis of the screening, and the centre of the sampler's
coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayes_engine.inference.priors import Prior
from bayes_engine.models.degradation.engine_margin import kalman
from bayes_engine.models.degradation.engine_margin.parameters import SHARES, SIGNED, thetas
from bayes_engine.numerics.arrays import Array

DIFFERENCE_STEP = 1e-6


def _unconstrained(name: str, value: Array) -> Array:
    return value if name in SIGNED else special.logit(value) if name in SHARES else np.log(value)


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """An approximate log posterior in standardised coordinates x.

    Each prior is replaced by the normal distribution with the same central 68%, on the log scale for a positive
    parameter and on the logit scale for a share. `names` has "effects" last, once for each axis.
    """

    names: tuple[str, ...]
    centre: Array
    width: Array
    fixed: Mapping[str, float]

    @classmethod
    def of(cls, priors: Mapping[str, Prior], fixed: Mapping[str, float], axes: int) -> LogPosterior:
        """For those of the `priors` that are not `fixed`."""
        free = [name for name in priors if name not in fixed and name != "effects"]
        names = (*free, *["effects"] * axes)
        marks = np.array([_unconstrained(name, priors[name].frozen().ppf([0.16, 0.84])) for name in names])
        return cls(names, marks.mean(axis=1), np.ptp(marks, axis=1) / 2, fixed)

    def values(self, x: Array) -> dict[str, Array]:
        """For each row of x."""
        line = self.centre + self.width * x
        values: dict[str, Array] = {}
        for j, name in enumerate(self.names):
            if name == "effects":
                return values | {name: line[:, j:]}
            values[name] = line[:, j] if name in SIGNED else (special.expit if name in SHARES else np.exp)(line[:, j])
        return values

    def theta(self, x: Array) -> Array:
        """The filter's theta at one x."""
        return thetas(self.values(x[None]), self.fixed)[0]

    def at(self, values: Mapping[str, Array]) -> Array:
        """The x that has these values, as one sample, and the priors' centre for the rest."""
        line = self.centre.copy()
        for name in set(values) & set(self.names):
            line[np.array(self.names) == name] = _unconstrained(name, values[name][0])
        return np.clip((line - self.centre) / self.width, -1e3, 1e3)

    def loss(self, x: Array, series: Array, engines: Array) -> tuple[float, Array]:
        """Return the negative log posterior and its gradient."""
        near = thetas(self.values(np.vstack([x, x + DIFFERENCE_STEP * np.eye(len(x))])), self.fixed)
        loglik, score = kalman.loglik_and_score(near[:1], series, engines, 0.0)
        if not np.isfinite(score).all() or not np.isfinite(loglik[0]):
            return 1e15, x
        return x @ x / 2 - loglik[0], x - (near[1:] - near[0]) @ score[0] / DIFFERENCE_STEP

    def _curvature(self, x: Array, series: Array, engines: Array) -> tuple[Array, Array]:
        """Its eigenvalues, which are held to at least the prior's, and its axes."""
        slopes = np.array([self.loss(x + step, series, engines)[1] for step in 1e-3 * np.eye(len(x))])
        curvature = (slopes - self.loss(x, series, engines)[1]) / 1e-3
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        return np.maximum(np.abs(sizes), 1), axes

    def maximum(self, start: Array, series: Array, engines: Array) -> Array:
        """The search is scaled by the curvature, as the data settle some parameters a thousand times better."""
        x = start
        for _ in range(2):
            sizes, axes = self._curvature(x, series, engines)
            root = axes / np.sqrt(sizes)

            def loss(z: Array, x: Array = x, root: Array = root) -> tuple[float, Array]:
                with np.errstate(all="ignore"):
                    value, slope = self.loss(x + root @ z, series, engines)
                return value, slope @ root

            options = {"maxcor": 30, "gtol": 0.01, "ftol": 1e-10, "maxiter": 150}
            x = x + root @ optimize.minimize(loss, 0 * x, jac=True, method="L-BFGS-B", options=options).x
        return x

    def sds(self, x: Array, series: Array, engines: Array) -> dict[str, Array]:
        """Of the signed parameters, from the curvature."""
        sizes, axes = self._curvature(x, series, engines)
        sd = self.width * np.sqrt(axes**2 @ (1 / sizes))
        return {name: sd[np.array(self.names) == name] for name in SIGNED if name in self.names}
