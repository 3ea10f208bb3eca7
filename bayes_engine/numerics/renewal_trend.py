"""A test for a trend in the gaps between the repairs of some units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.numerics.arrays import Array, Ints


def trend_score(gaps: Array, sequence: Ints) -> float:
    """A statistic that is nearly standard normal if each repair renews its unit, and negative if the gaps shorten.

    `gaps` are complete times between failures, in their order within each `sequence`. With x_i a sequence's n gaps
    over their mean, the statistic is the sum over all sequences of

        U = sum_i (i - (n + 1) / 2) x_i,

    divided by its standard deviation. U is Laplace's statistic, the sum of the failure times, with its sign reversed.
    Under renewal, every order of a sequence's gaps is equally likely, whatever their distribution and wherever the
    record stops. So U has mean 0 and variance n (n + 1) / 12 * sum_i (x_i - 1)^2. Laplace's own variance would
    hold only for exponential gaps; Lewis and Robinson (1974) make the same correction.
    """
    by_sequence = pd.Series(gaps).groupby(sequence)
    count = by_sequence.transform("size")
    excess = (gaps / by_sequence.transform("mean") - 1).fillna(0.0)
    variance = (count * (count + 1) / 12) @ excess**2
    return float((by_sequence.cumcount() - (count - 1) / 2) @ excess / np.sqrt(variance)) if variance > 1e-12 else 0.0
