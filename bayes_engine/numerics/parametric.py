"""Distributions that have a density, and the likelihood of censored and truncated life data under any of them.

With survival function S and density f, a unit contributes f(t) if it failed at t, S(lower) - S(upper) if it failed in
an interval, and S(lower) if it is right-censored. Left truncation divides that by S(entry).

Each distribution works in x = log age, and takes the array library as `xp`. So the PyMC model, the point estimates and
the pointwise log-likelihood all run the same lines. In a PyMC model the fields have no axis for the draw.
"""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy import special

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution

TINY = 1e-300
NARROW_INTERVAL = 1e-6  # an interval this narrow, as a share of its age, has its density times its width


def log_age(t: Array, xp: ModuleType = np) -> Array:
    """Return log t, kept finite at 0."""
    return xp.log(xp.maximum(t, TINY))


def log_probability(hazard: Array, xp: ModuleType) -> Array:
    """log(1 - exp(-hazard))."""
    return xp.log(-xp.expm1(-xp.maximum(hazard, TINY)))


class Parametric(Distribution):
    """A distribution that can be fitted to life data."""

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        """The log probability of lasting beyond the log age x."""
        raise NotImplementedError

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        """The log density of the log age."""
        raise NotImplementedError

    def log_between(self, low: Array, high: Array, xp: ModuleType = np) -> Array:
        """The log probability of failing between two log ages."""
        reached = self.log_sf(low, xp)
        return reached + log_probability(reached - self.log_sf(high, xp), xp)

    def for_rows(self, rows: Ints, xp: ModuleType = np) -> Parametric:
        """The distribution of some of the records, if each has its own."""
        return self

    def cumulative_hazard(self, t: Array) -> Array:
        return np.where(t > 0, np.maximum(-self.log_sf(log_age(np.minimum(t, 1e308))), 0.0), 0.0)


def terms(form: Parametric, lower: Array, upper: Array, entry: Array, xp: ModuleType = np) -> list[tuple[Ints, Array]]:
    """For each kind of term in the log-likelihood: the rows that have it, and its value for one unit of each."""
    is_point = upper - lower <= NARROW_INTERVAL * lower
    exact = xp.nonzero(is_point)[0]
    interval = xp.nonzero(~is_point & (upper < np.inf))[0]
    survived = xp.nonzero(xp.isinf(upper) & (lower > 0))[0]
    entered = xp.nonzero(entry > 0)[0]
    age = (lower[exact] + upper[exact]) / 2
    width = xp.where(upper[exact] > lower[exact], upper[exact] - lower[exact], 1.0)
    return [
        (exact, form.for_rows(exact, xp).log_pdf(xp.log(age), xp) + xp.log(width / age)),
        (interval, form.for_rows(interval, xp).log_between(log_age(lower[interval], xp), xp.log(upper[interval]), xp)),
        (survived, form.for_rows(survived, xp).log_sf(xp.log(lower[survived]), xp)),
        (entered, -form.for_rows(entered, xp).log_sf(xp.log(entry[entered]), xp)),
    ]


def pointwise(parts: list[tuple[Ints, Array]], count: int) -> Array:
    """The sum of the `terms` of each of `count` rows, as (draw, row)."""
    result = np.zeros((len(parts[0][1]), count))
    for rows, values in parts:
        result[:, rows] += values
    return result


def normal_log_sf(z: Array, xp: ModuleType) -> Array:
    """In a PyMC model the tail goes on by its leading terms past 30 sds, where erfc underflows."""
    if xp is np:
        return special.log_ndtr(-z)
    near = xp.minimum(z, 30.0)
    far = xp.maximum(z, 30.0)
    return xp.log(0.5 * xp.erfc(near / np.sqrt(2))) - (far**2 - 900) / 2 - xp.log(far / 30)


@dataclass(frozen=True, eq=False)
class LognormalDistribution(Parametric):
    """The log age is Normal(mu, sigma). Fields are (draw, 1), or in a regression (draw, record)."""

    mu: Array
    sigma: Array

    def for_rows(self, rows: Ints, xp: ModuleType = np) -> LognormalDistribution:
        if xp is np:
            return type(self)(*(own[:, rows] if own.shape[1] > 1 else own for own in (self.mu, self.sigma)))
        return type(self)(*(own[rows] if own.ndim else own for own in (self.mu, self.sigma)))

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        return normal_log_sf((x - self.mu) / self.sigma, xp)

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        return -0.5 * ((x - self.mu) / self.sigma) ** 2 - xp.log(self.sigma * np.sqrt(2 * np.pi))

    def log_between(self, low: Array, high: Array, xp: ModuleType = np) -> Array:
        """From whichever tail is nearer, so that no digit is lost."""
        a, b = (low - self.mu) / self.sigma, (high - self.mu) / self.sigma
        larger = normal_log_sf(xp.where(b > 0, a, -b), xp)
        return larger + log_probability(larger - normal_log_sf(xp.where(b > 0, b, -a), xp), xp)

    def inverse(self, h: Array) -> Array:
        return np.exp(self.mu - self.sigma * special.ndtri_exp(-h))

    def mean(self) -> Array:
        return np.exp(self.mu + self.sigma**2 / 2)[:, 0]
