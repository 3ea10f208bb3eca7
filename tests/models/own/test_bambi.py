"""A Bambi model is taken as a PyMC model is, whichever of the two samples it."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_engine as be


@pytest.mark.slow
def test_a_censored_regression_has_bambis_own_coefficients_and_the_right_likelihood():
    bambi = pytest.importorskip("bambi")
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(5, 1, 120)})
    ages = np.exp(3 + 0.5 * table["x"]) * rng.weibull(2, 120)
    table = table.assign(age=np.minimum(ages, 400), status=np.where(ages > 400, "right", "none"))
    model = bambi.Model("censored(age, status) ~ x", table, family="weibull", link="log")

    def life(draws, x=5.0):
        mean = np.exp(draws["Intercept"] + draws["x"] * x)
        return stats.weibull_min(draws["alpha"], scale=mean / special.gamma(1 + 1 / draws["alpha"]))

    ours = be.from_pymc(model, life, progress=False)
    trace = model.fit(500, 500, chains=2, cores=1, random_seed=1, progressbar=False, inference_method="pymc")
    theirs = be.from_pymc(model, life, idata=trace, progress=False)
    one, other = (fit.summary(["Intercept", "x", "alpha"]) for fit in (ours, theirs))
    assert ((one["mean"] - other["mean"]).abs() < 4.5 * np.hypot(one["mcse_mean"], other["mcse_mean"])).all()
    for fit in (ours, theirs):
        frozen = life({name: fit.estimates[name][0] for name in one.index}, table["x"].to_numpy())
        exact = np.where(ages > 400, frozen.logsf(400), frozen.logpdf(ages))
        (found,) = fit.idata["log_likelihood"].data_vars.values()
        np.testing.assert_allclose(found[0, 0], exact, rtol=1e-6)
        assert not be.diagnose(fit).names("skip")
