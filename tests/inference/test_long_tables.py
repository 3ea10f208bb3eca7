"""A long table is sampled from a short one. Each result here is set against the sum over every row."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_engine as be
from bayes_engine.inference import condensed, densities, leave_one_out, subsets
from bayes_engine.numerics.quadrature import gauss_rules


def records(count, shape=2.0, watch="suspended"):
    rng = np.random.default_rng(3)
    life, end = 1000 * rng.weibull(shape, count), 1000 * rng.uniform(0.05, 2.5, count) ** (1 / shape)
    lower, upper = np.minimum(life, end), np.where(life < end, life, np.inf)
    if watch == "inspected once":
        lower, upper = np.where(life < end, 0, end), np.where(life < end, end, np.inf)
    if watch == "intervals":
        lower, upper = life * rng.uniform(0.3, 1, count), life * rng.uniform(1, 2, count)
    entry = end * rng.uniform(0, 0.9, count) ** (1 / shape) * (watch == "late entry")
    return pd.DataFrame({"lower": lower, "upper": upper, "entry": entry})[life > entry]


def with_terms(count):
    rng, table = np.random.default_rng(4), records(count)
    x, site = rng.normal(size=count), np.where(np.arange(count) % 500, rng.choice(["p", "q"], count), "rare")
    return table.mul(np.exp(0.4 * x + 0.3 * (site == "q")), axis=0).assign(x=x, site=site)


def by_mode():
    table = records(1500, watch="late entry")
    return table.assign(mode=np.where(np.isinf(table["upper"]), "", np.where(table.index % 3, "wear", "damage")))


def assert_like_the_exact_posterior(model, table, monkeypatch):
    """Each mean, and each sd, within 4.5 Monte Carlo errors of that from the sum over every row."""
    short = model.fit(table, progress=False)
    monkeypatch.setattr(condensed, "MIN_ROWS", np.inf)
    exact = model.fit(table, seed=2, progress=False)
    assert "surrogate_error" in short.diagnostics["all"] and "surrogate_error" not in exact.diagnostics["all"]
    a, b = short.summary(), exact.summary()
    assert (abs(a["mean"] - b["mean"]) < 4.5 * np.hypot(a["mcse_mean"], b["mcse_mean"])).all()
    assert (abs(np.log(a["sd"] / b["sd"])) < 4.5 * np.sqrt(1 / a["ess_tail"] + 1 / b["ess_tail"])).all()


def test_a_gauss_rule_sums_polynomials_exactly_with_positive_weights_inside_each_cell():
    rng = np.random.default_rng(1)
    cell = np.repeat([0, 1, 2, 3], [500, 40, 6, 1])
    x, weight = np.where(cell == 2, rng.choice([1.0, 2.0], len(cell)), rng.lognormal(size=len(cell))), rng.random(547)
    owner, nodes, weights = gauss_rules(cell, x, weight, 5)
    assert np.bincount(owner).tolist() == [5, 5, len(set(x[cell == 2])), 1] and (weights > 0).all()
    assert all(x[cell == j].min() <= node <= x[cell == j].max() for j, node in zip(owner, nodes))
    for power in range(10):
        assert np.bincount(owner, weights * nodes**power) == pytest.approx(np.bincount(cell, weight * x**power))


@pytest.mark.parametrize(
    ("shape", "watch"),
    [(2, "suspended"), (20, "suspended"), (0.5, "late entry"), (20, "late entry"), (3, "inspected once")],
)
def test_a_weibulls_posterior_from_a_long_table_is_that_of_quadrature_over_every_row(shape, watch):
    table = records(4000, shape, watch)
    priors = {"shape": stats.lognorm(1.5, scale=3), "scale": stats.lognorm(1, scale=1000)}
    fit = be.Weibull(priors=priors).fit(table, progress=False)
    assert fit.diagnostics["all"]["surrogate_error"] < condensed.MAX_ERROR and fit.ok
    summary = fit.summary()
    axes = {name: summary["mean"][name] + summary["sd"][name] * np.linspace(-6, 6, 25) for name in priors}
    grid = dict(zip(axes, (own.ravel() for own in np.meshgrid(*axes.values()))))
    life = stats.weibull_min(grid["shape"][:, None], scale=grid["scale"][:, None])
    lower, upper, entry = table.to_numpy().T
    is_exact, is_left = lower == upper, (lower == 0)
    total = life.logpdf(lower[is_exact]).sum(1) + life.logcdf(upper[is_left]).sum(1) - life.logsf(entry).sum(1)
    total += life.logsf(lower[np.isinf(upper)]).sum(1) + sum(priors[name].logpdf(grid[name]) for name in priors)
    for name, values in grid.items():
        mean, own = (weights := special.softmax(total)) @ values, summary.loc[name]
        assert abs(own["mean"] - mean) < 4.5 * own["mcse_mean"]
        assert own["sd"] == pytest.approx(np.sqrt(weights @ (values - mean) ** 2), rel=4.5 / np.sqrt(own["ess_tail"]))


@pytest.mark.parametrize(
    ("model", "table"),
    [
        (be.AFT("x + site"), lambda: with_terms(5000)),
        (be.Weibull(), lambda: records(2000, watch="intervals")),
        (be.Lognormal(), lambda: records(1500, watch="late entry")),
        (be.CompetingModes(), by_mode),
        pytest.param(be.FlexibleHazard(), lambda: records(2000, watch="late entry"), marks=pytest.mark.slow),
        pytest.param(be.PHPO(["x"], c=1), lambda: with_terms(3000), marks=pytest.mark.slow),
        pytest.param(be.Weibull(group="site"), lambda: with_terms(3000), marks=pytest.mark.slow),
    ],
    ids=["regression", "distinct intervals", "lognormal", "modes", "flexible", "odds", "groups"],
)
def test_a_posterior_from_a_short_table_is_that_from_every_row(model, table, monkeypatch):
    assert_like_the_exact_posterior(model, table(), monkeypatch)


def test_a_table_that_is_too_coarse_is_refined_and_in_the_end_given_up(monkeypatch):
    table = records(1000, 20)
    monkeypatch.setattr(condensed, "NODES", 1)
    monkeypatch.setattr(subsets, "MAX_PARAMETERS", 0)
    monkeypatch.setattr(condensed, "PANELS", (2,))
    assert "surrogate_error" not in be.Weibull().fit(table, progress=False).diagnostics["all"]
    monkeypatch.setattr(condensed, "NODES", 2)
    monkeypatch.setattr(condensed, "PANELS", (2, 128))
    assert be.Weibull().fit(table, progress=False).diagnostics["all"]["surrogate_error"] < condensed.MAX_ERROR


def test_raked_weights_are_positive_and_give_the_totals_up_to_a_constant():
    rng = np.random.default_rng(1)
    terms = rng.normal(size=(30, 6)) @ rng.standard_t(3, (6, 200))
    totals = terms @ rng.lognormal(0, 1, 200) + 7
    factors = subsets.raked(terms, totals)
    assert (factors > 0).all() and np.ptp(terms @ factors - totals) < 1e-6


@pytest.fixture(scope="module")
def long_fit():
    """One unit lasted far longer than the others."""
    table = pd.concat([records(20_000), pd.DataFrame({"lower": [6000.0], "upper": np.inf, "entry": 0.0})])
    return be.Weibull().fit(be.read_lives(table.reset_index(drop=True), keep_rows=True), progress=False)


def test_the_total_for_prior_sensitivity_is_that_of_every_row(long_fit):
    draws = long_fit.estimates.take(np.arange(0, 4000, 40))
    assert condensed.quick_total(long_fit.model, draws) is not None
    exact = np.matmul(*densities.pointwise(long_fit.model, draws))
    assert densities.total_log_likelihood(long_fit.model, draws)[:, 0] == pytest.approx(exact, abs=0.01)


def test_cross_validation_that_screens_the_rows_agrees_with_scoring_all(long_fit, monkeypatch):
    assert leave_one_out._screening_draws(long_fit, leave_one_out.VALUES_TO_SCREEN) is not None
    screened = leave_one_out.by_row(replace(long_fit), False)
    monkeypatch.setattr(leave_one_out, "MOST_SCREENING", 0)
    whole = leave_one_out.by_row(replace(long_fit), False)
    assert screened["influence"].idxmax() == whole["influence"].idxmax()
    assert screened["pareto_k"].max() == whole["pareto_k"].max()


@pytest.mark.parametrize("is_for_weights", [False, True])
def test_the_screened_score_of_rare_failures_is_that_from_every_draw(is_for_weights):
    rng = np.random.default_rng(0)
    life, end = 1000 * rng.weibull(2, 10_000), rng.uniform(0, 180, 10_000)
    for seed in range(3):
        fit = be.Weibull().fit({"time": np.minimum(life, end), "event": life < end}, seed=seed, progress=False)
        shape, scale = (fit.estimates[name][::4, None] for name in ("shape", "scale"))
        values = -((np.minimum(life, end) / scale) ** shape)
        values[:, life < end] = stats.weibull_min(shape, scale=scale).logpdf(life[life < end])
        exact = -np.log(np.exp(-values).mean(axis=0)).sum()
        # The penalty of about 2 is a variance over 200 draws at least, and so has an error of about 0.15.
        assert leave_one_out.by_row(fit, True, is_for_weights)["elpd"].sum() == pytest.approx(exact, abs=0.6)


def test_a_category_with_no_failure_stays_in_the_subset():
    table = with_terms(5000)
    table.loc[table["site"] == "rare", "upper"] = np.inf
    fit = be.AFT("x + site").fit(table, 200, 300, 2, progress=False, target_accept=0.8)
    assert fit.diagnostics["all"]["surrogate_error"] < subsets.MAX_ERROR


@pytest.mark.parametrize("model", [be.AFT("x + site"), be.PHPO(["x", "site"])], ids=["AFT", "PHPO"])
def test_the_prior_of_a_rare_category_does_not_widen_with_the_table(model):
    def widest(count):
        table = with_terms(count)
        table.loc[1000:, "site"] = table["site"].replace("rare", "p")
        priors = model.problem(model.records(table)).priors
        return priors.get("coefficient", priors.get("gamma")).arrays["sigma"].max()

    assert widest(20_000) == pytest.approx(widest(1000), rel=0.1)
