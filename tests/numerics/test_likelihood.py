import numpy as np
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.numerics import hazards, survival, wear_paths

LOWER, UPPER = np.array([700, 0, 900, 300, 1200, 400.0]), np.array([700, 500, 900.000001, 800, np.inf, 400])
ENTRY = np.array([0, 0, 0, 100, 50, 200.0])


@pytest.mark.parametrize(
    ("c", "law"),
    [
        (None, stats.weibull_min(2.5, scale=1000)),
        (1e-100, stats.weibull_min(2.5, scale=1000)),
        (1e-11, stats.weibull_min(2.5, scale=1000)),
        (1.0, stats.fisk(2.5, scale=1000)),
        (0.3, stats.burr12(2.5, 1 / 0.3, scale=1000 * 0.3 ** (-1 / 2.5))),
    ],
)
def test_every_kind_of_row_matches_scipy(c, law):
    rows = hazards.split_rows(LOWER, UPPER, ENTRY, np.ones(6), 1000.0)
    found = hazards.pointwise(rows, hazards.terms(rows, lambda row: (np.zeros((1, 1)), 2.5), c), 6)[0]
    expected = np.where(LOWER == UPPER, law.pdf(LOWER), law.sf(LOWER) - law.sf(UPPER))
    expected[2] = law.pdf(900.0000005) * (UPPER[2] - 900)
    np.testing.assert_allclose(found, np.log(expected / law.sf(ENTRY)), rtol=1e-9)


def test_turnbull_matches_closed_forms():
    lower, upper, count = (
        np.array([0, 1, 0, 2, 0, 3.0]),
        np.array([1, np.inf, 2, np.inf, 3, np.inf]),
        np.array([3, 7, 2, 8, 6, 4]),
    )
    ages, share = survival.estimate(lower, upper, 0 * lower, count)  # current status: pool adjacent violators
    np.testing.assert_allclose(np.column_stack([ages, share]), [[1, 0.25], [3, 0.6]], atol=1e-5)
    late = survival.estimate(
        np.array([0, 20, 20.0]), np.array([10, np.inf, np.inf]), np.array([0, 0, 5.0]), np.array([10, 10, 100])
    )
    assert late[1][-1] == pytest.approx(0.5, abs=1e-3)
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 1, 200) * (np.arange(200) > 50)
    time = entry + rng.exponential(1, 200)
    rows = time, np.where(rng.random(200) < 0.7, time, np.inf), entry, np.ones(200, int)
    np.testing.assert_allclose(survival.turnbull(*rows)[1][-50:], survival.estimate(*rows)[1][-50:], atol=1e-5)


def test_cross_entropy_finds_a_global_minimum_within_bounds():
    found = be.cross_entropy(lambda x: (x**2 - 10 * np.cos(2 * np.pi * x)).sum(axis=1), [(-4, 6)] * 2)
    assert found.converged
    np.testing.assert_allclose(found.x, 0, atol=1e-4)
    np.testing.assert_allclose(be.cross_entropy(lambda x: x.sum(axis=1), [(1, 2), (3, 4)]).x, [1, 3], atol=1e-6)


def test_the_fleet_mixture_matches_scipy_and_its_own_differences():
    rng = np.random.default_rng(0)
    means, spreads, estimates = (
        rng.normal(size=(2, 3)),
        stats.wishart(5, np.eye(3)).rvs(4, rng),
        rng.normal(size=(2, 3)),
    )
    parameters = np.column_stack([np.log([0.3, 0.7]), means, spreads[:2].reshape(2, -1)]).reshape(1, -1)
    sites = np.array([[m, 0, *estimates[e], *spreads[2 + e].ravel()] for e in range(2) for m in range(2)])

    def loglik(x):
        return wear_paths.mixture_loglik(x, sites, np.array([0, 2, 4]), 2.0)

    density = [
        [stats.multivariate_normal(means[m], spreads[m] + spreads[2 + e]).pdf(estimates[e]) for m in (0, 1)]
        for e in (0, 1)
    ]
    value, score = loglik(parameters)
    assert value[0] - 3 * np.log(2 * np.pi) == pytest.approx(np.log(np.dot(density, [0.3, 0.7])).sum())
    way = np.column_stack([rng.normal(size=(2, 4)), spreads[2:].reshape(2, -1)]).reshape(1, -1)
    assert (score * way).sum() == pytest.approx(
        (loglik(parameters + 1e-6 * way)[0] - loglik(parameters - 1e-6 * way)[0])[0] / 2e-6, rel=1e-5
    )


def test_integrating_out_start_and_shift_matches_the_dense_gaussian():
    rng = np.random.default_rng(1)
    time, z, w = np.arange(1.0, 8), rng.normal(size=(7, 2)), rng.uniform(0.5, 1, (7, 2))
    mean, covariance = np.array([2.5, 1, 0, 0, 2, -1.0]), stats.wishart(12, np.eye(6) / 12).rvs(1, rng)
    cells, root = np.array([[2.3, 0.8], [2.8, 1.3], [3.0, 0.2]]), np.linalg.cholesky(covariance)
    precision = np.linalg.inv(root[2:, 2:] @ root[2:, 2:].T)
    found = wear_paths.cell_log_density(
        cells, wear_paths.sums(time, z, w, cells, 1.25), mean[None], root[None], precision[None]
    )[0]
    expected = []
    for cell in cells:
        g = wear_paths.progress(time / np.exp(cell[0]), cell[1], 1.25)
        design = np.zeros((16, 6))
        design[:2, :2], design[2:, 2:] = np.eye(2), np.kron(np.column_stack([np.ones(7), g]), np.eye(2))
        joint = stats.multivariate_normal(
            design @ mean, design @ covariance @ design.T + np.diag([0, 0, *1 / w.ravel()])
        )
        expected.append(joint.logpdf([*cell, *z.ravel()]))
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-9)
