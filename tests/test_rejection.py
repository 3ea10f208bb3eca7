"""A fit that its own checks reject gives no decision, unless the user accepts the misfit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import bayes_engine as be
from bayes_engine.cli import app
from bayes_engine.fleet import fitting
from bayes_engine.inference.sampling import Sampling

QUICK = {"draws": 300, "tune": 300, "chains": 2, "progress": False}
PARTS = {"part": ["a"], "limit (hours)": 4000, "age (hours)": 0, "cost": 1}
DECISIONS = {
    "replacement_interval": lambda life: be.replacement_interval(life, 1, 10),
    "failure_forecast": lambda life: be.failure_forecast(life, [0, 50], 100, 3, scenarios=100),
    "module_policy": lambda life: be.module_policy(PARTS, 4000, 1, lives={"a": life}, failure_cost=5, phase=1000),
    "shop_visit": lambda life: be.shop_visit(be.earliest({"wear": life.given(50), "LLP": 900}), 0.3),
    "fleet_schedule": lambda life: be.fleet_schedule(life.given({"A": 50}), 10, 1, 0.3, 0.9),
    "critical_zone": lambda life: be.critical_zone(life.given(50)),
    "condition_based_replacement": lambda life: be.condition_based_replacement(700, 50, 1, 10, life),
    "lifecycle_plan": lambda life: be.lifecycle_plan(be.FleetForecast(damage=life), be.Costs(1), 900, scenarios=20),
}


@pytest.fixture(scope="module")
def misfit(cases):
    return be.Weibull().fit(cases / "two_populations.csv", **QUICK)


@pytest.mark.parametrize("name", DECISIONS)
def test_each_decision_is_refused_until_the_misfit_is_accepted(misfit, name):
    with pytest.raises(be.DataError, match=r"does not fit these records.*WeibullMixture.*accept_misfit\(\)"):
        DECISIONS[name](misfit.life())
    for life in (misfit.accept_misfit().life(), misfit.life().accept_misfit()):
        plan = DECISIONS[name](life)
        assert any("accepted the misfit" in text for text in plan.assumptions)
        assert "misfit" in [note.kind for note in plan.warnings]


def test_a_misfit_is_refused_at_point_estimates_and_in_selected_draws_too(misfit):
    for life in (misfit.life().point(), misfit.life().at_draws(np.arange(50))):
        with pytest.raises(be.DataError, match="does not fit these records"):
            DECISIONS["replacement_interval"](life)


def test_a_rejected_fit_can_be_reviewed_and_keeps_its_state_when_saved(misfit, tmp_path):
    accepted = misfit.accept_misfit()
    assert misfit.is_rejected and not be.diagnose(misfit).ok and be.plot(misfit).axes and repr(misfit.life())
    plan = DECISIONS["replacement_interval"](accepted.life())
    assert plan.point().cost_rate > 0 and be.report(plan, path=tmp_path / "report.html").exists()
    assert [be.load(be.save(fit, tmp_path / "fit.nc")).is_rejected for fit in (misfit, accepted)] == [True, False]


def test_accepting_one_fit_does_not_accept_another(misfit, cases):
    other = be.Lognormal().fit(cases / "two_populations.csv", **QUICK)
    with pytest.raises(be.DataError, match="Lognormal does not fit"):
        be.replacement_interval(be.earliest({"a": misfit.accept_misfit().life(), "b": other.life()}), 1, 10)


@pytest.mark.parametrize(("r_hat", "is_rejected"), [(1.09, False), (1.11, True), (np.nan, True)])
def test_chains_that_are_stuck_apart_are_rejected(released, r_hat, is_rejected):
    fit = released("Weibull")
    assert replace(fit, diagnostics={"all": fit.diagnostics["all"] | {"r_hat": r_hat}}).is_rejected == is_rejected


def test_a_study_is_refused_or_accepts_the_misfit(cases, tmp_path):
    lines = [
        f"data.lives = {{read = 'lives', path = '{cases / 'two_populations.csv'}'}}",
        "decisions.age = {kind = 'replacement_interval', life = 'fit', planned_cost = 1, failure_cost = 10}",
        "sampling = {draws = 300, tune = 300, chains = 2}",
    ]

    def run(*more):
        (tmp_path / "study.toml").write_text("\n".join([*lines, *more]))
        return CliRunner().invoke(app, ["run", str(tmp_path / "study.toml"), "-o", str(tmp_path / "out")])

    fit = "fits.fit = {model = 'Weibull', data = 'lives'"
    assert run(fit + "}", "accept_misfit = true").exit_code == run(fit + ", accept_misfit = true}").exit_code == 3
    assert "accepted the misfit" in (tmp_path / "out/results.json").read_text(encoding="utf-8")
    refused = run(fit + "}")
    assert refused.exit_code == 2 and "accept_misfit = true" in refused.output


@pytest.mark.parametrize(("is_default", "label"), [(True, "FlexibleHazard"), (False, "Weibull")])
def test_a_model_that_the_package_chose_gives_way_to_the_flexible_one(is_default, label):
    lives = be.read_lives(be.simulate.competing_lives(400, {"early": (0.6, 20_000), "wear": (6, 7000)}, 9000))

    def review(model, records):
        return be.diagnose(model.sample(records, Sampling(300, 300, 2)))

    fit = fitting.reviewed(be.Weibull(), lives, review, is_default).fit
    assert (fit.model.label, fit.is_rejected) == (label, not is_default)


def test_a_signal_that_moves_the_wrong_way_is_rejected_and_a_spent_one_is_not():
    time, noise = np.arange(10, 600, 10), np.random.default_rng(1).normal(0, 0.005, 59)
    rising = pd.DataFrame({"cycles": time, "crack": 0.9 + 0.0005 * time + noise})
    with pytest.raises(be.DataError, match='direction="rising"'):
        be.shop_visit(be.LinearTrend(threshold=1.6).fit(rising, **QUICK).life(), 0.05)
    assert be.shop_visit(be.LinearTrend(0.5, "rising").fit(rising, **QUICK).life(), 0.05).cycles == 0


def test_a_trend_that_keeps_a_gross_outlier_is_rejected():
    table = be.simulate.margins([300])
    table.iloc[100, -1] = 999
    with pytest.raises(be.DataError, match='999 at .*outliers="drop"'):
        be.shop_visit(be.LinearTrend().fit(table, **QUICK).life(), 0.05)
    assert not be.LinearTrend(outliers="drop").fit(table, **QUICK).is_rejected


def test_units_under_different_conditions_are_not_pooled(public):
    path, model = public / "raw/DeviceB.csv", be.WearCurve(-0.5, "falling", signal="Power Drop (dB)")
    for data in (path, be.read_readings(path)):
        with pytest.raises(be.DataError, match=r"“DegreesC” \(150, 195, 237\)"):
            model.fit(data, progress=False)
    for options, units in (({"where": {"DegreesC": 195}}, 12), ({"ignored": "DegreesC"}, 34)):
        assert len(model.problem(model.records(be.read_readings(path, **options))).coords["unit"]) == units


def test_a_column_that_does_not_change_the_wear_is_no_obstacle():
    table = be.simulate.wear(12, 10)
    readings = be.read_readings(table.assign(lot=pd.factorize(table.iloc[:, 0])[0] % 3), signals=[table.columns[-1]])
    assert list(readings.conditions) == ["lot"] and be.WearCurve(1.6).problem(readings).coords


def test_simulated_times_claim_no_probability_of_saving_and_no_age_from_their_last_few():
    rng = np.random.default_rng(0)
    plan = be.replacement_interval(be.Life.from_samples(1000 * rng.weibull(2.5, 40_000), "new"), 1, 5)
    exact = be.replacement_interval(stats.weibull_min(2.5, scale=1000), 1, 5)
    assert exact.cost_rate_at([plan.interval, np.inf]) == pytest.approx([exact.cost_rate, exact.run_to_failure], 0.02)
    assert np.isnan([plan.chance_of_saving, plan.evpi]).all() and "%" not in plan.confidence() and repr(plan)
    for times in (np.exp(40 * rng.standard_normal(4000)), rng.pareto(0.3, 4000), 1000 * rng.weibull(0.7, 4000)):
        assert be.replacement_interval(be.Life.from_samples(times, "new"), 1, 5).interval == np.inf


def test_simulated_times_that_stop_at_a_horizon_serve_only_before_it():
    times = 1000 * np.random.default_rng(0).weibull(3, 4000)
    cut, whole = (be.Life.from_samples(own) for own in (np.minimum(times, 800), times))
    assert be.shop_visit(cut, 0.1, resolution=1).cycles == be.shop_visit(whole, 0.1, resolution=1).cycles
    assert be.critical_zone(cut, 700).probability.item() == pytest.approx(np.mean(times <= 700))
    assert be.shop_visit(cut.limited(800), 0.6).cycles == 800
    for decide in (lambda: be.shop_visit(cut, 0.6), lambda: be.critical_zone(cut, 900)):
        with pytest.raises(be.DataError, match="seems to have stopped there"):
            decide()


@pytest.mark.slow
def test_a_regression_is_rejected_for_a_large_bend_and_not_for_a_slight_one():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, 3000), np.log(rng.exponential(size=3000)) / 3
    for bend, is_rejected in ((2.0, True), (0.2, False)):
        fit = be.AFT("x").fit({"x": x, "hours": 1000 * np.exp(x + bend * x**2 + noise), "event": 1}, **QUICK)
        assert any("the bend in x" in note and note.rejects for note in fit.warnings) == is_rejected


@pytest.mark.slow
def test_a_regression_is_rejected_for_a_missing_interaction_and_for_unequal_scatter():
    rng = np.random.default_rng(0)
    a, b = rng.integers(2, size=(2, 400))
    crossed, unequal = 8000 * 0.35 ** (a * b) * rng.weibull(3, 400), 8000 * rng.weibull(np.where(a, 8, 2))
    for hours, wrong, right, cause in (
        (crossed, be.AFT("a + b"), be.AFT("a * b"), "an interaction"),
        (unequal, be.AFT("a"), be.AFT("a", spread="a"), "a trend in sigma"),
    ):
        table = {"a": a.astype(str), "b": b.astype(str), "hours": hours, "event": 1}
        assert any(cause in note and note.rejects for note in wrong.fit(table, **QUICK).warnings)
        assert not (fit := right.fit(table, **QUICK)).is_rejected
    with pytest.raises(be.DataError, match="at the mean covariates"):
        be.failure_forecast(fit.life().point(), be.read_lives(pd.DataFrame(table).assign(event=b)), 100, 3)


def test_a_row_with_no_covariates_is_refused_and_not_dropped(released):
    rows = released("PHPO").data.others.head(3).copy()
    rows.iloc[1] = np.nan
    with pytest.raises(be.DataError, match="row 2.*every covariate is missing"):
        released("PHPO").life(rows)
