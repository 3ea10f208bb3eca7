import re

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayes_engine as be
from bayes_engine.life import Life
from bayes_engine.numerics.distributions import PowerLaw


def test_the_papers_case():
    plan = be.replacement_interval(
        stats.weibull_min(2.77, scale=25903), 22000, delay_cost=43000, delay_probability=20 / 59, delay_time=125 / 60
    )
    assert plan.interval == pytest.approx(19134, abs=1) and round(plan.preventive_share, 2) == 0.65
    assert (plan.cost_rate, plan.run_to_failure) == pytest.approx((1.899838, 2.271300), abs=1e-6)
    assert plan.cost_rate_at(19090) / plan.cost_rate - 1 == pytest.approx(4e-6, abs=1e-6)
    assert [plan.cost_rate_at(edge) for edge in plan.near_best] == pytest.approx([1.01 * plan.cost_rate] * 2)
    assert plan.evpi == 0 and plan.optima.item() == pytest.approx(19134, rel=1e-3)


def test_a_textbook_case_and_a_cap_on_risk():
    distribution = stats.weibull_min(2.5, scale=1000)
    plan = be.replacement_interval(distribution, planned_cost=1, failure_cost=5)
    assert (plan.interval, plan.cost_rate) == pytest.approx((493.05, 0.003462), rel=1e-4)
    assert be.replacement_interval(distribution, 1, 5, max_risk=0.01).interval == pytest.approx(distribution.ppf(0.01))
    assert be.replacement_interval(stats.expon(), 1, 5, max_risk=0.1).interval == pytest.approx(-np.log(0.9))
    limited = be.replacement_interval(be.as_life(distribution).limited(300), 1, 5)
    assert (limited.interval, limited.cost_rate) == pytest.approx((300, plan.cost_rate_at(300)))


@pytest.mark.parametrize(
    ("name", "failure", "expected"),
    [("bearing_cage", 50, (1598, 0.0011769, 0.0048038)), ("turbine_cracks", 10, (28.4, 0.118247, 0.152738))],
)
def test_posterior_cases(public, reference_weibull, name, failure, expected):
    plan = be.replacement_interval(reference_weibull(public / "life" / f"{name}.csv").life(), 1, failure)
    assert (plan.interval, plan.cost_rate, plan.run_to_failure) == pytest.approx(expected, rel=0.03)
    assert abs(plan.interval - expected[0]) < 4 * plan.interval_mcse + 0.05


@pytest.mark.parametrize("discount", [0.0, 1e-3])
def test_draws_on_both_sides_of_shape_1_match_quadrature(weibull_draws, discount):
    laws = [stats.weibull_min(shape, scale=1000) for shape in (0.8, 1.0, 3.0, 4.0)]

    def rate(distribution, v):
        spent = 10 * integrate.quad(lambda t: distribution.pdf(t) * np.exp(-discount * t), 0, v)[0] + distribution.sf(
            v
        ) * np.exp(-discount * v)
        return spent / integrate.quad(lambda t: distribution.sf(t) * np.exp(-discount * t), 0, v)[0]

    best = optimize.minimize_scalar(
        lambda v: np.mean([rate(distribution, v) for distribution in laws]), bounds=(100, 2000), method="bounded"
    )
    plan = be.replacement_interval(weibull_draws([0.8, 1, 3, 4], 1000), 1, 10, discount_rate=discount)
    assert (plan.interval, plan.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-4)
    own = [rate(distribution, 1e5 if np.isinf(v) else v) for distribution, v in zip(laws, plan.optima.values)]
    assert (
        plan.chance_of_saving == 0.5
        and np.isinf(plan.optima[:2]).all()
        and plan.evpi == pytest.approx(best.fun - np.mean(own), rel=0.01)
    )


@pytest.mark.parametrize(("shapes", "planned"), [([0.8], 1), ([1.0], 1), ([0.7, 0.9, 1.05], 1), ([3.0], 5), ([3.0], 7)])
def test_where_no_interval_pays_it_runs_to_failure(weibull_draws, shapes, planned):
    plan = be.replacement_interval(weibull_draws(shapes, 1000), planned, 5)
    assert plan.interval == np.inf and plan.sentence().startswith("Run to failure") and plan.saving == 0
    assert plan.cost_rate == pytest.approx(np.mean(5 / stats.weibull_min(shapes, scale=1000).mean()))


@pytest.mark.parametrize("costs", [(0, 5), (1, None), (np.nan, 5), ("1", 5)])
def test_bad_costs_are_refused(costs):
    with pytest.raises(be.DataError, match="_cost"):
        be.replacement_interval(stats.expon(), *costs)


def test_under_a_bound_on_risk_each_draw_has_its_own_best_age(released):
    fit = released("Weibull")
    plan = be.replacement_interval(fit.life(), 1, 5, max_risk=0.01)
    own = stats.weibull_min(fit.estimates["shape"], scale=fit.estimates["scale"]).ppf(0.01)
    np.testing.assert_allclose(plan.optima, own)
    assert plan.capped and np.quantile(plan.optima, (0.05, 0.95)) == pytest.approx((168, 326), abs=0.5)
    assert "between {:.0f} and {:.0f} cycles with 90%".format(*np.floor(plan.optimum_band)) in plan.confidence()


def test_a_draw_whose_best_age_is_within_its_bound_keeps_it(weibull_draws):
    laws = [stats.weibull_min(shape, scale=1000) for shape in (1.3, 4)]
    plan = be.replacement_interval(weibull_draws([1.3, 4], 1000), 1, 5, max_risk=0.2)
    alone = [be.replacement_interval(distribution, 1, 5, max_risk=0.2) for distribution in laws]
    assert [one.capped for one in alone] == [True, False]
    np.testing.assert_allclose(plan.optima, [one.interval for one in alone], rtol=1e-3)
    assert plan.evpi == 0 and np.mean([one.cost_rate for one in alone]) > plan.cost_rate  # each own bound costs more


@pytest.mark.parametrize(("limit", "risk"), [(14_600, None), (14_660.5, None), (14_960, 0.5), (np.inf, 0.0153)])
def test_no_age_is_shown_above_what_is_allowed(weibull_draws, tmp_path, limit, risk):
    life = weibull_draws(3, np.linspace(58_000, 62_000, 40)).limited(limit)
    plan = be.replacement_interval(life, 1, 5, max_risk=risk)
    allowed = min(limit, float(life.predictive.ppf(risk or 1)))
    page = re.sub(
        r"(?s)<img.*?>|<style.*</style>|would lie between.*?with",
        "",
        be.report(plan, path=tmp_path / "r.html").read_text(),
    )
    legend = [text.get_text() for text in be.plot(plan).axes[0].get_legend().get_texts()]
    texts = [
        plan.sentence(),
        plan.versus(plan),
        plan.confidence().partition("If the parameters were known")[0],
        *legend,
    ]
    texts += [repr(plan), page, repr(life)] if limit < np.inf else []
    ages = [float(age.replace(",", "")) for age in re.findall(r"\b1\d,\d{3}(?:\.\d+)?", " ".join(texts))]
    assert plan.interval == allowed and allowed - 100 < max(ages) <= allowed


def test_an_infinite_mean_life_is_not_a_cost_of_0():
    plan = be.replacement_interval(stats.fisk(0.9, scale=1000), 1, 5)
    assert np.isnan(plan.cost_rate) and "mean life is infinite" in plan.sentence() and "limited" in plan.warnings[0]
    assert "infinite mean" in plan.versus(plan) and plan.confidence() and be.plot(plan).png()
    bound = be.replacement_interval(stats.fisk(0.9, scale=1000), 1, 5, max_risk=0.1)
    assert bound.cost_rate > 0 and "%" not in bound.sentence().partition(", and")[0]
    some = Life((PowerLaw(np.zeros((2, 1)), np.array([[3.0], [0.9]]), np.ones((2, 1))),), np.zeros((2, 1)), "new")
    assert "probability 50% the mean life is infinite" in be.replacement_interval(some, 1, 5).warnings[0]
    assert be.replacement_interval(some, 1, 5, discount_rate=0.1).warnings == ()


def test_readings_of_wear_are_not_taken_for_a_new_engines(released):
    fit = released("PHPO")
    for life in (fit.life(), fit.life(fit.data.others.tail(1))):
        with pytest.raises(be.DataError, match="holds the covariates fixed from new"):
            be.replacement_interval(life, 1, 5)


@pytest.mark.parametrize("life", [14_678, stats.weibull_min(0.8, loc=14_678, scale=3000)])
def test_no_age_is_rounded_up_past_the_edge_at_which_parts_start_to_fail(life):
    plan = be.replacement_interval(life, 1, 5)
    assert "at age 14,600." in plan.sentence() and "14,700" not in repr(plan) and "15,000" not in plan.confidence()
