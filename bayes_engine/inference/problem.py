"""A model applied to data, stated without PyMC so that a compiled model can be reused without importing it."""

from __future__ import annotations

import importlib
import importlib.metadata
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias, TypeVar

import filelock
import numpy as np
import platformdirs

from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Notes
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.numerics.arrays import Array

RECORDS = "records"  # the observed variable
RECORD = "record"  # its first dimension
OBSERVED = "observed"  # the input that holds its values
Given: TypeAlias = dict[str, Any]  # a distribution's parameters: tensors for its density, and arrays for a draw
GraphFunction = TypeVar("GraphFunction", bound=Callable[..., None])
_shipped: list[object] = []


def shipped(graph: GraphFunction) -> GraphFunction:
    """Mark a graph of this package, whose compiled code may be kept: the cache knows when its source changes."""
    _shipped.append(graph)
    return graph


def is_shipped(graph: object) -> bool:
    """By identity, since a wrapper can carry a shipped graph's name."""
    return any(graph is own for own in _shipped)


class Ready(NamedTuple):
    """A problem as nutpie samples it. The trace's `columns`, side by side, hold values of these dims and shapes."""

    model: object
    columns: tuple[str, ...]
    dims: dict[str, tuple[str, ...]]
    shapes: dict[str, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Problem:
    """A model applied to records, which is everything that the sampler needs.

    Parameters
    ----------
    graph : callable
        A function that is given a `Graph`, and declares the model's variables.
    options : mapping
        Everything that the graph may branch on. Problems that differ only in numbers share one compiled model.
    inputs : mapping of str to array_like
        The data, which become ``pm.Data``.
    priors : dict of str to Prior
        The prior of each variable that is declared with `Graph.variable`.
    start : mapping of str to array_like
        A starting value for each free variable, which also fixes its shape. A variable with a prior starts in its own
        units. A name that ends in ``_offset`` is in the sampler's coordinates: it belongs to the variable of the name
        before it, if that has a parameterisation of its own, and otherwise to a free variable that is not recorded.
    coords : dict of str to list, optional
        The labels of each dimension.
    jitter : float, default 0.5
        How far the chains' starting points are scattered, in the sampler's coordinates.
    target_accept : float, default 0.85
        The target acceptance rate of the first run.
    learned : dict, optional
        Anything else that was taken from the records, to be stored with the fit.
    notes : tuple of (str or None, Note), optional
        Warnings, each with the unit that it concerns, or with None for all.
    by_record : tuple of str, optional
        The inputs whose first axis runs over the records, as that of ``observed`` does.
    thinning : tuple of (int, int), default (1, 1)
        For a model that mixes slowly: the first run, and any repeat, is made this many times as long and then thinned.
    relabel : callable, optional
        For exchangeable components: given all the draws, it returns those that change when the components are sorted.
    chains_apart : bool, default False
        Whether each chain is run from a seed of its own, so that an executor can share out the chains.
    low_rank : bool, default False
        Whether the mass matrix also adapts to the strongest correlations, and not only to the scales.
    """

    graph: Callable[..., None]
    options: Mapping[str, Any]
    inputs: Mapping[str, Any]
    priors: dict[str, Prior]
    start: Mapping[str, Any]
    coords: dict[str, list[Any]] = field(default_factory=dict)
    jitter: float = 0.5
    target_accept: float = 0.85
    learned: Learned = field(default_factory=dict)
    notes: Notes = ()
    by_record: tuple[str, ...] = ()
    thinning: tuple[int, int] = (1, 1)
    relabel: Callable[[Mapping[str, Array]], dict[str, Array]] | None = None
    chains_apart: bool = False
    low_rank: bool = False

    def __post_init__(self) -> None:
        for name, prior in self.priors.items():
            if name in self.start or name in ("scale", "alpha"):  # these two are single numbers even if derived
                wanted = np.shape(self.start.get(name))
            elif f"{name}_offset" in self.start:
                wanted = np.shape(self.start[f"{name}_offset"])[-1:]
            else:
                continue
            if prior.shapes - {wanted}:
                count = f" or a list of {wanted[0]}" if wanted else ""
                raise DataError(f"Each parameter of the prior for {name} must be one number{count}.")

    def data(self) -> dict[str, Array]:
        """Collect every number that the model depends on.

        Returns
        -------
        dict of str to numpy.ndarray
            The inputs and the priors' parameters, by the name of each ``pm.Data``.
        """
        values = {name: np.asarray(value) for name, value in self.inputs.items()}
        for name, prior in self.priors.items():
            values |= {f"{name}_prior_{key}": value for key, value in prior.arrays.items()}
        return values

    def structure(self) -> str:
        """Describe what two problems must have in common to share a shipped graph's compiled code.

        Returns
        -------
        str
            The key. It does not depend on the number of records, units or covariates.
        """
        return repr(
            (
                getattr(self.graph, "__module__", None),
                getattr(self.graph, "__qualname__", None),
                sorted(self.options.items()),
                [(name, prior.distribution) for name, prior in self.priors.items()],
                [(name, value.ndim, value.dtype.kind) for name, value in self.data().items()],
                [(name, np.ndim(value)) for name, value in self.start.items()],
                list(self.coords),
            )
        )

    def sizes(self) -> str:
        """Describe the array sizes that nutpie's own compiler builds into its code.

        Returns
        -------
        str
            The key.
        """
        return repr(([np.shape(value) for value in self.start.values()], list(map(len, self.coords.values()))))

    def origin(self) -> dict[str, Array]:
        """Convert the starting values to the sampler's coordinates.

        Returns
        -------
        dict of str to numpy.ndarray
            The starting point of each free variable.
        """
        placed = {name.removesuffix("_offset"): np.asarray(value) for name, value in self.start.items()}
        return placed | {
            name: self.priors[name].unconstrained(value) if name in self.priors else np.asarray(value)
            for name, value in self.start.items()
        }


def load(module: str) -> ModuleType:
    """Import a module that needs PyMC or nutpie. That takes seconds, so it is put off until the module is used."""
    name = f"bayes_engine.inference.{module}"
    if name in sys.modules:
        return importlib.import_module(name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        import_old_arviz()
        return importlib.import_module(name)


def import_old_arviz() -> None:
    """Import ArviZ 0 in one process at a time: it writes a daily stamp through a temporary file of a fixed name."""
    if importlib.metadata.version("arviz").startswith("0."):
        with filelock.FileLock(platformdirs.user_cache_path("arviz", "arviz", ensure_exists=True) / "import.lock"):
            importlib.import_module("arviz")
