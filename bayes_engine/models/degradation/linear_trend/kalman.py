"""The Kalman filter, the smoother and the exact score of the local linear trend, as scalar Numba code.

The state is the level x and the slope b. Over a gap g, with process noise variances q_level and q_slope,

    T = [1  g]      Q = [q_level g + q_slope wxx    q_slope wxb]      y = x + noise.
        [0  1]          [q_slope wxb                q_slope g  ]

In continuous time (`step` = 0), wxx = g^3 / 3 and wxb = g^2 / 2. With discrete steps they are the sums in
`slope_noise`. Each level shift in the gap adds `shift` to x, and `p_shift` to its variance. The covariance P has the
entries pxx, pxb and pbb.

    forward     v = y - x,  F = pxx + noise,  K = (pxx, pxb) / F,  state += K v,  P -= K K' F
                log-likelihood = -sum (log 2 pi F + v^2 / F) / 2
    backward    u = v / F - K'r,  D = 1 / F + K'N K,  r += (u, 0),  N = L'N L + diag(1 / F, 0),  L = I - K (1, 0)
                and then across the gap, r = T'r and N = T'N T

In the code v is `error`, 1 / F is `precision`, K is (kx, kb), r is (rx, rb), and N is (nxx, nxb, nbb). The score by the
noise variance is sum (u^2 - D) / 2, and that by Q is (r r' - N) / 2 (Koopman and Shephard, Biometrika 79, 1992). So its
cost does not grow with the number of parameters. The smoothed state is the predicted one plus P r, and a reading's
leave-one-out error is u / D, with the variance 1 / D.

layout.py names the columns of a series, of theta and of a state.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.models.degradation.linear_trend.layout import (
    FIXED,
    GAP,
    P_SHIFT,
    SHIFT,
    SHIFTS,
    START_LEVEL,
    START_P_LEVEL,
    START_P_SLOPE,
    START_SLOPE,
    VALUE,
    VAR_LEVEL,
    VAR_OBS,
    VAR_SLOPE,
)
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import kernel

# What the forward pass leaves for the backward one.
GAIN_LEVEL, GAIN_SLOPE, ERROR, PRECISION, PREDICTED = range(5)


@kernel
def slope_noise(gap: float, step: float) -> tuple[float, float]:
    """Return wxx and wxb: what unit process noise in the slope adds over `gap` to pxx and to pxb."""
    return gap * (gap - step) * (2 * gap - step) * (1 / 6), gap * (gap - step) * 0.5


@kernel
def _forward(theta: Array, series: Array, step: float, work: Array) -> tuple:
    """Run the filter, and return the log-likelihood and the last state.

    `work` receives K (2), v and 1 / F. If it has room, it also receives the predicted state and its covariance (5).
    """
    noise, q_level, q_slope, x, b, pxx, pbb, shift, p_shift = theta
    states = work.shape[1] > PREDICTED
    squares = log_det = 0.0
    product = 1.0
    seen = 0
    # The filtered covariance is kept as (axx, axb, abb) * factor + (0, 0, pbb). Each step then waits on the
    # division for a single multiplication, which is what sets the speed of this loop.
    axx, axb, abb, factor = pxx, 0.0, 0.0, 1.0
    for i in range(len(series)):
        gap, y, shifts = series[i, GAP], series[i, VALUE], series[i, SHIFTS]
        wxx, wxb = slope_noise(gap, step)
        x += gap * b + shifts * shift
        added = gap * (gap * pbb + q_level) + q_slope * wxx + shifts * p_shift
        pxx = (axx + gap * (2 * axb + gap * abb)) * factor + added
        pxb = (axb + gap * abb) * factor + (gap * pbb + q_slope * wxb)
        pbb = abb * factor + (pbb + q_slope * gap)
        error, precision = 0.0, 0.0
        if states:
            for j, value in enumerate((x, b, pxx, pxb, pbb)):
                work[i, PREDICTED + j] = value
        if math.isnan(y):
            axx, axb, abb, factor = pxx, pxb, 0.0, 1.0
        else:
            error, precision = y - x, 1 / (pxx + noise)
            axx, axb, abb, factor = pxx * noise, pxb * noise, -pxb * pxb, precision
            squares += error * error * precision
            product *= precision  # one logarithm for many readings
            if not 1e-150 < product < 1e150:
                log_det, product = log_det + math.log(product), 1.0
            seen += 1
        kx, kb = pxx * precision, pxb * precision
        x, b = x + kx * error, b + kb * error
        work[i, GAIN_LEVEL], work[i, GAIN_SLOPE] = kx, kb
        work[i, ERROR], work[i, PRECISION] = error, precision
    loglik = 0.5 * (log_det + math.log(product) - squares - seen * math.log(2 * math.pi))
    return loglik, x, b, axx * factor, axb * factor, pbb + abb * factor


@kernel
def _backward(series: Array, step: float, work: Array, score: Array, stored: Array) -> None:
    """Run the backward pass, and fill `score`. If `stored` has rows, it also receives r (2), N (3), u and D."""
    rx = rb = nxx = nxb = nbb = d_obs = d_level = d_slope = d_shift = d_p_shift = 0.0
    for i in range(len(series) - 1, -1, -1):
        gap, shifts = series[i, GAP], series[i, SHIFTS]
        kx, kb = work[i, GAIN_LEVEL], work[i, GAIN_SLOPE]
        precision = work[i, PRECISION]
        u = work[i, ERROR] * precision - kx * rx - kb * rb
        one_less_gain, common = 1 - kx, kb * kb * nbb + precision
        d = common + kx * (kx * nxx + 2 * kb * nxb)
        rx += u
        nxx, nxb = (
            one_less_gain * one_less_gain * nxx + (common - 2 * one_less_gain * kb * nxb),
            one_less_gain * nxb - kb * nbb,
        )
        if len(stored):
            for j, value in enumerate((rx, rb, nxx, nxb, nbb, u, d)):
                stored[i, j] = value
        wxx, wxb = slope_noise(gap, step)
        gxx = rx * rx - nxx
        d_obs += u * u - d
        d_level += gxx * gap
        d_slope += gxx * wxx + 2 * (rx * rb - nxb) * wxb + (rb * rb - nbb) * gap
        if shifts:
            d_shift += shifts * rx
            d_p_shift += shifts * gxx
        rb += gap * rx
        nbb += gap * (2 * nxb + gap * nxx)
        nxb += gap * nxx
    score[VAR_OBS], score[VAR_LEVEL], score[VAR_SLOPE] = d_obs / 2, d_level / 2, d_slope / 2
    fixed = score[VAR_SLOPE + 1 :]
    fixed[START_LEVEL], fixed[START_SLOPE] = rx, rb
    fixed[START_P_LEVEL], fixed[START_P_SLOPE] = (rx * rx - nxx) / 2, (rb * rb - nbb) / 2
    fixed[SHIFT], fixed[P_SHIFT] = d_shift, d_p_shift / 2


@kernel
def loglik_and_score(theta: Array, series: Array, starts: Ints, step: float) -> tuple[Array, Array]:
    """For units stacked in `series`, with unit u in rows starts[u]:starts[u + 1]: loglik (u,) and score (u, 9)."""
    loglik = np.empty(len(theta))
    score = np.empty((len(theta), 9))
    none = np.empty((0, 7))
    for u in range(len(theta)):
        own = series[starts[u] : starts[u + 1]]
        work = np.empty((len(own), 4))
        loglik[u] = _forward(theta[u], own, step, work)[0]
        _backward(own, step, work, score[u], none)
    return loglik, score


@kernel
def one_step_logliks(theta: Array, series: Array, starts: Ints, step: float) -> tuple[Array, Array]:
    """The same log-likelihood as a term for each reading that is there, with no score."""
    work = np.empty((len(series), 4))
    for u in range(len(theta)):
        own = slice(starts[u], starts[u + 1])
        _forward(theta[u], series[own], step, work[own])
    seen = work[~np.isnan(series[:, VALUE])]
    precision = seen[:, PRECISION]
    return 0.5 * (np.log(precision / (2 * math.pi)) - seen[:, ERROR] ** 2 * precision), np.zeros(theta.shape)


def simulate(theta: Array, series: Array, step: float, rng: np.random.Generator) -> Array:
    """A reading for each row of one unit's series."""
    var_obs, var_level, var_slope, level, slope, p_level, p_slope, shift, p_shift = theta
    gap, shifts = series[:, GAP], series[:, SHIFTS]
    slope_change, rest, noise = rng.standard_normal((3, len(gap)))
    slope_change *= np.sqrt(var_slope * gap)
    slopes = rng.normal(slope, np.sqrt(p_slope)) + np.cumsum(slope_change) - slope_change
    variance = var_level * gap + var_slope * gap * (gap**2 - step**2) / 12 + shifts * p_shift
    moves = slopes * gap + slope_change * (gap - step) / 2 + shifts * shift + rest * np.sqrt(np.maximum(variance, 0))
    return rng.normal(level, np.sqrt(p_level)) + np.cumsum(moves) + noise * np.sqrt(var_obs)


@kernel
def last_state(theta: Array, series: Array, step: float) -> Array:
    """For each row of `theta`: the log-likelihood, and the state's mean and covariance at the last reading."""
    result = np.empty((len(theta), 6))
    work = np.empty((len(series), 4))
    for s in range(len(theta)):
        for j, value in enumerate(_forward(theta[s], series, step, work)):
            result[s, j] = value
    return result


def loglik(theta: Array, series: Array, step: float) -> Array:
    """The log-likelihood for each row of `theta`."""
    return last_state(theta, series, step)[:, 0]


def states_now(theta: Array, series: Array, step: float) -> Array:
    """For each row of `theta`, the state at the last reading."""
    return np.column_stack([last_state(theta, series, step)[:, 1:], theta[:, [VAR_LEVEL, VAR_SLOPE]]])


@kernel
def _passes(theta: Array, series: Array, step: float) -> tuple[Array, Array]:
    work = np.empty((len(theta), len(series), 9))
    stored = np.empty((len(theta), len(series), 7))
    for s in range(len(theta)):
        _forward(theta[s], series, step, work[s])
        _backward(series, step, work[s], np.empty(9), stored[s])
    return work, stored


def smooth(theta: Array, series: Array, step: float) -> dict[str, Array]:
    """Filtered and smoothed states, residuals and level shifts, each as (row of theta, reading)."""
    work, stored = _passes(theta, series, step)
    _, _, error, precision, x, b, pxx, pxb, pbb = np.moveaxis(work, -1, 0)
    rx, rb, nxx, nxb, nbb, u, d = np.moveaxis(stored, -1, 0)
    seen = np.where(np.isnan(series[:, VALUE]), np.nan, 1.0)
    shift_var = series[:, SHIFTS] * theta[:, FIXED][:, [P_SHIFT]]
    return {
        "filtered_level": x + pxx * precision * error,
        "filtered_slope": b + pxb * precision * error,
        "filtered_level_var": pxx - pxx**2 * precision,
        "filtered_slope_var": pbb - pxb**2 * precision,
        "smoothed_level": x + pxx * rx + pxb * rb,
        "smoothed_slope": b + pxb * rx + pbb * rb,
        "smoothed_level_var": pxx - (pxx**2 * nxx + 2 * pxx * pxb * nxb + pxb**2 * nbb),
        "smoothed_slope_var": pbb - (pxb**2 * nxx + 2 * pxb * pbb * nxb + pbb**2 * nbb),
        "residual": error * np.sqrt(precision) * seen,
        "loo_residual": u / np.sqrt(d * seen),
        "loo_sd": 1 / np.sqrt(d * seen),
        "shift": series[:, SHIFTS] * theta[:, FIXED][:, [SHIFT]] + shift_var * rx,
        "shift_var": shift_var - shift_var**2 * nxx,
    }


def forecast(state: Array, ahead: Array, step: float) -> tuple[Array, Array]:
    """Mean and variance of the level `ahead` of a state (..., 7)."""
    x, b, pxx, pxb, pbb, q_level, q_slope = (state[..., j, None] for j in range(7))
    slope_variance = np.maximum(slope_noise.py_func(ahead, step)[0], 0)
    return x + ahead * b, pxx + ahead * (2 * pxb + ahead * pbb + q_level) + q_slope * slope_variance
