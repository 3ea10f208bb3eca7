"""A life distribution from PyMC's density and cdf, with a survival function that keeps its digits in the far tail.

With x the log age and g the density of x, the tail is S(x) = ∫ g(x + u) du over u > 0. There log g is nearly linear,
with a slope -s, so Gauss-Laguerre quadrature in v = s u is accurate with few nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Self

import numpy as np

from bayes_engine.inference.problem import load
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.parametric import Parametric, log_probability

TAIL = 1e-6  # the survival probability below which 1 - F is not used
NEGLIGIBLE = -600.0  # a log cdf below which the survival probability is 1, and the cdf's gradient is not finite
NODES, WEIGHTS = np.polynomial.laguerre.laggauss(16)
STEP = 1e-4  # of the log age, for the slope
LOG_AGES = 300.0  # the bound on the log age in a search
TOLERANCE = 1e-9  # of the log cumulative hazard


@dataclass(frozen=True, eq=False)
class CustomDistribution(Parametric):
    """The PyMC distribution `family`, or its name. The `parameters` are (draw, 1), or in a PyMC model scalars."""

    family: str | Callable
    parameters: Mapping[str, Array]

    def take(self, draws: Ints) -> Self:
        return replace(
            self, parameters={name: own[draws] if len(own) > 1 else own for name, own in self.parameters.items()}
        )

    def _flat(self, x: Array) -> tuple[CustomDistribution, Array, tuple[int, ...]]:
        """With a value of each parameter for each of the log ages, all in one row; and their common shape."""
        x, *values = np.broadcast_arrays(x, *self.parameters.values())
        return replace(self, parameters=dict(zip(self.parameters, map(np.ravel, values)))), x.ravel(), x.shape

    def _at(self, rows: Ints, xp: ModuleType) -> CustomDistribution:
        return (
            replace(self, parameters={name: own[rows] for name, own in self.parameters.items()}) if xp is np else self
        )

    def _of_pymc(self, what: str, x: Array, xp: ModuleType) -> Array:
        return load("families").evaluated(self.family, what, xp.exp(x), self.parameters, xp is np)

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        return self._of_pymc("logp", x, xp) + x

    def _log_tail(self, x: Array, xp: ModuleType) -> Array:
        here = self.log_pdf(x, xp)
        slope = xp.maximum((self.log_pdf(x - STEP, xp) - here) / STEP, 0.05)
        terms = xp.exp(self.log_pdf(x + NODES[:, None] / slope, xp) - here + NODES[:, None])
        found = here + xp.log((WEIGHTS[:, None] * terms).sum(axis=0) / slope)
        return xp.where(here > -np.inf, found, -np.inf)

    def _log_sf(self, x: Array, xp: ModuleType) -> Array:
        """Each formula sees only its own rows, so that the other's overflow cannot reach the gradient."""
        below = self._of_pymc("logcdf", x, xp)
        near, far = xp.nonzero((below > NEGLIGIBLE) & (below <= -TAIL))[0], xp.nonzero(~(below <= -TAIL))[0]
        usual = log_probability(-(below[near] if xp is np else self._of_pymc("logcdf", x[near], xp)), xp)
        tail = self._at(far, xp)._log_tail(x[far], xp)
        if xp is not np:
            return xp.zeros_like(x)[near].set(usual)[far].set(tail)
        found = np.zeros(len(x))
        found[near], found[far] = usual, tail
        return found

    @np.errstate(all="ignore")
    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        if xp is not np:
            return self._log_sf(x, xp)
        own, flat, shape = self._flat(x)
        return own._log_sf(flat, np).reshape(shape)

    @np.errstate(all="ignore")
    def inverse(self, h: Array) -> Array:
        """By Newton's method on log H against the log age, in a bracket that is halved if a step would leave it."""
        own, target, shape = self._flat(np.log(h))
        x, low, high = (np.full(len(target), start) for start in (0.0, -LOG_AGES, LOG_AGES))
        rows = np.flatnonzero(np.isfinite(target))
        for _ in range(200):
            if not len(rows):
                break
            part, at = own._at(rows, np), x[rows]
            log_sf = part._log_sf(at, np)
            error = np.log(-log_sf) - target[rows]
            low[rows], high[rows] = np.where(error < 0, at, low[rows]), np.where(error < 0, high[rows], at)
            step = at - error * -log_sf / np.exp(part.log_pdf(at) - log_sf)
            is_done = (np.abs(error) < TOLERANCE) | (high[rows] - low[rows] < TOLERANCE)
            inside = np.where((step > low[rows]) & (step < high[rows]), step, (low[rows] + high[rows]) / 2)
            x[rows], rows = np.where(is_done, at, inside), rows[~is_done]
        x = np.where(np.isfinite(target), x, target)
        return np.where(x < 1e-6 - LOG_AGES, 0.0, np.where(x > LOG_AGES - 1e-6, np.inf, np.exp(x))).reshape(shape)

    def mean(self) -> Array:
        """On a coarser grid than `capped_mean`, since with no cap the integrand is smooth."""
        hazard = np.exp(np.arange(-20, 4, 0.4))
        weight = hazard * np.exp(-hazard)
        return self.inverse(hazard) @ (weight / weight.sum())
