"""What a model's priors alone expect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_engine.data.records import NewData, Records
from bayes_engine.display import Result
from bayes_engine.inference.estimates import Estimates
from bayes_engine.life import Life
from bayes_engine.numerics.weighted import BAND

if TYPE_CHECKING:
    from bayes_engine.inference.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive(Result):
    """Draws from a model's prior: `estimates["shape"]`, the `life()` that they imply, and simulated `records(i)`."""

    model: Model
    estimates: Estimates
    seed: int

    @property
    def label(self) -> str:
        """This result's name in tables and sentences."""
        return type(self).__name__

    def to_frame(self) -> pd.DataFrame:
        """Each parameter's quantiles, over all its elements."""
        rows = {name: np.quantile(self.estimates[name], BAND) for name in self.estimates.priors}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["5%", "median", "95%"])

    def sentence(self) -> str:
        return f"{self.estimates.size:,} draws from the prior of {self.model.label}."

    def life(self, data: NewData = None) -> Life:
        """The life under the prior."""
        return replace(self.model.life(self.estimates, data), time_unit=self.estimates.data.time_unit)

    def records(self, draw: int) -> Records:
        """Records simulated from one draw."""
        return self.model.simulate(self.estimates.take([draw]), np.random.default_rng([self.seed, draw]))
