"""The trend in PyMC, and the `Problem` that goes with it. The filter integrates the states out."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data.readings import Readings
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import OBSERVED, Given, Problem, shipped
from bayes_engine.models.degradation.linear_trend import kalman, point, states
from bayes_engine.models.degradation.linear_trend.layout import START_LEVEL, START_P_SLOPE, START_SLOPE, VALUE
from bayes_engine.models.degradation.linear_trend.settings import TrendSettings
from bayes_engine.models.degradation.linear_trend.unit_series import (
    SIGMAS,
    Outlier,
    UnitSeries,
    default_priors,
    find_outliers,
    fixed_part,
    scales,
)
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


SPREADS = ("spread_obs", "spread_level", "spread_slope")


@shipped
def graph(g: Graph) -> None:
    """Each unit's three standard deviations: its own, or drawn from the fleet's."""
    pt, data = g.pt, g.data
    fixed = [data["fixed"][:, j] for j in range(6)]
    if g.options["pooled"]:
        sigmas = []
        for name, spread in zip(SIGMAS, SPREADS):
            typical = pt.log(g.variable(f"fleet_{name}"))
            evidence = data[f"{name}_guess"], data[f"{name}_precision"]
            sigmas.append(g.member(name, typical, g.variable(spread), evidence, "unit", log=True))
        for_each_unit = pt.zeros_like(fixed[START_LEVEL])
        fixed[START_SLOPE] = g.variable("fleet_slope") + for_each_unit
        fixed[START_P_SLOPE] = g.variable("fleet_slope_sd") ** 2 + for_each_unit
    else:
        sigmas = [g.variable(name, "unit") for name in SIGMAS]
    obs, level, slope = sigmas
    theta = pt.stack([obs**2 + data["floor"], level**2, slope**2, *fixed], axis=1)
    given = {"theta": theta} | {name: data[name] for name in ("series", "starts", "step")}
    g.observe("LocalLinearTrend", given, partial(_log_density, g), _draw)


def _log_density(g: Graph, value: TensorVariable, given: Given) -> TensorVariable:
    """Each reading's density given those before it."""
    seen = g.pt.nonzero(~g.pt.isnan(given["series"][:, VALUE]))[0]
    series = given["series"][seen, VALUE].set(value)
    arguments = given["theta"], series, given["starts"], given["step"]
    return g.kernel(kalman.loglik_and_score, *arguments, terms=kalman.one_step_logliks)


def _draw(given: Given, rng: np.random.Generator) -> Array:
    units = zip(given["theta"], np.split(given["series"], given["starts"][1:-1]))
    values = np.concatenate([kalman.simulate(theta, series, given["step"], rng) for theta, series in units])
    return values[~np.isnan(given["series"][:, VALUE])]


def problem_of(model: TrendSettings, data: Readings) -> Problem:
    """All units in one problem; `one_unit` takes those that are fitted alone out of it."""
    series_by_unit = model.series_by_unit(data)
    scale = np.array(list(scales(series_by_unit, model.threshold).values()))
    first = np.array([series.value[0] for series in series_by_unit.values()])
    noise, spread, span = np.median(scale, axis=0) if model.pooled else scale.T
    priors = default_priors(noise, spread, span, first) | dict(model.priors)
    fixed = fixed_part(priors, len(series_by_unit))
    outliers = {
        unit: find_outliers(series, fixed[j], scale[j], model.step_length)
        for j, (unit, series) in enumerate(series_by_unit.items())
    }
    kept = [states.without_outliers(model, series, outliers[unit]) for unit, series in series_by_unit.items()]
    inputs = {
        OBSERVED: np.concatenate([series.value[series.seen] for series in kept]),
        "time": np.concatenate([series.time[series.seen] for series in kept]),
        "unit_of": np.repeat(np.arange(len(kept)), [series.seen.sum() for series in kept]),
        "fixed": fixed,
        "floor": states.variance_floor(scale.T) + [series.rounding for series in kept],
        "step": np.array(model.step_length),
        "series": np.concatenate([series.rows for series in kept]),
        "starts": np.cumsum([0, *(len(series.time) for series in kept)]),
    }
    problem = Problem(
        graph,
        options={"pooled": model.pooled},
        inputs=inputs,
        priors=priors,
        start={name: np.broadcast_to(priors[name].frozen().ppf(0.5), len(series_by_unit)) for name in SIGMAS},
        coords={"unit": list(series_by_unit)},
        target_accept=0.9 if model.pooled else 0.8,
        learned={"units": list(series_by_unit), "fixed": fixed, "scale": scale, "wild": outliers},
        notes=_notes(model, data, series_by_unit, outliers),
        by_record=(OBSERVED, "time", "unit_of"),
    )
    return _pooled(problem, kept, model.step_length) if model.pooled else problem


def _notes(
    model: TrendSettings, data: Readings, series_by_unit: dict[str, UnitSeries], outliers: dict[str, list[Outlier]]
) -> Notes:
    notes: Notes = ()
    for unit in data.units:
        if unit not in series_by_unit:
            notes += for_all(f"Unit {unit} has no reading and is left out.", Kind.RECORDS)
    for unit, series in series_by_unit.items():
        notes += states.series_notes(model, unit, series, outliers[unit])
    return notes


def _pooled(problem: Problem, series_by_unit: list[UnitSeries], step: float) -> Problem:
    """With the fleet's priors and starting values, and what each unit's readings say of its own sigmas."""
    if len(series_by_unit) < 2:
        raise DataError("pooled=True needs two or more units.")
    slope = problem.priors["initial_slope"].arrays
    spreads = {name: Prior("HalfNormal", sigma=0.5) for name in SPREADS}
    spreads["fleet_slope_sd"] = Prior("HalfNormal", sigma=slope["sigma"] / 2)
    renamed = {name: f"fleet_{name}" for name in SIGMAS} | {"initial_slope": "fleet_slope"}
    priors = {renamed.get(name, name): prior for name, prior in (spreads | problem.priors).items()}
    own = [
        point.evidence(*unit, step) for unit in zip(series_by_unit, problem.learned["fixed"], problem.learned["scale"])
    ]
    guess, precision = np.moveaxis(np.array(own), 0, -1)
    inputs = dict(problem.inputs)
    start = {"fleet_slope": slope["mu"], "fleet_slope_sd": slope["sigma"] / 4}
    for j, (name, spread) in enumerate(zip(SIGMAS, SPREADS)):
        inputs |= {f"{name}_guess": guess[j], f"{name}_precision": precision[j]}
        start |= {f"fleet_{name}": problem.start[name][0], spread: 0.3, f"{name}_offset": np.zeros(len(series_by_unit))}
    return replace(problem, inputs=inputs, priors=priors, start=start)
