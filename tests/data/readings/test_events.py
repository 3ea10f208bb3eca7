import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.data.readings import read_like

WASHES = {"A": (20.0, 40.0), "B": (30.0,)}
LOG = pd.DataFrame({"ESN": ["A", "B", "A"], "Cycles": [40, 30, 20]})


def table(**columns):
    dates = list(pd.date_range("2025-03-01", periods=5, freq="7D").strftime("%Y-%m-%d")) * 2
    base = {"ESN": list("AAAAABBBBB"), "Cycles": [10, 20, 30, 40, 50] * 2, "Date": dates, "EGTM": range(10)}
    return pd.DataFrame(base | columns)


@pytest.mark.parametrize("role", ["events", "visits"])
@pytest.mark.parametrize(
    "marks",
    [
        [0, 1, 0, 1, 0, 0, 0, 1, 0, 0],
        ["", "x", "", "yes", "", "", "", "Y", "", ""],
        [0, 1, 1, 2, 2, 0, 0, 1, 1, 1],
        [7, 8, None, 9, 9, 3, 3, 4, 4, 4],
        [4, 5, 0, 1, 1, 0, 0, 1, 1, 1],
        [None, 1, None, 2, None, None, None, 1, None, None],
        [0, 1, 0, 1, 1, 0, 0, 1, 1, 1],
    ],
    ids=["flags", "words", "count", "count from before, with a gap", "count that is reset", "sparse count", "up to 1"],
)
def test_a_column_of_events(marks, role):
    readings = be.read_readings(table(done=marks).iloc[::-1], **{role: "done"})
    assert getattr(readings, role) == WASHES and readings.signals == ("EGTM",)


def test_a_count_that_only_reaches_one_is_known_by_its_header():
    once = table(**{"Cumulative WWs": [0, 0, 1, 1, 1, 0, 0, 0, 0, 0]})
    assert be.read_readings(once, events="Cumulative WWs").events == {"A": (30.0,)}


@pytest.mark.parametrize("marks", [[0, 3, 2, 2, 2], [0, 0.5, 2, 2, 2], [0, -1, 0, 2, 2], [0, 2, 0, 0, 0]])
def test_a_column_that_is_neither_flags_nor_a_count_is_refused(marks):
    with pytest.raises(be.DataError, match="row .*neither 0 nor 1"):
        be.read_readings(table(done=marks + [0] * 5), events="done")


def test_several_columns_of_visits_are_joined():
    both = table(hpc=[0, 1, 1, 2, 2, 0, 0, 0, 0, 0], hpt=[0, 1, 0, 0, 0, 0, 0, 1, 0, 0])
    assert be.read_readings(both, visits=["hpc", "hpt"]).visits == WASHES


def test_a_log_by_age_as_a_table_a_file_or_a_dict(tmp_path):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    for log in (LOG, tmp_path / "log.csv", str(tmp_path / "log.csv"), WASHES, [LOG[:1], LOG[1:]]):
        assert be.read_readings(table(), events=log).events == WASHES


def test_a_dated_log_takes_the_age_of_the_next_reading():
    log = pd.DataFrame({"engine": ["A", "B", "A"], "date": ["2025-03-05", "2025-03-15", "2025-03-20"]})
    assert be.read_readings(table(), events=log).events == WASHES
    assert be.read_readings(table(), events=log.assign(date=[45721, 45731, 45736])).events == WASHES  # as Excel counts
    by_date = be.read_readings(table().drop(columns="Cycles"), events=log)
    assert by_date.events == {"A": (4.0, 19.0), "B": (14.0,)}


def test_rows_of_a_log_that_cannot_be_used_are_reported():
    log = pd.concat([LOG, pd.DataFrame({"ESN": ["C", "A"], "Cycles": [20, 90]})])
    readings = be.read_readings(table(), events=log)
    said = " ".join(readings.source.warnings())
    assert readings.events == WASHES
    assert "1 row for units with no readings (C)" in said and "1 row after the unit's last reading" in said


@pytest.mark.parametrize(
    ("readings", "log", "message"),
    [
        (table(), LOG[["Cycles"]], "Add a unit column"),
        (table(), LOG[["ESN"]], "no time or date"),
        (table(), LOG.assign(ESN="Z"), "none of them has readings"),
        (table().drop(columns="Cycles"), LOG, "dated|no time or date"),
        (table().drop(columns="Date"), table()[["ESN", "Date"]], "needs one column of dates"),
        (table(), LOG.rename(columns={"Cycles": "Hours"}), "hours"),
    ],
)
def test_a_log_that_does_not_fit_the_readings_is_refused(readings, log, message):
    with pytest.raises(be.DataError, match=message):
        be.read_readings(readings, events=log)


def test_runs_are_units_timed_from_their_visit():
    runs = be.read_readings(table(), events=LOG, visits={"A": [25]}, failed=["A"]).runs()
    assert runs.ages.to_dict() == {"A run 1": 20, "A run 2": 25, "B": 50} and runs.failed == ("A run 2",)
    assert runs.events == {"A run 1": (20.0,), "A run 2": (15.0,), "B": (30.0,)}


def test_a_record_that_is_cut_short_forgets_later_visits():
    assert be.read_readings(table(), visits=LOG).until(30).visits == {"A": (20.0,), "B": (30.0,)}


def test_the_time_since_a_wash_falls_at_each():
    since = table(**{"cycles since wash": [10, 0, 10, 3, 13, 50, 60, 1, 11, 21]})
    assert be.read_readings(since, events="cycles since wash").events == WASHES


def test_a_column_that_rises_in_most_rows_is_no_count():
    with pytest.raises(be.DataError, match="rises in most rows"):
        be.read_readings(pd.DataFrame({"time": range(30), "EGTM": 1.0, "done": range(30)}), events="done")


@pytest.mark.parametrize("more", [{"action": ["wash", "borescope", "wash"]}, {"washed": [1, 0, 1]}])
def test_a_log_that_may_hold_other_work_is_refused_unless_that_column_is_ignored(more):
    (name,) = more
    with pytest.raises(be.DataError, match=f"other work.*ignored='{name}'"):
        be.read_readings(table(), events=LOG.assign(**more))
    assert be.read_readings(table(), events=LOG.assign(**more), ignored=name).events == WASHES
    assert be.read_readings(table(), events=LOG.assign(type=["water wash", "core wash", "wash"])).events == WASHES


def test_an_empty_log_has_no_events_and_one_that_comes_too_late_is_refused():
    assert [be.read_readings(table(), events=log).events for log in ({}, {"A": []}, LOG[:0])] == [{}] * 3
    with pytest.raises(be.DataError, match="read already"):
        be.read_readings(be.read_readings(table()), events=LOG)


@pytest.mark.parametrize("cut", [10, 20, 30, 40])
def test_later_rows_carry_a_running_count_on(cut):
    """Alone, they would show no rise in their first row, and a count of 1 would look like a flag."""
    whole = table(**{"wash count": [0, 1, 1, 2, 2, 0, 0, 1, 1, 1]})
    fitted = be.read_readings(whole[whole["Cycles"] <= cut], events="wash count")
    assert fitted.followed_by(read_like(whole[whole["Cycles"] > cut], fitted)).events == WASHES
