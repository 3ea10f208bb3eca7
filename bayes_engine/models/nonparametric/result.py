"""`StepEstimate`: one or more step functions of age, with pointwise confidence bands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_engine.common.display import Result, listing, rounded, stated
from bayes_engine.common.notes import Note
from bayes_engine.life.times import as_points
from bayes_engine.numerics.nonparametric import last_tied

SURVIVAL, INCIDENCE, MEAN_COUNT = "survival", "cumulative incidence", "mean cumulative number of failures"
BAND = ["estimate", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class StepEstimate(Result):
    """The result of `kaplan_meier`, `cumulative_incidence` or `mean_cumulative_function`.

    Attributes
    ----------
    curves : dict of str to pandas.DataFrame
        A table for each group or failure mode; a lone curve has the name "". Its rows are the ages at which the curve
        steps, and the last age that was observed. They have the units ``at_risk`` and the ``events`` at that age,
        unless some are interval-censored, and the ``estimate`` just after it with its ``lower`` and ``upper`` limits.
    quantity : str
        What is estimated, such as "survival".
    method : str
        The estimator's name.
    level : float
        The confidence level of the limits, which hold at each age separately.
    time_unit : str or None
        The unit of the ages, if it is known.
    warnings : tuple of Note
        The warnings of the reader.
    assumptions : tuple of str
        What the estimate takes for granted, such as the age from which it counts.
    """

    curves: dict[str, pd.DataFrame]
    quantity: str
    method: str
    level: float
    time_unit: str | None
    warnings: tuple[Note, ...] = ()
    assumptions: tuple[str, ...] = ()

    title = "Estimate without a model"

    def band(self, ages: ArrayLike) -> pd.DataFrame:
        """Evaluate the estimate with its confidence limits. Beyond the last observed age they keep their last values.

        Parameters
        ----------
        ages : float or array_like
            The ages.

        Returns
        -------
        pandas.DataFrame
            The columns ``estimate``, ``lower`` and ``upper``, by age and, if there are several curves, by their names.
        """
        points, first = np.ravel(as_points(ages, "ages")), np.full(3, float(self.quantity == SURVIVAL))
        tables = {
            name: pd.DataFrame(
                np.vstack([first, own[BAND]])[own.index.searchsorted(last_tied(points), "right")],
                pd.Index(points, name="age"),
                BAND,
            )
            for name, own in self.curves.items()
        }
        return _joined(tables)

    def at(self, ages: ArrayLike) -> float | pd.Series | pd.DataFrame:
        """Evaluate the estimate. Beyond the last observed age it keeps its last value.

        Parameters
        ----------
        ages : float or array_like
            The ages.

        Returns
        -------
        float, pandas.Series or pandas.DataFrame
            The estimate by age, with a column for each curve if they have names. A single age has no row of its own.
        """
        found = self.band(ages)["estimate"]
        if "" not in self.curves:
            found = pd.DataFrame({name: found[name] for name in self.curves})
        return found if np.ndim(ages) else found.iloc[0]

    def to_frame(self) -> pd.DataFrame:
        return _joined(self.curves)

    def sentence(self) -> str:
        age = min(own.index[-1] for own in self.curves.values())
        rows = self.band([age])
        texts = [
            f"{row.estimate:.3g}"
            + (" (too few data for limits)" if row.lower == row.upper else f" ({row.lower:.3g} to {row.upper:.3g})")
            + f" for {name}" * bool(name)
            for name, row in zip(self.curves, rows.itertuples())
        ]
        return (
            f"The {self.method} estimate of the {self.quantity} at the age of {rounded(age)}"
            f"{f' {self.time_unit}' * bool(self.time_unit)}, with {stated(self.level)} limits, is {listing(texts)}."
        )


def _joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return tables[""].copy() if "" in tables else pd.concat(tables, names=["curve"])
