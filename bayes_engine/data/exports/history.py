"""`History`: each engine's place and counters on every day."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_engine.data.exports.counters import Counter
from bayes_engine.data.exports.flying import Usage
from bayes_engine.data.exports.movements import ON_WING, Engine
from bayes_engine.data.exports.seasons import Seasons


@dataclass(frozen=True, eq=False)
class History:
    """The `engines` with their `counters`, and the days of their `washes`.

    `readings` has the usable ones in order of engine and time, and `rows` says which of them are each engine's. Their
    column moment is the day, moved inside the stint. `unclear` counts those from the day of an engine change.
    """

    today: float
    engines: dict[str, Engine]
    counters: dict[str, Counter]
    readings: pd.DataFrame
    rows: dict[str, slice]
    washes: dict[str, list[float]]
    unclear: int = 0
    seasons: Seasons = Seasons()

    @cached_property
    def cells(self) -> dict[str, np.ndarray]:
        """The columns of the `readings`."""
        return {name: own.to_numpy() for name, own in self.readings.items() if own.dtype.kind in "fi"}

    @cached_property
    def usual_usage(self) -> Usage:
        """The median over the engines on wing, or else over all."""
        flying = [self.counters[name].usage for name, one in self.engines.items() if one.status == ON_WING]
        known = pd.DataFrame(flying or [one.usage for one in self.counters.values()], columns=Usage._fields)
        return Usage(*known.astype(float).median())
