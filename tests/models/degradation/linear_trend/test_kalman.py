import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayes_engine.models.degradation.linear_trend import kalman

THETA = np.array([1.3, 0.2, 0.004, 5.0, -0.1, 9.0, 0.5, 1.0, 4.0])


def series_of(time, value, shifts=0):
    return np.column_stack([np.diff(time, prepend=time[0]), value, shifts + 0 * time]).astype(float)


@pytest.fixture
def uneven():
    rng = np.random.default_rng(0)
    time, value = np.append(0, np.cumsum(rng.integers(1, 6, 39))), rng.normal(4, 2, 40)
    value[[3, 17, 39]] = np.nan
    return time, series_of(time, value, np.isin(np.arange(40), [10, 25]))


def dense(time, series, step):
    """The levels' joint normal distribution, written out from the model's definition."""
    low, high = np.minimum.outer(time, time), np.maximum.outer(time, time)
    if step:
        pushes = np.maximum(time[:, None] - np.arange(1, time[-1] + 1), 0)
        wander = pushes @ pushes.T
    else:
        wander = low**2 * (3 * high - low) / 6
    washes = np.cumsum(series[:, 2])
    covariance = THETA[5] + THETA[6] * np.outer(time, time) + THETA[1] * low + THETA[2] * wander
    return THETA[3] + THETA[4] * time + THETA[7] * washes, covariance + THETA[8] * np.minimum.outer(washes, washes)


@pytest.mark.parametrize("step", [0.0, 1.0])
def test_filter_and_smoother_match_the_dense_gaussian(uneven, step):
    time, series = uneven
    (mean, covariance), seen = dense(time, series, step), ~np.isnan(series[:, 1])
    noisy, y = covariance[np.ix_(seen, seen)] + THETA[0] * np.eye(seen.sum()), series[seen, 1]
    assert kalman.last_state(THETA[None], series, step)[0, 0] == pytest.approx(
        stats.multivariate_normal(mean[seen], noisy).logpdf(y), abs=1e-8
    )
    gain, found = covariance[:, seen] @ np.linalg.inv(noisy), kalman.smooth(THETA[None], series, step)
    np.testing.assert_allclose(found["smoothed_level"][0], mean + gain @ (y - mean[seen]), atol=1e-8)
    np.testing.assert_allclose(found["smoothed_level_var"][0], np.diag(covariance - gain @ covariance[seen]), atol=1e-7)
    precision = np.linalg.inv(noisy)
    left_out = stats.norm(0, np.diag(precision) ** -0.5).logpdf(precision @ (y - mean[seen]) / np.diag(precision))
    ours = stats.norm.logpdf(found["loo_residual"][0, seen]) - np.log(found["loo_sd"][0, seen])
    np.testing.assert_allclose(ours, left_out, atol=1e-8)


@pytest.mark.parametrize("step", [0.0, 1.0])
def test_score_matches_finite_differences(uneven, step):
    _, series = uneven
    score = kalman.loglik_and_score(THETA[None], series, np.array([0, 40]), step)[1][0]
    up, down = (kalman.last_state(THETA + sign * 1e-5 * np.diag(THETA), series, step)[:, 0] for sign in (1, -1))
    np.testing.assert_allclose(score, (up - down) / (2e-5 * THETA), rtol=1e-5)


@pytest.mark.parametrize(
    "case", ["initial_at_first_observation", "initial_at_first_observation_with_gaps", "initial_one_step_before"]
)
def test_nile_matches_statsmodels(public, case):
    expected = json.loads((public / "degradation/reference.json").read_text())["nile"]["local_linear_trend"][case]
    nile = pd.read_csv(public / "degradation/nile.csv")
    gaps = (nile["time"].between(1891, 1910) | nile["time"].between(1931, 1950)) & ("gaps" in case)
    series, theta = (
        series_of(nile["time"].to_numpy(), nile["value"].mask(gaps)),
        np.array([[15099, 1469.1, 10, 1100, 0, 1e4, 100, 0, 0]]),
    )
    series[0, 0] = "before" in case
    loglik, *state = kalman.last_state(theta, series, 1.0)[0]
    assert loglik == pytest.approx(expected["loglik"], abs=1e-8)
    np.testing.assert_allclose(
        state, [*expected["last_filtered_mean"], *np.ravel(expected["last_filtered_cov"])[[0, 1, 3]]], rtol=1e-8
    )
    first = kalman.smooth(theta, series, 1.0)
    np.testing.assert_allclose(
        [first["smoothed_level"][0, 0], first["smoothed_slope"][0, 0]], expected["first_smoothed_mean"], rtol=1e-8
    )
    mean, variance = kalman.forecast(np.array([*state, 1469.1, 10]), 10.0, 1.0)
    np.testing.assert_allclose([mean[0], variance[0] + 15099], list(expected["forecast_10_steps"].values()), rtol=1e-8)


@pytest.mark.parametrize("step", [0.0, 1.0])
def test_a_gap_equals_a_full_grid_with_missing_values(step):
    time, value, full = np.array([0, 10, 11, 250]), [5.0, 4.0, 4.4, -3.0], np.full(251, np.nan)
    full[time] = value
    sparse, grid = (
        kalman.last_state(THETA[None], s, step) for s in (series_of(time, value), series_of(np.arange(251), full))
    )
    np.testing.assert_allclose(sparse, grid, rtol=1e-8)
