"""Bounded global minimisation by the cross-entropy method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.numerics.arrays import Array


class Minimum(NamedTuple):
    """The result of `cross_entropy`.

    Attributes
    ----------
    x : numpy.ndarray
        The best point that was seen.
    value : float
        The function's value at that point.
    steps : int
        The number of steps taken.
    converged : bool
        Whether the search met its tolerance.
    """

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
    r"""Minimise a function within bounds by the cross-entropy method.

    Each step draws points from a normal distribution, and moves that distribution toward the best of them.

    Parameters
    ----------
    function : callable
        Maps an array of points (size, dimension) to their values (size,).
    bounds : sequence of (float, float)
        The finite lower and upper bound of each dimension.
    size : int, default 500
        The number of points drawn at each step.
    elite : int, default 40
        The number of best points from which the distribution is updated.
    alpha : float, default 0.9
        The weight of the elite in the update of the mean.
    zeta, gamma : float, default 0.8 and 10.0
        At step :math:`k` the weight of the elite in the update of the covariance is
        :math:`\zeta (1 - (1 - 1/k)^\gamma)`, which keeps the search from collapsing early.
    steps : int, default 600
        The largest number of steps.
    tolerance : float, default 1e-09
        The search ends when the elite's values differ by less than this, relative to ``1 + abs(best)``.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.

    Returns
    -------
    Minimum
        The best point ``x``, its ``value``, the ``steps`` taken, and whether the search ``converged``.

    References
    ----------
    Bluvband, Z. Replacement interval optimization for aircraft maintenance.

    Examples
    --------
    >>> best = be.cross_entropy(lambda x: ((x - [1, 2]) ** 2).sum(axis=1), [(-5, 5), (-5, 5)])
    >>> best.x.round(2).tolist()
    [1.0, 2.0]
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
