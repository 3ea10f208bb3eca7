"""Records are replicated under their own censoring."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.models.lifetime import censoring
from bayes_engine.numerics.distributions import SciPyDistribution

TRUTH = stats.weibull_min(2, scale=100)


def replicates(table, size=4000):
    lives = be.read_lives(pd.DataFrame(table))
    watch = censoring.observation_scheme(lives, censoring.record_rows(lives))
    return watch, watch.draw(SciPyDistribution(TRUTH), size, np.random.default_rng(1))


def test_a_suspension_is_watched_from_its_entry_to_its_own_age():
    _, values = replicates({"time": [30, 80, 120], "status": ["F", "S", "S"], "entry": [0, 0, 60]})
    assert values.max(axis=0)[1:].tolist() == [80, 120] and values[:, 2].min() > 60
    lasted = (values[:, 1:] == [80, 120]).mean(axis=0)
    np.testing.assert_allclose(lasted, [TRUTH.sf(80), TRUTH.sf(120) / TRUTH.sf(60)], atol=0.03)


def test_an_inspected_failure_is_found_at_an_inspection():
    watch, values = replicates({"lower": [20, 40, 100], "upper": [40, 60, np.inf], "count": [2, 1, 3]})
    assert values.shape[1] == 6 and set(values[:, 0]) == {0, 20, 40, 60, 80, 100}
    assert (values[:, 0] == 40).mean() == pytest.approx(TRUTH.cdf(60) - TRUTH.cdf(40), abs=0.02)
    assert watch.upper(watch.anchor).tolist() == [40, 40, 60, np.inf, np.inf, np.inf]


def test_under_random_censoring_replicates_fail_as_often_as_the_records():
    rng = np.random.default_rng(2)
    life, end = TRUTH.rvs(5000, random_state=rng), rng.uniform(1, 150, 5000)
    watch, values = replicates({"time": np.minimum(life, end), "status": np.where(life < end, "F", "S")}, 50)
    assert (values < watch.end).mean() == pytest.approx((life < end).mean(), abs=0.02)
    assert stats.ks_2samp(watch.end, end).statistic < 0.03
