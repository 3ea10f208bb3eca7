"""The life of a new unit of a pooled fleet."""

from __future__ import annotations

import numpy as np

from bayes_engine.common.errors import NotOffered
from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Estimates
from bayes_engine.life import Life
from bayes_engine.models.degradation.base import MAX_START_SHARE
from bayes_engine.models.degradation.linear_trend import states
from bayes_engine.models.degradation.linear_trend.first_passage import FirstPassage
from bayes_engine.models.degradation.linear_trend.layout import LEVEL, P_LEVEL, P_SLOPE, Q_LEVEL, Q_SLOPE, SLOPE
from bayes_engine.models.degradation.linear_trend.settings import TrendSettings
from bayes_engine.models.degradation.linear_trend.unit_series import SIGMAS
from bayes_engine.models.degradation.new_unit import from_new
from bayes_engine.models.degradation.state_space import HORIZON
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

DRAWS = 1000
MIN_UNITS = 3


def _starts(model: TrendSettings, estimates: Estimates[Readings]) -> Array:
    """The margin at age 0 of each unit that was read from nearly new."""
    paths = list(states.paths(model, estimates.take(weighted.thin(estimates.size, 20)), None))
    longest = max(np.ptp(path.series.time) for path in paths)
    found = []
    for path in (path for path in paths if 0 <= path.series.time[0] <= MAX_START_SHARE * longest):
        first = path.states().iloc[0]
        found.append(model.margin(first["smoothed_level"] - first["smoothed_slope"] * path.series.time[0]))
    return np.array(found)


def _population(starts: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws of the starts' mean and variance, under the usual flat prior on the mean and the log variance."""
    if count == 1:
        return starts.mean(keepdims=True), starts.var(keepdims=True)
    variance = len(starts) * starts.var() / rng.chisquare(len(starts) - 1, count)
    return rng.normal(starts.mean(), np.sqrt(variance / len(starts))), variance


def life(model: TrendSettings, estimates: Estimates[Readings]) -> Life:
    """Return the life of a new unit. The model does not pool the level, so its distribution comes from the units'
    starts.
    """
    if not model.pooled:
        raise NotOffered("Each unit was fitted alone, so there is no fleet to draw a new one from. Pass pooled=True.")
    starts = np.empty(0) if estimates.data.started else _starts(model, estimates)
    if len(starts) < MIN_UNITS:
        raise NotOffered(
            f"A new unit's life needs {MIN_UNITS} or more units that were read from new, by their age and not by date. "
            "Add such units, or fit the ages at removal with Weibull."
        )
    draws, rng = weighted.thin(estimates.size, DRAWS), np.random.default_rng(0)
    some = estimates.take(draws)
    sigmas = states.draw_sigmas(some, 1, rng) if len(draws) > 1 else {n: some[f"fleet_{n}"][:, None] for n in SIGMAS}
    state = np.zeros((len(draws), 7))
    state[:, LEVEL], state[:, P_LEVEL] = _population(starts, len(draws), rng)
    state[:, SLOPE], state[:, P_SLOPE] = model.sign * some["fleet_slope"], some["fleet_slope_sd"] ** 2
    state[:, Q_LEVEL], state[:, Q_SLOPE] = sigmas["sigma_level"][:, 0] ** 2, sigmas["sigma_slope"][:, 0] ** 2
    horizon = HORIZON * np.ptp(estimates.data.frame["time"])
    found = from_new(FirstPassage(state, horizon, model.step_length), draws, len(starts))
    return found.with_provenance(
        assumed=((None, "A new unit has no wash or other level shift."), *found.provenance.assumed)
    )
