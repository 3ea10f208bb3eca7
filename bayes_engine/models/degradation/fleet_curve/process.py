"""A unit's margin at the share x of its life: the fleet's shape, the unit's departure from it, and noise.

The margin is in units of a new unit's. The shape is f(x) + z g(x), where z is the unit's log life as a standard score,
and f and g are sums of the same `TERMS` functions, all 0 at x = 1. Arrays have the unit, or the life that is tried, as
their last axis; see `stacks`.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel

# theta holds the logarithms of these sizes and of `smoothness`, and then `tilt` and `bow` as they are.
SIZES = ("sigma_obs", "start_sd", "wander", "departure", "roughness", "run_in", "shape_drift")
NAMES = (*SIZES, "smoothness", "tilt", "bow")
NOISE, START, BRIDGE, DEPARTURE, ROUGHNESS, RUN_IN, DRIFT, SMOOTHNESS, TILT, BOW = range(10)
THETA = 10

# What is taken from the history beforehand: the mean and sd of the log lives, and of the margin left when they ended.
LIFE_CENTRE, LIFE_SD, END_MARGIN, END_SD = range(4)

SPLINES = 10
DECAYS = (0.015, 0.08)  # shares of life over which a quick change at the start may die away
TERMS = 12
MAX_LIFE_SCORE = 3.0  # z levels off here, so that g is not carried far beyond the lives that were seen
MIN_NOISE = 3e-4  # so that readings without any can be fitted


def _precisions() -> Array:
    """The parts of the coefficients' prior precision: f's level and slope; f's bends; f's decays; all of g."""
    second = np.diff(np.eye(SPLINES), 2, axis=0)
    bends = second.T @ second
    straight = np.eye(SPLINES) - np.linalg.pinv(second) @ second
    parts = np.zeros((4, 2 * TERMS, 2 * TERMS))
    parts[0, :SPLINES, :SPLINES] = straight / 100
    parts[1, :SPLINES, :SPLINES] = bends
    parts[2, SPLINES:TERMS, SPLINES:TERMS] = np.eye(len(DECAYS))
    parts[3, TERMS:, TERMS:] = np.eye(TERMS)
    parts[3, TERMS : TERMS + SPLINES, TERMS : TERMS + SPLINES] = 4 * bends + straight / 20
    return parts


PRECISIONS = _precisions()
SCALED_BY = (ROUGHNESS, RUN_IN, DRIFT)  # the sds of all parts but the first
RANKS = (SPLINES - 2, len(DECAYS), TERMS)
LOG_DETERMINANT = float(np.linalg.slogdet(PRECISIONS.sum(axis=0))[1])


@kernel
def prior_precision(theta: Array) -> tuple[Array, float]:
    """Of the coefficients of f and then g; and its log determinant."""
    precision = PRECISIONS[0].copy()
    log_determinant = LOG_DETERMINANT
    for part in range(3):
        factor = math.exp(-2 * theta[SCALED_BY[part]])
        log_determinant -= 2 * RANKS[part] * theta[SCALED_BY[part]]
        for i in range(2 * TERMS):
            for j in range(2 * TERMS):
                precision[i, j] += factor * PRECISIONS[part + 1, i, j]
    return precision, log_determinant


@kernel
def standard_score(log_life: Array, frame: Array) -> Array:
    """Return z, the standardised log life, which levels off at MAX_LIFE_SCORE."""
    return MAX_LIFE_SCORE * np.tanh((log_life - frame[LIFE_CENTRE]) / (MAX_LIFE_SCORE * frame[LIFE_SD]))


@kernel
def basis(x: Array, count: Array) -> tuple[Array, Array]:
    """(place, term, unit): 1 - x times cubic B-splines and decays; and their slopes. They are 0 where `count` is."""
    value = np.zeros((x.shape[0], TERMS, x.shape[1]))
    slope = np.zeros((x.shape[0], TERMS, x.shape[1]))
    pieces = SPLINES - 3
    for i in range(x.shape[0]):
        for s in range(x.shape[1]):
            if not (count[i, s] > 0 and 0 <= x[i, s] <= 1):
                continue
            left = 1 - x[i, s]
            first = min(int(x[i, s] * pieces), pieces - 1)
            u = x[i, s] * pieces - first
            v = 1 - u
            splines = (v**3 / 6, 2 / 3 - u**2 + u**3 / 2, 2 / 3 - v**2 + v**3 / 2, u**3 / 6)
            rises = (-(v**2) / 2, 1.5 * u**2 - 2 * u, 2 * v - 1.5 * v**2, u**2 / 2)
            for j in range(4):
                value[i, first + j, s] = left * splines[j]
                slope[i, first + j, s] = left * pieces * rises[j] - splines[j]
            for j in range(len(DECAYS)):
                decay = math.exp(-x[i, s] / DECAYS[j])
                value[i, SPLINES + j, s] = left * decay
                slope[i, SPLINES + j, s] = -decay * (left / DECAYS[j] + 1)
    return value, slope


@kernel
def amplitudes(theta: Array, x: Array) -> tuple[Array, Array, Array]:
    """The sd of the smooth departure at each x; and exp(-rate x) and its inverse, from which correlations follow."""
    rate = math.sqrt(3) * math.exp(-theta[SMOOTHNESS])
    amplitude = np.empty(x.shape)
    falling = np.empty(x.shape)
    for i in range(x.shape[0]):
        for s in range(x.shape[1]):
            v = 2 * x[i, s] - 1
            amplitude[i, s] = (1 - v) * math.exp(theta[DEPARTURE] + theta[TILT] * v + theta[BOW] * (v * v - 1 / 3))
            falling[i, s] = math.exp(-rate * x[i, s])
    return amplitude, falling, 1 / falling


@kernel
def covariance(theta: Array, x: Array, count: Array, end_sd: float) -> Array:
    """Return the covariance C of the block means of `count` readings, as (place, place, unit).

    For x <= x', with A the `amplitudes` and d = sqrt(3) (x' - x) / smoothness, it is the sum of

        A(x) A(x') (1 + d) exp(-d)       a smooth Matérn 3/2 process
        bridge x (1 - x')                a Brownian bridge
        start (1 - x) (1 - x')           an offset at the start
        end_sd^2 x x'                    an offset at the end

    and of noise / count on the diagonal. A place with no readings is independent, with variance 1.
    """
    rate = math.sqrt(3) * math.exp(-theta[SMOOTHNESS])
    noise = math.exp(2 * theta[NOISE])
    start = math.exp(2 * theta[START])
    bridge = math.exp(2 * theta[BRIDGE])
    amplitude, falling, rising = amplitudes(theta, x)
    result = np.empty((x.shape[0], x.shape[0], x.shape[1]))
    for i in range(x.shape[0]):
        for j in range(i + 1):
            for s in range(x.shape[1]):
                early = min(x[i, s], x[j, s])
                late = max(x[i, s], x[j, s])
                decay = min(falling[i, s] * rising[j, s], falling[j, s] * rising[i, s])
                smooth = amplitude[i, s] * amplitude[j, s] * (1 + rate * (late - early)) * decay
                offsets = start * (1 - early) * (1 - late) + end_sd**2 * early * late
                total = smooth + bridge * early * (1 - late) + offsets
                result[i, j, s] = total if count[i, s] * count[j, s] > 0 else 0.0
            for s in range(x.shape[1]):
                result[j, i, s] = result[i, j, s]
        for s in range(x.shape[1]):
            result[i, i, s] += noise / count[i, s] + MIN_NOISE**2 if count[i, s] > 0 else 1.0
    return result


@kernel
def covariance_score(theta: Array, x: Array, count: Array, end_sd: float, weights: Array) -> tuple[Array, Array]:
    """The gradient of sum(pull * covariance) by theta, and by each unit's log life. x rises along its places."""
    rate = math.sqrt(3) * math.exp(-theta[SMOOTHNESS])
    start = math.exp(2 * theta[START])
    bridge = math.exp(2 * theta[BRIDGE])
    amplitude, falling, rising = amplitudes(theta, x)
    places, units = x.shape
    by_amplitude = np.zeros((places, units))
    by_rate = np.zeros(units)
    by_start = np.zeros(units)
    by_bridge = np.zeros(units)
    by_life = np.zeros(units)
    weight = np.empty(units)
    for i in range(places):
        for j in range(i + 1):
            for s in range(units):
                weight[s] = (1 if i == j else 2) * weights[i, j, s] * (count[i, s] > 0)
            for s in range(units):
                early = x[j, s]
                late = x[i, s]
                by_start[s] += weight[s] * start * (1 - early) * (1 - late)
                by_bridge[s] += weight[s] * bridge * early * (1 - late)
                both = 2 * early * late
                by_life[s] += weight[s] * (start * (early + late - both) - bridge * (early - both) - end_sd**2 * both)
            for s in range(units):
                weight[s] *= amplitude[i, s] * amplitude[j, s] * falling[i, s] * rising[j, s]
            for s in range(units):
                distance = rate * (x[i, s] - x[j, s])
                by_rate[s] += weight[s] * distance**2
                weight[s] *= 1 + distance
            for s in range(units):
                by_amplitude[i, s] += weight[s]
            for s in range(units):
                by_amplitude[j, s] += weight[s]
    score = np.zeros(THETA)
    for s in range(units):
        score[START] += 2 * by_start[s]
        score[BRIDGE] += 2 * by_bridge[s]
        score[SMOOTHNESS] += by_rate[s]
        by_life[s] += by_rate[s]
        for i in range(places):
            if count[i, s] > 0:
                v = 2 * x[i, s] - 1
                score[NOISE] += weights[i, i, s] / count[i, s]
                score[DEPARTURE] += by_amplitude[i, s]
                score[TILT] += by_amplitude[i, s] * v
                score[BOW] += by_amplitude[i, s] * (v * v - 1 / 3)
                log_slope = theta[TILT] + 2 * theta[BOW] * v - 1 / max(1 - v, 1e-300)
                by_life[s] -= by_amplitude[i, s] * 2 * x[i, s] * log_slope
    score[NOISE] *= 2 * math.exp(2 * theta[NOISE])
    return score, by_life
