"""One engine's readings and events as the filter takes them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_engine.data.readings import Readings
from bayes_engine.models.degradation.base import MAX_START_SHARE, gauge_step
from bayes_engine.models.degradation.engine_margin import kalman
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.state_space import inner_repeats, rounding_variance
from bayes_engine.numerics.arrays import Array, Flags, Ints


class Findings(NamedTuple):
    """The times of the readings that are set `aside` and of unrecorded `steps`; and the `factors` on the variances of
    the noise and of the transient. The `recoveries` are those steps that are taken to have been washes."""

    aside: tuple[float, ...] = ()
    steps: tuple[float, ...] = ()
    factors: tuple[float, float] = (1.0, 1.0)
    recoveries: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class UnitSeries:
    """The `margin` and `regressors` at each `time`. The first run began at `start`, or at an unknown time if None.

    `gauge` is the step of readings that mostly repeat, and `usual` the fleet's time between washes, or 0.
    `extra_rate_variance` is the variance of the present run's rate of wear beyond the fleet's.
    """

    time: Array
    margin: Array
    regressors: Array
    washes: tuple[float, ...]
    visits: tuple[float, ...]
    start: float | None
    gauge: float
    usual: float
    findings: Findings = Findings()
    extra_rate_variance: float = 0.0

    def having(self, **found: tuple[float, ...]) -> UnitSeries:
        """With other findings."""
        return replace(self, findings=self.findings._replace(**found))  # type: ignore[arg-type]

    @cached_property
    def used(self) -> Flags:
        """Which readings count. Equal ones share a rounding error, so of a run of them only the ends do."""
        used = ~np.isnan(self.margin + self.regressors.sum(axis=1)) & ~np.isin(self.time, self.findings.aside)
        if self.gauge:
            used[np.flatnonzero(used)[inner_repeats(self.margin[used])]] = False
        return used

    @property
    def begins(self) -> float:
        """The time of the first row."""
        return self.time[0] if self.start is None else self.start

    @cached_property
    def events(self) -> list[tuple[float, int]]:
        """The time and kind of each event after the first row, in order."""
        by_kind = {at.WASH: self.washes, at.VISIT: self.visits, at.STEP: self.findings.steps}
        return sorted((t, kind) for kind, times in by_kind.items() for t in times if self.begins < t <= self.time[-1])

    @property
    def all_washes(self) -> list[float]:
        """The washes that were recorded or found."""
        return sorted({*self.washes, *self.findings.recoveries})

    def fouled(self, time: float, before: bool = False) -> tuple[float, float]:
        """For how long fouling has built up in this run, and how long in earlier ones; `before` any event then."""
        washes, visits = (
            [t for t in times if t < time or (t == time and not before)] for times in (self.all_washes, self.visits)
        )
        unknown = min([self.begins, *(t - self.usual for t in self.all_washes[:1])])
        washed = max(washes, default=unknown if self.start is None else self.start)
        washed = washed if self.start is None else max(washed, self.start)
        cleaned = max([washed, *visits])
        return time - cleaned, cleaned - washed

    @cached_property
    def _rows(self) -> tuple[Array, Array, Ints]:
        """An event has an empty row before it, to bring the states up to its time."""
        first = (self.begins, at.JOINED if self.start is None else at.NEW)
        others = [first, *(row for t, kind in self.events for row in ((t, at.READING), (t, kind)))]
        rows = np.zeros((len(others) + len(self.time), at.COLUMNS + self.regressors.shape[1]))
        rows[:, at.VALUE] = np.nan
        for row, (t, kind) in zip(rows, others):
            row[[at.KIND, at.FOULED, at.CARRIED]] = kind, *(self.fouled(t, True) if kind == at.WASH else (0, 0))
        starts = [place for place, (_, kind) in enumerate(others) if kind in (at.NEW, at.JOINED, at.VISIT)]
        rows[starts[1:], at.CARRIED] = np.diff([others[place][0] for place in starts])
        rows[starts[-1], at.EXTRA_RATE_VAR] = self.extra_rate_variance
        rows[len(others) :, at.VALUE] = np.where(self.used, self.margin, np.nan)
        rows[len(others) :, at.COLUMNS :] = np.nan_to_num(self.regressors)
        time = np.append([t for t, _ in others], self.time)
        order = np.argsort(time, kind="stable")
        rows = rows[order]
        rows[:, at.GAP] = np.diff(time[order], prepend=self.begins)
        return rows, time[order], np.flatnonzero(order >= len(others))

    @property
    def rows(self) -> Array:
        """The filter's rows."""
        return self._rows[0]

    @property
    def row_times(self) -> Array:
        """The time of each of those."""
        return self._rows[1]

    @property
    def reading_rows(self) -> Ints:
        """The row of each reading."""
        return self._rows[2]

    @property
    def runs(self) -> Ints:
        """Which run each reading is in."""
        return np.searchsorted([t for t, kind in self.events if kind == at.VISIT], self.time, "right")

    @property
    def ages(self) -> Array:
        """The time of each reading since its run began, or since the record did."""
        return self.time - np.array([self.begins, *(t for t, kind in self.events if kind == at.VISIT)])[self.runs]

    def corrected(self, effects: Array) -> Array:
        """The margin as read, at the reference condition."""
        return self.margin - self.regressors @ effects

    def engine(self, floor: float, first: int = 0) -> Array:
        """Its row of `engines`."""
        return np.array([first, first + len(self.rows), *self.findings.factors, floor + rounding_variance(self.gauge)])

    def own(self, thetas: Array, floor: float) -> Array:
        """Rows of theta, with this engine's noise."""
        engine = self.engine(floor)
        return np.array([kalman.own_theta(theta, engine) for theta in thetas])


def stacked(series_by_unit: Iterable[UnitSeries], floor: float) -> tuple[Array, Array]:
    """`series` and `engines` for a fleet."""
    listed = list(series_by_unit)
    firsts = np.cumsum([0, *(len(series.rows) for series in listed)])
    engines = np.array([series.engine(floor, first) for series, first in zip(listed, firsts)])
    return np.concatenate([series.rows for series in listed]), engines


def series_of(data: Readings, margin: Array, regressors: Array, longest: float, usual: float) -> dict[str, UnitSeries]:
    """The series of each engine that has any complete reading. `longest` is the span of the longest fitted record."""
    series_by_unit = {}
    for unit, rows in data.frame.reset_index(drop=True).groupby("unit", sort=False):
        time, own, conditions = rows["time"].to_numpy(float), margin[rows.index], regressors[rows.index]
        if np.isnan(own + conditions.sum(axis=1)).all():
            continue
        washes, visits = (tuple(sorted(times.get(str(unit), ()))) for times in (data.events, data.visits))
        is_new = not data.started and 0 <= time[0] <= MAX_START_SHARE * longest
        is_new &= time[0] <= (usual or np.inf) or min(washes, default=np.inf) <= time[0]  # or a wash may be missing
        start = max((t for t in visits if t <= time[0]), default=0.0 if is_new else None)
        series_by_unit[str(unit)] = UnitSeries(time, own, conditions, washes, visits, start, gauge_step(own), usual)
    return series_by_unit
