"""`Recurrences`: a log of the repairs of some machines."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Source
from bayes_engine.numerics.arrays import Array, Ints, Texts


@dataclass(frozen=True, eq=False, repr=False)
class Recurrences(Lives):
    """Recurrent events: the ages at which repairable units failed, as `read_recurrences` gives them.

    They are held in counting-process form, with the attributes of `Lives`. Each failure is a row that enters at the
    unit's previous failure, and a last right-censored row runs to the end of its observation. `to_frame` gives the log.
    """

    @classmethod
    def of(cls, ends: pd.DataFrame, unit: Ints, age: Array, source: Source, **clock: str | None) -> Recurrences:
        """Build the rows from a log.

        Parameters
        ----------
        ends : pandas.DataFrame
            A row for each unit, under its name, with the ``start`` and the ``end`` of its observation, whether it is
            ``in_service``, and any other columns.
        unit, age : numpy.ndarray
            For each failure, its unit's place in `ends`, and its age.
        source : Source
            How the log was read.
        **clock : str or None
            The ``time_unit``, and any date ``as_of``.

        Returns
        -------
        Recurrences
            The records.
        """
        owner, lower = np.append(unit, np.arange(len(ends))), np.append(age, ends["end"])
        upper = np.append(age, np.full(len(ends), np.inf))
        order = np.lexsort((upper, owner))
        owner, lower, own = owner[order], lower[order], ends.iloc[owner[order]]
        return cls(
            lower=lower,
            upper=upper[order],
            count=np.ones(len(owner), int),
            entry=np.where(np.diff(owner, prepend=-1) > 0, own["start"], np.roll(lower, 1)),
            others=own.drop(columns=["start", "end", "in_service"]).reset_index(drop=True),
            unit=own.index.to_numpy(object),
            in_service=own["in_service"].to_numpy(bool),
            source=source,
            time_unit=clock.get("time_unit"),
            as_of=clock.get("as_of"),
        )

    @property
    def names(self) -> Texts:
        """Each row's unit."""
        return np.asarray(self.unit, object)

    @property
    def by_unit(self) -> pd.DataFrame:
        """A row for each unit, with the ``start`` and the ``end`` of its observation, and its number of
        ``failures``."""
        rows = pd.DataFrame({"start": self.entry, "end": self.last, "failures": self.failed.astype(int)})
        return (
            rows.groupby(self.names, sort=False)
            .agg({"start": "min", "end": "max", "failures": "sum"})
            .rename_axis("unit")
        )

    def as_lives(self) -> Lives:
        """Give the same rows as plain life data, whose hazard is the intensity of the failures.

        Returns
        -------
        Lives
            Left-truncated rows that name no units.
        """
        own = {one.name: getattr(self, one.name) for one in fields(self) if one.name != "unit"}
        return Lives(**own, unit=None)

    def to_frame(self) -> pd.DataFrame:
        log = pd.DataFrame({"unit": self.names, "time": self.last, "event": self.failed.astype(int)})
        starts = self.by_unit["start"]
        log = log.assign(entry=starts[self.names].to_numpy()) if starts.any() else log
        return log.assign(**{str(name): own.to_numpy() for name, own in self.others.items() if name not in log})

    def sentence(self) -> str:
        return (
            f"{counted(self.failures, 'failure')} of {counted(len(self.by_unit), 'repairable unit')}. "
            f"{self.source.sentence()}"
        )
