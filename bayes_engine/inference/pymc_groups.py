"""ArviZ's groups for any PyMC model and its draws: all that the checks need, so that none has to run the model."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayes_engine.common.display import listing
from bayes_engine.common.errors import HARMLESS_WARNINGS, MAX_CELLS, DataError, choice, within_limit
from bayes_engine.inference.estimates import Learned
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

REPLICATES = 1000  # of the records, from the prior and from the posterior
MAX_REPLICATED = 20_000_000  # values in each of those two groups
FLAT_AT_ZERO = ("halfnormal", "halfcauchy", "halfstudentt", "exponential")  # whose powers need no logarithm
SAME_DENSITY = 0.05  # the sd of the error in the sampler's log density, as a share of that density's own sd
PRIOR, LIKELIHOOD = "prior", "likelihood"


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", message=f"{HARMLESS_WARNINGS}|.*object mode.*")
        yield


def _parents(variable: TensorVariable, model: pm.Model) -> set[TensorVariable]:
    """The free variables on which an expression depends directly."""
    return set(ancestors([variable], blockers=model.free_RVs)).intersection(model.free_RVs)


def _non_centred(model: pm.Model) -> set[TensorVariable]:
    """The vectors that another free variable scales, which are then random effects whatever their own prior."""
    found = set()
    for variable in ancestors([*model.observed_RVs, *model.potentials], blockers=model.free_RVs):
        node = variable.owner
        if node is not None and any(word in str(node.op).lower() for word in ("mul", "dot")) and len(node.inputs) > 1:
            each = [own for own in (_parents(factor, model) for factor in node.inputs) if own]
            if len(each) > 1:
                found |= {one for own in each if len(own) == 1 for one in own if one.ndim and _family(one) == "normal"}
    return found


def _family(variable: TensorVariable) -> str:
    return str(getattr(variable.owner.op, "name", "")).lower()


def _top_level(model: pm.Model) -> list[TensorVariable]:
    """The variables whose priors are stated outright. The others are structure, and are not power-scaled."""
    effects = _non_centred(model)
    return [
        one
        for one in model.free_RVs
        if one not in effects and not any(_parents(given, model) for given in one.owner.inputs)
    ]


def _dataset(model: pm.Model, values: Mapping[str, Array], leading: Mapping[str, Array]) -> xr.Dataset:
    """Arrays that are led by the sample, with the model's own dims where they have its shapes."""
    variables, coords = {}, dict(leading)
    for name, value in values.items():
        shape, stated = value.shape[bool(leading) :], model.named_vars_to_dims.get(name) or ()
        dims = [
            (stated[axis] if len(stated) == len(shape) else None) or f"{name}_dim_{axis}" for axis in range(len(shape))
        ]
        variables[name] = (*leading, *dims), value.reshape((*map(len, leading.values()), *shape))
        coords |= {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
    return xr.Dataset(variables, coords)


def _points(model: pm.Model, posterior: xr.Dataset) -> list[tuple[Array, ...]]:
    """Each sample's values of the free variables."""
    if missing := [one.name for one in model.free_RVs if one.name not in posterior]:
        raise DataError(f"The draws lack {listing(missing)}. They must hold every free variable of the model.")
    each = [posterior[one.name].values.astype(one.dtype) for one in model.free_RVs]
    return list(zip(*(own.reshape(-1, *own.shape[2:]) for own in each)))


def _log_densities(model: pm.Model, points: Sequence[tuple[Array, ...]]) -> tuple[dict[str, Array], Array]:
    """Every term of the model's log density in each sample, and their sum as a sampler sees it."""
    terms = [*model.observed_RVs, *model.potentials, *model.free_RVs]
    moved = [
        one if (own := model.rvs_to_transforms[one]) is None else own.forward(one, *one.owner.inputs)
        for one in model.free_RVs
    ]
    forward = pm.compile(model.free_RVs, moved, on_unused_input="ignore")
    densities = [*model.logp(terms, jacobian=False, sum=False), model.logp()]
    evaluate = pm.compile([model.rvs_to_values[one] for one in model.free_RVs], densities, on_unused_input="ignore")
    size = sum(np.size(own) for own in evaluate(*forward(*points[0])))
    within_limit("pointwise log densities", size * len(points), MAX_CELLS, "Take fewer draws.")
    *each, total = map(np.array, zip(*(evaluate(*forward(*point)) for point in points)))
    return {one.name: own for one, own in zip(terms, each)}, total


def _require_same_density(total: Array, statistics: xr.Dataset) -> None:
    """Samplers record the log density up to a constant, and some with its sign reversed."""
    for name in {"lp", "logp"}.intersection(statistics.data_vars):
        recorded = statistics[name].values.ravel()
        if not min(np.std(recorded - total), np.std(recorded + total)) <= SAME_DENSITY * np.std(recorded) + 1e-6:
            raise DataError(
                "The draws' recorded log density is not this model's, so they were made with other data, priors or "
                "terms. Pass the model that was sampled, or verify=False if it differs only in its parameterisation."
            )


def _replicates(model: pm.Model, points: Sequence[tuple[Array, ...]], seed: int) -> dict[str, Array]:
    draw = pm.compile(model.free_RVs, model.observed_RVs, random_seed=seed, on_unused_input="ignore")
    return {one.name: np.array(own) for one, own in zip(model.observed_RVs, zip(*(draw(*point) for point in points)))}


def _predictive(
    model: pm.Model, posterior: xr.Dataset, points: Sequence[tuple[Array, ...]], size: int, seed: int
) -> dict[str, xr.Dataset]:
    """PyMC cannot draw from a flat prior, nor from a distribution that has only a density."""
    groups, (chains, draws) = {}, (posterior.sizes[dim] for dim in ("chain", "draw"))
    count = int(np.clip(MAX_REPLICATED // max(size, 1), 100, REPLICATES))
    kept = weighted.thin(draws, -(-count // chains))
    with suppress(NotImplementedError):
        replicated = _replicates(
            model, [points[chain * draws + draw] for chain in range(chains) for draw in kept], seed
        )
        leading = {"chain": posterior["chain"].values, "draw": posterior["draw"].values[kept]}
        groups["posterior_predictive"] = _dataset(model, replicated, leading)
        every = [*model.free_RVs, *model.observed_RVs]
        drawn = {one.name: own for one, own in zip(every, pm.draw(every, count, random_seed=seed))}
        leading = {"chain": np.arange(1), "draw": np.arange(count)}
        for group, variables in (("prior", model.free_RVs), ("prior_predictive", model.observed_RVs)):
            groups[group] = _dataset(model, {one.name: drawn[one.name] for one in variables}, leading)
    return groups


def _roles(potentials: Collection[str], stated: Mapping[str, str], terms: Mapping[str, Array]) -> dict[str, str | None]:
    """A potential with several terms is taken for a likelihood. A single number could be either."""
    for name, role in stated.items():
        choice("A name in potentials", name, potentials)
        choice(f"The role of {name}", role, (PRIOR, LIKELIHOOD))
    return {name: stated.get(name, LIKELIHOOD if terms[name][0].size > 1 else None) for name in potentials}


def groups_of(
    model: pm.Model,
    posterior: xr.Dataset,
    statistics: xr.Dataset,
    seed: int,
    potentials: Mapping[str, str],
    verify: bool,
) -> tuple[dict[str, xr.Dataset], Learned]:
    """The groups beside the draws, and what a `Sampled` model must know of them.

    ``scaled`` says, for each term of ``log_prior`` that is power-scaled, whether that is done on the log scale.
    ``lacking`` says why a group is missing, or a use of it unsound.
    """
    points, leading = _points(model, posterior), {dim: posterior[dim].values for dim in ("chain", "draw")}
    with _quietly():
        terms, total = _log_densities(model, points)
        if verify:
            _require_same_density(total, statistics)
        observed = {one.name: model.rvs_to_values[one].eval(mode="FAST_COMPILE") for one in model.observed_RVs}
        roles = _roles([one.name for one in model.potentials], potentials, terms)
        size = sum(map(np.size, observed.values()))
        groups = {} if roles or not observed else _predictive(model, posterior, points, size, seed)
    priors = [name for name, role in roles.items() if role == PRIOR]
    scored = [*observed, *(name for name, role in roles.items() if role == LIKELIHOOD)]
    groups["observed_data"] = _dataset(model, {name: np.asarray(own) for name, own in observed.items()}, {})
    groups["log_likelihood"] = _dataset(model, {name: terms[name] for name in scored}, leading)
    groups["log_prior"] = _dataset(
        model, {name: terms[name] for name in (*(v.name for v in model.free_RVs), *priors)}, leading
    )
    scaled = {
        one.name: getattr(model.rvs_to_transforms[one], "name", "") == "log"
        and not _family(one).startswith(FLAT_AT_ZERO)
        for one in _top_level(model)
    }
    lacking = dict.fromkeys(("posterior_predictive", "prior_predictive"), "PyMC cannot draw from this model.")
    if roles:
        lacking = dict.fromkeys(lacking, "PyMC's draws ignore a Potential. For censored records, use pm.Censored.")
    if unclear := [name for name, role in roles.items() if role is None]:
        text = f"The Potential {unclear[0]} could be a prior or a likelihood. Say which in potentials=."
        lacking |= {"log_likelihood": text, "log_prior": text}
    if summed := [name for name in scored if name in roles and terms[name][0].size == 1]:
        lacking["pointwise"] = f"The Potential {summed[0]} is a sum over records. Leave its terms apart."
    lacking = {name: why for name, why in lacking.items() if name not in groups or name.startswith("log")}
    learned = {"scaled": scaled | dict.fromkeys(priors, False), "lacking": lacking, "statement": model.str_repr()}
    return {name: own for name, own in groups.items() if own.data_vars}, learned


def family_of(model: pm.Model) -> tuple[str | None, bool]:
    """The name of the records' one family before any censoring or truncation, and whether they share its parameters."""
    if len(model.observed_RVs) != 1:
        return None, False
    variable = model.observed_RVs[0]
    variable = variable.owner.inputs[0] if type(variable.owner.op).__name__ == "CensoredRV" else variable
    if base := getattr(variable.owner.op, "base_rv_op", None):
        return str(getattr(base, "name", "")).lower(), False
    inputs = (own for own in variable.owner.inputs if isinstance(own, TensorVariable) and own.dtype.startswith("float"))
    return _family(variable), all(set(own.type.shape) <= {1} for own in inputs)
