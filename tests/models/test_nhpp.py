"""The Poisson process and its decisions, against published estimates, closed forms and quadrature."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayes_engine as be
from bayes_engine.inference import densities
from bayes_engine.inference.estimates import Estimates

LOG = {
    "unit": list("AAAABB"),
    "hours": [30, 30, 80, 100, 90, 90],
    "event": [1, 1, 1, 0, 1, 0],
    "entry": [0] * 4 + [20] * 2,
}


def test_the_power_law_and_nelsons_estimate_match_the_references(public):
    for name, own in json.loads((public / "recurrent/reference.json").read_text()).items():
        log = be.read_recurrences(public / f"recurrent/{name}.csv")
        found, mean = be.NHPP().mle(log), be.mean_cumulative_function(log)
        assert (len(log.by_unit), log.failures) == (own["units"], own["events"])
        assert found.params | {"loglik": found.loglik} == pytest.approx(
            {key: own["power_law"][key] for key in ("shape", "scale", "loglik")}
        )
        np.testing.assert_allclose(mean.at([one["age"] for one in own["mcf"]]), [one["value"] for one in own["mcf"]])


def test_the_frailty_is_integrated_out_as_by_quadrature():
    model = be.NHPP(frailty=True)
    estimates = Estimates(
        {"shape": np.array([1.5]), "scale": np.array([50.0]), "frailty_sd": np.array([0.6])}, model.records(LOG), {}, {}
    )
    frailty, exact = stats.gamma(1 / 0.36, scale=0.36), 0
    for ages, start, end in (([30, 30, 80], 0, 100), ([90], 20, 90)):
        rates, exposure = 1.5 / 50 * (np.array(ages) / 50) ** 0.5, (end / 50) ** 1.5 - (start / 50) ** 1.5
        exact += np.log(
            frailty.expect(
                lambda z, rates=rates, exposure=exposure: np.prod(z * rates) * np.exp(-z * exposure), epsabs=0
            )
        )
    assert densities.total_log_likelihood(model, estimates).item() == pytest.approx(exact)


def test_a_failure_at_age_zero_is_left_out_aloud():
    log = be.NHPP().records({"hours": [0, 5, 9, 12], "event": [1, 1, 1, 0]})
    assert log.failures == 2 and "1 failure at age 0" in log.source.warnings()[0]


def test_the_forecast_of_repairs_uses_each_units_own_frailty(fits):
    fit = fits("NHPP")
    units, (shape, scale, sd) = (
        fit.data.by_unit,
        (fit.estimates[name][:, None] for name in ("shape", "scale", "frailty_sd")),
    )
    before, after = ((units["end"].to_numpy() + more) / scale for more in (0, 600))
    frailty = (sd**-2 + units["failures"].to_numpy()) / (sd**-2 + before**shape)
    means = (frailty * (after**shape - before**shape)).mean(axis=0)
    whole = be.failure_forecast(fit.life(), fit.data, 100, 6)
    assert whole.expected == pytest.approx(means.sum(), abs=4 * whole.mcse) and "repairs" in whole.sentence()
    worst = fit.tables()["Units"].index[0]
    for life, factor in ((fit.life(), 1), (fit.life().scaled(2), 2), (fit.life([worst]), 1)):
        own = be.failure_forecast(life, {worst: factor * units["end"][worst]}, factor * 100, 6)
        assert own.expected == pytest.approx(means[units.index.get_loc(worst)], abs=4 * own.mcse + 0.1)
    assert "is rising" in fit.sentence() and f"worse than the fleet: {worst}" in fit.sentence()


def test_a_forecast_warns_of_unknown_names_and_of_ages_beyond_the_records(fits):
    fit = fits("NHPP")
    name, oldest = fit.data.names[0], fit.data.last.max()

    def said(unit, age):
        return " ".join(be.failure_forecast(fit.life(), {unit: age}, oldest / 100, 2).warnings)

    assert said(name, oldest / 2) == ""
    assert "No fitted unit is named stranger" in said("stranger", oldest / 2)
    assert "most units will reach" in said(name, 4 * oldest)


def test_minimal_repair_of_a_known_life_is_poisson():
    found = be.failure_forecast(stats.weibull_min(2, scale=100), [0, 150], 50, 4, repair="minimal")
    totals = found.removals.sum("period")
    assert totals.mean() == pytest.approx(14, abs=4 * found.mcse) and totals.var() == pytest.approx(14, rel=0.06)


@pytest.mark.parametrize(("shape", "ratio"), [(2, 3), (1.2, 50), (4, 0.05)])
def test_the_overhaul_interval_has_its_closed_form(shape, ratio):
    plan = be.replacement_interval(stats.weibull_min(shape, scale=900), ratio, 1, repair="minimal")
    assert plan.interval == pytest.approx(900 * (ratio / (shape - 1)) ** (1 / shape), rel=1e-5)
    assert plan.cost_rate == pytest.approx(ratio * shape / (shape - 1) / plan.interval)


def test_the_overhaul_interval_with_discounting_a_limit_and_no_wear():
    def cost(v):
        repairs = integrate.quad(lambda t: 2 * t / 900**2 * np.exp(-t / 2000), 0, v)[0]
        return (3 * np.exp(-v / 2000) + repairs) / 2000 / -np.expm1(-v / 2000)

    life, best = be.as_life(stats.weibull_min(2, scale=900), "new"), optimize.minimize_scalar(cost, bounds=(100, 9000))
    plan = be.replacement_interval(life, 3, 1, discount_rate=1 / 2000, repair="minimal")
    assert (plan.interval, plan.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-4) and len(
        be.plot(plan).axes
    ) == 1
    assert be.replacement_interval(life.limited(1000), 3, 1, repair="minimal").interval == 1000
    for shape in (0.7, 1):
        assert be.replacement_interval(stats.weibull_min(shape, scale=900), 3, 1, repair="minimal").interval == np.inf


def test_a_fits_life_is_under_minimal_repair_also_in_the_report(fits, tmp_path):
    plan = be.replacement_interval(fits("NHPP").life(), 2, 1)
    table = plan.to_frame()
    assert len(table) == 3 and ((table["5%"] < table["value"]) & (table["value"] < table["95%"])).all()
    assert "Overhaul every" in be.report(plan, path=tmp_path / "r.html").read_text("utf-8")


@pytest.mark.slow
def test_the_backtest_counts_every_later_repair_and_catches_a_wrong_form():
    table = be.simulate.recurrences(60, 2, 1000, 3000, 0.5)
    rows = be.backtest(be.NHPP(frailty=True), table, stops=[0.5], draws=300, progress=False).forecasts.iloc[0]
    ages = table["hours"][table["event"] == "repair"]
    assert rows["followed"] == ((ages > rows["age"]) & (ages <= rows["until"])).sum() and 0.001 < rows["rank"] < 0.999
    calmer = table.assign(
        hours=table["hours"].where(table["hours"] < rows["age"], 4 * table["hours"] - 3 * rows["age"])
    )
    assert (
        be.backtest(be.NHPP(frailty=True), calmer, stops=[0.5], draws=300, progress=False).forecasts["rank"].item()
        < 0.001
    )


def test_several_machines_may_differ_by_default():
    log = be.read_recurrences(be.simulate.recurrences(30, shape=1.8, scale=1000, oldest=3000, frailty_sd=0.8))
    default, told = (be.NHPP(frailty=frailty).fit(log, progress=False) for frailty in (None, True))
    assert default.identity == told.identity and not default.is_rejected
    assert be.NHPP(frailty=False).fit(log, progress=False).is_rejected
    assert "frailty_sd" not in be.NHPP().problem(log.take(log.unit_of_row == 0)).priors


def test_failures_in_batches_are_rejected_and_rounded_ages_are_not():
    table = be.simulate.recurrences(30, shape=1.8, scale=1000, oldest=3000)
    age, is_failure = table.select_dtypes("number").columns[0], table.duplicated(table.columns[0], keep="last")
    pairs = pd.concat([table[is_failure], table]).sort_values([table.columns[0], age], kind="stable")
    rounded = table.assign(**{age: np.ceil(table[age] / 300) * 300})
    for log, is_batched in ((be.read_recurrences(pairs, keep_rows=True), True), (rounded, False)):
        assert any("in batches" in note for note in be.NHPP().fit(log, progress=False).warnings) == is_batched


def test_a_limit_that_is_joined_to_the_process_leaves_its_repairs_minimal(fits):
    life, log = fits("NHPP").life(), fits("NHPP").data
    alone, joined = (be.failure_forecast(own, log, 50, 4) for own in (life, be.earliest({"a": life, "LLP": 1e9})))
    assert joined.expected == alone.expected
    with pytest.raises(be.DataError, match="for each cause on its own"):
        be.failure_forecast(be.earliest({"a": life, "b": stats.expon(scale=1e4)}), log, 50, 4)
