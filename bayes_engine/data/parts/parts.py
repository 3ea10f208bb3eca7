"""`Parts`: the life-limited parts of one engine."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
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
        limit in hours or by date. A sheet that has them adds the date on which each part ``expires``, its part
        ``number`` and its ``serial``.
    source : Source
        How the table was read.
    time_unit : str or None
        The unit of the limits and ages, if it is known.
    stated_on : tuple of pandas.Timestamp
        For each part, the day from which a `Calendar` ages it. It is empty for a sheet with no date, whose ages are
        taken as those at the engine's last reading.
    today : pandas.Timestamp or None
        The day to which the ages and the dates of expiry have been brought, if they have.
    lost_to_expiry : tuple of float
        For a sheet with no date, the amount that each part's date of expiry has added to its age. That amount counts
        from `today`, and the rest of the age from the last reading.
    currency : str or None
        The code or the sign of the prices' currency, if the sheet states it.
    """

    frame: pd.DataFrame
    source: Source = field(default_factory=Source)
    time_unit: str | None = None
    stated_on: tuple[pd.Timestamp, ...] = ()
    today: pd.Timestamp | None = None
    lost_to_expiry: tuple[float, ...] = ()
    currency: str | None = None

    @property
    def left(self) -> float:
        """The time until the first part reaches its limit."""
        return float(np.min(self.frame["limit"].to_numpy() - self.frame["age"].to_numpy(), initial=np.inf))

    @property
    def clock(self) -> Clock:
        """The unit of the limits and ages, and the event from which the ages count. Limits are usually in cycles."""
        return Clock(self.time_unit, since_of(self.source.columns.get("age", "")), presumed="cycles")

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def sentence(self) -> str:
        return f"{len(self.frame)} parts in {self.frame['module'].nunique()} modules. {self.source.sentence()}"
