"""What a trend's parameters say about each unit: its states, its forecast and its Life."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import exact, listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Note, Notes, for_each
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.replicates import Replicated
from bayes_engine.life import Life, Provenance, UnitName
from bayes_engine.models.degradation.base import (
    FEW_READINGS,
    few_draws_warning,
    few_readings,
    last_dates,
    mixture_quantiles,
    require_ahead,
)
from bayes_engine.models.degradation.linear_trend import kalman
from bayes_engine.models.degradation.linear_trend.first_passage import FirstPassage
from bayes_engine.models.degradation.linear_trend.layout import (
    FIXED,
    LEVEL,
    P_SLOPE,
    SLOPE,
    START_LEVEL,
    START_P_SLOPE,
    START_SLOPE,
    VAR_OBS,
)
from bayes_engine.models.degradation.linear_trend.settings import TrendSettings
from bayes_engine.models.degradation.linear_trend.unit_series import SIGMAS, Outlier, UnitSeries, find_outliers
from bayes_engine.models.degradation.state_space import (
    HORIZON,
    UnitPosterior,
    require_all_units,
    total_sd,
    unit_to_show,
)
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array


def variance_floor(scale: Array) -> Array:
    """A least variance for a reading, far below any real one, so that a series without noise can be fitted."""
    _, spread, _ = scale
    return (1e-5 * spread) ** 2


def without_outliers(model: TrendSettings, series: UnitSeries, outliers: list[Outlier]) -> UnitSeries:
    """The series without the outliers that the model sets aside."""
    if model.outliers != "drop":
        return series
    return series.without([time for time, _, _, set_aside in outliers if set_aside])


def series_notes(model: TrendSettings, unit: str, series: UnitSeries, outliers: list[Outlier]) -> Notes:
    """Warnings about one unit's readings."""
    notes = few_readings(unit, series.value, FEW_READINGS) + outlier_notes(
        model, unit, outliers, int(series.seen.sum())
    )
    if not series.gauge:
        return notes
    text = (
        f"its readings mostly repeat, as from a gauge that ticks in steps of {series.gauge:g} or is stuck. Only the "
        "first and last of each set of equal readings are used, each known to within that step."
    )
    return for_each([unit], text, Kind.RECORDS) + notes


def outlier_notes(model: TrendSettings, unit: str, outliers: list[Outlier], readings: int) -> Notes:
    """Warnings that name each outlier. Those that are kept reject the fit if they outweigh all the other noise.

    The fitted noise takes them in, so the squared residuals of all the readings add up to about their number.
    """

    def named(chosen: list[Outlier]) -> str:
        return listing((f"{one.value:.4g} at {exact(one.time)}" for one in chosen), max(len(chosen) * is_dropped, 8))

    is_dropped = model.outliers == "drop"
    isolated, possibly_real = ([one for one in outliers if one.set_aside == flag] for flag in (True, False))
    notes = []
    if isolated and is_dropped:
        notes.append(Note(f"these outliers were set aside: {named(isolated)}.", Kind.RECORDS))
    elif isolated:
        kind = Kind.MISFIT if sum(one.residual**2 for one in isolated) > readings / 2 else Kind.RECORDS
        notes.append(
            Note(f'these outliers were kept: {named(isolated)}. Pass outliers="drop" to set them aside.', kind)
        )
    if possibly_real:
        kind = Kind.MISFIT if sum(one.residual**2 for one in possibly_real) > readings / 2 else Kind.RECORDS
        text = (
            f"these outliers were kept, since they are last or consecutive and so may be real: {named(possibly_real)}. "
            "Remove them if they are not, and record the event if they are."
        )
        notes.append(Note(text, kind))
    return tuple((unit, note) for note in notes)


def draw_sigmas(estimates: Estimates[Readings], count: int, rng: np.random.Generator) -> dict[str, Array]:
    """The sigmas of `count` further units of a pooled fleet."""
    return {
        name: estimates[f"fleet_{name}"][:, None]
        * np.exp(estimates[name.replace("sigma", "spread")][:, None] * rng.standard_normal((estimates.size, count)))
        for name in SIGMAS
    }


@dataclass(frozen=True, eq=False)
class Path(UnitPosterior):
    """One unit's series, with the filter's theta and a log-weight for each sample."""

    series: UnitSeries
    step: float
    notes: Notes

    def smooth(self, most: int = 200) -> dict[str, Array]:
        """The smoother's output for equally weighted samples."""
        return kalman.smooth(self.resampled(most), self.series.rows, self.step)

    def loglik(self) -> Array:
        return kalman.loglik(self.theta, self.series.rows, self.step)

    def left_out(self) -> tuple[Array, Array]:
        blocks = np.array_split(self.theta, -(-len(self.theta) // 100))
        each = (kalman.smooth(block, self.series.rows, self.step) for block in blocks)
        score, sd = np.concatenate([[found["loo_residual"], found["loo_sd"]] for found in each], axis=1)
        return (score * sd)[:, self.series.seen], sd[:, self.series.seen]

    def states(self) -> pd.DataFrame:
        """Posterior means and sds, with the parameters' uncertainty included."""
        found = self.smooth()
        columns = {"reading": self.series.value}
        for name in ("filtered_level", "filtered_slope", "smoothed_level", "smoothed_slope"):
            columns[name] = found[name].mean(axis=0)
            columns[f"{name}_sd"] = total_sd(found[name], found[f"{name}_var"])
        columns["residual"] = found["residual"].mean(axis=0)
        return pd.DataFrame(columns, pd.Index(self.series.time, name="time"))

    def events(self) -> pd.DataFrame:
        """Each level shift, dated by the first row after it."""
        found = self.smooth()
        at = self.series.shifts > 0
        sd = total_sd(found["shift"], found["shift_var"])
        return pd.DataFrame(
            {"unit": self.unit, "time": self.series.time, "size": found["shift"].mean(axis=0), "sd": sd}
        )[at]

    def forecast(self, ahead: Array) -> pd.DataFrame:
        """The level's quantiles."""
        require_ahead(ahead)
        chosen = weighted.thin(len(self.theta), 1000)
        mean, variance = kalman.forecast(self.last_states()[chosen], ahead, self.step)
        return mixture_quantiles(
            self.series.time[-1] + ahead, mean, np.sqrt(variance), self.weights[chosen] / self.weights[chosen].sum()
        )

    def simulate(self, sample: int, rng: np.random.Generator) -> Array:
        """Readings at this series' times."""
        values = kalman.simulate(self.theta[sample], self.series.rows, self.step, rng)
        return np.where(self.series.seen, values, np.nan)

    def replicated(self, rng: np.random.Generator) -> Replicated:
        """The readings, with a simulated copy for each sample."""
        copies = np.array([self.simulate(sample, rng) for sample in range(len(self.theta))])
        return Replicated(self.unit, self.series.time, self.series.value, copies)

    def last_states(self) -> Array:
        """For each sample, the state at the last row."""
        return kalman.states_now(self.theta, self.series.rows, self.step)


class _UnitParameters(NamedTuple):
    """The filter's theta for each sample, and the unit's fixed part and scales."""

    theta: Array
    fixed: Array
    scale: Array


def _parameters(model: TrendSettings, estimates: Estimates[Readings], unit: str, series: UnitSeries) -> _UnitParameters:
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
            fixed[START_LEVEL] = series.value[0]
    else:
        raise DataError(f"Unit {unit!r} was not fitted. Fit it, or fit with pooled=True to forecast new units.")
    theta = np.column_stack([*(sigma**2 for sigma in sigmas), np.tile(fixed, (estimates.size, 1))])
    theta[:, VAR_OBS] += variance_floor(scale) + series.rounding
    if model.pooled:
        theta[:, FIXED][:, START_SLOPE] = estimates["fleet_slope"]
        theta[:, FIXED][:, START_P_SLOPE] = estimates["fleet_slope_sd"] ** 2
    return _UnitParameters(theta, fixed, scale)


def paths(
    model: TrendSettings, estimates: Estimates[Readings], data: NewData, only: str | None = None
) -> Iterator[Path]:
    """Each unit's path, or `only` one's."""
    readings = model.later(estimates.data, data)
    readings = readings if only is None else readings.select([only])
    series_by_unit = model.series_by_unit(readings)
    if data is None:
        yield from (
            _fitted(model, estimates, unit, series_by_unit[unit])
            for unit in series_by_unit
            if unit in estimates.learned["units"]
        )
        return
    require_all_units(readings, series_by_unit, "reading")
    before = model.series_by_unit(estimates.data)
    yield from (
        _with_new_readings(model, estimates, unit, series, before.get(unit)) for unit, series in series_by_unit.items()
    )


def _fitted(model: TrendSettings, estimates: Estimates[Readings], unit: str, series: UnitSeries) -> Path:
    theta = _parameters(model, estimates, unit, series).theta
    series = without_outliers(model, series, estimates.learned["wild"].get(unit, []))
    return Path(unit, theta, np.zeros(estimates.size), series, model.step_length, ())


def _with_new_readings(
    model: TrendSettings, estimates: Estimates[Readings], unit: str, series: UnitSeries, old: UnitSeries | None
) -> Path:
    """Readings that the fit has not seen reweight its draws, which is Bayes' rule without a refit."""
    theta, fixed, scale = _parameters(model, estimates, unit, series)
    step = model.step_length
    outliers = find_outliers(series, fixed, scale, step)
    notes = series_notes(model, unit, series, outliers)
    extends = old is None or np.array_equal(old.rows, series.rows[: len(old.rows)], equal_nan=True)
    series = without_outliers(model, series, outliers)
    logs = kalman.loglik(theta, series.rows, step) if extends else np.zeros(estimates.size)
    if extends and old is not None:
        logs = logs - kalman.loglik(
            theta, without_outliers(model, old, estimates.learned["wild"].get(unit, [])).rows, step
        )
    return Path(unit, theta, logs, series, step, notes + few_draws_warning(unit, logs))


def path_of(model: TrendSettings, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> Path:
    """One unit's path."""
    return next(paths(model, estimates, data, unit_to_show(model, estimates, unit, data)))


def _first_passage(model: TrendSettings, path: Path, longest_record: float, marginal: bool) -> FirstPassage:
    """The forecast reaches further where the level is clearly on its way."""
    states = path.last_states()
    states[:, LEVEL] = model.sign * (states[:, LEVEL] - model.threshold)
    states[:, SLOPE] *= model.sign
    level, slope, p_slope = np.median(states[:, [LEVEL, SLOPE, P_SLOPE]], axis=0)
    horizon = HORIZON * max(longest_record, np.ptp(path.series.time))
    if slope < -2 * np.sqrt(p_slope):
        horizon = max(horizon, 10 * level / -slope)
    return FirstPassage(states, horizon, path.step, marginal)


def life(model: TrendSettings, estimates: Estimates[Readings], data: NewData, marginal: bool) -> Life:
    """The Life of each unit, from its last row."""
    _, _, spans = estimates.learned["scale"].T
    distributions = {}
    logs = []
    notes: Notes = ()
    for path in paths(model, estimates, data):
        distributions[path.unit] = _first_passage(model, path, spans.max(), marginal)
        logs.append(path.log_weights)
        notes += path.notes
    readings = model.later(estimates.data, data)
    units = tuple(distributions) if readings.named else None
    return Life(
        tuple(distributions.values()),
        np.column_stack(logs),
        "now",
        units,
        Provenance(notes=notes, assumed=last_dates(readings)),
    )
