import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import bayes_engine as be
from bayes_engine.inference.problem import load
from bayes_engine.models.degradation.linear_trend import unpooled

FIT = """
import sys, bayes_engine as be
assert not {"numpy", "pandas", "pymc"} & set(sys.modules)
print(be.RepairTime().fit(be.simulate.repairs(40, 3), progress=False).identity, "pymc" in sys.modules)
"""


def test_a_refit_on_other_data_and_priors_does_not_compile(fits, monkeypatch):
    fits("Weibull")
    monkeypatch.setattr(load("compiler.native"), "compiled", None)
    monkeypatch.setattr("bayes_engine.common.code_cache.kept", None)
    fit = be.Weibull(priors={"shape": (2, 4)}).fit(be.simulate.lives(400, 3, 50, 100), progress=False)
    assert np.median(fit.estimates["scale"]) == pytest.approx(50, rel=0.1)


@pytest.mark.slow
def test_the_disk_cache_serves_a_new_process_and_survives_races_and_damage(tmp_path):
    def start():
        return subprocess.Popen(
            [sys.executable, "-c", FIT],
            env=os.environ | {"BAYES_ENGINE_CACHE": str(tmp_path)},
            stdout=subprocess.PIPE,
            text=True,
        )

    racing = [process.communicate()[0].split() for process in [start(), start()]]
    identity, (entry,) = racing[0][0], tmp_path.rglob("output.pkl")
    assert racing[1][0] == identity and start().communicate()[0].split() == [identity, "False"]
    entry.write_bytes(entry.read_bytes()[:-100])
    assert start().communicate()[0].split() == [identity, "True"]


def test_a_bad_fit_warns_at_once_and_its_decisions_carry_the_warning(cracks):
    with pytest.warns(be.FitWarning, match="failed its sampler diagnostics"):
        fit = be.Weibull().fit(cracks, draws=20, tune=50, progress=False)
    plan = be.replacement_interval(fit.life(), 1, 10)
    assert all(
        "do not rely" in shown
        for shown in (repr(plan), plan._repr_html_(), be.plot(plan).get_suptitle().replace("\n", " "))
    )


def test_progress_is_shown_and_limits_are_kept(cracks, capsys):
    be.Weibull().fit(cracks)
    assert "Fitting Weibull" in capsys.readouterr().err
    with pytest.raises(be.DataError, match="past the limit"):
        be.Weibull().fit(cracks, draws=10**7)


def test_arviz_takes_a_fit_as_it_is(any_fit):
    import arviz_stats

    name = any_fit.summary().index[0].split("[")[0]
    np.testing.assert_allclose(
        arviz_stats.summary(any_fit.idata, var_names=[name], round_to=10)["mean"],
        any_fit.summary([name])["mean"],
        atol=1e-9,
    )


def test_arviz_plots_take_to_arviz(fits):
    import arviz

    assert list(arviz.summary(fits("Weibull").to_arviz(), var_names=["shape"]).index) == ["shape"]


def test_adopted_draws_that_are_bad_warn_their_decisions(fits):
    fit = fits("LinearTrend")
    assert "do not rely" in fit.model.adopt(fit.data, fit.idata.isel(draw=slice(20))).life()["E01"].warnings[0]


def test_build_is_a_plain_model_with_a_density_for_each_unit(cracks):
    model = be.Weibull().build(cracks)
    wanted = [*model.replace_rvs_by_values(model.free_RVs), *model.logp(model["records"], sum=False)]
    shape, scale, records = model.compile_fn(wanted, inputs=model.value_vars, mode="FAST_COMPILE")(
        model.initial_point()
    )
    distribution = be.Prior("Weibull", alpha=shape, beta=scale).frozen()
    np.testing.assert_allclose(
        records, np.log(distribution.cdf(cracks.upper) - distribution.cdf(cracks.lower)).repeat(cracks.count)
    )


@pytest.fixture(scope="module")
def fleet():
    return be.simulate.margins([300] * 8)


@pytest.fixture(scope="module")
def serial(fleet):
    return be.LinearTrend().fit(fleet, progress=False)


def test_results_depend_on_the_seed_alone(fleet, serial):
    with ThreadPoolExecutor(2) as executor:
        backwards = be.LinearTrend().fit(fleet[::-1], progress=False, executor=executor)
    assert backwards.idata["posterior"].to_dataset().sortby("unit").equals(serial.idata["posterior"].to_dataset())
    assert be.LinearTrend().fit(fleet, seed=2, progress=False).identity != serial.identity


def test_one_engines_failure_loses_no_other(fleet, monkeypatch):
    def sample(problem, *arguments, real=unpooled.sample):
        return 1 / 0 if problem.coords["unit"] == ["E02"] else real(problem, *arguments)

    monkeypatch.setattr(unpooled, "sample", sample)
    with pytest.warns(be.FitWarning, match="E02 could not be fitted"):
        fit = be.LinearTrend().fit(
            fleet.assign(**{"EGTM (°C)": fleet["EGTM (°C)"].mask(fleet["engine"] == "E05")}), progress=False
        )
    assert list(fit.failures) == ["E02", "E05"] and len(fit.life().units) == 6 and not fit.ok


@pytest.mark.slow
def test_dask_gives_the_same_draws_even_if_a_worker_is_stopped(fleet, serial):
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**options) as cluster, Client(cluster) as client, ThreadPoolExecutor(1) as side:
        running = side.submit(be.LinearTrend().fit, fleet, progress=False, executor=client.get_executor())
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not running.done(), running.result()
            time.sleep(0.01)
        next(nanny for nanny in cluster.workers.values() if nanny.worker_address == busy[0]).process.process.kill()
        assert running.result().identity == serial.identity


def test_the_diagnostics_have_arvizs_own_r_hat_and_ess():
    from arviz_stats.base import array_stats

    walks = np.random.default_rng(0).normal(size=(4, 301, 3)).cumsum(axis=1).round(1)
    found = load("diagnostics").compute({"x": walks}, {})
    assert found["r_hat"] == pytest.approx(array_stats.rhat(walks, chain_axis=0, draw_axis=1).max())
    assert found["ess_bulk"] == pytest.approx(array_stats.ess(walks, chain_axis=0, draw_axis=1).min())
