"""The Kalman filter of one engine under many values of theta at once, in the processor's vector lanes.

The equations are those of kalman.py. Each quantity of the filter has LANES adjacent places in one flat array. The
offsets are then constants, so the compiler can tell that the lanes do not overlap.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.dynamics import (
    Transition,
    apply_event,
    predict_covariance,
    predict_mean,
)
from bayes_engine.models.degradation.engine_margin.kalman import observe
from bayes_engine.models.degradation.engine_margin.state import Matrix, State, observed, symmetric
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import inlined, kernel

LANES = 64
# The rows of the work array. The covariance takes 25, of which only the upper triangle is kept up to date.
COVARIANCE, MEAN, READING, SQUARES, PRODUCT, TRANSIENT_LEFT, BREAK_IN_LEFT, THETA = 0, 25, 30, 31, 32, 33, 34, 35
ROWS_PER_LOG = 8  # the product of this many precisions stays within a double's range


@inlined
def _state(work: Array, row: int, lane: int) -> State:
    j = row * LANES + lane
    return State(work[j], work[j + LANES], work[j + 2 * LANES], work[j + 3 * LANES], work[j + 4 * LANES])


@inlined
def _load(work: Array, lane: int) -> tuple[State, Matrix]:
    a, b, c = _state(work, 0, lane), _state(work, 5, lane), _state(work, 10, lane)
    return _state(work, MEAN, lane), symmetric((a, b, c, _state(work, 15, lane), _state(work, 20, lane)))


@inlined
def _store_from(work: Array, row: int, lane: int, x: State, first: int) -> None:
    j = row * LANES + lane
    if first <= 0:
        work[j] = x[0]
    if first <= 1:
        work[j + LANES] = x[1]
    if first <= 2:
        work[j + 2 * LANES] = x[2]
    if first <= 3:
        work[j + 3 * LANES] = x[3]
    work[j + 4 * LANES] = x[4]


@inlined
def _store(work: Array, lane: int, x: State, p: Matrix) -> None:
    _store_from(work, MEAN, lane, x, 0)
    _store_from(work, 0, lane, p[0], 0)
    _store_from(work, 5, lane, p[1], 1)
    _store_from(work, 10, lane, p[2], 2)
    _store_from(work, 15, lane, p[3], 3)
    _store_from(work, 20, lane, p[4], 4)


@inlined
def _predicted(work: Array, lane: int, gap: float) -> tuple[State, Matrix]:
    x, p = _load(work, lane)
    d = Transition(gap, work[TRANSIENT_LEFT * LANES + lane], work[BREAK_IN_LEFT * LANES + lane])
    j = THETA * LANES + lane
    noise = work[j + at.Q_LEVEL * LANES], work[j + at.Q_RATE * LANES], work[j + at.TRANSIENT_VAR * LANES]
    return predict_mean(work[j + at.ACCELERATION * LANES], d, x), predict_covariance(*noise, d, p)


@kernel
def _read(work: Array, gap: float) -> None:
    """Move every lane over a gap and a reading. This is the loop that is vectorised."""
    for lane in range(LANES):
        x, p = _predicted(work, lane, gap)
        error = work[READING * LANES + lane] - observed(x)
        precision, _, x, p = observe(work[(THETA + at.OBS_VAR) * LANES + lane], error, x, p)
        _store(work, lane, x, p)
        work[SQUARES * LANES + lane] += error * error * precision
        work[PRODUCT * LANES + lane] *= precision


@kernel
def _filter(thetas: Array, series: Array, decays: Array, gap_of: Ints) -> tuple[Array, Array, Array]:
    """`decays` (distinct gap, 2 LANES) holds the shares of the transient and of the break-in that outlast each gap."""
    work = np.zeros((THETA + thetas.shape[1]) * LANES)
    for lane in range(LANES):
        work[PRODUCT * LANES + lane] = 1.0
        for k in range(thetas.shape[1]):
            work[(THETA + k) * LANES + lane] = thetas[lane, k]
    for i in range(len(series)):
        if i == 0 or gap_of[i] != gap_of[i - 1]:
            for j in range(2 * LANES):
                work[TRANSIENT_LEFT * LANES + j] = decays[gap_of[i], j]
        if math.isnan(series[i, at.VALUE]):
            for lane in range(LANES):
                x, p = _predicted(work, lane, series[i, at.GAP])
                if series[i, at.KIND] != at.READING:
                    x, p = apply_event(thetas[lane], series[i], x, p)
                _store(work, lane, x, p)
        else:
            value = series[i, at.VALUE]
            for lane in range(LANES):
                work[READING * LANES + lane] = value
            for k in range(series.shape[1] - at.COLUMNS):
                regressor, effects = series[i, at.COLUMNS + k], work[(THETA + at.THETA + k) * LANES :]
                for lane in range(LANES):
                    work[READING * LANES + lane] -= regressor * effects[lane]
            _read(work, series[i, at.GAP])
        if (len(series) - 1 - i) % ROWS_PER_LOG == 0:
            for lane in range(LANES):
                work[SQUARES * LANES + lane] -= math.log(work[PRODUCT * LANES + lane])
                work[PRODUCT * LANES + lane] = 1.0
    rows = work.reshape(-1, LANES)
    return rows[SQUARES], rows[MEAN : MEAN + 5], rows[COVARIANCE : COVARIANCE + 25]


def filtered(thetas: Array, series: Array) -> tuple[Array, Array, Array]:
    """For each of an engine's own thetas, return the log-likelihood, and the mean and covariance at the last row."""
    gaps, gap_of = np.unique(series[:, at.GAP], return_inverse=True)
    parts = []
    for first in range(0, len(thetas), LANES):
        some = thetas[np.minimum(np.arange(first, first + LANES), len(thetas) - 1)]
        rates = some[:, [at.TRANSIENT_DECAY, at.BREAK_IN_DECAY]].T.ravel()
        parts.append(_filter(some, series, np.exp(-gaps[:, None] * rates), gap_of))
    squares, mean, upper = (np.concatenate(each, axis=-1).T[: len(thetas)] for each in zip(*parts))
    upper = upper.reshape(-1, 5, 5)
    readings = np.sum(~np.isnan(series[:, at.VALUE]))
    return -(squares + readings * np.log(2 * np.pi)) / 2, np.ascontiguousarray(mean), upper + np.triu(upper, 1).mT
