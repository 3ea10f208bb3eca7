"""How often the default 90% intervals hold the truth, in simulated fleets with about 20 failures.

Each fleet is followed to one age. The lives are of each model's own family, so that only the priors are on trial.
"""

import numpy as np
import pandas as pd
from scipy import special

import bayes_engine as be

PAGE = "docs/validation.md"
UNITS = (30, 500, 50_000, 1_500_000)
SHAPES = (0.5, 1, 2, 4)
HEADS = ("model", "interval of", "samples in a cell", *(f"{units:,} units" for units in UNITS))
FAILURES, END = 20, 1000.0
SETTINGS = {"draws": 500, "tune": 400, "chains": 2, "progress": False}


def failures(units, shape, rng, expected=FAILURES):
    """Ages at failure, from the Weibull under which this many units are expected to fail by the end."""
    share = expected / units
    return END * (np.log1p(-share * rng.random(rng.binomial(units, share))) / np.log1p(-share)) ** (1 / shape)


def table(ages, units, **columns):
    rows = {"hours": [*ages, END], "event": [1] * len(ages) + [0], "count": [1] * len(ages) + [units - len(ages)]}
    return pd.DataFrame(rows | columns).query("count > 0")


def weibull(units, shape, rng):
    return be.Weibull().fit(table(failures(units, shape, rng), units), **SETTINGS).estimates["shape"], shape


def lognormal(units, shape, rng):
    """sigma is such that the lives that end are about as spread out as that Weibull's."""
    share = FAILURES / units
    score = special.ndtri(share)
    sigma = (1 + abs(min(score, 0))) / shape
    ages = END * np.exp(sigma * (special.ndtri(share * rng.random(rng.binomial(units, share))) - score))
    return be.Lognormal().fit(table(ages, units), **SETTINGS).estimates["sigma"], sigma


def competing(units, shape, rng):
    """Beside a mode with a constant hazard, which ends a quarter as many lives."""
    own = failures(units, shape, rng)
    other = failures(units, 1, rng, FAILURES / 4)
    ages = pd.DataFrame({"a": pd.Series(own, rng.choice(units, len(own), replace=False))}).join(
        pd.Series(other, rng.choice(units, len(other), replace=False), name="b"), how="outer"
    )
    lives = table(ages.min(axis=1), units, mode=[*ages.idxmin(axis=1), ""])
    return be.CompetingModes().fit(lives, **SETTINGS).estimates["shape"][:, 0], shape


def mean_shape(model):
    """The slope of log H against log age, from the failures' median age to the end."""

    def trial(units, shape, rng):
        life = model.fit(table(failures(units, shape, rng), units), **SETTINGS).life()
        hazards = np.log(life.cumulative_hazard(END * np.array([0.5 ** (1 / shape), 1])))
        return np.diff(hazards)[:, 0] * shape / np.log(2), shape

    return trial


def weak_share(units, shape, rng):
    """A weak population, of which 99.9% has failed by the end. The other units never fail."""
    share = FAILURES / units
    ages = END * (rng.exponential(size=rng.binomial(units, share)) / 7) ** (1 / shape)
    fit = be.WeibullMixture(1, immune=True).fit(table(ages[ages < END], units), **SETTINGS)
    return fit.estimates["failing_share"], share


def regression(model, shape_of):
    """Two equal groups, of which one has half as many failures again as the other."""

    def trial(units, shape, rng):
        halves = [table(failures(units // 2, shape, rng, 8 + 4 * x), units // 2, x=float(x)) for x in (0, 1)]
        return shape_of(model.fit(pd.concat(halves), **SETTINGS).estimates), shape

    return trial


def nhpp(units, shape, rng):
    ages = END * rng.random(rng.poisson(FAILURES)) ** (1 / shape)
    machine = np.append(rng.integers(units, size=len(ages)), np.arange(units))
    log = {"unit": machine, "hours": np.append(ages, np.full(units, END)), "event": ["repair"] * len(ages)}
    log["event"] += ["end"] * units
    return be.NHPP().fit(pd.DataFrame(log).sort_values(["unit", "hours"]), **SETTINGS).estimates["shape"], shape


# The model, what is judged, a trial, the samples in a cell, and the most units: a log of repairs has a row for each.
ROWS = (
    ("Weibull", "shape", weibull, 400, np.inf),
    ("Lognormal", "sigma", lognormal, 100, np.inf),
    ("CompetingModes", "a mode's shape", competing, 100, np.inf),
    ("AFT", "shape", regression(be.AFT("x"), lambda draws: draws["shape"]), 50, np.inf),
    ("PHPO(c=0)", "beta", regression(be.PHPO(["x"], c=0), lambda draws: draws["beta"]), 50, np.inf),
    ("NHPP", "shape", nhpp, 25, 500),
    ("FlexibleHazard", "mean shape", mean_shape(be.FlexibleHazard()), 25, np.inf),
    ("WeibullMixture", "mean shape", mean_shape(be.WeibullMixture()), 25, np.inf),
    ("WeibullMixture(1, immune=True)", "weak share", weak_share, 25, np.inf),
)


def held(trial, units, shape, samples):
    rng = np.random.default_rng([units, int(10 * shape)])
    outcomes = (trial(units, shape, rng) for _ in range(samples))
    return np.mean([0.05 <= np.mean(draws < truth) <= 0.95 for draws, truth in outcomes])


def run():
    for name, what, trial, samples, most in ROWS:
        cells = [[held(trial, units, shape, samples) for shape in SHAPES] if units <= most else [] for units in UNITS]
        yield f"`{name}`", what, str(samples), *(", ".join(f"{share:.0%}" for share in own) or "–" for own in cells)
