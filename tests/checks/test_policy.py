"""The replay of a policy: its ledger against hand calculations, and what each decision may see."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_engine as be
from bayes_engine.checks.policy import running
from bayes_engine.checks.policy.renewals import Ledger
from bayes_engine.decisions.condition_based import Terms
from bayes_engine.inference import abilities

MODEL = be.FleetCurve(1.6, forecast_draws=20)
QUICK = {"folds": 2, "draws": 150, "tune": 150, "chains": 2, "progress": False}


def ledger(ages, ended=True, lead=0, inspection_cost=0):
    return Ledger(pd.DataFrame({"age": ages, "ended": ended}), Terms(10, 1, 10, lead, True), inspection_cost)


def test_the_ledger_by_hand():
    own = ledger([25, 30, 47, 8], lead=5, inspection_cost=0.1)
    found = own.renewals(np.array([20, 20, np.inf, np.inf]), True)
    assert found.failed.tolist() == [True, False, True, True]
    assert found.cost == pytest.approx([10.2, 1.2, 10.4, 10]) and found.flown.tolist() == [25, 25, 47, 8]
    assert found.means()[0] == pytest.approx(31.8 / 105)
    assert own.with_foresight().flown.tolist() == [15, 25, 45, 8]


def test_foresight_lets_a_unit_fail_where_that_is_cheaper():
    own = Ledger(pd.DataFrame({"age": [11, 19], "ended": True}), Terms(10, 1, 1.2, 0, True), 0)
    assert own.with_foresight().flown.tolist() == [10, 19]


def test_the_best_alarm_is_the_lowest_that_catches_every_unit():
    own = ledger([35, 35, 45])
    margins = np.array([[9, 6, 3, np.nan], [9, 7, 4, np.nan], [9, 8, 5, 2]])
    assert own.best_level(margins) == 4 and own.alarms(margins, 4).tolist() == [30, 30, 40]


def test_units_that_have_not_ended_do_not_bias_the_rates():
    rng, life = np.random.default_rng(1), stats.weibull_min(3, scale=100)
    lives, stops = life.rvs(40_000, rng), rng.uniform(0, 250, 40_000)
    own = ledger(np.minimum(lives, stops), lives < stops)
    exact = (1 + 9 * life.cdf(60)) / integrate.quad(life.sf, 0, 60)[0]
    assert own.renewals(np.full(40_000, 60), False).means()[0] == pytest.approx(exact, rel=0.03)  # four errors
    assert own.to_failure().means()[0] == pytest.approx(10 / life.mean(), rel=0.01)
    assert own.with_foresight().means()[1] == pytest.approx(life.mean() - 5, rel=0.01)


def test_the_fixed_age_on_fd001_is_the_published_one(public):
    readings, model = be.read_cmapss(public / "cmapss")[0], be.SensorPaths()
    own = Ledger(running._with_folds(model, abilities.endings(model, readings), 5), Terms(10, 0.1, 1, 0, True), 0)
    policies = {"perfect foresight": own.with_foresight()} | running._plain_policies(model, readings, own)
    assert running._comparison(policies, np.ones((2, 100)))["excess"]["best fixed age"] == pytest.approx(
        0.7925, abs=5e-5
    )


@pytest.fixture(scope="module")
def cracks():
    return be.simulate.knees(finished=12, running=2)


@pytest.fixture(scope="module")
def replayed(cracks):
    return be.backtest_policy(MODEL, cracks, [400, 2000], 1, 10, inspection_cost=0.001, **QUICK)


@pytest.mark.slow
def test_the_replay_makes_the_decisions_of_the_public_function(cracks, replayed):
    readings, ends = be.read_readings(cracks), replayed.ends
    fit = MODEL.fit(readings.select(ends.index[ends["fold"] == 1]), 150, 150, 2, progress=False)
    unit = ends.index[2]
    at = replayed.replaced_at[unit]
    for age, expected in ((at - 400, False), (at, True)):
        known = readings.until({unit: age})
        life = fit.life(known).given(age - known.ages[unit])
        assert be.condition_based_replacement(life, 400, 1, 10, fit.new_life()).replace.item() == expected


@pytest.mark.slow
def test_nothing_after_a_decision_changes_it(cracks, replayed):
    """One unit's later readings fall back, so that it never ends. Another's leap, so that it ends at once."""
    (first, second), changed = replayed.ends.index[[2, 4]], cracks.copy()
    for unit, value in ((first, 1.0), (second, 9.0)):
        is_later = (changed["engine"].astype(str) == unit) & (changed["cycles"] > replayed.replaced_at[unit])
        changed.loc[is_later, "crack (mm)"] = value
    changed = be.read_readings(changed, failed=[second])
    with ThreadPoolExecutor(2) as executor:
        again = be.backtest_policy(MODEL, changed, 400, 1, 10, executor=executor, **QUICK)
    assert not again.ends["ended"][first] and again.ends["age"][second] < replayed.ends["age"][second]
    held = replayed.ends.index[replayed.ends["fold"] == 0]
    pd.testing.assert_series_equal(again.replaced_at[held], replayed.replaced_at[held])


@pytest.mark.slow
def test_the_result_keeps_every_unit_and_names_the_interval(replayed, tmp_path):
    rows = replayed.comparison
    assert len(replayed.replaced_at) == 14 and len(rows) == 6 and replayed.best_interval == 400
    assert rows["excess"]["perfect foresight"] == 0 < replayed.excess < rows["excess"]["best fixed age"]
    assert rows["failures"]["run to failure"] == 12 and len(be.plot(replayed).axes) == 3
    assert "How often to inspect" in be.report(replayed, path=tmp_path / "r.html").read_text("utf-8")


@pytest.mark.slow
def test_a_blank_reading_or_a_mark_of_failure_changes_nothing_at_an_inspection(cracks):
    is_last = ~cracks["engine"].duplicated(keep="last")
    blank = cracks.assign(**{"crack (mm)": cracks["crack (mm)"].where(is_last | (cracks["cycles"] % 800 != 400))})
    first, second = (
        be.backtest_policy(MODEL, table, 400, 1, 10, read_at_inspections=True, **QUICK)
        for table in (blank.dropna(), be.read_readings(blank, failed=["R01", "R02"]))
    )
    assert first.replaced_at.equals(second.replaced_at)


@pytest.mark.slow
def test_a_study_replays_a_model_that_fits_each_unit_alone(cracks, tmp_path):
    cracks.to_csv(tmp_path / "cracks.csv", index=False)
    (tmp_path / "study.toml").write_text("""
        data.cracks = {read = "readings", path = "cracks.csv"}
        fits.line = {model = "LinearTrend", data = "cracks", threshold = 1.6, direction = "rising"}
        sampling = {draws = 100, tune = 100, chains = 2}
        [decisions.replay]
        kind = "backtest_policy"
        model = "line"
        readings = "cracks"
        interval = 1500
        planned_cost = 1
        failure_cost = 10
        draws = 100
        tune = 100
        chains = 2
    """)
    be.run_study(tmp_path / "study.toml", tmp_path, progress=False)
    found = json.loads((tmp_path / "results.json").read_text("utf-8"))["decisions"]["replay"]
    assert len(found["units"]) == 14 and found["failures"] == sum(row["replaced_at"] == "inf" for row in found["units"])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"readings": be.simulate.knees(4, 6)}, "7 are needed for 5 folds, which is 3 more units"),
        ({"failure_cost": 1}, "never pays"),
        ({"interval": []}, "interval is empty"),
        ({"interval": 0.01}, "inspections of one unit"),
        ({"model": be.Weibull()}, "needs a model of readings"),
    ],
)
def test_bad_input_is_refused_before_any_fit(cracks, options, said):
    given = {"model": MODEL, "readings": cracks, "interval": 400, "planned_cost": 1, "failure_cost": 10}
    with pytest.raises(be.DataError, match=said):
        be.backtest_policy(**given | options)
