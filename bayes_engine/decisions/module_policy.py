"""Which parts to change at which shop visit (Domitrović, Bazijanac and Čala, 2008), with known or uncertain lives."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data.parts import read_parts
from bayes_engine.decisions import module_lives, module_search
from bayes_engine.decisions.module_phase import choose_phase, rounding_cost, rounding_notes
from bayes_engine.decisions.module_results import ModulePlan, ModulePolicy, visit_table
from bayes_engine.decisions.module_risk import Policy, Programme
from bayes_engine.decisions.module_stack import RULES, Stack, tidy
from bayes_engine.display import exact, listing
from bayes_engine.errors import DataError, choice, number, suggest, whole, within_limit
from bayes_engine.headers import shared_unit
from bayes_engine.life import RESCALE, SURVIVAL, Life, one_life, shared_time_unit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array

MAX_PARTS = 200
MAX_RENEWALS = 500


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
    frame, horizon = table.frame, number("horizon", horizon, above=0)
    seconds = number("time_limit", time_limit, above=0)
    notes = list(table.source.warnings())
    within_limit("parts", len(frame), MAX_PARTS, "Group parts that are always changed together.")
    if lives:
        _known(lives, frame, "lives")
        inputs["lives"] = lives = {str(name): one_life(life, "new", f"lives[{name!r}]") for name, life in lives.items()}
        shared_unit({"the lives": shared_time_unit(*lives.values()), "the parts": table.time_unit}, RESCALE)
        if failure_cost is None:
            raise DataError("With lives, give failure_cost: what an unplanned removal costs on top of the visit.")
        frame, merged = _as_whole_modules(frame, lives)
        notes += merged
        phase = choose_phase(frame["limit"].tolist(), (frame["limit"] - frame["age"]).tolist(), horizon, phase)
    elif failure_cost is not None:
        raise DataError("failure_cost has no effect without lives. Give lives, or leave it out.")
    stack = _stack(frame, horizon, phase, inputs)
    unrounded = _stack(frame, horizon, None, inputs)
    rounding = rounding_cost(stack, unrounded, seconds)
    notes += rounding_notes(rounding, phase)
    if lives:
        ages = dict(zip(frame["module"], frame["age"]))
        policy = _uncertain(stack, float(phase or 0), lives, ages, inputs, tuple(notes))
        return replace(policy, rounding_cost=rounding, unrounded=unrounded)
    found = module_search.solve(stack, seconds, method=method)
    if found.bound < found.cost:
        notes.append("The time limit stopped the search before this plan was proven the cheapest.")
    cost = stack.cost(found.plan)
    gap = max(cost - found.bound, 0.0) if found.bound < found.cost else 0.0
    costs = {"best plan": cost} | {name: stack.cost(stack.rule(fewest)) for name, fewest in RULES.items()}
    return ModulePlan(
        function=module_policy,
        inputs=inputs,
        notes=tuple(notes),
        expected_cost=cost,
        visits=visit_table(stack, found.plan, horizon),
        gap=gap,
        comparison=pd.Series(costs, name="expected_cost").rename_axis("policy").to_frame(),
        stack=stack,
        phase=phase,
        rounding_cost=rounding,
        unrounded=unrounded,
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


def _programme(stack: Stack, phase: float, lives: Mapping[str, Life], inputs: dict[str, Any]) -> Programme:
    price = _by_module(inputs["failure_cost"], inputs["parts"].frame, "failure_cost")
    costs = {part: price(name) for name, own in zip(stack.module_names, stack.modules) if name in lives for part in own}
    return Programme(stack, phase, tuple(costs.get(part, 0.0) for part in range(len(stack.names))))


def _uncertain(
    stack: Stack,
    phase: float,
    given: Mapping[str, Life],
    ages: Mapping[str, float],
    inputs: dict[str, Any],
    notes: tuple[str, ...],
) -> ModulePolicy:
    programme = _programme(stack, phase, given, inputs)
    lives = given if inputs["in_data"] else module_lives.given_ages(given, ages)
    if thin := [name for name, life in lives.items() if life.is_thin.any()]:
        notes += (f"Few posterior draws fit the age of {listing(thin)}. Refit with that survival among the records.",)
    predictive = module_lives.predictive_chances(programme, lives)
    planning_cost, policy = programme.solve(predictive)
    rivals: dict[str, Callable[[], Policy]] = {"this policy": lambda: policy}
    try:
        point = module_lives.predictive_chances(programme, {name: life.point() for name, life in lives.items()})
        rivals["point-estimate policy"] = lambda: programme.solve(point)[1]
    except DataError as error:
        notes += (f"There is no point-estimate policy to compare with. {error}",)
    rivals |= {name: partial(programme.rule, fewest) for name, fewest in RULES.items()}
    most = whole("draws", inputs["draws"], 1, 10_000)
    chosen = module_lives.scenarios(lives, most)
    costs = _costs(programme, rivals, module_lives.chances_by_draw(programme, chosen))
    ours, weights = costs["this policy"].to_numpy(), chosen.weights
    equally_likely = costs if np.ptp(weights) == 0 else costs.iloc[weighted.resample(weights, weighted.strata(most))]
    is_evidence = any(life.size > 1 and ages[name] > 0 for name, life in lives.items())
    return ModulePolicy(
        function=module_policy,
        inputs=inputs,
        notes=notes,
        assumed=(SURVIVAL[bool(inputs["in_data"])],) if is_evidence else (),
        expected_cost=float(weights @ ours),
        visits=visit_table(stack, programme.quiet_plan(policy), inputs["horizon"]),
        gap=0.0,
        comparison=_comparison(costs, weights),
        stack=stack,
        phase=phase,
        planning_cost=planning_cost,
        mcse=float(weighted.batch_error(ours, weights)),
        evpi=max(float(weights @ (ours - costs["parameters known"])), 0.0),
        costs=equally_likely.reset_index(drop=True).rename_axis("sample"),
        programme=replace(programme, everywhere=True),
        chances=predictive,
    )


def _costs(programme: Programme, rivals: Mapping[str, Callable[[], Policy]], each: list[list[Array]]) -> pd.DataFrame:
    """Each policy's exact cost under each draw's chances, and the least that knowing the draw would allow."""
    with ThreadPoolExecutor(2) as pool:  # the loops release the interpreter's lock
        costs = pd.DataFrame({name: list(pool.map(programme.evaluator(make()), each)) for name, make in rivals.items()})
        costs["parameters known"] = list(pool.map(programme.backward, each, itertools.repeat(programme.best)))
    return costs


def _comparison(costs: pd.DataFrame, weights: Array) -> pd.DataFrame:
    ours = costs["this policy"].to_numpy()
    low, high = weighted.quantile(costs.to_numpy(), (0.05, 0.95), weights)
    cheaper = np.minimum(weights @ costs.gt(ours + 1e-9 * np.abs(ours), axis=0).to_numpy(float), 1.0).round(12)
    columns = {
        "expected_cost": weights @ costs.to_numpy(),
        "5%": low,
        "95%": high,
        "chance_ours_is_cheaper": np.where(costs.columns == "this policy", np.nan, cheaper),
    }
    return pd.DataFrame(columns, costs.columns.rename("policy"))
