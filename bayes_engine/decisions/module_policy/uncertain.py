"""The policy for modules that can fail, and its price beside its rivals' under the posterior."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, whole
from bayes_engine.decisions.losses import Losses
from bayes_engine.decisions.module_policy import probabilities
from bayes_engine.decisions.module_policy.parts import by_module
from bayes_engine.decisions.module_policy.programme import Policy, Programme
from bayes_engine.decisions.module_policy.results import ModulePlan, ModulePolicy, visit_table
from bayes_engine.decisions.module_policy.stack import RULES_OF_THUMB, Stack
from bayes_engine.life import SURVIVAL, Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array


def _programme(stack: Stack, phase: float, lives: Mapping[str, Life], inputs: dict[str, Any]) -> Programme:
    price = by_module(inputs["failure_cost"], inputs["parts"].frame, "failure_cost")
    costs = {part: price(name) for name, own in zip(stack.module_names, stack.modules) if name in lives for part in own}
    return Programme(stack, phase, tuple(costs.get(part, 0.0) for part in range(len(stack.names))))


def best_policy(
    stack: Stack,
    phase: float,
    given: Mapping[str, Life],
    ages: Mapping[str, float],
    function: Callable[..., ModulePlan],
    inputs: dict[str, Any],
    notes: tuple[str, ...],
) -> ModulePolicy:
    """The programme's policy under the predictive lives. `function` and `inputs` are the call that asks for it."""
    programme = _programme(stack, phase, given, inputs)
    lives = given if inputs["in_data"] else probabilities.given_ages(given, ages)
    if imprecise := [name for name, life in lives.items() if life.has_few_draws.any()]:
        notes += (
            f"Few posterior draws fit the age of {listing(imprecise)}. Refit with that survival among the records.",
        )
    predictive = probabilities.predictive(programme, lives)
    planning_cost, policy = programme.solve(predictive)
    rivals, missing = _rivals(programme, policy, lives)
    most = whole("draws", inputs["draws"], 1, 10_000)
    chosen = probabilities.scenarios(lives, most)
    costs = _costs(programme, rivals, probabilities.by_draw(programme, chosen))
    ours = costs["this policy"].to_numpy()
    weights = chosen.weights
    equally_likely = costs if np.ptp(weights) == 0 else costs.iloc[weighted.resample(weights, weighted.strata(most))]
    is_evidence = any(life.size > 1 and ages[name] > 0 for name, life in lives.items())
    return ModulePolicy(
        function=function,
        inputs=inputs,
        notes=notes + missing,
        assumed=(SURVIVAL[bool(inputs["in_data"])],) if is_evidence else (),
        expected_cost=float(weights @ ours),
        visits=visit_table(stack, programme.plan_without_failures(policy), inputs["horizon"]),
        gap=0.0,
        comparison=_comparison(costs, weights),
        stack=stack,
        phase=phase,
        planning_cost=planning_cost,
        mcse=float(weighted.batch_error(ours, weights)),
        evpi=max(Losses(ours[:, None], weights, informed=costs["parameters known"].to_numpy()).perfect.value, 0.0),
        costs=equally_likely.reset_index(drop=True).rename_axis("sample"),
        programme=replace(programme, everywhere=True),
        chances=predictive,
    )


def _rivals(
    programme: Programme, policy: Policy, lives: Mapping[str, Life]
) -> tuple[dict[str, Callable[[], Policy]], tuple[str, ...]]:
    """How to make each policy that is compared, and a warning if one cannot be. A policy is large, so each waits."""
    rivals: dict[str, Callable[[], Policy]] = {"this policy": lambda: policy}
    notes: tuple[str, ...] = ()
    try:
        point = probabilities.predictive(programme, {name: life.point() for name, life in lives.items()})
        rivals["point-estimate policy"] = lambda: programme.solve(point)[1]
    except DataError as error:
        notes = (f"There is no point-estimate policy to compare with. {error}",)
    return rivals | {name: partial(programme.rule, fewest) for name, fewest in RULES_OF_THUMB.items()}, notes


def _costs(programme: Programme, rivals: Mapping[str, Callable[[], Policy]], each: list[list[Array]]) -> pd.DataFrame:
    """Each policy's exact cost under each draw's probabilities, and the least that knowing the draw would allow."""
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
