import heapq
import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_engine as be

REPAIR = stats.norm(329, 69.14)


def risk_with_wait(distribution, date, sent, repair):
    """By quadrature: that a life ends before its date, or before the engine `sent` ahead of it is back."""
    spans = np.linspace(repair.ppf(1e-14), repair.isf(1e-14), 4001)
    return integrate.simpson(distribution.cdf(np.maximum(date, sent + spans)) * repair.pdf(spans), x=spans)


def test_two_engines_and_one_spare_agree_with_shop_visit():
    lives = {"a": stats.norm(754, 150), "b": stats.norm(1000, 120)}
    plan = be.fleet_schedule(lives, repair_time=REPAIR, spares=1, max_risk=0.01, service_level=0.999)
    assert plan.feasible and plan.spares_needed == 1
    assert plan.visits["time"].tolist() == pytest.approx(
        [be.shop_visit(lives["a"], 0.01, lives["b"], REPAIR).cycles, be.shop_visit(lives["b"], 0.01).cycles], abs=1
    )


@pytest.mark.parametrize("risk", [1e-3, 1e-5, 1e-6])
def test_the_accepted_risk_covers_the_wait_for_a_spare(risk):
    first, second = stats.norm(754, 150), stats.norm(1000, 120)
    visits = be.fleet_schedule({"a": first, "b": second}, REPAIR, 1, risk).visits
    real = risk_with_wait(second, visits["time"]["b"], visits["time"]["a"], REPAIR)
    assert real == pytest.approx(visits["risk_with_wait"]["b"], rel=0.05) and 0.9 * risk < real < 1.05 * risk
    pairs = itertools.product(np.arange(0, first.ppf(risk), 5), second.ppf(risk) - np.arange(0, 60, 3))
    best = max(a + b for a, b in pairs if risk_with_wait(second, b, a, REPAIR) <= risk)
    assert visits["time"].sum() > 0.99 * best


@pytest.mark.parametrize("seed", range(12))
def test_small_fleets_match_brute_force(seed):
    """With a fixed repair time, every order and every date on a grid can be tried."""
    rng = np.random.default_rng(seed)
    laws, spares, slots = (
        [stats.norm(rng.uniform(50, 130), rng.uniform(2, 9)) for _ in range(4)],
        1 + seed % 2,
        [None, None, 1][seed % 3],
    )
    due, need, best = (
        [distribution.ppf(0.05) // 10 for distribution in laws],
        [distribution.ppf(0.01) for distribution in laws],
        None,
    )
    for order in itertools.permutations(range(4)):
        for dates in itertools.combinations_with_replacement(range(0, 131, 10), 4):
            if all(date <= 10 * due[e] for e, date in zip(order, dates)) and sum(dates) > (
                -1 if best is None else best
            ):
                stock, shop = [0] * spares, 0
                for e, date in zip(order, dates):
                    if heapq.heappop(stock) > min(date, need[e]):
                        break
                    shop = max(date, shop if slots else 0) + 30
                    heapq.heappush(stock, shop)
                else:
                    best = sum(dates)
    plan = be.fleet_schedule(laws, 30, spares, 0.05, 0.99, shop_slots=slots, on_time=0.9, resolution=10)
    assert plan.feasible == (best is not None) and (best is None or plan.visits["time"].sum() == best)


def simulate(dates, lives, repairs, stock, slots):
    """An event simulation written apart from the package's: which engines' lives end with no spare."""
    short, free = np.zeros(len(dates), bool), [0.0] * slots
    for e in np.argsort(np.minimum(dates, lives), kind="stable"):
        ready = heapq.heappop(stock)
        short[e] = lives[e] < ready
        back = max(min(lives[e], max(dates[e], ready)), heapq.heappop(free)) + repairs[e]
        heapq.heappush(free, back)
        heapq.heappush(stock, back)
    return short


@pytest.mark.slow
@pytest.mark.parametrize("on_time", [0, 0.9])
def test_the_stated_risk_and_service_level_hold_in_simulation(on_time):
    means, rng, count = np.linspace(1300, 1900, 10), np.random.default_rng(1), 20_000
    plan = be.fleet_schedule(
        [stats.norm(mean, 120) for mean in means], REPAIR, 3, 0.02, 0.99, shop_slots=3, on_time=on_time
    )
    visits = plan.visits.loc[list(map(str, range(10)))]
    lives = rng.normal(means, 120, (count, 10))
    dates = visits["time"].to_numpy() + 1e-9 * plan.visits.index.get_indexer(visits.index)
    short = np.mean([simulate(dates, own, rng.normal(329, 69.14, 10), [0.0] * 3, 3) for own in lives], axis=0)
    assert plan.feasible and plan.lost_life > 0 and short.max() < 0.01 + 4 * np.sqrt(0.01 / count)
    assert visits["on_time"].min() < 0.92 if on_time else short.max() > 0.006  # the demand that binds is not overshot
    np.testing.assert_allclose(1 - visits["service_level"], short, atol=0.004)
    np.testing.assert_allclose(visits["risk"], stats.norm(means, 120).cdf(visits["time"]), rtol=1e-3, atol=1e-12)
    assert visits["risk"].max() <= 0.02 and visits["on_time"].min() > on_time - 0.02
    laws, fewest = [stats.norm(mean, 120) for mean in means], plan.trade_off.index[0]
    for spares in range(fewest - 1, fewest + 3):
        other = be.fleet_schedule(laws, REPAIR, spares, 0.02, 0.99, shop_slots=3, on_time=on_time)
        assert other.feasible == (spares >= fewest)
        assert spares < fewest or plan.trade_off["lost_life"][spares] == pytest.approx(other.lost_life, rel=0.01)


def test_collisions_are_named_with_what_would_resolve_them():
    lives = {name: stats.norm(400, 30) for name in "abc"}
    plan = be.fleet_schedule(lives, REPAIR, 1, 0.01)
    assert not plan.feasible and plan.collisions.index.tolist() == ["b", "c"] and "needs 3 spares" in plan.sentence()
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
    real = risk_with_wait(lives["b"], visits["time"]["b"], visits["time"]["a"], stats.norm(329, 30))
    assert real == pytest.approx(1e-3, rel=0.1) and visits["time"]["c"] == np.inf
    assert be.fleet_schedule({"a": 500, "b": 1200}, 300, 1, 0.01).visits["risk_with_wait"].max() == 0


def shortages(dates, lives, repairs, spares):
    """`simulate` with no limit on slots, for all scenarios at once: each engine's risk of a shortage and of failure."""
    rows, stock = np.arange(len(lives)), np.zeros((len(lives), spares))
    short, failed = np.zeros((2, *lives.shape), bool)
    for engine in np.argsort(np.minimum(dates, lives), axis=1, kind="stable").T:
        spare = stock.argmin(axis=1)
        life, ready = lives[rows, engine], stock[rows, spare]
        short[rows, engine], failed[rows, engine] = life < ready, life < np.maximum(dates[engine], ready)
        stock[rows, spare] = np.minimum(life, np.maximum(dates[engine], ready)) + repairs[rows, engine]
    return short.mean(axis=0), failed.mean(axis=0)


@pytest.mark.slow
def test_a_high_service_level_does_not_ask_for_a_spare_for_every_engine():
    scales, rng, count = 3000 + 400 * np.arange(20), np.random.default_rng(0), 500_000
    laws = [stats.weibull_min(1.5, scale=scale) for scale in scales]
    needed = [be.fleet_schedule(laws, stats.norm(100, 20), 6, 0.05, level).spares_needed for level in (0.9998, 0.99999)]
    assert needed == [4, 5]
    plan = be.fleet_schedule(laws, stats.norm(100, 20), 4, 0.05, 0.9998)
    visits = plan.visits.loc[list(map(str, range(20)))]
    short, _ = shortages(
        visits["time"].to_numpy(), scales * rng.weibull(1.5, (count, 20)), rng.normal(100, 20, (count, 20)), 4
    )
    assert plan.feasible and 1e-5 < short.max() < 2e-4
    assert (1 - visits["service_level"]).sum() == pytest.approx(short.sum(), abs=4 * np.sqrt(short.sum() / count))


def test_like_engines_that_can_fail_at_any_time_are_spread_out():
    distribution, rng, count = stats.weibull_min(1.5, scale=7400), np.random.default_rng(0), 500_000
    plan = be.fleet_schedule([distribution] * 8, stats.norm(100, 20), 3, 0.05, 0.9999)
    short, failed = shortages(
        plan.visits["time"].to_numpy(), distribution.rvs((count, 8), rng), rng.normal(100, 20, (count, 8)), 3
    )
    assert plan.feasible and short.max() < 1e-4 + 4 * np.sqrt(1e-4 / count) and failed.max() < 0.051


def test_a_level_finer_than_the_simulation_says_so():
    laws = [stats.weibull_min(1.5, scale=3000 + 400 * j) for j in range(8)]
    assert "fewer than 8 spares may do" in be.fleet_schedule(laws, 100, 7, 0.05, 1 - 1e-12).warnings[-1]


def test_a_frail_draw_raises_the_chance_of_a_shortage(weibull_draws):
    """The dates are far apart, so the shelf is emptied by early failures, and those come together."""
    scales, sizes = np.array([1000] + [20_000] * 19), np.linspace(1, 3.5, 6)
    plan = be.fleet_schedule(
        [weibull_draws(1.5, scales * size).given(0) for size in sizes], stats.norm(100, 20), 1, 0.06, 0.9
    )
    rng, count = np.random.default_rng(0), 400_000
    lives = rng.choice(scales, (count, 1)) * sizes * rng.weibull(1.5, (count, 6))
    short, failed = shortages(plan.visits["time"].to_numpy(), lives, rng.normal(100, 20, (count, 6)), 1)
    assert plan.feasible and (1 - plan.visits["service_level"]).sum() == pytest.approx(short.sum(), rel=0.15)
    np.testing.assert_allclose(plan.visits["risk_with_wait"], failed, atol=4 * np.sqrt(0.06 / count))


def test_a_tiny_risk_is_not_called_feasible_while_an_engine_waits():
    lives = {"a": stats.norm(700, 100), "b": stats.norm(780, 100)}
    plan = be.fleet_schedule(lives, REPAIR, 1, 1e-6)
    assert risk_with_wait(lives["b"], 0, 0, REPAIR) > 1e-4
    assert not plan.feasible and plan.spares_needed == 2 and plan.collisions.index.tolist() == ["b"]
