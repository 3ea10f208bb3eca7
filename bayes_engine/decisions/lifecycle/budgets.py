"""From the simulated visits and leases of all the pools to the budget, and to the cost of each number of spares."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_engine.common.headers import usual_name
from bayes_engine.common.pace import YEAR
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle import scenarios
from bayes_engine.decisions.lifecycle.arrays import Outcome, Setup
from bayes_engine.decisions.lifecycle.pool import Pool
from bayes_engine.decisions.lifecycle.prices import wear_per_cycle
from bayes_engine.numerics.arrays import Array

POINTS = {"10%": 0.1, "50%": 0.5, "90%": 0.9}
LINES = ("restorations", "parts", "unscheduled", "leases", "other")  # into which the spending is split
EXTRA_SPARES = 3  # beyond the most that are owned or often needed, for which the cost is still shown


def by_period(setup: Setup, outcome: Outcome) -> dict[str, Array]:
    """The visits, the lease days, and the spending with its `LINES` in the money of the day, as (scenario, period)."""
    log, shape = outcome.log, outcome.leases.shape[:2]
    period = np.minimum(np.searchsorted(setup.edges, log[:, at.DAY] + 1e-6, "right") - 1, shape[1] - 1)
    cell = np.ravel_multi_index((log[:, at.SCENARIO].astype(int), period), shape)
    shares = (log[:, j] for j in (at.COST, at.FOR_RESTORING, at.FOR_PARTS, at.FOR_DAMAGE))
    visits, spent, *each = (
        np.bincount(cell, own, math.prod(shape)).reshape(shape) for own in (log[:, at.WORKSCOPE] != at.PARKED, *shares)
    )
    other = np.where(np.isclose(spent, sum(each)), 0.0, spent - sum(each))
    days, leases = np.moveaxis(outcome.leases, 2, 0)
    lines = dict(zip(LINES, (*each, leases, other)))
    return {"visits": visits, "spending": spent + leases, "lease_days": days, **lines}


def added_up(pools: Sequence[Pool]) -> dict[str, Array]:
    """As `by_period`, for all the pools. A pool whose horizon in cycles comes sooner has fewer periods."""
    each = [by_period(pool.problem.setup, pool.outcome) for pool in pools]
    width = max(len(pool.problem.periods) for pool in pools)
    return {name: sum(np.pad(own[name], ((0, 0), (0, width - own[name].shape[1]))) for own in each) for name in each[0]}


def costs_of(pools: Sequence[Pool]) -> Array:
    """Each scenario's discounted spending, plus the value of the life that it has used up."""
    return np.sum([pool.outcome.costs for pool in pools], axis=0)


def budget(pools: Sequence[Pool]) -> pd.DataFrame:
    """A row for each period."""
    found = added_up(pools)
    columns: dict[str, Array] = {}
    found["cumulative"] = found["spending"].cumsum(axis=1)
    for name in ("visits", "spending", "cumulative"):
        points = np.quantile(found[name], list(POINTS.values()), axis=0, method="inverted_cdf")
        columns |= {name: found[name].mean(axis=0)} | {f"{name}_{label}": own for label, own in zip(POINTS, points)}
    columns |= {name: found[name].mean(axis=0) for name in (*LINES, "lease_days")}
    columns |= {f"{name}_mcse": scenarios.mean_and_error(found[name])[1] for name in ("spending", "cumulative")}
    longest = max((pool.problem for pool in pools), key=lambda one: one.setup.edges[-1])
    return pd.DataFrame(columns | {"length": np.diff(longest.setup.edges)}, longest.periods)


def owning_cost(pool: Pool, spares: int | np.ndarray) -> Array:
    """What it costs to own so many spares up to the horizon, discounted."""
    return spares * (pool.brief.costs.spare_per_year or 0.0) * pool.outcome.busy[..., 1].sum() / pool.size / YEAR


def costs_of_spares(pool: Pool) -> tuple[np.ndarray, Array]:
    """Some numbers of spares, and what each costs in leases and in owning them, as (scenario, number).

    The engines go to the shop as they do under the plan.
    """
    setup, days = pool.problem.setup, pool.outcome.busy[..., 0].sum(axis=0)
    needed = int(np.searchsorted(days.cumsum(), 0.999 * days.sum()))
    counts = np.arange(max(pool.problem.owned, needed) + EXTRA_SPARES + 1 if setup.rotates else 0)
    beyond_wear = (setup.lease_cycle - wear_per_cycle(setup) * pool.chosen.waste) * setup.usage.mean()
    leased = pool.outcome.busy[..., 1] @ np.maximum(np.arange(len(days))[:, None] - counts, 0)
    return counts, (setup.lease + beyond_wear) * leased + owning_cost(pool, counts)


def spares(pool: Pool, expected_cost: float) -> pd.DataFrame:
    """The leases and the costs for each number of spares."""
    (counts, costs), owned = costs_of_spares(pool), pool.problem.owned
    days, worth = pool.outcome.busy.mean(axis=0).T
    short, total = np.maximum(np.arange(len(days)) - counts[:, None], 0), costs.mean(axis=0)
    columns = {
        "lease_days": short @ days,
        "lease_cost": pool.problem.setup.lease * short @ worth,
        "owning_cost": owning_cost(pool, counts),
    }
    extra = total - total[owned : owned + 1]
    return pd.DataFrame(
        columns | {"extra": extra, "expected_cost": expected_cost + extra}, pd.Index(counts, name="spares")
    )


def _cycles(setup: Setup) -> float:
    seated = setup.position >= 0
    place = setup.position[seated]
    flown = setup.flown_by(setup.stops[place]) - setup.flown_by(setup.arrives[seated])
    return float(np.maximum(flown, 0) @ setup.usage[place])


def headline_figures(pools: Sequence[Pool]) -> dict[str, float]:
    """The fields of a plan that sum up its scenarios."""
    found, totals = added_up(pools), np.sum([pool.outcome.totals for pool in pools], axis=0).mean(axis=0)
    spent, cycles = found["spending"].sum(axis=1), np.array([_cycles(pool.problem.setup) for pool in pools])
    cost, error = scenarios.mean_and_error(costs_of(pools))
    is_hours = usual_name(pools[0].problem.time_unit or "") == "hours"
    hours = cycles @ [1.0 if is_hours else pool.brief.forecast.hours_per_cycle or math.nan for pool in pools]
    return {
        "expected_cost": float(cost),
        "mcse": float(error),
        "present_value": float(totals[at.SPENT] + totals[at.LEASED_FOR]),
        "life_used": float(totals[at.VALUE_HELD] - totals[at.VALUE_LEFT]),
        "value_left": float(totals[at.VALUE_LEFT]),
        "cost_per_cycle": float(spent.mean() / cycles.sum()),
        "cost_per_hour": float(spent.mean() / hours),
        "lease_days": float(found["lease_days"].sum(axis=1).mean()),
        "share_of_chance": scenarios.share_of_chance(spent),
    }
