from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_engine as be
from bayes_engine.life import Life
from bayes_engine.numerics.distributions import SciPyDistribution

FIRST, SECOND, REPAIR = stats.norm(754, 150), stats.norm(1000, 120), stats.norm(329, 69.14)


def test_the_exact_case():
    visit = be.shop_visit(FIRST, max_risk=1e-3, next_life=SECOND, repair_time=REPAIR, service_level=0.999)
    assert (visit.by_risk, visit.by_service, visit.cycles, visit.binding, visit.feasible) == (
        290,
        243,
        243,
        "service",
        True,
    )
    assert 1 - visit.service_level == pytest.approx(stats.norm(671, np.hypot(120, 69.14)).cdf(243), rel=1e-4)
    assert (be.shop_visit(FIRST, 1e-3).cycles, be.shop_visit(FIRST, 1e-6).cycles) == (290, 40)
    assert be.shop_visit(be.as_life(FIRST).scaled(1e-3), 1e-3).cycles == 0.29
    assert be.shop_visit(be.as_life(FIRST).limited(200), 1e-3).cycles == 200


def test_reaching_a_hard_limit_is_no_failure():
    limited = be.as_life(stats.norm(1e5, 1000)).limited(30000).given(29000)
    visit = be.shop_visit(limited, 1e-3, visit_cost=100, lost_life_cost=1, failure_cost=1e5)
    assert (visit.cycles, visit.cheapest, visit.expected_cost) == pytest.approx((1000, 1000, 100))
    assert be.shop_visit(limited.given(999), 1e-3).cycles == 1 and be.shop_visit(5000, 1e-3, 1000, 300).cycles == 700


def test_a_service_level_out_of_reach_is_said_with_the_level_that_is_not():
    visit = be.shop_visit(FIRST, 1e-3, stats.norm(500, 120), REPAIR)
    assert not visit.feasible and visit.best_service_level == pytest.approx(
        stats.norm(171, np.hypot(120, 69.14)).sf(0), abs=1e-4
    )
    assert "only 89%" in visit.sentence() and "Lease" in visit.sentence()


@pytest.mark.parametrize(
    ("cycles", "rule", "wait"), [(310, 1, 100), (157, 1, 100), (150, 2, 50), (111, 2, 50), (57, 3, 7), (49, 4, 0)]
)
def test_the_review_rules_of_table_4(cycles, rule, wait):
    assert be.review_rule(cycles)[:2] == (rule, wait) and be.review_rule(2 * cycles, (100, 200, 300))[:2] == (
        rule,
        2 * wait,
    )


def test_the_cheapest_visit_matches_simulation():
    visit = be.shop_visit(FIRST, 1e-3, SECOND, REPAIR, visit_cost=100, lost_life_cost=1, failure_cost=900, lease_cost=4)
    life, next_life, repair = (
        distribution.rvs(400_000, random_state=j) for j, distribution in enumerate((FIRST, SECOND, REPAIR))
    )

    def cost(k):
        return np.mean(
            100
            + np.maximum(life - k, 0)
            + 900 * (life < k)
            + 4 * np.maximum(np.minimum(life, k) + repair - next_life, 0)
        )

    grid = np.arange(400, 650, 5)
    assert visit.cheapest == pytest.approx(grid[np.argmin(list(map(cost, grid)))], abs=8)
    assert (visit.cheapest_cost, visit.expected_cost) == pytest.approx((cost(visit.cheapest), cost(243)), rel=5e-3)


def test_the_monte_carlo_error_matches_the_scatter_between_samples():
    def visit(seed):
        centres = np.random.default_rng(seed).normal(750, 60, (1000, 1))
        return be.shop_visit(
            Life((SciPyDistribution(stats.norm(centres, 100)),), np.zeros((1000, 1)), "now"), 1e-3, resolution=0.01
        )

    visits = [visit(seed) for seed in range(40)]
    assert np.mean([one.mcse for one in visits]) == pytest.approx(np.std([one.cycles for one in visits]), rel=0.35)


@pytest.mark.slow
def test_a_replay_follows_the_rules_and_uses_no_later_reading():
    history = be.simulate.margins([1000, 1000], level=[20, 40], sigma_obs=1.5, sigma_level=0.02)
    options = {"max_risk": 0.01, "offset": 200, "repair_time": REPAIR, "actual": {"E01": 909}, "progress": False}
    result = be.replay(be.LinearTrend(), history, "E01", "E02", start=500, **options)
    steps = result.decisions
    assert (
        np.diff(steps.index).tolist() == [100 if k > 150 else 50 for k in steps["cycles"].iloc[:-1]]
        and steps["cycles"].iloc[-1] <= 100
    )
    known = be.read_readings(history).until({"E01": 500, "E02": 300})
    first = result.forecasts.loc["E01", 500]
    assert first["median"] == pytest.approx(
        be.LinearTrend().fit(known, progress=False).life()["E01"].predictive.ppf(0.5).item()
    )
    assert (first["actual"], first["regression"]) == (409, be.straight_line(known).loc["E01", "remaining_life"])
    with ThreadPoolExecutor(2) as executor:
        assert be.replay(
            be.LinearTrend(), history, "E01", "E02", times=[600, 500], executor=executor, **options
        ).decisions.equals(steps.iloc[:2])


def test_the_papers_thresholds_are_cycles_and_serve_no_other_unit():
    years = be.as_life(stats.norm(7.5, 1)).scaled(1, "years")
    visit = be.shop_visit(years, 1e-3)
    assert visit.cycles == 4.4 and visit.review.rule == 0 and "review=" in visit.sentence()
    assert "Commit" not in visit.sentence() and be.review_rule(4.4, unit="years").rule == 0
    assert be.shop_visit(years, 1e-3, review=(0.5, 1, 2)).review.text == "Keep flying, and review again in 1 years."
    assert be.shop_visit(years, 1e-3, review=(50, 100, 150)).review.rule == 4
    assert "takes it to be in cycles" in repr(be.shop_visit(FIRST, 1e-3))
    history = be.simulate.margins([300]).rename(columns={"cycles": "hours"})
    with pytest.raises(be.DataError, match="review= in hours"):
        be.replay(be.LinearTrend(), history, "E01", max_risk=0.01, start=100, progress=False)


def test_a_service_level_out_of_reach_is_no_reason_to_commit():
    visit = be.shop_visit(FIRST, 1e-3, stats.norm(500, 120), REPAIR)
    assert visit.review[:2] == be.review_rule(290)[:2] and "find a spare first" in visit.review.text
    assert "Commit" not in visit.review.text


def test_the_cheapest_visit_is_never_the_edge_of_a_grid():
    costs = {"visit_cost": 1, "lost_life_cost": 1}
    never = be.shop_visit(stats.expon(scale=1000), 0.01, failure_cost=100, **costs)
    assert never.cheapest == np.inf and "would plan no visit" in never.sentence() and be.plot(never).png()
    assert be.shop_visit(stats.lognorm(1.5, scale=1000), 0.01, failure_cost=500, **costs).cheapest == np.inf


@pytest.mark.parametrize(
    ("distribution", "failure"), [(stats.weibull_min(1.2, scale=1000), 600), (stats.weibull_min(1.5, scale=1e6), 1e8)]
)
def test_the_cheapest_visit_is_where_the_hazard_pays_for_the_life_lost(distribution, failure):
    visit = be.shop_visit(distribution, 0.01, visit_cost=1, lost_life_cost=1, failure_cost=failure)
    assert visit.cheapest == pytest.approx(
        optimize.brentq(lambda t: failure * distribution.pdf(t) - distribution.sf(t), 1, distribution.ppf(0.9999)),
        rel=0.1,
    )


def test_a_sentence_keeps_the_digits_that_make_its_point():
    spread = np.hypot(120, 69.14)
    visit = be.shop_visit(FIRST, 0.025, stats.norm(329 + spread * stats.norm.ppf(0.998996), 120), REPAIR)
    assert "level of 99.9%: even sending the engine now gives only 99.8996%" in visit.sentence()
    assert "level of 97.5%" in be.shop_visit(FIRST, 0.125, SECOND, REPAIR, 0.975).sentence()
    spent = be.shop_visit(stats.norm(-stats.norm.ppf(0.0502), 1), 0.05)
    assert "is 5.02%, above the accepted 5%" in spent.sentence()


def test_an_engine_just_at_its_limit_goes_in_now():
    visit = be.shop_visit(be.as_life(stats.weibull_min(3, scale=5000)).limited(900).given(900), 0.01)
    assert (visit.cycles, visit.risk, visit.feasible) == (0, 0, True)
    assert visit.sentence().startswith("Remove now; this is set by a part's life limit") and be.plot(visit).png()
