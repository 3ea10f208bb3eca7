import numpy as np
import pytest
from scipy import integrate, stats

import bayes_engine as be

A, B, MEAN = 4.0, 3000.0, 700.0  # a Gamma(A, B) prior on a constant hazard, and the mean life that is to be shown
PRIOR = stats.gamma(A, scale=1 / B)
LIFE = be.Life.from_draws(stats.expon(scale=1 / PRIOR.ppf((np.arange(20_000) + 0.5) / 20_000)), time_unit="hours")
TARGET = (100, np.exp(-100 / MEAN), 0.9)


@pytest.mark.parametrize("failures", [0, 1, 3])
def test_a_constant_hazard_has_its_closed_form(failures):
    total = MEAN * stats.gamma(A + failures).ppf(0.9) - B
    test = be.assurance_test(LIFE, *TARGET, 50, failures, repair="minimal")
    assert test.units == np.ceil(total / 50)
    assert test.chance_of_passing == pytest.approx(stats.nbinom(A, B / (B + 50 * test.units)).cdf(failures), rel=1e-3)
    assert test.classical_units == np.ceil(MEAN * stats.chi2(2 * failures + 2).ppf(0.9) / 2 / 50)
    timed = be.assurance_test(LIFE, *TARGET, units=5, failures=failures, repair="minimal")
    assert timed.duration == pytest.approx(total / 5, abs=1.1) and timed.confidence_after >= 0.9


@pytest.mark.parametrize("failures", [0, 2])
def test_units_that_leave_on_failing_give_the_binomial_plan(failures):
    def confidence(units):
        def density(rate):
            return PRIOR.pdf(rate) * stats.binom(units, -np.expm1(-300 * rate)).pmf(failures)

        return integrate.quad(density, 0, 1 / MEAN)[0] / integrate.quad(density, 0, 0.02)[0]

    test = be.assurance_test(LIFE, *TARGET, 300, failures)
    assert confidence(test.units - 1) < 0.9 <= confidence(test.units)
    sizes = np.arange(1, 99)
    assert test.classical_units == sizes[stats.binom(sizes, -np.expm1(-300 / MEAN)).cdf(failures) <= 0.1][0]
    assert test.sentence().startswith(f"Test {test.units} units for 300 hours")


def test_what_is_shown_already_needs_no_test():
    test = be.assurance_test(LIFE, 100, 0.7, 0.9, 100)
    assert test.units == 0 and test.classical_units == 7 and test.sentence().startswith("No test is needed")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((LIFE, 100, 0.995, 0.9, 100), "too few of its draws"),
        ((LIFE, 100, 0.9, 0.9), "either duration"),
        ((LIFE, 100, 0.9, 0.9999, 100), "needs 100,000 posterior draws"),
        ((stats.expon(scale=1000), 100, 0.9, 0.9, 100), "posterior draws"),
    ],
)
def test_what_the_draws_cannot_show_is_refused(arguments, message):
    with pytest.raises(be.DataError, match=message):
        be.assurance_test(*arguments)
