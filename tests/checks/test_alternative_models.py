"""The check of a decision against other forms of model."""

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.checks import alternative_models

NAME = "decision and model form"


@pytest.mark.slow
def test_a_form_that_is_clearly_beaten_fails_with_its_regret(cases):
    fit, better = (
        one.fit(cases / "two_populations.csv", progress=False) for one in (be.Weibull(), be.WeibullMixture())
    )
    plan, best = (be.replacement_interval(one.life(), 1, 5) for one in (fit.accept_misfit(), better))
    check = be.diagnose(fit, plan, other_forms=[be.Lognormal(), be.WeibullMixture()], progress=False)[NAME]
    assert check.verdict == "fail" and "Lognormal is left out" in check.evidence
    assert f"cost {best.run_to_failure / best.cost_rate - 1:.0%} more" in check.evidence


@pytest.fixture(scope="module")
def young():
    fit = be.Weibull().fit(be.simulate.lives(400, 3, 1000, 600), progress=False)
    return fit, alternative_models.fit_alternatives(fit, [be.Lognormal()])


def test_a_plan_within_the_records_stands_and_one_beyond_them_does_not(young):
    fit, alternatives = young
    verdicts = [
        alternative_models.form_check(fit, be.replacement_interval(fit.life(), 1, cost), alternatives, "").verdict
        for cost in (15, 2)
    ]
    assert verdicts == ["pass", "warn"]


def test_a_life_keeps_its_ages_and_limits_under_another_fit(young):
    fit, alternatives = young
    (other,) = alternatives.close.values()

    def made(one):
        return be.as_life({"A": one.life().limited(900).given(100, in_data=True).scaled(2), "B": 50})

    np.testing.assert_allclose(made(fit).under(other).cdf([40, 700, 1700]), made(other).cdf([40, 700, 1700]))


def test_each_kind_of_decision_states_its_regret(young):
    fit, alternatives = young
    life = fit.life()
    parts = pd.DataFrame({"part": ["disk"], "module": ["hpt"], "limit": [1500], "age": [0], "cost": [1.0]})
    plans = {
        "risk would be": be.shop_visit(life.given(300), 0.05),
        "the accepted 5%": be.failure_forecast(life, [100] * 20, 100, 4),
        "would cost": be.module_policy(parts, 2000, 1, lives={"hpt": life}, failure_cost=9, phase=250),
    }
    for words, plan in plans.items():
        assert words in alternative_models.form_check(fit, plan, alternatives, "").evidence


def test_it_is_only_made_on_request_and_skips_what_it_cannot_judge(fits, young):
    fit, alternatives = young
    assert NAME not in be.diagnose(fit, be.replacement_interval(fit.life(), 1, 5)).to_frame().index
    with pytest.raises(be.DataError, match="needs a decision"):
        be.diagnose(fit, other_forms=True)
    modes = fits("CompetingModes")
    assert (
        alternative_models.form_check(
            modes, be.replacement_interval(modes.life(mode="wear"), 1, 5), alternatives, ""
        ).verdict
        == "skip"
    )
