"""Summaries of weighted draws."""

import numpy as np

from bayes_engine.numerics import weighted


def test_a_quantile_under_weights_is_that_of_the_draws_repeated():
    values, counts = np.array([[3.0, 1], [np.inf, 2], [1, 4], [2, 3]]), np.array([1, 3, 2, 1])
    repeated, shares = values.repeat(counts, axis=0), [0.05, 0.5, 0.95]
    wanted = [[1, 1], [3, 2], [np.inf, 4]]
    np.testing.assert_array_equal(weighted.quantile(values, shares, counts / 7), wanted)
    np.testing.assert_array_equal(weighted.quantile(repeated, shares, np.full(7, 1 / 7)), wanted)
