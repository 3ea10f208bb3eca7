"""Sheets of parts with limits by thrust rating, in hours and by date."""

import pandas as pd
import pytest

import bayes_engine as be

DISC = {"part": ["disc"], "cost": 1}
BY_RATING = DISC | {"Limit 27k": 20_000, "Limit 24k": 30_000}
PLAIN = DISC | {"Cycle limit": 20_000, "CSN": 15_000}


def left(table, **options):
    return be.read_parts(pd.DataFrame(table), **options).left


@pytest.mark.parametrize(
    "table",
    [
        BY_RATING | {"Cycles at 27k": 5000, "Cycles at 24k": 3000},
        BY_RATING | {"Remaining 27k": 13_000, "Remaining 24k": 19_500},
        BY_RATING | {"Cycles at 24k": 3000, "CSN": 8000},
        DISC | {"27,000 lbf limit": 20_000, "24,000 lbf limit": 30_000, "CSN 27K": 5000, "CSN 24K": 3000},
        {"part": "disc", "cost": 1, "Rating": ["27k", "24k"], "Limit": [20_000, 30_000], "Cycles": [5000, 3000]},
    ],
)
def test_cycles_at_one_rating_count_by_the_ratio_of_the_limits(table):
    assert (left(table, rating="24k"), left(table, rating="27 K")) == (30_000 - 7500 - 3000, 20_000 - 5000 - 2000)
    with pytest.raises(be.DataError, match="does not state the present thrust rating. Pass rating="):
        left(table)


def test_the_rating_may_stand_in_the_sheet_and_its_columns_may_be_named():
    table = pd.DataFrame(BY_RATING | {"Cycles at 27k": 5000, "Rating": "24k", "ESN": "E1", "Serial number": "P77"})
    assert be.read_fleet_parts(table)["E1"].left == 22_500
    table = DISC | {"A": 20_000, "B": 30_000, "a1": 5000}
    assert left(table, limit={"high": "A", "low": "B"}, age={"high": "a1"}, rating="low") == 22_500


def test_the_first_of_several_limits_counts():
    hours = PLAIN | {"Hour limit": 25_000, "TSN": 24_500}
    assert (left(hours, hours_per_cycle=2), left(hours)) == (250, int(500 * 15_000 / 24_500))
    assert left(PLAIN | {"Hour limit": 32_000}, hours_per_cycle=2) == 32_000 / 2 - 15_000
    assert left(hours | {"Hour limit": 90_000}, hours_per_cycle=2) == 5000
    assert left(PLAIN | {"Expiry date": "2026-02-04"}, today="2026-01-05", usage=5) == 150
    assert left(PLAIN | {"As of": "2025-10-31"}, today="2026-01-01", usage=5) == 5000 - 5 * 61
    assert left(hours | {"As of": "2025-12-21"}, today="2026-01-01", usage=5, hours_per_cycle=2) == 200


@pytest.mark.parametrize(
    ("table", "options", "said"),
    [
        (BY_RATING | {"Cycles at 27k": 5000}, {"rating": "22k"}, "no limit for the rating '22k'"),
        (BY_RATING | {"Cycles at 22k": 5000}, {}, "flown at 22k, for which there is no limit"),
        (BY_RATING | {"Cycles at 27k": 15_000, "Cycles at 24k": 9000}, {"rating": "24k"}, "past the part's limit"),
        (PLAIN | {"Expiry date": "2025-02-04"}, {"today": "2026-01-05", "usage": 5}, "passed one of its limits"),
        (PLAIN | {"As of": "2027-01-01"}, {"today": "2026-01-05", "usage": 5}, "later than today"),
        (PLAIN, {"today": "2026-01-05"}, "go together"),
    ],
)
def test_a_sheet_that_cannot_be_right_is_refused(table, options, said):
    with pytest.raises(be.DataError, match=said):
        left(table, **options)


@pytest.mark.parametrize(
    ("header", "factor", "currency"),
    [
        ("Price ($000)", 1e3, "$"),
        ("Price kUSD", 1e3, "USD"),
        ("Cost (kUSD)", 1e3, "USD"),
        ("Price (USD thousands)", 1e3, "USD"),
        ("List price (USD '000)", 1e3, "USD"),
        ("Price (M€)", 1e6, "€"),
        ("Cost (EUR m)", 1e6, "EUR"),
        ("cost_usd", 1, "USD"),
        ("Price (2,000 catalogue)", 1, None),
    ],
)
def test_a_prices_header_is_applied(header, factor, currency):
    parts = be.read_parts(pd.DataFrame({"part": ["disc"], "limit": 9, "age": 1, header: 1.5}))
    assert (parts.frame["cost"].item(), parts.currency) == (1.5 * factor, currency)


@pytest.mark.parametrize(
    "prices",
    [
        {"Price": ["$420,000", "¥72,000,000"]},
        {"Price (USD)": ["420000", "¥72,000,000"]},
        {"Price": [420_000, 72_000_000], "Currency": ["USD", "JPY"]},
    ],
)
def test_prices_in_two_currencies_are_refused(prices):
    with pytest.raises(be.DataError, match="row 2.*one"):
        be.read_parts({"part": ["disc", "fan"], "limit": 9, "age": 1} | prices)


@pytest.mark.parametrize(
    "prices", [{"unit price": 9000}, {"Price": 9000}, {"Unit price": 9000, "Total price": 720_000}]
)
def test_a_quantity_is_paid_for(prices):
    assert be.read_parts({"part": ["blade"], "limit": 9, "age": 1, "Qty": 80} | prices).frame["cost"].item() == 720_000


def test_a_limits_multiple_is_applied_and_an_expiry_may_be_a_spreadsheets_number():
    assert (
        left(DISC | {"Limit (000)": 20, "CSN": 15_000}) == left(DISC | {"Limit (kcycles)": 20, "CSN": 15_000}) == 5000
    )
    assert left(PLAIN | {"Expiry date": 46057}, today="2026-01-05", usage=5) == 150


def test_a_part_that_is_kept_past_its_limit_is_due_at_once():
    assert left(PLAIN | {"CSN": 20_040}, keep_rows=[1]) == 0


TWO = {"Part": ["Fan disk", "HPT disk"], "Limit": [30_000, 20_000], "CSN": [7711, 9411], "Price": [210_000, 412_250]}


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (BY_RATING | {"Cycles at 27k": 4602, "Cycles at 24k": "#N/A", "Rating": "27k"}, "formula's error"),
        (BY_RATING | {"Cycles at 27k": 4602, "Xq": 6154, "Rating": "27k"}, "'Xq' could be the cycles flown at 24k"),
        (TWO | {"Limit": [30_000, 200_000]}, "row 2.*extra digit"),
        (TWO | {"Limit type": ["Cycles", "Hours"]}, "row 2.*among times in cycles"),
        (TWO | {"Price": ["210.000 €", "412.250 €"]}, "two ways"),
        (TWO | {"Part": ["Fan disk", "TOTAL LLP"]}, "row 2.*totals"),
    ],
)
def test_a_sheet_that_would_give_a_wrong_life_or_price_is_refused(table, said):
    with pytest.raises(be.DataError, match=said):
        left(table)


def test_the_life_that_is_left_is_never_taken_for_an_age():
    table = pd.DataFrame(TWO | {"CSN": [22_289, 589]})
    for header, options in (("Cycles to limit", {}), ("Stub life", {"age": "Stub life"}), ("CR", {"remaining": "CR"})):
        assert left(table.rename(columns={"CSN": header}), **options) == 589


def test_what_the_title_the_cells_or_a_column_state_is_applied(tmp_path):
    (path := tmp_path / "llp.csv").write_text(
        "Status as of 2024-03-31 (in USD thousands)\n" + pd.DataFrame(TWO).to_csv(index=False)
    )
    titled = be.read_parts(path, today="2024-04-11", usage=5)
    assert (titled.left, titled.currency) == (10_589 - 50, "USD")
    for parts in (titled, be.read_parts(TWO | {"Ccy": "kUSD"}), be.read_parts(TWO | {"Price": ["$210M", "$412,250k"]})):
        assert parts.frame["cost"].tolist() == [210e6, 412.25e6]
