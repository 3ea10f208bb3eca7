"""What each policy, and each number of spares, costs under each joint draw of a pool's scenarios."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle import budgets, scenarios
from bayes_engine.decisions.lifecycle.arrays import Policy
from bayes_engine.decisions.lifecycle.pool import Pool
from bayes_engine.decisions.lifecycle.simulation import costs_under
from bayes_engine.decisions.losses import Drawn, Losses
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array

POLICIES = "The choice is among the policies that the plan compares, over the years for which a policy is chosen."
SPARES = "The number of spares is chosen apart from the policy, for the years up to the horizon."
NO_SPARES = "The costs have no spare_per_year, so the number of spares is not chosen."


def _quantities(pool: Pool) -> dict[str, Array]:
    """What the parameters mean for the plan, in each pair of scenarios."""
    futures, kind = pool.futures, f" ({pool.brief.type})" * bool(pool.brief.type)
    medians = futures.quantiles[futures.quantile_rows[::2], len(at.SCORES) // 2]
    hazards = futures.hazards[
        futures.hazard_rows[::2], np.searchsorted(futures.ages, pool.problem.setup.age.mean()) + 1
    ]
    found = {"median time in the shop": medians[:, futures.shop], "risk of damage": hazards.mean(axis=1)}
    for place, name in enumerate(pool.problem.workscopes):
        found[f"median run after {name}"] = medians[:, futures.run_of[:, place]].mean(axis=1)
        found[f"price of {name}"] = futures.price[::2, place]
    return {name + kind: own for name, own in found.items()}


def losses(pool: Pool, policies: Mapping[str, Policy]) -> Iterator[Losses]:
    """Each row is the mean of a pair of scenarios that share their draw."""
    lives, draws = pool.lives, scenarios.drawing(pool.lives, pool.size, (pool.seed, 1, pool.stream))

    def drawn(role: str, *each: Life) -> tuple[Drawn, ...]:
        distinct = {id(life.distributions[0]): life for life in each if life.samples == np.inf}
        return tuple(Drawn(life, draws.of(life, role)[::2]) for life in distinct.values())

    runs = (life for own in lives.restored for life in own)
    damage, others = drawn("damage", *lives.damage), drawn("run", lives.shop, *runs) + drawn("margin", *lives.margin)

    def of(costs: Array, options: pd.Index, *assumed: str) -> Losses:
        pairs, weights = (costs[::2] + costs[1::2]) / 2, np.full(pool.size // 2, 2 / pool.size)
        return Losses(pairs, weights, options, damage, others, _quantities(pool), is_simulated=True, assumed=assumed)

    each = pd.DataFrame({name: costs_under(pool.problem.far, pool.futures, own) for name, own in policies.items()})
    each = each.loc[:, np.isfinite(each).all()]
    counts, costs = budgets.costs_of_spares(pool)
    has_price = pool.brief.costs.spare_per_year is not None
    yield of(each.to_numpy(), each.columns, POLICIES, *[NO_SPARES] * (len(counts) > 0 and not has_price))
    if len(counts) and has_price:
        yield of(costs, pd.Index(counts, name="spares"), SPARES)
