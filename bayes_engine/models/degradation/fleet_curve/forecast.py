"""One unit's remaining life."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.common.display import rounded
from bayes_engine.common.notes import Kind, Note
from bayes_engine.inference.estimates import Learned
from bayes_engine.models.degradation.fleet_curve import process, tempering
from bayes_engine.models.degradation.fleet_curve.fleet import Fleet, Grid
from bayes_engine.models.degradation.fleet_curve.history import Record
from bayes_engine.models.degradation.fleet_curve.level import level
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.derived import Conditional
from bayes_engine.numerics.distributions import Distribution, Fixed, Table, scores_of
from bayes_engine.numerics.parametric import LognormalDistribution

ENDED = "it has already reached the threshold or failed, so no life is left."
BY_AGE = "it has fewer than two readings, so its forecast is the fleet's life given its age."
UNLIKE = "its readings are unlike those of every unit in the history, so its forecast is an extrapolation."
OLDER = "it is older than any unit in the history ({}), so its forecast is beyond the data."


class Forecast(NamedTuple):
    """A unit's `distribution`, each sample's log-weight, and warnings."""

    distribution: Distribution
    log_weights: Array
    notes: tuple[Note, ...]


def _distribution(edges: Array, mass: Array) -> Table:
    """From each sample's mass in each bin. Each tail is added up from its own end, to keep its digits."""
    gone = np.cumsum(mass, axis=1)
    left = np.column_stack([np.cumsum(mass[:, :0:-1], axis=1)[:, ::-1], np.zeros(len(mass))])
    with np.errstate(divide="ignore"):
        hazard = np.where(gone < 0.5, -np.log1p(-np.minimum(gone, 0.5)), -np.log(left))
    shares = np.array([1e-12, 1e-6, 1e-3, 0.03, 0.3])  # of the first bin, in which the risk grows evenly
    with np.errstate(divide="ignore"):
        first = -np.log1p(-gone[:, :1] * shares)
    return Table(np.append(edges[1] * shares, edges[1:]), scores_of(np.column_stack([first, hazard])))


def _is_unlike(fleet: Fleet, grid: Grid, learned: Learned) -> bool:
    """Whether no life suits the readings as well as the history's did theirs, or only one far outside the fleet's."""
    mass = grid.mass()
    if (mass * grid.misfit).sum(axis=1).mean() > 2 * max(learned["trials"]["misfit"].max(initial=0), 3):
        return True
    reach = special.stdtrit(fleet.history.ended.sum() - 1, 0.9995) * fleet.typical.sd[0]
    low = min(fleet.typical.mean[0] - reach, fleet.log_lives.min())
    high = max(fleet.typical.mean[0] + reach, np.median(fleet.log_lives.max(axis=1)))
    return bool(mass.mean(axis=0)[(grid.log_life < low) | (grid.log_life > high)].sum() > 0.5)


def _is_far_ahead(fleet: Fleet, grid: Grid, record: Record, without: int | None) -> bool:
    """Whether a lone reading shows more wear than the shortest life that is at all likely would."""
    history = fleet.history
    prior = np.cumsum(grid.mass(0.0).mean(axis=0))
    shortest = grid.log_life[[np.searchsorted(prior, 0.005)]]
    no_readings = Record(np.empty(0), np.empty(0), record.age, False)
    mean, sd = level(
        history, fleet.typical.theta[0], fleet.typical.evidence(without)[0], no_readings, shortest, record.time
    )
    noise = np.exp(fleet.typical.theta[0, process.NOISE]) * history.scale
    return bool(record.margin[0] < mean[0, 0] - 2 * np.hypot(sd[0, 0], noise))


def _by_age(fleet: Fleet, record: Record, is_fitted: bool) -> Forecast:
    """A unit of the history has had its age counted already."""
    new = LognormalDistribution(fleet.mean[:, None], fleet.sd[:, None])
    reached = -new.cumulative_hazard(np.array([record.age]))[:, 0]
    return Forecast(Conditional(new, record.age), 0 * reached if is_fitted else reached, (Note(BY_AGE, Kind.EVIDENCE),))


def _from_readings(fleet: Fleet, learned: Learned, record: Record, without: int | None) -> Forecast:
    """Forecast from the readings. For a unit unlike the history, half of the samples are not tempered."""
    grid = fleet.grid(record, without)
    if len(record.time) == 1 and not _is_far_ahead(fleet, grid, record, without):
        return _by_age(fleet, record, without is not None)
    power, uninformative = tempering.draws(learned["trust"], len(fleet.theta))
    notes: tuple[Note, ...] = ()
    if len(record.time) == 1 or _is_unlike(fleet, grid, learned):
        power[::2] = np.maximum(power[::2], 1)
        uninformative[::2] = 0
        notes = (Note(UNLIKE, Kind.EXTRAPOLATION),)
    return Forecast(_distribution(grid.edges, grid.mass(power, uninformative)), np.zeros(len(power)), notes)


def forecast(fleet: Fleet, learned: Learned, unit: str, record: Record) -> Forecast:
    """From the unit's last row. Its own readings are left out of the shape that they are set against."""
    history = fleet.history
    if record.ended:
        nothing = np.zeros((len(fleet.theta), 1))
        return Forecast(Fixed(nothing), nothing[:, 0], (Note(ENDED, Kind.RECORDS),))
    without = history.place_of(unit, record)
    if len(record.time):
        found = _from_readings(fleet, learned, record, without)
    else:
        found = _by_age(fleet, record, without is not None)
    if record.age > history.age[history.ended].max() and record.age >= history.age.max():
        older = Note(OLDER.format(rounded(history.age.max())), Kind.EXTRAPOLATION)
        return found._replace(notes=(*found.notes, older))
    return found
