"""The control chart on the first release's saved PH-PO fit, so nothing is sampled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayes_engine as be

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=8, phases=[Phase.generate])


@pytest.fixture(scope="module")
def fit(released):
    return released("PHPO")


@pytest.fixture(scope="module")
def history(root):
    return pd.read_csv(root / "models/control_limits/engine_222159.csv").drop(columns="SN")


@pytest.fixture
def two(history):
    """A worn engine, and an older one that is as good as new."""
    worn, sound = history.iloc[-1].copy(), history.iloc[0].copy()
    worn.iloc[1:3], sound.iloc[:3] = [75, 0], [7000, -10, 95]
    return pd.DataFrame([worn, sound]).reset_index(drop=True)


@pytest.mark.parametrize(
    "name",
    [
        lambda rows: rows.set_axis(["A", "B"]),
        lambda rows: rows.set_axis(pd.Index(["A", "B"], name="position")),
        lambda rows: rows.assign(tail=["A", "B"]),
        lambda rows: rows.assign(**{"Engine Serial": ["A", "B"]}),
    ],
)
def test_one_engines_advice_does_not_hide_anothers(fit, two, name):
    assert be.control_limits(fit, name(two)).sentence() == "Remove: A. Keep operating: B."


@pytest.mark.parametrize(
    "name", [lambda rows: rows.assign(wing=["L", "R"]), lambda rows: rows.set_axis([222159, 222160])]
)
def test_what_only_may_name_engines_is_asked_about_if_it_matters(fit, two, history, name):
    with pytest.raises(be.DataError, match="names no engine.*Pass unit="):
        be.control_limits(fit, name(two))
    assert "is not used" in be.control_limits(fit, name(history[-2:])).warnings[-1]


def test_worse_advice_at_an_earlier_or_equal_age_is_not_lost(fit, two, history):
    assert "at age 6,726 its zone was “remove”" in be.control_limits(fit, two).warnings[-1]
    assert be.control_limits(fit, two.assign(**{"TSO (h)": 6726})).sentence().endswith("remove.")
    assert be.control_limits(fit, history).warnings == fit.warnings


@pytest.mark.parametrize(("old", "new"), [("TSO (h)", "cycles"), ("TSO (h)", "CSN")])
def test_observations_in_another_unit_are_refused(fit, history, old, new):
    with pytest.raises(be.DataError, match="Convert"):
        be.control_limits(fit, history.rename(columns={old: new}))


def test_a_covariate_in_another_unit_is_refused(fit, history):
    estimate = be.PHPO(["dEGT"], c=0).mle(fit.data)
    with pytest.raises(be.DataError, match=r"made on 'dEGT \(°C\)'.*Convert"):
        estimate.life(history.rename(columns={"dEGT (°C)": "dEGT (°F)"}))


@seeded
@given(st.floats(0.02, 0.98))
def test_the_advice_is_the_mildest_zone_that_is_certain_enough(fit, history, certainty):
    ages = np.geomspace(100, 1e6, 150)
    chart = be.control_limits(fit, history.iloc[[2] * 150].assign(**{"TSO (h)": ages}), certainty=certainty)
    zones = chart.zones
    wanted = np.select(
        [zones["operate"] >= certainty, zones["operate"] + zones["monitor"] >= certainty],
        ["operate", "monitor"],
        "remove",
    )
    assert chart.observations["recommendation"].tolist() == wanted.tolist() and len(set(wanted)) == 3


@seeded
@given(st.integers(0, 59))
def test_a_weight_of_2_equals_a_repeated_draw(fit, history, draw):
    first = replace(fit, idata=fit.idata.isel(chain=[0]))
    repeated = replace(fit, idata=first.idata.isel(draw=[draw, *range(60)]))
    weighted = be.control_limits(first, history).redo(lambda life: life.reweighted(np.log(1 + (np.arange(60) == draw))))
    pd.testing.assert_frame_equal(weighted.to_frame(), be.control_limits(repeated, history).to_frame())


@seeded
@given(st.sampled_from([1 / 24, 60.0, np.pi]))
def test_a_change_of_unit_leaves_the_zones(fit, history, k):
    posterior, data = fit.idata["posterior"].to_dataset(), fit.data
    tree = fit.idata.copy()
    tree["posterior"] = posterior.assign(alpha=posterior["alpha"] - posterior["beta"] * np.log(k))
    scaled = replace(
        fit, idata=tree, data=replace(data, lower=data.lower * k, upper=data.upper * k, entry=data.entry * k)
    )
    other = be.control_limits(scaled, history.assign(**{"TSO (h)": history["TSO (h)"] * k}))
    pd.testing.assert_frame_equal(other.zones, be.control_limits(fit, history).zones)


def test_the_words_hold_the_numbers(fit, history):
    chart = be.control_limits(fit, history[:3])
    point, low, high = chart.point(), *chart.suggested
    assert chart.sentence().startswith("Engine engine at age 4,978 hours: monitor")
    assert f"levels {low:g} and {high:g}" in chart.confidence()
    doubtful = be.control_limits(fit, history[:3], (0.5, chart.observations["reliability"].iloc[2]))
    assert f"is {doubtful.zones.iloc[2].max():.0%}." in doubtful.confidence()
    differ = (point.observations["recommendation"] != chart.observations["recommendation"]).sum()
    assert f"put {differ} of 3 observations" in chart.versus(point)


def test_two_engines_of_one_aircraft_are_not_taken_for_one(fit, two):
    with pytest.raises(be.DataError, match="'position' might"):
        be.control_limits(fit, two.assign(tail="B-1234", position=[1, 2]))


@pytest.mark.parametrize(
    "remark",
    [
        lambda rows: rows.set_axis(["2024-01-01", "2024-06-01", "2024-07-01"]),
        lambda rows: rows.rename_axis("reading"),
        lambda rows: rows.assign(note=["ok", "before wash", "after wash"]),
    ],
)
def test_one_engines_history_is_not_split_by_its_dates_or_remarks(fit, history, two, remark):
    chart = be.control_limits(fit, remark(pd.concat([history[:1], two], ignore_index=True)))
    assert chart.sentence().endswith("7,000 hours: keep operating.") and "was “remove”" in chart.warnings[-1]
