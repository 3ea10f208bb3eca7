"""Summaries of weighted draws."""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from bayes_engine.numerics.arrays import Array, Ints

STUCK_R_HAT = 1.1  # above this the chains are stuck apart, which more draws are unlikely to mend
BOOTSTRAP_REPLICATES = 2000
SUMMARY_QUANTILES = (0.05, 0.5, 0.95)
BATCHES = 20


def average(values: Array, weights: Array) -> Array:
    """Mean over the first axis, in which a draw of no weight counts for nothing even if it is infinite."""
    used = weights > 0
    return np.tensordot(weights, values, 1) if used.all() else np.tensordot(weights[used], values[used], 1)


def quantile(values: Array, q: ArrayLike, weights: Array) -> Array:
    """Quantiles over the first axis. They are values that occur, so infinite draws are safe."""
    are_equal = weights.min() == weights.max() > 0  # as they usually are, and NumPy is then several times as quick
    return np.quantile(values, q, axis=0, weights=None if are_equal else weights, method="inverted_cdf")


def batch_error(values: Array, weights: Array) -> Array:
    """Monte Carlo error of a weighted mean, from the means of consecutive runs of draws."""
    batches = min(BATCHES, len(weights))
    if batches < 2:
        return np.zeros(np.shape(values)[1:])
    terms = (values - average(values, weights)).T * weights
    sums = np.add.reduceat(terms, np.arange(batches) * len(weights) // batches, axis=-1).T
    return np.sqrt((sums**2).sum(axis=0) * batches / (batches - 1))


def effective_size(weights: Array) -> Array:
    """Kish's effective number of draws, over the first axis."""
    scaled = weights / np.maximum(weights.max(axis=0), 1e-300)
    return scaled.sum(axis=0) ** 2 / np.maximum((scaled**2).sum(axis=0), 1e-300)


def resample(weights: Array, positions: Array) -> Ints:
    """The draw at each position in (0, 1) along the cumulated weights."""
    return np.minimum(np.searchsorted(np.cumsum(weights), positions), len(weights) - 1)


def strata(count: int) -> Array:
    """The midpoints of `count` equal parts of (0, 1)."""
    return (np.arange(count) + 0.5) / count


def thin(size: int, most: int) -> Ints:
    """At most `most` evenly spaced indices."""
    return np.arange(size) if size <= most else (strata(most) * size).astype(int)


def ties_at_maximum(values: Array, weights: Array | None = None) -> int:
    """Count the finite values that equal the largest if they pile up there, as values cut off at a horizon do.

    Rounded values also have ties, but then the next few values below have about as many.
    """
    is_finite, weights = np.isfinite(values), np.ones(len(values)) if weights is None else weights
    counts = np.bincount(np.unique(values[is_finite], return_inverse=True)[1], weights[is_finite])
    if len(counts) < 5 or counts[-1] < max(5, 0.001 * weights.sum()):
        return 0
    below = counts[-4:-1].max()
    return int(counts[-1]) if counts[-1] > 2 * below + 3 * np.sqrt(below) else 0


def named_seed(seed: int, name: object) -> int:
    """A seed that depends on a name and not on its place in a list."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:4], "big")


def r_hat(values: Array) -> Array:
    """ArviZ's R-hat for (parameter, chain, draw). A single chain is compared with its own other half."""
    from arviz_stats.base import array_stats

    even = values[..., : values.shape[-1] // 2 * 2]
    return array_stats.rhat(values if values.shape[1] > 1 else even.reshape(len(values), 2, -1))


def bootstrap(units: int, seed: int = 0) -> Array:
    """How often each unit is counted, as (replicate, unit). The first row is the records themselves."""
    counts = np.random.default_rng(seed).multinomial(units, np.full(units, 1 / units), BOOTSTRAP_REPLICATES)
    return np.vstack([np.ones(units), counts])
