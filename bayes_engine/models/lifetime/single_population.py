"""What the models share that give every unit the same parametric life distribution."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.point import Bounds, PointEstimate, maximise
from bayes_engine.life import Life
from bayes_engine.models.lifetime.base import SINGLE_POPULATION_MODELS, LifeModel
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.parametric import Parametric


@dataclass(frozen=True)
class SinglePopulationModel(LifeModel):
    """A model that needs only its `form` and its `problem`."""

    def form(self, estimates: Estimates[Lives]) -> Parametric:
        """Give the life distribution that all units share.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        Distribution
            The distribution in each sample.
        """
        raise NotImplementedError

    def alternative_models(self) -> tuple[str, ...]:
        return SINGLE_POPULATION_MODELS

    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        return np.empty(0)

    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Parametric:
        return self.form(estimates)

    def life(self, estimates: Estimates[Lives], data: NewData = None) -> Life:
        if data is not None:
            raise DataError(f"{self.label} has one life for all units. Call life() with no data.")
        return Life((self.form(estimates),), np.zeros((estimates.size, 1)), "new")

    def most_likely(
        self,
        lives: Lives,
        learned: Learned,
        values_at: Callable[[Array], Mapping[str, Array]],
        starts: Sequence[Array],
        bounds: Bounds,
    ) -> tuple[Estimates[Lives], float]:
        """Find the highest local maximum of the likelihood inside some bounds.

        Parameters
        ----------
        lives : Lives
            The records.
        learned : dict
            What the model takes from the records, as in `Estimates`.
        values_at : callable
            Maps points of the search, as (point, coordinate), to the parameters by name.
        starts : sequence of numpy.ndarray
            The points from which to search.
        bounds : sequence of (float, float)
            The bounds of each coordinate.

        Returns
        -------
        estimates : Estimates
            The parameters at the maximum.
        loglik : float
            The log-likelihood there.
        """
        rows = np.arange(len(lives))

        def loglik(points: Array) -> Array:
            return self.row_log_likelihood(Estimates(values_at(points), lives, {}, learned), rows) @ lives.count

        low, high = np.transpose(bounds)
        found = [maximise(loglik, [np.clip(start, low, high)], bounds, "gradient", 1) for start in starts]
        reach = 0.4 * (high - low)  # a search that runs off along a level ridge stops short of the bound itself
        if not (inside := [(x, value) for x, value in found if (np.abs(x - (low + high) / 2) < reach).all()]):
            raise DataError("No maximum-likelihood estimate exists: a parameter grows without bound. Use fit().")
        best, value = max(inside, key=lambda pair: pair[1])
        return Estimates(values_at(best[None]), lives, {}, learned), value

    def as_point(self, estimates: Estimates[Lives], loglik: float, labels: Sequence[object] = ()) -> PointEstimate:
        """Wrap a maximum as the result of `mle`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        loglik : float
            The log-likelihood.
        labels : sequence, optional
            The labels of the elements of a parameter that has several.

        Returns
        -------
        PointEstimate
            The estimates.
        """
        params = {
            name: dict(zip(labels, value[0].tolist())) if value.size > 1 else value.item()
            for name, value in estimates.values.items()
            if name in (self.shown or self.prior_names)
        }
        return PointEstimate(params, loglik, "gradient", partial(self.life, estimates))
