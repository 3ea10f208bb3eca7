"""Airlines from another simulator, whose true costs are known, and the backtest of a plan."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

pytestmark = pytest.mark.slow
ACCESS = {"Fan": 2e5, "Core": 1.2e6, "LPT": 4e5}
COSTS = be.Costs(5e5, 4e5, "records", ["Core"], ACCESS, 4500, 0.08, 0.03, currency="USD")
QUICK = {"draws": 400, "tune": 400, "progress": False}


@pytest.fixture(scope="module")
def airlines(cases):
    return cases / "plan"


def tables(folder, keep=lambda table: table):
    names = {"trend": "margins", "shop_visits": "visits", "llp": "parts"}
    return {
        names.get(path.stem, path.stem): keep(pd.read_csv(path, dtype={"ESN": str})) for path in folder.glob("*.csv")
    }


def total(plan):
    return plan.budget["cumulative"].iloc[-1]


@pytest.fixture(scope="module")
def two_types(airlines):
    return be.fit_fleet(be.read_fleet(airlines / "two_types", today="2026-01-01"), **QUICK)


def test_two_types_cost_what_they_truly_do_and_what_they_do_apart(two_types):
    plan = be.lifecycle_plan(two_types, COSTS, until="2036-01-01", scenarios=1000)
    assert [total(plan), *map(total, plan.by_type.values())] == pytest.approx([341e6, 125e6, 216e6], rel=0.07)
    apart = [be.lifecycle_plan(own, COSTS, until="2036-01-01", scenarios=1000) for own in two_types.by_type.values()]
    error = np.sqrt(sum(own.budget["cumulative_mcse"].iloc[-1] ** 2 for own in (plan, *apart)))
    assert total(plan) == pytest.approx(sum(map(total, apart)), abs=4 * error)
    short = be.lifecycle_plan(two_types, COSTS, until="2029-01-01", scenarios=1000)
    assert total(short) == pytest.approx(plan.budget["cumulative"][2028], rel=0.005)
    washes = plan.what_if({"often": {"washes": 300}, "seldom": {"washes": 3000}}).to_frame()
    assert washes["extra"]["often"] < 0 < washes["extra"]["seldom"]


def test_one_price_for_two_types_is_refused_where_the_invoices_differ(two_types):
    with pytest.raises(be.DataError, match="invoices of the LEAP-1B show"):
        be.lifecycle_plan(two_types, replace(COSTS, restoration=2.4e6), until="2036-01-01")


def test_a_young_fleet_gets_back_only_part_of_its_margin(airlines):
    forecast = be.fit_fleet(be.read_fleet(airlines / "young", today="2026-01-01"), **QUICK)
    costs = replace(COSTS, restoration=4.8e6)
    usual, poor = (
        be.lifecycle_plan(forecast, own, until="2036-01-01", scenarios=1000)
        for own in (costs, replace(costs, restored_share=0.5))
    )
    assert total(usual) == pytest.approx(352e6, rel=0.1) and total(poor) > 1.2 * total(usual)
    run = forecast.under(restored_share=0.72).workscopes["restoration"]
    assert run.predictive.ppf(0.5) == pytest.approx(4700, rel=0.07)


def test_a_limit_in_summer_is_not_passed_and_a_fleet_with_no_visit_is_planned(airlines):
    forecast = be.fit_fleet(be.read_fleet(airlines / "seasonal", today="2026-05-01"), **QUICK)
    plan = be.lifecycle_plan(
        forecast, replace(COSTS, restoration=2.4e6, shop_days=90), until="2031-01-01", scenarios=400
    )
    assert pd.Timestamp("2026-09-01") < plan.next_visits["latest"]["876107"] <= pd.Timestamp("2026-09-24")
    assert plan.cost_per_cycle * 6 * 5 * 1706 == pytest.approx(total(plan), rel=0.03)  # the spare does not fly


def test_a_fleet_of_one_engine_is_planned(airlines):
    own = tables(airlines / "young", lambda table: table[table["ESN"] == "602107"] if "ESN" in table else table)
    own["utilisation"] = own["utilisation"].query("Aircraft == 'ZZ-LA'")
    forecast = be.fit_fleet(be.read_fleet(**own | {"visits": None}, today="2026-01-01"), **QUICK)
    assert forecast.workscopes["restoration"].predictive.ppf(0.5) == pytest.approx(4700, rel=0.25)
    plan = be.lifecycle_plan(
        forecast, replace(COSTS, restoration=4.8e6, shop_days=90), until="2036-01-01", scenarios=400
    )
    assert 3 < plan.budget["visits"].sum() < 6


def test_a_used_spare_with_no_history_is_refused(airlines):
    own = tables(airlines / "young")
    spare = own["parts"].query("ESN == '602107'").assign(ESN="700001", CSN=4500)
    listed = pd.DataFrame([{"ESN": "700001", "Aircraft": "spare", "CSN at install": 22_000}])
    own |= {"parts": pd.concat([own["parts"], spare]), "installations": pd.concat([own["installations"], listed])}
    with pytest.raises(be.DataError, match="700001 has no readings, and its 22,000 cycles.*cycles since restoration"):
        be.fit_fleet(be.read_fleet(**own, today="2026-01-01"), **QUICK)


def test_a_step_in_a_margin_opens_the_report_with_its_date(airlines, tmp_path):
    own = tables(airlines / "young")
    trend = own["margins"]
    trend["EGT margin"] -= 14 * ((trend["ESN"] == "602114") & (trend["Date"] >= "2025-09-14"))
    forecast = be.fit_fleet(be.read_fleet(**own, today="2026-01-01"), **QUICK).accept_misfit()
    plan = be.lifecycle_plan(forecast, replace(COSTS, restoration=4.8e6), until="2029-01-01", scenarios=100)
    ((engine, date, size),) = plan.steps.itertuples(index=False)
    assert (engine, date) == ("602114", trend["Date"][trend["Date"] >= "2025-09-14"].map(pd.Timestamp).min())
    assert size == pytest.approx(-14, abs=5)
    page = be.report(plan, path=tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Engine 602114&#39;s margin fell by 1") < page.index('<table class="engines">')


def test_a_backtest_uses_only_the_earlier_records_and_scores_the_later_ones(airlines):
    found = be.backtest_plan(
        airlines / "two_types", COSTS.changed({"restoration": "records"}), "2023-01-01", scenarios=1000, **QUICK
    )
    assert all(
        fit.data.days[name][-1, 1] <= 19358
        for key, fit in found.plan.forecast.fits.items()
        if "margin" in key
        for name in fit.data.units
    )
    visits = tables(airlines / "two_types")["visits"].query("Released > '2023-01-01'")
    assert found.spending["actual"]["all"] == visits["Cost"].sum()
    assert found.spending["planned"]["all"] == pytest.approx(visits["Cost"].sum(), rel=0.2)
    assert found.dates["actual"]["876149"] == pd.Timestamp("2023-05-10") and found.coverage > 0.5
    with pytest.raises(be.DataError, match="The records end on"):
        be.backtest_plan(airlines / "two_types", COSTS, "2026-01-01")
