"""What the models share that give all units one life, of some `Form`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.data.records import NewData
from bayes_engine.errors import DataError
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.point import Bounds, PointEstimate, maximise
from bayes_engine.life import Life
from bayes_engine.models.life_data import FORMS, LifeModel
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.forms import Form


@dataclass(frozen=True)
class FormModel(LifeModel):
    """A model that needs only its `form` and its `problem`."""

    def form(self, estimates: Estimates[Lives]) -> Form:
        """The law of every unit."""
        raise NotImplementedError

    def other_forms(self) -> tuple[str, ...]:
        return FORMS

    def row_law(self, estimates: Estimates[Lives], rows: Ints) -> Form:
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
        """The best maximum inside the bounds, and its log-likelihood. `values_at` names (point, coordinate)."""
        rows = np.arange(len(lives))

        def loglik(points: Array) -> Array:
            return self.row_log_likelihood(Estimates(values_at(points), lives, {}, learned), rows) @ lives.count

        low, high = np.transpose(bounds)
        found = [maximise(loglik, [np.clip(start, low, high)], bounds, "gradient", 1) for start in starts]
        reach = 0.4 * (high - low)  # a search that runs off along a level ridge stops short of the bound itself
        if not (inside := [(x, value) for x, value in found if (np.abs(x - (low + high) / 2) < reach).all()]):
            raise DataError("No maximum-likelihood estimate exists: a parameter runs off without end. Use fit().")
        best, value = max(inside, key=lambda pair: pair[1])
        return Estimates(values_at(best[None]), lives, {}, learned), value

    def as_point(self, estimates: Estimates[Lives], loglik: float, labels: Sequence[object] = ()) -> PointEstimate:
        """The result of `mle`. A parameter with several values has them by these labels."""
        params = {
            name: dict(zip(labels, value[0].tolist())) if value.size > 1 else value.item()
            for name, value in estimates.values.items()
            if name in self.summarised
        }
        return PointEstimate(params, loglik, "gradient", partial(self.life, estimates))
