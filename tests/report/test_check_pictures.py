"""The picture of each check, and several things together."""

import re
from importlib import import_module, metadata

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats import survival

import bayes_engine as be
from bayes_engine.report.plot import CHECK_FIGURES

pytestmark = pytest.mark.pymc
QUIET = {"progress": False}


@pytest.fixture(scope="module")
def fans():
    return be.Weibull(priors={"B10": (1000, 8000)}).fit(be.example("generator_fan"), **QUIET)


def mean_of(line):
    x, y = line.get_data()
    return np.average(x, weights=y)


@pytest.mark.slow
def test_every_model_has_every_picture(any_fit):
    for kind in CHECK_FIGURES:
        assert all(ax.has_data() and ax.get_xlabel() for ax in be.plot(any_fit, kind=kind).axes)


def test_the_densities_are_the_priors_and_the_posteriors(fans):
    prior, posterior = be.plot(fans, kind="prior", parameters="shape").axes[0].lines[:2]
    assert 10 ** mean_of(prior) == pytest.approx(1.5, rel=0.1)  # its axis is logarithmic
    assert 10 ** mean_of(posterior) == pytest.approx(np.median(fans.estimates["shape"]), rel=0.03)


@pytest.mark.parametrize("records", ["generator_fan", "turbine_cracks", "late", "many"])
def test_replicates_have_the_records_own_censoring(records):
    rng = np.random.default_rng(1)
    entry, ages = rng.uniform(0, 800, 600), 1000 * rng.weibull(2, 600)
    tables = {
        "late": pd.DataFrame({"hours": ages.clip(0, entry + 300), "failed": ages < entry + 300, "entry": entry})[
            ages > entry
        ],
        "many": pd.DataFrame(
            {"hours": [*np.linspace(100, 1000, 40), 1000], "failed": [1] * 40 + [0], "count": [1] * 40 + [10**6]}
        ),
    }
    fit = be.Weibull().fit(tables[records] if records in tables else be.example(records), **QUIET)
    totals = fit.model.failure_counts(fit.estimates.take(slice(0, None, 10)), fit.data.last.max(keepdims=True), rng)
    assert abs(totals.mean() - fit.data.failures) < 0.6 * totals.std()
    assert totals.std() < 2 * np.sqrt(fit.data.failures)


def test_divergences_are_marked_where_they_are():
    rng = np.random.default_rng(1)
    draws = {name: (("chain", "draw"), rng.normal(size=(4, 300))) for name in "abcde"}
    diverging = {"diverging": (("chain", "draw"), draws["d"][1] < -2.2)}
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset(draws), "sample_stats": xr.Dataset(diverging)})
    ax = be.plot(be.diagnose(tree).fit, kind="pairs").axes[0]
    marked = [one.get_offsets() for one in ax.collections] + [one.get_xydata() for one in ax.lines]
    marked = np.concatenate([own for own in marked if len(own) < 100])
    assert ax.get_xlabel() == "d" and len(marked) == diverging["diverging"][1].sum() and marked[:, 0].max() < -2.2


def test_arvizs_own_curves_are_right_on_our_groups(fans):
    tree = fans.with_predictive(censored=False).idata
    ages, estimate = survival.kaplan_meier(tree, "records")["records"].values
    ours = be.kaplan_meier(fans.data).curves[""]["estimate"]
    np.testing.assert_allclose(estimate, ours.reindex(ages, method="ffill").fillna(1))
    curves = survival.generate_survival_curves(tree, "records", num_samples=1000, extrapolation_factor=None)["records"]
    at_5000 = (curves.sel(plot_axis="x") > 5000).mean().item()
    assert at_5000 == pytest.approx(fans.life().predictive.sf(5000).item(), abs=0.01)
    assert np.quantile(tree["prior"]["B10"], [0.05, 0.95]) == pytest.approx([1000, 8000], rel=0.18)
    if not metadata.version("arviz").startswith("0."):
        plots = import_module("arviz_plots")
        assert plots.plot_prior_posterior(tree).viz["dist"] and plots.plot_ppc_censored(tree).viz["predictive"]
        import_module("matplotlib.pyplot").close("all")


def test_whole_lives_are_refused_where_arviz_would_misread_the_records(fits):
    with pytest.raises(be.DataError, match="would be wrong"):
        fits("Weibull").with_predictive(censored=False)


def test_each_line_of_a_review_opens_to_a_picture_that_is_held_once(fans, tmp_path):
    plan = be.replacement_interval(fans.life(), 1, 50)
    page = be.report(plan, path=tmp_path / "report.html").read_text()
    held, used = re.findall(r'<image id="(.*?)"', page), re.findall(r'<use href="#(.*?)"', page)
    assert page.count('<details class="line"') == len(be.diagnose(fans, plan).checks)
    assert sorted(held) == sorted(set(used)) and len(held) == len(CHECK_FIGURES)


def test_fits_and_plans_share_their_axes(fans):
    other = be.Lognormal().fit(fans.data, **QUIET)
    (ax,) = be.plot([fans, other]).axes
    medians = {line.get_label(): line.get_xydata()[40] for line in ax.lines}
    for fit in (fans, other):
        age, height = medians[fit.model.label]
        assert height == pytest.approx(np.median(fit.life().sf(age)), rel=1e-3)
    for decide in (
        lambda life: be.replacement_interval(life, 1, 50),
        lambda life: be.shop_visit(life.given(100), 0.05),
        lambda life: be.failure_forecast(life, [10, 500], 100, 4),
        lambda life: be.critical_zone(life.given({"A": 10, "B": 900}), 5000),
    ):
        (ax,) = be.plot({"old": decide(fans.life()), "new": decide(other.life())}).axes
        assert [text.get_text()[:3] for text in ax.get_legend().get_texts()] == ["old", "new"]
    with pytest.raises(be.DataError, match="decisions of one kind"):
        be.plot([fans, decide(fans.life())])


def test_in_a_notebook_a_warning_stands_out_and_no_cell_is_nan(fans):
    plan = be.replacement_interval(fans.life(), 1, 2)
    assert plan._repr_html_().count('role="alert"') == len(plan.warnings) > 0
    assert not re.search(r"\b(NaN|nan|NaT|None)\b", plan._repr_html_() + repr(plan))
