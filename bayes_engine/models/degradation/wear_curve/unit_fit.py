"""The least-squares curve of one unit alone. It is Bluvband's method, and it centres the sampler's coordinates."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.inference.from_records import with_records
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.life import Life
from bayes_engine.models.degradation.wear_curve.curve import Curve, shape
from bayes_engine.models.degradation.wear_curve.settings import WearSettings
from bayes_engine.numerics.arrays import Array


class Series(NamedTuple):
    """The readings that one unit has."""

    time: Array
    value: Array


def series_of(data: Readings) -> dict[str, Series]:
    """Each unit's readings, without the missing ones."""
    found = {unit: Series(t[~np.isnan(y)], y[~np.isnan(y)]) for unit, t, y in data.series(data.signals[0])}
    if empty := [unit for unit, series in found.items() if not len(series.time)]:
        raise DataError(f"Unit {listing(empty)} has no reading. Remove it.")
    return found


def _residuals(model: WearSettings, age: Array, value: Array, points: Array) -> Array:
    """For points (log rise, bend): the readings less the curve, about their own mean."""
    log_rise, bend = np.split(points, 2, axis=-1)
    error = value + model.sign * np.exp(log_rise) * shape(model.form, age, bend)
    return error - error.mean(axis=-1, keepdims=True)


def least_squares(
    model: WearSettings, age: Array, value: Array, centre: Array, weights: Array
) -> optimize.OptimizeResult:
    """The best (log rise, bend), drawn toward `centre` with these weights. Ages are in units of the reference age."""

    def errors(x: Array) -> Array:
        return np.append(_residuals(model, age, value, x), weights * (x - centre))

    bounds = (centre - 20, centre + 20)
    return optimize.least_squares(errors, centre, bounds=bounds, xtol=1e-13, ftol=1e-13, gtol=1e-13)


def evidence(model: WearSettings, age: Array, value: Array, typical: float, noise: float) -> dict[str, float]:
    """A unit's guess at its log rise and bend, and their precision for noise of variance 1."""
    found = least_squares(model, age, value, np.array([np.log(typical), 0.0]), noise / np.array([1.5, 2]))
    precision = found.jac[:-2].T @ found.jac[:-2]
    log_rise, bend = found.x
    return {"p11": precision[0, 0], "p12": precision[0, 1], "p22": precision[1, 1], "log_rise": log_rise, "bend": bend}


def _best(model: WearSettings, age: Array, value: Array, method: str, seed: int) -> Array:
    guess = np.log(np.ptp(value))
    if method == "least_squares":
        return least_squares(model, age, value, np.array([guess, 0.1]), np.zeros(2)).x

    def closeness(points: Array) -> Array:  # the floor lets a search settle where a curve fits to the last digit
        return -np.log((_residuals(model, age, value, points) ** 2).sum(axis=1) + 1e-8 * np.ptp(value) ** 2)

    bends = (-4.0, 4.0) if model.form == "power" else (-15.0, 15.0)
    return maximise(closeness, [], [(guess - 8, guess + 8), bends], method, seed)[0]


def _bluvband_terms(form: str, start: float, rise: float, bend: float, reference: float) -> dict[str, float]:
    if form == "power":
        return {"A": start, "B": rise / reference ** np.exp(bend), "C": np.exp(bend)}
    return {"A": start - rise / np.expm1(bend), "B": rise / np.expm1(bend), "C": bend / reference}


def mle(model: WearSettings, readings: Readings, reference: float, method: str, seed: int) -> PointEstimate:
    """Estimate Bluvband's A, B and C for each unit alone."""
    params: dict[str, Any] = {"A": {}, "B": {}, "C": {}}
    curves = {}
    errors = []
    for unit, (time, value) in series_of(readings).items():
        if len(time) < 4 or not np.ptp(value):
            raise DataError(f"Unit {unit!r} has too few distinct readings for a curve of its own. Use fit().")
        best = _best(model, time / reference, value, method, seed)
        errors.append(_residuals(model, time / reference, value, best))
        log_rise, bend = best
        rise = -model.sign * np.exp(log_rise)
        start = np.mean(value - rise * shape(model.form, time / reference, bend))
        for name, term in _bluvband_terms(model.form, start, rise, bend, reference).items():
            params[name][unit] = float(term)
        known = {"start": start, "sd": 1e-9 * abs(rise), "rise": abs(rise), "bend": bend}
        as_draws = {name: np.full((1, 1), term) for name, term in known.items()}
        curves[unit] = Curve(model.form, -model.sign, model.threshold, reference, readings.ages[unit], **as_draws)
    count = sum(map(len, errors))
    variance = sum((own**2).sum() for own in errors) / count
    params["sigma_obs"] = float(np.sqrt(variance))
    units = tuple(curves) if readings.named else None
    life = Life(tuple(curves.values()), np.zeros((1, len(curves))), "now", units)
    loglik = -count / 2 * (np.log(2 * np.pi * variance + 1e-300) + 1)
    return PointEstimate(params, float(loglik), method, partial(_own_life, with_records(life, model, readings)))


def _own_life(life: Life, data: NewData) -> Life:
    if data is not None:
        raise DataError("These curves are each unit's own. Call mle() on the new readings.")
    return life
