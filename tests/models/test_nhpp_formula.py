"""Rates of repair that depend on covariates."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayes_engine as be

FORMULA = "log(load) + C(site, base='north')"


def log_of(units, frailty_sd, seed=1):
    """By thinning a Poisson process, with M(t) = (t / 800) ** 1.6 at a load of 1 in the north."""
    rng, rows = np.random.default_rng(seed), []
    for unit in range(units):
        load, site, end = rng.uniform(0.5, 2), ("north", "east")[unit % 2], rng.uniform(1000, 3000)
        rate = (
            load**1.2 * (2 if site == "east" else 1) * (rng.gamma(frailty_sd**-2, frailty_sd**2) if frailty_sd else 1)
        )
        ages = rng.uniform(0, end, rng.poisson(rate * 1.6 * (end / 800) ** 1.6))
        ages = np.sort(ages[rng.random(len(ages)) < (ages / end) ** 0.6])
        rows += [(f"M{unit}", age, event, load, site) for age, event in [*((a, 1) for a in ages), (end, 0)]]
    return pd.DataFrame(rows, columns=["unit", "hours", "event", "load", "site"])


LOG = log_of(40, 0.4)


@pytest.fixture(scope="module")
def fit():
    return be.NHPP(formula=FORMULA).fit(LOG, progress=False)


@pytest.mark.parametrize("frailty", [False, True])
def test_the_maximum_likelihood_is_that_of_the_textbooks_formula(frailty):
    units = LOG.groupby("unit").agg(
        end=("hours", "max"), n=("event", "sum"), load=("load", "max"), site=("site", "max")
    )
    ages, n = LOG["hours"][LOG["event"] == 1], units["n"]

    def loss(x):
        eta = x[1] + x[2] * np.log(units["load"]) + x[3] * (units["site"] == "east")
        mean, k = np.exp(eta) * (units["end"] / 1000) ** x[0], np.exp(x[4])
        counts = special.gammaln(k + n) - special.gammaln(k) + k * np.log(k) - (k + n) * np.log(k + mean)
        rates = n @ eta + (np.log(x[0] / 1000) + (x[0] - 1) * np.log(ages / 1000)).sum()
        return -rates - (counts if frailty else -mean).sum()

    best = optimize.minimize(loss, [1.5, 0, 1, 0.5, 1], jac="3-point", bounds=[(0.5, 3)] + [(-5, 5)] * 4, tol=1e-14)
    found = be.NHPP(formula=FORMULA, frailty=frailty).mle(LOG)
    assert found.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert [found.params["shape"], *found.params["coefficient"].values()] == pytest.approx(best.x[[0, 2, 3]], abs=2e-3)


def test_the_posterior_finds_the_truth(fit):
    summary = fit.summary().loc[["shape", "coefficient[log(load)]", "coefficient[site=east]", "frailty_sd"]]
    assert (np.abs(summary["mean"] - [1.6, 1.2, np.log(2), 0.4]) < 3.5 * summary["sd"]).all()
    assert be.diagnose(fit).ok and fit.tables()["Rate ratios"].index.tolist() == ["log(load)", "site=east"]


def test_a_forecast_gives_each_unit_its_own_covariates_and_frailty(fit):
    draws, log = fit.estimates, be.read_recurrences(LOG)
    units, terms = log.by_unit, LOG.groupby("unit", sort=False)[["load", "site"]].max()
    x = np.column_stack([np.log(terms["load"]), terms["site"] == "east"])
    ratio, k = np.exp(draws["coefficient"] @ (x - x.mean(axis=0)).T), draws["frailty_sd"][:, None] ** -2
    now, then = (
        ratio * ((units["end"].to_numpy() + ahead) / draws["scale"][:, None]) ** draws["shape"][:, None]
        for ahead in (0, 500)
    )
    expected = ((k + units["failures"].to_numpy()) / (k + now) * (then - now)).sum(axis=1).mean()
    for life in (fit.life(), fit.life(log)):
        forecast = be.failure_forecast(life, log, 100, 5)
        assert forecast.expected == pytest.approx(expected, abs=4 * forecast.mcse)
    harder = be.failure_forecast(fit.life(), be.read_recurrences(LOG.assign(load=2 * LOG["load"])), 100, 5)
    assert harder.expected / expected == pytest.approx((2 ** draws["coefficient"][:, 0]).mean(), rel=0.05)
    with pytest.raises(be.DataError, match="fit.life\\(rows\\)"):
        be.failure_forecast(fit.life(), [100.0], 100, 5)


def test_rows_of_covariates_multiply_the_rate(fit):
    life = fit.life(pd.DataFrame({"load": [1, 3], "site": "north"}))
    low, high = (one.cumulative_hazard(np.array([1000.0]))[:, 0] for _, one in life.items())
    np.testing.assert_allclose(high / low, 3 ** fit.estimates["coefficient"][:, 0])
    assert "outside the fitted range" in life.warnings[0]


@pytest.mark.slow
def test_it_passes_simulation_based_calibration():
    priors = {"shape": (0.8, 2), "scale": (500, 1500), "log(load)": (0, 2), "site": (-1, 1), "frailty_sd": (0.2, 0.8)}
    assert be.calibrate(be.NHPP(formula=FORMULA, priors=priors), log_of(12, 0), 150, progress=False).p_value > 1e-3


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: be.NHPP(formula="load + (1 | site)"), "no random effect"),
        (lambda: be.NHPP("load + site"), "by name"),
        (lambda: be.NHPP(formula="load").fit(LOG.assign(load=LOG["hours"] % 7)), "changes within a unit"),
    ],
)
def test_what_it_cannot_fit_is_refused(make, said):
    with pytest.raises(be.DataError, match=said):
        make()
