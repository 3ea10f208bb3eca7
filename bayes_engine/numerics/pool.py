"""A pool of spare engines and shop slots, played through many scenarios at once.

`shelf` and `slots` hold, for each scenario and in rising order, when each spare and each slot is next free. An
engine takes the earliest spare, is repaired in the earliest slot, and then joins the pool.
"""

from __future__ import annotations

import numpy as np

from bayes_engine.numerics.kalman import kernel
from bayes_engine.numerics.weighted import Array


@kernel
def _swap_first(times: Array, row: int, value: float) -> None:
    """Drop a row's earliest time and insert `value`, keeping the order."""
    j = 1
    while j < times.shape[1] and times[row, j] < value:
        times[row, j - 1] = times[row, j]
        j += 1
    times[row, j - 1] = value


@kernel
def _repair(shelf: Array, slots: Array, row: int, removed: float, duration: float) -> None:
    back = removed + duration
    if slots.shape[1]:
        back = max(removed, slots[row, 0]) + duration
        _swap_first(slots, row, back)
    _swap_first(shelf, row, back)


@kernel
def in_order(
    order: Array,
    dates: Array,
    repairs: Array,
    shelf: Array,
    slots: Array,
    risks: Array,
    steps: Array,
    on_time: float,
    most: float,
) -> tuple[Array, Array]:
    """Engines leave in `order`, each on its date or when its spare is there, whichever is later.

    Returns the dates, raised where need be so that the spare is there with probability `on_time`, and each engine's
    chance that its life ends before its spare is there, from its table of `risks` at multiples of its step. It stops
    at the first chance above `most`.
    """
    shelf, slots, dates, short = shelf.copy(), slots.copy(), dates.copy(), np.zeros(len(order))
    count, last = len(shelf), risks.shape[1] - 1
    for j, engine in enumerate(order):
        if on_time > 0:
            rank = min(int(on_time * count), count - 1)
            dates[j] = max(dates[j], np.partition(shelf[:, 0], rank)[rank])
        dates[j] = max(dates[j], dates[max(j - 1, 0)])
        for s in range(count):
            if shelf[s, 0] > 0:
                place = min(shelf[s, 0] / steps[engine], last - 1e-6)
                cell = int(place)
                short[j] += risks[engine, cell] + (place - cell) * (risks[engine, cell + 1] - risks[engine, cell])
            _repair(shelf, slots, s, max(dates[j], shelf[s, 0]), repairs[engine, s])
        short[j] /= count
        if short[j] > most:
            break
    return dates, short


@kernel
def play(dates: Array, lives: Array, repairs: Array, shelf: Array, slots: Array) -> tuple[Array, Array]:
    """Engines ask for a spare on their date or when their life ends, and are served in the order of asking.

    `lives` and `repairs` are (scenario, engine). Returns when each engine was removed, and when its spare was there.
    """
    shelf, slots = shelf.copy(), slots.copy()
    removed, ready = np.full(lives.shape, np.inf), np.zeros(lives.shape)
    for s in range(len(lives)):
        asks = np.minimum(dates, lives[s])
        for engine in np.argsort(asks, kind="mergesort"):
            if asks[engine] < np.inf:
                ready[s, engine] = shelf[s, 0]
                removed[s, engine] = min(max(asks[engine], shelf[s, 0]), lives[s, engine])
                _repair(shelf, slots, s, removed[s, engine], repairs[s, engine])
    return removed, ready
