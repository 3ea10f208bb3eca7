from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bayes_engine.models.degradation.engine_margin import block_means, kalman, lanes, smoother
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.paths import Path
from bayes_engine.models.degradation.engine_margin.unit_series import stacked


def given(readings, values, wanted):
    """The mean and variance of each wanted quantity, given those readings that have a value."""
    seen = readings[~np.isnan(values)]
    link = wanted[:, 1:] @ seen[:, 1:].T
    gain = np.linalg.solve(seen[:, 1:] @ seen[:, 1:].T, link.T).T
    mean = wanted[:, 0] + gain @ (values[~np.isnan(values)] - seen[:, 0])
    return mean, (wanted[:, 1:] ** 2).sum(axis=1) - (gain * link).sum(axis=1)


def test_the_likelihood_is_the_dense_gaussians(dense):
    seen = dense.readings[dense.series.used]
    exact = stats.multivariate_normal(seen[:, 0], seen[:, 1:] @ seen[:, 1:].T)
    wanted = 2 * exact.logpdf(dense.series.margin[dense.series.used])
    two = stacked([dense.series] * 2, 0.0)
    assert kalman.loglik_and_score(dense.theta[None], *two, 0.0)[0][0] == pytest.approx(wanted, abs=1e-8)
    assert kalman.one_step_logliks(dense.theta[None], *two, 0.0)[0].sum() == pytest.approx(wanted, abs=1e-8)


def in_blocks(series):
    rows = block_means.block_rows(series, 3.0, 20.0)
    assert rows[:, at.COUNT].max() > 3
    return rows, np.array([[0, len(rows), 1.0, 1.0, 0.0]])


@pytest.mark.parametrize("blocks", [False, True])
def test_the_score_matches_finite_differences(dense, blocks):
    both = [dense.series, dense.series.having(factors=(2.0, 0.3))]
    fleet = in_blocks(dense.series) if blocks else stacked(both, 0.01)
    sizes = np.where(dense.theta == 0, 0.01, dense.theta)
    slopes = np.subtract(*(kalman.logliks(dense.theta + step * np.diag(sizes), *fleet) for step in (1e-5, -1e-5)))
    score = kalman.loglik_and_score(dense.theta[None], *fleet, 0.0)[1][0]
    np.testing.assert_allclose(score * sizes, slopes / 2e-5, rtol=1e-5, atol=1e-6)


def test_the_likelihood_of_block_means_is_the_dense_gaussians(even):
    """It is exact but for the fourth-order term of the break-in's decay, (5 / 25)^4 / 24 of a break-in of 6."""
    rows, engines = in_blocks(even.series)
    counts = rows[rows[:, at.KIND] == at.READING, at.COUNT].astype(int)
    averaging = np.repeat(np.diag(1 / counts), counts, axis=1)
    means = averaging @ even.readings
    exact = stats.multivariate_normal(means[:, 0], means[:, 1:] @ means[:, 1:].T).logpdf(averaging @ even.series.margin)
    tolerance = 2e-3 if even.theta[at.BREAK_IN_DECAY] > 1e-6 else 1e-8
    assert kalman.logliks(even.theta[None], rows, engines)[0] == pytest.approx(exact, abs=tolerance)


def test_the_filter_in_lanes_is_the_plain_filter(dense):
    thetas = dense.theta * np.random.default_rng(0).uniform(0.5, 2, (lanes.LANES + 3, len(dense.theta)))
    stored = np.empty((len(dense.series.rows), kalman.N_SLOTS, 5))
    for theta, loglik, mean, covariance in zip(thetas, *lanes.filtered(thetas, dense.series.rows), strict=True):
        assert loglik == pytest.approx(kalman.forward(theta, dense.series.rows, stored), rel=1e-10)
        np.testing.assert_allclose(np.vstack([covariance, mean]), stored[-1, :6], rtol=1e-7, atol=1e-10)


def test_the_smoothed_margin_and_the_gains_are_the_dense_gaussians(dense):
    series, found = dense.series, smoother.smooth(dense.theta, dense.series.rows)
    margin = (found.level + found.break_in)[series.reading_rows], found.margin_variance[series.reading_rows]
    np.testing.assert_allclose(margin, given(dense.readings, series.margin, dense.margins), atol=1e-8)
    gains = np.array([found.gain, found.gain_variance])[:, ~np.isnan(found.gain)]
    np.testing.assert_allclose(gains, given(dense.readings, series.margin, dense.gains), atol=1e-8)


def test_a_reading_left_out_is_predicted_from_all_the_others(dense):
    series, found = dense.series, smoother.smooth(dense.theta, dense.series.rows)
    for j in (0, 20, 50, 69):
        others = np.where(np.arange(70) == j, np.nan, series.margin)
        (mean,), (variance,) = given(dense.readings, others, dense.readings[[j]])
        row = series.reading_rows[j]
        ours = found.left_out[row], 1 / found.left_out_precision[row]
        assert ours == pytest.approx((series.margin[j] - mean, variance), abs=1e-8)


@pytest.mark.parametrize("as_read", [False, True])
def test_a_forecast_across_a_wash_is_the_dense_gaussians(dense, as_read):
    """From just after a visit, so that the wash at 130 also takes away fouling from the run before."""
    whole = dense.series
    known, ahead = whole.time <= 105, (whole.time > 105) & (whole.time < whole.visits[1])
    series = replace(whole, time=whole.time[known], margin=whole.margin[known], regressors=whole.regressors[known])
    forecast_distribution = replace(
        Path("", dense.theta[None], np.zeros(1), series).forecast_distribution(), washes=130 - series.time[-1:]
    )
    time = whole.time[ahead] - series.time[-1]
    (mean,), (sd,) = forecast_distribution.moments(time, forecast_distribution.sawtooth(time), as_read)
    wanted = (dense.readings if as_read else dense.margins)[ahead]
    exact = given(dense.readings, np.where(known, whole.margin, np.nan), wanted)
    np.testing.assert_allclose(
        (mean + as_read * whole.regressors[ahead] @ whole.effects_in(dense.theta), sd**2), exact, atol=1e-8
    )


def test_simulated_readings_have_the_dense_gaussians_law(dense):
    rng = np.random.default_rng(1)
    drawn = np.array([smoother.simulate(dense.theta, dense.series.rows, rng) for _ in range(4000)])
    root = np.linalg.cholesky(dense.readings[:, 1:] @ dense.readings[:, 1:].T)
    scores = np.linalg.solve(root, (drawn[:, dense.series.reading_rows] - dense.readings[:, 0]).T)
    assert np.abs(scores.mean(axis=1)).max() < 4 / np.sqrt(4000)
    assert np.abs(np.cov(scores) - np.eye(70)).max() < 6 / np.sqrt(4000)
