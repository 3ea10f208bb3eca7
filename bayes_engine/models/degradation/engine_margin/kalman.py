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

A row may also hold the mean of a block of readings. block_step.py has the steps for such a row.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.block_step import (
    Block,
    backward_block,
    block_of,
    loadings,
    observe_block,
)
from bayes_engine.models.degradation.engine_margin.dynamics import (
    Transition,
    add_event_slopes,
    apply_event,
    event_matrix,
    predict_covariance,
    predict_mean,
    propagate,
    propagate_back,
    propagate_information_back,
    sandwich,
    transition_over,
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
# error v, its precision 1 / F (0 where there is no reading), and the `Transition` before the row. For a block, the
# last four slots hold its `Block`, and from before its step the mean and two columns of the covariance.
MEAN, GAIN, OTHER, BLOCK, MEAN_BEFORE, TRANSIENT_BEFORE, BREAK_IN_BEFORE = range(5, 12)
N_SLOTS = 12


@kernel
def own_theta(theta: Array, engine: Array) -> Array:
    """Return theta, or each row of several, with one engine's own noise variances."""
    own = theta.copy()
    for row in own.reshape(-1, own.shape[-1]):
        row[at.OBS_VAR] = row[at.OBS_VAR] * engine[at.NOISE_FACTOR] + engine[at.FLOOR]
        row[at.TRANSIENT_VAR] *= engine[at.TRANSIENT_FACTOR]
    return own


@inlined
def observe(obs_var: float, error: float, x: State, p: Matrix) -> tuple[float, State, State, Matrix]:
    """Take the forward step over one reading, and return 1 / F, K, x and P."""
    pz = State(observed(p[0]), observed(p[1]), observed(p[2]), observed(p[3]), observed(p[4]))
    precision = 1 / (observed(pz) + obs_var)
    gain = scaled(pz, precision)
    return precision, gain, plus(x, error, gain), less_outer(p, gain, pz)


@kernel
def forward(theta: Array, series: Array, stored: Array) -> float:
    """Run the filter, fill `stored`, and return the log-likelihood."""
    x = zeros()
    p = x, x, x, x, x
    d, transient_gap = Transition(0.0, 1.0, 1.0), 0.0
    block, count, spacing = Block(1.0, 1.0, 1.0, 1.0, 1.0), 1.0, 0.0
    total = 0.0
    product = 1.0  # of the precisions, so that few logarithms are taken
    for i in range(len(series)):
        if series[i, at.GAP] != d.gap or series[i, at.TRANSIENT_GAP] != transient_gap:
            transient_gap = series[i, at.TRANSIENT_GAP]
            d = transition_over(theta, series[i, at.GAP], transient_gap)
        x = predict_mean(theta[at.ACCELERATION], d, x)
        p = predict_covariance(theta[at.Q_LEVEL], theta[at.Q_RATE], theta[at.TRANSIENT_VAR], d, p)
        error = precision = 0.0
        gain = zeros()
        if series[i, at.KIND] != at.READING:
            x, p = apply_event(theta, series[i], x, p)
        elif not math.isnan(series[i, at.VALUE]):
            error = series[i, at.VALUE]
            for k in range(series.shape[1] - at.COLUMNS):
                error -= series[i, at.COLUMNS + k] * theta[at.THETA + k]
            if series[i, at.COUNT] > 1:
                if series[i, at.COUNT] != count or series[i, at.SPACING] != spacing:
                    count, spacing = series[i, at.COUNT], series[i, at.SPACING]
                    block = block_of(theta, count, spacing)
                put(stored, i, BLOCK, State(*block))
                put(stored, i, MEAN_BEFORE, x)
                put(stored, i, TRANSIENT_BEFORE, p[2])
                put(stored, i, BREAK_IN_BEFORE, p[4])
                error -= dot(loadings(block), x)
                precision, gain, x, p = observe_block(theta, count, spacing, block, error, x, p)
            else:
                error -= observed(x)
                precision, gain, x, p = observe(theta[at.OBS_VAR], error, x, p)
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


@inlined
def _add_event_score(row: Array, r: State, n: Matrix, score: Array) -> None:
    """Add an event's part of the score. Its fouling enters both the fouling and the loss."""
    m = less_outer(n, r, r)
    by_variance = scaled(State(m[0][0], m[1][1], m[2][2], m[3][3] + 2 * m[1][3] + m[1][1], m[4][4]), -0.5)
    add_event_slopes(row, State(r.level, r.loss, r.transient, r.fouling + r.loss, r.break_in), by_variance, score)


@inlined
def _add_transition_score(
    theta: Array, stored: Array, i: int, transient_gap: float, r: State, n: Matrix, score: Array
) -> None:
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
    by_transient += m[2][2] * d.transient * theta[at.TRANSIENT_VAR]
    score[at.TRANSIENT_DECAY] -= transient_gap * d.transient * by_transient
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
            if series[i, at.COUNT] > 1:
                count, spacing, block = series[i, at.COUNT], series[i, at.SPACING], Block(*state_at(stored, i, BLOCK))
                mean = state_at(stored, i, MEAN_BEFORE)
                before = mean, state_at(stored, i, TRANSIENT_BEFORE), state_at(stored, i, BREAK_IN_BEFORE)
                step = stored[i, OTHER, 0], stored[i, OTHER, 1], state_at(stored, i, GAIN)
                u, r, n = backward_block(theta, count, spacing, block, before, step, r, n, score)
            else:
                u, precision_u, r, n = backward_observation(stored, i, r, n)
                score[at.OBS_VAR] += (u * u - precision_u) / 2
            for k in range(series.shape[1] - at.COLUMNS):
                score[at.THETA + k] += u * series[i, at.COLUMNS + k]
        n = symmetric(n)
        if i:
            _add_transition_score(theta, stored, i, series[i, at.TRANSIENT_GAP], r, n, score)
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


@kernel
def logliks(thetas: Array, series: Array, engines: Array) -> Array:
    """Return the log-likelihood of all engines together, for each row of `thetas`."""
    stored = np.empty((int(np.max(engines[:, at.LAST] - engines[:, at.FIRST])), N_SLOTS, 5))
    total = np.zeros(len(thetas))
    for sample in range(len(thetas)):
        for engine in engines:
            rows = series[int(engine[at.FIRST]) : int(engine[at.LAST])]
            total[sample] += forward(own_theta(thetas[sample], engine), rows, stored)
    return total
