"""From a `Problem` to posterior draws and their diagnostics."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_CELLS, MAX_DRAWS, DataError, probability, whole, within_limit
from bayes_engine.common.progress import say
from bayes_engine.inference import diagnostics
from bayes_engine.inference.chains import Batch, Draws, Plan
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.inference.problem import Problem, Ready, load
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    import pymc as pm

RETRY_TARGETS = (0.95, 0.99)
MIN_DRAWS_FOR_RETRY = 4000  # the default run; a shorter one fails the ESS rules whatever its step size
EXTENSIONS = 2  # how often a run that is only short of effective draws is doubled in length
MAX_REJECTION = 1.5  # a chain's rejection rate over its target, above which its steps are too long for some region
PILOT = Plan(draws=192, tune=120, target_accept=0.8)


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
        The target acceptance rate. By default, a run that diverges is repeated with a higher one.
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


def _run_in_worker(problem: Problem, batch: Batch, plan: Plan) -> Draws:
    backend = load("backend")
    return backend.run(backend.prepare(problem), [batch], plan)


def _is_only_short(found: dict[str, float]) -> bool:
    failed = set(diagnostics.failed_rules(found))
    return bool(failed) and failed <= {"r_hat", "ess_bulk", "ess_tail"} and not diagnostics.are_stuck(found)


def _has_stuck(draws: Draws, target: float) -> bool:
    """Whether some chain rejected far more often than it was tuned to, as it does when held in a narrow place."""
    return bool(1 - draws.statistics["acceptance_rate"].mean(axis=1).min() > MAX_REJECTION * (1 - target))


@dataclass(frozen=True)
class _Sampler:
    problem: Problem
    settings: Sampling
    progress: bool
    executor: ExecutorLike
    compiled: Ready | None = None

    @cached_property
    def ready(self) -> Ready:
        return self.compiled or load("backend").prepare(self.problem, self.progress)

    @property
    def is_long(self) -> bool:
        return self.settings.draws * self.settings.chains >= MIN_DRAWS_FOR_RETRY

    def seeds(self, stage: int) -> list[int]:
        """Return a seed for each chain."""
        return np.random.SeedSequence([self.settings.seed, stage]).generate_state(self.settings.chains).tolist()

    def draws(self, batches: list[Batch], plan: Plan) -> Draws:
        if self.executor is None or not self.problem.chains_apart:
            return load("backend").run(self.ready, batches, plan, self.progress)
        tasks = {chain: (self.problem, batch, plan) for chain, batch in enumerate(batches)}
        parts = run_all(_run_in_worker, tasks, self.executor, "Chains", self.progress)
        return Draws.joined(list(parts.values()), axis=0)

    def judged(self, draws: Draws) -> tuple[Draws, dict[str, float]]:
        if self.problem.relabel is not None:
            draws = draws._replace(posterior=draws.posterior | self.problem.relabel(draws.posterior))
        return draws, diagnostics.compute(draws.posterior, draws.statistics)

    def attempt(self, plan: Plan) -> tuple[Draws, dict[str, float]]:
        """Run the chains, and let them go on from where they are while they are only short of effective draws.

        The longer chains are thinned to the length that was asked for. nutpie cannot pass on its step size and mass
        matrix, so each extension has a short warm-up of its own. No extension may take the trace past its limit.
        """
        together = [Batch(self.settings.chains, self.settings.seed)]
        whole = self.draws([Batch(1, seed) for seed in self.seeds(0)] if self.problem.chains_apart else together, plan)
        kept, found = self.judged(whole)
        length = 1
        for stage in range(1, 1 + EXTENSIONS * self.is_long):
            if not _is_only_short(found) or 2 * sum(map(np.size, whole.posterior.values())) > MAX_CELLS:
                break
            say(
                f"The chains are short of effective draws; drawing {length * plan.draws:,} more in each.", self.progress
            )
            batches = [Batch(1, seed, start) for seed, start in zip(self.seeds(stage), whole.last)]
            more = self.draws(batches, plan._replace(draws=length * plan.draws, tune=-(-plan.tune // 2)))
            whole, length = Draws.joined([whole, more], axis=1), 2 * length
            kept, found = self.judged(whole.thinned(length))
        return kept, found | {"target_accept": plan.target_accept} | ({"lengthened": length} if length > 1 else {})

    def until_sound(self) -> tuple[Draws, dict[str, float]]:
        """Repeat a run that diverges or sticks, with smaller steps, unless the user has set the acceptance rate."""
        problem, settings = self.problem, self.settings
        targets = [problem.target_accept, *(target for target in RETRY_TARGETS if target > problem.target_accept)]
        for attempt, target in enumerate([settings.target_accept] if settings.target_accept else targets):
            again = attempt > 0
            say(f"The sampler diverged or stuck; sampling again with target_accept={target}.", self.progress and again)
            draws, found = self.attempt(
                Plan(settings.draws, settings.tune, target, problem.thinning[again], problem.low_rank)
            )
            # A short run has too few effective draws whatever its steps.
            is_done = not self.is_long or not diagnostics.failed_rules(found)
            is_done |= _is_only_short(found) and not _has_stuck(draws, target)
            if is_done and not found["divergences"]:
                break
        return draws, found


def pilot(problem: Problem, seed: int, progress: bool = False) -> dict[str, Array]:
    """The draws of a short run, which is not judged."""
    ready = load("backend").prepare(problem, progress)
    return load("backend").run(ready, [Batch(2, seed)], PILOT._replace(low_rank=problem.low_rank)).flat


def require_room(problem: Problem, settings: Sampling) -> None:
    """Refuse a trace that is past the limit."""
    size = sum(np.size(value) for value in problem.start.values())
    within_limit(
        "values in the trace", size * (settings.draws + settings.tune) * settings.chains, MAX_CELLS, "Take fewer draws."
    )


def sample(problem: Problem, settings: Sampling, progress: bool, executor: ExecutorLike = None) -> Run:
    """Run NUTS."""
    require_room(problem, settings)
    return _run(*_Sampler(problem, settings, progress, executor).until_sound(), problem.coords, settings)


def sample_model(model: pm.Model, settings: Sampling, progress: bool) -> Run:
    """Run NUTS on a user's own PyMC model, with the same repeats and extensions."""
    ready = load("nutpie_route").of_model(model, progress)
    size = sum(math.prod(shape) for shape in ready.shapes.values())
    remedy = "Take fewer draws, or record fewer deterministic variables."
    within_limit("values in the trace", size * (settings.draws + settings.tune) * settings.chains, MAX_CELLS, remedy)
    sampler = _Sampler(Problem(lambda _: None, {}, {}, {}, {}), settings, progress, None, ready)
    return _run(
        *sampler.until_sound(), {dim: list(own) for dim, own in model.coords.items() if own is not None}, settings
    )


def run_of(
    tree: xr.DataTree, relabel: Callable[[Mapping[str, Array]], dict[str, Array]] | None = None, *hidden: str
) -> Run:
    """Draws from any sampler, with their diagnostics. Transformed variables, and names that end as `hidden`, go."""
    posterior = tree["posterior"].to_dataset()
    if not {"chain", "draw"} <= set(posterior.dims):
        raise DataError(f"The posterior needs the dims chain and draw, and has {listing(map(str, posterior.dims))}.")
    posterior = posterior.transpose("chain", "draw", ...)
    if relabel is not None:
        drawn = {str(name): variable.values for name, variable in posterior.items()}
        posterior = posterior.copy(data=drawn | relabel(drawn))
    kept = [name for name, own in posterior.items() if own.dims[:2] == ("chain", "draw") and own.dtype.kind in "biuf"]
    posterior = posterior[[name for name in kept if not str(name).endswith(("__", *hidden))]]
    statistics = tree["sample_stats"].to_dataset() if "sample_stats" in tree.children else xr.Dataset()
    statistics = statistics[[name for name, own in statistics.items() if own.ndim == 2 and own.dtype.kind in "biuf"]]
    thinning = statistics.attrs.get(diagnostics.THINNING, 1) * int(np.diff(posterior["draw"]).max(initial=1))
    judged = statistics if thinning == 1 else statistics.drop_vars("energy", errors="ignore")
    found = diagnostics.compute(*({str(n): v.values for n, v in group.items()} for group in (posterior, judged)))
    return Run(posterior.drop_attrs(), statistics.drop_attrs().assign_attrs({diagnostics.THINNING: thinning}), found)


def _run(draws: Draws, found: dict[str, float], labelled: Mapping[str, list], settings: Sampling) -> Run:
    posterior, dims = draws.posterior, draws.dims
    statistics = {name: (("chain", "draw"), values) for name, values in draws.kept_statistics.items()}
    index = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    used = {dim for own in dims.values() for dim in own}
    coords = index | {dim: labels for dim, labels in labelled.items() if dim in used}
    return Run(
        xr.Dataset({name: (("chain", "draw", *dims[name]), values) for name, values in posterior.items()}, coords),
        xr.Dataset(statistics, index, {diagnostics.THINNING: draws.thinning}),
        found,
    )
