"""Flying a fleet through scenarios under a policy, event by event.

Every random number is a hash of the scenario's seed, the engine, its purpose and a count. So all policies meet the same
lives, and the result does not depend on how the scenarios are shared out. Damage comes when the cumulative hazard that
an engine has flown through reaches its next standard exponential number.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Outcome, Policy, Scenarios, Setup
from bayes_engine.decisions.lifecycle.rules import MAX_GROUPS, TINY, by_goal, by_table, early_by_table, first_at_least
from bayes_engine.inference.parallel import ExecutorLike, run_all
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import kernel, step

MAX_VISITS = 1000  # of one engine in one scenario
TASKS = 8
RUN, SHOP, HIT, INVOICE, LEASED_HIT, LEASED_SHOP = range(6)  # the purposes of random numbers
LOWEST_SCORE, SCORE_STEP = float(at.SCORES[0]), float(at.SCORES[1] - at.SCORES[0])
# The rows of the engines' state: cycles flown, age, margin life, hazard until the next damage, and when the run began;
# then counts of runs, visits and damage, the run's workscope, and the engine's place.
CYCLES, AGE, MARGIN, HAZARD, BEGAN = range(5)
RUNS, VISITS, HITS, SCOPE, PLACE = range(5)
# The rows of the positions' state: since when the engine is there, and its foreseen removal; then which engine that is,
# the cause of the position's next event, and the count of damage to leased engines.
SINCE, FORESEEN = range(2)
WHO, WHY, LEASED_HITS = range(3)
ON_LEASE, CLOSED = -1, -2


class State(NamedTuple):
    """The work space. `when` has the next event of each position, then each engine's release, then leased engines'."""

    left: Array
    expires: Array
    engines: Array
    counts: Ints
    times: Array
    seats: Ints
    when: Array
    ready: Array
    slots: Array
    queue: Array
    work: Ints


@step
def _uniform(seed: int, engine: int, purpose: int, count: int) -> float:
    """The finaliser of SplitMix64, applied twice."""
    z = np.uint64(seed) + np.uint64(((engine * 8 + purpose) << 24) + count) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        z ^= z >> np.uint64(31)
    return (float(z >> np.uint64(12)) + 0.5) / 2.0**52


@step
def _normal(seed: int, engine: int, purpose: int, count: int) -> float:
    radius = math.sqrt(-2 * math.log(_uniform(seed, engine, purpose, 2 * count)))
    return radius * math.cos(2 * math.pi * _uniform(seed, engine, purpose, 2 * count + 1))


@step
def _quantile(row: Array, score: float) -> float:
    place = min(max((score - LOWEST_SCORE) / SCORE_STEP, 0.0), len(row) - 1.000001)
    low, high = row[int(place)], row[int(place) + 1]
    return low + (place - int(place)) * (high - low)


@step
def _between(x: float, xs: Array, ys: Array) -> float:
    """Linear interpolation, which is infinite beyond the last node."""
    place = max(first_at_least(xs, len(xs), x), 1)
    if place == len(xs):
        return np.inf
    width = xs[place] - xs[place - 1]
    return ys[place] - (ys[place] - ys[place - 1]) * (xs[place] - x) / width if width > 0 else ys[place - 1]


@step
def _install(
    setup: Setup, futures: Scenarios, policy: Policy, state: State, scenario: int, seat: int, engine: int, now: float
) -> None:
    """Put an engine, or a leased one, in a position, and find the position's next event."""
    usage, cause, due, hit = setup.usage[seat], at.MARGIN, np.inf, np.inf
    hazards = futures.hazards[futures.hazard_rows[scenario, futures.hazard_of[max(engine, 0)]]]
    if engine == ON_LEASE:  # its age is not known, so it has the mean hazard over a run
        span = min(setup.longest_run / 3, futures.ages[-1])
        draw = -math.log(_uniform(futures.seeds[scenario], seat, np.int64(LEASED_HIT), state.seats[LEASED_HITS, seat]))
        hit = draw * span / _between(span, futures.ages, hazards)
        state.seats[LEASED_HITS, seat] += 1
    else:
        own, left = state.engines, state.left[engine]
        state.counts[PLACE, engine], due, age = seat, own[MARGIN, engine], own[AGE, engine]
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
        hit = _between(_between(age, futures.ages, hazards) + own[HAZARD, engine], hazards, futures.ages) - age
    foreseen = now + max(due, 0.0) / usage
    when = min(foreseen, now + max(hit, 0.0) / usage)
    is_over = when >= setup.ends[seat] - TINY
    state.seats[WHO, seat], state.seats[WHY, seat] = (
        engine,
        at.END if is_over else cause if when == foreseen else at.DAMAGE,
    )
    state.times[SINCE, seat], state.times[FORESEEN, seat] = (
        now,
        foreseen if foreseen < setup.ends[seat] - TINY else np.inf,
    )
    state.when[seat] = setup.ends[seat] if is_over else when


@step
def _take_off_wing(setup: Setup, futures: Scenarios, state: State, scenario: int, seat: int, now: float) -> float:
    """Age the engine in a position up to now, and return the least life that any of its parts has left."""
    engine, own, least = state.seats[WHO, seat], state.engines, np.inf
    if engine >= 0:
        flown = (now - state.times[SINCE, seat]) * setup.usage[seat]
        hazards = futures.hazards[futures.hazard_rows[scenario, futures.hazard_of[engine]]]
        own[HAZARD, engine] += _between(own[AGE, engine], futures.ages, hazards)
        own[CYCLES, engine] += flown
        own[AGE, engine] += flown
        own[MARGIN, engine] -= flown
        own[HAZARD, engine] -= _between(own[AGE, engine], futures.ages, hazards)
        for part in range(state.left.shape[1]):
            state.left[engine, part] -= flown
            least = min(least, state.left[engine, part])
        state.counts[PLACE, engine], state.ready[engine] = at.SPARE, now
    return least


@step
def _work(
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
        noise = math.exp(spread * _normal(seed, engine, np.int64(INVOICE), runs) - spread**2 / 2)
        fees += setup.work[kind] * futures.price[scenario, kind] * noise
        quantiles = futures.quantiles[futures.quantile_rows[scenario, futures.run_of[engine, kind]]]
        own[MARGIN, engine] = _quantile(quantiles, _normal(seed, engine, np.int64(RUN), runs))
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
        own[HAZARD, engine] = -math.log(_uniform(seed, engine, np.int64(HIT), counts[HITS, engine]))
    counts[VISITS, engine] += 1
    row[at.CYCLES], row[at.WORKSCOPE], row[at.PARTS] = cycles, kind, parts
    return fees * math.exp(setup.growth * now) + bought * math.exp(setup.parts_growth * now)


@step
def _to_avoid_a_lease(
    setup: Setup, futures: Scenarios, state: State, scenario: int, pool: int, lead: float, before: float
) -> tuple[int, float]:
    """The position whose foreseen removal is next, and the day on which to send its engine.

    With `pool` spares, the engine that goes now is the spare for the removal that comes `pool` places later. So it goes
    early enough to be back for that one, and for the ones that follow from it, but at most `lead` days early.
    """
    foreseen, seat, found = state.times[FORESEEN], 0, 0
    for other in range(len(foreseen)):
        seat = other if foreseen[other] < foreseen[seat] else seat
    if foreseen[seat] - lead >= before:
        return seat, np.inf
    turnaround = _quantile(futures.quantiles[futures.quantile_rows[scenario, futures.shop]], 0.5)
    for other in range(len(foreseen)):
        if foreseen[other] < foreseen[seat] + 3 * turnaround:
            place, found = found, found + 1
            while place and state.queue[place - 1] > foreseen[other]:
                state.queue[place], place = state.queue[place - 1], place - 1
            state.queue[place] = foreseen[other]
    day = foreseen[seat]
    for turns in range(1, (found - 1) // pool + 1):
        day = min(day, state.queue[turns * pool] - turns * turnaround)
    return seat, max(day, foreseen[seat] - lead) if day < foreseen[seat] - TINY else np.inf


@step
def _pass_time(setup: Setup, out: Outcome, scenario: int, start: float, end: float, short: int, level: int) -> None:
    """Account for the days in which `short` engines are leased, and `level` are in the shop."""
    while start < end:
        period = min(first_at_least(setup.edges, len(setup.edges), start + TINY / 2), len(setup.edges) - 1) - 1
        stop = min(end, setup.edges[period + 1]) if period < len(setup.edges) - 2 else end
        days, net = stop - start, setup.growth - setup.discount
        dearer = math.exp(setup.growth * start) * (
            math.expm1(setup.growth * days) / setup.growth if setup.growth else days
        )
        worth = math.exp(net * start) * (math.expm1(net * days) / net if net else days)
        out.busy[min(level, len(out.busy) - 1), 0] += days
        out.busy[min(level, len(out.busy) - 1), 1] += worth
        out.leases[scenario, period, 0] += short * days
        out.leases[scenario, period, 1] += short * setup.lease * dearer
        out.totals[scenario, at.LEASED_FOR] += short * setup.lease * worth
        start = stop


@step
def _start(setup: Setup, futures: Scenarios, state: State, out: Outcome, scenario: int) -> None:
    seed, seats = futures.seeds[scenario], len(setup.usage)
    for place in range(len(state.when)):
        state.when[place] = np.inf
    for place in range(len(state.slots)):
        state.slots[place] = 0.0
    for seat in range(seats):
        state.seats[WHO, seat], state.seats[LEASED_HITS, seat], state.times[FORESEEN, seat] = ON_LEASE, 0, np.inf
    for engine in range(len(setup.age)):
        for part in range(setup.left.shape[1]):
            state.left[engine, part], state.expires[engine, part] = (
                setup.left[engine, part],
                setup.expires[engine, part],
            )
        own, counts = state.engines[:, engine], state.counts[:, engine]
        own[CYCLES], own[AGE], own[MARGIN], own[BEGAN] = 0.0, setup.age[engine], futures.margin[scenario, engine], 0.0
        own[HAZARD] = -math.log(_uniform(seed, engine, np.int64(HIT), np.int64(0)))
        counts[RUNS], counts[VISITS], counts[HITS], counts[SCOPE] = 0, 0, 0, at.NONE
        counts[PLACE], state.ready[engine] = min(setup.position[engine], at.SPARE), 0.0
        for run in range(out.runs.shape[2]):
            for kind in range(len(setup.work)):
                row = futures.quantiles[futures.quantile_rows[scenario, futures.run_of[engine, kind]]]
                out.runs[scenario, engine, run, kind] = _quantile(row, _normal(seed, engine, np.int64(RUN), run))


@step
def _book(state: State, now: float, days: float) -> float:
    """The day of release, after any wait for a slot."""
    first = 0
    for slot in range(len(state.slots)):
        first = slot if state.slots[slot] < state.slots[first] else first
    if not len(state.slots):
        return now + days
    state.slots[first] = max(now, state.slots[first]) + days
    return state.slots[first]


@step
def _value_left(setup: Setup, state: State, engine: int, now: float) -> float:
    parts = 0.0
    for part in range(state.left.shape[1]):
        if setup.limit[engine, part] < np.inf:
            parts += setup.price[engine, part] * state.left[engine, part] / setup.limit[engine, part]
    margin = setup.margin_value[engine] * min(state.engines[MARGIN, engine], setup.longest_run)
    worth = parts * math.exp(setup.parts_growth * now) + margin * math.exp(setup.growth * now)
    return setup.life_value * setup.is_kept[engine] * worth * math.exp(-setup.discount * now)


@step
def _events(setup: Setup, futures: Scenarios, policy: Policy, state: State, out: Outcome, leaving: Ints) -> int:
    """Returns the number of visits, of which the log holds as many as fit; or -1 if an engine has too many.

    Each turn of the loop takes one event, and then has the same three steps: an engine may come off wing, it may have a
    visit, and positions may be filled.
    """
    count, seats, written = len(setup.age), len(setup.usage), 0
    when, places, who, last = state.when, state.counts[PLACE], state.seats[WHO], setup.edges[-1]
    for scenario in range(len(futures.seeds)):
        _start(setup, futures, state, out, scenario)
        seed, shop_times = futures.seeds[scenario], futures.quantiles[futures.quantile_rows[scenario, futures.shop]]
        now, begun, gone, busy, used = 0.0, 0, 0, 0, seats + count
        pool = first_pool = count - seats if setup.rotates else 0
        while True:
            seat, engine, cause, ahead, foreseen, leaves = -1, -1, -1, 0.0, np.inf, False
            if begun < count:  # take each engine as it stands today
                engine, begun = begun, begun + 1
                seat = max(setup.position[engine], -1)
                cause = at.UNDER_WAY if setup.under_way[engine] != at.BY_POLICY else -1
            else:
                event = 0
                for other in range(used):
                    event = other if when[other] < when[event] else event
                day, returned = when[event], setup.leaves[leaving[gone]] if gone < count else np.inf
                is_early = False
                if policy.goal.lead > 0 and busy < pool:
                    other, early = _to_avoid_a_lease(setup, futures, state, scenario, pool, policy.goal.lead, day)
                    if max(early, now) < day and state.times[SINCE, other] < now + (early > now):
                        event, day, is_early = other, max(early, now), True
                if min(day, returned) > last + TINY:
                    break
                if setup.rotates:
                    _pass_time(
                        setup,
                        out,
                        scenario,
                        now,
                        min(day, returned),
                        max(busy - pool, 0),
                        max(busy - pool + first_pool, 0),
                    )
                now = min(day, returned)
                if returned < day:
                    engine, gone, leaves = leaving[gone], gone + 1, True
                    if places[engine] == at.ABSENT:
                        continue
                    seat, home = max(places[engine], -1), setup.position[engine]
                    if home >= 0 and home != seat and who[home] != CLOSED:
                        when[home], state.seats[WHY, home] = now, at.END
                elif event >= seats:
                    when[event], busy = np.inf, busy - 1
                    if event < seats + count:
                        places[event - seats], state.ready[event - seats] = at.SPARE, now
                else:
                    seat, engine, foreseen = event, who[event], state.times[FORESEEN, event]
                    cause = at.LEASE if is_early else state.seats[WHY, seat]
                    ahead = (foreseen - now) * setup.usage[seat] if is_early else 0.0
                    leaves = cause == at.END and engine >= 0 and now >= setup.ends[seat]
                if seat >= 0:
                    least = _take_off_wing(setup, futures, state, scenario, seat, now)
                    out.totals[scenario, at.LEAST_LEFT] = min(out.totals[scenario, at.LEAST_LEFT], least)
                    who[seat], when[seat], state.times[FORESEEN, seat] = ON_LEASE, np.inf, np.inf
                    if cause == at.END or (leaves and seat == setup.position[engine]):
                        who[seat], seat, cause, pool = CLOSED, -1, -1, pool + 1
            if leaves:
                is_short = state.engines[MARGIN, engine] < setup.margin_life[engine] - TINY
                for part in range(state.left.shape[1]):
                    is_short |= state.left[engine, part] < setup.part_life[engine] - TINY
                cause = at.RETURN if is_short else -1
            if cause >= 0:
                row = out.log[min(written, len(out.log) - 1)]
                if engine >= 0:
                    cost = _work(setup, futures, policy, state, scenario, engine, cause, now, ahead, row)
                    if state.counts[VISITS, engine] > MAX_VISITS:
                        return -1
                else:
                    cause, cost = at.LEASED, (setup.visit + setup.unscheduled) * math.exp(setup.growth * now)
                    row[at.CYCLES], row[at.WORKSCOPE], row[at.PARTS] = 0.0, at.NONE, 0.0
                row[at.SCENARIO], row[at.ENGINE], row[at.DAY], row[at.CAUSE] = scenario, engine, now, cause
                row[at.COST], row[at.FORESEEN], written = cost, now if cause == at.LEASE else foreseen, written + 1
                out.totals[scenario, at.SPENT] += cost * math.exp(-setup.discount * now)
                if setup.rotates and cause == at.LEASED:
                    place = seats + count
                    while place < len(when) and when[place] < np.inf:
                        place += 1
                    if place == len(when):
                        return -1
                    score = _normal(seed, seat, np.int64(LEASED_SHOP), state.seats[LEASED_HITS, seat])
                    when[place], used, busy = now + _quantile(shop_times, score), max(used, place + 1), busy + 1
                elif setup.rotates and not leaves:
                    days = _quantile(shop_times, _normal(seed, engine, np.int64(SHOP), state.counts[VISITS, engine]))
                    when[seats + engine] = _book(
                        state, now, futures.back[scenario, engine] if cause == at.UNDER_WAY else days
                    )
                    places[engine], busy = at.IN_SHOP, busy + 1
            if leaves:
                out.totals[scenario, at.VALUE_LEFT] += _value_left(setup, state, engine, now)
                out.flown[scenario, engine], busy = state.engines[CYCLES, engine], busy - (places[engine] == at.IN_SHOP)
                places[engine], when[seats + engine], pool = at.ABSENT, np.inf, pool - 1
            if seat >= 0:
                stays = engine >= 0 and places[engine] == at.SPARE
                _install(setup, futures, policy, state, scenario, seat, engine if stays else ON_LEASE, now)
            for seat in range(seats if setup.rotates and begun == count and now < last else 0):
                if who[seat] == ON_LEASE and when[seat] > now:
                    spare = ON_LEASE
                    for other in range(count):
                        if places[other] == at.SPARE and (spare < 0 or state.ready[other] < state.ready[spare]):
                            spare = other
                    if spare < 0 and when[seat] < np.inf:
                        break
                    _install(setup, futures, policy, state, scenario, seat, spare, now)
    return written


@kernel
def _fly(setup: Setup, futures: Scenarios, policy: Policy, state: State, out: Outcome, leaving: Ints) -> int:
    """As a step, the loop counts no references to these many arrays, which would take most of its time."""
    return _events(setup, futures, policy, state, out, leaving)


def _state(setup: Setup) -> State:
    count, seats = len(setup.age), len(setup.usage)
    return State(
        np.empty(setup.left.shape),
        np.empty(setup.left.shape),
        np.empty((5, count)),
        np.empty((5, count), np.int64),
        np.empty((2, seats)),
        np.empty((3, seats), np.int64),
        np.empty(21 * seats + count + 1000),
        np.empty(count),
        np.empty(setup.slots),
        np.empty(seats),
        np.empty((4, MAX_GROUPS), np.int64),
    )


def _some(setup: Setup, futures: Scenarios, policy: Policy, runs: int, rows: int) -> Outcome:
    """Keep a log if it has any `rows`, which is a first guess at its length."""
    size, count = futures.margin.shape
    while True:
        totals = np.tile([0.0, 0.0, 0.0, np.inf], (size, 1))
        leases, busy = np.zeros((size, len(setup.edges) - 1, 2)), np.zeros((2 * count + 50, 2))
        out = Outcome(
            totals,
            np.zeros((size, count)),
            leases,
            busy,
            np.zeros((size, count, runs, len(setup.work))),
            np.empty((rows + 1, 9)),
        )
        written = _fly(setup, futures, policy, _state(setup), out, np.argsort(setup.leaves, kind="stable"))
        if written < 0:
            raise DataError(
                f"In some scenario an engine has over {MAX_VISITS:,} shop visits. Check that the lives, the limits and "
                "the horizon are in one unit of time, and that the life until damage has no upper bound."
            )
        if written <= rows or not rows:
            return out._replace(log=out.log[: min(written, rows)].copy())
        rows = written


def fly(setup: Setup, futures: Scenarios, policy: Policy) -> Outcome:
    """Fly the scenarios here, and keep no log."""
    return _some(setup, futures, policy, 0, 0)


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
    whole = Outcome(*map(np.concatenate, zip(*parts.values())))
    return whole._replace(busy=sum(part.busy for part in parts.values()))
