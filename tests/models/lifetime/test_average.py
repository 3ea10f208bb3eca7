"""Averaging lifetime models."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_engine as be
from bayes_engine.inference import leave_one_out

QUIET = {"progress": False}


@pytest.fixture(scope="module")
def fans():
    return be.ModelAverage().fit(be.example("generator_fan"), **QUIET)


@pytest.fixture(scope="module")
def scores():
    return np.random.default_rng(0).normal([[0], [-0.004], [-0.01]], 0.1, (3, 600))


def test_the_bootstraps_weights_are_those_of_resampling_every_unit(scores):
    counts = np.arange(600) % 3 + 1
    units = np.repeat(scores, counts, axis=1)
    totals = units.shape[1] * np.random.default_rng(1).dirichlet(np.ones(units.shape[1]), 5000) @ units.T
    for rows in (600, 300):  # by the normal approximation, and without
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(leave_one_out, "MAX_BOOTSTRAPPED", rows)
            found = leave_one_out.model_weights(scores, counts, "pseudo-bma")
        np.testing.assert_allclose(found, special.softmax(totals, axis=1).mean(axis=0), atol=4 * 0.5 * np.sqrt(7e-4))


def test_stacking_finds_the_best_mixture(scores):
    def loss(logits):
        return -special.logsumexp(scores, axis=0, b=special.softmax([0, *logits])[:, None]).sum()

    best = special.softmax([0, *optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-9).x])
    np.testing.assert_allclose(leave_one_out.model_weights(scores, np.ones(600, int), "stacking"), best, atol=1e-3)


def test_the_members_are_the_fits_alone_and_compare_gives_their_weights(fans):
    assert fans.members["Weibull"].identity == be.Weibull().fit(fans.data, **QUIET).identity
    weights = be.compare(fans.members)["weight"]
    np.testing.assert_allclose(
        weights[fans.weights.index], fans.weights, atol=0.03
    )  # the average thins its draws for this
    shares = np.bincount(fans.estimates["model"]) / fans.estimates.size
    np.testing.assert_allclose(shares, fans.weights, atol=2e-3)


def test_each_draw_is_one_members_and_the_life_is_their_mixture(fans):
    ages, owner = np.array([500.0, 5000, 50_000]), fans.estimates["model"]
    each = np.array([member.life().risks(ages) for member in fans.members.values()])
    life, draws = fans.life(), np.array([7, 7, 3999, 0, 12])
    np.testing.assert_allclose(life.risks(ages), each[owner, np.arange(len(owner))])
    np.testing.assert_allclose(life.at_draws(draws).risks(ages), life.risks(ages)[draws])
    np.testing.assert_allclose(life.risks(life.ppf(0.3).values[:, None]), 0.3, rtol=1e-6)
    error = life.risks(ages).std(axis=0) / np.sqrt(1000)
    assert (np.abs(life.predictive.cdf(ages) - fans.weights.to_numpy() @ each.mean(axis=1)) < 4 * error).all()


def test_its_leave_one_out_score_is_that_of_the_mixture(fans):
    each = np.array([be.loo(member).pointwise for member in fans.members.values()])
    assert be.loo(fans).elpd == pytest.approx(np.log(fans.weights.to_numpy() @ np.exp(each)).sum())


def test_a_decision_says_what_each_member_would_advise(fans, tmp_path):
    def visit(fit):
        return be.shop_visit(fit.life().given(4000), 0.05)

    plan = visit(be.load(be.save(fans, tmp_path / "fit.nc")))
    assert plan.by_member["the time to the visit"].tolist() == [visit(one).cycles for one in fans.members.values()]
    assert "under Lognormal (weight" in repr(plan) and visit(fans.members["Weibull"]).by_member.empty
    assert "under Lognormal (weight" in be.report(plan, path=tmp_path / "report.html").read_text()


def test_a_very_long_tail_makes_no_absurd_interval_pay(fans):
    assert be.replacement_interval(fans.members["FlexibleHazard"].life(), 1, 20).interval == np.inf


def test_members_that_misfit_reject_it_only_by_their_weight():
    mixed = pd.concat([be.simulate.lives(150, 0.6, 3000, 2000), be.simulate.lives(300, 8, 1200, 2000, seed=2)])
    whole, without = (be.ModelAverage(*own).fit(mixed, **QUIET) for own in ([], [[be.Weibull(), be.Lognormal()]]))
    assert whole.members["Weibull"].is_rejected and whole.weights["FlexibleHazard"] > 0.99 and not whole.is_rejected
    assert "ModelAverage()" in whole.members["Weibull"].warnings[0]
    assert without.is_rejected and "ModelAverage()" not in without.warnings[0]


@pytest.mark.slow
def test_regressions_are_averaged_at_any_rows():
    rows = pd.DataFrame({"temperature": [10, 30]})
    models = [be.AFT("temperature", family) for family in ("weibull", "loglogistic")]
    fit = be.ModelAverage(models).fit(be.simulate.regression(), **QUIET)
    each, owner = [member.life(rows).ppf(0.1).values for member in fit.members.values()], fit.estimates["model"]
    np.testing.assert_allclose(fit.life(rows).ppf(0.1), np.array(each)[owner, np.arange(len(owner))])
    assert be.replacement_interval(fit.life(rows)["1"], 1, 10).by_member["the interval"].notna().all()


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"models": [be.Weibull()]}, "2 to 20"),
        ({"models": [be.Weibull(), be.NHPP()]}, "not Power-law NHPP"),
        ({"models": [be.Weibull(), be.EngineMargin()]}, "not EngineMargin"),
        ({"priors": {"B10": (1, 2)}}, "each member its own priors"),
        ({"method": "bma"}, "pseudo-bma"),
    ],
)
def test_bad_settings_are_refused(settings, said):
    with pytest.raises(be.DataError, match=said):
        be.ModelAverage(**settings)


def test_a_hazard_that_has_risen_and_levelled_off_stays_in_a_cap():
    life = be.as_life(stats.lognorm(0.8, scale=5000)).given(20_000)
    assert be.shop_visit(life, 0.05).cycles == be.shop_visit(life, 0.05, capped=True).cycles < 1000
