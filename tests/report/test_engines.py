import re

import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

LIVES = be.as_life({"A": stats.norm(1000, 100), "B": stats.norm(300, 50), "<C>": stats.norm(2000, 50)}, "now")
CALENDAR = be.Calendar("2026-01-05", 5)


@pytest.fixture(scope="module")
def decisions():
    return {
        "Schedule": be.fleet_schedule(LIVES, 10, 3, 0.01, calendar=CALENDAR),
        "Strict visit": be.shop_visit(LIVES["A"], 0.0001),
        "Watch list": be.critical_zone(LIVES, within=400),
    }


def test_the_soonest_instruction_binds_and_says_over_what(decisions):
    rows = be.engine_plan(decisions, calendar=CALENDAR).rows
    assert rows["decision"].to_dict() == {"B": "Watch list", "A": "Strict visit", "<C>": "Schedule"}
    assert rows.index.tolist() == ["B", "A", "<C>"] and rows["date"]["A"] == pd.Timestamp("2026-05-10")
    assert '"Strict visit" comes first, and overrules "Schedule" (shop visit, by 2026-06-07)' in rows["overrules"]["A"]
    assert rows["risk"]["A"] == pytest.approx(0.0001, rel=0.03) and set(rows["evidence"]) == {"not reviewed"}


def test_engines_that_are_due_together_are_ranked_by_risk():
    means = {"First fleet": {"low": 430, "safe": 900}, "Second fleet": {"high": 300, "watched": 600}}
    lives = {name: be.as_life({unit: stats.norm(own[unit], 80) for unit in own}, "now") for name, own in means.items()}
    rows = be.engine_plan({name: be.critical_zone(life, within=400) for name, life in lives.items()}).rows
    assert rows.index.tolist() == ["high", "low", "watched", "safe"]
    assert rows["time"]["high"] == rows["time"]["low"] and rows["time"]["watched"] == rows["time"]["safe"]


def test_times_on_different_clocks_are_not_ranked():
    visits = {unit: be.shop_visit(LIVES.scaled(1, unit)["A"], 0.01) for unit in ("hours", "cycles")}
    assert "Not comparable" in be.engine_plan(visits).rows["overrules"]["A"]
    with pytest.raises(be.DataError, match="names an engine"):
        be.engine_plan(be.shop_visit(stats.norm(9, 1), 0.01))


def test_a_row_says_whether_its_evidence_passed(fits):
    sound = fits("LinearTrend")
    misled = be.LinearTrend().fit(be.simulate.recorded_margins([1500], smoothed=True), draws=300, progress=False)
    for fit, verdict in ((sound, "passed"), (misled.accept_misfit(), "failed")):
        plan = be.engine_plan(be.shop_visit(fit.life()["E01"], 0.01), be.diagnose(fit))
        assert plan.rows["evidence"].tolist() == [verdict]


def test_the_report_opens_with_a_row_for_each_engine(decisions, tmp_path):
    text = be.report(decisions, path=tmp_path / "report.html", calendar=CALENDAR).read_text(encoding="utf-8")
    assert re.findall(r'<th scope="row">(.*?)</th>', text) == ["B", "A", "&lt;C&gt;"]
    order = [
        "10 May 2026",
        "Strict visit&#34; comes first",
        "<h2>Timeline",
        "<h2>Needs attention",
        "Evidence</h2>",
        "How sure",
    ]
    assert [text.index(part) for part in order] == sorted(text.index(part) for part in order)
    assert [float(width) for width in re.findall(r'class="bar" style="width: ([\d.]+)', text)] == [0, 32.6, 98]
    assert " open>" not in text


def test_an_overdue_engine_has_the_risk_of_today():
    calendar = be.Calendar("2026-01-05", 5, read_on={"A": "2025-10-20"})
    life = be.as_life({"A": stats.norm(400, 80)}, "now")
    for decision in (be.shop_visit(life["A"], 0.01), be.fleet_schedule(life, 10, 1, 0.01)):
        row = be.engine_plan(decision, calendar=calendar).rows.loc["A"]
        assert (row["action"], row["risk"]) == ("Remove now", pytest.approx(stats.norm(400, 80).cdf(385)))
        assert decision.dated(calendar)["risk"].item() == pytest.approx(row["risk"])


def test_an_engine_that_is_due_after_the_horizon_has_its_date_and_the_risk_within_the_horizon():
    life = be.earliest(
        {"margin": {"A": stats.norm(900, 100), "B": stats.norm(5000, 300)}, "LLP": {"A": 9e3, "B": 1500}}
    )
    plan = be.fleet_schedule(life, 20, 2, 0.05, 0.99, horizon=180, calendar=CALENDAR)
    margin_alone = be.shop_visit(be.as_life({"B": stats.norm(5000, 300)}, "now"), 0.05)
    for more in ([], [margin_alone]):
        row = be.engine_plan(plan, *more).rows.loc["B"]
        assert (row["action"], row["date"], row["time"]) == ("Keep flying", CALENDAR.date(1500), 1500)
        assert row["risk"] < 1e-9 and "LLP" in row["why"]
    assert plan.dated()["latest_date"]["B"] == row["date"] and plan.visits["risk_with_wait"]["B"] < 1e-9


def test_a_grave_warning_fails_the_row_of_a_lone_engine():
    life = LIVES.with_provenance(notes=((None, be.Note("It does not fit.", "misfit")),))["A"].accept_misfit()
    assert be.engine_plan(be.fleet_schedule(life, 10, 1, 0.05)).rows["evidence"].to_dict() == {"A": "failed"}


@pytest.mark.parametrize("calendar", [None, CALENDAR])
def test_a_rows_risk_counts_every_cause_that_the_report_knows(calendar):
    margin, damage = be.as_life({"A": stats.norm(1500, 100)}, "now"), stats.expon(scale=40_000)
    plan = be.fleet_schedule(be.earliest({"margin": margin, "damage": damage}), 30, 1, 0.05, calendar=calendar)
    strict = be.shop_visit(margin["A"], 0.001)
    row = be.engine_plan(plan, strict).rows.loc["A"]
    assert row["time"] == 1190 and "different lives" not in row["warnings"]
    assert row["risk"] == pytest.approx(1 - stats.norm(1500, 100).sf(1190) * damage.sf(1190))
    apart = be.shop_visit(be.as_life({"A": stats.weibull_min(3, scale=4000)}, "now"), 0.05)
    assert "join them with earliest" in be.engine_plan(strict, apart).rows["warnings"]["A"]


def test_an_older_plan_is_brought_up_to_today_and_marked():
    old = be.shop_visit(LIVES["A"], 0.01, calendar=be.Calendar("2025-12-06", 5))
    new = be.shop_visit(LIVES["B"], 0.01, calendar=CALENDAR)
    plan = be.engine_plan({"December": old, "January": new})
    assert plan.today == CALENDAR.today and plan.rows["time"].to_dict() == {"B": 183, "A": 767 - 150}
    assert plan.rows["evidence"].to_dict() == {"B": "not reviewed", "A": "failed"}
    assert plan.warnings == ('"December" was planned 30 days before today, 2026-01-05. Make it again for today.',)
