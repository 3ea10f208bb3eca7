import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

WITH_POSTERIOR = ["bearing_cage", "generator_fan", "shock_absorber", "ball_bearing", "turbine_wheel", "turbine_cracks"]
WITH_POSTERIOR += ["heat_exchanger", "rocket_motor", "circuit_pack_burnin", "power_transformer"]


def fit_of(lower, upper, count=1, **model):
    return be.Weibull(**model).fit(pd.DataFrame({"lower": lower, "upper": upper, "count": count}), progress=False)


def assert_quantiles(draws, exact, probs=(0.05, 0.5, 0.95)):
    """The share of draws below each exact quantile is right to within its Monte Carlo error.

    This file makes about a hundred such comparisons, and the limit gives them all one false alarm in 10,000 runs.
    """
    from arviz_stats.base import array_stats

    for value, p in zip(exact, probs):
        below = (draws.reshape(4, -1) <= value).astype(float)
        assert abs(below.mean() - p) < stats.norm.isf(1e-4 / 200) * np.sqrt(
            p * (1 - p) / array_stats.ess(below, method="mean")
        )


@pytest.mark.parametrize("name", [*WITH_POSTERIOR, "veteran", "bleed_system"])
@pytest.mark.parametrize("method", ["gradient", "cross_entropy"])
def test_mle_matches_r(public, reference, name, method):
    found, expected = be.Weibull().mle(public / "life" / f"{name}.csv", method), reference[name]["weibull_mle"]
    assert found.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert found.params == pytest.approx({key: expected[key] for key in ("shape", "scale")}, rel=1e-3)


@pytest.mark.parametrize("name", WITH_POSTERIOR)
def test_nuts_matches_the_exact_posterior(public, reference, reference_weibull, name):
    fit = reference_weibull(public / "life" / f"{name}.csv")
    health, exact = fit.diagnostics["all"], reference[name]["posterior"]
    assert health["divergences"] == 0 and min(health["ess_bulk"], health["ess_tail"]) > 1000
    for key, draws in {
        "shape": fit.estimates["shape"],
        "scale": fit.estimates["scale"],
        "B10": fit.life().ppf(0.1).values,
    }.items():
        assert_quantiles(draws, exact[key])


def test_survival_to_an_age_reweights_the_bearing_cage_posterior(public, reference_weibull):
    life = reference_weibull(public / "life/bearing_cage.csv", draws=5000).life()
    assert float(life.given(8000).predictive.cdf(1000)) == pytest.approx(0.090, rel=0.06)
    assert float(life.given(8000, in_data=True).predictive.cdf(1000)) == pytest.approx(0.186, rel=0.06)


def test_other_priors_match_quadrature(cracks):
    priors = {"shape": be.Prior("Gamma", alpha=40, beta=20), "scale": be.Prior("Uniform", lower=60, upper=70)}
    fit = be.Weibull(priors=priors).fit(cracks, progress=False)
    shape, scale = np.meshgrid(np.linspace(0.9, 2.6, 400), np.linspace(60, 70, 400), indexing="ij")
    distribution = stats.weibull_min(shape[..., None], scale=scale[..., None])
    mass = np.exp(
        np.log(distribution.sf(cracks.lower) - distribution.sf(cracks.upper)) @ cracks.count + 300
    ) * stats.gamma(40, scale=0.05).pdf(shape)
    for name, grid, margin in (("shape", shape[:, 0], mass.sum(axis=1)), ("scale", scale[0], mass.sum(axis=0))):
        assert_quantiles(
            fit.estimates[name], np.interp([0.05, 0.5, 0.95], (margin.cumsum() - margin / 2) / margin.sum(), grid)
        )


def test_least_squares_uses_median_ranks():
    ages = 500 * (-np.log1p(-(np.arange(1, 11) - 0.3) / 10.4)) ** (1 / 2.2)
    assert be.Weibull().mle(pd.DataFrame({"time": ages}), "least_squares").params == pytest.approx(
        {"shape": 2.2, "scale": 500}
    )
    mixed = pd.DataFrame({"time": [10, 30, 45, 49, 82, 90, 96, 100], "status": list("SFSFFFFS")})
    ranks = np.array([1.125, 2.4375, 3.75, 5.0625, 6.375])  # Johnson's, worked by hand
    slope = np.polyfit(np.log([30, 49, 82, 90, 96]), np.log(-np.log1p(-(ranks - 0.3) / 8.4)), 1)[0]
    assert be.Weibull().mle(mixed, "least_squares").params["shape"] == pytest.approx(slope)


def test_a_suspension_at_50_times_the_scale_leaves_density_and_gradient_finite():
    model = be.Weibull().build(
        pd.DataFrame({"lower": [0, 900, 900, 1000, 50_000], "upper": [500, 900.000001, 900, 1000, None]})
    )
    point = {"shape_free__": np.log(4.0), "scale_free__": 4 * (model["log_reference"].get_value() - np.log(1000))}
    assert model.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(-(50**4), rel=1e-4)
    assert np.isfinite(model.compile_dlogp(mode="FAST_COMPILE")(point)).all()


def test_a_very_narrow_interval_acts_as_an_exact_failure():
    narrow, exact = (fit_of([700, 0, 900, 1200, 600], [700, 500, upper, None, 600], 4) for upper in (900.000001, 900))
    assert narrow.ok
    assert_quantiles(narrow.estimates["shape"], [np.median(exact.estimates["shape"])], [0.5])


def test_a_change_of_unit_only_rescales_the_answer(cracks):
    months, thousands = (fit_of(cracks.lower * unit, cracks.upper * unit, cracks.count).life() for unit in (1, 1e-3))
    first, second = (be.replacement_interval(life, 1, 10) for life in (months, thousands))
    assert 1000 * second.interval == pytest.approx(first.interval, abs=4 * first.interval_mcse)


def test_no_failures_give_a_bound_a_warning_and_no_mle():
    with pytest.warns(be.FitWarning, match="no failures.*prior drives"):
        fit = fit_of([1000], [None], 20)
    assert fit.ok and fit.life().b_life(10).loc["B10", "5%"] > 500 and "prior drives" in fit.life().warnings[0]
    with pytest.raises(be.DataError, match="No maximum-likelihood estimate exists"):
        be.Weibull().mle(fit.data)


def test_counts_and_single_rows_give_the_same_posterior_and_loo():
    times = [300, 520, 700, 910]
    grouped, single = (
        fit_of([*times, 1000], [*times, None], [1, 1, 1, 1, 150]),
        fit_of(times + [1000] * 150, times + [None] * 150),
    )
    assert_quantiles(grouped.estimates["shape"], [np.median(single.estimates["shape"])], [0.5])
    same_draws = be.Weibull().adopt(single.data, grouped.idata)
    assert (be.loo(grouped).elpd, be.loo(grouped).se) == pytest.approx(
        (be.loo(same_draws).elpd, be.loo(same_draws).se), abs=0.01
    )
    assert grouped.with_log_likelihood().idata["constant_data"]["count"].values.tolist() == [1, 1, 1, 1, 150]


def test_failures_tied_at_three_ages():
    fit = fit_of([100, 200, 300], [100, 200, 300], [5, 12, 6])
    shape, _, scale = stats.weibull_min.fit(np.repeat([100, 200, 300], [5, 12, 6]), floc=0)
    assert fit.ok and be.Weibull().mle(fit.data).params == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)


@pytest.mark.slow
def test_a_small_group_borrows_from_the_others():
    sizes = {"a": (150, 900), "b": (150, 1000), "c": (150, 1200), "d": (150, 1100), "new": (2, 200)}
    frame = pd.concat(
        [
            be.simulate.lives(n, 3, scale, 2000, seed=j).assign(base=name)
            for j, (name, (n, scale)) in enumerate(sizes.items())
        ]
    )
    fit = be.Weibull(group="base").fit(frame, progress=False)
    medians = np.median(fit.estimates["group_scale"], axis=0)
    assert fit.ok and 250 < medians[-1] < 1000
    np.testing.assert_allclose(medians[:4], [900, 1000, 1200, 1100], rtol=0.1)
    unseen = fit.life(["a", "elsewhere"])
    assert (
        np.log(unseen["elsewhere"].ppf(0.5)).std() > 2 * np.log(unseen["a"].ppf(0.5)).std()
        and "not fitted" in unseen.warnings[0]
    )


def test_prior_predictive_draws_follow_the_prior(cracks):
    prior = be.Weibull(priors={"shape": (2, 4), "scale": (50, 60)}).prior_predictive(cracks, draws=4000)
    assert ((prior.estimates["shape"] > 2) & (prior.estimates["shape"] < 4)).mean() == pytest.approx(0.9, abs=0.02)
    share = np.mean([prior.records(j).failures for j in range(200)]) / 167
    assert share == pytest.approx(float(prior.life().predictive.cdf(63.48)), abs=0.02)
