from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine.checks.backtest import lives as protocol
from bayes_engine.inference.estimates import Estimates

QUICK = {"draws": 400, "tune": 300, "chains": 2, "progress": False}


@pytest.fixture(scope="module")
def mixed(cases):
    with ThreadPoolExecutor(2) as executor:
        models = {"one": be.Weibull(), "two": be.WeibullMixture()}
        return be.backtest(models, cases / "two_populations.csv", executor=executor, progress=False)


def test_the_right_model_holds_and_the_wrong_one_is_named(mixed):
    assert mixed.coverage.to_dict() == {"one": 0, "two": 1} and mixed.loss["two"] < 0.2 < 1 < mixed.loss["one"]
    assert mixed.sentence().startswith("two forecast") and "Far off at least once: one." in mixed.sentence()
    assert mixed.to_frame().loc["one", ["fitted", "followed"]].to_numpy().tolist() == [[75, 75], [105, 45]]


def test_it_has_a_plot_and_a_report(mixed, tmp_path):
    assert len(be.plot(mixed).axes) == 2
    assert mixed.sentence() in be.report(mixed, path=tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_forecast_is_the_protocol_done_by_hand(capsys):
    table = be.simulate.lives(200, 2, 100, 200)
    table = table.assign(entry=table["cycles"] * (np.arange(200) % 3) / 3)
    result = be.backtest(be.Weibull(), table, stops=[0.5, 0.7])
    row = result.to_frame().iloc[0]
    age, failed = row["age"], table["status"] == "F"
    cut = table.assign(
        cycles=table["cycles"].clip(upper=age), status=table["status"].where(table["cycles"] <= age, "S")
    )
    fit = be.Weibull().fit(cut[cut["entry"] < age], progress=False)
    later = table[table["cycles"] > age]
    means = (
        fit.life().hazards(later["cycles"].values) - fit.life().hazards(later["entry"].clip(lower=age).values)
    ).sum(1)
    seen = (failed & (table["cycles"] > age)).sum()
    chance = stats.poisson.pmf(seen, means).mean()
    assert (row["followed"], row["log_probability"]) == pytest.approx((seen, np.log(chance)))
    assert row["rank"] == pytest.approx(stats.poisson.cdf(seen - 1, means).mean() + chance / 2)
    assert stats.poisson.cdf(row["95%"] - 1, means).mean() < 0.95 <= stats.poisson.cdf(row["95%"], means).mean()
    assert isinstance(result.coverage, float) and "Backtest fits: 2 of 2" in capsys.readouterr().err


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
    truth = Estimates({"shape": np.array([2.0]), "scale": np.array([100.0])}, lives, {}, {})
    assert protocol.hazard_met(be.Weibull(), truth, 80)[0] == pytest.approx(lives.failures - before.failures, rel=0.03)


def test_a_group_that_enters_after_the_stop_is_forecast_as_a_new_one():
    table = be.simulate.lives(90, 2, 100, 200).assign(site=list("ab") * 45, entry=0.0)
    table.loc[table["cycles"].nlargest(3).index, ["site", "entry"]] = "0", table["cycles"].nlargest(3).min() - 1
    assert be.backtest(be.Weibull("site"), table, stops=[0.5], **QUICK).coverage == 1


def test_too_few_failures_are_said():
    with pytest.raises(be.DataError, match="too few failures"):
        be.backtest(be.Weibull(), be.simulate.lives(5, 2, 100, 900))
    assert "too few" in be.backtest(be.Weibull(), be.simulate.lives(12, 2, 100, 900), **QUICK).warnings[0]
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
