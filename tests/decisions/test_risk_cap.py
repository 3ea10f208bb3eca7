"""A cap on risk counts only the causes that a visit can avoid."""

import numpy as np
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.numerics.mixtures import CompetingRisks, Mixture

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
    [((0.7, 0.9), False, False), ((1, 1), False, False), ((0.8, 1.7), False, True), ((2, 4), True, True)],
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
    random = be.Life.from_samples(rng.exponential(9000, 20_000))
    assert (
        be.shop_visit(be.earliest({"LLP": 20_000, "FOD": random, "wear": stats.norm(30_000, 1)}), 0.3).cycles == 20_000
    )
    worn = be.shop_visit(be.Life.from_samples(9000 * rng.weibull(3, 20_000)), 0.3)
    assert worn.cycles == pytest.approx(stats.weibull_min.ppf(0.3, 3, scale=9000), abs=5 * worn.mcse)


def test_a_replacement_age_is_capped_by_wear_alone():
    wear = stats.weibull_min(4, scale=9000)
    plan = be.replacement_interval(be.earliest({"wear": wear, "damage": DAMAGE}), 1, 2, max_risk=0.02)
    assert plan.interval == pytest.approx(wear.ppf(0.02)) and "cap leaves out" in plan.sentence()
    lone = be.replacement_interval(DAMAGE, 1, 5, max_risk=0.1)
    assert lone.interval == pytest.approx(DAMAGE.ppf(0.1)) and "not clearly rising" in lone.warnings[0]


def test_what_remains_of_a_worn_engine_is_counted_although_it_is_nearly_exponential():
    left = 6000 * (9 + np.random.default_rng(0).exponential(size=20_000)) ** 0.2 - 6000 * 9**0.2
    for life in (
        be.earliest({"wear": be.Life.from_samples(left), "LLP": 4000}),
        be.FleetForecast(margin={"E1": be.Life.from_samples(left)}, damage=DAMAGE).life,
    ):
        assert be.shop_visit(life, 0.3, resolution=1).cycles == int(np.quantile(left, 0.3))


def test_causes_are_judged_one_by_one_however_they_are_joined():
    wear, damage = stats.weibull_min(8, scale=6000), stats.expon(scale=5000)
    modes = CompetingRisks(np.reshape([8.0, 1], (2, 1, 1)), np.log([6000, 5000]).reshape(2, 1, 1), ("wear", "FOD"))
    for engine in (be.earliest({"wear": wear, "FOD": damage}), be.Life((modes,), np.zeros((1, 1)), "now")):
        for capped in (None, "wear"):
            visit = be.shop_visit(be.earliest({"engine": engine, "LLP": 9000}), 0.05, resolution=1, capped=capped)
            assert visit.cycles == int(wear.ppf(0.05)) and visit.other_risk == pytest.approx(damage.cdf(visit.cycles))


def test_wear_out_is_seen_behind_early_faults():
    shapes, scales, shares = np.reshape([0.8, 6, 300, 6000, 0.6, 0.4], (3, 2, 1, 1))
    life = be.Life((Mixture(2, shapes, np.log(scales), shares),), np.zeros((1, 1)), "new").given(5000)
    visit = be.shop_visit(be.earliest({"wear": life, "LLP": 5000}), 0.05, resolution=1)
    assert visit.cycles == int(life.predictive.ppf(0.05)) and not visit.warnings


def test_a_rise_that_is_likely_but_not_clear_is_counted_unless_it_is_damage(weibull_draws):
    life = weibull_draws(np.linspace(1.05, 1.8, 50), 30_000).given(4000, in_data=True)
    visits = [be.shop_visit(be.earliest({name: life, "LLP": 6000}), 0.05, resolution=1) for name in ("wear", "damage")]
    assert [visit.cycles for visit in visits] == [int(life.predictive.ppf(0.05)), 6000]


def test_the_planners_row_has_the_whole_risk():
    life = be.earliest({"margin": MARGINS, "damage": DAMAGE})
    for decision in (be.fleet_schedule(life, 10, 6, 0.05, resolution=1), be.shop_visit(life["E0"], 0.05, resolution=1)):
        row, time = be.engine_plan(decision).rows.loc["E0"], int(MARGINS["E0"].ppf(0.05))
        assert row["risk"] == pytest.approx(1 - MARGINS["E0"].sf(time) * DAMAGE.sf(time), abs=1e-4)
        assert "The capped causes alone" in row["why"]
