"""Records that the plain model would get wrong without a word."""

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

pytestmark = pytest.mark.slow
QUICK = {"draws": 300, "tune": 300, "chains": 2, "progress": False}


def engine(cycles, name="A", wear=0.01, speeding=0.0, step=5, seed=0):
    """Its readings, and its true remaining life. A wash every 400 cycles gives back 6."""
    age = np.arange(20_000)
    margin = 48 + 12 * np.exp(-age / 200) - wear * age - speeding * age**2 / 2 - 0.015 * (age % 400)
    read = np.arange(step, cycles + 1, step)
    value = np.random.default_rng(seed).normal(margin[read], 1.5)
    table = pd.DataFrame({"engine": name, "cycles": read, "EGTM": value, "wash": (read % 400 == 0) * 1})
    return table, np.argmax(margin <= 0) - cycles


def fitted(table, **reading):
    return be.EngineMargin().fit(be.read_readings(table, **reading), **QUICK)


def covers(life, truth):
    low, high = life.predictive.ppf([0.02, 0.98]).values.ravel()
    return 0.5 * truth < low < truth < high


@pytest.fixture(scope="module")
def history():
    return pd.concat([engine(2000, f"F{j}", 0.01 + 0.001 * np.cos(2 * j), seed=j)[0] for j in range(6)])


@pytest.fixture(scope="module")
def fleet(history):
    return fitted(history)


def test_wear_that_speeds_up_is_followed_and_named(fleet):
    """The readings show this acceleration by about five standard errors."""
    table, truth = engine(2000, wear=0.004, speeding=1e-5, step=1)
    fit = fitted(table)
    assert covers(fit.life(), truth) and "Wear speeds up" in " ".join(fit.warnings)
    assert "Wear speeds up" not in " ".join(fleet.warnings)


def test_a_chance_bend_does_not_halve_every_life():
    """Every engine's noise has the bend of an acceleration of 2.5 standard errors, as one fleet in 160 would."""
    table = be.simulate.recorded_margins([1500] * 12, smoothed=True)
    wide = be.EngineMargin(priors={"acceleration": be.Prior("Normal", mu=0, sigma=1e-4)})
    draws = wide.fit(table, **QUICK).estimates["acceleration"]
    shape = (table["cycles"] - 750) ** 2 / 2
    flat, bent = (
        table.assign(**{"EGTM (°C)": table["EGTM (°C)"] + (draws.mean() - z * draws.std()) * shape}) for z in (0, 2.5)
    )
    steady, ours, theirs = (
        model.fit(own, **QUICK).life().predictive.ppf([0.5, 0.95]).values
        for model, own in ((be.EngineMargin(), flat), (be.EngineMargin(), bent), (wide, bent))
    )
    assert (ours[:, 1] > steady[:, 0]).mean() > 0.5 > (theirs[:, 1] > steady[:, 0]).mean()


def test_a_wash_that_went_unrecorded_is_not_gained_twice():
    table, truth = engine(2300)
    fit = fitted(table.assign(wash=table["wash"].where(table["cycles"] != 2000, 0)))
    assert covers(fit.life(), truth) and "at 2,000 is taken to have been a wash" in " ".join(fit.warnings)
    assert np.diff(fit.forecast([99, 100])["median"]) == pytest.approx(6, abs=1)


def test_an_engine_that_wears_faster_than_its_fleet_is_not_held_to_it(fleet):
    table, truth = engine(300, wear=0.03)
    life = fleet.life(table)
    assert covers(life, truth) and "faster than its fleet" in repr(life)
    assert "faster" not in repr(fleet.life(engine(300)[0]))


def test_a_stuck_sensor_is_set_aside():
    table, truth = engine(2500)
    table.loc[table.index[-100:], "EGTM"] = table["EGTM"].iloc[-101]
    fit = fitted(table)
    assert covers(fit.life(), truth) and "stuck: 100 repeated readings from 2,005" in " ".join(fit.warnings)


def test_a_gross_reading_in_a_record_of_four_spoils_nothing(fleet, history):
    table, truth = engine(20)
    fit = fitted(pd.concat([history, table.assign(EGTM=table["EGTM"].where(table["cycles"] != 10, 999))]))
    assert fit.outliers()["value"].tolist() == [999] and covers(fit.life()["A"], truth)
    assert fit.new_life().predictive.ppf(0.05) == pytest.approx(fleet.new_life().predictive.ppf(0.05).item(), rel=0.1)


def test_smoothing_that_delays_a_wash_does_not_shrink_its_gain():
    table, truth = engine(1900, step=1)
    fit = fitted(table.assign(EGTM=table["EGTM"].ewm(alpha=0.2, adjust=False).mean())[20:])
    np.testing.assert_allclose(fit.events()["gain"], 6, atol=0.7)
    assert covers(fit.life(), truth)


def test_a_setting_that_switches_once_is_corrected_for():
    table, truth = engine(2000)
    derated = table["cycles"] > 1000
    table = table.assign(derate=1.0 * derated, EGTM=table["EGTM"] + 8 * derated)
    fit = be.EngineMargin(reference={"derate": 0}).fit(be.read_readings(table, settings=["derate"]), **QUICK)
    assert covers(fit.life(), truth) and fit.states()["corrected"].iloc[-20:].mean() < table["EGTM"][-20:].mean() - 6


def test_an_engine_that_joins_after_unseen_washes_is_not_taken_as_never_washed():
    old = pd.concat([engine(9000, f"F{j}", 0.004, step=20, seed=j)[0] for j in range(3)])
    late = engine(1150, wear=0.004)[0].query("cycles >= 850")
    before, after = fitted(pd.concat([old, late])).forecast([99, 101], "A", washes=[1250])["median"]
    assert 4 < after - before < 8


def test_a_replay_goes_on_past_a_shop_visit():
    table = be.simulate.recorded_margins([2000], visits=1500).query("cycles % 10 == 0")
    for model in (be.EngineMargin(), be.LinearTrend()):
        options = {"max_risk": 0.01, "times": [1400, 2000], "draws": 200, "progress": False}
        result = be.replay(model, be.read_readings(table, visits="visit"), "E01", **options)
        assert result.decisions.index.tolist() == [1400, 2000]


def test_washes_between_an_old_visit_and_the_first_reading_are_not_taken_as_skipped(history):
    late = engine(3000)[0].query("cycles > 1700")
    fit = fitted(pd.concat([history, late]), visits={"A": [0]})
    assert fit.outliers().empty
    np.testing.assert_allclose(fit.events().query("unit == 'A'")["gain"], 6, atol=1.5)
