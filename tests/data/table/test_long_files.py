"""A long file is held and parsed in another way than a short one, and gives the same cells and the same errors."""

import csv
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_engine as be
from bayes_engine.data.table import delimited, parsing, read_table

ROWS = [f"E{i % 7},2024-01-{i % 28 + 1:02} {i % 24}:{i % 60:02},{i * 0.37:.2f}" for i in range(600)]


@pytest.fixture
def as_long(monkeypatch):
    def change():
        monkeypatch.setattr(parsing, "SAMPLE", 100)
        monkeypatch.setattr(delimited, "HEAD", 2000)

    return change


def outcome(path):
    try:
        table = read_table(path)
        cells = table.frame.astype(object).to_dict()
        return cells, table.notes, table.dates("date")[0].round(9).tolist(), table.numbers("x").tolist()
    except be.DataError as error:
        return str(error)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("E1,2024-02-01,5", None),
        (' E1 , 2024-02-01 09:05 pm , "1,234.5"', None),
        ('"E ""1""",01-Feb-24 09:05,5e3', None),
        ('"E\n1",45292,5', None),
        ("", None),
        (",,", None),
        ("E1,2024-02-30,5", "is not a date"),
        ("E1,2024-02-01 25:00,5", "is not a date"),
        ("E1,2024-02-01,five", "is not a number"),
        ('E1,2024-02-01,"5,5"', "decimal comma"),
        ("E1,2024-02-01", "where a number is needed"),
        ("E1,2024-02-01,5,6", "cell 4 has no header"),
        ('"E1,2024-02-01,5', "quotation mark is left open"),
    ],
)
@pytest.mark.parametrize("title", [[], ["An export", ""]])
def test_a_long_file_reads_as_a_short_one(tmp_path, as_long, line, said, title):
    text = "\r\n".join([*title, "engine,date,x", *ROWS[:500], line, *ROWS[500:]]) + "\r\n"
    (path := tmp_path / "long.csv").write_bytes(text.encode())
    short = outcome(path)
    as_long()
    assert outcome(path) == short
    if said:
        assert said in short and f"row {502 + len(title)}" in short
    else:
        assert len(short[3]) == 600 + bool(line.strip(","))


@settings(derandomize=True, deadline=None)
@given(st.lists(st.lists(st.text('ab ,"é', max_size=4), min_size=1, max_size=3), min_size=1, max_size=6))
def test_rows_of_any_width_are_split_as_the_csv_module_writes_them(rows):
    rows = [["x", "y", "z"], *rows]
    csv.writer(text := io.StringIO()).writerows(rows)
    columns, _ = delimited.split_text(text.getvalue().encode(), "", ",", None)
    found = [[cell.strip() for cell in row] for row in zip(*(own.to_pylist() for own in columns))]
    assert found[: len(rows)] == [[cell.strip() for cell in [*row, "", ""][:3]] for row in rows]


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("1,234.5", 1234.5, np.nan),
        ("1.234,5", np.nan, 1234.5),
        ("−1\u00a0234", -1234, -1234),
        ("12,34,567", 1234567, np.nan),
        ("0,123", np.nan, 0.123),
        ("1.234", 1.234, 1234),
        ("+1e+3", 1000, 1000),
        ("∞", np.inf, np.inf),
        ("1 2", np.nan, np.nan),
    ],
)
def test_a_number_under_each_decimal_mark(text, point, comma):
    written = parsing.Written.of(pd.Series([text, "x"], dtype=object))
    np.testing.assert_array_equal([written.numbers(mark)[0] for mark in ".,"], [point, comma])


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%d/%m/%Y %I:%M:%S %p",
        "%m/%d/%Y %I:%M%p",
        "%d.%m.%y %H:%M",
        "%Y-%m-%d %H:%M:%S-07:00",
        "%Y-%m-%dT%H:%MZ",
        "%d-%b-%y %H:%M",
        "%d%b%Y %H:%M",
        "%B %d, %Y %H:%M",
    ],
)
def test_time_stamps_keep_their_time_of_day(form, is_long, as_long):
    minutes = np.random.default_rng(1).integers(0, 10**6, 300)
    stamps = [datetime.datetime(2020, 1, 1) + datetime.timedelta(minutes=int(m)) for m in minutes]
    if is_long:
        as_long()
    (days,) = read_table({"date": [stamp.strftime(form) for stamp in stamps]}).dates("date")
    np.testing.assert_allclose(days, 18262 + minutes / 1440, atol=1e-9, rtol=0)
