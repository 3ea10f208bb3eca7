"""`Readings`: signals measured on units over time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data.table import Source, as_text, match_column
from bayes_engine.display import Result, counted, listing
from bayes_engine.errors import DataError, suggest
from bayes_engine.headers import require_same_measure, shared_unit
from bayes_engine.numerics.arrays import Array

DAY_DIGITS = 6  # a tenth of a second, so that a date gives the same time from whichever day it is counted


@dataclass(frozen=True, eq=False, repr=False)
class Readings(Result):
    """A long table of readings, as `read_readings` gives it.

    `frame` has the columns `unit` and `time`, sorted by both, then the `signals` and `settings`. `failed` names the
    units whose record ends at their failure, and `events` the times of each unit's known level shifts. Where the
    readings were dated, time is in days from each unit's first, whose date is in `started`.
    """

    frame: pd.DataFrame
    signals: tuple[str, ...]
    settings: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()
    events: dict[str, tuple[float, ...]] = field(default_factory=dict)
    named: bool = True
    time_unit: str | None = None
    source: Source = field(default_factory=Source)
    started: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def units(self) -> tuple[str, ...]:
        """The units' names."""
        return tuple(self.frame["unit"].unique())

    @property
    def ages(self) -> pd.Series:
        """Each unit's time at its last row."""
        return self.frame.groupby("unit", sort=False)["time"].max()

    @property
    def dates(self) -> pd.Series:
        """The date of each row of dated readings."""
        if not self.started:
            raise DataError(f"The readings of {self.source.name} have no dates.")
        first = pd.to_datetime(self.frame["unit"].map(self.started), format="ISO8601")
        return (first + pd.to_timedelta(self.frame["time"], unit="D")).dt.round("s").rename("date")

    def date_of(self, time: float, unit: str | int | None = None) -> pd.Timestamp:
        """The date that is `time` days after a unit's last reading, as the answer of a decision is."""
        if unit is None and len(self.units) > 1:
            raise DataError(f"There are several units ({listing(self.units)}). Pass unit=.")
        own = self if unit is None else self.select([unit])
        return own.dates.iloc[-1] + pd.Timedelta(days=time) if np.isfinite(time) else pd.NaT

    def on_the_clock_of(self, fitted: Readings) -> Readings:
        """These later readings with times that mean what the fitted ones do. Other units of measure are refused."""
        shared_unit({"the fit": fitted.time_unit, self.source.name: self.time_unit}, "Convert the new readings.")
        if len(self.signals) == len(fitted.signals) == 1:
            require_same_measure(fitted.signals[0], self.signals[0])
        if not (known := fitted.started.keys() & set(self.units)) and not self.started:
            return self
        if bool(self.started) != bool(fitted.started):
            raise DataError(f"Either the fitted readings or those of {self.source.name} are dated, but not both.")
        lag = {
            u: (pd.Timestamp(self.started[u]) - pd.Timestamp(fitted.started[u])) / pd.Timedelta(days=1) for u in known
        }
        frame = self.frame.assign(time=(self.frame["time"] + self.frame["unit"].map(lag).fillna(0.0)).round(DAY_DIGITS))
        events = {u: tuple(round(t + lag.get(u, 0.0), DAY_DIGITS) for t in times) for u, times in self.events.items()}
        return replace(self, frame=frame, events=events, started=self.started | {u: fitted.started[u] for u in known})

    def signal(self, name: str | None) -> str:
        """The signal called `name`, or the only one."""
        if name is None and len(self.signals) > 1:
            raise DataError(f"{self.source.name} has several signals ({listing(self.signals)}). Pass signal=.")
        return self.signals[0] if name is None else match_column(name, self.signals, self.source.name)

    def series(self, signal: str) -> Iterator[tuple[str, Array, Array]]:
        """Each unit's name, times and values."""
        for unit, rows in self.frame.groupby("unit", sort=False):
            yield str(unit), rows["time"].to_numpy(), rows[signal].to_numpy()

    def select(self, units: Iterable[str | int] | str) -> Readings:
        """The readings of some units."""
        names = [units] if isinstance(units, str) else [as_text(unit) for unit in units]
        known = set(self.units)
        for name in names:
            if name not in known:
                raise DataError(f"{self.source.name} has no unit {name!r}. {suggest(name, self.units)}")
        return self._rows(self.frame["unit"].isin(names))

    def until(self, time: float | Mapping[Any, float] | pd.Series) -> Readings:
        """What was known at `time`: one for all units, or one for each unit that is kept."""
        limit = time
        if isinstance(time, Mapping | pd.Series):
            limit = self.frame["unit"].map({as_text(unit): value for unit, value in time.items()})
        return self._rows(self.frame["time"] <= limit)

    def followed_by(self, later: Readings) -> Readings:
        """The units in `later`, each with any readings from here that come before its own."""
        before = self.frame[self.frame["time"] < self.frame["unit"].map(later.frame.groupby("unit")["time"].min())]
        frame = by_unit_and_time(pd.concat([later.frame, before[before.columns.intersection(later.frame.columns)]]))
        events = {u: tuple(sorted({*self.events.get(u, ()), *later.events.get(u, ())})) for u in later.units}
        return replace(later, frame=frame, events=events)

    def _rows(self, wanted: pd.Series) -> Readings:
        if not wanted.any():
            raise DataError(f"No readings of {self.source.name} are left after this choice of units or time.")
        part = replace(self, frame=self.frame[wanted].reset_index(drop=True))
        ages = part.ages
        ends = self.ages
        return replace(
            part,
            failed=tuple(unit for unit in self.failed if ages.get(unit) == ends[unit]),
            events=_up_to(self.events, ages),
            started={unit: date for unit, date in self.started.items() if unit in ages.index},
        )

    def to_frame(self) -> pd.DataFrame:
        return self.frame.assign(date=self.dates) if self.started else self.frame.copy()

    def sentence(self) -> str:
        missing = int(self.frame[list(self.signals)].isna().sum().sum())
        text = f"{counted(len(self), 'reading')} of {listing(self.signals)} on {counted(len(self.units), 'unit')}"
        if self.failed:
            text += f", of which {len(self.failed):,} ran to failure"
        return f"{text}; {counted(missing, 'value')} missing. {self.source.sentence()}"


def _up_to(times: Mapping[str, tuple[float, ...]], ages: pd.Series) -> dict[str, tuple[float, ...]]:
    return {unit: tuple(t for t in own if t <= ages[unit]) for unit, own in times.items() if unit in ages.index}


def by_unit_and_time(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows sorted, with the units in the order in which they first come."""
    return frame.iloc[np.lexsort((frame["time"], pd.factorize(frame["unit"])[0]))].reset_index(drop=True)
