"""LinearTrend and WearCurve say when a fleet contradicts them."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_engine as be
from bayes_engine.models.degradation import hindcast, misspecification

QUICK = {"draws": 300, "tune": 300, "chains": 2, "progress": False}


def misfits(fit):
    return [note for note in fit.warnings if note.kind == "misfit" and "FleetCurve" in note]


def measured(public, kind, name):
    limit = json.loads((public / "wear/sets.json").read_text())[name]
    return kind(limit["threshold"], limit["direction"]), be.read_readings(public / f"wear/{name}.csv")


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (be.LinearTrend, "virkler"),
        (be.LinearTrend, "battery_baumhofer"),
        (be.LinearTrend, "battery_hust"),
        (be.WearCurve, "battery_baumhofer"),
    ],
)
def test_measured_bends_are_warned_of_at_fit_time(public, kind, name):
    model, readings = measured(public, kind, name)
    with pytest.warns(be.FitWarning, match="does not suit this fleet.*FleetCurve"):
        model.fit(readings.select(readings.units[:20]), **QUICK)


def test_straight_lasers_are_not(public):
    model, readings = measured(public, be.LinearTrend, "gaas_laser")
    assert not misfits(model.fit(readings, **QUICK))


def test_a_bend_that_no_unit_shows_alone_fails_the_review_and_follows_the_plan():
    rng = np.random.default_rng(0)
    time = np.arange(0, 1000, 100)
    curve = 40 - 0.01 * time - 1e-5 * time**2
    fleet = pd.concat([pd.DataFrame({"unit": j, "time": time, "margin": rng.normal(curve, 1.5)}) for j in range(20)])
    fit = be.LinearTrend().fit(fleet, **QUICK)
    assert "speeds up" in misfits(fit)[0] and misfits(be.shop_visit(fit.accept_misfit().life()["3"], 0.01))
    with pytest.raises(be.DataError, match="speeds up.*Use FleetCurve"):
        be.shop_visit(fit.life()["3"], 0.01)
    assert be.diagnose(fit)["shared bend"].verdict == "fail"
    assert not misfits(be.LinearTrend().fit(fleet.query("unit < 2"), **QUICK))


def test_a_history_that_ends_suddenly_contradicts_a_straight_trend():
    fleet = be.simulate.margins([300] * 8, slope=-0.01).query("cycles % 10 == 0")
    assert not misfits(be.LinearTrend().fit(fleet, **QUICK))
    failed = be.read_readings(fleet, failed=list(fleet["engine"].unique()))
    assert "ended before their 1% quantile" in misfits(be.LinearTrend().fit(failed, **QUICK))[0]


def test_a_curve_is_untested_until_a_unit_has_ended(fits):
    assert "untested" in fits("WearCurve").warnings[0] and not misfits(fits("WearCurve"))
    assert not be.WearCurve(1.6).fit(be.simulate.wear(10, 24), progress=False).warnings


def test_chance_alone_seldom_passes_for_evidence():
    rng = np.random.default_rng(0)
    for count, sd in ((2, 1), (5, 0.3), (30, 1), (30, 3)):
        assert np.mean([misspecification.shared(rng.normal(0, sd, count)) < 0.01 for _ in range(2000)]) < 0.015
    trials = (pd.DataFrame({"stop": 0.5, "ended": True, "rank": rng.random(40)}) for _ in range(100))
    assert not any(hindcast.contradiction(hindcast.by_rank(one)) for one in trials)
    young = pd.DataFrame({"stop": 0.5, "rank": np.minimum(rng.random(3000), 0.03)})
    assert not hindcast.contradiction(hindcast.by_rank(young.assign(ended=young["rank"] < 0.03)))
