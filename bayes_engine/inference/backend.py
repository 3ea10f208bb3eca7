"""Running nutpie on a `Problem`, compiling each structure once."""

from __future__ import annotations

import dataclasses
import logging
import math
import sys
import threading
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel

from bayes_engine.display import say
from bayes_engine.errors import DataError
from bayes_engine.inference import code_cache
from bayes_engine.inference.problem import Problem, load
from bayes_engine.numerics.weighted import Array

STATISTICS = ("diverging", "depth", "maxdepth_reached", "energy", "logp", "step_size", "n_steps")
_compiled: dict[Any, tuple[Layout, Any, Any]] = {}
_lock = threading.Lock()
_log = logging.getLogger(__name__)


class Layout(NamedTuple):
    """A compiled model's free variables in order, the dims of each value that it records, and its inputs' types."""

    free: tuple[str, ...]
    dims: dict[str, tuple[str, ...]]
    kinds: dict[str, str]


def compiled_for(problem: Problem, progress: bool = False) -> tuple[Layout, Any, Any]:
    """The layout and the two native functions for a problem's structure: from memory, from disk, or made now."""
    structure = problem.structure()
    key = structure, problem.graph
    with _lock:
        # The disk cache cannot tell when other packages' code changes.
        ours = key not in _compiled and problem.graph.__module__.startswith("bayes_engine.") and code_cache.usable()
        if ours:
            try:
                if entry := code_cache.read(structure):
                    _compiled[key] = entry[0], code_cache.activate(entry[1]), code_cache.activate(entry[2])
            except Exception:
                _log.debug("The cached model cannot be used.", exc_info=True)
        if key not in _compiled:
            say("Compiling the model; later fits of this form reuse it.", progress)
            _compiled[key] = layout, *functions = load("native").compile_problem(problem)
            try:
                if ours and all(codes := [code_cache.extract(function) for function in functions]):
                    # The stored code rounds a little differently from the fresh one, so it is used from the start.
                    _compiled[key] = layout, code_cache.activate(codes[0]), code_cache.activate(codes[1])
                    if code_cache.usable():
                        code_cache.write(structure, (layout, *codes))
            except Exception:  # the cache reads Numba's internals; where they differ, a model just compiles each time
                _log.debug("The compiled model cannot be cached.", exc_info=True)
        return _compiled[key]


def _aligned(value: Array, kind: str) -> Array:
    """A copy on a 64-byte boundary, so that vectorised sums round the same way in every process."""
    buffer = np.zeros(value.size + 16, kind)
    copy = buffer[-buffer.ctypes.data % 64 // buffer.itemsize :][: value.size].reshape(value.shape)
    copy[...] = value
    return copy


def _for_nutpie(problem: Problem, layout: Layout, logp: Any, record: Any, count: int) -> CompiledPyMCModel:
    data, origin = (
        {name: _aligned(value, layout.kinds.get(name, "float64")) for name, value in problem.data().items()},
        problem.origin(),
    )
    centre = np.concatenate([np.ravel(origin[name]) for name in layout.free]).astype(float)

    def initial_point(seed: int) -> Array:
        return centre + np.random.default_rng(seed).uniform(-problem.jitter, problem.jitter, len(centre))

    known = {
        "compiled_logp_func": logp,
        "compiled_expand_func": record,
        "initial_point_func": initial_point,
        "shared_data": data,  # keeps alive the arrays that the table points to
        "user_data": np.array([n for value in data.values() for n in (value.ctypes.data, *value.shape)], np.int64),
        "n_expanded": count,
        "shape_info": (["values"], [slice(0, count)], [(count,)]),
        "_n_dim": len(centre),
        "_coords": {},
        "dims": {},
    }
    return CompiledPyMCModel(**{field.name: known.get(field.name) for field in dataclasses.fields(CompiledPyMCModel)})


def run(
    problem: Problem, *, draws: int, tune: int, chains: int, seed: int, target_accept: float, progress: bool
) -> tuple[dict[str, tuple], dict[str, Array]]:
    """Sample. Returns each variable as (dims, values), and the sampler's statistics, all led by (chain, draw)."""
    layout, logp, record = compiled_for(problem, progress)
    shapes = [tuple(len(problem.coords[dim]) for dim in dims) for dims in layout.dims.values()]
    ends = np.cumsum(list(map(math.prod, shapes)))
    sampler = nutpie.sample(
        _for_nutpie(problem, layout, logp, record, int(ends[-1])),
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        target_accept=target_accept,
        progress_bar=progress and sys.stderr.isatty(),
        return_raw_trace=True,
        blocking=False,  # when it blocks, nutpie answers Ctrl-C with a partial trace as if it were whole
    )
    try:
        values, statistics = sampler.wait().get_arrow_trace()
    except RuntimeError as error:
        raise DataError(
            f"The sampler failed: {str(error).splitlines()[0]} Check that the priors allow the data."
        ) from error
    except BaseException:
        sampler.cancel()
        raise

    def column(batches: list[Any], name: str) -> Array:
        parts = [pyarrow.array(batch.column(name))[tune:] for batch in batches]
        return np.stack([(p.flatten() if hasattr(p, "flatten") else p).to_numpy(zero_copy_only=False) for p in parts])

    parts = np.split(column(values, "values").reshape(chains, draws, -1), ends[:-1], axis=2)
    posterior = {
        name: (dims, np.ascontiguousarray(part).reshape(chains, draws, *shape))
        for (name, dims), part, shape in zip(layout.dims.items(), parts, shapes)
    }
    return posterior, {name: column(statistics, name) for name in STATISTICS}
