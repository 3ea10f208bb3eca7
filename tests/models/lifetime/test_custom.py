"""Any PyMC distribution as a lifetime model, against SciPy's censored likelihoods."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.models.lifetime.custom_distribution import CustomDistribution

pytestmark = pytest.mark.pymc
GAMMA = {"alpha": (1, 20), "beta": (5e-4, 5e-2)}
WALD = {"mu": (300, 3000), "lam": (300, 3e4)}


@pytest.mark.parametrize(
    ("family", "priors", "truth", "converted"),
    [
        (pm.Gamma, GAMMA, stats.gamma(4, scale=250), lambda a, scale: [a, 1 / scale]),
        (pm.Wald, WALD, stats.invgauss(0.3, scale=3000), lambda mu, scale: [mu * scale, scale]),
    ],
)
def test_the_maximum_likelihood_is_scipys_under_every_kind_of_censoring(family, priors, truth, converted):
    ages = truth.rvs(200, random_state=1)
    lower, upper = np.where(ages < 450, 0, np.minimum(ages, 1400)), np.where(ages > 1400, np.inf, np.maximum(ages, 450))
    is_inspected = (np.arange(200) < 60) & (lower == upper)
    lower, upper = (
        np.where(is_inspected, lower // 100 * 100, lower),
        np.where(is_inspected, lower // 100 * 100 + 100, upper),
    )
    records = stats.CensoredData(interval=np.column_stack([np.where(lower > 0, lower, -np.inf), upper]))
    first, _, scale = truth.dist.fit(records, *truth.args, floc=0, **truth.kwds)
    found = be.CustomLifetime(family, priors=priors).mle({"lower": lower, "upper": upper})
    assert list(found.params.values()) == pytest.approx(converted(first, scale), rel=1e-3)


def test_the_survival_function_keeps_its_digits_where_one_less_the_cdf_has_none():
    ages, truth = np.geomspace(50, 100_000, 40), stats.gamma(4, scale=250)
    own = CustomDistribution("Gamma", {"alpha": np.array([[4.0]]), "beta": np.array([[1 / 250]])})
    np.testing.assert_allclose(own.log_sf(np.log(ages))[0], truth.logsf(ages), rtol=1e-6)
    np.testing.assert_allclose(own.inverse(-truth.logsf(ages))[0], ages, rtol=1e-5)


def test_the_posterior_is_that_of_quadrature(fits):
    fit = fits("CustomLifetime")
    lives, found = fit.data, fit.summary()
    alpha, beta = np.meshgrid(*(np.geomspace(row["5%"] / 3, row["95%"] * 3, 150) for _, row in found.iterrows()))
    frozen = stats.gamma(alpha[..., None], scale=1 / beta[..., None])
    log = np.where(lives.failed, frozen.logpdf(lives.lower), frozen.logsf(lives.lower)) @ lives.count
    log += fit.priors["alpha"].logpdf(alpha) + fit.priors["beta"].logpdf(beta) + np.log(alpha * beta)
    exact = [np.average(own, weights=np.exp(log - log.max())) for own in (alpha, beta)]
    assert ((found["mean"] - exact).abs() < 4.5 * found["mcse_mean"]).all()


@pytest.mark.slow
def test_it_passes_simulation_based_calibration():
    lives = be.simulate.lives(30, shape=2, scale=1000, oldest=2500)
    model = be.CustomLifetime(pm.Gamma, priors={"alpha": (2, 6), "beta": (2e-3, 8e-3)})
    assert be.calibrate(model, lives, 100, draws=200, tune=200, progress=False).ok


@pytest.mark.parametrize(
    ("family", "priors", "said"),
    [
        (pm.SkewNormal, {"mu": (1, 9), "sigma": (1, 9), "alpha": (1, 9)}, "no cdf for SkewNormal"),
        (pm.Poisson, {"mu": (1, 9)}, "continuous"),
        (pm.Gamma, {"alpha": (1, 9), "rate": (1, 9)}, "no parameter 'rate'"),
        (pm.Gamma, {"alpha": (1, 9)}, "do not define Gamma"),
        (pm.Pareto, {"alpha": (1, 9), "m": (100, 900)}, "range of Pareto depends on m"),
        ("Gama", GAMMA, "Did you mean 'Gamma'"),
    ],
)
def test_a_distribution_that_cannot_serve_is_refused_by_name(family, priors, said):
    with pytest.raises(be.DataError, match=said):
        be.CustomLifetime(family, priors=priors)


def test_a_cdf_that_is_not_the_densitys_is_refused():
    def slipped(rate):
        return pm.CustomDist.dist(
            rate,
            logp=lambda x, rate: np.log(rate) - rate * x,
            logcdf=lambda x, rate, **_: np.log1p(-np.exp(-2 * rate * x)),
        )

    with pytest.raises(be.DataError, match="not the integral of its density"):
        be.CustomLifetime(slipped, priors={"rate": (1e-4, 1e-2)})
