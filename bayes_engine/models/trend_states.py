"""What a trend's parameters say about each unit: its states, its forecast and its Life."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.display import exact, listing
from bayes_engine.errors import DataError
from bayes_engine.inference.fit import Estimates
from bayes_engine.life import Life
from bayes_engine.models import trend_series
from bayes_engine.models.signal import Notes, fan, last_dates, one_unit
from bayes_engine.models.trend_series import SIGMAS, Track
from bayes_engine.numerics import kalman, weighted
from bayes_engine.numerics.passage import Passage
from bayes_engine.numerics.weighted import Array

HORIZON = 100  # a forecast reaches this many times as far as the longest record


def floor(scale: Array) -> Array:
    """A least variance for a reading, far below any real one, so that a series without noise can be fitted."""
    return (1e-5 * scale[1]) ** 2


def cleaned(model: Any, track: Track, wild: list) -> Track:
    """The track without the wild readings that the model sets aside."""
    return track.without([row[0] for row in wild if row[3]]) if model.outliers == "drop" else track


def track_notes(model: Any, unit: str, track: Track, wild: list) -> Notes:
    """Warnings about one unit's readings."""
    notes = model.signal_notes(unit, track.time, track.value) + wild_notes(model, unit, wild)
    if not track.gauge:
        return notes
    text = (
        f"its readings mostly repeat, as from a gauge that ticks in steps of {track.gauge:g} or is stuck. Only the "
        "first and last of each run are used, each known to within that step."
    )
    return ((unit, text), *notes)


def wild_notes(model: Any, unit: str, wild: list) -> Notes:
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
    return tuple((unit, text) for text in texts)


def draw_sigmas(estimates: Estimates, count: int, rng: np.random.Generator) -> dict[str, Array]:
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
        raw = np.exp(self.log_weights - self.log_weights.max())
        return raw / raw.sum()

    def last_states(self) -> Array:
        """For each sample, the state at the last row as `kalman.forecast` takes it."""
        return np.column_stack([kalman.last_state(self.theta, self.track.series, self.step)[:, 1:], self.theta[:, 1:3]])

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
        found, columns = self.smooth(), {"reading": self.track.value}
        for name in ("filtered_level", "filtered_slope", "smoothed_level", "smoothed_slope"):
            columns[name] = found[name].mean(axis=0)
            columns[f"{name}_sd"] = np.sqrt(np.maximum(found[f"{name}_var"], 0).mean(axis=0) + found[name].var(axis=0))
        columns["residual"] = found["residual"].mean(axis=0)
        return pd.DataFrame(columns, pd.Index(self.track.time, name="time"))

    def events(self) -> pd.DataFrame:
        """Each level shift, dated by the first row after it."""
        found, at = self.smooth(), self.track.series[:, 2] > 0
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
        var_obs, var_level, var_slope, level, slope, p_level, p_slope, shift, p_shift = self.theta[sample]
        gap, _, shifts = self.track.series.T
        turn, rest, noise = rng.standard_normal((3, len(gap)))
        turn *= np.sqrt(var_slope * gap)
        slopes = rng.normal(slope, np.sqrt(p_slope)) + np.cumsum(turn) - turn
        variance = var_level * gap + var_slope * gap * (gap**2 - self.step**2) / 12 + shifts * p_shift
        moves = slopes * gap + turn * (gap - self.step) / 2 + shifts * shift + rest * np.sqrt(np.maximum(variance, 0))
        values = rng.normal(level, np.sqrt(p_level)) + np.cumsum(moves) + noise * np.sqrt(var_obs)
        return np.where(self.track.seen, values, np.nan)


def _theta(model: Any, estimates: Estimates, unit: str, track: Track) -> tuple[Array, Array, Array]:
    """The filter's theta for each sample, and the unit's fixed part and scales."""
    learned = estimates.learned
    if unit in learned["units"]:
        place = learned["units"].index(unit)
        sigmas, fixed, scale = (
            [estimates[n][:, place] for n in SIGMAS],
            learned["fixed"][place],
            learned["scale"][place],
        )
    elif model.pooled:
        rng = np.random.default_rng(weighted.named_seed(0, unit))
        sigmas = [value[:, 0] for value in draw_sigmas(estimates, 1, rng).values()]
        fixed, scale = np.median(learned["fixed"], axis=0), np.median(learned["scale"], axis=0)
        fixed[0] = fixed[0] if "initial_level" in model.priors else track.value[0]
    else:
        raise DataError(f"Unit {unit!r} was not fitted. Fit it, or fit with pooled=True to forecast new units.")
    theta = np.column_stack([*(sigma**2 for sigma in sigmas), np.tile(fixed, (estimates.size, 1))])
    theta[:, 0] += floor(scale) + track.rounding
    if model.pooled:
        theta[:, 4], theta[:, 6] = estimates["fleet_slope"], estimates["fleet_slope_sd"] ** 2
    return theta, fixed, scale


def paths(model: Any, estimates: Estimates, data: Any, only: Any = None) -> Iterator[Path]:
    """Each unit's path. Readings that the fit has not seen reweight its draws, which is Bayes' rule without a refit."""
    learned, step = estimates.learned, float(model.step or 0)
    readings = model.later(estimates.data, data)
    readings = readings if only is None else readings.select([only])
    fitted = model.tracks(estimates.data) if data is not None else {}
    tracks = model.tracks(readings)
    if data is not None and (empty := set(readings.units) - set(tracks)):
        raise DataError(f"Unit {listing(sorted(empty))} has no reading to forecast from.")
    for unit, track in tracks.items():
        if data is None and unit not in learned["units"]:
            continue
        theta, fixed, scale = _theta(model, estimates, unit, track)
        wild, logs = learned["wild"].get(unit, []), np.zeros(estimates.size)
        notes: Notes = ()
        if data is None:
            yield Path(unit, cleaned(model, track, wild), theta, logs, step, notes)
            continue
        old = fitted.get(unit)
        now_wild = trend_series.wild_readings(track, fixed, scale, step)
        notes = track_notes(model, unit, track, now_wild)
        extends = old is None or np.array_equal(old.series, track.series[: len(old.series)], equal_nan=True)
        track = cleaned(model, track, now_wild)
        if extends:
            logs = kalman.last_state(theta, track.series, step)[:, 0]
            if old is not None:
                logs = logs - kalman.last_state(theta, cleaned(model, old, wild).series, step)[:, 0]
            if weighted.effective_size(np.exp(logs - logs.max())) < min(100, estimates.size / 20):
                notes += (
                    (unit, "its new readings fit few of the posterior draws, so the forecast is imprecise. Refit."),
                )
        yield Path(unit, track, theta, logs, step, notes)


def path_of(model: Any, estimates: Estimates, unit: Any, data: Any) -> Path:
    """One unit's path."""
    units = tuple(estimates.learned["units"]) if data is None else model.later(estimates.data, data).units
    return next(paths(model, estimates, data, one_unit(units, unit)))


def life(model: Any, estimates: Estimates, data: Any, marginal: bool) -> Life:
    """The Life of each unit, from its last row."""
    laws, logs, units = [], [], []
    notes: Notes = ()
    for path in paths(model, estimates, data):
        states = path.last_states()
        states[:, 0] = model.sign * (states[:, 0] - model.threshold)
        states[:, 1] *= model.sign
        level, slope, _, _, p_slope = np.median(states[:, :5], axis=0)
        span = max(estimates.learned["scale"][:, 2].max(), np.ptp(path.track.time))
        horizon = max(HORIZON * span, 10 * level / -slope if slope < -2 * np.sqrt(p_slope) else 0)
        laws.append(Passage(states, horizon, path.step, marginal))
        logs.append(path.log_weights)
        units.append(path.unit)
        notes += path.notes
    readings = model.later(estimates.data, data)
    names = tuple(units) if readings.named else None
    return Life(tuple(laws), np.column_stack(logs), "now", names, tuple(notes), assumed=last_dates(readings))
