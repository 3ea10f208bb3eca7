"""Hindcasts: whether the finished lives in the records contradict the forecasts that a model would have made."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import percent
from bayes_engine.data.readings import Readings
from bayes_engine.models.degradation.base import SignalModel
from bayes_engine.models.degradation.endings import median_life, noise_of
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

STOPS = (0.3, 0.5, 0.7)  # of the median life
TAIL_PROBABILITY = 0.01
TOLERATED_SHARE = 0.05  # the share of units in one such tail that is put up with
MISFIT_P_VALUE = 0.001
MAX_UNITS = 40
MIN_READINGS = 3

# Given one unit's readings up to some time: the probability that its life ends within each of some further times.
Risk: TypeAlias = Callable[[Readings, Array], Array]


class Miss(NamedTuple):
    """Of the units `tried` from one `stop`, the number `missed` whose life fell in the 1% tail that `did` describes."""

    stop: float
    did: str
    missed: int
    tried: int

    @property
    def p(self) -> float:
        """The binomial probability of so many misses, if the `TOLERATED_SHARE` of units missed."""
        return float(special.bdtrc(self.missed - 1, self.tried, TOLERATED_SHARE)) if self.missed else 1.0

    @property
    def what(self) -> str:
        """The comparison's name."""
        return f"the share that {self.did}, from {percent(self.stop)} of the median life"


def by_rank(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """Whether each forecast, with the `rank` of the age at which its unit `ended` or was last seen, missed."""
    ended = hindcasts["ended"] > 0
    past_the_tail = hindcasts["rank"] >= TAIL_PROBABILITY
    at_risk = (ended | past_the_tail) * hindcasts.get("weight", 1.0)
    return hindcasts.assign(
        early=ended & ~past_the_tail, late=hindcasts["rank"] > 1 - TAIL_PROBABILITY, at_risk=at_risk
    )


def misses(hindcasts: pd.DataFrame) -> Iterator[Miss]:
    """For each `stop`, the units that were `early` of those `at_risk` of it, and those that were `late`."""
    for stop, rows in hindcasts.groupby("stop"):
        yield Miss(stop, "ended before their 1% quantile", int(rows["early"].sum()), round(rows["at_risk"].sum()))
        yield Miss(stop, "outlasted their 99% quantile", int(rows["late"].sum()), len(rows))


def contradiction(hindcasts: pd.DataFrame) -> str | None:
    """The clearest miss in words, if there is one that chance does not explain."""
    worst = min(misses(hindcasts), key=lambda miss: miss.p, default=None)
    if worst is None or worst.p > MISFIT_P_VALUE:
        return None
    return (
        f"when forecast from {percent(worst.stop)} of the median life, {worst.missed} of {worst.tried} units "
        f"{worst.did}."
    )


def _crossing_tolerance(time: Array, margin: Array, age: float) -> float:
    """Return how far noise may have moved a crossing: three sds, at the rate of wear in the last half of life."""
    time, margin = time[~np.isnan(margin)], margin[~np.isnan(margin)]
    noise = noise_of(margin)
    half = (time > age / 3) & (time < 2 * age / 3)
    left = np.median(margin[half]) if half.any() else np.interp(age / 2, time, margin)
    return float(3 * noise * (age / 2) / max(left, 3 * noise, 1e-300))


def hindcasts_of(model: SignalModel, data: Readings, risk: Risk) -> pd.DataFrame:
    """Forecast some finished units from each of the `STOPS`. A miss counts only if noise in the crossing cannot explain
    it.

    In a young fleet only the short lives have ended. So the units that have lasted as long count as at risk too.
    """
    ends = model.endings(data)
    finished = ends[ends["ended"] & (ends["age"] > 0)]
    rows = []
    if len(finished) >= 3:
        stops = np.multiply(STOPS, median_life(ends[(ends["age"] > 0)]))
        for end in finished.iloc[weighted.thin(len(finished), MAX_UNITS)].itertuples():
            own = data.select([end.Index])
            ((_, time, value),) = own.series(data.signals[0])
            tolerance = _crossing_tolerance(time, model.margin(value), end.age)
            for stop, age in zip(STOPS, stops):
                later_events = [when for when in model.events_of(data, end.Index) if age < when <= end.age]
                if age < end.age and (~np.isnan(value[time <= age])).sum() >= MIN_READINGS and not later_events:
                    left = end.age - time[time <= age][-1]
                    least, most = risk(own.until(age), np.array([max(left - tolerance, 0), left + tolerance]))
                    rows.append((stop, True, most < TAIL_PROBABILITY, least > 1 - TAIL_PROBABILITY))
    lasted = (~ends["ended"] & (ends["age"] >= finished["age"].median())).sum()
    return pd.DataFrame(rows, columns=["stop", "ended", "early", "late"]).assign(
        at_risk=1 + lasted / max(len(finished), 1)
    )
