"""What the parameters say about each engine: its margin's parts, its events and its future."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.life import UnitName
from bayes_engine.models.degradation.base import SignalModel
from bayes_engine.models.degradation.engine_margin import lanes, parameters, screening, smoother
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.conditions import Conditions
from bayes_engine.models.degradation.engine_margin.first_passage import PATHS, FirstPassage
from bayes_engine.models.degradation.engine_margin.forecast_distribution import ForecastDistribution
from bayes_engine.models.degradation.engine_margin.run_starts import RunStarts
from bayes_engine.models.degradation.engine_margin.smoother import Smoothed
from bayes_engine.models.degradation.engine_margin.unit_series import Findings, UnitSeries, series_of, with_run_starts
from bayes_engine.models.degradation.engine_margin.washes import Schedule
from bayes_engine.models.degradation.state_space import HORIZON, UnitPosterior, require_all_units, unit_to_show
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

# The coefficients of variation between runs that are assumed if only one has been seen.
BETWEEN_RUNS = {at.START: 0.1, at.WEAR: 0.2, at.FOULING: 0.2, at.BREAK_IN: 0.3}


@dataclass(frozen=True, eq=False)
class Path(UnitPosterior):
    """One engine's series, with its own theta and a log-weight for each sample."""

    series: UnitSeries

    @property
    def effects(self) -> Array:
        """The mean effect of each regressor."""
        return self.weights @ self.series.effects_in(self.theta)

    def with_own_rate(self, learned: Learned) -> Path:
        """For a forecast, in which an engine that wears unusually fast is not held to its fleet."""
        return replace(self, series=screening.with_own_rate(self.series, learned["theta"], learned["floor"]))

    def smooth(self, most: int = 100) -> Smoothed:
        """For equally weighted samples."""
        return smoother.smooth(self.resampled(most), self.series.rows)

    def loglik(self) -> Array:
        return lanes.filtered(self.theta, self.series.rows)[0]

    def left_out(self) -> tuple[Array, Array]:
        """(sample, reading that counts): its error when predicted from all the others, and that error's sd."""
        rows = self.series.reading_rows[self.series.used]
        each = (smoother.smooth(theta, self.series.rows) for theta in self.theta)
        error, precision = np.stack([(found.left_out[rows], found.left_out_precision[rows]) for found in each], axis=1)
        return error, 1 / np.sqrt(precision)

    def simulate(self, sample: int, rng: np.random.Generator) -> Array:
        """The margin as read, at each of the series' times."""
        return smoother.simulate(self.theta[sample], self.series.rows, rng)[self.series.reading_rows]

    def forecast_distribution(self) -> ForecastDistribution:
        """From the last row, with no further wash."""
        _, mean, covariance = lanes.filtered(self.theta, self.series.rows)
        return ForecastDistribution(
            self.theta, mean, covariance, np.empty(0), *self.series.fouled(self.series.time[-1])
        )

    def first_passage(self, schedule: Schedule, learned: Learned) -> FirstPassage:
        """The forecast reaches further where the margin is clearly on its way."""
        forecast_distribution = self.forecast_distribution()
        level, loss, _, fouling, _ = forecast_distribution.mean.T
        rate = np.quantile(loss - fouling - 2 * np.sqrt(np.maximum(forecast_distribution.covariance[:, 1, 1], 0)), 0.1)
        horizon = max(
            HORIZON * max(learned["longest"], np.ptp(self.series.time)), 3 * level.max() / rate if rate > 0 else 0
        )
        horizon = min(horizon, schedule.reach)
        # A saved fit keeps its own number of paths, so that its forecasts stay just as they were.
        paths = learned.get("paths", PATHS) if len(self.theta) > 1 else PATHS
        return FirstPassage(forecast_distribution, schedule, horizon, paths)


def unscreened(model: SignalModel, data: Readings, learned: Learned) -> dict[str, UnitSeries]:
    """Each engine's series, under the fit's own correction."""
    margin = model.margin(data.frame[data.signals[0]].to_numpy(float))
    regressors = Conditions(*learned["conditions"]).regressors(data)
    series_by_unit = series_of(data, margin, regressors, learned["longest"], learned["usual"], "run_starts" in learned)
    return with_run_starts(series_by_unit, RunStarts.of(learned))


def thetas_of(estimates: Estimates[Readings]) -> Array:
    """(sample, theta), for the fleet."""
    return parameters.thetas(estimates.values, estimates.learned["fixed"], RunStarts.of(estimates.learned))


def fitted_series(model: SignalModel, estimates: Estimates[Readings]) -> dict[str, UnitSeries]:
    """As they were fitted."""
    series_by_unit = unscreened(model, estimates.data, estimates.learned)
    return {
        unit: replace(series_by_unit[unit], findings=Findings(*own))
        for unit, own in estimates.learned["findings"].items()
    }


def _with_new_readings(unit: str, series: UnitSeries, old: UnitSeries | None, theta: Array, learned: Learned) -> Path:
    """Readings that the fit has not seen reweight its draws, which is Bayes' rule without a refit."""
    mode, floor = learned["theta"], learned["floor"]
    extends = old is not None and np.array_equal(old.margin, series.margin[: len(old.margin)], equal_nan=True)
    series = screening.without_gross(series, series.effects_in(mode), learned["bounds"])
    if old is not None and extends:
        series = series.having(
            steps=old.findings.steps, factors=old.findings.factors, recoveries=old.findings.recoveries
        )
    series = screening.screened(series, mode, floor, in_a_fleet=not extends)
    own = series.own(theta, floor)
    logs = lanes.filtered(own, series.rows)[0] if old is None or extends else np.zeros(len(own))
    if old is not None and extends:
        logs = logs - lanes.filtered(own, old.rows)[0]
    return Path(unit, own, logs, series)


def paths(
    model: SignalModel, estimates: Estimates[Readings], data: NewData = None, only: str | None = None
) -> Iterator[Path]:
    """Each engine's path, or `only` one's."""
    learned = estimates.learned
    theta = thetas_of(estimates)
    fitted = fitted_series(model, estimates)
    if data is None:
        for unit in fitted if only is None else [only]:
            yield Path(unit, fitted[unit].own(theta, learned["floor"]), np.zeros(len(theta)), fitted[unit])
        return
    readings = model.later(estimates.data, data)
    readings = readings if only is None else readings.select([only])
    series_by_unit = unscreened(model, readings, learned)
    require_all_units(readings, series_by_unit, "complete reading")
    yield from (
        _with_new_readings(unit, series, fitted.get(unit), theta, learned) for unit, series in series_by_unit.items()
    )


def path_of(model: SignalModel, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> Path:
    """One engine's path, as a forecast takes it."""
    return next(paths(model, estimates, data, unit_to_show(model, estimates, unit, data))).with_own_rate(
        estimates.learned
    )


def _like_the_only_run(theta: Array, series: UnitSeries, floor: float) -> None:
    """A fit of one run has no fleet's means, so take that run's own start, with an assumed spread between runs."""
    first = smoother.smooth(own := series.own(theta, floor), series.rows)
    level, loss, fouling, break_in = (part[:, 0] for part in (first.level, first.loss, first.fouling, first.break_in))
    means = {at.START: level, at.WEAR: loss - fouling, at.FOULING: fouling, at.BREAK_IN: break_in}
    for place, mean in means.items():
        theta[:, place], theta[:, place + 1] = mean, (BETWEEN_RUNS[place] * mean) ** 2
    theta[:, at.WEAR_VAR] += lanes.filtered(own, series.rows)[2][:, 1, 1]


def new_engine(
    estimates: Estimates[Readings],
    fleet: Collection[UnitSeries],
    starts: Sequence[tuple[str | None, str | None]],
    shares: tuple[float, float] = (1.0, 1.0),
) -> Path:
    """An engine at the start of a run, with no reading yet.

    The samples are shared out evenly among the `starts`, each of which is a workscope (None if new) and a group. The
    run has a share of that start's margin, which is uniform between the two `shares`.
    """
    learned, theta = estimates.learned, thetas_of(estimates)
    run_starts = RunStarts.of(learned)
    if "start_margin" in learned["fixed"]:
        _like_the_only_run(theta, next(iter(fleet)), learned["floor"])
    if run_starts.differ:
        chosen = np.random.default_rng(0).permutation((weighted.strata(len(theta)) * len(starts)).astype(int))
        level, wear, _ = np.array([run_starts.places(*start) for start in starts])[chosen].T
        theta[:, at.START] += theta[np.arange(len(theta)), level]
        theta[:, at.WEAR] += theta[np.arange(len(theta)), wear]
    share = np.interp(np.random.default_rng(1).permutation(weighted.strata(len(theta))), [0, 1], shares)
    theta[:, at.START] -= (1 - share) * (theta[:, at.START] + theta[:, at.BREAK_IN])
    series = UnitSeries(np.zeros(1), np.full(1, np.nan), np.zeros((1, 0)), (), (), 0.0, 0.0, learned["usual"])
    return Path("", theta, np.zeros(estimates.size), series)
