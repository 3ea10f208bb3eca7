"""Declaring a `Problem` as a `pm.Model`. This is the one file that bridges PyMC 5 and 6."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayes_engine.inference.coordinates import Coordinates, Linear, LogLinear, Shares
from bayes_engine.inference.kernel import Kernel, Terms
from bayes_engine.inference.problem import OBSERVED, RECORD, RECORDS, Given, Problem
from bayes_engine.inference.transforms import Link, Placed
from bayes_engine.numerics.arrays import Array

Dims: TypeAlias = str | tuple[str, ...] | None
Kind = TypeVar("Kind", bound=Coordinates)
HARMLESS = ".*(BLAS|Cannot cache compiled function).*"  # warnings from compiling that a user need not act on


def _data(name: str, value: np.ndarray, by_record: bool) -> pt.TensorVariable:
    """`pm.Data` refuses a NaN, which is how a filter is told of a missing reading, so those are put in afterwards."""
    dims = (RECORD, *(f"{name}_dim_{axis}" for axis in range(1, value.ndim))) if by_record else None
    if value.dtype.kind != "f" or not np.isnan(value).any():
        return pm.Data(name, value, dims=dims)
    data = pm.Data(name, np.zeros_like(value), dims=dims)
    data.set_value(value.astype(data.dtype))
    return data


def _signature(inputs: Iterable[TensorVariable], ndim: int) -> str:
    """For a distribution with no batch axes, whose draw has `ndim` axes, named like those of its first input."""
    axes = [",".join(f"n{j}_{axis}" for axis in range(tensor.ndim)) for j, tensor in enumerate(inputs)]
    return f"({'),('.join(axes)})->({','.join(f'n0_{axis}' for axis in range(ndim))})"


def _as_tuple(dims: Dims) -> tuple[str, ...]:
    return (dims,) if isinstance(dims, str) else tuple(dims or ())


class Graph:
    """What a model's graph function works with: PyMC, PyTensor, and the problem's data and priors."""

    pm, pt = pm, pt

    def __init__(self, problem: Problem, pointwise: bool = True) -> None:
        """The sampler needs only the sum of the records' log densities, and asks for no `pointwise` ones."""
        self._problem = problem
        self._pointwise = pointwise
        self.options = problem.options
        self.looked_at_problem = False
        values = problem.data()
        labelled = problem.by_record if pointwise else ()
        if labelled:
            pm.modelcontext(None).add_coord(RECORD, np.arange(len(values[OBSERVED])))
        self.data = {name: _data(name, value, name in labelled) for name, value in values.items()}

    @property
    def problem(self) -> Problem:
        """The problem itself. Numbers taken from it become constants, so such a graph is compiled for each fit."""
        self.looked_at_problem = True
        return self._problem

    def _family(self, name: str) -> tuple[Any, dict[str, Any]]:
        prior = self._problem.priors[name]
        return getattr(pm, prior.distribution), {key: self.data[f"{name}_prior_{key}"] for key in prior.parameters}

    def variable(self, name: str, dims: Dims = None, *, at: Coordinates | None = None) -> TensorVariable:
        """A free variable with the prior of that name, sampled `at` these coordinates or at the prior's own."""
        family, parameters = self._family(name)
        prior = self._problem.priors[name]
        if at is not None:
            return self.placed(name, family, parameters, at, dims)
        named = dims and all(dim in self._problem.coords for dim in _as_tuple(dims))
        shape = None if named else np.shape(self._problem.start[name])
        link = Link(prior.link()[0], prior.distribution)
        return family(name, **parameters, default_transform=link, shape=shape, dims=dims)

    def member(
        self,
        name: str,
        mean: TensorVariable,
        sd: TensorVariable,
        evidence: tuple[TensorVariable, TensorVariable],
        dims: str,
        *,
        log: bool = False,
    ) -> TensorVariable:
        """Each unit's value, which is Normal(mean, sd) across the fleet, or whose `log` is.

        `evidence` is a guess and a precision: roughly what the data alone tell of each. It only chooses the
        coordinates, which are centred for well-known values and non-centred for the rest.
        """
        guess, precision = evidence
        weight = precision * sd**2
        at = (LogLinear if log else Linear)(mean + (guess - mean) * weight / (1 + weight), sd / pt.sqrt(1 + weight))
        return self.placed(name, pm.LogNormal if log else pm.Normal, {"mu": mean, "sigma": sd}, at, dims)

    def shares(self, name: str, concentration: float, centre: TensorVariable, dims: str) -> TensorVariable:
        """Dirichlet shares. `centre` is a guess at the logarithm of each later one's ratio to the first."""

        def log_density(value: TensorVariable, given: Given) -> TensorVariable:
            return pt.gammaln(given["a"].sum()) + ((given["a"] - 1) * pt.log(value) - pt.gammaln(given["a"])).sum()

        def draw(given: Given, at: Shares) -> TensorVariable:
            return pm.Dirichlet.dist(given["a"])

        given = {"a": pt.full((centre.shape[0] + 1,), concentration, dtype="float64")}
        return self.latent(name, "Dirichlet", given, log_density, draw, Shares(centre), dims)

    def placed(self, name: str, family: Any, parameters: Given, at: Coordinates, dims: Dims) -> TensorVariable:
        """A free variable of one of PyMC's families, with any parameters, sampled `at` these coordinates."""

        def draw(given: Given, placed: Coordinates) -> TensorVariable:
            return family.dist(**given, shape=tuple(next(iter(placed)).shape))

        def log_density(value: TensorVariable, given: Given) -> TensorVariable:
            return pm.logp(family.dist(**given), value)

        return self.latent(name, family.__name__, parameters, log_density, draw, at, dims)

    def latent(
        self,
        name: str,
        label: str,
        given: Given,
        log_density: Callable[[TensorVariable, Given], TensorVariable],
        draw: Callable[[Given, Kind], TensorVariable],
        at: Kind,
        dims: Dims = None,
    ) -> TensorVariable:
        """A free variable of any distribution, which has this `label` and the parameters `given`.

        A transform sees only its variable's inputs, so the coordinates' tensors follow the parameters as further ones.
        """
        inputs = [pt.as_tensor(tensor) for tensor in (*given.values(), *at)]
        transform = Placed(type(at), len(inputs) - len(given))

        def start(variable: TensorVariable, size: object, *tensors: TensorVariable) -> TensorVariable:
            placed = transform.at(tensors)
            return placed.value(pt.zeros_like(next(iter(placed))), pt)

        return pm.CustomDist(
            name,
            *inputs,
            dist=lambda *tensors: draw(dict(zip(given, tensors)), cast(Kind, transform.at(tensors[:-1]))),
            logp=lambda value, *tensors: log_density(value, dict(zip(given, tensors))),
            support_point=start,
            signature=_signature(inputs, len(_as_tuple(dims))),
            class_name=label,
            default_transform=transform,
            dims=dims,
        )

    def observe(
        self,
        label: str,
        given: Given,
        log_density: Callable[[TensorVariable, Given], TensorVariable],
        draw: Callable[[Given, np.random.Generator], Array],
        dims: tuple[str, ...] = (),
    ) -> TensorVariable:
        """The observed variable `records`, whose values are the input `observed`, with these `dims` after the first.

        `log_density` gives a term for each record, and `draw` simulates them all in NumPy. Each may use only what is
        `given`.
        """
        observed = self.data[OBSERVED]
        inputs = [pt.zeros_like(observed), *map(pt.as_tensor, given.values())]

        def random(like: Array, *arrays: Array, rng: np.random.Generator, size: Sequence[int] | None) -> Array:
            if size is not None and len(size):
                raise ValueError("The records are drawn as one set, with no further size.")
            with np.errstate(all="ignore"):
                return np.asarray(draw(dict(zip(given, map(np.asarray, arrays))), rng), like.dtype)

        return pm.CustomDist(
            RECORDS,
            *inputs,
            logp=lambda value, like, *tensors: log_density(value, dict(zip(given, tensors))),
            random=random,
            signature=_signature(inputs, observed.ndim),
            class_name=label,
            observed=observed,
            dims=(RECORD, *dims) if self._pointwise and self._problem.by_record else None,
        )

    def free(self, name: str, dims: Dims = None) -> TensorVariable:
        """A real variable whose prior is added by `carry` or by a potential."""
        return pm.Flat(name, shape=np.shape(self._problem.start[name]), dims=dims)

    def carry(
        self, name: str, value: TensorVariable, log_jacobian: TensorVariable | float = 0.0, dims: Dims = None
    ) -> TensorVariable:
        """Name a function of free variables, and give it its prior through the Jacobian of that function."""
        family, parameters = self._family(name)
        pm.Potential(f"{name}_prior", pm.logp(family.dist(**parameters), value).sum() + log_jacobian)
        return pm.Deterministic(name, value, dims=dims)

    def pooled(self, name: str, mean: TensorVariable, sd: TensorVariable, dims: str) -> TensorVariable:
        """`member` through a potential, with the inputs `name_guess` and `name_precision` as its evidence."""
        guess = self.data[f"{name}_guess"]
        precision = self.data[f"{name}_precision"]
        share = 1 / (1 + precision * sd**2)
        score = precision * sd * (guess - mean) * share + pt.sqrt(share) * self.free(f"{name}_offset", dims)
        pm.Potential(f"{name}_pooling", (0.5 * pt.log(share) - 0.5 * score**2).sum())
        return mean + sd * score

    def kernel(
        self,
        function: Callable[..., tuple],
        parameters: TensorVariable,
        first: TensorVariable,
        second: TensorVariable,
        setting: TensorVariable,
        terms: Callable[..., tuple] | None = None,
    ) -> TensorVariable:
        """The log-likelihoods that a Numba `function` gives from parameters, two data arrays and one number.

        `terms` takes the same arguments and splits their sum among the records; see `Terms`.
        """
        op = Terms(terms, function) if terms is not None and self._pointwise else Kernel(function)
        return op(parameters, first, second, setting)[0]


def build(problem: Problem, pointwise: bool = True) -> pm.Model:
    """The problem as a PyMC model."""
    with pm.Model(coords=problem.coords) as model:
        problem.graph(Graph(problem, pointwise))
    return model


def recorded(model: pm.Model) -> list[str]:
    """The variables whose draws are kept."""
    return [v.name for v in [*model.free_RVs, *model.deterministics] if not v.name.endswith("_offset")]


def as_tree(result: Any) -> xr.DataTree:
    """A sampler's result as a DataTree, which ArviZ 0 does not return."""
    return result.to_datatree() if hasattr(result, "to_datatree") else result


def for_arviz(tree: xr.DataTree) -> object:
    """The reverse of `as_tree`."""
    import arviz

    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
