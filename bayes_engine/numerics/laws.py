"""Distributions of one unit's time to an event, one for each posterior draw.

A law is written as a cumulative hazard H, which keeps its digits in both tails. Times come as (point,) or
(draw, point), and results as (draw, point).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Protocol, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes_engine.numerics import hazards
from bayes_engine.numerics.arrays import Array, Ints

CERTAIN = 12.0  # in a table, a normal score this far out stands for a risk of 0 or 1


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


class Law:
    """What a model must supply for each unit of a Life."""

    def hazard(self, t: Array) -> Array:
        """-log P(T > t), for t of at least 0."""
        raise NotImplementedError

    def inverse(self, h: Array) -> Array:
        """The first time at which the hazard reaches h; infinite if it never does."""
        raise NotImplementedError

    def mean(self) -> Array:
        """The mean of each draw."""
        return self.capped_mean(np.inf)

    def take(self, draws: Ints) -> Law:
        """This law for some draws. The default suits a dataclass of laws, constants and arrays led by the draw."""
        parts = {name: part for name, part in vars(self).items() if isinstance(part, Law) or _by_draw(part)}
        return replace(self, **{n: p.take(draws) if isinstance(p, Law) else p[draws] for n, p in parts.items()})  # type: ignore[type-var]

    def causes(self) -> Mapping[str, Law]:
        """The independent lives of which this is the earliest, by name; none for a life of one cause."""
        return {}

    def capped_mean(self, limit: float) -> Array:
        """The mean of min(T, limit), as an integral of the quantile function over log H."""
        h = np.exp(np.arange(-22, 3.5, 0.05))
        weight = h * np.exp(-h)
        return np.minimum(self.inverse(h), limit) @ (weight / weight.sum())


@dataclass(frozen=True, eq=False)
class PowerLaw(Law):
    """Weibull where `c` is None, else PH-PO, with log g = eta + beta log t. Fields are (draw, 1)."""

    eta: Array
    beta: Array
    c: Array | None = None

    def hazard(self, t: Array) -> Array:
        return hazards.cumulative_hazard(self.eta + self.beta * np.log(t), self.c)

    def inverse(self, h: Array) -> Array:
        return np.exp((hazards.log_g_at(h, self.c) - self.eta) / self.beta)

    def mean(self) -> Array:
        power = 1 / self.beta
        log_mean = special.gammaln(1 + power) - self.eta * power
        if self.c is None:
            return np.exp(log_mean)[:, 0]
        k = 1 / np.maximum(self.c, 1e-8)
        extra = power * np.log(k) + special.betaln(k - power, power) - special.gammaln(power)
        return np.where(k > power, np.exp(log_mean + extra), np.inf)[:, 0]


@dataclass(frozen=True, eq=False)
class SciPyLaw(Law):
    """A frozen SciPy distribution whose parameters are numbers or (draw, 1). Mass below 0 counts as at 0."""

    frozen: Frozen

    def hazard(self, t: Array) -> Array:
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

    def take(self, draws: Ints) -> Law:
        if not any(map(_by_draw, [*self.frozen.args, *self.frozen.kwds.values()])):
            return self
        args = [value[draws] if _by_draw(value) else value for value in self.frozen.args]
        named = {name: value[draws] if _by_draw(value) else value for name, value in self.frozen.kwds.items()}
        return SciPyLaw(self.frozen.dist(*args, **named))

    def mean(self) -> Array:
        own = np.ravel(self.frozen.mean())
        if np.all(self.frozen.cdf(-1e-300) < 1e-12):
            return np.where(np.isnan(own), np.inf, own)
        return np.where(np.isfinite(own), self.capped_mean(np.inf), np.inf)


@dataclass(frozen=True, eq=False)
class Fixed(Law):
    """A time that is certain within each draw; `time` is (draw, 1)."""

    time: Array

    def hazard(self, t: Array) -> Array:
        return np.where((t >= self.time) & (self.time < np.inf), np.inf, 0.0)

    def inverse(self, h: Array) -> Array:
        return self.time + np.zeros_like(h)

    def mean(self) -> Array:
        return self.time[:, 0]


@dataclass(frozen=True, eq=False)
class Sampled(Law):
    """Simulated `times`, all equally likely: one for each draw as (draw, 1), or in rising order as (1, time)."""

    times: Array

    def hazard(self, t: Array) -> Array:
        if len(self.times) > 1:
            return Fixed(self.times).hazard(t)
        return np.atleast_2d(-np.log1p(-np.searchsorted(self.times[0], t, "right") / self.times.size))

    def inverse(self, h: Array) -> Array:
        if len(self.times) > 1:
            return Fixed(self.times).inverse(h)
        rank = np.ceil(-np.expm1(-h) * self.times.size - 1e-9).astype(int)
        return np.atleast_2d(self.times[0, np.maximum(rank - 1, 0)])

    def capped_mean(self, limit: float) -> Array:
        return np.minimum(self.times, limit).mean(axis=1)


class Tabulated(Law):
    """A law known at nodes. Between them the normal score of its risk is linear in log t; after the last it stays."""

    def table(self) -> tuple[Array, Array]:
        """Rising positive times (node,), and `scores_of` the hazard as (draw, node). The first node also stands
        for 0."""
        raise NotImplementedError

    def take(self, draws: Ints) -> Law:
        times, scores = self.table()
        return Table(times, scores[draws] if len(scores) > 1 else scores)

    def hazard(self, t: Array) -> Array:
        times, scores = self.table()
        place = np.atleast_2d(np.interp(np.log(np.maximum(t, times[0])), np.log(times), np.arange(len(times))))
        left = np.minimum(place.astype(int), len(times) - 2)
        low, high = (np.take_along_axis(scores, left + j, axis=1).astype(float) for j in (0, 1))
        found = low + (place - left) * (high - low)
        return np.where(found >= CERTAIN, np.inf, np.where(found <= -CERTAIN, 0.0, -special.log_ndtr(-found)))

    def inverse(self, h: Array) -> Array:
        times, scores = self.table()
        target = np.minimum(-special.ndtri_exp(-h), CERTAIN) + np.zeros((len(scores), 1))
        left, right = np.zeros(target.shape, int), np.full(target.shape, len(times) - 1)
        for _ in range(len(times).bit_length()):
            middle = (left + right) // 2
            reached = np.take_along_axis(scores, middle, axis=1) >= target
            left, right = np.where(reached, left, middle), np.where(reached, middle, right)
        low, high = (np.take_along_axis(scores, side, axis=1).astype(float) for side in (left, right))
        time = times[left] * (times[right] / times[left]) ** ((target - low) / (high - low))
        return np.where(target <= scores[:, :1], 0.0, np.where(target > scores[:, -1:], np.inf, time))


def scores_of(hazard: Array) -> Array:
    """A table's entries for these hazards."""
    return np.clip(-special.ndtri_exp(-hazard), -CERTAIN, CERTAIN).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Table(Tabulated):
    """A tabulated law that is held in memory."""

    times: Array
    scores: Array

    def table(self) -> tuple[Array, Array]:
        return self.times, self.scores


@np.errstate(all="ignore")
def mixture_inverse(law: Law, weights: Array, hazard: Array) -> Array:
    """`inverse` for the weighted mixture of the draws: bisection in log time, between the draws' own extremes."""
    own = np.broadcast_to(law.inverse(hazard), (len(weights), len(hazard)))[weights > 0]
    low, high = own.min(axis=0), own.max(axis=0)
    if (low == high).all():
        return high

    def reached(t: Array) -> Array:
        return (weights[:, None] * -np.expm1(-law.hazard(t))).sum(axis=0) >= -np.expm1(-hazard)

    at_once = reached(low)
    never = np.isinf(high) & (np.isinf(hazard) | ~reached(np.minimum(high, 1e300)))
    left, right = np.clip(low, 1e-300, 1e300), np.clip(high, 1e-300, 1e300)
    while (right > left * (1 + 1e-11)).any():
        middle = np.sqrt(left) * np.sqrt(right)
        hit = reached(middle)
        left, right = np.where(hit, left, middle), np.where(hit, middle, right)
    return np.where(never, np.inf, np.where(np.isinf(hazard), high, np.where(at_once, low, right)))


def __getattr__(name: str) -> object:
    """Released programs import these from here."""
    if name not in ("Given", "Limited", "Scaled", "hard_limit", "unlimited"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("bayes_engine.numerics.derived"), name)
