"""A bound on what perfect foresight could achieve in each scenario.

Each engine flies the cycles, and meets the damage, that it did under the plan. The bound knows every margin life in
advance. It restores when the margin ends or at the last damage before that, buys each part when it is cheapest, and
opens no module and makes no visit beyond the fewest that the parts force. It never leases an engine.
"""

from __future__ import annotations

import numpy as np

from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Outcome, Scenarios, Setup
from bayes_engine.numerics.arrays import Array

BEAM = 8  # sequences of restorations that are followed for each engine


def _damage(outcome: Outcome, rows: Array) -> Array:
    """The cycles of one engine's damage in each scenario, padded with infinity, from its `rows` of the log."""
    scenario = rows[:, at.SCENARIO].astype(int)
    order = np.arange(len(rows)) - np.searchsorted(scenario, scenario)
    times = np.full((len(outcome.flown), order.max(initial=0) + 1), np.inf)
    times[scenario, order] = rows[:, at.CYCLES]
    return times


def _parts(setup: Setup, engine: int, flown: Array) -> tuple[Array, Array]:
    """The least net cost of one engine's parts, and the fewest times that each module is opened."""
    has = np.isfinite(setup.limit[engine])
    left, limit, price = (own[engine, has] for own in (setup.left, setup.limit, setup.price))
    counts = np.ceil((flown[:, None] + setup.part_life[engine] - left) / limit - 1e-9).clip(0)
    rate = (setup.parts_growth - setup.discount) * min(setup.leaves[engine], setup.edges[-1])
    cost = np.zeros(len(flown))
    for turn in range(int(counts.max(initial=0))):
        when = np.minimum((left + turn * limit) / np.maximum(flown[:, None], 1e-9), 1)
        cost += ((counts > turn) * np.exp(min(rate, 0) * when)) @ price
    spare = np.minimum((left + counts * limit - flown[:, None]) / limit, 1) @ price
    opened = [
        counts[:, setup.module[engine, has] == module].max(axis=1, initial=0) for module in range(len(setup.access))
    ]
    return cost - setup.life_value * setup.is_kept[engine] * spare * np.exp(rate), np.column_stack(opened)


def _of_engine(setup: Setup, futures: Scenarios, outcome: Outcome, engine: int, rows: Array) -> Array:
    flown, hits = outcome.flown[:, engine], _damage(outcome, rows)
    rate = (setup.growth - setup.discount) * min(setup.leaves[engine], setup.edges[-1])
    parts, opened = _parts(setup, engine, flown)
    paid = (setup.visit + setup.unscheduled) * np.exp((setup.growth - setup.discount) * rows[:, at.DAY])
    fixed = parts + np.bincount(rows[:, at.SCENARIO].astype(int), paid, len(flown))
    is_free = np.bitwise_or.reduce(setup.opens, initial=0) >> np.arange(len(setup.access)) & 1
    access = np.where(is_free, np.minimum(setup.access, setup.work.min(initial=np.inf)), setup.access)
    is_in_shop, done = setup.under_way[engine] != at.BY_POLICY, setup.under_way[engine]
    fixed += setup.entry_fee[engine] + (setup.work[done] * futures.price[:, done] if done >= 0 else 0.0)
    flown, goal = flown[:, None], flown[:, None] + setup.margin_life[engine] - 1e-6
    worth = setup.life_value * setup.is_kept[engine] * setup.margin_value[engine] * np.exp(rate)
    start, end = np.full(flown.shape, -1.0), futures.margin[:, [engine]]
    cost, visits = np.zeros(flown.shape), np.isfinite(hits).sum(axis=1, keepdims=True) + float(is_in_shop)
    hits = np.column_stack([np.full(len(hits), 0.0 if is_in_shop else np.inf), hits])
    best = np.full(len(flown), np.inf)
    for run in range(outcome.runs.shape[2] + 1):
        fees = np.maximum(opened - is_free * (run + is_in_shop), 0) @ access
        forced = np.maximum(opened.max(axis=1, keepdims=True) - visits, 0) * setup.visit + fees[:, None]
        total = cost + forced * np.exp(min(rate, 0)) - worth * np.minimum(end - flown, setup.longest_run)
        is_done = (end >= goal) | (run == outcome.runs.shape[2])
        best = np.minimum(best, np.where(is_done, total, np.inf).min(axis=1))
        if is_done.all() or not len(setup.work):
            break
        within = (hits[:, None] > start[..., None]) & (hits[:, None] < end[..., None])
        times = np.stack([np.minimum(end, flown), np.where(within, hits[:, None], -np.inf).max(axis=2)], axis=2)[
            ..., None
        ]
        fee = np.array([setup.visit, 0.0])[:, None] + (setup.work * futures.price)[:, None, None]
        cost = np.where(is_done, np.inf, cost)[..., None, None] + np.where(
            times < 0, np.inf, fee * np.exp(rate * times.clip(0) / np.maximum(flown, 1e-9)[..., None, None])
        )
        after = (
            times.clip(0),
            times.clip(0) + outcome.runs[:, engine, run][:, None, None],
            visits[..., None, None] + [[1], [0]],
            cost,
        )
        start, end, visits, cost = (np.broadcast_to(own, cost.shape).reshape(len(flown), -1) for own in after)
        kept = np.argsort(cost - setup.margin_value[engine] * np.minimum(end, goal), axis=1)[:, :BEAM]
        start, end, visits, cost = (np.take_along_axis(own, kept, axis=1) for own in (start, end, visits, cost))
    return fixed + best


def bound(setup: Setup, futures: Scenarios, outcome: Outcome) -> Array:
    """For each scenario. Foresight could always follow the plan, so the bound is never above that."""
    log = outcome.log[outcome.log[:, at.CAUSE] == at.DAMAGE]
    log = log[np.argsort(log[:, at.ENGINE], kind="stable")]
    each = np.split(log, np.searchsorted(log[:, at.ENGINE], np.arange(1, len(setup.age))))
    present = np.flatnonzero(setup.arrives < setup.edges[-1])
    least = sum(_of_engine(setup, futures, outcome, engine, each[engine]) for engine in present)
    return np.minimum(least + outcome.totals[:, at.VALUE_HELD], outcome.costs)
