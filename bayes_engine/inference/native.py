"""Compiling a `pm.Model` to the two C functions that nutpie calls: log density with gradient, and recorded values.

`nutpie.compile_pymc_model` does the same, but spends as long again on unpacking `pm.Data` and on starting points,
and its result cannot be stored. Here the data reach the functions through a plain table of addresses and shapes.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import types
from nutpie.compile_pymc import address_as_void_pointer
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import clone_replace, rewrite_graph

from bayes_engine.inference import graph, special
from bayes_engine.inference.own_route import Compiled, Layout
from bayes_engine.inference.problem import Problem

VECTOR = types.CPointer(types.double)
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


def _wrap(template: str, signature: Any, function: Any, problem: Problem, size: int, kinds: dict[str, str]) -> Any:
    """A cfunc around a PyTensor function. Its table has, for each input in turn, an address and then a shape.

    `kinds` gains the type that PyMC gave each input that is used.
    """
    places, at = {}, 0
    for name, value in problem.data().items():
        places[name], at = at, at + 1 + value.ndim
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
            start, kinds[shared.name] = places[shared.name], shared.dtype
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
    free = [model.rvs_to_values[variable] for variable in model.free_RVs]
    shapes = [np.shape(problem.start[variable.name]) for variable in model.free_RVs]
    ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
    point = pt.tensor("point", shape=(ends[-1],))
    parts = {
        v: point[a:b].reshape(shape) if shape else point[a] for v, shape, a, b in zip(free, shapes, ends, ends[1:])
    }
    names = graph.recorded(model)
    dims = {name: tuple(model.named_vars_to_dims.get(name, ())) for name in names}
    if bare := [name for name in names if model[name].ndim != len(dims[name])]:
        raise ValueError(f"A shipped graph's arrays are recorded by their dims, and {bare} have none.")
    recorded = model.replace_rvs_by_values([model[name] for name in names])
    density = rewrite_graph(model.logp(), include=["canonicalize", "stabilize", "local_remove_check_parameter"])

    def function(outputs: Sequence[Any]) -> Any:
        with model:
            return compile_graph([point], special.written_out(clone_replace(outputs, parts)), mode="NUMBA")

    kinds: dict[str, str] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=graph.HARMLESS)
        first = function([density, pt.concatenate([slope.ravel() for slope in pt.grad(density, free)])])
        second = function([pt.concatenate([value.ravel() for value in recorded])])
        logp = _wrap(
            DENSITY, types.int64(types.uint64, VECTOR, VECTOR, VECTOR, types.voidptr), first, problem, ends[-1], kinds
        )
        record = _wrap(
            RECORD,
            types.int64(types.uint64, types.uint64, VECTOR, VECTOR, types.voidptr),
            second,
            problem,
            ends[-1],
            kinds,
        )
    return Compiled(Layout(tuple(variable.name for variable in model.free_RVs), dims, kinds), logp, record)
