"""The smoothed states and events of one engine, and simulated readings.

With the filtered state (x, P) of a row, and r and N from the rows after it (see kalman.py), the smoothed state has the
mean x + P r and the covariance P - P N P.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.models.degradation.engine_margin import dynamics, kalman
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.kalman import MEAN, N_SLOTS, OTHER
from bayes_engine.models.degradation.engine_margin.state import (
    Matrix,
    State,
    dot,
    matrix_at,
    observed,
    plus,
    state_at,
    times,
    zeros,
)
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel


class Smoothed(NamedTuple):
    """The smoother's output for each row, or for each (sample, row).

    Below, a is the vector that picks out the margin, level + break_in. The symbols are those of kalman.py.

    level ... break_in         the smoothed mean, x + P r
    margin_variance            a'(P - P N P) a
    one_step                   v / sqrt(F), a reading's standardised one-step error
    left_out, ..._precision    u / D and D, its error given all the other readings
    step                       r[level] / sqrt(N[level, level]), the standard score of a level shift just before it
    gain, gain_variance        the change in margin at an event; see `_gain`
    wear_score, ..._precision  r[loss] and N[loss, loss] at an event. At the start of a run, their ratio is how far the
                               readings put the rate of wear above its prior mean.
    """

    level: Array
    loss: Array
    transient: Array
    fouling: Array
    break_in: Array
    margin_variance: Array
    one_step: Array
    left_out: Array
    left_out_precision: Array
    step: Array
    gain: Array
    gain_variance: Array
    wear_score: Array
    wear_precision: Array


MARGIN_VARIANCE, ONE_STEP, LEFT_OUT, LEFT_OUT_PRECISION, STEP, GAIN, GAIN_VARIANCE, WEAR_SCORE, WEAR_PRECISION = range(
    5, 14
)


@kernel
def _gain(row: Array, stored: Array, i: int, r: State, n: Matrix) -> tuple[float, float]:
    """Return the smoothed mean and variance of g = a'(x_i - x_(i-1)), the gain in margin at the event in row i.

    The row before has the same time. With T the event's matrix, the filtered covariance of x_i with g is C = P_i a -
    T P_(i-1) a. The later readings then move the mean of g by C'r, and lower its variance by C'N C.
    """
    margin = State(1.0, 0.0, 0.0, 0.0, 1.0)
    after, before = times(matrix_at(stored, i), margin), times(matrix_at(stored, i - 1), margin)
    carried = times(dynamics.event_matrix(row), before)
    covariance = plus(after, -1.0, carried)
    mean = dot(margin, state_at(stored, i, MEAN)) - dot(margin, state_at(stored, i - 1, MEAN))
    variance = dot(margin, covariance) - dot(margin, carried) + dot(margin, before)
    return mean + dot(covariance, r), variance - dot(covariance, times(n, covariance))


@kernel
def _smooth(theta: Array, series: Array) -> Array:
    stored = np.empty((len(series), N_SLOTS, 5))
    kalman.forward(theta, series, stored)
    found = np.full((14, len(series)), np.nan)
    r = zeros()
    n = r, r, r, r, r
    for i in range(len(series) - 1, -1, -1):
        p = matrix_at(stored, i)
        x = plus(state_at(stored, i, MEAN), 1.0, times(p, r))
        found[0, i], found[1, i], found[2, i], found[3, i], found[4, i] = x
        covariance = plus(p[0], 1.0, p[4])
        found[MARGIN_VARIANCE, i] = covariance.level + covariance.break_in - dot(covariance, times(n, covariance))
        if series[i, at.KIND] != at.READING:
            found[WEAR_SCORE, i], found[WEAR_PRECISION, i] = r.loss, n[1][1]
            if i:
                found[GAIN, i], found[GAIN_VARIANCE, i] = _gain(series[i], stored, i, r, n)
            r, n = kalman.backward_event(series[i], r, n)
        elif not math.isnan(series[i, at.VALUE]):
            u, precision_u, r, n = kalman.backward_observation(stored, i, r, n)
            found[ONE_STEP, i] = stored[i, OTHER, 0] * math.sqrt(stored[i, OTHER, 1])
            found[LEFT_OUT, i], found[LEFT_OUT_PRECISION, i] = u / precision_u, precision_u
            found[STEP, i] = r.level / math.sqrt(n[0][0])
        d = kalman.transition_before(stored, i)
        r, n = dynamics.propagate_back(d, r), dynamics.propagate_information_back(d, n)
    return found


def smooth(theta: Array, series: Array) -> Smoothed:
    """For an engine's own theta, or for each row of several."""
    if theta.ndim == 1:
        return Smoothed(*_smooth(theta, series))
    return Smoothed(*np.stack([_smooth(one, series) for one in theta], axis=1))


@kernel
def _simulate(theta: Array, series: Array, normals: Array) -> Array:
    values = np.full(len(series), np.nan)
    x = zeros()
    for i in range(len(series)):
        z = normals[i]
        if series[i, at.KIND] != at.READING:
            mean, var = dynamics.event_noise(theta, series[i])
            own = State(
                z[0] * var[0] ** 0.5,
                z[1] * var[1] ** 0.5,
                z[2] * var[2] ** 0.5,
                z[3] * var[3] ** 0.5,
                z[4] * var[4] ** 0.5,
            )
            x = plus(times(dynamics.event_matrix(series[i]), x), 1.0, dynamics.with_fouling(plus(mean, 1.0, own)))
            continue
        d = dynamics.transition_over(theta, series[i, at.GAP], series[i, at.GAP])
        rate_change = z[0] * math.sqrt(theta[at.Q_RATE] * d.gap)
        # Given the rate's change, its noise adds the variance Q_RATE gap^3 (1/3 - 1/4) to the level.
        level_noise = (
            z[1] * math.sqrt(theta[at.Q_LEVEL] * d.gap + theta[at.Q_RATE] * d.gap**3 / 12) - rate_change * d.gap / 2
        )
        transient = z[2] * math.sqrt(theta[at.TRANSIENT_VAR] * (1 - d.transient**2))
        x = plus(
            dynamics.predict_mean(theta[at.ACCELERATION], d, x),
            1.0,
            State(level_noise, rate_change, transient, 0.0, 0.0),
        )
        values[i] = observed(x) + z[3] * math.sqrt(theta[at.OBS_VAR])
    return values


def simulate(theta: Array, series: Array, rng: np.random.Generator) -> Array:
    """Simulate a reading for each row that is not an event.

    Each run's rate of wear is drawn from the fleet's distribution, without the EXTRA_RATE_VAR of a forecast.
    """
    conditions = series[:, at.COLUMNS :]
    effects = theta[at.THETA : at.THETA + conditions.shape[1]]
    return _simulate(theta, series, rng.standard_normal((len(series), 5))) + conditions @ effects
