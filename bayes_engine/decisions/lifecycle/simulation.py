"""Flying a fleet through scenarios under a policy, event by event."""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Outcome, Policy, Scenarios, Setup
from bayes_engine.decisions.lifecycle.draws import (
    HIT,
    LEASED_SHOP,
    RUN,
    SHOP,
    normal,
    quantile,
    uniform,
)
from bayes_engine.decisions.lifecycle.engine_events import (
    AGE,
    BEGAN,
    CLOSED,
    CYCLES,
    HAZARD,
    HITS,
    LEASED_HITS,
    MARGIN,
    MET,
    ON_LEASE,
    PLACE,
    RUNS,
    SCOPE,
    VISITS,
    WHO,
    WHY,
    State,
    assign,
    close_out,
    flown_by,
    install,
    is_booked,
    move,
    take_off_wing,
)
from bayes_engine.decisions.lifecycle.queues import Queue, clear, put
from bayes_engine.decisions.lifecycle.rules import MAX_GROUPS, TINY
from bayes_engine.decisions.lifecycle.shop import do_work, due_today, falls_short, is_parked
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import by_reference, kernel, step
from bayes_engine.numerics.ordering import first_at_least

MAX_VISITS = 1000  # of one engine in one scenario
MAX_LEASED = 10  # damaged leased engines that are in the shop at once, for each position
TASKS = 8


class TooManyVisits(DataError):
    """A policy lets an engine be damaged almost without end."""


@step
def _to_avoid_a_lease(
    setup: Setup, futures: Scenarios, state: State, scenario: int, pool: int, lead: float, before: float
) -> tuple[int, float]:
    """The position whose foreseen removal is next, and the day on which to send its engine.

    With `pool` spares, the engine that goes now is the spare for the removal that comes `pool` places later. So it goes
    early enough to be back for that one, and for the ones that follow from it, but at most `lead` days early.
    """
    seat, days = state.foreseen.winners[1], state.in_order
    if days[0] - lead >= before:
        return seat, np.inf
    turnaround, day = quantile(futures.quantiles[futures.quantile_rows[scenario, futures.shop]], 0.5), days[0]
    for turns in range(1, (len(days) - 1) // pool + 1):
        if days[turns * pool] >= days[0] + 3 * turnaround:
            break
        day = min(day, days[turns * pool] - turns * turnaround)
    return seat, max(day, days[0] - lead) if day < days[0] - TINY else np.inf


@step
def _pass_time(
    setup: Setup, out: Outcome, scenario: int, start: float, end: float, short: int, level: int, usage: float
) -> None:
    """Account for the days in which `short` engines are leased, with some `usage`, and `level` spares needed."""
    while start < end:
        period = min(first_at_least(setup.edges, len(setup.edges), start + TINY / 2), len(setup.edges) - 1) - 1
        stop = min(end, setup.edges[period + 1]) if period < len(setup.edges) - 2 else end
        days, net = stop - start, setup.growth - setup.discount
        dearer = math.exp(setup.growth * start) * (
            math.expm1(setup.growth * days) / setup.growth if setup.growth else days
        )
        worth = math.exp(net * start) * (math.expm1(net * days) / net if net else days)
        out.busy[scenario, min(level, out.busy.shape[1] - 1), 0] += days
        out.busy[scenario, min(level, out.busy.shape[1] - 1), 1] += worth
        out.leases[scenario, period, 0] += short * days
        rate = short * setup.lease
        if usage > TINY:
            rate += setup.lease_cycle * usage * (flown_by(setup, stop) - flown_by(setup, start)) / days
        out.leases[scenario, period, 1] += rate * dearer
        out.totals[scenario, at.LEASED_FOR] += rate * worth
        start = stop


@step
def _start(setup: Setup, futures: Scenarios, state: State, out: Outcome, scenario: int) -> None:
    seed, seats = futures.seeds[scenario], len(setup.usage)
    clear(state.events)
    for place in range(len(state.slots)):
        state.slots[place] = 0.0
    for seat in range(seats):
        state.seats[LEASED_HITS, seat] = 0
        assign(setup, state, seat, CLOSED, np.inf, np.inf)
    state.leased[0] = 0.0
    for engine in range(len(setup.age)):
        for part in range(setup.left.shape[1]):
            state.left[engine, part], state.expires[engine, part] = (
                setup.left[engine, part],
                setup.expires[engine, part],
            )
        own, counts = state.engines[:, engine], state.counts[:, engine]
        own[CYCLES], own[AGE], own[MARGIN], own[BEGAN] = 0.0, setup.age[engine], futures.margin[scenario, engine], 0.0
        own[HAZARD] = -math.log(uniform(seed, engine, HIT, 0))
        counts[RUNS], counts[VISITS], counts[HITS], counts[SCOPE], counts[MET] = 0, 0, 0, at.NONE, 0
        move(state, engine, at.ABSENT if setup.arrives[engine] > 0 else min(setup.position[engine], at.SPARE), 0.0)
        for run in range(out.runs.shape[2]):
            for kind in range(len(setup.work)):
                row = futures.quantiles[futures.quantile_rows[scenario, futures.run_of[engine, kind]]]
                out.runs[scenario, engine, run, kind] = quantile(row, normal(seed, engine, RUN, run))


@step
def _book(state: State, now: float, days: float, has_slot: bool) -> float:
    """The day of release, after any wait for a slot. An engine that has one booked makes the others wait."""
    first = 0
    for slot in range(len(state.slots)):
        first = slot if state.slots[slot] < state.slots[first] else first
    if not len(state.slots):
        return now + days
    state.slots[first] = max(now, state.slots[first]) + days
    return now + days if has_slot else state.slots[first]


@step
def _events(setup: Setup, futures: Scenarios, policy: Policy, state: State, out: Outcome, diary: Array) -> int:
    """Returns the number of visits, of which the log holds as many as fit; or -1 if an engine has too many.

    Each turn of the loop takes one event, and then has the same three steps: an engine may come off wing, it may have a
    visit, and positions may be filled. `pool` counts the engines beyond the positions, and `busy` the idle ones.
    """
    count, seats, written = len(setup.age), len(setup.usage), 0
    events, when = state.events, state.events.values
    places, who, last = state.counts[PLACE], state.seats[WHO], setup.edges[-1]
    for scenario in range(len(futures.seeds)):
        _start(setup, futures, state, out, scenario)
        seed, shop_times = futures.seeds[scenario], futures.quantiles[futures.quantile_rows[scenario, futures.shop]]
        now, begun, page, busy, pool, first_pool = 0.0, 0, 0, 0, 0, 0
        while True:
            seat, engine, cause, ahead, foreseen, leaves = -1, -1, -1, 0.0, np.inf, False
            if begun < count:  # take each engine as it stands today
                engine, begun = begun, begun + 1
                if places[engine] != at.ABSENT:
                    seat = max(setup.position[engine], -1)
                    cause = at.UNDER_WAY if setup.under_way[engine] != at.BY_POLICY else -1
                    pool = first_pool = pool + (seat < 0 and setup.rotates)
            else:
                event = events.winners[1]
                day, fixed = when[event], diary[page, 0] if page < len(diary) else np.inf
                is_early = False
                if policy.goal.lead > 0 and busy < pool:
                    other, early = _to_avoid_a_lease(setup, futures, state, scenario, pool, policy.goal.lead, day)
                    is_sooner = max(early, now) < day and state.since[other] < now + (early > now)
                    if is_sooner and not is_booked(setup, state, who[other]):
                        event, day, is_early = other, max(early, now), True
                if min(day, fixed) > last + TINY:
                    break
                if setup.rotates:
                    short, level = max(busy - pool, 0), max(busy - pool + first_pool, 0)
                    _pass_time(setup, out, scenario, now, min(day, fixed), short, level, state.leased[0])
                now = min(day, fixed)
                if fixed < day:
                    what, engine, page = diary[page, 1], int(diary[page, 2]), page + 1
                    if what == at.ARRIVES:
                        seat = max(setup.position[engine], -1)
                        move(state, engine, at.SPARE, now)
                        pool += seat < 0
                    elif what == at.IS_DUE:  # on wing it has its own event, and in the shop its work is being done
                        cause = due_today(setup, state, engine, now) if places[engine] == at.SPARE else -1
                        foreseen = now
                    elif places[engine] != at.ABSENT:
                        seat, leaves = max(places[engine], -1), True
                elif event >= seats:
                    busy -= 1
                    put(events, event, np.inf)
                    if event < seats + count:
                        move(state, event - seats, at.SPARE, now)
                else:
                    seat, engine, foreseen = event, who[event], state.foreseen.values[event]
                    cause = at.LEASE if is_early else state.seats[WHY, seat]
                    ahead = (flown_by(setup, foreseen) - flown_by(setup, now)) * setup.usage[seat] if is_early else 0.0
                    is_last = setup.stops[seat] < setup.ends[seat] or setup.retires or not setup.rotates
                    leaves = cause == at.END and engine >= 0 and is_last
                if seat >= 0 and who[seat] != CLOSED:
                    least = take_off_wing(setup, futures, state, scenario, seat, now)
                    out.totals[scenario, at.LEAST_LEFT] = min(out.totals[scenario, at.LEAST_LEFT], least)
                    if cause == at.END:
                        assign(setup, state, seat, CLOSED, np.inf, np.inf)
                        seat, cause, pool = -1, -1, pool + 1
            if leaves:
                is_held_to_terms = setup.retires or now >= setup.leaves[engine] - TINY
                cause = at.RETURN if is_held_to_terms and falls_short(setup, state, engine) else -1
            if cause >= 0:
                row, turnaround = out.log[min(written, len(out.log) - 1)], quantile(shop_times, 0.0)
                row[at.SCENARIO], row[at.ENGINE], row[at.DAY] = scenario, engine, now
                row[at.FORESEEN], written = now if cause == at.LEASE else foreseen, written + 1
                row[at.WORKSCOPE], row[at.PARTS], row[at.COST] = at.NONE, 0.0, 0.0
                row[at.CYCLES], row[at.FOR_RESTORING], row[at.FOR_PARTS], row[at.FOR_DAMAGE] = 0.0, 0.0, 0.0, 0.0
                if engine < 0:
                    cause, row[at.COST] = at.LEASED, (setup.visit + setup.unscheduled) * math.exp(setup.growth * now)
                    row[at.FOR_DAMAGE] = row[at.COST]
                elif seat >= 0 and is_parked(setup, state, engine, seat, cause, now, ahead, turnaround, pool):
                    row[at.CYCLES], row[at.WORKSCOPE] = state.engines[CYCLES, engine], at.PARKED
                else:
                    do_work(setup, futures, policy, state, scenario, engine, cause, now, ahead, turnaround, row)
                    if state.counts[VISITS, engine] > MAX_VISITS:
                        return -1
                row[at.CAUSE] = cause
                out.totals[scenario, at.SPENT] += row[at.COST] * math.exp(-setup.discount * now)
                if setup.rotates and cause == at.LEASED:
                    place = seats + count
                    while place < len(when) and when[place] < np.inf:
                        place += 1
                    if place == len(when):
                        return -1
                    score = normal(seed, seat, LEASED_SHOP, state.seats[LEASED_HITS, seat])
                    put(events, place, now + quantile(shop_times, score))
                    busy += 1
                elif setup.rotates and not leaves:
                    if row[at.WORKSCOPE] != at.PARKED:
                        days = quantile(shop_times, normal(seed, engine, SHOP, state.counts[VISITS, engine]))
                        days = futures.back[scenario, engine] if cause == at.UNDER_WAY else days
                        put(events, seats + engine, _book(state, now, days, cause == at.BOOKED))
                    move(state, engine, at.IN_SHOP, now)
                    busy += 1
            if leaves:
                busy, pool = busy - (places[engine] == at.IN_SHOP), pool - 1
                close_out(setup, futures, state, out, scenario, engine, now)
                put(events, seats + engine, np.inf)
            if seat >= 0:
                stays = engine >= 0 and places[engine] == at.SPARE
                install(setup, futures, policy, state, scenario, seat, engine if stays else ON_LEASE, now)
            while setup.rotates and begun == count and now < last:
                seat, spare = state.vacant.winners[1], state.shelf.winners[1]
                if who[seat] != ON_LEASE or when[seat] <= now or places[spare] != at.SPARE:
                    break
                install(setup, futures, policy, state, scenario, seat, spare, now)
    return written


@kernel
def _fly(setup: Setup, futures: Scenarios, policy: Policy, state: State, out: Outcome, diary: Array) -> int:
    """As a step, the loop counts no references to these many arrays, which would take most of its time."""
    return _events(
        by_reference(setup), by_reference(futures), by_reference(policy), by_reference(state), by_reference(out), diary
    )


def _state(setup: Setup, policy: Policy) -> State:
    count, seats = len(setup.age), len(setup.usage)
    return State(
        left=np.empty(setup.left.shape),
        expires=np.empty(setup.left.shape),
        engines=np.empty((5, count)),
        counts=np.empty((6, count), np.int64),
        seats=np.zeros((3, seats), np.int64),
        since=np.empty(seats),
        events=Queue.of((1 + MAX_LEASED) * seats + count + 100),
        shelf=Queue.of(count),
        vacant=Queue.of(seats),
        foreseen=Queue.of(seats),
        in_order=np.full(seats * (policy.goal.lead > 0), np.inf),
        slots=np.empty(setup.slots),
        work=np.empty((4, MAX_GROUPS), np.int64),
        leased=np.zeros(1),
    )


def _some(setup: Setup, futures: Scenarios, policy: Policy, runs: int, rows: int) -> Outcome:
    """Keep a log if it has any `rows`, which is a first guess at its length."""
    size, count = futures.margin.shape
    while True:
        totals = np.tile([0.0, 0.0, 0.0, 0.0, np.inf], (size, 1))
        leases, busy = np.zeros((size, len(setup.edges) - 1, 2)), np.zeros((size, 2 * count + 50, 2))
        out = Outcome(
            totals,
            np.zeros((size, count)),
            leases,
            busy,
            np.zeros((size, count, runs, len(setup.work))),
            np.empty((rows + 1, at.LOG_COLUMNS)),
        )
        written = _fly(setup, futures, policy, _state(setup, policy), out, setup.diary())
        if written < 0:
            raise TooManyVisits(
                f"In some scenario an engine has over {MAX_VISITS:,} shop visits. Check that the lives, the limits and "
                "the horizon are in one unit of time, and that the life until damage has no upper bound."
            )
        if written <= rows or not rows:
            return out._replace(log=out.log[: min(written, rows)].copy())
        rows = written


def fly(setup: Setup, futures: Scenarios, policy: Policy) -> Outcome:
    """Fly the scenarios here, and keep no log."""
    return _some(setup, futures, policy, 0, 0)


def costs_under(setup: Setup, futures: Scenarios, policy: Policy) -> Array:
    """Each scenario's cost, which is infinite if an engine has too many visits."""
    try:
        return fly(setup, futures, policy).costs
    except TooManyVisits:
        return np.full(len(futures.seeds), np.inf)


def fly_logged(
    setup: Setup, futures: Scenarios, policy: Policy, runs: int, executor: ExecutorLike, progress: bool
) -> Outcome:
    """Fly the scenarios in several tasks, with a log of every visit and the lives of each engine's next `runs`."""
    cuts = np.unique(np.linspace(0, len(futures.seeds), TASKS + 1).astype(int))
    tasks = {
        int(start): (setup, futures.part(slice(start, stop)), policy, runs, 6 * len(setup.age) * int(stop - start))
        for start, stop in zip(cuts, cuts[1:])
    }
    parts = run_all(_some, tasks, executor, "Scenarios priced", progress)
    for start, part in parts.items():
        part.log[:, at.SCENARIO] += start
    return Outcome(*map(np.concatenate, zip(*parts.values())))
