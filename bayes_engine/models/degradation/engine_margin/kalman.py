"""The Kalman filter of the margin, and its score. layout.py describes the arrays, and dynamics.py gives T, c and Q.

A reading is y = Z x + (conditions . effects) + noise, where Z x = level + transient + break_in and the noise has the
variance OBS_VAR. The notation is that of Durbin and Koopman (2012), Time Series Analysis by State Space Methods.

    forward     x = T x + c,  P = T P T' + Q
                v = y - Z x - conditions . effects,  F = Z P Z' + OBS_VAR,  K = P Z' / F
                x += K v,  P -= K (P Z')'
                log-likelihood = -sum (log 2 pi F + v^2 / F) / 2
    backward    u = v / F - K'r,  D = 1 / F + K'N K
                r += Z'u,  N += Z'Z D - Z'(N K)' - (N K) Z
                and then across the gap or the event, r = T'r and N = T'N T

In the code v is `error`, 1 / F is `precision`, P Z' is `pz`, K is `gain`, N K is `nk`, and D is `precision_u`.

The gradient of the log-likelihood by a predicted state's mean is r, and by its covariance (r r' - N) / 2. That by
OBS_VAR is (u^2 - D) / 2. The score by each parameter follows from the chain rule through c, Q and T.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.dynamics import (
    Transition,
    apply_event,
    event_matrix,
    event_noise,
    predict_covariance,
    predict_mean,
    propagate,
    propagate_back,
    propagate_information_back,
    sandwich,
    transition_over,
    with_fouling,
)
from bayes_engine.models.degradation.engine_margin.state import (
    Matrix,
    State,
    dot,
    less_outer,
    observed,
    plus,
    plus_z,
    put,
    put_matrix,
    scaled,
    state_at,
    symmetric,
    times,
    transposed,
    zeros,
)
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import inlined, kernel

# The filter stores (row, slot, state). The first five slots are the covariance after the row. OTHER holds the one-step
# error v, its precision 1 / F (0 where there is no reading), and the `Transition` before the row.
MEAN, GAIN, OTHER = range(5, 8)
N_SLOTS = 8


@kernel
def own_theta(theta: Array, engine: Array) -> Array:
    """Return theta with one engine's own noise variances."""
    own = theta.copy()
    own[at.OBS_VAR] = theta[at.OBS_VAR] * engine[at.NOISE_FACTOR] + engine[at.FLOOR]
    own[at.TRANSIENT_VAR] = theta[at.TRANSIENT_VAR] * engine[at.TRANSIENT_FACTOR]
    return own


@kernel
def forward(theta: Array, series: Array, stored: Array) -> float:
    """Run the filter, fill `stored`, and return the log-likelihood."""
    x = zeros()
    p = x, x, x, x, x
    d = Transition(0.0, 1.0, 1.0)
    total = 0.0
    product = 1.0  # of the precisions, so that few logarithms are taken
    for i in range(len(series)):
        if series[i, at.GAP] != d.gap:
            d = transition_over(theta, series[i, at.GAP])
        x, p = predict_mean(theta, d, x), predict_covariance(theta, d, p)
        error = precision = 0.0
        gain = zeros()
        if series[i, at.KIND] != at.READING:
            x, p = apply_event(theta, series[i], x, p)
        elif not math.isnan(series[i, at.VALUE]):
            error = series[i, at.VALUE] - observed(x)
            for k in range(series.shape[1] - at.COLUMNS):
                error -= series[i, at.COLUMNS + k] * theta[at.THETA + k]
            pz = State(observed(p[0]), observed(p[1]), observed(p[2]), observed(p[3]), observed(p[4]))
            precision = 1 / (observed(pz) + theta[at.OBS_VAR])
            gain = scaled(pz, precision)
            x, p = plus(x, error, gain), less_outer(p, gain, pz)
            total -= error * error * precision + math.log(2 * math.pi)
            product *= precision
            if not 1e-100 < product < 1e100:
                total += math.log(product)
                product = 1.0
        p = symmetric(p)
        put_matrix(stored, i, p)
        put(stored, i, MEAN, x)
        put(stored, i, GAIN, gain)
        put(stored, i, OTHER, State(error, precision, d.gap, d.transient, d.break_in))
    return (total + math.log(product)) / 2


@inlined
def backward_observation(stored: Array, i: int, r: State, n: Matrix) -> tuple[float, float, State, Matrix]:
    """Take the backward step over one reading, and return u, D, r and N.

    The reading's leave-one-out error is u / D, with the variance 1 / D.
    """
    gain, other = state_at(stored, i, GAIN), state_at(stored, i, OTHER)
    nk = times(n, gain)
    u = other[0] * other[1] - dot(gain, r)
    precision_u = other[1] + dot(gain, nk)
    m = plus(n[0], -1.0, nk), n[1], plus(n[2], -1.0, nk), n[3], plus(n[4], -1.0, nk)
    a, c, e = plus_z(m[0], precision_u - nk[0]), plus_z(m[2], precision_u - nk[2]), plus_z(m[4], precision_u - nk[4])
    return u, precision_u, plus_z(r, u), symmetric((a, plus_z(m[1], -nk[1]), c, plus_z(m[3], -nk[3]), e))


@kernel
def backward_event(row: Array, r: State, n: Matrix) -> tuple[State, Matrix]:
    """Take the backward step over an event."""
    back = transposed(event_matrix(row))
    return times(back, r), sandwich(back, n)


@inlined
def transition_before(stored: Array, i: int) -> Transition:
    """Return the transition into row i, as `forward` stored it."""
    return Transition(stored[i, OTHER, 2], stored[i, OTHER, 3], stored[i, OTHER, 4])


@kernel
def _add_event_score(row: Array, r: State, n: Matrix, score: Array) -> None:
    """Add an event's part of the score. Its moments are linear in theta, so unit vectors give their derivatives."""
    m = less_outer(n, r, r)
    by_variance = State(m[0][0], m[1][1], m[2][2], m[3][3] + 2 * m[1][3] + m[1][1], m[4][4])
    one = np.zeros(at.THETA)
    for j in range(at.THETA):
        one[j] = 1.0
        mean, variance = event_noise(one, row)
        score[j] += dot(r, with_fouling(mean)) - dot(by_variance, variance) / 2
        one[j] = 0.0


@inlined
def _add_transition_score(theta: Array, stored: Array, i: int, r: State, n: Matrix, score: Array) -> None:
    """Add the part of the score that comes through c, Q and the two decay rates in T. Here m = N - r r'."""
    d = transition_before(stored, i)
    m = less_outer(n, r, r)
    before = state_at(stored, i - 1, MEAN)
    by_transient = r.transient * before.transient - dot(m[2], propagate(d, state_at(stored, i - 1, 2)))
    by_break_in = r.break_in * before.break_in - dot(m[4], propagate(d, state_at(stored, i - 1, 4)))
    score[at.ACCELERATION] += d.gap * (r.loss - 0.5 * d.gap * r.level)
    score[at.Q_LEVEL] -= 0.5 * d.gap * m[0][0]
    score[at.Q_RATE] -= 0.5 * d.gap * (m[1][1] + d.gap * (d.gap * m[0][0] * (1 / 3) - m[0][1]))
    score[at.TRANSIENT_VAR] -= 0.5 * m[2][2] * (1 - d.transient**2)
    score[at.TRANSIENT_DECAY] -= d.gap * d.transient * (by_transient + m[2][2] * d.transient * theta[at.TRANSIENT_VAR])
    score[at.BREAK_IN_DECAY] -= d.gap * d.break_in * by_break_in


@kernel
def _score(theta: Array, series: Array, stored: Array) -> Array:
    score = np.zeros(len(theta))
    r = zeros()
    n = r, r, r, r, r
    for i in range(len(series) - 1, -1, -1):
        if series[i, at.KIND] != at.READING:
            _add_event_score(series[i], r, n, score)
            r, n = backward_event(series[i], r, n)
        elif not math.isnan(series[i, at.VALUE]):
            u, precision_u, r, n = backward_observation(stored, i, r, n)
            score[at.OBS_VAR] += (u * u - precision_u) / 2
            for k in range(series.shape[1] - at.COLUMNS):
                score[at.THETA + k] += u * series[i, at.COLUMNS + k]
        n = symmetric(n)
        if i:
            _add_transition_score(theta, stored, i, r, n, score)
            d = transition_before(stored, i)
            r, n = propagate_back(d, r), propagate_information_back(d, n)
    return score


@kernel
def loglik_and_score(parameters: Array, series: Array, engines: Array, unused: float) -> tuple[Array, Array]:
    """Return the log-likelihood of all engines together, and its gradient. `parameters` is one row of theta."""
    stored = np.empty((int(np.max(engines[:, at.LAST] - engines[:, at.FIRST])), N_SLOTS, 5))
    total = np.zeros(1)
    score = np.zeros(parameters.shape)
    for j in range(len(engines)):
        theta = own_theta(parameters[0], engines[j])
        rows = series[int(engines[j, at.FIRST]) : int(engines[j, at.LAST])]
        total[0] += forward(theta, rows, stored)
        own = _score(theta, rows, stored)
        own[at.OBS_VAR] *= engines[j, at.NOISE_FACTOR]
        own[at.TRANSIENT_VAR] *= engines[j, at.TRANSIENT_FACTOR]
        for k in range(len(own)):
            score[0, k] += own[k]
    return total, score


@kernel
def one_step_logliks(parameters: Array, series: Array, engines: Array, unused: float) -> tuple[Array, Array]:
    """Return each reading's log density given those before it, and a score of zeros."""
    stored = np.empty((len(series), N_SLOTS, 5))
    for j in range(len(engines)):
        first, last = int(engines[j, at.FIRST]), int(engines[j, at.LAST])
        forward(own_theta(parameters[0], engines[j]), series[first:last], stored[first:last])
    terms = []
    for i in range(len(series)):
        if not math.isnan(series[i, at.VALUE]):
            error, precision = stored[i, OTHER, 0], stored[i, OTHER, 1]
            terms.append((math.log(precision / (2 * math.pi)) - error * error * precision) / 2)
    return np.array(terms), np.zeros(parameters.shape)


def filtered(thetas: Array, series: Array) -> tuple[Array, Array, Array]:
    """For each of an engine's own thetas: the log-likelihood, and the mean and covariance at the last row."""
    stored = np.empty((len(series), N_SLOTS, 5))
    logliks = np.empty(len(thetas))
    last = np.empty((len(thetas), N_SLOTS, 5))
    for sample, theta in enumerate(thetas):
        logliks[sample] = forward(theta, series, stored)
        last[sample] = stored[-1]
    return logliks, last[:, MEAN], last[:, :5]
