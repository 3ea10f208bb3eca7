"""`Readings`: signals measured on units over time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, RecordedAges, Since, labelled, since_of
from bayes_engine.common.display import Result, counted, listing
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.headers import require_same_measure, shared_unit
from bayes_engine.data.table import Source, as_text, label_key, match_column
from bayes_engine.numerics.arrays import Array

DAY_DIGITS = 6  # a tenth of a second, so that a date gives the same time from whichever day it is counted
FARTHEST_DAYS = 50_000  # nothing further ahead is given a date

# The fields of `Readings` that give each unit a label at some of its times.
LABELLED = ("workscopes", "repairs", "groups")
Labels: TypeAlias = dict[str, dict[float, str]]
Counts: TypeAlias = dict[str, dict[str, tuple[float, float]]]


@dataclass(frozen=True, eq=False, repr=False)
class Readings(Result):
    """Measurements of units over time, as `read_readings` gives them.

    Attributes
    ----------
    frame : pandas.DataFrame
        The columns ``unit`` and ``time``, sorted by both, followed by the signals and the settings.
    signals : tuple of str
        The measured columns.
    settings : tuple of str
        The columns that give the operating conditions.
    failed : tuple of str
        The units whose record ends at their failure.
    events : dict of str to tuple of float
        The times of each unit's washes, or of other known shifts of level.
    named : bool
        Whether the table named its units.
    time_unit : str or None
        The unit of the times, if it is known.
    source : Source
        How the table was read.
    started : dict of str to str
        If the table had dates and no ages, the date of each unit's first reading. The times are then in days from it.
    visits : dict of str to tuple of float
        The times of each unit's shop visits that restored its performance, and so began a new run.
    counts : dict
        For each column that is a running count of events, its first and last value by unit.
    days : dict of str to numpy.ndarray
        If the table had both ages and dates, each unit's pairs of age and days since 1970.
    since : str or None
        The event from which the ages count, if the reader was told. `clock` also looks at the header.
    workscopes : dict of str to dict
        For each unit, the workscope of those `visits` that have one, by time.
    repairs : dict of str to dict
        For each unit, the workscope of each shop visit that restored no performance, by time.
    groups : dict of str to dict
        For each unit, its group from its first reading, and from each time at which that changed.
    conditions : dict of str to dict
        For each other column that sorts the units into a few kinds, such as a test's temperature, each unit's kind.

    See Also
    --------
    read_readings : Make readings from a table.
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
    visits: dict[str, tuple[float, ...]] = field(default_factory=dict)
    counts: Counts = field(default_factory=dict)
    days: dict[str, Array] = field(default_factory=dict)
    since: str | None = None
    workscopes: Labels = field(default_factory=dict)
    repairs: Labels = field(default_factory=dict)
    groups: Labels = field(default_factory=dict)
    conditions: dict[str, dict[str, str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def units(self) -> tuple[str, ...]:
        """The units' names."""
        return tuple(self.frame["unit"].unique())

    @property
    def ages(self) -> pd.Series:
        """Each unit's time at its last row. The Series remembers its clock, which `Life.given` checks."""
        return labelled(self.frame.groupby("unit", sort=False)["time"].max(), self, are_run_ages=False)

    @property
    def clock(self) -> Clock:
        """The unit of the times, and the event from which they count."""
        stated = Since.FIRST_READING if self.started else since_of(self.source.columns.get("time", ""))
        return Clock(self.time_unit, self.since or stated)

    @property
    def read_on(self) -> dict[str, pd.Timestamp]:
        """The day of each unit's last row, if the table has dates; NaT for a unit whose dates cannot be used."""
        if self.started:
            return self.dates.groupby(self.frame["unit"], sort=False).max().dt.normalize().to_dict()
        return {u: pd.Timestamp(int(own[-1, 1] // 1), unit="D") if len(own) else pd.NaT for u, own in self.days.items()}

    def recorded_ages(self) -> RecordedAges:
        """Collect the units' ages with all that the records say about them, for `Life.given`.

        Returns
        -------
        RecordedAges
            The ages, their clock, the time since each unit's last shop visit, the dates and the reader's warnings.
        """
        ages = self.ages
        last_visit = pd.Series({unit: max(times) for unit, times in self.visits.items() if times}, dtype=float)
        return RecordedAges(ages, self.clock, (ages - last_visit).dropna(), self.read_on, self.source.warnings())

    @property
    def dates(self) -> pd.Series:
        """The date of each row of dated readings."""
        if not self.started:
            raise DataError(f"The readings of {self.source.name} have no dates.")
        first = pd.to_datetime(self.frame["unit"].map(self.started), format="ISO8601")
        return (first + pd.to_timedelta(self.frame["time"], unit="D")).dt.round("s").rename("date")

    def date_of(self, time: float, unit: str | int | None = None) -> pd.Timestamp:
        """Convert a time after a unit's last reading, such as a decision's answer, to a date.

        Parameters
        ----------
        time : float
            The number of days after the last reading. The readings must be dated.
        unit : str or int, optional
            The name of the engine or other unit. It may be left out if there is only one.

        Returns
        -------
        pandas.Timestamp
            The date, or NaT if it is more than 50,000 days away.
        """
        if unit is None and len(self.units) > 1:
            raise DataError(f"There are several units ({listing(self.units)}). Pass unit=.")
        own = self if unit is None else self.select([unit])
        last = own.dates.iloc[-1]
        return last + pd.Timedelta(days=time) if abs(time) < FARTHEST_DAYS else pd.NaT

    def on_the_clock_of(self, fitted: Readings) -> Readings:
        """Count the times of these later readings from the same origin as those of the fitted ones.

        Parameters
        ----------
        fitted : Readings
            The fitted readings.

        Returns
        -------
        Readings
            These readings, shifted if they are dated.

        Raises
        ------
        DataError
            If the times or the signals are in different units of measurement.
        """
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
        moved = self.with_events(lambda unit, times: [round(t + lag.get(unit, 0.0), DAY_DIGITS) for t in times])
        return replace(moved, frame=frame, started=self.started | {u: fitted.started[u] for u in known})

    def with_events(self, change: Callable[[str, tuple[float, ...]], Iterable[float]]) -> Readings:
        """Change the times of each unit's washes and shop visits.

        Parameters
        ----------
        change : callable
            A function of a unit's name and its times, which returns the new times.

        Returns
        -------
        Readings
            The readings with the new times.
        """
        events, visits = (
            {u: tuple(change(u, own)) for u, own in times.items()} for times in (self.events, self.visits)
        )
        moved = self._relabelled(lambda unit, own: dict(zip(change(unit, tuple(own)), own.values())))
        return replace(moved, events=events, visits=visits)

    def _relabelled(self, change: Callable[[str, dict[float, str]], dict[float, str]]) -> Readings:
        """Change each unit's workscopes, repairs and groups. A unit that is left with none is dropped from them."""
        workscopes, repairs, groups = (
            {unit: new for unit, own in getattr(self, name).items() if (new := change(unit, own))} for name in LABELLED
        )
        return replace(self, workscopes=workscopes, repairs=repairs, groups=groups)

    def signal(self, name: str | None) -> str:
        """Find the header of a signal.

        Parameters
        ----------
        name : str or None
            The signal's name, or None if there is only one.

        Returns
        -------
        str
            The header as it stands in `frame`.
        """
        if name is None and len(self.signals) > 1:
            raise DataError(f"{self.source.name} has several signals ({listing(self.signals)}). Pass signal=.")
        return self.signals[0] if name is None else match_column(name, self.signals, self.source.name)

    def series(self, signal: str) -> Iterator[tuple[str, Array, Array]]:
        """Iterate over the units' series of one signal.

        Parameters
        ----------
        signal : str
            The signal's header.

        Yields
        ------
        unit : str
            The unit's name.
        times, values : numpy.ndarray
            Its readings.
        """
        for unit, rows in self.frame.groupby("unit", sort=False):
            yield str(unit), rows["time"].to_numpy(), rows[signal].to_numpy()

    def select(self, units: Iterable[str | int] | str) -> Readings:
        """Select some of the units.

        Parameters
        ----------
        units : str, or iterable of str or int
            Their names.

        Returns
        -------
        Readings
            Their readings.
        """
        names = [units] if isinstance(units, str) else [as_text(unit) for unit in units]
        known = set(self.units)
        for name in names:
            if name not in known:
                raise DataError(f"{self.source.name} has no unit {name!r}. {suggest(name, self.units)}")
        return self._rows(self.frame["unit"].isin(names))

    def until(self, time: float | Mapping[Any, float] | pd.Series) -> Readings:
        """Cut the records back to what was known at an earlier time.

        Parameters
        ----------
        time : float, or mapping of str to float
            The last time to keep, for all units or for each. A unit that a mapping does not name is left out.

        Returns
        -------
        Readings
            The earlier readings.
        """
        limit = time
        if isinstance(time, Mapping | pd.Series):
            limit = self.frame["unit"].map({as_text(unit): value for unit, value in time.items()})
        return self._rows(self.frame["time"] <= limit)

    def followed_by(self, later: Readings) -> Readings:
        """Join later readings to these.

        Parameters
        ----------
        later : Readings
            The later readings.

        Returns
        -------
        Readings
            The units in `later`, each with any readings from here that come before its own.
        """
        before = self.frame[self.frame["time"] < self.frame["unit"].map(later.frame.groupby("unit")["time"].min())]
        frame = by_unit_and_time(pd.concat([later.frame, before[before.columns.intersection(later.frame.columns)]]))
        events, visits = (
            {unit: tuple(sorted({t for times in kind for t in times.get(unit, ())})) for unit in later.units}
            for kind in (
                (self.events, later.events, self._counted_between(later, "events")),
                (self.visits, later.visits, self._counted_between(later, "visits")),
            )
        )
        known = (label for name in LABELLED for own in getattr(self, name).values() for label in own.values())
        spelt = {label_key(label): label for label in known}
        later = later._relabelled(lambda _, own: {t: spelt.get(label_key(label), label) for t, label in own.items()})
        workscopes, repairs, groups = (
            {
                unit: dict(sorted(own.items()))
                for unit in later.units
                if (own := getattr(self, name).get(unit, {}) | getattr(later, name).get(unit, {}))
            }
            for name in LABELLED
        )
        groups = {unit: changes_only(own) for unit, own in groups.items()}
        joined = replace(later, frame=frame, events=events, visits=visits)
        return replace(joined, workscopes=workscopes, repairs=repairs, groups=groups)

    def _counted_between(self, later: Readings, kind: str) -> dict[str, tuple[float, ...]]:
        """The events that show only as a change of a count from the last row here to the first of `later`."""
        first, ages = later.frame.groupby("unit")["time"].min(), self.ages
        found: dict[str, tuple[float, ...]] = {}
        for role, column in later.source.columns.items():
            if role.split()[0] != kind or column not in self.counts:
                continue
            if column not in later.counts and any(getattr(later, kind).values()):
                raise DataError(
                    f"{column!r} was a running count, and {later.source.name} is too short to be read as one. Give "
                    "each unit's whole record."
                )
            for unit, (value, _) in later.counts.get(column, {}).items():
                _, last = self.counts[column].get(unit, (0, value))
                if value not in (0, last) and first.get(unit, -np.inf) > ages[unit]:
                    found[unit] = (first[unit],)
        return found

    @property
    def run_ages(self) -> pd.Series:
        """Each unit's time since its last shop visit, or else its age, at its last row."""
        began = pd.Series({unit: max(self.visits.get(unit) or (0.0,)) for unit in self.units})
        return labelled(self.ages - began, self, are_run_ages=True)

    def last_runs(self) -> Readings:
        """Keep each unit's readings since its last shop visit.

        Returns
        -------
        Readings
            Those readings, at their original times.
        """
        began = self.frame["unit"].map({unit: max(times) for unit, times in self.visits.items() if times})
        return replace(self, frame=self.frame[~(self.frame["time"] < began)], visits={}, workscopes={})

    def require_one_run(self, model: str) -> None:
        """Refuse records with shop visits, for a model that follows a unit from new.

        Parameters
        ----------
        model : str
            The model's name, for the message.

        Raises
        ------
        DataError
            If any unit had a shop visit.
        """
        if visited := [unit for unit, times in self.visits.items() if any(times)]:
            raise DataError(
                f"Unit {listing(visited)} had a shop visit, and {model} follows one run from new. Pass "
                "readings.runs(), in which each run is a unit; or use EngineMargin."
            )

    def runs(self) -> Readings:
        """Make each run between shop visits a unit of its own, such as "E01 run 2".

        Returns
        -------
        Readings
            The runs, each timed from the visit that began it.
        """
        if not any(map(any, self.visits.values())):
            return self
        parts = [run for unit in self.units for run in self.select([unit])._runs_of_one()]
        if len({run.units for run in parts}) < len(parts):
            raise DataError(f"A unit of {self.source.name} has the name that another's run would get. Rename it.")
        return replace(
            self,
            frame=pd.concat([run.frame for run in parts], ignore_index=True),
            failed=sum((run.failed for run in parts), ()),
            named=True,
            counts={},
            days={unit: rows for run in parts for unit, rows in run.days.items()},
            events={unit: times for run in parts for unit, times in run.events.items()},
            visits={unit: times for run in parts for unit, times in run.visits.items()},
            started={unit: date for run in parts for unit, date in run.started.items()},
            workscopes={unit: own for run in parts for unit, own in run.workscopes.items()},
            repairs={unit: own for run in parts for unit, own in run.repairs.items()},
            groups={unit: own for run in parts for unit, own in run.groups.items()},
        )

    def _runs_of_one(self) -> Iterator[Readings]:
        (unit,) = self.units
        visits = self.visits.get(unit, ())
        which = np.searchsorted(visits, self.frame["time"], "right")
        for count, run in enumerate(np.unique(which), 1):
            own = self._rows(pd.Series(which == run))
            name = unit if which[0] == which[-1] else f"{unit} run {count}"
            began = visits[run - 1] if run else 0.0
            first = [(pd.Timestamp(date) + pd.Timedelta(days=began)).isoformat() for date in own.started.values()]
            workscopes, repairs, groups = (getattr(own, kind).get(unit, {}) for kind in LABELLED)
            in_run = {t - began: label for t, label in repairs.items() if t >= began}
            since_start = {max(t - began, 0.0): label for t, label in groups.items()}
            yield replace(
                own,
                workscopes={name: {0.0: workscopes[began]}} if began in workscopes else {},
                repairs={name: in_run} if in_run else {},
                groups={name: since_start} if groups else {},
                frame=own.frame.assign(unit=name, time=own.frame["time"] - began),
                failed=(name,) if own.failed else (),
                events={name: tuple(t - began for t in own.events.get(unit, ()) if t > began or not run)},
                visits={name: (0.0,) if run else ()},
                started=dict(zip([name], first)),
                days=dict(zip([name], (rows[rows[:, 0] >= began] - (began, 0) for rows in own.days.values()))),
            )

    def _rows(self, wanted: pd.Series) -> Readings:
        if not wanted.any():
            raise DataError(f"No readings of {self.source.name} are left after this choice of units or time.")
        part = replace(self, frame=self.frame[wanted].reset_index(drop=True))
        ages = part.ages
        ends = self.ages
        return replace(
            part._relabelled(lambda unit, own: {t: label for t, label in own.items() if t <= ages.get(unit, -np.inf)}),
            failed=tuple(unit for unit in self.failed if ages.get(unit) == ends[unit]),
            events=_up_to(self.events, ages),
            visits=_up_to(self.visits, ages),
            days={u: own[own[:, 0] <= ages[u]] for u, own in self.days.items() if u in ages.index},
            counts={c: {u: own[u] for u in own if ages.get(u) == ends.get(u)} for c, own in self.counts.items()},
            started={unit: date for unit, date in self.started.items() if unit in ages.index},
        )

    def to_frame(self) -> pd.DataFrame:
        return self.frame.assign(date=self.dates) if self.started else self.frame.copy()

    def sentence(self) -> str:
        missing = int(self.frame[list(self.signals)].isna().sum().sum())
        text = f"{counted(len(self), 'reading')} of {listing(self.signals)} on {counted(len(self.units), 'unit')}"
        if self.failed:
            text += f", of which {len(self.failed):,} ran to failure"
        visit = "restoration" if self.repairs else "shop visit"
        for noun, times in (("event", self.events), (visit, self.visits), ("repair", self.repairs)):
            if count := sum(map(len, times.values())):
                text += f"; {counted(count, noun)}"
        if groups := sorted({label for own in self.groups.values() for label in own.values()}):
            changes = sum(len(own) - 1 for own in self.groups.values())
            text += f"; grouped as {listing(groups)}, with {counted(changes, 'change')} of group"
        return f"{text}; {counted(missing, 'value')} missing. {self.source.sentence()}"


def _up_to(times: Mapping[str, tuple[float, ...]], ages: pd.Series) -> dict[str, tuple[float, ...]]:
    return {unit: tuple(t for t in own if t <= ages[unit]) for unit, own in times.items() if unit in ages.index}


def changes_only(labels: Mapping[float, str]) -> dict[float, str]:
    """Leave out each label that repeats the one before."""
    return {t: label for (t, label), before in zip(labels.items(), [None, *labels.values()]) if label != before}


def by_unit_and_time(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows sorted, with the units in the order in which they first come."""
    return frame.iloc[np.lexsort((frame["time"], pd.factorize(frame["unit"])[0]))].reset_index(drop=True)
