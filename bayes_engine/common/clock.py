"""The clock of an age or a duration, and the one place that decides what happens where two clocks meet.

A time that comes from a reader carries its unit (cycles, hours, days) and the event from which it counts. Where two
such times are used together, they are converted if the records say how, and refused if they differ or may differ. A
plain number has no clock of its own, and takes that of the thing that it is passed with.
"""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import Since, shared_unit, since_of, time_unit_of, usual_name
from bayes_engine.common.notes import Note, Notes

Day: TypeAlias = str | datetime.date
DATED_YEARS = (1900, 2120)  # with 50,000 days added, a date stays within what every pandas can hold


def as_day(value: object, name: str) -> pd.Timestamp:
    """The day that an argument of this name gives."""
    with suppress(ValueError):
        day = datetime.datetime.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, datetime.date | np.datetime64) and pd.notna(day):
            date = pd.Timestamp(day).date()
            if DATED_YEARS[0] <= date.year < DATED_YEARS[1]:
                return pd.Timestamp(date)
    years = f"The year must be from {DATED_YEARS[0]} to {DATED_YEARS[1] - 1}."
    raise DataError(f'{name} must be a date such as "2026-01-05", not {value!r}. {years}')


STATED_ORIGINS = (None, Since.NEW.value, Since.RESTORATION.value, Since.INSTALLATION.value)  # for a reader's since=


@dataclass(frozen=True)
class Clock:
    """How an age or a duration is counted.

    Attributes
    ----------
    unit : str or None
        The unit of time, such as "cycles", if it is stated.
    since : str or None
        For an age, the event from which it counts, if that is stated: "new", "restoration", "installation", "the start
        of the run" or "first reading".
    presumed : str or None
        The most likely unit of a table that states none, where a mistake could let an engine pass a limit.
    """

    unit: str | None = None
    since: str | None = None
    presumed: str | None = None

    @classmethod
    def of_header(cls, header: object) -> Clock:
        """Read the clock that a column's header names.

        Parameters
        ----------
        header : str
            The header, such as "CSO" or "Hours since new".

        Returns
        -------
        Clock
            The unit and the origin, as far as the header states them.
        """
        return cls(time_unit_of(str(header)), since_of(str(header)))


def _require_unit(name: str, clock: Clock, other_name: str, other: Clock) -> None:
    theirs = other.unit or other.presumed
    if not clock.unit and clock.presumed and theirs and usual_name(theirs) != clock.presumed:
        raise DataError(
            f"No unit of time is stated for {name}. It is probably {clock.presumed}, and that of {other_name} is "
            f"{theirs}. State it in the column's header, or with time_unit=."
        )


def _require_origin(name: str, clock: Clock, other_name: str, other: Clock) -> None:
    both = {clock.since, other.since}
    if clock.since == Since.FIRST_READING and len(both) > 1:
        raise DataError(
            f"For {name}, time counts from the first reading, and {other_name} needs the true age. If the readings "
            'begin at age 0, pass since="new" or "restoration" to read_readings. If not, give the true ages.'
        )
    if len(both) > 1 and not both & {None, Since.FIRST_READING} and (Since.RUN not in both or Since.NEW in both):
        raise DataError(
            f"Time counts since {clock.since} for {name}, but since {other.since} for {other_name}. Give both on one "
            "clock: the shop visits in read_readings(visits=) turn ages since new into the time since restoration. "
            "If the two are equal, as in a first run, record a visit at age 0, or pass since= to the reader."
        )


def reconcile(clocks: Mapping[str, Clock], remedy: str) -> Clock:
    """The one clock of times that are used together.

    Parameters
    ----------
    clocks : mapping of str to Clock
        Each clock, under the name by which a message should call its times.
    remedy : str
        The sentence that closes the error about different units.

    Raises
    ------
    DataError
        If two of them differ, or probably differ, in their unit or their origin.
    """
    unit = shared_unit({name: clock.unit for name, clock in clocks.items()}, remedy)
    for first, second in itertools.permutations(clocks.items(), 2):
        _require_unit(*first, *second)
        _require_origin(*first, *second)
    since = next((clock.since for clock in clocks.values() if clock.since), None)
    presumed = None if unit else next((clock.presumed for clock in clocks.values() if clock.presumed), None)
    return Clock(unit, since, presumed)


@dataclass(frozen=True, eq=False)
class RecordedAges:
    """Each unit's age as a reader found it.

    Attributes
    ----------
    ages : pandas.Series
        By unit, on the `clock`.
    since_visit : pandas.Series
        For the units that have a recorded shop visit, the time since the last one.
    read_on : mapping of str to pandas.Timestamp
        The day on which each unit had that age, where it is known.
    warnings : tuple of Note
        What the reader warned of.
    """

    ages: pd.Series
    clock: Clock
    since_visit: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    read_on: Mapping[str, pd.Timestamp] = field(default_factory=dict)
    warnings: tuple[Note, ...] = ()

    @property
    def run_ages(self) -> pd.Series:
        """Each unit's time since its last shop visit, or else its age."""
        return self.since_visit.reindex(self.ages.index).fillna(self.ages)


@runtime_checkable
class HasAges(Protocol):
    """Records that know their units' ages, as `Readings` do."""

    def recorded_ages(self) -> RecordedAges: ...


class _Label(str):
    """What a Series of ages keeps in its `attrs`. It is text, since pandas writes `attrs` to some files as JSON."""

    records: HasAges
    are_run_ages: bool

    def __deepcopy__(self, memo: dict) -> Self:
        return self


def labelled(ages: pd.Series, records: HasAges, are_run_ages: bool) -> pd.Series:
    """These ages, marked with the records that they come from. The mark outlasts a selection of units."""
    label = _Label("time since the last shop visit" if are_run_ages else "age at the last reading")
    label.records, label.are_run_ages = records, are_run_ages
    ages.attrs["clock"] = label
    return ages


class AgesOnClock(NamedTuple):
    """Ages that suit a life: their `values`, the `clock` that they share with it, the day on which each unit was
    `read_on`, their reader's warnings, the clock that they were `stated` on, which is None for plain numbers, and what
    was `assumed`."""

    values: object
    clock: Clock
    read_on: Mapping[str, pd.Timestamp]
    notes: Notes = ()
    stated: Clock | None = None
    assumed: Notes = ()


def _recorded(given: object) -> tuple[RecordedAges, bool | None] | None:
    """The records behind some ages, and whether time since the last visit was asked for; None if either will do.

    Ages that the user has changed, as by converting their unit, are plain numbers again.
    """
    if isinstance(given, HasAges):
        return given.recorded_ages(), None
    if not isinstance(given, pd.Series) or not isinstance(label := given.attrs.get("clock"), _Label):
        return None
    found = label.records.recorded_ages()
    original = (found.run_ages if label.are_run_ages else found.ages).reindex(given.index)
    if not (original.to_numpy() == given.to_numpy()).all():
        return None
    return replace(found, ages=found.ages[given.index]), label.are_run_ages


NOT_RENEWED = "The life counts since new, so the engine's shop visit is taken not to have renewed it."


def ages_on(life: Clock, given: object, name: str) -> AgesOnClock:
    """Put ages on the clock of a life from new.

    `given` is readings, their `ages` or `run_ages`, a Series whose name states a clock, or plain numbers. A recorded
    shop visit converts an age since new into one since restoration.
    """
    remedy = "Give the ages in the life's unit, or convert the life with life.scaled(factor, time_unit)."
    if (found := _recorded(given)) is None:
        stated = Clock.of_header(given.name) if isinstance(given, pd.Series) else Clock()
        return AgesOnClock(given, reconcile({"the life": life, name: stated}, remedy), {})
    recorded, are_run_ages = found
    units = recorded.ages.index
    from_visit = units.isin(recorded.since_visit.index) & (bool(are_run_ages) or life.since != Since.NEW)
    values = recorded.ages.mask(from_visit, recorded.run_ages)
    for chosen, since in ((~from_visit, recorded.clock.since), (from_visit, Since.RESTORATION)):
        if chosen.any():
            whose = name if chosen.all() else f"{name} of {listing(units[chosen])}"
            reconcile({"the life": life, whose: replace(recorded.clock, since=since)}, remedy)
    if are_run_ages is False and life.since is None and len(renewed := units[values != recorded.ages]):
        raise DataError(
            f"Unit {listing(renewed)} has had a shop visit, and the life's records do not say whether their ages count "
            'since new or since restoration. Pass readings.run_ages for the time since the visit, or state since="new" '
            "for the life's records."
        )
    kept_old = units[values != recorded.run_ages] if are_run_ages is None and life.since == Since.NEW else ()
    return AgesOnClock(
        values=pd.Series(values.to_numpy(), units),
        clock=replace(life, unit=life.unit or recorded.clock.unit),
        read_on=recorded.read_on,
        notes=tuple((None, note) for note in recorded.warnings),
        stated=replace(recorded.clock, since=Since.RESTORATION) if from_visit.all() else recorded.clock,
        assumed=tuple((unit, NOT_RENEWED) for unit in kept_old),
    )
