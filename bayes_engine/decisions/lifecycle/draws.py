"""The simulation's random numbers, and the tables that turn them into lives.

Every random number is a hash of the scenario's seed, the engine, its purpose and a count. So all policies meet the same
lives, and the result does not depend on how the scenarios are shared out.
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import step
from bayes_engine.numerics.ordering import first_at_least

RUN, SHOP, HIT, INVOICE, LEASED_HIT, LEASED_SHOP = range(6)  # the purposes of random numbers
LOWEST_SCORE, SCORE_STEP = float(at.SCORES[0]), float(at.SCORES[1] - at.SCORES[0])


@step
def uniform(seed: int, engine: int, purpose: int, count: int) -> float:
    """The finaliser of SplitMix64, applied twice."""
    z = np.uint64(seed) + np.uint64(((engine * 8 + purpose) << 24) + count) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        z ^= z >> np.uint64(31)
    return (float(z >> np.uint64(12)) + 0.5) / 2.0**52


@step
def normal(seed: int, engine: int, purpose: int, count: int) -> float:
    radius = math.sqrt(-2 * math.log(uniform(seed, engine, purpose, 2 * count)))
    return radius * math.cos(2 * math.pi * uniform(seed, engine, purpose, 2 * count + 1))


@step
def quantile(row: Array, score: float) -> float:
    place = min(max((score - LOWEST_SCORE) / SCORE_STEP, 0.0), len(row) - 1.000001)
    low, high = row[int(place)], row[int(place) + 1]
    return low + (place - int(place)) * (high - low)


@step
def interpolated(x: float, xs: Array, ys: Array) -> float:
    """Linear interpolation, which is infinite beyond the last node."""
    place = max(first_at_least(xs, len(xs), x), 1)
    if place == len(xs):
        return np.inf
    width = xs[place] - xs[place - 1]
    return ys[place] - (ys[place] - ys[place - 1]) * (xs[place] - x) / width if width > 0 else ys[place - 1]
