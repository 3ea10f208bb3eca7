"""ArviZ's groups beside the draws."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from bayes_engine.common.errors import MAX_CELLS, DataError, FitWarning, NotOffered, whole, within_limit
from bayes_engine.data.lives import Lives
from bayes_engine.inference import abilities, densities, generating
from bayes_engine.inference.abilities import Described
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.problem import OBSERVED, RECORD, RECORDS, Problem
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

Groups: TypeAlias = dict[str, xr.Dataset]
ARVIZ_NAMES = {"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth", "logp": "lp"}
PRIOR_DRAWS, PRIOR_REPLICATES = 1000, 400
MANY_UNITS = "Some rows stand for several units, and ArviZ would count each once."


def as_tree(result: object) -> xr.DataTree:
    """A sampler's result as a DataTree, which ArviZ 0 does not return."""
    tree = result.to_datatree() if hasattr(result, "to_datatree") else result
    if not isinstance(tree, xr.DataTree) or "posterior" not in tree.children:
        raise DataError(
            f"Draws must be a DataTree or an InferenceData with a posterior, not this {type(result).__name__}."
        )
    return tree


def require_same_records(given: xr.Dataset | None, sampled: xr.Dataset | xr.DataTree | None) -> None:
    """Refuse draws whose `observed_data` are not those of the records that come with them."""
    if given is None or sampled is None or RECORDS not in sampled:
        return
    ours, theirs = given[RECORDS].values, sampled[RECORDS].values
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True):
        raise DataError("These draws were made from other records. Pass the data that was built.")


def with_arviz_names(statistics: xr.Dataset) -> xr.Dataset:
    """The sampler's statistics under both nutpie's names and ArviZ's."""
    return statistics.assign({new: statistics.variables[old] for old, new in ARVIZ_NAMES.items() if old in statistics})


def completed(model: Described, estimates: Estimates, problem: Problem | None) -> Groups:
    """With `observed_data`, `constant_data`, `log_prior`, `prior`, and ArviZ's names for the statistics."""
    groups = dict(estimates.groups)
    groups["sample_stats"] = with_arviz_names(groups["sample_stats"])
    with suppress(NotOffered):
        observed = generating.record_values(model, estimates)
        groups["observed_data"] = xr.Dataset({RECORDS: observed}, {RECORD: np.arange(len(observed))})
    if problem is not None:
        constants = _constants(generating.spelled_out(model, problem, estimates.data))
        groups["constant_data"] = constants.assign(groups.get("constant_data", {}))
    posterior, priors = groups["posterior"], estimates.priors
    if not estimates.learned.get("adopted") and (named := [name for name in priors if name in posterior]):
        logs = {name: priors[name].logpdf(posterior.variables[name].values) for name in named}
        groups["log_prior"] = posterior[named].copy(data=logs)
    return with_status(replace(estimates, groups=with_prior(model, replace(estimates, groups=groups))))


@np.errstate(all="ignore")
def _prior(
    model: Described, estimates: Estimates, draws: int, rng: np.random.Generator
) -> tuple[Estimates, xr.Dataset]:
    """Draws from the prior, and those of the posterior's variables among them as one chain."""
    prior, posterior = generating.prior_of_fit(model, estimates, draws, rng), estimates.groups["posterior"].variables
    names = [
        name for name, own in prior.values.items() if name in posterior and own.shape[1:] == posterior[name].shape[2:]
    ]
    coords = {dim: posterior[dim].values for name in names for dim in posterior[name].dims[2:] if dim in posterior}
    values = {name: (posterior[name].dims, prior[name][None]) for name in names}
    return prior, xr.Dataset(values, coords | {"chain": [0], "draw": np.arange(draws)})


def with_prior(model: Described, estimates: Estimates) -> Groups:
    """With the group `prior`, if the model has named priors."""
    groups = dict(estimates.groups)
    with suppress(DataError):
        if "prior" not in groups and "log_prior" in groups and not estimates.learned.get("adopted"):
            groups["prior"] = _prior(model, estimates, PRIOR_DRAWS, np.random.default_rng(0))[1]
    return groups


def with_status(estimates: Estimates) -> Groups:
    """For life data, put 1 for a failure and 0 for a suspension in `constant_data`, under the observed variable's name.

    That is where ArviZ's Kaplan-Meier estimate looks. A record is a row of the table, or one of a row's units.
    """
    groups = dict(estimates.groups)
    if not isinstance(lives := estimates.data, Lives) or RECORDS not in groups.get("observed_data", ()):
        return groups
    failed = lives.failed if groups["observed_data"].sizes[RECORD] == len(lives) else lives.failed.repeat(lives.count)
    constants = groups.get("constant_data", xr.Dataset()).assign({RECORDS: (RECORD, failed.astype(np.int32))})
    return groups | {"constant_data": constants}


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


def with_log_likelihood(model: Described, estimates: Estimates, by_record: bool) -> Groups:
    """See `Fit.with_log_likelihood`."""
    if "statement" in estimates.learned:  # PyMC has supplied whatever it can
        return dict(estimates.groups)
    dim = RECORD if by_record else "row"
    counts = densities.pointwise(model, estimates.take([0]), by_record)[1]
    remedy = "Use loo(fit), which works in parts."
    within_limit("pointwise values", estimates.size * len(counts), MAX_CELLS, remedy)
    if (counts != 1).any():
        advice = "Use bayes_engine.loo." if by_record else "Use bayes_engine.loo, or pass by_record=True."
        warnings.warn(f"{MANY_UNITS} {advice}", FitWarning, stacklevel=3)
    groups = dict(estimates.groups)
    labels = {dim: np.arange(len(counts))}
    values = densities.pointwise(model, estimates, by_record)[0]
    groups["log_likelihood"] = _by_draw(groups["posterior"], values, (dim,), labels)
    constants = groups.get("constant_data", xr.Dataset()).drop_vars(["count", "row"], errors="ignore")
    groups["constant_data"] = constants.assign(count=xr.DataArray(counts, labels, dim))
    return groups


def _whole_lives(model: Described, estimates: Estimates, records: int, rng: np.random.Generator) -> Array:
    """A life for each unit. ArviZ's Kaplan-Meier estimate, which these are set against, is only for plain records."""
    lives = estimates.data
    if not isinstance(model, abilities.DistributesRows) or not isinstance(lives, Lives):
        raise DataError("censored=False is for life data.")
    if lives.entry.any() or (lives.failed & (lives.upper > lives.lower)).any() or records != lives.count.sum():
        raise DataError(
            "ArviZ's plot of censored replicates would be wrong for these records, which have intervals, late entry "
            'or very many units. Use plot(fit, kind="predictive").'
        )
    each = model.row_distribution(estimates, np.repeat(np.arange(len(lives)), lives.count))
    with np.errstate(all="ignore"):
        return each.inverse(rng.standard_exponential((estimates.size, records)))


def with_predictive(
    model: Described, estimates: Estimates, draws: int | None, seed: int, censored: bool = True
) -> Groups:
    """See `Fit.with_predictive`."""
    if "statement" in estimates.learned:
        return dict(estimates.groups)
    groups = dict(estimates.groups)
    observed = generating.record_values(model, estimates)
    chains, length = (groups["posterior"].sizes[dim] for dim in ("chain", "draw"))
    chosen = weighted.thin(length, length if draws is None else whole("draws", draws, 1))
    within_limit("replicated values", chains * len(chosen) * observed.size, MAX_CELLS, "Pass fewer draws=.")
    if "weight" in groups.get("constant_data", {}) and (groups["constant_data"]["weight"] > 1).any():
        warnings.warn(f"{MANY_UNITS} One unit of each is replicated.", FitWarning, stacklevel=3)
    some = estimates.take((length * np.arange(chains)[:, None] + chosen).ravel())
    rng = np.random.default_rng(whole("seed", seed, 0))
    values = generating.replicate(model, some, rng) if censored else _whole_lives(model, some, len(observed), rng)
    labels = {RECORD: np.arange(len(observed)), **observed.coords}
    groups["posterior_predictive"] = _by_draw(groups["posterior"].isel(draw=chosen), values, observed.dims, labels)
    return with_log_likelihood(model, replace(estimates, groups=groups), True) if "log_likelihood" in groups else groups


def with_prior_predictive(model: Described, estimates: Estimates, seed: int) -> Groups:
    """With the groups `prior` and `prior_predictive`."""
    if estimates.learned.get("adopted"):
        return dict(estimates.groups)
    rng, observed = np.random.default_rng(seed), generating.record_values(model, estimates)
    within_limit("replicated values", PRIOR_REPLICATES * observed.size, MAX_CELLS, "")
    prior, like = _prior(model, estimates, PRIOR_REPLICATES, rng)
    labels = {RECORD: np.arange(len(observed)), **observed.coords}
    replicates = _by_draw(like, generating.replicate(model, prior, rng), observed.dims, labels)
    return {**estimates.groups, "prior": like, "prior_predictive": replicates}
