"""Life data that can be misread: a row that contradicts itself, or a column that could change the answer."""

import io

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

INF = np.inf


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "lives.csv").write_text(text, encoding="utf-8")
        return be.read_lives(tmp_path / "lives.csv", **options)

    return read


def bounds(lives):
    return list(zip(lives.lower.tolist(), lives.upper.tolist()))


def test_an_event_flag_of_0_beside_two_bounds_means_an_interval(cases):
    lives, raw = be.read_lives(cases / "interval_event_flag.csv"), pd.read_csv(cases / "interval_event_flag.csv")
    assert bounds(lives) == list(zip(raw["lower"], raw["upper"].fillna(INF))) and "not exact" in lives.sentence()
    assert be.replacement_interval(be.Weibull().mle(lives).life(), 1, 10).interval == pytest.approx(460, rel=0.01)
    assert be.read_lives(raw, censored="right").failures == raw["event"].sum()


@pytest.mark.parametrize("words", [("1", "0"), ("failed", "censored")])
def test_where_that_is_not_clear_the_user_is_asked(read, words):
    text = "lower,upper,event\n1,2,{}\n3,4,{}".format(*words)
    with pytest.raises(be.DataError, match="row 3.*censored="):
        read(text)
    assert bounds(read(text, censored="interval")) == [(1, 2), (3, 4)]
    assert bounds(read(text, censored="right")) == [(1, 2), (4, INF)]


def test_a_removal_after_as_of_is_a_suspension_at_that_date(cases):
    lives = be.read_lives(cases / "removed_after_as_of.csv", as_of="2021-12-31")
    raw = pd.read_csv(cases / "removed_after_as_of.csv", parse_dates=["installed", "removed"])
    days = (
        raw["removed"].fillna(pd.Timestamp("2030-01-01")).clip(upper=pd.Timestamp("2021-12-31")) - raw["installed"]
    ).dt.days
    assert (lives.failures, lives.suspensions) == (74, 126) and lives.lower.tolist() == days.tolist()


def test_nothing_that_happened_after_as_of_is_used(read):
    text = (
        "installed,removed,reason\n2020-01-01,2020-01-11 15:00,performance degradation\n2020-01-01,2020-03-01,FOD\n"
        "2020-01-01,2020-01-05,FOD\n2020-02-01,,on wing"
    )
    lives = read(text, as_of="2020-01-11", reasons=be.REMOVAL_REASONS)
    assert bounds(lives) == [(10.625, 10.625), (10, INF)] and lives.source.left_out == 2


def test_a_log_of_repairs_is_refused_until_its_meaning_is_given(cases):
    with pytest.raises(be.DataError, match="row 3, column 'unit'.*log of repairs.*repeats=.*entry="):
        be.read_lives(cases / "repairable_log.csv")
    raw = pd.read_csv(cases / "repairable_log.csv")
    gaps = raw.groupby("unit")["hours"].diff().fillna(raw["hours"])
    shuffled = raw.sample(frac=1, random_state=0)
    assert be.read_lives(shuffled, repeats="renewals").lower.tolist() == gaps[shuffled.index].tolist()
    assert be.read_lives(raw, repeats="separate").lower.tolist() == raw["hours"].tolist()


def test_runs_of_one_engine_that_plainly_start_again_are_lives_of_their_own(read):
    for text in (
        "ESN,TSO,status\na,5,F\na,3,S",
        "ESN,installed,removed\na,2020-01-01,2020-01-06\na,2020-02-01,2020-02-04",
    ):
        assert read(text).lower.tolist() == [5, 3] and "several rows" in read(text).sentence()
    blades = pd.DataFrame({"engine": ["a", "a"], "hours": [5, 3], "status": "F"})
    assert be.Weibull(group="engine").records(blades).failures == be.RepairTime().records(blades).failures == 2


@pytest.mark.parametrize("name", ["weights", "weight", "units", "Num", "Case weights", "failures"])
def test_a_column_that_may_hold_counts_is_used_or_asked_about(cases, name):
    frame = pd.read_csv(cases / "weights_column.csv").rename(columns={"weights": name})
    if name.endswith("weights"):
        lives = be.read_lives(frame)
    else:
        with pytest.raises(be.DataError, match=f"count='{name}'.*covariates="):
            be.read_lives(frame)
        lives = be.read_lives(frame, count=name)
    assert (lives.failures, lives.suspensions) == (10, 370)
    assert be.PHPO([name]).records(frame).count.max() == 1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("installed,removed\n2020-01-01,#N/A", {"as_of": "2021-01-01"}, "row 2, column 'removed'.*formula's error"),
        ("lower,upper\n1,#N/A", {}, "formula's error"),
        ("lower,upper\n#N/A,3", {}, "formula's error"),
        ("time,status,entry\n5,F,#N/A", {}, "formula's error"),
        ("lower,upper,status\n2,5,left", {}, "was sound, but"),
        ("lower,upper,status\n2,5,exact", {}, "two different bounds"),
        ("hours,removal date\n5,2020-01-01\n6,\n7,2020-03-01", {}, "row 3.*has not failed"),
        ("hours,failure mode\n5,surge\n6,\n7,wear", {}, "row 3.*has not failed"),
        ("number,time,status\n" + "\n".join(f"{j},9,F" for j in range(1, 7)), {}, "count='number'"),
        ("lower (h),upper (cycles)\n1,2", {}, "units of time differ"),
        ("cycles,status\n12:30,F", {}, "not a number of cycles"),
        ("hours,status\n0,F", {}, "failure at age 0.*dead on arrival.*remove the row"),
        ("ESN,installed,removed\na,2020-01-01,2020-02-01\na,2020-01-01,2020-03-01", {}, "installed twice at once"),
        ("Month,Shipped,Feb,Note\nJan,9,1,checked", {}, "warranty chart. Its columns must be"),
        ("Installed (cycles),Removed (cycles)\n30500,41000", {}, "is not a date"),
        ("installed,removed\n2020-01-01,9999-12-31", {}, "code for a unit still in service"),
        ("installed,removed\n2020-01-01,2020-02-01", {"time_unit": "cycles"}, "days for the dates, cycles"),
        ("Time (min:sec),status\n12:30,F", {}, "plain numbers"),
        ("time,status\n12:30,F", {"time_unit": "cycles"}, "not a number of cycles"),
        ("time,units,status\n1,hours,F\n2,cycles,F", {}, "row 3.*among times in hours"),
        ("hours,failure mode\n5,1\n6,0\n7,2", {}, "row 3.*has not failed"),
        ("engine,TSO,status\na,3,F\na,1,S", {"repeats": "renewals"}, "starts again"),
        ("Month,Shipped,Feb,Apr\nJan,9,1,1\nFeb,9,,1", {}, "unbroken run"),
        ("Month,Shipped,Feb,Mar\nJan,1,1,1\nFeb,9,,1", {}, "fewer than the returns"),
        ("Month,Shipped,Feb,Mar\nJan,9,1,1\nFeb,9,1,1", {}, "too early"),
    ],
)
def test_a_contradiction_is_refused(read, text, options, message):
    with pytest.raises(be.DataError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "message", "way_on"),
    [
        ("hours,status,removal reason\n5,F,LLP\n6,F,FOD", {}, "row 2.*'LLP' says otherwise", {"status": "status"}),
        ("hours,status,failure mode\n5,F,wear\n6,F,Censored", {}, "row 3.*says otherwise", {"status": "status"}),
        ("hours,status,qty failed\n5,F,3\n6,F,1", {}, "count='qty failed'", {"count": "qty failed"}),
        ("lower,upper,flag\n5,6,1\n6,7,0", {}, "status='flag'", {"covariates": ["flag"]}),
        ("lower,upper,x\n5,6,failed\n6,,running", {}, "status='x'", {"status": "x"}),
        (
            "installed,removed,x\n2020-01-01,2020-02-01,a\n2020-01-01,2020-03-01,b",
            {},
            "status='x'",
            {"all_failed": True},
        ),
        (
            "installed,removed,status\n2020-01-01,2020-02-01,in service\n2020-01-01,2020-03-01,F",
            {},
            r"still runs.*keep_rows=\[2\]",
            {"keep_rows": [2]},
        ),
        ("hours,status\n5,F", {"as_of": "2020-01-01"}, "leave as_of= out", {}),
        ("hours,status\n5,F", {"time_unit": "cycles"}, "hours for 'hours', cycles for time_unit", {}),
        ("rig,hours,status\na,1,F\na,5,S\nb,2,F\nb,5,S", {}, "'rig' could be the names", {"repeats": "separate"}),
    ],
)
def test_what_could_change_the_answer_is_refused_until_it_is_settled(read, text, options, message, way_on):
    with pytest.raises(be.DataError, match=message):
        read(text, **options)
    assert read(text, **way_on).source.warnings() == ()


def test_every_unused_column_is_named(read):
    assert (
        "Kept only as covariates or groups: base, age at start."
        in read("time,status,base,age at start\n5,F,x,1").sentence()
    )


def test_a_warranty_chart(cases):
    lives = be.read_lives(cases / "nevada.csv")
    assert (lives.count.sum(), lives.failures, lives.time_unit) == (1760, 51, "months")
    frame = lives.to_frame().groupby(["lower", "upper"])["count"].sum()
    returned = {(0, 1): 10, (1, 2): 15, (2, 3): 15, (3, 4): 11}
    assert frame.to_dict() == returned | {(1, INF): 447, (2, INF): 502, (3, INF): 365, (4, INF): 395}
    with_own_month = pd.read_csv(io.StringIO("month,sold,2023-12,2024-01\n2023-12,9,1,2\n2024-01,5,,1"))
    assert bounds(be.read_lives(with_own_month)) == [(0, 1), (1, 2), (0, 1), (2, INF), (1, INF)]


@pytest.mark.parametrize(
    ("name", "failures", "suspensions", "unit"),
    [
        ("AlloyT7987.csv", 67, 5, "thousands of cycles"),
        ("PhotoDetector.csv", 7, 21, "thousands of hours"),
        ("DeviceG.csv", 22, 8, "thousands of cycles"),
    ],
)
def test_published_tables_in_thousands(public, name, failures, suspensions, unit):
    lives = be.read_lives(public / "raw" / name)
    assert (lives.failures, lives.suspensions, lives.time_unit) == (failures, suspensions, unit)


def test_a_published_column_of_modes_is_kept_and_a_published_log_refused(public):
    lives = be.read_lives(public / "raw" / "DeviceG.csv")
    assert lives.column("Failure Mode")[lives.failed].value_counts().to_dict() == {"Surge": 15, "Wearout": 7}
    with pytest.raises(be.DataError, match="log of repairs"):
        be.read_lives(public / "raw" / "ValveSeat.csv")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Hours (x1000)", "thousands of hours"),
        ("kcycles", "thousands of cycles"),
        ("Time (1000 h)", "thousands of hours"),
        ("Time (10^6 cycles)", "millions of cycles"),
        ("hundreds_of_hours", "hundreds of hours"),
        ("Cycles (×10³)", "thousands of cycles"),
        ("Cycles (x10^4)", "tens of thousands of cycles"),
        ("CSN", "cycles"),
        ("time", None),
    ],
)
def test_the_unit_of_time_keeps_its_multiple(read, header, unit):
    assert read(f"{header},status\n5,F").time_unit == unit


def test_a_stated_unit_of_time_is_kept_or_converted_to(read):
    assert read("time,unit,status\n1,h,F\n2,h,S").time_unit == "hours"
    assert bounds(read("installed,removed\n2020-01-01,2020-01-03", time_unit="hours")) == [(48, 48)]


def test_planned_removals_among_the_modes_are_no_failures(read):
    assert read("hours,failure mode\n1,crack\n2,Running\n3,Time expired\n4,Preventive").failures == 1


def test_plain_lists_and_timedeltas():
    assert bounds(be.read_lives([3, 1.5])) == bounds(be.Weibull().records(np.array([3, 1.5]))) == [(3, 3), (1.5, 1.5)]
    assert (
        bounds(be.read_lives([3], suspensions=(4,))) == [(3, 3), (4, INF)]
        and len(be.read_lives([3], suspensions=[])) == 1
    )
    for table in ({"time": [3, 4], "status": "F"}, [{"time": 3, "status": "F"}, {"time": 4, "status": "F"}]):
        assert be.read_lives(table).lower.tolist() == [3, 4]
    with pytest.raises(be.DataError, match="row 2"):
        be.read_lives([3, None])
    spans = pd.to_timedelta(["36h", "2D"])
    for header, options, times, unit in (
        ("time", {}, [1.5, 2], "days"),
        ("hours", {}, [36, 48], "hours"),
        ("time", {"time_unit": "hours"}, [36, 48], "hours"),
    ):
        lives = be.read_lives(pd.DataFrame({header: spans, "status": "F"}), **options)
        assert (lives.lower.tolist(), lives.time_unit) == (times, unit)


@pytest.mark.parametrize("written", ["45292,45322", "20240101,20240131", "45292.0,2024-01-31"])
def test_dates_as_numbers(read, written):
    assert bounds(read(f"installed,removed\n{written}\n2024-01-02,", as_of="2024-02-01")) == [(30, 30), (30, INF)]
