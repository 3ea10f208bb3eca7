"""`fit_fleet`, its forecast, and a fleet in a study file."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayes_engine as be
from bayes_engine.cli import app
from bayes_engine.fleet.fitting import Part, forecast_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    return be.simulate.exports(3, 12, read_every=14).write(tmp_path_factory.mktemp("exports"))


@pytest.fixture(scope="module")
def sample(exports):
    return be.read_fleet(exports, today="2026-01-01")


def test_the_sample_has_clean_diagnostics_and_feeds_a_schedule(sample):
    forecast = be.fit_fleet(sample, progress=False)
    assert forecast.ok and [review.ok for review in forecast.reviews.values()] == [True] * 3
    assert (forecast.spare_count, forecast.in_shop) == (1, {})
    restored = forecast.margin.predictive.ppf(0.5).to_series()
    assert restored["890108"] > 3000 > restored["890136"], "a restoration gives a spare its margin back"
    schedule = be.fleet_schedule(forecast, max_risk=0.2, service_level=0.9)
    by_hand = be.fleet_schedule(forecast.life, forecast.shop_time, 1, 0.2, 0.9, calendar=sample.calendar)
    assert schedule.visits.equals(by_hand.visits) and len(schedule.visits) == 6


def test_with_no_damage_the_answer_is_wide_and_says_so(exports):
    fleet = be.read_fleet(exports, today="2026-01-01", reasons={"FOD": "planned"})
    fleet = replace(fleet, margins=None)
    forecast = be.fit_fleet(fleet, progress=False)
    rates = forecast.damage.cdf(5000).quantile([0.05, 0.95]).to_numpy()
    assert rates[1] > 30 * rates[0] and any("the prior drives it" in text for text in forecast.life.warnings)
    told = be.fit_fleet(fleet, priors={"damage": {"shape": (2.9, 3.1)}}, shop_time=be.RepairTime(), progress=False)
    assert told.fits["damage"].summary()["median"]["shape"] == pytest.approx(3, abs=0.1)
    assert told.fits["shop_time"].model.family == "normal"


def test_a_study_plans_a_fleet_with_a_spare_that_has_never_flown(tmp_path):
    airline = be.simulate.exports(4, 7, read_every=14)
    parts, unflown = airline.tables["parts"], "700001"
    airline.tables["parts"] = pd.concat(
        [parts, parts[:18].assign(**{"ESN": unflown, "Cycles at 27k": 0, "Cycles at 24k": 0})]
    )
    airline.write(tmp_path / "exports")
    lines = [
        'data.airline = {read = "fleet", path = "exports", today = 2026-01-01}',
        'fits.airline_damage = {model = "Lognormal", data = "airline.removals"}',
        "decisions.visits = "
        '{kind = "fleet_schedule", life = "airline", max_risk = 0.3, service_level = 0.6, spares = 4}',
        "decisions.parts = "
        '{kind = "workscope", schedule = "visits", parts = "airline.parts", horizon = 9000, visit_cost = 1e6}',
    ]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    results = be.run_study(tmp_path / "study.toml", tmp_path / "out", progress=False)
    assert results.ok and len(results.engines.rows) == 8 and results.engines.rows["date"].notna().all()
    assert results.reviews["airline_damage"].fit.model.label == "Lognormal"
    saved = be.load(tmp_path / "out/airline_margin.nc")
    assert saved.life().to_frame().equals(results.reviews["airline_margin"].fit.life().to_frame())

    forecast = forecast_of(
        be.read_fleet(tmp_path / "exports", today=airline.today), {Part("margin"): results.reviews["airline_margin"]}
    )
    low, high = forecast.margin[unflown].predictive.ppf([0.05, 0.95]).to_numpy()
    assert low < np.median(airline.runs("new", "27k")) < high


def test_the_command_plans_the_sample_and_lists_what_moved(exports, tmp_path):
    costs, out = tmp_path / "costs.toml", tmp_path / "out"
    prices = 'visit = 6e5\nrestoration_opens = ["core"]\naccess = 3e5\nlease_per_day = 4000\ncurrency = "EUR"\n'
    command = [
        "plan",
        str(exports),
        "--costs",
        str(costs),
        "--today",
        "2026-01-01",
        "-o",
        str(out),
    ]
    costs.write_text(prices + "restoration = {Overhaul = 2e6}")
    refused = CliRunner().invoke(app, command)
    assert refused.exit_code == 2 and "'Overhaul'" in refused.output and not out.exists()
    costs.write_text(prices + "restoration = 2.2e6")
    assert CliRunner().invoke(app, [*command, "--accept-misfit"]).exit_code == 0
    saved = json.loads((out / "results.json").read_text(encoding="utf-8"))
    assert [row["year"] for row in saved["decisions"]["plan"]["budget"]] == list(range(2026, 2036))
    assert len(saved["engines"]) == 7 and all(row["cost"].startswith("€") for row in saved["engines"] if row["date"])
    assert any("and the prior" in check["name"] for check in saved["fits"]["fleet_damage"]["checks"])
    book = openpyxl.load_workbook(out / "tables.xlsx")
    spending = next(column for column in book["1 budget"].columns if column[0].value == "Spending, EUR")
    assert [cell.value for cell in spending[1:]] == pytest.approx(
        [row["spending"] for row in saved["decisions"]["plan"]["budget"]]
    )
    assert spending[1].number_format == "#,##0" and book["1 all visits"].max_row > 1 + len(saved["engines"])
    costs.write_text(prices + "restoration = 3.2e6")
    again = CliRunner().invoke(app, [*command, "--previous", str(out / "results.json")])
    assert "Reusing the saved fit" in again.output and "more" in again.output.partition("changes:")[2]
    assert "Changes since the last plan" in (out / "report.html").read_text(encoding="utf-8")
