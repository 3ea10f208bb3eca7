"""Linear algebra on stacks of small matrices. The stack is the last axis, so the processor takes several at once."""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel


@kernel
def product(a: Array, b: Array) -> Array:
    """a' b for each pair. They have a multiple of four rows."""
    rows, left, count = a.shape
    result = np.zeros((left, b.shape[1], count))
    for i in range(left):
        for j in range(b.shape[1]):
            for k in range(0, rows, 4):
                for s in range(count):
                    result[i, j, s] += (
                        a[k, i, s] * b[k, j, s]
                        + a[k + 1, i, s] * b[k + 1, j, s]
                        + a[k + 2, i, s] * b[k + 2, j, s]
                        + a[k + 3, i, s] * b[k + 3, j, s]
                    )
    return result


@kernel
def transposed(a: Array) -> Array:
    """a' for each, as a copy."""
    result = np.empty((a.shape[1], a.shape[0], a.shape[2]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            for s in range(a.shape[2]):
                result[j, i, s] = a[i, j, s]
    return result


@kernel
def applied(a: Array, v: Array) -> Array:
    """a v for each matrix and its vector."""
    result = np.zeros((a.shape[0], a.shape[2]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            for s in range(a.shape[2]):
                result[i, s] += a[i, j, s] * v[j, s]
    return result


@kernel
def inverse(a: Array) -> tuple[Array, Array]:
    """The inverse and the log determinant of each positive definite matrix, by sweeping out one row after another."""
    size, _, count = a.shape
    swept = a.copy()
    determinant = np.ones(count)
    column = np.empty((size, count))
    scaled = np.empty((size, count))
    pivot = np.empty(count)
    for k in range(size):
        for s in range(count):
            determinant[s] *= swept[k, k, s]
            pivot[s] = 1 / swept[k, k, s]
        for i in range(size):
            for s in range(count):
                column[i, s] = swept[max(i, k), min(i, k), s]
                scaled[i, s] = column[i, s] * pivot[s]
        for i in range(size):
            for j in range(i + 1):
                for s in range(count):
                    swept[i, j, s] -= column[i, s] * scaled[j, s]
        for i in range(size):
            for s in range(count):
                swept[max(i, k), min(i, k), s] = -pivot[s] if i == k else scaled[i, s]
    for i in range(size):
        for j in range(i + 1):
            for s in range(count):
                swept[i, j, s] = swept[j, i, s] = -swept[i, j, s]
    return swept, np.log(determinant)


@kernel
def inverse_of_one(a: Array) -> tuple[Array, float]:
    """`inverse` for a single matrix, which is quicker row by row. It gives NaN where LAPACK would raise."""
    swept = a.copy()
    log_determinant = 0.0
    for k in range(len(a)):
        row = swept[k].copy()
        log_determinant += math.log(row[k])
        for i in range(len(a)):
            factor = row[i] / row[k]
            for j in range(len(a)):
                swept[i, j] -= factor * row[j]
        for i in range(len(a)):
            swept[i, k] = swept[k, i] = row[i] / row[k]
        swept[k, k] = -1 / row[k]
    return -swept, log_determinant
