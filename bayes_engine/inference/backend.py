"""Running nutpie on a `Problem`, by whichever of the two routes serves its graph."""

from __future__ import annotations

import logging
import math
import os
import sys
import warnings
from typing import NamedTuple

import numpy as np
import nutpie
import pyarrow

from bayes_engine.common.errors import DataError, FitWarning, choice
from bayes_engine.inference.problem import Problem, Ready, is_shipped, load
from bayes_engine.numerics.arrays import Array

# The sampler's statistics that are kept, each with nutpie's name for it.
STATISTICS = {
    name: name for name in ("diverging", "depth", "maxdepth_reached", "energy", "logp", "step_size", "n_steps")
}
STATISTICS["acceptance_rate"] = "mean_tree_accept"
_log = logging.getLogger(__name__)


class Draws(NamedTuple):
    """Each variable as (dims, values), and the sampler's statistics, all led by (chain, draw)."""

    posterior: dict[str, tuple[tuple[str, ...], Array]]
    statistics: dict[str, Array]


def _wants_own_route(problem: Problem) -> bool:
    setting = os.environ.get("BAYES_ENGINE_COMPILER") or "own"
    choice("BAYES_ENGINE_COMPILER", setting, ("own", "nutpie"))
    return setting == "own" and is_shipped(problem.graph)


def takes_own_route(problem: Problem) -> bool:
    """Whether our own compiler serves this problem. It leans on libraries' internals, so it takes no other graph."""
    return _wants_own_route(problem) and load("compiler.route").fits_nutpie()


def prepare(problem: Problem, progress: bool = False) -> Ready:
    """The problem compiled, with its data. If our own route fails in any way, nutpie's is taken, with a warning."""
    if not _wants_own_route(problem):
        return load("nutpie_route").prepare(problem, progress)
    try:
        if takes_own_route(problem):
            return load("compiler.route").prepare(problem, progress)
        cause = "nutpie's compiled model has other fields"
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


def run(
    ready: Ready,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    target_accept: float,
    progress: bool,
    thinning: int = 1,
) -> Draws:
    """Sample, and keep one draw in `thinning`. A draw counts as diverging if any that it stands for did."""
    sampler = nutpie.sample(
        ready.model,
        draws=draws * thinning,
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
    recorded = np.concatenate(
        [_column(values, name, tune).reshape(chains, draws * thinning, -1) for name in ready.columns], 2
    )[:, ::thinning]
    ends = np.cumsum([math.prod(shape) for shape in ready.shapes.values()])
    posterior = {
        name: (ready.dims[name], np.ascontiguousarray(part).reshape(chains, draws, *shape))
        for (name, shape), part in zip(ready.shapes.items(), np.split(recorded, ends[:-1], axis=2))
    }
    kept = {name: _column(statistics, own, tune).reshape(chains, draws, thinning) for name, own in STATISTICS.items()}
    return Draws(posterior, {name: x.any(axis=2) if x.dtype == bool else x[..., 0] for name, x in kept.items()})


def _column(chains: list[pyarrow.RecordBatch], name: str, tune: int) -> Array:
    parts = [pyarrow.array(chain.column(name))[tune:] for chain in chains]
    return np.stack([(p.flatten() if hasattr(p, "flatten") else p).to_numpy(zero_copy_only=False) for p in parts])
