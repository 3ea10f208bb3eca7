"""Monotone wear curves for one signal, hierarchical over units (Bluvband, eqs. 15 and 16).

Both forms are written as start + rise * shape(t / T), with T a reference age and shape(0) = 0, shape(1) = 1:
(t/T) ** exp(bend) for "power", and expm1(bend t/T) / expm1(bend) for "exponential", which is a straight line at
bend = 0. These three are nearly independent of one another, unlike the paper's A, B and C, which are reported too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayes_engine.data.readings import Readings
from bayes_engine.display import listing
from bayes_engine.errors import DataError, choice, number
from bayes_engine.inference.fit import Estimates
from bayes_engine.inference.point import PointEstimate, maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.life import Life
from bayes_engine.models.signal import Notes, SignalModel, fan, gauge_step, last_dates, one_unit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.laws import Law
from bayes_engine.numerics.weighted import Array

FLEET = ("sigma_obs", "fleet_start", "start_sd", "fleet_rise", "rise_spread", "fleet_bend", "bend_sd", "correlation")

EXTRAPOLATED = (
    "No unit has come near the threshold, so the forecast rests on the curve's form, which its intervals do not "
    "question. Wear that speeds up more than this form allows will arrive sooner."
)
TICKING = (
    "its readings mostly repeat, as from a gauge that ticks in steps of {:g}. This model takes each as fresh evidence, "
    "so its intervals are too narrow. Keep one reading for each tick, or use LinearTrend."
)


def shape(form: str, age: Array, bend: Array, xp: Any = np) -> Array:
    """The curve's shape at `age`, in units of the reference age."""
    if form == "power":
        return xp.exp(xp.exp(bend) * xp.log(age + 1e-100))
    bend = bend + 1e-100  # the quotient is accurate down to any bend but exactly 0
    return xp.expm1(bend * age) / xp.expm1(bend)


@shipped
def _graph(g: Any) -> None:
    pm, pt, data = g.pm, g.pt, g.data
    sigma, start, start_sd, rise, s1, bend, s2 = (g.variable(name) for name in FLEET[:7])
    rho = g.variable("correlation")
    # As in Graph.pooled, but for two correlated values: each unit is sampled about its approximate posterior.
    root, m1 = pt.sqrt(1 - rho**2), pt.log(rise)
    p11, p12, p22, g1, g2 = (data["evidence"][:, j] for j in range(5))
    d1, d2, noise = g1 - m1, g2 - bend, sigma**2
    h1, h2, b1, b2 = (p11 * d1 + p12 * d2) / noise, (p12 * d1 + p22 * d2) / noise, s2 * rho, s2 * root
    q11 = 1 + (p11 * s1**2 + 2 * p12 * s1 * b1 + p22 * b1**2) / noise
    q12, q22 = b2 * (p12 * s1 + p22 * b1) / noise, 1 + p22 * b2**2 / noise
    k1, k2, rest = s1 * h1 + b1 * h2, b2 * h2, q22 - q12**2 / q11
    z2 = (k2 - q12 * k1 / q11) / rest + g.free("bend_offset", "unit") / pt.sqrt(rest)
    z1 = (k1 - q12 * z2) / q11 + g.free("rise_offset", "unit") / pt.sqrt(q11)
    pm.Potential("pooling", -0.5 * (z1**2 + z2**2 + pt.log(q11 * rest)).sum())
    rises = pm.Deterministic("rise", pt.exp(m1 + s1 * z1), dims="unit")
    bends = pm.Deterministic("bend", bend + b1 * z1 + b2 * z2, dims="unit")
    # Each unit's own start is normal about the fleet's, and is integrated out.
    own, count = data["unit_of"], data["count"]
    error = data["value"] - start - data["way"] * rises[own] * shape(g.options["form"], data["age"], bends[own], pt)
    mean = pt.zeros_like(count)[own].inc(error) / count
    between = noise + count * start_sd**2
    within = ((error - mean[own]) ** 2).sum() / noise + 2 * (count - 1).sum() * pt.log(sigma)
    pm.Potential("records", -0.5 * (within + (count * mean**2 / between + pt.log(between)).sum()))


@dataclass(frozen=True, eq=False)
class Curve(Law):
    """One unit's curve. Fields are (draw, 1); its start is Normal(start, sd), and `way` is the sign of the wear."""

    form: str
    way: float
    threshold: float
    reference: float
    now: float
    start: Array
    sd: Array
    rise: Array
    bend: Array

    def level(self, time: Array) -> Array:
        """The curve's mean at these ages."""
        return self.start + self.way * self.rise * shape(self.form, time / self.reference, self.bend)

    def hazard(self, t: Array) -> Array:
        return -special.log_ndtr(self.way * (self.threshold - self.level(self.now + t)) / self.sd)

    def inverse(self, h: Array) -> Array:
        needed = np.maximum(self.way * (self.threshold - self.start) - self.sd * special.ndtri_exp(-h), 0) / self.rise
        if self.form == "power":
            age = needed ** np.exp(-self.bend)
        else:
            bend = self.bend + 1e-100
            age = np.log1p(np.maximum(needed * np.expm1(bend), -1)) / bend
        return np.maximum(age * self.reference - self.now, 0.0)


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

    def __post_init__(self) -> None:
        choice("form", self.form, ("exponential", "power"))
        super().__post_init__()

    @property
    def prior_names(self) -> tuple[str, ...]:
        return FLEET

    def _series(self, data: Readings) -> dict[str, tuple[Array, Array]]:
        found = {unit: (t[~np.isnan(y)], y[~np.isnan(y)]) for unit, t, y in data.series(data.signals[0])}
        if empty := [unit for unit, (t, _) in found.items() if not len(t)]:
            raise DataError(f"Unit {listing(empty)} has no reading. Remove it.")
        return found

    def _reference(self, data: Readings) -> float:
        return number("reference_age", self.reference_age or data.ages.median(), above=0)

    def _residual(self, x: Array, age: Array, value: Array) -> Array:
        """For points (log rise, bend): the readings less the curve, about their own mean."""
        error = value + self.sign * np.exp(x[..., :1]) * shape(self.form, age, x[..., 1:])
        return error - error.mean(axis=-1, keepdims=True)

    def _least_squares(self, age: Array, value: Array, centre: Array, pull: Array) -> Any:
        def errors(x: Array) -> Array:
            return np.append(self._residual(x, age, value), pull * (x - centre))

        return optimize.least_squares(
            errors, centre, bounds=(centre - 20, centre + 20), xtol=1e-13, ftol=1e-13, gtol=1e-13
        )

    def problem(self, data: Readings) -> Problem:
        series, reference = self._series(data), self._reference(data)
        ranges = [np.ptp(value) for _, value in series.values() if np.ptp(value) > 0]
        if not ranges:
            raise DataError(f"{data.signals[0]} never changes, so there is no wear to fit.")
        typical, first = float(np.median(ranges)), np.array([value[0] for _, value in series.values()])
        bumps = np.concatenate([np.diff(value, 2) for _, value in series.values()])
        noise = max(np.std(bumps) / np.sqrt(6) if len(bumps) else typical / 4, typical / 1000)
        evidence = []
        notes: Notes = ()
        for unit, (time, value) in series.items():
            found = self._least_squares(
                time / reference, value, np.array([np.log(typical), 0.0]), noise / np.array([1.5, 2])
            )
            precision = found.jac[:-2].T @ found.jac[:-2]
            evidence.append([precision[0, 0], precision[0, 1], precision[1, 1], *found.x])
            notes += tuple(
                note for note in self.signal_notes(unit, time, value) if len(time) < 4 or "direction" in note[1]
            )
            if step := gauge_step(value):
                notes += ((unit, TICKING.format(step)),)
        reached = max(self.sign * (value[0] - value[-1]) for _, value in series.values())
        if 0 < reached < 0.9 * self.sign * (np.median(first) - self.threshold):
            notes += ((None, EXTRAPOLATED),)
        bend = 2.0 if self.form == "exponential" else 0.75
        priors = {
            "sigma_obs": Prior("LogNormal", mu=np.log(noise), sigma=1.0),
            "fleet_start": Prior("Normal", mu=np.median(first), sigma=2 * typical + np.std(first)),
            "start_sd": Prior("HalfNormal", sigma=typical / 4 + np.std(first)),
            "fleet_rise": Prior("LogNormal", mu=np.log(typical), sigma=1.5),
            "rise_spread": Prior("HalfNormal", sigma=0.75),
            "fleet_bend": Prior("Normal", mu=0.0, sigma=bend),
            "bend_sd": Prior("HalfNormal", sigma=bend / 2),
            "correlation": Prior("TruncatedNormal", mu=0.0, sigma=0.7, lower=-0.99, upper=0.99),
        }
        count = np.array([len(time) for time, _ in series.values()])
        age, value = (np.concatenate(part) for part in zip(*series.values()))
        inputs = {"age": age / reference, "value": value, "unit_of": np.repeat(np.arange(len(count)), count)}
        inputs |= {"count": count.astype(float), "evidence": np.array(evidence), "way": np.array(-self.sign)}
        middle = np.median(inputs["evidence"][:, 3:], axis=0)
        start = dict(zip(FLEET, (noise, np.median(first), typical / 10, np.exp(middle[0]), 0.3, middle[1], 0.3, 0.0)))
        start |= {"rise_offset": np.zeros(len(count)), "bend_offset": np.zeros(len(count))}
        learned, coords = {"units": list(series), "reference": reference}, {"unit": list(series)}
        return Problem(
            _graph, {"form": self.form}, inputs, priors | dict(self.priors), start, coords, 0.2, 0.9, learned, notes
        )

    def complete(self, estimates: Estimates, rng: np.random.Generator) -> dict[str, Array]:
        first, second = rng.standard_normal((2, estimates.size, len(estimates.learned["units"])))
        rise, spread, bend, sd, rho = (estimates[name][:, None] for name in FLEET[3:])
        return {"rise": rise * np.exp(spread * first), "bend": bend + sd * (rho * first + np.sqrt(1 - rho**2) * second)}

    def _conditioned(
        self, estimates: Estimates, rise: Array, bend: Array, time: Array, value: Array
    ) -> tuple[Array, Array, Array]:
        """Given a unit's rise and bend: the mean and sd of its start, and its readings' log-likelihood."""
        sigma, start, start_sd = (estimates[name][:, None] for name in FLEET[:3])
        error = value - start + self.sign * rise * shape(self.form, time / estimates.learned["reference"], bend)
        mean, between = error.mean(axis=1, keepdims=True), sigma**2 + len(time) * start_sd**2
        within = ((error - mean) ** 2).sum(axis=1, keepdims=True) / sigma**2 + 2 * (len(time) - 1) * np.log(sigma)
        loglik = -0.5 * (within + len(time) * mean**2 / between + np.log(between) + len(time) * np.log(2 * np.pi))
        return start + len(time) * start_sd**2 * mean / between, sigma * start_sd / np.sqrt(between), loglik[:, 0]

    def _proposal(self, estimates: Estimates, unit: str, time: Array, value: Array) -> tuple[Array, Array, Array]:
        """Draws of (rise, bend) for readings that the fit has not seen, and their log prior over proposal density."""
        from scipy import stats

        rise, spread, bend, sd, rho = (estimates[name] for name in FLEET[3:])
        sigma, centre = np.median(estimates["sigma_obs"]), np.array([np.log(rise).mean(), bend.mean()])
        width = np.sqrt([np.mean(spread**2) + np.log(rise).var(), np.mean(sd**2) + bend.var()])
        found = self._least_squares(time / estimates.learned["reference"], value, centre, sigma / width)
        proposal = stats.multivariate_t(found.x, 1.3 * sigma**2 * np.linalg.inv(found.jac.T @ found.jac), df=5)
        x = proposal.rvs(estimates.size, random_state=weighted.named_seed(0, unit)).reshape(-1, 2)
        a, b = (x[:, 0] - np.log(rise)) / spread, (x[:, 1] - bend) / sd
        prior = -0.5 * (a**2 - 2 * rho * a * b + b**2) / (1 - rho**2) - np.log(spread * sd * np.sqrt(1 - rho**2))
        return np.exp(x[:, :1]), x[:, 1:], prior - proposal.logpdf(x)

    def curves(self, estimates: Estimates, data: Any) -> dict[str, tuple[Curve, Array]]:
        """Each unit's curve and log-weights. New readings are taken in by importance sampling.

        A fitted unit whose new readings outgrow its draws is treated as a new unit, so its old readings then count
        once more toward the fleet's parameters.
        """
        readings, units, found = self.later(estimates.data, data), estimates.learned["units"], {}
        fitted, ages = self._series(estimates.data), readings.ages
        for unit, (time, value) in self._series(readings).items():
            old, logs = fitted.get(unit), np.zeros(estimates.size)
            extends = old is not None and np.array_equal(old, np.array([time, value])[:, : len(old[0])])
            if old is not None and extends:
                rise, bend = (estimates[name][:, [units.index(unit)]] for name in ("rise", "bend"))
                start, sd, loglik = self._conditioned(estimates, rise, bend, time, value)
                logs = loglik - self._conditioned(estimates, rise, bend, *old)[2] if len(time) > len(old[0]) else logs
            if not extends or weighted.effective_size(np.exp(logs - logs.max())) < estimates.size / 10:
                rise, bend, logs = self._proposal(estimates, unit, time, value)
                start, sd, loglik = self._conditioned(estimates, rise, bend, time, value)
                logs = np.nan_to_num(logs + loglik, nan=-np.inf, neginf=-np.inf)
            curve = Curve(
                self.form, -self.sign, self.threshold, estimates.learned["reference"], ages[unit], start, sd, rise, bend
            )
            found[unit] = curve, logs
        return found

    def life(self, estimates: Estimates, data: Any = None) -> Life:
        """Time from each unit's last row until its de-noised curve reaches the threshold."""
        found = self.curves(estimates, data)
        logs = np.column_stack([log for _, log in found.values()])
        few = weighted.effective_size(np.exp(logs - logs.max(axis=0))) < min(100, estimates.size / 20)
        text = "its new readings fit few of the posterior draws, so the forecast is imprecise. Refit."
        notes: Notes = tuple((unit, text) for unit, bad in zip(found, few) if bad)
        readings = self.later(estimates.data, data)
        units = tuple(found) if readings.named else None
        return Life(
            tuple(curve for curve, _ in found.values()), logs, "now", units, notes, assumed=last_dates(readings)
        )

    def _fan(self, estimates: Estimates, unit: Any, data: Any, ahead: Array | None) -> pd.DataFrame:
        readings = self.later(estimates.data, data)
        own = readings.select([one_unit(readings.units, unit)])
        curve, logs = self.curves(estimates.take(weighted.thin(estimates.size, 1000)), own)[own.units[0]]
        time = own.frame["time"].to_numpy() if ahead is None else curve.now + ahead
        frame = fan(time, curve.level(time), curve.sd, special.softmax(logs))
        return frame if ahead is not None else frame.assign(reading=own.frame[own.signals[0]].to_numpy())

    def states(self, estimates: Estimates, unit: Any, data: Any) -> pd.DataFrame:
        """Quantiles of the de-noised curve, beside the readings."""
        return self._fan(estimates, unit, data, None)

    def forecast(self, estimates: Estimates, ahead: Array, unit: Any, data: Any) -> pd.DataFrame:
        """Quantiles of the de-noised curve."""
        return self._fan(estimates, unit, data, ahead)

    def log_likelihood(self, estimates: Estimates) -> tuple[Array, Array]:
        """Each reading's density given its unit's other readings, with the unit's start integrated out."""
        parts, (sigma, _, start_sd) = [], (estimates[name][:, None] for name in FLEET[:3])
        for (time, value), (curve, _) in zip(
            self._series(estimates.data).values(), self.curves(estimates, None).values()
        ):
            share = 1 - start_sd**2 / (sigma**2 + len(time) * start_sd**2)
            parts.append(
                0.5 * (np.log(share / (2 * np.pi * sigma**2)) - (value - curve.level(time)) ** 2 / (share * sigma**2))
            )
        values = np.concatenate(parts, axis=1)
        return values, np.ones(values.shape[1], int)

    def total_log_likelihood(self, estimates: Estimates) -> Array:
        each = [
            self._conditioned(estimates, estimates["rise"][:, [j]], estimates["bend"][:, [j]], time, value)[2]
            for j, (time, value) in enumerate(self._series(estimates.data).values())
        ]
        return np.sum(each, axis=0)[:, None]

    def observed(self, estimates: Estimates) -> list[Array]:
        return [value for _, value in self._series(estimates.data).values()]

    def simulate(self, estimates: Estimates, rng: np.random.Generator) -> Readings:
        data, (sigma, start, start_sd) = estimates.data, (estimates[name][0] for name in FLEET[:3])
        own, name = pd.factorize(data.frame["unit"])[0], data.signals[0]
        age = data.frame["time"].to_numpy() / estimates.learned["reference"]
        wear = estimates["rise"][0, own] * shape(self.form, age, estimates["bend"][0, own])
        value = rng.normal(rng.normal(start, start_sd, own.max() + 1)[own] - self.sign * wear, sigma)
        return replace(data, frame=data.frame.assign(**{name: np.where(data.frame[name].isna(), np.nan, value)}))

    def mle(self, data: Any, method: str = "least_squares", seed: int = 1) -> PointEstimate:
        """The paper's A, B and C for each unit alone, by "least_squares" or "cross_entropy"."""
        choice("method", method, ("least_squares", "cross_entropy"))
        readings = self.records(data)
        reference, ages, squares, curves = self._reference(readings), readings.ages, 0.0, []
        params: dict[str, Any] = {"A": {}, "B": {}, "C": {}}
        for unit, (time, value) in (series := self._series(readings)).items():
            if len(time) < 4 or not np.ptp(value):
                raise DataError(f"Unit {unit!r} has too few distinct readings for a curve of its own. Use fit().")
            errors, centre = (
                partial(self._residual, age=time / reference, value=value),
                np.array([np.log(np.ptp(value)), 0.1]),
            )
            if method == "least_squares":
                x = self._least_squares(time / reference, value, centre, np.zeros(2)).x
            else:
                bounds = [(centre[0] - 8, centre[0] + 8), (-4.0, 4.0) if self.form == "power" else (-15.0, 15.0)]
                x = maximise(partial(_closeness, errors, np.ptp(value)), [], bounds, method, seed)[0]
            rise, bend = -self.sign * np.exp(x[0]), x[1]
            start, squares = (
                np.mean(value - rise * shape(self.form, time / reference, bend)),
                squares + (errors(x) ** 2).sum(),
            )
            if self.form == "power":
                found = start, rise / reference ** np.exp(bend), np.exp(bend)
            else:
                found = start - rise / np.expm1(bend), rise / np.expm1(bend), bend / reference
            for key, item in zip("ABC", found):
                params[key][unit] = float(item)
            fields = np.array([start, 1e-9 * abs(rise), abs(rise), bend]).reshape(4, 1, 1)
            curves.append(Curve(self.form, -self.sign, self.threshold, reference, ages[unit], *fields))
        count = sum(len(time) for time, _ in series.values())
        params["sigma_obs"] = float(np.sqrt(squares / count))
        units = tuple(series) if readings.named else None
        life = Life(tuple(curves), np.zeros((1, len(curves))), "now", units, time_unit=readings.time_unit)
        loglik = -count / 2 * (np.log(2 * np.pi * squares / count + 1e-300) + 1)
        return PointEstimate(params, float(loglik), method, partial(_own_life, life))

    def point_life(self, fitted: Any, data: Any, **options: Any) -> Life:
        return self.mle(self.later(fitted, data)).life()


def _own_life(life: Life, data: Any) -> Life:
    if data is not None:
        raise DataError("These curves are each unit's own. Call mle() on the new readings.")
    return life


def _closeness(errors: Any, size: float, x: Array) -> Array:
    """Highest at the least squares. The floor lets a search settle where a curve fits to the last digit."""
    return -np.log((errors(x) ** 2).sum(axis=1) + 1e-8 * size**2)
