"""Distributions of one unit's time to an event, one for each posterior draw."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes_engine.numerics import power_law
from bayes_engine.numerics.arrays import Array, Ints

MAX_NORMAL_SCORE = 12.0  # in a table, a normal score this far out stands for a risk of 0 or 1


@runtime_checkable
class Frozen(Protocol):
    """A frozen SciPy distribution."""

    dist: Callable[..., Frozen]
    args: tuple
    kwds: dict[str, ArrayLike]

    def cdf(self, x: ArrayLike, /) -> Array: ...
    def logsf(self, x: ArrayLike, /) -> Array: ...
    def ppf(self, q: ArrayLike, /) -> Array: ...
    def isf(self, q: ArrayLike, /) -> Array: ...
    def mean(self) -> Array: ...
    def median(self) -> Array: ...


def _by_draw(part: object) -> TypeGuard[Array]:
    return isinstance(part, np.ndarray) and part.ndim == 2 and len(part) > 1


class Distribution:
    """The distribution of one unit's life in each posterior draw. A model supplies one for each unit of a `Life`.

    A subclass defines `cumulative_hazard` and `inverse`. The cumulative hazard is used because it keeps its precision
    in both tails.
    """

    def cumulative_hazard(self, t: Array) -> Array:
        r"""Compute the cumulative hazard, :math:`H(t) = -\log P(T > t)`.

        Parameters
        ----------
        t : numpy.ndarray
            Non-negative times, as (point,) or (draw, point).

        Returns
        -------
        numpy.ndarray
            The values, as (draw, point).
        """
        raise NotImplementedError

    def inverse(self, h: Array) -> Array:
        """Find the first time at which the cumulative hazard reaches each value.

        Parameters
        ----------
        h : numpy.ndarray
            Values of the cumulative hazard, as (point,) or (draw, point).

        Returns
        -------
        numpy.ndarray
            The times, as (draw, point). A time is infinite if the value is never reached.
        """
        raise NotImplementedError

    def mean(self) -> Array:
        """Compute the mean life.

        Returns
        -------
        numpy.ndarray
            The mean in each draw.
        """
        return self.capped_mean(np.inf)

    def take(self, draws: Ints) -> Distribution:
        """Select some draws.

        The default suits a dataclass whose fields are distributions, constants, and arrays whose first axis is the
        draw.

        Parameters
        ----------
        draws : numpy.ndarray of int
            The indices of the draws.

        Returns
        -------
        Distribution
            The distribution in those draws.
        """
        parts = {name: part for name, part in vars(self).items() if isinstance(part, Distribution) or _by_draw(part)}
        return replace(
            self, **{n: p.take(draws) if isinstance(p, Distribution) else p[draws] for n, p in parts.items()}
        )  # type: ignore[type-var]

    def causes(self) -> Mapping[str, Distribution]:
        """Return the independent lives of which this is the earliest.

        Returns
        -------
        mapping of str to Distribution
            The lives by name. It is empty for a life with one cause.
        """
        return {}

    def capped_mean(self, limit: float) -> Array:
        """Compute the restricted mean, as an integral of the quantile function over the log cumulative hazard.

        Parameters
        ----------
        limit : float
            The time at which the life is cut off.

        Returns
        -------
        numpy.ndarray
            The mean of ``min(T, limit)`` in each draw.
        """
        h = np.exp(np.arange(-22, 3.5, 0.05))
        weight = h * np.exp(-h)
        return np.minimum(self.inverse(h), limit) @ (weight / weight.sum())


@dataclass(frozen=True, eq=False)
class PowerLaw(Distribution):
    r"""The Weibull distribution, or its extension in the proportional hazards-proportional odds model.

    With :math:`\log g(t) = \eta + \beta \log t`, the cumulative hazard is :math:`\log(1 + c\,g(t)) / c`.

    Attributes
    ----------
    eta : numpy.ndarray
        The intercept :math:`\eta`, as (draw, 1).
    beta : numpy.ndarray
        The shape :math:`\beta`, as (draw, 1).
    c : numpy.ndarray or None
        The transformation parameter, as (draw, 1). None gives the Weibull, whose cumulative hazard is :math:`g(t)`.
    """

    eta: Array
    beta: Array
    c: Array | None = None

    def cumulative_hazard(self, t: Array) -> Array:
        return power_law.cumulative_hazard(self.eta + self.beta * np.log(t), self.c)

    def inverse(self, h: Array) -> Array:
        return np.exp((power_law.log_g_at(h, self.c) - self.eta) / self.beta)

    def mean(self) -> Array:
        power = 1 / self.beta
        log_mean = special.gammaln(1 + power) - self.eta * power
        if self.c is None:
            return np.exp(log_mean)[:, 0]
        k = 1 / np.maximum(self.c, 1e-8)
        extra = power * np.log(k) + special.betaln(k - power, power) - special.gammaln(power)
        return np.where(k > power, np.exp(log_mean + extra), np.inf)[:, 0]


@dataclass(frozen=True, eq=False)
class SciPyDistribution(Distribution):
    """A frozen SciPy distribution as a life. Any mass below 0 counts as lying at 0.

    Attributes
    ----------
    frozen : frozen SciPy distribution
        Each of its parameters is a number or an array (draw, 1).
    """

    frozen: Frozen

    def cumulative_hazard(self, t: Array) -> Array:
        below = self.frozen.cdf(t)
        return np.atleast_2d(np.where(below < 0.5, -np.log1p(-below), -self.frozen.logsf(t)))

    def inverse(self, h: Array) -> Array:
        time = np.where(h < 0.7, self.frozen.ppf(-np.expm1(-h)), self.frozen.isf(np.exp(-h)))
        if (deep := (h > 700) & np.isfinite(h)).any():  # exp(-h) underflows, so bisect on the hazard itself
            low = np.zeros(np.shape(time)) + self.frozen.isf(1e-300)
            high = low * 1e6
            for _ in range(60):
                middle = np.sqrt(low * high)
                reached = -self.frozen.logsf(middle) >= h
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
            time = np.where(deep, high, time)
        return np.atleast_2d(np.maximum(time, 0.0))

    def take(self, draws: Ints) -> Distribution:
        if not any(map(_by_draw, [*self.frozen.args, *self.frozen.kwds.values()])):
            return self
        args = [value[draws] if _by_draw(value) else value for value in self.frozen.args]
        named = {name: value[draws] if _by_draw(value) else value for name, value in self.frozen.kwds.items()}
        return SciPyDistribution(self.frozen.dist(*args, **named))

    def mean(self) -> Array:
        own = np.ravel(self.frozen.mean())
        if np.all(self.frozen.cdf(-1e-300) < 1e-12):
            return np.where(np.isnan(own), np.inf, own)
        return np.where(np.isfinite(own), self.capped_mean(np.inf), np.inf)


@dataclass(frozen=True, eq=False)
class Fixed(Distribution):
    """A life that is known exactly within each draw.

    Attributes
    ----------
    time : numpy.ndarray
        The life, as (draw, 1).
    """

    time: Array

    def cumulative_hazard(self, t: Array) -> Array:
        return np.where((t >= self.time) & (self.time < np.inf), np.inf, 0.0)

    def inverse(self, h: Array) -> Array:
        return self.time + np.zeros_like(h)

    def mean(self) -> Array:
        return self.time[:, 0]


@dataclass(frozen=True, eq=False)
class Empirical(Distribution):
    """Simulated `times`, all equally likely: one for each draw as (draw, 1), or in rising order as (1, time).

    If the simulation stopped at a `horizon`, the times that equal it stand for longer ones.
    """

    times: Array
    horizon: float = np.inf

    def cumulative_hazard(self, t: Array) -> Array:
        if len(self.times) > 1:
            return Fixed(self.times).cumulative_hazard(t)
        return np.atleast_2d(-np.log1p(-np.searchsorted(self.times[0], t, "right") / self.times.size))

    def inverse(self, h: Array) -> Array:
        if len(self.times) > 1:
            return Fixed(self.times).inverse(h)
        rank = np.ceil(-np.expm1(-h) * self.times.size - 1e-9).astype(int)
        return np.atleast_2d(self.times[0, np.maximum(rank - 1, 0)])

    def capped_mean(self, limit: float) -> Array:
        return np.minimum(self.times, limit).mean(axis=1)


class Tabulated(Distribution):
    """A distribution that is known at nodes. The probit of its cdf is linear in log t between them, and flat after."""

    def table(self) -> tuple[Array, Array]:
        """Return increasing positive times (node,), and the probit of the cdf as (draw, node).

        The first node also stands for time 0.
        """
        raise NotImplementedError

    def take(self, draws: Ints) -> Distribution:
        times, scores = self.table()
        return Table(times, scores[draws] if len(scores) > 1 else scores)

    def cumulative_hazard(self, t: Array) -> Array:
        times, scores = self.table()
        place = np.atleast_2d(np.interp(np.log(np.maximum(t, times[0])), np.log(times), np.arange(len(times))))
        left = np.minimum(place.astype(int), len(times) - 2)
        low, high = (np.take_along_axis(scores, left + j, axis=1).astype(float) for j in (0, 1))
        found = low + (place - left) * (high - low)
        return np.where(
            found >= MAX_NORMAL_SCORE, np.inf, np.where(found <= -MAX_NORMAL_SCORE, 0.0, -special.log_ndtr(-found))
        )

    def inverse(self, h: Array) -> Array:
        times, scores = self.table()
        target = np.minimum(-special.ndtri_exp(-h), MAX_NORMAL_SCORE) + np.zeros((len(scores), 1))
        left, right = np.zeros(target.shape, int), np.full(target.shape, len(times) - 1)
        for _ in range(len(times).bit_length()):
            middle = (left + right) // 2
            reached = np.take_along_axis(scores, middle, axis=1) >= target
            left, right = np.where(reached, left, middle), np.where(reached, middle, right)
        low, high = (np.take_along_axis(scores, side, axis=1).astype(float) for side in (left, right))
        time = times[left] * (times[right] / times[left]) ** ((target - low) / (high - low))
        return np.where(target <= scores[:, :1], 0.0, np.where(target > scores[:, -1:], np.inf, time))


def scores_of(hazard: Array) -> Array:
    """Convert cumulative hazards to the probits that a table holds."""
    return np.clip(-special.ndtri_exp(-hazard), -MAX_NORMAL_SCORE, MAX_NORMAL_SCORE).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Table(Tabulated):
    """A tabulated distribution that is held in memory."""

    times: Array
    scores: Array

    def table(self) -> tuple[Array, Array]:
        return self.times, self.scores


@np.errstate(all="ignore")
def mixture_inverse(distribution: Distribution, weights: Array, hazard: Array) -> Array:
    """`inverse` for the weighted mixture of the draws: bisection in log time, between the draws' own extremes."""
    own = np.broadcast_to(distribution.inverse(hazard), (len(weights), len(hazard)))[weights > 0]
    low, high = own.min(axis=0), own.max(axis=0)
    if (low == high).all():
        return high

    def reached(t: Array) -> Array:
        return (weights[:, None] * -np.expm1(-distribution.cumulative_hazard(t))).sum(axis=0) >= -np.expm1(-hazard)

    at_once = reached(low)
    never = np.isinf(high) & (np.isinf(hazard) | ~reached(np.minimum(high, 1e300)))
    left, right = np.clip(low, 1e-300, 1e300), np.clip(high, 1e-300, 1e300)
    while (right > left * (1 + 1e-11)).any():
        middle = np.sqrt(left) * np.sqrt(right)
        hit = reached(middle)
        left, right = np.where(hit, left, middle), np.where(hit, middle, right)
    return np.where(never, np.inf, np.where(np.isinf(hazard), high, np.where(at_once, low, right)))
