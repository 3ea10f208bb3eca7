"""Compiling a `pm.Model` to the two C functions that nutpie calls: log density with gradient, and recorded values.

`nutpie.compile_pymc_model` does the same, but spends as long again on unpacking `pm.Data` and on starting points,
and its result cannot be stored. Here the data reach the functions through a plain table of addresses and shapes.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from nutpie.compile_pymc import address_as_void_pointer
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import clone_replace, rewrite_graph

from bayes_engine.inference import graph, special
from bayes_engine.inference.code_cache import Loaded
from bayes_engine.inference.own_route import Compiled, Layout
from bayes_engine.inference.problem import Problem

if TYPE_CHECKING:
    from numba.core.typing import Signature
    from pytensor.compile import Function

VECTOR = types.CPointer(types.double)
DENSITY_SIGNATURE = types.int64(types.uint64, VECTOR, VECTOR, VECTOR, types.voidptr)
RECORD_SIGNATURE = types.int64(types.uint64, types.uint64, VECTOR, VECTOR, types.voidptr)
DENSITY = """
def function(size, point, gradient, density, table):
{unpack}
    try:
        value, slope = inner({arguments})
    except Exception:
        return 1
    density[0], finite = value.item(), math.isfinite(value.item())
    for i in range(size):
        gradient[i] = slope[i]
        finite = finite and math.isfinite(slope[i])
    return 0 if finite else 4
"""  # to nutpie, a positive result is a point to reject and a negative one is fatal
RECORD = """
def function(size, count, point, recorded, table):
{unpack}
    try:
        (values,) = inner({arguments})
    except Exception:
        return -2
    for i in range(count):
        recorded[i] = values[i]
    return 0
"""


def _wrap(
    template: str, signature: Signature, function: Function, problem: Problem, size: int, kinds: dict[str, str]
) -> Loaded:
    """A cfunc around a PyTensor function. Its table has, for each input in turn, an address and then a shape.

    `kinds` gains the type that PyMC gave each input that is used.
    """
    places = {}
    at = 0
    for name, value in problem.data().items():
        places[name] = at
        at = at + 1 + value.ndim
    scope = {
        "inner": function.vm.jit_fn,
        "math": math,
        "np": np,
        "carray": numba.carray,
        "pointer": address_as_void_pointer,
    }
    lines = [f"    x = carray(point, ({size},))", f"    at = carray(table, ({at},), np.int64)"]
    for j, shared in enumerate(function.get_shared()):
        if shared.name in places:
            start = places[shared.name]
            kinds[shared.name] = shared.dtype
            shape = "".join(f"at[{start + 1 + axis}], " for axis in range(shared.ndim))
            lines.append(f"    a{j} = carray(pointer(at[{start}]), ({shape}), np.{shared.dtype})")
        else:  # the length of a dimension, which is part of the problem's structure
            scope[f"a{j}"] = np.array(shared.get_value())
    arguments = ", ".join(["x", *(f"a{j}" for j in range(len(function.get_shared())))])
    exec(template.format(unpack="\n".join(lines), arguments=arguments), scope)
    return numba.cfunc(signature)(scope["function"])


@pytensor.config.change_flags(floatX="float64")  # nutpie passes doubles, whatever the user has set for other work
def compile_problem(problem: Problem) -> Compiled:
    """The layout of the problem's variables, its density function and its recording function."""
    model = graph.build(problem)
    model.check_bounds = False  # every variable is mapped onto its support
    point, parts = _as_one_vector(model, problem)
    dims = _recorded_dims(model)
    recorded = model.replace_rvs_by_values([model[name] for name in dims])
    density = rewrite_graph(model.logp(), include=["canonicalize", "stabilize", "local_remove_check_parameter"])

    def compiled(outputs: Sequence[pt.TensorVariable]) -> Function:
        with model:
            return compile_graph([point], special.written_out(clone_replace(outputs, parts)), mode="NUMBA")

    size = point.type.shape[0]
    kinds: dict[str, str] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=graph.HARMLESS)
        with_gradient = compiled([density, pt.concatenate([slope.ravel() for slope in pt.grad(density, list(parts))])])
        values = compiled([pt.concatenate([value.ravel() for value in recorded])])
        logp = _wrap(DENSITY, DENSITY_SIGNATURE, with_gradient, problem, size, kinds)
        record = _wrap(RECORD, RECORD_SIGNATURE, values, problem, size, kinds)
    return Compiled(Layout(tuple(variable.name for variable in model.free_RVs), dims, kinds), logp, record)


def _as_one_vector(model: pm.Model, problem: Problem) -> tuple[pt.TensorVariable, dict]:
    """The sampler's point, and each free variable's value as a part of it."""
    shapes = [np.shape(problem.start[variable.name]) for variable in model.free_RVs]
    ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
    point = pt.tensor("point", shape=(ends[-1],))
    parts = {
        model.rvs_to_values[variable]: point[start:stop].reshape(shape) if shape else point[start]
        for variable, shape, start, stop in zip(model.free_RVs, shapes, ends, ends[1:])
    }
    return point, parts


def _recorded_dims(model: pm.Model) -> dict[str, tuple[str, ...]]:
    dims = {name: tuple(model.named_vars_to_dims.get(name, ())) for name in graph.recorded(model)}
    if without := [name for name in dims if model[name].ndim != len(dims[name])]:
        raise ValueError(f"A shipped graph's arrays are recorded by their dims, and {without} have none.")
    return dims
