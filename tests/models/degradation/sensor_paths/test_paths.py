import numpy as np
import pytest
from scipy import stats

from bayes_engine.models.degradation.sensor_paths import paths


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
        return paths.mixture_loglik(x, sites, np.array([0, 2, 4]), 2.0)

    density = [
        [stats.multivariate_normal(means[m], spreads[m] + spreads[2 + e]).pdf(estimates[e]) for m in (0, 1)]
        for e in (0, 1)
    ]
    value, score = loglik(parameters)
    assert value[0] == pytest.approx(np.log(np.dot(density, [0.3, 0.7])).sum())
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
    found = paths.cell_log_density(cells, paths.sums(time, z, w, cells, 1.25), mean[None], root[None], precision[None])[
        0
    ]
    expected = []
    for cell in cells:
        g = paths.progress(time / np.exp(cell[0]), cell[1], 1.25)
        design = np.zeros((16, 6))
        design[:2, :2], design[2:, 2:] = np.eye(2), np.kron(np.column_stack([np.ones(7), g]), np.eye(2))
        joint = stats.multivariate_normal(
            design @ mean, design @ covariance @ design.T + np.diag([0, 0, *1 / w.ravel()])
        )
        expected.append(joint.logpdf([*cell, *z.ravel()]))
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-9)
