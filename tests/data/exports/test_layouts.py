"""Every layout, header and form of file gives the true state of each engine."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.data.exports import finding

TODAY = "2026-01-01"
LAYOUTS = list(itertools.product(("long", "wide"), ("position", "serial"), ("month", "day"), ("aircraft", "engine")))
OTHER_HEADERS = {
    "installations": "Engine S/N|A/C Reg|Pos|Thrust Rating|Date On|CSN On|Date Off|CSN Off|Reason for Removal",
    "margins": "Tail Number|Eng Pos|FLT_DATETIME|Flight Phase|Param Name|Param Value",
    "utilisation": "Registration|Period|FH|FC",
    "visits": "Engine Serial Number|Shop In|Shop Out|Work Scope|Invoice (USD)|LLP Spend",
    "washes": "Tail|Engine|Wash Date",
    "parts": "Engine SN|Assembly|Description|27K Life Limit|24K Life Limit|CSN 27K|CSN 24K|List Price|Status Date",
}


def test_a_sheet_of_parts_needs_a_date_and_every_engine(tables, clean):
    parts, name = tables["parts"], clean.engines.query("status == 'on wing'").index[0]
    undated, lacking = parts.drop(columns="As of"), parts[parts["ESN"] != name]
    for sheet, said in ((undated, "Pass parts_as_of="), (lacking, f"{name} has no parts.*parts_complete=")):
        with pytest.raises(be.DataError, match=said):
            be.read_fleet(**tables | {"parts": sheet}, today=TODAY)
    dated = be.read_fleet(**tables | {"parts": undated}, today=TODAY, parts_as_of=parts["As of"].iloc[0])
    assert dated.engines["cycles_to_limit"].equals(clean.engines["cycles_to_limit"])
    free = be.read_fleet(**tables | {"parts": lacking}, today=TODAY, parts_complete=[name])
    assert free.parts[name].left == np.inf and any(name in text for text in free.assumptions) and repr(free)


def test_a_second_limit_that_cannot_be_converted_is_refused_unless_it_is_ignored(tables):
    tables["parts"]["Hours remaining"] = 500
    with pytest.raises(be.DataError, match="“Hours remaining” looks like a second limit"):
        be.read_fleet(**tables, today=TODAY)
    assert be.read_fleet(**tables, today=TODAY, columns={"parts": {"ignored": "Hours remaining"}}).parts


@pytest.mark.parametrize(("seed", "layout"), list(enumerate(LAYOUTS)))
def test_each_layout_gives_back_the_truth(seed, layout, assert_true_state):
    options = dict(zip(("trend", "keyed_by", "period", "utilisation_of"), layout))
    airline = be.simulate.exports(3 + seed % 3, 8 + seed % 5, seed, read_every=10, swaps=0.4, **options)
    installations = airline.tables["installations"]
    assert (installations.groupby("ESN")["Rating"].nunique() > 1).any()
    fleet = be.read_fleet(**airline.tables, today=airline.today)
    assert_true_state(fleet, airline.engines)
    assert set(fleet.problems["kind"]) <= {"no visit", "parts", "unknown engine"}, fleet.warnings
    flown = airline.engines[airline.engines["rating"] != ""]
    np.testing.assert_allclose(fleet.engines["hours_since_new"][flown.index], flown["hours_since_new"], atol=60)
    np.testing.assert_allclose(fleet.engines["cycles_per_day"][flown.index], flown["cycles_per_day"], rtol=0.01)
    assert fleet.removals.failures == (installations["Removal reason"] == "FOD").sum()


def test_a_reading_has_the_same_engine_and_age_whichever_way_it_is_keyed(clean):
    daily = be.simulate.exports(4, 10, read_every=14, swaps=0.2, keyed_by="serial", trend="wide", period="day")
    exact = be.read_fleet(**daily.tables, today=TODAY).margins
    for name, times, values in clean.margins.series("EGTHDM"):
        own = exact.frame[exact.frame["unit"] == name]
        nearest = np.abs(own["time"].to_numpy()[:, None] - times).argmin(axis=0)
        np.testing.assert_allclose(own["time"].iloc[nearest], times, atol=10)
        np.testing.assert_array_equal(own["EGTHDM"].iloc[nearest], values)
    assert clean.margins.settings == ("OAT",) and len(exact) - len(clean.margins) < 10


def test_the_records_are_on_todays_clock(clean):
    read = clean.engines.loc[clean.engines.index.intersection(clean.margins.units)]
    np.testing.assert_allclose(clean.margins.ages[read.index], read["cycles_since_new"], atol=0.5)
    np.testing.assert_allclose(clean.margins.run_ages[read.index], read["cycles_since_restoration"], atol=0.5)
    assert {clean.margins.read_on[name] for name in read.index} == {clean.today}
    assert (clean.margins.clock.since, clean.removals.clock.since) == ("new", "restoration")
    assert [clean.parts[name].left for name in clean.engines.index] == clean.engines["cycles_to_limit"].tolist()
    exposure = (clean.removals.lower - clean.removals.entry).sum()
    assert exposure == pytest.approx(
        (clean.installations["cycles_at_end"] - clean.installations["cycles_at_install"]).sum(), abs=10
    )


def test_only_an_engine_on_wing_ages(tables, clean):
    later = be.read_fleet(**tables, today="2026-01-21").engines
    gained = later["cycles_since_new"] - clean.engines["cycles_since_new"]
    assert (clean.engines["status"] != "on wing").any()
    np.testing.assert_allclose(gained, 20 * clean.calendar.seasons[0] * clean.engines["cycles_per_day"], atol=1.5)
    np.testing.assert_allclose(clean.engines["cycles_to_limit"] - later["cycles_to_limit"], gained, atol=1.5)


def test_an_earlier_today_uses_nothing_from_after_it(tables):
    fleet = be.read_fleet(**tables | {"parts": None}, today="2022-06-15")
    stints = tables["installations"]
    on_wing = stints[(stints["Installed"] <= "2022-06-15") & ~(stints["Removed"].fillna("9") <= "2022-06-15")]
    assert set(fleet.engines.index[fleet.engines["status"] == "on wing"]) == set(on_wing["ESN"])
    assert fleet.engines["last_reading"].max() <= fleet.today and "dates" in set(fleet.problems["kind"])


def test_other_headers_and_a_continental_form_of_file(airline, tables, tmp_path, assert_true_state):
    for place, (name, table) in enumerate(tables.items()):
        for column in {"Installed", "Removed", "Inducted", "Released", "Date", "As of"} & set(table):
            table[column] = pd.to_datetime(table[column]).dt.strftime("%d.%m.%Y")
        if "Position" in table:
            table["Position"] = table["Position"].map({1: "LH", 2: "RH"} if place % 2 else {1: "#1", 2: "#2"})
        if "Month" in table:
            table["Month"] = pd.to_datetime(table["Month"]).dt.strftime("%b-%y")
        table.set_axis(OTHER_HEADERS[name].split("|"), axis=1).to_csv(
            tmp_path / f"export {place}.txt", sep=";", decimal=",", index=False, encoding="utf-16"
        )
    fleet = be.read_fleet(tmp_path, today=TODAY)
    assert_true_state(fleet, airline.engines)
    assert sorted(kind for kind, _ in fleet.sources) == sorted(tables)


def test_a_workbook_with_a_sheet_for_each_table(airline, tables, tmp_path, assert_true_state):
    with pd.ExcelWriter(tmp_path / "fleet.xlsx") as book:
        pd.DataFrame({"Read me": ["Simulated."]}).to_excel(book, sheet_name="Notes", index=False)
        for name, table in tables.items():
            dated = {"Installed", "Removed", "Inducted", "Released", "Date", "As of", "Month"} & set(table)
            table = table.assign(**{column: pd.to_datetime(table[column]) for column in dated})
            table.tail(600).to_excel(book, sheet_name=name, index=False, startrow=2)
    fleet = be.read_fleet(tmp_path / "fleet.xlsx", today=TODAY)
    assert_true_state(fleet, airline.engines)
    assert any("sheet Notes" in text and "is not used" in text for text in fleet.warnings)


def test_a_table_in_several_files_and_one_with_a_column_for_each_position(tables, clean):
    trend = tables["margins"]
    early = trend["Flight time"] < "2022"
    split = be.read_fleet(**tables | {"margins": [trend[early], trend[~early]]}, today=TODAY)
    pd.testing.assert_frame_equal(split.margins.frame, clean.margins.frame)
    wide = trend[trend["Parameter"] == "EGTHDM"].pivot(
        index=["Aircraft", "Flight time"], columns="Position", values="Value"
    )
    wide = be.read_fleet(**tables | {"margins": wide.add_prefix("EGTM ").reset_index()}, today=TODAY)
    np.testing.assert_array_equal(wide.margins.frame["EGTM"], clean.margins.frame["EGTHDM"])


@pytest.mark.parametrize("form", ["%Y%m", "%m/%Y", "%B %Y", "01/%m/%Y", "%m/01/%Y", "%Y-%m-01", "year", "total"])
def test_a_month_in_any_form(tables, clean, form):
    table = tables["utilisation"]
    months = pd.to_datetime(table["Month"])
    if form == "year":
        table = table.assign(Year=months.dt.year, Month=months.dt.strftime("%b"))
    elif form == "total":
        table = table.assign(**table.groupby("Aircraft")[["Hours", "Cycles"]].cumsum())
    else:
        table = table.assign(Month=months.dt.strftime(form))
    found = be.read_fleet(**tables | {"utilisation": table}, today=TODAY).engines
    np.testing.assert_allclose(found["cycles_to_limit"], clean.engines["cycles_to_limit"], atol=1)


def test_any_column_can_be_named(tables, clean):
    tables["visits"].columns = ["Triebwerk", "Eingang", "Ausgang", "Umfang", "Kosten", "Teile"]
    with pytest.raises(be.DataError, match='columns={"visits": {"inducted"'):
        be.read_fleet(**tables, today=TODAY)
    names = dict(zip(("engine", "inducted", "released", "workscope", "cost", "parts_cost"), tables["visits"].columns))
    pd.testing.assert_frame_equal(be.read_fleet(**tables, today=TODAY, columns={"visits": names}).visits, clean.visits)
    with pytest.raises(be.DataError, match="Did you mean 'inducted'"):
        be.read_fleet(**tables, columns={"visits": {"induct": "Eingang"}})


@pytest.mark.parametrize(
    ("missing", "said", "columns"),
    [
        (
            "margins",
            "no removal for lost EGT margin",
            ["cycles_since_new", "cycles_since_restoration", "cycles_to_limit"],
        ),
        ("washes", "no washes", ["cycles_since_new", "cycles_since_restoration", "cycles_to_limit"]),
        ("visits", "time in the shop cannot", ["cycles_since_new", "cycles_to_limit"]),
        ("parts", "cannot allow for their limits", ["cycles_since_new", "cycles_since_restoration"]),
    ],
)
def test_a_missing_table_is_named_and_the_rest_still_holds(tables, clean, missing, said, columns):
    fleet = be.read_fleet(**tables | {missing: None}, today=TODAY)
    assert sum(said in text for text in fleet.warnings) == 1
    pd.testing.assert_frame_equal(fleet.engines[columns], clean.engines[columns])


def test_without_utilisation_the_counters_give_the_usage(tables, clean):
    found = be.read_fleet(**tables | {"utilisation": None}, today=TODAY).engines
    np.testing.assert_allclose(
        found["cycles_per_day"], clean.engines["cycles_per_day"], rtol=0.08
    )  # the seasons' swing
    np.testing.assert_allclose(found["cycles_since_new"], clean.engines["cycles_since_new"], rtol=0.03)


def test_trend_data_with_serial_numbers_and_counters_need_no_other_table(clean):
    frame = clean.margins.frame.assign(
        Date=pd.to_datetime(np.concatenate([own[:, 1] for own in clean.margins.days.values()]), unit="D")
    )
    trend = frame.dropna().rename(columns={"unit": "ESN", "time": "CSN"})
    found = be.read_fleet(margins=trend, today=TODAY).engines
    flying = clean.engines[(clean.engines["status"] == "on wing") & (clean.engines["last_reading"] > "2025-12")]
    assert (found["status"][flying.index] == "on wing").all()
    np.testing.assert_allclose(found["cycles_since_new"][flying.index], flying["cycles_since_new"], atol=30)


def test_input_past_the_limits_is_refused_before_it_is_read(airline, tmp_path, monkeypatch):
    monkeypatch.setattr(finding, "MAX_BYTES", 1000)
    monkeypatch.setattr(finding, "tables_in", None)
    with pytest.raises(be.DataError, match="past the limit of 1,000"):
        be.read_fleet(airline.write(tmp_path))


def test_a_log_with_a_row_for_each_installation_and_removal(tables, clean):
    stints = tables["installations"]
    on = stints.assign(Action="Install", Date=stints["Installed"], CSN=stints["CSN at install"], Reason="")
    off = stints.assign(
        Action="Removal", Date=stints["Removed"], CSN=stints["CSN at removal"], Reason=stints["Removal reason"]
    )
    log = pd.concat([on, off.dropna(subset="Date")])[
        ["ESN", "Aircraft", "Position", "Rating", "Action", "Date", "CSN", "Reason"]
    ]
    found = be.read_fleet(**tables | {"installations": log.sample(frac=1, random_state=1)}, today=TODAY)
    pd.testing.assert_frame_equal(found.installations, clean.installations)


def test_a_file_of_parts_for_each_engine_and_a_spare_that_is_only_listed(airline, tables, clean, tmp_path):
    (airline.write(tmp_path) / "llp.csv").unlink()
    for name, own in tables["parts"].groupby("ESN"):
        own.drop(columns="ESN").to_csv(tmp_path / f"LLP_{name}.csv", index=False)
    spare = pd.DataFrame([{"ESN": "700001", "Aircraft": "SPARE", "CSN at install": 9000, "CSO": 1200}])
    pd.concat([tables["installations"], spare]).to_csv(tmp_path / "installations.csv", index=False)
    found = be.read_fleet(tmp_path, today=TODAY).engines
    assert found.loc["700001", ["status", "cycles_since_new", "cycles_since_restoration"]].tolist() == [
        "spare",
        9000,
        1200,
    ]
    assert found["cycles_to_limit"].drop("700001").tolist() == clean.engines["cycles_to_limit"].tolist()


@pytest.mark.parametrize("fault", ["zeros", "exported early", "also by day", "corrected", "planned removal"])
def test_faults_in_the_utilisation_do_not_make_engines_younger_or_much_older(tables, fault):
    daily = be.simulate.exports(4, 10, read_every=14, swaps=0.2, period="day").tables["utilisation"]
    today, table = "2025-12-20", tables["utilisation"]
    tables |= {"parts": None, "margins": be.simulate.exports(4, 10, read_every=5, swaps=0.2).tables["margins"]}
    truth = be.read_fleet(**tables | {"utilisation": daily}, today=today).engines["cycles_since_new"]
    is_last = table["Month"] == "2025-12"
    table.loc[is_last, "Cycles"] = table["Cycles"][is_last] * (3 if fault == "exported early" else 19) // 31
    if fault == "zeros":
        table.loc[table["Month"].isin(["2025-09", "2025-10"]), "Cycles"] = 0
    if fault == "also by day":
        tables["utilisation"] = [table, daily[daily["Date"].between("2025-08-15", "2025-12-19")]]
    if fault == "corrected":
        tables["utilisation"] = pd.concat([table, table[table["Month"] == "2025-10"].eval("Cycles = Cycles - 2")])
    if fault == "planned removal":
        tables["installations"]["Removed"] = tables["installations"]["Removed"].fillna("2099-12-31")
    found = be.read_fleet(**tables, today=today).engines["cycles_since_new"]
    np.testing.assert_allclose(found, truth, atol=25)  # two months at the year's mean, in a season that is 8% off it


def test_a_missing_rating_is_the_aircrafts_and_an_unknown_workscope_is_asked_about(tables, clean):
    stints = tables["installations"]
    stints.loc[stints["Removed"].isna() & (stints["Position"] == 1), "Rating"] = ""
    tables["visits"]["Workscope"] = tables["visits"]["Workscope"].replace(
        {"Repair": "Top case", "Core restoration": "L2"}
    )
    with pytest.raises(be.DataError, match=r"""workscope 'Top case' restores.*repairs=\["Top case"\]"""):
        be.read_fleet(**tables, today=TODAY)  # L2 has followed a removal for margin, which shows what it does
    pd.testing.assert_frame_equal(be.read_fleet(**tables, today=TODAY, repairs=["Top case"]).engines, clean.engines)


def test_numbers_and_names_as_a_spreadsheet_formats_them(tables, clean):
    parts, stints = tables["parts"], tables["installations"]
    parts[["Limit 27k", "Limit 24k"]] = parts[["Limit 27k", "Limit 24k"]].map("{:,}".format)
    parts.loc[4, "Module"], parts.loc[0, "Part"] = "CORE", "Fan\u00a0disk"
    stints["ESN"] = stints["ESN"].astype(int).map("{:.5E}".format)
    found = be.read_fleet(**tables, today=TODAY)
    assert found.warnings == clean.warnings
    assert all(own.frame.equals(clean.parts[name].frame) for name, own in found.parts.items())


@pytest.mark.parametrize("form", ["unstated", "in the headers", "in a column", "by year", "dates in a workbook"])
def test_utilisation_with_a_column_for_each_month(tables, clean, form, tmp_path):
    table = tables["utilisation"]
    months = pd.to_datetime(table["Month"])
    if form == "in the headers":
        wide = table.assign(Month=months.dt.strftime("%b-%y")).pivot(index="Aircraft", columns="Month")
        wide.columns = [f"{month} {measure}" for measure, month in wide.columns]
    elif form == "in a column":
        wide = table.melt(["Aircraft", "Month"], var_name="Measure").pivot(
            index=["Aircraft", "Measure"], columns="Month", values="value"
        )
    elif form == "by year":
        wide = table.assign(Year=months.dt.year, Month=months.dt.strftime("%b")).pivot(
            index=["Aircraft", "Year"], columns="Month", values="Cycles"
        )
    else:
        wide = table.assign(Month=table["Month"] if form == "unstated" else months).pivot(
            index="Aircraft", columns="Month", values="Cycles"
        )
    source = wide.assign(Total=1).reset_index()
    if form == "dates in a workbook":
        source.to_excel(source := tmp_path / "flying.xlsx", index=False)
    found = be.read_fleet(**tables | {"utilisation": source}, today=TODAY).engines
    same = ["cycles_since_new", "cycles_to_limit", "cycles_per_day", *["hours_since_new"] * form.startswith("in ")]
    pd.testing.assert_frame_equal(found[same], clean.engines[same])


def test_months_of_hours_are_not_taken_for_cycles(tables):
    hours = tables["utilisation"].pivot(index="Aircraft", columns="Month", values="Hours").reset_index()
    for table, said in ((hours, "not a whole number of cycles"), (hours.round(), "does not say what its months count")):
        with pytest.raises(be.DataError, match=said):
            be.read_fleet(**tables | {"utilisation": table}, today=TODAY)


def test_reasons_and_workscopes_are_known_by_their_words(tables, clean):
    reasons = {"EGT margin": "EGT margin erosion", "FOD": "HPT blade distress"}
    tables["installations"] = tables["installations"].replace(reasons)
    tables["visits"] = tables["visits"].replace({"Core restoration": "Core PR + LPT repair"})
    found = be.read_fleet(**tables, today=TODAY)
    pd.testing.assert_frame_equal(found.engines, clean.engines)
    assert found.installations["cause"].equals(clean.installations["cause"])
    assert "Core PR + LPT repair" in set(found.visits["workscope"][found.visits["restores"]])


def test_an_apu_is_no_engine(tables, clean):
    apu = {"ESN": "P-7731", "Aircraft": "ZZ-AAA", "Position": "APU", "Installed": "2020-01-01"}
    tables["installations"] = pd.concat([tables["installations"], pd.DataFrame([apu])])
    tables["parts"] = pd.concat([tables["parts"], tables["parts"][:1].assign(ESN="P7731")])
    found = be.read_fleet(**tables, today=TODAY)
    pd.testing.assert_frame_equal(found.engines, clean.engines)
    assert found.warnings == clean.warnings


def test_a_wrong_year_on_the_last_record_does_not_become_today(tables, clean):
    washes = tables["washes"].reset_index(drop=True)
    washes.loc[len(washes) - 1, "Date"] = "2026-12-20"
    with pytest.raises(be.DataError, match=f"row {len(washes)}: This is dated 2026-12-20.*today="):
        be.read_fleet(**tables | {"washes": washes})
    found = be.read_fleet(**tables | {"washes": washes}, drop_rows={"washes": [len(washes)]})
    assert found.today == be.read_fleet(**tables).today and "left out as asked" in found.assumptions[-1]
