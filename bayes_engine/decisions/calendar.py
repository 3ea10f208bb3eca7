"""`Calendar`: from each engine's cycles to dates."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.data.readings import Readings
from bayes_engine.data.table import as_text
from bayes_engine.display import Result, listing
from bayes_engine.errors import DataError, number, suggest
from bayes_engine.headers import shared_unit, usual_name
from bayes_engine.inference.fit import Fit
from bayes_engine.life import RESCALE, Life
from bayes_engine.notes import Kind, for_each
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array

Day: TypeAlias = str | datetime.date
RECENT = 180  # days over which usage is taken
LEAST_SPAN = 7  # days
FARTHEST = 50_000  # days
MONTH = 365.25 / 12
OVERFLOWN = "at its usage it has passed a hard limit since its last reading."


def is_days(time_unit: str | None) -> bool:
    """Whether a unit of time is the calendar's own."""
    return usual_name(time_unit or "") == "days"


def _day(value: object, name: str) -> pd.Timestamp:
    with suppress(ValueError):
        day = datetime.datetime.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, datetime.date | np.datetime64) and pd.notna(day):
            return pd.Timestamp(pd.Timestamp(day).date())
    raise DataError(f'{name} must be a date such as "2026-01-05", not {value!r}.')


def _by_unit(values: Mapping | pd.Series, name: str) -> dict[str, object]:
    if not isinstance(values, Mapping | pd.Series):
        raise DataError(f"{name} must be a dict by engine.")
    if len(found := {as_text(unit): value for unit, value in values.items()}) < len(values):
        raise DataError(f"{name} names an engine twice.")
    return found


def _usage(time: Array, day: Array) -> float:
    """Over the last 180 days. A spell on the ground must not put a date off, so a clearly higher rate over the last
    month, or over the whole record, takes its place."""
    firsts = np.maximum(np.searchsorted(day, day[-1] - np.array([RECENT, MONTH, np.inf]), "right") - 1, 0)
    recent, lately, ever = (time[-1] - time[firsts]) / (day[-1] - day[firsts])
    return float(max(recent, lately * (lately > 1.25 * recent), ever * (ever > 2 * recent)))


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
        if day[-1] - day[0] >= LEAST_SPAN:
            usage[unit] = _usage(time, day)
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
    read_on : the day from which an engine's remaining life counts, for every engine or for none.
    time_unit : what `usage` counts; a life in another unit is refused.
    """

    today: Day | None = None
    usage: float | Mapping[str, float] | pd.Series | Readings | None = None
    read_on: Mapping[str, Day] = field(default_factory=dict)
    time_unit: str | None = None

    def __post_init__(self) -> None:
        usage, read_on, settled = self.usage, _by_unit(self.read_on, "read_on"), partial(object.__setattr__, self)
        if isinstance(usage, Readings):
            settled(
                "time_unit",
                shared_unit({"time_unit": self.time_unit, "the readings": usage.time_unit}, "Leave it out."),
            )
            usage, last = _recent_usage(usage)
            read_on = {**last, **read_on}
        if isinstance(usage, Mapping | pd.Series):
            usage = {
                as_text(unit): number(f"The usage of {unit}", own, above=0)
                for unit, own in _by_unit(usage, "usage").items()
            }
        elif usage is not None:
            usage = number("usage", usage, above=0)
        days = {as_text(unit): _day(day, f"read_on[{unit!r}]") for unit, day in read_on.items()}
        today = max(days.values()) if self.today is None and days else _day(self.today, "today")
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
        if unit is not None and self.read_on and unit not in self.read_on:
            raise DataError(f"The calendar does not say when {unit} was last read. {suggest(unit, list(self.read_on))}")
        day = self.read_on.get(unit or "", next(iter(self.read_on.values()), self.today))
        return int((pd.Timestamp(self.today) - pd.Timestamp(day)).days)

    def per_day(self, unit: str | None, time_unit: str | None) -> float:
        """How much an engine's clock in this unit goes on in a day."""
        if is_days(time_unit):
            return 1.0
        if usual_name(time_unit or "") in ("weeks", "months", "years"):
            raise DataError(f'A life in {time_unit} does not go by usage. Pass life.scaled(days in one, "days").')
        shared_unit({"the life": time_unit, "the calendar": self.time_unit}, RESCALE)
        return self.rate(unit)

    def date(
        self, time: float, unit: str | None = None, time_unit: str | None = None, from_today: bool = False
    ) -> pd.Timestamp:
        """The last day that begins by a `time` after an engine's last reading, or `from_today`; NaT for never."""
        days = time / self.per_day(unit, time_unit) - (0 if from_today else self.unread(unit))
        if not days < FARTHEST:
            return pd.NaT
        return pd.Timestamp(self.today) + datetime.timedelta(days=math.floor(days + 1e-9))

    def flown(self, days: float, unit: str | None) -> float:
        """The whole cycles, or hours, in so many days; NaN if the usage is not known."""
        if self.usage is None or is_days(self.time_unit):
            return math.nan
        return float(np.floor(days * self.rate(unit) + 1e-9))

    def caught_up(self, life: Life) -> Life:
        """What remains from today. Nothing was read since `read_on`, so a life may have ended unseen."""
        if life.today is not None:
            if life.today != self.today:
                raise DataError(f"This life counts from {life.today:%Y-%m-%d}, by another calendar.")
            return life
        flown = [
            self.unread(unit) and self.unread(unit) * self.per_day(unit, life.time_unit) for unit in names_in(life)
        ]
        laws = tuple(derived.Later(law, time) if time else law for law, time in zip(life.laws, flown))
        each = zip(life.units or [""], life.laws, flown)
        past = for_each([unit for unit, law, time in each if time > derived.hard_limit(law)], OVERFLOWN, Kind.DECISION)
        return _changed(life, self.caught_up, laws=laws, notes=life.notes + past, today=self.today)

    def on_one_clock(self, life: Life, clock: str | None = None, time_unit: str = "days") -> Life:
        """What remains from today, in days; or in the `time_unit` of the engine `clock`, as that ages meanwhile."""
        life = self.caught_up(life)
        factors = [self.per_day(clock, time_unit) / self.per_day(unit, life.time_unit) for unit in names_in(life)]
        laws = tuple(law if factor == 1 else derived.Scaled(law, factor) for law, factor in zip(life.laws, factors))
        return _changed(
            life, partial(self.on_one_clock, clock=clock, time_unit=time_unit), laws=laws, time_unit=time_unit
        )

    def to_frame(self) -> pd.DataFrame:
        units = list(self.usage if isinstance(self.usage, Mapping) else self.read_on)
        usage = [math.nan if self.usage is None else self.rate(unit) for unit in units or [None]]
        read_on = [self.read_on.get(unit, self.today) for unit in units] or [self.today]
        return pd.DataFrame({"usage": usage, "read_on": read_on}, pd.Index(units or ["all"], name="unit"))

    def sentence(self) -> str:
        return f"Today is {self.today:%Y-%m-%d}. Usage is in {self.time_unit or 'cycles, or hours,'} a day."


def names_in(life: Life) -> Sequence[str | None]:
    """Each unit's name on a calendar. A schedule calls a lone engine "engine"."""
    return [life.name] if life.units in (None, ("engine",)) else life.units or ()


def _changed(life: Life, change: Callable[[Life], Life], **fields: object) -> Life:
    """With these fields, and a way to make the same `change` to the life from point estimates."""
    plug_in = None if life.plug_in is None else partial(_remade, life, change)
    return replace(life, plug_in=plug_in, **fields)  # type: ignore[arg-type]


def _remade(life: Life, change: Callable[[Life], Life], *other: Fit) -> Life:
    return change(replace(life.under(*other) if other else life.point(), name=life.name))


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
