"""Whether a fleet wears in a way that a trend cannot forecast."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.common.display import counted, rounded
from bayes_engine.data.readings import Readings
from bayes_engine.inference.check import Check
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.degradation import hindcast, misspecification
from bayes_engine.models.degradation.linear_trend import kalman, margin_features, states
from bayes_engine.models.degradation.linear_trend.layout import (
    FIXED,
    P_SHIFT,
    SHIFT,
    START_LEVEL,
    START_P_LEVEL,
    START_P_SLOPE,
    START_SLOPE,
    VALUE,
)
from bayes_engine.models.degradation.linear_trend.settings import TrendSettings
from bayes_engine.models.degradation.linear_trend.states import Path
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

DRAWS = 100
MIN_READINGS = 4
MIN_RATE_CHANGE = 0.25  # a change of pace over the record, as a share of the mean pace


class _Curvature(NamedTuple):
    """One unit's normal `score` for a steady change of slope; that `change` over its record; and its mean `slope`."""

    score: float
    change: float
    slope: float


def _curvature(path: Path) -> _Curvature:
    """By generalised least squares. The filter's errors are linear in the readings, so it whitens a regressor too."""
    series = path.series
    time = series.time - series.time[0]
    span = time[series.seen][-1]
    diffuse = 1e4 * np.nanvar(series.value)
    theta = np.median(path.theta, axis=0, keepdims=True)
    theta[:, FIXED][:, [START_LEVEL, START_SLOPE, SHIFT]] = 0
    theta[:, FIXED][:, [START_P_LEVEL, START_P_SLOPE, P_SHIFT]] = diffuse, diffuse / span**2, diffuse

    def whitened(values: Array) -> Array:
        rows = series.rows.copy()
        rows[series.seen, VALUE] = values[series.seen]
        return kalman.smooth(theta, rows, path.step)["residual"][0, series.seen]

    readings, line, curve = map(whitened, (series.value - series.value[0], time, time * (time - span) / 2))
    change = readings @ curve / (curve @ curve)
    return _Curvature(change * np.sqrt(curve @ curve), change * span, line @ readings / (line @ line))


def _bend(model: TrendSettings, paths: list[Path]) -> misspecification.Bend | None:
    usable = [path for path in paths if path.series.seen.sum() >= MIN_READINGS + path.series.shifts.astype(bool).sum()]
    each = [_curvature(path) for path in usable if np.nanvar(path.series.value) > 0]
    if len(each) < 2:
        return None
    score, change, slope = np.array(each).T
    p = misspecification.shared(score)
    share = np.median(change) / max(np.median(np.abs(slope)), 1e-300)
    way = "speeds up" if model.sign * score.mean() < 0 else "slows down"
    agreeing = int((np.sign(score) == np.sign(score.mean())).sum())
    shown = f"p = {rounded(p, digits=2)}" if p > 1e-6 else "p < 1e-6"
    evidence = (
        f"Wear {way} in {agreeing} of {counted(len(each), 'unit')} ({shown}): over a record its rate typically "
        f"changes by {rounded(abs(share), digits=2)} times its mean."
    )
    return misspecification.Bend(p, abs(share) > MIN_RATE_CHANGE, evidence)


def _risk(model: TrendSettings, paths: dict[str, Path], known: Readings, ahead: Array) -> Array:
    """The probability that the level is past the threshold then, which is a little less than that of having crossed."""
    ((unit, series),) = model.series_by_unit(known).items()
    path = paths[unit]
    now = kalman.states_now(path.theta, np.ascontiguousarray(path.series.rows[: len(series.time)]), path.step)
    mean, variance = kalman.forecast(now, ahead, path.step)
    return special.ndtr(-model.margin(mean) / np.sqrt(variance)).mean(axis=0)


def checks(model: TrendSettings, estimates: Estimates[Readings]) -> Iterator[Check]:
    """The evidence of all units together."""
    some = estimates.take(weighted.thin(estimates.size, DRAWS))
    paths = {path.unit: path for path in states.paths(model, some, None)}
    hindcasts = hindcast.hindcasts_of(model, estimates.data.select(paths), partial(_risk, model, paths))
    return misspecification.checks(_bend(model, list(paths.values())), hindcasts)


def margin_features_check(model: TrendSettings, data: Readings) -> Check:
    """Whether the readings have what only `EngineMargin` forecasts. It needs no draws."""
    fleet, washed = {}, []
    for unit, time, value in data.series(data.signals[0]):
        if len(time := time[~np.isnan(value)]):
            events = np.array([t for t in model.events_of(data, unit) if time[0] < t <= time[-1]])
            fleet[unit] = margin_features.Margins(time, model.margin(value[~np.isnan(value)]), events)
            washed += [unit] if len(np.setdiff1d(events, data.visits.get(unit, ()))) > 1 else []
    return margin_features.check(fleet, [unit for unit in washed if margin_features.gains_at_events(fleet[unit])])
