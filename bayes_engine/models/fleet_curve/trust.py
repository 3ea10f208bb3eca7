"""How far readings can be trusted, learned by forecasting each unit of the history from the others.

Two numbers say so: the `power` to which the readings' likelihood is raised, and the share of units that are `blind`,
about which readings say nothing. Their posterior is on a grid.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.inference.estimates import Learned
from bayes_engine.models.fleet_curve.fleet import Fleet
from bayes_engine.models.fleet_curve.history import Record
from bayes_engine.models.fleet_curve.process import LIFE_CENTRE
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

POWERS = np.geomspace(0.1, 3.2, 16)[:, None]
BLIND = np.array([0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.8])
LOG_PRIOR = -0.5 * (np.log(POWERS) / 0.7) ** 2 - 10 * BLIND - 0.5 * np.log(BLIND)
STOPS = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.2, 1.8, 2.7)  # of the median life
WORTH = 1 / 3  # of each forecast, as one unit's are far from independent
MOST_UNITS = 100


class Trial(NamedTuple):
    """One forecast. For each (power, blind): the `chance` that it gave the outcome, and the `rank` of the unit's end or
    last age. `by_age` is that chance from age alone."""

    stop: float
    ended: bool
    chance: Array
    rank: Array
    by_age: float
    misfit: float


def _watched_until(record: Record) -> float:
    """For a unit that has ended, the time of the reading that found it so, or would have."""
    if record.ended and record.age > record.time[-1]:
        return max(record.age, 2 * record.time[-1] - record.time[-2])
    return record.age


def _trials(fleet: Fleet, place: int) -> Iterator[Trial]:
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
        mass = grid.mass(POWERS[..., None], BLIND[:, None])
        misfit = float(grid.mass()[0] @ grid.misfit[0])
        yield Trial(stop, record.ended, mass @ outcome, mass @ passed, float(grid.mass(0.0)[0] @ outcome), misfit)


def learn(fleet: Fleet) -> Learned:
    """The posterior of `trust`; and each trial's stop, whether it ended, weight, rank, misfit and gain on age alone."""
    finished_first = np.argsort(~fleet.history.ended, kind="stable")
    finished, others = np.split(finished_first, [fleet.history.ended.sum()])
    places = [*finished[weighted.thin(len(finished), MOST_UNITS)], *others[weighted.thin(len(others), MOST_UNITS)]]
    trials = [trial for place in places for trial in _trials(fleet.typical, place)]
    for_others = max(len(others), MOST_UNITS) / max(len(finished), MOST_UNITS)  # undoes their unequal thinning
    weights = [1.0 if trial.ended else for_others for trial in trials]
    loglik = sum(weight * np.log(trial.chance + 1e-300) for weight, trial in zip(weights, trials))
    trust = special.softmax(LOG_PRIOR + WORTH * loglik)
    columns = {
        "stop": [trial.stop for trial in trials],
        "ended": [trial.ended for trial in trials],
        "weight": weights,
        "rank": [(trust * trial.rank).sum() for trial in trials],
        "misfit": [trial.misfit for trial in trials],
        "gain": [np.log(((trust * trial.chance).sum() + 1e-300) / (trial.by_age + 1e-300)) for trial in trials],
    }
    return {"trust": trust, "trials": {name: np.array(values, float) for name, values in columns.items()}}


def draws(trust: Array, count: int) -> tuple[Array, Array]:
    """A power and a blind share for each of `count` samples, as columns. One sample takes the means."""
    power, blind = (values.ravel() for values in np.broadcast_arrays(POWERS, BLIND))
    if count == 1:
        return np.atleast_2d(trust.ravel() @ power), np.atleast_2d(trust.ravel() @ blind)
    by_share = np.lexsort((power, blind))
    chosen = by_share[weighted.resample(trust.ravel()[by_share], weighted.strata(count))]
    chosen = np.random.default_rng(0).permutation(chosen)
    return power[chosen, None], blind[chosen, None]
