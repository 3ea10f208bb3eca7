"""From a `Problem` to posterior draws and their diagnostics."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_engine.common.errors import MAX_CELLS, MAX_DRAWS, probability, whole, within_limit
from bayes_engine.common.progress import say
from bayes_engine.inference import diagnostics
from bayes_engine.inference.problem import Problem, load

RETRY_TARGETS = (0.95, 0.99)
MIN_DRAWS_FOR_RETRY = 4000  # the default run; a shorter one fails the ESS rules whatever its step size


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings.

    Parameters
    ----------
    draws : int, default 1000
        The number of draws to keep from each chain.
    tune : int, default 1000
        The number of warm-up steps in each chain.
    chains : int, default 4
        The number of chains.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    target_accept : float, optional
        The target acceptance rate. By default, a run that diverges or mixes poorly is repeated with a higher one.
    """

    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    seed: int = 1
    target_accept: float | None = None

    def __post_init__(self) -> None:
        bounds = {"draws": (8, MAX_DRAWS), "tune": (1, MAX_DRAWS), "chains": (1, 256), "seed": (0, 2**63)}
        for name, (least, most) in bounds.items():
            object.__setattr__(self, name, whole(name, getattr(self, name), least, most))
        within_limit("draws in all", (self.draws + self.tune) * self.chains, MAX_DRAWS, "Take fewer.")
        if self.target_accept is not None:
            probability("target_accept", self.target_accept)


class Run(NamedTuple):
    """The draws of one problem, the sampler's statistics and the diagnostics."""

    posterior: xr.Dataset
    statistics: xr.Dataset
    health: dict[str, float]


def sample(problem: Problem, settings: Sampling, progress: bool) -> Run:
    """Run NUTS."""
    size = sum(np.size(value) for value in problem.start.values())
    within_limit(
        "values in the trace", size * (settings.draws + settings.tune) * settings.chains, MAX_CELLS, "Take fewer draws."
    )
    targets = [problem.target_accept, *(target for target in RETRY_TARGETS if target > problem.target_accept)]
    backend = load("backend")
    ready = backend.prepare(problem, progress)
    for attempt, target in enumerate([settings.target_accept] if settings.target_accept else targets):
        say(
            f"The sampler diverged or mixed poorly; sampling again with target_accept={target}.",
            progress and attempt > 0,
        )
        options = vars(replace(settings, target_accept=target))
        posterior, statistics = backend.run(ready, **options, progress=progress, thinning=problem.thinning[attempt > 0])
        if problem.relabel is not None:
            ordered = problem.relabel({name: values for name, (_, values) in posterior.items()})
            posterior |= {name: (posterior[name][0], values) for name, values in ordered.items()}
        found = diagnostics.compute({name: values for name, (_, values) in posterior.items()}, statistics)
        # A short run has too few effective draws whatever its steps.
        if not found["divergences"] and (
            settings.draws * settings.chains < MIN_DRAWS_FOR_RETRY or not diagnostics.failed_rules(found)
        ):
            break
    index = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    used = {dim for dims, _ in posterior.values() for dim in dims}
    coords = index | {dim: labels for dim, labels in problem.coords.items() if dim in used}
    return Run(
        xr.Dataset({name: (("chain", "draw", *dims), values) for name, (dims, values) in posterior.items()}, coords),
        xr.Dataset({name: (("chain", "draw"), values) for name, values in statistics.items()}, index),
        found | {"target_accept": target},
    )
