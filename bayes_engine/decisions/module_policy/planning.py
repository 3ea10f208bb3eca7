"""`module_policy`: check the arguments, and hand it to the search or to the stochastic programme."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_engine.common.clock import reconcile
from bayes_engine.common.errors import DataError, choice, number, within_limit
from bayes_engine.data.parts import Parts, PartsLike, read_parts
from bayes_engine.decisions.module_policy import search
from bayes_engine.decisions.module_policy.parts import as_whole_modules, require_modules, stack_of
from bayes_engine.decisions.module_policy.results import ModulePlan, visit_table
from bayes_engine.decisions.module_policy.rounding import choose_phase, rounding_cost, rounding_notes
from bayes_engine.decisions.module_policy.stack import RULES_OF_THUMB, Stack
from bayes_engine.decisions.module_policy.uncertain import best_policy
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
    r"""Plan which parts of an engine to change at which shop visit, at the least cost over a horizon.

    Each life-limited part (LLP) must be changed by its limit. Changing a part early wastes some of its life, but can
    save a later visit. If every part lasts to its limit, the result is the cheapest plan. If some modules can also
    fail, it is the policy of least expected cost. All times are in the unit of the parts table, and count from now.

    Parameters
    ----------
    parts : Parts, DataFrame or path
        A row for each part, with its ``part`` name, its ``module``, its life ``limit``, its present ``age`` and the
        ``cost`` of a new one. See `read_parts`.
    horizon : float
        The time over which the engine must serve.
    visit_cost : float
        The fixed cost of each shop visit, whatever is changed.
    access_cost : float or mapping of str to float, optional
        The cost of opening a module to change any of its parts, as one number or one for each module. By default it is
        0.
    life_at_end : float, default 0
        The life that every part must have left at the horizon. With 0, a part may reach its limit just then without
        being changed.
    lives : mapping of str to Life, optional
        The lifetime from new of each module that can fail before its limit, by the module's name. Such a module is
        always changed whole.
    failure_cost : float or mapping of str to float, optional
        What a failure adds to the cost of the visit that it causes, as one number or one for each module in `lives`. It
        is required with `lives`.
    phase : float, optional
        The time step. Visits fall on its multiples, the parts' lives are rounded down to it, and the horizon and
        `life_at_end` are rounded up. By default there is no rounding without `lives`. With `lives`, the default is a
        common divisor of the limits, the ages and the horizon, if the problem is then small enough to solve. Otherwise
        it is a round number, and a warning says what the rounding may cost.
    discount_rate : float, default 0.0
        The continuous discount rate for each unit of time, such as a cycle, and not for each year. A cost at time
        :math:`t` is multiplied by :math:`e^{-\text{rate} \cdot t}`.
    credit : float, default 0.0
        The residual value of unused life, from 0 to 1. At the horizon each part is credited this share of its cost,
        times the share of its life that is left.
    time_limit : float, default 60.0
        The number of seconds after which the search stops, and returns its best plan so far.
    method : {"auto", "dynamic_programme", "search"}, default "auto"
        The exact solver for a plan without `lives`. By default it is chosen by the number of parts.
    draws : int, default 200
        With `lives`, the number of posterior draws under which the policy's cost is evaluated.
    in_data : bool, default False
        With `lives`, set this if these very modules were in the fitted data, as right-censored at their present ages.
        Otherwise their survival so far is new evidence, and reweights the posterior draws.

    Returns
    -------
    ModulePlan or ModulePolicy
        A `ModulePlan`, or with `lives` a `ModulePolicy`. Both have the ``expected_cost``, a ``visits`` table with the
        ``time``, ``parts`` and ``cost`` of each visit, and a ``comparison`` with rules of thumb. The help of each
        class describes every field and column.

    See Also
    --------
    workscope : The same question at a visit that `fleet_schedule` has dated.

    References
    ----------
    Domitrović, A., Bazijanac, E. and Čala, I. (2008). Optimal replacement policy of jet engine modules from the
    aircarrier's point of view.

    Examples
    --------
    >>> parts = {"part": ["fan", "disc"], "limit": [20_000, 15_000], "age": [9000, 5000], "cost": [0.5, 1]}
    >>> be.module_policy(parts, horizon=20_000, visit_cost=2).visits
          time        parts  cost
    0  10000.0  (fan, disc)   3.5
    """
    inputs = dict(locals())
    inputs["parts"] = table = read_parts(parts)
    if (table.stated_on or "expires" in table.frame) and table.today is None:
        raise DataError(
            f"{table.source.name} has dates, and this plan counts from today. Pass today= and usage= to read_parts."
        )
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
            reconcile({"the lives": life.clock, "the parts": table.clock}, RESCALE)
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
    return replace(
        plan, rounding_cost=rounding, unrounded=unrounded, assumed=(*plan.assumed, *table.source.assumptions)
    )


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
    costs = {"best plan": cost} | {name: stack.cost(stack.rule(fewest)) for name, fewest in RULES_OF_THUMB.items()}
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
