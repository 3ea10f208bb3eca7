"""Drawing from any model: parameters from its priors, and records from parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr

from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import Records
from bayes_engine.inference import abilities, replicates
from bayes_engine.inference.abilities import Described
from bayes_engine.inference.check import Tests
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.problem import RECORD, Problem
from bayes_engine.numerics.arrays import Array


def _from_priors(
    model: Described, known: Estimates, shapes: Mapping[str, tuple[int, ...]], draws: int, rng: np.random.Generator
) -> Estimates:
    if not known.priors:
        raise model.lacks("named priors")
    values = {}
    for name, prior in known.priors.items():
        shape = np.broadcast_shapes(shapes.get(name, ()), *prior.shapes)
        values[name] = prior.ppf(rng.random((draws, *shape)))
    if isinstance(model, abilities.Hierarchical):
        values = values | model.complete(replace(known, values=values), rng)
    return replace(known, values=values)


def prior_of_problem(
    model: Described, problem: Problem, data: Records, draws: int, rng: np.random.Generator
) -> Estimates:
    """Draws from the priors that a model has for some records."""
    shapes = {name: np.shape(value) for name, value in problem.origin().items()}
    return _from_priors(model, Estimates({}, data, problem.priors, problem.learned), shapes, draws, rng)


def prior_of_records(model: Described, data: Records, draws: int, rng: np.random.Generator) -> Estimates:
    """The same for any model, which may be an average and so have no one problem."""
    if isinstance(model, abilities.Averages):
        return model.prior_of_members([prior_of_records(one, data, draws, rng) for one in model.models], rng)
    return prior_of_problem(model, model.problem(data), data, draws, rng)  # type: ignore[attr-defined]


def prior_alone(model: Described, draws: int, rng: np.random.Generator) -> Estimates:
    """Draws from priors that were stated, and so need no records."""
    if isinstance(model, abilities.Averages):
        return model.prior_of_members([prior_alone(one, draws, rng) for one in model.models], rng)
    if not isinstance(model, abilities.StatesPriors):
        raise DataError(f"{model.label} takes its units and the scale of its priors from the records. Pass those.")
    return _from_priors(model, model.without_records(), {}, draws, rng)


def prior_of_fit(model: Described, estimates: Estimates, draws: int, rng: np.random.Generator) -> Estimates:
    """Draws from the priors under which some `estimates` were made."""
    if isinstance(model, abilities.HasOwnPrior):
        return estimates
    if isinstance(model, abilities.Averages):
        each = zip(model.models, model.split(estimates))
        return model.prior_of_members([prior_of_fit(one, own, draws, rng) for one, own in each], rng)
    return _from_priors(model, estimates, {name: own.shape[1:] for name, own in estimates.values.items()}, draws, rng)


def simulate(model: Described, estimates: Estimates, rng: np.random.Generator) -> Records:
    """Records with the same design as the fitted ones, from the first sample."""
    if not isinstance(model, abilities.Simulates):
        raise model.lacks("way to simulate records")
    return model.simulate(estimates, rng)


def record_values(model: Described, estimates: Estimates) -> xr.DataArray:
    """The values of ArviZ's ``observed_data``. For readings, they are by default those of the first signal."""
    if isinstance(model, abilities.HasRecordValues):
        return model.record_values(estimates)
    if not isinstance(data := estimates.data, Readings):
        raise model.lacks("observed values")
    return xr.DataArray(data.frame[data.signals[0]].dropna().to_numpy(), dims=RECORD)


def replicate(model: Described, estimates: Estimates, rng: np.random.Generator) -> Array:
    """A copy of `record_values` from each sample."""
    if isinstance(model, abilities.Replicates):
        return model.replicate(estimates, rng)
    copies = (simulate(model, estimates.take([draw]), rng) for draw in range(estimates.size))
    values = [record_values(model, replace(estimates, data=copy)).values for copy in copies]
    if {value.shape for value in values} != {record_values(model, estimates).shape}:
        raise model.lacks("simulator that keeps the records' number and gaps")
    return np.array(values)


def predictive_tests(model: Described, estimates: Estimates, prior: bool, rng: np.random.Generator) -> Tests:
    """The model's own comparisons of the records with replicates, or else the usual ones for readings."""
    if isinstance(model, abilities.TestsPredictions):
        return model.predictive_tests(estimates, prior, rng)
    if not isinstance(data := estimates.data, Readings):
        raise model.lacks("predictive check")
    simulated = [simulate(model, estimates.take([draw]), rng) for draw in range(estimates.size)]
    return replicates.series_tests(replicates.of_readings(data, cast("list[Readings]", simulated)), prior)


def spelled_out(model: object, problem: Problem, data: Records) -> Problem:
    """A problem as `build` states it."""
    return model.spelled_out(problem, data) if isinstance(model, abilities.TakesShortcuts) else problem
