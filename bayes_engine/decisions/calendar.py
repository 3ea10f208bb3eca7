"""`Calendar`: from each engine's cycles to dates."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.data.readings import Readings
from bayes_engine.data.table import as_text
from bayes_engine.display import Result, listing
from bayes_engine.errors import DataError, number
from bayes_engine.headers import shared_unit, usual_name
from bayes_engine.inference.fit import Fit
from bayes_engine.life import RESCALE, Life
from bayes_engine.numerics import derived

Day: TypeAlias = str | datetime.date
RECENT = 180  # days over which usage is taken
LEAST_SPAN = 7  # days
FARTHEST = 50_000  # days
MONTH = 365.25 / 12


def is_days(time_unit: str | None) -> bool:
    """Whether a unit of time is the calendar's own."""
    return usual_name(time_unit or "") == "days"


def _day(value: Day, name: str) -> pd.Timestamp:
    try:
        day = datetime.datetime.fromisoformat(value) if isinstance(value, str) else value
        return pd.Timestamp(day.year, day.month, day.day)
    except (AttributeError, TypeError, ValueError):
        raise DataError(f'{name} must be a date such as "2026-01-05", not {value!r}.') from None


def _recent_usage(readings: Readings) -> tuple[dict[str, float], dict[str, pd.Timestamp]]:
    """Each unit's usage, or the fleet's median where too few days show it; and the day of its last row."""
    if readings.started:
        return dict.fromkeys(readings.units, 1.0), readings.dates.groupby(readings.frame["unit"]).max().to_dict()
    if undated := [unit for unit in readings.units if not len(readings.days.get(unit, ()))]:
        raise DataError(
            f"Unit {listing(undated)} has no dates beside its ages in {readings.source.name}. Add one column of dates "
            "such as 2026-01-05, or give usage as numbers."
        )
    usage, last = {}, {}
    for unit in readings.units:
        time, day = readings.days[unit].T
        if (np.diff(day) < 0).any():
            raise DataError(f"The dates of unit {unit} go back while its age goes on. Check the day and month's order.")
        first = max(np.searchsorted(day, day[-1] - RECENT, "right") - 1, 0)
        if day[-1] - day[first] >= LEAST_SPAN:
            usage[unit] = float((time[-1] - time[first]) / (day[-1] - day[first]))
        last[unit] = pd.Timestamp(math.floor(day[-1]), unit="D")
    if not usage:
        raise DataError(
            f"No unit's readings span {LEAST_SPAN} days, so they do not show its usage. Give it as numbers."
        )
    return {unit: usage.get(unit, float(np.median(list(usage.values())))) for unit in readings.units}, last


@dataclass(frozen=True, repr=False)
class Calendar(Result):
    """Turns times from now into dates, by each engine's usage. No date is rounded later.

    Parameters
    ----------
    today : by default, with readings, the day of the last.
    usage : cycles, or hours, a day: one number, or one for each engine. Or `Readings` that have both ages and dates,
        which give each engine's usage over its last 180 days, and `read_on`.
    read_on : the day from which an engine's remaining life counts, if that was before today.
    time_unit : what `usage` counts; a life in another unit is refused.
    """

    today: Day | None = None
    usage: float | Mapping[str, float] | pd.Series | Readings | None = None
    read_on: Mapping[str, Day] = field(default_factory=dict)
    time_unit: str | None = None
    caught_up: bool = field(default=False, compare=False, kw_only=True)  # in a plan: its lives count from today

    def __post_init__(self) -> None:
        usage, read_on, settled = self.usage, self.read_on, partial(object.__setattr__, self)
        if isinstance(usage, Readings):
            settled("time_unit", self.time_unit or usage.time_unit)
            usage, last = _recent_usage(usage)
            read_on = {**last, **read_on}
        if isinstance(usage, Mapping | pd.Series):
            usage = {as_text(unit): number(f"The usage of {unit}", own, above=0) for unit, own in usage.items()}
        elif usage is not None:
            usage = number("usage", usage, above=0)
        days = {as_text(unit): _day(day, f"read_on[{unit!r}]") for unit, day in read_on.items()}
        today = max(days.values()) if self.today is None and days else _day(self.today, "today")  # type: ignore[arg-type]
        if late := [unit for unit, day in days.items() if day > today]:
            raise DataError(f"Unit {listing(late)} was read after today, {today:%Y-%m-%d}. Correct one of the dates.")
        for name, value in (("today", today), ("usage", usage), ("read_on", days)):
            settled(name, value)

    def rate(self, unit: str | None) -> float:
        """An engine's usage. It need not be named if all have the same."""
        if isinstance(self.usage, float):
            return self.usage
        known: Mapping[str, float] = self.usage if isinstance(self.usage, Mapping) else {}
        if unit is None and len(set(known.values())) == 1:
            return next(iter(known.values()))
        if unit is None and known:
            raise DataError("The calendar has a usage for each engine, and this life names none. Pass unit=.")
        if unit is None or unit not in known:
            raise DataError(f"The calendar has no usage for {unit or 'this engine'}. Add it to usage=.")
        return known[unit]

    def unread(self, unit: str | None) -> int:
        """The days from which an engine's life counts until today."""
        if unit is None and len(set(self.read_on.values())) > 1:
            raise DataError("The engines were last read on different days, and this life names none. Pass unit=.")
        day = next(iter(self.read_on.values()), self.today) if unit is None else self.read_on.get(unit, self.today)
        return int((pd.Timestamp(self.today) - pd.Timestamp(day)).days)

    def per_day(self, unit: str | None, time_unit: str | None) -> float:
        """How much an engine's clock in this unit goes on in a day."""
        if is_days(time_unit):
            return 1.0
        shared_unit({"the life": time_unit, "the calendar": self.time_unit}, RESCALE)
        return self.rate(unit)

    def date(self, time: float, unit: str | None = None, time_unit: str | None = None) -> pd.Timestamp:
        """The last day that begins by a `time` on an engine's remaining life; NaT if that never comes."""
        days = time / self.per_day(unit, time_unit) - (0 if self.caught_up else self.unread(unit))
        if not days < FARTHEST:
            return pd.NaT
        return pd.Timestamp(self.today) + datetime.timedelta(days=math.floor(days + 1e-9))

    def flown(self, days: float, unit: str | None) -> float:
        """The whole cycles, or hours, in so many days; NaN if the usage is not known."""
        if self.usage is None or is_days(self.time_unit):
            return math.nan
        return float(np.floor(days * self.rate(unit) + 1e-9))

    def from_today(self, life: Life, clock: str | None = None, time_unit: str = "days") -> Life:
        """A remaining life from today, in days; or in the `time_unit` of the engine `clock`, as it ages meanwhile.

        Nothing was read since `read_on`, so a life may have ended unseen, and then has 0 left.
        """
        if self.caught_up:
            return life
        laws = []
        for unit, law in zip(life.units or [life.name], life.laws):
            per_day = self.per_day(unit, life.time_unit)
            law = derived.Later(law, self.unread(unit) * per_day) if self.unread(unit) else law
            factor = self.per_day(clock, time_unit) / per_day
            laws.append(law if factor == 1 else derived.Scaled(law, factor))
        plug_in = None if life.plug_in is None else partial(_remade, self, life, clock, time_unit)
        return replace(life, laws=tuple(laws), time_unit=time_unit, plug_in=plug_in)

    def to_frame(self) -> pd.DataFrame:
        units = list(self.usage if isinstance(self.usage, Mapping) else self.read_on)
        usage = [math.nan if self.usage is None else self.rate(unit) for unit in units or [None]]
        read_on = [self.read_on.get(unit, self.today) for unit in units] or [self.today]
        return pd.DataFrame({"usage": usage, "read_on": read_on}, pd.Index(units or ["all"], name="unit"))

    def sentence(self) -> str:
        return f"Today is {self.today:%Y-%m-%d}. Usage is in {self.time_unit or 'cycles'} a day."


def _remade(calendar: Calendar, life: Life, clock: str | None, time_unit: str, *other: Fit) -> Life:
    return calendar.from_today(replace(life.under(*other) if other else life.point(), name=life.name), clock, time_unit)


def checked(calendar: object) -> Calendar:
    """Refuse anything else."""
    if not isinstance(calendar, Calendar):
        raise DataError('Dates need a calendar, such as Calendar(today="2026-01-05", usage=5.2).')
    return calendar


def shop_days(repair: Life) -> Life:
    """With a calendar, a repair time that states no unit is in days."""
    if repair.time_unit and not is_days(repair.time_unit):
        raise DataError(f"With a calendar, repair_time must be in days, not {repair.time_unit}. {RESCALE}")
    return replace(repair, time_unit="days")
