"""Each check fails on a fit that deserves it, and passes on one that does not."""

from dataclasses import replace

import arviz_stats
import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.inference import densities

SIGNAL = "EGTM (°C)"


def verdict(fit, name, decision=None):
    return be.diagnose(fit, decision)[name].verdict


def weibull(data, **priors):
    return be.Weibull(priors=priors).fit(data, progress=False)


def test_a_sound_fit_of_every_model_passes(any_fit):
    review = be.diagnose(any_fit)
    assert review.ok and {
        "R-hat",
        "prior predictive",
        "posterior predictive",
        "leave-one-out",
        "prior sensitivity",
    } <= set(review.to_frame().index)
    assert all(check.evidence.endswith(".") and check.remedy.endswith(".") for check in review.checks)
    none_ended = isinstance(any_fit.model, be.LinearTrend | be.WearCurve)
    assert list(review.names("skip")) == ["forecasts of the history"] * none_ended


@pytest.mark.parametrize(
    ("name", "group", "variable", "spoil"),
    [
        ("R-hat", "posterior", "shape", lambda v: v + 0.1 * v["chain"]),
        ("bulk ESS", "posterior", "shape", lambda v: v.copy(data=v.values[:, ::50].repeat(50, axis=1))),
        ("tail ESS", "posterior", "shape", lambda v: v.where(v["draw"] > 50, v - 1)),
        ("divergences", "sample_stats", "diverging", lambda v: v | (v["draw"] == 5)),
        ("tree depth", "sample_stats", "maxdepth_reached", lambda v: v | (v["draw"] < 100)),
        ("BFMI", "sample_stats", "energy", lambda v: (v - v.mean()).cumsum("draw")),
    ],
)
def test_sampler_checks(fits, name, group, variable, spoil):
    fit = fits("Weibull")
    tree = fit.idata.copy(deep=True)
    tree[group][variable] = spoil(tree[group][variable])
    assert (verdict(fit, name), verdict(fit.model.adopt(fit.data, tree), name)) == ("pass", "fail")


def test_a_prior_in_the_wrong_unit_fails(any_fit):
    any_fit = any_fit.members["Lognormal"] if isinstance(any_fit.model, be.ModelAverage) else any_fit
    name = {
        "Weibull": "scale",
        "Lognormal": "median",
        "WeibullMixture": "scale",
        "CompetingModes": "scale",
        "FlexibleHazard": "hazard",
        "PHPO": "scale",
        "AFT": "scale",
        "NHPP": "scale",
        "LinearTrend": "sigma_obs",
        "RepairTime": "mean",
        "WearCurve": "sigma_obs",
        "SensorPaths": "life",
        "FleetCurve": "life",
        "EngineMargin": "scatter",
        "CustomLifetime": "beta",
    }
    key = name[type(any_fit.model).__name__]
    wrong = be.Prior("LogNormal", mu=np.log(1000 * np.median(any_fit.estimates[key])), sigma=0.2)
    firm = (
        {"gamma": be.Prior("Normal", mu=0, sigma=0.01), "beta": be.Prior.between(2, 4)}
        if "gamma" in any_fit.priors
        else {}
    )
    if isinstance(any_fit.model, be.Weibull | be.CompetingModes):  # a rare low shape could give failures that early
        firm = {"shape": be.Prior.between(1, 4)}
    if isinstance(any_fit.model, be.AFT):  # and so could a rare large scatter or effect
        small = be.Prior("Normal", mu=0, sigma=0.01)
        firm = {"sigma": be.Prior.between(0.25, 1), "group_sd": be.Prior.between(0.1, 0.5), "coefficient": small}
    others = {name: prior for name, prior in any_fit.priors.items() if name not in ("level", "scale_score")}
    assert verdict(replace(any_fit, priors=others | firm | {key: wrong}), "prior predictive") == "fail"


def test_two_failure_modes_fail_the_posterior_predictive_check():
    mixed = pd.concat([be.simulate.lives(150, 0.6, 3000, 2000), be.simulate.lives(300, 8, 1200, 2000, seed=2)])
    assert verdict(weibull(mixed), "posterior predictive") == "fail"


def test_heavy_censoring_alone_does_not(public):
    for name in (
        "bearing_cage",
        "rocket_motor",
        "turbine_wheel",
        "heat_exchanger",
        "power_transformer",
        "generator_fan",
    ):
        assert be.diagnose(weibull(public / "life" / f"{name}.csv")).ok, name


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("residual independence", lambda t, rng: 4 * np.sin(t)),
        ("residual normality", lambda t, rng: 3 * rng.standard_t(2, len(t))),
        ("residual variance", lambda t, rng: rng.normal(0, t / 100)),
    ],
)
def test_trend_residuals(fits, name, spoil):
    frame = be.simulate.margins([800])
    frame[SIGNAL] += spoil(frame["cycles"].to_numpy(), np.random.default_rng(0))
    assert (verdict(fits("LinearTrend"), name), verdict(be.LinearTrend().fit(frame, progress=False), name)) == (
        "pass",
        "fail",
    )


def test_wear_that_wanders_and_paths_that_are_washed_fail():
    frame = be.simulate.wear(8, 40, every=80)
    frame["crack (mm)"] += 0.06 * np.sin(frame["cycles"] / 150)
    assert verdict(be.WearCurve(1.6).fit(frame, progress=False), "posterior predictive") == "fail"
    frame = be.simulate.sensors(40, 0, every=2)[0]
    frame["T50"] += 20 * np.sin(frame["cycles"] / 8)
    assert verdict(be.SensorPaths(directions=1, modes=1).fit(frame, progress=False), "path residuals") == "fail"


def test_one_record_that_steers_the_fit_fails_loo():
    days = np.append(np.random.default_rng(0).normal(300, 20, 15), 3000)
    assert verdict(be.RepairTime().fit(days, progress=False), "leave-one-out") == "fail"


def test_loo_matches_refits_without_each_unit():
    frame = be.simulate.lives(12, 2, 100, 200)
    priors = {"shape": (1, 4), "scale": (30, 400)}
    whole, exact = weibull(frame, **priors), []
    for row in range(12):
        without = replace(weibull(frame.drop(row), **priors).estimates, data=whole.data)
        exact.append(np.log(np.exp(whole.model.log_likelihood(without)[0][:, row]).mean()))
    np.testing.assert_allclose(be.loo(whole).pointwise, exact, atol=0.08)


def test_a_prior_that_fights_the_data(cracks, fits):
    assert (
        verdict(fits("Weibull"), "prior sensitivity"),
        verdict(weibull(cracks, shape=(2.6, 3.4)), "prior sensitivity"),
    ) == ("pass", "fail")


def test_uniform_priors_can_be_reviewed(fits):
    flat = {name: be.Prior("Uniform", lower=0.1, upper=500) for name in ("shape", "scale")}
    assert verdict(replace(fits("Weibull"), priors=flat), "prior sensitivity") == "pass"


def test_whether_the_decision_moves(cracks, fits):
    def verdicts(fit, decide=lambda life: be.replacement_interval(life, 1, 10)):
        review = be.diagnose(fit, decide(fit.life()))
        return review["decision and the prior"].verdict, review["decision and Monte Carlo error"].verdict

    assert verdicts(fits("Weibull")) == ("pass", "pass")
    assert (
        verdicts(
            weibull(pd.DataFrame({"time": [1000.0] * 3, "status": "S"})), lambda life: be.shop_visit(life.given(0), 0.9)
        )[0]
        == "fail"
    )
    short = be.Weibull().fit(be.simulate.lives(8, 2, 1e6, 1e6), draws=30, progress=False).accept_misfit()
    assert verdicts(short, lambda life: be.replacement_interval(life, 1, 10, max_risk=1e-6))[1] == "fail"
    assert be.diagnose(fits("RepairTime"), be.replacement_interval(fits("Weibull").life(), 1, 10)).names("skip")


def test_the_reweighted_decision_matches_a_refit_under_the_scaled_prior(cracks):
    def fit(power):
        priors = {
            "shape": be.Prior("LogNormal", mu=0.7, sigma=0.12 / power**0.5),
            "scale": be.Prior("LogNormal", mu=4, sigma=1 / power**0.5),
        }
        return be.Weibull(priors=priors).fit(cracks, draws=8000, progress=False)

    base = fit(1)
    reweighted = base.life().reweighted(0.25 * densities.log_prior(base.model, base.estimates))
    before, predicted, actual = (
        life.predictive.ppf(0.01).item() for life in (base.life(), reweighted, fit(1.25).life())
    )
    assert predicted - before == pytest.approx(actual - before, rel=0.25)


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_the_threshold_on_pareto_k_depends_on_the_number_of_draws(released, fits):
    few = released("Weibull")
    result = be.loo(few)
    assert (
        result.good_k == pytest.approx(arviz_stats.loo(few.with_log_likelihood().idata).good_k) and result.good_k < 0.6
    )
    assert be.loo(fits("Weibull")).good_k == 0.7
    assert (
        "; 1 of 2 rows are above 0.519" in replace(result, pareto_k=np.array([0.6, 0.1]), counts=np.ones(2)).sentence()
    )


def test_a_warning_at_fit_time_is_in_the_review_and_names_unused_covariates_first():
    sites = [be.simulate.lives(150, 4, scale, 9000, seed=scale).assign(site=f"s{scale}") for scale in (1000, 3000)]
    fit = be.Weibull().fit(pd.concat(sites), progress=False)
    (note,) = fit.warnings
    assert note.index("does not use (site)") < note.index("WeibullMixture")
    check = be.diagnose(fit)["warnings at fit time"]
    assert (check.verdict, check.evidence) == ("fail", note)
    mild = replace(fit, notes=((None, be.Note("A column is not used.", "records")),))
    assert be.diagnose(mild)["warnings at fit time"].verdict == "warn"


def test_compare_says_that_it_takes_fits(fits):
    plans = [be.replacement_interval(fits("Weibull").life(), 1, cost) for cost in (5, 9)]
    for given in (plans, dict(zip("ab", plans)), plans[0]):
        with pytest.raises(be.DataError, match="compare ranks fits.*Replacement"):
            be.compare(given)


def test_pareto_k_is_arvizs(fits):
    import arviz_stats

    fit = fits("Lognormal")
    theirs = arviz_stats.loo(fit.with_log_likelihood().idata, pointwise=True).pareto_k.values
    ours = be.loo(fit).pareto_k
    np.testing.assert_allclose(ours[~np.isnan(ours)], theirs[~np.isnan(ours)], atol=1e-9)
