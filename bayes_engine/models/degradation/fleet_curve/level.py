"""A unit's margin without its noise, given its life."""

from __future__ import annotations

import numpy as np

from bayes_engine.models.degradation.fleet_curve import process
from bayes_engine.models.degradation.fleet_curve.history import History, Record
from bayes_engine.models.degradation.fleet_curve.likelihood import COUNT, TIME, placed, shape_at, shape_of
from bayes_engine.numerics.arrays import Array

LAST_SHARE = 0.05  # of a life; past the threshold a path goes on as it did over this
EXACT = 1e12  # a count of readings that leaves no noise


def level(
    history: History, theta: Array, evidence: Array, record: Record, log_life: Array, time: Array
) -> tuple[Array, Array]:
    """(life, time): its mean and sd, given the other units' `evidence`, the readings and each of these lives."""
    life = np.exp(log_life)
    read = record.blocks(history.scale)
    read = read[:, read[COUNT] > 0]
    known = read.shape[1]
    blocks = np.zeros((3, known + len(time) + 1, len(life)))
    blocks[:, :known] = read[..., None]
    blocks[TIME, known:-1] = time[:, None]
    blocks[TIME, -1] = (1 - LAST_SHARE) * life
    blocks[COUNT, known:] = EXACT
    units = placed(log_life, blocks, history.frame)
    centre, spread = shape_at(shape_of(theta, evidence), units.z)
    terms = np.moveaxis(units.terms, -1, 0)
    own = process.covariance(theta, units.x, blocks[COUNT], history.frame[process.END_SD])
    covariance = np.moveaxis(own, -1, 0) + terms @ np.moveaxis(spread, -1, 0) @ terms.mT
    residual = units.margin.T - (terms @ centre.T[..., None])[..., 0]
    gain = np.linalg.solve(covariance[:, :known, :known], covariance[:, :known, known:])
    mean = (residual[:, :known, None] * gain).sum(axis=1) - residual[:, known:]
    variance = np.diagonal(covariance, axis1=1, axis2=2)[:, known:] - (gain * covariance[:, :known, known:]).sum(axis=1)
    last_fall = np.maximum(mean[:, -1:] - history.frame[process.END_MARGIN], 1e-3)
    beyond = np.maximum(time / life[:, None] - 1, 0) * last_fall / LAST_SHARE
    sd = np.sqrt(np.maximum(variance[:, :-1], 0) + (beyond / 3) ** 2)
    return history.scale * (mean[:, :-1] - beyond), history.scale * sd
