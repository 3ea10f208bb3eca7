"""`module_policy`: check the question, and hand it to the search or to the stochastic programme."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_engine.clock import reconcile
from bayes_engine.data.parts import Parts, PartsLike, read_parts
from bayes_engine.decisions.module_policy import search
from bayes_engine.decisions.module_policy.parts import as_whole_modules, require_modules, stack_of
from bayes_engine.decisions.module_policy.results import ModulePlan, visit_table
from bayes_engine.decisions.module_policy.rounding import choose_phase, rounding_cost, rounding_notes
from bayes_engine.decisions.module_policy.stack import RULES, Stack
from bayes_engine.decisions.module_policy.uncertain import best_policy
from bayes_engine.errors import DataError, choice, number, within_limit
from bayes_engine.life import RESCALE, Life, LifeLike, one_life, shared_time_unit

MAX_PARTS = 200


def module_policy(
    parts: PartsLike,
    horizon: float,
    visit_cost: float,
    access_cost: float | Mapping[str, float] | None = None,
    life_at_end: float = 0,
    lives: Mapping[str, LifeLike] | None = None,
    failure_cost: float | Mapping[str, float] | None = None,
    phase: float | None = None,
    *,
    discount_rate: float = 0.0,
    credit: float = 0.0,
    time_limit: float = 60.0,
    method: str = "auto",
    draws: int = 200,
    in_data: bool = False,
) -> ModulePlan:
    """The cheapest plan for known lives; with `lives`, the policy of least expected cost.

    Parameters
    ----------
    parts : a table of part, module, limit, age and cost.
    visit_cost, access_cost : for each visit, and for each module opened (one number, or one for each module).
    life_at_end : what every part must have left at the horizon. With 1, a part that expires just then is changed.
    lives : a Life from new for any module that can fail before its limit. Such a module is changed whole.
    failure_cost : what each failure adds to the visit that it causes (one number, or one for each such module).
    phase : visits fall on multiples of this. Lives are rounded down, and the horizon and `life_at_end` up; the
        result states what that costs. With `lives` the default divides the limits, ages and horizon where it can.
    discount_rate : continuous, per unit of time.
    credit : the share, up to 1, of a part's cost that its whole life is worth at the horizon.
    time_limit : seconds after which the best plan so far is returned, with its proven `gap`.
    method : "dynamic_programme" or "search" for known lives; by default chosen by the number of parts.
    draws : how many posterior draws the policy is evaluated under.
    in_data : whether the modules' survival to their present ages was among the fitted records. If not, it is evidence.
    """
    inputs = dict(locals())
    inputs["parts"] = table = read_parts(parts)
    choice("method", method, ("auto", "dynamic_programme", "search"))
    frame = table.frame
    horizon = number("horizon", horizon, above=0)
    seconds = number("time_limit", time_limit, above=0)
    notes: list[str] = list(table.source.warnings())
    within_limit("parts", len(frame), MAX_PARTS, "Group parts that are always changed together.")
    modules = _checked_lives(lives or {}, table, failure_cost)
    if modules:
        inputs["lives"] = modules
        for life in modules.values():
            notes += reconcile({"the lives": life.clock, "the parts": table.clock}, RESCALE)[1]
        frame, merged = as_whole_modules(frame, modules)
        notes += merged
        phase = choose_phase(frame["limit"].tolist(), (frame["limit"] - frame["age"]).tolist(), horizon, phase)
    stack = stack_of(frame, horizon, phase, inputs)
    unrounded = stack_of(frame, horizon, None, inputs)
    rounding = rounding_cost(stack, unrounded, seconds)
    notes += rounding_notes(rounding, phase)
    plan: ModulePlan
    if modules:
        ages = dict(zip(frame["module"], frame["age"]))
        plan = best_policy(stack, float(phase or 0), modules, ages, module_policy, inputs, tuple(notes))
    else:
        plan = _best_plan(stack, search.solve(stack, seconds, method=method), phase, inputs, tuple(notes))
    return replace(plan, rounding_cost=rounding, unrounded=unrounded)


def _checked_lives(lives: Mapping[str, LifeLike], parts: Parts, failure_cost: object) -> dict[str, Life]:
    require_modules(lives, parts.frame, "lives")
    found = {str(name): one_life(life, "new", f"lives[{name!r}]") for name, life in lives.items()}
    shared_time_unit(*found.values())
    if found and failure_cost is None:
        raise DataError("With lives, give failure_cost: what an unplanned removal costs on top of the visit.")
    if not found and failure_cost is not None:
        raise DataError("failure_cost has no effect without lives. Give lives, or leave it out.")
    return found


def _best_plan(
    stack: Stack, found: search.Solution, phase: float | None, inputs: dict[str, Any], notes: tuple[str, ...]
) -> ModulePlan:
    cost = stack.cost(found.plan)
    gap = 0.0
    if found.bound < found.cost:
        gap = max(cost - found.bound, 0.0)
        notes += ("The time limit stopped the search before this plan was proven the cheapest.",)
    costs = {"best plan": cost} | {name: stack.cost(stack.rule(fewest)) for name, fewest in RULES.items()}
    return ModulePlan(
        function=module_policy,
        inputs=inputs,
        notes=notes,
        expected_cost=cost,
        visits=visit_table(stack, found.plan, inputs["horizon"]),
        gap=gap,
        comparison=pd.Series(costs, name="expected_cost").rename_axis("policy").to_frame(),
        stack=stack,
        phase=phase,
    )
