"""Whether a chance bend in a steadily wearing fleet misleads `EngineMargin` about all of its engines at once."""

import numpy as np
from common import row
from margin_risk import QUICK, TRUTH, true_lives

import bayes_engine as be


def inside(seed, rng):
    """For each of 24 engines with smoothed readings, whether its 90% interval holds one true remaining life."""
    table = be.simulate.recorded_margins([1500] * 24, smoothed=True, seed=seed, truth=True)
    life = be.EngineMargin().fit(table.drop(columns=TRUTH), **QUICK).life()
    for unit, last in table.groupby("engine").last().iterrows():
        low, high = np.ravel(life[unit].predictive.ppf([0.05, 0.95]))
        yield low <= true_lives(last, {}, rng, 1)[0] <= high


def run():
    rng = np.random.default_rng(1)
    shares = np.array([np.mean(list(inside(seed, rng))) for seed in range(7000, 7040)])
    yield row("Engines inside their 90% interval", f"{shares.mean():.1%}", "at least 85%", shares.mean() >= 0.85)
    yield row("The same in the worst fleet", f"{shares.min():.0%}", "at least 50%", shares.min() >= 0.5)
