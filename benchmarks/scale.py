"""Large problems, each in a new process with warm compile caches. Times include the imports."""

import tempfile

import numpy as np
from common import ROOT, alone, row

import bayes_engine as be

REGRESSION = """
import json, numpy as np, pandas as pd, bayes_engine as be
rng, n = np.random.default_rng(1), {}
z = rng.normal(size=(n, 5)) + rng.normal(size=(n, 1))
life = 9000 * (np.expm1(0.2 * rng.exponential(size=n)) / 0.2 * np.exp(-z @ [0.5, -0.3, 0.2, 0, 0.1])) ** (1 / 3)
end = rng.uniform(3000, 20000, n)
frame = pd.DataFrame(z, columns=list("abefg")).assign(time=np.minimum(life, end), event=life < end)
print(json.dumps([be.PHPO(list("abefg")).fit(frame, progress=False).ok]))
"""
MODULES = f"""
import bayes_engine as be
scales = dict(M1=45000, M2=30000, M3=17000, M4=35000)
lives = {{m: be.Weibull().fit(be.simulate.lives(40, 3, s, s, s), progress=False).life() for m, s in scales.items()}}
parts = {str(ROOT / "models/module_policy/engine.csv")!r}
assert len(be.module_policy(parts, 30000, 5.5, lives=lives, failure_cost=8, phase=1000).costs) == 200
"""
FLEET = """
import json, bayes_engine as be
fit = be.LinearTrend().fit({path!r}, progress=False)
repair = be.RepairTime().fit(be.simulate.repairs(40), progress=False)
plan = be.fleet_schedule(fit.life(), repair.life(), {spares}, 0.01, 0.99)
print(json.dumps([fit.ok, plan.feasible, plan.spares_needed, plan.lost_life]))
"""


def run():
    alone(REGRESSION.format(200))
    seconds, memory, (ok,) = alone(REGRESSION.format(10_000))
    yield row(
        "PH-PO, 10,000 engines, five covariates",
        f"{seconds:.0f} s, {memory:.2f} GB, diagnostics {'clean' if ok else 'failed'}",
        "120 s, 2 GB",
        ok and seconds < 120 and memory < 2,
    )
    alone(MODULES.replace("phase=1000", "phase=5000"))
    seconds, memory, _ = alone(MODULES)
    yield row(
        "Four uncertain modules, 30 phases, six policies under 200 draws",
        f"{seconds:.0f} s, {memory:.2f} GB",
        "60 s, 2 GB",
        seconds < 60 and memory < 2,
    )
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for count in (3, 20, 200):
            levels = 0.022 * (1200 + np.linspace(900, 3500, count))
            be.simulate.margins([1200] * count, levels, sigma_level=0.05).to_csv(f"{folder}/margins.csv", index=False)
            found[count] = alone(FLEET.format(path=f"{folder}/margins.csv", spares=max(count // 5, 1)))
    seconds, memory, (ok, feasible, needed, lost) = found[200]
    outcome = (
        f"diagnostics {'clean' if ok else 'failed'}, {'feasible' if feasible else 'infeasible'}, {needed} spares "
        f"needed, {lost:,.0f} cycles given up"
    )
    yield row(
        "200 engines of 1,200 readings and 40 spares, from file to schedule",
        f"{seconds:.0f} s, {memory:.2f} GB; {outcome}",
        "180 s, 2 GB",
        seconds < 180 and memory < 2,
    )
    growth = seconds / found[20][0], memory / found[20][1]
    yield row(
        "The same, against 20 engines",
        "{:.1f} × the time, {:.1f} × the memory".format(*growth),
        "at most 10 ×",
        max(growth) <= 10,
    )
