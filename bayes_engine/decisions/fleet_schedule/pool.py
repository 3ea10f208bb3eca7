"""A pool of spare engines and shop slots, simulated through many scenarios at once.

For each scenario, `stock` and `slots` hold the times at which each spare and each slot is next free, in increasing
order. An engine takes the earliest spare, is repaired in the earliest slot, and then joins the pool.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import inlined, kernel, step
from bayes_engine.numerics.ordering import count_up_to, first_at_least, ranked_or_more, sort_places

MIN_SCENARIOS = 500


class Limits(NamedTuple):
    """What a plan must keep to: the probability of a spare `on_time`, that of a `shortage`, and each engine's `ceiling`
    on its risk with any wait included. `when_due` is each engine's exact risk at its latest date."""

    on_time: float
    shortage: float
    ceiling: Array
    when_due: Array


class RiskTables(NamedTuple):
    """Engines' curves side by side, each from its place in `starts`: `times`, and the normal `scores` of the risk as
    (group, node). `group` is each scenario's."""

    times: Array
    scores: Array
    starts: Ints
    group: Ints


@inlined
def _swap_first(times: Array, row: int, value: float) -> None:
    """Drop a row's earliest time and insert `value`, keeping the order."""
    j = 1
    while j < times.shape[1] and times[row, j] < value:
        times[row, j - 1] = times[row, j]
        j += 1
    times[row, j - 1] = value


@step
def _repair(stock: Array, slots: Array, row: int, removed: float, duration: float) -> None:
    back = removed + duration
    if slots.shape[1]:
        back = max(removed, slots[row, 0]) + duration
        _swap_first(slots, row, back)
    _swap_first(stock, row, back)


@step
def _swap_each_first(times: Array, values: Array) -> None:
    """`_swap_first` in every column at once. It has no branch, so the processor takes several columns together."""
    for s in range(len(values)):
        times[0, s] = values[s]
    for j in range(1, len(times)):
        earlier, later = times[j - 1], times[j]
        for s in range(len(values)):
            earlier[s], later[s] = min(earlier[s], later[s]), max(earlier[s], later[s])


@inlined
def _even_risk(risks: Array, spacing: float, time: float) -> float:
    place = min(time / spacing, len(risks) - 1 - 1e-6)
    cell = np.uint32(place)
    return risks[cell] + (place - cell) * (risks[cell + np.uint32(1)] - risks[cell])


@step
def _latest_within(risks: Array, spacing: float, by_spare: Array, level: float, ceiling: float) -> float:
    """The latest date at which the mean of max(risk by that date, `by_spare`) is at most `ceiling`."""
    for _ in range(30):  # Newton's method, from above on a convex broken line
        total, below = 0.0, 0
        for s in range(len(by_spare)):
            total += max(by_spare[s], level)
            below += by_spare[s] < level
        excess = total / len(by_spare) - ceiling
        if excess <= 1e-9 * ceiling or below == 0:
            break
        level -= excess / (below / len(by_spare))
    cell = min(count_up_to(risks, level), len(risks) - 1) - 1
    if cell < 0:
        return 0.0
    return spacing * (cell + min((level - risks[cell]) / max(risks[cell + 1] - risks[cell], 1e-300), 1.0))


@kernel
def in_order(
    order: Ints,
    dates: Array,
    repairs: Array,
    stock: Array,
    slots: Array,
    risks: Array,
    steps: Array,
    limits: Limits,
    sooner: bool,
) -> tuple[Array, Array, Array]:
    """Engines leave in `order`, each on its date or when its spare is there, whichever is later.

    Returns the dates, raised where need be so that the spare is on time; each engine's probability that its life ends
    before its spare is there; and its probability that its life ends before it leaves. These come from its table of
    `risks` at multiples of its step. It stops at the first engine that passes the `limits`. With `sooner`, a date
    whose risk is too high is brought forward instead, so the dates may then be out of order.

    Here `stock` and `slots` have a column for each scenario, and are overwritten. The `dates` are changed in place.
    """
    short = np.zeros(len(order))
    flown = np.zeros(len(order))
    ready = stock[0]
    count = len(ready)
    by_spare = np.zeros(count)
    back = np.zeros(count)
    for j in range(len(order)):
        engine = order[j]
        table = risks[engine]
        spacing = steps[engine]
        ceiling = limits.ceiling[engine]
        date = dates[j]
        if limits.on_time > 0:
            date = ranked_or_more(ready, min(int(limits.on_time * count), count - 1), date)
        if not sooner and j > 0:
            date = max(date, dates[j - 1])
        dates[j] = date
        level = min(_even_risk(table, spacing, date), limits.when_due[engine])
        total, added = 0.0, 0.0
        for s in range(count):
            risk = by_spare[s] = _even_risk(table, spacing, ready[s]) if ready[s] > 0 else 0.0
            total += risk
            added += max(risk - level, 0.0) * (ready[s] > date)
        short[j] = total / count
        flown[j] = level + added / count
        if sooner and flown[j] > ceiling >= short[j]:
            date = dates[j] = min(date, _latest_within(table, spacing, by_spare, level, ceiling))
        elif short[j] > limits.shortage or flown[j] > ceiling:
            break
        free, durations = slots[0] if len(slots) else ready, repairs[engine]
        for s in range(count):
            back[s] = max(date, ready[s], free[s]) + durations[s]
        if len(slots):
            _swap_each_first(slots, back)
        _swap_each_first(stock, back)
    return dates, short, flown


@kernel
def simulate(dates: Array, lives: Array, repairs: Array, stock: Array, slots: Array) -> tuple[Array, Array]:
    """Engines ask for a spare on their date or when their life ends, and are served in the order of asking.

    `lives` and `repairs` are (scenario, engine). Returns when each engine was removed, and when its spare was there.
    """
    stock = stock.copy()
    slots = slots.copy()
    removed = np.full(lives.shape, np.inf)
    ready = np.zeros(lives.shape)
    asks = np.zeros(len(dates))
    queue = np.zeros(len(dates), np.int64)
    for s in range(len(lives)):
        for engine in range(len(dates)):
            asks[engine] = min(dates[engine], lives[s, engine])
        sort_places(asks, queue)
        for engine in queue:
            if asks[engine] < np.inf:
                ready[s, engine] = stock[s, 0]
                removed[s, engine] = min(max(asks[engine], stock[s, 0]), lives[s, engine])
                _repair(stock, slots, s, removed[s, engine], repairs[s, engine])
    return removed, ready


@step
def _risk(times: Array, scores: Array, first: int, last: int, time: float) -> float:
    right = min(max(first + first_at_least(times[first:], last - first, time), first + 1), last - 1)
    share = min((time - times[right - 1]) / (times[right] - times[right - 1]), 1.0)
    score = scores[right - 1] + share * (scores[right] - scores[right - 1])
    return 0.5 * math.erfc(-score / math.sqrt(2)) if score > -9 else 0.0


@step
def _ends_between(times: Array, scores: Array, first: int, last: int, start: float, end: float) -> float:
    """The probability that a life which has reached `start` ends before `end`. One that ends at 0 has reached 0."""
    before = _risk(times, scores, first, last, start) if start > 0 else 0.0
    return max(_risk(times, scores, first, last, end) - before, 0.0) / (1 - before)


@kernel
def exposure(
    turn: Ints,
    dates: Array,
    ends: Array,
    lives: Array,
    repairs: Array,
    stock: Array,
    slots: Array,
    tables: RiskTables,
    lookups: float,
) -> tuple[int, Array, Array, Array]:
    """`simulate`, but in place of counting the lives that end with no spare, add up each one's probability of doing so.

    Each spell with an empty stock adds the probability that an engine which is flying at its start ends within it.
    That resolves a shortage far rarer than one in the number of scenarios. It errs slightly high, since an engine that
    does end there lengthens the spell. Engines are followed to `ends`, and ask in `turn` where they tie.

    Returns the number of scenarios played before the `lookups` ran out; by engine, the sums and the sums of squares
    of the probability of a shortage and of its part past the date; and how often the spare was late for the date.
    """
    stock = stock.copy()
    slots = slots.copy()
    times = tables.times
    starts = tables.starts
    size = len(turn)
    sums = np.zeros((2, size))
    squares = np.zeros((2, size))
    late = np.zeros(size)
    probability = np.zeros((2, size))
    asks = np.zeros(size)
    queue = np.zeros(size, np.int64)
    count = 0
    while count < len(lives) and (lookups > 0 or count < MIN_SCENARIOS):
        s = count
        count = count + 1
        scores = tables.scores[tables.group[s]]
        for place in range(size):
            engine = turn[place]
            probability[0, engine] = probability[1, engine] = 0.0
            asks[place] = lives[s, engine] if lives[s, engine] < ends[engine] else dates[engine]
        sort_places(asks, queue)
        opened = 0.0
        first = 0  # when the stock last ran empty, and who had yet to ask then
        for place in range(size + 1):
            now = asks[queue[place]] if place < size else np.inf
            ready = stock[s, 0]
            if ready <= now:
                if ready > opened:
                    for waiting in range(first, size):
                        other = turn[queue[waiting]]
                        if ends[other] > opened:
                            until = min(ready, ends[other])
                            probability[0, other] += _ends_between(
                                times, scores, starts[other], starts[other + 1], opened, until
                            )
                            lookups -= 2
                opened = now
                first = place + 1
            if now == np.inf:
                break
            engine = turn[queue[place]]
            late[engine] += ready > dates[engine]
            if ready > now and now == dates[engine]:
                probability[1, engine] = _ends_between(times, scores, starts[engine], starts[engine + 1], now, ready)
            _repair(stock, slots, s, min(max(now, ready), lives[s, engine]), repairs[s, engine])
        for engine in range(size):
            for kind, value in enumerate((probability[0, engine] + probability[1, engine], probability[1, engine])):
                sums[kind, engine] += value
                squares[kind, engine] += value * value
    return count, sums, squares, late
