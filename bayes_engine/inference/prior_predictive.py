"""What a model's priors alone expect."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result
from bayes_engine.common.errors import DataError
from bayes_engine.data.records import NewData, Records
from bayes_engine.inference import generating
from bayes_engine.inference.abilities import Described
from bayes_engine.inference.estimates import Estimates
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.weighted import SUMMARY_QUANTILES


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive(Result):
    """Draws from a model's prior, from ``model.prior_predictive(records)``.

    Attributes
    ----------
    model : Model
        The model.
    estimates : Estimates
        The draws. ``estimates["shape"]`` gives those of one parameter.
    seed : int
        The seed from which `records` simulates.
    has_records : bool
        Whether records were given, whose design `records` can follow.
    """

    model: Described
    estimates: Estimates
    seed: int
    has_records: bool = True

    @property
    def label(self) -> str:
        """This result's name in tables and sentences."""
        return type(self).__name__

    def to_frame(self) -> pd.DataFrame:
        """Summarise the prior of each parameter.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its ``5%`` point, ``median`` and ``95%`` point. Elements with different
            priors have a row each, counted from 1.
        """
        names = dict.fromkeys([*self.model.prior_names, *self.estimates.priors])
        drawn = [name for name in names if name in self.estimates.values]
        rows: dict[str, Array] = {}
        for name in drawn:
            prior, draws = self.estimates.priors.get(name), self.estimates[name]
            differ = prior is not None and draws.ndim == 2 and len(set(map(repr, prior.elements(draws.shape[1])))) > 1
            each = {f"{name}[{j}]": own for j, own in enumerate(draws.T, 1)} if differ else {name: draws}
            rows |= {label: np.quantile(own, SUMMARY_QUANTILES) for label, own in each.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["5%", "median", "95%"])

    def sentence(self) -> str:
        return f"{self.estimates.size:,} draws from the prior of {self.model.label}."

    def life(self, data: NewData = None) -> Life:
        """Compute the life that the prior implies.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.

        Returns
        -------
        Life
            The life in each draw.
        """
        return self.model.life(self.estimates, data).with_provenance(time_unit=self.estimates.data.time_unit)

    def records(self, draw: int) -> Records:
        """Simulate records from one draw.

        Parameters
        ----------
        draw : int
            The index of the draw.

        Returns
        -------
        Lives or Readings
            Records with the same design as the given ones.
        """
        if not self.has_records:
            raise DataError("Simulated records follow the design of given ones. Pass records to prior_predictive.")
        return generating.simulate(self.model, self.estimates.take([draw]), np.random.default_rng([self.seed, draw]))
