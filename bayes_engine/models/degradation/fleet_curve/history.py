"""A history made ready for `FleetCurve`: each unit's life or age, and its readings as a few block means."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.models.degradation.base import SignalModel
from bayes_engine.models.degradation.fleet_curve.likelihood import COUNT
from bayes_engine.numerics import age_baseline
from bayes_engine.numerics.arrays import Array, Flags

BLOCKS = 12
MIN_FINISHED = 5


class Record(NamedTuple):
    """One unit's readings before any crossing, as the margin left; its `age`; and whether it `ended` at that age."""

    time: Array
    margin: Array
    age: float
    ended: bool

    def until(self, age: float) -> Record:
        """What was known at the last reading up to this age. There must be one."""
        known = self.time <= age
        return Record(self.time[known], self.margin[known], float(self.time[known][-1]), False)

    def blocks(self, scale: float) -> Array:
        """(field, place): means of runs of readings, which are shortest at the two ends. Spare places hold 0."""
        size = len(self.time)
        result = np.zeros((3, BLOCKS))
        if not size:
            return result
        edges = np.arange(min(size, BLOCKS) + 1)
        even = edges / BLOCKS
        edges = edges + np.round(max(size - BLOCKS, 0) * (even + np.sin(np.pi * even / 2) ** 2) / 2).astype(int)
        count = np.diff(edges)
        time, margin = (np.add.reduceat(values, edges[:-1]) / count for values in (self.time, self.margin / scale))
        result[:, : len(count)] = time, margin, count
        return result


def records_of(model: SignalModel, data: Readings) -> dict[str, Record]:
    """Each unit's record."""
    if negative := list(data.frame["unit"][data.frame["time"] < 0].unique()):
        raise DataError(f"Unit {listing(negative)} has a time below 0. FleetCurve needs the age since new.")
    ends = model.endings(data)
    records = {}
    for (unit, time, value), end in zip(data.series(data.signals[0]), ends.itertuples()):
        used = ~np.isnan(value) & ((time < end.age) | (not end.crossed))
        records[unit] = Record(time[used], model.margin(value[used]), float(end.age), bool(end.ended))
    return records


@dataclass(frozen=True, eq=False)
class History:
    """The `records` by unit. `whole` is the history that this one is a part of, and takes its `frame` from."""

    records: dict[str, Record]
    whole: History | None = None

    @classmethod
    def of(cls, model: SignalModel, data: Readings) -> History:
        """Refuses a history that cannot teach a curve."""
        history = cls(records_of(model, data))
        if unseen := [unit for unit, own in history.records.items() if own.ended and not (len(own.time) and own.age)]:
            other = "rising" if model.direction == "falling" else "falling"
            raise DataError(
                f"Unit {listing(unseen)} has no reading before its end, so its life is not known. Check "
                f'threshold={model.threshold:g} and whether you meant direction="{other}"; or remove the unit.'
            )
        if (finished := int(history.ended.sum())) < MIN_FINISHED:
            raise DataError(
                f"FleetCurve learns from at least {MIN_FINISHED} units that reached the threshold or failed, and "
                f"{data.source.name} has {finished}: it needs {counted(MIN_FINISHED - finished, 'more unit')}. "
                "Meanwhile use WearCurve, or LinearTrend for a signal that drifts at random, and remember that their "
                "forms are untested."
            )
        if not np.ptp(history.age[history.ended]) and history.age.max() <= history.age[history.ended][0]:
            raise DataError("Every finished unit ended at the same age. Are those failures, or the end of a test?")
        return history

    @cached_property
    def age(self) -> Array:
        """Each unit's life if it has ended, else its age."""
        return np.array([own.age for own in self.records.values()])

    @property
    def reached(self) -> Array:
        """`age`, but just above 0 for a unit that is new, so that it has a logarithm."""
        return np.maximum(self.age, 1e-9 * self.age.max())

    @cached_property
    def ended(self) -> Flags:
        """Which units have ended."""
        return np.array([own.ended for own in self.records.values()])

    @property
    def running(self) -> list[str]:
        """The units that have not ended: those still in service, and those that were removed early."""
        return [unit for unit, own in self.records.items() if not own.ended]

    def finished(self) -> History:
        """The units that have ended."""
        return History({unit: own for unit, own in self.records.items() if own.ended}, self)

    def place_of(self, unit: str, record: Record) -> int | None:
        """Where the history has this very unit. One that only has its name starts with another reading."""
        own = self.records.get(unit)
        if own is None or not np.array_equal([own.time[:1], own.margin[:1]], [record.time[:1], record.margin[:1]]):
            return None
        return list(self.records).index(unit)

    @cached_property
    def scale(self) -> float:
        """A new unit's margin."""
        margins = [np.abs(own.margin).max() for own in self.records.values() if own.ended]
        return float(np.median(margins))

    @cached_property
    def blocks(self) -> Array:
        """(field, place, unit)."""
        return np.stack([own.blocks(self.scale) for own in self.records.values()], axis=-1)

    @property
    def filled(self) -> Flags:
        """(unit, place): where there is a block."""
        return self.blocks[COUNT].T > 0

    @cached_property
    def frame(self) -> Array:
        """The constants of `process`. A unit that failed short of the threshold had its last reading's margin left."""
        if self.whole is not None:
            return self.whole.frame
        centre, sd = age_baseline.lognormal(self.age, self.ended)
        finished = [own for own in self.records.values() if own.ended]
        left = [max(own.margin[-1], 0) / self.scale if own.time[-1] == own.age else 0.0 for own in finished]
        return np.array([centre, max(sd, 0.02), np.mean(left), np.std(left)])
