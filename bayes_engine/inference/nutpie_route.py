"""The route of a user's graph: `nutpie.compile_pymc_model`.

Nothing can tell when a user's code has changed, so the result is never stored. It is reused only among the tasks of
one call, such as the replicates of `calibrate`.
"""

from __future__ import annotations

import math
import threading
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np
import nutpie
import pymc as pm
from nutpie.compile_pymc import CompiledPyMCModel

from bayes_engine.common.display import listing
from bayes_engine.common.errors import HARMLESS_WARNINGS, DataError
from bayes_engine.common.progress import waiting
from bayes_engine.inference import graph, parallel
from bayes_engine.inference.problem import Problem, Ready
from bayes_engine.numerics.arrays import Array

_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class _Compiled:
    """nutpie's model; the size of each free variable, in its order; and the dims of each recorded value."""

    model: CompiledPyMCModel
    sizes: dict[str, int]
    dims: dict[str, tuple[str, ...]]
    reusable: bool


def prepare(problem: Problem, progress: bool) -> Ready:
    """The problem compiled by nutpie, with its data and its starting point."""
    kept = parallel.shared_in_call()
    with _lock:
        key = _key(problem)
        if kept is not None and key in kept:
            compiled = kept[key]
            model = _with_data(compiled.model, problem)
        else:
            with waiting("Compiling the model with nutpie.", progress):
                compiled = _compile(problem, replaceable=kept is not None)
            model = compiled.model
            if kept is not None and compiled.reusable:
                kept[key] = compiled
    shapes = {name: tuple(map(int, model.shapes[name])) for name in compiled.dims}
    return Ready(_started(model, compiled.sizes, problem), tuple(shapes), compiled.dims, shapes)


def of_model(model: pm.Model, progress: bool) -> Ready:
    """A user's own PyMC model, compiled by nutpie."""
    if discrete := [one.name for one in model.free_RVs if not one.dtype.startswith("float")]:
        raise DataError(
            f"NUTS cannot sample {listing(discrete)}, which is discrete. Sample the model yourself, and pass idata=."
        )
    names = [one.name for one in (*model.free_RVs, *model.deterministics)]
    with waiting("Compiling the model with nutpie.", progress), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=HARMLESS_WARNINGS)
        compiled = nutpie.compile_pymc_model(model, var_names=names)
    shapes = {name: tuple(map(int, compiled.shapes[name])) for name in names}
    return Ready(compiled, tuple(names), {name: _dims(model, name) for name in names}, shapes)


def _key(problem: Problem) -> tuple[str, object]:
    """A worker gets a new copy of a notebook's function with each task, so the function is known by its content."""
    try:
        return problem.structure() + problem.sizes(), cloudpickle.dumps(problem.graph)
    except Exception:
        return problem.structure() + problem.sizes(), problem.graph


def _compile(problem: Problem, replaceable: bool) -> _Compiled:
    with pm.Model(coords=problem.coords) as model:
        declared = graph.Graph(problem, pointwise=False)
        problem.graph(declared)
    names = graph.recorded(model)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=HARMLESS_WARNINGS)
        compiled = nutpie.compile_pymc_model(model, var_names=names, freeze_model=not replaceable)
    dims = {name: _dims(model, name) for name in names}
    free = {model.rvs_to_values[variable].name: variable.name for variable in model.free_RVs}
    # nutpie compiles a copy of the model, whose variables may come in another order.
    sizes = {free[name]: math.prod(shape) for name, shape in compiled.shapes.items() if name in free}
    # An array with no dims may have the length of the records, and a look at the problem may have fixed its numbers.
    sized = all(dim in problem.coords for name in names for dim in dims[name] if name not in problem.start)
    return _Compiled(compiled, sizes, dims, sized and not declared.looked_at_problem)


def _dims(model: pm.Model, name: str) -> tuple[str, ...]:
    """A variable's dims, with ArviZ's default for each that has no name."""
    given = model.named_vars_to_dims.get(name) or [None] * model[name].ndim
    return tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given))


def _with_data(model: CompiledPyMCModel, problem: Problem) -> CompiledPyMCModel:
    for name, value in problem.data().items():
        with suppress(KeyError):  # an input that the graph does not use
            model = model.with_data(**{name: value})
    return model


def _started(model: CompiledPyMCModel, sizes: dict[str, int], problem: Problem) -> CompiledPyMCModel:
    """Chains start about the problem's own values, and where it gives none, as PyMC would start them."""
    origin = problem.origin()

    def initial_point(seed: int) -> Array:
        rng = np.random.default_rng(seed)
        parts = np.split(model.initial_point_func(seed), np.cumsum(list(sizes.values()))[:-1])
        for name, part in zip(sizes, parts):
            if name in origin:
                part[:] = np.ravel(origin[name]) + rng.uniform(-problem.jitter, problem.jitter, len(part))
        return np.concatenate(parts)

    return replace(model, initial_point_func=initial_point)
