"""`LinearTrend`: its settings, and all that it offers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.data.table import as_text
from bayes_engine.display import listing
from bayes_engine.errors import DataError, choice, number
from bayes_engine.inference.check import Check, Tests
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.fit import Fit
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import RECORD, Problem
from bayes_engine.inference.replicates import series_tests
from bayes_engine.inference.sampling import Sampling
from bayes_engine.life import Life, UnitName
from bayes_engine.models import misled
from bayes_engine.models.signal import SignalModel
from bayes_engine.models.trend import alone, doubts, kalman, new_unit, point, residuals, states
from bayes_engine.models.trend.graph import SPREADS, problem_of
from bayes_engine.models.trend.tracks import SIGMAS, STARTS, Track, Wild, make_track
from bayes_engine.notes import Notes
from bayes_engine.numerics.arrays import Array


@dataclass(frozen=True)
class LinearTrend(SignalModel):
    """reading = level + noise; the level follows its slope, and both wander. A Kalman filter integrates them out.

    Parameters
    ----------
    pooled : share the three noise sizes and the initial slope across units, so that a new engine borrows from the
        fleet.
    step : the length of a step in the paper's discrete form, in which paths are also checked once a step.
    events : times of known level shifts such as washes: a list for all units, or a list for each unit.
    outliers : "flag" wild readings and keep them, or "drop" them. Either way each is named.
    priors : for `sigma_obs`, `sigma_level` and `sigma_slope`, and Normal ones for `initial_level`, `initial_slope`
        and `event_size`. When pooled, those for the sigmas and the slope apply to the fleet's typical value, and
        `spread_obs`, `spread_level`, `spread_slope` and `fleet_slope_sd` say how much units differ.
    """

    threshold: float = 0.0
    direction: str = "falling"
    pooled: bool = False
    step: float | None = None
    events: Any = None
    outliers: str = "flag"

    follows_visits: ClassVar = True
    signed: ClassVar = STARTS
    shown: ClassVar = (*(f"fleet_{name}" for name in SIGMAS), *SPREADS, "fleet_slope", "fleet_slope_sd", *SIGMAS)
    assumes: ClassVar = (
        "Readings scatter normally about a level whose slope drifts slowly. The forecast has no future wash and no "
        "sudden damage. Very small risks are those of the model, and no data can confirm them."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("outliers", self.outliers, ("flag", "drop"))
        if self.step is not None:
            number("step", self.step, above=0)
        for name in set(STARTS) & set(self.priors):
            if self.priors[name].distribution != "Normal":
                raise DataError(f"The filter integrates {name} out, so its prior must be Normal.")

        def times(values: ArrayLike) -> tuple[float, ...]:
            return tuple(number("An event's time", value) for value in np.ravel(values))

        if isinstance(self.events, Mapping):
            object.__setattr__(self, "events", {as_text(unit): times(own) for unit, own in self.events.items()})
        elif self.events is not None:
            object.__setattr__(self, "events", times(self.events))

    @property
    def prior_names(self) -> tuple[str, ...]:
        return SIGMAS + STARTS + ((*SPREADS, "fleet_slope_sd") if self.pooled else ())

    @property
    def fits_units_alone(self) -> bool:
        return not self.pooled

    @property
    def step_length(self) -> float:
        """`step` as the filter takes it: 0 for continuous time."""
        return float(self.step or 0)

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.margins([900, 700])

    def in_other_unit(self, factor: float) -> Self:
        events = self.events
        if isinstance(events, Mapping):
            events = {unit: np.multiply(times, factor) for unit, times in events.items()}
        elif events is not None:
            events = np.multiply(events, factor)
        return replace(self, step=self.step and self.step * factor, events=events)

    def for_units(self, units: Iterable[str]) -> Self:
        if not isinstance(self.events, Mapping):
            return self
        return replace(self, events={unit: self.events[unit] for unit in units if unit in self.events})

    def events_of(self, data: Readings, unit: str) -> list[float]:
        own = self.events.get(unit, ()) if isinstance(self.events, Mapping) else self.events or ()
        return sorted({*own, *super().events_of(data, unit)})

    def priors_in_use(self, priors: Mapping[str, Prior], data: Readings) -> dict[str, Prior]:
        has_events = self.events or data.events or data.visits
        return {name: prior for name, prior in priors.items() if name != "event_size" or has_events}

    def tracks(self, data: Readings) -> dict[str, Track]:
        """The track of each unit that has any reading."""
        tracks = {}
        for unit, time, value in data.series(data.signals[0]):
            if not np.isnan(value).all():
                tracks[unit] = make_track(unit, time, value, self.events_of(data, unit), self.step)
        return tracks

    def problem(self, data: Readings) -> Problem:
        if isinstance(self.events, Mapping) and (unknown := set(self.events) - set(data.units)):
            raise DataError(f"events names {listing(sorted(unknown))}, which {data.source.name} does not have.")
        return problem_of(self, data)

    def sample(
        self, data: Readings, settings: Sampling, progress: bool = False, executor: ExecutorLike = None
    ) -> Fit[Readings]:
        if self.pooled:
            return super().sample(data, settings, progress, executor)
        return alone.fit_each(self, data, settings, progress, executor)

    def complete(self, estimates: Estimates[Readings], rng: np.random.Generator) -> dict[str, Array]:
        if not self.pooled:
            return {}
        return states.draw_sigmas(estimates, len(estimates.learned["units"]), rng)

    def life(self, estimates: Estimates[Readings], data: NewData = None, method: str = "first_passage") -> Life:
        """Time from each unit's last row to its first crossing; method="marginal" is the paper's eq. 12."""
        choice("method", method, ("first_passage", "marginal"))
        return states.life(self, estimates, data, method == "marginal")

    def new_life(self, estimates: Estimates[Readings]) -> Life:
        """For a pooled fit: the age at which a further unit first crosses."""
        return new_unit.life(self, estimates)

    def point_new_life(self, estimates: Estimates[Readings], **options: object) -> Life:
        """The point-estimate method has no fleet level, so the posterior medians stand in."""
        return self.new_life(estimates.medians())

    def mle(self, data: RecordsLike) -> PointEstimate:
        """The paper's maximum-likelihood standard deviations, unit by unit. Its `life()` uses the paper's eq. 12."""
        return point.mle(replace(self, pooled=False, priors={}), self.records(data))

    def point_life(self, fitted: Readings, data: NewData, **options: object) -> Life:
        return self.mle(self.later(fitted, data)).life() if self.events is None else self.mle(fitted).life(data)

    def straight_line(self, data: RecordsLike) -> pd.DataFrame:
        """`straight_line` with this model's threshold and direction."""
        return point.straight_line(data, self.threshold, self.direction, self.signal)

    def log_likelihood(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        """Each reading's density given all the others, which is what leaving one out of a series calls for."""
        values, counts = zip(*self.log_likelihood_parts(estimates))
        return np.concatenate(values, axis=1), np.concatenate(counts)

    def log_likelihood_parts(self, estimates: Estimates[Readings]) -> Iterator[tuple[Array, Array]]:
        for path in states.paths(self, estimates, None):
            yield path.loo_loglik(), np.ones(path.track.seen.sum(), int)

    def total_log_likelihood(self, estimates: Estimates[Readings]) -> Array:
        paths = states.paths(self, estimates, None)
        each = np.column_stack([kalman.loglik(path.theta, path.track.series, path.step) for path in paths])
        return each.sum(axis=1, keepdims=True) if self.pooled else each

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        return [path.track.value[path.track.seen] for path in states.paths(self, estimates.take([0]), None)]

    def record_values(self, estimates: Estimates[Readings]) -> xr.DataArray:
        return xr.DataArray(np.concatenate(self.observed(estimates)), dims=RECORD)

    def replicate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Array:
        return np.concatenate([path.read_again(rng) for path in states.paths(self, estimates, None)], axis=1)

    def simulate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Readings:
        data = estimates.data
        name = estimates.data.signals[0]
        frames = [
            pd.DataFrame({"unit": path.unit, "time": path.track.time, name: path.simulate(0, rng)})
            for path in states.paths(self, estimates.take([0]), None)
        ]
        return replace(data, frame=pd.concat(frames, ignore_index=True))

    def predictive_tests(self, estimates: Estimates[Readings], prior: bool, rng: np.random.Generator) -> Tests:
        return series_tests((path.replicated(rng) for path in states.paths(self, estimates, None)), prior)

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        of_errors = residuals.checks(states.paths(self, estimates, None))
        return [*of_errors, *doubts.checks(self, estimates), doubts.of_traits(self, estimates.data)]

    def doubts(self, estimates: Estimates[Readings]) -> Notes:
        traits = misled.notes(self.label, [doubts.of_traits(self, estimates.data)])
        return misled.notes(self.label, doubts.checks(self, estimates)) + traits

    def tables(self, estimates: Estimates[Readings]) -> dict[str, pd.DataFrame]:
        found = {"Wild readings": self.outlier_table(estimates), "Level shifts": self.event_table(estimates)}
        return {caption: frame.set_index("unit") for caption, frame in found.items()}

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        """Filtered and smoothed level and slope with their sds, and the standardised one-step residuals."""
        return states.path_of(self, estimates, unit, data).states()

    def forecast(
        self, estimates: Estimates[Readings], ahead: Array, unit: UnitName | None, data: NewData
    ) -> pd.DataFrame:
        """Quantiles of the level, with no further event."""
        return states.path_of(self, estimates, unit, data).forecast(ahead)

    def outlier_table(self, estimates: Estimates[Readings]) -> pd.DataFrame:
        """See `Fit.outliers`."""
        rows = [
            {"unit": unit, **Wild(*row)._asdict()} for unit, wild in estimates.learned["wild"].items() for row in wild
        ]
        frame = pd.DataFrame(rows, columns=["unit", *Wild._fields])
        return frame.assign(set_aside=frame["set_aside"].astype(bool) & (self.outliers == "drop"))

    def event_table(self, estimates: Estimates[Readings]) -> pd.DataFrame:
        """See `Fit.events`."""
        return pd.concat([path.events() for path in states.paths(self, estimates, None)], ignore_index=True)
