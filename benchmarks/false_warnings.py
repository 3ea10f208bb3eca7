"""How often a fleet that does follow `LinearTrend` or `WearCurve` is told that it does not."""

import numpy as np
import pandas as pd
from common import row

import bayes_engine as be

PAGE = "docs/validation.md"
KINDS = ("running", "to the threshold", "wandering", "bending at random")


def straight_fleet(kind, rng):
    """3 to 20 units of 10 to 200 readings. A record that reaches the threshold stops at its first reading past it."""
    step = 2000 / int(np.exp(rng.uniform(np.log(10), np.log(200))))
    noise = np.exp(rng.uniform(np.log(0.3), np.log(4)))
    frames = []
    for unit in range(int(np.exp(rng.uniform(np.log(3), np.log(21))))):
        time = np.arange(0, rng.uniform(800, 1400) if kind == "running" else 4000, step)
        walks = np.cumsum(rng.normal(0, np.sqrt(step), (2, len(time))), axis=1)
        slope = -rng.lognormal(np.log(0.02), 0.15) + 5e-5 * walks[0] * (kind == "bending at random")
        value = rng.normal(rng.normal(40, 2) + np.cumsum(slope * step) + 0.07 * walks[1] * (kind == "wandering"), noise)
        frame = pd.DataFrame({"unit": unit, "time": time, "margin": value})
        frames.append(frame[np.cumsum(value <= 0) - (value <= 0) == 0])
    return pd.concat(frames)


def warned(model, records):
    fit = model.fit(records, draws=300, tune=300, chains=2, progress=False)
    return any(note.kind == "misfit" and "FleetCurve" in note for note in fit.warnings)


def run():
    rng = np.random.default_rng(1)
    trends = [warned(be.LinearTrend(), straight_fleet(kind, rng)) for kind in KINDS * 75]
    yield row(
        "`LinearTrend`, on straight fleets", f"{sum(trends)} of {len(trends)}", "at most 2%", np.mean(trends) <= 0.02
    )
    fleets = (be.simulate.wear(rng.integers(4, 25), rng.integers(8, 26), seed=seed) for seed in range(100))
    curves = [warned(be.WearCurve(1.6), fleet) for fleet in fleets]
    yield row("`WearCurve`, on exponential fleets", f"{sum(curves)} of {len(curves)}")
