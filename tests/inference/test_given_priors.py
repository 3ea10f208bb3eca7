"""A prior from a range, or from a distribution of SciPy, PreliZ or PyMC."""

import sys

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.inference.given_priors import as_prior

# The last PreliZ for Python 3.11 cannot be imported with today's Matplotlib.
if HAS_PRELIZ := sys.version_info >= (3, 12):
    import preliz as pz

pytestmark = pytest.mark.pymc
SHARES = np.array([0.1, 0.5, 0.8])
NAMED = {
    "LogNormal": {"mu": 1, "sigma": 0.4},
    "Gamma": {"mu": 3, "sigma": 1},
    "InverseGamma": {"alpha": 3, "beta": 2},
    "Weibull": {"alpha": 3, "beta": 2},
    "Exponential": {"lam": 0.3},
    "HalfNormal": {"sigma": 2},
    "HalfCauchy": {"beta": 2},
    "HalfStudentT": {"nu": 4, "sigma": 2},
    "Normal": {"mu": 1, "tau": 4},
    "StudentT": {"nu": 4, "mu": 1, "sigma": 2},
    "Laplace": {"mu": 1, "b": 2},
    "Logistic": {"mu": 1, "s": 2},
    "TruncatedNormal": {"mu": 1, "sigma": 2, "lower": 0.5},
    "Uniform": {"lower": 1, "upper": 3},
    "Triangular": {"lower": 1, "c": 2, "upper": 5},
    "Beta": {"alpha": 2, "beta": 5},
}


@pytest.mark.parametrize("family", NAMED)
def test_pymcs_and_prelizs_distributions_keep_their_density(family):
    in_pymc = getattr(pm, family).dist(**NAMED[family])
    x = as_prior("x", in_pymc, "real").ppf(SHARES)
    for given in [in_pymc, getattr(pz, family)(**NAMED[family])] if HAS_PRELIZ else [in_pymc]:
        np.testing.assert_allclose(
            as_prior("x", given, "real").logpdf(x), pm.logp(in_pymc, x).eval(mode="FAST_COMPILE"), atol=1e-5
        )


@pytest.mark.parametrize(
    "given",
    [
        *(stats.lognorm(0.5, scale=30), stats.gamma(3, 0, 2), stats.chi2(4), stats.invgamma(a=3, scale=2)),
        *(stats.weibull_min(2, scale=9), stats.expon(scale=4), stats.halfnorm(scale=2), stats.halfcauchy(0, 3)),
        *(stats.beta(2, 3), stats.norm(1, 2), stats.t(4, 1, 2), stats.cauchy(1, 2), stats.laplace(1, 2)),
        *(stats.logistic(1, 2), stats.uniform(2, 3), stats.triang(0.2, 1, 4), stats.truncnorm(-1, np.inf, 3, 2)),
        stats.truncnorm(-np.inf, 1, 3, 2),
    ],
    ids=lambda given: given.dist.name,
)
def test_scipys_distributions_keep_their_quantiles(given):
    np.testing.assert_allclose(as_prior("x", given, "real").ppf(SHARES), given.ppf(SHARES))


@pytest.mark.parametrize("ends", [(0.9, 0.99), (0.2, 0.8), (0.9999, 0.999999), (0.001, 0.5), (0.949, 0.951)])
def test_a_range_for_a_probability_holds_nine_tenths(ends):
    prior = be.Weibull(priors={"R(100)": ends}).priors["R(100)"]
    np.testing.assert_allclose(prior.frozen().cdf(ends), [0.05, 0.95], atol=1e-3)


def test_a_list_has_a_prior_for_each_element():
    prior = as_prior("x", [(-1, 1), stats.lognorm(0.5), stats.norm(3, 2)], "real")
    np.testing.assert_allclose(prior.ppf(0.95), [1, stats.lognorm(0.5).ppf(0.95), stats.norm(3, 2).ppf(0.95)])


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (stats.gamma(2, loc=1), "shifted"),
        (stats.beta(2, 2, 0, 5), "stretched"),
        (stats.gumbel_r(), "cannot be a gumbel_r"),
        (stats.gamma, "with its parameters|cannot be"),
        (pm.Gamma, "with its parameters"),
        (pm.Poisson.dist(3), "cannot be a poisson"),
        (pm.LogNormal.dist(pm.Normal.dist(), 1), "parameters are random"),
        *([(pz.Gamma(), "needs alpha"), (pz.Censored(pz.Normal(1, 1), 0, 2), "CensoredNormal")] if HAS_PRELIZ else []),
        (stats.t(3), "cannot be negative"),
    ],
)
def test_what_cannot_be_kept_exactly_is_refused(given, said):
    with pytest.raises(be.DataError, match=said):
        be.Weibull(priors={"shape": given})
