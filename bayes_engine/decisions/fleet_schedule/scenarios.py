"""The simulated lives and repair times on which a fleet's plan is made and tried."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.common.progress import counting
from bayes_engine.decisions.curves import Curve, latest_by_risk
from bayes_engine.decisions.fleet_schedule.pool import RiskTables
from bayes_engine.life import JUST_BEFORE, Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

SCENARIOS = 20_000
MAX_LIVES = 10_000_000
# Scenarios are grouped by how frail their draw makes the fleet, most finely where it is frailest.
FRAILTY_EDGES = np.array([0.3, 0.6, 0.8, 0.9, 0.95, 0.98, 0.995])


class Engines(NamedTuple):
    """Each engine's curve, its latest date by risk (NaN if that is past) and its risk then; and their simulated
    `lives` as (scenario, engine), with the `tables` of risk that go with those."""

    curves: list[Curve]
    dates: Array
    risks: Array
    lives: Array
    tables: RiskTables


class Shop(NamedTuple):
    """Repair times as (engine, scenario); and by scenario, the returns from the shop and when each slot is free."""

    repairs: Array
    returns: Array
    slots: Array


def scenario_count(engines: int, shortage: float) -> int:
    """More scenarios for a higher service level, as far as memory allows."""
    wanted = int(np.ceil(0.5 / shortage / SCENARIOS))
    return SCENARIOS * max(1, min(wanted, MAX_LIVES // (engines * SCENARIOS), 25))


def engines(life: Life, accepted: Array, step: float, count: int, seed: int, progress: bool) -> Engines:
    """Forecast each engine, and simulate the fleet on joint posterior draws."""
    curves = []
    dates = np.empty(len(accepted))
    risks = np.empty(len(accepted))
    lives = np.empty((count, len(accepted)))
    frailty = np.zeros(SCENARIOS)
    shuffle = np.random.default_rng(seed).permutation(count)  # so that any first part of them is a fair sample
    with counting("Engines forecast", len(accepted), progress) as advance:
        for j, ((unit, one), joint) in enumerate(zip(life.items(), life.joint_draws(SCENARIOS))):
            curves.append(Curve.of(one))
            dates[j] = latest_by_risk(one, curves[-1], accepted[j], step)
            by_draw = one.risks(np.nan_to_num(dates[[j]], posinf=1e300))[:, 0]
            risks[j] = min(one.weights @ by_draw, 1.0)
            frailty += by_draw[joint] / accepted[j]
            rng = np.random.default_rng(weighted.named_seed(seed, unit))
            exponential = partial(rng.standard_exponential, (SCENARIOS, count // SCENARIOS))
            lives[:, j] = one.at_draws(joint).first_times(exponential).ravel()[shuffle] / JUST_BEFORE
            advance()
    group, scores = _grouped_scores(life, curves, frailty)
    starts = np.cumsum([0, *(len(curve.times) for curve in curves)])
    times = np.concatenate([curve.times for curve in curves])
    return Engines(
        curves, dates, risks, lives, RiskTables(times, scores, starts, np.repeat(group, count // SCENARIOS)[shuffle])
    )


def _grouped_scores(life: Life, curves: list[Curve], frailty: Array) -> tuple[Array, Array]:
    """Each scenario's group, and each group's curves side by side.

    A frail draw both empties the stock and makes the next failure likelier, which one average curve would hide.
    """
    if life.size == 1 or len(set(life.parameter_groups)) == len(curves):
        return np.zeros(SCENARIOS, int), np.concatenate([curve.scores for curve in curves])[None]
    group = np.unique(np.searchsorted(np.quantile(frailty, FRAILTY_EDGES), frailty), return_inverse=True)[1]
    scores = []
    for (_, one), joint, curve in zip(life.items(), life.joint_draws(SCENARIOS), curves):
        shares = np.zeros((group.max() + 1, life.size))
        np.add.at(shares, (group, joint), 1.0)
        risks = shares @ one.risks(curve.times) / shares.sum(axis=1, keepdims=True)
        scores.append(np.clip(special.ndtri(np.clip(risks, 0, 1)), -9, 7.5))
    return group, np.hstack(scores)


def even_tables(curves: list[Curve], shortage: float) -> tuple[Array, Array]:
    """Each engine's risk at multiples of a step of its own. A spare that comes later than the table is as good
    as none."""
    far = [min(c.quantile((3 + shortage) / 4), 20 * (c.quantile(shortage) + c.typical), 1e12) for c in curves]
    steps = (np.array(far) * 1.001 + 1e-9) / 4094
    return np.array([np.append(curve.risk(np.arange(4095) * step), 1.0) for curve, step in zip(curves, steps)]), steps


def shop(
    repair: Life, fleet: int, elapsed: list[float], slots: int | None, count: int, rng: np.random.Generator
) -> Shop:
    """Scenarios of the shop's work, each on one posterior draw."""
    joint = repair.at_draws(rng.permutation(next(repair.joint_draws(count))))
    hazard = -special.log1p(-rng.permuted(np.tile(weighted.strata(count), (fleet + len(elapsed), 1)), axis=1)).T
    spent = np.minimum(joint.cumulative_hazard(np.array(elapsed, float)), 600)
    returns = np.maximum(joint.inverse_cumulative_hazard(spent + hazard[:, fleet:]) - elapsed, 0.0)
    free = np.hstack([np.zeros((count, min(slots - len(elapsed), fleet))), returns]) if slots else np.zeros((count, 0))
    return Shop(
        np.ascontiguousarray(joint.inverse_cumulative_hazard(hazard[:, :fleet]).T), returns, np.sort(free, axis=1)
    )
