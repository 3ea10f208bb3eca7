"""Choosing a policy, on scenarios that are drawn for that alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_engine.common.progress import counting
from bayes_engine.data.parts import Parts
from bayes_engine.decisions.fleet_forecast import ENDLESS
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle import programme, scenarios
from bayes_engine.decisions.lifecycle.arrays import THREADS, Goal, Outcome, Policy, Scenarios, Setup
from bayes_engine.decisions.lifecycle.prices import wear_per_cycle
from bayes_engine.decisions.lifecycle.problem import Lives, Problem
from bayes_engine.decisions.lifecycle.simulation import costs_under, fly_logged
from bayes_engine.decisions.module_policy import module_policy
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

TRAINING_ENGINES = 12_000  # engines times scenarios
FLEET_STATES = 4e7  # in the programmes of all the engines together
ENGINE_STATES = (1e5, 8e6)  # the least and the most that one engine is allowed
FEW_ENGINES = 10  # a larger fleet gets coarser grids
HORIZON_QUANTILE = 0.8  # of the cycles that an engine flies; a part that just fails to last costs more than a spare one
CURVE_DRAWS = 200
MANY_REPAIRS = 3  # in one run; a build goal need not consider a longer one
PROGRAMME, BUILD_GOAL, SEARCH = "a dynamic programme for each engine", "a build goal", "an exact search over the parts"


class Chosen(NamedTuple):
    """The `policy`, the `method` that found it, the best build `goal`, and the cycles that each engine would fly.

    `waste` is the ratio of what a cycle's wear costs under the policy to what it would if no life were thrown away.
    `lease` is the rent that one more visit would cause.
    """

    policy: Policy
    method: str
    goal: Goal
    horizons: Array
    waste: float
    lease: float


def of_goal(setup: Setup, goal: Goal) -> Policy:
    """The policy that follows a build goal alone."""
    count = len(setup.age)
    return Policy(goal, programme.joined([None] * count, setup), np.zeros((count, 0, 2), np.int64))


def _cost(setup: Setup, futures: Scenarios, policy: Policy) -> float:
    return float(costs_under(setup, futures, policy).mean())


def _options(setup: Setup, futures: Scenarios) -> Iterator[tuple[str, Iterable[float]]]:
    """The values that are tried for each term of a build goal."""
    horizon = float(setup.flown_by(setup.edges[-1])) * setup.fastest
    hazard = np.median(futures.hazards[futures.hazard_rows[:50].ravel()], axis=0)
    run = min(setup.longest_run / 3, horizon, *futures.ages[hazard > MANY_REPAIRS][:1])
    if setup.left.size:
        reach = min(setup.limit.min(), horizon)
        yield "restoring", np.linspace(0, min(1.5 * run, 0.9 * reach), 10)[: 10 if len(setup.work) else 0]
    if len(setup.work):
        yield "restore_from", [*np.linspace(0.2, 1.1, 7) * run, np.inf]
        yield "workscope", range(len(setup.work) if len(setup.work) > 1 else 0)
    if setup.left.size:
        yield "other", np.array([0, 0.03, 0.08, 0.15, 0.25, 0.4, 0.6, 0.9]) * reach
    if len(setup.work) and futures.hazards.any():
        yield "max_run", [*np.array([0.1, 0.2, 0.3, 0.38, 0.47, 0.6, 0.8, 1.0]) * run, np.inf]


def _tuned(
    setup: Setup, futures: Scenarios, policy: Policy, options: Iterable[tuple[str, Iterable[float]]]
) -> tuple[Policy, float]:
    """Take the best value of each term in turn."""
    costs = {policy.goal: _cost(setup, futures, policy)}
    with ThreadPoolExecutor(THREADS) as pool:
        for name, values in options:
            kind = int if name == "workscope" else float
            goals = [policy.goal._replace(**{name: kind(value)}) for value in values]  # type: ignore[arg-type]
            new = {goal: policy._replace(goal=goal) for goal in goals if goal not in costs}
            costs |= zip(new, pool.map(partial(_cost, setup, futures), new.values()))
            for goal in goals:
                if costs[goal] < costs[policy.goal] - 1e-9 * abs(costs[goal]):
                    policy = policy._replace(goal=goal)
    return policy, costs[policy.goal]


def _turnaround(futures: Scenarios) -> float:
    return float(np.median(futures.quantiles[futures.quantile_rows[:, futures.shop], len(at.SCORES) // 2]))


def _leads(setup: Setup, futures: Scenarios) -> list[tuple[str, Iterable[float]]]:
    return [("lead", np.array([0, 0.25, 0.5, 1, 2]) * _turnaround(futures))] if setup.rotates and setup.lease else []


def _survival(life: Life, ages: Array) -> Array:
    rows = weighted.resample(life.weights, weighted.strata(1 if life.size == 1 else CURVE_DRAWS))
    return 1 - life.at_draws(rows).risks(ages).mean(axis=0)


def _curves(setup: Setup, lives: Lives, futures: Scenarios, engines: Iterable[int]) -> Iterator[programme.Curves]:
    ages = np.union1d(futures.ages, futures.ages[-1] * np.geomspace(1, 3, 30))
    known: dict[int, Array] = {}
    for engine in engines:
        for life, place in zip(lives.restored[engine], futures.run_of[engine]):
            known[place] = known[place] if place in known else _survival(life, ages)
        rows, counts = np.unique(futures.hazard_rows[:, futures.hazard_of[engine]], return_counts=True)
        hazard = np.interp(ages, futures.ages, counts @ futures.hazards[rows] / counts.sum())
        restored = np.reshape([known[place] for place in futures.run_of[engine]], (len(setup.work), len(ages)))
        yield programme.Curves(ages, _survival(lives.margin[engine], ages), restored, hazard)


def _engine(problem: Problem, place: int, flown: float, curves: programme.Curves, lease: float) -> programme.Engine:
    """An engine that has `flown` so far by the time that it leaves, or else by the end of the policy's outlook."""
    setup, outlook = problem.far, problem.outlook
    days = min(setup.leaves[place], setup.edges[-1]) - setup.arrives[place]
    if setup.leaves[place] <= setup.edges[-1] or not flown > 0:
        return programme.Engine(setup, place, flown, days, curves, lease)
    goes_on = setup._replace(part_life=0 * setup.part_life, margin_life=0 * setup.margin_life)
    return programme.Engine(goes_on, place, outlook.cycles, days * outlook.cycles / flown, curves, lease, outlook.reach)


def with_own_programme(problem: Problem, lives: Lives, futures: Scenarios, chosen: Chosen, engine: int) -> Policy:
    """The chosen policy, with one engine's programme solved on the finest grid."""
    (curves,) = _curves(problem.far, lives, futures, [engine])
    own = _engine(problem, engine, max(float(chosen.horizons[engine]), 1.0), curves, chosen.lease)
    solved = programme.solve(own, ENGINE_STATES[1], 90) if own.horizon > 0 else None
    each = [solved if other == engine else None for other in range(len(problem.engines))]
    return chosen.policy._replace(tables=programme.joined(each, problem.setup))


def best_changes(problem: Problem, engine: int, horizon: float, changed: int = 0) -> list[int]:
    """The parts to change at each visit by `module_policy`, once those that are `changed` today are new."""
    setup, frame = problem.setup, problem.parts[engine]
    if not len(frame):
        return []
    parts = Parts(frame.assign(age=frame["age"].where(changed >> np.arange(len(frame)) & 1 == 0, 0.0)))
    access = {name: setup.access[problem.modules.index(name)] for name in frame["module"]}
    changes = module_policy(parts, horizon, setup.visit, access, setup.part_life[engine]).visits["parts"]
    return [sum(1 << place for place, name in enumerate(frame["part"]) if name in names) for names in changes]


def _script(problem: Problem, lives: Lives, horizons: Array) -> np.ndarray | None:
    """Where nothing is left to chance or to time, `module_policy` finds each engine's very best plan."""
    setup = problem.setup
    is_plain = not (
        setup.rotates or setup.growth or setup.parts_growth or setup.discount or setup.life_value or len(setup.work)
    )
    is_plain &= not problem.events
    if not is_plain or any(life is not ENDLESS for life in (*lives.margin, *lives.damage)) or lives.in_shop:
        return None
    plans = [best_changes(problem, *own) for own in enumerate(horizons)]
    script = np.full((len(plans), max(map(len, plans)), 2), at.BY_POLICY, np.int64)
    for engine, own in enumerate(plans):
        script[engine, : len(own), 0], script[engine, : len(own), 1] = at.NONE, own
    return script


def _training(problem: Problem, lives: Lives, seed: int) -> Scenarios:
    engines = TRAINING_ENGINES / (1 if problem.setup.retires else 2)  # a fleet that flies on is flown further
    return scenarios.draw(problem, lives, 2 * int(np.clip(engines / len(problem.engines) / 2, 20, 2000)), (seed, 0))


def _horizons(setup: Setup, trial: Outcome) -> Array:
    if setup.rotates:
        return np.quantile(trial.flown, HORIZON_QUANTILE, axis=0)
    begins, ends = setup.flown_by(setup.arrives), setup.flown_by(setup.stops[setup.position])
    return np.maximum(ends - begins, 0) * setup.usage[setup.position]


def _waste(setup: Setup, futures: Scenarios, policy: Policy) -> float:
    """Fly the policy at today's prices, and count all that the fleet's own engines use up but for damage."""
    if not (setup.rotates and (least := wear_per_cycle(setup))):
        return 1.0
    rates, every = dict.fromkeys(("growth", "parts_growth", "discount"), 0.0), setup.is_kept | True
    plain = setup._replace(**rates, life_value=1.0, is_kept=every, is_held=every)  # type: ignore[arg-type]
    trial = fly_logged(plain, futures, policy, 0, None, False)
    used = trial.log[:, [at.FOR_RESTORING, at.FOR_PARTS]].sum()
    used += (trial.totals[:, at.VALUE_HELD] - trial.totals[:, at.VALUE_LEFT]).sum()
    return max(float(used / max(trial.flown.sum(), 1e-9) / least), 1.0)


def _lease_of_a_visit(problem: Problem, futures: Scenarios, trial: Outcome) -> float:
    """The rent for the time in the shop, in the share of the days on which no spare is ready."""
    days = trial.busy[..., 0].sum(axis=0)
    return float(problem.setup.lease * _turnaround(futures) * days[problem.owned :].sum() / (days.sum() or 1.0))


def _programmes(
    problem: Problem, lives: Lives, futures: Scenarios, trial: Outcome, places: Sequence[int], progress: bool
) -> dict[int, programme.Solved | None]:
    """Solve some engines' programmes. Each sees the rest of the fleet through the rent that a visit causes."""
    setup, count, solved = problem.far, len(problem.engines), {}
    lease, horizons = _lease_of_a_visit(problem, futures, trial), _horizons(setup, trial)
    limits = float(np.clip(FLEET_STATES / count, *ENGINE_STATES)), 90 if count <= FEW_ENGINES else 40
    with counting("Engines planned", len(places), progress and count > 1) as advance:
        for place, curves in zip(places, _curves(setup, lives, futures, places)):
            own = _engine(problem, place, float(horizons[place]), curves, lease)
            solved[place] = programme.solve(own, *limits) if own.horizon > 0 else None
            advance()
    return solved


def choose(problem: Problem, lives: Lives, seed: int, progress: bool) -> Chosen:
    """Tune a build goal, solve each engine's programme, and keep whichever costs least on the training scenarios."""
    setup, futures = problem.far, _training(problem, lives, seed)
    options = [*_options(setup, futures), *_leads(setup, futures)]
    by_goal, cost = _tuned(setup, futures, of_goal(setup, Goal()), options * 2)
    trial = fly_logged(setup, futures, by_goal, 0, None, False)
    horizons, found = _horizons(setup, trial), [(cost, BUILD_GOAL, by_goal)]
    if (script := _script(problem, lives, horizons)) is not None:
        policy = of_goal(setup, Goal())._replace(script=script)
        found.insert(0, (_cost(setup, futures, policy), SEARCH, policy))
    else:
        solved = list(_programmes(problem, lives, futures, trial, range(len(horizons)), progress).values())
        if any(own is not None for own in solved):
            policy = by_goal._replace(tables=programme.joined(solved, setup))
            policy, cost = _tuned(setup, futures, policy, _leads(setup, futures))
            found.insert(0, (cost, PROGRAMME, policy))
    _, method, policy = min(found, key=lambda one: round(one[0] / (abs(cost) or 1), 9))
    lease = _lease_of_a_visit(problem, futures, trial)
    return Chosen(policy, method, by_goal.goal, horizons, _waste(setup, futures, policy), lease)


def adapted(chosen: Chosen, before: Problem, problem: Problem, lives: Lives, seed: int) -> Chosen:
    """Carry a policy over to a changed fleet.

    An engine gets a new programme if it is new, or if it leaves after other flying than before. How early engines go
    to avoid a lease is tuned again.
    """
    old, setup, futures = before.setup, problem.far, _training(problem, lives, seed)
    if chosen.method == SEARCH:
        return choose(problem, lives, seed, False)
    known = {name: place for place, name in enumerate(before.engines)}
    is_as_fast = np.array_equal(old.usage, setup.usage[: len(old.usage)]) and np.array_equal(old.flown, setup.flown)
    kept = {
        place: known[name]
        for place, name in enumerate(problem.engines)
        if name in known and old.leaves[known[name]] == setup.leaves[place]
        if is_as_fast or setup.leaves[place] == np.inf
    }
    policy = of_goal(setup, chosen.policy.goal)
    if chosen.method == PROGRAMME and list(kept.values()) == list(range(len(setup.age))) == list(known.values()):
        policy = chosen.policy
    elif chosen.method == PROGRAMME:
        solved = {place: programme.of_engine(chosen.policy.tables, own) for place, own in kept.items()}
        trial, places = fly_logged(setup, futures, policy, 0, None, False), range(len(setup.age))
        priced_as_before = replace(problem, setup=problem.setup._replace(work=old.work, access=old.access))
        solved |= _programmes(priced_as_before, lives, futures, trial, sorted(places - kept.keys()), False)
        policy = policy._replace(tables=programme.joined([solved[place] for place in places], old))
    return chosen._replace(policy=_tuned(setup, futures, policy, _leads(setup, futures))[0])
