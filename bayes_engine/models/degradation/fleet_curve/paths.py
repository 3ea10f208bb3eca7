"""Paths of the signal: one unit's, past and to come, and simulated ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.degradation.base import SignalModel, mixture_quantiles
from bayes_engine.models.degradation.fleet_curve import process
from bayes_engine.models.degradation.fleet_curve.fleet import Fleet
from bayes_engine.models.degradation.fleet_curve.forecast import forecast
from bayes_engine.models.degradation.fleet_curve.history import Record, records_of
from bayes_engine.models.degradation.fleet_curve.level import level
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

SAMPLES = 40
LIVES = 25  # in each sample
TIMES_AT_ONCE = 40


def _lives(fleet: Fleet, estimates: Estimates[Readings], unit: str, record: Record) -> tuple[Array, Array]:
    """(sample, life): lives that are equally likely within a sample; and each sample's weight."""
    count = len(fleet.theta)
    if record.ended:
        return np.full((count, 1), max(record.age, 1e-300)), np.full(count, 1 / count)
    distribution, log_weights, _ = forecast(fleet, estimates.learned, unit, record)
    shares = weighted.strata(count * LIVES).reshape(LIVES, count).T
    return record.age + distribution.inverse(-np.log1p(-shares)), special.softmax(log_weights)


def quantiles(
    model: SignalModel, fleet: Fleet, estimates: Estimates[Readings], readings: Readings, time: Array
) -> pd.DataFrame:
    """Of one unit's signal without its noise, at these ages."""
    ((unit, record),) = records_of(model, readings).items()
    lives, weights = _lives(fleet, estimates, unit, record)
    samples = list(zip(fleet.theta, fleet.evidence(fleet.history.place_of(unit, record)), np.log(lives)))
    weights = np.repeat(weights / lives.shape[1], lives.shape[1])
    frames = []
    for ages in np.array_split(time, max(1, -(-len(time) // TIMES_AT_ONCE))):
        each = [level(fleet.history, theta, evidence, record, log_life, ages) for theta, evidence, log_life in samples]
        mean, sd = np.concatenate(each, axis=1)
        frames.append(mixture_quantiles(ages, model.threshold + model.sign * mean, sd, weights))
    return pd.concat(frames)


def simulated(model: SignalModel, fleet: Fleet, data: Readings, rng: np.random.Generator) -> Readings:
    """From the first sample. The departure is drawn at no more than 200 of a unit's times, and is straight between."""
    history = fleet.history
    theta = fleet.theta[0]
    evidence = fleet.evidence(None)[0]
    no_readings = Record(np.empty(0), np.empty(0), 0.0, False)
    parts = []
    for (_, time, value), log_life in zip(data.series(data.signals[0]), fleet.log_lives[0]):
        knots = np.unique(np.append(time[weighted.thin(len(time), 200)], time[[0, -1]]))
        curve = level(history, theta, evidence, no_readings, np.array([log_life]), knots)[0][0]
        x = np.minimum(knots / np.exp(log_life), 1)[:, None]
        own = process.covariance(theta, x, np.full(x.shape, np.inf), history.frame[process.END_SD])[..., 0]
        margin = curve + history.scale * np.linalg.cholesky(own) @ rng.standard_normal(len(knots))
        noisy = rng.normal(np.interp(time, knots, margin), history.scale * np.exp(theta[process.NOISE]))
        parts.append(np.where(np.isnan(value), np.nan, model.threshold + model.sign * noisy))
    return replace(data, frame=data.frame.assign(**{data.signals[0]: np.concatenate(parts)}))
