"""`Lives`: when units failed, or how long they have lasted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, Since, since_of
from bayes_engine.common.display import Result, counted
from bayes_engine.common.errors import DataError
from bayes_engine.data.table import Source, Table, find_column, match_column
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts


@dataclass(frozen=True, eq=False, repr=False)
class Lives(Result):
    """Life data: the ages at which units failed or were last seen, as `read_lives` gives them.

    Each row stands for `count` units that came under observation at age `entry` and failed in (`lower`, `upper`]. An
    exact failure has equal bounds. A right-censored unit, also called a suspension, has an infinite upper bound.

    Attributes
    ----------
    lower, upper : numpy.ndarray
        The bounds on each row's age at failure.
    count : numpy.ndarray of int
        The number of units in each row.
    entry : numpy.ndarray
        The age at which observation began. A row is left-truncated if this is above 0.
    others : pandas.DataFrame
        The table's other columns, which may serve as covariates, groups or failure modes.
    unit : numpy.ndarray of str or None
        The name of each row's unit. Rows with the same name are (start, stop] intervals of one life.
    time_unit : str or None
        The unit of the ages, if it is known.
    source : Source
        How the table was read.
    in_service : numpy.ndarray of bool or None
        Which right-censored rows had not been removed when the records were made, if the table says.
    since : str or None
        The event from which the ages count, if the reader was told. `clock` also looks at the header.
    as_of : str or None
        The date on which the records were made, if they were read from dates.
    spellings : dict of str to dict
        For each of the other columns, any number that was written in a form of its own, such as 1.10.

    See Also
    --------
    read_lives : Make life data from a table.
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
    spellings: dict[str, dict[float, str]] = field(default_factory=dict)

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
        """Each row's largest finite age."""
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
        """The number of right-censored units, which had not failed when last seen."""
        return int(self.count[~self.failed & self.final].sum())

    def running(self) -> Flags:
        """Find the units that are still in service.

        Returns
        -------
        numpy.ndarray of bool
            The last row of each right-censored unit, unless a date or a reason shows that it was removed.

        Raises
        ------
        DataError
            If there is none.
        """
        found = ~self.failed & self.final & (True if self.in_service is None else self.in_service)
        if not found.any():
            raise DataError(f"No unit of {self.source.name} is still in service. Give the ages of those that are.")
        return found

    def column(self, name: str) -> pd.Series:
        """Get one of the other columns.

        Parameters
        ----------
        name : str
            The column's header. Its case, its spacing and any unit in brackets may be left out.

        Returns
        -------
        pandas.Series
            The column.
        """
        return self.others[match_column(name, self.others.columns, self.source.name)]

    def has_column(self, name: str) -> bool:
        """Say whether `column` would find a column.

        Parameters
        ----------
        name : str
            The column's header.

        Returns
        -------
        bool
            Whether there is such a column.
        """
        return find_column(name, self.others.columns) is not None

    def take(self, rows: Ints | Flags | Sequence[int] | slice) -> Lives:
        """Select some of the rows.

        Parameters
        ----------
        rows : array_like of int or bool, or slice
            The positions of the rows, or a mask.

        Returns
        -------
        Lives
            Those rows.
        """
        others = self.others.iloc[rows] if len(self.others) else self.others
        arrays = {name: getattr(self, name)[rows] for name in ("lower", "upper", "count", "entry")}
        arrays |= {name: own[rows] for name in ("unit", "in_service") if (own := getattr(self, name)) is not None}
        return replace(self, **arrays, others=others)

    def at_removal(self) -> Lives:
        """Keep each unit's last row, as if its covariates had held since the unit was first seen.

        This is the shortcut of Cao, Wu and Miao. It biases the effect of a covariate that changes with age.

        Returns
        -------
        Lives
            One row for each unit.
        """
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


def other_columns(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """The columns of a table that are kept as covariates, groups or modes."""
    table.note_unused("Kept only as covariates or groups")
    return pd.DataFrame({name: table.values(name) for name in names}, table.frame.index)


def table_of(lives: Lives) -> Table:
    """The other columns of some lives, with their labels as they were written."""
    return Table(lives.source.name, lives.others, spellings=lives.spellings)
