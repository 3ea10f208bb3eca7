"""A priced plan or a file that is past a stated limit is refused, and by the command before any fit."""

import pytest
from scipy import stats
from typer.testing import CliRunner

import bayes_engine as be
from bayes_engine.cli import app
from bayes_engine.decisions.lifecycle import limits


def forecast(engines=5, **more):
    margin = {f"E{j}": stats.lognorm(0.15, scale=2000) for j in range(engines)}
    return be.FleetForecast(margin=margin, restored=stats.lognorm(0.2, scale=8000), shop_time=300, **more)


@pytest.mark.parametrize(
    ("fleet", "options", "said"),
    [
        ({"spares": 10**9}, {}, "spares.* past the limit of 2,000"),
        ({}, {"shop_slots": 10**9}, "shop_slots is past the limit of 2,000"),
        ({}, {"shop_slots": 10**400}, "shop_slots must be a finite number"),
        ({}, {"scenarios": 999_998}, "scenarios is past the limit of 200,000"),
        ({"engines": 50}, {"scenarios": 99_998}, "engines times scenarios is past the limit of 1,000,000"),
        ({}, {"horizon": 1e-9}, "horizon must be at least 0.01"),
    ],
)
def test_a_plan_past_a_limit_is_refused(fleet, options, said):
    with pytest.raises(be.DataError, match=said):
        be.lifecycle_plan(forecast(**fleet), be.Costs(1, restoration=2), **{"horizon": 30_000} | options)


def test_the_log_of_visits_bounds_the_scenarios(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOGGED_VISITS", 1000)
    given = forecast(1), be.Costs(1, restoration=2, lease_per_day=0), 30_000
    assert 800 < len(be.lifecycle_plan(*given).pools[0].outcome.log) < 1200
    with pytest.raises(be.DataError, match="shop visits in all the scenarios is past the limit"):
        be.lifecycle_plan(*given, scenarios=1000)


@pytest.fixture(scope="module")
def young(tmp_path_factory):
    """An airline that has had no shop visit yet."""
    airline = be.simulate.exports(aircraft=2, years=2)
    assert airline.tables["visits"].empty
    return airline.write(tmp_path_factory.mktemp("exports"))


@pytest.mark.parametrize(
    ("options", "costs", "said"),
    [
        ("--years 10000", "", "--years=10,000 is past the limit of 100"),
        ("--until 2020-01-01", "", "until must be after today, 2026-01-01"),
        ("--until 2150-01-01", "", "The year must be from 1900 to 2119"),
        ("--shop-slots 1000000000", "", "shop_slots is past the limit"),
        ("", "returns.890101.date = 2020-01-01", "The return of 890101 must be after today"),
        ("", "access = " + "[" * 5000 + "]" * 5000, "past the limit of 20 deep"),
        ("", "access" + ".a" * 500 + " = 1", "past the limit of 20 deep"),
        ("", "access = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_the_command_refuses_before_any_fit(young, tmp_path, options, costs, said):
    (tmp_path / "costs.toml").write_text(f"visit = 1\nrestoration = 2\n{costs}")
    given = ["plan", young, "--costs", tmp_path / "costs.toml", "-o", tmp_path / "out", *options.split()]
    result = CliRunner().invoke(app, list(map(str, given)))
    assert result.exit_code == 2 and said in result.stderr and not (tmp_path / "out").exists()


def test_a_study_that_is_nested_too_deep_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text("title = " + "{a = " * 5000 + "1" + "}" * 5000)
    with pytest.raises(be.DataError, match="study.toml nests .* past the limit of 20 deep"):
        be.run_study(tmp_path / "study.toml", tmp_path / "out")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ('events = "events.csv"', "events.csv, row 2: the fleet has no engine '123'"),
        ('what_if.more = {events = "events.csv"}', "events.csv, row 2"),
        ("what_if.more = {price = 1.1}", "'price'"),
        ("shop_slots = {GE90 = 1}", "'GE90'"),
    ],
)
def test_a_studys_bad_events_and_cases_are_refused_before_any_fit(tmp_path, cases, line, said):
    (tmp_path / "events.csv").write_text("event,date,engine\nbooked,2027-01-01,123\n")
    lines = [
        f"data.airline = {{read = 'fleet', path = '{cases / 'plan/two_types'}', today = 2026-01-01}}",
        '[decisions.plan]\nkind = "lifecycle_plan"\nforecast = "airline"\nuntil = 2030-01-01',
        'costs = {visit = 5e5, restoration = "records", lease_per_day = 4500}',
    ]
    (tmp_path / "study.toml").write_text("\n".join([*lines, line]))
    with pytest.raises(be.DataError, match=said):
        be.run_study(tmp_path / "study.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()
