"""Which parts to change at which shop visit (Domitrović, Bazijanac and Čala, 2008), with known or uncertain lives."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data.parts import read_parts
from bayes_engine.decisions import module_search
from bayes_engine.decisions.module_results import ModulePlan, ModulePolicy, visit_table
from bayes_engine.decisions.module_risk import Programme, state_count
from bayes_engine.decisions.module_stack import RULES, Stack, tidy
from bayes_engine.display import exact, listing
from bayes_engine.errors import MAX_STATES, DataError, choice, number, suggest, whole, within_limit
from bayes_engine.life import JUST_BEFORE, Life, one_life, shared_time_unit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array

MAX_PARTS = 200
MAX_RENEWALS = 500
MAX_AXES = 12


def module_policy(
    parts: Any,
    horizon: float,
    visit_cost: float,
    access_cost: float | Mapping[str, float] | None = None,
    life_at_end: float = 0,
    lives: Mapping[str, Any] | None = None,
    failure_cost: float | Mapping[str, float] | None = None,
    phase: float | None = None,
    *,
    discount_rate: float = 0.0,
    credit: float = 0.0,
    time_limit: float = 60.0,
    method: str = "auto",
    draws: int = 200,
) -> ModulePlan:
    """The cheapest plan for known lives; with `lives`, the policy of least expected cost.

    Parameters
    ----------
    parts : a table of part, module, limit, age and cost.
    visit_cost, access_cost : for each visit, and for each module opened (one number, or one for each module).
    life_at_end : what every part must have left at the horizon. With 1, a part that expires just then is changed.
    lives : a Life from new for any module that can fail before its limit. Such a module is changed whole.
    failure_cost : what each failure adds to the visit that it causes (one number, or one for each such module).
    phase : visits fall on multiples of this. Lives are rounded down, and the horizon and `life_at_end` up. With
        `lives` it defaults to about a thirtieth of the horizon.
    discount_rate : continuous, per unit of time.
    credit : the share, up to 1, of a part's cost that its whole life is worth at the horizon.
    time_limit : seconds after which the best plan so far is returned, with its proven `gap`.
    method : "dynamic_programme" or "search" for known lives; by default chosen by the number of parts.
    draws : how many posterior draws the policy is evaluated under.
    """
    inputs = dict(locals())
    inputs["parts"] = table = read_parts(parts)
    choice("method", method, ("auto", "dynamic_programme", "search"))
    frame, horizon = table.frame, number("horizon", horizon, above=0)
    notes: list[str] = []
    within_limit("parts", len(frame), MAX_PARTS, "Group parts that are always changed together.")
    if lives:
        _known(lives, frame, "lives")
        inputs["lives"] = lives = {str(name): one_life(life, "new", f"lives[{name!r}]") for name, life in lives.items()}
        shared_time_unit(*lives.values())
        if failure_cost is None:
            raise DataError("With lives, give failure_cost: what an unplanned removal costs on top of the visit.")
        frame, notes = _as_whole_modules(frame, lives)
        phase = _fitting_phase(frame, horizon, phase)
    elif failure_cost is not None:
        raise DataError("failure_cost has no effect without lives. Give lives, or leave it out.")
    stack = _stack(frame, horizon, phase, inputs)
    if lives:
        return _uncertain(stack, float(phase or 0), lives, inputs, tuple(notes))
    found = module_search.solve(stack, number("time_limit", time_limit, above=0), method=method)
    cost = stack.cost(found.plan)
    gap = max(cost - found.bound, 0.0) if found.bound < found.cost else 0.0
    costs = {"best plan": cost} | {name: stack.cost(stack.rule(fewest)) for name, fewest in RULES.items()}
    return ModulePlan(
        function=module_policy,
        inputs=inputs,
        notes=("The time limit stopped the search before this plan was proven the cheapest.",) * (gap > 0),
        expected_cost=cost,
        visits=visit_table(stack, found.plan, horizon),
        gap=gap,
        comparison=pd.Series(costs, name="expected_cost").rename_axis("policy").to_frame(),
        stack=stack,
        phase=phase,
    )


def _known(given: Mapping[str, Any], frame: pd.DataFrame, what: str) -> None:
    for name in given:
        if str(name) not in set(frame["module"]):
            raise DataError(
                f"{what} names the module {name!r}, which the parts do not. {suggest(name, frame['module'].unique())}"
            )


def _by_module(value: Any, frame: pd.DataFrame, what: str) -> Callable[[str], float]:
    if not isinstance(value, Mapping | pd.Series):
        return lambda _: number(what, value or 0, least=0)
    named = {str(name): item for name, item in value.items()}
    _known(named, frame, what)
    return lambda name: number(f"{what}[{name!r}]", named.get(name, 0 if what == "access_cost" else None), least=0)


def _as_whole_modules(frame: pd.DataFrame, lives: Mapping[str, Life]) -> tuple[pd.DataFrame, list[str]]:
    """A module that can fail is one item: its shortest limit, its earliest due time and all its parts' costs."""
    rows, merged = [], []
    for name, own in frame.groupby("module", sort=False):
        if name in lives:
            limit = min(own["limit"].min(), lives[name].limit)
            age = min(limit, limit - (own["limit"].clip(upper=lives[name].limit) - own["age"]).min())
            merged += [f"{name} (taken to be {exact(age)} old)"] * (len(own) > 1)
            part = name if len(own) > 1 else own["part"].iloc[0]
            own = pd.DataFrame({"part": [part], "module": name, "limit": limit, "age": age, "cost": own["cost"].sum()})
        rows.append(own)
    text = f"Module {listing(merged)} can fail, so it is changed whole, at the shortest limit among its parts."
    return pd.concat(rows, ignore_index=True), [text] * bool(merged)


def _fitting_phase(frame: pd.DataFrame, horizon: float, phase: float | None) -> float:
    limits = frame["limit"].tolist()
    nice = [
        m * 10.0**e
        for e in range(math.floor(math.log10(horizon)) - 5, math.ceil(math.log10(horizon)) + 1)
        for m in (1, 2, 2.5, 5)
    ]
    fitting = [
        p
        for p in nice
        if p <= min(limits) and len(limits) <= MAX_AXES and state_count(limits, horizon, p) <= MAX_STATES
    ]
    if phase is None and fitting:
        return next((p for p in fitting if p >= horizon / 30), fitting[-1])
    phase = number("phase", horizon / 30 if phase is None else phase, above=0)
    remedy = (
        f"A phase of {exact(fitting[0])} would fit." if fitting else "No phase would fit: list each module as one part."
    )
    within_limit("states", state_count(limits, horizon, phase), MAX_STATES, remedy)
    within_limit("separate parts", len(limits), MAX_AXES, remedy)
    return phase


def _stack(frame: pd.DataFrame, horizon: float, phase: float | None, given: dict[str, Any]) -> Stack:
    limits, dues = frame["limit"].to_numpy(), (frame["limit"] - frame["age"]).to_numpy()
    margin = number("life_at_end", given["life_at_end"], least=0)
    if phase is not None:
        phase = number("phase", phase, above=0)
        limits, dues = (np.floor(values / phase + 1e-9) * phase for values in (limits, dues))
        horizon, margin = (math.ceil(value / phase - 1e-9) * phase for value in (horizon, margin))
    if limits.min() <= 0 or limits.min() < margin:
        name = frame["part"].iloc[limits.argmin()]
        raise DataError(f"Even a new {name} cannot last one phase, or meet life_at_end. Shorten whichever is too long.")
    within_limit(
        "renewals of one part", horizon / limits.min(), MAX_RENEWALS, "Shorten the horizon, or check the units."
    )
    if number("credit", given["credit"], least=0) > 1:
        raise DataError(f"credit is a share of a part's cost, at most 1, not {given['credit']}.")
    modules = frame.groupby("module", sort=False).indices
    names = tuple(frame["module"].unique())
    return Stack(
        names=tuple(frame["part"]),
        limits=tuple(map(tidy, limits)),
        dues=tuple(map(tidy, dues)),
        costs=tuple(frame["cost"].tolist()),
        module_names=names,
        modules=tuple(tuple(modules[name].tolist()) for name in names),
        access=tuple(map(_by_module(given["access_cost"], frame, "access_cost"), names)),
        visit_cost=number("visit_cost", given["visit_cost"], least=0),
        horizon=tidy(horizon),
        end=tidy(horizon + margin),
        discount_rate=number("discount_rate", given["discount_rate"], least=0),
        credit=float(given["credit"]),
    )


def _chances(programme: Programme, lives: Mapping[str, Life], average: bool) -> list[Array]:
    """For each part, the chance of failing in the next phase by age: (draw, age), or that of the predictive life."""
    stack, found = programme.stack, [np.zeros((1, limit + 2)) for limit in programme.limits]
    for name, life in lives.items():
        part = stack.modules[stack.module_names.index(name)][0]
        hazard = life.hazards(np.arange(programme.limits[part] + 3) * programme.phase * JUST_BEFORE)
        alive = np.exp(-np.column_stack([0 * hazard[:, 0].clip(max=1), hazard[:, 1:]]))
        alive = (life.weights @ alive)[None] if average else alive
        found[part] = 1 - np.divide(
            alive[:, 1:], alive[:, :-1], out=np.zeros_like(alive[:, 1:]), where=alive[:, :-1] > 0
        )
    return [chance[0] for chance in found] if average else found


def _uncertain(
    stack: Stack, phase: float, lives: Mapping[str, Life], inputs: dict[str, Any], notes: tuple[str, ...]
) -> ModulePolicy:
    price = _by_module(inputs["failure_cost"], inputs["parts"].frame, "failure_cost")
    module_of = {part: name for name, own in zip(stack.module_names, stack.modules) for part in own}
    programme = Programme(
        stack, phase, tuple(price(module_of[p]) if module_of[p] in lives else 0.0 for p in range(len(stack.names)))
    )
    predictive = _chances(programme, lives, True)
    planning_cost, policy = programme.solve(predictive)
    count = min(whole("draws", inputs["draws"], 1, 10_000), max(life.size for life in lives.values()))
    by_draw = _chances(
        programme, {name: life.at_draws(next(life.joint_draws(count))) for name, life in lives.items()}, False
    )
    each = [[chance[min(draw, len(chance) - 1)] for chance in by_draw] for draw in range(count)]
    rivals: dict[str, Callable[[], Any]] = {"this policy": lambda: policy}
    try:
        point = _chances(programme, {name: life.point() for name, life in lives.items()}, True)
        rivals["point-estimate policy"] = lambda: programme.solve(point)[1]
    except DataError as error:
        notes += (f"There is no point-estimate policy to compare with. {error}",)
    rivals |= {name: lambda fewest=fewest: programme.rule(fewest) for name, fewest in RULES.items()}  # type: ignore[misc]
    with ThreadPoolExecutor(2) as pool:  # the loops release the interpreter's lock
        costs = pd.DataFrame({name: list(pool.map(programme.evaluator(make()), each)) for name, make in rivals.items()})
        costs["parameters known"] = list(pool.map(programme.backward, each, itertools.repeat(programme.best)))
    ours, equal = costs["this policy"].to_numpy(), np.full(count, 1 / count)
    comparison = pd.DataFrame({"expected_cost": costs.mean(), "5%": costs.quantile(0.05), "95%": costs.quantile(0.95)})
    comparison["chance_ours_is_cheaper"] = (
        costs.gt(ours + 1e-9 * np.abs(ours), axis=0).mean().mask(costs.columns == "this policy")
    )
    return ModulePolicy(
        function=module_policy,
        inputs=inputs,
        notes=notes,
        expected_cost=float(ours.mean()),
        visits=visit_table(stack, programme.quiet_plan(policy), inputs["horizon"]),
        gap=0.0,
        comparison=comparison.rename_axis("policy"),
        stack=stack,
        phase=phase,
        planning_cost=planning_cost,
        mcse=float(weighted.batch_error(ours, equal)),
        evpi=max(float((ours - costs["parameters known"]).mean()), 0.0),
        costs=costs.rename_axis("sample"),
        programme=replace(programme, everywhere=True),
        chances=predictive,
    )
