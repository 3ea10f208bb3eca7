"""ArviZ's groups beside the draws."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_engine.common.errors import MAX_CELLS, DataError, FitWarning, NotOffered, whole, within_limit
from bayes_engine.data.lives import Lives
from bayes_engine.inference.problem import OBSERVED, RECORD, RECORDS, Problem
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.inference.fit import Fit

ARVIZ_NAMES = {"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth", "logp": "lp"}
PRIOR_DRAWS = 400
MANY_UNITS = "Some rows stand for several units, and ArviZ would count each once."


def _groups(fit: Fit) -> dict[str, xr.Dataset]:
    return {name: node.to_dataset() for name, node in fit.idata.children.items()}


def _with(fit: Fit, groups: Mapping[str, xr.Dataset]) -> Fit:
    return replace(fit, idata=xr.DataTree.from_dict(groups))


def as_tree(result: object) -> xr.DataTree:
    """A sampler's result as a DataTree, which ArviZ 0 does not return."""
    tree = result.to_datatree() if hasattr(result, "to_datatree") else result
    if not isinstance(tree, xr.DataTree) or "posterior" not in tree.children:
        raise DataError(
            f"Draws must be a DataTree or an InferenceData with a posterior, not this {type(result).__name__}."
        )
    return tree


def with_arviz_names(statistics: xr.Dataset) -> xr.Dataset:
    """The sampler's statistics under both nutpie's names and ArviZ's."""
    return statistics.assign({new: statistics.variables[old] for old, new in ARVIZ_NAMES.items() if old in statistics})


def completed(fit: Fit, problem: Problem | None) -> Fit:
    """The fit with `observed_data`, `constant_data`, `log_prior` and ArviZ's names for the sampler's statistics."""
    groups = _groups(fit)
    groups["sample_stats"] = with_arviz_names(groups["sample_stats"])
    with suppress(NotOffered):
        observed = fit.model.record_values(fit.estimates)
        groups["observed_data"] = xr.Dataset({RECORDS: observed}, {RECORD: np.arange(len(observed))})
    if problem is not None:
        constants = _constants(fit.model.spelled_out(problem, fit.data))
        groups["constant_data"] = constants.assign(groups.get("constant_data", {}))
    posterior = groups["posterior"]
    if not fit.learned.get("adopted") and (named := [name for name in fit.priors if name in posterior]):
        densities = {name: fit.priors[name].logpdf(posterior.variables[name].values) for name in named}
        groups["log_prior"] = posterior[named].copy(data=densities)
    return with_status(_with(fit, groups))


def with_status(fit: Fit) -> Fit:
    """For life data, put 1 for a failure and 0 for a suspension in `constant_data`, under the observed variable's name.

    That is where ArviZ's Kaplan-Meier estimate looks. A record is a row of the table, or one of a row's units.
    """
    groups = _groups(fit)
    if not isinstance(lives := fit.data, Lives) or RECORDS not in groups.get("observed_data", ()):
        return fit
    failed = lives.failed if groups["observed_data"].sizes[RECORD] == len(lives) else lives.failed.repeat(lives.count)
    constants = groups.get("constant_data", xr.Dataset()).assign({RECORDS: (RECORD, failed.astype(np.int32))})
    return _with(fit, groups | {"constant_data": constants})


def _constants(problem: Problem) -> xr.Dataset:
    """Every `pm.Data` of `build`. PyMC's posterior predictive would draw anew whatever depends on one left out."""
    variables = {}
    for name, value in problem.data().items():
        dims = [f"{name}_dim_{axis}" for axis in range(value.ndim)]
        value = value.astype(np.int32) if value.dtype.kind == "i" else value  # as PyMC stores it
        variables[name] = ([RECORD, *dims[1:]] if name in problem.by_record else dims, value)
    variables.pop(OBSERVED, None)
    return xr.Dataset(variables)


def _by_draw(posterior: xr.Dataset, values: Array, dims: tuple[str, ...], labels: Mapping) -> xr.Dataset:
    """Values that are led by the sample, as the variable `records` led by chain and draw."""
    shaped = values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], *values.shape[1:])
    coords = {"chain": posterior["chain"].values, "draw": posterior["draw"].values, **labels}
    return xr.Dataset({RECORDS: (("chain", "draw", *dims), shaped)}, coords)


def with_log_likelihood(fit: Fit, by_record: bool) -> Fit:
    """See `Fit.with_log_likelihood`."""
    if "statement" in fit.learned:  # PyMC has supplied whatever it can
        return fit
    pointwise = fit.model.record_log_likelihood if by_record else fit.model.log_likelihood
    dim = RECORD if by_record else "row"
    counts = pointwise(fit.estimates.take([0]))[1]
    remedy = "Use loo(fit), which works in parts."
    within_limit("pointwise values", fit.estimates.size * len(counts), MAX_CELLS, remedy)
    if (counts != 1).any():
        advice = "Use bayes_engine.loo." if by_record else "Use bayes_engine.loo, or pass by_record=True."
        warnings.warn(f"{MANY_UNITS} {advice}", FitWarning, stacklevel=3)
    groups = _groups(fit)
    labels = {dim: np.arange(len(counts))}
    groups["log_likelihood"] = _by_draw(groups["posterior"], pointwise(fit.estimates)[0], (dim,), labels)
    constants = groups.get("constant_data", xr.Dataset()).drop_vars(["count", "row"], errors="ignore")
    groups["constant_data"] = constants.assign(count=xr.DataArray(counts, labels, dim))
    return _with(fit, groups)


def with_predictive(fit: Fit, draws: int | None, seed: int) -> Fit:
    """See `Fit.with_predictive`."""
    if "statement" in fit.learned:
        return fit
    groups = _groups(fit)
    observed = fit.model.record_values(fit.estimates)
    chains, length = (groups["posterior"].sizes[dim] for dim in ("chain", "draw"))
    chosen = weighted.thin(length, length if draws is None else whole("draws", draws, 1))
    within_limit("replicated values", chains * len(chosen) * observed.size, MAX_CELLS, "Pass fewer draws=.")
    if "weight" in groups.get("constant_data", {}) and (groups["constant_data"]["weight"] > 1).any():
        warnings.warn(f"{MANY_UNITS} One unit of each is replicated.", FitWarning, stacklevel=3)
    estimates = fit.estimates.take((length * np.arange(chains)[:, None] + chosen).ravel())
    values = fit.model.replicate(estimates, np.random.default_rng(whole("seed", seed, 0)))
    labels = {RECORD: np.arange(len(observed)), **observed.coords}
    groups["posterior_predictive"] = _by_draw(groups["posterior"].isel(draw=chosen), values, observed.dims, labels)
    result = _with(fit, groups)
    return with_log_likelihood(result, by_record=True) if "log_likelihood" in groups else result


def with_prior_predictive(fit: Fit) -> Fit:
    """The fit with the groups `prior` and `prior_predictive`."""
    if fit.learned.get("adopted"):
        return fit
    rng, observed = np.random.default_rng(fit.settings.seed), fit.model.record_values(fit.estimates)
    within_limit("replicated values", PRIOR_DRAWS * observed.size, MAX_CELLS, "")
    prior = fit.model.draw_prior(fit, PRIOR_DRAWS, rng)
    like = xr.Dataset(coords={"chain": [0], "draw": np.arange(PRIOR_DRAWS)})
    posterior = fit.estimates.groups["posterior"]
    values = {name: (posterior[name].dims, own[None]) for name, own in prior.values.items() if name in posterior}
    labels = {RECORD: np.arange(len(observed)), **observed.coords}
    replicates = _by_draw(like, fit.model.replicate(prior, rng), observed.dims, labels)
    return _with(fit, _groups(fit) | {"prior": like.assign(values), "prior_predictive": replicates})
