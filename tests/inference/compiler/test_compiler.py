"""Our compiler against PyTensor's own evaluation of the same graph."""

import ctypes

import numba
import numpy as np
import pandas as pd
import pytensor
import pytest

import bayes_engine as be
from bayes_engine import catalogue
from bayes_engine.inference import problem as problems
from bayes_engine.inference.problem import Problem, load
from bayes_engine.inference.sampling import Sampling, sample

POINTER = ctypes.c_void_p
DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, POINTER, POINTER, POINTER, POINTER)


def grouped(count):
    table = be.simulate.lives(25 * count, shape=3, scale=9000, oldest=12000)
    return be.Weibull(group="site"), table.assign(site=np.arange(len(table)) % count)


def covariates(count):
    model, table = be.PHPO.example()
    return be.PHPO(list(model.covariates)[:count]), table


def fewer_units(name, dropped):
    model, table = catalogue.model(name).example()
    records = model.records(table)
    return model, records.select(records.units[dropped:])


INSPECTED = pd.DataFrame(
    {"lower": [0, 10, 20, 25, 40], "upper": [10, 20, 40, 25, None], "entry": [0, 5, 0, 0, 9], "count": [2, 3, 4, 1, 30]}
).assign(mode=["a", "b", "", "a", ""])
FLEETS = {
    "modes": lambda more: (
        be.CompetingModes(),
        be.simulate.competing_lives(60, dict.fromkeys("abc"[: 2 + more], (2, 9)), 9),
    ),
    "knots": lambda more: (be.FlexibleHazard(), be.simulate.lives(30 + 90 * more, 2, 9, 20)),
    "groups": lambda more: grouped(3 + more),
    "covariates": lambda more: covariates(1 + more),
    "terms and groups": lambda more: (
        be.AFT("rating + " * more + "temperature + (1 | operator)"),
        be.simulate.regression(operators=8 + more),
    ),
    "pooled engines": lambda more: (be.LinearTrend(pooled=True), be.simulate.margins([60] * (3 + more))),
    "wear": lambda more: fewer_units("WearCurve", 1 - more),
    "history": lambda more: (be.FleetCurve(1.6), be.simulate.knees(14 + more, 3 + more)),
    "margins": lambda more: (be.EngineMargin(), be.simulate.recorded_margins([90] * (2 + more), washes=30 + more)),
    "sensors": lambda more: fewer_units("SensorPaths", 1 - more),
}
CASES = {
    name: catalogue.model(name).example for name in catalogue.MODELS if name not in ("CustomLifetime", "ModelAverage")
}
CASES["sensors in two modes"] = lambda: (be.SensorPaths(1, 2), be.simulate.sensors(24, 0, modes=2, every=6)[0])
CASES["finished history"] = lambda: (be.FleetCurve(1.6), be.simulate.knees(8, 0))
CASES["inspected modes"] = lambda: (be.CompetingModes(), INSPECTED)
CASES["immune mixture"] = lambda: (be.WeibullMixture(2, True), INSPECTED)
CASES["inspected flexible"] = lambda: (be.FlexibleHazard(), INSPECTED)
CASES |= {name: lambda make=make: make(0) for name, make in FLEETS.items() if name in ("groups", "pooled engines")}


def marked(cases, slow):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in cases]


def problem_of(model, data):
    return model.problem(model.records(data))


def as_written(model):
    """The log density and its gradient in Python, with none of the rewrites that our compiler applies."""
    density = model.logp()
    results = [density, *pytensor.grad(density, model.value_vars)]
    return pytensor.function(model.value_vars, results, mode=pytensor.compile.mode.Mode("py", None))


def compiled_density(model, x):
    gradient, density = np.empty_like(x), np.empty(1)
    arrays = (x, gradient, density, model.user_data)
    assert DENSITY(model.compiled_logp_func.address)(len(x), *(array.ctypes.data for array in arrays)) == 0
    return density[0], gradient


@pytest.mark.parametrize(
    "case", marked(CASES, slow=("AFT", "NHPP", "sensors in two modes", "finished history", "immune mixture"))
)
@pytest.mark.pymc
def test_the_compiled_density_is_that_of_build_and_its_gradient_is_its_slope(case):
    model, data = CASES[case]()
    problem = problem_of(model, data)
    compiled = load("backend").by_own_route(problem, False).model
    built = model.build(data)
    x = compiled.initial_point_func(1)
    shapes = [np.shape(problem.origin()[variable.name]) for variable in built.free_RVs]
    parts = np.split(x, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
    point = {value.name: part.reshape(shape) for value, part, shape in zip(built.value_vars, parts, shapes)}
    density, gradient = compiled_density(compiled, x)
    wanted, *by_variable = as_written(built)(**point)
    assert density == pytest.approx(wanted, rel=1e-9)
    np.testing.assert_allclose(np.concatenate(by_variable, axis=None), gradient, rtol=1e-6, atol=1e-7)
    steps = 1e-5 * np.eye(len(x))
    slopes = [(compiled_density(compiled, x + h)[0] - compiled_density(compiled, x - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("case", marked(FLEETS, slow=("covariates", "terms and groups", "history", "sensors")))
def test_a_change_of_count_compiles_nothing(case, monkeypatch):
    route = load("compiler.route")
    before = load("backend").by_own_route(problem_of(*FLEETS[case](0)), False)
    monkeypatch.setattr(route, "_compile", None)
    monkeypatch.setattr(route, "_stored", None)
    model, data = FLEETS[case](1)
    assert (
        load("backend").by_own_route(problem_of(model, data), False).model.compiled_logp_func
        is before.model.compiled_logp_func
    )
    assert model.fit(data, progress=False).ok


@pytest.mark.slow
@pytest.mark.pymc
def test_a_shipped_graph_that_we_cannot_compile_goes_to_nutpie(monkeypatch):
    def graph(g):
        g.pm.Potential("records", -50 * (g.pt.sinh(g.variable("mu")) - 10) ** 2)

    monkeypatch.setattr(problems, "_shipped", [graph])
    problem = Problem(graph, {}, {}, {"mu": be.Prior("Normal", mu=0, sigma=10)}, {"mu": 3.0})
    with pytest.raises(load("compiler.program").Unsupported):
        load("backend").by_own_route(problem, False)
    assert sample(problem, Sampling(500, 500, 2), False).posterior["mu"].mean() == pytest.approx(np.arcsinh(10), 1e-3)


def shipped_problem(graph, monkeypatch, **inputs):
    monkeypatch.setattr(problems, "_shipped", [graph])
    monkeypatch.setattr("bayes_engine.common.code_cache.usable", lambda: False)
    return Problem(graph, {}, inputs, {"mu": be.Prior("Normal", mu=0, sigma=10)}, {"mu": 3.0})


def test_what_we_would_compute_differently_from_pytensor_is_unsupported(monkeypatch):
    def duplicates(g):
        mu = g.variable("mu")
        added = g.pt.inc_subtensor(g.pt.zeros(3)[g.data["places"]], mu * g.data["places"], ignore_duplicates=True)
        g.pm.Potential("records", -(added**2).sum())

    def truth_values(g):
        mu = g.variable("mu")
        g.pm.Potential("records", -mu * ((mu > 0) + (mu > 1)))

    for graph in (duplicates, truth_values):
        with pytest.raises(load("compiler.program").Unsupported):
            load("backend").by_own_route(shipped_problem(graph, monkeypatch, places=np.array([1, 1, 2])), False)


@numba.njit
def failing_kernel(parameters, first, second, setting):
    if parameters[0, 0] > 5:
        raise ValueError("out of range")
    return -(parameters[:, 0] ** 2), -2 * parameters


def test_an_exception_in_the_density_is_not_a_success(monkeypatch):
    def graph(g):
        data = g.data["values"]
        g.pm.Potential(
            "records", load("kernel").Kernel(failing_kernel)(g.variable("mu")[None, None], data, data, 0.0)[0].sum()
        )

    model = load("backend").by_own_route(shipped_problem(graph, monkeypatch, values=np.ones(2)), False).model
    assert compiled_density(model, np.zeros(1))[1] == 0
    arrays = (np.full(1, 9.0), np.empty(1), np.empty(1), model.user_data)
    assert DENSITY(model.compiled_logp_func.address)(1, *(array.ctypes.data for array in arrays)) < 0
