"""Sampling with a likelihood that is cheaper and nearly the same, and checking the draws against the exact one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_engine.common.progress import say
from bayes_engine.inference import sampling
from bayes_engine.inference.parallel import ExecutorLike, one_call
from bayes_engine.inference.problem import Problem
from bayes_engine.inference.sampling import Run, Sampling
from bayes_engine.numerics.arrays import Array

Pilot: TypeAlias = Callable[[Mapping[str, Array]], dict[str, Array]]  # from other inputs to the draws of a short run


class Surrogate(NamedTuple):
    """Other `inputs` for the graph, with which its log density is cheaper and nearly the same.

    Given draws, `error` returns the sd over them of the exact log density less the surrogate's. That is about the
    largest shift of any posterior mean, in posterior sds, and the draws are kept if it is below the `limit`.
    """

    inputs: Mapping[str, Array]
    error: Callable[[Mapping[str, Array]], float]
    limit: float


def sample(
    problem: Problem,
    surrogates: Callable[[Pilot], Iterable[Surrogate]],
    settings: Sampling,
    progress: bool,
    executor: ExecutorLike,
) -> Run:
    """Sample the first of some ever more detailed surrogates that proves accurate, or else the problem itself."""

    def given(inputs: Mapping[str, Array]) -> Problem:
        return replace(problem, inputs={**problem.inputs, **inputs})

    def pilot(inputs: Mapping[str, Array]) -> dict[str, Array]:
        return sampling.pilot(given(inputs), settings.seed, progress)

    sampling.require_room(problem, settings)
    with one_call():  # so that nutpie's route compiles once for all the runs
        for surrogate in surrogates(pilot):
            run = sampling.sample(given(surrogate.inputs), settings, progress, executor)
            error = surrogate.error({str(name): np.concatenate(own.values) for name, own in run.posterior.items()})
            if error < surrogate.limit:
                return run._replace(health=run.health | {"surrogate_error": error})
            say("The summarised likelihood was not accurate enough; sampling again with more detail.", progress)
        return sampling.sample(problem, settings, progress, executor)
