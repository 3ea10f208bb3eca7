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
    PLACE,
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
LONGEST_PARKED = 730.0  # days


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
def _chance_of_a_lease(setup: Setup, state: State, seat: int, until: float, share: float, pool: int) -> float:
    """The chance that a position which is left empty `until` a day finds none of the `pool` of spares on the shelf.

    The engines in the shop are taken as Poisson. Each that is foreseen by then is there for a `share` of the time.
    """
    load, places = 0.0, state.counts[PLACE]
    for other in range(len(setup.usage)):
        load += share * (other != seat and state.foreseen.values[other] < until)
    for engine in range(len(places)):
        if places[engine] == at.IN_SHOP:
            is_waiting = state.events.values[len(setup.usage) + engine] == np.inf
            pool, load = pool - is_waiting, load + share / 2 * (not is_waiting)
    chance, term = 1.0, math.exp(-load)
    for count in range(pool):
        chance, term = chance - term, term * load / (count + 1)
    return chance


@step
def is_parked(
    setup: Setup,
    state: State,
    engine: int,
    seat: int,
    cause: int,
    now: float,
    ahead: float,
    turnaround: float,
    pool: int,
) -> bool:
    """Whether an engine that is soon to leave waits for that day, since a spare or a lease costs less than the work."""
    days, left, margin = setup.leaves[engine] - now, state.left[engine], state.engines[MARGIN, engine]
    is_chosen = cause == at.MARGIN or cause == at.LIMIT or cause == at.EARLY or cause == at.LEASE
    if not (setup.rotates and is_chosen and days < LONGEST_PARKED):
        return False
    for visit in range(setup.due.shape[1]):
        if is_open(setup, state, engine, visit):
            return False
    if days <= turnaround or margin < setup.margin_life[engine] - TINY:
        return days <= turnaround
    is_worn = margin <= ahead + TINY and len(setup.work) > 0
    work, fees = setup.work[setup.cheapest[engine]] if is_worn else 0.0, 0.0
    opened, returned, wear = setup.opens[setup.cheapest[engine]] if is_worn else 0, 0, setup.margin_value[engine]
    for part in range(len(left)):
        module, is_short = setup.module[engine, part], left[part] < setup.part_life[engine] - TINY
        wear += setup.price[engine, part] / setup.limit[engine, part]
        if is_short:  # it is changed for the return in any case
            fees -= setup.access[module] * (1 - (returned >> module & 1))
            returned |= 1 << module
        if is_short or left[part] <= ahead + TINY:
            fees += setup.access[module] * (1 - (opened >> module & 1))
            work, opened = work + setup.price[engine, part] * (not is_short), opened | 1 << module
    chance = _chance_of_a_lease(setup, state, seat, setup.leaves[engine], turnaround / days, pool)
    a_cycle = chance * setup.lease_cycle + (1 - chance) * setup.life_value * wear
    waiting = (days - turnaround) * (chance * setup.lease + a_cycle * setup.usage[seat])
    return waiting < fees + setup.visit * (returned == 0) + work * (1 - setup.life_value * setup.is_kept[engine])


@step
def _meet_what_is_due(setup: Setup, state: State, engine: int, cause: int, now: float, fixed: int) -> tuple[int, float]:
    """Mark the due visits that this one stands for, and return the workscope that they ask for and their own cost.

    If this visit's workscope is `fixed`, it stands for none that asks for another restoration.
    """
    kind, cost, has_slot = at.BY_POLICY, 0.0, False
    for visit in range(setup.due.shape[1]):
        terms = setup.due[engine, visit]
        days = min(terms[at.DUE_DAY] - now, (terms[at.DUE_CYCLES] - state.engines[CYCLES, engine]) / setup.fastest)
        is_booked = terms[at.DUE_CAUSE] == at.BOOKED
        if is_booked:
            is_foreseen = cause == at.MARGIN or cause == at.LIMIT
            is_met = days <= TINY or (not has_slot and days < (SAME_RUN if is_foreseen else SOON))
        else:
            is_met = terms[at.DUE_WORK] < 0 or days < SOON or state.engines[MARGIN, engine] <= TINY
        if fixed != at.BY_POLICY and terms[at.DUE_WORK] >= 0:
            is_met = terms[at.DUE_WORK] == fixed and (is_met or not is_booked)
        if is_met and is_open(setup, state, engine, visit):
            state.counts[MET, engine] |= 1 << visit
            if is_booked or terms[at.DUE_WORK] >= 0:
                kind = max(kind, int(terms[at.DUE_WORK]))
            cost, has_slot = cost + terms[at.DUE_COST], has_slot or is_booked
    return kind, cost


@step
def _scripted(policy: Policy, state: State, engine: int) -> int:
    """The workscope that the policy's script gives this visit, or BY_POLICY."""
    visit = state.counts[VISITS, engine]
    return policy.script[engine, visit, 0] if visit < policy.script.shape[1] else at.BY_POLICY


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
    if _scripted(policy, state, engine) != at.BY_POLICY:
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
    fixed = done if done >= 0 else _scripted(policy, state, engine)
    asked, extra = _meet_what_is_due(setup, state, engine, cause, now, fixed)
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
    planned, dearer = fee * (fee <= setup.visit and cause != at.DAMAGE), math.exp(setup.growth * now)
    for_parts = access * dearer + bought * math.exp(setup.parts_growth * now)
    row[at.CYCLES], row[at.WORKSCOPE], row[at.PARTS] = own[CYCLES, engine], paid, parts
    row[at.COST] = (fee + restoring + extra) * dearer + for_parts
    row[at.FOR_DAMAGE] = (fee - planned) * dearer
    row[at.FOR_RESTORING] = (restoring + planned * (paid != at.NONE)) * dearer
    row[at.FOR_PARTS] = for_parts + planned * (paid == at.NONE and parts != 0) * dearer
