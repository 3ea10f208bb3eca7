"""`WearCurve`: its settings, its priors and its life."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.errors import DataError, NotOffered, choice, number
from bayes_engine.inference.check import Check
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import OBSERVED, Problem
from bayes_engine.life import Life, UnitName
from bayes_engine.models import misled
from bayes_engine.models.signal import SignalModel, fan, few_readings, gauge_step, last_dates, one_unit, outgrown_draws
from bayes_engine.models.wear import doubts, new_unit, own_curve, posterior
from bayes_engine.models.wear.curve import Curve, shape
from bayes_engine.models.wear.graph import FLEET, graph
from bayes_engine.models.wear.own_curve import Series
from bayes_engine.notes import Kind, Notes, for_all, for_each
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

UNTESTED = (
    "No unit has reached the threshold or failed, so the curve is untested: the forecast rests on its form, which the "
    "intervals do not question. Wear that speeds up more than this form allows will arrive sooner. Once five units "
    "have ended, use FleetCurve."
)
TICKING = (
    "its readings mostly repeat, as from a gauge that ticks in steps of {:g}. This model takes each as fresh evidence, "
    "so its intervals are too narrow. Keep one reading for each tick, or use LinearTrend."
)


@dataclass(frozen=True)
class WearCurve(SignalModel):
    """A + B exp(C t) ("exponential") or A + B t ** C ("power") plus noise, with t the age since new.

    Parameters
    ----------
    reference_age : the age over which `rise` is measured; by default the median unit's last age.
    priors : for any of `sigma_obs`, `fleet_start`, `start_sd`, `fleet_rise`, `rise_spread` (of its logarithm),
        `fleet_bend`, `bend_sd`, and the `correlation` of log rise with bend.
    """

    threshold: float
    direction: str = "rising"
    form: str = "exponential"
    reference_age: float | None = None

    signed: ClassVar = ("fleet_start", "fleet_bend", "correlation")
    shown: ClassVar = FLEET
    assumes: ClassVar = (
        "Each unit follows one smooth monotone curve, and readings scatter independently about it. Life ends when "
        "the curve reaches the threshold."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(threshold=1.6), simulate.wear(8, 14)

    def in_other_unit(self, factor: float) -> Self:
        return self if self.reference_age is None else replace(self, reference_age=self.reference_age * factor)

    def require_fixed_priors(self, data: Readings) -> None:
        super().require_fixed_priors(data)
        if self.reference_age is None:
            raise DataError("Calibration needs fixed priors, and this model's depend on reference_age. Give it.")

    def __post_init__(self) -> None:
        choice("form", self.form, ("exponential", "power"))
        super().__post_init__()

    @property
    def prior_names(self) -> tuple[str, ...]:
        return FLEET

    def _reference(self, data: Readings) -> float:
        return number("reference_age", self.reference_age or data.ages.median(), above=0)

    def problem(self, data: Readings) -> Problem:
        series = own_curve.series_of(data)
        reference = self._reference(data)
        typical, noise = _scales(series, data.signals[0])
        first = np.array([own.value[0] for own in series.values()])
        evidence = pd.DataFrame(
            [own_curve.evidence(self, t / reference, y, typical, noise) for t, y in series.values()]
        )
        count = np.array([len(own.time) for own in series.values()])
        inputs = {
            "age": np.concatenate([own.time for own in series.values()]) / reference,
            OBSERVED: np.concatenate([own.value for own in series.values()]),
            "unit_of": np.repeat(np.arange(len(count)), count),
            "first": np.repeat(np.cumsum(count) - count, count),
            "evidence": np.ascontiguousarray(evidence),
            "way": np.array(-self.sign),
        }
        start = {
            "sigma_obs": noise,
            "fleet_start": np.median(first),
            "start_sd": typical / 10,
            "fleet_rise": np.exp(np.median(evidence["log_rise"])),
            "rise_spread": 0.3,
            "fleet_bend": np.median(evidence["bend"]),
            "bend_sd": 0.3,
            "correlation": 0.0,
        } | dict.fromkeys(("rise_offset", "bend_offset"), np.zeros(len(count)))
        priors = self._default_priors(first, typical, noise) | dict(self.priors)
        learned = {"units": list(series), "reference": reference}
        return Problem(
            graph,
            {"form": self.form},
            inputs,
            priors,
            start,
            coords={"unit": list(series)},
            jitter=0.2,
            target_accept=0.9,
            learned=learned,
            notes=self._notes(data, series),
            by_record=(OBSERVED, "age", "unit_of", "first"),
        )

    def _default_priors(self, first: Array, typical: float, noise: float) -> dict[str, Prior]:
        bend = 2.0 if self.form == "exponential" else 0.75
        return {
            "sigma_obs": Prior("LogNormal", mu=np.log(noise), sigma=1.0),
            "fleet_start": Prior("Normal", mu=np.median(first), sigma=2 * typical + np.std(first)),
            "start_sd": Prior("HalfNormal", sigma=typical / 4 + np.std(first)),
            "fleet_rise": Prior("LogNormal", mu=np.log(typical), sigma=1.5),
            "rise_spread": Prior("HalfNormal", sigma=0.75),
            "fleet_bend": Prior("Normal", mu=0.0, sigma=bend),
            "bend_sd": Prior("HalfNormal", sigma=bend / 2),
            "correlation": Prior("TruncatedNormal", mu=0.0, sigma=0.7, lower=-0.99, upper=0.99),
        }

    def _notes(self, data: Readings, series: dict[str, Series]) -> Notes:
        notes: Notes = ()
        for unit, (_, value) in series.items():
            notes += few_readings(unit, value, least=4) + self.direction_notes(unit, value)
            if step := gauge_step(value):
                notes += for_each([unit], TICKING.format(step), Kind.RECORDS)
        if not self.endings(data)["ended"].any():
            notes += for_all(UNTESTED, Kind.EXTRAPOLATION)
        return notes

    def doubts(self, estimates: Estimates[Readings]) -> Notes:
        return misled.notes(self.label, doubts.checks(self, estimates))

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        return doubts.checks(self, estimates)

    def complete(self, estimates: Estimates[Readings], rng: np.random.Generator) -> dict[str, Array]:
        first, second = rng.standard_normal((2, estimates.size, len(estimates.learned["units"])))
        rise, spread, bend, sd, rho = (
            estimates[name][:, None] for name in ("fleet_rise", "rise_spread", "fleet_bend", "bend_sd", "correlation")
        )
        return {"rise": rise * np.exp(spread * first), "bend": bend + sd * (rho * first + np.sqrt(1 - rho**2) * second)}

    def curves(self, estimates: Estimates[Readings], data: NewData) -> dict[str, tuple[Curve, Array]]:
        """Each unit's curve and log-weights; see `posterior.curves`."""
        return posterior.curves(self, estimates, self.later(estimates.data, data))

    def life(self, estimates: Estimates[Readings], data: NewData = None) -> Life:
        """Time from each unit's last row until its de-noised curve reaches the threshold."""
        readings = self.later(estimates.data, data)
        found = posterior.curves(self, estimates, readings)
        return Life(
            laws=tuple(curve for curve, _ in found.values()),
            log_weights=np.column_stack([logs for _, logs in found.values()]),
            origin="now",
            units=tuple(found) if readings.named else None,
            notes=tuple(note for unit, (_, logs) in found.items() for note in outgrown_draws(unit, logs)),
            assumed=last_dates(readings),
        )

    def new_life(self, estimates: Estimates[Readings]) -> Life:
        """The age at which a further unit of the fleet reaches the threshold."""
        if len(estimates.learned["units"]) < 2:
            raise NotOffered("One unit does not show how a fleet's units differ. Fit several to get a new unit's life.")
        return new_unit.life(self, estimates)

    def point_new_life(self, estimates: Estimates[Readings], **options: object) -> Life:
        """The point-estimate method has no fleet level, so the posterior medians stand in."""
        return self.new_life(estimates.medians())

    def _fan(
        self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData, ahead: Array | None
    ) -> pd.DataFrame:
        readings = self.later(estimates.data, data)
        own = readings.select([one_unit(readings.units, unit)])
        curve, logs = self.curves(estimates.take(weighted.thin(estimates.size, 1000)), own)[own.units[0]]
        time = own.frame["time"].to_numpy() if ahead is None else curve.now + ahead
        frame = fan(time, curve.level(time), curve.sd, special.softmax(logs))
        return frame if ahead is not None else frame.assign(reading=own.frame[own.signals[0]].to_numpy())

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        """Quantiles of the de-noised curve, beside the readings."""
        return self._fan(estimates, unit, data, None)

    def forecast(
        self, estimates: Estimates[Readings], ahead: Array, unit: UnitName | None, data: NewData
    ) -> pd.DataFrame:
        """Quantiles of the de-noised curve."""
        return self._fan(estimates, unit, data, ahead)

    def _left_out(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        """Each reading's error and variance given its unit's other readings, with the unit's start integrated out."""
        noise = estimates["sigma_obs"][:, None] ** 2
        start_variance = estimates["start_sd"][:, None] ** 2
        curves = self.curves(estimates, None)
        errors = []
        variances = []
        for unit, (time, value) in own_curve.series_of(estimates.data).items():
            share = 1 - start_variance / (noise + len(time) * start_variance)
            errors.append((value - curves[unit][0].level(time)) / share)
            variances.append(np.broadcast_to(noise / share, errors[-1].shape))
        return np.concatenate(errors, axis=1), np.concatenate(variances, axis=1)

    def log_likelihood(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        """Each reading's density given its unit's other readings."""
        error, variance = self._left_out(estimates)
        return -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance), np.ones(error.shape[1], int)

    def replicate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Array:
        error, variance = self._left_out(estimates)
        return rng.normal(np.concatenate(self.observed(estimates)) - error, np.sqrt(variance))

    def total_log_likelihood(self, estimates: Estimates[Readings]) -> Array:
        each = [
            posterior.conditioned(self, estimates, estimates["rise"][:, [j]], estimates["bend"][:, [j]], series).loglik
            for j, series in enumerate(own_curve.series_of(estimates.data).values())
        ]
        return np.sum(each, axis=0)[:, None]

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        return [value for _, value in own_curve.series_of(estimates.data).values()]

    def simulate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Readings:
        data = estimates.data
        sigma, start, start_sd = (estimates[name][0] for name in ("sigma_obs", "fleet_start", "start_sd"))
        own = pd.factorize(data.frame["unit"])[0]
        name = data.signals[0]
        age = data.frame["time"].to_numpy() / estimates.learned["reference"]
        wear = estimates["rise"][0, own] * shape(self.form, age, estimates["bend"][0, own])
        value = rng.normal(rng.normal(start, start_sd, own.max() + 1)[own] - self.sign * wear, sigma)
        return replace(data, frame=data.frame.assign(**{name: np.where(data.frame[name].isna(), np.nan, value)}))

    def mle(self, data: RecordsLike, method: str = "least_squares", seed: int = 1) -> PointEstimate:
        """The paper's A, B and C for each unit alone, by "least_squares" or "cross_entropy"."""
        choice("method", method, ("least_squares", "cross_entropy"))
        readings = self.records(data)
        return own_curve.mle(self, readings, self._reference(readings), method, seed)

    def point_life(self, fitted: Readings, data: NewData, **options: object) -> Life:
        return self.mle(self.later(fitted, data)).life()


def _scales(series: dict[str, Series], signal: str) -> tuple[float, float]:
    """The typical range of a record, and the noise."""
    ranges = [np.ptp(own.value) for own in series.values() if np.ptp(own.value) > 0]
    if not ranges:
        raise DataError(f"{signal} never changes, so there is no wear to fit.")
    typical = float(np.median(ranges))
    bumps = np.concatenate([np.diff(own.value, 2) for own in series.values()])
    return typical, max(np.std(bumps) / np.sqrt(6) if len(bumps) else typical / 4, typical / 1000)
