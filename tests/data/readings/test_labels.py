"""Workscopes, repairs and groups, as they are read and as they follow the readings about."""

import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.data.readings import read_like
from bayes_engine.data.vocabulary.workscopes import restores

TABLE = pd.DataFrame(
    {
        "ESN": list("AAAAABBBBB"),
        "Cycles": [10, 20, 30, 40, 50] * 2,
        "EGTM": range(10),
        "Rating": ["27k", "27 K", "", "24k", "２４k.", "-", "27k", "27k", "27k", "N/A"],
    }
)
LOG = pd.DataFrame(
    {"ESN": list("AAB"), "Cycles": [20, 40, 30], "Workscope": ["FOD repair", "Core", "Repair and overhaul"]}
)
MARKED = TABLE.assign(
    visit=[0, 1, 0, 1, 0, 0, 0, 1, 0, 0], work=["", "FOD repair", "", "Core", "", "", "", "Repair and overhaul", "", ""]
)


def read(table=TABLE, **options):
    return be.read_readings(table, **({"visits": LOG, "group": "Rating"} | options))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"visits": LOG.rename(columns={"Workscope": "Level"}), "workscope": "Level"},
        {"table": MARKED, "visits": "visit", "workscope": "work"},
        {"table": MARKED.drop(columns="work"), "visits": ["visit", LOG]},
    ],
    ids=["log", "named in the log", "beside the marks", "marked and logged"],
)
def test_repairs_are_told_from_restorations(options):
    readings = read(**options)
    assert readings.visits == {"A": (40,), "B": (30,)} and readings.repairs == {"A": {20: "FOD repair"}}
    assert readings.workscopes == {"A": {40: "Core"}, "B": {30: "Repair and overhaul"}}
    assert readings.groups == {"A": {10: "27k", 40: "24k"}, "B": {10: "27k"}}
    assert "FOD repair is taken to restore no performance" in repr(readings) and not readings.source.warnings()


@pytest.mark.parametrize(
    ("names", "meaning"),
    [
        (["Hospital visit", "Non-performance repair", "Repair (no performance restoration)", "Core repair"], False),
        (["Repair & restore", "OH + repair", "Core", "Core restoration, no LLP", "Core PR + LPT repair"], True),
        (["Fan blade change", "L2", "Gearbox overhaul", "Repair + top case", "Repair per overhaul manual", ""], None),
    ],
)
def test_a_name_says_whether_a_visit_restores_or_else_leaves_that_open(names, meaning):
    assert list(map(restores, names)) == [meaning] * len(names)


def test_repairs_in_a_column_that_is_not_used_are_asked_about():
    assert read(visits=LOG.rename(columns={"Workscope": "Shop visit workscope"})).repairs
    with pytest.raises(be.DataError, match="Pass workscope='Umfang'"):
        read(visits=LOG.rename(columns={"Workscope": "Umfang"}))
    with pytest.raises(be.DataError, match="Pass workscope='work'"):
        read(MARKED, visits="visit")


def test_a_group_in_one_row_of_many_is_refused_unless_it_is_kept():
    table = pd.DataFrame({"Cycles": range(40), "EGTM": range(40), "Rating": ["27k"] * 39 + ["72k"]})
    with pytest.raises(be.DataError, match="row 40.*hardly any other row"):
        be.read_readings(table, group="Rating")
    assert "27k, 72k, with 1 change" in repr(be.read_readings(table, group="Rating", keep_rows=[40]))


def test_a_unit_with_no_group_is_named():
    assert "no group for unit B" in read(TABLE.assign(Rating=["27k"] * 5 + [""] * 5)).source.warnings()[0]


def test_the_user_can_say_which_are_repairs():
    assert read(repairs=[]).visits["A"] == (20, 40)
    assert read(repairs=["core"]).repairs == {"A": {40: "Core"}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repairs": ["Cor"]}, "no shop visit has.*Core"),
        ({"workscope": "Level"}, "Level"),
        ({"visits": None, "workscope": "Rating"}, "needs the shop visits"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message):
    with pytest.raises(be.DataError, match=message):
        read(**options)


def test_unknown_and_blank_workscopes_are_listed_at_once_with_a_line_that_settles_them():
    log = LOG.assign(Workscope=["Repair", "Top case", None])
    with pytest.raises(be.DataError, match=r"""'', 'Top case'.*repairs=\["", "Repair", "Top case"\]"""):
        read(visits=log)
    assert read(visits=log, repairs=["", "Repair", "Top case"]).visits == {}
    assert read(visits=log, repairs=["Repair", "Top case"], restorations=[""]).visits == {"B": (30,)}
    assert read(visits=log, restorations=["", "top case"]).visits == {"A": (40,), "B": (30,)}


def test_labels_follow_a_cut_a_split_and_a_join():
    readings = read()
    early = readings.until(30)
    assert early.groups["A"] == {10: "27k"} and "A" not in early.workscopes and early.repairs == readings.repairs
    assert readings.select("B").repairs == {}
    runs = readings.runs()
    assert runs.workscopes == {"A run 2": {0: "Core"}, "B run 2": {0: "Repair and overhaul"}}
    assert runs.groups["A run 2"] == {0: "24k"} and runs.groups["A run 1"] == {10: "27k"}
    assert runs.repairs == {"A run 1": {20: "FOD repair"}}
    joined = early.followed_by(read(TABLE[TABLE["Cycles"] > 30].replace("27k", "27K"), visits=LOG[1:2]))
    assert (joined.workscopes, joined.repairs, joined.groups) == (
        readings.workscopes,
        readings.repairs,
        readings.groups,
    )


def test_later_readings_keep_the_meaning_of_each_workscope():
    fitted = read(MARKED, visits="visit", workscope="work", repairs=["Core"])
    later = read_like(MARKED, fitted)
    assert (later.visits, later.repairs, later.groups) == (fitted.visits, {"A": {40: "Core"}}, fitted.groups)
