from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.checks.backtest import lives as protocol

QUICK = {"draws": 400, "tune": 300, "chains": 2, "progress": False}


@pytest.fixture(scope="module")
def mixed(cases):
    with ThreadPoolExecutor(2) as executor:
        models = {"one": be.Weibull(), "two": be.WeibullMixture()}
        return be.backtest(models, cases / "two_populations.csv", executor=executor, progress=False)


def test_the_right_model_holds_and_the_wrong_one_is_named(mixed):
    assert mixed.coverage.to_dict() == {"one": 0, "two": 1} and mixed.loss["two"] < 0.2 < 1 < mixed.loss["one"]
    assert mixed.sentence().startswith("two forecast") and "was far off for one." in mixed.sentence()
    assert mixed.to_frame().loc["one", ["fitted", "followed"]].to_numpy().tolist() == [[75, 60], [105, 30]]


def test_it_has_a_plot_and_a_report(mixed, tmp_path):
    assert len(be.plot(mixed).axes) == 2
    assert mixed.sentence() in be.report(mixed, path=tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_forecast_is_the_protocol_done_by_hand(capsys):
    """All units are watched to 200, so each that went on would have been watched to the horizon."""
    ages = np.minimum(100 * np.random.default_rng(1).weibull(2, 200), 200)
    table = pd.DataFrame({"cycles": ages, "status": np.where(ages < 200, "F", "S"), "entry": np.arange(200) % 3 * 40})
    table = table[table["entry"] < table["cycles"]]
    result = be.backtest(be.Weibull(), table, stops=[0.5, 0.7])
    row = result.to_frame().iloc[0]
    age, until, failed = row["age"], row["until"], table["status"] == "F"
    assert until == np.quantile(table["cycles"][failed], 0.9, method="inverted_cdf")
    cut = table.assign(
        cycles=table["cycles"].clip(upper=age), status=table["status"].where(table["cycles"] <= age, "S")
    )
    life = be.Weibull().fit(cut[cut["entry"] < age], progress=False).life()
    later = table[table["cycles"] > age]
    chances = -np.expm1(
        life.cumulative_hazard(later["entry"].clip(lower=age).values) - life.cumulative_hazard(np.array([until]))
    )
    mass = np.eye(1, len(later) + 1).repeat(len(chances), axis=0)
    for chance in chances.T[..., None]:
        mass = mass * (1 - chance) + np.roll(mass, 1, axis=1) * chance
    mass, seen = mass.mean(axis=0), (later["cycles"] <= until).sum()
    assert (row["at_risk"], row["followed"]) == (len(later), seen)
    assert row["log_probability"] == pytest.approx(np.log(mass[seen]), abs=1e-6)
    below, error = np.append(0, mass.cumsum()), 4 * np.sqrt(0.25 / protocol.SCENARIOS)
    assert row["rank"] == pytest.approx(below[seen] + mass[seen] / 2, abs=error)
    assert below[int(row["95%"])] - error < 0.95 < below[int(row["95%"]) + 1] + error
    assert row["width"] == row["95%"] / row["5%"] and result.by_model["width"].item() > 1
    assert isinstance(result.coverage, float) and "Backtest fits: 2 of 2" in capsys.readouterr().err


def test_no_forecast_exceeds_the_units_at_risk(cases):
    result = be.backtest([be.Weibull(), be.FlexibleHazard()], cases / "records/12_backtest_impossible.csv", **QUICK)
    assert (result.to_frame()["95%"] <= result.to_frame()["at_risk"]).all() and result.to_frame()["at_risk"].max() < 400


def test_an_interval_that_holds_by_being_wide_is_said_to_be(mixed):
    wide = replace(mixed, forecasts=mixed.forecasts.loc[["two"]].assign(width=30.0))
    assert "intervals are wide: the upper end is typically 30 times" in wide.sentence()


def test_a_lead_that_is_too_small_to_mean_anything_names_no_winner(mixed):
    own = mixed.forecasts.loc[["two"]]
    twin = own.rename(index={"two": "twin"}).assign(log_probability=own["log_probability"].to_numpy() - 0.1)
    said = replace(mixed, forecasts=pd.concat([mixed.forecasts, twin])).sentence()
    assert said.startswith("two and twin forecast the later failures about equally well.")


def assert_unbiased(lives, age):
    """Under the true Weibull, of shape 2 and scale 100, the expected count is the one that came."""
    units = protocol.at_risk(lives, age, protocol.horizon_of(lives, age))
    chance = -np.expm1((units.start / 100) ** 2 - (units.end / 100) ** 2)
    assert abs(units.counts @ chance - units.failures) < 4 * np.sqrt(units.counts @ (chance * (1 - chance)))


def test_a_failed_unit_is_watched_as_long_as_the_others_were():
    rng = np.random.default_rng(1)
    life, watch = np.ceil(1000 * rng.weibull(2, 50_000)) / 10, rng.integers(1, 30, 50_000) * 5.0
    table = pd.DataFrame({"time": np.minimum(life, watch), "status": np.where(life <= watch, "F", "S")})
    for rows in (table, table.value_counts().reset_index()):
        assert_unbiased(be.read_lives(rows), 50)


def test_units_inspected_at_their_own_ages_are_stopped_without_bias():
    rng = np.random.default_rng(1)
    life, step = 100 * rng.weibull(2, 20_000), rng.uniform(20, 30, 20_000)
    lower, end = life // step * step, 150 // step * step
    lives = be.read_lives(
        pd.DataFrame({"lower": np.minimum(lower, end), "upper": np.where(life < end, lower + step, np.inf)})
    )
    before = protocol.stopped(lives, 80)
    assert before.last.max() <= 80 and be.Weibull().mle(before).params == pytest.approx(
        {"shape": 2, "scale": 100}, 0.03
    )
    assert_unbiased(lives, 80)


def test_a_group_that_enters_after_the_stop_is_forecast_as_a_new_one():
    table = be.simulate.lives(90, 2, 100, 200).assign(site=list("ab") * 45, entry=0.0)
    table.loc[table["cycles"].nlargest(3).index, ["site", "entry"]] = "0", table["cycles"].nlargest(3).min() - 1
    assert be.backtest(be.Weibull("site"), table, stops=[0.5], **QUICK).coverage == 1


def test_too_few_failures_are_said():
    with pytest.raises(be.DataError, match="too few failures"):
        be.backtest(be.Weibull(), be.simulate.lives(5, 2, 100, 900))
    assert "a weak test" in be.backtest(be.Weibull(), be.simulate.lives(12, 2, 100, 900), **QUICK).warnings[0]
    with pytest.raises(be.DataError, match="nothing to forecast"):
        be.backtest(be.Weibull(), pd.DataFrame({"lower": [0, 9], "upper": [9, None], "count": [20, 20]}))


def test_one_models_failure_loses_no_other(fits):
    lives = fits("Lognormal").data
    result = be.backtest([be.Weibull(), be.CompetingModes()], lives, **QUICK)
    assert list(result.coverage.index) == ["Weibull"] and "CompetingModes has no forecast" in result.warnings[-1]
    with pytest.raises(be.DataError, match="pass fit.model"):
        be.backtest(fits("Lognormal"), replace(lives))


def test_a_common_schedule_however_uneven_is_cut_at_an_inspection():
    looks = np.array([0, 30, 40, 70, 80, 110, 120, 150, np.inf])
    place = np.searchsorted(looks, 100 * np.random.default_rng(1).weibull(2, 4000))
    lives = be.read_lives(pd.DataFrame({"lower": looks[place - 1], "upper": looks[place]}).value_counts().reset_index())
    assert set(protocol.stopped(lives, 80).last) <= set(looks)
    result = be.backtest(be.Weibull(), lives, progress=False)
    assert result.to_frame()["rank"].between(0.005, 0.995).all() and not result.warnings
    once = pd.DataFrame(
        {"lower": [0, 0, 0, 30, 60, 90], "upper": [30, 60, 90, *[None] * 3], "count": [2, 6, 22, 28, 24, 8]}
    )
    assert "inspected at different ages" in be.backtest(be.Weibull(), once, stops=[0.2], progress=False).warnings[0]
