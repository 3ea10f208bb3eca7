"""When a local linear trend first reaches a threshold.

A state is a row as in `layout`, with its level counted from the threshold.

The rate of crossing at t is E[I+ | X(t) = 0] p(0, t) / t, where I is the level at which the path's tangent at t
meets time 0. Without the positive part this is Durbin's first approximation; with it, it is exact for a slope that
does not wander, however near the threshold, and it is Rice's formula for a level without noise. A wandering slope
can bring a path back to cross again, which the rate counts twice. That does not touch the early tail. Further on,
the hazard is matched to simulated paths, from the first time at which the two measurably disagree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from bayes_engine.models.trend.kalman import forecast
from bayes_engine.models.trend.layout import LEVEL, P_CROSS, P_LEVEL, P_SLOPE, Q_LEVEL, Q_SLOPE, SLOPE
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel
from bayes_engine.numerics.laws import Tabulated, scores_of
from bayes_engine.numerics.weighted import thin

PATHS = 60_000
OVERSHOOT = 0.5826  # -zeta(1/2)/sqrt(2 pi): checking once a step is like a threshold this many step-sds further off


@kernel
def _moments(s: Array, t: float) -> tuple[float, float]:
    return s[LEVEL] + s[SLOPE] * t, s[P_LEVEL] + t * (2 * s[P_CROSS] + t * s[P_SLOPE] + s[Q_LEVEL]) + s[
        Q_SLOPE
    ] * t**3 / 3 + 1e-300


@kernel
def _nodes(states: Array, horizon: float) -> Array:
    """Times so close that no state's standard score moves by more than 0.3 between them, where it matters."""
    times = np.empty(4000)
    count = 1
    times[0] = t = horizon * 1e-8
    while t < horizon and count < len(times):
        step = 0.3 * t if t > horizon * 1e-5 else t
        for s in states:
            m, v = _moments(s, t)
            z = m / math.sqrt(v)
            speed = abs(
                s[SLOPE] - m * (s[P_CROSS] + t * s[P_SLOPE] + s[Q_LEVEL] / 2 + s[Q_SLOPE] * t * t / 2) / v
            ) / math.sqrt(v)
            step = min(step, max(0.3, 0.5 * (abs(z + 1e-9 - 1.5) - 6.5)) / (speed + 1e-300))
        t = min(t + max(step, t * 1e-9), horizon)
        times[count] = t
        count += 1
    return times[:count]


@kernel
def _rates(s: Array, t: float) -> tuple[float, float]:
    """Per unit of log t: the rate of crossing, and the rate of returns that the slope's wandering causes."""
    m, v = _moments(s, t)
    if m * m > 200 * v:
        return 0.0, 0.0
    wander = s[Q_SLOPE] * t**3 / 3
    link = s[P_LEVEL] + t * s[P_CROSS] - wander / 2
    mean = s[LEVEL] - link * m / v
    sd = math.sqrt(max(s[P_LEVEL] + wander - link * link / v, 1e-300))
    density = math.exp(-0.5 * m * m / v) / math.sqrt(2 * math.pi * v)
    a = abs(mean) / sd
    excess = 0.0
    if a < 7:
        excess = sd * (math.exp(-0.5 * a * a) / math.sqrt(2 * math.pi) - a * 0.5 * math.erfc(a / math.sqrt(2)))
    share = wander / (s[P_LEVEL] + wander + 1e-300)
    return (max(mean, 0.0) + excess) * density, (max(-mean, 0.0) + excess) * density * share


@kernel
def _analytic(states: Array, times: Array) -> Array:
    """The cumulative hazard at `times`, as (state, time), by two-point Gauss rules in log t."""
    result = np.empty((len(states), len(times)))
    widths = np.log(times[1:] / times[:-1])
    early, late = times[:-1] * np.exp(0.21132486540518713 * widths), times[1:] * np.exp(-0.21132486540518713 * widths)
    for i, s in enumerate(states):
        past = 0.5 * math.erfc(s[LEVEL] / math.sqrt(2 * s[P_LEVEL] + 1e-300)) + 2 * _rates(s, times[0])[0]
        above = max(1 - past, 0.0)  # the share of paths that can still cross
        result[i, 0] = hazard = -math.log1p(-min(past, 1 - 1e-16))
        for j in range(len(widths)):
            if above > 1e-7:
                down_a, up_a = _rates(s, early[j])
                down_b, up_b = _rates(s, late[j])
                down = (down_a + down_b) * widths[j] / 2
                up = (up_a + up_b) * widths[j] / 2
                lost = min((down - up) / above, 1 - 1e-3)
                hazard += down / above * (-math.log1p(-lost) / lost if abs(lost) > 1e-9 else 1.0)
                above *= 1 - lost
            else:
                hazard += 1.0
            result[i, j + 1] = hazard
    return result


@kernel
def _simulate(states: Array, times: Array, paths: int, seed: int) -> Array:
    """The share of paths that have crossed by each time; between times, by the Brownian bridge."""
    np.random.seed(seed)
    crossed = np.zeros(len(times))
    for path in range(paths):
        s = states[path * len(states) // paths]
        sd = math.sqrt(s[P_LEVEL]) + 1e-300
        first = np.random.standard_normal()
        x = s[LEVEL] + sd * first
        b = (
            s[SLOPE]
            + s[P_CROSS] / sd * first
            + math.sqrt(max(s[P_SLOPE] - (s[P_CROSS] / sd) ** 2, 0.0)) * np.random.standard_normal()
        )
        for j in range(len(times)):
            gap = times[j] - (times[j - 1] if j else 0.0)
            turn = math.sqrt(s[Q_SLOPE] * gap) * np.random.standard_normal()
            y = (
                x
                + (b + turn / 2) * gap
                + math.sqrt(s[Q_LEVEL] * gap + s[Q_SLOPE] * gap**3 / 12) * np.random.standard_normal()
            )
            room = 2 * x * y / (s[Q_LEVEL] * gap + 1e-300)
            if x <= 0 or y <= 0 or (room < 20 and np.random.random() < math.exp(-room)):
                crossed[j] += 1
                break
            x = y
            b = b + turn
    return np.cumsum(crossed) / paths


def _match_simulation(states: Array, times: Array, hazard: Array) -> None:
    """Rescale the increments of `hazard`, by one factor for all draws at each step, to agree with simulation."""
    analytic = 1 - np.exp(-hazard).mean(axis=0)
    knots = [0]
    for j in range(1, len(times) - 1):
        gain = analytic[j + 1] - analytic[knots[-1]]
        stretch = times[j + 1] / times[knots[-1]]
        if gain > 0.08 or (gain > 3e-4 and stretch > 1.4):
            knots.append(j)
    knots.append(len(times) - 1)
    simulated = _simulate(states, times[knots], PATHS, 1)
    error = np.sqrt(analytic[knots] * (1 - analytic[knots]) / PATHS)
    apart = np.flatnonzero(np.abs(simulated - analytic[knots]) > np.maximum(2.5 * error, 0.002))
    if not len(apart):
        return
    first = max(apart[0], 1)
    steps = np.diff(hazard, axis=1)
    for left, right, target in zip(knots[first - 1 :], knots[first:], simulated[first:]):
        rise = np.cumsum(steps[:, left:right], axis=1)
        factor = 0.0
        for _ in range(12):  # Newton's method, which converges from below because survival is convex in the factor
            alive = np.exp(-hazard[:, left] - factor * rise[:, -1])
            move = (alive.mean() - (1 - target)) / ((alive * rise[:, -1]).mean() + 1e-300)
            factor = min(max(factor + move, 0.0), 20.0)
        hazard[:, left + 1 : right + 1] = hazard[:, left, None] + factor * rise


@dataclass(frozen=True, eq=False)
class Passage(Tabulated):
    """The first-passage law of `states` (draw, 7) up to `horizon`; with `marginal`, Cai, Li and Chen's eq. 12."""

    states: Array
    horizon: float
    step: float = 0.0
    marginal: bool = False

    def table(self) -> tuple[Array, Array]:
        return _table(self)


@lru_cache(maxsize=40)  # a table is megabytes, so a large fleet's are remade on demand
def _table(law: Passage) -> tuple[Array, Array]:
    times = _nodes(law.states[thin(len(law.states), 16)], law.horizon)
    mean, variance = forecast(law.states, times, law.step)
    hazard = -special.log_ndtr(mean / np.sqrt(variance + 1e-300))
    if not law.marginal:
        states = law.states.copy()
        states[:, LEVEL] += OVERSHOOT * np.sqrt(states[:, Q_LEVEL] * law.step)
        crossing = _analytic(states, times)
        if states[:, Q_SLOPE].any():
            _match_simulation(states, times, crossing)
        hazard = np.maximum(hazard, crossing)
    return times, scores_of(np.maximum.accumulate(hazard, axis=1))
