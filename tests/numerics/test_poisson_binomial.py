import numpy as np
import pytest
from scipy import special, stats

from bayes_engine.numerics.poisson_binomial import log_pmf


@pytest.mark.parametrize("counts", [[1, 1, 1], [2, 30, 5], [400, 1, 900]], ids=str)
def test_every_count_has_the_probability_that_convolution_gives(counts):
    hazards, counts = np.array([[0.001, 0.3, 2.0], [1e-9, 1e-5, 25.0]]), np.array(counts)
    for draw, own in enumerate(hazards):
        exact = np.zeros(1)
        for hazard, count in zip(own, counts):
            k = np.arange(count + 1)
            row = np.log(special.comb(count, k)) + k * np.log(-np.expm1(-hazard)) - (count - k) * hazard
            total = np.full(len(exact) + count, -np.inf)
            for shift, term in enumerate(row):
                total[shift : shift + len(exact)] = np.logaddexp(total[shift : shift + len(exact)], exact + term)
            exact = total
        totals = np.unique(np.linspace(0, counts.sum(), 40).astype(int))
        np.testing.assert_allclose([log_pmf(hazards, counts, k)[draw] for k in totals], exact[totals], atol=1e-6)


def test_one_row_is_binomial_and_a_certain_failure_is_allowed():
    assert log_pmf(np.array([[0.01]]), np.array([200_000]), 2500) == pytest.approx(
        stats.binom.logpmf(2500, 200_000, -np.expm1(-0.01))
    )
    assert log_pmf(np.array([[np.inf, np.log(2), 0.0]]), np.array([3, 2, 4]), 4) == pytest.approx(np.log(0.5))
