"""From a `Problem` to a DataTree of draws whose health is known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_engine.errors import MAX_CELLS, MAX_DRAWS, probability, whole, within_limit
from bayes_engine.inference import health
from bayes_engine.inference.problem import Problem, load
from bayes_engine.progress import say

SMALLER_STEPS = (0.95, 0.99)
LONG_RUN = 4000


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings. With no `target_accept`, a run that sticks is repeated with smaller steps."""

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
    """The draws of one problem, and their health."""

    posterior: xr.Dataset
    statistics: xr.Dataset
    health: dict[str, float]


def sample(problem: Problem, settings: Sampling, progress: bool) -> Run:
    """Run NUTS."""
    size = sum(np.size(value) for value in problem.start.values())
    within_limit(
        "values in the trace", size * (settings.draws + settings.tune) * settings.chains, MAX_CELLS, "Take fewer draws."
    )
    ladder = [problem.target_accept, *(target for target in SMALLER_STEPS if target > problem.target_accept)]
    backend = load("backend")
    ready = backend.prepare(problem, progress)
    for attempt, target in enumerate([settings.target_accept] if settings.target_accept else ladder):
        say(f"The sampler stuck or diverged; sampling again with target_accept={target}.", progress and attempt > 0)
        options = vars(replace(settings, target_accept=target))
        posterior, statistics = backend.run(ready, **options, progress=progress, thinning=problem.thinning[attempt > 0])
        if problem.relabel is not None:
            ordered = problem.relabel({name: values for name, (_, values) in posterior.items()})
            posterior |= {name: (posterior[name][0], values) for name, values in ordered.items()}
        found = health.measure({name: values for name, (_, values) in posterior.items()}, statistics)
        # A short run has too few effective draws whatever its steps.
        if not found["divergences"] and (settings.draws * settings.chains < LONG_RUN or not health.broken(found)):
            break
    index = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    used = {dim for dims, _ in posterior.values() for dim in dims}
    coords = index | {dim: labels for dim, labels in problem.coords.items() if dim in used}
    return Run(
        xr.Dataset({name: (("chain", "draw", *dims), values) for name, (dims, values) in posterior.items()}, coords),
        xr.Dataset({name: (("chain", "draw"), values) for name, values in statistics.items()}, index),
        found | {"target_accept": target},
    )
