"""What the parameters say about each engine: its margin's parts, its events and its future."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.display import listing
from bayes_engine.errors import DataError
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.life import UnitName
from bayes_engine.models.engine_margin import kalman, parameters, screen, smoother
from bayes_engine.models.engine_margin import layout as at
from bayes_engine.models.engine_margin.conditions import Conditions
from bayes_engine.models.engine_margin.outlook import Outlook
from bayes_engine.models.engine_margin.passage import Passage
from bayes_engine.models.engine_margin.smoother import Smoothed
from bayes_engine.models.engine_margin.tracks import Findings, Track, tracks_of
from bayes_engine.models.engine_margin.washes import Schedule
from bayes_engine.models.signal import one_unit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.engine_margin.model import EngineMargin

HORIZON = 100  # a forecast reaches this many times as far as the longest record


@dataclass(frozen=True, eq=False)
class Path:
    """One engine's track, with its own theta and a log-weight for each sample."""

    unit: str
    track: Track
    theta: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        """The samples' weights."""
        return special.softmax(self.log_weights)

    @property
    def effects(self) -> Array:
        """The mean effect of each regressor."""
        return self.weights @ self.theta[:, at.THETA :]

    def loosened(self, learned: Learned) -> Path:
        """For a forecast, in which an engine that wears unusually fast is not held to its fleet."""
        return replace(self, track=screen.with_own_rate(self.track, learned["theta"], learned["floor"]))

    def smooth(self, most: int = 100) -> Smoothed:
        """For equally weighted samples."""
        chosen = weighted.resample(self.weights, weighted.strata(min(most, len(self.theta))))
        return smoother.smooth(self.theta[chosen], self.track.series)

    def left_out(self) -> tuple[Array, Array]:
        """(sample, reading that counts): its error when predicted from all the others, and that error's sd."""
        rows = self.track.places[self.track.used]
        each = (smoother.smooth(theta, self.track.series) for theta in self.theta)
        error, precision = np.stack([(found.left_out[rows], found.left_out_precision[rows]) for found in each], axis=1)
        return error, 1 / np.sqrt(precision)

    def simulate(self, sample: int, rng: np.random.Generator) -> Array:
        """The margin as read, at each of the track's times."""
        return smoother.simulate(self.theta[sample], self.track.series, rng)[self.track.places]

    def outlook(self) -> Outlook:
        """From the last row, with no further wash."""
        _, mean, covariance = kalman.filtered(self.theta, self.track.series)
        return Outlook(self.theta, mean, covariance, np.empty(0), *self.track.fouled(self.track.time[-1]))

    def passage(self, schedule: Schedule, longest: float) -> Passage:
        """The forecast reaches further where the margin is clearly on its way."""
        outlook = self.outlook()
        level, loss, _, fouling, _ = outlook.mean.T
        rate = np.quantile(loss - fouling - 2 * np.sqrt(np.maximum(outlook.covariance[:, 1, 1], 0)), 0.1)
        horizon = max(HORIZON * max(longest, np.ptp(self.track.time)), 3 * level.max() / rate if rate > 0 else 0)
        horizon = min(horizon, schedule.reach)
        return Passage(outlook, schedule, horizon)


def unscreened(model: EngineMargin, data: Readings, learned: Learned) -> dict[str, Track]:
    """Each engine's track, under the fit's own correction."""
    margin = model.margin(data.frame[data.signals[0]].to_numpy(float))
    regressors = Conditions(*learned["conditions"]).regressors(data)
    return tracks_of(data, margin, regressors, learned["longest"], learned["usual"])


def fitted_tracks(model: EngineMargin, estimates: Estimates[Readings]) -> dict[str, Track]:
    """As they were fitted."""
    tracks = unscreened(model, estimates.data, estimates.learned)
    return {unit: replace(tracks[unit], findings=Findings(*own)) for unit, own in estimates.learned["findings"].items()}


def _carried_on(unit: str, track: Track, old: Track | None, theta: Array, learned: Learned) -> Path:
    """Readings that the fit has not seen reweight its draws, which is Bayes' rule without a refit."""
    mode, floor = learned["theta"], learned["floor"]
    extends = old is not None and np.array_equal(old.margin, track.margin[: len(old.margin)], equal_nan=True)
    track = screen.without_gross(track, mode[at.THETA :], learned["bounds"])
    if old is not None and extends:
        track = track.having(steps=old.findings.steps, factors=old.findings.factors, recoveries=old.findings.recoveries)
    track = screen.screened(track, mode, floor, in_a_fleet=not extends)
    own = track.own(theta, floor)
    logs = kalman.filtered(own, track.series)[0] if old is None or extends else np.zeros(len(own))
    if old is not None and extends:
        logs = logs - kalman.filtered(own, old.series)[0]
    return Path(unit, track, own, logs)


def paths(
    model: EngineMargin, estimates: Estimates[Readings], data: NewData = None, only: str | None = None
) -> Iterator[Path]:
    """Each engine's path, or `only` one's."""
    learned = estimates.learned
    theta = parameters.thetas(estimates.values, learned["fixed"])
    fitted = fitted_tracks(model, estimates)
    if data is None:
        for unit in fitted if only is None else [only]:
            yield Path(unit, fitted[unit], fitted[unit].own(theta, learned["floor"]), np.zeros(len(theta)))
        return
    readings = model.later(estimates.data, data)
    readings = readings if only is None else readings.select([only])
    tracks = unscreened(model, readings, learned)
    if empty := set(readings.units) - set(tracks):
        raise DataError(f"Unit {listing(sorted(empty))} has no complete reading to forecast from.")
    yield from (_carried_on(unit, track, fitted.get(unit), theta, learned) for unit, track in tracks.items())


def path_of(model: EngineMargin, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> Path:
    """One engine's path, as a forecast takes it."""
    units = tuple(estimates.learned["units"]) if data is None else model.later(estimates.data, data).units
    return next(paths(model, estimates, data, one_unit(units, unit))).loosened(estimates.learned)


def new_engine(estimates: Estimates[Readings]) -> Path:
    """An engine that has just left the shop, and has no reading yet."""
    learned = estimates.learned
    axes = len(learned["theta"]) - at.THETA
    track = Track(np.zeros(1), np.full(1, np.nan), np.zeros((1, axes)), (), (), 0.0, 0.0, learned["usual"])
    return Path("", track, parameters.thetas(estimates.values, learned["fixed"]), np.zeros(estimates.size))
