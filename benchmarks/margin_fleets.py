"""Whether a chance bend in a steadily wearing fleet misleads `EngineMargin` about all of its engines at once."""

import numpy as np
from common import row
from margin_risk import QUICK, TRUTH, true_lives

import bayes_engine as be


def steady(seed):
    return be.simulate.recorded_margins([1500] * 24, smoothed=True, seed=seed, truth=True)


def inside(seed, rng):
    """For each of 24 engines with smoothed readings, whether its 90% interval holds one true remaining life."""
    table = steady(seed)
    life = be.EngineMargin().fit(table.drop(columns=TRUTH), **QUICK).life()
    for unit, last in table.groupby("engine").last().iterrows():
        low, high = np.ravel(life[unit].predictive.ppf([0.05, 0.95]))
        yield low <= true_lives(last, {}, rng, 1)[0] <= high


def bend(seed):
    """The acceleration that a least-squares parabola finds in the fleet's mean reading."""
    readings = steady(seed)["EGTM (°C)"].to_numpy().reshape(24, -1).mean(axis=0)
    return -2 * np.polyfit(np.arange(len(readings)), readings, 2)[0]


def run():
    rng, seeds = np.random.default_rng(1), range(7000, 7040)
    shares = np.array([np.mean(list(inside(seed, rng))) for seed in seeds])
    yield row("Engines inside their 90% interval", f"{shares.mean():.1%}", "at least 85%", shares.mean() >= 0.85)
    by_chance = np.std([bend(seed) for seed in range(300)])
    for name, place in zip(("worst", "next worst"), np.argsort(shares)):
        result = f"{shares[place]:.0%}, where the noise bends by {bend(seeds[place]) / by_chance:.1f} standard errors"
        yield row(f"The same in the {name} fleet", result, "at least 50%", shares[place] >= 0.5)
