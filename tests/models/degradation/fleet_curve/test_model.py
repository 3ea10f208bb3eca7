import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be

CRACK = "crack (mm)"
QUICK = {"draws": 400, "tune": 400, "chains": 2, "progress": False}


@pytest.fixture(scope="module")
def fit(fits):
    return fits("FleetCurve")


def unit(time, value, name="X"):
    return pd.DataFrame({"engine": name, "cycles": time, CRACK: value})


def ranks(fit, count=120):
    """Of the true remaining lives of units that the fit has not seen."""
    running = be.simulate.knees(0, count, seed=5, truth=True)
    running["engine"] = "new " + running["engine"]
    last = running.groupby("engine", sort=False).last()
    life = fit.life(running.drop(columns="life"))
    return np.array([life[name].predictive.cdf(left).item() for name, left in (last["life"] - last["cycles"]).items()])


def test_forecasts_of_unseen_units_cover(fit):
    found = ranks(fit)
    assert fit.ok and not fit.warnings
    assert 0.82 < np.mean(np.abs(found - 0.5) < 0.45) < 0.99 and np.mean(found < 0.01) <= 0.03


@pytest.mark.slow
def test_half_removed_early_leaves_lives_unbiased():
    whole = be.simulate.knees(50, 0, seed=3, truth=True)
    log_lives = np.log(whole.groupby("engine")["life"].first())
    fit = be.FleetCurve(1.6).fit(whole.query("cycles <= 4000").drop(columns="life"), **QUICK)
    removed = list(fit.life().units)
    assert 20 <= len(removed) <= 30 and log_lives.drop(removed).mean() < log_lives.mean() - 0.1
    assert np.log(fit.new_life().predictive.ppf(0.5).item()) == pytest.approx(log_lives.mean(), abs=0.03)
    assert fit.estimates["life_spread"].mean() == pytest.approx(log_lives.std(), rel=0.15)
    assert 0.82 < np.mean(np.abs(ranks(fit) - 0.5) < 0.45) < 0.99


def test_one_reading_gives_the_fleets_life_given_age(fit):
    life = fit.life(unit([3000], [1.2]))
    distribution = stats.lognorm(fit.estimates["life_spread"], scale=fit.estimates["life"])
    expected = [1 - distribution.sf(3000 + ahead).mean() / distribution.sf(3000).mean() for ahead in (300, 1000, 2000)]
    np.testing.assert_allclose(life.predictive.cdf([300, 1000, 2000]).values.ravel(), expected, atol=0.015)
    assert "given its age" in life.warnings[0]


@pytest.mark.parametrize(
    ("time", "value", "warning", "median"),
    [
        (np.arange(0, 12000, 1000), np.linspace(0.9, 1.1, 12), "older than any", (1000, 1e5)),
        (np.arange(0, 600, 100), np.linspace(0.9, 1.58, 6), "unlike", (0, 200)),
        (np.arange(0, 2000, 200), np.linspace(1.3, 0.5, 10), "unlike", (0, 1e5)),
        ([1000], [1.55], "unlike", (0, 300)),
        ([0, 1000, 2000], [0.9, 1.2, 1.7], "no life is left", (0, 0)),
    ],
)
def test_units_beyond_the_history_are_flagged(fit, time, value, warning, median):
    life = fit.life(unit(time, value))
    assert any(warning in note for note in life.warnings)
    assert median[0] <= life.predictive.ppf(0.5).item() <= median[1]


def test_a_short_history_says_what_it_needs():
    with pytest.raises(be.DataError, match="has 3: it needs 2 more units.*WearCurve"):
        be.FleetCurve(1.6).fit(be.simulate.knees(3, 9), progress=False)
    with pytest.raises(be.DataError, match='direction="rising"'):
        be.FleetCurve(1.6, "falling").fit(be.simulate.knees(9, 0), progress=False)


def test_the_fan_meets_the_threshold_when_the_life_says(fit):
    path = fit.states("E01")
    assert (path["median"] - path["reading"]).std() < 0.006
    fan = fit.forecast(fit.life()["E01"].predictive.ppf([0.25, 0.5, 0.75]).values.ravel(), "E01")
    np.testing.assert_allclose(np.diag(fan[["75%", "median", "25%"]]), 1.6, atol=0.01)


def test_a_new_units_life_feeds_decisions_from_new(fit):
    life = fit.new_life()
    distribution = stats.lognorm(fit.estimates["life_spread"], scale=fit.estimates["life"])
    assert life.origin == "new" and life.predictive.cdf(3000).item() == pytest.approx(distribution.cdf(3000).mean())
    plan = be.replacement_interval(life, 1, 10)
    assert plan.interval < plan.point().interval < 4000 and be.diagnose(fit, plan).ok


def test_a_unit_is_plotted_against_the_fleet(fit):
    soonest = fit.life().predictive.ppf(0.1).to_pandas().idxmin()
    for options, name in (({}, soonest), ({"unit": "R02"}, "R02"), ({"data": unit([0, 500], [0.9, 1.0])}, "X")):
        assert be.plot(fit, **options).axes[0].get_title("left") == f"Unit {name}: against the fleet"


def test_a_name_that_is_used_again_starts_its_own_clock():
    def dated(table, first):
        return table.assign(date=pd.Timestamp(first) + pd.to_timedelta(table["cycles"] / 5, "D")).drop(columns="cycles")

    table = be.simulate.knees(14, 4)
    point = be.FleetCurve(1.6).mle(dated(table, "2020-01-01"))
    again = dated(table.query("engine == 'E02'").assign(engine="R01"), "2023-01-01")
    both = pd.concat([again, dated(table.query("engine == 'E01'"), "2020-01-01")])
    assert point.life(both)["R01"].predictive.ppf(0.5) == point.life(again)["R01"].predictive.ppf(0.5)


def test_recorded_failures_short_of_the_threshold_end_lives():
    short = be.simulate.knees(14, 0).query("`crack (mm)` < 1.4")
    point = be.FleetCurve(1.6).mle(be.read_readings(short, failed=list(short["engine"].unique())))
    ages = short.groupby("engine")["cycles"].max()
    assert point.params["life"] == pytest.approx(np.exp(np.log(ages).mean()))
    assert point.life(short.query("engine == 'R01'").iloc[:-2].assign(engine="X")).predictive.ppf(0.5) < 600


@pytest.mark.slow
@pytest.mark.parametrize(("name", "loss"), [("gaas_laser", 0.63), ("virkler", 0.26), ("battery_hust", 0.61)])
def test_measured_wear_is_forecast_honestly(public, name, loss):
    limit = json.loads((public / "wear/sets.json").read_text())[name]
    result = be.backtest(be.FleetCurve(limit["threshold"], limit["direction"]), public / f"wear/{name}.csv", **QUICK)
    assert result.trusted and 0.85 <= result.coverage <= 0.97 and result.loss <= loss


def test_every_unit_that_is_left_out_for_being_past_its_limit_is_named(fits):
    fit = fits("FleetCurve")
    past = set(fit.data.units) - set(fit.life().units)
    plan = be.engine_plan(be.critical_zone(fit.life(), 200))
    (note,) = (note for note in plan.warnings if "taken to have been removed" in note)
    assert len(past) > 8 and all(unit in note for unit in past)
    flying, *removed = sorted(past)
    life = replace(fit, data=replace(fit.data, failed=tuple(removed))).life()
    assert "removed" not in str(life.warnings) and set(life.units) == {flying, *fit.life().units}
    assert be.engine_plan(be.critical_zone(life, 200)).rows.index[0] == flying
