"""The density of a history's block means given each unit's life, with the shape and the departures integrated out.

`parameters` is one row: theta, and then each unit's log life. `blocks` is (field, place, unit), with the fields
`TIME`, `MARGIN` and `COUNT`. `frame` holds the four constants that `process` names.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.models.fleet_curve.process import (
    END_MARGIN,
    END_SD,
    FURTHEST,
    LIFE_SD,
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
from bayes_engine.models.fleet_curve.stacks import applied, inverse, inverse_of_one, product, transposed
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
    """Each unit's `precision` and its `log_determinant`; the `weighted` terms as (term, place, unit); and the
    `information` and `pull` that it adds for the coefficients of its own shape."""

    precision: Array
    log_determinant: Array
    weighted: Array
    information: Array
    pull: Array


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
def added_up(z: Array, evidence: Evidence) -> Array:
    """These units' information on the coefficients of f and then g, with their pull as a last row."""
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
            total[-1, i] += evidence.pull[i, s]
            total[-1, TERMS + i] += evidence.pull[i, s] * z[s]
    return total


@kernel
def shape_of(theta: Array, total: Array) -> Shape:
    """From the prior and the evidence that is `added_up`."""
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
def _life_score(units: Units, evidence: Evidence, shape: Shape, surprise: Array, gain: Array, frame: Array) -> Array:
    """The gradient by each log life, through x and z in the mean."""
    mean, _ = shape_at(shape, units.z)
    by_life = np.zeros(len(units.z))
    by_z = np.zeros(len(units.z))
    for i in range(len(units.x)):
        for s in range(len(units.z)):
            by_life[s] -= surprise[i, s] * units.x[i, s] * frame[END_MARGIN]
        for k in range(TERMS):
            for s in range(len(units.z)):
                by_life[s] -= units.x[i, s] * units.slopes[i, k, s] * (surprise[i, s] * mean[k, s] - gain[k, i, s])
                by_z[s] += surprise[i, s] * units.terms[i, k, s] * shape.mean[TERMS + k]
    for i in range(TERMS):
        for j in range(TERMS):
            linear = shape.covariance[i, TERMS + j]
            square = shape.covariance[TERMS + i, TERMS + j]
            for s in range(len(units.z)):
                by_z[s] -= evidence.information[i, j, s] * (linear + units.z[s] * square)
    for s in range(len(units.z)):
        by_life[s] += by_z[s] * (1 - (units.z[s] / FURTHEST) ** 2) / frame[LIFE_SD]
    return by_life


class Solved(NamedTuple):
    """The `loglik`; the precision of all blocks together times their values (`surprise`); the part of that precision
    that is within each unit; and the `gain` of the shape, as (term, place, unit)."""

    loglik: float
    surprise: Array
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
    surprise = applied(evidence.precision, residual)
    gain = product(spread, evidence.weighted)
    precision = product(evidence.weighted, gain)
    total = shape.cost + evidence.log_determinant.sum()
    for i in range(residual.shape[0]):
        for s in range(residual.shape[1]):
            total += residual[i, s] * surprise[i, s] + math.log(2 * math.pi) * (count[i, s] > 0)
        for j in range(residual.shape[0]):
            for s in range(residual.shape[1]):
                precision[i, j, s] = evidence.precision[i, j, s] - precision[i, j, s]
    return Solved(-total / 2, surprise, precision, gain)


@kernel
def loglik_and_score(parameters: Array, blocks: Array, frame: Array, lives_move: float) -> tuple[Array, Array]:
    """The gradient by the log lives is left at 0 unless `lives_move`."""
    theta = parameters[0, :THETA].copy()
    count = blocks[COUNT]
    units = placed(parameters[0, THETA:].copy(), blocks, frame)
    evidence = evidence_of(theta, units, count, frame[END_SD])
    shape = shape_of(theta, added_up(units.z, evidence))
    loglik, surprise, pull, gain = solved(units, evidence, shape, count)
    for i in range(len(pull)):
        for j in range(i + 1):
            for s in range(pull.shape[2]):
                pull[i, j, s] = (surprise[i, s] * surprise[j, s] - pull[i, j, s]) / 2
    by_theta, by_life = covariance_score(theta, units.x, count, frame[END_SD], pull)
    _shape_score(theta, shape, by_theta)
    score = np.zeros(parameters.shape)
    for j in range(THETA):
        score[0, j] = by_theta[j]
    if lives_move:
        through_mean = _life_score(units, evidence, shape, surprise, gain, frame)
        for s in range(len(by_life)):
            score[0, THETA + s] = by_life[s] + through_mean[s]
    return np.full(1, loglik), score
