"""Whether the records cover whole lives, as they must if each unit is to be priced from new until its renewal.

The lives that they miss are estimated from a Weibull, fitted with left truncation at the start of each record.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.checks.policy.renewals import Renewals
from bayes_engine.common.display import exact, listing, percent
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.inference.abilities import HasMargin
from bayes_engine.inference.model import Model
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

MAX_MISSING = 0.02  # the share of units that may have failed unrecorded; each would add a failure's whole cost
MAX_UNSEEN = 0.05  # the share of the mean life that may lie beyond the oldest record; the rates are off by as much
MAX_WORN = 0.1  # the share of dated records that may begin with under half the margin of the freshest tenth
SHAPES = np.geomspace(0.5, 50, 100)[:, None]
FROM_NEW = "If every unit is here, and its age counts from new, pass from_new=True."
NONE_MISSING = "Each age is taken to count from new, and no unit to have failed before its record could begin."
DATED = "The ages count from each unit's first dated reading, which is taken to be when it was new."


class _Weibull(NamedTuple):
    """Its cumulative hazard is ``level * (age / oldest) ** shape``."""

    shape: float
    level: float
    oldest: float

    @classmethod
    def of(cls, ends: pd.DataFrame, entry: Array) -> _Weibull:
        """The maximum-likelihood estimate on a grid of shapes."""
        oldest, ended = ends["age"].max(), ends["ended"].to_numpy()
        ages = ends["age"].to_numpy() / oldest
        exposure = (ages**SHAPES - np.minimum(entry / oldest, ages) ** SHAPES).sum(axis=1)
        best = np.argmax(np.log(SHAPES[:, 0] / exposure) + SHAPES[:, 0] * np.log(ages[ended]).mean())
        return cls(SHAPES[best, 0], ended.sum() / exposure[best], oldest)

    def missing(self, entry: Array) -> float:
        """The share of all units that failed before their records would have begun."""
        return float(1 - 1 / np.exp(np.minimum(self.level * (entry / self.oldest) ** self.shape, 50)).mean())

    def beyond_oldest(self) -> float:
        """The mean remaining life at the oldest age."""
        hazards = -np.log(weighted.strata(200))
        return float(self.oldest * ((1 + hazards / self.level) ** (1 / self.shape) - 1).mean())


def _entries(readings: Readings, ends: pd.DataFrame) -> pd.Series:
    """The age from which each unit was watched, which is one usual gap before its first reading."""
    read = readings.frame.dropna(subset=list(readings.signals), how="all")
    times = read.groupby("unit", sort=False)["time"]
    return (times.min() - times.diff().median()).clip(lower=0).reindex(ends.index).fillna(0.0)


def _refuse_worn_starts(model: HasMargin, readings: Readings) -> None:
    first = readings.frame.groupby("unit", sort=False)[readings.signals[0]].first().dropna()
    margins = model.margin(first.to_numpy())
    if (is_worn := margins < np.quantile(margins, 0.9) / 2).mean() > MAX_WORN:
        raise DataError(
            f"The readings are dated, so each age counts from the first. But unit {listing(first.index[is_worn])} had "
            f"by then under half the margin that others began with. Give the ages in place of the dates. {FROM_NEW}"
        )


def assumptions(
    model: Model, readings: Readings, ends: pd.DataFrame, to_failure: Renewals, from_new: bool, end_at_oldest: bool
) -> tuple[str, ...]:
    """What must be assumed of the lives' beginnings and ends; or a refusal, if that would bias the cost rates."""
    entry = _entries(readings, ends)
    lives = _Weibull.of(ends, entry.to_numpy() * (not from_new))
    if not from_new and (missing := lives.missing(entry.to_numpy())) > MAX_MISSING:
        late = entry[entry > 0].sort_values(ascending=False).index
        raise DataError(
            f"The records of unit {listing(late)} start late in life. Units that failed sooner would be missing, about "
            f"{percent(missing)} of all, and every cost rate too low. Keep only the units that were read from new, "
            f"with readings.select(units). {FROM_NEW}"
        )
    if not from_new and readings.started and isinstance(model, HasMargin):
        _refuse_worn_starts(model, readings)
    unseen = to_failure.masses(np.ones((1, len(ends))))[1][0]
    oldest = exact(lives.oldest) + f" {readings.time_unit}" * bool(readings.time_unit)
    if not end_at_oldest and unseen * lives.beyond_oldest() > MAX_UNSEEN * to_failure.means()[1][0]:
        raise DataError(
            f"About {percent(unseen)} of lives outlast the oldest record, of {oldest}, so the records cannot price "
            "them. Wait until more units have ended. To take those lives to end at that age, which makes the cost "
            "rates too high, pass end_at_oldest=True."
        )
    cut_short = f"About {percent(unseen)} of lives outlast the oldest record, and are taken to end at {oldest}."
    applies = {NONE_MISSING: from_new, DATED: readings.started, cut_short: unseen}
    return tuple(text for text, is_so in applies.items() if is_so)
