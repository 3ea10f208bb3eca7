"""What happens to one engine in the simulation: it is installed, it flies, and it has a shop visit.

Damage comes when the cumulative hazard that an engine has flown through reaches its next standard exponential number.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Policy, Scenarios, Setup
from bayes_engine.decisions.lifecycle.draws import (
    HIT,
    INVOICE,
    LEASED_HIT,
    RUN,
    interpolated,
    normal,
    quantile,
    uniform,
)
from bayes_engine.decisions.lifecycle.queues import Queue, put, replace_in_order
from bayes_engine.decisions.lifecycle.rules import TINY, by_goal, by_table, early_by_table
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import step

# The rows of the engines' state: cycles flown, age, margin life, hazard until the next damage, and when the run began;
# then counts of runs, visits and damage, the run's workscope, and the engine's place.
CYCLES, AGE, MARGIN, HAZARD, BEGAN = range(5)
RUNS, VISITS, HITS, SCOPE, PLACE = range(5)
# The rows of the positions' state: which engine is there, the cause of the next event, and the count of damage to
# leased engines.
WHO, WHY, LEASED_HITS = range(3)
ON_LEASE, CLOSED = -1, -2


class State(NamedTuple):
    """The work space.

    `events` has the day of the next event of each position, then of each engine's release, then of leased engines'.
    `shelf` has the day since when each spare has waited, and `vacant` is 0 for a position that has a leased engine.
    `since` is the day of each position's last installation and `foreseen` that of its next removal, but for damage.
    `in_order` has those days sorted, if the policy needs them.
    """

    left: Array
    expires: Array
    engines: Array
    counts: Ints
    seats: Ints
    since: Array
    events: Queue
    shelf: Queue
    vacant: Queue
    foreseen: Queue
    in_order: Array
    slots: Array
    work: Ints


@step
def move(state: State, engine: int, place: int, now: float) -> None:
    """Put an engine in a position, among the spares, in the shop or out of the fleet."""
    state.counts[PLACE, engine] = place
    put(state.shelf, engine, now if place == at.SPARE else np.inf)


@step
def assign(state: State, seat: int, engine: int, when: float, foreseen: float) -> None:
    """Give a position its engine, the day of its next event, and that of its foreseen removal."""
    state.seats[WHO, seat] = engine
    if len(state.in_order):
        replace_in_order(state.in_order, state.foreseen.values[seat], foreseen)
    put(state.foreseen, seat, foreseen)
    put(state.events, seat, when)
    put(state.vacant, seat, 0.0 if engine == ON_LEASE else np.inf)


@step
def install(
    setup: Setup, futures: Scenarios, policy: Policy, state: State, scenario: int, seat: int, engine: int, now: float
) -> None:
    """Put an engine, or a leased one, in a position, and find the position's next event."""
    usage, cause, due, hit = setup.usage[seat], at.MARGIN, np.inf, np.inf
    hazards = futures.hazards[futures.hazard_rows[scenario, futures.hazard_of[max(engine, 0)]]]
    if engine == ON_LEASE:  # its age is not known, so it has the mean hazard over a run
        span = min(setup.longest_run / 3, futures.ages[-1])
        draw = -math.log(uniform(futures.seeds[scenario], seat, LEASED_HIT, state.seats[LEASED_HITS, seat]))
        hit = draw * span / interpolated(span, futures.ages, hazards)
        state.seats[LEASED_HITS, seat] += 1
    else:
        own, left = state.engines, state.left[engine]
        due, age = own[MARGIN, engine], own[AGE, engine]
        move(state, engine, seat, now)
        for part in range(len(left)):
            left[part] = min(left[part], max(state.expires[engine, part] - now, 0.0) * usage)
            if left[part] < due:
                cause, due = at.LIMIT, left[part]
        early = policy.goal.max_run - age
        if policy.tables.node_count[engine]:
            early, is_first = np.inf, state.counts[VISITS, engine] == 0
            if policy.tables.has_early[engine]:
                early = early_by_table(
                    setup,
                    policy.tables,
                    engine,
                    left,
                    own[CYCLES, engine],
                    own[BEGAN, engine],
                    state.counts[SCOPE, engine],
                    is_first,
                )
        if early < due - TINY:
            cause, due = at.EARLY, early
        hit = interpolated(interpolated(age, futures.ages, hazards) + own[HAZARD, engine], hazards, futures.ages) - age
    foreseen = now + max(due, 0.0) / usage
    when = min(foreseen, now + max(hit, 0.0) / usage)
    is_over = when >= setup.ends[seat] - TINY
    state.seats[WHY, seat], state.since[seat] = at.END if is_over else cause if when == foreseen else at.DAMAGE, now
    foreseen = foreseen if foreseen < setup.ends[seat] - TINY else np.inf
    assign(state, seat, engine, setup.ends[seat] if is_over else when, foreseen)


@step
def take_off_wing(setup: Setup, futures: Scenarios, state: State, scenario: int, seat: int, now: float) -> float:
    """Age the engine in a position up to now, and return the least life that any of its parts has left."""
    engine, own, least = state.seats[WHO, seat], state.engines, np.inf
    if engine >= 0:
        flown = (now - state.since[seat]) * setup.usage[seat]
        hazards = futures.hazards[futures.hazard_rows[scenario, futures.hazard_of[engine]]]
        own[HAZARD, engine] += interpolated(own[AGE, engine], futures.ages, hazards)
        own[CYCLES, engine] += flown
        own[AGE, engine] += flown
        own[MARGIN, engine] -= flown
        own[HAZARD, engine] -= interpolated(own[AGE, engine], futures.ages, hazards)
        for part in range(state.left.shape[1]):
            state.left[engine, part] -= flown
            least = min(least, state.left[engine, part])
        move(state, engine, at.SPARE, now)
    return least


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
    row: Array,
) -> float:
    """Choose and do the work of a visit, write it in the log's `row`, and return its cost in the money of the day.

    `ahead` is the cycles by which the visit comes before the foreseen one.
    """
    own, counts, left, seed = state.engines, state.counts, state.left[engine], futures.seeds[scenario]
    cycles, done, tables = own[CYCLES, engine], setup.under_way[engine], policy.tables
    opened = setup.opens[done] if cause == at.UNDER_WAY and done >= 0 else 0
    may_restore = len(setup.work) > 0 and not (cause == at.UNDER_WAY and done >= 0)
    must_restore = own[MARGIN, engine] <= ahead + TINY
    visit, count = counts[VISITS, engine], tables.node_count[engine]
    if cause == at.RETURN:
        ahead = setup.part_life[engine] - 2 * TINY
        kind = setup.cheapest[engine] if own[MARGIN, engine] < setup.margin_life[engine] - TINY else at.NONE
        parts = 0
    elif visit < policy.script.shape[1] and policy.script[engine, visit, 0] != at.BY_POLICY:
        kind, parts = policy.script[engine, visit, 0], policy.script[engine, visit, 1]
    else:
        if count and cycles < tables.nodes[engine, count - 1]:
            kind, parts = by_table(
                setup,
                tables,
                engine,
                left,
                cycles,
                own[BEGAN, engine],
                counts[SCOPE, engine],
                opened,
                must_restore,
                may_restore,
                ahead,
                state.work,
            )
        else:
            kind, parts = by_goal(setup, policy.goal, engine, left, own[AGE, engine], must_restore, may_restore)
        most = (setup.leaves[engine] - now) * (setup.fastest if setup.rotates else setup.usage[setup.position[engine]])
        for part in range(len(left)):
            if left[part] >= most + setup.part_life[engine] - TINY:  # it lasts to the end in any case
                parts &= ~(1 << part)
    fees = 0.0 if cause == at.UNDER_WAY else setup.visit + setup.unscheduled * (cause == at.DAMAGE)
    if kind != at.NONE:
        spread, runs = setup.scatter[kind], counts[RUNS, engine]
        noise = math.exp(spread * normal(seed, engine, INVOICE, runs) - spread**2 / 2)
        fees += setup.work[kind] * futures.price[scenario, kind] * noise
        quantiles = futures.quantiles[futures.quantile_rows[scenario, futures.run_of[engine, kind]]]
        own[MARGIN, engine] = quantile(quantiles, normal(seed, engine, RUN, runs))
        own[AGE, engine], own[BEGAN, engine] = 0.0, cycles
        counts[RUNS, engine], counts[SCOPE, engine] = runs + 1, kind
        opened |= setup.opens[kind]
    bought = 0.0
    for part in range(len(left)):
        if parts >> part & 1 or left[part] <= ahead + TINY:
            module = setup.module[engine, part]
            fees += setup.access[module] * (1 - (opened >> module & 1))
            parts, opened, bought = parts | 1 << part, opened | 1 << module, bought + setup.price[engine, part]
            left[part], state.expires[engine, part] = setup.limit[engine, part], np.inf
    if cause == at.DAMAGE:
        counts[HITS, engine] += 1
        own[HAZARD, engine] = -math.log(uniform(seed, engine, HIT, counts[HITS, engine]))
    counts[VISITS, engine] += 1
    row[at.CYCLES], row[at.WORKSCOPE], row[at.PARTS] = cycles, kind, parts
    return fees * math.exp(setup.growth * now) + bought * math.exp(setup.parts_growth * now)


@step
def value_left(setup: Setup, state: State, engine: int, now: float) -> float:
    parts = 0.0
    for part in range(state.left.shape[1]):
        if setup.limit[engine, part] < np.inf:
            parts += setup.price[engine, part] * state.left[engine, part] / setup.limit[engine, part]
    margin = setup.margin_value[engine] * min(state.engines[MARGIN, engine], setup.longest_run)
    worth = parts * math.exp(setup.parts_growth * now) + margin * math.exp(setup.growth * now)
    return setup.life_value * setup.is_kept[engine] * worth * math.exp(-setup.discount * now)
