"""What a trend's parameters say about each unit: its states, its forecast and its Life."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.display import exact, listing
from bayes_engine.errors import DataError
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.replicates import Replicated
from bayes_engine.life import Life, UnitName
from bayes_engine.models.signal import fan, last_dates, one_unit, outgrown_draws
from bayes_engine.models.trend import kalman
from bayes_engine.models.trend.layout import (
    FIXED,
    LEVEL,
    P_SLOPE,
    SLOPE,
    START_LEVEL,
    START_P_SLOPE,
    START_SLOPE,
    VAR_OBS,
)
from bayes_engine.models.trend.passage import Passage
from bayes_engine.models.trend.tracks import SIGMAS, Track, Wild, wild_readings
from bayes_engine.notes import Kind, Note, Notes, for_each
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.trend.model import LinearTrend


HORIZON = 100  # a forecast reaches this many times as far as the longest record


def floor(scale: Array) -> Array:
    """A least variance for a reading, far below any real one, so that a series without noise can be fitted."""
    _, spread, _ = scale
    return (1e-5 * spread) ** 2


def cleaned(model: LinearTrend, track: Track, wild: list[Wild]) -> Track:
    """The track without the wild readings that the model sets aside."""
    if model.outliers != "drop":
        return track
    return track.without([time for time, _, _, set_aside in wild if set_aside])


def track_notes(model: LinearTrend, unit: str, track: Track, wild: list[Wild]) -> Notes:
    """Warnings about one unit's readings."""
    notes = model.signal_notes(unit, track.time, track.value) + wild_notes(model, unit, wild)
    if not track.gauge:
        return notes
    text = (
        f"its readings mostly repeat, as from a gauge that ticks in steps of {track.gauge:g} or is stuck. Only the "
        "first and last of each run are used, each known to within that step."
    )
    return for_each([unit], text, Kind.RECORDS) + notes


def wild_notes(model: LinearTrend, unit: str, wild: list[Wild]) -> Notes:
    """Warnings that name each wild reading."""
    loose, held = (
        [f"{value:.4g} at {exact(time)}" for time, value, _, free in wild if free == k] for k in (True, False)
    )
    texts = []
    if loose and model.outliers == "drop":
        texts.append(f"wild readings were set aside: {listing(loose, len(loose))}.")
    elif loose:
        texts.append(f'wild readings were kept: {listing(loose)}. Pass outliers="drop" to set them aside.')
    if held:
        texts.append(f"wild readings at the end or in a run were kept, as they may be real: {listing(held)}.")
    return tuple((unit, Note(text, Kind.RECORDS)) for text in texts)


def draw_sigmas(estimates: Estimates[Readings], count: int, rng: np.random.Generator) -> dict[str, Array]:
    """The sigmas of `count` further units of a pooled fleet."""
    return {
        name: estimates[f"fleet_{name}"][:, None]
        * np.exp(estimates[name.replace("sigma", "spread")][:, None] * rng.standard_normal((estimates.size, count)))
        for name in SIGMAS
    }


@dataclass(frozen=True, eq=False)
class Path:
    """One unit's track, with the filter's theta and a log-weight for each sample."""

    unit: str
    track: Track
    theta: Array
    log_weights: Array
    step: float
    notes: Notes

    @property
    def weights(self) -> Array:
        """The samples' weights."""
        return special.softmax(self.log_weights)

    def smooth(self, most: int = 200) -> dict[str, Array]:
        """The smoother's output for equally weighted samples."""
        chosen = weighted.resample(self.weights, weighted.strata(min(most, len(self.theta))))
        return kalman.smooth(self.theta[chosen], self.track.series, self.step)

    def loo_loglik(self) -> Array:
        """(sample, reading) for the readings that are there."""
        parts = np.array_split(self.theta, -(-len(self.theta) // 100))
        return np.concatenate(
            [kalman.smooth(p, self.track.series, self.step)["loo_loglik"][:, self.track.seen] for p in parts]
        )

    def states(self) -> pd.DataFrame:
        """Posterior means and sds, with the parameters' uncertainty included."""
        found = self.smooth()
        columns = {"reading": self.track.value}
        for name in ("filtered_level", "filtered_slope", "smoothed_level", "smoothed_slope"):
            columns[name] = found[name].mean(axis=0)
            columns[f"{name}_sd"] = np.sqrt(np.maximum(found[f"{name}_var"], 0).mean(axis=0) + found[name].var(axis=0))
        columns["residual"] = found["residual"].mean(axis=0)
        return pd.DataFrame(columns, pd.Index(self.track.time, name="time"))

    def events(self) -> pd.DataFrame:
        """Each level shift, dated by the first row after it."""
        found = self.smooth()
        at = self.track.shifts > 0
        sd = np.sqrt(found["shift_var"].mean(axis=0) + found["shift"].var(axis=0))
        return pd.DataFrame(
            {"unit": self.unit, "time": self.track.time, "size": found["shift"].mean(axis=0), "sd": sd}
        )[at]

    def forecast(self, ahead: Array) -> pd.DataFrame:
        """The level's quantiles."""
        if not (ahead >= 0).all():
            raise DataError("A forecast's times count from the last reading and cannot be negative.")
        chosen = weighted.thin(len(self.theta), 1000)
        mean, variance = kalman.forecast(self.last_states()[chosen], ahead, self.step)
        return fan(
            self.track.time[-1] + ahead, mean, np.sqrt(variance), self.weights[chosen] / self.weights[chosen].sum()
        )

    def simulate(self, sample: int, rng: np.random.Generator) -> Array:
        """Readings at this track's times."""
        values = kalman.simulate(self.theta[sample], self.track.series, self.step, rng)
        return np.where(self.track.seen, values, np.nan)

    def read_again(self, rng: np.random.Generator) -> Array:
        """(sample, reading): each reading that is there, drawn given all the others."""
        copies = []
        for part in np.array_split(self.theta, -(-len(self.theta) // 100)):
            found = kalman.smooth(part, self.track.series, self.step)
            scores = rng.standard_normal(found["loo_sd"].shape) - found["loo_residual"]
            copies.append((self.track.value + found["loo_sd"] * scores)[:, self.track.seen])
        return np.concatenate(copies)

    def replicated(self, rng: np.random.Generator) -> Replicated:
        """The readings, with a simulated copy for each sample."""
        copies = np.array([self.simulate(sample, rng) for sample in range(len(self.theta))])
        return Replicated(self.unit, self.track.time, self.track.value, copies)

    def last_states(self) -> Array:
        """For each sample, the state at the last row."""
        return kalman.states_now(self.theta, self.track.series, self.step)


class _Unit(NamedTuple):
    """The filter's theta for each sample, and the unit's fixed part and scales."""

    theta: Array
    fixed: Array
    scale: Array


def _parameters(model: LinearTrend, estimates: Estimates[Readings], unit: str, track: Track) -> _Unit:
    learned = estimates.learned
    if unit in learned["units"]:
        place = learned["units"].index(unit)
        sigmas = [estimates[name][:, place] for name in SIGMAS]
        fixed = learned["fixed"][place]
        scale = learned["scale"][place]
    elif model.pooled:
        rng = np.random.default_rng(weighted.named_seed(0, unit))
        sigmas = [value[:, 0] for value in draw_sigmas(estimates, 1, rng).values()]
        fixed = np.median(learned["fixed"], axis=0)
        scale = np.median(learned["scale"], axis=0)
        if "initial_level" not in model.priors:
            fixed[START_LEVEL] = track.value[0]
    else:
        raise DataError(f"Unit {unit!r} was not fitted. Fit it, or fit with pooled=True to forecast new units.")
    theta = np.column_stack([*(sigma**2 for sigma in sigmas), np.tile(fixed, (estimates.size, 1))])
    theta[:, VAR_OBS] += floor(scale) + track.rounding
    if model.pooled:
        theta[:, FIXED][:, START_SLOPE] = estimates["fleet_slope"]
        theta[:, FIXED][:, START_P_SLOPE] = estimates["fleet_slope_sd"] ** 2
    return _Unit(theta, fixed, scale)


def paths(model: LinearTrend, estimates: Estimates[Readings], data: NewData, only: str | None = None) -> Iterator[Path]:
    """Each unit's path, or `only` one's."""
    readings = model.later(estimates.data, data)
    readings = readings if only is None else readings.select([only])
    tracks = model.tracks(readings)
    if data is None:
        yield from (
            _fitted(model, estimates, unit, tracks[unit]) for unit in tracks if unit in estimates.learned["units"]
        )
        return
    if empty := set(readings.units) - set(tracks):
        raise DataError(f"Unit {listing(sorted(empty))} has no reading to forecast from.")
    before = model.tracks(estimates.data)
    yield from (_carried_on(model, estimates, unit, track, before.get(unit)) for unit, track in tracks.items())


def _fitted(model: LinearTrend, estimates: Estimates[Readings], unit: str, track: Track) -> Path:
    theta = _parameters(model, estimates, unit, track).theta
    track = cleaned(model, track, estimates.learned["wild"].get(unit, []))
    return Path(unit, track, theta, np.zeros(estimates.size), model.step_length, ())


def _carried_on(model: LinearTrend, estimates: Estimates[Readings], unit: str, track: Track, old: Track | None) -> Path:
    """Readings that the fit has not seen reweight its draws, which is Bayes' rule without a refit."""
    theta, fixed, scale = _parameters(model, estimates, unit, track)
    step = model.step_length
    wild = wild_readings(track, fixed, scale, step)
    notes = track_notes(model, unit, track, wild)
    extends = old is None or np.array_equal(old.series, track.series[: len(old.series)], equal_nan=True)
    track = cleaned(model, track, wild)
    logs = kalman.loglik(theta, track.series, step) if extends else np.zeros(estimates.size)
    if extends and old is not None:
        logs = logs - kalman.loglik(theta, cleaned(model, old, estimates.learned["wild"].get(unit, [])).series, step)
    return Path(unit, track, theta, logs, step, notes + outgrown_draws(unit, logs))


def path_of(model: LinearTrend, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> Path:
    """One unit's path."""
    units = tuple(estimates.learned["units"]) if data is None else model.later(estimates.data, data).units
    return next(paths(model, estimates, data, one_unit(units, unit)))


def _passage(model: LinearTrend, path: Path, longest_record: float, marginal: bool) -> Passage:
    """The forecast reaches further where the level is clearly on its way."""
    states = path.last_states()
    states[:, LEVEL] = model.sign * (states[:, LEVEL] - model.threshold)
    states[:, SLOPE] *= model.sign
    level, slope, p_slope = np.median(states[:, [LEVEL, SLOPE, P_SLOPE]], axis=0)
    horizon = HORIZON * max(longest_record, np.ptp(path.track.time))
    if slope < -2 * np.sqrt(p_slope):
        horizon = max(horizon, 10 * level / -slope)
    return Passage(states, horizon, path.step, marginal)


def life(model: LinearTrend, estimates: Estimates[Readings], data: NewData, marginal: bool) -> Life:
    """The Life of each unit, from its last row."""
    _, _, spans = estimates.learned["scale"].T
    laws = {}
    logs = []
    notes: Notes = ()
    for path in paths(model, estimates, data):
        laws[path.unit] = _passage(model, path, spans.max(), marginal)
        logs.append(path.log_weights)
        notes += path.notes
    readings = model.later(estimates.data, data)
    units = tuple(laws) if readings.named else None
    return Life(tuple(laws.values()), np.column_stack(logs), "now", units, notes, assumed=last_dates(readings))
