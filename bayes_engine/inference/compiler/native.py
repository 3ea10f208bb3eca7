"""Compiling a `pm.Model` to the two C functions that nutpie calls: log density with gradient, and recorded values.

`nutpie.compile_pymc_model` does the same, but takes many times as long, fixes the free variables' lengths, and gives
a result that cannot be stored.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba.core.ccallback import CFunc
from pytensor.graph import rewrite_graph

from bayes_engine.inference.compiler import source, special
from bayes_engine.inference.compiler.program import Layout, Program, length_name
from bayes_engine.inference.compiler.schedule import scheduled
from bayes_engine.inference.compiler.translate import translate

REWRITES = ("canonicalize", "stabilize", "specialize", "merge3")  # the one left out would fuse operations
# These bring in operations that we do not compile.
EXCLUDED_REWRITES = (
    "local_pow_to_nested_squaring",
    "local_log_sum_exp",
    "local_log_add_exp",
    "local_softmax_stabilize",
)


@pytensor.config.change_flags(floatX="float64")  # nutpie passes doubles, whatever the user has set for other work
def compiled(build: Callable[[], tuple[pm.Model, list[str]]]) -> tuple[Layout, CFunc, CFunc]:
    """The layout of a model's variables, its density function and its recording function."""
    model, recorded = build()
    dims = _recorded_dims(model, recorded)
    # Every variable is mapped onto its support, so no parameter needs a check.
    first = ["canonicalize", "stabilize", "local_remove_check_parameter"]
    density = rewrite_graph(model.logp(), include=first, exclude=EXCLUDED_REWRITES)
    with_gradient = _program(model, [density, *pt.grad(density, model.value_vars)])
    values = _program(model, model.replace_rvs_by_values([model[name] for name in dims]))
    return (
        Layout(with_gradient.without_code(), values.without_code(), dims),
        source.compiled(with_gradient, source.DENSITY),
        source.compiled(values, source.RECORD),
    )


def _program(model: pm.Model, results: Sequence[pt.TensorVariable]) -> Program:
    free = {variable.name: model.rvs_to_values[variable] for variable in model.free_RVs}
    data = {variable.name: variable for variable in model.data_vars}
    data |= {length_name(dim): length for dim, length in model.dim_lengths.items()}
    simplified = rewrite_graph(list(results), include=REWRITES, exclude=EXCLUDED_REWRITES)
    return scheduled(translate(special.written_out(simplified), free, data))


def _recorded_dims(model: pm.Model, recorded: list[str]) -> dict[str, tuple[str, ...]]:
    dims = {name: tuple(model.named_vars_to_dims.get(name, ())) for name in recorded}
    if without := [name for name in dims if model[name].ndim != len(dims[name])]:
        raise ValueError(f"Arrays are recorded by their dims, and {without} have none.")
    return dims
