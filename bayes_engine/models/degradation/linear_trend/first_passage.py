"""The first-passage time of a local linear trend to a threshold.

A state is a row as in layout.py, with its level X counted from the threshold. At time t ahead, X is normal with

    m(t) = level + slope t,
    v(t) = P_level + 2 t P_cross + t^2 P_slope + Q_level t + Q_slope t^3 / 3.

The rate of crossing at t is E[max(I, 0) | X(t) = 0] p(0, t) / t, where p is the density of X(t) and

    I = X(t) - W(t) - t b(t).

Here b(t) is the slope, and W(t) is the process noise that the level has gathered. So I is the level at which the
tangent to the path's smooth part meets time 0. It is jointly normal with X(t):

    E I = level,    Var I = P_level + Q_slope t^3 / 3,    Cov(I, X) = P_level + t P_cross - Q_slope t^3 / 6.

With I in place of max(I, 0), the rate would be the first approximation of Durbin (1985), The first-passage density of
a continuous Gaussian process to a general boundary. The max makes it exact when the slope has no process noise, however
near the threshold the level is. When the level has no process noise, it is Rice's formula.

Process noise in the slope can bring a path back to cross again, which the rate counts twice. That does not affect the
early tail. Further on, the hazard is matched to simulated paths, from the first time at which the two measurably
disagree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from bayes_engine.models.degradation.linear_trend.kalman import forecast
from bayes_engine.models.degradation.linear_trend.layout import (
    LEVEL,
    P_CROSS,
    P_LEVEL,
    P_SLOPE,
    Q_LEVEL,
    Q_SLOPE,
    SLOPE,
)
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel
from bayes_engine.numerics.distributions import Tabulated, scores_of
from bayes_engine.numerics.weighted import thin

PATHS = 60_000
GAUSS_NODE = 0.21132486540518713  # (1 - 1 / sqrt(3)) / 2: each node's distance from the nearer end of a unit interval
OVERSHOOT = 0.5826  # -zeta(1/2)/sqrt(2 pi): checking once a step is like a threshold this many step-sds further off


@kernel
def _moments(s: Array, t: float) -> tuple[float, float]:
    """Return m(t) and v(t)."""
    return s[LEVEL] + s[SLOPE] * t, s[P_LEVEL] + t * (2 * s[P_CROSS] + t * s[P_SLOPE] + s[Q_LEVEL]) + s[
        Q_SLOPE
    ] * t**3 / 3 + 1e-300


@kernel
def _nodes(states: Array, horizon: float) -> Array:
    """Choose at most 4,000 times at which to tabulate the cumulative hazard.

    To first order, no state's z = m(t) / sqrt(v(t)) moves by more than 0.3 in a step while -5 < z < 8. Outside that
    range hardly any path crosses, and z may move half of the way to it. The `speed` is |dz / dt|.
    """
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
    """Return the rate of crossing and the rate of returning, for each unit of log t.

    Given X(t) = 0, I is normal with this `mean` and `sd`. So E[max(I, 0)] = max(mean, 0) + `excess`, where excess = sd
    (phi(a) - a Phi(-a)) and a = |mean| / sd. The returns are E[max(-I, 0)], times the `share` of the variance of I that
    is due to process noise in the slope. That share is a heuristic, which `_match_simulation` corrects.
    """
    m, v = _moments(s, t)
    if m * m > 200 * v:
        return 0.0, 0.0
    integrated_noise = s[Q_SLOPE] * t**3 / 3
    covariance = s[P_LEVEL] + t * s[P_CROSS] - integrated_noise / 2
    mean = s[LEVEL] - covariance * m / v
    sd = math.sqrt(max(s[P_LEVEL] + integrated_noise - covariance * covariance / v, 1e-300))
    density = math.exp(-0.5 * m * m / v) / math.sqrt(2 * math.pi * v)
    a = abs(mean) / sd
    excess = 0.0
    if a < 7:
        excess = sd * (math.exp(-0.5 * a * a) / math.sqrt(2 * math.pi) - a * 0.5 * math.erfc(a / math.sqrt(2)))
    share = integrated_noise / (s[P_LEVEL] + integrated_noise + 1e-300)
    return (max(mean, 0.0) + excess) * density, (max(-mean, 0.0) + excess) * density * share


@kernel
def _analytic(states: Array, times: Array) -> Array:
    """Integrate the rates to the cumulative hazard at `times`, as (state, time), by two-point Gauss rules in log t.

    Let S be the share of paths that are `above` the threshold, and H the cumulative hazard. Then dS = -(down - up) and
    dH = down / S. If a step loses the share f of S, and the ratio of down to up is constant within it, H rises by
    (down / S) (-log(1 - f) / f).
    """
    result = np.empty((len(states), len(times)))
    widths = np.log(times[1:] / times[:-1])
    early, late = times[:-1] * np.exp(GAUSS_NODE * widths), times[1:] * np.exp(-GAUSS_NODE * widths)
    for i, s in enumerate(states):
        # Just after time 0 the rate in log t grows as sqrt(t), so its integral up to the first time is twice its value.
        past = 0.5 * math.erfc(s[LEVEL] / math.sqrt(2 * s[P_LEVEL] + 1e-300)) + 2 * _rates(s, times[0])[0]
        above = max(1 - past, 0.0)  # the share of paths that can still cross
        result[i, 0] = cumulative_hazard = -math.log1p(-min(past, 1 - 1e-16))
        for j in range(len(widths)):
            if above > 1e-7:
                down_a, up_a = _rates(s, early[j])
                down_b, up_b = _rates(s, late[j])
                down = (down_a + down_b) * widths[j] / 2
                up = (up_a + up_b) * widths[j] / 2
                lost = min((down - up) / above, 1 - 1e-3)
                cumulative_hazard += down / above * (-math.log1p(-lost) / lost if abs(lost) > 1e-9 else 1.0)
                above *= 1 - lost
            else:
                cumulative_hazard += 1.0  # Nearly all paths have crossed, so H only has to go on rising.
            result[i, j + 1] = cumulative_hazard
    return result


@kernel
def _simulate(states: Array, times: Array, paths: int, seed: int) -> Array:
    """Return the share of simulated paths that have crossed by each time.

    Between two times at which it is at x and y, a path crosses with the Brownian bridge's probability exp(-2 x y /
    (Q_level gap)). Given the slope's change over a gap, its noise adds the variance Q_slope gap^3 (1/3 - 1/4) to the
    level.
    """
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
            slope_change = math.sqrt(s[Q_SLOPE] * gap) * np.random.standard_normal()
            y = (
                x
                + (b + slope_change / 2) * gap
                + math.sqrt(s[Q_LEVEL] * gap + s[Q_SLOPE] * gap**3 / 12) * np.random.standard_normal()
            )
            exponent = 2 * x * y / (s[Q_LEVEL] * gap + 1e-300)
            if x <= 0 or y <= 0 or (exponent < 20 and np.random.random() < math.exp(-exponent)):
                crossed[j] += 1
                break
            x = y
            b = b + slope_change
    return np.cumsum(crossed) / paths


def _match_simulation(states: Array, times: Array, hazard: Array) -> None:
    """Correct the cumulative `hazard` (draw, time) in place, so that its mean distribution agrees with simulated paths.

    The two are compared at knots, which lie about 0.08 apart in probability, and closer in the early tail. From the
    first knot at which they differ by 2.5 standard errors and by 0.002, the rise from each knot to the next is
    multiplied by one factor for all draws.
    """
    analytic = 1 - np.exp(-hazard).mean(axis=0)
    knots = [0]
    for j in range(1, len(times) - 1):
        gain = analytic[j + 1] - analytic[knots[-1]]
        ratio = times[j + 1] / times[knots[-1]]
        if gain > 0.08 or (gain > 3e-4 and ratio > 1.4):
            knots.append(j)
    knots.append(len(times) - 1)
    simulated = _simulate(states, times[knots], PATHS, 1)
    error = np.sqrt(analytic[knots] * (1 - analytic[knots]) / PATHS)
    disagreeing = np.flatnonzero(np.abs(simulated - analytic[knots]) > np.maximum(2.5 * error, 0.002))
    if not len(disagreeing):
        return
    first = max(disagreeing[0], 1)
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
class FirstPassage(Tabulated):
    """The first-passage time from `states` (draw, 7), up to the `horizon`.

    A positive `step` means that the state moves, and is compared with the threshold, only once in each such step. The
    continuous formulas are still used, with the level raised by OVERSHOOT sqrt(Q_level step). The cumulative hazard is
    never less than -log P(X(t) > 0).

    With `marginal` it is instead the running maximum of P(X(t) < 0), which is equation 12 of Cai, Li and Chen (2016).
    """

    states: Array
    horizon: float
    step: float = 0.0
    marginal: bool = False

    def table(self) -> tuple[Array, Array]:
        return _table(self)


@lru_cache(maxsize=40)  # a table is megabytes, so a large fleet's are remade on demand
def _table(distribution: FirstPassage) -> tuple[Array, Array]:
    times = _nodes(distribution.states[thin(len(distribution.states), 16)], distribution.horizon)
    mean, variance = forecast(distribution.states, times, distribution.step)
    hazard = -special.log_ndtr(mean / np.sqrt(variance + 1e-300))
    if not distribution.marginal:
        states = distribution.states.copy()
        states[:, LEVEL] += OVERSHOOT * np.sqrt(states[:, Q_LEVEL] * distribution.step)
        crossing = _analytic(states, times)
        if states[:, Q_SLOPE].any():
            _match_simulation(states, times, crossing)
        hazard = np.maximum(hazard, crossing)
    return times, scores_of(np.maximum.accumulate(hazard, axis=1))
