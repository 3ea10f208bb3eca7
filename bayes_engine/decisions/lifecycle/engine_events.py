"""What happens to one engine in the simulation: it is installed, it flies, and it leaves.

Damage comes when the cumulative hazard that an engine has flown through reaches its next standard exponential number.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Outcome, Policy, Scenarios, Setup
from bayes_engine.decisions.lifecycle.draws import (
    LEASED_HIT,
    interpolated,
    uniform,
)
from bayes_engine.decisions.lifecycle.queues import Queue, put, replace_in_order
from bayes_engine.decisions.lifecycle.rules import TINY, early_by_table
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import step

# The rows of the engines' state: cycles flown, age, margin life, hazard until the next damage, and when the run began;
# then counts of runs, visits and damage, the run's workscope, the engine's place, and the set of due visits it has had.
CYCLES, AGE, MARGIN, HAZARD, BEGAN = range(5)
RUNS, VISITS, HITS, SCOPE, PLACE, MET = range(6)
# The rows of the positions' state: which engine is there, the cause of the next event, and the count of damage to
# leased engines.
WHO, WHY, LEASED_HITS = range(3)
ON_LEASE, CLOSED = -1, -2


class State(NamedTuple):
    """The work space.

    `events` has the day of the next event of each position, then of each engine's release, then of leased engines'.
    `shelf` has the day since when each spare has waited, and `vacant` is 0 for a position that has a leased engine.
    `since` is the day of each position's last installation and `foreseen` that of its next removal, but for damage.
    `in_order` has those days sorted, if the policy needs them. `leased` holds the usage of all the leased engines.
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
    leased: Array


@step
def flown_by(setup: Setup, day: float) -> float:
    """The usual days that are flown by a day."""
    return day if len(setup.days) == 2 else interpolated(day, setup.days, setup.flown)


@step
def day_of(setup: Setup, flown: float) -> float:
    """The day by which so many usual days are flown."""
    return flown if len(setup.days) == 2 else interpolated(flown, setup.flown, setup.days)


@step
def is_open(setup: Setup, state: State, engine: int, visit: int) -> bool:
    """Whether an engine has this due visit, and has still to make it."""
    return setup.due[engine, visit, at.DUE_CAUSE] >= 0 and not state.counts[MET, engine] >> visit & 1


@step
def is_booked(setup: Setup, state: State, engine: int) -> bool:
    """Whether a slot is booked for an engine, which then does not go earlier by choice."""
    for visit in range(setup.due.shape[1]):
        if is_open(setup, state, engine, visit) and setup.due[engine, visit, at.DUE_CAUSE] == at.BOOKED:
            return True
    return False


@step
def move(state: State, engine: int, place: int, now: float) -> None:
    """Put an engine in a position, among the spares, in the shop or out of the fleet."""
    state.counts[PLACE, engine] = place
    put(state.shelf, engine, now if place == at.SPARE else np.inf)


@step
def assign(setup: Setup, state: State, seat: int, engine: int, when: float, foreseen: float) -> None:
    """Give a position its engine, the day of its next event, and that of its foreseen removal."""
    state.leased[0] += setup.usage[seat] * (int(engine == ON_LEASE) - int(state.seats[WHO, seat] == ON_LEASE))
    state.seats[WHO, seat] = engine
    if len(state.in_order):
        replace_in_order(state.in_order, state.foreseen.values[seat], foreseen)
    put(state.foreseen, seat, foreseen)
    put(state.events, seat, when)
    put(state.vacant, seat, 0.0 if engine == ON_LEASE else np.inf)


@step
def _by_choice(setup: Setup, policy: Policy, state: State, engine: int) -> float:
    """The cycles after which the policy would send an engine that nothing else removes."""
    own, tables = state.engines, policy.tables
    covered = tables.reach[engine] - own[CYCLES, engine]
    if is_booked(setup, state, engine):
        return np.inf
    if covered > 0 and tables.has_early[engine]:
        scope, is_first = state.counts[SCOPE, engine], state.counts[VISITS, engine] == 0
        early = early_by_table(
            setup, tables, engine, state.left[engine], own[CYCLES, engine], own[BEGAN, engine], scope, is_first
        )
        if early < np.inf:
            return early
    count = tables.node_count[engine]
    if count and tables.reach[engine] >= tables.nodes[engine, count - 1] and covered > 0:  # it is planned to its end
        return np.inf
    return max(policy.goal.max_run - own[AGE, engine], covered)


@step
def install(
    setup: Setup, futures: Scenarios, policy: Policy, state: State, scenario: int, seat: int, engine: int, now: float
) -> None:
    """Put an engine, or a leased one, in a position, and find the position's next event."""
    usage, cause, due, hit, start = setup.usage[seat], at.MARGIN, np.inf, np.inf, flown_by(setup, now)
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
            if state.expires[engine, part] < np.inf:
                left[part] = min(left[part], (flown_by(setup, max(state.expires[engine, part], now)) - start) * usage)
            if left[part] < due:
                cause, due = at.LIMIT, left[part]
        early = _by_choice(setup, policy, state, engine)
        if early < due - TINY:
            cause, due = at.EARLY, early
        for visit in range(setup.due.shape[1]):
            terms = setup.due[engine, visit]
            ahead = min(
                (flown_by(setup, terms[at.DUE_DAY]) - start) * usage, terms[at.DUE_CYCLES] - own[CYCLES, engine]
            )
            if is_open(setup, state, engine, visit) and ahead <= due:
                cause, due = int(terms[at.DUE_CAUSE]), ahead
        hit = interpolated(interpolated(age, futures.ages, hazards) + own[HAZARD, engine], hazards, futures.ages) - age
    foreseen = max(day_of(setup, start + max(due, 0.0) / usage), now)
    when = max(day_of(setup, start + max(hit, 0.0) / usage), now) if hit < due else foreseen
    is_over = when >= setup.stops[seat] - TINY
    state.seats[WHY, seat], state.since[seat] = at.END if is_over else at.DAMAGE if hit < due else cause, now
    foreseen = foreseen if foreseen < setup.ends[seat] - TINY else np.inf
    assign(setup, state, seat, engine, setup.stops[seat] if is_over else when, foreseen)


@step
def take_off_wing(setup: Setup, futures: Scenarios, state: State, scenario: int, seat: int, now: float) -> float:
    """Age the engine in a position up to now, and return the least life that any of its parts has left."""
    engine, own, least = state.seats[WHO, seat], state.engines, np.inf
    if engine >= 0:
        flown = (flown_by(setup, now) - flown_by(setup, state.since[seat])) * setup.usage[seat]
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
def _worth(setup: Setup, engine: int, left: Array, margin: float, now: float) -> float:
    parts = 0.0
    for part in range(len(left)):
        if setup.limit[engine, part] < np.inf:
            parts += setup.price[engine, part] * left[part] / setup.limit[engine, part]
    runs = setup.margin_value[engine] * min(margin, setup.longest_run)
    worth = parts * math.exp(setup.parts_growth * now) + runs * math.exp(setup.growth * now)
    return setup.life_value * worth * math.exp(-setup.discount * now)


@step
def first_margin(setup: Setup, futures: Scenarios, scenario: int, engine: int) -> float:
    """The margin life that an engine has at the start. A restoration that is under way has yet to give it any."""
    return 0.0 if setup.under_way[engine] >= 0 and setup.pays_under_way else futures.margin[scenario, engine]


@step
def close_out(
    setup: Setup, futures: Scenarios, state: State, out: Outcome, scenario: int, engine: int, now: float
) -> None:
    """Value the life that an engine began with and the life that it has left, and take it out of the simulation."""
    began = first_margin(setup, futures, scenario, engine)
    if setup.is_held[engine]:
        end = now if setup.is_kept[engine] else setup.edges[-1]
        out.totals[scenario, at.VALUE_HELD] += _worth(setup, engine, setup.left[engine], began, end)
    if setup.is_kept[engine]:
        margin = state.engines[MARGIN, engine]
        out.totals[scenario, at.VALUE_LEFT] += _worth(setup, engine, state.left[engine], margin, now)
    out.flown[scenario, engine] = state.engines[CYCLES, engine]
    move(state, engine, at.ABSENT, now)
