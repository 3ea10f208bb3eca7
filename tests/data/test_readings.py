import numpy as np
import pandas as pd
import pytest

import bayes_engine as be


def table(times, unit="A"):
    return pd.DataFrame({"ESN": unit, "Cycles": times, "EGTM (°C)": np.arange(len(times), dtype=float)})


@pytest.mark.parametrize(
    "times",
    [
        [*range(2000, 2400, 10), *range(890, 1300, 10)],
        [*range(0, 2001, 10), *range(500, 900, 10)],
        [1000, 1500, 2000, 500, 600, 700],
    ],
)
def test_a_counter_that_steps_back_names_the_unit_and_row(times):
    row = int(np.diff(times).argmin()) + 2
    with pytest.raises(be.DataError, match=f"row {row}.*steps back by 1,500 for unit 'A'"):
        be.read_readings(table(times))


@pytest.mark.parametrize(
    "times",
    [[11, 250, 0, 10], list(range(50, 0, -1)), np.random.default_rng(0).permutation(60), [*range(30, 60), *range(30)]],
)
def test_rows_out_of_order_are_sorted(times):
    frame = be.read_readings(table(times)).frame
    assert frame["time"].tolist() == sorted(times) and frame["EGTM (°C)"].tolist() == np.argsort(times).tolist()


def test_names_flags_and_missing_values(tmp_path):
    (tmp_path / "r.csv").write_text(
        "unit;time;a;wash;failed;note\n00123;1;1,5;;0;x\n00123;2;NA;1;1;y\n=1+1;1;3;0;0;z\n"
    )
    readings = be.read_readings(tmp_path / "r.csv")
    assert (readings.units, readings.signals, readings.failed, readings.events) == (
        ("00123", "=1+1"),
        ("a",),
        ("00123",),
        {"00123": (2.0,)},
    )
    assert "1 value missing" in readings.sentence() and "not used: note" in readings.sentence()
    assert readings.until(1).failed == ()


def test_doubtful_readings_are_refused():
    with pytest.raises(be.DataError, match="row 3.*twice"):
        be.read_readings(table([1, 2, 2]))
    with pytest.raises(be.DataError, match="row 2, column 'v': 'oops'"):
        be.read_readings(pd.DataFrame({"time": [1, 2, 3], "v": [1.0, "oops", 2.0]}))
    with pytest.raises(be.DataError, match="signal="):
        be.LinearTrend().records(table([1, 2]).assign(other=1.0))


def test_the_raw_laser_file_equals_the_clean_one(public):
    raw, clean = (be.read_readings(public / name).frame for name in ("raw/GaAsLaser.csv", "degradation/gaas_laser.csv"))
    np.testing.assert_array_equal(raw.to_numpy(), clean.to_numpy())


def test_cmapss(public):
    train, test, truth = be.read_cmapss(public / "cmapss", "FD001")
    assert (len(train), len(train.failed), test.failed, len(train.signals), len(train.settings)) == (
        20631,
        100,
        (),
        21,
        3,
    )
    assert truth["1"] == 112 and tuple(truth.index) == test.units


def test_parts_are_checked():
    parts = pd.DataFrame({"Part": ["a", "b"], "Life limit (cycles)": 10, "Age": [1, 11], "Cost ($)": 2})
    with pytest.raises(be.DataError, match="row 2, column 'Age'.*past"):
        be.read_parts(parts)
    assert be.read_parts(parts[:1]).frame.iloc[0].tolist() == ["a", "a", 10, 1, 2]
