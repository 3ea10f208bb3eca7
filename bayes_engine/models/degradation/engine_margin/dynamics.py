"""The state equations of the margin: a transition over each gap between rows, and a jump at each event.

Over a gap g, the state x becomes T x + c plus noise with the covariance Q:

    level       level - g loss - ACCELERATION g^2 / 2      Q[level, level] = Q_LEVEL g + Q_RATE g^3 / 3
    loss        loss + ACCELERATION g                      Q[level, loss]  = -Q_RATE g^2 / 2
                                                           Q[loss, loss]   = Q_RATE g
    transient   phi transient, phi = exp(-g TRANSIENT_DECAY)      Q = TRANSIENT_VAR (1 - phi^2)
    fouling     unchanged
    break_in    exp(-g BREAK_IN_DECAY) break_in

At an event, the state becomes `event_matrix` x plus independent normal terms with the moments of `event_noise`. Those
terms are stated for the rate of wear alone, and `with_fouling` converts them, since loss = wear + fouling. In the
forecast for a run that wears unlike the fleet, the row's EXTRA_RATE_VAR is added to the variance of that rate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.state import (
    Matrix,
    State,
    plus,
    symmetric,
    times,
    transposed,
    zeros,
)
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import inlined, kernel

RATE_CORRELATION = 0.5  # the correlation of an engine's rate of wear from one run to the next
VISIT_LAG_RATIO = (
    25.0  # the variance that a visit or a change of group adds to the transient, as a multiple of a wash's
)


class Transition(NamedTuple):
    """T, as the `gap` and the shares of the transient and of the break-in that are left after it."""

    gap: float
    transient: float
    break_in: float


@inlined
def transition_over(theta: Array, gap: float, transient_gap: float) -> Transition:
    """Return T for a gap. The transient's gap differs only next to a block of readings."""
    return Transition(
        gap, math.exp(-transient_gap * theta[at.TRANSIENT_DECAY]), math.exp(-gap * theta[at.BREAK_IN_DECAY])
    )


@inlined
def propagate(d: Transition, x: State) -> State:
    """T x."""
    return State(x.level - d.gap * x.loss, x.loss, d.transient * x.transient, x.fouling, d.break_in * x.break_in)


@inlined
def predict_mean(acceleration: float, d: Transition, x: State) -> State:
    """T x + c."""
    return plus(propagate(d, x), acceleration * d.gap, State(-0.5 * d.gap, 1.0, 0.0, 0.0, 0.0))


@inlined
def propagate_back(d: Transition, r: State) -> State:
    """T'r."""
    return State(r.level, r.loss - d.gap * r.level, d.transient * r.transient, r.fouling, d.break_in * r.break_in)


@inlined
def predict_covariance(q_level: float, q_rate: float, transient_var: float, d: Transition, p: Matrix) -> Matrix:
    """T P T' + Q."""
    m = transposed((propagate(d, p[0]), propagate(d, p[1]), propagate(d, p[2]), propagate(d, p[3]), propagate(d, p[4])))
    a, b, c = propagate(d, m[0]), propagate(d, m[1]), propagate(d, m[2])
    rate_variance = q_rate * d.gap
    level_variance = d.gap * (q_level + rate_variance * d.gap * (1 / 3))
    a = State(a[0] + level_variance, a[1] - rate_variance * d.gap * 0.5, a[2], a[3], a[4])
    b = State(b[0], b[1] + rate_variance, b[2], b[3], b[4])
    c = State(c[0], c[1], c[2] + transient_var * (1 - d.transient**2), c[3], c[4])
    return symmetric((a, b, c, propagate(d, m[3]), propagate(d, m[4])))


@inlined
def propagate_information_back(d: Transition, n: Matrix) -> Matrix:
    """T'N T."""
    a, b, c = propagate_back(d, n[0]), propagate_back(d, n[1]), propagate_back(d, n[2])
    m = transposed((a, b, c, propagate_back(d, n[3]), propagate_back(d, n[4])))
    a, b, c = propagate_back(d, m[0]), propagate_back(d, m[1]), propagate_back(d, m[2])
    return symmetric((a, b, c, propagate_back(d, m[3]), propagate_back(d, m[4])))


@kernel
def event_matrix(row: Array) -> Matrix:
    """Return T for an event.

    A wash adds fouling x FOULED to the level. A visit resets the level and the break-in, and multiplies the rate of
    wear by RATE_CORRELATION.
    """
    same = 0.0 if row[at.KIND] == at.VISIT else 1.0
    kept = RATE_CORRELATION if row[at.KIND] == at.VISIT else 1.0
    return (
        State(same, 0.0, 0.0, row[at.FOULED] if row[at.KIND] == at.WASH else 0.0, 0.0),
        State(0.0, kept, 0.0, 1 - kept, 0.0),
        State(0.0, 0.0, 1.0, 0.0, 0.0),
        State(0.0, 0.0, 0.0, 1.0, 0.0),
        State(0.0, 0.0, 0.0, 0.0, same),
    )


@inlined
def _term(theta: Array, place: float) -> float:
    return theta[int(place)] if place else 0.0


@inlined
def event_noise(theta: Array, row: Array) -> tuple[State, State]:
    """The mean and the variances of what an event adds. Both are linear in theta. Here `loss` is the wear alone."""
    kind = row[at.KIND]
    if kind == at.WASH:
        gain = theta[at.FOULING_LEFT] * row[at.CARRIED]
        return State(gain, 0.0, 0.0, 0.0, 0.0), State(theta[at.WASH_VAR], 0.0, theta[at.LAG_VAR], 0.0, 0.0)
    if kind == at.STEP:
        return zeros(), State(theta[at.DIFFUSE_VAR], 0.0, theta[at.LAG_VAR], 0.0, 0.0)
    level, wear = _term(theta, row[at.LEVEL_AT]), _term(theta, row[at.WEAR_AT])
    level_var, lag_var = _term(theta, row[at.VARIANCE_AT]), VISIT_LAG_RATIO * theta[at.LAG_VAR]
    if kind == at.CHANGE:
        level, wear = level - _term(theta, row[at.LEVEL_FROM]), wear - _term(theta, row[at.WEAR_FROM])
        return State(level, wear, 0.0, 0.0, 0.0), State(level_var, 0.0, lag_var, 0.0, 0.0)
    level, wear = level + theta[at.START], wear + theta[at.WEAR]
    level_var += theta[at.DIFFUSE_VAR if kind == at.JOINED else at.START_VAR]
    if kind == at.VISIT:
        wear = (1 - RATE_CORRELATION) * wear - RATE_CORRELATION * theta[at.ACCELERATION] * row[at.CARRIED]
        wear_var = (1 - RATE_CORRELATION**2) * theta[at.WEAR_VAR]
        mean = State(level, wear, 0.0, 0.0, theta[at.BREAK_IN])
        return mean, State(level_var, wear_var, lag_var, 0.0, theta[at.BREAK_IN_VAR])
    new = kind == at.NEW
    mean = State(level, wear, 0.0, theta[at.FOULING], theta[at.BREAK_IN] * (1.0 if new else 0.5))
    break_in_var = theta[at.BREAK_IN_VAR if new else at.JOINED_VAR]
    return mean, State(level_var, theta[at.WEAR_VAR], theta[at.TRANSIENT_VAR], theta[at.FOULING_VAR], break_in_var)


@inlined
def _add_term(score: Array, place: float, slope: float) -> None:
    if place:
        score[int(place)] += slope


@inlined
def add_event_slopes(row: Array, by_mean: State, by_variance: State, score: Array) -> None:
    """Apply the chain rule to `event_noise`: add to `score` what the gradients by its two results imply for theta."""
    kind = row[at.KIND]
    if kind == at.WASH or kind == at.STEP:
        score[at.FOULING_LEFT] += by_mean.level * row[at.CARRIED]
        score[at.WASH_VAR if kind == at.WASH else at.DIFFUSE_VAR] += by_variance.level
        score[at.LAG_VAR] += by_variance.transient
        return
    by_wear = by_mean.loss * (1 - RATE_CORRELATION if kind == at.VISIT else 1.0)
    _add_term(score, row[at.LEVEL_AT], by_mean.level)
    _add_term(score, row[at.WEAR_AT], by_wear)
    _add_term(score, row[at.VARIANCE_AT], by_variance.level)
    if kind == at.CHANGE or kind == at.VISIT:
        score[at.LAG_VAR] += VISIT_LAG_RATIO * by_variance.transient
    if kind == at.CHANGE:
        _add_term(score, row[at.LEVEL_FROM], -by_mean.level)
        _add_term(score, row[at.WEAR_FROM], -by_wear)
        return
    is_joined = kind == at.JOINED
    score[at.START] += by_mean.level
    score[at.WEAR] += by_wear
    score[at.BREAK_IN] += by_mean.break_in * (0.5 if is_joined else 1.0)
    score[at.DIFFUSE_VAR if is_joined else at.START_VAR] += by_variance.level
    score[at.JOINED_VAR if is_joined else at.BREAK_IN_VAR] += by_variance.break_in
    if kind == at.VISIT:
        score[at.ACCELERATION] -= RATE_CORRELATION * row[at.CARRIED] * by_mean.loss
        score[at.WEAR_VAR] += (1 - RATE_CORRELATION**2) * by_variance.loss
    else:
        score[at.WEAR_VAR] += by_variance.loss
        score[at.TRANSIENT_VAR] += by_variance.transient
        score[at.FOULING] += by_mean.fouling
        score[at.FOULING_VAR] += by_variance.fouling


@kernel
def with_fouling(x: State) -> State:
    """Convert a state whose `loss` is the wear alone."""
    return State(x.level, x.loss + x.fouling, x.transient, x.fouling, x.break_in)


@kernel
def sandwich(t: Matrix, p: Matrix) -> Matrix:
    """T P T', for a symmetric P."""
    m = times(p, t[0]), times(p, t[1]), times(p, t[2]), times(p, t[3]), times(p, t[4])
    return times(t, m[0]), times(t, m[1]), times(t, m[2]), times(t, m[3]), times(t, m[4])


@kernel
def apply_event(theta: Array, row: Array, x: State, p: Matrix) -> tuple[State, Matrix]:
    """The mean and covariance after an event."""
    t = event_matrix(row)
    mean, var = event_noise(theta, row)
    m = sandwich(t, p)
    return plus(times(t, x), 1.0, with_fouling(mean)), (
        plus(m[0], 1.0, State(var.level, 0.0, 0.0, 0.0, 0.0)),
        plus(m[1], 1.0, State(0.0, var.loss + row[at.EXTRA_RATE_VAR] + var.fouling, 0.0, var.fouling, 0.0)),
        plus(m[2], 1.0, State(0.0, 0.0, var.transient, 0.0, 0.0)),
        plus(m[3], 1.0, State(0.0, var.fouling, 0.0, var.fouling, 0.0)),
        plus(m[4], 1.0, State(0.0, 0.0, 0.0, 0.0, var.break_in)),
    )
