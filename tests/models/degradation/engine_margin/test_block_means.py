"""The sampler's summary of dense readings, and the sharing out of its chains."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import bayes_engine as be
from bayes_engine.models.degradation.engine_margin import block_means, fleet

QUICK = {"draws": 500, "tune": 300, "chains": 2, "progress": False}
TABLE = be.simulate.recorded_margins([1200] * 3, smoothed=True, washes=400, break_in=True)
TABLE = TABLE[(np.random.default_rng(0).random(len(TABLE)) < 0.7) | (TABLE["wash"] == 1)]  # flights go missing


@pytest.fixture(scope="module")
def fit():
    return be.EngineMargin().fit(TABLE, **QUICK)


def assert_same_posterior(first, second):
    ours, theirs = first.summary(), second.summary()
    scores = (ours["mean"] - theirs["mean"]) / np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    assert scores.abs().max() < 4.5, scores


def test_block_means_give_the_posterior_of_every_reading(fit, monkeypatch):
    monkeypatch.setattr(fleet, "MIN_ROWS_TO_SUMMARISE", np.inf)
    exact = be.EngineMargin().fit(TABLE, **QUICK)
    assert "surrogate_error" in fit.diagnostics["all"] and "surrogate_error" not in exact.diagnostics["all"]
    assert_same_posterior(fit, exact)
    assert fit.idata["constant_data"].equals(exact.idata["constant_data"])


def test_a_summary_that_is_wrong_is_noticed_and_not_used(fit, monkeypatch):
    fitted = block_means._fitted

    def forgetful(*arguments):
        coefficients, _ = fitted(*arguments)
        return coefficients | {"band_sum": 1.2 * coefficients["band_sum"]}, 0.0

    monkeypatch.setattr(block_means, "_fitted", forgetful)
    repeated = be.EngineMargin().fit(TABLE, **QUICK)
    assert "surrogate_error" not in repeated.diagnostics["all"]
    assert_same_posterior(fit, repeated)


def processes(workers):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize(
    "kind", [ThreadPoolExecutor, pytest.param(processes, marks=[pytest.mark.slow, pytest.mark.own_seeds])]
)
def test_an_executor_runs_each_chain_and_each_forecast_with_the_same_result(fit, kind):
    with kind(2) as pool:
        submit, tasks = pool.submit, []
        pool.submit = lambda *job: tasks.append(job) or submit(*job)
        shared = be.EngineMargin().fit(TABLE, executor=pool, **QUICK)
        life = shared.life(washes=300, executor=pool)
    assert shared.identity == fit.identity and len(tasks) == 2 + 3
    assert life.to_frame().equals(fit.life(washes=300).to_frame())
    assert life.point().to_frame().equals(fit.life(washes=300).point().to_frame())
