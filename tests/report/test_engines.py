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
    assert '"Strict visit" binds, over "Schedule" (shop visit, by 2026-06-07)' in rows["overrules"]["A"]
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
    for fit, verdict in ((sound, "passed"), (misled, "failed")):
        plan = be.engine_plan(be.shop_visit(fit.life()["E01"], 0.01), be.diagnose(fit))
        assert plan.rows["evidence"].tolist() == [verdict]


def test_the_report_opens_with_a_row_for_each_engine(decisions, tmp_path):
    text = be.report(decisions, path=tmp_path / "report.html", calendar=CALENDAR).read_text(encoding="utf-8")
    assert re.findall(r'<th scope="row">(.*?)</th>', text) == ["B", "A", "&lt;C&gt;"]
    order = [
        "10 May 2026",
        "Strict visit&#34; binds",
        "<h2>Timeline",
        "<h2>Needs attention",
        "Evidence</h2>",
        "How sure",
    ]
    assert [text.index(part) for part in order] == sorted(text.index(part) for part in order)
    assert [float(width) for width in re.findall(r'class="bar" style="width: ([\d.]+)', text)] == [0, 32.6, 98]
    assert " open>" not in text
