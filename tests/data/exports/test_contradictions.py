"""Each kind of contradiction is planted in a simulated airline's files, and is found with its file and row."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import bayes_engine as be
from bayes_engine.cli import app

TODAY = "2026-01-01"


def on_wing(tables, place=0):
    """The index of an installation that is over a year old and still open."""
    stints = tables["installations"]
    return stints.index[stints["Removed"].isna() & (stints["Installed"] < "2025")][place]


def appended(tables, name, row):
    tables[name] = pd.concat([tables[name], pd.DataFrame([row])], ignore_index=True)
    return name, len(tables[name]) - 1


def two_places(tables):
    row = tables["installations"].loc[on_wing(tables)].to_dict()
    return appended(
        tables, "installations", row | {"Aircraft": "ZZ-XYZ", "Installed": "2025-06-01", "CSN at install": None}
    )


def two_engines(tables):
    row = tables["installations"].loc[on_wing(tables)].to_dict()
    return appended(tables, "installations", row | {"ESN": "777", "Installed": "2025-06-01"})


def empty_position(tables):
    tables["installations"].loc[row := on_wing(tables), ["Removed", "Removal reason"]] = "2025-06-01", "Stagger"
    return "installations", row


def counter_off(by):
    def plant(tables):
        stints = tables["installations"]
        row = (stints["CSN at removal"] - stints["CSN at install"]).idxmax()
        own = stints["ESN"] == stints["ESN"][row]
        stints.loc[own & (stints.index >= row), "CSN at removal"] += by
        stints.loc[own & (stints.index > row), "CSN at install"] += by
        return "installations", row

    return plant


def reading_in_the_shop(tables):
    visit = tables["visits"].iloc[0]
    day = pd.Timestamp(visit["Inducted"]) + pd.Timedelta(days=20)
    row = {
        "ESN": visit["ESN"],
        "Flight time": f"{day:%Y-%m-%d} 10:00",
        "Phase": "TAKEOFF",
        "Parameter": "EGTHDM",
        "Value": 30,
    }
    tables["margins"]["Position"] = tables["margins"]["Position"].astype("Int64")
    return appended(tables, "margins", row)


def visit_on_wing(workscope):
    def plant(tables):
        name = tables["installations"]["ESN"][on_wing(tables)]
        return appended(
            tables, "visits", {"ESN": name, "Inducted": "2025-03-01", "Released": "2025-05-01", "Workscope": workscope}
        )

    return plant


def installed_from_the_shop(tables):
    tables["visits"].loc[0, "Released"] = "2025-12-01"
    return "visits", 0


def spelt_two_ways(tables):
    tables["visits"].loc[0, "ESN"] = "ESN {}-{}".format(*divmod(int(tables["visits"]["ESN"][0]), 1000))
    return "visits", 0


def mistyped_serial(tables):
    tables["parts"].loc[40, "ESN"] = tables["parts"]["ESN"][40][:-1] + "X"
    return "parts", 40


def part_past_limit(cycles):
    def plant(tables):
        parts, stint = tables["parts"], tables["installations"].loc[on_wing(tables)]
        row = parts.index[parts["ESN"] == stint["ESN"]][0]
        parts.loc[row, ["Cycles at 27k", "Cycles at 24k"]] = 30_000 + cycles, 0
        return "parts", row

    return plant


def part_missing(tables):
    tables["parts"] = tables["parts"].drop(index=45).reset_index(drop=True)
    return "parts", 36


def month_missing(tables):
    tables["utilisation"] = tables["utilisation"].drop(index=60).reset_index(drop=True)
    return "utilisation", 59


def not_a_number(tables):
    tables["utilisation"] = tables["utilisation"].astype({"Cycles": object})
    tables["utilisation"].loc[5, "Cycles"] = "15O"
    return "utilisation", 5


PLANTED = [
    (two_places, "two places", "error"),
    (two_engines, "two engines", "error"),
    (empty_position, "empty position", "error"),
    (counter_off(400), "counters", "warning"),
    (counter_off(-400), "counters", "warning"),
    (counter_off(900_000), "counters", "error"),
    (reading_in_the_shop, "off wing", "warning"),
    (visit_on_wing("Full restoration"), "unmatched visit", "error"),
    (visit_on_wing("Repair"), "unmatched visit", "warning"),
    (installed_from_the_shop, "two places", "error"),
    (spelt_two_ways, "spelling", "warning"),
    (mistyped_serial, "spelling", "error"),
    (part_past_limit(1), "past limit", "error"),
    (part_past_limit(-50), "past limit", "error"),
    (part_missing, "parts", "error"),
    (month_missing, "no utilisation", "warning"),
]


def written(tables, folder):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def problems_of(folder):
    try:
        return be.read_fleet(folder, today=TODAY).problems, False
    except be.DataError as error:
        return error.problems, True


@pytest.mark.parametrize(("plant", "kind", "severity"), PLANTED)
def test_a_planted_contradiction_is_named_with_its_file_and_row(tables, clean, tmp_path, plant, kind, severity):
    name, index = plant(tables)
    problems, is_refused = problems_of(written(tables, tmp_path))
    found = problems[
        (problems["kind"] == kind) & (problems["severity"] == severity) & ~problems["text"].isin(clean.problems["text"])
    ]
    assert found["place"].str.contains(rf"{name}\.csv, rows? (?:\d+, )*{index + 2}\b").any(), problems.to_string()
    assert is_refused == (severity == "error")


def test_all_problems_are_listed_at_once_also_by_the_command(tables, tmp_path):
    for plant in (visit_on_wing("Overhaul"), part_past_limit(1), spelt_two_ways, not_a_number, two_engines):
        plant(tables)
    tables["washes"].loc[3, "Date"] = "soon"
    result = CliRunner().invoke(app, ["check", str(written(tables, tmp_path)), "--today", TODAY])
    lines = result.output.splitlines()
    for text in (
        "No removal matches",
        "past its limit",
        "is taken to be “8",
        "'15O' is not a number",
        "two engines",
        "'soon'",
    ):
        assert any(text in line for line in lines[1:]), text
    assert result.exit_code == 2


def test_the_command_prints_every_engine(airline, tmp_path):
    result = CliRunner().invoke(
        app, ["check", str(airline.write(tmp_path)), "--reason", "FOD=damage", "--option", "dayfirst=true"]
    )
    assert result.exit_code == 0 and all(name in result.output for name in airline.engines.index)
    assert "On 2026-01-01" in result.output or "On 2025-12-3" in result.output


@pytest.mark.parametrize("plant", [spelt_two_ways, reading_in_the_shop, visit_on_wing("Repair")])
def test_what_is_only_warned_of_changes_no_engine_and_travels_with_the_records(tables, clean, plant):
    plant(tables)
    fleet = be.read_fleet(**tables, today=TODAY)
    pd.testing.assert_frame_equal(fleet.engines, clean.engines)
    (new,) = set(fleet.warnings) - set(clean.warnings)
    assert any(new in text for text in fleet.margins.source.warnings())


def test_parts_are_aged_by_the_record_that_shows_more(tables, clean):
    stints = tables["installations"]
    row = stints.loc[index := on_wing(tables)]
    short = clean.engines["cycles_since_new"][row["ESN"]] - 600
    stints.loc[index, ["Removed", "CSN at removal", "Removal reason"]] = TODAY, short, "Stagger"
    found = be.read_fleet(**tables, today=TODAY).engines.loc[row["ESN"]]
    assert found["cycles_since_new"] == short and found["status"] == "spare"
    assert found["cycles_to_limit"] == pytest.approx(clean.engines["cycles_to_limit"][row["ESN"]], abs=1)


def test_an_unknown_reason_is_put_to_the_user_before_anything_is_fitted(tables, clean):
    tables["installations"]["Removal reason"] = tables["installations"]["Removal reason"].replace("FOD", "Oil leak")
    with pytest.raises(be.DataError, match=r"rows? \d+.*'Oil leak' is not known.*reasons="):
        be.fit_fleet(be.read_fleet(**tables, today=TODAY))
    for cause, failures in (("damage", clean.removals.failures), ("planned", 0)):
        assert be.read_fleet(**tables, today=TODAY, reasons={"oil leak": cause}).removals.failures == failures
    assert clean.removals.failures > 0


def test_months_in_several_rows_are_refused_until_they_are_said_to_be_parts(tables, clean):
    table = tables["utilisation"]
    ferry = table.assign(Cycles=table["Cycles"] // 4, Hours=table["Hours"] / 4)
    tables["utilisation"] = pd.concat(
        [table.assign(Cycles=table["Cycles"] - ferry["Cycles"], Hours=0.75 * table["Hours"]), ferry]
    )
    with pytest.raises(be.DataError, match="several rows.*keep_rows=.*they are added up"):
        be.read_fleet(**tables, today=TODAY)
    pd.testing.assert_frame_equal(be.read_fleet(**tables, today=TODAY, keep_rows=True).engines, clean.engines)


@pytest.mark.parametrize(
    ("table", "column", "value", "said"),
    [
        ("utilisation", "Cycles", 810, "far more than in any usual month"),
        ("visits", "Released", "2052-09-01", "Check the year"),
        ("visits", "Workscope", "Repair, PR deferred", "not known whether"),
        ("margins", "Value", -999, "cannot be a reading"),
    ],
)
def test_a_slip_in_one_cell_is_refused_by_its_row(tables, table, column, value, said):
    rows = tables[table].reset_index(drop=True)
    place = rows.index[rows["Parameter"] == "EGTHDM"][-1] if table == "margins" else len(rows) - 1
    rows.loc[place, column] = value
    with pytest.raises(be.DataError, match=f"row {place + 1}.*{said}"):
        be.read_fleet(**tables | {table: rows}, today=TODAY)


def test_the_lines_to_paste_work_on_the_command_line(airline, tables, tmp_path):
    folder = airline.write(tmp_path)
    tables["visits"].replace("Repair", "QT, top case").to_csv(folder / "shop_visits.csv", index=False)
    options = ["--option", 'repairs=["QT, top case"]', "--option", 'drop_rows={"washes.csv": [2]}']
    assert CliRunner().invoke(app, ["check", str(folder)]).exit_code == 2
    assert "Row 2 left out as asked (washes.csv)" in CliRunner().invoke(app, ["check", str(folder), *options]).output
