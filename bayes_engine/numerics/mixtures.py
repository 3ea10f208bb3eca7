"""Distributions made of several Weibulls, each with the cumulative hazard H_k(t) = (t / scale_k) ** shape_k.

A mixture of populations has S(t) = cure fraction + sum_k share_k exp(-H_k(t)). Competing risks have S(t) = exp(-sum_k
H_k(t)).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce
from types import ModuleType

import numpy as np
from scipy import special

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import kernel
from bayes_engine.numerics.parametric import NARROW_INTERVAL, TINY, Parametric, log_age, log_probability

INTERVAL_CUTS = np.linspace(0, 1, 17)  # an interval is cut at these shares, to divide its failures among the modes


def _log_hazard(shape: Array, log_scale: Array, x: Array, xp: ModuleType) -> Array:
    return xp.minimum(shape * (x - log_scale), 600.0)


def _log_sum(logs: list[Array], xp: ModuleType) -> Array:
    if xp is np:
        return reduce(np.logaddexp, logs)
    return reduce(lambda a, b: xp.maximum(a, b) + xp.softplus(-abs(a - b)), logs)


@dataclass(frozen=True, eq=False)
class Mixture(Parametric):
    """A mixture of Weibulls. `immune` is the cure fraction, as (draw, 1); the other arrays are (part, draw, 1)."""

    parts: int
    shape: Array
    log_scale: Array
    share: Array
    immune: Array | None = None

    def _each(self, x: Array, xp: ModuleType) -> list[tuple[Array, Array, Array]]:
        """Each part's log share, its shape, and its log cumulative hazard."""
        return [
            (xp.log(self.share[k]), self.shape[k], _log_hazard(self.shape[k], self.log_scale[k], x, xp))
            for k in range(self.parts)
        ]

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        logs = [log_share - xp.exp(z) for log_share, _, z in self._each(x, xp)]
        return _log_sum(logs if self.immune is None else [*logs, xp.log(self.immune)], xp)

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        return _log_sum([log_share + xp.log(shape) + z - xp.exp(z) for log_share, shape, z in self._each(x, xp)], xp)

    def log_between(self, low: Array, high: Array, xp: ModuleType = np) -> Array:
        logs = [
            log_share - xp.exp(z) + log_probability(xp.exp(top) * -xp.expm1(shape * (low - high)), xp)
            for (log_share, shape, z), (_, _, top) in zip(self._each(low, xp), self._each(high, xp))
        ]
        return _log_sum(logs, xp)

    def cumulative_hazard(self, t: Array) -> Array:
        """From the probability of failure while that is small, which keeps its digits."""
        x = log_age(t)
        failed = sum(-np.exp(log_share) * np.expm1(-np.exp(z)) for log_share, _, z in self._each(x, np))
        return np.where(t > 0, np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -self.log_sf(x)), 0.0)

    def inverse(self, h: Array) -> Array:
        failing = self.share.sum(axis=0)
        if self.immune is not None:  # among the units that can fail
            h = -np.log1p(np.maximum(np.expm1(-h) / failing, -1))
        return _inverse(self.shape, self.log_scale, self.share / failing, h, False)

    def capped_mean(self, limit: float) -> Array:
        means = np.exp(self.log_scale + special.gammaln(1 + 1 / self.shape))
        within = special.gammainc(1 / self.shape, np.exp(self.shape * (np.log(limit) - self.log_scale)))
        return ((self.share * means * within).sum(axis=0) + (0 if self.immune is None else self.immune * limit))[:, 0]

    def take(self, draws: Ints) -> Mixture:
        draws = draws % self.shape.shape[1]
        immune = None if self.immune is None else self.immune[draws]
        return Mixture(self.parts, self.shape[:, draws], self.log_scale[:, draws], self.share[:, draws], immune)


@dataclass(frozen=True, eq=False)
class CompetingRisks(Parametric):
    """A unit fails by whichever of some independent Weibull modes comes first. Arrays are (mode, draw, 1)."""

    shape: Array
    log_scale: Array
    names: tuple[str, ...] = ()

    def of_modes(self, names: list[str]) -> CompetingRisks:
        """The life if only the modes of these names act."""
        places = list(map(self.names.index, names))
        return CompetingRisks(self.shape[places], self.log_scale[places], tuple(names))

    def mode_hazards(self, x: Array, xp: ModuleType = np) -> Array:
        """Each mode's cumulative hazard."""
        return xp.exp(_log_hazard(self.shape, self.log_scale, x, xp))

    def mode_rates(self, x: Array, xp: ModuleType = np) -> Array:
        """Each mode's hazard, per unit of log age."""
        return self.shape * self.mode_hazards(x, xp) + TINY

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        return -self.mode_hazards(x, xp).sum(axis=0)

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        return xp.log(self.mode_rates(x, xp).sum(axis=0)) + self.log_sf(x, xp)

    def shares_between(self, lower: Array, upper: Array, xp: ModuleType = np) -> Array:
        """Of the failures between two ages, each mode's share. Within each of the `INTERVAL_CUTS` it is that of the
        hazard.
        """
        ages = lower[:, None] + (upper - lower)[:, None] * INTERVAL_CUTS**2
        hazards = CompetingRisks(self.shape[..., None], self.log_scale[..., None]).mode_hazards(log_age(ages, xp), xp)
        total = hazards.sum(axis=0)
        gain = hazards[..., 1:] - hazards[..., :-1] + 1e-100
        whole = gain.sum(axis=0)
        failed = (gain * (xp.exp(total[..., :1] - total[..., :-1]) * -xp.expm1(-whole) / whole)).sum(axis=-1)
        return failed / failed.sum(axis=0)

    def mode_terms(self, lower: Array, upper: Array, cause: Array, xp: ModuleType = np) -> list[tuple[Ints, Array]]:
        """Like `forms.terms`, the log probability of each failure's mode given its age. `cause` is 0 or 1 by (row,
        mode).
        """
        known = (cause.sum(axis=1) > 0) & (upper < np.inf)  # a condensed table has a failure's late entry as a row
        is_point = upper - lower <= NARROW_INTERVAL * lower
        exact, interval = (xp.nonzero(known & kind)[0] for kind in (is_point, ~is_point))
        rates = self.mode_rates(xp.log(lower[exact]), xp)
        shares = self.shares_between(lower[interval], upper[interval], xp)

        def of_cause(values: Array, rows: Ints) -> Array:
            return (values * (cause[rows].T[:, None] if xp is np else cause[rows].T)).sum(axis=0)

        return [
            (exact, xp.log(of_cause(rates, exact) / rates.sum(axis=0))),
            (interval, xp.log(of_cause(shares, interval))),
        ]

    def inverse(self, h: Array) -> Array:
        return _inverse(self.shape, self.log_scale, np.ones_like(self.shape), h, True)

    def take(self, draws: Ints) -> CompetingRisks:
        draws = draws % self.shape.shape[1]
        return replace(self, shape=self.shape[:, draws], log_scale=self.log_scale[:, draws])


def _inverse(shape: Array, log_scale: Array, share: Array, h: Array, compete: bool) -> Array:
    h = np.atleast_2d(h)
    size = max(len(h), shape.shape[1])
    by_draw = [
        np.array(np.broadcast_to(x[..., 0].T, (size, len(x))), float, order="C") for x in (shape, log_scale, share)
    ]
    return _solved(*by_draw, np.array(np.broadcast_to(h, (size, h.shape[1])), float, order="C"), compete)


@kernel
def _hazard_and_rate(shape: Array, log_scale: Array, share: Array, x: float, compete: bool) -> tuple[float, float]:
    """For one draw. A mixture's survival is taken relative to its best part's, so that it cannot underflow."""
    least = math.inf
    for k in range(len(shape)):
        least = min(least, shape[k] * (x - log_scale[k]))
    least = math.exp(min(least, 600.0))
    total = rate = lost = 0.0
    for k in range(len(shape)):
        own = math.exp(min(shape[k] * (x - log_scale[k]), 600.0))
        gone = 0.0 if compete else -math.expm1(least - own)
        total += own
        lost += share[k] * gone
        rate += share[k] * (1 - gone) * shape[k] * own
    return (total, rate) if compete else (least - math.log1p(-lost), rate / (1 - lost))


@kernel
def _bracket(shape: Array, log_scale: Array, share: Array, h: float, compete: bool) -> tuple[float, float]:
    """Log ages between which the hazard reaches h, from what each part alone would have to bring."""
    first, last, low, high = math.inf, -math.inf, -math.inf, math.inf
    log_h, failed = math.log(h), -math.expm1(-h)
    for k in range(len(shape)):
        own = log_scale[k] + log_h / shape[k]
        first, last = min(first, own - compete * math.log(len(shape)) / shape[k]), max(last, own)
        if compete:
            high = min(high, own)
        elif failed < share[k]:
            high = min(high, log_scale[k] + math.log(-math.log1p(-failed / share[k])) / shape[k])
        if not compete and h + math.log(share[k]) > 0:
            low = max(low, log_scale[k] + math.log(h + math.log(share[k])) / shape[k])
    return max(low, first), min(high, last)


@kernel
def _root(shape: Array, log_scale: Array, share: Array, h: float, compete: bool) -> float:
    """Newton's method on log H against log age, with bisection where that strays or stalls."""
    low, high = _bracket(shape, log_scale, share, h, compete)
    x = high if compete or h < 0.7 else low
    for attempt in range(200):
        hazard, rate = _hazard_and_rate(shape, log_scale, share, x, compete)
        gap = math.log(hazard / h)
        if abs(gap) < 1e-11 or high - low < 1e-13:
            break
        low, high = (low, x) if gap > 0 else (x, high)
        x -= gap * hazard / rate
        if not low <= x <= high or attempt % 8 == 7:
            x = (low + high) / 2
    return x


@kernel
def _solved(shape: Array, log_scale: Array, share: Array, h: Array, compete: bool) -> Array:
    ages = h.copy()
    for draw in range(len(h)):
        own = shape[draw], log_scale[draw], share[draw]
        for point in range(h.shape[1]):
            if 0 < h[draw, point] < math.inf:
                ages[draw, point] = math.exp(_root(*own, h[draw, point], compete))
    return ages
