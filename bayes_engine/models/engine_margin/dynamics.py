"""How the states move: a drift over each gap between rows, and a jump at each event."""

from __future__ import annotations

import math
from typing import NamedTuple

from bayes_engine.models.engine_margin import layout as at
from bayes_engine.models.engine_margin.state import Matrix, State, mirrored, nothing, plus, times, transposed
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import inlined, kernel

KEPT = 0.5  # the correlation of an engine's rate of wear from one run to the next
LAGS = 25.0  # a visit's LAG_VAR, in washes'


class Drift(NamedTuple):
    """A `gap`, and the shares of the transient and of the break-in that are left after it."""

    gap: float
    transient: float
    break_in: float


@inlined
def drift_over(theta: Array, gap: float) -> Drift:
    """The drift over a gap."""
    return Drift(gap, math.exp(-gap * theta[at.FORGETTING]), math.exp(-gap * theta[at.SETTLING]))


@inlined
def drifted(d: Drift, x: State) -> State:
    """T x."""
    return State(x.level - d.gap * x.loss, x.loss, d.transient * x.transient, x.fouling, d.break_in * x.break_in)


@inlined
def mean_drifted(theta: Array, d: Drift, x: State) -> State:
    """T x, and what the acceleration adds."""
    return plus(drifted(d, x), theta[at.ACCELERATION] * d.gap, State(-0.5 * d.gap, 1.0, 0.0, 0.0, 0.0))


@inlined
def drifted_back(d: Drift, r: State) -> State:
    """T'r."""
    return State(r.level, r.loss - d.gap * r.level, d.transient * r.transient, r.fouling, d.break_in * r.break_in)


@inlined
def covariance_drifted(theta: Array, d: Drift, p: Matrix) -> Matrix:
    """T P T' + Q."""
    m = transposed((drifted(d, p[0]), drifted(d, p[1]), drifted(d, p[2]), drifted(d, p[3]), drifted(d, p[4])))
    a, b, c = drifted(d, m[0]), drifted(d, m[1]), drifted(d, m[2])
    turn = theta[at.TURNING] * d.gap
    wander = d.gap * (theta[at.WANDER] + turn * d.gap * (1 / 3))
    a = State(a[0] + wander, a[1] - turn * d.gap * 0.5, a[2], a[3], a[4])
    b = State(b[0], b[1] + turn, b[2], b[3], b[4])
    c = State(c[0], c[1], c[2] + theta[at.TRANSIENT] * (1 - d.transient**2), c[3], c[4])
    return mirrored((a, b, c, drifted(d, m[3]), drifted(d, m[4])))


@inlined
def information_drifted_back(d: Drift, n: Matrix) -> Matrix:
    """T'N T."""
    a, b, c = drifted_back(d, n[0]), drifted_back(d, n[1]), drifted_back(d, n[2])
    m = transposed((a, b, c, drifted_back(d, n[3]), drifted_back(d, n[4])))
    a, b, c = drifted_back(d, m[0]), drifted_back(d, m[1]), drifted_back(d, m[2])
    return mirrored((a, b, c, drifted_back(d, m[3]), drifted_back(d, m[4])))


@kernel
def jump_matrix(row: Array) -> Matrix:
    """T. A wash gives back the fouling. A visit forgets the level and the break-in, and some of the rate of wear."""
    same = 0.0 if row[at.KIND] == at.VISIT else 1.0
    kept = KEPT if row[at.KIND] == at.VISIT else 1.0
    return (
        State(same, 0.0, 0.0, row[at.FOULED] if row[at.KIND] == at.WASH else 0.0, 0.0),
        State(0.0, kept, 0.0, 1 - kept, 0.0),
        State(0.0, 0.0, 1.0, 0.0, 0.0),
        State(0.0, 0.0, 0.0, 1.0, 0.0),
        State(0.0, 0.0, 0.0, 0.0, same),
    )


@kernel
def jump_noise(theta: Array, row: Array) -> tuple[State, State]:
    """The mean and the variances of what an event adds. Both are linear in theta. Here `loss` is the wear alone."""
    kind = row[at.KIND]
    if kind == at.WASH:
        gain = theta[at.LEFT] * row[at.CARRIED]
        return State(gain, 0.0, 0.0, 0.0, 0.0), State(theta[at.WASH_VAR], 0.0, theta[at.LAG_VAR], 0.0, 0.0)
    if kind == at.STEP:
        return nothing(), State(theta[at.VAGUE], 0.0, theta[at.LAG_VAR], 0.0, 0.0)
    if kind == at.VISIT:
        wear = (1 - KEPT) * theta[at.WEAR] - KEPT * theta[at.ACCELERATION] * row[at.CARRIED]
        return State(theta[at.START], wear, 0.0, 0.0, theta[at.BREAK_IN]), State(
            theta[at.START_VAR],
            (1 - KEPT**2) * theta[at.WEAR_VAR],
            LAGS * theta[at.LAG_VAR],
            0.0,
            theta[at.BREAK_IN_VAR],
        )
    new = kind == at.NEW
    mean = State(theta[at.START], theta[at.WEAR], 0.0, theta[at.FOULING], theta[at.BREAK_IN] * (1.0 if new else 0.5))
    level, break_in = (theta[at.START_VAR], theta[at.BREAK_IN_VAR]) if new else (theta[at.VAGUE], theta[at.JOINED_VAR])
    return mean, State(level, theta[at.WEAR_VAR], theta[at.TRANSIENT], theta[at.FOULING_VAR], break_in)


@kernel
def with_fouling(x: State) -> State:
    """From a state whose `loss` is the wear alone."""
    return State(x.level, x.loss + x.fouling, x.transient, x.fouling, x.break_in)


@kernel
def sandwich(t: Matrix, p: Matrix) -> Matrix:
    """T P T', for a symmetric P."""
    m = times(p, t[0]), times(p, t[1]), times(p, t[2]), times(p, t[3]), times(p, t[4])
    return times(t, m[0]), times(t, m[1]), times(t, m[2]), times(t, m[3]), times(t, m[4])


@kernel
def jumped(theta: Array, row: Array, x: State, p: Matrix) -> tuple[State, Matrix]:
    """The mean and covariance after an event."""
    t = jump_matrix(row)
    mean, var = jump_noise(theta, row)
    m = sandwich(t, p)
    return plus(times(t, x), 1.0, with_fouling(mean)), (
        plus(m[0], 1.0, State(var.level, 0.0, 0.0, 0.0, 0.0)),
        plus(m[1], 1.0, State(0.0, var.loss + row[at.LOOSE] + var.fouling, 0.0, var.fouling, 0.0)),
        plus(m[2], 1.0, State(0.0, 0.0, var.transient, 0.0, 0.0)),
        plus(m[3], 1.0, State(0.0, var.fouling, 0.0, var.fouling, 0.0)),
        plus(m[4], 1.0, State(0.0, 0.0, 0.0, 0.0, var.break_in)),
    )
