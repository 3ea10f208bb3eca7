"""When a unit's life ended, as its readings tell, and where to cut records to try a forecast on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_engine.numerics import age_alone
from bayes_engine.numerics.arrays import Array

AS_GOOD_AS_THERE = 1e-3  # a record that ends with this share of its margin left was stopped at the threshold


def crossing(time: Array, margin: Array, events: Sequence[float] = ()) -> float:
    """The age at which the margin ran out, interpolated between readings; NaN if it has not.

    Noisy readings pass zero many times. The crossing is then that of the closest falling series (isotonic
    regression), which lies where the running sum of the margin is greatest. Each of the `events` starts a new series.
    """
    seen = ~np.isnan(margin)
    breaks = np.searchsorted(time[seen], np.sort(events))
    for times, margins in zip(np.split(time[seen], breaks), np.split(margin[seen], breaks)):
        first_beyond = int(np.argmax(np.append(0, np.cumsum(margins))))
        if first_beyond < len(margins):
            pair = [first_beyond, max(first_beyond - 1, 0)]
            return float(np.interp(0, margins[pair], times[pair]))
    if seen.any() and margin[seen][-1] < AS_GOOD_AS_THERE * np.nanmax(margin):
        return float(time[seen][-1])
    return np.nan


def median_life(ends: pd.DataFrame) -> float:
    """Of units with an `age` at which they `ended`, or were last seen."""
    if ends["ended"].all():
        return float(ends["age"].median())
    return float(np.exp(age_alone.lognormal(ends["age"].to_numpy(), ends["ended"].to_numpy())[0]))
