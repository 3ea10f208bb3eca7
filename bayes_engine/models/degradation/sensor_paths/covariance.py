"""Each mode's covariance from its sds and its partial correlations, and coordinates in which they are uncorrelated.

The partial correlation of terms i and j < i is that given the terms before j. Where all correlation matrices are
equally likely, these are independent, and Beta(b, b) on (-1, 1) with b = (terms - j) / 2 (Lewandowski, Kurowicka and
Joe, J. Multivariate Anal. 100, 2009). `z` holds their inverse hyperbolic tangents, as (mode, pair), row after row.
"""

from __future__ import annotations

from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayes_engine.inference.coordinates import Linear
from bayes_engine.numerics.arrays import Array, Flags


def _below(size: int, xp: ModuleType) -> Flags:
    return xp.arange(size) < xp.arange(size)[:, None]


def beta_shapes(size: int, xp: ModuleType) -> Array:
    """b for each pair."""
    return (size - xp.nonzero(_below(size, xp))[1]) / 2.0


def covariance_of(z: Array, sd: Array, xp: ModuleType = np) -> Array:
    """As (mode, term, term)."""
    size = sd.shape[1]
    below = _below(size, xp)
    row, column = xp.arange(size)[:, None], xp.arange(size)
    partial = xp.tanh(z)[:, xp.where(below, row * (row - 1) // 2 + column, 0)] * below
    log_rest = 0.5 * xp.log1p(-(partial**2))
    diagonal = (column <= row) & ~below
    root = (partial + diagonal) * xp.exp(xp.cumsum(log_rest, axis=2) - log_rest) * sd[:, :, None]
    return (root[:, :, None, :] * root[:, None, :, :]).sum(axis=3)


def z_of(covariance: Array, xp: ModuleType = np) -> Array:
    """The inverse of `covariance_of`."""
    root = xp.linalg.cholesky(covariance)
    rest = xp.cumsum(root[:, :, ::-1] ** 2, axis=2)[:, :, ::-1]
    rows, columns = xp.nonzero(_below(covariance.shape[1], xp))
    return xp.arctanh(root[:, rows, columns] / xp.sqrt(rest[:, rows, columns]))


class Correlations(NamedTuple):
    """The coordinates of a covariance whose `sd` is known: `Linear` for z."""

    centre: Array
    spread: Array
    sd: Array

    def value(self, x: Array, xp: ModuleType) -> Array:
        return covariance_of(Linear(self.centre, self.spread).value(x, xp), self.sd, xp)

    def coordinate(self, value: Array, xp: ModuleType) -> Array:
        return Linear(self.centre, self.spread).coordinate(z_of(value, xp), xp)

    def log_jacobian(self, x: Array, xp: ModuleType) -> Array:
        """Of the correlations, by which the density is stated."""
        linear = Linear(self.centre, self.spread)
        rest = xp.log1p(-(xp.tanh(linear.value(x, xp)) ** 2))
        return (beta_shapes(self.sd.shape[1], xp) * rest + linear.log_jacobian(x, xp)).sum()


def approximate_posterior(covariance: Array, scatter: Array, engines: Array) -> tuple[Array, Array]:
    """Each mode's (log sd, z), and their covariance, from this many `engines` whose estimates have this `scatter`."""
    size = covariance.shape[1]
    centre = np.hstack([0.5 * np.log(np.diagonal(covariance, axis1=1, axis2=2)), z_of(covariance)])

    def at(point: Array) -> Array:
        return covariance_of(point[:, size:], np.exp(point[:, :size]))

    steps = 1e-5 * np.eye(centre.shape[1])
    slopes = np.array([np.linalg.solve(scatter, at(centre + step) - at(centre - step)) / 2e-5 for step in steps])
    information = 0.5 * engines[:, None, None] * np.einsum("amij,bmji->mab", slopes, slopes)
    prior = np.concatenate([np.ones(size), 2 * beta_shapes(size, np)])
    return centre, np.linalg.inv(information + np.diag(prior))
