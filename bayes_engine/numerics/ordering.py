"""Searching and sorting inside kernels. Numba's own versions take seconds to compile, and allocate at every call."""

from __future__ import annotations

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import step


@step
def first_at_least(values: Array, count: int, value: float) -> int:
    """The place of the first of `count` rising values that is not below this one."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@step
def count_up_to(values: Array, bound: float) -> int:
    """How many of the values are at most `bound`."""
    count = 0
    for place in range(len(values)):
        count += values[place] <= bound
    return count


@step
def ranked_or_more(values: Array, rank: int, least: float) -> float:
    """``max(sorted(values)[rank], least)``. For n values in a random order it takes about 2 log(n) passes."""
    if count_up_to(values, least) > rank:
        return least
    low, high = least, np.inf
    for place in range(len(values)):
        if low < values[place] < high:
            if count_up_to(values, values[place]) > rank:
                high = values[place]
            else:
                low = values[place]
    return high


@step
def sort_places(values: Array, order: Ints) -> None:
    """Fill `order` with the places of the values from least to greatest, and of equal ones from first to last.

    It is Shell's sort, which takes fewer steps the nearer the values are to being in order.
    """
    for place in range(len(values)):
        order[place] = place
    gap = 1
    while 9 * gap < len(values):
        gap = 3 * gap + 1
    while gap:
        for place in range(gap, len(values)):
            own, slot = order[place], place
            while slot >= gap:
                other = order[slot - gap]
                if values[other] < values[own] or (values[other] == values[own] and other < own):
                    break
                order[slot] = other
                slot -= gap
            order[slot] = own
        gap //= 3
