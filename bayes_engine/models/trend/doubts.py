"""Whether a fleet wears in a way that a trend cannot forecast."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from bayes_engine.data.readings import Readings
from bayes_engine.display import counted, figure
from bayes_engine.inference.check import Check
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models import hindsight, misled
from bayes_engine.models.trend import kalman, states, traits
from bayes_engine.models.trend.layout import (
    FIXED,
    P_SHIFT,
    SHIFT,
    START_LEVEL,
    START_P_LEVEL,
    START_P_SLOPE,
    START_SLOPE,
    VALUE,
)
from bayes_engine.models.trend.states import Path
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.trend.model import LinearTrend

DRAWS = 100
LEAST_READINGS = 4
MATTERS = 0.25  # a change of pace over the record, as a share of the mean pace


class _Own(NamedTuple):
    """One unit's normal `score` for a steady change of slope; that `change` over its record; and its mean `slope`."""

    score: float
    change: float
    slope: float


def _own(path: Path) -> _Own:
    """By generalised least squares. The filter's errors are linear in the readings, so it whitens a regressor too."""
    track = path.track
    time = track.time - track.time[0]
    span = time[track.seen][-1]
    vague = 1e4 * np.nanvar(track.value)
    theta = np.median(path.theta, axis=0, keepdims=True)
    theta[:, FIXED][:, [START_LEVEL, START_SLOPE, SHIFT]] = 0
    theta[:, FIXED][:, [START_P_LEVEL, START_P_SLOPE, P_SHIFT]] = vague, vague / span**2, vague

    def whitened(values: Array) -> Array:
        series = track.series.copy()
        series[track.seen, VALUE] = values[track.seen]
        return kalman.smooth(theta, series, path.step)["residual"][0, track.seen]

    readings, line, curve = map(whitened, (track.value - track.value[0], time, time * (time - span) / 2))
    change = readings @ curve / (curve @ curve)
    return _Own(change * np.sqrt(curve @ curve), change * span, line @ readings / (line @ line))


def _bend(model: LinearTrend, paths: list[Path]) -> misled.Bend | None:
    usable = [path for path in paths if path.track.seen.sum() >= LEAST_READINGS + path.track.shifts.astype(bool).sum()]
    each = [_own(path) for path in usable if np.nanvar(path.track.value) > 0]
    if len(each) < 2:
        return None
    score, change, slope = np.array(each).T
    p = misled.shared(score)
    share = np.median(change) / max(np.median(np.abs(slope)), 1e-300)
    way = "speeds up" if model.sign * score.mean() < 0 else "slows down"
    agreeing = int((np.sign(score) == np.sign(score.mean())).sum())
    shown = f"p = {figure(p, digits=2)}" if p > 1e-6 else "p < 1e-6"
    evidence = (
        f"Wear {way} in {agreeing} of {counted(len(each), 'unit')} ({shown}): over a record its pace typically "
        f"changes by {figure(abs(share), digits=2)} times its mean."
    )
    return misled.Bend(p, abs(share) > MATTERS, evidence)


def _risk(model: LinearTrend, paths: dict[str, Path], known: Readings, ahead: Array) -> Array:
    """The chance that the level is past the threshold then, which is a little less than that of having crossed."""
    ((unit, track),) = model.tracks(known).items()
    path = paths[unit]
    now = kalman.states_now(path.theta, np.ascontiguousarray(path.track.series[: len(track.time)]), path.step)
    mean, variance = kalman.forecast(now, ahead, path.step)
    return special.ndtr(-model.margin(mean) / np.sqrt(variance)).mean(axis=0)


def checks(model: LinearTrend, estimates: Estimates[Readings]) -> Iterator[Check]:
    """The evidence of all units together."""
    some = estimates.take(weighted.thin(estimates.size, DRAWS))
    paths = {path.unit: path for path in states.paths(model, some, None)}
    trials = hindsight.trials_of(model, estimates.data.select(paths), partial(_risk, model, paths))
    return misled.checks(_bend(model, list(paths.values())), trials)


def of_traits(model: LinearTrend, data: Readings) -> Check:
    """Whether the readings have what only `EngineMargin` forecasts. It needs no draws."""
    fleet, washed = {}, []
    for unit, time, value in data.series(data.signals[0]):
        if len(time := time[~np.isnan(value)]):
            events = np.array([t for t in model.events_of(data, unit) if time[0] < t <= time[-1]])
            fleet[unit] = traits.Series(time, model.margin(value[~np.isnan(value)]), events)
            washed += [unit] if len(np.setdiff1d(events, data.visits.get(unit, ()))) > 1 else []
    return traits.check(fleet, [unit for unit in washed if traits.gains_at_events(fleet[unit])])
