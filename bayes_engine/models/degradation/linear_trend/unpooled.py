"""Units that are fitted alone. Each has its own seed, so neither workers nor order change a result."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr

from bayes_engine.common.errors import MAX_CELLS, within_limit
from bayes_engine.data.readings import Readings
from bayes_engine.inference.model import Fit, finished
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem
from bayes_engine.inference.sampling import Run, Sampling, sample
from bayes_engine.models.degradation.linear_trend.settings import TrendSettings
from bayes_engine.numerics.weighted import named_seed


def fit_each(
    model: TrendSettings, data: Readings, settings: Sampling, progress: bool, executor: ExecutorLike
) -> Fit[Readings]:
    """One fit of them all, without any that could not be fitted."""
    problem = model.problem(data)
    units = problem.learned["units"]
    within_limit("draws", 3 * len(units) * settings.draws * settings.chains, MAX_CELLS, "Take fewer draws.")
    tasks = {
        unit: (_one_unit(problem, j), replace(settings, seed=named_seed(settings.seed, unit)), progress and j == 0)
        for j, unit in enumerate(units)
    }
    results = dict(run_each(sample, tasks, executor, "Units fitted", progress))
    runs = {unit: result for unit in units if isinstance(result := results[unit], Run)}
    if not runs:
        raise cast("Exception", results[units[0]])
    kept = [j for j, unit in enumerate(units) if unit in runs]
    fit = model.fit_type(
        model=model,
        data=data,
        idata=_joined(list(runs.values())),
        priors={name: _some(prior, kept) for name, prior in problem.priors.items()},
        settings=settings,
        diagnostics={unit: run.health for unit, run in runs.items()},
        learned=problem.learned
        | {"units": list(runs)}
        | {key: problem.learned[key][kept] for key in ("fixed", "scale")},
        notes=tuple((unit, text) for unit, text in problem.notes if unit in runs),
        failures={unit: str(results.get(unit, "it has no reading.")) for unit in data.units if unit not in runs},
    )
    return finished(fit, problem)


def _joined(runs: list[Run]) -> xr.DataTree:
    """The draws side by side, with the sampler's statistics at their worst or added up."""
    each = xr.concat([run.statistics for run in runs], "unit")
    worst = each[["diverging", "maxdepth_reached", "depth"]].max("unit")
    totals = each[["energy", "logp", "n_steps"]].sum("unit")
    posterior = xr.concat([run.posterior for run in runs], "unit")
    return xr.DataTree.from_dict(
        {
            "posterior": posterior,
            "sample_stats": worst.merge(totals).assign(acceptance_rate=each["acceptance_rate"].mean("unit")),
        }
    )


def _some(prior: Prior, places: list[int]) -> Prior:
    return Prior(prior.distribution, **{name: v[places] if v.ndim else v for name, v in prior.arrays.items()})


def _one_unit(problem: Problem, place: int) -> Problem:
    """One unit's share of the problem of units that are fitted alone."""
    inputs = problem.inputs
    own = slice(place, place + 1)
    first, last = inputs["starts"][place : place + 2]
    part = {"fixed": inputs["fixed"][own], "floor": inputs["floor"][own], "series": inputs["series"][first:last]}
    records = slice(*np.searchsorted(inputs["unit_of"], [place, place + 1]))
    part |= {name: inputs[name][records] for name in problem.by_record}
    return replace(
        problem,
        inputs=dict(inputs) | part | {"starts": np.array([0, last - first])},
        priors={name: _some(prior, [place]) for name, prior in problem.priors.items()},
        start={name: value[own] for name, value in problem.start.items()},
        coords={"unit": problem.coords["unit"][own]},
        learned={},
        notes=(),
    )
