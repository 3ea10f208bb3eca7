"""`WearCurve`: its settings, its priors and its life."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.errors import DataError, NotOffered, choice, number
from bayes_engine.common.notes import Kind, Notes, for_all, for_each
from bayes_engine.data import simulate
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, RecordsLike
from bayes_engine.inference.check import Check
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import OBSERVED, Problem
from bayes_engine.life import Life, Provenance, UnitName
from bayes_engine.models.degradation import misspecification
from bayes_engine.models.degradation.base import (
    few_draws_warning,
    few_readings,
    gauge_step,
    last_dates,
    mixture_quantiles,
    one_unit,
)
from bayes_engine.models.degradation.fits import SignalFit
from bayes_engine.models.degradation.pooling import require_one_population
from bayes_engine.models.degradation.wear_curve import fit_warnings, new_unit, posterior, unit_fit
from bayes_engine.models.degradation.wear_curve.curve import Curve, shape
from bayes_engine.models.degradation.wear_curve.graph import FLEET, graph
from bayes_engine.models.degradation.wear_curve.settings import WearSettings
from bayes_engine.models.degradation.wear_curve.unit_fit import Series
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

UNTESTED_FORM = (
    "No unit has reached the threshold or failed, so the curve is untested: the forecast and its intervals assume "
    "that its form is right. Wear that speeds up more than this form allows will arrive sooner. Once five units have "
    "ended, use FleetCurve."
)
COARSE_GAUGE = (
    "its readings mostly repeat, as from a gauge that ticks in steps of {:g}. This model takes each as fresh evidence, "
    "so its intervals are too narrow. Keep one reading for each tick, or use LinearTrend."
)


@dataclass(frozen=True)
class WearCurve(WearSettings):
    r"""A hierarchical exponential or power curve for one signal that degrades, such as a crack's length.

    With :math:`u` the age divided by a reference age, a reading of unit :math:`j` is

    .. math::

        y \sim \text{Normal}(a_j \pm r_j \, s(u; b_j), \sigma_{\text{obs}}), \qquad
        s(u; b) = \frac{e^{b u} - 1}{e^b - 1} \quad \text{or} \quad u^{\exp b}.

    The start :math:`a_j`, the log of the rise :math:`r_j` and the bend :math:`b_j` are normal across units, and the
    last two are correlated. A unit's life ends when its curve reaches the threshold. No unit need have ended, so the
    forecast rests on the form of the curve. Once five have ended, prefer `FleetCurve`.

    Parameters
    ----------
    threshold : float
        The value of the signal at which a unit's life ends.
    direction : {"falling", "rising"}
        Whether the signal falls or rises toward the threshold.
    form : {"exponential", "power"}
        The form of the curve: :math:`A + B e^{C t}` or :math:`A + B t^C`, where :math:`t` is the age since new.
    reference_age : float
        The age over which the rise is measured. By default it is the median unit's last age.
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.
    signal : str
        The column that holds the signal, if the table has several.

    Notes
    -----
    With :math:`r` the typical range of a record, :math:`n` its noise, and :math:`y_1` and :math:`s_1` the median and
    the sd of the units' first readings, the default priors are:

    ===============  ==============================  ====================================================
    parameter        meaning                         default prior
    ===============  ==============================  ====================================================
    ``sigma_obs``    sd of the observation noise     :math:`\text{LogNormal}(\log n, 1)`
    ``fleet_start``  mean start                      :math:`\text{Normal}(y_1, 2 r + s_1)`
    ``start_sd``     sd of the start                 :math:`\text{HalfNormal}(r / 4 + s_1)`
    ``fleet_rise``   median rise                     :math:`\text{LogNormal}(\log r, 1.5)`
    ``rise_spread``  sd of the log rise              :math:`\text{HalfNormal}(0.75)`
    ``fleet_bend``   mean bend                       :math:`\text{Normal}(0, 2)`; 0.75 for the power form
    ``bend_sd``      sd of the bend                  :math:`\text{HalfNormal}(1)`; 0.375 for the power form
    ``correlation``  of the log rise with the bend   :math:`\text{Normal}(0, 0.7)`, truncated at ±0.99
    ===============  ==============================  ====================================================

    References
    ----------
    Bluvband, Z. Replacement interval optimization for aircraft maintenance.

    Examples
    --------
    >>> fit = be.WearCurve(threshold=1.6).fit(be.simulate.wear(8, 14), progress=False)
    >>> len(fit.life().units)
    8
    """

    signed: ClassVar = ("fleet_start", "fleet_bend", "correlation")
    shown: ClassVar = FLEET
    scaled_priors: ClassVar = ("sigma_obs", "fleet_start", "start_sd", "fleet_rise")
    fit_type: ClassVar = SignalFit
    assumes: ClassVar = (
        "Each unit follows one smooth monotone curve, and its readings add independent normal noise. Life ends when "
        "the curve reaches the threshold."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(threshold=1.6), simulate.wear(8, 14)

    def in_other_unit(self, factor: float) -> Self:
        return self if self.reference_age is None else replace(self, reference_age=self.reference_age * factor)

    def require_fixed_settings(self) -> None:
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

    def equations(self, estimates: Estimates[Readings]) -> list[Equation]:
        shape = r"u^{\exp(b_j)}" if self.form == "power" else r"\frac{e^{b_j u} - 1}{e^{b_j} - 1}"
        return [
            Equation(
                rf"y \sim \mathrm{{Normal}}\left(a_j {'+' if self.sign < 0 else '-'} r_j \, {shape},"
                r"\ \mathrm{sigma\_obs}\right)",
                f"A reading of unit j, where u is its age divided by {estimates.learned['reference']:.6g}. The life "
                f"ends when the curve reaches {self.threshold:g}.",
            ),
            Equation(
                r"a_j \sim \mathrm{Normal}(\mathrm{fleet\_start},\ \mathrm{start\_sd})",
                "Each unit's start, which is integrated out.",
            ),
            Equation(
                r"\log r_j \sim \mathrm{Normal}(\log \mathrm{fleet\_rise},\ \mathrm{rise\_spread}), \quad "
                r"b_j \sim \mathrm{Normal}(\mathrm{fleet\_bend},\ \mathrm{bend\_sd})",
                "Each unit's log rise and its bend are jointly normal, with the parameter correlation.",
            ),
        ]

    def problem(self, data: Readings) -> Problem:
        require_one_population(self.label, data)
        series = unit_fit.series_of(data)
        reference = self._reference(data)
        typical, noise = _scales(series, data.signals[0])
        first = np.array([own.value[0] for own in series.values()])
        evidence = pd.DataFrame([unit_fit.evidence(self, t / reference, y, typical, noise) for t, y in series.values()])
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
            notes += few_readings(unit, value, least=4)
            if step := gauge_step(value):
                notes += for_each([unit], COARSE_GAUGE.format(step), Kind.RECORDS)
        if not self.endings(data)["ended"].any():
            notes += for_all(UNTESTED_FORM, Kind.EXTRAPOLATION)
        return notes

    def fit_warnings(self, estimates: Estimates[Readings]) -> Notes:
        return super().fit_warnings(estimates) + misspecification.notes(
            self.label, fit_warnings.checks(self, estimates)
        )

    def residual_checks(self, estimates: Estimates[Readings]) -> Iterable[Check]:
        return fit_warnings.checks(self, estimates)

    def complete(self, estimates: Estimates[Readings], rng: np.random.Generator) -> dict[str, Array]:
        first, second = rng.standard_normal((2, estimates.size, len(estimates.learned["units"])))
        rise, spread, bend, sd, rho = (
            estimates[name][:, None] for name in ("fleet_rise", "rise_spread", "fleet_bend", "bend_sd", "correlation")
        )
        return {"rise": rise * np.exp(spread * first), "bend": bend + sd * (rho * first + np.sqrt(1 - rho**2) * second)}

    def curves(self, estimates: Estimates[Readings], data: NewData) -> dict[str, tuple[Curve, Array]]:
        """Give each unit's curve in each sample.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Readings, DataFrame or path
            Later readings, or those of other units. They update the forecast without a refit. By default the fitted
            readings are used.

        Returns
        -------
        dict of str to tuple
            For each unit, its curve as a `Distribution`, and the log weight of each sample.
        """
        return posterior.curves(self, estimates, self.later(estimates.data, data))

    def life(self, estimates: Estimates[Readings], data: NewData = None) -> Life:
        """Compute each unit's remaining useful life from its last reading, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Readings, DataFrame or path, optional
            Later readings, or those of other units. They update the forecast without a refit. By default the fitted
            readings are used.

        Returns
        -------
        Life
            The time until each unit's curve reaches the threshold.
        """
        readings = self.later(estimates.data, data)
        found = posterior.curves(self, estimates, readings)
        return Life(
            distributions=tuple(curve for curve, _ in found.values()),
            log_weights=np.column_stack([logs for _, logs in found.values()]),
            origin="now",
            units=tuple(found) if readings.named else None,
            provenance=Provenance(
                notes=tuple(note for unit, (_, logs) in found.items() for note in few_draws_warning(unit, logs)),
                assumed=last_dates(readings),
            ),
        )

    def new_life(self, estimates: Estimates[Readings]) -> Life:
        """The age at which a further unit of the fleet reaches the threshold."""
        if len(estimates.learned["units"]) < 2:
            raise NotOffered("One unit does not show how a fleet's units differ. Fit several to get a new unit's life.")
        return new_unit.life(self, estimates)

    def point_new_life(self, estimates: Estimates[Readings], **options: object) -> Life:
        """The point-estimate method has no fleet level, so the posterior medians stand in."""
        return self.new_life(estimates.medians())

    def _quantiles(
        self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData, ahead: Array | None
    ) -> pd.DataFrame:
        readings = self.later(estimates.data, data)
        own = readings.select([one_unit(readings.units, unit)])
        curve, logs = self.curves(estimates.take(weighted.thin(estimates.size, 1000)), own)[own.units[0]]
        time = own.frame["time"].to_numpy() if ahead is None else curve.now + ahead
        frame = mixture_quantiles(time, curve.level(time), curve.sd, special.softmax(logs))
        return frame if ahead is not None else frame.assign(reading=own.frame[own.signals[0]].to_numpy())

    def states(self, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> pd.DataFrame:
        return self._quantiles(estimates, unit, data, None)

    def forecast(
        self, estimates: Estimates[Readings], ahead: Array, unit: UnitName | None, data: NewData
    ) -> pd.DataFrame:
        return self._quantiles(estimates, unit, data, ahead)

    def _left_out(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        """Each reading's error and variance given its unit's other readings, with the unit's start integrated out."""
        noise = estimates["sigma_obs"][:, None] ** 2
        start_variance = estimates["start_sd"][:, None] ** 2
        curves = self.curves(estimates, None)
        errors = []
        variances = []
        for unit, (time, value) in unit_fit.series_of(estimates.data).items():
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
            for j, series in enumerate(unit_fit.series_of(estimates.data).values())
        ]
        return np.sum(each, axis=0)[:, None]

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        return [value for _, value in unit_fit.series_of(estimates.data).values()]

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
        """Fit each unit's curve separately, as Bluvband does.

        Parameters
        ----------
        data : Readings, DataFrame or path
            The readings.
        method : {"least_squares", "cross_entropy"}, default "least_squares"
            The optimiser. Both minimise the sum of squares.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.

        Returns
        -------
        PointEstimate
            Each unit's ``A``, ``B`` and ``C``, with the common ``sigma_obs``.
        """
        choice("method", method, ("least_squares", "cross_entropy"))
        readings = self.records(data)
        return unit_fit.mle(self, readings, self._reference(readings), method, seed)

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
