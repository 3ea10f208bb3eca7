"""Accelerated failure time regression, against R's survreg, SciPy and quadrature."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_engine as be
from bayes_engine.inference.estimates import Estimates

TABLE = be.simulate.regression()
FORMS = {
    "weibull": lambda mu, sigma: stats.weibull_min(1 / sigma, scale=np.exp(mu)),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda mu, sigma: stats.fisk(1 / sigma, scale=np.exp(mu)),
}


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_the_maximum_is_that_of_survreg(public, family):
    for name, own in json.loads((public / "regression/reference.json").read_text()).items():
        found = be.AFT(" + ".join(own["terms"]), family).mle(public / f"regression/{name}.csv")
        assert found.loglik == pytest.approx(own[family]["loglik"], abs=1e-3), name
        ours = [found.params["intercept"], *found.params["coefficient"].values(), found.params["sigma"]]
        np.testing.assert_allclose(
            ours, [*own[family]["coefficients"].values(), own[family]["scale"]], rtol=1e-3, atol=1e-4
        )


@pytest.mark.parametrize("family", FORMS)
def test_every_kind_of_row_has_scipys_likelihood(family):
    rows = pd.DataFrame({"lower": [0, 10, 20, 25, 40], "upper": [10, 20, 40, 25, np.inf], "entry": [0, 5, 0, 3, 9]})
    rows = rows.assign(count=[2, 3, 4, 1, 30], x=[1.0, 2, 3, 4, 5])
    model = be.AFT("log(x)", family, spread="x")
    lives = model.records(rows)
    values = {"scale": [30.0], "sigma": [0.7], "coefficient": [[0.4]], "spread_coefficient": [[-0.1]]}
    estimates = Estimates(
        {name: np.array(own) for name, own in values.items()}, lives, {}, model.problem(lives).learned
    )
    x, logs = (own - np.average(own, weights=rows["count"]) for own in (rows["x"], np.log(rows["x"])))
    form = FORMS[family](np.log(30) + 0.4 * logs, 0.7 * np.exp(-0.1 * x))
    each = np.where(
        rows["lower"] == rows["upper"], form.pdf(rows["lower"]), form.sf(rows["lower"]) - form.sf(rows["upper"])
    )
    np.testing.assert_allclose(model.log_likelihood(estimates)[0][0], np.log(each / form.sf(rows["entry"])))


def test_random_effects_are_integrated_out_as_by_quadrature():
    found = be.AFT("rating + (1 | operator)").mle(TABLE)
    params, (nodes, weights) = found.params, special.roots_hermitenorm(200)
    mu = params["intercept"] + params["coefficient"]["rating=27k"] * (TABLE["rating"] == "27k").to_numpy()
    form = FORMS["weibull"](mu + params["group_sd"]["1 | operator"] * nodes[:, None], params["sigma"])
    each = np.where(TABLE["status"] == "F", form.logpdf(TABLE["cycles"]), form.logsf(TABLE["cycles"]))
    by_group = pd.DataFrame(each.T).groupby(TABLE["operator"]).sum()
    exact = special.logsumexp(by_group, b=weights / weights.sum(), axis=1).sum()
    assert found.loglik == pytest.approx(exact, abs=0.1)  # Laplace's error, with 20 units in a group


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("rating * temperature", "rating + rating:temperature"),
        ("poly(temperature, 3)", "bs(temperature, df=3)"),
        ("poly(temperature, 2)", "center(temperature) + I(temperature ** 2)"),
        ("rating * bs(temperature, df=3)", "rating * poly(temperature, 3)"),
        ("arrhenius(`air (°C)`)", "I(1 / (temperature + 273.15))"),
        ("rating:operator", "rating * operator"),
        ("C(site)", "operator"),
    ],
)
def test_formulas_that_span_the_same_space_fit_alike(first, second):
    table = TABLE.assign(**{"air (°C)": TABLE["temperature"], "site": TABLE["operator"].str[-1].astype(int)})
    one, other = (be.AFT(formula).mle(table) for formula in (first, second))
    assert one.loglik == pytest.approx(other.loglik, abs=1e-5)
    np.testing.assert_allclose(*(own.life(table[:5]).predictive.ppf(0.5) for own in (one, other)), rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("temperatur", "no column 'temperatur'. Did you mean"),
        ("temperature + I(2 * temperature)", "collinear with temperature"),
        ("I(0 * temperature)", "is constant"),
        ("log(temperature - 20)", "row 1, column 'temperature'.* no finite value"),
        ("gap", "row 3, column 'gap'"),
        ("(1 | hole)", "row 3, column 'hole'"),
        ("exit(temperature)", "cannot call 'exit'"),
        ("os.system(temperature)", "cannot call 'os.system'"),
        ("log(open('x', 'w'))", "may hold columns, numbers and functions"),
        ("`open", "backtick that is not closed"),
        ("cycles ~ rating", "only the right-hand side"),
        ("0 + rating", "always has an intercept"),
        ("temperature ** 2", r"write I\(x \*\* 2\)"),
        ("exp(-temperature ** 2)", "is ambiguous"),
        ("I(2 ** temperature ** 0.5)", "is ambiguous"),
        ("rating +", "cannot be read"),
        ("ns(temperature, df=0.5)", "df must be a whole number"),
    ],
)
def test_a_bad_formula_is_refused_by_its_cause(formula, said):
    is_known = TABLE.index != 2
    with pytest.raises(be.DataError, match=said):
        be.AFT(formula).mle(
            TABLE.assign(gap=TABLE["temperature"].where(is_known), hole=TABLE["operator"].where(is_known))
        )


@pytest.mark.parametrize("read", [lambda table: table, be.read_lives], ids=["table", "lives"])
@pytest.mark.parametrize(
    ("model", "column"),
    [
        (be.AFT("rating + cycles"), "cycles"),
        (be.AFT("rating", spread="log(cycles)"), "cycles"),
        (be.AFT("rating + status"), "status"),
        (be.PHPO(["cycles"]), "cycles"),
        (be.Weibull(group="status"), "status"),
    ],
)
def test_the_response_is_refused_as_a_covariate(model, column, read):
    with pytest.raises(be.DataError, match=f"'{column}' holds .* part of the response"):
        model.records(read(TABLE))


def test_a_formula_that_takes_both_clocks_is_told_that_one_is_the_response():
    with pytest.raises(be.DataError, match="'cycles' holds .* part of the response"):
        be.AFT("I(hours / cycles)").records(TABLE.assign(hours=2 * TABLE["cycles"]))


@pytest.mark.parametrize(
    ("column", "values"), [("censor", [0, 1]), ("failed", [True, False]), ("reason", ["FOD", "on wing"])]
)
def test_a_status_in_the_formula_does_not_make_every_row_a_failure(column, values):
    table = TABLE[["cycles"]].assign(**{column: np.resize(values, len(TABLE))})
    with pytest.raises(be.DataError, match="part of the response"):
        be.AFT(column).records(table)
    assert be.AFT("category").records(table.rename(columns={column: "category"})).failures == len(table)


def test_the_same_lives_on_another_clock_are_refused_as_a_covariate():
    table = TABLE.assign(hours=TABLE["cycles"] * np.resize([1.5, 2], len(TABLE)))
    with pytest.raises(be.DataError, match="rises with the lives"):
        be.AFT("log(hours)").records(table)
    assert not be.AFT("hours").records(TABLE.assign(hours=TABLE["temperature"])).source.warnings()


def test_a_column_with_another_role_or_of_dates_is_refused_by_its_cause():
    with pytest.raises(be.DataError, match="'count' was read as the count"):
        be.AFT("count").records(be.read_lives(TABLE.assign(count=2)))
    with pytest.raises(be.DataError, match="built holds dates"):
        be.AFT("built").mle(TABLE.assign(built=pd.date_range("2020-01-01", periods=len(TABLE))))


def test_another_clock_may_be_a_covariate_and_its_errors_keep_their_cause():
    table = TABLE.assign(hours=np.arange(len(TABLE)) - 1.0)
    assert be.AFT("hours").records(table).time_unit == "cycles"
    with pytest.raises(be.DataError, match="row 1, column 'hours'.* is negative"):
        be.AFT("cycles").records(table)


@pytest.mark.parametrize(
    ("column", "said"), [("entry", "observed from new"), ("count", "one unit"), ("last_inspected", "exact time")]
)
def test_a_covariate_that_would_have_changed_the_likelihood_is_refused(column, said):
    table, model = TABLE.assign(**{column: np.resize([1, 2], len(TABLE))}), be.AFT(column)
    with pytest.raises(be.DataError, match=said):
        model.records(table)
    assert not model.records(be.read_lives(table, covariates=[column])).source.warnings([column])


def test_numbers_that_are_labels_get_no_slope():
    codes = np.resize([1, 2, 10], len(TABLE))
    declared = be.AFT("C(code)").mle(TABLE.assign(code=pd.Categorical(codes)))
    padded = be.AFT("code").mle(TABLE.assign(code=[f"{code:03}" for code in codes]))
    assert padded.loglik == pytest.approx(declared.loglik, abs=1e-5)
    with pytest.raises(be.DataError, match=r"Write C\(code\)"):
        be.AFT("code").mle(TABLE.assign(code=pd.Categorical(codes)))


def test_a_level_with_no_failure_is_named(cases):
    model = be.AFT("vendor")
    with pytest.raises(be.DataError, match="no failure with vendor = C"):
        model.mle(cases / "level_without_failures.csv")
    assert (
        "no failure with vendor = C" in model.problem(model.records(cases / "level_without_failures.csv")).notes[0][1]
    )


def test_the_tables_hold_the_simulated_truth_and_agree_with_the_lives(fits):
    fit = fits("AFT")
    factors, ratios = (fit.tables()[name] for name in ("Acceleration factors", "Hazard ratios"))
    summary = fit.summary(["coefficient", "shape"])
    assert (np.abs(summary["mean"] - [np.log(0.7), 0.15, 2.5]) < 3 * summary["sd"]).all()
    life = fit.life({"rating": ["24k", "27k"], "temperature": 20, "operator": "operator 1"})
    medians, hazards = life.ppf(0.5).values, life.cumulative_hazard(np.array([5000.0]))[..., 0]
    assert np.median(medians[:, 1] / medians[:, 0]) == pytest.approx(factors["median"]["rating=27k"])
    assert np.median(hazards[:, 1] / hazards[:, 0]) == pytest.approx(ratios["median"]["rating=27k"])


def test_a_new_group_is_wider_and_a_far_row_is_warned_of(fits):
    fit = fits("AFT")
    life = fit.life({"rating": "24k", "temperature": [20, 20, 60], "operator": ["operator 1", "other", "operator 1"]})
    known, new, _ = np.log(life.ppf(0.5).values).T
    assert new.var() > (fit.estimates["group_sd"] ** 2).mean() > 2 * known.var()
    assert (
        not life["0"].warnings
        and "not fitted" in life["1"].warnings[0]
        and "outside the fitted range" in life["2"].warnings[0]
    )
    assert be.replacement_interval(life["1"], 1, 10).point().interval > 0
    with pytest.raises(be.DataError, match="not among the fitted categories"):
        fit.life({"rating": "30k", "temperature": 20})


@pytest.mark.slow
def test_the_residual_checks_find_a_bend_and_unequal_scatter():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 2, 300)
    table = pd.DataFrame(
        {"time": np.exp(2 * x + (x - 1) ** 2 + 0.1 * np.exp(x) * rng.normal(size=300)), "status": "F", "x": x}
    )
    names = "residuals against the covariates", "scatter of the residuals"
    for model, verdict in ((be.AFT("x", "lognormal"), "fail"), (be.AFT("poly(x, 2)", "lognormal", "x"), "pass")):
        review = be.diagnose(model.fit(table, draws=300, progress=False))
        assert [review[name].verdict for name in names] == [verdict] * 2


def test_phpo_has_the_matching_table(fits):
    fit = fits("PHPO")
    factors = np.exp(-fit.estimates["gamma"] / fit.estimates["beta"][:, None])
    np.testing.assert_allclose(fit.tables()["Acceleration factors"]["median"], np.median(factors, axis=0))
    rows = pd.concat([fit.data.others[:1]] * 2, ignore_index=True)[list(fit.model.covariates)]
    rows.iloc[1, 0] += 1
    medians = fit.life(rows).ppf(0.5).values
    np.testing.assert_allclose(medians[:, 1] / medians[:, 0], factors[:, 0])


def test_a_saved_fit_opens_even_if_its_formula_would_be_refused(fits, tmp_path):
    fit = fits("AFT")
    model = be.AFT._from_saved(**vars(fit.model) | {"formula": fit.model.formula + ", site"})
    loaded = be.load(be.save(replace(fit, model=model), tmp_path / "fit.nc"))
    assert loaded.life(TABLE[:3]).to_frame().equals(fit.life(TABLE[:3]).to_frame())
