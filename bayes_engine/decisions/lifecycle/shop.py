"""What happens to an engine that has come off wing in the simulation: it is parked, or it has a shop visit."""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Policy, Scenarios, Setup
from bayes_engine.decisions.lifecycle.draws import HIT, INVOICE, RUN, normal, quantile, uniform
from bayes_engine.decisions.lifecycle.engine_events import (
    AGE,
    BEGAN,
    CYCLES,
    HAZARD,
    HITS,
    MARGIN,
    MET,
    RUNS,
    SCOPE,
    VISITS,
    State,
    flown_by,
    is_open,
)
from bayes_engine.decisions.lifecycle.rules import TINY, by_goal, by_table
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import step

SOON = 180.0  # days; a visit that comes this much before a due one takes its place
SAME_RUN = 730.0  # days; so does a foreseen removal this much before a booked slot
LONGEST_PARKED = 365.0  # days


@step
def falls_short(setup: Setup, state: State, engine: int) -> bool:
    """Whether an engine has less life than it must have when it leaves."""
    is_short = state.engines[MARGIN, engine] < setup.margin_life[engine] - TINY
    for part in range(state.left.shape[1]):
        is_short |= state.left[engine, part] < setup.part_life[engine] - TINY
    return is_short


@step
def due_today(setup: Setup, state: State, engine: int, now: float) -> int:
    """The cause of a visit that an engine must have by now, or -1."""
    for visit in range(setup.due.shape[1]):
        if is_open(setup, state, engine, visit) and setup.due[engine, visit, at.DUE_DAY] <= now + TINY:
            return int(setup.due[engine, visit, at.DUE_CAUSE])
    return -1


@step
def is_parked(
    setup: Setup, state: State, engine: int, seat: int, cause: int, now: float, ahead: float, turnaround: float
) -> bool:
    """Whether an engine that is soon to leave waits for that day, since a lease costs less than the work."""
    days = setup.leaves[engine] - now
    is_chosen = cause == at.MARGIN or cause == at.LIMIT or cause == at.EARLY or cause == at.LEASE
    if not (setup.rotates and is_chosen and days < LONGEST_PARKED):
        return False
    for visit in range(setup.due.shape[1]):
        if is_open(setup, state, engine, visit):
            return False
    if days <= turnaround or falls_short(setup, state, engine):
        return days <= turnaround
    is_worn = state.engines[MARGIN, engine] <= ahead + TINY and len(setup.work) > 0
    work = setup.work[setup.cheapest[engine]] if is_worn else 0.0
    fees, opened = setup.visit, setup.opens[setup.cheapest[engine]] if is_worn else 0
    for part in range(state.left.shape[1]):
        if state.left[engine, part] <= ahead + TINY:
            module = setup.module[engine, part]
            fees += setup.access[module] * (1 - (opened >> module & 1))
            work, opened = work + setup.price[engine, part], opened | 1 << module
    lease = (days - turnaround) * (setup.lease + setup.lease_cycle * setup.usage[seat])
    return lease < fees + work * (1 - setup.life_value * setup.is_kept[engine])


@step
def _meet_what_is_due(setup: Setup, state: State, engine: int, cause: int, now: float) -> tuple[int, float]:
    """Mark the due visits that this one stands for, and return the workscope that they ask for and their own cost."""
    kind, cost, has_slot = at.BY_POLICY, 0.0, False
    for visit in range(setup.due.shape[1]):
        terms = setup.due[engine, visit]
        days = min(terms[at.DUE_DAY] - now, (terms[at.DUE_CYCLES] - state.engines[CYCLES, engine]) / setup.fastest)
        if terms[at.DUE_CAUSE] == at.BOOKED:
            is_foreseen = cause == at.MARGIN or cause == at.LIMIT
            is_met = days <= TINY or (not has_slot and days < (SAME_RUN if is_foreseen else SOON))
        else:
            is_met = terms[at.DUE_WORK] < 0 or days < SOON or state.engines[MARGIN, engine] <= TINY
        if is_met and is_open(setup, state, engine, visit):
            state.counts[MET, engine] |= 1 << visit
            is_booked = terms[at.DUE_CAUSE] == at.BOOKED
            if is_booked or terms[at.DUE_WORK] >= 0:
                kind = max(kind, int(terms[at.DUE_WORK]))
            cost, has_slot = cost + terms[at.DUE_COST], has_slot or is_booked
    return kind, cost


@step
def _chosen(
    setup: Setup,
    policy: Policy,
    state: State,
    engine: int,
    opened: int,
    lowest: int,
    highest: int,
    now: float,
    ahead: float,
) -> tuple[int, int]:
    """The policy's workscope, from `lowest` to `highest`, and its parts."""
    own, left, tables, visit = state.engines, state.left[engine], policy.tables, state.counts[VISITS, engine]
    if visit < policy.script.shape[1] and policy.script[engine, visit, 0] != at.BY_POLICY:
        return policy.script[engine, visit, 0], policy.script[engine, visit, 1]
    if own[CYCLES, engine] < tables.reach[engine]:
        cycles, began, scope = own[CYCLES, engine], own[BEGAN, engine], state.counts[SCOPE, engine]
        kind, parts = by_table(
            setup, tables, engine, left, cycles, began, scope, opened, lowest, highest, ahead, state.work
        )
    else:
        kind, parts = by_goal(setup, policy.goal, engine, left, own[AGE, engine], lowest, highest)
    usage = setup.fastest if setup.rotates else setup.usage[setup.position[engine]]
    most = (flown_by(setup, setup.leaves[engine]) - flown_by(setup, now)) * usage
    for part in range(len(left)):
        if left[part] >= most + setup.part_life[engine] - TINY:  # it lasts to the end in any case
            parts &= ~(1 << part)
    return kind, parts


@step
def do_work(
    setup: Setup,
    futures: Scenarios,
    policy: Policy,
    state: State,
    scenario: int,
    engine: int,
    cause: int,
    now: float,
    ahead: float,
    turnaround: float,
    row: Array,
) -> None:
    """Choose and do the work of a visit, and write it in the log's `row` with its cost in the money of the day.

    `ahead` is the cycles by which the visit comes before the foreseen one.
    """
    own, counts, left, seed = state.engines, state.counts, state.left[engine], futures.seeds[scenario]
    done = setup.under_way[engine] if cause == at.UNDER_WAY else at.NONE
    asked, extra = _meet_what_is_due(setup, state, engine, cause, now)
    opened = setup.opens[done] if done >= 0 else 0
    lowest = 0 if own[MARGIN, engine] <= ahead + TINY else at.NONE
    highest = len(setup.work) - 1
    if done >= 0:
        highest = at.NONE
    elif asked >= 0:
        lowest = highest = asked
    elif lowest == at.NONE and (asked == at.NONE or (setup.leaves[engine] - now < turnaround and setup.rotates)):
        highest = at.NONE
    if cause == at.RETURN:
        ahead, parts = setup.part_life[engine] - 2 * TINY, 0
        kind = setup.cheapest[engine] if own[MARGIN, engine] < setup.margin_life[engine] - TINY else at.NONE
    else:
        kind, parts = _chosen(setup, policy, state, engine, opened, min(lowest, highest), highest, now, ahead)
    paid, restoring = done if done >= 0 and setup.pays_under_way else kind, 0.0
    if paid != at.NONE:
        spread = setup.scatter[paid]
        noise = math.exp(
            spread * normal(seed, engine, INVOICE, counts[RUNS, engine] + 1000 * (done >= 0)) - spread**2 / 2
        )
        restoring = setup.work[paid] * futures.price[scenario, paid] * noise
    if kind != at.NONE:
        quantiles = futures.quantiles[futures.quantile_rows[scenario, futures.run_of[engine, kind]]]
        own[MARGIN, engine] = quantile(quantiles, normal(seed, engine, RUN, counts[RUNS, engine]))
        own[AGE, engine], own[BEGAN, engine] = 0.0, own[CYCLES, engine]
        counts[RUNS, engine], counts[SCOPE, engine] = counts[RUNS, engine] + 1, kind
        opened |= setup.opens[kind]
    bought = access = 0.0
    for part in range(len(left)):
        if parts >> part & 1 or left[part] <= ahead + TINY:
            module = setup.module[engine, part]
            access += setup.access[module] * (1 - (opened >> module & 1))
            parts, opened, bought = parts | 1 << part, opened | 1 << module, bought + setup.price[engine, part]
            left[part], state.expires[engine, part] = setup.limit[engine, part], np.inf
    if cause == at.DAMAGE:
        counts[HITS, engine] += 1
        own[HAZARD, engine] = -math.log(uniform(seed, engine, HIT, counts[HITS, engine]))
    counts[VISITS, engine] += 1
    fee = setup.entry_fee[engine] if cause == at.UNDER_WAY else setup.visit + setup.unscheduled * (cause == at.DAMAGE)
    planned, dearer = (
        fee * (fee <= setup.visit and cause != at.DAMAGE and cause != at.DIRECTIVE),
        math.exp(setup.growth * now),
    )
    for_parts = access * dearer + bought * math.exp(setup.parts_growth * now)
    row[at.CYCLES], row[at.WORKSCOPE], row[at.PARTS] = own[CYCLES, engine], paid, parts
    row[at.COST] = (fee + restoring + extra) * dearer + for_parts
    row[at.FOR_RESTORING] = (restoring + planned * (paid != at.NONE)) * dearer
    row[at.FOR_PARTS] = for_parts + planned * (paid == at.NONE and parts != 0) * dearer
