"""Declaring a `Problem` as a `pm.Model`. This is the one file that bridges PyMC 5 and 6."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import Transform
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor import TensorVariable

from bayes_engine.inference.problem import Problem
from bayes_engine.numerics.arrays import Array

Dims: TypeAlias = str | tuple[str, ...] | None
HARMLESS = ".*(BLAS|Cannot cache compiled function).*"  # warnings from compiling that a user need not act on


class Link(Transform):
    """value = a + b f(x), as in `Prior.link`. PyMC wants a and b to come from the variable's own inputs."""

    name = "free"
    ndim_supp = 0

    def __init__(self, kind: str, family: str) -> None:
        self.kind = kind
        self.family = family

    def _ends(self, inputs: Sequence[TensorVariable]) -> tuple[TensorVariable | float, TensorVariable | float]:
        if self.family in ("Uniform", "TruncatedNormal"):
            return inputs[-2], inputs[-1] - inputs[-2] if self.kind == "interval" else 1.0
        if self.kind == "affine":
            return inputs[-2], inputs[-1]
        return 0.0, inputs[-1] / 2 if self.kind == "softplus" else 1.0

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        maps = {"affine": lambda x: x, "log": pt.exp, "softplus": pt.softplus, "interval": pt.sigmoid}
        a, b = self._ends(inputs)
        return a + b * maps[self.kind](value)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        a, b = self._ends(inputs)
        y = (value - a) / b
        if self.kind == "softplus":
            return y + pt.log(-pt.expm1(-y))
        return y if self.kind == "affine" else pt.log(y) if self.kind == "log" else pt.log(y / (1 - y))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        slopes = {"affine": pt.zeros_like(value), "log": value, "softplus": -pt.softplus(-value)}
        return pt.log(self._ends(inputs)[1]) + slopes.get(self.kind, -pt.softplus(value) - pt.softplus(-value))


class Kernel(Op):
    """A Numba function of (parameters, *data) that returns a log-likelihood for each row of parameters, and its
    score."""

    __props__ = ("function",)

    def __init__(self, function: Callable[..., tuple]) -> None:
        self.function = function

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Array]]) -> None:
        outputs[0][0], outputs[1][0] = self.function(*(x.item() if np.ndim(x) == 0 else x for x in inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, False]] + [[False, False]] * (len(node.inputs) - 1)

    def pullback(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]
    ) -> list[Any]:
        return [cotangents[0][:, None] * outputs[1], *(DisconnectedType()() for _ in inputs[1:])]

    if not hasattr(Op, "pullback"):  # PyTensor 2's name for it
        L_op = pullback


@numba_funcify.register(Kernel)
def _kernel_in_numba(op: Kernel, node: Apply, **kwargs: object) -> Callable[..., tuple]:
    function = op.function

    @numba.njit
    def call(parameters: Array, first: Array, second: Array, setting: Array) -> tuple:
        return function(np.ascontiguousarray(parameters), first, second, setting.item())

    return call


def _data(name: str, value: np.ndarray) -> pt.TensorVariable:
    """`pm.Data` refuses a NaN, which is how a filter is told of a missing reading, so those are put in afterwards."""
    if value.dtype.kind != "f" or not np.isnan(value).any():
        return pm.Data(name, value)
    data = pm.Data(name, np.zeros_like(value))
    data.set_value(value.astype(data.dtype))
    return data


class Graph:
    """What a model's graph function works with: PyMC, PyTensor, and the problem's data and priors."""

    pm, pt = pm, pt

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.options = problem.options
        self.looked_at_problem = False
        self.data = {name: _data(name, value) for name, value in problem.data().items()}

    @property
    def problem(self) -> Problem:
        """The problem itself. Numbers taken from it become constants, so such a graph is compiled for each fit."""
        self.looked_at_problem = True
        return self._problem

    def _family(self, name: str) -> tuple[Any, dict[str, Any]]:
        prior = self._problem.priors[name]
        return getattr(pm, prior.distribution), {key: self.data[f"{name}_prior_{key}"] for key in prior.parameters}

    def variable(self, name: str, dims: Dims = None) -> TensorVariable:
        """A free variable with the prior of that name."""
        family, parameters = self._family(name)
        start = self._problem.start[name]
        prior = self._problem.priors[name]
        link = Link(prior.link()[0], prior.distribution)
        return family(name, **parameters, default_transform=link, shape=np.shape(start), dims=dims)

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
        """Values with a Normal(mean, sd) prior, sampled about what the prior and the data together suggest.

        The inputs `name_guess` and `name_precision` say roughly what the data alone tell of each value. They only
        choose the coordinates, which are centred for well-known values and non-centred for the rest; the posterior
        is exact whatever they are.
        """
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
    ) -> TensorVariable:
        """The log-likelihoods that a Numba `function` gives from parameters, two data arrays and one number."""
        return Kernel(function)(parameters, first, second, setting)[0]


def build(problem: Problem) -> pm.Model:
    """The problem as a PyMC model."""
    with pm.Model(coords=problem.coords) as model:
        problem.graph(Graph(problem))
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
