"""Predictive checks: statistics of the records against those of records that the model simulates."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.inference.check import Tests
from bayes_engine.numerics.arrays import Array

REPLICATES = 300
MIN_READINGS = 6


class Misfit(NamedTuple):
    """Whether a misfit is large enough to matter, and its size in words."""

    matters: bool
    evidence: str


class Replicated(NamedTuple):
    """One unit's readings, and simulated `copies` of them as (draw, reading)."""

    unit: str
    time: Array
    value: Array
    copies: Array


def tail_probability(values: Array) -> float:
    """A two-sided p-value of the first value among the rest; beyond them all, from a t distribution fitted to them."""
    from scipy import stats

    observed = values[0]
    replicated = values[1:][np.isfinite(values[1:])]
    if not len(replicated) or not np.isfinite(observed):
        return 1.0
    counted = min(np.mean(replicated <= observed), np.mean(replicated >= observed))
    distance = abs(observed - replicated.mean()) / (replicated.std() + 1e-300)
    return min(1.0, 2 * float(counted or stats.t.sf(distance, 10)))


def _statistics(time: Array, values: Array, prior: bool) -> dict[str, Array]:
    """For series as rows."""
    time = time - time.mean()
    slope = values @ time / (time @ time)
    found = {
        "the noise from one reading to the next": np.log(np.diff(values, 2, axis=1).std(axis=1) + 1e-300),
        "the departure from a straight line": np.log((values - slope[:, None] * time).std(axis=1) + 1e-300),
    }
    if prior:
        found |= {"the level": values.mean(axis=1), "the slope": slope}
    return found


def series_tests(units: Iterable[Replicated], prior: bool) -> Tests:
    """Compare each unit's noise and curvature with its replicates. Against the prior, also compare level and slope."""
    for unit, time, value, copies in units:
        seen = ~np.isnan(value)
        if seen.sum() >= MIN_READINGS:
            for name, values in _statistics(time[seen], np.vstack([value, copies])[:, seen], prior).items():
                yield f"{name} of unit {unit}", tail_probability(values)


def of_readings(data: Readings, simulated: Sequence[Readings]) -> Iterator[Replicated]:
    """Each unit's first signal, with its copies in whole tables of simulated readings."""
    name = data.signals[0]
    copies = np.array([readings.frame[name] for readings in simulated])
    for unit, time, value in data.series(name):
        yield Replicated(unit, time, value, copies[:, data.frame["unit"] == unit])
