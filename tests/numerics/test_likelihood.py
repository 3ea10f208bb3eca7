import numpy as np
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.numerics import nonparametric, power_law

LOWER, UPPER = np.array([700, 0, 900, 300, 1200, 400.0]), np.array([700, 500, 900.000001, 800, np.inf, 400])
ENTRY = np.array([0, 0, 0, 100, 50, 200.0])


@pytest.mark.parametrize(
    ("c", "distribution"),
    [
        (None, stats.weibull_min(2.5, scale=1000)),
        (1e-100, stats.weibull_min(2.5, scale=1000)),
        (1e-11, stats.weibull_min(2.5, scale=1000)),
        (1.0, stats.fisk(2.5, scale=1000)),
        (0.3, stats.burr12(2.5, 1 / 0.3, scale=1000 * 0.3 ** (-1 / 2.5))),
    ],
)
def test_every_kind_of_row_matches_scipy(c, distribution):
    rows = power_law.split_rows(LOWER, UPPER, ENTRY, np.ones(6), 1000.0)
    found = power_law.pointwise(rows, power_law.terms(rows, lambda row: (np.zeros((1, 1)), 2.5), c), 6)[0]
    expected = np.where(LOWER == UPPER, distribution.pdf(LOWER), distribution.sf(LOWER) - distribution.sf(UPPER))
    expected[2] = distribution.pdf(900.0000005) * (UPPER[2] - 900)
    np.testing.assert_allclose(found, np.log(expected / distribution.sf(ENTRY)), rtol=1e-9)


def test_turnbull_matches_closed_forms():
    lower, upper, count = (
        np.array([0, 1, 0, 2, 0, 3.0]),
        np.array([1, np.inf, 2, np.inf, 3, np.inf]),
        np.array([3, 7, 2, 8, 6, 4]),
    )
    ages, share = nonparametric.estimate(lower, upper, 0 * lower, count)  # current status: pool adjacent violators
    np.testing.assert_allclose(np.column_stack([ages, share]), [[1, 0.25], [3, 0.6]], atol=1e-5)
    late = nonparametric.estimate(
        np.array([0, 20, 20.0]), np.array([10, np.inf, np.inf]), np.array([0, 0, 5.0]), np.array([10, 10, 100])
    )
    assert late[1][-1] == pytest.approx(0.5, abs=1e-3)
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 1, 200) * (np.arange(200) > 50)
    time = entry + rng.exponential(1, 200)
    rows = time, np.where(rng.random(200) < 0.7, time, np.inf), entry, np.ones(200, int)
    np.testing.assert_allclose(
        nonparametric.turnbull(*rows)[1][-50:], nonparametric.estimate(*rows)[1][-50:], atol=1e-5
    )


def test_cross_entropy_finds_a_global_minimum_within_bounds():
    found = be.cross_entropy(lambda x: (x**2 - 10 * np.cos(2 * np.pi * x)).sum(axis=1), [(-4, 6)] * 2)
    assert found.converged
    np.testing.assert_allclose(found.x, 0, atol=1e-4)
    np.testing.assert_allclose(be.cross_entropy(lambda x: x.sum(axis=1), [(1, 2), (3, 4)]).x, [1, 3], atol=1e-6)
