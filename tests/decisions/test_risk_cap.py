"""A cap on risk counts only the causes that a visit can avoid."""

import numpy as np
import pytest
from scipy import stats

import bayes_engine as be

MARGINS = {f"E{j}": stats.norm(2500 + 2000 * j, 200) for j in range(6)}
DAMAGE = stats.expon(scale=30_000)


def test_random_damage_sets_no_date_and_its_risk_stands_beside_the_cap():
    calendar = be.Calendar("2026-01-05", 5)
    forecast = be.FleetForecast(margin=MARGINS, damage=DAMAGE, shop_time=75, spares=6, calendar=calendar)
    plan = be.fleet_schedule(forecast, max_risk=0.05)
    days = np.floor([margin.ppf(0.05) / 5 for margin in MARGINS.values()])
    assert plan.visits["time"].tolist() == days.tolist() and plan.visits["risk"].max() <= 0.05
    np.testing.assert_allclose(plan.visits["other_risk"], DAMAGE.cdf(5 * days), rtol=1e-6)
    assert plan.other_spares == stats.poisson.ppf(0.999, 6 * DAMAGE.cdf(5 * 75)) and not plan.warnings
    assert any("leaves out the risk of “damage”" in text for text in plan.assumptions)
    assert plan.point().visits["time"].equals(plan.visits["time"])


def test_the_user_can_choose_the_causes_and_a_limit_always_binds():
    life = be.earliest({"margin": stats.norm(9000, 200), "damage": DAMAGE, "LLP": 5000})
    assert [be.shop_visit(life, 0.05, capped=own).cycles for own in (None, True, ["damage"], "margin")] == [
        5000,
        int(DAMAGE.ppf(0.05)),
        int(DAMAGE.ppf(0.05)),
        5000,
    ]
    assert be.shop_visit(life, 0.05).other_risk == pytest.approx(DAMAGE.cdf(5000))
    with pytest.raises(be.DataError, match="Did you mean 'damage'"):
        be.shop_visit(life, 0.05, capped=["damages"])


@pytest.mark.parametrize("age", [0, 4000])
@pytest.mark.parametrize(
    ("shapes", "beside_wear", "alone"),
    [((0.7, 0.9), False, False), ((1, 1), False, False), ((0.9, 1.7), False, True), ((2, 4), True, True)],
)
def test_a_hazard_is_counted_if_it_rises(weibull_draws, shapes, beside_wear, alone, age):
    """An unclear rise is counted where nothing else would bring the engine in."""
    life = weibull_draws(np.linspace(*shapes, 50), 30_000).given(age, in_data=True)
    latest = float(life.predictive.ppf(0.05))
    joined = be.shop_visit(be.earliest({"wear": stats.norm(25_000, 10), "other": life}), 0.05, resolution=1)
    assert joined.cycles == (int(latest) if beside_wear else 24_983)
    visit = be.shop_visit(life, 0.05, resolution=1)
    assert visit.cycles == (int(latest) if alone else np.inf)
    assert bool(visit.warnings) == (alone and not beside_wear)


def test_a_life_that_wears_out_later_stays_in_the_cap():
    assert be.shop_visit(stats.uniform(0, 1000), 0.05, resolution=1).cycles == 50


def test_simulated_times_are_judged_by_their_pooled_hazard():
    rng = np.random.default_rng(0)
    assert be.shop_visit(be.Life.from_samples(rng.exponential(9000, 20_000)), 0.3).cycles == np.inf
    worn = be.shop_visit(be.Life.from_samples(9000 * rng.weibull(3, 20_000)), 0.3)
    assert worn.cycles == pytest.approx(stats.weibull_min.ppf(0.3, 3, scale=9000), abs=5 * worn.mcse)


def test_a_replacement_age_is_capped_by_wear_alone():
    wear = stats.weibull_min(4, scale=9000)
    plan = be.replacement_interval(be.earliest({"wear": wear, "damage": DAMAGE}), 1, 2, max_risk=0.02)
    assert plan.interval == pytest.approx(wear.ppf(0.02)) and "cap leaves out" in plan.sentence()
    lone = be.replacement_interval(DAMAGE, 1, 5, max_risk=0.1)
    assert lone.interval == pytest.approx(DAMAGE.ppf(0.1)) and "not clearly rising" in lone.warnings[0]
