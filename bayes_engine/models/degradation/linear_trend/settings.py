"""The settings of a `LinearTrend`, which is all that its helpers need to know of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.models.degradation.linear_trend.unit_series import UnitSeries, make_series
from bayes_engine.models.degradation.state_space import StateSpaceModel


@dataclass(frozen=True)
class TrendSettings(StateSpaceModel):
    """The fields that `LinearTrend` documents, and how they turn readings into each unit's series."""

    threshold: float = 0.0
    direction: str = "falling"
    pooled: bool = False
    step: float | None = None
    events: Any = None
    outliers: str = "flag"

    @property
    def fits_units_alone(self) -> bool:
        return not self.pooled

    @property
    def step_length(self) -> float:
        """The `step` as the filter takes it, which is 0 for continuous time."""
        return float(self.step or 0)

    def events_of(self, data: Readings, unit: str) -> list[float]:
        own = self.events.get(unit, ()) if isinstance(self.events, Mapping) else self.events or ()
        return sorted({*own, *super().events_of(data, unit)})

    def series_by_unit(self, data: Readings) -> dict[str, UnitSeries]:
        """Prepare each unit's readings for the filter.

        Parameters
        ----------
        data : Readings
            The readings.

        Returns
        -------
        dict of str to UnitSeries
            The times, values and level shifts of each unit that has any reading.
        """
        return {
            unit: make_series(unit, time, value, self.events_of(data, unit), self.step)
            for unit, time, value in data.series(data.signals[0])
            if not np.isnan(value).all()
        }
