"""The default priors leave the shape to the records, also where 20 units in a million have failed."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_engine as be

END, FAILURES = 365.0, 20
SHARES = (np.arange(FAILURES) + 0.5) / FAILURES  # the failures lie at their exact quantiles


def table(ages, units, **columns):
    rows = {"days": [*ages, END], "event": [1] * len(ages) + [0], "count": [1] * len(ages) + [units - len(ages)]}
    return pd.DataFrame(rows | columns)


def assert_central(draws, truth):
    """The records are those that the truth expects, so it lies well inside the interval that they give."""
    assert 0.15 < np.mean(draws < truth) < 0.85


@pytest.mark.parametrize("units", [50_000, 1_500_000])
def test_the_weibull_posterior_matches_quadrature(units):
    ages = END * SHARES ** (1 / 0.5)
    fit = be.Weibull().fit(table(ages, units), progress=False)
    shape, level = np.meshgrid(np.geomspace(0.1, 2, 400), np.log(FAILURES / units) + np.linspace(-1.5, 1.5, 300))
    power = shape[..., None] * np.log(ages / END)
    logs = (
        FAILURES * (np.log(shape) + level) + power.sum(-1) - np.exp(level) * (units - FAILURES + np.exp(power).sum(-1))
    )
    logs += stats.norm.logpdf(np.log(shape), np.log(1.5), 0.75) + stats.norm.logpdf(level, -2, 5)
    summary = fit.summary(["shape", "level"])
    exact = [np.average(grid, weights=special.softmax(logs)) for grid in (shape, level)]
    assert (np.abs(summary["mean"] - exact) < 4.5 * summary["mcse_mean"]).all() and not fit.warnings
    assert_central(fit.estimates["shape"], 0.5)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        pytest.param(be.CompetingModes(), "shape", id="CompetingModes"),
        pytest.param(be.AFT("x"), "shape", id="AFT", marks=pytest.mark.slow),
        pytest.param(be.PHPO(["x"], c=0), "beta", id="PHPO", marks=pytest.mark.slow),
        pytest.param(be.Weibull(group="x"), "group_shape", id="groups", marks=pytest.mark.slow),
    ],
)
def test_other_models_hold_a_low_shape(model, name):
    ages = END * SHARES ** (1 / 0.6)
    halves = [table(ages[x::2], 100_000, x=float(x), mode="wear") for x in (0, 1)]
    assert_central(model.fit(pd.concat(halves), progress=False).estimates[name], 0.6)


@pytest.mark.parametrize("sigma", [0.5, 3, 6])
def test_the_lognormal_holds_its_sigma(sigma):
    scores = special.ndtri(np.append(SHARES, 1) * FAILURES / 200_000)
    fit = be.Lognormal().fit(table(END * np.exp(sigma * (scores[:-1] - scores[-1])), 200_000), progress=False)
    assert_central(fit.estimates["sigma"], sigma)


@pytest.mark.slow
def test_a_tiny_weak_share_is_found():
    ages = END / 5 * (-np.log1p(-SHARES)) ** (1 / 1.5)
    fit = be.WeibullMixture(1, immune=True).fit(table(ages, 1_000_000), progress=False)
    assert_central(fit.estimates["failing_share"], FAILURES / 1_000_000)


def test_records_with_no_failure_keep_the_cautious_prior_on_the_scale():
    priors = be.Weibull().problem(be.read_lives({"days": [END], "event": 0, "count": 30})).priors
    assert repr(priors["scale"]) == repr(be.Prior("LogNormal", mu=np.log(END), sigma=2)) and "level" not in priors


def test_the_prior_predictive_follows_the_prior_on_the_level():
    prior = be.Weibull().prior_predictive(table(END * SHARES, 500), draws=4000)
    levels = np.log(prior.life().cumulative_hazard(np.array([END]))[:, 0])
    assert stats.kstest(levels, stats.norm(-2, 5).cdf).pvalue > 1e-5 and "scale" in prior.to_frame().index
