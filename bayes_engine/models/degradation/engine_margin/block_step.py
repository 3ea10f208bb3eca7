"""The filter's step for the mean of n readings that are evenly spaced, and its reverse. kalman.py has the notation.

The level, the rates and the break-in stand at the block's middle. The transient a stands at the first reading before
the step, and at the last reading after it. With the spacing d, and rho = exp(-d TRANSIENT_DECAY),

    mean = z'x + e,  z = (1, 0, h, 0, k)        h = the mean of rho^j, for j from 0 to n - 1
    a_last = phi a + eta,  phi = rho^(n - 1)    k = 1 + (BREAK_IN_DECAY s)^2 / 2, where s^2 = d^2 (n^2 - 1) / 12
    Var e = OBS_VAR / n + TRANSIENT_VAR (V - h^2) - Q_LEVEL d (n^2 - 1) / (6 n)        V = the mean of rho^|i - j|
    Var eta = TRANSIENT_VAR (1 - phi^2),  Cov(e, eta) = c = TRANSIENT_VAR h (1 - phi).

The term in Q_LEVEL is negative, since a random walk's mean over a block varies less than its value at the middle. All
this is exact, except that k is a second-order expansion, and that the rate is held constant within the block.

With A = diag(1, 1, phi, 1, 1) and F = z'P z + Var e, the step is

    forward     g = A P z + c (0, 0, 1, 0, 0),  K = g / F,  x = A x + K v,  P = A P A + Var eta - K g'
    backward    u = v / F - K'r,  D = 1 / F + K'N K,  r = A r + z u,  N = A N A + z z'D - z (A N K)' - (A N K) z'

The gradient of the log-likelihood by F is (u^2 - D) / 2, and by g it is r u + N K, with r and N from after the step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.state import (
    Matrix,
    State,
    dot,
    less_outer,
    plus,
    scaled,
    symmetric,
    times,
)
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import inlined

MIN_EXPONENT = 1e-4  # below this, the closed forms for h and V lose their digits


class Block(NamedTuple):
    """What a block's step needs beside the state. `lost` is 1 - rho."""

    h: float
    k: float
    phi: float
    v: float
    lost: float


@inlined
def block_of(theta: Array, count: float, spacing: float) -> Block:
    """Return the coefficients for `count` readings."""
    exponent = max(spacing * theta[at.TRANSIENT_DECAY], MIN_EXPONENT)
    lost, lost_by_last = -math.expm1(-exponent), -math.expm1(-exponent * (count - 1))
    rho = 1 - lost
    h = (lost + rho * lost_by_last) / (count * lost)
    k = 1 + (theta[at.BREAK_IN_DECAY] * spacing) ** 2 * (count * count - 1) / 24
    return Block(h, k, 1 - lost_by_last, (1 + rho - 2 * rho * h) / (count * lost), lost)


@inlined
def loadings(block: Block) -> State:
    """z."""
    return State(1.0, 0.0, block.h, 0.0, block.k)


@inlined
def _decayed(x: State, phi: float) -> State:
    """A x."""
    return State(x.level, x.loss, phi * x.transient, x.fouling, x.break_in)


@inlined
def _both_sides(m: Matrix, phi: float, added: float) -> Matrix:
    """A M A, with `added` on the transient's diagonal."""
    c = m[2]
    middle = State(phi * c[0], phi * c[1], phi * phi * c[2] + added, phi * c[3], phi * c[4])
    return _decayed(m[0], phi), _decayed(m[1], phi), middle, _decayed(m[3], phi), _decayed(m[4], phi)


@inlined
def _walk(count: float, spacing: float) -> float:
    """The coefficient of Q_LEVEL in Var e."""
    return -spacing * (count * count - 1) / (6 * count)


@inlined
def observe_block(
    theta: Array, count: float, spacing: float, block: Block, error: float, x: State, p: Matrix
) -> tuple[float, State, State, Matrix]:
    """Take the forward step, and return 1 / F, K, x and P."""
    h, _, phi, v, _ = block
    transient_var = theta[at.TRANSIENT_VAR]
    noise = theta[at.OBS_VAR] / count + transient_var * (v - h * h) + theta[at.Q_LEVEL] * _walk(count, spacing)
    pz = times(p, loadings(block))
    precision = 1 / (dot(loadings(block), pz) + noise)
    g = State(pz[0], pz[1], phi * pz[2] + transient_var * h * (1 - phi), pz[3], pz[4])
    gain = scaled(g, precision)
    p = less_outer(_both_sides(p, phi, transient_var * (1 - phi * phi)), gain, g)
    return precision, gain, plus(_decayed(x, phi), error, gain), p


@inlined
def backward_block(
    theta: Array,
    count: float,
    spacing: float,
    block: Block,
    before: tuple[State, State, State],
    step: tuple[float, float, State],
    r: State,
    n: Matrix,
    score: Array,
) -> tuple[float, State, Matrix]:
    """Take the backward step, add the block's part of the `score`, and return u, r and N.

    `before` holds x, and the columns of P for the transient and the break-in, from before the forward step. `step`
    holds v, 1 / F and K. A name such as `by_h` is the gradient of the log-likelihood by that quantity.
    """
    h, k, phi, v, lost = block
    x, p_transient, p_break_in = before
    error, precision, gain = step
    z, nk = loadings(block), times(n, gain)
    u = error * precision - dot(gain, r)
    precision_u = precision + dot(gain, nk)

    by_f, by_g = (u * u - precision_u) / 2, plus(nk, u, r)
    by_pz = plus(_decayed(by_g, phi), by_f, z)
    by_eta = (r.transient**2 - n[2][2]) / 2
    transient_var, pz_transient = theta[at.TRANSIENT_VAR], dot(z, p_transient)
    by_k = u * x.break_in + by_f * dot(z, p_break_in) + dot(p_break_in, by_pz)
    by_h = u * x.transient + by_f * pz_transient + dot(p_transient, by_pz)
    by_h += transient_var * (by_g.transient * (1 - phi) - 2 * h * by_f)
    by_phi = r.transient * x.transient - dot(plus(n[2], -r.transient, r), _decayed(p_transient, phi))
    by_phi += by_g.transient * (pz_transient - transient_var * h) - 2 * transient_var * phi * by_eta

    rho = 1 - lost
    h_slope = (h - phi) / lost  # by rho, as is that of V
    v_slope = ((1 - 2 * h - 2 * rho * h_slope) / count + v) / lost
    by_log_rho = rho * (by_h * h_slope + transient_var * by_f * v_slope) + (count - 1) * phi * by_phi
    if spacing * theta[at.TRANSIENT_DECAY] > MIN_EXPONENT:
        score[at.TRANSIENT_DECAY] -= spacing * by_log_rho
    score[at.OBS_VAR] += by_f / count
    score[at.TRANSIENT_VAR] += by_f * (v - h * h) + by_g.transient * h * (1 - phi) + by_eta * (1 - phi * phi)
    score[at.Q_LEVEL] += by_f * _walk(count, spacing)
    score[at.BREAK_IN_DECAY] += by_k * 2 * (k - 1) / theta[at.BREAK_IN_DECAY]

    half = plus(_decayed(nk, phi), -precision_u / 2, z)
    n = less_outer(less_outer(_both_sides(n, phi, 0.0), z, half), half, z)
    return u, plus(_decayed(r, phi), u, z), symmetric(n)
