"""Kalman filter, smoother and exact score of the local linear trend, as scalar Numba code.

A series is an array (reading, 3) of: gap since the reading before, value (NaN if missing), level shifts in that gap.
`theta` holds, in the order of `THETA`, three noise variances, the state's mean and variance at the first reading,
and the mean and variance of one level shift. `step` is 0 for continuous time, else the length of a discrete step.

The score comes from one backward pass (Koopman and Shephard, Biometrika 79, 1992), so its cost does not grow
with the number of parameters; the same pass gives smoothed states and leave-one-out residuals.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numba import njit
from numba.core.dispatcher import Dispatcher

from bayes_engine.numerics.weighted import Array

THETA = ("var_obs", "var_level", "var_slope", "level", "slope", "p_level", "p_slope", "shift", "p_shift")
STATE = ("level", "slope", "p_level", "p_cross", "p_slope")


def kernel(function: Callable) -> Dispatcher:
    """A function compiled by Numba, and kept on disk if there is anywhere to write."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return njit(function, cache=True, **options)
    except RuntimeError:
        return njit(function, **options)


@kernel
def slope_noise(gap: float, step: float) -> tuple[float, float]:
    """What a unit of slope variance adds over `gap` to the level's variance and to its covariance with the slope."""
    return gap * (gap - step) * (2 * gap - step) * (1 / 6), gap * (gap - step) * 0.5


@kernel
def _forward(theta: Array, series: Array, step: float, work: Array) -> tuple:
    """Filter; returns loglik and the last state. `work` receives the gain (2), the error and its precision, and
    if it has room the predicted state (5)."""
    noise, q_level, q_slope, x, b, pxx, pbb, shift, p_shift = theta
    states = work.shape[1] > 4
    squares, log_det, product, seen = 0.0, 0.0, 1.0, 0
    # The filtered covariance is kept as (axx, axb, abb) * factor + (0, 0, pbb). Each step then waits on the
    # division for a single multiplication, which is what sets the speed of this loop.
    axx, axb, abb, factor = pxx, 0.0, 0.0, 1.0
    for i in range(len(series)):
        gap, y, shifts = series[i, 0], series[i, 1], series[i, 2]
        wxx, wxb = slope_noise(gap, step)
        x += gap * b + shifts * shift
        added = gap * (gap * pbb + q_level) + q_slope * wxx + shifts * p_shift
        pxx = (axx + gap * (2 * axb + gap * abb)) * factor + added
        pxb = (axb + gap * abb) * factor + (gap * pbb + q_slope * wxb)
        pbb = abb * factor + (pbb + q_slope * gap)
        error, precision = 0.0, 0.0
        if states:
            work[i, 4], work[i, 5], work[i, 6], work[i, 7], work[i, 8] = x, b, pxx, pxb, pbb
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
        work[i, 0], work[i, 1], work[i, 2], work[i, 3] = kx, kb, error, precision
    loglik = 0.5 * (log_det + math.log(product) - squares - seen * math.log(2 * math.pi))
    return loglik, x, b, axx * factor, axb * factor, pbb + abb * factor


@kernel
def _backward(series: Array, step: float, work: Array, score: Array, keep: Array) -> None:
    """Fill `score`; if `keep` has rows, also r (2), N (3), and the smoothing error u with its variance D."""
    rx = rb = nxx = nxb = nbb = d_obs = d_level = d_slope = d_shift = d_p_shift = 0.0
    for i in range(len(series) - 1, -1, -1):
        gap, shifts, kx, kb, precision = series[i, 0], series[i, 2], work[i, 0], work[i, 1], work[i, 3]
        u = work[i, 2] * precision - kx * rx - kb * rb
        kept, common = 1 - kx, kb * kb * nbb + precision
        d = common + kx * (kx * nxx + 2 * kb * nxb)
        rx += u
        nxx, nxb = kept * kept * nxx + (common - 2 * kept * kb * nxb), kept * nxb - kb * nbb
        if len(keep):
            keep[i, 0], keep[i, 1], keep[i, 2], keep[i, 3], keep[i, 4] = rx, rb, nxx, nxb, nbb
            keep[i, 5], keep[i, 6] = u, d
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
    score[0], score[1], score[2], score[3], score[4] = d_obs / 2, d_level / 2, d_slope / 2, rx, rb
    score[5], score[6], score[7], score[8] = (rx * rx - nxx) / 2, (rb * rb - nbb) / 2, d_shift, d_p_shift / 2


@kernel
def loglik_and_score(theta: Array, series: Array, starts: Array, step: float) -> tuple[Array, Array]:
    """For units stacked in `series`, with unit u in rows starts[u]:starts[u + 1]: loglik (u,) and score (u, 9)."""
    loglik, score, none = np.empty(len(theta)), np.empty((len(theta), 9)), np.empty((0, 7))
    for u in range(len(theta)):
        own = series[starts[u] : starts[u + 1]]
        work = np.empty((len(own), 4))
        loglik[u] = _forward(theta[u], own, step, work)[0]
        _backward(own, step, work, score[u], none)
    return loglik, score


@kernel
def last_state(theta: Array, series: Array, step: float) -> Array:
    """For each row of `theta`: the log-likelihood, then the filtered `STATE` at the last reading."""
    result, work = np.empty((len(theta), 6)), np.empty((len(series), 4))
    for s in range(len(theta)):
        for j, value in enumerate(_forward(theta[s], series, step, work)):
            result[s, j] = value
    return result


@kernel
def _passes(theta: Array, series: Array, step: float) -> tuple[Array, Array]:
    work, keep = np.empty((len(theta), len(series), 9)), np.empty((len(theta), len(series), 7))
    for s in range(len(theta)):
        _forward(theta[s], series, step, work[s])
        _backward(series, step, work[s], np.empty(9), keep[s])
    return work, keep


def smooth(theta: Array, series: Array, step: float) -> dict[str, Array]:
    """Filtered and smoothed states, residuals and level shifts, each as (row of theta, reading)."""
    work, keep = _passes(theta, series, step)
    _, _, error, precision, x, b, pxx, pxb, pbb = np.moveaxis(work, -1, 0)
    rx, rb, nxx, nxb, nbb, u, d = np.moveaxis(keep, -1, 0)
    seen = np.where(np.isnan(series[:, 1]), np.nan, 1.0)
    shift_var = series[:, 2] * theta[:, 8:9]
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
        "loo_loglik": 0.5 * (np.log(d * seen / (2 * np.pi)) - u**2 / (d * seen)),
        "shift": series[:, 2] * theta[:, 7:8] + shift_var * rx,
        "shift_var": shift_var - shift_var**2 * nxx,
    }


def forecast(state: Array, ahead: Array, step: float) -> tuple[Array, Array]:
    """Mean and variance of the level `ahead` of a state (..., 7): `STATE`, then var_level and var_slope."""
    x, b, pxx, pxb, pbb, q_level, q_slope = (state[..., j, None] for j in range(7))
    wander = np.maximum(slope_noise.py_func(ahead, step)[0], 0)
    return x + ahead * b, pxx + ahead * (2 * pxb + ahead * pbb + q_level) + q_slope * wander
