"""Booked slots, directives, deliveries, retirements, seasons and types of engine, against plans worked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

CALENDAR = be.Calendar("2026-01-01", 5)
COSTS = be.Costs(1, restoration={"light": 2, "heavy": 5}, lease_per_day=0, lease_per_cycle=0)
STATES = pd.DataFrame({"aircraft": ["N1", "N1", None], "cycles_since_new": [9000, 400, 0]}, ["A", "B", "S"])
SUMMER = 1 + 0.3 * np.sin(2 * np.pi * (np.arange(12) - 3) / 12)


def forecast(**more):
    parts = {
        name: {"part": ["disc"], "limit": [40_000], "age": [age], "cost": [1]}
        for name, age in zip("ABS", (35_000, 0, 0))
    }
    lives = {
        "margin": {"A": 4000, "B": 20_000, "S": 20_000},
        "restored": {"light": 9000, "heavy": 10_000},
        "parts": parts,
    }
    return be.FleetForecast(**lives | {"shop_time": 60, "spares": ["S"], "calendar": CALENDAR, "states": STATES} | more)


def planned(*events, until="2028-01-01", **more):
    return be.lifecycle_plan(forecast(**more), COSTS, until=until, events=list(events), scenarios=20)


@pytest.mark.parametrize("engine", ["B", "S"])
def test_a_booked_slot_is_kept_with_its_workscope_on_wing_or_off(engine):
    plan = planned(
        {"event": "Booked", "engine": engine.lower(), "date": "2026-09-01", "workscope": "Heavy", "cost": 0.5}
    )
    row = plan.next_visits.loc[engine]
    assert (row["date"], row["workscope"], row["booked"]) == (pd.Timestamp("2026-09-01"), "heavy", 1)
    assert plan.budget["spending"].tolist() == pytest.approx([6.5, 0]) and row["booking"] == "already booked"


def test_a_removal_that_comes_first_takes_the_booked_slots_place():
    booked = {"event": "booked", "engine": "A", "date": "2028-06-01", "workscope": "heavy"}
    visits = planned(booked, until="2030-01-01").visits
    assert visits[["date", "workscope"]].to_numpy().tolist() == [[CALENDAR.date(4000), "heavy"]]


@pytest.mark.parametrize(
    ("terms", "day"),
    [
        ({"date": "2026-04-11"}, 100),
        ({"cycles": 300}, 60),
        ({"csn": 900}, 100),
        ({"date": "2026-02-01", "cycles": 300}, 31),
    ],
)
def test_a_directive_takes_the_engine_in_by_a_date_or_by_cycles(terms, day):
    plan = planned({"event": "directive", "engine": "B", **terms})
    row = plan.next_visits.loc["B"]
    assert ((row["date"] - CALENDAR.today).days, row["directive"], row["workscope"]) == (day, 1, "no restoration")
    assert plan.budget["other"].sum() == plan.budget["spending"].sum() == 1


def test_a_visit_meets_a_directive_and_a_directives_visit_does_the_work_that_is_nearly_due():
    later = planned({"event": "directive", "engine": "A", "date": "2029-06-01"}, until="2030-01-01")
    sooner = planned({"event": "directive", "engine": "A", "date": "2028-02-01"}, until="2030-01-01")
    assert later.budget["visits"].sum() == sooner.budget["visits"].sum() == 1
    assert sooner.next_visits.loc["A", ["workscope", "parts", "directive"]].tolist() == ["light", ("disc",), 1]


def test_a_delivery_flies_from_its_day_with_new_engines():
    delivery = {"event": "delivery", "aircraft": "N2", "date": "2027-01-01", "usage": 10}
    plan = planned(delivery, until="2028-03-01", new=3650)
    assert plan.next_visits.loc[["N2 #1", "N2 #2"], "date"].tolist() == [pd.Timestamp("2028-01-01")] * 2
    assert plan.lease_days == pytest.approx(60)  # one of the two finds the spare
    assert (
        planned(
            delivery, {"event": "delivery", "engine": "T", "date": "2027-06-01"}, until="2028-03-01", new=3650
        ).lease_days
        == 0
    )


def test_an_aircraft_that_retires_is_not_restored_for_its_last_days():
    plan = planned({"event": "retirement", "aircraft": "N1", "date": "2028-04-01"}, until="2036-01-01")
    assert plan.budget["spending"].sum() == 0 and planned(until="2036-01-01").budget["spending"].sum() > 0


@pytest.mark.parametrize(
    ("event", "said"),
    [
        ({"event": "booked", "engine": "Z", "date": "2027-01-01"}, "row 3: the fleet has no engine 'Z'"),
        (
            {"event": "booked", "engine": "A", "date": "2029-01-01"},
            "row 3: the slot is past a part's limit.*2028-09-27",
        ),
        ({"event": "booked", "engine": "A", "date": "2025-01-01"}, "before today"),
        ({"event": "booked", "engine": "A"}, "no date"),
        ({"event": "booked", "aircraft": "N1", "date": "2027-01-01"}, "for one engine"),
        ({"event": "booked", "engine": "A", "date": "2027-01-01", "workscope": "L4"}, "no workscope 'L4'"),
        ({"event": "booked", "engine": "A", "date": "2027-01-01", "usage": 5}, "takes no usage"),
        ({"event": "directive", "engine": "A", "cycles": 9500}, "from today or from new"),
        ({"event": "directive", "engine": "A", "csn": 8000}, "already has 9,000"),
        ({"event": "delivery", "aircraft": "N1", "date": "2027-01-01"}, "in the fleet already"),
        ({"event": "delivery", "aircraft": "N2", "date": "2027-01-01", "type": "GE90"}, "'GE90' may be another"),
        ({"event": "retirement", "aircraft": "N7", "date": "2027-01-01"}, "no aircraft 'N7'"),
        ({"event": "wash", "engine": "A", "date": "2027-01-01"}, "row 3.*not a known event"),
    ],
)
def test_a_bad_event_is_refused_by_its_row(tmp_path, event, said):
    pd.DataFrame([{"event": "directive", "engine": "B", "date": "2027-01-01"}, event]).to_csv(
        tmp_path / "e.csv", index=False
    )
    with pytest.raises(be.DataError, match=said):
        be.lifecycle_plan(forecast(), COSTS, until="2028-01-01", events=tmp_path / "e.csv")


def day_of(cycles, start, growth=0.0):
    days = pd.date_range(start, periods=5000)
    flown = np.cumsum(5 * SUMMER[days.month - 1] * (1 + growth) ** (np.arange(5000) / 365.25))
    return days[np.searchsorted(flown, cycles)]


@pytest.mark.parametrize(("today", "growth"), [("2026-05-01", 0), ("2026-10-17", 0), ("2026-05-01", 0.1)])
def test_a_removal_is_dated_by_the_seasons_and_the_growth(today, growth):
    calendar = be.Calendar(today, 5, seasons=SUMMER)
    plan = be.lifecycle_plan(
        be.FleetForecast({"A": 900, "B": 7000}, 20_000, calendar=calendar),
        be.Costs(1, restoration=2),
        until="2036-01-01",
        usage_growth=growth,
        scenarios=20,
    )
    expected = [day_of(cycles, today, growth) for cycles in (900, 7000)]
    assert (plan.next_visits["date"] - pd.to_datetime(expected)).abs().max().days <= 1


def test_every_decision_dates_a_limit_early_when_the_flying_is_seasonal_and_uncertain():
    calendar = be.Calendar("2026-05-01", 5, seasons=SUMMER, usage_sd=0.03)
    parts = {"part": ["disc"], "limit": [20_000], "age": [19_100], "cost": [1]}
    own = be.FleetForecast(
        {"A": stats.norm(9000, 100)}, 9000, parts={"A": parts}, shop_time=60, spares=1, calendar=calendar
    )
    dates = [
        be.lifecycle_plan(own, be.Costs(1, restoration=2), until="2028-01-01", scenarios=20).next_visits["latest"]["A"],
        be.engine_plan(be.fleet_schedule(own, max_risk=0.05)).rows["date"].iloc[0],
        be.engine_plan(be.shop_visit(own.life["A"], max_risk=0.05, calendar=calendar)).rows["date"].iloc[0],
        own.to_frame()["date"]["A"],
    ]
    safe = day_of(900 / np.exp(2.33 * 0.03), "2026-05-01")
    assert all(safe - pd.Timedelta(days=5) <= date <= safe for date in dates), (dates, safe)


def of_type(prefix, scale, shop):
    ages = {f"{prefix}{j}": 0 for j in range(4)}
    return be.FleetForecast(damage=stats.expon(scale=scale), ages=ages, shop_time=shop, spares=0, calendar=CALENDAR)


def test_types_have_their_own_prices_and_spares_and_are_added_up():
    mixed = be.FleetForecast(by_type={"old": of_type("O", 2000, 30), "new": of_type("N", 4000, 100)})
    costs = be.Costs(1, lease_per_day=0, spare_per_year=1, by_type={"New": {"visit": 3}})
    plan = be.lifecycle_plan(mixed, costs, until="2036-01-01", scenarios=4000)
    means = np.array([20 * 3652 / 2000, 20 * 3652 / 4000])
    assert plan.expected_cost == pytest.approx(means @ [1, 3], abs=4 * plan.mcse)
    assert plan.mcse == pytest.approx(np.sqrt(means @ [1, 9] / 4000), rel=0.1)  # the types are independent
    assert [own.lease_days for own in plan.by_type.values()] == pytest.approx(means * [30, 100], rel=0.03)
    assert plan.best_spares == {"old": 0, "new": 0} and set(plan.next_visits["type"]) == {"old", "new"}
    more = plan.what_if({"one": {"spares": {"new": 9}}}).to_frame()["lease_days"]["one"]
    assert more == pytest.approx(plan.by_type["old"].lease_days)
    with pytest.raises(be.DataError, match="type 'nwe', which the fleet does not have"):
        be.lifecycle_plan(mixed, be.Costs(1, by_type={"nwe": {"visit": 3}}), until="2036-01-01")
    with pytest.raises(be.DataError, match="share no spares"):
        be.fleet_schedule(mixed, max_risk=0.1)


def twin(first=2000, second=6000, spares=2, **more):
    """An aircraft with two engines whose lives are fixed."""
    states = pd.DataFrame({"aircraft": "X", "type": "T", "cycles_since_new": [1000, 600]}, ["A", "B"])
    lives = {"margin": {"A": first, "B": second}, "restored": 10_000, "new": 12_000, "shop_time": 100}
    return be.FleetForecast(**lives, spares=spares, calendar=CALENDAR, states=states, **more)


def priced(fleet, *events, until="2031-01-01", **prices):
    costs = be.Costs(**{"visit": 600, "restoration": 2400, "lease_per_day": 7, "lease_per_cycle": 1.7} | prices)
    return be.lifecycle_plan(fleet, costs, until=until, events=list(events), scenarios=20)


@pytest.mark.parametrize("event", ["directive", "booked"])
def test_a_choice_that_leaves_a_restoration_due_pays_for_the_visit_that_follows(event):
    due = {"event": event, "engine": "A", "date": "2026-05-01", "workscope": "restoration"}
    found = priced(twin(5000, 9000, in_shop={"A": 10}), due).decide("A")
    assert found.workscope == "restoration" and found.alternatives["next_run"][1] <= 600


def test_a_choice_counts_the_lease_of_the_visit_that_it_saves():
    def chosen(spares):
        return priced(twin(3000, 7000, spares), lease_per_day=20).decide("A").workscope

    assert (chosen(0), chosen(4)) == ("restoration", "no restoration")


@pytest.mark.parametrize(("spares", "restorations"), [(2, 0), (0, 3000)])
def test_an_engine_waits_to_retire_if_a_spare_is_idle(spares, restorations):
    plan = priced(twin(spares=spares), {"event": "retirement", "aircraft": "X", "date": "2027-12-01"}, lease_per_day=9)
    assert plan.budget["restorations"].sum() == restorations


def test_a_return_that_asks_for_a_part_alone_buys_no_restoration():
    parts = {
        name: {"part": ["disc"], "limit": [20_000], "age": [age], "cost": [2300]}
        for name, age in zip("AB", (0, 12_000))
    }
    plan = priced(twin(20_000, parts=parts), returns={"B": {"date": "2029-08-01", "part_life": 3000}})
    assert plan.budget["spending"].sum() == pytest.approx(600 + 2300)


def test_a_directive_for_a_type_reaches_the_engines_that_are_delivered():
    delivery, directive = (
        {"event": "delivery", "aircraft": "Y", "date": "2026-02-01"},
        {"event": "directive", "type": "T"},
    )
    visits = priced(twin(), delivery, directive | {"csn": 3000}).next_visits
    assert visits["date"]["Y #1"] == visits["date"]["Y #2"] <= pd.Timestamp("2026-02-01") + pd.Timedelta(days=600)
    assert not priced(twin(), delivery, directive | {"date": "2026-01-20"}).next_visits["directive"]["Y #1"]


def test_each_directive_is_charged_once_and_is_not_unscheduled():
    fan = {"event": "directive", "engine": "B", "date": "2026-06-01", "cost": 150, "description": "fan"}
    plan = priced(twin(events=[fan]), fan, fan, fan | {"description": "turbine"})
    assert plan.budget.loc[2026, ["spending", "other", "unscheduled"]].tolist() == [900, 900, 0]


@pytest.mark.parametrize(
    ("terms", "said"),
    [({"date": "2028-01-01", "Hours": 500}, "'Hours' could set"), ({"date": "03/04/2027"}, "Write it as 2024-01-31")],
)
def test_a_time_that_cannot_be_read_is_refused_with_a_remedy_that_works(terms, said):
    with pytest.raises(be.DataError, match=said):
        priced(twin(), {"event": "directive", "engine": "B", **terms})


def test_a_short_horizon_hides_no_slot_and_moves_no_date():
    short, long = (priced(twin(400), until=until) for until in ("2026-03-01", "2031-01-01"))
    assert short.next_visits.loc["A", ["book_by", "booking"]].equals(long.next_visits.loc["A", ["book_by", "booking"]])
    assert set(short.changes_since(long).changes["what"]) <= {"budget"}


def test_an_engine_that_a_case_retires_is_written_off():
    plan = priced(twin(spares=3))
    found = plan.what_if({"lost": {"events": [{"event": "retirement", "engine": "B", "date": "2026-01-02"}]}})
    assert found.cases["extra"]["lost"] == pytest.approx(6000 * 2400 / 10_000 - 600, abs=5)
