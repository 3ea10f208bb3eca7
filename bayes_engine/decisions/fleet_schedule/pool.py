"""A pool of spare engines and shop slots, simulated through many scenarios at once.

For each scenario, `stock` and `slots` hold the times at which each spare and each slot is next free, in increasing
order. An engine takes the earliest spare, is repaired in the earliest slot, and then joins the pool.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import kernel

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


@kernel
def _swap_first(times: Array, row: int, value: float) -> None:
    """Drop a row's earliest time and insert `value`, keeping the order."""
    j = 1
    while j < times.shape[1] and times[row, j] < value:
        times[row, j - 1] = times[row, j]
        j += 1
    times[row, j - 1] = value


@kernel
def _repair(stock: Array, slots: Array, row: int, removed: float, duration: float) -> None:
    back = removed + duration
    if slots.shape[1]:
        back = max(removed, slots[row, 0]) + duration
        _swap_first(slots, row, back)
    _swap_first(stock, row, back)


@kernel
def _even_risk(risks: Array, step: float, time: float) -> float:
    place = min(time / step, len(risks) - 1 - 1e-6)
    cell = int(place)
    return risks[cell] + (place - cell) * (risks[cell + 1] - risks[cell])


@kernel
def _latest_within(risks: Array, step: float, by_spare: Array, level: float, ceiling: float) -> float:
    """The latest date at which the mean of max(risk by that date, `by_spare`) is at most `ceiling`."""
    for _ in range(30):  # Newton's method, from above on a convex broken line
        excess = np.maximum(by_spare, level).mean() - ceiling
        slope = (by_spare < level).mean()
        if excess <= 1e-9 * ceiling or slope == 0:
            break
        level -= excess / slope
    cell = min(np.searchsorted(risks, level, "right"), len(risks) - 1) - 1
    if cell < 0:
        return 0.0
    return step * (cell + min((level - risks[cell]) / max(risks[cell + 1] - risks[cell], 1e-300), 1.0))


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
    """
    stock = stock.copy()
    slots = slots.copy()
    dates = dates.copy()
    short = np.zeros(len(order))
    flown = np.zeros(len(order))
    count = len(stock)
    by_spare = np.zeros(count)
    for j, engine in enumerate(order):
        table = risks[engine]
        step = steps[engine]
        ceiling = limits.ceiling[engine]
        if limits.on_time > 0:
            rank = min(int(limits.on_time * count), count - 1)
            dates[j] = max(dates[j], np.partition(stock[:, 0], rank)[rank])
        if not sooner:
            dates[j] = max(dates[j], dates[max(j - 1, 0)])
        level = min(_even_risk(table, step, dates[j]), limits.when_due[engine])
        added = 0.0
        for s in range(count):
            by_spare[s] = _even_risk(table, step, stock[s, 0]) if stock[s, 0] > 0 else 0.0
            short[j] += by_spare[s]
            if stock[s, 0] > dates[j]:
                added += max(by_spare[s] - level, 0.0)
        short[j] /= count
        flown[j] = level + added / count
        if sooner and flown[j] > ceiling >= short[j]:
            dates[j] = min(dates[j], _latest_within(table, step, by_spare, level, ceiling))
        elif short[j] > limits.shortage or flown[j] > ceiling:
            break
        for s in range(count):
            _repair(stock, slots, s, max(dates[j], stock[s, 0]), repairs[engine, s])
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
    for s in range(len(lives)):
        asks = np.minimum(dates, lives[s])
        for engine in np.argsort(asks, kind="mergesort"):
            if asks[engine] < np.inf:
                ready[s, engine] = stock[s, 0]
                removed[s, engine] = min(max(asks[engine], stock[s, 0]), lives[s, engine])
                _repair(stock, slots, s, removed[s, engine], repairs[s, engine])
    return removed, ready


@kernel
def _risk(times: Array, scores: Array, first: int, last: int, time: float) -> float:
    right = min(max(first + np.searchsorted(times[first:last], time), first + 1), last - 1)
    share = min((time - times[right - 1]) / (times[right] - times[right - 1]), 1.0)
    score = scores[right - 1] + share * (scores[right] - scores[right - 1])
    return 0.5 * math.erfc(-score / math.sqrt(2)) if score > -9 else 0.0


@kernel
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
    of the probability of a shortage and of its part past the date; and how often the spare was there on the date.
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
    count = 0
    while count < len(lives) and (lookups > 0 or count < MIN_SCENARIOS):
        s = count
        count = count + 1
        scores = tables.scores[tables.group[s]]
        for place, engine in enumerate(turn):
            asks[place] = lives[s, engine] if lives[s, engine] < ends[engine] else dates[engine]
        queue = np.argsort(asks, kind="mergesort")
        probability[:] = 0.0
        opened = 0.0
        first = 0  # when the stock last ran empty, and who had yet to ask then
        for place in range(size + 1):
            now = asks[queue[place]] if place < size else np.inf
            ready = stock[s, 0]
            if ready <= now:
                if ready > opened:
                    for other in turn[queue[first:]]:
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
    return count, sums, squares, count - late
