from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.data.simulate import PARAMETERS, TRUE_PHPO

VARIANTS = {"weibull_ph": 0, "loglogistic_po": 1, "phpo_free_c": None}


@pytest.mark.parametrize("name", ["veteran", "bleed_system"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_point_estimates_match_r_and_nuts_is_clean(public, reference, name, variant):
    expected, lives = reference[name]["regression"][variant], be.read_lives(public / "life" / f"{name}.csv")
    model = be.PHPO(reference[name]["covariates"], c=VARIANTS[variant])
    for method in ("gradient", "differential_evolution"):
        found = model.mle(lives, method)
        assert found.loglik == pytest.approx(expected["loglik"], abs=1e-3)
        assert found.params["gamma"] == pytest.approx(expected["gamma"], abs=5e-3)
        assert [found.params[key] for key in ("alpha", "beta", "c")] == pytest.approx(
            [expected[key] for key in ("alpha", "beta", "c")], abs=1e-2
        )
    fit = model.fit(lives, progress=False)
    assert fit.ok
    if "se_gamma" in expected:
        error, gamma = np.array(list(expected["se_gamma"].values())), fit.estimates["gamma"]
        assert (np.abs(gamma.mean(axis=0) - list(expected["gamma"].values())) < 0.3 * error).all()
        np.testing.assert_allclose(gamma.std(axis=0), error, rtol=0.15)


def test_compare_prefers_proportional_odds_for_the_veterans(public, reference):
    fits = [
        be.PHPO(reference["veteran"]["covariates"], c=c).fit(public / "life/veteran.csv", progress=False)
        for c in (0, 1, None)
    ]
    ranking = be.compare(fits)
    assert ranking.index[-1] == "PH" and -8 < ranking.loc["PH", "elpd_diff"] < -2 and ranking.loc["PH", "se_diff"] > 1
    with pytest.raises(be.DataError, match="same records"):
        be.compare([fits[0], be.Weibull().fit(fits[0].data.take(slice(50)), progress=False)])


@pytest.mark.slow
def test_stretches_recover_the_truth_and_the_shortcut_does_not():
    reasons = {"FOD": "suspension", "lease period end": "suspension"}
    lives, model = be.read_lives(be.simulate.removals(600), reasons=reasons), be.PHPO(PARAMETERS)
    fit, truth = model.fit(lives, progress=False), TRUE_PHPO | {"gamma": np.array(list(TRUE_PHPO["gamma"].values()))}
    for name, value in truth.items():
        assert (np.abs(fit.estimates[name].mean(axis=0) - value) < 3 * fit.estimates[name].std(axis=0)).all()
    assert model.mle(lives.at_removal()).params["gamma"][PARAMETERS[0]] < truth["gamma"][0] / 2
    assert len(be.loo(fit).counts) == 600


@pytest.fixture(scope="module")
def awkward():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"N1": rng.normal(9000, 10, 400), "flat": 3.0, "base": rng.choice(["a", "b", "c"], 400)})
    frame = frame.assign(twin=frame["N1"], x=rng.normal(size=400), y=rng.normal(size=400))
    return frame.assign(
        time=100 * (rng.exponential(size=400) * np.exp(-0.08 * (frame["N1"] - 9000) - (frame["base"] == "c"))) ** 0.5,
        status="F",
    )


def test_awkward_covariates_give_a_clean_fit_in_the_users_units(awkward):
    with pytest.warns(be.FitWarning) as caught:
        fit = be.PHPO(["N1", "flat", "twin", "base", "x", "y"], c=0).fit(awkward, progress=False)
    assert [
        "flat is dropped: it is constant" in str(caught[0].message),
        "twin is dropped" in str(caught[1].message),
        fit.ok,
    ] == [True] * 3
    summary = fit.summary()
    for name, value in {"gamma[N1]": 0.08, "gamma[base=c]": 1, "gamma[base=b]": 0, "beta": 2}.items():
        assert abs(summary.loc[name, "mean"] - value) < stats.norm.isf(1e-4 / 8) * summary.loc[name, "sd"]
    rows = pd.DataFrame({"N1": [9000, 9500], "base": "a", "x": 0, "y": 0}, ["usual", "odd"])
    log_scales = np.log(fit.life(rows)["usual"].ppf(1 - 1 / np.e).values)
    assert abs(log_scales.mean() - np.log(100)) < stats.norm.isf(1e-4 / 2) * log_scales.std() < 0.25
    assert "Unit odd: N1 lies far outside" in fit.life(rows).warnings[-1]
    assert (
        be.shop_visit(fit.life(rows)["usual"].given(50), 0.1).cycles
        < be.replacement_interval(fit.life(rows[:1]), 1, 5).interval
    )
    with pytest.raises(be.DataError, match="row 1, column 'base': 'z'"):
        fit.life(rows.assign(base="z"))


def test_pca_keeps_the_stated_share_and_maps_back():
    lives = be.read_lives(be.simulate.removals(100))
    everything, plain = (be.PHPO(PARAMETERS, c=0, pca=pca).mle(lives) for pca in (1.0, None))
    assert everything.params["gamma"] == pytest.approx(plain.params["gamma"], abs=1e-3)
    shares = np.linalg.eigvalsh(lives.others[list(PARAMETERS)].corr())[::-1] / 5
    kept = be.PHPO(PARAMETERS, pca=True).problem(lives).learned["shares"]
    np.testing.assert_allclose(kept, shares[: len(kept)])
    assert kept[:-1].sum() < 0.8 <= kept.sum()


def test_screening(awkward):
    found = be.screen_covariates(awkward)
    assert found.loc["N1", "correlation"] == pytest.approx(awkward["N1"].corr(awkward["time"])) and list(
        found.index[found["keep"]]
    ) == ["N1", "twin"]


@pytest.mark.parametrize("rename", [{}, {"A": "Z"}, {"C": "0"}])
def test_a_level_without_failures_has_no_point_estimate(cases, rename):
    frame = pd.read_csv(cases / "level_without_failures.csv")
    spared = frame.groupby("vendor")["event"].sum().idxmin()
    frame["vendor"] = frame["vendor"].replace(rename)
    named = f"no failure with vendor = {rename.get(spared, spared)}"
    with pytest.raises(be.DataError, match=f"No maximum-likelihood estimate exists: there is {named}"):
        be.PHPO(["vendor"]).mle(frame)
    assert named in be.PHPO(["vendor"]).problem(be.read_lives(frame)).notes[0][1]
    with pytest.raises(be.DataError, match=f"For vendor = {rename.get(spared, spared)}: No maximum"):
        be.Weibull(group="vendor").mle(frame)


def test_a_covariate_that_separates_the_failures_from_the_rest_has_none_either():
    frame = be.simulate.lives(60, 2, 100, 150)
    load = np.where(frame["status"] == "F", 3.0, np.arange(60) % 3)
    with pytest.raises(be.DataError, match="load separates the failures"):
        be.PHPO(["load"], c=0).mle(frame.assign(load=load))


def test_only_covariates_that_change_with_age_make_a_life_unfit_for_new_engines():
    rng = np.random.default_rng(0)
    thrust, watched = rng.normal(size=200), rng.uniform(100, 1500, 200)
    life = 1000 * np.exp(-0.5 * thrust) * rng.weibull(3, 200)
    frame = pd.DataFrame({"hours": np.minimum(life, watched), "event": life < watched, "thrust": thrust})
    assert be.PHPO(["thrust"], c=0).mle(frame).life().warnings == ()
    worn = be.read_lives(be.simulate.removals(150)).at_removal()
    assert "change in dEGT, and" in be.PHPO(["dEGT", "AVMH"], c=0).mle(replace(worn, unit=None)).life().warnings[0]
