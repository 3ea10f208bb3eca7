"""What a reader warns of reaches the life, the decision, the engine's row, results.json and the report."""

import html
import json
import shutil

import pandas as pd
import pytest

import bayes_engine as be

pytestmark = pytest.mark.slow  # it runs a whole study
PLANTED = {
    "margins": "Check its date",
    "washes": "for units with no readings (E99)",
    "removals": "Row 2: hidden in the sheet",
    "repairs": "Row 3: hidden in the sheet",
    "parts": "Row 4: hidden in the sheet",
}


@pytest.fixture(scope="module")
def results(root, tmp_path_factory):
    folder = shutil.copytree(root / "models/fleet", tmp_path_factory.mktemp("planted") / "fleet")
    airline = be.simulate.airline(3)
    margins = airline.margins.copy()
    margins.loc[margins.index[margins["engine"] == "E01"][:-1], "date"] -= pd.Timedelta(days=40)
    tables = {
        "margins": margins,
        "washes": pd.concat([airline.washes, pd.DataFrame({"engine": ["E99"], "cycles": 5})]),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    for row, name in enumerate(("removals", "repairs", "parts"), 2):  # a workbook is known by its content
        with (folder / f"{name}.csv").open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
            getattr(airline, name).to_excel(book, index=False)
            book.book.active.row_dimensions[row].hidden = True
    with (folder / "study.toml").open("a", encoding="utf-8") as study:
        study.write("\n[sampling]\ndraws = 200\ntune = 200\nchains = 2\n")
    return be.run_study(folder / "study.toml", folder / "out", progress=False)


@pytest.mark.parametrize("table", PLANTED)
def test_a_planted_warning_is_found_everywhere(results, table):
    schedule = results.decisions["schedule"]
    saved = json.loads((results.folder / "results.json").read_text(encoding="utf-8"))
    report = html.unescape((results.folder / "report.html").read_text(encoding="utf-8"))
    places = {
        "life": schedule.inputs["repair_time" if table == "repairs" else "life"].warnings,
        "decision": schedule.warnings,
        "workscope": results.decisions["workscope"].warnings,
        "row": [results.engines.rows["warnings"]["E01"]],
        "saved decision": saved["decisions"]["schedule"]["warnings"],
        "saved row": [row["warnings"] for row in saved["engines"] if row["engine"] == "E01"],
        "report's first screen": [report[: report.index("<h2>Recommendation")]],
    }
    if table in ("margins", "washes", "removals"):
        places["forecast"] = results.decisions["stock"].warnings
    assert [place for place, texts in places.items() if not any(PLANTED[table] in text for text in texts)] == []


def test_the_warnings_of_a_calendars_readings_reach_a_plan_that_has_no_other_use_for_them(results):
    calendar = be.Calendar("2026-01-05", results.reviews["margin"].fit.data)
    life = be.as_life({"E01": 900}, "now")
    assert PLANTED["margins"] in str(be.shop_visit(life, 0.05, calendar=calendar).warnings)
    assert PLANTED["margins"] in be.engine_plan(be.shop_visit(life, 0.05), calendar=calendar).rows["warnings"]["E01"]
