import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

TODAY = pd.Timestamp("2026-01-05")
CALENDAR = be.Calendar(today="2026-01-05", usage={"A": 5.2, "B": 2.0})
LIVES = be.as_life({"A": stats.norm(1000, 100), "B": stats.norm(900, 50)}, "now")


def days_to(date):
    return (date - TODAY).days


def dated_readings(**changes):
    days = np.arange(0, 400, 10)
    flown = np.where(days < 200, 8 * days, 1600 + 4 * (days - 200))
    own = pd.DataFrame({"engine": "A", "cycles": flown, "date": TODAY - pd.to_timedelta(400 - days, "D"), "EGTM": 1.0})
    new = pd.DataFrame({"engine": ["B"], "cycles": 3, "date": TODAY, "EGTM": 1.0})
    return be.read_readings(pd.concat([own, new]).assign(**changes))


@pytest.mark.parametrize("usage", [0.7, 3, 5.2, 11.9])
def test_no_date_is_rounded_later(usage):
    calendar = be.Calendar("2026-01-05T18:30", usage)
    for cycles in range(0, 600, 7):
        days = days_to(calendar.date(cycles))
        assert days * usage <= cycles + 1e-6 < (days + 1) * usage and calendar.flown(days, None) <= cycles
    assert calendar.date(np.inf) is pd.NaT


def test_usage_is_taken_from_recent_readings_and_a_life_counts_from_the_last():
    calendar = be.Calendar(usage=dated_readings())
    assert (calendar.today, calendar.usage) == (TODAY, {"A": 4.0, "B": 4.0})
    assert [days_to(calendar.date(400, unit)) for unit in "AB"] == [90, 100]
    assert be.Calendar(usage=dated_readings().select(["A"]).until(1000)).usage == {"A": 8.0}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: be.Calendar("05/01/2026", 5), "must be a date such as"),
        (lambda: be.Calendar(usage=5), "today must be a date"),
        (lambda: be.Calendar("2026-01-05", {"A": 0}), "usage of A"),
        (lambda: be.Calendar("2025-01-05", dated_readings()), "read after today"),
        (lambda: be.Calendar(usage=dated_readings(date="soon")), "no dates beside its ages"),
        (lambda: be.Calendar(pd.NaT, 5), "today must be a date"),
        (lambda: be.Calendar("2026-01-05", 5, "2026-01-01"), "dict by engine"),
        (lambda: be.Calendar("2026-01-05", pd.Series([8, 2], ["A", "A"])), "twice"),
        (lambda: STALE.date(5, "a"), "does not say when a was last read"),
        (lambda: CALENDAR.date(5, "A", "months"), "does not go by usage"),
        (lambda: CALENDAR.date(5, "C"), "no usage for C"),
        (lambda: be.shop_visit(stats.norm(900, 50), 0.01).dated(CALENDAR), "Pass unit="),
        (lambda: be.shop_visit(LIVES["A"], 0.01).dated(), "Dates need a calendar"),
        (lambda: be.Calendar(usage=dated_readings()).date(5, "A", "hours"), "hours for the life"),
        (lambda: be.fleet_schedule(LIVES, be.as_life(9).scaled(1, "cycles"), 1, 0.01, calendar=CALENDAR), "in days"),
        (lambda: be.replacement_interval(stats.weibull_min(3, scale=9), 1, 9).dated(CALENDAR), "no dates"),
    ],
)
def test_what_cannot_be_dated_is_refused(make, message):
    with pytest.raises(be.DataError, match=message):
        make()


def test_a_visit_is_dated_by_its_own_engines_usage():
    visit = be.shop_visit(LIVES["A"], 0.01)
    assert visit.cycles == 767 and visit.dated(CALENDAR).loc["A", "date"] == pd.Timestamp("2026-06-01")
    assert "within 767 cycles (by 2026-06-01)" in be.shop_visit(LIVES["A"], 0.01, calendar=CALENDAR).sentence()
    assert "visit by 2026-06-01" in be.plot(visit, calendar=CALENDAR).axes[1].get_title("left")


def test_shop_days_go_straight_into_a_visit():
    """In days, B lasts Normal(450, 25) and the repair Normal(300, 20)."""
    visit = be.shop_visit(LIVES["A"], 0.01, LIVES["B"], stats.norm(300, 20), 0.99, calendar=CALENDAR)
    days = 150 + stats.norm.ppf(0.01) * np.hypot(25, 20)
    assert visit.binding == "service" and visit.cycles == pytest.approx(5.2 * days, abs=1.5)
    assert visit.redo(lambda life: life).cycles == visit.cycles


def test_a_life_that_already_counts_from_today_does_not_leave_shop_days_as_cycles():
    terms = 0.01, LIVES["B"], stats.norm(300, 20), 0.99
    first = be.shop_visit(LIVES["A"], *terms, calendar=CALENDAR)
    assert be.shop_visit(first.inputs["life"], *terms, calendar=CALENDAR).cycles == first.cycles < 767
    assert first.next_life.predictive.ppf(0.5) == pytest.approx(5.2 * 450)


@pytest.mark.parametrize(("limit", "why"), [(2.0, "life limit"), (3.1, "accepted risk")])
def test_a_limit_is_named_only_if_it_sets_the_date(limit, why):
    """By risk alone the visit is at 2.77, which is within one unit of time of the later limit."""
    life = be.as_life({"A": stats.norm(3, 0.1)}, "now").limited(limit)
    for decision in (be.shop_visit(life["A"], 0.01), be.fleet_schedule(life, 0.1, 1, 0.01)):
        assert why in be.engine_plan(decision).rows["why"]["A"]


def test_a_schedule_with_a_calendar_is_that_of_the_lives_in_days():
    terms = {"repair_time": stats.norm(300, 20), "spares": 1, "max_risk": 0.01, "service_level": 0.99}
    plan = be.fleet_schedule(LIVES, **terms, calendar=CALENDAR)
    by_hand = be.fleet_schedule({"A": stats.norm(1000 / 5.2, 100 / 5.2), "B": stats.norm(450, 25)}, **terms)
    frame = plan.dated()
    assert plan.visits["time"].equals(by_hand.visits["time"]) and plan.visits["lost_life"]["A"] > 0
    assert frame["date"].map(days_to).tolist() == frame["time"].tolist() and plan.to_frame().equals(frame)
    assert frame["cycles"].tolist() == np.floor(frame["time"] * [5.2, 2]).tolist()
    assert f"A: {frame['date']['A']:%Y-%m-%d}" in be.plot(plan).axes[0].get_yticklabels()[0].get_text()


def test_a_schedule_in_cycles_is_dated_only_if_the_usage_is_even():
    plan = be.fleet_schedule(LIVES, 100, 2, 0.01)
    assert plan.dated(be.Calendar(TODAY, 2))["date"].map(days_to).to_dict() == {"A": 383, "B": 391}
    for date in (plan.dated, lambda calendar: be.engine_plan(plan, calendar=calendar)):
        with pytest.raises(be.DataError, match="age at the same rate"):
            date(CALENDAR)


def test_days_without_a_reading_are_no_evidence_of_survival():
    stale = be.Calendar("2026-01-05", 5, read_on={"A": "2025-07-09"})
    visit = be.shop_visit(LIVES["A"], 0.01, calendar=stale)
    assert visit.cycles == 0 and visit.risk == pytest.approx(stats.norm.cdf(-1))


def test_a_forecast_by_the_calendar_is_in_months():
    forecast = be.failure_forecast(stats.expon(scale=500), {"A": 0, "B": 70}, CALENDAR, 12)
    assert forecast.expected == pytest.approx(7.2 * 365.25 / 500, rel=0.02)
    assert forecast.dated()["date"].iloc[-1] == pd.Timestamp("2027-01-05") and "12 months" in forecast.sentence()


def test_a_watch_list_and_a_module_plan_have_dates():
    assert days_to(be.critical_zone(LIVES).dated(CALENDAR).loc["A", "date median"]) == 192
    plan = be.module_policy(pd.DataFrame({"part": ["disc"], "limit": 1000, "age": 480, "cost": 1}), 1200, 1)
    assert plan.dated(CALENDAR, "A")["date"].map(days_to).tolist() == [100]


def test_the_first_visits_workscope_takes_the_parts_ages_then():
    table = pd.DataFrame({"ESN": list("AABB"), "part": ["disc", "seal"] * 2, "limit": 5000, "age": [4500, 3700, 0, 0]})
    parts = be.read_fleet_parts(table.assign(cost=1.0))
    life = be.earliest({"margin": LIVES, "LLP": parts})
    schedule = be.fleet_schedule(life, 30, 2, 0.01, calendar=CALENDAR)
    assert schedule.dated().loc["A", ["cycles", "cause"]].tolist() == [499, "LLP"]
    assert be.workscope(schedule, parts, 700, 10).replace == ("disc",)
    assert be.workscope(schedule, parts, 900, 10).replace == ("disc", "seal")
    assert be.workscope(schedule, parts, 900, 10, unit="B", change=["seal"]).replace == ("seal",)
    scope, sooner = be.workscope(schedule, parts, 700, 10), be.shop_visit(life["A"], 1e-9)
    actions = [be.engine_plan(schedule, scope, *more).rows["action"]["A"] for more in ([], [sooner])]
    assert actions == ["Shop visit: change disc", "Shop visit"]
    with pytest.raises(be.DataError, match="expires in 500, before its visit"):
        be.workscope(be.fleet_schedule(LIVES, 30, 2, 0.01), parts, 900, 10)


STALE = be.Calendar("2026-01-05", 5, read_on={"A": "2025-10-07", "B": "2025-10-07"})  # 450 cycles ago


def test_every_way_to_a_date_allows_for_the_days_since_the_last_reading():
    own = be.shop_visit(LIVES["A"], 0.01, calendar=STALE)
    unnamed = be.as_life(stats.norm(1000, 100), "now")
    frames = [
        own.dated(),
        be.shop_visit(LIVES["A"], 0.01).dated(own.calendar()),
        be.shop_visit(LIVES["A"], 0.01, calendar=own.calendar()).dated(),
        be.fleet_schedule(LIVES["A"], 9, 1, 0.01).dated(STALE),
        be.fleet_schedule(unnamed, 9, 1, 0.01, calendar=own.calendar()).dated(),
        be.engine_plan(be.shop_visit(LIVES["A"], 0.01), calendar=STALE).rows,
    ]
    assert [days_to(frame["date"].item()) for frame in frames] == [63] * 6
    assert own.cycles == frames[-1]["time"].item() == 317


def test_a_watch_list_and_a_forecast_allow_for_them_too():
    zone = be.critical_zone(LIVES, within=500)
    assert not zone.alarm.any() and be.critical_zone(LIVES, within=500, calendar=STALE).alarm["B"]
    assert be.engine_plan(zone, calendar=STALE).rows["action"]["B"] == "Alarm: act now"
    removals = be.failure_forecast(be.earliest({"LLP": 2000}), {"A": 1450}, STALE, 5).to_frame()["expected"]
    assert removals.tolist() == [1, 0, 0, 0, 0]


def test_a_decision_without_the_calendar_borrows_anothers():
    schedule = be.fleet_schedule(LIVES, 9, 2, 0.05, calendar=STALE)
    assert be.engine_plan(schedule, be.shop_visit(LIVES["A"], 0.01)).rows["decision"]["A"] == "Shop visit"


def test_a_limit_that_has_been_overflown_is_named():
    visit = be.shop_visit(be.earliest({"margin": LIVES, "LLP": 100})["A"], 0.01, calendar=STALE)
    assert visit.cycles == 0 and "passed a hard limit" in " ".join(visit.warnings)


@pytest.mark.parametrize("parked", [(230, 370), (260, 400)], ids=["flying again", "still parked"])
def test_a_spell_on_the_ground_does_not_put_a_date_off(parked):
    days = np.setdiff1d(np.arange(401), np.arange(*parked))
    table = pd.DataFrame({"cycles": 6 * np.arange(len(days)), "date": TODAY + pd.to_timedelta(days, "D"), "EGTM": 1.0})
    assert be.Calendar(usage=be.read_readings(table)).rate(None) > 3.8


def flown(days, per_day=5):
    """Readings on these days before today, of an engine that flew on just those days."""
    days = np.sort(days)[::-1]
    table = {"engine": "A", "date": TODAY - pd.to_timedelta(days, "D"), "cycles": per_day * np.arange(len(days))}
    return pd.DataFrame(table).assign(EGTM=1.0)


@pytest.mark.parametrize("every", [10, 30])
def test_storage_with_occasional_flights_is_time_on_the_ground(every):
    daily = np.full(361, 6.0)
    daily[200:355] = np.arange(155) % every == 0
    table = pd.DataFrame({"cycles": daily.cumsum(), "date": pd.date_range(end=TODAY, periods=361), "EGTM": 1.0})
    assert be.Calendar(usage=be.read_readings(table[daily > 0])).rate(None) == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize("every", [1, 7, 30])
@pytest.mark.parametrize(("ground", "back"), [(85, 14), (10, 60), (200, 1), (40, 170)])
def test_days_on_the_ground_are_left_out_of_the_usage(ground, back, every):
    table = flown(np.setdiff1d(np.arange(730), np.arange(back, back + ground)))
    calendar = be.Calendar(TODAY, be.read_readings(table[::-every]))
    assert calendar.rate("A") == pytest.approx(5) and "did not fly are left out" in calendar.assumptions[0]


def test_readings_that_go_on_while_an_engine_stands_do_not_lower_its_usage():
    table = flown(np.arange(300)).assign(cycles=lambda rows: rows["cycles"].clip(upper=1000))
    assert be.Calendar(usage=be.read_readings(table, repeats="last")).rate("A") == pytest.approx(5)


def test_weekends_and_irregular_flying_are_part_of_the_usage():
    weekdays = be.Calendar(usage=be.read_readings(flown(np.flatnonzero(np.arange(700) % 7 < 5), 7)))
    assert weekdays.rate("A") == pytest.approx(5, rel=0.02) and not weekdays.assumptions
    rng = np.random.default_rng(0)
    rates = [
        be.Calendar(usage=be.read_readings(flown(np.flatnonzero(rng.random(700) < 0.25), 4))).rate("A")
        for _ in range(40)
    ]
    assert 0.95 < np.median(rates) < 1.3  # the truth is 1, and every rule errs toward more


def test_a_plan_says_how_much_flying_it_assumes_and_an_engine_can_be_parked():
    options = {"today": TODAY, "usage": 5, "read_on": {"A": TODAY - pd.Timedelta(days=300), "B": TODAY}}
    plan = be.fleet_schedule(LIVES, 10, 2, 0.05, calendar=be.Calendar(**options))
    row = be.engine_plan(plan).rows.loc["A"]
    assert row["action"] == "Remove now" and "1,500 cycles in 300 days" in row["warnings"]
    assert "A is taken to have flown 1,500 cycles" in plan.assumptions[0]
    parked = be.fleet_schedule(LIVES, 10, 2, 0.05, calendar=be.Calendar(**options, parked=["A"]))
    assert parked.dated()["cycles"]["A"] == 835 and not parked.warnings and "not to have flown" in parked.assumptions[0]
    expiry = be.earliest({"expiry": {"A": 400}}).scaled(1, "days")
    assert be.shop_visit(expiry, 0.05, calendar=be.Calendar(**options, parked=["A"])).cycles == 100
    afterwards = be.engine_plan(be.shop_visit(expiry, 0.05), calendar=be.Calendar(**options, parked=["A"])).rows
    assert afterwards["time"]["A"] == days_to(afterwards["date"]["A"]) == 100
    with pytest.raises(be.DataError, match="parked names C"):
        be.Calendar(**options, parked=["C"])


def test_a_schedule_of_lives_in_hours_gives_hours():
    plan = be.fleet_schedule(LIVES.scaled(1, "hours"), 10, 2, 0.05, calendar=CALENDAR)
    assert set(be.engine_plan(plan).rows["time_unit"]) == {"hours"} and "hours" in plan.dated()
