"""A long file is split and parsed in bulk, with the cells and the errors that a short one would get."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_engine as be
from bayes_engine.data.table import bulk, cells, notation, read_table

ROWS = [f"E{i % 7},2024-01-{i % 28 + 1:02} {i % 24}:{i % 60:02},{i * 0.37:.2f}" for i in range(1500)]


def outcome(path):
    try:
        table = read_table(path)
        return (
            table.frame.astype(object).to_dict(),
            table.notes,
            table.dates("date")[0].tobytes(),
            table.numbers("x").tolist(),
        )
    except be.DataError as error:
        return str(error)


@pytest.mark.parametrize(
    ("line", "is_bulk"),
    [
        ("E1,2024-02-01,5", True),
        (' E1 , 2024-02-01 09:05 pm ,"1,234.5"', True),
        ('"E ""1""",01-Feb-24 09:05,5e3', True),
        ("", True),
        (",,", True),
        ("E1,2024-02-30,5", True),
        ("E1,2024-02-01 24:00,5", True),
        ("E1,2024-02-01,five", True),
        ('E1,2024-02-01,"5,5"', True),
        ("E1,2024-02-01,", True),
        ("Total,,5", True),
        ("E1,2024-02-01", False),
        ("E1,2024-02-01,5,6", False),
        (' "E1",2024-02-01,5', False),
        ('"E\n1",2024-02-01,5', False),
        ('"E1,2024-02-01,5', False),
    ],
)
@pytest.mark.parametrize("place", [1200, 1500])
def test_a_long_file_reads_as_it_would_line_by_line(tmp_path, monkeypatch, line, is_bulk, place):
    text = "\r\n".join(["An export", "", "engine,date,x", *ROWS[:place], line, *ROWS[place:]]) + "\r\n"
    (path := tmp_path / "long.csv").write_bytes(text.encode())
    if is_bulk:
        assert cells.split_text(text, "", None, None)[1] is not None
    quick = outcome(path)
    monkeypatch.setattr(cells, "HEAD_LINES", 10**6)
    assert quick == outcome(path)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text("0019.,-+− e'", max_size=9), min_size=1), st.sampled_from(".,"))
def test_numbers_in_bulk_are_those_of_single_cells(texts, mark):
    codes, array = bulk.texts_of(pd.Series(texts, dtype=object))
    places, patterns = bulk.patterns_of(array)
    expected = np.array([notation.to_number(text, mark) for text in texts], float)
    np.testing.assert_array_equal(bulk.to_numbers(array, places, patterns, mark)[codes], expected)
    assert notation.decimal_marks(patterns) == notation.decimal_marks(texts)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%d/%m/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M",
        "%Y-%m-%d %H:%M:%S-07:00",
        "%Y-%m-%dT%H:%MZ",
        "%d-%b-%y %H:%M",
        "%d%b%Y %H:%M",
    ],
)
def test_time_stamps_keep_their_time_of_day(form):
    minutes = np.random.default_rng(1).integers(0, 10**6, 300)
    stamps = [datetime.datetime(2020, 1, 1) + datetime.timedelta(minutes=int(m)) for m in minutes]
    (days,) = read_table({"date": [stamp.strftime(form) for stamp in stamps]}).dates("date")
    np.testing.assert_allclose(days, 18262 + minutes / 1440, atol=1e-9, rtol=0)
