"""The life of a new unit of a pooled fleet."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.errors import NotOffered
from bayes_engine.inference.estimates import Estimates
from bayes_engine.life import Life
from bayes_engine.models.new_unit import from_new
from bayes_engine.models.signal import NEARLY_NEW
from bayes_engine.models.trend import states
from bayes_engine.models.trend.layout import LEVEL, P_LEVEL, P_SLOPE, Q_LEVEL, Q_SLOPE, SLOPE
from bayes_engine.models.trend.passage import Passage
from bayes_engine.models.trend.tracks import SIGMAS
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.trend.model import LinearTrend

DRAWS = 1000
LEAST = 3


def _starts(model: LinearTrend, estimates: Estimates[Readings]) -> Array:
    """The margin at age 0 of each unit that was read from nearly new."""
    paths = list(states.paths(model, estimates.take(weighted.thin(estimates.size, 20)), None))
    longest = max(np.ptp(path.track.time) for path in paths)
    found = []
    for path in (path for path in paths if 0 <= path.track.time[0] <= NEARLY_NEW * longest):
        first = path.states().iloc[0]
        found.append(model.margin(first["smoothed_level"] - first["smoothed_slope"] * path.track.time[0]))
    return np.array(found)


def _population(starts: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws of the starts' mean and variance, under the usual flat prior on the mean and the log variance."""
    if count == 1:
        return starts.mean(keepdims=True), starts.var(keepdims=True)
    variance = len(starts) * starts.var() / rng.chisquare(len(starts) - 1, count)
    return rng.normal(starts.mean(), np.sqrt(variance / len(starts))), variance


def life(model: LinearTrend, estimates: Estimates[Readings]) -> Life:
    """The slope and the wander are the fleet's. The model does not pool the level, so that comes from the units'."""
    if not model.pooled:
        raise NotOffered("Each unit was fitted alone, so there is no fleet to draw a new one from. Pass pooled=True.")
    starts = np.empty(0) if estimates.data.started else _starts(model, estimates)
    if len(starts) < LEAST:
        raise NotOffered(
            f"A new unit's life needs {LEAST} or more units that were read from new, by their age and not by date. "
            "Add such units, or fit the ages at removal with Weibull."
        )
    draws, rng = weighted.thin(estimates.size, DRAWS), np.random.default_rng(0)
    some = estimates.take(draws)
    sigmas = states.draw_sigmas(some, 1, rng) if len(draws) > 1 else {n: some[f"fleet_{n}"][:, None] for n in SIGMAS}
    state = np.zeros((len(draws), 7))
    state[:, LEVEL], state[:, P_LEVEL] = _population(starts, len(draws), rng)
    state[:, SLOPE], state[:, P_SLOPE] = model.sign * some["fleet_slope"], some["fleet_slope_sd"] ** 2
    state[:, Q_LEVEL], state[:, Q_SLOPE] = sigmas["sigma_level"][:, 0] ** 2, sigmas["sigma_slope"][:, 0] ** 2
    horizon = states.HORIZON * np.ptp(estimates.data.frame["time"])
    found = from_new(Passage(state, horizon, model.step_length), draws, len(starts))
    return replace(found, assumed=((None, "A new unit has no wash or other level shift."), *found.assumed))
