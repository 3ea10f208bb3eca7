"""How much weight the readings deserve, learned from hindcasts of each unit of the history from the others.

A forecast is (1 - uninformative) times the posterior with its likelihood raised to a `power`, plus `uninformative`
times the forecast from age alone. The posterior of those two numbers is computed on a grid, and stored as "trust".
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.inference.estimates import Learned
from bayes_engine.models.degradation.fleet_curve.fleet import Fleet
from bayes_engine.models.degradation.fleet_curve.history import Record
from bayes_engine.models.degradation.fleet_curve.process import LIFE_CENTRE
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

POWERS = np.geomspace(0.1, 3.2, 16)[:, None]
UNINFORMATIVE_SHARES = np.array([0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.8])
LOG_PRIOR = -0.5 * (np.log(POWERS) / 0.7) ** 2 - 10 * UNINFORMATIVE_SHARES - 0.5 * np.log(UNINFORMATIVE_SHARES)
STOPS = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.2, 1.8, 2.7)  # of the median life
HINDCAST_WEIGHT = 1 / 3  # of each forecast, as one unit's are far from independent
MAX_UNITS = 100


class Hindcast(NamedTuple):
    """One forecast. For each (power, blind): the `probability` that it gave the outcome, and the `rank` of the unit's
    end or last age. `by_age` is that chance from age alone."""

    stop: float
    ended: bool
    probability: Array
    rank: Array
    by_age: float
    misfit: float


def _watched_until(record: Record) -> float:
    """For a unit that has ended, the time of the reading that found it so, or would have."""
    if record.ended and record.age > record.time[-1]:
        return max(record.age, 2 * record.time[-1] - record.time[-2])
    return record.age


def _hindcasts(fleet: Fleet, place: int) -> Iterator[Hindcast]:
    """Of one unit, from each stop that it passed. For one that has not ended, the outcome is that it lasted."""
    record = list(fleet.history.records.values())[place]
    for stop in STOPS:
        age = stop * np.exp(fleet.history.frame[LIFE_CENTRE])
        if (record.time <= age).sum() < 2 or age >= _watched_until(record):
            continue
        known = record.until(age)
        grid = fleet.grid(known, place)
        width = np.diff(grid.edges)
        passed = np.clip((record.age - known.age - grid.edges[:-1]) / width, 0, 1)
        outcome = np.arange(len(width)) == np.argmax(passed < 1) if record.ended else 1 - passed
        mass = grid.mass(POWERS[..., None], UNINFORMATIVE_SHARES[:, None])
        misfit = float(grid.mass()[0] @ grid.misfit[0])
        yield Hindcast(stop, record.ended, mass @ outcome, mass @ passed, float(grid.mass(0.0)[0] @ outcome), misfit)


def learn(fleet: Fleet) -> Learned:
    """The posterior of `trust`; and each trial's stop, whether it ended, weight, rank, misfit and gain on age alone."""
    finished_first = np.argsort(~fleet.history.ended, kind="stable")
    finished, others = np.split(finished_first, [fleet.history.ended.sum()])
    places = [*finished[weighted.thin(len(finished), MAX_UNITS)], *others[weighted.thin(len(others), MAX_UNITS)]]
    hindcasts = [one for place in places for one in _hindcasts(fleet.typical, place)]
    for_others = max(len(others), MAX_UNITS) / max(len(finished), MAX_UNITS)  # undoes their unequal thinning
    weights = [1.0 if one.ended else for_others for one in hindcasts]
    loglik = sum(weight * np.log(one.probability + 1e-300) for weight, one in zip(weights, hindcasts))
    trust = special.softmax(LOG_PRIOR + HINDCAST_WEIGHT * loglik)
    columns = {
        "stop": [one.stop for one in hindcasts],
        "ended": [one.ended for one in hindcasts],
        "weight": weights,
        "rank": [(trust * one.rank).sum() for one in hindcasts],
        "misfit": [one.misfit for one in hindcasts],
        "gain": [np.log(((trust * one.probability).sum() + 1e-300) / (one.by_age + 1e-300)) for one in hindcasts],
    }
    return {"trust": trust, "trials": {name: np.array(values, float) for name, values in columns.items()}}


def draws(trust: Array, count: int) -> tuple[Array, Array]:
    """A power and a blind share for each of `count` samples, as columns. One sample takes the means."""
    power, uninformative = (values.ravel() for values in np.broadcast_arrays(POWERS, UNINFORMATIVE_SHARES))
    if count == 1:
        return np.atleast_2d(trust.ravel() @ power), np.atleast_2d(trust.ravel() @ uninformative)
    by_share = np.lexsort((power, uninformative))
    chosen = by_share[weighted.resample(trust.ravel()[by_share], weighted.strata(count))]
    chosen = np.random.default_rng(0).permutation(chosen)
    return power[chosen, None], uninformative[chosen, None]
