"""`Pool`: the engines of one type with their spares, their policy, and what happens to them in the scenarios."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_engine.common.errors import within_limit
from bayes_engine.common.progress import waiting
from bayes_engine.data.events import RETIREMENT
from bayes_engine.decisions.lifecycle import limits, policies, prices
from bayes_engine.decisions.lifecycle.arrays import Outcome, Scenarios
from bayes_engine.decisions.lifecycle.briefs import of_type
from bayes_engine.decisions.lifecycle.policies import Chosen
from bayes_engine.decisions.lifecycle.problem import Lives, Problem, lives_of
from bayes_engine.decisions.lifecycle.scenarios import draw
from bayes_engine.decisions.lifecycle.setup import Brief, problem_of
from bayes_engine.decisions.lifecycle.simulation import fly_logged
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.life import Life

TRIAL = 16  # scenarios that show how long the log of visits will be
MAX_RUNS = 60  # of one engine, that the bound of perfect foresight follows
REVIEW_SCENARIOS = 600


def _with_waste(brief: Brief, problem: Problem, chosen: Chosen) -> Problem:
    """By default a lease's charge for a cycle also pays for the life that the fleet's own engines throw away."""
    if brief.costs.lease_per_cycle is not None or not problem.setup.rotates:
        return problem
    setup = problem.setup._replace(lease_cycle=problem.setup.lease_cycle * chosen.waste)
    text = (
        f"A leased engine costs {brief.costs.money(setup.lease_cycle)} a cycle beside its rent, as the fleet's own do."
    )
    return replace(problem, setup=setup, assumed=(*problem.assumed, *[text] * bool(setup.lease_cycle)))


@dataclass(frozen=True, eq=False)
class Draft:
    """The `brief` of a pool, as a `problem` with its `lives`, and the policy that is `chosen` with the `seed`."""

    brief: Brief
    problem: Problem
    lives: Lives
    chosen: Chosen
    seed: int

    @classmethod
    def of(cls, brief: Brief, problem: Problem, lives: Lives, seed: int, progress: bool) -> Draft:
        """Choose a policy."""
        with of_type(brief.type), waiting("Choosing a policy.", progress and len(problem.engines) == 1):
            chosen = policies.choose(problem, lives, seed, progress)
        return cls(brief, _with_waste(brief, problem, chosen), lives, chosen, seed)

    def visits(self) -> float:
        """About how many shop visits a scenario has."""
        futures = draw(self.problem, self.lives, TRIAL, (self.seed, 2))
        return max(len(fly_logged(self.problem.setup, futures, self.chosen.policy, 0, None, False).log) / TRIAL, 1)

    def priced(self, size: int, stream: int, executor: ExecutorLike = None, progress: bool = False) -> Pool:
        """Fly the policy through fresh scenarios. Each type has its own `stream` of them."""
        setup, futures = self.problem.setup, draw(self.problem, self.lives, size, (self.seed, 1, stream))
        most = float(setup.flown_by(setup.edges[-1])) * setup.fastest
        runs = min(int(4.5 * most / setup.longest_run) + 3, MAX_RUNS) * bool(len(setup.work))
        with of_type(self.brief.type):
            outcome = fly_logged(setup, futures, self.chosen.policy, runs, executor, progress)
            prices.require_rent(self.brief.costs, bool(outcome.leases[..., 0].any()))
        return Pool(self.brief, self.problem, self.lives, self.chosen, self.seed, stream, futures, outcome)


@dataclass(frozen=True, eq=False)
class Pool(Draft):
    """A draft with the `futures` of its `stream` of scenarios, and their `outcome`."""

    stream: int
    futures: Scenarios
    outcome: Outcome

    @property
    def size(self) -> int:
        """The number of scenarios."""
        return len(self.futures.seeds)

    @cached_property
    def _briefly(self) -> Pool:
        return self.priced(min(self.size, REVIEW_SCENARIOS), self.stream)

    def with_lives(self, change: Callable[[Life], Life]) -> Pool:
        """Price the same policy again, on fewer scenarios, with every life changed."""
        forecast = self.brief.forecast.with_lives(change)
        if all(new is old for new, old in zip(forecast.lives, self.brief.forecast.lives)):
            return self._briefly
        changed = replace(self, brief=replace(self.brief, forecast=forecast), lives=lives_of(forecast, self.problem))
        return changed.priced(min(self.size, REVIEW_SCENARIOS), self.stream)

    def point(self) -> Pool:
        """Plan again from point estimates, and price that plan as if they were the truth."""
        brief = replace(self.brief, forecast=self.brief.forecast.with_lives(Life.point))
        return Draft.of(brief, *problem_of(brief), self.seed, False).priced(self.size, self.stream)

    def changed(self, brief: Brief, factors: Mapping[str, float]) -> Pool:
        """Price another brief on the same scenarios, with some kinds of price multiplied by `factors`.

        If only prices differ the policy is kept, since to first order the best policy's cost moves as any other's. An
        engine that only the other brief retires is written off, so that losing it is no saving.
        """
        problem, lives, chosen, futures = self.problem, self.lives, self.chosen, self.futures
        if brief is self.brief and not factors:
            return self
        with of_type(brief.type):
            if brief is not self.brief:
                problem, lives = problem_of(brief)
                problem = _with_waste(brief, problem, chosen)
                within_limit("engines times scenarios", len(problem.engines) * self.size, limits.MAX_PRICED_ENGINES, "")
                if not brief.differs_only_in_prices(self.brief):
                    chosen = policies.adapted(chosen, self.problem, problem, lives, self.seed)
                futures = draw(problem, lives, self.size, (self.seed, 1, self.stream))
            setup = prices.scaled(problem.setup, factors, brief.costs.lease_per_cycle is None)
            held = set(np.array(self.problem.engines)[self.problem.setup.is_held])
            lost = [one.engine for one in problem.events if one.event == RETIREMENT and one.engine in held]
            setup = setup._replace(is_held=setup.is_held | np.isin(problem.engines, lost))
            outcome = fly_logged(setup, futures, chosen.policy, 0, None, False)
            prices.require_rent(brief.costs, bool(outcome.leases[..., 0].any()))
        return Pool(brief, replace(problem, setup=setup), lives, chosen, self.seed, self.stream, futures, outcome)
