"""The horizon only ends the report, and each cost is one that a finance office would recognise."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

CALENDAR = be.Calendar("2026-01-01", 5)
CORE = {"module": ["core"], "limit": [20_000], "cost": [3.0]}


def plan(forecast, costs, *horizon, **options):
    return be.lifecycle_plan(forecast, costs, *horizon, **{"scenarios": 20} | options)


def fleet(engines=6, spares=1, **more):
    names = [f"E{j}" for j in range(engines)]
    lives = {
        "margin": {name: stats.lognorm(0.1, scale=700 + 900 * j) for j, name in enumerate(names)},
        "restored": stats.lognorm(0.15, scale=6000),
        "damage": stats.expon(scale=30_000),
        "parts": {name: CORE | {"age": [3000 * j]} for j, name in enumerate(names)},
    }
    return be.FleetForecast(**lives | {"shop_time": 90, "spares": spares, "calendar": CALENDAR} | more)


COSTS = be.Costs(0.5, 0.4, 2.4, ["core"], 1.2, 0.0045, 0.08, 0.03)


@pytest.fixture(scope="module")
def ten_years():
    return be.lifecycle_plan(fleet(), COSTS, until="2036-01-01", scenarios=1000)


@pytest.mark.parametrize("until", ["2029-01-01", "2046-01-01"])
def test_the_first_years_do_not_depend_on_the_horizon(ten_years, until):
    other = be.lifecycle_plan(fleet(), COSTS, until=until, scenarios=1000)
    np.testing.assert_allclose(other.budget["spending"][:3], ten_years.budget["spending"][:3], rtol=0.005)


def test_a_fleet_that_flies_on_changes_a_part_that_would_force_a_visit_after_the_horizon():
    forecast = be.FleetForecast(
        {"E1": stats.norm(2000, 50)}, stats.norm(8000, 200), parts={"E1": CORE | {"age": [15_000]}}
    )
    parts = [
        plan(forecast, be.Costs(0.6, 0, 2.4, ["core"], 1.5, life_value=value), 4500).next_visits["parts"]["E1"]
        for value in (1, None)
    ]
    assert parts == [("core",), ()]


def test_with_no_visit_the_expected_cost_is_the_life_that_is_used():
    found = plan(be.FleetForecast(parts={"E1": CORE | {"age": [5000]}}), be.Costs(0.6, life_value=1), 2000)
    assert (found.expected_cost, found.life_used, found.present_value) == pytest.approx((0.3, 0.3, 0))


def test_the_expected_cost_has_one_value_and_the_budget_adds_up(ten_years):
    found = be.lifecycle_plan(fleet(), COSTS.changed({"spare_per_year": 0.7}), until="2036-01-01", scenarios=200)
    values = found.spares["expected_cost"][1], found.comparison["expected_cost"]["this plan"]
    assert values == pytest.approx([found.expected_cost] * 2)
    lines = ten_years.budget[["restorations", "parts", "unscheduled", "leases", "other"]]
    np.testing.assert_allclose(lines.sum(axis=1), ten_years.budget["spending"])
    damage = 0.9 * 6 * 5 / 30_000 * np.expm1(np.log(1.03) * 10) / np.log(1.03) * 365.25
    assert lines["unscheduled"].sum() == pytest.approx(damage, rel=4 / np.sqrt(3.6 * 1000))


def waiting(workscope, restores=True, cause="margin"):
    row = {
        "engine": "E1",
        "is_open": True,
        "workscope": workscope,
        "restores": restores,
        "cause": cause,
        "cost": np.nan,
    }
    return be.FleetForecast(
        {"E1": 8000, "E2": 9000},
        {"light": 4000, "heavy": 9000},
        shop_time=75,
        calendar=CALENDAR,
        visits=pd.DataFrame([row]),
        in_shop={"E1": 5},
    )


@pytest.mark.parametrize(("visit", "spending"), [(("light",), 2.6), (("",), 3.6), (("Repair", False, "damage"), 1.0)])
def test_work_that_is_under_way_or_waiting_is_in_the_budget(visit, spending):
    costs = be.Costs(0.6, 0.4, {"light": 2.0, "heavy": 3.0})
    found = plan(waiting(*visit), costs, until="2027-01-01")
    assert found.budget["spending"].sum() == pytest.approx(spending) == found.visits["cost"]["E1", 0]


def test_a_blank_workscope_is_chosen_among_the_priced_ones():
    choice = plan(waiting(""), be.Costs(0.6, 0.4, {"light": 2.0, "heavy": 3.0}), until="2027-01-01").decide()
    assert choice.alternatives.set_index("workscope")["cost_now"].to_dict() == {"heavy": 3.0, "light": 2.0}
    assert choice.workscope == "heavy" and choice.alternatives["cost_per_cycle"][0] == pytest.approx(3.6 / 9000)


def test_the_sheet_for_the_shop_has_each_parts_number_and_what_is_thrown_away():
    parts = CORE | {"part": ["disc"], "age": [15_000], "Part number": ["PN-1"], "Serial number": ["007"]}
    forecast = be.FleetForecast({"E1": 0}, 8000, parts={"E1": parts}, in_shop={"E1": 0})
    choice = plan(forecast, be.Costs(0.6, 0, 2.4, ["core"], 1.5), 16_000).decide()
    assert choice.sheet.loc["disc"].tolist() == ["core", "PN-1", "007", 5000, 0.75, 3.0]
    assert choice.alternatives.loc[0, ["next_run", "cost_per_cycle"]].tolist() == pytest.approx([8000, 6 / 8000])


def invoiced(parts_cost, cost):
    row = {"engine": "E1", "inducted": pd.Timestamp("2025-01-01"), "is_open": False, "workscope": "restoration"}
    visits = pd.DataFrame(row | {"restores": True, "cause": "margin", "cost": cost, "parts_cost": parts_cost})
    parts = {"module": ["core", "fan"], "limit": [30_000] * 2, "age": [0, 0], "cost": [3.4, 1.0]}
    return be.FleetForecast({"E1": 1000}, 9000, parts={"E1": parts}, visits=visits)


def test_invoices_lose_their_parts_and_the_opening_of_modules_or_are_refused():
    costs = be.Costs(0.6, 0, "records", ["core"], {"core": 1.5, "fan": 0.3})
    known = invoiced([0, 3.4, 4.4, np.nan], [3.0, 6.4, 7.7, 9.9])
    assert plan(known, costs, 5000).expected_cost == pytest.approx(3.0)
    with pytest.raises(be.DataError, match="buy twice.*invoice_parts_share"):
        plan(invoiced(np.nan, [3.0, 6.4]), costs, 5000)
    stated = plan(invoiced(np.nan, [3.0, 3.0]), costs.changed({"invoice_parts_share": 0}), 5000)
    assert stated.expected_cost == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("forecast", "prices", "said"),
    [
        ({}, {"lease_per_day": None}, "no rent. State lease_per_day"),
        ({"spares": 9}, {"lease_per_day": None, "spare_per_year": 0.7}, "no rent"),
        ({"shop_time": None}, {"lease_per_day": 0}, "off wing needs the time in the shop. State shop_days"),
        ({}, {"scatter": 20}, "such as 0.2 for 20%"),
        ({}, {"restored_share": (60, 80)}, "such as 0.7 for 70%"),
        ({}, {"shop_days": (90, 60)}, "from a lower number to a higher"),
    ],
)
def test_a_price_that_is_needed_and_missing_or_mistyped_is_refused(forecast, prices, said):
    with pytest.raises(be.DataError, match=said):
        plan(fleet(**forecast), COSTS.changed(prices), until="2036-01-01")


def test_the_costs_may_state_the_time_in_the_shop():
    forecast = be.FleetForecast({"A": 500}, 20_000, spares=0, calendar=CALENDAR)
    costs = be.Costs(1, restoration=2, lease_per_day=0.01, lease_per_cycle=0.001, shop_days=80)
    found = plan(forecast, costs, until="2028-01-01")
    assert (found.lease_days, found.budget["leases"].sum()) == pytest.approx((80, 80 * (0.01 + 5 * 0.001)))


def test_an_engine_that_is_soon_returned_waits_and_a_lease_flies_for_it():
    forecast = be.FleetForecast({"A": 1000}, 8000, shop_time=80, spares=0, calendar=CALENDAR)
    prices = {"visit": 0.6, "restoration": 2.6, "lease_per_day": 0.005, "lease_per_cycle": 0}
    soon, late = (
        plan(forecast, prices | {"returns": {"A": {"date": date}}}, until=date) for date in ("2026-08-19", "2029-01-01")
    )
    assert (soon.budget["spending"].sum(), soon.budget["visits"].sum()) == pytest.approx((30 * 0.005, 0))
    assert "waits" in soon.next_visits["workscope"]["A"] and soon.next_visits["date"]["A"] == pd.Timestamp("2026-07-20")
    assert late.budget["spending"].sum() == pytest.approx(3.2 + 80 * 0.005)


def test_leasing_is_never_cheaper_for_want_of_wear():
    costs = COSTS.changed({"lease_per_day": 0, "discount_rate": 0, "escalation": 0})
    found = be.lifecycle_plan(fleet(shop_time=400), costs, until="2046-01-01", scenarios=400)
    cases = found.what_if({"one slot": {"shop_slots": 1}, "no spare": {"spares": 0}}).to_frame()
    assert (cases["lease_days"][1:] > 1.3 * found.lease_days).all()
    assert cases["extra"].abs().max() < 0.015 * found.expected_cost  # free leases cost what the fleet's own engines do
    dear = be.lifecycle_plan(fleet(shop_time=400), COSTS, until="2036-01-01", scenarios=400, shop_slots=1)
    assert dear.expected_cost > plan(fleet(shop_time=400), COSTS, until="2036-01-01", scenarios=400).expected_cost


def test_ten_percent_on_all_prices_is_ten_percent_on_the_spending(ten_years):
    dearer = be.Costs(0.55, 0.44, 2.64, ["core"], 1.32, 0.00495, 0.08, 0.03)
    parts = {f"E{j}": CORE | {"age": [3000 * j], "cost": [3.3]} for j in range(6)}
    afresh = be.lifecycle_plan(fleet(parts=parts), dearer, until="2036-01-01", scenarios=1000)
    spending = ten_years.what_if({"dearer": {"prices": 1.1}}).to_frame()["spending"]
    assert spending.index[0] == "this plan" and spending.iloc[0] == pytest.approx(ten_years.budget["spending"].sum())
    assert spending["dearer"] == pytest.approx(1.1 * spending.iloc[0])
    assert afresh.budget["spending"].sum() == pytest.approx(spending["dearer"], rel=0.002)


def test_each_what_if_agrees_with_a_plan_that_is_made_afresh(ten_years):
    delivery = [{"event": "delivery", "aircraft": "N9", "date": "2028-01-01", "usage": 6}]
    cases = {
        "spares": {"spares": 3},
        "usage": {"usage": 1.2},
        "rent": {"lease_per_day": 0.02},
        "more": {"events": delivery},
    }
    afresh = {
        "spares": (fleet(spares=3), COSTS, None),
        "usage": (fleet(calendar=be.Calendar("2026-01-01", 6)), COSTS, None),
        "rent": (fleet(), COSTS.changed({"lease_per_day": 0.02}), None),
        "more": (fleet(), COSTS, delivery),
    }
    found = ten_years.what_if(cases).to_frame()
    for name, (forecast, costs, events) in afresh.items():
        other = be.lifecycle_plan(forecast, costs, until="2036-01-01", events=events, scenarios=1000)
        assert found["expected_cost"][name] == pytest.approx(other.expected_cost, rel=0.015), name
    assert (found["mcse"][1:] > 0).all() and found["mcse"]["rent"] < ten_years.budget["cumulative_mcse"].iloc[-1]


def test_the_drivers_are_ranked_and_their_prices_add_up_to_a_tenth(ten_years):
    changes = ten_years.drivers.to_frame()["change"][1:]
    assert changes.abs().is_monotonic_decreasing
    of_prices = changes[changes.index.str.contains("price|rent")].sum()
    assert of_prices == pytest.approx(0.1 * ten_years.budget["spending"].sum())


@pytest.mark.parametrize(
    ("case", "said"),
    [
        ({"prices": 110}, "is a factor"),
        ({"prices": {"part": 1.1}}, "'part'"),
        ({"spare": 3}, "'spare'"),
        ({"washes": 300}, "need the fit of the margins"),
        ({"events": [{"event": "booked", "engine": "E77", "date": "2027-01-01"}]}, "no engine 'E77'"),
    ],
)
def test_a_bad_case_is_refused(ten_years, case, said):
    with pytest.raises(be.DataError, match=said):
        ten_years.what_if({"bad": case})


def test_the_later_visits_are_listed():
    forecast = be.FleetForecast({"A": 1000}, 5000, calendar=CALENDAR)
    visits = plan(forecast, be.Costs(1, restoration=2), until="2033-01-01").visits
    assert (visits["date"] - CALENDAR.today).dt.days.to_dict() == {("A", 1): 200, ("A", 2): 1200, ("A", 3): 2200}


def test_a_slot_is_booked_before_the_range_begins_or_the_table_says_why_not(ten_years):
    rows = ten_years.next_visits.dropna(subset="earliest")
    is_explained = rows["booking"] != ""
    assert is_explained.any() and (rows["book_by"] <= rows["earliest"])[~is_explained].all()


def test_a_move_that_is_clear_and_too_small_to_matter_is_not_listed():
    def made(life):
        return plan(
            be.FleetForecast({"A": life}, 9000, calendar=CALENDAR), be.Costs(1, restoration=2), until="2030-01-01"
        )

    assert len(made(4050).changes_since(made(4000))) == 0
    assert made(4900).changes_since(made(4000)).changes["change"].tolist() == ["180 days later"]
