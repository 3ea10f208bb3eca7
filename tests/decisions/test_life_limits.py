"""Whatever the clocks of its records, every decision gives the right date for a life limit, or refuses."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_engine as be

TODAY = pd.Timestamp("2026-03-02")
LIMIT = 20_000


def ago(days):
    return TODAY - pd.Timedelta(days=days)


@dataclass(frozen=True)
class Engine:
    """The truth about an engine whose margin is far from its end, and the form in which its records state it."""

    usage: int
    left: int  # cycles, today
    expires_in: int | None
    read_ago: int
    is_parked: bool
    sheet_ago: int | None
    is_read_for_today: bool
    wear_unit: str
    is_caught_up: bool

    def flown_since(self, days):
        return self.usage * max(days - self.read_ago * self.is_parked, 0)

    @property
    def last_day(self):
        """Found by flying the engine day by day."""
        day, left = 0, self.left
        while left >= self.usage and day != self.expires_in:
            day, left = day + 1, left - self.usage
        return day

    @property
    def calendar(self):
        return be.Calendar(TODAY, self.usage, parked=["E1"] * self.is_parked)

    def parts(self):
        age = LIMIT - self.left - self.flown_since(self.read_ago if self.sheet_ago is None else self.sheet_ago)
        row = {"engine": ["E1"], "part": "disc", "limit (cycles)": LIMIT, "age (cycles)": age, "cost": 1}
        row |= {} if self.sheet_ago is None else {"as of": ago(self.sheet_ago)}
        row |= {} if self.expires_in is None else {"expires": ago(-self.expires_in)}
        options = {"today": TODAY, "usage": self.usage} if self.is_read_for_today else {}
        return be.read_fleet_parts(pd.DataFrame(row), **options)

    def wear(self):
        life = be.as_life({"E1": stats.norm(50_000, 100)}, "now")
        life = replace(life.scaled(1 if self.wear_unit == "cycles" else 1 / self.usage, self.wear_unit))
        life = life.with_provenance(read_on=(ago(self.read_ago),))
        return self.calendar.caught_up(life) if self.is_caught_up else life

    def life(self):
        return be.earliest({"wear": self.wear(), "LLP": self.parts()})


@st.composite
def engines(draw):
    """A reader that is told of today takes the engine to have flown daily."""
    is_parked, sheet_ago = draw(st.booleans()), draw(st.none() | st.integers(0, 300))
    return Engine(
        usage=draw(st.integers(1, 8)),
        left=draw(st.integers(0, 2500)),
        expires_in=draw(st.none() | st.integers(0, 500)),
        read_ago=draw(st.integers(0, 90)),
        is_parked=is_parked,
        sheet_ago=sheet_ago,
        is_read_for_today=draw(st.booleans()) and not is_parked,
        wear_unit=draw(st.sampled_from(["cycles", "days"])),
        is_caught_up=draw(st.booleans()),
    )


def on_condition(life, calendar):
    """The lead time is longer than any of the limits."""
    scale = 1 if life.time_unit == "cycles" else 1 / 8
    return be.condition_based_replacement(life, scale, 1, 5, cost_rate=1e-5, lead_time=30_000 * scale, **calendar)


DECISIONS = {
    "shop_visit": lambda life, calendar: be.shop_visit(life["E1"], 0.01, **calendar),
    "fleet_schedule": lambda life, calendar: be.fleet_schedule(life, 1, 1, 0.01, 0.9, **calendar),
    "critical_zone": lambda life, calendar: be.critical_zone(life, 1e-3, **calendar),
    "condition_based_replacement": on_condition,
}


def examples(count):
    return settings(derandomize=True, database=None, deadline=None, max_examples=count, phases=[Phase.generate])


def assert_right(date, engine):
    """Rounding to whole cycles and days, and a sheet's own day, may each put a date one day early."""
    assert engine.last_day - 1 <= max((date - TODAY).days, 0) <= engine.last_day


@pytest.mark.parametrize("name", DECISIONS)
@examples(60)
@given(engines())
def test_with_a_calendar_the_date_is_right(name, engine):
    plan = be.engine_plan(DECISIONS[name](engine.life(), {"calendar": engine.calendar}))
    assert_right(plan.rows["date"]["E1"], engine)


@pytest.mark.parametrize("name", DECISIONS)
@examples(60)
@given(engines())
def test_a_decision_that_is_dated_afterwards_is_right_or_was_refused(name, engine):
    try:
        decision = DECISIONS[name](engine.life(), {})
    except be.DataError as error:
        assert "calendar" in str(error)
        assert engine.sheet_ago or engine.read_ago or engine.expires_in is not None or engine.wear_unit == "days"
    else:
        assert_right(be.engine_plan(decision, calendar=engine.calendar).rows["date"]["E1"], engine)


@examples(40)
@given(engines())
def test_a_workscope_and_a_module_plan_see_the_same_limit(engine):
    schedule = be.fleet_schedule(engine.life(), 1, 1, 0.01, 0.9, calendar=engine.calendar)
    assert be.workscope(schedule, engine.parts(), 3 * engine.usage + 1, 10).replace == ("disc",)
    has_dates = engine.sheet_ago is not None or engine.expires_in is not None
    if has_dates and not engine.is_read_for_today:
        with pytest.raises(be.DataError, match="Pass today= and usage="):
            be.module_policy(engine.parts()["E1"], 9000, 1)
    else:
        calendar = replace(engine.calendar, read_on={"E1": ago(engine.read_ago)})
        assert_right(be.module_policy(engine.parts()["E1"], 9000, 1).dated(calendar, "E1")["date"].iloc[0], engine)


@examples(25)
@given(engines())
def test_the_priced_plan_takes_the_engine_off_by_its_limit(engine):
    engine = replace(engine, wear_unit="cycles")
    forecast = be.FleetForecast(margin=engine.wear(), restored=50_000, parts=engine.parts(), calendar=engine.calendar)
    plan = be.lifecycle_plan(forecast, be.Costs(1, restoration=5), until="2034-01-01", scenarios=20)
    assert_right(be.engine_plan(plan).rows["date"]["E1"], engine)
    assert_right(forecast.to_frame()["date"]["E1"], engine)


def test_an_engine_that_is_past_its_limit_leads_every_plan():
    sheet = {"engine": list("ABC"), "part": "disc", "limit": LIMIT, "age": [0, 19_000, 19_900], "cost": 1}
    parts = be.read_fleet_parts(pd.DataFrame(sheet | {"as of": ago(100)}))
    margin, calendar = {"A": stats.norm(300, 100), "B": 9000, "C": 9000}, be.Calendar(TODAY, 5)
    forecast = be.FleetForecast(margin=margin, restored=9000, parts=parts, calendar=calendar, shop_time=60, spares=3)
    for decision in (
        be.fleet_schedule(forecast, max_risk=0.01),
        be.critical_zone(forecast.life, 200),
        be.condition_based_replacement(forecast.life, 300, 1, 50, stats.norm(9000, 900)),
        be.lifecycle_plan(forecast, be.Costs(1, restoration=5), until="2028-01-01", scenarios=20),
    ):
        assert decision.to_frame().index[0] == be.engine_plan(decision).rows.index[0] == "C"
        assert any("Unit C: At its usage, the engine has already passed" in note for note in decision.warnings)


def test_an_age_past_a_limit_leads_the_plan_and_does_not_stop_it():
    life = be.earliest({"wear": be.as_life(stats.norm(9000, 100), "new"), "LLP": 2900}).given({"A": 1000, "B": 3000})
    plan = be.fleet_schedule(life, 30, 2, 0.05, resolution=1)
    assert list(plan.visits["time"].items()) == [("B", 0), ("A", 1900)]
    assert any("Unit B: The age is past a hard limit" in note for note in plan.warnings)


def test_selected_draws_keep_the_day_from_which_they_count():
    engine = Engine(5, 900, None, 60, False, None, False, "cycles", False)
    visit = be.shop_visit(engine.life().at_draws(np.zeros(2, int))["E1"], 0.01, calendar=engine.calendar)
    assert_right(visit.dated()["date"].item(), engine)


def test_an_expiry_on_an_undated_sheet_is_not_aged_from_the_last_reading():
    engine = Engine(5, 5000, 50, 60, False, None, True, "cycles", False)
    visit = be.shop_visit(engine.life()["E1"], 0.01, calendar=engine.calendar)
    assert_right(visit.dated()["date"].item(), engine)
    assert engine.calendar.parts_today(engine.parts()["E1"], "E1", ago(60)).left == 250


def test_a_date_of_expiry_holds_at_another_usage():
    engine = Engine(10, 9000, 50, 0, False, 0, True, "cycles", True)
    slower = be.Calendar(TODAY, 5)
    for decision, calendar in (
        (be.shop_visit(engine.life()["E1"], 0.01, calendar=slower), None),
        (be.shop_visit(engine.life()["E1"], 0.01), slower),
    ):
        assert_right(decision.dated(calendar)["date"].item(), engine)
    with pytest.raises(be.DataError, match="past its date of expiry"):
        be.module_policy(engine.parts()["E1"], 9000, 1).dated(slower)


def test_a_limit_binds_replacement_on_condition_even_where_a_failure_is_cheap():
    life = be.earliest({"wear": stats.norm(5000, 300), "LLP": {"near": 150, "far": 450}})
    plan = be.condition_based_replacement(life, 200, 5, 1, stats.norm(9000, 900))
    assert plan.replace.to_dict() == {"near": True, "far": False} and plan.choices["risk_if_run"].max() < 1e-9


def test_a_new_units_limit_is_a_planned_replacement_in_the_cost_rate():
    new = be.as_life(stats.norm(9000, 100), "new").limited(4100)
    assert be.condition_based_replacement(3000, 200, 1, 50, new).cost_rate == pytest.approx(1 / 4000)


def test_a_life_with_causes_on_different_clocks_prints_but_gives_no_number():
    life = Engine(5, 900, None, 0, False, 30, False, "cycles", False).life()
    assert "calendar" in repr(life)
    with pytest.raises(be.DataError, match="The parts count from 2026-01-31"):
        life.cdf(100)


def test_cycles_that_meet_days_need_a_usage():
    life = Engine(5, 900, None, 0, False, None, False, "days", False).life()
    with pytest.raises(be.DataError, match="no usage"):
        be.shop_visit(life["E1"], 0.01, calendar=be.Calendar(TODAY))


def test_a_name_in_parked_is_matched_as_a_label_or_refused():
    lives = be.as_life({"E1": 1000, "E2": 2000}, "now").with_provenance(read_on=(ago(20),) * 2)

    def cycles(*parked):
        return be.shop_visit(lives["E1"], 0.01, calendar=be.Calendar(TODAY, 5, parked=parked)).cycles

    assert (cycles("e1"), cycles("E2"), cycles()) == (1000, 900, 900)
    for decide in (
        lambda: cycles("E11"),
        lambda: be.shop_visit(lives["E1"], 0.01).dated(be.Calendar(TODAY, 5, parked=["E11"])),
        lambda: be.failure_forecast(np.float64(900), {"E1": 5}, be.Calendar(TODAY, 5, parked=["E11"]), 3),
    ):
        with pytest.raises(be.DataError, match="parked names E11.*Did you mean 'E1'"):
            decide()
