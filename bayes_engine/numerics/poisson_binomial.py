"""The number of failures among units that each have their own probability of failing."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayes_engine.numerics.arrays import Array, Ints

FREQUENCIES = 16  # beyond these the characteristic function is below 1e-9, on the grid that is used
LOGIT_RANGE = 700.0  # within which a probability and its complement can both be represented


def _tilt(logits: Array, counts: Ints, total: int) -> Array:
    """For each draw, the s at which the tilted count's mean is near `total`, by Newton's method in a bracket."""
    share = special.logit(total / counts.sum())
    low, high = share - logits.max(axis=1), share - logits.min(axis=1)
    s = np.clip(0.0, low, high)
    for _ in range(100):
        p = special.expit(logits + s[:, None])
        excess, variance = p @ counts - total, (p * (1 - p)) @ counts
        if (is_near := np.abs(excess) < 0.05 * (1 + np.sqrt(variance))).all():
            break
        low, high = np.where(excess < 0, s, low), np.where(excess > 0, s, high)
        step = s - excess / np.maximum(variance, 1e-300)
        s = np.where(is_near, s, np.where((low < step) & (step < high), step, (low + high) / 2))
    return s


@np.errstate(all="ignore")
def log_pmf(hazards: Array, counts: Ints, total: int) -> Array:
    """For each draw, the log probability that just `total` units fail, also far out in a tail.

    `cumulative_hazard` is (draw, row): each of a row's `counts` units fails with probability p = 1 - exp(-hazard).
    Adding s to every logit gives probabilities q, and

        P(K = k) = exp(-s k) prod (1 - p + p e^s) Q(K = k).

    With s chosen so that k is the mean under Q, Q(K = k) is large, and is found by inverting its characteristic
    function prod (1 - q + q e^(it)) on a grid of t that is fine enough for its spread.
    """
    hazards = np.maximum(hazards, np.exp(-LOGIT_RANGE)).clip(max=LOGIT_RANGE)
    log_p = np.log(-np.expm1(-hazards))
    if total in (0, counts.sum()):
        return (log_p if total else -hazards) @ counts
    s = _tilt(log_p + hazards, counts, total)
    q = special.expit(log_p + hazards + s[:, None])
    points = np.maximum(2 * np.ceil(4 * np.sqrt((q * (1 - q)) @ counts)) + 17, 2 * FREQUENCIES + 1)
    mass = np.ones(len(q))
    for frequency in range(1, FREQUENCIES + 1):
        t = (2 * np.pi * frequency / points)[:, None]
        real, imaginary = 1 - q + q * np.cos(t), q * np.sin(t)
        size = np.exp(np.log(real**2 + imaginary**2) @ counts / 2)
        mass += 2 * size * np.cos(np.arctan2(imaginary, real) @ counts - t[:, 0] * total)
    return np.logaddexp(-hazards, log_p + s[:, None]) @ counts - s * total + np.log(mass / points)
