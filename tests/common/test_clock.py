"""Where two clocks meet, the times are converted or refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

TODAY = pd.Timestamp("2026-01-05")
FIVE_A_DAY = be.Calendar(TODAY, 5)


def margins(clock="cycles", ago=0, **options):
    """Two engines at 5 cycles a day, last read at 7,000 and 3,000."""
    rows = [
        (unit, age - 50 * k, TODAY - pd.Timedelta(days=ago + 10 * k))
        for unit, age in (("A", 7000), ("B", 3000))
        for k in range(12)
    ]
    table = pd.DataFrame(rows[::-1], columns=["engine", clock or "gone", "date"]).assign(EGTM=30.0)
    return be.read_readings(table.drop(columns="gone", errors="ignore"), **options)


def damage(header):
    """A Weibull from removals under this header, with no sampling."""
    table = be.simulate.lives(200, 3, 11_000, 12_000).rename(columns={"cycles": header})
    return be.Weibull().mle(be.read_lives(table, time=header)).life()


def ages_of(life):
    return {unit: distribution.age for unit, distribution in zip(life.units, life.distributions)}


def grave(result):
    return [note for note in result.warnings if note.is_grave]


@pytest.mark.parametrize(
    ("header", "since"),
    [
        ("CSN", "new"),
        ("Hours since new", "new"),
        ("TSO/h", "restoration"),
        ("cycles_since_last_shop_visit", "restoration"),
        ("Time on wing", "the start of the run"),
        ("CSLV", "restoration"),
        ("CSI", "installation"),
        ("cycles", None),
    ],
)
def test_a_header_says_from_when_its_ages_count(header, since):
    assert damage(header).since == margins(header, time=header).clock.since == since


@pytest.mark.parametrize(
    ("life", "asked", "age"),
    [
        ("CSO", "ages", 600),
        ("CSO", "run_ages", 600),
        ("CSN", "ages", 7000),
        ("CSN", "run_ages", None),
        ("cycles", "ages", None),
        ("cycles", "run_ages", 600),
    ],
)
def test_a_recorded_visit_converts_an_age_since_new(life, asked, age):
    ages = getattr(margins("CSN", visits={"A": [6400]}), asked)[["A"]]
    if age is None:
        with pytest.raises(be.DataError, match="since new"):
            damage(life).given(ages)
    else:
        assert ages_of(damage(life).given(ages)) == {"A": age}


def test_an_engine_with_no_recorded_visit_may_have_had_one_before_the_export():
    with pytest.raises(be.DataError, match="since new for age of B"):
        damage("CSO").given(margins("CSN", visits={"A": [6400]}).ages)


def test_a_visit_at_age_0_says_that_an_engine_is_in_its_first_run():
    assert not damage("CSO").given(margins("CSN", visits={"A": [6400], "B": [0]})).warnings


def test_ages_that_differ_in_origin_are_refused_in_every_decision():
    life, readings, named = damage("CSO"), margins("CSN"), pd.Series({"A": 5.0}, name="CSN")
    parts = {"part": ["disc"], "limit (cycles)": 9000, "CSN": 100, "cost": 1}
    for decide in (
        lambda: life.given(readings.run_ages),
        lambda: life.given(named),
        lambda: be.failure_forecast(life, readings, 100, 2),
        lambda: be.failure_forecast(life, be.read_lives({"CSN": [5, 6], "status": "S"}), 100, 2),
        lambda: be.module_policy(parts, 9000, 1, lives={"disc": life}, failure_cost=1),
        lambda: be.lifecycle_plan(be.FleetForecast(damage=life, ages=named), be.Costs(1), horizon=2000),
    ):
        with pytest.raises(be.DataError, match="since restoration for the li"):
            decide()
    assert not life.given(margins("CSN", since="restoration").ages).warnings


def test_ages_far_beyond_records_that_should_hold_them_are_on_another_clock():
    life = be.Weibull().fit(be.simulate.lives(200, 3, 4000, 5000), progress=False).life()
    for ages, in_data in ((margins().ages, True), (margins("CSN").ages, False)):
        with pytest.raises(be.DataError, match="The ages reach 7,000"):
            life.given(ages, in_data=in_data)
    assert not grave(life.given(margins().ages)) and not grave(life.given({"A": 7000}, in_data=True))


@pytest.mark.parametrize("clock", [None, "hours"])
def test_ages_in_another_unit_are_refused_unless_the_user_has_converted_them(clock):
    ages = margins(clock).ages
    for given in (ages, ages[["A"]], pickle.loads(pickle.dumps(ages)), margins(clock)):
        with pytest.raises(be.DataError, match="cycles for the life"):
            damage("cycles").given(given)
    assert ages_of(damage("cycles").given(5 * ages)) == (5 * ages).to_dict()


def test_ages_can_still_be_written_to_a_file(tmp_path):
    margins().ages.to_frame().to_parquet(tmp_path / "ages.parquet")
    assert pd.read_parquet(tmp_path / "ages.parquet")["time"].to_dict() == {"A": 7000, "B": 3000}


def test_the_length_of_an_export_is_not_an_age():
    life = be.as_life(stats.weibull_min(3, scale=1500)).scaled(1, "days")
    for use in (lambda: be.failure_forecast(life, margins(None), 30, 12), lambda: life.given(margins(None).ages)):
        with pytest.raises(be.DataError, match="counts from the first reading"):
            use()
    with pytest.raises(be.DataError, match="needs each unit's age"):
        be.FleetCurve(0, "falling").fit(margins(None), progress=False)
    assert not life.given(margins(None, since="new").ages).warnings


def test_parts_that_name_no_unit_are_taken_for_cycles_only():
    table = pd.DataFrame({"engine": ["A", "B"], "part": "disc", "limit": 9000, "age": 8000, "cost": 1})
    parts, wear = be.read_fleet_parts(table), be.as_life(stats.norm(5000, 10), "now")
    in_days = be.shop_visit(be.earliest({"wear": wear.scaled(1, "days"), "LLP": parts})["A"], 0.05, calendar=FIVE_A_DAY)
    assert in_days.cycles == 1000 / 5 and any("taken to be in cycles" in text for text in in_days.assumptions)
    with pytest.raises(be.DataError, match="probably cycles"):
        be.earliest({"wear": wear.scaled(1, "hours"), "LLP": parts})
    for unit in ("cycles", "days", "hours"):
        stated = be.read_fleet_parts(table, time_unit=unit)
        assert be.earliest({"wear": wear.scaled(1, unit), "LLP": stated}).limit == 1000
    life, by_dates = be.earliest({"wear": wear, "LLP": parts}), be.Calendar(TODAY, margins(None))
    for date in (
        lambda: be.fleet_schedule(life, 10, 2, 0.05, calendar=by_dates),
        lambda: be.engine_plan(be.fleet_schedule(life, 10, 2, 0.05), calendar=by_dates),
        lambda: be.shop_visit(life["A"], 0.05).dated(by_dates),
    ):
        with pytest.raises(be.DataError, match="probably cycles.*is days"):
            date()
    assert not be.fleet_schedule(life, 10, 2, 0.05, calendar=be.Calendar(TODAY, margins())).warnings


def test_a_log_of_events_on_another_clock_is_refused():
    log = pd.DataFrame({"engine": ["A"], "CSO": [6500]})
    with pytest.raises(be.DataError, match="since restoration for the log"):
        margins("CSN", events=log)


@pytest.fixture(scope="module")
def trend():
    table = be.simulate.margins([150, 120])
    last = table.groupby("engine")["cycles"].transform("max")
    dates = TODAY - pd.to_timedelta(20 + (last - table["cycles"]) // 5, "D")
    return be.LinearTrend().fit(be.read_readings(table.assign(date=dates)), progress=False)


def test_a_life_knows_the_day_of_its_last_reading(trend):
    life, calendar = trend.life(), be.Calendar(TODAY, 5)
    assert set(life.read_on) == set(life.point().read_on) == {TODAY - pd.Timedelta(days=20)}
    expected = calendar.date(be.shop_visit(life["E01"], 0.05).cycles - 100)
    for plan in (
        be.engine_plan(be.shop_visit(life["E01"], 0.05, calendar=calendar)),
        be.engine_plan(be.shop_visit(life["E01"], 0.05), calendar=calendar),
        be.engine_plan(be.fleet_schedule(life, 1, 2, 0.05, calendar=calendar)),
        be.engine_plan(be.shop_visit(be.earliest({"wear": life, "LLP": 1e6})["E01"], 0.05, calendar=calendar)),
    ):
        assert plan.rows["date"]["E01"] == expected
    moved_on = be.shop_visit(life["E01"].given(100), 0.05, calendar=calendar)
    assert moved_on.cycles == be.shop_visit(life["E01"].given(100), 0.05).cycles
    with pytest.raises(be.DataError, match="has no usage"):
        be.critical_zone(life, calendar=be.Calendar(TODAY))
    with pytest.raises(be.DataError, match="after today"):
        be.critical_zone(life, calendar=be.Calendar("2025-01-01", 5))


def test_later_readings_bring_their_own_day_clock_and_warnings(trend):
    later = pd.DataFrame({"engine": "E01", "cycles": [160, 170], "date": TODAY, trend.data.signals[0]: 40.0})
    assert trend.life(later).read_on == (TODAY,)
    log = pd.DataFrame({"engine": ["E01", "E77"], "cycles": 165})
    assert any(
        "E77" in note for note in trend.life(be.read_readings(later, events=log[:2].assign(cycles=999))).warnings
    )


def test_ages_bring_their_day_and_causes_from_different_days_are_each_brought_up_to_today():
    old, new = (damage("cycles").given(margins(ago=days).ages) for days in (40, 0))
    assert old.read_on == (TODAY - pd.Timedelta(days=40),) * 2
    joined = be.earliest({"old": old, "new": new})
    each = damage("cycles").predictive.sf
    expected = each(7000 + 200 + 500) * each(7000 + 500) / each(7000) ** 2
    assert FIVE_A_DAY.caught_up(joined)["A"].predictive.sf(500) == pytest.approx(float(expected))
    with pytest.raises(be.DataError, match="counts from 2026-01-05, and another cause from another day"):
        be.shop_visit(joined["A"], 0.05)
    limited = be.earliest({"LLP": 7300})
    forecast = be.failure_forecast(limited, margins(ago=40).select(["A"]), be.Calendar(TODAY, 5), 2)
    assert np.array_equal(forecast.to_frame()["expected"], [1, 0])


def test_whole_readings_give_the_age_that_the_life_needs():
    readings = margins("CSN", visits={"A": [6400], "B": [0]})
    assert [ages_of(damage(header).given(readings))["A"] for header in ("CSN", "CSO", "cycles")] == [7000, 600, 600]
    own = be.Life.from_draws(stats.weibull_min(3, scale=np.full(9, 11e3)), since="new").given(readings.ages)
    assert ages_of(own)["A"] == 7000 and not own.warnings and not grave(damage("CSN").given(readings))


def test_a_life_from_point_estimates_keeps_the_warning(fits):
    life = fits("Lognormal").life().given(100)
    marked = life.with_provenance(notes=((None, be.Note("On another clock.", "clock")),))
    assert "On another clock." in marked.point().warnings


def test_only_a_date_that_moves_with_the_age_is_that_of_the_reading():
    table = margins(ago=60).to_frame().assign(installed="2020-01-01", **{"Last check": "2025-06-01"})
    dates = pd.to_datetime(np.concatenate([margins(ago=60).days[unit][:, 1] for unit in "BA"]), unit="D")
    assert be.read_readings(table).read_on == {}
    assert be.read_readings(table.assign(**{"Report date": dates})).read_on == margins(ago=60).read_on
    unusable = be.read_readings(table.assign(sent=dates, received=dates))
    life = be.earliest({"damage": damage("cycles").given(unusable.ages), "LLP": 400})
    with pytest.raises(be.DataError, match="could not be used"):
        be.shop_visit(life["A"], 0.05, calendar=FIVE_A_DAY)
    told = be.Calendar(TODAY, 5, read_on=margins(ago=60).read_on)
    assert be.shop_visit(life["A"], 0.05, calendar=told).cycles == 100
