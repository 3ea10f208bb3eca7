"""One engine's states and events given all its readings; and simulated readings."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.models.engine_margin import dynamics, kalman
from bayes_engine.models.engine_margin import layout as at
from bayes_engine.models.engine_margin.kalman import MEAN, OTHER, PLACES
from bayes_engine.models.engine_margin.state import (
    Matrix,
    State,
    dot,
    matrix_at,
    nothing,
    plus,
    read,
    state_at,
    times,
)
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel


class Smoothed(NamedTuple):
    """For each row, or each (sample, row): the states' means, and the variance of the margin.

    A reading has its standardised `one_step` error; its `left_out` error, given all the others, with that error's
    precision; and the standard score of a `step` just before it. An event has its `gain` in margin. At the start of a
    run, the readings alone put the rate of wear `wear_pull` / `wear_weight` above its prior mean, with that precision.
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
    wear_pull: Array
    wear_weight: Array


@kernel
def _gain(row: Array, kept: Array, i: int, r: State, n: Matrix) -> tuple[float, float]:
    """The mean and variance of the margin after an event less that in the row before, which has the same time."""
    margin = State(1.0, 0.0, 0.0, 0.0, 1.0)
    after, before = times(matrix_at(kept, i), margin), times(matrix_at(kept, i - 1), margin)
    carried = times(dynamics.jump_matrix(row), before)
    link = plus(after, -1.0, carried)
    mean = dot(margin, state_at(kept, i, MEAN)) - dot(margin, state_at(kept, i - 1, MEAN))
    variance = dot(margin, link) - dot(margin, carried) + dot(margin, before)
    return mean + dot(link, r), variance - dot(link, times(n, link))


@kernel
def _smooth(theta: Array, series: Array) -> Array:
    kept = np.empty((len(series), PLACES, 5))
    kalman.forward(theta, series, kept)
    found = np.full((14, len(series)), np.nan)
    r = nothing()
    n = r, r, r, r, r
    for i in range(len(series) - 1, -1, -1):
        p = matrix_at(kept, i)
        x = plus(state_at(kept, i, MEAN), 1.0, times(p, r))
        found[0, i], found[1, i], found[2, i], found[3, i], found[4, i] = x
        link = plus(p[0], 1.0, p[4])
        found[5, i] = link.level + link.break_in - dot(link, times(n, link))
        if series[i, at.KIND] != at.READING:
            found[12, i], found[13, i] = r.loss, n[1][1]
            if i:
                found[10, i], found[11, i] = _gain(series[i], kept, i, r, n)
            r, n = kalman.unjumped(series[i], r, n)
        elif not math.isnan(series[i, at.VALUE]):
            pull, weight, r, n = kalman.unread(kept, i, r, n)
            found[6, i] = kept[i, OTHER, 0] * math.sqrt(kept[i, OTHER, 1])
            found[7, i], found[8, i] = pull / weight, weight
            found[9, i] = r.level / math.sqrt(n[0][0])
        d = kalman.drift_before(kept, i)
        r, n = dynamics.drifted_back(d, r), dynamics.information_drifted_back(d, n)
    return found


def smooth(theta: Array, series: Array) -> Smoothed:
    """For an engine's own theta, or for each row of several."""
    if theta.ndim == 1:
        return Smoothed(*_smooth(theta, series))
    return Smoothed(*np.stack([_smooth(one, series) for one in theta], axis=1))


@kernel
def _simulate(theta: Array, series: Array, normals: Array) -> Array:
    values = np.full(len(series), np.nan)
    x = nothing()
    for i in range(len(series)):
        z = normals[i]
        if series[i, at.KIND] != at.READING:
            mean, var = dynamics.jump_noise(theta, series[i])
            own = State(
                z[0] * var[0] ** 0.5,
                z[1] * var[1] ** 0.5,
                z[2] * var[2] ** 0.5,
                z[3] * var[3] ** 0.5,
                z[4] * var[4] ** 0.5,
            )
            x = plus(times(dynamics.jump_matrix(series[i]), x), 1.0, dynamics.with_fouling(plus(mean, 1.0, own)))
            continue
        d = dynamics.drift_over(theta, series[i, at.GAP])
        turn = z[0] * math.sqrt(theta[at.TURNING] * d.gap)
        wander = z[1] * math.sqrt(theta[at.WANDER] * d.gap + theta[at.TURNING] * d.gap**3 / 12) - turn * d.gap / 2
        transient = z[2] * math.sqrt(theta[at.TRANSIENT] * (1 - d.transient**2))
        x = plus(dynamics.mean_drifted(theta, d, x), 1.0, State(wander, turn, transient, 0.0, 0.0))
        values[i] = read(x) + z[3] * math.sqrt(theta[at.NOISE])
    return values


def simulate(theta: Array, series: Array, rng: np.random.Generator) -> Array:
    """A margin as read in each row that is not an event."""
    return _simulate(theta, series, rng.standard_normal((len(series), 5))) + series[:, at.COLUMNS :] @ theta[at.THETA :]
