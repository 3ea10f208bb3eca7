"""Gaussian quadrature for a weighted set of points, which sums a smooth function over many of them from a few nodes."""

from __future__ import annotations

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints

EXHAUSTED = 1e-7  # the size of the next orthogonal polynomial, below which a cell has no further distinct point


def gauss_rules(cell: Ints, x: Array, weight: Array, order: int) -> tuple[Ints, Array, Array]:
    """For the points of each cell 0, 1, ...: up to `order` nodes, as their cell, their place and their weight.

    They give the weighted sum of any polynomial of degree below 2 `order` exactly. Their weights are positive, and they
    lie among the cell's points, so an approximate log-likelihood can neither leave its support nor grow without bound.
    The recurrence of the orthogonal polynomials comes from Stieltjes' procedure, and the rule from the eigenvectors of
    its matrix (Golub and Welsch, Mathematics of Computation 23, 1969).
    """
    total = np.bincount(cell, weight)
    low, high = np.full(len(total), np.inf), np.full(len(total), -np.inf)
    np.minimum.at(low, cell, x)
    np.maximum.at(high, cell, x)
    width = np.where(high > low, high - low, 1.0)
    u = (x - low[cell]) / width[cell]
    jacobi = np.zeros((len(total), order + 1, order + 1))
    before, polynomial = np.zeros(len(x)), np.sqrt(weight / total[cell])
    for j in range(order):
        jacobi[:, j, j] = mean = np.bincount(cell, u * polynomial**2)
        following = (u - mean[cell]) * polynomial - before
        size = np.sqrt(np.bincount(cell, following**2))
        jacobi[:, j + 1, j] = size = np.where(size > EXHAUSTED, size, 0.0)
        before, polynomial = size[cell] * polynomial, following / np.where(size > 0, size, np.inf)[cell]
    places, vectors = np.linalg.eigh(jacobi[:, :order, :order])
    owner, node = np.nonzero(np.abs(vectors[:, 0]) > EXHAUSTED)
    nodes = np.clip(low[owner] + width[owner] * places[owner, node], low[owner], high[owner])
    return owner, nodes, total[owner] * vectors[owner, 0, node] ** 2
