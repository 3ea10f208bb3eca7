"""What the sampler does about a run that fails its diagnostics."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_engine as be
from bayes_engine.inference import diagnostics, sampling
from bayes_engine.inference.problem import load


@pytest.fixture
def fit_after(cracks, monkeypatch):
    """Fit, with the first runs' diagnostics spoiled as given. Returns the fit, and each run's arguments and draws."""
    backend, compute = load("backend"), diagnostics.compute
    run, runs = backend.run, []
    rates = np.empty(4)

    def recorded(ready, batches, plan, progress=False):
        runs.append((batches, plan, run(ready, batches, plan, progress)))
        runs[-1][2].statistics["acceptance_rate"][:] = rates[:, None]
        return runs[-1][2]

    def fit(*faults, acceptance=(0.8,) * 4, **options):
        rates[:] = acceptance
        left = iter(faults)
        monkeypatch.setattr(diagnostics, "compute", lambda *draws: compute(*draws) | next(left, {}))
        monkeypatch.setattr(backend, "run", recorded)
        return be.Weibull().fit(cracks, progress=False, **options), runs

    return fit


@pytest.mark.parametrize("fault", [{"r_hat": 1.0103}, {"ess_tail": 300}], ids=str)
def test_a_run_that_is_only_short_goes_on_from_where_it_was(fit_after, fault):
    fit, ((_, first, before), (batches, second, after)) = fit_after(fault)
    assert fit.ok and fit.diagnostics["all"]["lengthened"] == 2 and second.target_accept == first.target_accept
    np.testing.assert_array_equal([batch.start for batch in batches], before.last)
    whole = np.concatenate([before.posterior["shape"], after.posterior["shape"]], axis=1)
    np.testing.assert_array_equal(fit.idata["posterior"]["shape"], whole[:, ::2])


def test_a_run_that_stays_short_ends_with_its_warning(fit_after):
    fit, runs = fit_after(*[{"ess_bulk": 100}] * 9)
    assert [plan.draws for _, plan, _ in runs] == [1000, 1000, 2000] and fit.estimates.size == 4000
    assert not fit.ok and "bulk ESS 100" in " ".join(fit.warnings)


def test_a_run_is_not_lengthened_past_the_limit_on_the_trace(fit_after, monkeypatch):
    first = fit_after()[1].pop()[2].posterior
    monkeypatch.setattr(sampling, "MAX_CELLS", 3 * sum(map(np.size, first.values())))
    fit, runs = fit_after(*[{"ess_bulk": 100}] * 9)
    assert [plan.draws for _, plan, _ in runs] == [1000, 1000] and not fit.ok


@pytest.mark.parametrize("fault", [{"divergences": 3, "ess_bulk": 100}, {"r_hat": 1.5}], ids=str)
def test_a_run_that_diverges_or_sticks_starts_again_with_smaller_steps(fit_after, fault):
    fit, runs = fit_after(fault)
    assert [plan.target_accept for _, plan, _ in runs] == [0.8, 0.95] and "lengthened" not in fit.diagnostics["all"]


def test_a_run_that_stays_short_because_one_chain_was_held_starts_again(fit_after):
    fit, runs = fit_after(*[{"ess_tail": 150}] * 3, acceptance=(0.8, 0.6, 0.8, 0.8))
    assert fit.ok and [plan.target_accept for _, plan, _ in runs] == [0.8, 0.8, 0.8, 0.95]


def test_a_run_that_was_asked_to_be_short_stays_short(fit_after):
    assert len(fit_after({"ess_bulk": 100}, draws=200)[1]) == 1


@pytest.mark.parametrize("way", ["lengthened", "thinned from the start"])
def test_bfmi_and_the_share_at_the_greatest_depth_are_those_before_thinning(cracks, monkeypatch, tmp_path, way):
    """The energy is a cosine wave, whose BFMI is 2 (1 - cos(step)). One draw in 125 is at the greatest depth."""
    backend = load("backend")

    def spoiled(chains, name, first, real=backend._column):
        values = real(chains, name, first)
        draw = np.broadcast_to(np.arange(values.shape[1]), values.shape[:2])
        return {"energy": np.cos(draw * 2 * np.pi / 20), "maxdepth_reached": draw % 125 == 0}.get(name, values)

    monkeypatch.setattr(backend, "_column", spoiled)
    if way == "lengthened":
        monkeypatch.setattr(sampling, "_is_only_short", lambda found: True)
    else:
        problem = be.Weibull.problem
        monkeypatch.setattr(be.Weibull, "problem", lambda *given: replace(problem(*given), thinning=(4, 4)))
    fit = be.load(be.save(be.Weibull().fit(cracks, progress=False, target_accept=0.9), tmp_path / "fit.nc"))
    found, statistics = fit.diagnostics["all"], fit.idata["sample_stats"]
    assert statistics.attrs["thinning"] == 4 and statistics.sizes["draw"] == 1000
    assert found["bfmi"] == pytest.approx(2 * (1 - np.cos(2 * np.pi / 20)), rel=1e-3)
    assert found["at_max_depth"] == statistics["reached_max_treedepth"].mean() == 1 / 125
    review = be.diagnose(fit)
    assert (review["BFMI"].verdict, review["tree depth"].verdict) == ("fail", "pass")
    assert be.diagnose(fit.model.adopt(cracks, fit.idata))["BFMI"].verdict == "skip"
