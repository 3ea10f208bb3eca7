"""The quick route from a shipped graph to nutpie: each structure is compiled once, and kept in memory and on disk."""

from __future__ import annotations

import dataclasses
import logging
import math
import threading
from typing import NamedTuple

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from bayes_engine.common.progress import waiting
from bayes_engine.inference.compiler import code_cache
from bayes_engine.inference.compiler.code_cache import Loaded
from bayes_engine.inference.compiler.program import Program
from bayes_engine.inference.compiler.table import lay_out
from bayes_engine.inference.problem import Problem, Ready, load
from bayes_engine.numerics.arrays import Array

# The fields of nutpie's compiled model that `prepare` fills, and those that sampling is known never to read.
FILLED = {"compiled_logp_func", "compiled_expand_func", "initial_point_func", "shared_data", "user_data"}
FILLED |= {"n_expanded", "shape_info", "_n_dim", "_coords", "dims"}
UNREAD = {"logp_func", "expand_func", "_shapes", "shared_var_keys", "_transform_adapt_args", "reparameterized_names"}


class Layout(NamedTuple):
    """The programs of a compiled model's two functions, and the dims of each value that it records."""

    density: Program
    record: Program
    dims: dict[str, tuple[str, ...]]


class Compiled(NamedTuple):
    """A structure's layout, and the two native functions that nutpie calls."""

    layout: Layout
    density: Loaded
    record: Loaded


_compiled: dict[tuple[str, object], Compiled] = {}
_lock = threading.Lock()
_log = logging.getLogger(__name__)


def fits_nutpie() -> bool:
    """Whether the installed nutpie's compiled model has just the fields that this route knows."""
    return FILLED <= {field.name for field in dataclasses.fields(CompiledPyMCModel)} <= FILLED | UNREAD


def compiled_for(problem: Problem, progress: bool = False) -> Compiled:
    """A shipped graph's code for this structure: from memory, from disk, or made now."""
    structure = problem.structure()
    key = structure, problem.graph.__code__
    with _lock:
        if key not in _compiled:
            _compiled[key] = _stored(structure) or _compile(problem, progress)
        return _compiled[key]


def _activated(layout: Layout, density: code_cache.Code, record: code_cache.Code) -> Compiled:
    return Compiled(layout, code_cache.activate(density), code_cache.activate(record))


def _stored(structure: str) -> Compiled | None:
    try:
        entry = code_cache.usable() and code_cache.read(structure)
        return _activated(*entry) if entry else None
    except Exception:
        _log.debug("The cached model cannot be used.", exc_info=True)
        return None


def _compile(problem: Problem, progress: bool) -> Compiled:
    with waiting("Compiling the model; later fits of this form reuse it.", progress):
        compiled = load("compiler.native").compile_problem(problem)
    try:
        density = code_cache.extract(compiled.density)
        record = code_cache.extract(compiled.record)
        if density and record:
            # The stored code rounds a little differently from the fresh one, so it is used from the start.
            compiled = _activated(compiled.layout, density, record)
            if code_cache.usable():
                code_cache.write(problem.structure(), (compiled.layout, density, record))
    except Exception:  # the cache reads Numba's internals; where they differ, a model just compiles each time
        _log.debug("The compiled model cannot be cached.", exc_info=True)
    return compiled


def length_name(dim: str) -> str:
    """The name under which a dimension's length is among a program's data."""
    return f"length of {dim}"


def prepare(problem: Problem, progress: bool) -> Ready:
    """The compiled code and this problem's data, as nutpie takes them."""
    layout, density, record = compiled_for(problem, progress)
    data = problem.data() | {length_name(dim): np.array(len(labels)) for dim, labels in problem.coords.items()}
    origin = problem.origin()
    free = {name: np.shape(origin[name]) for name in layout.density.free}
    tables = [lay_out(program, free, data) for program in (layout.density, layout.record)]
    shapes = dict(zip(layout.dims, tables[1].shapes))
    count = sum(map(math.prod, shapes.values()))
    centre = np.concatenate([np.ravel(origin[name]) for name in free]).astype(float)

    def initial_point(seed: int) -> Array:
        return centre + np.random.default_rng(seed).uniform(-problem.jitter, problem.jitter, len(centre))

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
    return Ready(model, ("values",), layout.dims, shapes)
