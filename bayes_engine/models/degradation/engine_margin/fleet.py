"""A fleet's records made ready: corrected, screened, and stated as a `Problem`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import OBSERVED, Problem
from bayes_engine.models.degradation.base import SignalModel
from bayes_engine.models.degradation.engine_margin import coordinates, fit_warnings, parameters, screening
from bayes_engine.models.degradation.engine_margin.conditions import Conditions, initial_effects
from bayes_engine.models.degradation.engine_margin.graph import graph
from bayes_engine.models.degradation.engine_margin.layout import VALUE
from bayes_engine.models.degradation.engine_margin.mode import LogPosterior
from bayes_engine.models.degradation.engine_margin.parameters import OF_WASHES, OPTIONAL, REPARAMETERISED, SPREADS
from bayes_engine.models.degradation.engine_margin.unit_series import Findings, UnitSeries, series_of, stacked
from bayes_engine.models.degradation.engine_margin.wash_intervals import wash_intervals_of
from bayes_engine.numerics.arrays import Array

MAX_ROUNDS = 4
MIN_ACCELERATION_SCORE = 2  # standard errors of the acceleration
MIN_LAG_GAIN = 2  # the gain in log posterior from a lag


@dataclass(frozen=True, eq=False)
class Fleet:
    """The screened `series_by_unit`, the `priors` in use, the posterior mode `x` on its `posterior`, and what a fit
    stores.
    """

    series_by_unit: dict[str, UnitSeries]
    priors: dict[str, Prior]
    posterior: LogPosterior
    x: Array
    learned: Learned

    @property
    def mode(self) -> dict[str, Array]:
        """As one sample, within the priors' bounds."""
        values = self.posterior.values(self.x[None])
        return {
            name: np.clip(value, *self.priors[name].frozen().ppf([1e-9, 1 - 1e-9])) for name, value in values.items()
        }


def _screened_at_mode(
    series_by_unit: dict[str, UnitSeries], posterior: LogPosterior, x: Array, floor: float
) -> tuple[dict[str, UnitSeries], Array]:
    """Alternate between finding the mode and screening at it. Each round screens afresh, to undo an early mistake."""
    found = series_by_unit
    for _ in range(MAX_ROUNDS):
        x = posterior.maximum(x, *stacked(found.values(), floor))
        before = _discrete_findings(found)
        found = {
            unit: screening.screened(own, posterior.theta(x), floor, len(series_by_unit) > 1)
            for unit, own in series_by_unit.items()
        }
        if _discrete_findings(found) == before:
            break
    return found, x


def _discrete_findings(series_by_unit: dict[str, UnitSeries]) -> list[tuple[Findings, bool]]:
    return [(own.findings._replace(factors=(1, 1)), own.findings.factors == (1, 1)) for own in series_by_unit.values()]


def _in_use(priors: dict[str, Prior], fixed: dict[str, float], axes: int) -> dict[str, Prior]:
    """Those that NUTS sees, and those of a lone run's own states."""
    idle = {*SPREADS.values(), *OF_WASHES[1:]} & set(fixed)
    idle |= {"fouling_rate"} if "wash_sd" in fixed else set()
    idle |= set() if axes else {"effects"}
    return {name: prior for name, prior in priors.items() if name not in idle}


def _supported_terms(
    series_by_unit: dict[str, UnitSeries], priors: dict[str, Prior], posterior: LogPosterior, x: Array, floor: float
) -> Iterator[str]:
    """Yield the optional parameters that the records support.

    The break-in time is held short, since a long, negative break-in could imitate an acceleration.
    """
    rows = stacked(series_by_unit.values(), floor)
    mode = posterior.values(x[None])

    def freeing(name: str, **held: float) -> tuple[LogPosterior, Array]:
        fixed = {other: value for other, value in posterior.fixed.items() if other != name} | held
        wider = LogPosterior.of(priors, fixed, posterior.names.count("effects"))
        return wider, wider.maximum(wider.at(mode), *rows)

    if "acceleration" in posterior.fixed:
        short = min(mode["break_in_time"][0], priors["break_in_time"].frozen().median())
        wider, maximum = freeing("acceleration", break_in_time=short)
        if (
            wider.values(maximum[None])["acceleration"]
            > MIN_ACCELERATION_SCORE * wider.sds(maximum, *rows)["acceleration"]
        ):
            yield "acceleration"
    if (
        "lag_sd" in posterior.fixed
        and mode["transient_share"] > 0.5
        and any(own.events for own in series_by_unit.values())
    ):
        wider, maximum = freeing("lag_sd")
        if posterior.loss(x, *rows)[0] - wider.loss(maximum, *rows)[0] > MIN_LAG_GAIN:
            yield "lag_sd"


def _fitted(
    series_by_unit: dict[str, UnitSeries],
    priors: dict[str, Prior],
    fixed: dict[str, float],
    effects: Array,
    floor: float,
) -> tuple[dict[str, UnitSeries], LogPosterior, Array]:
    """The optional parameters are judged before the screening, which could take their traces for steps, and after."""
    posterior = LogPosterior.of(priors, fixed, len(effects))
    x = posterior.maximum(posterior.at({"effects": effects[None]}), *stacked(series_by_unit.values(), floor))
    screened = series_by_unit
    for last in (False, True):
        if more := list(_supported_terms(screened, priors, posterior, x, floor)):
            mode, fixed = posterior.values(x[None]), {name: value for name, value in fixed.items() if name not in more}
            posterior = LogPosterior.of(priors, fixed, len(effects))
            x = posterior.at(mode)
        if more or not last:
            screened, x = _screened_at_mode(series_by_unit, posterior, x, floor)
        if all(screened[unit].findings == own.findings for unit, own in series_by_unit.items()):
            break
    return screened, posterior, x


def fleet_of(model: SignalModel, reference: Mapping[str, float], data: Readings) -> Fleet:
    """Everything that is done before sampling."""
    conditions = Conditions.of(data, reference)
    margin, regressors = model.margin(data.frame[data.signals[0]].to_numpy(float)), conditions.regressors(data)
    effects = initial_effects(data, regressors, margin)
    longest = float(data.frame.groupby("unit")["time"].agg(np.ptp).max())
    usual = wash_intervals_of(data).interval
    series_by_unit = series_of(data, margin, regressors, longest, usual)
    bounds = screening.bounds_of(series_by_unit.values(), effects)
    series_by_unit = {unit: screening.without_gross(own, effects, bounds) for unit, own in series_by_unit.items()}
    scales = parameters.scales_of(series_by_unit.values(), effects)
    priors = parameters.default_priors(scales, usual) | dict(model.priors)
    fixed = parameters.fixed_values(series_by_unit.values(), priors, scales)
    fixed |= {name: 0.0 for name in OPTIONAL if name not in model.priors}
    priors = _in_use(priors, fixed, len(effects))
    series_by_unit, posterior, x = _fitted(series_by_unit, priors, fixed, effects, scales.floor)
    priors = {name: prior for name, prior in priors.items() if name in posterior.names or name not in OPTIONAL}
    intervals = wash_intervals_of(
        replace(data, events={unit: tuple(own.all_washes) for unit, own in series_by_unit.items()})
    )
    learned = {
        "units": list(series_by_unit),
        "findings": {unit: tuple(own.findings) for unit, own in series_by_unit.items()},
        "conditions": tuple(conditions),
        "fixed": dict(posterior.fixed),
        "theta": posterior.theta(x),
        "floor": scales.floor,
        "longest": longest,
        "bounds": bounds,
        "usual": usual,
        "habit": tuple(intervals),
    }
    return Fleet(series_by_unit, priors, posterior, x, learned)


def problem_of(model: SignalModel, reference: Mapping[str, float], data: Readings) -> Problem:
    """One problem for all engines."""
    fleet = fleet_of(model, reference, data)
    series, engines = stacked(fleet.series_by_unit.values(), fleet.learned["floor"])
    fixed, mode = fleet.learned["fixed"], fleet.mode
    sds = fleet.posterior.sds(fleet.x, series, engines)
    inputs = {
        OBSERVED: model.threshold + model.sign * series[~np.isnan(series[:, VALUE]), VALUE],
        "series": series,
        "engines": engines,
        "threshold": np.array(model.threshold),
        "sign": np.array(model.sign),
        **{f"fixed_{name}": np.array(value) for name, value in fixed.items()},
        **coordinates.coordinate_inputs(fleet.series_by_unit.values(), mode, sds, series),
    }
    start = {name: value[0] for name, value in mode.items() if name not in REPARAMETERISED}
    start |= {f"{name}_offset": np.zeros(value.shape[1:]) for name, value in mode.items() if name in REPARAMETERISED}
    return Problem(
        graph,
        options={"free": tuple(mode), "fixed": tuple(fixed)},
        inputs=inputs,
        priors=fleet.priors,
        start=start,
        coords={"axis": list(range(mode["effects"].shape[1]))} if "effects" in mode else {},
        jitter=0.3,
        learned=fleet.learned,
        notes=fit_warnings.about_records(model, data, fleet.series_by_unit, fleet.learned),
        by_record=(OBSERVED,),
    )
