"""`Observed`: the data of a PyMC model that the package did not build."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from bayes_engine.common.display import Result, counted, listing
from bayes_engine.data.table import Source


@dataclass(frozen=True, eq=False, repr=False)
class Observed(Result):
    """The values of a PyMC model's observed variables, where they are not life data.

    Attributes
    ----------
    frame : pandas.DataFrame
        A row for each ``value``, with the name of its ``variable``.
    time_unit : str or None
        The unit of the life that the model implies.
    source : Source
        Where the values came from.
    """

    frame: pd.DataFrame
    time_unit: str | None = None
    source: Source = field(default_factory=Source)

    def __len__(self) -> int:
        return len(self.frame)

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def sentence(self) -> str:
        if self.frame.empty:
            return "The draws come with no observed data."
        return f"{counted(len(self), 'observed value')} of {listing(self.frame['variable'].unique())}."
