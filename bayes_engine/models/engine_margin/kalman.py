"""The Kalman filter and its score. See `layout` for the arrays.

The backward pass carries r and N, as in Durbin and Koopman's *Time Series Analysis by State Space Methods*. The
log-likelihood's gradient by a state's mean is r, and by its covariance (r r' - N) / 2.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.models.engine_margin import layout as at
from bayes_engine.models.engine_margin.dynamics import (
    Drift,
    covariance_drifted,
    drift_over,
    drifted,
    drifted_back,
    information_drifted_back,
    jump_matrix,
    jump_noise,
    jumped,
    mean_drifted,
    sandwich,
    with_fouling,
)
from bayes_engine.models.engine_margin.state import (
    Matrix,
    State,
    dot,
    less_outer,
    mirrored,
    nothing,
    plus,
    plus_read,
    put,
    put_matrix,
    read,
    scaled,
    state_at,
    times,
    transposed,
)
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import inlined, kernel

# The filter keeps (row, place, state). The first five places are the covariance after the row. OTHER holds the
# one-step error, its precision (0 where there is no reading), and the `Drift` before the row.
MEAN, GAIN, OTHER = range(5, 8)
PLACES = 8


@kernel
def own_theta(theta: Array, engine: Array) -> Array:
    """With one engine's own noise."""
    own = theta.copy()
    own[at.NOISE] = theta[at.NOISE] * engine[at.NOISE_FACTOR] + engine[at.FLOOR]
    own[at.TRANSIENT] = theta[at.TRANSIENT] * engine[at.TRANSIENT_FACTOR]
    return own


@kernel
def forward(theta: Array, series: Array, kept: Array) -> float:
    """Fill `kept`, and return the log-likelihood."""
    x = nothing()
    p = x, x, x, x, x
    d = Drift(0.0, 1.0, 1.0)
    total = 0.0
    product = 1.0  # of the precisions, so that few logarithms are taken
    for i in range(len(series)):
        if series[i, at.GAP] != d.gap:
            d = drift_over(theta, series[i, at.GAP])
        x, p = mean_drifted(theta, d, x), covariance_drifted(theta, d, p)
        error = precision = 0.0
        gain = nothing()
        if series[i, at.KIND] != at.READING:
            x, p = jumped(theta, series[i], x, p)
        elif not math.isnan(series[i, at.VALUE]):
            error = series[i, at.VALUE] - read(x)
            for k in range(series.shape[1] - at.COLUMNS):
                error -= series[i, at.COLUMNS + k] * theta[at.THETA + k]
            link = State(read(p[0]), read(p[1]), read(p[2]), read(p[3]), read(p[4]))
            precision = 1 / (read(link) + theta[at.NOISE])
            gain = scaled(link, precision)
            x, p = plus(x, error, gain), less_outer(p, gain, link)
            total -= error * error * precision + math.log(2 * math.pi)
            product *= precision
            if not 1e-100 < product < 1e100:
                total += math.log(product)
                product = 1.0
        p = mirrored(p)
        put_matrix(kept, i, p)
        put(kept, i, MEAN, x)
        put(kept, i, GAIN, gain)
        put(kept, i, OTHER, State(error, precision, d.gap, d.transient, d.break_in))
    return (total + math.log(product)) / 2


@inlined
def unread(kept: Array, i: int, r: State, n: Matrix) -> tuple[float, float, State, Matrix]:
    """Back over a reading. It differs from what the others predict by `pull` / `weight`, with precision `weight`."""
    gain, other = state_at(kept, i, GAIN), state_at(kept, i, OTHER)
    link = times(n, gain)
    pull = other[0] * other[1] - dot(gain, r)
    weight = other[1] + dot(gain, link)
    m = plus(n[0], -1.0, link), n[1], plus(n[2], -1.0, link), n[3], plus(n[4], -1.0, link)
    a, c, e = plus_read(m[0], weight - link[0]), plus_read(m[2], weight - link[2]), plus_read(m[4], weight - link[4])
    return pull, weight, plus_read(r, pull), mirrored((a, plus_read(m[1], -link[1]), c, plus_read(m[3], -link[3]), e))


@kernel
def unjumped(row: Array, r: State, n: Matrix) -> tuple[State, Matrix]:
    """Back over an event."""
    back = transposed(jump_matrix(row))
    return times(back, r), sandwich(back, n)


@inlined
def drift_before(kept: Array, i: int) -> Drift:
    """As `forward` kept it."""
    return Drift(kept[i, OTHER, 2], kept[i, OTHER, 3], kept[i, OTHER, 4])


@kernel
def _add_jump_score(row: Array, r: State, n: Matrix, score: Array) -> None:
    m = less_outer(n, r, r)
    by_variance = State(m[0][0], m[1][1], m[2][2], m[3][3] + 2 * m[1][3] + m[1][1], m[4][4])
    one = np.zeros(at.THETA)
    for j in range(at.THETA):
        one[j] = 1.0
        mean, variance = jump_noise(one, row)
        score[j] += dot(r, with_fouling(mean)) - dot(by_variance, variance) / 2
        one[j] = 0.0


@inlined
def _add_drift_score(theta: Array, kept: Array, i: int, r: State, n: Matrix, score: Array) -> None:
    d = drift_before(kept, i)
    m = less_outer(n, r, r)
    before = state_at(kept, i - 1, MEAN)
    by_transient = r.transient * before.transient - dot(m[2], drifted(d, state_at(kept, i - 1, 2)))
    by_break_in = r.break_in * before.break_in - dot(m[4], drifted(d, state_at(kept, i - 1, 4)))
    score[at.ACCELERATION] += d.gap * (r.loss - 0.5 * d.gap * r.level)
    score[at.WANDER] -= 0.5 * d.gap * m[0][0]
    score[at.TURNING] -= 0.5 * d.gap * (m[1][1] + d.gap * (d.gap * m[0][0] * (1 / 3) - m[0][1]))
    score[at.TRANSIENT] -= 0.5 * m[2][2] * (1 - d.transient**2)
    score[at.FORGETTING] -= d.gap * d.transient * (by_transient + m[2][2] * d.transient * theta[at.TRANSIENT])
    score[at.SETTLING] -= d.gap * d.break_in * by_break_in


@kernel
def _score(theta: Array, series: Array, kept: Array) -> Array:
    score = np.zeros(len(theta))
    r = nothing()
    n = r, r, r, r, r
    for i in range(len(series) - 1, -1, -1):
        if series[i, at.KIND] != at.READING:
            _add_jump_score(series[i], r, n, score)
            r, n = unjumped(series[i], r, n)
        elif not math.isnan(series[i, at.VALUE]):
            pull, weight, r, n = unread(kept, i, r, n)
            score[at.NOISE] += (pull * pull - weight) / 2
            for k in range(series.shape[1] - at.COLUMNS):
                score[at.THETA + k] += pull * series[i, at.COLUMNS + k]
        n = mirrored(n)
        if i:
            _add_drift_score(theta, kept, i, r, n, score)
            d = drift_before(kept, i)
            r, n = drifted_back(d, r), information_drifted_back(d, n)
    return score


@kernel
def loglik_and_score(parameters: Array, series: Array, engines: Array, unused: float) -> tuple[Array, Array]:
    """Of all engines together. `parameters` is one row of theta."""
    kept = np.empty((int(np.max(engines[:, at.LAST] - engines[:, at.FIRST])), PLACES, 5))
    total = np.zeros(1)
    score = np.zeros(parameters.shape)
    for j in range(len(engines)):
        theta = own_theta(parameters[0], engines[j])
        rows = series[int(engines[j, at.FIRST]) : int(engines[j, at.LAST])]
        total[0] += forward(theta, rows, kept)
        own = _score(theta, rows, kept)
        own[at.NOISE] *= engines[j, at.NOISE_FACTOR]
        own[at.TRANSIENT] *= engines[j, at.TRANSIENT_FACTOR]
        for k in range(len(own)):
            score[0, k] += own[k]
    return total, score


@kernel
def one_step_logliks(parameters: Array, series: Array, engines: Array, unused: float) -> tuple[Array, Array]:
    """Each reading's density given those before it; and no score."""
    kept = np.empty((len(series), PLACES, 5))
    for j in range(len(engines)):
        first, last = int(engines[j, at.FIRST]), int(engines[j, at.LAST])
        forward(own_theta(parameters[0], engines[j]), series[first:last], kept[first:last])
    terms = []
    for i in range(len(series)):
        if not math.isnan(series[i, at.VALUE]):
            error, precision = kept[i, OTHER, 0], kept[i, OTHER, 1]
            terms.append((math.log(precision / (2 * math.pi)) - error * error * precision) / 2)
    return np.array(terms), np.zeros(parameters.shape)


def filtered(thetas: Array, series: Array) -> tuple[Array, Array, Array]:
    """For each of an engine's own thetas: the log-likelihood, and the mean and covariance at the last row."""
    kept = np.empty((len(series), PLACES, 5))
    logliks = np.empty(len(thetas))
    last = np.empty((len(thetas), PLACES, 5))
    for sample, theta in enumerate(thetas):
        logliks[sample] = forward(theta, series, kept)
        last[sample] = kept[-1]
    return logliks, last[:, MEAN], last[:, :5]
