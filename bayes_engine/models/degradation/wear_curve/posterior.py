"""Each unit's curve under the posterior, with readings that the fit has not seen taken in by importance sampling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.degradation.wear_curve.curve import Curve, shape
from bayes_engine.models.degradation.wear_curve.settings import WearSettings
from bayes_engine.models.degradation.wear_curve.unit_fit import Series, least_squares, series_of
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array


class Conditioned(NamedTuple):
    """Given a unit's rise and bend: the mean and `sd` of its `start`, and its readings' log-likelihood."""

    start: Array
    sd: Array
    loglik: Array


def conditioned(
    model: WearSettings, estimates: Estimates[Readings], rise: Array, bend: Array, series: Series
) -> Conditioned:
    """The unit's start is normal about the fleet's, and is integrated out."""
    sigma, start, start_sd = (estimates[name][:, None] for name in ("sigma_obs", "fleet_start", "start_sd"))
    count = len(series.time)
    curve = shape(model.form, series.time / estimates.learned["reference"], bend)
    error = series.value - start + model.sign * rise * curve
    mean = error.mean(axis=1, keepdims=True)
    between = sigma**2 + count * start_sd**2
    within = ((error - mean) ** 2).sum(axis=1, keepdims=True) / sigma**2 + 2 * (count - 1) * np.log(sigma)
    loglik = -0.5 * (within + count * mean**2 / between + np.log(between) + count * np.log(2 * np.pi))
    return Conditioned(start + count * start_sd**2 * mean / between, sigma * start_sd / np.sqrt(between), loglik[:, 0])


class Draws(NamedTuple):
    """A unit's `rise` and `bend` as (draw, 1), and each draw's log-weight."""

    rise: Array
    bend: Array
    log_weights: Array


def _as_fitted(
    model: WearSettings, estimates: Estimates[Readings], unit: str, series: Series, old: Series
) -> Draws | None:
    """The unit's own draws, reweighted by its later readings; None if those are others, or outgrow the draws."""
    if not np.array_equal(old, np.array(series)[:, : len(old.time)]):
        return None
    place = [estimates.learned["units"].index(unit)]
    rise = estimates["rise"][:, place]
    bend = estimates["bend"][:, place]
    logs = np.zeros(estimates.size)
    if len(series.time) > len(old.time):
        now, before = (conditioned(model, estimates, rise, bend, part).loglik for part in (series, old))
        logs = now - before
    outgrown = weighted.effective_size(np.exp(logs - logs.max())) < estimates.size / 10
    return None if outgrown else Draws(rise, bend, logs)


def _as_new(model: WearSettings, estimates: Estimates[Readings], unit: str, series: Series) -> Draws:
    """Draws about the unit's own least squares, weighted by prior times likelihood over their own density."""
    from scipy import stats

    log_rise = np.log(estimates["fleet_rise"])
    spread, bend, sd, rho = (estimates[name] for name in ("rise_spread", "fleet_bend", "bend_sd", "correlation"))
    sigma = np.median(estimates["sigma_obs"])
    centre = np.array([log_rise.mean(), bend.mean()])
    width = np.sqrt([np.mean(spread**2) + log_rise.var(), np.mean(sd**2) + bend.var()])
    best = least_squares(model, series.time / estimates.learned["reference"], series.value, centre, sigma / width)
    proposal = stats.multivariate_t(best.x, 1.3 * sigma**2 * np.linalg.inv(best.jac.T @ best.jac), df=5)
    points = proposal.rvs(estimates.size, random_state=weighted.named_seed(0, unit)).reshape(-1, 2)
    own_log_rise, own_bend = points.T
    a, b = (own_log_rise - log_rise) / spread, (own_bend - bend) / sd
    prior = -0.5 * (a**2 - 2 * rho * a * b + b**2) / (1 - rho**2) - np.log(spread * sd * np.sqrt(1 - rho**2))
    rises, bends = np.exp(own_log_rise[:, None]), own_bend[:, None]
    logs = prior - proposal.logpdf(points) + conditioned(model, estimates, rises, bends, series).loglik
    return Draws(rises, bends, np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf))


def curves(
    model: WearSettings, estimates: Estimates[Readings], readings: Readings, fitted: dict[str, Series] | None = None
) -> dict[str, tuple[Curve, Array]]:
    """Each unit's curve and log-weights. The `fitted` units, by default all in the fit, keep their own draws.

    A fitted unit whose new readings outgrow its draws is treated as a new unit, so its old readings then count once
    more toward the fleet's parameters.
    """
    fitted = series_of(estimates.data) if fitted is None else fitted
    ages = readings.ages
    found = {}
    for unit, series in series_of(readings).items():
        draws = _as_fitted(model, estimates, unit, series, fitted[unit]) if unit in fitted else None
        rise, bend, log_weights = draws or _as_new(model, estimates, unit, series)
        start, sd, _ = conditioned(model, estimates, rise, bend, series)
        reference = estimates.learned["reference"]
        curve = Curve(model.form, -model.sign, model.threshold, reference, ages[unit], start, sd, rise, bend)
        found[unit] = curve, log_weights
    return found
