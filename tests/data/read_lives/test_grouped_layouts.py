"""Warranty charts and counts at inspections, as Minitab, JMP and R lay them out."""

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be

INF = np.inf
RETURNS = [[4, 6, 9], [None, 5, 8], [None, None, 7]]
SHIPPED = [900, 1100, 1300]
BY_AGE = {(0, 1): 16, (1, 2): 14, (2, 3): 9, (1, INF): 1293, (2, INF): 1087, (3, INF): 881}


def counts(lives):
    return lives.to_frame().groupby(["lower", "upper"])["count"].sum().to_dict()


def chart(headers, periods=None, returns=RETURNS, shipped=SHIPPED):
    rows = pd.DataFrame(returns, dtype="Int64")
    rows.insert(0, "shipped", shipped)
    if periods:
        rows.insert(0, "period", periods)
    return rows.set_axis(headers.split(","), axis=1)


@pytest.mark.parametrize(
    ("table", "unit"),
    [
        (chart("Year,Shipped,2021,2022,2023", [2020, 2021, 2022]), "years"),
        (chart("Year Shipped,Quantity Shipped,Returned 2021,Returned 2022,Returned 2023", [2020, 2021, 2022]), "years"),
        (chart("Quarter,Sales,Q1 2021,Q2 2021,Q3 2021", ["2020 Q4", "2021 Q1", "2021 Q2"]), "quarters"),
        (chart("Week,Sold,2024-01-08,2024-01-15,2024-01-22", ["2024-01-01", "2024-01-08", "2024-01-15"]), "weeks"),
        (chart("Month,Shipped,Dec,Jan,Feb", ["Nov", "Dec", "Jan"]), "months"),
        (chart("Ship,Month1,Month2,Month3"), "months"),
        (chart("Ship,Month 1,Month 2,Month 3", returns=[[4, 6, 9], [5, 8, None], [7, None, None]]), "months"),
        (
            chart("Sold Month,Sold Quantity,8/2009,9/2009,10/2009", ["7/2009", "8/2009", "9/2009"]).iloc[
                :, [1, 0, 2, 3, 4]
            ],
            "months",
        ),
    ],
)
def test_each_form_of_a_warranty_chart(table, unit, tmp_path):
    table.to_csv(tmp_path / "chart.csv", index=False)
    for source in (table, tmp_path / "chart.csv"):
        lives = be.read_lives(source)
        assert (counts(lives), lives.time_unit) == (BY_AGE, unit)


def test_no_unit_is_observed_after_its_warranty():
    returns = np.round(5000 * -np.diff(np.exp(-((np.arange(5) / 30) ** 2))))  # a Weibull, with four months' cover
    months = list(pd.period_range("2023-01", periods=13, freq="M").strftime("%b %Y"))
    cells = [[returns[j - i] if 0 <= j - i < 4 else None for j in range(12)] for i in range(12)]
    table = chart(",".join(["Month", "Shipped", *months[1:]]), months[:12], cells, 5000)
    lives = be.read_lives(table)
    assert lives.lower.max() == 4 and "run out after 4 periods" in lives.source.assumptions[0]
    assert be.Weibull().mle(lives).params == pytest.approx({"shape": 2, "scale": 30}, rel=0.05)  # from the rounding
    with pytest.raises(be.DataError, match="warranty=4 if the warranty ran out then, or warranty=12"):
        be.read_lives(table.fillna(0))
    assert counts(be.read_lives(table.fillna(0), warranty=4)) == counts(lives)
    assert be.read_lives(table, warranty=12).lower.max() == 12
    with pytest.raises(be.DataError, match="after the warranty of 3 periods"):
        be.read_lives(table, warranty=3)


def test_a_few_returns_with_blanks_for_none_are_no_end_of_a_warranty():
    table = chart("Month,Shipped,Feb,Mar,Apr", ["Jan", "Feb", "Mar"], [[1, None, None], [None] * 3, [None, None, 1]])
    assert be.read_lives(table).lower.max() == 3


def test_minitabs_frequencies_are_counts():
    table = {"Start time": [0, 1, 2, 1, 2, 3], "End time": [1, 2, 3, *"***"], "Frequencies": [6, 4, 9, 800, 790, 700]}
    assert be.kaplan_meier(table).at(1) == pytest.approx(1 - 6 / 2309)


def test_the_turbine_wheels_as_r_has_them(public):
    tidy = be.read_lives(public / "life/turbine_wheel.csv")
    rows = pd.DataFrame({"hours": tidy.last, "inspected": tidy.count, "failed": tidy.count * tidy.failed})
    assert counts(be.read_lives(rows.groupby("hours", as_index=False).sum())) == counts(tidy)


def test_the_turbine_cracks_as_r_has_them(public):
    tidy = be.read_lives(public / "life/turbine_cracks.csv")
    table = pd.DataFrame({"months": tidy.upper, "fail": tidy.count})[tidy.failed]
    with pytest.raises(be.DataError, match="Pass inspected= with the number of units at the start"):
        be.read_lives(table)
    assert counts(be.read_lives(table, inspected=167)) == counts(tidy)
    table["inspected"] = 167 - table["fail"].cumsum().shift(fill_value=0)
    assert counts(be.read_lives(table)) == counts(tidy)
    with pytest.raises(be.DataError, match="more than the 50 units"):
        be.read_lives(table[["months", "fail"]], inspected=50)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("once", {(0, 10): 3, (0, 20): 4, (10, INF): 47, (20, INF): 36}),
        ("repeated", {(0, 10): 3, (10, 20): 4, (10, INF): 7, (20, INF): 36}),
        ("continuous", {(10, 10): 3, (20, 20): 4, (10, INF): 7, (20, INF): 36}),
    ],
)
def test_inspections_that_may_be_of_the_same_units_are_asked_about(kind, expected):
    table = {"hours": [10, 20], "inspected": [50, 40], "failed": [3, 4]}
    with pytest.raises(be.DataError, match='may be of the same units. Pass inspections="once"'):
        be.read_lives(table)
    assert counts(be.read_lives(table, inspections=kind)) == expected
