"""Workbooks, code pages, durations and rows of units."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_engine as be


@pytest.fixture
def workbook(tmp_path):
    def save(rows, change):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_formulas_that_were_never_calculated_are_refused(cases):
    with pytest.raises(be.DataError, match="row 2: the formula in E2.*Open the workbook in Excel and save it"):
        be.read_parts(cases / "uncalculated_ages.xlsx")


def test_merged_cells_hold_their_blocks_value(cases, workbook):
    assert be.read_lives(cases / "merged_bounds.xlsx").upper.tolist() == [600, 600, 600, np.inf]
    rows = [["Fleet report"], ["engine", "cycles", "EGTM"], ["A", 1, 9], [None, 2, 8], ["B", 1, 7]]
    path = workbook(rows, lambda sheet: [sheet.merge_cells(block) for block in ("A1:C1", "A3:A4")])
    assert be.read_readings(path).frame["unit"].tolist() == ["A", "A", "B"]
    path = workbook([["lower", "upper"], [5, None], [6, None]], lambda sheet: sheet.merge_cells("A2:B2"))
    assert be.read_lives(path).upper.tolist() == [5, np.inf]


def test_hidden_rows_are_used_with_a_warning(workbook):
    rows = [["part", "limit", "age", "cost"], ["a", 9, 1, 1], ["b", 9, 1, 1]]
    parts = be.read_parts(workbook(rows, lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)))
    assert len(parts.frame) == 2 and "Row 3: hidden" in parts.sentence()
    assert "Row 3: hidden" in be.module_policy(parts, 20, 1).warnings[0]


@pytest.mark.parametrize("name", ["hours_hmm.csv", "hours_hmm.xlsx"])
def test_hours_and_minutes(cases, name):
    lives = be.read_lives(cases / name)
    assert lives.lower[:2] == pytest.approx([2229 + 10 / 60, 1984 + 50 / 60]) and lives.time_unit == "hours"


def test_a_workbooks_durations_under_a_day_and_in_a_plain_clock_format(workbook):
    def as_clock(sheet):
        for (cell,) in sheet["A2:A4"]:
            cell.number_format = "h:mm"

    path = workbook([["time", "status"], [0.5, "F"], [1.25, "F"], [92.5, "S"]], as_clock)
    assert be.read_lives(path).lower.tolist() == [12, 30, 2220]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gb18030", ["左发", "右发"]),
        ("cp1251", ["Левый", "Правый"]),
        ("cp932", ["左エンジン", "右"]),
    ],
)
def test_another_script_is_not_garbled(tmp_path, encoding, names):
    path = tmp_path / "margins.csv"
    pd.DataFrame({"engine": names, "cycles": 1, "EGTM": 2}).to_csv(path, index=False, encoding=encoding)
    with pytest.raises(be.DataError, match="encoding="):
        be.read_readings(path)
    assert be.read_readings(path, encoding=encoding).units == tuple(names)


def test_a_chinese_export_and_western_text(cases, tmp_path):
    with pytest.raises(be.DataError, match="encoding="):
        be.read_readings(cases / "margins_gbk.csv")
    assert be.read_readings(cases / "margins_gbk.csv", encoding="gbk").units == ("左发一号", "右发二号")
    names = ["São João – à côté", "Größe “ü”", "Jyväskylä", "5 °C"]
    pd.DataFrame({"engine": names, "cycles": 1, "v": 2}).to_csv(tmp_path / "w.csv", index=False, encoding="cp1252")
    assert be.read_readings(tmp_path / "w.csv").units == tuple(names)


@pytest.mark.parametrize("units", [",h,mm,", "-,h,mm,-", ",[h],degC,", ",hours,widgets,", ",FH,,"])
def test_a_row_of_units_with_empty_cells(tmp_path, units):
    (tmp_path / "r.csv").write_text(f"engine,time,crack,note\n{units}\nA,1,2,x\nA,2,3,y")
    readings = be.read_readings(tmp_path / "r.csv")
    assert (len(readings), readings.time_unit) == (2, "hours")


@pytest.mark.parametrize("first", ["abc,F", "h,F", ",H"])
def test_a_faulty_first_record_is_not_taken_for_units(tmp_path, first):
    (tmp_path / "r.csv").write_text(f"time,status\n{first}\n5,F\n6,S")
    with pytest.raises(be.DataError, match="row 2"):
        be.read_lives(tmp_path / "r.csv")


def test_utf_8_is_preferred_where_the_bytes_also_make_western_text(tmp_path):
    (tmp_path / "p.csv").write_text("part,limit,age,Price (€)\ndisc,9,1,€5\nfan,9,1,€6\n", encoding="utf-8")
    parts = be.read_parts(tmp_path / "p.csv")
    assert (parts.frame["cost"].tolist(), parts.currency) == ([5, 6], "€")


def test_a_far_cell_costs_nothing_if_it_is_empty_and_is_refused_if_it_is_not(workbook):
    rows = [["hours", "status"], [5, "F"]]
    assert len(be.read_lives(workbook(rows, lambda sheet: setattr(sheet["Z1048576"], "number_format", "0.0")))) == 1
    with pytest.raises(be.DataError, match="past the limit of 25,000,000. Delete any stray cell"):
        be.read_lives(workbook(rows, lambda sheet: setattr(sheet["XFD1048576"], "value", 1)))


def test_a_workbooks_cells_are_read_as_they_are_shown(workbook):
    def formats(sheet):
        sheet["A4"].number_format = "00000"
        for (cell,) in sheet["B2:B4"]:
            cell.number_format = "h:mm"

    rows = [["engine", "hours", "wear"], ["E1", 1400 / 24, 1], ["E1_x000D_", 1450 / 24, "#N/A"], [123, 0.5, 3]]
    frame = be.read_readings(workbook(rows, formats)).frame.fillna(-1)
    assert frame.to_numpy().tolist() == [["E1", 1400, 1], ["E1", 1450, -1], ["00123", 12, 3]]


def test_an_unused_column_of_lists_is_no_obstacle():
    table = pd.DataFrame({"engine": "A", "hours": [5, 9], "wear": 1.5, "status": "F", "notes": [["a"], {"b": 1}]})
    assert len(be.read_readings(table)) == len(be.read_lives(table.drop(columns="engine"))) == 2
