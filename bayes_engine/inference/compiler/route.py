"""From a PyMC model to nutpie: each structure is compiled once, and kept in memory and on disk."""

from __future__ import annotations

import dataclasses
import math
import threading
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from bayes_engine.common import code_cache
from bayes_engine.common.errors import HARMLESS_WARNINGS
from bayes_engine.common.progress import waiting
from bayes_engine.inference.compiler import machine_code
from bayes_engine.inference.compiler.machine_code import Code, Loaded
from bayes_engine.inference.compiler.program import Layout, Unsupported, length_name
from bayes_engine.inference.compiler.table import lay_out
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    import pymc as pm

# The fields of nutpie's compiled model that `prepare` fills, and those that sampling is known never to read.
FILLED = {"compiled_logp_func", "compiled_expand_func", "initial_point_func", "shared_data", "user_data"}
FILLED |= {"n_expanded", "shape_info", "_n_dim", "_coords", "dims"}
UNREAD = {"logp_func", "expand_func", "_shapes", "shared_var_keys", "_transform_adapt_args", "reparameterized_names"}


class Structure(NamedTuple):
    """A model apart from its numbers and the lengths of its arrays.

    `build` gives the model and the names of the values to record. Equal `key`s share their code, on disk too. Within a
    process, another `edition` is compiled afresh.
    """

    key: str
    edition: Hashable
    build: Callable[[], tuple[pm.Model, list[str]]]


class Compiled(NamedTuple):
    """A structure's layout, and the two native functions that nutpie calls."""

    layout: Layout
    density: Loaded
    record: Loaded


class Prepared(NamedTuple):
    """nutpie's model, whose one column ``values`` holds the recorded values of these dims and shapes side by side."""

    model: CompiledPyMCModel
    dims: dict[str, tuple[str, ...]]
    shapes: dict[str, tuple[int, ...]]


class _NotStorable(Exception):
    """Its argument is the code, which runs in this process only."""


_compiled: dict[tuple[str, Hashable], Compiled] = {}
_lock = threading.Lock()


def _compile(structure: Structure, progress: bool) -> tuple[Layout, Code, Code]:
    with waiting("Compiling the model; later fits of this form reuse it.", progress), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=HARMLESS_WARNINGS)
        from bayes_engine.inference.compiler import native  # it imports PyMC, which takes seconds

        layout, *functions = native.compiled(structure.build)
    density, record = map(machine_code.extract, functions)
    if density is None or record is None:
        raise _NotStorable(Compiled(layout, *(Loaded(function.address, function) for function in functions)))
    return layout, density, record


def _stored(structure: Structure, progress: bool) -> Compiled:
    """The stored code rounds a little differently from the fresh one, so it is used from the start."""
    try:
        layout, *code = code_cache.kept(structure.key + machine_code.processor(), lambda: _compile(structure, progress))
    except _NotStorable as fresh:
        return fresh.args[0]
    return Compiled(layout, *map(machine_code.activate, code))


def prepare(
    structure: Structure,
    data: Mapping[str, Array],
    lengths: Mapping[str, int],
    origin: Mapping[str, Array],
    jitter: float,
    progress: bool = False,
) -> Prepared:
    """The compiled code with the value of each ``pm.Data`` and the `lengths` of the dims, as nutpie takes them.

    Chains start within `jitter` of the `origin`, which has each free variable in the sampler's coordinates.
    """
    if not FILLED <= {field.name for field in dataclasses.fields(CompiledPyMCModel)} <= FILLED | UNREAD:
        raise Unsupported("nutpie's compiled model has other fields")
    with _lock:
        if (key := (structure.key, structure.edition)) not in _compiled:
            _compiled[key] = _stored(structure, progress)
    layout, density, record = _compiled[key]
    data = {**data, **{length_name(dim): np.array(length) for dim, length in lengths.items()}}
    free = {name: np.shape(origin[name]) for name in layout.density.free}
    tables = [lay_out(program, free, data) for program in (layout.density, layout.record)]
    shapes = dict(zip(layout.dims, tables[1].shapes))
    count = sum(map(math.prod, shapes.values()))
    centre = np.concatenate([np.ravel(origin[name]) for name in free]).astype(float)

    def initial_point(seed: int) -> Array:
        return centre + np.random.default_rng(seed).uniform(-jitter, jitter, len(centre))

    model = CompiledPyMCModel(
        compiled_logp_func=density,
        compiled_expand_func=record,
        initial_point_func=initial_point,
        shared_data={"tables": tables},  # keeps alive the arrays that they point to
        user_data=np.array([table.entries.ctypes.data for table in tables], np.int64),
        n_expanded=count,
        shape_info=(["values"], [slice(0, count)], [(count,)]),
        _n_dim=len(centre),
        _coords={},
        dims={},
        **{field.name: None for field in dataclasses.fields(CompiledPyMCModel) if field.name in UNREAD},
    )
    return Prepared(model, layout.dims, shapes)
