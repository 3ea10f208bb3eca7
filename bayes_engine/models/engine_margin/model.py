"""`EngineMargin`: its settings, and all that it offers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings, read_like, read_readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.display import listing
from bayes_engine.errors import DataError, number
from bayes_engine.inference.check import Check, Tests
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.problem import RECORD, Problem
from bayes_engine.inference.replicates import series_tests
from bayes_engine.life import Life, UnitName
from bayes_engine.models.engine_margin import forecasts, kalman, parameters, paths, review, tables
from bayes_engine.models.engine_margin.conditions import Conditions, rough_effects
from bayes_engine.models.engine_margin.fleet import fleet_of, problem_of
from bayes_engine.models.engine_margin.tracks import Findings
from bayes_engine.models.engine_margin.washes import AS_BEFORE, OneSchedule, Washes, for_unit
from bayes_engine.models.signal import SignalModel
from bayes_engine.models.trend import straight_line
from bayes_engine.notes import Notes
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import keep_memory


@dataclass(frozen=True)
class EngineMargin(SignalModel):
    """reading = permanent wear + fouling + break-in + a transient + the effect of the flight condition + noise.

    Washes, shop visits and flight conditions are those of `read_readings(events=, visits=, settings=)`. All engines
    and runs are fitted together, so a young one borrows from the rest.

    Parameters
    ----------
    reference : the flight condition at which the threshold applies, by setting; by default the median.
    priors : see the model card. Margins and rates are those of the distance to the threshold, so a loss is positive.
    """

    threshold: float = 0.0
    direction: str = "falling"
    reference: Mapping[str, float] | None = None

    follows_visits: ClassVar = True
    signed: ClassVar = parameters.SIGNED
    shown: ClassVar = parameters.NAMES[:-1]
    assumes: ClassVar = (
        "The margin that decides is the one without the transient and the noise. A wash gives back the fouling since "
        "the last. The forecast has no sudden damage. Very small risks are those of the model, and no data can confirm "
        "them."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference is not None:
            if not isinstance(self.reference, Mapping):
                raise DataError("reference must be a dict of a value for each setting.")
            values = {str(name): number(f"The reference for {name}", value) for name, value in self.reference.items()}
            object.__setattr__(self, "reference", values)

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        table = simulate.recorded_margins([1500, 1200, 900], smoothed=True, washes=400, break_in=True)
        return cls(), table[table["cycles"] % 5 == 0]

    @property
    def prior_names(self) -> tuple[str, ...]:
        return parameters.NAMES

    def records(self, data: RecordsLike) -> Readings:
        readings = read_readings(data, signals=[self.signal] if self.signal else None)
        name = readings.signal(self.signal)
        return replace(readings, frame=readings.frame[["unit", "time", name, *readings.settings]], signals=(name,))

    def later(self, fitted: Readings, data: NewData) -> Readings:
        """A plain table is read with the fitted one's columns of events and settings."""
        if data is None:
            return fitted
        new = read_like(data, fitted)
        if missing := [name for name in fitted.settings if name not in new.settings]:
            raise DataError(f"{new.source.name} lacks the settings {listing(missing)}, which the fit corrects for.")
        return super().later(fitted, replace(new, settings=fitted.settings))

    def new_records(self, fitted: Readings, data: NewData) -> Readings:
        return read_like(data, fitted)

    def _roughly_corrected(self, data: Readings) -> Readings:
        regressors = Conditions.of(data, self.reference or {}).regressors(data)
        value = data.frame[data.signals[0]].to_numpy(float)
        corrected = value - regressors @ rough_effects(data, regressors, value)
        return replace(data, frame=data.frame[["unit", "time"]].assign(**{data.signals[0]: corrected}), settings=())

    def endings(self, data: Readings) -> pd.DataFrame:
        """At the reference condition."""
        return super().endings(self._roughly_corrected(data))

    def ending_notes(self, data: Readings) -> Notes:
        return super().ending_notes(self._roughly_corrected(data))

    def straight_line(self, data: RecordsLike) -> pd.DataFrame:
        """`straight_line` through each engine's corrected readings since its last visit."""
        return straight_line(self._roughly_corrected(self.records(data)), self.threshold, self.direction)

    def problem(self, data: Readings) -> Problem:
        keep_memory()
        return problem_of(self, data)

    def life(self, estimates: Estimates[Readings], data: NewData = None, washes: Washes = AS_BEFORE) -> Life:
        """The time from each engine's last row until its margin first runs out.

        `washes` is an interval, counted from the last wash; a list of times on the readings' clock; None; or
        a dict of these by engine. By default each engine goes on at its own past interval, or else the
        fleet's, and no more regularly than before.
        """
        return forecasts.life(self, estimates, data, washes)

    def new_life(self, estimates: Estimates[Readings], washes: OneSchedule = AS_BEFORE) -> Life:
        """The time on wing after an overhaul."""
        return forecasts.new_life(self, estimates, washes)

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        """The corrected readings, the level behind them, and its parts."""
        return tables.states(self, paths.path_of(self, forecasts.some_draws(estimates), unit, data))

    def forecast(
        self,
        estimates: Estimates[Readings],
        ahead: Array,
        unit: UnitName | None,
        data: NewData,
        washes: Washes = AS_BEFORE,
        as_read: bool = False,
    ) -> pd.DataFrame:
        """Quantiles of the level, or with `as_read` of a corrected reading."""
        path = paths.path_of(self, forecasts.some_draws(estimates), unit, data)
        planned = for_unit(washes, path.unit, self.later(estimates.data, data).units)
        return forecasts.quantiles(self, estimates, path, ahead, planned, as_read)

    def event_table(
        self, estimates: Estimates[Readings], data: NewData = None, unit: str | None = None
    ) -> pd.DataFrame:
        """See `Fit.events`."""
        each = map(tables.events, paths.paths(self, forecasts.some_draws(estimates), data, unit))
        return pd.concat(each, ignore_index=True)

    def outlier_table(self, estimates: Estimates[Readings]) -> pd.DataFrame:
        """See `Fit.outliers`."""
        each = list(paths.paths(self, forecasts.some_draws(estimates)))
        wild = [path for path in each if path.track.findings.aside] or each[:1]
        return pd.concat([tables.outliers(self, path) for path in wild], ignore_index=True)

    def tables(self, estimates: Estimates[Readings]) -> dict[str, pd.DataFrame]:
        now = {path.unit: tables.engine_now(path) for path in paths.paths(self, forecasts.some_draws(estimates))}
        found = {
            "Each engine now": pd.DataFrame.from_dict(now, orient="index").rename_axis("unit"),
            "Gains in margin": self.event_table(estimates).set_index("unit"),
            "Wild readings": self.outlier_table(estimates).set_index("unit"),
        }
        return found | ({"Flight conditions": tables.effects(self, estimates)} if "effects" in estimates.values else {})

    def remark(self, estimates: Estimates[Readings]) -> str:
        own = [unit for unit, found in estimates.learned["findings"].items() if Findings(*found).factors != (1, 1)]
        return f"The noise of unit {listing(own)} is unlike the fleet's, and has its own size." if own else ""

    def _errors(self, estimates: Estimates[Readings]) -> dict[str, Array]:
        return review.errors_of(paths.paths(self, estimates.take(slice(None, None, max(estimates.size // 5, 1)))))

    def doubts(self, estimates: Estimates[Readings]) -> Notes:
        return review.notes(self._errors(estimates))

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        return review.checks(self._errors(estimates))

    def predictive_tests(self, estimates: Estimates[Readings], prior: bool, rng: np.random.Generator) -> Tests:
        if not prior:
            return review.predictive_tests(self._errors(estimates))
        return series_tests((review.replicated(path, rng) for path in paths.paths(self, estimates)), prior)

    def log_likelihood(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        """Each reading's density given all the others."""
        values, counts = zip(*self.log_likelihood_parts(estimates))
        return np.concatenate(values, axis=1), np.concatenate(counts)

    def log_likelihood_parts(self, estimates: Estimates[Readings]) -> Iterator[tuple[Array, Array]]:
        for error, sd in (path.left_out() for path in paths.paths(self, estimates)):
            yield -0.5 * (error / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd), np.ones(error.shape[1], int)

    def total_log_likelihood(self, estimates: Estimates[Readings]) -> Array:
        each = [kalman.filtered(path.theta, path.track.series)[0] for path in paths.paths(self, estimates)]
        return np.sum(each, axis=0)[:, None]

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        tracks = paths.fitted_tracks(self, estimates).values()
        frame = estimates.data.frame
        rows = frame[estimates.data.signals[0]][frame["unit"].isin(estimates.learned["units"])].to_numpy(float)
        ends = np.cumsum([len(track.time) for track in tracks])[:-1]
        return [values[track.used] for values, track in zip(np.split(rows, ends), tracks)]

    def record_values(self, estimates: Estimates[Readings]) -> xr.DataArray:
        return xr.DataArray(np.concatenate(self.observed(estimates)), dims=RECORD)

    def replicate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Array:
        changes = [rng.normal(-error, sd) for error, sd in (path.left_out() for path in paths.paths(self, estimates))]
        return self.record_values(estimates).values + self.sign * np.concatenate(changes, axis=1)

    def simulate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Readings:
        data = estimates.data.select(estimates.learned["units"])
        margin = np.concatenate([path.simulate(0, rng) for path in paths.paths(self, estimates.take([0]))])
        value = (self.threshold + self.sign * margin) + 0 * data.frame[data.signals[0]]
        return replace(data, frame=data.frame.assign(**{data.signals[0]: value}))

    def mle(self, data: RecordsLike) -> PointEstimate:
        """The posterior mode, with the states still integrated out."""
        readings = self.records(data)
        fleet = fleet_of(self, readings)
        estimates = Estimates(fleet.mode, readings, {}, fleet.learned)
        params = {name: float(value[0]) for name, value in fleet.mode.items() if name != "effects"}
        loglik = self.total_log_likelihood(estimates).item()
        return PointEstimate(params, loglik, "posterior_mode", partial(self.life, estimates))
