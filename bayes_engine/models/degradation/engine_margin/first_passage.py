"""The first-passage time of the margin, whose mean is a sawtooth, to the threshold.

Write a path as M(t) = R(t) + z C(t). Here z is the standard score of the margin at the reference time, when its risk
reaches about one in a thousand. C(t) is the covariance of M(t) with z, and the remainder R is independent of z.

Given a simulated R, the path has not crossed by t if z lies between low = max(-R / C) over the times where C > 0, and
high = min(-R / C) over those where C < 0. So the risk is Phi(low) + Phi(-high). Averaging that over R leaves little
Monte Carlo error, even far in the tail.
"""

from __future__ import annotations

import hashlib
import math
import pickle
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.forecast_distribution import ForecastDistribution
from bayes_engine.models.degradation.engine_margin.washes import Schedule
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import kernel
from bayes_engine.numerics.distributions import MAX_NORMAL_SCORE, Tabulated
from bayes_engine.numerics.weighted import thin

PATHS = 8000  # in all, over the samples
PATHS_OF_POSTERIOR = 2000  # with this many, the Monte Carlo error of a posterior's draws is already the larger one
SHARED_NODES = 600
REFERENCE_SCORE = 3.0  # the standard score at which z is taken


def _nodes(forecast_distribution: ForecastDistribution, horizon: float) -> Array:
    """Choose times that are close where the risk changes, and that include the washes, just before which the margin is
    least.
    """
    times = np.union1d(np.geomspace(1e-6 * horizon, horizon, 5000), forecast_distribution.washes)
    some = forecast_distribution.take(thin(len(forecast_distribution.theta), 12))
    mean, sd = some.moments(times, some.sawtooth(times))
    score = mean.mean(axis=0) / np.sqrt((sd**2).mean(axis=0) + mean.var(axis=0))
    least = np.minimum.accumulate(score)
    score = np.clip(np.minimum(score, least + 1), -6, 8)
    effort = np.cumsum(np.abs(np.diff(score, prepend=score[0]))) / 0.15 + np.log(times) / 0.4
    effort *= min(1, 400 / np.ptp(effort))
    chosen = np.diff(np.floor(effort), prepend=-np.inf, append=np.inf)
    washes = times[np.isin(times, forecast_distribution.washes) & (least < 9) & (least > -6)]
    washes = washes[np.unique(np.floor(np.log(washes) / 0.01), return_index=True)[1]]
    return np.union1d(times[chosen[:-1] > 0], [*washes, horizon])


@kernel
def _risks(
    theta: Array,
    times: Array,
    count: Array,
    mean: Array,
    loadings: Array,
    place: int,
    paths: int,
    rng: np.random.Generator,
) -> Array:
    """Return one sample's risk by each time.

    `loadings` (5, time) says how the margin depends on five independent normal scores of the present state. `place` is
    the index of the reference time, and `count` the number of washes by each time.
    """
    gaps, curve = np.empty(len(times)), np.empty(len(times))
    sizes = np.empty((2, len(times)))
    for j in range(len(times)):
        gaps[j] = times[j] - (times[j - 1] if j else 0.0)
        washed = theta[at.WASH_VAR] * (count[j] - (count[j - 1] if j else 0.0))
        sizes[0, j] = math.sqrt(theta[at.Q_RATE] * gaps[j])
        sizes[1, j] = math.sqrt(theta[at.Q_LEVEL] * gaps[j] + theta[at.Q_RATE] * gaps[j] ** 3 / 12 + washed)
        early, late = times[min(j, place)], times[max(j, place)]
        curve[j] = theta[at.Q_LEVEL] * early + theta[at.Q_RATE] * early**2 * (3 * late - early) / 6
        curve[j] += theta[at.WASH_VAR] * count[min(j, place)]
        for k in range(len(loadings)):
            curve[j] += loadings[k, j] * loadings[k, place]
    curve /= math.sqrt(max(curve[place], 1e-300))
    risk = np.zeros(len(times))
    path = np.empty(len(times))
    for _ in range(paths):
        level = slope = 0.0
        for j in range(len(times)):
            rate_change = sizes[0, j] * rng.standard_normal()
            level += (slope + rate_change / 2) * gaps[j] + sizes[1, j] * rng.standard_normal()
            slope += rate_change
            path[j] = level
        for k in range(len(loadings)):
            score = rng.standard_normal()
            for j in range(len(times)):
                path[j] += score * loadings[k, j]
        z = path[place] / curve[place]
        for j in range(len(times)):
            path[j] += mean[j] - z * curve[j]
        _add_risk(path, curve, theta[at.Q_LEVEL], gaps, risk, rng)
    return risk / paths


@kernel
def _each_risk(
    thetas: Array,
    times: Array,
    count: Array,
    means: Array,
    loadings: Array,
    places: Ints,
    paths: int,
    rng: np.random.Generator,
) -> Array:
    """Loop over the samples here, since passing a generator from Python takes longer than simulating the paths."""
    risk = np.empty(means.shape)
    for s in range(len(thetas)):
        own = _risks(thetas[s], times, count, means[s], loadings[s], places[s], paths, rng)
        for j in range(len(times)):
            risk[s, j] = own[j]
    return risk


@kernel
def _add_risk(path: Array, curve: Array, q_level: float, gaps: Array, risk: Array, rng: np.random.Generator) -> None:
    """Add the probability, by each time, that `path` + z `curve` has reached 0.

    Between two times the path is a Brownian bridge. Its minimum lies below the lower end by the `dip` (sqrt(fall^2 + 2
    q_level gap E) - fall) / 2, where E is standard exponential.
    """
    low, high = -40.0, 40.0
    below = above = 0.0
    for j in range(len(path)):
        before = max(j - 1, 0)
        fall = abs(path[j] - path[before])
        dip = (math.sqrt(fall * fall + 2 * q_level * gaps[j] * rng.standard_exponential()) - fall) / 2
        was_low, was_high = low, high
        for end in (before, j):
            bound = (dip - path[end]) / curve[end]
            if curve[end] >= 0 and bound > low:
                low = bound
            elif curve[end] < 0 and bound < high:
                high = bound
        if low > was_low and below < 1:
            below = math.erfc(-low / math.sqrt(2)) / 2
        if high < was_high and above < 1:
            above = math.erfc(high / math.sqrt(2)) / 2
        risk[j] += min(below + above, 1.0)


def _scores(
    forecast_distribution: ForecastDistribution, horizon: float, paths: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Make the table of a `Tabulated` distribution, for one scenario of washes."""
    times = _nodes(forecast_distribution, horizon)
    sawtooth = forecast_distribution.sawtooth(times)
    loadings = forecast_distribution.project(forecast_distribution.root, times, sawtooth)
    mean, sd = forecast_distribution.moments(times, sawtooth, loadings=loadings)
    score = np.minimum.accumulate(mean / sd, axis=1)
    place = np.argmax(score <= np.maximum(score[:, -1:], np.minimum(REFERENCE_SCORE, score[:, :1] - 1)), axis=1)
    risk = _each_risk(forecast_distribution.theta, times, sawtooth.count, mean, loadings, place, paths, rng)
    past = special.ndtr(-score)  # the probability of being past the threshold at some one time is a lower bound
    risk = np.maximum.accumulate(np.where(risk.mean(axis=0) < past.mean(axis=0), past, risk), axis=1)
    return times, np.clip(special.ndtri(np.minimum(risk, 1)), -MAX_NORMAL_SCORE, MAX_NORMAL_SCORE).astype(np.float32)


def _on_shared_nodes(tables: list[tuple[Ints, Array, Array]]) -> tuple[Array, Array]:
    """One table from those of some samples each."""
    if len(tables) == 1 and len(tables[0][1]) <= SHARED_NODES:
        return tables[0][1:]
    every = np.unique(np.concatenate([times for _, times, _ in tables]))
    nodes = every[np.linspace(0, len(every) - 1, min(len(every), SHARED_NODES)).round().astype(int)]
    shared = np.empty((sum(len(samples) for samples, _, _ in tables), len(nodes)), np.float32)
    for samples, times, scores in tables:
        shared[samples] = [np.interp(np.log(nodes), np.log(times), own) for own in scores]
    return nodes, shared


@dataclass(frozen=True, eq=False)
class FirstPassage(Tabulated):
    """The first-passage time of a forecast distribution under a `schedule` of washes, up to the `horizon`."""

    forecast_distribution: ForecastDistribution
    schedule: Schedule
    horizon: float
    paths: int = PATHS

    def table(self) -> tuple[Array, Array]:
        return _table(_Content(self._digest, self))

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.blake2b(pickle.dumps([getattr(self, one.name) for one in fields(self)])).digest()


@dataclass(frozen=True)
class _Content:
    """Compares distributions by their numbers, so that a life which is made again finds its tables."""

    digest: bytes
    distribution: FirstPassage = field(compare=False)


@lru_cache(maxsize=300)  # a table is about a megabyte, so a large fleet's are remade on demand
def _table(content: _Content) -> tuple[Array, Array]:
    distribution = content.distribution
    count, rng = len(distribution.forecast_distribution.theta), np.random.default_rng(0)
    parts = distribution.forecast_distribution.by_scenario(distribution.schedule.scenarios(distribution.horizon, count))
    tables = [
        (samples, *_scores(own, distribution.horizon, -(-distribution.paths // count), rng)) for samples, own in parts
    ]
    return _on_shared_nodes(tables)
