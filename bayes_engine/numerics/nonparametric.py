"""Non-parametric estimates of a life distribution."""

from __future__ import annotations

import numpy as np

from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

MAX_VARIANCES = 1000  # that are computed; those between them are interpolated


def estimate(lower: Array, upper: Array, entry: Array, count: Array) -> tuple[Array, Array]:
    """Ages at which the estimated distribution function rises, and its value just after each.

    Kaplan-Meier for exact and suspended rows, Turnbull where there are intervals. With delayed entry the
    estimate is conditional on reaching the earliest entry.
    """
    if (np.isfinite(upper) & (upper > lower)).any():
        return turnbull(lower, upper, entry, count)
    failed = upper == lower
    if not failed.any():
        return np.empty(0), np.empty(0)
    if not entry.any() and count.sum() <= 1_000_000:
        from scipy import stats

        exact = np.repeat(lower[failed], count[failed])
        right = np.repeat(lower[~failed], count[~failed])
        curve = stats.ecdf(stats.CensoredData(exact, right=right)).cdf
        ages = np.unique(exact)
        return ages, curve.evaluate(ages)
    ages, place = np.unique(lower[failed], return_inverse=True)  # SciPy's has no delayed entry and no counts
    first, last = np.searchsorted(ages, entry, "right"), np.searchsorted(ages, lower, "right")
    at_risk = _covering(first, last, count, len(ages))
    return ages, 1 - np.cumprod(1 - np.bincount(place, count[failed]) / np.maximum(at_risk, 1))


def _covering(first: Array, last: Array, weight: Array, size: int) -> Array:
    """For each place, the total weight of the ranges [first, last) that hold it."""
    return np.cumsum(np.bincount(first, weight, size + 1) - np.bincount(last, weight, size + 1))[:size]


def turnbull(lower: Array, upper: Array, entry: Array, count: Array) -> tuple[Array, Array]:
    """Turnbull's self-consistent estimate (JRSS B 38, 1976), with delayed entry. Mass sits at upper bounds."""
    ages = np.append(np.union1d(upper[np.isfinite(upper)], entry[entry > entry.min()]), np.inf)
    size = len(ages)
    first = np.where(lower == upper, np.searchsorted(ages, lower), np.searchsorted(ages, lower, "right"))
    last = np.searchsorted(ages, upper, "right")
    seen = np.minimum(np.searchsorted(ages, entry, "right"), first)
    mass = np.full(size, 1 / size)
    for _ in range(5000):
        tail = np.append(np.cumsum(mass[::-1])[::-1], 0.0)
        inside = _covering(first, last, count / np.maximum(tail[first] - tail[last], 1e-300), size)
        unseen = _covering(np.zeros_like(seen), seen, count / np.maximum(tail[seen], 1e-300), size)
        new = mass * np.maximum(inside + unseen, 0)
        new /= new.sum()
        change = np.abs(new - mass).max()
        mass = new
        if change < 1e-10:
            break
    rises = mass[:-1] > 1e-7
    return ages[:-1][rises], np.cumsum(mass)[:-1][rises]


def at_risk(ages: Array, entry: Array, leaving: Array, count: Array) -> Array:
    """The units that entered before each of these rising ages, and had not left before it."""
    return _covering(np.searchsorted(ages, entry, "right"), np.searchsorted(ages, leaving, "right"), count, len(ages))


def turnbull_variance(ages: Array, share: Array, lower: Array, upper: Array, entry: Array, count: Array) -> Array:
    """The variance of Turnbull's estimate at its `ages`, from the observed information.

    Each row adds log(S(lower) - S(upper)) - log S(entry) to the log-likelihood, so the information is sparse.
    """
    from scipy import sparse
    from scipy.sparse import linalg

    survival = np.concatenate([[1], 1 - share, [0]])
    free = np.flatnonzero(share < 1 - 1e-6)
    if not len(free):
        return np.zeros(len(ages))
    first = np.where(lower == upper, np.searchsorted(ages, lower), np.searchsorted(ages, lower, "right"))
    last = np.where(np.isinf(upper), len(ages) + 1, np.searchsorted(ages, upper, "right"))
    seen, picks = (
        np.minimum(np.searchsorted(ages, entry, "right"), first),
        sparse.eye_array(len(survival), format="csr"),
    )
    information = sparse.csr_array((len(survival), len(survival)))
    for sign, rows in ((1, picks[first] - picks[last]), (-1, picks[seen])):
        information = information + sign * rows.T @ rows.multiply(
            (count / np.maximum(rows @ survival, 1e-6) ** 2)[:, None]
        )
    solver = linalg.splu(sparse.csc_array(information[free + 1][:, free + 1] + 1e-6 * sparse.eye_array(len(free))))
    chosen = weighted.thin(len(free), MAX_VARIANCES)
    found = [solver.solve(np.eye(1, len(free), place)[0])[place] for place in chosen]
    return np.where(share < 1 - 1e-6, np.interp(np.arange(len(ages)), free[chosen], np.maximum(found, 0)), 0.0)
