"""A life averaged over its posterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_engine.life.times import as_hazard, as_points
from bayes_engine.numerics import laws, weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.life.distribution import Life


@dataclass(frozen=True, eq=False)
class Predictive:
    """A Life averaged over its posterior: what to expect of a real unit."""

    life: Life

    def cdf(self, t: ArrayLike) -> xr.DataArray:
        """The chance of the event by time t."""
        points = as_points(t, "t")
        return self._each(lambda one: np.minimum(one.weights @ -np.expm1(-one.hazards(points)), 1.0), t, "time")

    def sf(self, t: ArrayLike) -> xr.DataArray:
        """The chance of lasting beyond time t."""
        points = as_points(t, "t")
        return self._each(lambda one: np.minimum(one.weights @ np.exp(-one.hazards(points)), 1.0), t, "time")

    def ppf(self, q: ArrayLike) -> xr.DataArray:
        """The time by which the event has chance q; infinite if it never has."""
        return self._each(lambda one: laws.mixture_inverse(one.laws[0], one.weights, as_hazard(q)), q, "quantile")

    def mean(self, limit: float | None = None) -> xr.DataArray:
        """The mean time, of the life cut off at `limit` if one is given."""
        return self._each(lambda one: weighted.average(one.mean(limit).values[:, None], one.weights), 0, "")

    def never(self) -> xr.DataArray:
        """The chance that the event does not come within the model's forecast horizon."""
        return self.sf(1e300).round(9)

    def _each(self, evaluate: Callable[[Life], Array], points: ArrayLike, name: str) -> xr.DataArray:
        values = np.array([evaluate(one) for _, one in self.life.items()])
        return self.life.labelled(self.life.squeezed(values, axis=0), points, name, ())
