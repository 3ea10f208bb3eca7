"""Tables that one slip or one unread column would turn into a wrong plan."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH
from scipy import stats

import bayes_engine as be

PARTS = {"part": ["disc"], "Cycle limit": 20_000, "CSN": 15_000, "cost": 1}


def readings(count=40, **changes):
    days = pd.date_range("2025-01-01", periods=count, freq="2D")
    table = pd.DataFrame({"engine": "E", "date": days, "cycles": 10 * np.arange(1, count + 1), "EGTM": 30.0})
    for column, (place, value) in changes.items():
        table[column] = table[column].astype(object)
        table.iloc[place, table.columns.get_loc(column)] = value
    return table


def test_of_two_figures_for_the_life_that_is_left_the_smaller_is_used(cases):
    path = cases / "records/01_parts_doubt_lost.csv"
    with pytest.raises(be.DataError, match=r"row 2, column 'Cycles remaining'.*keep_rows=\[2\]"):
        be.read_fleet_parts(path)
    (parts,) = be.read_fleet_parts(path, keep_rows=[2]).values()
    assert parts.left == 1571 and parts.source.settled == ("Row 2 kept as asked.",)


@pytest.mark.parametrize(
    ("column", "value", "left", "is_asked"),
    [
        ("Rem. cycles", 4990, 4990, True),
        ("Cycles to go", 6000, 5000, True),
        ("Remaining", 5000, 5000, False),
        ("Life remaining", 25, 5000, False),
        ("Remaining value", 0.3, 5000, False),
        ("Life remaining", 0.25, 5000, False),
        ("Life remaining", "25%", 5000, False),
        ("Cycles to limit", 5000, 5000, False),
        ("Cycles available", 1571, 1571, True),
        ("Max thrust (lbf)", 27_000, 5000, False),
        ("Limit source", "ESM 05-11-01", 5000, False),
        ("Engine CSN at limit", 31_000, 5000, False),
        ("Hours used", 24_500, 5000, False),
        ("Scrap date", "2026-02-04", 5000, False),
        ("As of", "2025-11-01", 5000, False),
        ("Expiry date", "2026-02-04", 5000, False),
        ("Expiry date", "", 5000, False),
        ("Installed on", "2020-02-04", 5000, False),
    ],
)
def test_an_unused_column_that_disagrees_on_the_life_left_is_asked_about(column, value, left, is_asked):
    table = pd.DataFrame(PARTS | {column: value})
    if is_asked:
        with pytest.raises(be.DataError, match=f"row 1, column '{column}'"):
            be.read_parts(table)
    assert be.read_parts(table, keep_rows=is_asked).left == left


@pytest.mark.parametrize(
    ("column", "value", "said"),
    [
        ("Life (hours)", 25_000, "Pass hours_per_cycle="),
        ("Hour limit", 25_000, "Pass hours_per_cycle="),
        ("Hard time (FH)", "25000:00", "looks like a second limit"),
        ("Hours remaining", 500, "looks like a second limit"),
    ],
)
def test_a_limit_that_cannot_be_converted_is_refused_unless_it_is_ignored(column, value, said):
    table = pd.DataFrame(PARTS | {column: value})
    with pytest.raises(be.DataError, match=said):
        be.read_parts(table)
    assert be.read_parts(table, ignored=column).left == 5000


def test_a_life_limit_is_not_set_against_the_time_since_overhaul():
    table = pd.DataFrame(PARTS).rename(columns={"CSN": "CSO"})
    with pytest.raises(be.DataError, match="a life limit counts since new"):
        be.read_parts(table, age="CSO")
    assert be.read_parts(table.rename(columns={"Cycle limit": "TBO"}), age="CSO", limit="TBO").left == 5000


@pytest.mark.parametrize(
    ("table", "row"),
    [
        (readings(cycles=(-1, 4000)), 40),
        (readings(cycles=(-1, 4000)).drop(columns="date"), 40),
        (readings(cycles=(-1, 900)), 40),
        (pd.concat([readings(), readings(3, cycles=(-1, 3000)).assign(engine="new")]), 43),
        (readings(date=(slice(-2, None), [pd.Timestamp("2026-03-18"), pd.Timestamp("2026-03-20")])), 39),
        (readings(date=(-1, pd.Timestamp("2026-03-20"))), 40),
        (readings(date=(-1, pd.Timestamp("2024-03-20"))), 40),
        (readings(date=(-1, pd.Timestamp("2026-03-20"))).drop(columns="cycles"), 40),
        (readings(date=(0, pd.Timestamp("2024-01-01"))).drop(columns="cycles"), 1),
    ],
)
def test_a_mistyped_end_of_a_record_is_named_by_its_row(table, row):
    with pytest.raises(be.DataError, match=rf"row {row}: .*drop_rows=\[{row}\]"):
        be.read_readings(table)
    assert len(be.read_readings(table, keep_rows=[row])) == len(table)
    assert len(be.read_readings(table, drop_rows=[row], keep_rows=[40])) == len(table) - 1


def test_the_slips_in_the_sample_files_are_found_and_sound_records_are_not_accused(cases):
    for name in ("03_cycles_extra_digit", "08_last_date_typo"):
        with pytest.raises(be.DataError, match="row 231:"):
            be.read_readings(cases / f"records/{name}.csv")
    spaced = pd.DataFrame({"hours": [1, 10, 100, 1000, 10_000], "wear": 1.0})
    for table in (readings(), spaced, *(be.simulate.airline(seed=seed).margins for seed in range(5))):
        assert be.read_readings(table).source.warnings() == ()


@pytest.mark.parametrize("form", ["{}T19:00:00-07:00", "{} 19:00:00-07:00", "{} 01:00:00+0900", "{} 19:00 UTC"])
def test_a_time_stamp_keeps_its_local_day(form):
    table = readings().assign(date=lambda rows: [form.format(day.date()) for day in rows["date"]])
    washes = pd.DataFrame({"engine": ["E"], "date": ["2025-01-21"]})
    found = be.read_readings(table, events=washes)
    assert found.events == {"E": (110,)} and found.read_on == {"E": pd.Timestamp("2025-03-20")}
    assert be.read_readings(table.drop(columns="cycles")).read_on == found.read_on


def test_the_time_between_stamps_in_different_zones_is_the_time_that_passed():
    table = {"installed": ["2025-01-01T00:00+09:00"], "removed": ["2025-01-02T00:00-07:00"]}
    assert be.read_lives(table, time_unit="hours").lower == pytest.approx([40])


def test_dates_that_cannot_be_used_beside_the_ages_are_warned_of():
    table = readings(5).assign(date=[f"0{day}/0{day + 1}/2025" for day in range(1, 6)])
    assert "dates are not used" in be.read_readings(table).source.warnings()[0]
    numbered = be.read_readings(readings(5).assign(date=np.arange(45292, 45302, 2)))
    assert numbered.signals == ("EGTM",) and numbered.read_on == {"E": pd.Timestamp("2024-01-09")}


def test_day_numbers_count_from_the_workbooks_own_epoch(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH
    for row in (["date", "EGTM"], [43830, 30], [43831, 29]):
        book.active.append(row)
    book.save(tmp_path / "mac.xlsx")
    assert be.read_readings(tmp_path / "mac.xlsx").dates[0] == pd.Timestamp("2024-01-01")


def test_dates_beyond_what_pandas_can_hold_give_no_raw_error():
    far = readings(date=(-1, datetime.datetime(9999, 12, 31)))
    with pytest.raises(be.DataError, match="row 40.*cannot be the date of a reading"):
        be.read_readings(far.drop(columns="cycles"))
    beside = be.read_readings(far)
    assert "Row 40" in beside.source.warnings()[0] and be.Calendar(usage=beside).today == pd.Timestamp("2025-03-18")
    with pytest.raises(be.DataError, match="today must be a date"):
        be.Calendar("2999-01-01", 5)
    assert be.read_readings(readings().drop(columns="cycles")).date_of(1e6) is pd.NaT
    dated = {"installed": ["2020-01-01", "2021-01-01"], "removed": ["2020-01-11", "9999-12-31"]}
    assert be.read_lives(dated, as_of="2300-01-01").lower.tolist() == [10, 101_902]
    forecast = be.failure_forecast(1e9, [0], be.Calendar("2026-01-05", 5), 4000, scenarios=100)
    assert forecast.dated()["date"].iloc[-1] is pd.NaT


@pytest.mark.parametrize(("header", "running"), [("event_type", 0), ("mode", 0), ("why", "Operating"), ("why", 0)])
def test_running_units_are_no_failure_mode(cases, header, running):
    table = pd.read_csv(cases / "records/06_running_as_a_mode.csv")
    table = pd.DataFrame({"hours": table["hours"], header: [code or running for code in table["event_type"]]})
    point = be.CompetingModes(mode=header).mle(table)
    assert float(point.life().predictive.ppf(0.5)) == pytest.approx(3577.8, abs=0.5)  # by SciPy, mode by mode


def test_a_mode_that_was_read_as_failures_and_says_otherwise_is_warned_of():
    lives = be.read_lives({"hours": [5, 6, 7, 9], "why": ["wear", "Operating", "wear", "surge"]}, all_failed=True)
    assert any(note.is_grave and "“Operating”" in note for _, note in be.CompetingModes("why").problem(lives).notes)


def test_renewals_are_never_ignored_and_a_rebuild_is_a_suspension(cases):
    path = cases / "records/07_renewals_ignored.csv"
    with pytest.raises(be.DataError, match="could be 'rig'. Pass unit="):
        be.read_lives(pd.read_csv(path).rename(columns={"pump": "rig"}), repeats="renewals")
    lives = be.read_lives(path, repeats="renewals")
    assert lives.lower.tolist() == [200, 60, 105, 290, 75, 120, 245, 365, 365]
    assert be.Weibull().mle(lives).params["shape"] == pytest.approx(1.67, abs=0.005)
    assert "Row 7" in lives.source.assumptions[0] and lives.in_service.sum() == 5
    assert be.read_lives({"hours": [10, 30, 35]}, repeats="renewals").lower.tolist() == [10, 20, 5]


def log_of(times_by_unit, end, accept_trend=True):
    rows = [(unit, t, "F") for unit, times in enumerate(times_by_unit) for t in times if t < end]
    rows += [(unit, end, "S") for unit in range(len(times_by_unit))]
    return be.read_lives(
        pd.DataFrame(rows, columns=["unit", "hours", "status"]), repeats="renewals", accept_trend=accept_trend
    )


def test_a_worsening_machine_is_not_taken_to_be_renewed():
    times = 100 * np.sqrt(np.random.default_rng(0).exponential(size=(10, 90)).cumsum(axis=1))
    with pytest.raises(be.DataError, match="get shorter.*NHPP.*accept_trend=True"):
        log_of(times, 500, accept_trend=False)
    plan = be.replacement_interval(be.Weibull().mle(log_of(times, 500)).life(), 1, 5)
    assert any("get shorter" in note for note in plan.warnings)
    assert any("in spite of their trend" in text for text in plan.assumptions)


@pytest.mark.parametrize(("shape", "end"), [(0.6, 10), (3, 2.5)])
def test_true_renewals_are_accused_no_more_often_than_the_tests_level(shape, end):
    """Laplace's test would accuse both: the first for its scatter, and the second for its late first failures."""
    rng = np.random.default_rng(0)
    logs = (log_of(rng.weibull(shape, (20, 60)).cumsum(axis=1), end) for _ in range(100))
    assert sum(bool(lives.source.warnings()) for lives in logs) <= stats.binom.isf(1e-4, 100, 0.05)


def test_the_default_reasons_say_what_they_do_to_damage():
    reasons = ["FOD", "performance degradation", "compressor blade damage", "lease end", "on wing"]
    table = {"cycles": [1, 2, 3, 4, 5], "reason": reasons}
    usual = be.read_lives(table)
    (pooled,) = usual.source.warnings()
    assert usual.failed.tolist() == [True, True, True, False, False] and "counts the loss of margin twice" in pooled
    damage = be.read_lives(table, reasons=be.DAMAGE_REASONS)
    assert damage.failed.tolist() == [True, False, True, False, False] and damage.source.warnings() == ()
    assert be.read_lives(table, reasons=be.REMOVAL_REASONS).source.warnings() == ()


def test_times_that_pile_up_at_their_maximum_look_cut_off(cases):
    times = pd.read_csv(cases / "records/11_clipped_samples.csv")["t"].to_numpy()
    with pytest.raises(be.DataError, match="seems to have stopped there"):
        be.replacement_interval(be.Life.from_samples(times, "new"), 1, 6)
    with pytest.raises(be.DataError, match="observation stopped there"):
        be.read_lives(list(times))
    assert be.read_lives(list(times), all_failed=True).failures == len(times)
    rounded = np.random.default_rng(0).uniform(1, 20, 4000).round()
    for sound in (rounded, np.where(times < 2000, times, np.inf)):
        assert be.critical_zone(be.Life.from_samples(sound), 5000).probability.item() == pytest.approx(
            np.isfinite(sound).mean()
        )


def test_plain_headers_of_published_tables(public):
    switches = be.read_lives(public / "raw/MechanicalSwitch.csv")
    assert (switches.failures, switches.suspensions, switches.time_unit) == (37, 3, "millions of operations")
    assert [len(be.read_readings(public / f"raw/{name}.csv").units) for name in ("Resistor", "DiskBer")] == [29, 16]
    assert be.read_lives(public / "raw/DeviceA.csv").source.warnings() == ()
    with pytest.raises(be.DataError, match="pass unit='case'"):
        be.read_readings(public / "raw/mill.csv")
