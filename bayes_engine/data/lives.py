"""`Lives`: when units failed, or how long they have lasted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_engine.clock import Clock, Since, since_of
from bayes_engine.data.table import Source, match_column
from bayes_engine.display import Result, counted
from bayes_engine.errors import DataError
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts


@dataclass(frozen=True, eq=False, repr=False)
class Lives(Result):
    """Life data, as `read_lives` gives it.

    Each row stands for `count` units, first seen at age `entry`, that failed in (lower, upper]. An exact failure
    has equal bounds, and a suspension an infinite upper one. `others` holds the table's other columns. Rows with
    the same `unit` are stretches of one unit's life. Where the table tells, `in_service` marks the suspensions that
    had not been removed when the records were made, and `as_of` is that day. `since` is the event from which the ages
    count, if the reader was told; `clock` also looks at the header.
    """

    lower: Array
    upper: Array
    count: Ints
    entry: Array
    others: pd.DataFrame = field(default_factory=pd.DataFrame)
    unit: Texts | None = None
    time_unit: str | None = None
    source: Source = field(default_factory=Source)
    in_service: Flags | None = None
    since: str | None = None
    as_of: str | None = None

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def clock(self) -> Clock:
        """The unit of the ages, and the event from which they count."""
        headers = self.source.columns
        stated = (
            Since.INSTALLATION if "installed" in headers else since_of(headers.get("time", headers.get("upper", "")))
        )
        return Clock(self.time_unit, self.since or stated)

    @property
    def failed(self) -> Flags:
        """Which rows are failures."""
        return np.isfinite(self.upper)

    @property
    def last(self) -> Array:
        """Each row's largest finite time."""
        return np.where(self.failed, self.upper, self.lower)

    @property
    def unit_of_row(self) -> Ints:
        """For each row, the number of the unit, or group of like units, that it belongs to."""
        return np.arange(len(self)) if self.unit is None else pd.factorize(self.unit)[0]

    @property
    def final(self) -> Flags:
        """Which rows are the last that is known of their unit."""
        return self.last == pd.Series(self.last).groupby(self.unit_of_row).transform("max").to_numpy()

    @property
    def failures(self) -> int:
        """The number of units that failed."""
        return int(self.count[self.failed].sum())

    @property
    def suspensions(self) -> int:
        """The number of units that had not failed when last seen."""
        return int(self.count[~self.failed & self.final].sum())

    def column(self, name: str) -> pd.Series:
        """One of the other columns."""
        return self.others[match_column(name, self.others.columns, self.source.name)]

    def has_column(self, name: str) -> bool:
        """Whether `column` would find this one."""
        try:
            self.column(name)
        except DataError:
            return False
        return True

    def take(self, rows: Ints | Flags | Sequence[int] | slice) -> Lives:
        """Some of the rows, by mask or by place."""
        others = self.others.iloc[rows] if len(self.others) else self.others
        arrays = {name: getattr(self, name)[rows] for name in ("lower", "upper", "count", "entry")}
        arrays |= {name: own[rows] for name in ("unit", "in_service") if (own := getattr(self, name)) is not None}
        return replace(self, **arrays, others=others)

    def at_removal(self) -> Lives:
        """Each unit's last row as if it had held since the unit was first seen: Cao, Wu and Miao's shortcut."""
        entry = pd.Series(self.entry).groupby(self.unit_of_row).transform("min").to_numpy()
        return replace(self, entry=entry).take(self.final)

    def to_frame(self) -> pd.DataFrame:
        named = {} if self.unit is None else {"unit": self.unit}
        own = pd.DataFrame(
            {**named, "lower": self.lower, "upper": self.upper, "count": self.count, "entry": self.entry}
        )
        others = self.others.reset_index(drop=True).rename(columns={name: f"{name} (as read)" for name in own})
        return own.join(others)

    def sentence(self) -> str:
        counts = f"{counted(self.failures, 'failure')} and {counted(self.suspensions, 'suspension')}"
        return f"{counts} in {counted(len(self), 'row')}. {self.source.sentence()}"
