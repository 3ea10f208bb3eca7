"""The three-parameter Weibull, against SciPy and quadrature."""

import numpy as np
import pytest
from scipy import stats

import bayes_engine as be

AGES = 500 + 1000 * np.random.default_rng(1).weibull(2.5, 100)
LIVES = be.read_lives({"time": np.minimum(AGES, 1700), "failed": AGES < 1700})
MODEL = be.Weibull(threshold=True, priors={"shape": (1.2, 5), "scale": (300, 3000)})


def test_the_maximum_likelihood_is_scipys():
    records = stats.CensoredData.right_censored(LIVES.lower, ~LIVES.failed)
    shape, threshold, scale = stats.weibull_min.fit(records, 2.5, loc=500, scale=1000)
    assert MODEL.mle(LIVES).params == pytest.approx({"shape": shape, "scale": scale, "threshold": threshold}, rel=1e-3)


def test_the_posterior_is_that_of_quadrature_and_the_life_starts_at_the_threshold():
    fit = MODEL.fit(LIVES, progress=False)
    shares = (np.arange(60) + 0.5) / 60
    grid = np.meshgrid(1 + 6 * shares, 500 + 1400 * shares, AGES.min() * shares)
    frozen = stats.weibull_min(grid[0][..., None], grid[2][..., None], grid[1][..., None])
    log = np.where(LIVES.failed, frozen.logpdf(LIVES.lower), frozen.logsf(LIVES.lower)) @ LIVES.count
    log += fit.priors["shape"].logpdf(grid[0]) + fit.priors["scale"].logpdf(grid[1])
    found, exact = fit.summary(), [np.average(own, weights=np.exp(log - log.max())) for own in grid]
    assert ((found["mean"] - exact).abs() < 4.5 * found["mcse_mean"]).all()
    assert np.array_equal(fit.life().risks(np.array([400.0]))[:, 0] > 0, fit.estimates["threshold"] < 400)


@pytest.mark.slow
def test_it_keeps_the_contract_under_its_default_priors():
    assert be.check_model(be.Weibull(threshold=True), LIVES).ok


def test_records_with_no_failure_and_a_prior_beyond_the_first_are_refused():
    with pytest.raises(be.DataError, match="With no failure"):
        MODEL.fit({"time": AGES, "failed": AGES < 0}, progress=False)
    with pytest.raises(be.DataError, match="rules that out"):
        be.Weibull(threshold=True, priors={"threshold": be.Prior("Uniform", lower=900, upper=950)}).fit(LIVES)
