"""The kernels against one dense Gaussian, written out from the model card."""

import numpy as np
import pytest
from scipy import interpolate, linalg, stats

from bayes_engine.models.degradation.fleet_curve import likelihood, pointwise, process
from bayes_engine.models.degradation.fleet_curve.history import Record

THETA = np.append(np.log([0.02, 0.03, 0.04, 0.05, 0.1, 0.06, 0.03, 0.4]), [0.5, -0.3])
FRAME = np.array([4.6, 0.25, 0.05, 0.02])
LOG_LIVES = np.log([80.0, 100, 130, 95])
RNG = np.random.default_rng(0)
TIMES = [np.sort(RNG.uniform(0, 78, count)) for count in (40, 7, 12, 1)]
BLOCKS = np.stack([Record(t, RNG.normal(1 - t / 100, 0.05), 78, False).blocks(1.0) for t in TIMES], axis=-1)
ROW = np.append(THETA, LOG_LIVES)[None]


def dense():
    """All block means: their values, unit, mean and covariance."""
    unit, place = np.nonzero(BLOCKS[2].T)
    time, value, count = BLOCKS[:, place, unit]
    x = time / np.exp(LOG_LIVES[unit])
    z = 3 * np.tanh((LOG_LIVES[unit] - FRAME[0]) / (3 * FRAME[1]))
    splines = interpolate.BSpline.design_matrix(x, np.arange(-3, 11) / 7, 3).toarray()
    terms = (1 - x)[:, None] * np.column_stack([splines, np.exp(-x / 0.015), np.exp(-x / 0.08)])
    noise, start, bridge, departure, roughness, run_in, drift, smoothness = np.exp(THETA[:8])
    second = np.diff(np.eye(10), 2, axis=0)
    bends, lines = second.T @ second, linalg.null_space(second) @ linalg.null_space(second).T
    f = linalg.block_diag(linalg.inv(lines / 100 + bends / roughness**2), run_in**2 * np.eye(2))
    g = drift**2 * linalg.block_diag(linalg.inv(4 * bends + lines / 20), np.eye(2))
    v = 2 * x - 1
    size = 2 * (1 - x) * departure * np.exp(THETA[8] * v + THETA[9] * (v**2 - 1 / 3))
    apart = np.sqrt(3) * np.abs(x[:, None] - x) / smoothness
    own = np.outer(size, size) * (1 + apart) * np.exp(-apart) + bridge**2 * (np.minimum.outer(x, x) - np.outer(x, x))
    own += start**2 * np.outer(1 - x, 1 - x) + FRAME[3] ** 2 * np.outer(x, x)
    shared = terms @ f @ terms.T + np.outer(z, z) * (terms @ g @ terms.T)
    scatter = np.diag(noise**2 / count + process.MIN_NOISE**2)
    return value, unit, FRAME[2] * x, shared + own * (unit[:, None] == unit) + scatter


def density(rows):
    value, _, mean, covariance = dense()
    return stats.multivariate_normal(mean[rows], covariance[rows][:, rows]).logpdf(value[rows])


def test_blocks_hold_every_reading_once():
    np.testing.assert_array_equal(BLOCKS[2].sum(axis=0), [40, 7, 12, 1])
    np.testing.assert_allclose((BLOCKS[0] * BLOCKS[2]).sum(axis=0), [time.sum() for time in TIMES])


def test_the_likelihood_and_its_terms_are_the_dense_gaussians():
    places = np.arange(len(dense()[0]))
    so_far = [density(places <= last) for last in places]
    assert likelihood.loglik_and_score(ROW, BLOCKS, FRAME, 1.0)[0][0] == pytest.approx(so_far[-1], abs=1e-7)
    np.testing.assert_allclose(np.cumsum(pointwise.one_step_logliks(ROW, BLOCKS, FRAME, 1.0)[0]), so_far, atol=1e-6)
    error, variance = (part[BLOCKS[2].T > 0] for part in pointwise.given_the_rest(THETA, LOG_LIVES, BLOCKS, FRAME))
    left_out = [so_far[-1] - density(places != one) for one in places]
    np.testing.assert_allclose(stats.norm.logpdf(error, scale=np.sqrt(variance)), left_out, atol=1e-6)


def test_a_further_unit_is_judged_given_the_others():
    others = pointwise.total_evidence(THETA, LOG_LIVES[1:], BLOCKS[..., 1:].copy(), FRAME)
    distance, log_determinant = pointwise.misfits(
        THETA[None], others[None], LOG_LIVES[:1], BLOCKS[..., :1].copy(), FRAME
    )
    unit = dense()[1]
    ours = -(distance + log_determinant + 12 * np.log(2 * np.pi)).item() / 2
    assert ours == pytest.approx(density(unit >= 0) - density(unit > 0), abs=1e-7)


def test_the_score_is_the_slope():
    def at(row):
        return likelihood.loglik_and_score(row, BLOCKS, FRAME, 1.0)

    slopes = [(at(ROW + step)[0] - at(ROW - step)[0]).item() / 2e-5 for step in 1e-5 * np.eye(ROW.size)]
    np.testing.assert_allclose(at(ROW)[1][0], slopes, rtol=1e-5, atol=1e-5)
