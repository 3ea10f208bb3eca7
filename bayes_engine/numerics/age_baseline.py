"""The remaining life of a unit of which only the age is known. It is the baseline for forecasts from readings."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from bayes_engine.numerics.arrays import Array, Flags

MIN_SD = 1e-3


def lognormal(age: Array, ended: Flags) -> tuple[float, float]:
    """Return the maximum-likelihood mean and sd of the log life. A unit that has not `ended` is right-censored."""
    lives = np.log(age[ended])
    lasted = np.log(age[~ended & (age > 0)])
    if not len(lasted):
        return float(lives.mean()), max(float(lives.std()), MIN_SD)

    def loss(x: Array) -> float:
        mean, sd = x[0], max(np.exp(x[1]), MIN_SD)
        return (
            len(lives) * np.log(sd)
            + (((lives - mean) / sd) ** 2).sum() / 2
            - special.log_ndtr((mean - lasted) / sd).sum()
        )

    start = [lives.mean(), np.log(lives.std() + 0.1)]
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9}).x
    return float(best[0]), max(float(np.exp(best[1])), MIN_SD)


def quantiles(age: Array, ended: Flags, reached: Array, shares: Array) -> Array:
    """Return quantiles (unit, probability) of the remaining life at each age `reached`.

    With n failures, the predictive distribution of the log life is mean + sd sqrt((n + 1) / (n - 1)) t(n - 1), which is
    then conditioned on survival to that age.
    """
    mean, sd = lognormal(age, ended)
    count = ended.sum()
    scale = sd * np.sqrt((count + 1) / (count - 1))
    surviving = special.stdtr(count - 1, (mean - np.log(np.maximum(reached, 1e-300))) / scale)[:, None]
    scores = -special.stdtrit(count - 1, surviving * (1 - shares))
    return np.maximum(np.exp(np.minimum(mean + scale * scores, 600)) - reached[:, None], 0)
