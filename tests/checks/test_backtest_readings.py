from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.checks.backtest import ended_before, metrics
from bayes_engine.checks.backtest import readings as protocol
from bayes_engine.numerics import age_baseline

QUICK = {"draws": 300, "tune": 300, "chains": 2, "progress": False}
SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


@pytest.fixture(scope="module")
def table():
    return be.simulate.knees(40, 0, every=300)


@pytest.fixture(scope="module")
def result(table):
    with ThreadPoolExecutor(2) as executor:
        models = {"own": be.FleetCurve(1.6), "line": be.LinearTrend(1.6, "rising", pooled=True)}
        return be.backtest(models, table, executor=executor, **QUICK)


@pytest.mark.slow
def test_the_wrong_model_is_named(result):
    assert result.best == "own" and result.trusted.to_dict() == {"own": True, "line": False}
    assert "own can be trusted" in result.sentence() and "Do not trust line." in result.sentence()
    frame = result.to_frame()
    assert (frame["loss low"] < frame["loss"]).all() and (frame["loss"] < frame["loss high"]).all()


@pytest.mark.slow
def test_it_has_a_plot_and_a_report(result, tmp_path):
    assert len(be.plot(result).axes) == 2
    assert "Do not trust line" in be.report(result, path=tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_protocol_done_by_hand(result, table):
    units = dict(list(table.groupby("engine")))
    lives = pd.Series({n: np.interp(1.6, r["crack (mm)"][-2:], r["cycles"][-2:]) for n, r in units.items()})
    ours = result.forecasts.loc["own"]
    losses, inside = [], []
    for fold in (0, 1):
        held, history = lives[fold::2], np.log(lives[1 - fold :: 2])
        distribution = stats.t(19, history.mean(), history.std() * np.sqrt(1.05))
        for stop in (0.3, 0.5, 0.7):
            cut = stop * np.exp(history).median()
            for name, life in held[held > cut // 300 * 300].items():
                age = cut // 300 * 300
                by_age = np.exp(distribution.isf(distribution.sf(np.log(age)) * (1 - SHARES))) - age
                error = np.array([ours.loc[(name, stop), metrics.SCORED].to_numpy(float), by_age]) - (life - age)
                losses.append(np.maximum(-SHARES * error, (1 - SHARES) * error).sum(axis=1))
                inside.append(error[0, 0] <= 0 <= error[0, -1])
    assert len(ours) == len(inside) and result.coverage["own"] == pytest.approx(np.mean(inside))
    assert result.loss["own"] == pytest.approx(np.divide(*np.sum(losses, axis=0)))


def test_a_forecast_sees_nothing_after_its_cut(table):
    few = table[table["engine"] <= "R04"]
    late = (few["engine"] == "R01") & (few["cycles"] > 2400) & (few["crack (mm)"] < 1.5)
    changed = few.assign(**{"crack (mm)": few["crack (mm)"] - 0.1 * late})
    first, second = (be.backtest(be.LinearTrend(1.6, "rising"), t, stops=[0.5], **QUICK) for t in (few, changed))
    assert late.any()  # the rank allows for the error of the measured end, which the later readings show
    assert first.forecasts.drop(columns="rank").equals(second.forecasts.drop(columns="rank"))


def censored_forecasts(censoring):
    """Of 20,000 new units, from a law that is a little too narrow."""
    rng = np.random.default_rng(0)
    life = rng.lognormal(0, 0.3, 20_000)
    age = np.minimum(life, censoring(rng))
    ends = pd.DataFrame({"age": age, "ended": age == life}).rename_axis("unit")
    distribution = stats.lognorm(0.22)
    columns = {name: distribution.ppf(share) for name, share in metrics.QUANTILES.items()}
    columns |= {f"{name} by age": 1.2 * value for name, value in columns.items()}
    return ends.assign(truth=age, stop=0, rank=distribution.cdf(age), **columns).set_index("stop", append=True), ends


def test_units_that_have_not_ended_count_as_censored():
    whole, cut = censored_forecasts(lambda rng: np.inf), censored_forecasts(lambda rng: rng.exponential(1.5, 20_000))
    true_shares = stats.norm.cdf(stats.norm.ppf(SHARES) * 0.22 / 0.3)
    assert 0.4 < cut[1]["ended"].mean() < 0.6
    np.testing.assert_allclose(ended_before(cut[0], SHARES)[0], true_shares, atol=0.012)
    assert abs(ended_before(cut[0].query("ended"), SHARES)[0, 2] - 0.5) > 0.05
    np.testing.assert_allclose(*(np.mean(metrics.pinball(one[0], 9), axis=1) for one in (cut, whole)), rtol=0.03)


def test_sparse_readings_and_young_units_do_not_flatter_a_forecast():
    lives = pd.Series(np.random.default_rng(0).lognormal(np.log(4000), 0.5, 3000)).rename(str)
    ends = pd.DataFrame({"age": lives.where(np.arange(3000) < 1000, 100), "ended": np.arange(3000) < 1000})
    rows = [
        (unit, time, 0.0) for unit, age in ends["age"].items() for time in np.arange(0, age + 1500 * (age > 100), 1500)
    ]
    readings = be.read_readings(pd.DataFrame(rows, columns=["unit", "time", "v"]))
    asked = pd.concat([protocol._cases(fold, ends) for fold in protocol._folds(readings, ends, [0.5, 0.7], 2)])
    assert (asked["truth"] < asked["5% by age"]).mean() == pytest.approx(0.05, abs=0.02)
    same = asked.assign(**{name: asked[f"{name} by age"] for name in metrics.SCORED})
    assert metrics.pinball(same, 2e4)[0].mean() > 100


def test_age_alone_allows_for_censoring():
    ends = censored_forecasts(lambda rng: 1.0)[1][:300]
    sd, _, median = stats.lognorm.fit(stats.CensoredData.right_censored(ends["age"], ~ends["ended"]), floc=0)
    found = age_baseline.lognormal(ends["age"].to_numpy(), ends["ended"].to_numpy())
    assert found == pytest.approx((np.log(median), sd), abs=1e-3)


def test_running_units_are_forecast_too():
    result = be.backtest(be.WearCurve(1.6), be.simulate.knees(6, 6), folds=2, stops=[0.3], **QUICK)
    assert 0 < result.forecasts["ended"].mean() < 1 and not result.trusted


@pytest.mark.slow
def test_sensor_paths_take_short_records_and_recorded_failures(public):
    models = [be.SensorPaths(), be.WearCurve(1.25)]
    result = be.backtest(models, public / "wear/alloy_a.csv", **QUICK)
    assert (result.by_model["made"] == 63).all() and result.loss["SensorPaths"] < 0.5
    assert result.loss["WearCurve"] == pytest.approx(0.23, abs=0.02)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (be.FleetCurve(9), {}, "too few finished units"),
        (be.FleetCurve(1.6, "falling"), {}, "Check the threshold and the direction"),
        ([be.FleetCurve(1.6), be.WearCurve(1.5)], {}, "disagree on when"),
        (be.FleetCurve(1.6), {"stops": [9]}, "other stops"),
        (be.FleetCurve(1.6), {"folds": 1}, "folds"),
    ],
)
def test_cases_that_cannot_be_answered_are_refused(table, models, options, message):
    with pytest.raises(be.DataError, match=message):
        be.backtest(models, table, **options, **QUICK)


@pytest.mark.slow
def test_the_error_of_a_measured_end_is_not_blamed_on_the_model():
    table = be.simulate.recorded_margins([6500] * 24, washes=400, break_in=True, truth=True, seed=3)
    true_ends = table[table["margin"] <= 0].groupby("engine")["cycles"].min()
    rows = table[(table["cycles"] % 20 == 0) & (table["cycles"] <= table["engine"].map(true_ends) + 500)]
    result = be.backtest(be.EngineMargin(), be.read_readings(rows[["engine", "cycles", "EGTM (°C)", "wash"]]), **QUICK)
    made = result.forecasts.reset_index()
    true_coverage = (made["unit"].map(true_ends) - made["age"]).between(made["5%"], made["95%"]).mean()
    as_if_exact = made["truth"].between(made["5%"], made["95%"])[made["ended"]].mean()
    assert abs(result.coverage - true_coverage) < abs(as_if_exact - true_coverage) / 2 and result.trusted
