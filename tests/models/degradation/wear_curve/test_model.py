import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.inference.model import Estimates


@pytest.mark.parametrize("method", ["least_squares", "cross_entropy"])
@pytest.mark.parametrize(("form", "a", "b", "c"), [("exponential", 0.7, 0.2, 0.015), ("power", 5.0, -0.002, 1.6)])
def test_the_papers_curves_are_recovered(method, form, a, b, c):
    time = np.arange(0, 100.0, 5)
    value = a + b * (np.exp(c * time) if form == "exponential" else time**c) + 1e-6 * np.cos(time)
    found = be.WearCurve(1.6, "rising" if b > 0 else "falling", form).mle(
        pd.DataFrame({"unit": "u", "time": time, "v": value}), method
    )
    assert [found.params[key]["u"] for key in "ABC"] == pytest.approx([a, b, c], rel=1e-3)
    crossing = np.log((1.6 - a) / b) / c if form == "exponential" else ((1.6 - a) / b) ** (1 / c)
    assert found.life().predictive.ppf(0.5).item() == pytest.approx(crossing - 95, rel=1e-2)


def test_wear_forecasts_cover_the_crossings_that_follow(fits):
    fit, long = fits("WearCurve"), be.simulate.wear(8, 14)
    assert fit.ok and "the curve is untested" in fit.life().warnings[0]
    own = be.WearCurve(1.6).mle(long).life().predictive.ppf(0.5)
    band = fit.life().predictive.ppf([0.005, 0.995])
    assert ((band[:, 0] <= own) & (own <= band[:, 1])).all()
    path = fit.states("E01")
    assert (path["median"] - path["reading"]).std() < 0.012 and (np.diff(path["median"]) > 0).all()
    as_new = fit.life(long.query("engine == 'E01'").assign(engine="unseen"))
    assert as_new.predictive.ppf(0.5).item() == pytest.approx(fit.life()["E01"].predictive.ppf(0.5).item(), rel=0.03)


def test_integrating_out_the_start_matches_the_dense_gaussian(fits):
    fit = fits("WearCurve")
    one: Estimates = fit.estimates.take([7])
    total, pointwise = 0, []
    for j, (_, time, value) in enumerate(fit.data.series(fit.data.signals[0])):
        bend = one["bend"][0, j]
        mean = one["fleet_start"] + one["rise"][0, j] * np.expm1(bend * time / time[-1]) / np.expm1(bend)
        covariance = one["start_sd"] ** 2 + one["sigma_obs"] ** 2 * np.eye(14)
        whole = stats.multivariate_normal(mean, covariance).logpdf(value)
        total += whole
        pointwise.append(whole - stats.multivariate_normal(mean[1:], covariance[1:, 1:]).logpdf(value[1:]))
    assert fit.model.total_log_likelihood(one).item() == pytest.approx(total)
    np.testing.assert_allclose(fit.model.log_likelihood(one)[0][0, ::14], pointwise)
