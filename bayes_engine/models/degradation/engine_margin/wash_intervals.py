"""The distribution of a fleet's past intervals between washes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.numerics.arrays import Array


class WashIntervals(NamedTuple):
    """The median `interval` between washes (or 0), the sd of its logarithm, and whether a shop visit `restarts` it."""

    interval: float
    log_sd: float
    restarts: bool

    @classmethod
    def of(cls, gaps: Array, restarts: bool) -> WashIntervals:
        """Estimate them from past gaps. The sd is the predictive one, which includes the uncertainty about the mean."""
        log_sd = np.log(gaps).std(ddof=1) * np.sqrt(1 + 1 / len(gaps)) if len(gaps) > 1 else 0.0
        return cls(float(np.median(gaps)), float(log_sd), restarts)


def gaps_between(washes: Sequence[float], visits: Sequence[float], restarts: bool) -> Array:
    """The time to each wash from the one before, or from a visit in between that `restarts` the count. A far shorter
    one than the rest is one wash that is logged twice."""
    counted = visits if restarts else ()
    gaps = np.array([wash - max([last, *(t for t in counted if t < wash)]) for last, wash in pairwise(washes)])
    return gaps[gaps > 0.1 * np.quantile(gaps, 0.75)] if len(gaps) else gaps


def wash_intervals_of(data: Readings) -> WashIntervals:
    """Estimate a fleet's intervals. A visit restarts the count unless the washes are more regular without that.

    If no engine has two washes, the time to each one's only wash is used.
    """

    def gaps(restarts: bool) -> Array:
        each = [gaps_between(times, data.visits.get(unit, ()), restarts) for unit, times in data.events.items()]
        return np.concatenate([np.empty(0), *each])

    if len(gaps(True)):
        return min(
            (WashIntervals.of(gaps(restarts), restarts) for restarts in (True, False)), key=lambda one: one.log_sd
        )
    first = data.frame.groupby("unit")["time"].min()
    only = [times[0] - first[unit] for unit, times in data.events.items() if times and times[0] > first[unit]]
    return WashIntervals.of(np.array(only), True) if only else WashIntervals(0.0, 0.0, True)
