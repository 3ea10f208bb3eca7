"""One engine's readings and events as the filter takes them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_engine.common.clock import Since
from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.models.degradation.base import MAX_START_SHARE, gauge_step
from bayes_engine.models.degradation.engine_margin import kalman
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.run_starts import UNSPECIFIED, RunStarts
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
    `extra_rate_variance` is the variance of the present run's rate of wear beyond the fleet's. `workscopes` has the
    workscope of each run that began at a shop visit, by its time. `groups` has the engine's group from each time on.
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
    workscopes: Mapping[float, str] = field(default_factory=dict)
    groups: Mapping[float, str] = field(default_factory=dict)
    run_starts: RunStarts = field(default_factory=RunStarts)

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
        changes = tuple(self.groups)[1:]
        by_kind = {at.WASH: self.washes, at.CHANGE: changes, at.VISIT: self.visits, at.STEP: self.findings.steps}
        return sorted((t, kind) for kind, times in by_kind.items() for t in times if self.begins < t <= self.time[-1])

    def group_at(self, time: float) -> str | None:
        """The engine's group at a time, after any change then."""
        labels = list(self.groups.values())
        return labels[max(int(np.searchsorted(list(self.groups), time, "right")) - 1, 0)] if labels else None

    @property
    def seen_starts(self) -> list[tuple[str | None, str | None]]:
        """The workscope (None if new) and the group of each run that was seen from its start."""
        times = [t for t, kind in self.events if kind == at.VISIT]
        return [(self.workscopes.get(t), self.group_at(t)) for t in [self.begins] * (self.start is not None) + times]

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
            row[at.KIND] = kind
            if kind == at.WASH:
                row[[at.FOULED, at.CARRIED]] = self.fouled(t, True)
            elif kind == at.CHANGE:
                before = [label for time, label in self.groups.items() if time < t][-1]
                row[at.LEVEL_AT : at.WEAR_FROM + 1] = self.run_starts.places_of_change(before, self.groups[t])
            elif kind in (at.NEW, at.JOINED, at.VISIT):
                row[at.LEVEL_AT : at.VARIANCE_AT + 1] = self.run_starts.places(self.workscopes.get(t), self.group_at(t))
        starts = [place for place, (_, kind) in enumerate(others) if kind in (at.NEW, at.JOINED, at.VISIT)]
        rows[starts[1:], at.CARRIED] = np.diff([others[place][0] for place in starts])
        rows[starts[-1], at.EXTRA_RATE_VAR] = self.extra_rate_variance
        rows[len(others) :, at.VALUE] = np.where(self.used, self.margin, np.nan)
        rows[len(others) :, at.COLUMNS :] = np.nan_to_num(self.regressors)
        time = np.append([t for t, _ in others], self.time)
        order = np.argsort(time, kind="stable")
        rows = rows[order]
        rows[:, at.COUNT] = 1
        rows[:, at.GAP] = rows[:, at.TRANSIENT_GAP] = np.diff(time[order], prepend=self.begins)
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

    def effects_in(self, theta: Array) -> Array:
        """The effects of the flight conditions, from theta or from each row of several."""
        return theta[..., at.THETA : at.THETA + self.regressors.shape[1]]

    def corrected(self, effects: Array) -> Array:
        """The margin as read, at the reference condition."""
        return self.margin - self.regressors @ effects

    def engine(self, floor: float, first: int = 0) -> Array:
        """Its row of `engines`."""
        return np.array([first, first + len(self.rows), *self.findings.factors, floor + rounding_variance(self.gauge)])

    def own(self, thetas: Array, floor: float) -> Array:
        """Rows of theta, with this engine's noise."""
        return kalman.own_theta(np.ascontiguousarray(thetas), self.engine(floor))


def stacked(series_by_unit: Iterable[UnitSeries], floor: float) -> tuple[Array, Array]:
    """`series` and `engines` for a fleet."""
    listed = list(series_by_unit)
    firsts = np.cumsum([0, *(len(series.rows) for series in listed)])
    engines = np.array([series.engine(floor, first) for series, first in zip(listed, firsts)])
    return np.concatenate([series.rows for series in listed]), engines


def series_of(
    data: Readings, margin: Array, regressors: Array, longest: float, usual: float, suspects_washes: bool = True
) -> dict[str, UnitSeries]:
    """The series of each engine that has any complete reading. `longest` is the span of the longest fitted record.

    If a wash was due between a shop visit and the first reading, and none is logged, the record joins its run at an
    unknown point. Fits that were saved without that rule are still read without it.
    """
    series_by_unit = {}
    for unit, rows in data.frame.reset_index(drop=True).groupby("unit", sort=False):
        time, own, conditions = rows["time"].to_numpy(float), margin[rows.index], regressors[rows.index]
        if np.isnan(own + conditions.sum(axis=1)).all():
            continue
        washes, visits = (tuple(sorted(times.get(str(unit), ()))) for times in (data.events, data.visits))
        is_new = not data.started and 0 <= time[0] <= MAX_START_SHARE * longest
        is_new &= time[0] <= (usual or np.inf) or min(washes, default=np.inf) <= time[0]  # or a wash may be missing
        start = max((t for t in visits if t <= time[0]), default=0.0 if is_new else None)
        if start in visits and suspects_washes and 0 < usual < time[0] - start:
            start = start if any(start < t <= time[0] for t in washes) else None
        restored = visits + (0.0,) * (start == 0 and data.clock.since not in (None, Since.NEW))
        series_by_unit[str(unit)] = replace(
            UnitSeries(time, own, conditions, washes, visits, start, gauge_step(own), usual),
            workscopes={t: data.workscopes.get(str(unit), {}).get(t, UNSPECIFIED) for t in restored},
            groups=_changed_in_the_shop(data.groups.get(str(unit), {}), time, visits),
        )
    return series_by_unit


def _changed_in_the_shop(groups: Mapping[float, str], time: Array, visits: tuple[float, ...]) -> dict[float, str]:
    """A change of group that first shows in the first reading after a shop visit was made at that visit."""
    return {
        max((v for v in visits if v <= t and not ((v <= time) & (time < t)).any()), default=t): label
        for t, label in sorted(groups.items())
    }


def with_run_starts(series_by_unit: Mapping[str, UnitSeries], run_starts: RunStarts) -> dict[str, UnitSeries]:
    """Point each series' events at the terms of theta for their workscopes and groups."""
    if len(run_starts.groups) > 1 and (lacking := [unit for unit, own in series_by_unit.items() if not own.groups]):
        raise DataError(
            f"Unit {listing(lacking)} has no group, and the fit needs one, such as {listing(run_starts.groups)}. "
            "Fill in the column that read_readings(group=) names."
        )
    return {unit: replace(series, run_starts=run_starts) for unit, series in series_by_unit.items()}
