"""Warm fits and the module search, each against a peer in the same run."""

import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from common import ROOT, alone, data, medians, row
from scipy import optimize, sparse

import bayes_engine as be

ACCESS = {"fan": 0.4, "hpc": 0.9, "hpt": 0.7, "lpt": 0.6}
PEER = """
import json, time, arviz_stats, numpy as np, nutpie, pymc as pm, pytensor.tensor as pt
from pymc_extras.statespace import structural as st
y, obs, level, slope = {arguments}
space = (st.LevelTrend(order=2, name="trend") + st.MeasurementError(name="obs")).build(verbose=False)
with pm.Model(coords=space.coords) as model:
    pm.Deterministic("P0", pt.diag(pt.as_tensor([80.0**2, 0.035**2])))
    pm.Deterministic("initial_trend", pt.as_tensor([y[0], 0.0]))
    pm.HalfStudentT("sigma_trend", nu=6, sigma=[level, slope], shape=2)
    pm.LogNormal("sigma_obs", obs, 0.75)
    space.build_statespace_graph(np.array(y)[:, None])
compiled = nutpie.compile_pymc_model(model, var_names=["sigma_trend", "sigma_obs"])
start = time.perf_counter()
trace = nutpie.sample(compiled, draws=300, tune=300, chains=2, seed=1, progress_bar=False)
seconds = time.perf_counter() - start
ess = arviz_stats.ess(trace, var_names=["sigma_trend", "sigma_obs"])
print(json.dumps([min(float(v.min()) for v in ess.data_vars.values()) / seconds]))
"""


def peer_python() -> str:
    """pymc-extras pins PyMC narrowly, so it has an environment of its own; this needs Python 3.12 or later."""
    folder = os.environ.get("BAYES_ENGINE_PEER") or ROOT / ".venv-peer"
    if not os.path.isdir(folder):
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([f"{folder}/bin/pip", "install", "-q", "pymc-extras", "nutpie"], check=True)
    return f"{folder}/bin/python"


def integer_programme(parts: pd.DataFrame, horizon: int, step: int = 500) -> float:
    """The plain time-indexed form: a 0/1 variable for each part, module and visit at each step."""
    times, modules = horizon // step, list(ACCESS)
    size, windows = (len(parts) + len(modules) + 1) * times, []
    for p, (limit, age) in enumerate(zip(parts["limit"] // step, parts["age"] // step)):
        windows += [range(p * times, p * times + limit - age + 1)] * (limit - age < times)
        windows += [range(p * times + t + 1, p * times + t + limit + 1) for t in range(times - limit)]
    cover = sparse.lil_array((len(windows), size))
    for r, window in enumerate(windows):
        cover[r, list(window)] = 1
    parents = [len(parts) + modules.index(name) for name in parts["module"]] + [len(parts) + len(modules)] * len(
        modules
    )
    links = np.eye(len(parents) + 1)[parents] - np.eye(len(parents), len(parents) + 1)
    rules = [
        optimize.LinearConstraint(cover, lb=1),
        optimize.LinearConstraint(sparse.kron(links, sparse.eye(times)), lb=0),
    ]
    cost = np.repeat([*parts["cost"], *ACCESS.values(), 5.5], times)
    return optimize.milp(cost, constraints=rules, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}).fun


def run():
    from lifelines import WeibullFitter

    cage = be.read_lives(data() / "life/bearing_cage.csv")
    ours, peer = medians(
        lambda: be.Weibull().fit(cage, progress=False),
        lambda: WeibullFitter().fit(cage.lower, cage.failed, weights=cage.count),
        repeats=21,
    )
    yield row(
        "Weibull, `bearing_cage`, 4 × 1,000 draws, against lifelines' point fit",
        f"{ours / peer:.1f} × ({ours:.3f} s, {peer:.3f} s)",
        "at most 1 ×",
        ours <= peer,
    )

    short, long = (be.read_readings(be.simulate.margins([n], level=0.0375 * n)) for n in (1200, 12_000))
    y = short.frame[short.signals[0]].to_numpy()
    ours, longer = medians(*(partial(be.LinearTrend().fit, own, progress=False) for own in (short, long)), repeats=5)
    yield row("Trend, 12,000 readings against 1,200", f"{longer / ours:.1f} ×", "at most 12 ×", longer <= 12 * ours)
    fit = be.LinearTrend().fit(short, progress=False)
    priors = [
        fit.priors[name].parameters[key][0]
        for name, key in (("sigma_obs", "mu"), ("sigma_level", "sigma"), ("sigma_slope", "sigma"))
    ]
    rate, (theirs,) = (
        fit.diagnostics["E01"]["ess_bulk"] / ours,
        alone(PEER.format(arguments=[y.tolist(), *priors]), peer_python())[2],
    )
    yield row(
        "Trend, effective draws a second, against pymc-extras (compiling not counted)",
        f"{rate / theirs:,.0f} × ({rate:,.0f}, {theirs:.1f})",
        "at least 500 ×",
        rate >= 500 * theirs,
    )

    parts = pd.read_csv(data() / "modules/llp_stack.csv")
    (ours,), start = medians(lambda: be.module_policy(parts, 60_000, 5.5, ACCESS), repeats=3), time.perf_counter()
    optimum, peer = integer_programme(parts, 60_000), time.perf_counter() - start
    assert np.isclose(optimum, be.module_policy(parts, 60_000, 5.5, ACCESS).expected_cost)
    yield row(
        "18 parts over 60,000 cycles, against the integer programme in HiGHS (same optimum)",
        f"{peer / ours:,.0f} × faster ({ours:.2f} s, {peer:.0f} s)",
        "at least 5 ×",
        peer >= 5 * ours,
    )
