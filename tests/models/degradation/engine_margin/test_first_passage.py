"""First passage of the sawtooth, against paths that are simulated cycle by cycle."""

import itertools

import numpy as np
import pytest
from numba import njit
from scipy import stats

import bayes_engine as be
from bayes_engine.models.degradation.engine_margin import first_passage
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.first_passage import FirstPassage
from bayes_engine.models.degradation.engine_margin.forecast_distribution import ForecastDistribution
from bayes_engine.models.degradation.engine_margin.washes import Schedule

MEAN = np.array([14.0, 0.05, 0.0, 0.03, 3.0])  # level, loss, transient, fouling, break-in
MIN_LOG_SD = Schedule(interval=100.0, since=60.0)
SD = np.array([0.8, 0.004, 1.0, 0.003, 0.5])


def forecast_distribution(wander, turning, wash_sd, sd=SD, samples=80):
    theta = np.zeros(at.THETA)
    theta[[at.Q_LEVEL, at.Q_RATE, at.WASH_VAR, at.BREAK_IN_DECAY]] = wander**2, turning**2, wash_sd**2, 1 / 80
    return ForecastDistribution(
        *(np.array([each] * samples) for each in (theta, MEAN, np.diag(sd**2))), np.empty(0), fouled=60.0
    )


def predictive(forecast_distribution, schedule=MIN_LOG_SD):
    return be.Life(
        (FirstPassage(forecast_distribution, schedule, 3000.0),), np.zeros((len(forecast_distribution.theta), 1)), "now"
    ).predictive


@njit
def crossings(wander, turning, wash_sd, paths, horizon, rng, log_sd=0.0):
    """A Brownian bridge gives the chance of a dip within each cycle."""
    times = np.full(paths, np.inf)
    for path in range(paths):
        level, loss, _, fouling, break_in = MEAN + SD * rng.standard_normal(5)
        fouled, gap = 60, 0
        while gap <= fouled:
            gap = round(100 * np.exp(log_sd * rng.standard_normal()))
        for cycle in range(1, horizon + 1):
            before = level + break_in
            level += wander * rng.standard_normal() - loss
            loss += turning * rng.standard_normal()
            break_in *= np.exp(-1 / 80)
            after = level + break_in
            if after <= 0 or (after < 1 and rng.random() < np.exp(-2 * before * after / wander**2)):
                times[path] = cycle
                break
            fouled += 1
            if fouled == gap:
                level += gap * fouling + wash_sd * rng.standard_normal()
                fouled, gap = 0, round(100 * np.exp(log_sd * rng.standard_normal()))
    return times


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(0.02, 0.0, 0.0), (0.12, 0.0, 0.2), (0.03, 4e-4, 0.6)], ids=str)
def test_the_body_and_the_tail_match_simulated_paths(sizes):
    ours, rng = predictive(forecast_distribution(*sizes)), np.random.default_rng(0)
    for risks, paths in (([0.05, 0.3, 0.5, 0.9], 20_000), ([2e-4, 1e-3, 0.01], 500_000)):
        times = np.round(ours.ppf(risks).values)
        found = (crossings(*sizes, paths, int(times[-1]), rng)[:, None] <= times).mean(axis=0)
        stated = ours.cdf(times).values
        assert (np.abs(stated - found) < 3.5 * np.sqrt(stated / paths) + 0.03 * np.minimum(stated, 1 - stated)).all()


def replicated_cdf(monkeypatch, forecast_distribution, schedule, times, replicates=12):
    """The mean over independent runs of the forecast's own simulation, and its standard error."""
    generator, seeds = np.random.default_rng, itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(np.random, "default_rng", lambda _: generator(next(seeds)))
        patch.setattr(first_passage, "_table", first_passage._table.__wrapped__)  # equal inputs would share a table
        each = np.array([predictive(forecast_distribution, schedule).cdf(times).values for _ in range(replicates)])
    return each.mean(axis=0), each.std(axis=0, ddof=1) / np.sqrt(replicates)


def test_irregular_washes_bring_the_early_crossings_forward(monkeypatch):
    sizes, risks, paths = (0.02, 0.0, 0.0), np.array([0.01, 0.05, 0.5, 0.9]), 40_000
    times = np.quantile(crossings(*sizes, paths, 1500, np.random.default_rng(0), 0.5), risks, method="lower")
    stated, error = replicated_cdf(monkeypatch, forecast_distribution(*sizes), MIN_LOG_SD._replace(log_sd=0.5), times)
    assert (
        np.abs(stated - risks) < stats.t.isf(1e-4, 11) * np.hypot(error, np.sqrt(risks * (1 - risks) / paths))
    ).all()
    assert predictive(forecast_distribution(*sizes)).cdf(times[1]) < 0.025


def test_no_risk_is_added_just_after_a_wash():
    before, after, next_wash = predictive(forecast_distribution(0.02, 0, 0)).cdf([440, 465, 540]).values
    assert after - before < 0.02 * (next_wash - before)


def test_the_far_tail_without_washes_is_the_inverse_gaussians(monkeypatch):
    plain = forecast_distribution(0.1, 0, 0, sd=0 * SD)
    plain.mean[:, 4] = 0
    shape = (14 / 0.1) ** 2
    risks = np.array([1e-6, 1e-4, 0.01, 0.5])
    times = stats.invgauss(14 / 0.05 / shape, scale=shape).ppf(risks)
    stated, error = replicated_cdf(monkeypatch, plain, Schedule(), times)
    assert (np.abs(stated - risks) < stats.t.isf(1e-4, 11) * error + 0.03 * risks).all()  # 3% is for the grid of times


def test_a_point_estimate_puts_a_late_wash_in_the_future():
    """Its one schedule has the median of what is left of the present interval."""
    (times,) = Schedule(interval=395.0, since=416.0, log_sd=0.15).scenarios(2000, 1)
    gap = stats.lognorm(0.15, scale=395)
    assert times[0] == pytest.approx(gap.isf(gap.sf(416) / 2) - 416) and np.diff(times) == pytest.approx(395)
