"""Every model is a generative PyMC model, and its fit has what ArviZ needs."""

import arviz
import arviz_stats
import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot
from scipy import stats

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.inference import densities
from bayes_engine.inference.problem import load

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")
IN_CI = ("Weibull", "LinearTrend")  # PyMC takes up to three minutes to compile each of the others
USUAL = {"posterior", "sample_stats", "observed_data", "constant_data", "log_prior", "prior"}
WITH_GRAPHS = [name for name in catalogue.MODELS if name != "ModelAverage"]


def group(result, name):
    return (result.to_datatree() if hasattr(result, "to_datatree") else result)[name].to_dataset()


def flat(array):
    return array.values.reshape(-1, *array.shape[2:])


def assert_same_posterior(ours, theirs):
    ours, theirs = ours.summary(), theirs.summary()
    error = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    assert ((ours["mean"] - theirs["mean"]).abs() <= stats.norm.isf(1e-4 / len(ours)) * error).all()
    assert theirs["ess_bulk"].min() > 50  # or the line above could not fail


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.exhaustive] * (name not in IN_CI)) for name in WITH_GRAPHS]
)
@pytest.mark.pymc
def test_pymc_samples_the_same_posterior(fits, name):
    fit = fits(name)
    with fit.model.build(fit.data):
        trace = pm.sample(400, tune=300, chains=2, cores=1, target_accept=0.9, random_seed=1, progressbar=False)
    assert_same_posterior(fit, fit.model.adopt(fit.data, trace))


@pytest.mark.slow
@pytest.mark.pymc
@pytest.mark.parametrize("name", WITH_GRAPHS)
def test_pymc_draws_from_the_prior_predicts_and_scores(fits, name):
    fit = fits(name)
    # These three functions are called a few hundred times, so compiling them is most of the wait.
    mode = {} if fit.model.label == "Weibull" else {"mode": "FAST_COMPILE"}  # PyMC 5 changes the dict that it is given
    with fit.model.build(fit.data) as model:
        assert [variable.name for variable in model.observed_RVs] == ["records"] and not model.potentials
        prior = pm.sample_prior_predictive(200, random_seed=1, compile_kwargs=dict(mode))
        some = load("graph").for_arviz(fit.idata.isel(draw=slice(50), missing_dims="ignore"))
        pointwise = pm.compute_log_likelihood(
            some, extend_inferencedata=False, progressbar=False, compile_kwargs=dict(mode)
        )["records"]
        predicted = pm.sample_posterior_predictive(some, random_seed=1, progressbar=False, compile_kwargs=dict(mode))

    for name in set(fit.priors) & set(group(prior, "prior")):
        shares = fit.priors[name].frozen().cdf(flat(group(prior, "prior")[name]))
        assert stats.kstest(shares.ravel(), "uniform").pvalue > 1e-5, name
    observed = fit.idata["observed_data"]["records"].values
    np.testing.assert_allclose(group(prior, "observed_data")["records"], observed)
    assert flat(group(prior, "prior_predictive")["records"]).shape == (200, *observed.shape)
    replicates = flat(group(predicted, "posterior_predictive")["records"])
    low, high = np.quantile(replicates, (0.005, 0.995), axis=0)
    assert ((low <= observed) & (observed <= high)).mean() > 0.9

    draws = (fit.settings.draws * np.arange(4)[:, None] + np.arange(50)).ravel()
    ours = densities.total_log_likelihood(fit.model, fit.estimates.take(draws)).sum(axis=1)
    np.testing.assert_allclose(flat(pointwise).sum(axis=1), ours, rtol=1e-6)


@pytest.fixture(scope="module", params=catalogue.MODELS)
def full(request, fits):
    return fits(request.param).with_predictive().with_log_likelihood()


def test_a_fit_has_the_usual_groups_and_statistics(full):
    assert set(full.idata.children) == USUAL | {"posterior_predictive", "log_likelihood"}
    assert {"reached_max_treedepth", "tree_depth", "lp", "acceptance_rate", "depth"} <= set(full.idata["sample_stats"])
    for name in set(full.priors) & set(full.idata["prior"]):
        assert (
            stats.kstest(full.priors[name].frozen().cdf(flat(full.idata["prior"][name])).ravel(), "uniform").pvalue
            > 1e-5
        )
    for name, density in full.idata["log_prior"].data_vars.items():
        np.testing.assert_allclose(flat(density), full.priors[name].frozen().logpdf(full.estimates[name]))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.slow
@pytest.mark.pymc
def test_arviz_gives_loo_and_prior_sensitivity(full):
    assert arviz_stats.loo(full.idata).elpd == pytest.approx(be.loo(full).elpd, abs=1)
    table = arviz_stats.psense_summary(full.idata, var_names=list(full.idata["log_prior"].data_vars))
    assert np.isfinite(table[["prior", "likelihood"]].to_numpy(float)).all() and table["likelihood"].max() > 0.02


@pytest.mark.slow
@pytest.mark.pymc
def test_arviz_draws_the_predictive_plot(full):
    if arviz.__version__.startswith("0."):
        axes = arviz.plot_ppc(full.to_arviz(), kind="cumulative", num_pp_samples=10)
    else:
        axes = arviz.plot_ppc_dist(full.to_arviz(), kind="ecdf", num_samples=10).viz["figure"].item().axes[0]
    assert len(axes.lines) > 10
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("name", ["RepairTime", "LinearTrend", "WearCurve"])
@pytest.mark.slow
@pytest.mark.pymc
def test_loo_pit_is_uniform_on_records_from_the_model(fits, name):
    shares = arviz_stats.loo_pit(fits(name).with_predictive().with_log_likelihood().idata)["records"].values
    assert stats.kstest(shares, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", ["Weibull", "PHPO", "LinearTrend", "RepairTime", "WearCurve", "SensorPaths"])
def test_a_fit_of_the_first_release_gains_the_groups(released, name, tmp_path):
    fit = released(name)
    assert set(fit.idata.children) >= USUAL and "reached_max_treedepth" in fit.idata["sample_stats"]
    predicted = fit.with_predictive(5)
    assert predicted.idata["posterior_predictive"]["records"].shape[2:] == fit.idata["observed_data"]["records"].shape
    assert be.load(be.save(predicted, tmp_path / "again.nc")).idata.equals(predicted.idata)


def test_the_same_seed_gives_the_same_replicates(fits):
    first, again, other = (
        fits("Weibull").with_predictive(10, seed).idata["posterior_predictive"] for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other) and first.sizes["draw"] == 10


def test_arviz_knows_the_suspensions(public):
    fit = be.Weibull().fit(public / "life" / "bearing_cage.csv", progress=False)
    assert fit.idata["constant_data"]["records"].sum() == 6
    assert arviz_stats.kaplan_meier(fit.idata, "records")["records"].values[1, -1] == pytest.approx(0.945, abs=5e-4)


def test_a_saved_fit_without_the_status_gains_it(root):
    fit = be.load(root / "tests" / "fixtures" / "format_1_life_forms" / "pymc_5" / "Lognormal.nc")
    assert 0 < fit.idata["constant_data"]["records"].sum() == fit.data.failures < fit.data.count.sum()
