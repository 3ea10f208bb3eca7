"""Priority queues for the simulation, which allocate nothing while it runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import step
from bayes_engine.numerics.ordering import first_at_least


class Queue(NamedTuple):
    """A tournament tree over `values`. ``winners[1]`` is the place of the least, and of equal ones the first."""

    values: Array
    winners: Ints

    @classmethod
    def of(cls, size: int) -> Queue:
        """With room for at least so many values, all infinite."""
        size = 1 << max(size - 1, 1).bit_length()
        levels = (np.arange(0, size, size >> level) for level in range(size.bit_length()))
        return cls(np.full(size, np.inf), np.concatenate([[0], *levels], dtype=np.int64))


@step
def put(queue: Queue, place: int, value: float) -> None:
    """Set one value."""
    values, winners, node = queue.values, queue.winners, (len(queue.values) + place) // 2
    values[place] = value
    while node:
        left, right = winners[2 * node], winners[2 * node + 1]
        winner = right if values[right] < values[left] else left
        if winner == winners[node] != place:
            break
        winners[node], node = winner, node // 2


@step
def clear(queue: Queue) -> None:
    """Make every value infinite."""
    for place in range(len(queue.values)):
        if queue.values[place] < np.inf:
            put(queue, place, np.inf)


@step
def replace_in_order(values: Array, old: float, new: float) -> None:
    """Replace one of some rising values, and keep them rising."""
    source, target = first_at_least(values, len(values), old), first_at_least(values, len(values), new)
    target -= target > source
    for place in range(source, target):
        values[place] = values[place + 1]
    for place in range(source, target, -1):
        values[place] = values[place - 1]
    values[target] = new
