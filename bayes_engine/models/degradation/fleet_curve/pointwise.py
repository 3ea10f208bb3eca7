"""The likelihood block by block, and for units that the shape has not seen. Arguments are those of `likelihood`."""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.models.degradation.fleet_curve.likelihood import (
    COUNT,
    Shape,
    Units,
    evidence_of,
    placed,
    shape_at,
    shape_of,
    solved,
    total_information,
)
from bayes_engine.models.degradation.fleet_curve.process import END_SD, TERMS, THETA, covariance, prior_precision
from bayes_engine.models.degradation.fleet_curve.stacks import applied, inverse, inverse_of_one, product, transposed
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel


@kernel
def one_step_logliks(parameters: Array, blocks: Array, frame: Array, lives_move: float) -> tuple[Array, Array]:
    """Each block's density given those before it, unit after unit; and no score."""
    theta = parameters[0, :THETA].copy()
    units = placed(parameters[0, THETA:].copy(), blocks, frame)
    own = covariance(theta, units.x, blocks[COUNT], frame[END_SD])
    first = 2 * TERMS  # the state holds the coefficients, and then the unit's departures with their noise
    size = first + len(own)
    mean = np.zeros(size)
    spread = np.zeros((size, size))
    prior = inverse_of_one(prior_precision(theta)[0])[0]
    logliks = []
    for s in range(len(units.z)):
        for i in range(size):
            mean[i] *= i < first
            for j in range(size):
                if max(i, j) >= first:
                    spread[i, j] = own[i - first, j - first, s] if min(i, j) >= first else 0.0
                elif s == 0:
                    spread[i, j] = prior[i, j]
        for place in range(len(own)):
            if blocks[COUNT, place, s] > 0:
                row = np.zeros(size)
                row[first + place] = 1.0
                for k in range(TERMS):
                    row[k] = units.terms[place, k, s]
                    row[TERMS + k] = row[k] * units.z[s]
                logliks.append(_condition_on(units.margin[place, s], row, mean, spread))
    return np.array(logliks), np.zeros(parameters.shape)


@kernel
def _condition_on(value: float, row: Array, mean: Array, spread: Array) -> float:
    """Condition a normal state, in place, on row . state = value; and return that value's log density."""
    cross_covariance = np.zeros(len(row))
    variance = 0.0
    for i in range(len(row)):
        for j in range(len(row)):
            cross_covariance[i] += spread[i, j] * row[j]
        variance += cross_covariance[i] * row[i]
        value -= row[i] * mean[i]
    for i in range(len(row)):
        mean[i] += cross_covariance[i] * value / variance
        for j in range(len(row)):
            spread[i, j] -= cross_covariance[i] * cross_covariance[j] / variance
    return -0.5 * (math.log(2 * math.pi * variance) + value**2 / variance)


@kernel
def given_the_rest(theta: Array, log_life: Array, blocks: Array, frame: Array) -> tuple[Array, Array]:
    """(unit, place): each block's error and variance when it is predicted from all the others."""
    units = placed(log_life, blocks, frame)
    evidence = evidence_of(theta, units, blocks[COUNT], frame[END_SD])
    found = solved(units, evidence, shape_of(theta, total_information(units.z, evidence)), blocks[COUNT])
    error = np.empty((len(log_life), len(units.x)))
    variance = np.empty(error.shape)
    for s in range(error.shape[0]):
        for i in range(error.shape[1]):
            variance[s, i] = 1 / found.precision[i, i, s]
            error[s, i] = found.alpha[i, s] * variance[s, i]
    return error, variance


@kernel
def total_evidence(theta: Array, log_life: Array, blocks: Array, frame: Array) -> Array:
    """`total_information` for these units."""
    units = placed(log_life, blocks, frame)
    return total_information(units.z, evidence_of(theta, units, blocks[COUNT], frame[END_SD]))


@kernel
def misfits(thetas: Array, totals: Array, log_life: Array, blocks: Array, frame: Array) -> tuple[Array, Array]:
    """(sample, life): a further unit's squared distance from the fleet, and the log determinant of its covariance.

    Its `blocks` are repeated for each life that is tried.
    """
    units = placed(log_life, blocks, frame)
    across = transposed(units.terms)
    distance = np.zeros((len(thetas), len(log_life)))
    log_determinant = np.empty(distance.shape)
    for sample in range(len(thetas)):
        own = covariance(thetas[sample], units.x, blocks[COUNT], frame[END_SD])
        residual = _less_shape(shape_of(thetas[sample], totals[sample]), units, across, own)
        precision, determinants = inverse(own)
        alpha = applied(precision, residual)
        for s in range(len(log_life)):
            log_determinant[sample, s] = determinants[s]
            for i in range(len(own)):
                distance[sample, s] += residual[i, s] * alpha[i, s]
    return distance, log_determinant


@kernel
def _less_shape(shape: Shape, units: Units, across: Array, own: Array) -> Array:
    """The margins less the shape's mean. The shape's uncertainty is added to their covariance, `own`."""
    mean, spread = shape_at(shape, units.z)
    uncertainty = product(across, product(spread, across))
    residual = applied(units.terms, mean)
    for i in range(len(own)):
        for s in range(own.shape[2]):
            residual[i, s] = units.margin[i, s] - residual[i, s]
        for j in range(len(own)):
            for s in range(own.shape[2]):
                own[i, j, s] += uncertainty[i, j, s]
    return residual
