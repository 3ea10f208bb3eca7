"""No default invents a fact that an unused column, or the rows themselves, could deny."""

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

HOURS = 8000 * np.random.default_rng(1).weibull(2, 60).round(3)
LIVES = pd.DataFrame({"hours": HOURS, "status": np.resize(list("FFS"), 60)})
READINGS = pd.DataFrame({"engine": "E1", "CSN": np.arange(50, 8001, 50), "EGTM": np.linspace(60, 20, 160)})


def test_times_that_tie_at_the_end_of_a_test_are_not_all_failures():
    cut = np.minimum(HOURS, 6000)
    ages, count = np.unique(cut, return_counts=True)
    for table in ({"hours": cut}, {"hours": ages, "count": count}):
        with pytest.raises(be.DataError, match=f"{count[-1]} of the times equal the largest.*all_failed=True"):
            be.read_lives(table)


def test_bounds_under_single_letters_are_not_passed_over():
    table = {"L": [90, 45, 110], "U": [101, np.inf, 118], "T": [10, 12, 8]}
    with pytest.raises(be.DataError, match="'U' could be the upper bounds"):
        be.read_lives(table)
    assert be.read_lives(table, lower="L", upper="U", entry="T").failures == 2


@pytest.mark.parametrize(
    "others",
    [
        {"temperature": np.resize([40, 60, 80], 60), "batch": np.resize([1, 2, 3, 4], 60), "site": "north"},
        {"karno": np.resize([20, 40, 60, 80, 90], 60), "treated": np.resize([0, 1], 60)},
        {"patient age": np.arange(60) % 47 + 34, "diagtime": np.arange(60) * 7 % 53 + 1},
        {"serial": np.arange(60) * 3 + 100, "visits": np.resize([1, 2, 5], 60)},
        {"cycles at removal": (HOURS / 1.8).round(), "row": np.arange(60)},
    ],
)
def test_ordinary_covariates_are_not_questioned(others):
    lives = be.read_lives(LIVES.assign(**others))
    assert (lives.failures, lives.suspensions, lives.entry.max()) == (40, 20, 0)


def test_damage_by_foreign_objects_counts_unless_it_is_excluded():
    table = {"cycles": [1000, 2000, 3000, 4000], "reason": ["FOD", "HPT blade distress", "lease end", "on wing"]}
    assert be.kaplan_meier(table).at(3000) == 0.5
    assert be.kaplan_meier(be.read_lives(table, reasons=be.REMOVAL_REASONS)).at(1500) == 1


def test_every_name_for_lost_margin_follows_the_reasons_that_are_given():
    table = {"cycles": [1, 2], "reason": ["EGT margin erosion", "Bird strike"]}
    assert be.read_lives(table).failures == 2 and be.read_lives(table, reasons=be.DAMAGE_REASONS).failures == 1


def test_unknown_reasons_are_listed_at_once_with_a_line_that_settles_them():
    unknown = ["Oil leak", "No damage found", "LLP and FOD"]
    with pytest.raises(be.DataError, match='Add {"Oil leak": "failure", "No damage found": .*"LLP and FOD"'):
        be.read_lives({"cycles": [1, 2, 3], "reason": unknown})


def test_a_status_is_a_number_however_it_is_written():
    table = {"time": [70, 31, 45], "event": ["0.00", "1.00", "1.000000000000000000e+00"]}
    assert be.read_lives(table).failures == be.read_lives(table, failed=1).failures == 2


def test_codes_in_a_status_are_modes_once_that_is_said():
    table = {"time": [10, 20, 30, 40, 50, 60], "status": [0, 1, 1, 2, 2, 0]}
    with pytest.raises(be.DataError, match="mode='status'"):
        be.read_lives(table)
    assert be.cumulative_incidence(table, mode="status").at(60).tolist() == pytest.approx([0.4, 0.4])


def test_a_visit_is_a_restoration_only_if_nothing_says_otherwise():
    def run_age(options=None, **visit):
        log = pd.DataFrame({"engine": ["E1"], "CSN": 7500} | visit)
        return be.read_readings(READINGS, visits=log, **options or {}).run_ages["E1"]

    assert run_age(shop="Hanover") == run_age(workscope="Core PR + LPT repair") == 500
    with pytest.raises(be.DataError, match="workscope='work done'"):
        run_age(**{"work done": "Repair"})
    assert run_age({"workscope": "work done"}, **{"work done": "Repair"}) == 8000
    with pytest.raises(be.DataError, match=r'repairs=\["Fan blade change"\]'):
        run_age(workscope="Fan blade change")
    assert run_age({"repairs": ["Fan blade change"]}, workscope="Fan blade change") == 8000


def test_a_slip_that_is_dropped_leaves_the_true_usage_and_date_and_is_an_assumption():
    rows = READINGS.assign(date=pd.Timestamp("2020-01-01") + pd.to_timedelta(READINGS["CSN"] // 5, "D"))
    rows.loc[159, "CSN"] *= 10
    readings = be.read_readings(rows, drop_rows=[160])
    calendar = be.Calendar(usage=readings)
    assert calendar.rate("E1") == pytest.approx(5) and calendar.today == rows["date"][158]
    assert "In the DataFrame: Row 160 left out as asked." in be.LinearTrend().mle(readings).life().assumptions


@pytest.mark.parametrize("rows", [[0], [999], ["3-1"], "x", [1.5]])
def test_rows_that_the_table_does_not_have_are_refused(rows):
    with pytest.raises(be.DataError, match="drop_rows"):
        be.read_lives(LIVES, drop_rows=rows)


def test_a_total_is_told_from_a_label_that_only_has_the_word():
    modes = pd.DataFrame({"hours": [5, 6, 7], "status": "F", "mode": ["Total loss", "Leak", "Leak"]})
    assert be.read_lives(modes).failures == 3
    for name in ("Total", "Leak Total", "Subtotal", "Total for Leak"):
        with pytest.raises(be.DataError, match=r"row 1.*totals.*drop_rows=\[1\]"):
            be.read_lives(modes.replace("Total loss", name))


def test_sound_tables_with_many_equal_rows_are_not_taken_for_copies():
    rng = np.random.default_rng(0)
    for size, kinds in [(6, 3), (20, 5), (200, 10), (200, 100), (5000, 1000)] * 20:
        table = pd.DataFrame({"hours": rng.integers(1, kinds + 1, size), "status": rng.choice(list("FS"), size)})
        assert len(be.read_lives(table)) == len(be.read_lives(table.sort_values("hours"))) == size


def test_exports_that_overlap_are_refused_at_the_overlap():
    with pytest.raises(be.DataError, match=r'drop_rows=\["41-50"\]'):
        be.read_lives(pd.concat([LIVES[:40], LIVES[30:]]))


SIX = [120, 340, 560, 800, 910, 1300]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"id": range(6), "number": [1, 2, 1, 5, 4, 1], "status": "F"}, "count='number'"),
        ({"Sample size": [1, 2, 140, 90, 1, 1], "status": "F"}, "count='Sample size'"),
        ({"N": [50, 45, 52, 38, 40, 41], "Failed": [0, 1, 1, 1, 0, 1]}, "inspected='n' or count='n'"),
        ({"Notes": ["", "", "did not fail", "", "", ""]}, "status='Notes'"),
        ({"Failure mode": ["Seal", "Bearing", "Runout", "Seal", "Seal", "PM"]}, "status='Failure mode'"),
        ({"Specimen": [*"ABCDE", "MTBF"]}, "row 6.*totals"),
        ({"hours": [*SIX[:5], sum(SIX[:5])]}, "row 6.*is the total of the rows above it"),
    ],
)
def test_lives_that_a_column_or_a_row_could_change_are_refused(table, said):
    with pytest.raises(be.DataError, match=said):
        be.read_lives({"hours": SIX} | table)


@pytest.mark.parametrize(
    ("table", "options", "counts"),
    [
        ({"Frequency (Hz)": 10, "status": list("FFSFSF")}, {}, (4, 2)),
        ({"Units (k)": 2, "status": list("FFSFSF")}, {"count": "Units (k)"}, (8000, 4000)),
        ({"Failed": ["x", "", "x", "", "x", ""]}, {"failed": "x"}, (3, 3)),
        ({"Runout": ["yes", "", "", "", "", ""]}, {"status": "Runout", "failed": ""}, (5, 1)),
        ({"Failed": [1, 3, 4, 6, 0, 0], "Inspector": list("AAABBB")}, {"inspected": 50}, (14, 36)),
        ({"Cumulative failures": [1, 3, 8, 8, 9, 9]}, {"inspected": 77}, (9, 68)),
    ],
)
def test_the_units_that_a_table_stands_for(table, options, counts):
    lives = be.read_lives({"hours": SIX} | table, **options)
    assert (lives.failures, lives.suspensions) == counts


def test_a_copy_is_found_when_it_is_sorted_or_respelt_or_names_its_file():
    for copy in (LIVES.assign(status=LIVES["status"].str.lower(), file="a"), LIVES.assign(file="b")):
        both = pd.concat([LIVES.assign(file="a"), copy])
        for table in (both, both.sort_values("hours")):
            with pytest.raises(be.DataError, match="copy of earlier rows"):
                be.read_lives(table)


def test_removals_on_the_day_of_the_export_are_not_all_failures():
    table = {
        "installed": [f"2020-0{month}-01" for month in range(1, 6)],
        "removed": ["2021-01-01", *["2024-06-30"] * 4],
    }
    with pytest.raises(be.DataError, match="row 2.*exported then"):
        be.read_lives(table)


def test_a_cancelled_visit_restores_nothing():
    log = pd.DataFrame({"engine": "E1", "CSN": [3000, 7500], "workscope": "Overhaul", "status": ["Done", "Cancelled"]})
    assert be.read_readings(READINGS, visits=log).run_ages["E1"] == 5000
    with pytest.raises(be.DataError, match="'status' may say that some rows are other work"):
        be.read_readings(READINGS, visits=log.replace("Cancelled", "Quoted"))


def test_dates_in_unusual_forms_are_read_or_refused():
    assert be.read_readings({"Date": [20250101093000, 20250102213000], "x": 1}).frame["time"].tolist() == [0, 1.5]
    with pytest.raises(be.DataError, match="may have the year first"):
        be.read_readings({"Date": ["25/01/03", "25/01/26", "25/01/29"], "x": 1})
