"""A life averaged over its posterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_engine.life.times import as_hazard, as_points
from bayes_engine.numerics import distributions, weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.life.distribution import Life


@dataclass(frozen=True, eq=False)
class Predictive:
    """The posterior predictive distribution of a life, which is its average over the posterior draws.

    This is the distribution to expect of a real unit, since it includes the uncertainty about the parameters. Get it as
    ``life.predictive``.

    Attributes
    ----------
    life : Life
        The life that is averaged.
    """

    life: Life

    def cdf(self, t: ArrayLike) -> xr.DataArray:
        """Compute the probability that the life has ended by each time.

        Parameters
        ----------
        t : float or array_like
            The times, in the life's unit and counted from its origin.

        Returns
        -------
        xarray.DataArray
            The probabilities, by ``unit`` if the life has units and by ``time`` if there are several.
        """
        points = as_points(t, "t")
        return self._each(
            lambda one: np.minimum(one.weights @ -np.expm1(-one.cumulative_hazard(points)), 1.0), t, "time"
        )

    def sf(self, t: ArrayLike) -> xr.DataArray:
        """Compute the survival function, which is the probability of lasting beyond each time.

        Parameters
        ----------
        t : float or array_like
            The times, in the life's unit and counted from its origin.

        Returns
        -------
        xarray.DataArray
            The probabilities, by ``unit`` if the life has units and by ``time`` if there are several.
        """
        points = as_points(t, "t")
        return self._each(lambda one: np.minimum(one.weights @ np.exp(-one.cumulative_hazard(points)), 1.0), t, "time")

    def ppf(self, q: ArrayLike) -> xr.DataArray:
        """Compute quantiles of the life.

        Parameters
        ----------
        q : float or array_like
            The probabilities, from 0 to 1.

        Returns
        -------
        xarray.DataArray
            The times, by ``unit`` and ``quantile``. A time is infinite if its probability is never reached.
        """
        return self._each(
            lambda one: distributions.mixture_inverse(one.distributions[0], one.weights, as_hazard(q)), q, "quantile"
        )

    def mean(self, limit: float | None = None) -> xr.DataArray:
        """Compute the mean life.

        Parameters
        ----------
        limit : float, optional
            If given, the restricted mean is returned, which is the mean of the smaller of the life and this limit.

        Returns
        -------
        xarray.DataArray
            The mean, by ``unit`` if the life has units.
        """
        return self._each(lambda one: weighted.average(one.mean(limit).values[:, None], one.weights), 0, "")

    def never(self) -> xr.DataArray:
        """Compute the probability that the life does not end within the model's forecast horizon.

        Returns
        -------
        xarray.DataArray
            The probability, by ``unit`` if the life has units.
        """
        return self.sf(1e300).round(9)

    def _each(self, evaluate: Callable[[Life], Array], points: ArrayLike, name: str) -> xr.DataArray:
        values = np.array([evaluate(one) for _, one in self.life.items()])
        return self.life.labelled(self.life.squeezed(values, axis=0), points, name, ())
