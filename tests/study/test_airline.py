"""The simulated airline, from its tables to its plan."""

import json
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_engine as be

QUICK = {"draws": 250, "tune": 250, "chains": 2, "target_accept": 0.85, "progress": False}


def test_the_tables_tell_one_story_and_are_the_studys(root):
    airline = be.simulate.airline()
    ages = be.read_readings(airline.margins, events=airline.washes).ages
    assert airline.removals.set_index("engine")["cycles"][ages.index].tolist() == ages.tolist()
    assert (airline.parts["age (cycles)"] >= airline.parts["engine"].map(ages)).all()
    left = {unit: own.left for unit, own in be.read_fleet_parts(airline.parts).items()}
    assert left == airline.truth.groupby("engine")["limit"].first().to_dict()
    for name in ("washes", "removals", "repairs", "parts"):
        pd.testing.assert_frame_equal(pd.read_csv(root / f"models/fleet/{name}.csv"), getattr(airline, name))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('= "damage_ahead"', '= "engines"', "no fit, parts or earlier life"),
        ('schedule = "schedule"', 'schedule = "stock"', "comes before it"),
        ('[calendar]\ntoday = 2026-01-05\nusage = "margins"', "", r"needs a \[calendar\]"),
        ("today = 2026-01-05", "today = 2020-01-05", r"\[calendar\] Unit .* read after today"),
        ("today =", "todya =", "unknown key"),
    ],
)
def test_a_slip_in_the_study_is_named_before_any_fit(root, tmp_path, old, new, message):
    study = shutil.copytree(root / "models/fleet", tmp_path / "fleet") / "study.toml"
    study.write_text(study.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(be.DataError, match=message):
        be.run_study(study, tmp_path / "out", progress=False)
    assert not list(tmp_path.rglob("*.nc"))


@pytest.mark.slow
def test_the_study_gives_each_engine_one_instruction_everywhere(root, tmp_path):
    results = be.run_study(root / "models/fleet/study.toml", tmp_path, progress=False)
    rows, schedule = results.engines.rows, results.decisions["schedule"].dated()
    assert results.ok and sorted(rows.index) == [f"E0{j}" for j in range(1, 9)]
    assert set(rows["overrules"]) == {""} and set(rows["evidence"]) == {"passed"}
    assert (
        rows["date"].equals(schedule["date"][rows.index].rename_axis("engine")) and rows["date"].is_monotonic_increasing
    )
    assert results.decisions["workscope"].unit == rows.index[0] and "change" in rows["action"].iloc[0]
    saved = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))["engines"]
    _, *cells = openpyxl.load_workbook(tmp_path / "tables.xlsx")["Engines"].values
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    for (unit, row), listed, cell in zip(rows.iterrows(), saved, cells, strict=True):
        assert (listed["engine"], listed["date"], listed["risk"]) == (unit, f"{row['date']:%Y-%m-%d}", row["risk"])
        assert cell[:3] == (unit, row["action"], row["date"]) and f"{row['date'].day} {row['date']:%b %Y}" in text
    for review in results.reviews.values():
        assert review["“schedule” and the prior"].verdict != "skip"


STEADY = be.EngineMargin(
    priors={"rate_wander": be.Prior("HalfStudentT", nu=4, sigma=1e-8), "acceleration": (1e-13, 1e-11)}
)


def stated_and_met(seed, margin_model):
    """For each engine: the risk that the plan states by its date, and the share of its true futures that end first."""
    airline = be.simulate.airline(seed=seed)
    readings = be.read_readings(airline.margins, events=airline.washes)
    causes = {
        "margin": margin_model.fit(readings, **QUICK).life(),
        "damage": be.Weibull().fit(airline.removals, **QUICK).life().given(readings.ages, in_data=True),
        "limit": be.read_fleet_parts(airline.parts),
    }
    repair = be.RepairTime("lognormal").fit(airline.repairs, **QUICK).life()
    calendar = be.Calendar(airline.today, readings)
    plan = be.fleet_schedule(be.earliest(causes), repair, 4, 0.05, 0.99, calendar=calendar).dated()
    for unit, futures in airline.truth.groupby("engine"):
        flown = (plan["date"][unit] - calendar.read_on[unit]).days * calendar.usage[unit]
        assert flown <= futures["limit"].iloc[0] + 1e-6
        yield plan["risk"][unit], (futures[["margin", "damage"]].min(axis=1) < flown).mean()


def over_many_airlines(margin_model):
    """The mean risks, and the standard error of the one that is met."""
    each = np.array([np.mean(list(stated_and_met(seed, margin_model)), axis=0) for seed in range(100, 130)])
    (stated, met), error = each.mean(axis=0), each[:, 1].std(ddof=1) / np.sqrt(len(each))
    print(f"stated {stated:.4f}, met {met:.4f} ± {error:.4f}")
    assert 0.02 < stated <= 0.05 and 3 * error < stated
    return stated, met, error


@pytest.mark.slow
def test_the_risk_that_is_stated_is_the_risk_that_is_met():
    """These engines' rates of wear are steady, and the model is told so."""
    stated, met, error = over_many_airlines(STEADY)
    assert abs(met - stated) < 3 * error


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_defaults_allow_for_a_change_of_rate_and_so_err_on_the_safe_side():
    stated, met, _ = over_many_airlines(be.EngineMargin())
    assert stated / 2 < met <= stated
