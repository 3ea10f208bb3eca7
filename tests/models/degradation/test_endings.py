import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayes_engine as be
from bayes_engine.models.degradation import endings
from bayes_engine.models.degradation.endings import crossing, noise_of


def test_a_noisy_crossing_is_that_of_the_closest_falling_series():
    rng = np.random.default_rng(0)
    time = np.arange(200.0)
    for _ in range(20):
        margin = rng.normal(12 - 0.1 * time, 2)
        held = margin.clip(-3 * noise_of(margin), 3 * noise_of(margin))
        first = np.argmax(optimize.isotonic_regression(held, increasing=False).x <= 0)
        assert first - 1 <= crossing(time, margin) <= first


def test_a_wild_reading_ends_no_life_and_a_wash_undoes_no_crossing():
    time = np.arange(8.0)
    assert np.isnan(crossing(time, np.array([9.0, 8, -3, 7, np.nan, 6, 5, 4])))
    assert crossing(time, np.array([5.0, 3, 1, -1, 6, 5, 4, 3]), events=[4]) == 2.5


@pytest.mark.parametrize("wild", [10.0, 1e4, -999.0])
def test_a_gross_reading_moves_no_end(wild):
    model = be.FleetCurve(1.6)
    table = be.simulate.knees(2, 2)
    spoiled = model.records(table.assign(**{"crack (mm)": table["crack (mm)"].mask(table["cycles"] == 600, wild)}))
    pd.testing.assert_frame_equal(model.endings(spoiled), model.endings(model.records(table)))
    assert ["unit E01 at 600" in text for _, text in model.ending_notes(spoiled)] == [True] * (wild > 0)


def test_neither_a_steep_fall_nor_noise_before_a_wash_ends_a_life():
    assert np.isnan(crossing(np.arange(5.0), np.array([20_000.0, 3000, 400, 60, 15])))
    time = np.arange(1000.0)
    margin = np.random.default_rng(0).normal(12 - 0.08 * (time % 100), 3)
    margin[99] = -1
    margin[-1] = 4
    assert np.isnan(crossing(time, margin, np.arange(100, 1000, 100)))


def test_a_life_ends_at_its_crossing_or_else_its_failure():
    table = pd.DataFrame({"unit": np.repeat(list("abc"), 3), "time": [0, 10, 20] * 3, "v": [0, 4, 8, 0, 1, 2, 0, 1, 2]})
    ends = be.WearCurve(5).endings(be.read_readings(table, failed=["a", "b"]))
    assert ends["age"].tolist() == [12.5, 20, 20] and ends["ended"].tolist() == [True, True, False]


@pytest.mark.parametrize("name", ["alloy_a", "gaas_laser", "virkler", "battery_baumhofer"])
def test_measured_lives_are_the_published_ones(public, name):
    known = json.loads((public / "wear/sets.json").read_text())[name]
    model = be.FleetCurve(known["threshold"], known["direction"])
    ends = model.endings(model.records(public / f"wear/{name}.csv"))
    assert ends["ended"].all() and ends["age"].to_dict() == pytest.approx(known["lives"], rel=1e-3)


@pytest.mark.parametrize("fouling", [0.0, 0.016], ids=["straight", "sawtooth"])
def test_the_bootstrap_gives_the_spread_of_a_measured_crossing(fouling):
    """The spread of 60 errors is known to about a tenth, and to a seventh where they jump from tooth to tooth."""
    rng, time = np.random.default_rng(0), np.arange(20.0, 5600, 20)
    fine, washes = np.arange(0.0, 5600), np.arange(400.0, 5600, 400) if fouling else ()
    errors, stated = [], []
    for start in rng.uniform(38, 44, 60):
        signal, behind = (start - 0.0095 * t - fouling * (t % 400) for t in (time, fine))
        margin = signal + rng.normal(0, 2, len(time))
        errors.append(crossing(time, margin, washes) - fine[np.argmax(behind <= 0)])
        stated.append(endings.crossing_errors(time, margin, washes, rng))
    assert np.concatenate(stated).std() == pytest.approx(np.std(errors), rel=4 / 7)
    assert abs(np.concatenate(stated).mean() - np.mean(errors)) < 4 * np.std(errors) / np.sqrt(60)


def test_a_life_that_ends_on_one_bad_reading_is_refused(cases):
    table, model = pd.read_csv(cases / "records/04_fleetcurve_last_reading.csv"), be.FleetCurve(0.8, "falling")
    with pytest.raises(be.DataError, match="unit C12 at 170.*failed="):
        model.fit(table, progress=False)
    for sound in (table[table["capacity"] > 0.5], be.read_readings(table, failed=["C12"])):
        assert model.ending_notes(model.records(sound)) == ()
