"""A formula's terms and predictions. The reference values are from R 4.5's `lm`, and from lme4 2.0 with REML=FALSE."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayes_engine as be
from bayes_engine.inference.estimates import Estimates

ROW = np.arange(120)
TABLE = pd.DataFrame(
    {
        "a": np.resize(["P", "Q"], 120),
        "b": np.resize(["e", "n", "s"], 120),
        "g": [f"g{row // 20}" for row in ROW],
        "h": [f"h{row // 10 % 2}" for row in ROW],
        "x": np.sin(ROW).round(1) ** 2,
        "z": 2 + np.cos(3 * ROW),
        "status": "F",
    }
)
TABLE["hours"] = np.exp(7 + np.sin(ROW // 20 * 2) + TABLE["x"] * np.cos(ROW // 20) + 0.2 * np.sin(ROW**2))
SUM = " + ".join(f"x{place}" for place in range(14))


def fitted(formula, table=TABLE, **settings):
    return be.AFT(formula, "lognormal", **settings).mle(table)


def medians(life):
    return life.ppf(0.5).values.ravel()


@pytest.mark.parametrize(
    ("formula", "loglik"),
    [
        ("a*b - b:a", -992.98471),
        ("(a+b)*(a+b)", -992.79405),
        ("(a + b + x)^2 - x:a", -973.62313),
        ("a/(b:x)", -984.24240),
        ("(a + b)/x", -973.53055),
        ("x:z + x:a", -993.32152),
        ("a:b + a:h", -992.76592),
        ("z:I(x > 0.5)", -993.31110),
        ("I((0.2 < x) * (x < 0.8))", -993.39249),
        ("scale(log(z)) +\n scale(x)", -993.33209),
        ("I(x / 1e3) + I(z^2)", -993.29359),
        ("poly(x, 2):z", -993.18296),
        ("ns(x, df=4)", -992.83088),
        ("bs(x, df=5)", -992.40312),
        ("factor(b) + 0 + 1", -992.98932),
    ],
)
def test_the_fit_is_that_of_lm(formula, loglik):
    assert fitted(formula).loglik == pytest.approx(loglik, abs=2e-5)


def test_scale_divides_by_rs_standard_deviation():
    assert fitted("scale(x)").params["coefficient"]["scale(x)"] == pytest.approx(0.024371667, rel=1e-3)


def test_a_row_of_like_units_gives_the_knots_of_its_units():
    count = 1 + 3 * (TABLE["x"] > 0.5)
    counted, repeated = TABLE.assign(count=count), TABLE.loc[TABLE.index.repeat(count)]
    assert fitted("ns(x, df=3)", counted).loglik == pytest.approx(fitted("ns(x, df=3)", repeated).loglik, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("(x + z - 1 | g)", ["x | g", "z | g"]),
        ("(0 + x + 1 | g)", ["1 | g", "x | g"]),
        ("(b | g)", ["1 | g", "b=n | g", "b=s | g"]),
        ("(0 + a + b | g)", ["a=P | g", "a=Q | g", "b=n | g", "b=s | g"]),
        ("(0 + x:a | g)", ["x:a=P | g", "x:a=Q | g"]),
        ("(a || g)", ["1 | g", "a=P | g", "a=Q | g"]),
        ("(1 | g/h/a)", ["1 | g", "1 | g:h", "1 | g:h:a"]),
        ("(1 | g*h) + (1 | h:g)", ["1 | g", "1 | h", "1 | g:h"]),
    ],
)
def test_the_random_terms_are_lme4s(formula, terms):
    model = be.AFT(formula)
    assert model.problem(model.records(TABLE)).coords["random_term"] == terms


@pytest.mark.parametrize(
    ("formula", "loglik", "sds"),
    [
        ("x + (x || g)", -809.6904, [0.66732, 0.77715, 0.14005]),
        ("x + (1 | g) + (0 + x | g)", -809.6904, [0.66732, 0.77715, 0.14005]),
        ("x + (x - 1 | g)", -921.3204, [1.17182, 0.41672]),
    ],
)
def test_the_fit_is_that_of_lmer(formula, loglik, sds):
    found = fitted(formula)
    assert found.loglik == pytest.approx(loglik, abs=1e-3)
    assert [*found.params["group_sd"].values(), found.params["sigma"]] == pytest.approx(sds, rel=2e-3)


def test_every_level_has_a_random_effect_where_there_is_no_intercept():
    effect = np.repeat(np.linspace(-1, 1, 6), 20)
    table = TABLE.assign(hours=1000 * np.exp(effect + 0.01 * np.sin(ROW)))
    life = fitted("a + (0 + a | g)", table).life({"a": "P", "g": ["g0", "g5"]})
    np.testing.assert_allclose(medians(life), 1000 * np.exp([-1, 1]), rtol=0.01)


def test_the_estimates_for_pairs_of_weibull_lives_are_those_by_quadrature():
    rng, (nodes, weights) = np.random.default_rng(1), special.roots_hermitenorm(60)
    logs = rng.normal(0, 0.6, (150, 1)) + 0.5 * np.log(rng.exponential(size=(150, 2)))

    def loss(point):
        errors = (logs - point[0] - point[2] * nodes[:, None, None]) / point[1]
        each = (errors - np.exp(errors) - np.log(point[1])).sum(axis=2)
        return -special.logsumexp(each, b=weights[:, None], axis=0).sum()

    exact = optimize.minimize(loss, [0, 0.5, 0.6], method="Nelder-Mead").x
    table = pd.DataFrame({"hours": np.exp(logs.ravel()), "status": "F", "g": np.arange(300) // 2})
    found = be.AFT("(1 | g)").mle(table).params
    ours = [found["intercept"], found["sigma"], found["group_sd"]["1 | g"]]
    np.testing.assert_allclose(ours, exact, atol=0.025)  # Laplace's error; half a standard error


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("rating, temperature", "from ', temperature' on. Join the terms with +"),
        ("(a + x)) + z", "bracket was never opened"),
        ("(a + x + z", "cannot be read"),
        ("a + (x || g)\n log(z)", r"from 'log\(z\)' on"),
        ("a\n (1 | g)", r"Put a \+ before its bracket"),
        ("log(x)\n (1 | g)", r"Put a \+ between"),
        ("a + b %in% a", "as a:b"),
        ("I(0.2 < x < 0.8)", "cannot be chained"),
        ("x > 0.5", r"inside I\(\)"),
        ("x / 1e3", "1000 names no column"),
        ("1 / x", "a term on each side"),
        ("log(x)^2", r"write I\(x \*\* 2\)"),
        ("a * (x - 1)", "always has an intercept"),
        ("x + 1 | g", "stands in brackets"),
        ("x * (1 | g)", "stands in brackets"),
        ("(0 | g)", "needs 1 or a term"),
        ("(1 | log(x))", "name the columns of the groups"),
        pytest.param(f"(({SUM})**3)**3", "too many interactions", id="a power of a power"),
        pytest.param(f"({SUM})**(9)", "too many interactions", id="a power in brackets"),
        pytest.param(":".join([f"({SUM})"] * 9), "too many interactions", id="a product of sums"),
        pytest.param("(" * 900 + "x" + ")" * 900, "nested too deeply", id="brackets"),
    ],
)
def test_a_formula_that_would_lose_or_change_its_meaning_is_refused_at_once(formula, said):
    with pytest.raises(be.DataError, match=said):
        be.AFT(formula)
    with pytest.raises(be.DataError, match=said):
        be.AFT("x", spread=formula)


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("a*b - a:c", "no column 'c'"),
        ("a*b - a:B", "are the same column"),
        ("C(k) + k:x", "both a number and a category"),
        ("x:z + `x:z`", "Rename the column"),
    ],
)
def test_a_name_with_no_single_meaning_in_the_table_is_refused(formula, said):
    with pytest.raises(be.DataError, match=said):
        fitted(formula, TABLE.assign(**{"k": ROW % 3, "x:z": ROW % 7}))


@pytest.mark.parametrize(
    ("formula", "spread"),
    [("a:b", None), ("a * b", None), ("b / a", None), ("x + x:a:b", None), ("I(k > 0) * b", None), ("x", "a * b")],
)
@pytest.mark.parametrize("unseen", [("P", "e"), ("Q", "n"), ("Q", "s")])
def test_only_a_combination_that_was_not_seen_is_refused(formula, spread, unseen):
    table = TABLE.assign(k=ROW % 2)
    is_unseen = (table["a"] == unseen[0]) & (table["b"] == unseen[1])
    found = fitted(formula, table[~is_unseen], spread=spread)
    assert not found.life(table[~is_unseen]).warnings
    with pytest.raises(be.DataError, match=f"row 2: the fitted records cannot estimate .*b = {unseen[1]}"):
        found.life(pd.concat([table[~is_unseen][:1], table[is_unseen][1:2]]))
    assert medians(fitted("a + b", table[~is_unseen]).life(table[is_unseen])).min() > 0


def test_a_combination_with_no_failure_is_warned_of_where_it_has_its_own_effect():
    lives = be.read_lives(TABLE.assign(status=np.where((TABLE["a"] == "P") & (TABLE["b"] == "n"), "S", "F")))
    assert "no failure with a = P and b = n" in be.AFT("a * b").problem(lives).notes[0][1]
    assert not be.AFT("a + b").problem(lives).notes


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("form", [pd.DataFrame, dict, lambda own: pd.DataFrame(own).to_dict("records")])
def test_an_empty_row_to_predict_is_refused_by_its_number(place, form):
    with pytest.raises(be.DataError, match=f"row {place + 1}.*every covariate is missing"):
        fitted("x").life(form({"x": np.where(np.arange(3) == place, np.nan, 0.5)}))


def test_a_prediction_keeps_its_rows(tmp_path):
    found = fitted("x")
    assert found.life(pd.DataFrame({"x": [0.9, 0.1]}, index=[7, 3])).units == ("7", "3")
    (path := tmp_path / "rows.csv").write_text("x,z\n0.1,1\n,\n0.9,1\n")
    with pytest.raises(be.DataError, match="row 3: every covariate is missing"):
        found.life(path)


def test_a_group_is_known_whatever_its_case_and_a_new_one_among_few_is_warned_of():
    found = fitted("(1 | g) + (1 | b)")
    life = found.life({"g": ["g1", "G 1"], "b": "e"})
    assert medians(life)[0] == medians(life)[1] and not life.warnings
    assert not found.life({"b": "e"}).warnings
    assert "only 3 fitted groups" in found.life({"g": "g1"}).warnings[0]


def stepped(named):
    """The load rises at the age of 4 for the units that reach it."""
    ends = np.linspace(1, 9, 30)
    rows = [(f"U{unit}", 0, min(end, 4), "F" if end < 4 else "S", 0) for unit, end in enumerate(ends)]
    rows += [(f"U{unit}", 4, end, "F", 1) for unit, end in enumerate(ends) if end > 4]
    table = pd.DataFrame(rows, columns=["unit", "start", "stop", "status", "load"]).assign(make=0)
    return be.read_lives(table if named else table.drop(columns="unit"), entry="start", time="stop")


@pytest.mark.parametrize("named", [True, False])
def test_a_covariate_that_changes_during_a_life_is_refused_until_its_reading_is_chosen(named):
    lives = stepped(named)
    for model in (be.AFT("load"), be.AFT("1", spread="load"), be.AFT("(1 | load)")):
        with pytest.raises(be.DataError, match='load changes between .* time_varying="hazard"'):
            model.records(lives)
    assert be.AFT("make").records(lives).failures == 30
    found = be.AFT("load", time_varying="hazard").mle(lives)
    hazard = found.life({"load": [0, 1]}).cumulative_hazard
    exposure = (hazard(lives.last) - hazard(lives.entry))[0]
    for load in (0, 1):  # at the maximum of a proportional hazards model, the expected failures are those seen
        rows = lives.column("load").to_numpy() == load
        assert exposure[load, rows].sum() == pytest.approx(lives.failed[rows].sum(), rel=1e-3)
    assert "present covariates" in found.life({"load": 1}).assumptions[0]


def test_late_entries_that_tie_with_suspensions_by_chance_are_not_taken_for_changes():
    table = pd.DataFrame({"entry": np.where(ROW % 10, 0, 2), "years": 2 + ROW % 7, "x": TABLE["z"]})
    assert len(be.AFT("x").records(table.assign(status=np.where(ROW % 7 > 3, "F", "S")))) == 120


def arrays(own):
    """A saved fit's arrays, which JSON holds as lists."""
    if isinstance(own, dict):
        return {
            key: item if key in ("terms", "groups", "levels", "dropped") else arrays(item) for key, item in own.items()
        }
    return np.array(own)


def test_a_saved_fit_keeps_its_terms_whatever_its_formula_means_today(root):
    """The estimates and the lives are those of version 0.1. Never remake them."""
    for saved in json.loads((root / "tests/fixtures/aft_saved_terms.json").read_text()):
        model = be.AFT._from_saved(formula=saved["formula"], family="lognormal", spread=None, priors={})
        estimates = Estimates(arrays(saved["values"]), be.read_lives(TABLE), {}, arrays(saved["learned"]))
        np.testing.assert_allclose(medians(model.life(estimates, TABLE[::17])), saved["medians"], rtol=1e-10)


def test_a_base_level_only_renames_the_contrasts():
    table = be.simulate.regression()
    usual = be.AFT("rating").mle(table)
    (name, effect), *_ = usual.params["coefficient"].items()
    level = name.partition("=")[2]
    for formula in (f"C(rating, base='{level}')", f'relevel(rating, ref="{level}")'):
        found = be.AFT(formula).mle(table)
        assert found.loglik == pytest.approx(usual.loglik) and name not in found.params["coefficient"]
        assert found.params["coefficient"][f"rating={min(table['rating'])}"] == pytest.approx(-effect, abs=1e-5)
    with pytest.raises(be.DataError, match="not one of the levels"):
        be.AFT("C(rating, base='1k')").mle(table)


def test_a_splines_knots_are_those_of_the_truncated_powers():
    table = be.simulate.regression()
    powers = "poly(temperature, 3) + " + " + ".join(
        f"I((temperature > {k}) * (temperature - {k}) ** 3)" for k in (15, 25)
    )
    for formula in ("bs(temperature, knots=[15, 25])", "bs(temperature, knots=c(15, 25))"):
        assert be.AFT(formula).mle(table).loglik == pytest.approx(be.AFT(powers).mle(table).loglik, abs=1e-5)
    for formula, said in (("ns(temperature, knots=[15, 99])", "inside"), ("ns(temperature, knots=[25, 15])", "rising")):
        with pytest.raises(be.DataError, match=said):
            be.AFT(formula).mle(table)
