"""What a fleet's lives say of a unit of which only the age is known: the yardstick for any use of its readings."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from bayes_engine.numerics.arrays import Array, Flags

LEAST_SD = 1e-3


def lognormal(age: Array, ended: Flags) -> tuple[float, float]:
    """The likeliest mean and sd of the log life. A unit that has not `ended` has only lasted to its `age`."""
    lives = np.log(age[ended])
    lasted = np.log(age[~ended & (age > 0)])
    if not len(lasted):
        return float(lives.mean()), max(float(lives.std()), LEAST_SD)

    def loss(x: Array) -> float:
        mean, sd = x[0], max(np.exp(x[1]), LEAST_SD)
        return (
            len(lives) * np.log(sd)
            + (((lives - mean) / sd) ** 2).sum() / 2
            - special.log_ndtr((mean - lasted) / sd).sum()
        )

    start = [lives.mean(), np.log(lives.std() + 0.1)]
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9}).x
    return float(best[0]), max(float(np.exp(best[1])), LEAST_SD)


def quantiles(age: Array, ended: Flags, reached: Array, shares: Array) -> Array:
    """(unit, share): the remaining life after each age `reached`, under Student's t predictive for the log life."""
    mean, sd = lognormal(age, ended)
    count = ended.sum()
    scale = sd * np.sqrt((count + 1) / (count - 1))
    surviving = special.stdtr(count - 1, (mean - np.log(np.maximum(reached, 1e-300))) / scale)[:, None]
    scores = -special.stdtrit(count - 1, surviving * (1 - shares))
    return np.maximum(np.exp(np.minimum(mean + scale * scores, 600)) - reached[:, None], 0)
