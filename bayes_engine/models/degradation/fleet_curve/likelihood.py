"""The density of a history's block means given each unit's life, with the shape and the departures integrated out.

For unit s, let m be its block means, B its basis functions (`terms`), and C the covariance of its departure and noise
(process.py). The coefficients of f and g are stacked in c, with the prior Normal(0, inverse of L0). Then

    m ~ Normal(X c, C),  where X = [B, z B].

So c has the posterior precision L = L0 + sum X' C^-1 X, and the mean L^-1 sum X' C^-1 m. With the residuals e = m - X
mean(c), and n blocks in all,

    -2 log-likelihood = sum (e' C^-1 e + log det C) + mean(c)' L0 mean(c) + log det L - log det L0 + n log 2 pi.

Its gradient by C is (alpha alpha' - W) / 2, where alpha = C^-1 e and W = C^-1 - C^-1 X L^-1 X' C^-1.

`parameters` is one row: theta, and then each unit's log life. `blocks` is (field, place, unit), with the fields `TIME`,
`MARGIN` and `COUNT`. `frame` holds the four constants that process.py names.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.models.degradation.fleet_curve.process import (
    END_MARGIN,
    END_SD,
    LIFE_SD,
    MAX_LIFE_SCORE,
    PRECISIONS,
    RANKS,
    SCALED_BY,
    TERMS,
    THETA,
    basis,
    covariance,
    covariance_score,
    prior_precision,
    standard_score,
)
from bayes_engine.models.degradation.fleet_curve.stacks import applied, inverse, inverse_of_one, product, transposed
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel

TIME, MARGIN, COUNT = range(3)


class Units(NamedTuple):
    """Given the lives: each place's `x`, `margin` and `terms` with their `slopes`, and each unit's `z`."""

    x: Array
    z: Array
    margin: Array
    terms: Array
    slopes: Array


class Evidence(NamedTuple):
    """For each unit: C^-1 and log det C, B' C^-1 as `weighted`, B' C^-1 B as `information`, and B' C^-1 m as
    `score_term`.
    """

    precision: Array
    log_determinant: Array
    weighted: Array
    information: Array
    score_term: Array


class Shape(NamedTuple):
    """The posterior of the coefficients of f and then g; and what they add to twice the negative log density."""

    mean: Array
    covariance: Array
    cost: float


@kernel
def placed(log_life: Array, blocks: Array, frame: Array) -> Units:
    """The blocks at their shares of these lives."""
    pace = np.exp(-log_life)
    x = np.empty(blocks.shape[1:])
    margin = np.empty(blocks.shape[1:])
    for i in range(x.shape[0]):
        for s in range(x.shape[1]):
            x[i, s] = min(blocks[TIME, i, s] * pace[s], 1.0)
            margin[i, s] = blocks[MARGIN, i, s] - frame[END_MARGIN] * x[i, s]
    terms, slopes = basis(x, blocks[COUNT])
    return Units(x, standard_score(log_life, frame), margin, terms, slopes)


@kernel
def evidence_of(theta: Array, units: Units, count: Array, end_sd: float) -> Evidence:
    """What each unit says of the shape."""
    precision, log_determinant = inverse(covariance(theta, units.x, count, end_sd))
    weighted = product(units.terms, precision)
    information = product(units.terms, transposed(weighted))
    return Evidence(precision, log_determinant, weighted, information, applied(weighted, units.margin))


@kernel
def total_information(z: Array, evidence: Evidence) -> Array:
    """Return sum X' C^-1 X for these units, with sum X' C^-1 m as a last row."""
    total = np.zeros((2 * TERMS + 1, 2 * TERMS))
    for i in range(TERMS):
        for j in range(TERMS):
            plain = linear = square = 0.0
            for s in range(len(z)):
                plain += evidence.information[i, j, s]
                linear += evidence.information[i, j, s] * z[s]
                square += evidence.information[i, j, s] * z[s] ** 2
            total[i, j] = plain
            total[i, TERMS + j] = total[TERMS + j, i] = linear
            total[TERMS + i, TERMS + j] = square
        for s in range(len(z)):
            total[-1, i] += evidence.score_term[i, s]
            total[-1, TERMS + i] += evidence.score_term[i, s] * z[s]
    return total


@kernel
def shape_of(theta: Array, total: Array) -> Shape:
    """Return the posterior of the coefficients, from their prior and the `total_information`."""
    prior, prior_determinant = prior_precision(theta)
    precision = prior.copy()
    for i in range(2 * TERMS):
        for j in range(2 * TERMS):
            precision[i, j] += total[i, j]
    spread, determinant = inverse_of_one(precision)
    mean = np.zeros(2 * TERMS)
    for i in range(2 * TERMS):
        for j in range(2 * TERMS):
            mean[i] += spread[i, j] * total[-1, j]
    cost = determinant - prior_determinant
    for i in range(2 * TERMS):
        for j in range(2 * TERMS):
            cost += mean[i] * prior[i, j] * mean[j]
    return Shape(mean, spread, cost)


@kernel
def shape_at(shape: Shape, z: Array) -> tuple[Array, Array]:
    """The mean and covariance of the coefficients of f + z g, for each z."""
    mean = np.empty((TERMS, len(z)))
    spread = np.empty((TERMS, TERMS, len(z)))
    for i in range(TERMS):
        for s in range(len(z)):
            mean[i, s] = shape.mean[i] + z[s] * shape.mean[TERMS + i]
        for j in range(TERMS):
            plain = shape.covariance[i, j]
            linear = shape.covariance[i, TERMS + j] + shape.covariance[TERMS + i, j]
            square = shape.covariance[TERMS + i, TERMS + j]
            for s in range(len(z)):
                spread[i, j, s] = plain + z[s] * (linear + z[s] * square)
    return mean, spread


@kernel
def _shape_score(theta: Array, shape: Shape, score: Array) -> None:
    """Add the gradient by the three sds of the coefficients' prior."""
    for part in range(3):
        squares = 0.0
        for i in range(2 * TERMS):
            for j in range(2 * TERMS):
                squares += PRECISIONS[part + 1, i, j] * (shape.covariance[i, j] + shape.mean[i] * shape.mean[j])
        score[SCALED_BY[part]] += squares * math.exp(-2 * theta[SCALED_BY[part]]) - RANKS[part]


@kernel
def _life_score(units: Units, evidence: Evidence, shape: Shape, alpha: Array, gain: Array, frame: Array) -> Array:
    """The gradient by each log life, through x and z in the mean."""
    mean, _ = shape_at(shape, units.z)
    by_life = np.zeros(len(units.z))
    by_z = np.zeros(len(units.z))
    for i in range(len(units.x)):
        for s in range(len(units.z)):
            by_life[s] -= alpha[i, s] * units.x[i, s] * frame[END_MARGIN]
        for k in range(TERMS):
            for s in range(len(units.z)):
                by_life[s] -= units.x[i, s] * units.slopes[i, k, s] * (alpha[i, s] * mean[k, s] - gain[k, i, s])
                by_z[s] += alpha[i, s] * units.terms[i, k, s] * shape.mean[TERMS + k]
    for i in range(TERMS):
        for j in range(TERMS):
            linear = shape.covariance[i, TERMS + j]
            square = shape.covariance[TERMS + i, TERMS + j]
            for s in range(len(units.z)):
                by_z[s] -= evidence.information[i, j, s] * (linear + units.z[s] * square)
    for s in range(len(units.z)):
        by_life[s] += by_z[s] * (1 - (units.z[s] / MAX_LIFE_SCORE) ** 2) / frame[LIFE_SD]
    return by_life


class Solved(NamedTuple):
    """The log-likelihood, alpha, the `precision` W, and the `gain` Cov(f + z g) B' C^-1 as (term, place, unit)."""

    loglik: float
    alpha: Array
    precision: Array
    gain: Array


@kernel
def solved(units: Units, evidence: Evidence, shape: Shape, count: Array) -> Solved:
    """The density is worked out from residuals, which keeps its digits when the noise is small."""
    mean, spread = shape_at(shape, units.z)
    residual = applied(units.terms, mean)
    for i in range(residual.shape[0]):
        for s in range(residual.shape[1]):
            residual[i, s] = units.margin[i, s] - residual[i, s]
    alpha = applied(evidence.precision, residual)
    gain = product(spread, evidence.weighted)
    precision = product(evidence.weighted, gain)
    total = shape.cost + evidence.log_determinant.sum()
    for i in range(residual.shape[0]):
        for s in range(residual.shape[1]):
            total += residual[i, s] * alpha[i, s] + math.log(2 * math.pi) * (count[i, s] > 0)
        for j in range(residual.shape[0]):
            for s in range(residual.shape[1]):
                precision[i, j, s] = evidence.precision[i, j, s] - precision[i, j, s]
    return Solved(-total / 2, alpha, precision, gain)


@kernel
def loglik_and_score(parameters: Array, blocks: Array, frame: Array, lives_move: float) -> tuple[Array, Array]:
    """The gradient by the log lives is left at 0 unless `lives_move`."""
    theta = parameters[0, :THETA].copy()
    count = blocks[COUNT]
    units = placed(parameters[0, THETA:].copy(), blocks, frame)
    evidence = evidence_of(theta, units, count, frame[END_SD])
    shape = shape_of(theta, total_information(units.z, evidence))
    loglik, alpha, score_term, gain = solved(units, evidence, shape, count)
    for i in range(len(score_term)):
        for j in range(i + 1):
            for s in range(score_term.shape[2]):
                score_term[i, j, s] = (alpha[i, s] * alpha[j, s] - score_term[i, j, s]) / 2
    by_theta, by_life = covariance_score(theta, units.x, count, frame[END_SD], score_term)
    _shape_score(theta, shape, by_theta)
    score = np.zeros(parameters.shape)
    for j in range(THETA):
        score[0, j] = by_theta[j]
    if lives_move:
        through_mean = _life_score(units, evidence, shape, alpha, gain, frame)
        for s in range(len(by_life)):
            score[0, THETA + s] = by_life[s] + through_mean[s]
    return np.full(1, loglik), score
