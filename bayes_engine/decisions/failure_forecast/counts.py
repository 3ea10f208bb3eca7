"""Simulating the number of failures in each period, under renewal and under minimal repair."""

from __future__ import annotations

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.decisions.failure_forecast.in_service import InService
from bayes_engine.life import (
    Life,
)
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.intensity import intensity_in

MAX_RENEWALS = 1_000
MAX_REPAIRS = 1e15  # expected in one period


def renewals(life: Life, fleet: InService, scenarios: int, edges: Array, rng: np.random.Generator) -> np.ndarray:
    """The removals by (scenario, period), for periods between these `edges`."""
    counts = np.zeros((scenarios, len(edges) - 1), np.int32)
    for k, ((_, one), joint) in enumerate(zip(life.items(), life.joint_draws(scenarios))):
        units = np.flatnonzero((fleet.kind == k) & (fleet.usage > 0))
        drawn = one.at_draws(joint)
        for start in range(0, len(units), 200):
            some = units[start : start + 200]
            _renew(drawn, fleet.age[some], fleet.usage[some], edges, counts, rng)
    return counts


def _hazards(life: Life, ages: Array) -> Array:
    """Many units often share an age."""
    distinct, place = np.unique(ages, return_inverse=True)
    return life.cumulative_hazard(distinct)[:, place]


def _renew(life: Life, age: Array, rate: Array, edges: Array, counts: np.ndarray, rng: np.random.Generator) -> None:
    """Add these units' removals to `counts`, following only the scenarios and units that are still within the
    periods."""
    spent = _hazards(life, age)
    fatal = spent + rng.standard_exponential(spent.shape)
    scenario, unit = np.nonzero(fatal <= _hazards(life, age + rate * edges[-1]))
    if not len(unit):
        return
    time = life.at_draws(scenario).inverse_cumulative_hazard(fatal[scenario, unit][:, None])[:, 0]
    clock = np.clip((time - age[unit]) / rate[unit], 0, edges[-1])
    for _ in range(MAX_RENEWALS):
        if not len(clock):
            return
        np.add.at(counts, (scenario, np.searchsorted(edges[1:], clock)), 1)
        clock = (
            clock
            + life.at_draws(scenario).inverse_cumulative_hazard(rng.standard_exponential((len(clock), 1)))[:, 0]
            / rate[unit]
        )
        scenario, unit, clock = (part[clock <= edges[-1]] for part in (scenario, unit, clock))
    raise DataError(
        f"Some units would be replaced more than {MAX_RENEWALS:,} times. Check that usage and the life share a unit "
        "of time."
    )


@np.errstate(invalid="ignore")
def minimal_repairs(life: Life, fleet: InService, scenarios: int, edges: Array, rng: np.random.Generator) -> np.ndarray:
    """The same under minimal repair, where the count is Poisson given the draw and the units' frailties."""
    means = np.zeros((scenarios, len(edges) - 1))
    for k, ((_, one), joint) in enumerate(zip(life.items(), life.joint_draws(scenarios))):
        draws, place = np.unique(joint, return_inverse=True)
        intensity = intensity_in((drawn := one.at_draws(draws)).distributions[0])
        for unit in np.flatnonzero((fleet.kind == k) & (fleet.usage > 0)):
            own = np.diff(drawn.cumulative_hazard(fleet.age[unit] + fleet.usage[unit] * edges))[place]
            if intensity is not None and intensity.variance.any():
                shape, rate = (
                    np.broadcast_to(part, (len(draws), 1))[place] for part in intensity.frailty([fleet.names[unit]])
                )
                own = own * rng.gamma(shape) / rate
            means += own
    if not means.max() < MAX_REPAIRS:
        raise DataError(
            "Some units would fail without end. Check that usage and the life share a unit of time, and that the "
            "life has no limit."
        )
    return rng.poisson(means)
