"""Types of engine, the seasons of the flying, a table of events, and parts as of an earlier day."""

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.data.exports.engine_types import family


@pytest.fixture(scope="module")
def airline():
    return be.simulate.exports(5, 12, read_every=60, types=2, seasons=0.3)


def read(airline, **changed):
    return be.read_fleet(**airline.tables | {"today": airline.today} | changed)


def test_each_type_has_its_own_records(airline):
    fleet = read(airline)
    assert fleet.engines["type"].to_dict() == airline.engines["type"].to_dict()
    for kind, own in fleet.by_type.items():
        serials = {*own.margins.units, *own.visits["engine"], *own.removals.others["engine"], *own.parts}
        assert {name[0] for name in serials} == {"8" if kind == "CFM56-7B" else "6"}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("CFM56-7B26/3", "CFM56-7B"),
        ("cfm56-5B4", "CFM56-5B"),
        ("LEAP-1A26", "LEAP-1A"),
        ("V2527-A5", "V2500"),
        ("27k", None),
    ],
)
def test_a_rating_is_not_a_type(written, meant):
    assert family(written) == meant


def test_names_that_one_engine_has_had_are_one_type(airline):
    stints = airline.tables["installations"]
    names = stints["Engine type"].map({"CFM56-7B": "Alpha ", "LEAP-1B": "Beta "}) + stints["Rating"]
    found = read(airline, installations=stints.assign(**{"Engine type": names})).engines["type"]
    assert found.str[:4].groupby(airline.engines["type"]).unique().map(list).tolist() == [["Alph"], ["Beta"]]


def test_unlike_parts_with_no_type_are_refused_until_the_types_are_stated(airline):
    stints = airline.tables["installations"].drop(columns="Engine type")
    with pytest.raises(be.DataError, match="are unlike those of.*types="):
        read(airline, installations=stints)
    assert len(read(airline, installations=stints, types=airline.engines["type"].to_dict()).by_type) == 2
    assert not read(airline, installations=stints, types="one").by_type


@pytest.mark.parametrize("today", ["2026-01-01", "2025-08-01"])
def test_the_seasons_and_the_yearly_mean_are_learned_in_any_season(airline, today):
    fleet = read(airline, today=today, parts=None)
    np.testing.assert_allclose(fleet.calendar.seasons, airline.seasons, atol=0.02)
    usual = airline.tables["utilisation"].query("Month >= '2025'").groupby("Aircraft")["Cycles"].sum() / 365
    flying = fleet.engines.dropna(subset="aircraft")
    np.testing.assert_allclose(flying["cycles_per_day"], usual[flying["aircraft"]], rtol=0.015)


def test_a_grounding_is_no_season_and_a_short_record_leaves_the_flying_uncertain(airline):
    rows = airline.tables["utilisation"]
    grounded = rows["Cycles"].mask(rows["Month"].between("2023-04", "2023-07"), 3)
    only = {"installations": airline.tables["installations"].drop(columns=["CSN at install", "CSN at removal"])}
    fleet = be.read_fleet(**only, utilisation=rows.assign(Cycles=grounded).drop(columns="Hours"), today=airline.today)
    np.testing.assert_allclose(fleet.calendar.seasons, airline.seasons, atol=0.06)
    short = be.read_fleet(**only, utilisation=rows.query("Month >= '2025-07'"), today=airline.today).calendar
    assert set(short.seasons) == {1} and short.usage_sd > 3 * read(airline).calendar.usage_sd


def test_events_are_found_in_the_folder_and_refused_by_row(airline, tmp_path):
    airline.write(tmp_path)
    (tmp_path / "events.csv").write_text("Event,Date,Aircraft,Type\ndelivery,2027-03-01,ZZ-NEW,leap-1b\n")
    assert [one.aircraft for one in be.read_fleet(tmp_path, today=airline.today).events] == ["ZZ-NEW"]
    (tmp_path / "events.csv").write_text("Event,Date,Aircraft,Type\ndelivery,2027-03-01,ZZ-NEW,GE90\n")
    with pytest.raises(be.DataError, match="events.csv, row 2: the fleet has no type 'GE90'"):
        be.read_fleet(tmp_path, today=airline.today)


def test_a_later_sheet_of_parts_is_refused_or_taken_back(airline):
    with pytest.raises(be.DataError, match="stated for 2025-1.*after today.*rewind=True") as refusal:
        read(airline, today="2021-01-01")
    assert "past its limit" not in str(refusal.value)
    fleet, visits = read(airline, today="2021-01-01", rewind=True), airline.tables["visits"]
    changed = visits[visits["LLP cost"].fillna(1) > 0].groupby("ESN")["Inducted"].min()
    original = [name for name in fleet.engines.index if changed.get(name, "9") > "2021"]
    assert len(changed.index.intersection(original)) > 2, "some of these parts have been changed since"
    for name in original:
        fan = fleet.parts[name].frame.query("module == 'Fan' or part == 'HPC disk 3'")
        np.testing.assert_allclose(fan["age"], pd.Series(fleet.engines["cycles_since_new"]).fillna(0)[name], atol=20)
