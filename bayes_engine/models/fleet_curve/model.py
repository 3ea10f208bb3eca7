"""`FleetCurve`: its settings, and all that it offers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.display import counted, figure, percent
from bayes_engine.errors import DataError, whole
from bayes_engine.inference.check import PASS, Check, Tests
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.fit import Fit
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.problem import OBSERVED, RECORD, Problem
from bayes_engine.inference.sampling import Run, Sampling
from bayes_engine.life import Life, UnitName
from bayes_engine.models.fleet_curve import doubts, paths, process, records, start, trust
from bayes_engine.models.fleet_curve.fleet import Fleet
from bayes_engine.models.fleet_curve.forecast import forecast
from bayes_engine.models.fleet_curve.graph import graph
from bayes_engine.models.fleet_curve.history import History, records_of
from bayes_engine.models.signal import SignalModel, last_dates, one_unit
from bayes_engine.notes import Kind, Notes, for_all
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import keep_memory
from bayes_engine.numerics.forms import LognormalLaw


@dataclass(frozen=True)
class FleetCurve(SignalModel):
    """A unit's signal follows the fleet's own curve, stretched to its life, and departs from it as the others did.

    The history needs five or more units that reached the threshold or failed. Units that were removed early or are
    still running belong in it too. Time is the age since new or overhaul.

    Parameters
    ----------
    forecast_draws : how many of the posterior draws a remaining life is computed for.
    priors : for the median `life` and the sd of its logarithm, `life_spread`. In the signal's unit: `sigma_obs`; a
        unit's `start_sd`, `wander` and smooth `departure`; and the curve's `roughness`, `run_in` and `shape_drift`.
        For the departure, its `smoothness` as a share of life, and the `tilt` and `bow` of its log size along the life.
    """

    threshold: float
    direction: str = "rising"
    forecast_draws: int = 200

    signed: ClassVar = ("tilt", "bow")
    shown: ClassVar = ("life", "life_spread", *process.NAMES)
    fixed_coordinates: ClassVar = False
    assumes: ClassVar = (
        "Running units wear like those in the history, with no repair along the way. A removal may follow from a "
        "unit's age or readings, but from no sign of failure that the readings lack."
    )

    def __post_init__(self) -> None:
        whole("forecast_draws", self.forecast_draws, 1, 100_000)
        super().__post_init__()

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(threshold=1.6), simulate.knees(14, 4)

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown

    def require_fixed_priors(self, data: Readings) -> None:
        raise DataError("FleetCurve learns its curve and its trust from each history. Check it with backtest.")

    def problem(self, data: Readings) -> Problem:
        keep_memory()
        history = History.of(self, data)
        priors = start.default_priors(history) | dict(self.priors)
        eased = tuple(name for name in start.TRADED if priors[name].distribution == "LogNormal")
        guides, origin = start.coordinates(history, *start.mode(history, priors), eased)
        return Problem(
            graph,
            options={"censored": bool(history.running), "eased": eased},
            inputs=records.inputs(self, history) | guides,
            priors=priors,
            start=origin,
            coords={"running_unit": history.running} if history.running else {},
            jitter=0.3,
            target_accept=0.9,
            notes=doubts.about_records(history, data) + self.ending_notes(data),
            by_record=(OBSERVED,),
            thinning=(1, 2),
        )

    def assemble(self, data: Readings, problem: Problem, settings: Sampling, run: Run) -> Fit[Readings]:
        """With the trust that the history earns under these draws."""
        values = {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in run.posterior.items()}
        learned = trust.learn(Fleet.of(History.of(self, data), values))
        return super().assemble(data, replace(problem, learned=learned), settings, run)

    def doubts(self, estimates: Estimates[Readings]) -> Notes:
        return doubts.about_trials(estimates.learned)

    def fleet(self, estimates: Estimates[Readings], most: int | None = None) -> Fleet:
        """The fleet under these draws, or under at `most` so many of them."""
        chosen = estimates.take(weighted.thin(estimates.size, most or estimates.size))
        return Fleet.of(History.of(self, estimates.data), chosen.values)

    def life(self, estimates: Estimates[Readings], data: NewData = None) -> Life:
        """The life after its last row of each unit in `data`, or of each in the history that has not ended."""
        fleet = self.fleet(estimates, self.forecast_draws)
        if data is None and not fleet.history.running:
            raise DataError(
                "Every unit of this history has ended. Pass the readings of running units: fit.life(readings). For a "
                "new unit, use fit.new_life()."
            )
        readings = estimates.data.select(fleet.history.running) if data is None else self.later(estimates.data, data)
        found = {
            unit: forecast(fleet, estimates.learned, unit, own) for unit, own in records_of(self, readings).items()
        }
        left_out = doubts.about_units_left_out(fleet.history, estimates.data) if data is None else ()
        return Life(
            laws=tuple(one.law for one in found.values()),
            log_weights=np.column_stack([one.log_weights for one in found.values()]),
            origin="now",
            units=tuple(found) if readings.named else None,
            notes=tuple((unit, note) for unit, one in found.items() for note in one.notes) + left_out,
            draws=weighted.thin(estimates.size, self.forecast_draws),
            assumed=last_dates(readings),
        )

    def later(self, fitted: Readings, data: NewData) -> Readings:
        """A table with no unit column is one further unit. So is one that takes over a finished unit's name."""
        if data is None:
            return fitted
        new = self.records(data)
        running = History.of(self, fitted).running if new.named else []
        if not (known := [unit for unit in running if unit in new.units]):
            return new.on_the_clock_of(replace(fitted, started=dict.fromkeys([""], "") if fitted.started else {}))
        return super().later(fitted.select(known), new)

    def ending_errors(self, data: Readings, rng: np.random.Generator) -> dict[str, Array]:
        """This model learns its lives from the measured crossings, so its forecasts include their error already."""
        return {}

    def new_life(self, estimates: Estimates[Readings]) -> Life:
        """Lognormal in each draw."""
        law = LognormalLaw(np.log(estimates["life"])[:, None], estimates["life_spread"][:, None])
        is_lognormal = doubts.lognormal_check(self.fleet(estimates, 21)).verdict == PASS
        notes = () if is_lognormal else for_all(doubts.NOT_LOGNORMAL, Kind.EXTRAPOLATION)
        return Life((law,), np.zeros((estimates.size, 1)), "new", notes=notes)

    def _unit(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> Readings:
        readings = self.later(estimates.data, data)
        return readings.select([one_unit(readings.units, unit)])

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        """Quantiles of the signal without its noise, beside the readings."""
        own = self._unit(estimates, unit, data)
        frame = paths.quantiles(self, estimates, own, own.frame["time"].to_numpy())
        return frame.assign(reading=own.frame[own.signals[0]].to_numpy())

    def forecast(
        self, estimates: Estimates[Readings], ahead: Array, unit: UnitName | None, data: NewData
    ) -> pd.DataFrame:
        """Quantiles of the signal without its noise. Past the threshold it goes straight on."""
        if not (np.isfinite(ahead) & (ahead >= 0)).all():
            raise DataError("A forecast's times count from the last reading, and must be finite and not negative.")
        own = self._unit(estimates, unit, data)
        return paths.quantiles(self, estimates, own, own.ages.iloc[0] + ahead)

    def _trust(self, estimates: Estimates[Readings]) -> pd.DataFrame:
        power, blind = trust.draws(estimates.learned["trust"], 1000)
        rows = {"power of the readings' likelihood": power, "share of units whose readings say nothing": blind}
        return pd.DataFrame.from_dict(
            {name: np.quantile(values, weighted.BAND) for name, values in rows.items()},
            orient="index",
            columns=["5%", "median", "95%"],
        )

    def tables(self, estimates: Estimates[Readings]) -> dict[str, pd.DataFrame]:
        return {"Trust in the readings": self._trust(estimates)}

    def remark(self, estimates: Estimates[Readings]) -> str:
        history = History.of(self, estimates.data)
        power, blind = self._trust(estimates)["median"]
        return (
            f"The history has {counted(int(history.ended.sum()), 'finished unit')} and {len(history.running):,} "
            f"unfinished. Readings count at {figure(power, digits=2)} of their face value, and say nothing for about "
            f"{percent(blind)} of units."
        )

    def predictive_tests(self, estimates: Estimates[Readings], prior: bool, rng: np.random.Generator) -> Tests:
        return doubts.prior_tests(self.fleet(estimates), rng) if prior else doubts.trial_tests(estimates.learned)

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        return doubts.checks(self.fleet(estimates, 21), estimates.learned)

    def complete(self, estimates: Estimates[Readings], rng: np.random.Generator) -> dict[str, Array]:
        history = History.of(self, estimates.data)
        mean, sd = np.log(estimates["life"])[:, None], estimates["life_spread"][:, None]
        reached = special.log_ndtr((mean - np.log(history.reached[~history.ended])) / sd)
        return {"unit_life": np.exp(mean - sd * special.ndtri_exp(reached - rng.standard_exponential(reached.shape)))}

    def log_likelihood(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        """Each block mean's density given all the others; then each life's, or the chance of the age reached."""
        values = records.log_likelihood(self.fleet(estimates))
        return values, np.ones(values.shape[1], int)

    def total_log_likelihood(self, estimates: Estimates[Readings]) -> Array:
        return records.total_log_likelihood(self.fleet(estimates))[:, None]

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        return [records.values(self, History.of(self, estimates.data))]

    def record_values(self, estimates: Estimates[Readings]) -> xr.DataArray:
        """Each unit's block means; and then each unit's life, or the age that it reached."""
        return xr.DataArray(self.observed(estimates)[0], dims=RECORD)

    def replicate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Array:
        return records.replicates(self, self.fleet(estimates), rng)

    def simulate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Readings:
        """Units with the same lives and times of reading, about the fitted curve."""
        return paths.simulated(self, self.fleet(estimates.take([0])), estimates.data, rng)

    def mle(self, data: RecordsLike) -> PointEstimate:
        """The posterior mode given the finished units, with the curve and the departures still integrated out."""
        readings = self.records(data)
        history = History.of(self, readings)
        values, _ = start.mode(history, start.default_priors(history) | dict(self.priors))
        params = {name: float(value[0]) for name, value in values.items()}
        values["unit_life"] = np.exp(start.lives_to_come(history, values)[0])[None]
        fleet = Fleet.of(history, values)
        estimates = Estimates(values, readings, {}, trust.learn(fleet))
        loglik = float(records.total_log_likelihood(fleet)[0])
        return PointEstimate(params, loglik, "posterior_mode", partial(self.life, estimates))
