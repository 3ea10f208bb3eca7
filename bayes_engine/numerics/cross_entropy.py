"""Bounded global minimisation by the cross-entropy method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_engine.errors import DataError
from bayes_engine.numerics.arrays import Array


class Minimum(NamedTuple):
    """The best point seen, its value, the steps taken, and whether the search had settled."""

    x: Array
    value: float
    steps: int
    converged: bool


def cross_entropy(
    function: Callable[[Array], Array],
    bounds: Sequence[tuple[float, float]],
    *,
    size: int = 500,
    elite: int = 40,
    alpha: float = 0.9,
    zeta: float = 0.8,
    gamma: float = 10.0,
    steps: int = 600,
    tolerance: float = 1e-9,
    seed: int = 1,
) -> Minimum:
    """Minimise `function`, which maps points (size, dimension) to values (size,), within `bounds`.

    Each step draws `size` points from a normal distribution and moves it toward the `elite` best. The mean is
    smoothed by `alpha` and the covariance by zeta (1 - (1 - 1/step) ** gamma), which keeps it from collapsing early.
    The search has settled when the elite's values differ by less than `tolerance`, relative to 1 + |best|.

    References
    ----------
    Z. Bluvband, Replacement interval optimization for aircraft maintenance, section 3.
    """
    low, high = np.asarray(bounds, float).T
    if not (np.isfinite(low).all() and np.isfinite(high).all() and (low < high).all()):
        raise DataError("Each bound must be a finite pair (low, high) with low below high.")
    if not len(low) < elite <= size:
        raise DataError("elite must be more than the number of parameters, and at most size.")
    rng = np.random.default_rng(seed)
    mean = np.full(len(low), 0.5)
    covariance = np.eye(len(low)) / 4
    best = mean
    best_value = np.inf
    for step in range(1, steps + 1):
        points = rng.multivariate_normal(mean, covariance, size, method="eigh", check_valid="ignore")
        points = 1 - np.abs(points % 2 - 1)  # reflected at the walls of the unit box
        with np.errstate(all="ignore"):
            values = np.asarray(function(low + points * (high - low)), float)
        values = np.where(np.isnan(values), np.inf, values)
        order = np.argsort(values, kind="stable")[:elite]
        if values[order[0]] < best_value:
            best = points[order[0]]
            best_value = float(values[order[0]])
        if np.isfinite(best_value) and values[order[-1]] - best_value < tolerance * (1 + abs(best_value)):
            return Minimum(low + best * (high - low), best_value, step, True)
        # Spread about the old mean stretches the search along a valley instead of stalling in it.
        offsets = points[order] - mean
        share = zeta * (1 - (1 - 1 / step) ** gamma)
        covariance = share * offsets.T @ offsets / elite + (1 - share) * covariance
        mean = mean + alpha * offsets.mean(axis=0)
    return Minimum(low + best * (high - low), best_value, steps, False)
