"""Declaring a `Problem` as a `pm.Model`. This is the one file that bridges PyMC 5 and 6."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor import TensorVariable

from bayes_engine.common.errors import DataError
from bayes_engine.inference.coordinates import Coordinates, Linear, LogLinear, Shares
from bayes_engine.inference.kernel import Kernel, Terms
from bayes_engine.inference.priors import FAMILIES, Stacked
from bayes_engine.inference.problem import OBSERVED, RECORD, RECORDS, Given, Problem
from bayes_engine.inference.transforms import Link, Placed
from bayes_engine.numerics.arrays import Array

Dims: TypeAlias = str | tuple[str, ...] | None
Kind = TypeVar("Kind", bound=Coordinates)
OTHER_SPELLINGS = {"invgamma": "InverseGamma", "t": "StudentT"}  # of the families, in PyTensor


class Family(Protocol):
    """One of PyMC's distributions."""

    __name__: str

    def __call__(self, name: str, **options: object) -> TensorVariable: ...

    def dist(self, **parameters: object) -> TensorVariable: ...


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
    """What a model's graph function works with: PyMC, PyTensor, and the problem's data and priors.

    The package makes one and passes it to `Problem.graph`, inside the context of a ``pm.Model``.

    Parameters
    ----------
    problem : Problem
        The problem to declare.
    pointwise : bool, default True
        Whether each record needs a log density of its own. The sampler needs only their sum.

    Attributes
    ----------
    pm, pt : module
        ``pymc`` and ``pytensor.tensor``.
    data : dict of str to TensorVariable
        The problem's inputs, as ``pm.Data``.
    options : mapping
        The problem's options.
    """

    pm, pt = pm, pt

    def __init__(self, problem: Problem, pointwise: bool = True) -> None:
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

    def family(self, name: str) -> tuple[Family, Given]:
        """Give a named prior as PyMC takes it.

        Parameters
        ----------
        name : str
            The prior's name.

        Returns
        -------
        family : type
            PyMC's class.
        parameters : dict of str to tensor
            Its parameters.
        """
        prior = self._problem.priors[name]
        return getattr(pm, prior.distribution), {key: self.data[f"{name}_prior_{key}"] for key in prior.parameters}

    def variable(self, name: str, dims: Dims = None, *, at: Coordinates | None = None) -> TensorVariable:
        """Declare a free variable with the problem's prior of that name.

        Parameters
        ----------
        name : str
            The name of the variable and of its prior.
        dims : str or tuple of str, optional
            Its dimensions.
        at : Coordinates, optional
            The parameterisation in which it is sampled. By default it follows from the prior's family.

        Returns
        -------
        TensorVariable
            The variable.
        """
        if isinstance(prior := self._problem.priors[name], Stacked) and at is not None:
            return self._stacked(name, prior, at, dims)
        if isinstance(prior, Stacked):
            raise DataError(f"The priors for {name} must all be of one family, and not {prior.distribution}.")
        family, parameters = self.family(name)
        if at is not None:
            return self.placed(name, family, parameters, at, dims)
        named = dims and all(dim in self._problem.coords for dim in _as_tuple(dims))
        shape = None if named else np.shape(self._problem.start[name])
        link = Link(prior.link()[0], prior.distribution)
        return family(name, **parameters, default_transform=link, shape=shape, dims=dims)

    def _stacked(self, name: str, prior: Stacked, at: Coordinates, dims: Dims) -> TensorVariable:
        def each(given: Given) -> Iterator[tuple[TensorVariable, TensorVariable]]:
            for j, (own, _) in enumerate(prior.families()):
                parameters = {key: given[f"{j}_{key}"] for key in own.parameters}
                yield getattr(pm, own.distribution).dist(**parameters), given[f"{j}_places"]

        def log_density(value: TensorVariable, given: Given) -> TensorVariable:
            terms, places = zip(*((pm.logp(part, value[places]), places) for part, places in each(given)))
            return pt.zeros_like(value)[pt.concatenate(places)].inc(pt.concatenate(terms))

        def draw(given: Given, placed: Coordinates) -> TensorVariable:
            parts, places = zip(*each(given))
            return pt.concatenate(parts)[pt.argsort(pt.concatenate(places))]

        given = {key: self.data[f"{name}_prior_{key}"] for key in prior.arrays}
        return self.latent(name, "Stacked", given, log_density, draw, at, dims)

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
        """Declare a random effect, which is normal or lognormal across the units.

        Parameters
        ----------
        name : str
            The variable's name.
        mean, sd : TensorVariable
            The mean and the standard deviation across units.
        evidence : tuple of TensorVariable
            An estimate and a precision for each unit, from its data alone. They only choose the parameterisation, which
            is centred for well-determined values and non-centred for the rest.
        dims : str
            The dimension of the units.
        log : bool, default False
            Whether it is the logarithm of the value that is normal.

        Returns
        -------
        TensorVariable
            The value for each unit.
        """
        guess, precision = evidence
        weight = precision * sd**2
        at = (LogLinear if log else Linear)(mean + (guess - mean) * weight / (1 + weight), sd / pt.sqrt(1 + weight))
        return self.placed(name, pm.LogNormal if log else pm.Normal, {"mu": mean, "sigma": sd}, at, dims)

    def shares(
        self, name: str, concentration: TensorVariable | float, centre: TensorVariable, dims: str
    ) -> TensorVariable:
        """Declare proportions with a symmetric Dirichlet prior.

        Parameters
        ----------
        name : str
            The variable's name.
        concentration : float or TensorVariable
            The concentration of each proportion.
        centre : TensorVariable
            An initial estimate of the log ratio of each later proportion to the first.
        dims : str
            The dimension of the proportions.

        Returns
        -------
        TensorVariable
            The proportions.
        """

        def log_density(value: TensorVariable, given: Given) -> TensorVariable:
            return pt.gammaln(given["a"].sum()) + ((given["a"] - 1) * pt.log(value) - pt.gammaln(given["a"])).sum()

        def draw(given: Given, at: Shares) -> TensorVariable:
            return pm.Dirichlet.dist(given["a"])

        given = {"a": pt.full((centre.shape[0] + 1,), concentration, dtype="float64")}
        return self.latent(name, "Dirichlet", given, log_density, draw, Shares(centre), dims)

    def placed(self, name: str, family: Any, parameters: Given, at: Coordinates, dims: Dims) -> TensorVariable:
        """Declare a free variable of one of PyMC's families, with any parameters and parameterisation.

        Parameters
        ----------
        name : str
            The variable's name.
        family : type
            The PyMC distribution, such as ``pm.Normal``.
        parameters : dict of str to TensorVariable
            Its parameters.
        at : Coordinates
            The parameterisation in which it is sampled.
        dims : str, tuple of str or None
            Its dimensions.

        Returns
        -------
        TensorVariable
            The variable.
        """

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
        """Declare a free variable of any distribution.

        A PyMC transform sees only its variable's inputs, so the tensors of the parameterisation become further inputs.

        Parameters
        ----------
        name : str
            The variable's name.
        label : str
            The name of its distribution.
        given : dict of str to TensorVariable
            The distribution's parameters.
        log_density : callable
            Maps a value and the parameters to the log density.
        draw : callable
            Maps the parameters and the parameterisation to a random tensor.
        at : Coordinates
            The parameterisation in which it is sampled.
        dims : str or tuple of str, optional
            Its dimensions.

        Returns
        -------
        TensorVariable
            The variable.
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
        """Declare the observed variable ``records``, whose values are the problem's input ``observed``.

        Parameters
        ----------
        label : str
            The name of its distribution.
        given : dict of str to TensorVariable
            The distribution's parameters. The next two functions may use nothing else.
        log_density : callable
            Maps the values and the parameters to the log density of each record.
        draw : callable
            Maps the parameters, as arrays, and a NumPy generator to simulated values of all the records.
        dims : tuple of str, optional
            Any dimensions after that of the records.

        Returns
        -------
        TensorVariable
            The observed variable.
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

    def kernel(
        self,
        function: Callable[..., tuple],
        parameters: TensorVariable,
        first: TensorVariable,
        second: TensorVariable,
        setting: TensorVariable,
        terms: Callable[..., tuple] | None = None,
    ) -> TensorVariable:
        """Use a Numba function as a log-likelihood.

        Parameters
        ----------
        function : callable
            Maps the next four arguments to a log-likelihood for each row of parameters, and to its gradient.
        parameters : TensorVariable
            The parameters, as (row, parameter).
        first, second : TensorVariable
            Two arrays of data.
        setting : TensorVariable
            One further number.
        terms : callable, optional
            Takes the same arguments, and divides the total log-likelihood among the records.

        Returns
        -------
        TensorVariable
            The log-likelihood of each row, or of each record if `terms` is given and pointwise values are needed.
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


def family_of(variable: TensorVariable) -> tuple[str, dict[str, Array | float]]:
    """The family and the parameters of a PyMC distribution, by the names that `Prior` has for them."""
    op = getattr(variable.owner, "op", None)
    name = str(getattr(op, "name", None) or type(op).__name__)
    by_spelling = {family.lower(): family for family in FAMILIES} | OTHER_SPELLINGS
    if (family := by_spelling.get(name.lower().replace("_", ""))) is None or not hasattr(op, "dist_params"):
        return name, {}
    given = op.dist_params(variable.owner)  # type: ignore[union-attr]
    if rvs_in_graph(given):
        return f"{family} whose parameters are random", {}
    values = [one.eval(mode="FAST_COMPILE") for one in given]
    values[-1] = 1 / values[-1] if family in ("Gamma", "Exponential") else values[-1]  # these hold a scale
    names = FAMILIES[family][0]
    return family, {key: np.squeeze(value) for key, value in zip(names, values[-len(names) :])}


def for_arviz(tree: xr.DataTree) -> object:
    """A DataTree in the form that the installed ArviZ takes."""
    import arviz

    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
