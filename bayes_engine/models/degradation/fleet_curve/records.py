"""A history as the model's observed variable: its values, their likelihood and their replicates."""

from __future__ import annotations

import numpy as np

from bayes_engine.inference.problem import OBSERVED
from bayes_engine.models.degradation.base import SignalModel
from bayes_engine.models.degradation.fleet_curve import pointwise
from bayes_engine.models.degradation.fleet_curve.fleet import Fleet
from bayes_engine.models.degradation.fleet_curve.history import History
from bayes_engine.models.degradation.fleet_curve.likelihood import MARGIN, loglik_and_score
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.parametric import LognormalDistribution


def values(model: SignalModel, history: History) -> Array:
    """Each unit's block means, in the signal's unit; and then each unit's life or age."""
    margins = history.blocks[MARGIN].T[history.filled] * history.scale
    return np.concatenate([model.threshold + model.sign * margins, history.reached])


def inputs(model: SignalModel, history: History) -> dict[str, Array]:
    """What the graph takes from the history."""
    return {
        OBSERVED: values(model, history),
        "blocks": history.blocks,
        "frame": history.frame,
        "running": np.flatnonzero(~history.ended),
        "reached": history.reached,
        "threshold": np.array(model.threshold),
        "new_margin": np.array(model.sign * history.scale),
    }


def _lives(fleet: Fleet) -> Array:
    """(sample, unit): the log density of each life, or the log probability of the age reached."""
    distribution = LognormalDistribution(fleet.mean[:, None], fleet.sd[:, None])
    log_age = np.log(fleet.history.reached)
    return np.where(fleet.history.ended, distribution.log_pdf(log_age) - log_age, distribution.log_sf(log_age))


def _left_out(fleet: Fleet) -> tuple[Array, Array]:
    """(sample, block): the error of the margin as predicted from all the other blocks, and its sd."""
    history = fleet.history
    samples = zip(fleet.theta, fleet.log_lives)
    each = [
        np.array(pointwise.given_the_rest(*one, history.blocks, history.frame))[:, history.filled] for one in samples
    ]
    error, variance = np.moveaxis(each, 1, 0)
    return history.scale * error, history.scale * np.sqrt(variance)


def log_likelihood(fleet: Fleet) -> Array:
    """(sample, record): each given all the others."""
    error, sd = _left_out(fleet)
    return np.hstack([-0.5 * (error / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd), _lives(fleet)])


def total_log_likelihood(fleet: Fleet) -> Array:
    """For each sample."""
    history = fleet.history
    rows = np.hstack([fleet.theta, fleet.log_lives])
    readings = np.concatenate([loglik_and_score(row[None], history.blocks, history.frame, 0.0)[0] for row in rows])
    return readings - history.filled.sum() * np.log(history.scale) + _lives(fleet).sum(axis=1)


def replicates(model: SignalModel, fleet: Fleet, rng: np.random.Generator) -> Array:
    """(sample, record): each block drawn given all the others, and each life afresh under its own censoring."""
    history = fleet.history
    error, sd = _left_out(fleet)
    blocks = values(model, history)[: error.shape[1]] + model.sign * rng.normal(-error, sd)
    lives = rng.lognormal(fleet.mean[:, None], fleet.sd[:, None], fleet.log_lives.shape)
    return np.hstack([blocks, np.where(history.ended, lives, np.minimum(lives, history.reached))])
