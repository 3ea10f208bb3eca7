"""Spares, leases and shop slots, against Palm's formula and a separate event simulation."""

import heapq

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.decisions.lifecycle import policies, queues, simulation
from bayes_engine.decisions.lifecycle.arrays import SPENT, Goal

CALENDAR = be.Calendar("2026-01-01", 5)
DAYS = 3652


def test_lease_days_follow_palms_formula():
    """The shop starts empty, so the number in it is Poisson with the mean rate x E min(shop time, t)."""
    shop = stats.lognorm(0.4, scale=70)
    forecast = be.FleetForecast(
        damage=stats.expon(scale=3000), ages=dict.fromkeys(range(20), 0), shop_time=shop, spares=2, calendar=CALENDAR
    )
    plan = be.lifecycle_plan(forecast, be.Costs(1, lease_per_day=0.01, spare_per_year=1), until="2036-01-01")
    means, counts = 20 * 5 / 3000 * shop.sf(np.arange(DAYS) + 0.5).cumsum(), np.arange(40)
    expected = np.array(
        [(stats.poisson.pmf(counts, means[:, None]) @ np.maximum(counts - s, 0)).sum() for s in plan.spares.index]
    )
    error = plan.pools[0].outcome.leases[..., 0].sum(axis=1).std() / np.sqrt(len(plan.pools[0].outcome.totals))
    np.testing.assert_allclose(
        plan.spares["lease_days"], expected, atol=8 * error
    )  # with no spare the error is twice as large
    assert plan.lease_days == pytest.approx(expected[2], abs=4 * error) == plan.spares["lease_days"][2]
    assert plan.budget["visits"].sum() == pytest.approx(20 * 5 * DAYS / 3000, rel=0.01)
    assert plan.best_spares == (0.01 * expected + plan.spares.index * DAYS / 365.25).argmin()


def by_events(margins, limits, slots, rng):
    """Four positions, a spare and an engine in the shop.

    Only what is due is done. Returns visits, cost and lease days.
    """
    engines = [{"margin": margin, "part": limit} for margin, limit in zip(margins, limits)]
    events, shelf, empty, free = [], [4], 0, [0.0] * slots

    def install(place, day):
        heapq.heappush(events, (day + min(engines[place].values()) / 5, "off", place, day))

    def book(place, day, days):
        heapq.heappush(free, ready := max(day, heapq.heappop(free)) + days)
        heapq.heappush(events, (ready, "back", place, day))

    for place in range(4):
        install(place, 0.0)
    while (days := rng.lognormal(np.log(120), 0.3)) < 100:
        pass
    book(5, 0.0, days - 100)
    now, totals = 0.0, np.zeros(3)
    while events[0][0] < DAYS:
        day, kind, place, since = heapq.heappop(events)
        totals[2], now, own = totals[2] + empty * (day - now), day, engines[place]
        if kind == "back":
            shelf.append(place)
        else:
            own |= {name: left - 5 * (day - since) for name, left in own.items()}
            totals[:2] += 1, 0.6 + 2.2 * (own["margin"] < 1e-6) + 1.5 * (own["part"] < 1e-6)
            own["margin"] = rng.lognormal(np.log(3000), 0.25) if own["margin"] < 1e-6 else own["margin"]
            own["part"] = 9000 if own["part"] < 1e-6 else own["part"]
            book(place, day, rng.lognormal(np.log(120), 0.3))
            empty += 1
        if empty and shelf:
            empty -= 1
            install(shelf.pop(0), day)
    return totals + [0, 0, empty * (DAYS - now)]


@pytest.mark.slow
@pytest.mark.parametrize("slots", [1, 6])
def test_a_separate_event_simulation_agrees(slots):
    margins, limits = [500, 700, 1900, 2500, 3000, 2800], [4000, 8000, 1000, 6000, 9000, 7000]
    forecast = be.FleetForecast(
        margin=dict(zip("ABCDEF", margins)),
        restored=stats.lognorm(0.25, scale=3000),
        parts={
            name: {"part": ["disc"], "limit": [9000], "age": [9000 - left], "cost": [1.5]}
            for name, left in zip("ABCDEF", limits)
        },
        shop_time=stats.lognorm(0.3, scale=120),
        spares=["E"],
        in_shop={"F": 100},
        calendar=CALENDAR,
    )
    costs = be.Costs(0.6, restoration=2.2, lease_per_day=0, lease_per_cycle=0)
    plan = be.lifecycle_plan(forecast, costs, until="2036-01-01", shop_slots=slots, scenarios=2000)
    (pool,) = plan.pools
    outcome = simulation.fly_logged(
        pool.problem.setup, pool.futures, policies.of_goal(pool.problem.setup, Goal()), 0, None, False
    )
    visits = np.bincount(outcome.log[:, 0].astype(int)) - 1
    own = np.column_stack([visits, outcome.totals[:, SPENT] - 0.6, outcome.leases[..., 0].sum(axis=1)])  # less today's
    rng = np.random.default_rng(1)
    other = np.array([by_events(margins, limits, slots, rng) for _ in range(2000)])
    assert (np.abs(own.mean(0) - other.mean(0)) < 4 * np.sqrt((own.var(0) + other.var(0)) / 2000)).all()
    assert plan.comparison["expected_cost"]["only what is due"] == pytest.approx(outcome.costs.mean())


def test_an_engine_goes_early_only_where_that_saves_a_dear_lease():
    forecast = be.FleetForecast({"A": 2000, "B": 2100}, 20_000, shop_time=80, spares=1, calendar=CALENDAR)
    free, dear = (
        be.lifecycle_plan(forecast, be.Costs(1, restoration=2, lease_per_day=price), until="2028-01-01", scenarios=20)
        for price in (0, 0.01)
    )
    assert (free.lease_days, dear.lease_days) == pytest.approx((60, 0), abs=1e-3)
    row = dear.next_visits.loc["A"]
    assert (
        row["early"] == 1 and (row["date"] - CALENDAR.today).days == 340 == (row["book_by"] - CALENDAR.today).days + 90
    )


def test_a_returned_engines_position_flies_on_and_a_retired_aircrafts_does_not():
    states = pd.DataFrame({"aircraft": ["N1", "N1", "N2", "N2"]}, list("ABCD"))
    forecast = be.FleetForecast(
        damage=stats.expon(scale=2000),
        ages=dict.fromkeys("ABCD", 0),
        shop_time=60,
        spares=1,
        calendar=CALENDAR,
        states=states,
    )
    costs = be.Costs(1, lease_per_day=0, returns={"A": {"date": "2028-01-01"}})
    plan = be.lifecycle_plan(forecast, costs, until="2030-01-01")
    assert plan.expected_cost == pytest.approx(5 / 2000 * 4 * 1461, abs=4 * plan.mcse)
    assert plan.budget["lease_days"][2029] == pytest.approx(4 * 5 / 2000 * 60 * 365, rel=0.03)  # by Palm, with no spare
    events = [{"event": "retirement", "aircraft": "N1", "date": "2028-01-01"}]
    plan = be.lifecycle_plan(forecast, be.Costs(1, lease_per_day=0), until="2030-01-01", events=events)
    assert plan.expected_cost == pytest.approx(5 / 2000 * (2 * 1461 + 2 * 730), abs=4 * plan.mcse)
    assert plan.cost_per_cycle == pytest.approx(1 / 2000, rel=0.02)


def test_invoices_give_a_workscopes_price_without_the_parts_and_in_todays_money():
    days = pd.to_datetime(["2025-01-01", "2024-01-01", "2026-01-01"])
    visits = pd.DataFrame(
        {"engine": "A", "inducted": days, "workscope": "Core", "restores": True, "is_open": False, "cause": "margin"}
    )
    visits = visits.assign(cost=[3 / 1.1 + 5, 4 / 1.21, 2.0], parts_cost=[5, np.nan, 0])
    forecast = be.FleetForecast({"A": 0}, {"Core": 9000}, calendar=CALENDAR, visits=visits)
    plan = be.lifecycle_plan(forecast, be.Costs(1, restoration="records", escalation=0.1), 1000)
    assert plan.expected_cost == pytest.approx(3, abs=4 * plan.mcse + 0.002)
    assert plan.pools[0].outcome.costs.std() == pytest.approx(2 * np.sqrt(1.25 ** (4 / 3) - 1), rel=0.05)


def test_the_queues_agree_with_sorting():
    @numba.njit
    def agree(queue, in_order, places, values):
        for place, value in zip(places, values):
            queues.replace_in_order(in_order, queue.values[place], value)
            queues.put(queue, place, value)
            if queue.winners[1] != queue.values.argmin() or (in_order != np.sort(queue.values[:11])).any():
                return False
        return True

    rng = np.random.default_rng(1)
    assert agree(
        queues.Queue.of(11), np.full(11, np.inf), rng.integers(11, size=2000), rng.choice([0, 1, 2, 3, np.inf], 2000)
    )
