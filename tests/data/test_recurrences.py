"""Logs of repairs, by age and by date."""

import pandas as pd
import pytest
from scipy import stats

import bayes_engine as be


def log(*rows, columns=("unit", "hours", "event")):
    return pd.DataFrame([row.split(",") for row in rows], columns=list(columns))


def units(table, **options):
    return be.read_recurrences(table, **options).by_unit.T.to_dict("list")


@pytest.mark.parametrize(
    ("raw", "tidy"), [("ValveSeat", "valve_seat"), ("Cylinder", "cylinder"), ("MachineH", "earth_movers")]
)
def test_published_files_are_read_as_they_are(public, raw, tidy):
    ours, theirs = (be.read_recurrences(public / f"{name}.csv") for name in (f"raw/{raw}", f"recurrent/{tidy}"))
    first, second = (own.to_frame().sort_values(["unit", "time", "event"], ignore_index=True) for own in (ours, theirs))
    assert first.equals(second) and not ours.source.warnings()


@pytest.mark.parametrize("later", [("A,130,repair", "A,200,end"), ("A,30,repair", "A,100,end")])
def test_an_overhaul_starts_a_new_unit_whether_or_not_the_ages_run_on(later):
    found = be.read_recurrences(log("A,40,repair", "A,100,overhaul", *later, "B,70,overhaul"))
    assert found.by_unit.T.to_dict("list") == {
        "A": [0, 100, 1],
        "A (run 2)": [0, 100, 1],
        "B": [0, 70, 0],
        "B (run 2)": [0, 0, 0],
    }
    assert found.upper[found.failed].tolist() == [40, 30] and found.in_service[~found.failed].tolist() == [
        False,
        True,
        False,
        True,
    ]


def test_dates_count_from_the_installation():
    rows = log(
        "A,2025-01-11,2025-01-01",
        "A,2025-02-01,2025-01-01",
        "B,2025-02-02,2025-02-01",
        columns=("unit", "date", "installed"),
    )
    assert units(rows, end="2025-03-01") == {"A": [0, 59, 2], "B": [0, 28, 1]}
    marked = log("A,2025-01-01,installed", "A,2025-01-11,repair", "A,2025-01-21,end", columns=("unit", "date", "event"))
    assert units(marked) == {"A": [0, 20, 1]} and be.read_recurrences(marked).time_unit == "days"


@pytest.mark.parametrize("entry", ["30", "2025-01-31", None])
def test_a_dated_log_may_begin_long_after_the_installation(entry):
    rows = log("A,2025-01-31,start", "A,2025-02-10,repair", "A,2025-02-20,end", columns=("unit", "date", "event"))
    rows = (rows if entry is None else rows[1:].assign(entry=entry)).assign(in_service="2025-01-01", downtime_hours=3)
    assert units(rows) == {"A": [30, 50, 1]}


@pytest.mark.parametrize("start", ["in_service", "installed"])
@pytest.mark.parametrize("clock", ["date", "time"])
def test_every_date_may_be_a_spreadsheets_number(clock, start):
    rows = {"unit": "A", clock: [45040, 45050], "event": ["repair", "end"], start: 45000, "entry": 45030}
    assert units(pd.DataFrame(rows)) == {"A": [30, 50, 1]}
    assert units(pd.DataFrame(rows).rename(columns={clock: "hours"})) == {"A": [45030, 45050, 1]}


def test_the_length_of_a_job_is_not_taken_for_an_age():
    rows = log("A,01/02/2025,6", "A,02/01/2025,8", "A,03/03/2025,2", columns=("unit", "date", "hours"))
    with pytest.raises(be.DataError, match="row 3, column 'hours': '2' is less than on an earlier date"):
        be.read_recurrences(rows)
    assert units(rows, time="hours", keep_rows=[3], end=8) == {"A": [0, 8, 3]}
    assert units(rows[:2], end=8) == {"A": [0, 8, 2]}  # in order, if the month comes first
    assert units({"downtime hours": [3, 1], "engine hours": [500, 900]}, end=900) == {"unit": [0, 900, 2]}


def test_engine_hours_are_an_age_and_name_no_unit():
    assert units({"machine": ["A", "A"], "engine hours": [500, 900]}, end=900) == {"A": [0, 900, 2]}
    readings = be.read_readings({"cycles": [1, 2], "engine hours": [2, 4], "EGTM": [30, 29]}, signals=["EGTM"])
    assert len(readings.units) == 1


@pytest.mark.parametrize(("last", "ages"), [("end", [900, 900]), ("sold", [900]), ("overhaul", [900, 0])])
def test_a_forecast_counts_the_units_that_still_run_at_their_ages(last, ages):
    rows = be.read_recurrences(log("A,300,repair", "A,900,end", "B,400,repair", f"B,900,{last}"))
    found = be.failure_forecast(stats.weibull_min(2, scale=100), rows, 100, 1, repair="minimal")
    assert found.expected == pytest.approx(
        sum((age / 100 + 1) ** 2 - (age / 100) ** 2 for age in ages), abs=5 * found.mcse
    )


def test_numbers_that_may_be_dates_are_not_taken_for_ages():
    rows = pd.DataFrame({"unit": "A", "time": [45000, 45040, 45050], "event": ["start", "repair", "end"]})
    with pytest.raises(be.DataError, match="could be a spreadsheet's dates"):
        be.read_recurrences(rows)
    assert units(rows, date="time") == {"A": [0, 50, 1]} and units(rows, time_unit="km") == {"A": [45000, 45050, 1]}
    assert units(rows[1:].rename(columns={"time": "Day"}).assign(installed=45000)) == {"A": [0, 50, 1]}


@pytest.mark.parametrize(
    "other",
    [{"Technician hours": 2}, {"Contractor hours": 2}, {"Work hours": 2}, {"TBF (hours)": 2}, {"Time": "14:30"}],
    ids=str,
)
def test_beside_dates_a_vague_column_of_hours_is_no_age(other):
    rows = {"unit": ["A"], "date": "2025-01-11", "installed": "2025-01-01"} | other
    assert units(pd.DataFrame(rows), end="2025-01-11") == {"A": [0, 10, 1]}


def test_dates_put_the_rows_in_order_and_check_the_ages():
    rows = ("A,2025-04-01,300,end", "A,2025-03-01,100,repair", "A,2025-02-01,500,overhaul", "A,2025-01-20,200,repair")
    rows = log(*rows, columns=("unit", "date", "Hour meter", "event"))
    assert units(rows) == {"A": [0, 500, 1], "A (run 2)": [0, 300, 1]}
    rows = rows.rename(columns={"Hour meter": "hours"})
    assert not be.read_recurrences(rows.assign(installed="2025-01-01")).source.warnings()
    with pytest.raises(be.DataError, match=r'is more than the time since.*keep_rows=\["3-4"\]'):
        be.read_recurrences(rows.assign(installed="2025-01-15"))
    with pytest.raises(be.DataError, match="row 2.*less than on an earlier date. If a meter was changed"):
        be.read_recurrences(rows.assign(event="repair"), time="hours", end=600)


def test_an_event_on_the_last_day_is_within_the_record():
    rows = {"date": ["2025-01-11 12:00"], "installed": ["2025-01-01"]}
    assert units(rows, end="2025-01-11") == {"unit": [0, 10.5, 1]}


@pytest.mark.parametrize(
    ("other", "said"), [({"Qty": [2, 1]}, "count='Qty'"), ({"Class": ["Corrective", "Preventive"]}, "event='Class'")]
)
def test_a_column_that_may_change_the_count_is_refused_unless_it_is_ignored(other, said):
    rows = {"unit": ["A", "A"], "hours": [5, 9]} | other
    with pytest.raises(be.DataError, match=said):
        be.read_recurrences(rows, end=10)
    assert units(rows, end=10, ignored=list(other)) == {"A": [0, 10, 2]}


def test_installed_is_not_ignored_beside_ages():
    with pytest.raises(be.DataError, match="pass it as entry="):
        be.read_recurrences({"hours": [600, 900], "fitted at": [500, 500]}, installed="fitted at")


def test_the_order_of_the_rows_tells_whether_ages_run_on():
    assert units(log("A,600,end", "A,500,overhaul", "A,200,repair")) == {"A": [0, 500, 1], "A (run 2)": [0, 100, 0]}
    with pytest.raises(be.DataError, match="newest rows come first"):
        be.read_recurrences(log("A,500,overhaul", "A,200,repair"), end=1000)


def test_a_selection_that_loses_exposure_is_refused():
    rows = log("A,5,seal,x", "A,9,fan,x", "B,7,fan,y", columns=("unit", "hours", "part", "site"))
    with pytest.raises(be.DataError, match=r"no row of 1 unit \(B\)"):
        be.read_recurrences(rows, where={"part": "seal"}, end=10)
    assert units(rows, event="part", failed="seal", ignored="fan", end=10) == {"A": [0, 10, 1], "B": [0, 10, 0]}
    assert units(rows, where={"site": "x"}, ignored="part", end=10) == {"A": [0, 10, 2]}


def test_counts_entries_and_the_users_own_words():
    rows = log(
        "A,50,2,Ausfall,10,x",
        "A,90,,Ende,10,x",
        "B,80,,Ende,0,y",
        columns=("unit", "hours", "count", "event", "entry", "site"),
    )
    assert units(rows, failed="Ausfall", ended="Ende") == {"A": [10, 90, 2], "B": [0, 80, 0]}
    assert be.mean_cumulative_function(be.read_recurrences(rows, failed="Ausfall", ended="Ende"), by="site").at(
        60
    ).to_dict() == {
        "x": 2,
        "y": 0,
    }


def test_the_users_own_code_keeps_its_sign():
    assert units(log("A,50,1", "A,90,-1"), failed=1, ended=-1) == {"A": [0, 90, 1]}


def test_a_record_with_no_end_is_refused():
    with pytest.raises(be.DataError, match="no end of observation for 1 unit"):
        be.read_recurrences({"hours": [5, 9]})
    stopped = be.read_recurrences({"hours": [5, 9]}, end="last failure")
    assert stopped.by_unit["end"].item() == 9
    assert "end at their last failure, as asked" in be.mean_cumulative_function(stopped).assumptions[-1]
    assert units({"hours": [5, 9]}, end=12) == {"unit": [0, 12, 2]}


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (log("A,50,end", "A,60,repair"), "row 2, column 'hours': '60' is an event after the end"),
        (log("A,50,end", "A,60,end"), "row 2.* has ended before"),
        (log("A,50,scheduled service", "A,60,end"), "row 1.* not a known event"),
        (log("A,50,1", "A,55,2", "A,60,0"), "'2' is not a known event"),
        (log("A,9,overhaul", "A,2,repair", "A,6,end", "B,3,repair", "B,2,repair"), "row 5.* is out of order"),
        (log("A,9,0,repair", "A,20,12,end", columns=("unit", "hours", "entry", "event")), "row 2.* after a gap"),
        (log("A,500,repair", "A,900,repair", "A,0,overhaul", "A,1400,end"), "row 3.* reading after an overhaul"),
        (log("A,50,Major overhaul", "A,60,end"), "row 1.* not a known event"),
        (log("A,50,Preventive", columns=("unit", "hours", "Work type")), "not a known event"),
        (log("A,50,repair", columns=("unit", "TBF (hours)", "event")), "no column of running ages"),
        (log("A,-5,repair", "A,60,end"), "row 1, column 'hours'"),
        (log(",50,repair", "A,60,end"), "row 1.* unit's name"),
        (log("A,50,1", "A,60,0", columns=("unit", "hours", "censor")), "Pass failed=1 or failed=0"),
        (log("A,2025-01-11", columns=("unit", "date")), "entering service is not known"),
        (log("A,50,repair", columns=("unit", "TTF", "event")), "no column of running ages"),
    ],
)
def test_a_bad_log_is_refused_by_its_row(table, said):
    with pytest.raises(be.DataError, match=said):
        be.read_recurrences(table)


def test_a_log_is_not_taken_for_lives(cases):
    with pytest.raises(be.DataError, match="read_recurrences"):
        be.read_lives(cases / "repairable_log.csv")
    with pytest.raises(be.DataError, match="Use NHPP"):
        be.Weibull().fit(be.read_recurrences(cases / "repairable_log.csv"))


@pytest.mark.parametrize(
    ("headers", "marks"),
    [
        (("Time", "System", "Retirement"), [1, 1, 0, 1, 1, 0]),
        (("Time", "System", "Retirement"), [0, 0, 1, 0, 0, 1]),
        (("Age", "EngineID", "Cost"), [1, 1, 0, 1, 1, 0]),
        (("Age", "EngineID", "Cost"), [35.5, 120, 0, 7, 80, 0]),
    ],
)
def test_minitabs_and_jmps_last_rows_are_no_failures(headers, marks):
    table = dict(zip(headers, ([20, 60, 90, 40, 70, 120], [1, 1, 1, 2, 2, 2], marks)))
    assert units(table) == {"1": [0, 90, 2], "2": [0, 120, 2]} and be.mean_cumulative_function(table).at(120) == 2


@pytest.mark.parametrize("headers", [("start", "stop", "event"), ("tstart", "tstop", "status")])
def test_start_stop_rows(headers):
    rows = log("1,0,10,1", "1,10,20,0", "1,20,30,1", "1,30,50,0", "2,15,20,1", "2,20,40,1", columns=("id", *headers))
    assert units(rows) == units(rows[::-1], time=headers[1]) == {"1": [0, 50, 2], "2": [15, 40, 2]}
    assert be.mean_cumulative_function(rows).at([12, 50]).tolist() == [1, 2.5]
    with pytest.raises(be.DataError, match="row 3.*before its unit's row before has stopped"):
        be.read_recurrences(rows.replace({headers[0]: {"20": "18"}}))


def test_unknown_events_are_listed_at_once_with_a_line_that_settles_them():
    rows = log("A,1,oil sample", "A,2,repair", "A,3,Borescope", "A,4,end", "B,5,oil sample")
    with pytest.raises(be.DataError, match=r'ignored=\["oil sample", "Borescope"\]'):
        be.read_recurrences(rows)
    assert units(rows, ignored=["oil sample", "Borescope"], end=9) == {"A": [0, 4, 1], "B": [0, 9, 0]}


def test_the_end_and_the_days_may_be_numbers():
    rows = pd.DataFrame({"unit": "A", "date": ["2023-03-25"], "installed": "2023-03-15"})
    assert units(rows, end=45020) == units(rows, end="2023-04-04") == {"A": [0, 20, 1]}
    assert units({"unit": "A", "day": [40, 55], "in_service": 10}, end=70) == {"A": [0, 60, 2]}


def test_the_logs_of_sas_and_weibull_plus_plus():
    assert units({"id": [1, 1, 2, 2, 2], "Days": [5, 9, 3, 4, 10], "Value": [1, -1, 1, 1, -1]}) == {
        "1": [0, 9, 1],
        "2": [0, 10, 2],
    }
    assert units({"System ID": 1, "Event": list("SFE"), "Time to Event": [10, 50, 100]}) == {"1": [10, 100, 1]}


def test_times_between_failures_are_added_up_and_never_sorted():
    gaps = [120, 45, 300, 80, 210]
    assert units({"TBF": gaps}, time="TBF", end="last failure") == {"unit": [0, 755, 5]}
    with pytest.raises(be.DataError, match="row 2.*times between failures"):
        be.read_recurrences({"Hours": gaps}, end="last failure")


@pytest.mark.parametrize(
    ("other", "said"), [({"Failures": [1, 2, 3, 4]}, "numbered the failures"), ({"Site": list("ABAB")}, "two machines")]
)
def test_a_running_number_and_one_name_at_two_sites_are_refused(other, said):
    with pytest.raises(be.DataError, match=said):
        be.read_recurrences({"unit": "P1", "hours": [100, 150, 300, 420]} | other, end=500)


def test_the_mining_trucks_log_does_not_say_that_its_records_stop_at_a_failure(public):
    path = public / "recurrent/offroad_engine_log.csv"
    with pytest.raises(be.DataError, match="no end of observation"):
        be.read_recurrences(path)
    found, log = be.read_recurrences(path, end="last failure").by_unit, pd.read_csv(path)
    assert (len(found), found["failures"].sum()) == (193, 208)  # as published
    assert found["end"].sum() == pytest.approx(log.groupby("unit")["time"].max().sum())
