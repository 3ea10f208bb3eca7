"""`Parts`: the life-limited parts of one engine."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from bayes_engine.common.clock import Clock, since_of
from bayes_engine.common.display import Result
from bayes_engine.data.table import Source


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Result):
    """The life-limited parts (LLPs) of one engine, as `read_parts` gives them.

    Attributes
    ----------
    frame : pandas.DataFrame
        A row for each part, with its name (``part``), its ``module``, its life ``limit``, its present ``age`` and the
        ``cost`` of a new one. The limit and the age are those at the engine's present thrust rating, and allow for any
        limit in hours or by date. A sheet with dates of expiry adds the column ``expires``.
    source : Source
        How the table was read.
    time_unit : str or None
        The unit of the limits and ages, if it is known.
    """

    frame: pd.DataFrame
    source: Source = field(default_factory=Source)
    time_unit: str | None = None

    @property
    def left(self) -> float:
        """The time until the first part reaches its limit."""
        return float((self.frame["limit"] - self.frame["age"]).min())

    @property
    def clock(self) -> Clock:
        """The unit of the limits and ages, and the event from which the ages count. Limits are usually in cycles."""
        return Clock(self.time_unit, since_of(self.source.columns.get("age", "")), presumed="cycles")

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def sentence(self) -> str:
        return f"{len(self.frame)} parts in {self.frame['module'].nunique()} modules. {self.source.sentence()}"
