import heapq
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

REPAIR = stats.norm(329, 69.14)


@pytest.mark.parametrize("risk", [1e-2, 1e-3, 1e-6])
def test_two_engines_and_one_spare_agree_with_shop_visit(risk):
    lives = {"a": stats.norm(754, 150), "b": stats.norm(1000, 120)}
    plan = be.fleet_schedule(lives, repair_time=REPAIR, spares=1, max_risk=risk, service_level=0.999)
    assert plan.feasible and plan.spares_needed == 1
    assert plan.visits["time"].tolist() == pytest.approx(
        [be.shop_visit(lives["a"], risk, lives["b"], REPAIR).cycles, be.shop_visit(lives["b"], risk).cycles], abs=1
    )


@pytest.mark.parametrize("seed", range(12))
def test_small_fleets_match_brute_force(seed):
    """With a fixed repair time, every order and every date on a grid can be tried."""
    rng = np.random.default_rng(seed)
    laws, spares, slots = (
        [stats.norm(rng.uniform(50, 130), rng.uniform(2, 9)) for _ in range(4)],
        1 + seed % 2,
        [None, None, 1][seed % 3],
    )
    due, need, best = [law.ppf(0.05) // 10 for law in laws], [law.ppf(0.01) for law in laws], None
    for order in itertools.permutations(range(4)):
        for dates in itertools.combinations_with_replacement(range(0, 131, 10), 4):
            if all(date <= 10 * due[e] for e, date in zip(order, dates)) and sum(dates) > (
                -1 if best is None else best
            ):
                shelf, shop = [0] * spares, 0
                for e, date in zip(order, dates):
                    if heapq.heappop(shelf) > min(date, need[e]):
                        break
                    shop = max(date, shop if slots else 0) + 30
                    heapq.heappush(shelf, shop)
                else:
                    best = sum(dates)
    plan = be.fleet_schedule(laws, 30, spares, 0.05, 0.99, shop_slots=slots, on_time=0.9, resolution=10)
    assert plan.feasible == (best is not None) and (best is None or plan.visits["time"].sum() == best)


def play(dates, lives, repairs, shelf, slots):
    """An event simulation written apart from the package's: which engines' lives end with no spare."""
    short, free = np.zeros(len(dates), bool), [0.0] * slots
    for e in np.argsort(np.minimum(dates, lives), kind="stable"):
        ready = heapq.heappop(shelf)
        short[e] = lives[e] < ready
        back = max(min(lives[e], max(dates[e], ready)), heapq.heappop(free)) + repairs[e]
        heapq.heappush(free, back)
        heapq.heappush(shelf, back)
    return short


@pytest.mark.parametrize("on_time", [0, 0.9])
def test_the_stated_risk_and_service_level_hold_in_simulation(on_time):
    means, rng, count = np.linspace(1300, 1900, 10), np.random.default_rng(1), 20_000
    plan = be.fleet_schedule(
        [stats.norm(mean, 120) for mean in means], REPAIR, 3, 0.02, 0.99, shop_slots=3, on_time=on_time
    )
    visits = plan.visits.loc[list(map(str, range(10)))]
    lives = rng.normal(means, 120, (count, 10))
    dates = visits["time"].to_numpy() + 1e-9 * plan.visits.index.get_indexer(visits.index)
    short = np.mean([play(dates, own, rng.normal(329, 69.14, 10), [0.0] * 3, 3) for own in lives], axis=0)
    assert plan.feasible and plan.lost_life > 0 and short.max() < 0.01 + 4 * np.sqrt(0.01 / count)
    assert visits["on_time"].min() < 0.92 if on_time else short.max() > 0.006  # the demand that binds is not overshot
    np.testing.assert_allclose(1 - visits["service_level"], short, atol=0.004)
    np.testing.assert_allclose(visits["risk"], stats.norm(means, 120).cdf(visits["time"]), rtol=1e-3, atol=1e-12)
    assert visits["risk"].max() <= 0.02 and visits["on_time"].min() > on_time - 0.02
    assert plan.trade_off["lost_life"].is_monotonic_decreasing and plan.trade_off.index[0] == plan.spares_needed


def test_collisions_are_named_with_what_would_resolve_them():
    lives = {name: stats.norm(400, 30) for name in "abc"}
    plan = be.fleet_schedule(lives, REPAIR, 1, 0.01)
    assert (
        not plan.feasible and plan.collisions.index.tolist() == ["b", "c"] and "would take 3 spares" in plan.sentence()
    )
    assert be.fleet_schedule(lives, REPAIR, 3, 0.01).feasible and not be.fleet_schedule(lives, REPAIR, 2, 0.01).feasible
    assert (
        be.fleet_schedule(lives, REPAIR, 2, 0.01, in_shop=[450]).feasible
        and not be.fleet_schedule(lives, REPAIR, 0, 0.01).feasible
    )
    assert be.fleet_schedule(lives | {"d": stats.norm(0, 30)}, REPAIR, 4, 0.01).overdue == ("d",)


def test_early_failures_that_take_a_spare_out_of_turn_do_not_make_a_fleet_infeasible():
    lives = [stats.weibull_min(1.5, scale=3000 + 400 * j) for j in range(8)]
    plan = be.fleet_schedule(lives, stats.norm(100, 20), 4, 0.05, 0.999)
    assert plan.feasible and plan.lost_life == 0 and plan.spares_needed <= 4


def test_a_horizon_does_not_hide_an_engine_that_needs_cover():
    lives = {"a": stats.norm(500, 30), "b": stats.norm(520, 30), "c": stats.norm(5000, 30)}
    visits = be.fleet_schedule(lives, stats.norm(329, 30), 1, 1e-3, horizon=415).visits
    assert visits["time"]["a"] == pytest.approx(59, abs=1) and visits["time"]["c"] == np.inf
    assert be.fleet_schedule({"a": 500, "b": 1200}, 300, 1, 0.01).visits["risk_with_wait"].max() == 0


def test_forecasts_match_groups_by_name_and_count_very_old_units():
    lives, ages = {"hot": stats.norm(1000, 10), "cold": stats.norm(5000, 10)}, {"E1": 950, "E2": 100}
    assert be.failure_forecast(lives, ages, 100, 2, groups={"E2": "cold", "E1": "hot"}).expected == 1
    assert be.failure_forecast(stats.weibull_min(10, scale=1000), [2000], 100, 1).expected == 1


def test_shared_uncertainty_is_not_averaged_away(weibull_draws):
    life = weibull_draws(1.0, [100, 10_000])
    totals = be.failure_forecast(life, np.zeros(50), usage=10, periods=4).removals.sum("period")
    assert float(totals.var()) == pytest.approx((20 + 0.2) / 2 + (19.8 / 2) ** 2, rel=0.05)
    first, second = life.given({"a": 0, "b": 0}).joint_draws(10)
    assert (first == second).all() and first.sum() == 5


def test_exponential_lives_give_poisson_removals():
    forecast = be.failure_forecast(
        stats.expon(scale=100), ages=[0, 50, 900], usage=[100, 50, 150], periods=4, scenarios=100_000
    )
    assert forecast.removals.dims == ("sample", "period")
    np.testing.assert_allclose([forecast.removals.mean("sample"), forecast.removals.var("sample")], 3, rtol=0.02)
    assert (forecast.stock(0.95), forecast.stock(0.95, lead_time=1)) == (
        stats.poisson(12).ppf(0.95),
        stats.poisson(3).ppf(0.95),
    )


def test_weibull_removals_match_simulation():
    rng, expected = np.random.default_rng(0), np.zeros(6)
    for age in (0, 80):
        lives = 100 * rng.weibull(3, (200_000, 9))
        times = lives[lives[:, 0] > age].cumsum(axis=1) - age
        expected += np.histogram(times, np.arange(7) * 40)[0] / len(times)
    forecast = be.failure_forecast(
        stats.weibull_min(3, scale=100), pd.Series({"a": 0, "b": 80}), 40, 6, scenarios=100_000
    )
    np.testing.assert_allclose(forecast.to_frame()["expected"], expected, atol=0.012)
