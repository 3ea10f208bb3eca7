"""Running nutpie on a `Problem`, by whichever of the two routes serves its graph."""

from __future__ import annotations

import inspect
import logging
import math
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import nutpie
import pyarrow

from bayes_engine.common.errors import DataError, FitWarning, choice
from bayes_engine.inference.chains import Batch, Draws, Plan
from bayes_engine.inference.problem import Problem, Ready, is_shipped, load
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    import pymc as pm
    from nutpie.compile_pymc import CompiledPyMCModel
    from nutpie.sample import _BackgroundSampler

# The sampler's statistics that are kept, each with nutpie's name for it.
STATISTICS = {
    name: name for name in ("diverging", "depth", "maxdepth_reached", "energy", "logp", "step_size", "n_steps")
}
STATISTICS["acceptance_rate"] = "mean_tree_accept"
# nutpie renamed this option after 0.16.8.
_HAS_ADAPTATION = "adaptation" in inspect.signature(nutpie.sample).parameters
LOW_RANK = {"adaptation": "low_rank"} if _HAS_ADAPTATION else {"low_rank_modified_mass_matrix": True}
_log = logging.getLogger(__name__)


def _wants_own_route(problem: Problem) -> bool:
    setting = os.environ.get("BAYES_ENGINE_COMPILER") or "own"
    choice("BAYES_ENGINE_COMPILER", setting, ("own", "nutpie"))
    return setting == "own" and is_shipped(problem.graph)


def _built(problem: Problem) -> tuple[pm.Model, list[str]]:
    model = load("graph").build(problem, pointwise=False)
    return model, load("graph").recorded(model)


def by_own_route(problem: Problem, progress: bool = False) -> Ready:
    """The problem through our own compiler. That leans on libraries' internals, so it is given only shipped graphs."""
    from bayes_engine.inference import compiler

    structure = compiler.Structure(problem.structure(), problem.graph.__code__, lambda: _built(problem))
    lengths = {dim: len(labels) for dim, labels in problem.coords.items()}
    model, dims, shapes = compiler.prepare(
        structure, problem.data(), lengths, problem.origin(), problem.jitter, progress
    )
    return Ready(model, ("values",), dims, shapes)


def prepare(problem: Problem, progress: bool = False) -> Ready:
    """The problem compiled, with its data. If our own route fails in any way, nutpie's is taken, with a warning."""
    if not _wants_own_route(problem):
        return load("nutpie_route").prepare(problem, progress)
    try:
        return by_own_route(problem, progress)
    except Exception as error:  # as when a name has moved in Numba, or PyTensor writes a graph in new operations
        _log.debug("Our own compiler cannot take this graph.", exc_info=True)
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    ready = load("nutpie_route").prepare(problem, progress)  # an error in the model itself is raised again here
    warnings.warn(
        f"The package's own compiler failed with the installed libraries ({cause}), so nutpie's compiler is used. The "
        "posterior is the same, but each fit takes longer. Set BAYES_ENGINE_COMPILER=nutpie to skip the attempt.",
        FitWarning,
        stacklevel=2,
    )
    return ready


def run(ready: Ready, batches: Sequence[Batch], plan: Plan, progress: bool = False) -> Draws:
    """Run these batches of chains side by side, and return their draws in order."""
    samplers = []
    try:
        for batch in batches:
            samplers.append(_launch(ready, batch, plan, progress and batch is batches[-1]))
        traces = [sampler.wait().get_arrow_trace() for sampler in samplers]
    except BaseException as error:
        for sampler in samplers:
            with suppress(Exception):  # one that has ended cannot be cancelled
                sampler.cancel()
        if not isinstance(error, RuntimeError):
            raise
        cause = str(error).splitlines()[0]
        raise DataError(f"The sampler failed: {cause} Check that the priors allow the data.") from error
    values, statistics = ([chain for trace in traces for chain in trace[part]] for part in (0, 1))
    shape = len(values), plan.draws * plan.thinning
    recorded = np.concatenate([_column(values, name, plan.tune).reshape(*shape, -1) for name in ready.columns], 2)
    ends = np.cumsum([math.prod(own) for own in ready.shapes.values()])
    posterior = {
        name: part.reshape(*shape, *own)
        for (name, own), part in zip(ready.shapes.items(), np.split(recorded, ends[:-1], axis=2))
    }
    kept = {name: _column(statistics, own, plan.tune) for name, own in STATISTICS.items()}
    last = _column(statistics, "unconstrained_draw", plan.tune + shape[1] - 1)
    return Draws(posterior, ready.dims, kept, last).thinned(plan.thinning)


def _launch(ready: Ready, batch: Batch, plan: Plan, progress: bool) -> _BackgroundSampler:
    model = cast("CompiledPyMCModel", ready.model)
    if (start := batch.start) is not None:
        model = replace(model, initial_point_func=lambda seed: start.copy())
    return nutpie.sample(
        model,
        draws=plan.draws * plan.thinning,
        tune=plan.tune,
        chains=batch.chains,
        seed=batch.seed,
        target_accept=plan.target_accept,
        progress_bar=progress and sys.stderr.isatty(),
        return_raw_trace=True,
        store_unconstrained=True,
        blocking=False,  # when it blocks, nutpie answers Ctrl-C with a partial trace as if it were whole
        **(LOW_RANK if plan.low_rank else {}),
    )


def _column(chains: list[pyarrow.RecordBatch], name: str, first: int) -> Array:
    parts = [pyarrow.array(chain.column(name))[first:] for chain in chains]
    return np.stack([(p.flatten() if hasattr(p, "flatten") else p).to_numpy(zero_copy_only=False) for p in parts])
