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


def test_parts_keep_their_unit_and_name_what_disagrees():
    parts = pd.DataFrame({"part": ["a"], "limit (cycles)": 10, "CSN": 4, "cost": 2, "remaining": 3, "qty": 60})
    with pytest.raises(be.DataError, match="'cost' could be for one part"):
        be.read_parts(parts)
    with pytest.raises(be.DataError, match="column 'remaining': '3' is not the limit less the age"):
        be.read_parts(parts, quantity="qty")
    read = be.read_parts(parts, quantity="qty", keep_rows=[1])
    assert (read.time_unit, read.left, read.frame["cost"].item()) == ("cycles", 3, 120)
    with pytest.raises(be.DataError, match="cycles for 'limit .*hours for 'TSN'"):
        be.read_parts(parts.rename(columns={"CSN": "TSN"}))


@pytest.mark.parametrize(("repeats", "value"), [("mean", 1.5), ("first", 1), ("last", 2)])
def test_two_readings_at_one_time_have_a_remedy(repeats, value):
    with pytest.raises(be.DataError, match="repeats="):
        be.read_readings(table([1, 2, 2, 3]))
    assert be.read_readings(table([1, 2, 2, 3]), repeats=repeats).frame["EGTM (°C)"].tolist() == [0, value, 3]


@pytest.mark.parametrize(
    ("name", "count", "unit"), [("DeviceB.csv", 34, "hours"), ("AlloyA.csv", 21, "millions of cycles")]
)
def test_published_tables_name_their_units_in_other_words(public, name, count, unit):
    readings = be.read_readings(public / "raw" / name)
    assert (len(readings.units), readings.time_unit) == (count, unit)


def test_engines_under_an_unusual_header_are_not_merged_in_silence():
    both = pd.concat([table([1, 3, 5]), table([2, 4, 6], "B")])
    assert be.read_readings(both.rename(columns={"ESN": "Tail"})).units == ("A", "B")
    with pytest.raises(be.DataError, match="unit='position'"):
        be.read_readings(both.rename(columns={"ESN": "position"}), sort=True)
    with pytest.raises(be.DataError, match="row 2, column 'Position'.*second engine"):
        be.read_readings(both.rename(columns={"ESN": "Tail"}).assign(Position=[1, 2] * 3))
    with pytest.raises(be.DataError, match="unit='position'"):
        be.read_readings(both.assign(Cycles=[1, 2, 3] * 2).rename(columns={"ESN": "position"}), sort=True)


def test_a_reading_after_a_units_failure_is_refused():
    with pytest.raises(be.DataError, match="row 3.*follows the unit's failure"):
        be.read_readings(table([1, 2, 3]).assign(failed=[0, 1, 0]))


def test_dates_become_days_and_are_kept(cases):
    readings, raw = be.read_readings(cases / "dated_readings.csv"), pd.read_csv(cases / "dated_readings.csv")
    dates = pd.to_datetime(raw["Date"], dayfirst=True)
    assert readings.time_unit == "days" and readings.frame["time"].tolist() == (dates - dates[0]).dt.days.tolist()
    assert readings.to_frame()["date"].tolist() == dates.tolist()
    assert readings.date_of(10) == dates.iloc[-1] + pd.Timedelta(days=10)
    serial = raw.assign(Date=(dates - pd.Timestamp("1899-12-30")).dt.days)
    assert be.read_readings(serial).to_frame().equals(readings.to_frame())
    with pytest.raises(be.DataError, match="time of day"):
        be.read_readings(raw.assign(Time=[f"{hour}:30" for hour in range(len(raw))]))


def test_later_readings_keep_the_fitted_clock_and_units(cases):
    raw, model = pd.read_csv(cases / "dated_readings.csv"), be.LinearTrend()
    assert model.later(model.records(raw[:12]), raw[10:]).to_frame().equals(model.records(raw).to_frame())
    fitted = model.records(table([1, 2]))
    for renamed, message in (({"Cycles": "Hours"}, "units of time differ"), ({"EGTM (°C)": "EGTM (°F)"}, "°F")):
        with pytest.raises(be.DataError, match=message):
            model.later(fitted, table([3]).rename(columns=renamed))
