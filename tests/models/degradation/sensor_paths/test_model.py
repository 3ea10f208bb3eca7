import numpy as np
import pytest
from scipy import stats

import bayes_engine as be

SENSORS = ["T24", "T50", "P30", "Ps30", "BPR"]


@pytest.mark.slow
def test_forecasts_of_unseen_engines_are_calibrated(fits):
    frame, truth = be.simulate.sensors(0, 150, every=2, seed=9)
    scores = be.score(fits("SensorPaths").life(frame), truth)
    ages = be.read_readings(frame).ages
    by_age_alone = be.score(be.as_life(stats.lognorm(0.2, scale=200)).given(ages), truth)  # the true law of lives
    assert fits("SensorPaths").ok and 0.82 < scores["coverage"] < 0.98 and scores["crps"] < by_age_alone["crps"]


@pytest.mark.slow
def test_regimes_modes_and_useless_sensors_are_found_despite_gaps():
    rng = np.random.default_rng(0)
    frame, truth = be.simulate.sensors(60, 40, modes=2, regimes=3)
    frame = frame.assign(copy=2 * frame["T50"], hum=rng.normal(size=len(frame)))
    frame[SENSORS] = frame[SENSORS].mask(rng.random((len(frame), 5)) < 0.1)
    frame = frame[(rng.random(len(frame)) < 0.8) | ~frame["engine"].duplicated(keep="last")]
    found = be.SensorPaths().mle(be.read_readings(frame, settings=["altitude"]))
    learned = found.estimates.learned
    assert (len(learned["centres"]), len(found.params["share"])) == (3, 2)
    assert learned["dropped"] == {"P2": "constant", "copy": "repeats T50", "hum": "no trend"}
    modes = learned["modes_of"].argmax(axis=1)[:60]
    assert len(set(modes[::2])) == len(set(modes[1::2])) == 1 and modes[0] != modes[1]
    assert be.score(found.life(), truth)["coverage"] > 0.75


@pytest.mark.slow
def test_running_engines_count_as_censored():
    frame, _ = be.simulate.sensors(150, 0, every=2)
    readings = be.read_readings(frame)
    early = readings.until(200)
    assert len(early.failed) < 100
    lives = [
        be.SensorPaths().mle(data).params["life"]["mode 1"] for data in (readings, early, early.select(early.failed))
    ]
    assert lives[1] == pytest.approx(lives[0], rel=0.02) and lives[2] < 0.9 * lives[0]


def test_engines_outside_the_training_are_warned_of(fits):
    frame = be.simulate.sensors(0, 3, every=2, seed=4)[0]
    frame.loc[frame["engine"] == "E01", "T24"] += 3 * (-1) ** np.arange((frame["engine"] == "E01").sum())
    frame.loc[frame["engine"] == "E02", "T50"] -= 150
    life = fits("SensorPaths").life(frame)
    assert (
        "no trained path" in life["E01"].warnings[0]
        and "unlike" in " ".join(life["E02"].warnings)
        and not life["E03"].warnings
    )
    train = be.read_readings(be.simulate.sensors(20, 0, regimes=2, every=2)[0], settings=["altitude"])
    assert "regime" in be.SensorPaths().mle(train).life(be.simulate.sensors(0, 1, regimes=3)[0]).warnings[0]


def test_health_modes_and_refusals(fits):
    fit = fits("SensorPaths")
    health = fit.states("R01")["median"]
    assert health.iloc[0] > 0.99 and health.iloc[-1] == pytest.approx(0) and fit.states("E01")["5%"].iloc[-1] > 0
    assert fit.modes(fit.data).shape == (10, 1) and "P2 (constant)" in fit.sentence()
    with pytest.raises(be.DataError, match="failed="):
        be.SensorPaths().mle(be.simulate.sensors(3, 3)[0])


def test_cmapss_training_engines_cut_short(public):
    train = be.read_cmapss(public / "cmapss", "FD001")[0]
    held = train.select(train.units[80:])
    life = be.SensorPaths().mle(train.select(train.units[:80])).life(held.until(held.ages - 40))
    assert np.sqrt(((life.predictive.mean(limit=125) - 40) ** 2).mean()) < 8
