"""The two routes from a graph to nutpie, and what keeps them apart."""

import dataclasses
import functools
import importlib
import pickle
import sys
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np
import nutpie
import pytest
from scipy import stats

import bayes_engine as be
from bayes_engine import catalogue, inference
from bayes_engine.inference import parallel
from bayes_engine.inference.problem import Problem, load
from bayes_engine.inference.sampling import Sampling, sample
from bayes_engine.models.lifetime import weibull

SHORT = Sampling(draws=500, tune=500, chains=2)
# The first of these two has only the public route, and the second no graph of its own.
COMPILED = [name for name in catalogue.MODELS if name not in ("CustomLifetime", "ModelAverage")]
# nutpie is slow to compile these, and EngineMargin stands for them. test_compiler.py checks every model's density.
SLOW_IN_NUTPIE = ("CompetingModes", "WearCurve", "SensorPaths", "FleetCurve")


def normal_mean(graph, values):
    """A problem whose posterior is Normal about the mean of `values`, if the graph leaves them as they are."""
    return Problem(graph, {}, {"values": np.array(values)}, {"mu": be.Prior("Normal", mu=0, sigma=1e3)}, {"mu": 0.0})


def plain_graph(g):
    g.pm.Potential("records", -50 * ((g.data["values"] - g.variable("mu")) ** 2).sum())


def posterior_mean(problem):
    return float(sample(problem, SHORT, False).posterior["mu"].mean())


@pytest.fixture
def compilations(monkeypatch):
    made, compile_model = [], nutpie.compile_pymc_model
    monkeypatch.setattr(nutpie, "compile_pymc_model", lambda *a, **k: made.append(1) or compile_model(*a, **k))
    return made


@pytest.mark.slow
@pytest.mark.pymc
def test_an_edited_graph_gives_the_new_posterior():
    scope = {"shift": 0.0}
    exec("def graph(g): g.pm.Potential('records', -50 * (g.variable('mu') - shift) ** 2)", scope)
    before = posterior_mean(normal_mean(scope["graph"], [0.0]))
    scope["shift"] = 7.0
    assert (before, posterior_mean(normal_mean(scope["graph"], [0.0]))) == pytest.approx((0, 7), abs=0.03)


@pytest.mark.slow
@pytest.mark.pymc
def test_a_wrapper_with_a_shipped_graphs_name_is_neither_served_nor_stored(fits, cracks, tmp_path, monkeypatch):
    @functools.wraps(weibull._graph)
    def graph(g):
        weibull._graph(g)
        g.pm.Potential("belief", -5000 * (g.pm.modelcontext(None)["shape"] - 5) ** 2)

    @dataclass(frozen=True)
    class Steep(be.Weibull):
        def problem(self, data):
            return replace(super().problem(data), graph=graph)

    fits("Weibull")
    monkeypatch.setenv("BAYES_ENGINE_CACHE", str(tmp_path))
    assert Steep().fit(cracks, progress=False).estimates["shape"].mean() == pytest.approx(5, abs=0.1)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.pymc
def test_arrays_without_dims_and_plain_pymc_variables_keep_their_own_draws():
    def graph(g):
        mu = g.variable("mu")
        g.pm.Normal("extra", [10.0, 20.0], 0.1)
        g.pm.Deterministic("errors", g.data["values"] - mu)
        g.pm.Deterministic("twice", 2 * mu)
        g.pm.Potential("records", -50 * ((g.data["values"] - mu) ** 2).sum())

    posterior = sample(normal_mean(graph, [1.0, 2.0, 6.0]), SHORT, False).posterior
    np.testing.assert_allclose(posterior["twice"], 2 * posterior["mu"])
    np.testing.assert_allclose(posterior["errors"].mean(["chain", "draw"]), [-2, -1, 3], atol=0.02)
    np.testing.assert_allclose(posterior["extra"].mean(["chain", "draw"]), [10, 20], atol=0.02)


@pytest.mark.slow
def test_one_call_compiles_a_users_graph_once_though_each_task_gets_a_copy(compilations):
    def graph(g):
        plain_graph(g)

    copies = [pickle.loads(cloudpickle.dumps(graph)) for _ in range(3)]  # as a Dask worker receives them
    tasks = {j: (normal_mean(copy, [5.0 * j] * (j + 1)),) for j, copy in enumerate(copies)}
    assert dict(parallel.run_each(posterior_mean, tasks, None, "", False)) == pytest.approx(
        {0: 0, 1: 5, 2: 10}, abs=0.03
    )
    assert len(compilations) == 1 and parallel._shared == {}


@pytest.mark.slow
@pytest.mark.parametrize("leak", ["closure", "problem"])
def test_a_graph_with_its_numbers_built_in_is_not_reused(leak):
    def around(value):
        def graph(g):
            centre = value if leak == "closure" else g.problem.inputs["values"][0]
            g.pm.Potential("records", -50 * (g.variable("mu") - centre) ** 2)

        return graph

    tasks = {value: (normal_mean(around(value if leak == "closure" else None), [value]),) for value in (1.0, 4.0)}
    assert dict(parallel.run_each(posterior_mean, tasks, None, "", False)) == pytest.approx({1: 1, 4: 4}, abs=0.03)


def test_a_nutpie_with_a_field_that_we_do_not_know_takes_its_own_route(cracks, monkeypatch):
    backend, route, problem = load("backend"), load("compiler.route"), be.Weibull().problem(cracks)
    monkeypatch.setattr(load("nutpie_route"), "prepare", lambda *_: "nutpie's route")
    later = dataclasses.make_dataclass(
        "Later", ["novelty"], bases=(route.CompiledPyMCModel,), frozen=True, kw_only=True
    )
    monkeypatch.setattr(route, "CompiledPyMCModel", later)
    with pytest.warns(be.FitWarning, match="other fields"):
        assert backend.prepare(problem) == "nutpie's route"


def test_an_unknown_compiler_is_refused(cracks, monkeypatch):
    monkeypatch.setenv("BAYES_ENGINE_COMPILER", "off")
    with pytest.raises(be.DataError, match="own, nutpie"):
        be.Weibull().fit(cracks, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.exhaustive] * (name in SLOW_IN_NUTPIE)) for name in COMPILED]
)
def test_both_routes_give_a_shipped_model_one_posterior(fits, name, monkeypatch, compilations):
    fit = fits(name)
    monkeypatch.setenv("BAYES_ENGINE_COMPILER", "nutpie")
    other = fit.model.fit(fit.data, progress=False)
    assert len(compilations) == 1 and other.ok
    assert other.idata["posterior"].sizes == fit.idata["posterior"].sizes
    ours, theirs = fit.summary(), other.summary()
    error = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    assert ((ours["mean"] - theirs["mean"]).abs() <= stats.norm.isf(1e-4 / len(ours)) * error).all()
    assert set(other.estimates.values) == set(fit.estimates.values)


@pytest.mark.slow
@pytest.mark.pymc
def test_each_variable_starts_at_its_own_value_in_whatever_order_nutpie_takes_them():
    def graph(g):
        first, second, third = (g.variable(name) for name in "abc")
        g.pm.Normal("records", third * second + first, 1, observed=1.0)

    priors = dict.fromkeys("abc", be.Prior("Normal", mu=0, sigma=1))
    problem = Problem(graph, {}, {}, priors, {"a": 10.0, "b": 20.0, "c": 30.0}, jitter=0.0)
    model = load("nutpie_route").prepare(problem, False).model
    start = dict(zip(model.shapes, model.initial_point_func(1)))
    assert start == {"a_free__": 10, "b_free__": 20, "c_free__": 30}


@pytest.mark.parametrize(
    ("library", "name"),
    [("pytensor.tensor.subtensor", "indices_from_subtensor"), ("numba.core.runtime", "rtsys")],
)
def test_a_name_that_moves_in_a_library_falls_back_with_a_warning(library, name, cracks, tmp_path, monkeypatch):
    monkeypatch.setattr(load("nutpie_route"), "prepare", lambda *_: "nutpie's route")
    load("backend"), load("compiler.native")
    monkeypatch.setenv("BAYES_ENGINE_CACHE", str(tmp_path))
    monkeypatch.delattr(importlib.import_module(library), name)
    for module in ("compiler", "compiler.route", "compiler.machine_code", "compiler.native", "compiler.translate"):
        monkeypatch.delitem(sys.modules, f"bayes_engine.inference.{module}")  # these are put back afterwards
        monkeypatch.delattr(inference, module, raising=False)
    problem = be.Weibull().problem(cracks)
    with pytest.warns(be.FitWarning, match=f"own compiler failed.*{name}"):
        assert load("backend").prepare(problem) == "nutpie's route"
    monkeypatch.setenv("BAYES_ENGINE_COMPILER", "nutpie")
    assert load("backend").prepare(problem) == "nutpie's route"
