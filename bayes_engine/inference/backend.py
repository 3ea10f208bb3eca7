"""Running nutpie on a `Problem`, compiling each structure once."""

from __future__ import annotations

import dataclasses
import logging
import sys
import threading
import warnings
from dataclasses import dataclass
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
_compiled: dict[str, Compiled] = {}
_lock = threading.Lock()
_log = logging.getLogger(__name__)


class _Named(NamedTuple):
    """Stands in for a PyTensor variable, of which nutpie needs only the name once a model is compiled."""

    name: str
    key: str


@dataclass(frozen=True)
class Compiled:
    """A nutpie model, the names of its data, its free variables in order, and the dims of what it records."""

    model: Any
    inputs: tuple[str, ...]
    free: tuple[str, ...]
    dims: dict[str, tuple[str, ...]]


def _compile(problem: Problem) -> Compiled:
    source = load("graph").build(problem)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(BLAS|Cannot cache compiled function).*")
        model = nutpie.compile_pymc_model(source, freeze_model=False)
    changes: dict[str, Any] = {"dims": {}, "_coords": {}, "logp_func": None, "expand_func": None, "initial_point_func": None}
    keys = {name: name for name in model.shared_data}
    if hasattr(model, "shared_var_keys"):  # newer nutpie keeps data under random keys
        keys = {variable.name: key for variable, key in model.shared_var_keys.items()}
        changes["shared_var_keys"] = {_Named(variable.name, key): key for variable, key in model.shared_var_keys.items()}
    inputs = {name: value for name, value in problem.data().items() if name in keys}
    model = dataclasses.replace(model, **changes).with_data(**{n: np.zeros((1,) * v.ndim) for n, v in inputs.items()})
    recorded = [variable.name for variable in [*source.free_RVs, *source.deterministics]]
    dims = {name: tuple(source.named_vars_to_dims.get(name, ())) for name in recorded}
    return Compiled(model, tuple(inputs), tuple(variable.name for variable in source.free_RVs), dims)


def _with_functions(compiled: Compiled, logp: Any, expand: Any) -> Compiled:
    model: CompiledPyMCModel = compiled.model
    return dataclasses.replace(
        compiled, model=dataclasses.replace(model, compiled_logp_func=logp, compiled_expand_func=expand)
    )


def compiled_for(problem: Problem, progress: bool = False) -> Compiled:
    """The compiled model for a problem's structure: from memory, from disk, or made now."""
    structure = problem.structure()
    ours = problem.graph.__module__.startswith("bayes_engine.")  # the cache cannot tell when other code changes
    key = structure if ours else f"{structure}{id(problem.graph)}"
    with _lock:
        if key not in _compiled and ours:
            try:
                if entry := code_cache.read(structure):
                    _compiled[key] = _with_functions(entry[0], *map(code_cache.activate, entry[1:]))
            except Exception:
                _log.debug("The cached model cannot be used.", exc_info=True)
        if key not in _compiled:
            say("Compiling the model; later fits of this form reuse it.", progress)
            _compiled[key] = made = _compile(problem)
            try:
                codes = [code_cache.extract(f) for f in (made.model.compiled_logp_func, made.model.compiled_expand_func)]
                if ours and all(codes):
                    code_cache.write(structure, (_with_functions(made, None, None), *codes))
            except Exception:  # the cache reads Numba's internals; where they differ, a model just compiles each time
                _log.debug("The compiled model cannot be cached.", exc_info=True)
        return _compiled[key]


def run(
    problem: Problem, *, draws: int, tune: int, chains: int, seed: int, target_accept: float, progress: bool
) -> tuple[dict[str, tuple], dict[str, Array]]:
    """Sample. Returns each variable as (dims, values), and the sampler's statistics, all led by (chain, draw)."""
    compiled, data, origin = compiled_for(problem, progress), problem.data(), problem.origin()
    centre = np.concatenate([np.ravel(origin[name]) for name in compiled.free]).astype(float)

    def initial_point(chain_seed: int) -> Array:
        return centre + np.random.default_rng(chain_seed).uniform(-problem.jitter, problem.jitter, len(centre))

    model = compiled.model.with_data(**{name: data[name] for name in compiled.inputs})
    sampler = nutpie.sample(
        dataclasses.replace(model, initial_point_func=initial_point),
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
        raise DataError(f"The sampler failed: {str(error).splitlines()[0]} Check that the priors allow the data.") from error
    except BaseException:
        sampler.cancel()
        raise

    def column(batches: list[Any], name: str, shape: tuple[int, ...] = ()) -> Array:
        parts = [pyarrow.array(batch.column(name))[tune:] for batch in batches]
        flat = [(part.flatten() if hasattr(part, "flatten") else part).to_numpy(zero_copy_only=False) for part in parts]
        return np.stack(flat).reshape(chains, draws, *shape)

    posterior = {name: (dims, column(values, name, model.shapes[name])) for name, dims in compiled.dims.items()}
    return posterior, {name: column(statistics, name) for name in STATISTICS}
