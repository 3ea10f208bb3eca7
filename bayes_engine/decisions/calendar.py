"""`Calendar`: from each engine's cycles to dates."""

from __future__ import annotations

import copy
import datetime
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, Day, as_day, reconcile
from bayes_engine.common.display import Result, counted, exact, listing
from bayes_engine.common.errors import DataError, number, suggest
from bayes_engine.common.headers import shared_unit, usual_name
from bayes_engine.common.notes import Kind, Note, Notes, for_each, grouped_by_text
from bayes_engine.common.pace import FLAT, Pace
from bayes_engine.data.parts import Parts
from bayes_engine.data.readings import FARTHEST_DAYS, Readings
from bayes_engine.data.table import as_text, label_key
from bayes_engine.decisions import catching_up
from bayes_engine.decisions.catching_up import Elapsed
from bayes_engine.decisions.usage import usage_of
from bayes_engine.inference.model import Fit
from bayes_engine.life import RESCALE, Life
from bayes_engine.numerics import derived
from bayes_engine.numerics.distributions import Distribution

DaysRead: TypeAlias = Mapping[str | None, pd.Timestamp | None]
MAX_GROWTH = 0.2
STALE_DAYS = 30  # without a reading, after which the engine may well have been parked
OVERFLOWN = "At its usage, the engine has already passed a hard limit, and must not fly."
ON_GROUND = "Days on which the engine did not fly are left out when its usage is estimated."
FLEET_USAGE = "The readings span too few days to show the engine's usage, so the fleet's median usage is used."
PARKED = "The engine is taken not to have flown since its last reading, and to fly again from today."
READ_LATER = "The life is taken to count from the calendar's read_on, which is later than its own last reading."


def is_days(time_unit: str | None) -> bool:
    """Whether a unit of time is the calendar's own."""
    return usual_name(time_unit or "") == "days"


def _require_shares(growth: float, sd: float) -> None:
    if not abs(number("growth", growth)) <= MAX_GROWTH or sd >= 1:
        raise DataError("The usage's growth and sd are shares, such as 0.02 for 2%, and growth is at most 0.2 a year.")


def _by_unit(values: Mapping | pd.Series, name: str) -> dict[str, object]:
    if not isinstance(values, Mapping | pd.Series):
        raise DataError(f"{name} must be a dict by engine.")
    if len(found := {as_text(unit): value for unit, value in values.items()}) < len(values):
        raise DataError(f"{name} names an engine twice.")
    return found


@dataclass(frozen=True, repr=False)
class Calendar(Result):
    """Today's date and each engine's daily usage, which turn times from now into dates.

    Dates are never rounded later. An engine is taken to have flown at its usage since its last reading, unless it is
    `parked`.

    Parameters
    ----------
    today : str or datetime.date, optional
        The date from which plans count. With readings as `usage`, the default is the day of the last reading.
    usage : float, mapping of str to float, or Readings, optional
        The cycles or hours that are flown in a day, as one number or one for each engine. `Readings` that have both
        ages and dates give each engine's usage over its last 180 days of flying, and the day of its last reading.
    read_on : mapping of str to date, optional
        The day from which each engine's remaining life counts, for every engine or for none. A life from dated readings
        knows that day already, and this overrides it.
    time_unit : str, optional
        The unit in which `usage` is counted. A life in another unit is refused.
    parked : sequence of str, optional
        The engines that have not flown since their last reading. A name that matches no engine is refused.
    seasons : sequence of float, optional
        The flying of each month from January to December, as twelve factors on the usage. `read_fleet` learns them.
    growth : float, default 0
        The yearly growth of the usage, such as 0.02.
    usage_sd : float, default 0
        The standard deviation of the logarithm of a quarter's flying. A deadline is dated for flying that is 2.33 of
        these above its forecast, so that it is late once in a hundred times.

    Examples
    --------
    >>> calendar = be.Calendar(today="2026-01-05", usage={"E1": 5.0, "E2": 4.0})
    >>> str(calendar.date(1000, "E2").date())
    '2026-09-12'
    """

    today: Day | None = None
    usage: float | Mapping[str, float] | pd.Series | Readings | None = None
    read_on: Mapping[str, Day] = field(default_factory=dict)
    time_unit: str | None = None
    parked: Sequence[str] = ()
    seasons: Sequence[float] = FLAT
    growth: float = 0.0
    usage_sd: float = 0.0
    _stated: frozenset[str] = field(default=frozenset(), init=False, compare=False)  # the user's own part of read_on
    _presumed_unit: str | None = field(default=None, init=False, compare=False)
    _notes: Notes = field(default=(), init=False, compare=False)
    _assumed: Notes = field(default=(), init=False, compare=False)

    def __post_init__(self) -> None:
        usage, read_on = self.usage, _by_unit(self.read_on, "read_on")
        self._settle(_stated=frozenset(read_on))
        if isinstance(usage, Readings):
            read_on = {**usage.read_on, **read_on}
            usage = self._usage_from(usage)
        if isinstance(usage, Mapping | pd.Series):
            usage = {
                as_text(unit): number(f"The usage of {unit}", own, above=0)
                for unit, own in _by_unit(usage, "usage").items()
            }
        elif usage is not None:
            usage = number("usage", usage, above=0)
        days = {as_text(unit): as_day(day, f"read_on[{unit!r}]") for unit, day in read_on.items()}
        today = max(days.values()) if self.today is None and days else as_day(self.today, "today")
        if late := [unit for unit, day in days.items() if day > today]:
            raise DataError(f"Unit {listing(late)} was read after today, {today:%Y-%m-%d}. Correct one of the dates.")
        parked = tuple(map(as_text, [self.parked] if isinstance(self.parked, str) else self.parked))
        known = list(usage if isinstance(usage, dict) else days)
        self._settle(today=today, usage=usage, read_on=days, parked=parked)
        if known:
            self._require_parked_among(known, "the calendar lacks.")
        if np.shape(self.seasons) != (12,):
            raise DataError("seasons must be twelve factors on the usage, from January to December.")
        seasons = tuple(number("A factor in seasons", own, above=0) for own in self.seasons)
        if not 0.9 < np.mean(seasons) < 1.1:
            raise DataError(
                f"seasons are factors on the yearly mean, so their mean must be 1, not {np.mean(seasons):.3g}."
            )
        self._settle(seasons=seasons, usage_sd=number("usage_sd", self.usage_sd, least=0))
        _require_shares(self.growth, self.usage_sd)

    @cached_property
    def pace(self) -> Pace:
        """The conversion between days and flying, for the package's own use."""
        return Pace(pd.Timestamp(self.today), tuple(self.seasons), self.growth, self.usage_sd)

    def with_pace(self, pace: Pace) -> Calendar:
        """Change the seasons and the growth, for the package's own use.

        Parameters
        ----------
        pace : Pace
            The new ones.

        Returns
        -------
        Calendar
            The same calendar with them.
        """
        twin = copy.copy(self)
        _require_shares(pace.growth, pace.sd)
        twin._settle(seasons=pace.seasons, growth=pace.growth, usage_sd=pace.sd, pace=pace)
        return twin

    def _require_parked_among(self, known: Collection[str], which: str) -> None:
        keys = set(map(label_key, known))
        if unknown := [unit for unit in self.parked if label_key(unit) not in keys]:
            raise DataError(f"parked names {listing(unknown)}, which {which} {suggest(unknown[0], known)}")

    def require_parked_among(self, engines: Collection[str]) -> None:
        """Refuse a name in `parked` that is neither among some engines nor otherwise known to the calendar.

        Parameters
        ----------
        engines : collection of str
            The engines that a decision knows.
        """
        if self.parked and not isinstance(self.usage, Mapping) and not self.read_on:
            which = "is not among these engines. Correct the name, or give the usage of each engine in the fleet."
            self._require_parked_among(engines, which)

    def _settle(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _usage_from(self, readings: Readings) -> dict[str, float]:
        """Also take over the readings' unit of time and their warnings."""
        unit = shared_unit({"time_unit": self.time_unit, "the readings": readings.time_unit}, "Leave it out.")
        found = usage_of(readings)
        keeps_pace_with_dates = np.allclose(list(found.rates.values()), 1, rtol=0.05)
        assumed = (*((one, ON_GROUND) for one in found.on_ground), *((one, FLEET_USAGE) for one in found.too_few_days))
        self._settle(
            time_unit=unit,
            _presumed_unit=None if unit else "days" if keeps_pace_with_dates else "cycles",
            _notes=tuple((None, note) for note in readings.source.warnings()),
            _assumed=assumed,
        )
        return found.rates

    @property
    def warnings(self) -> tuple[Note, ...]:
        """What the reader warned of in the readings that give the usage. It reaches every plan that this dates."""
        return grouped_by_text(self._notes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What was taken for granted in estimating the usage."""
        return grouped_by_text(self._assumed)

    def rate(self, unit: str | None) -> float:
        """Give an engine's daily usage.

        Parameters
        ----------
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.

        Returns
        -------
        float
            The cycles or hours that it flies in a day.
        """
        if isinstance(self.usage, float):
            return self.usage
        known: Mapping[str, float] = self.usage if isinstance(self.usage, Mapping) else {}
        if unit is None and len(set(known.values())) == 1:
            return next(iter(known.values()))
        if unit is None and known:
            raise DataError("The calendar has a usage for each engine, and this life names none. Pass unit=.")
        if unit is None or unit not in known:
            raise DataError(
                f"The calendar has no usage for {unit or 'this engine'}, so its flying and its days cannot be "
                "converted. Add it to usage=."
            )
        return known[unit]

    def days_since_read(self, unit: str | None, read_on: pd.Timestamp | None = None) -> int:
        """Count the days from the start of an engine's remaining life until today.

        Parameters
        ----------
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.
        read_on : pandas.Timestamp, optional
            The day from which the engine's life counts, if the life knows it.

        Returns
        -------
        int
            The number of days.
        """
        if read_on is pd.NaT and not self.read_on:
            raise DataError(
                f"The dates of the readings of {unit or 'this engine'} could not be used, so it is not known how far "
                "it has flown since. Correct the dates, or give the calendar read_on=."
            )
        if read_on is not None and read_on is not pd.NaT and not (unit in self._stated if unit else self._stated):
            if read_on > self.today:
                raise DataError(
                    f"The life of {unit or 'this engine'} counts from {read_on:%Y-%m-%d}, which is after today, "
                    f"{self.today:%Y-%m-%d}. Correct one of the dates."
                )
            return int((pd.Timestamp(self.today) - read_on).days)
        if unit is None and len(set(self.read_on.values())) > 1:
            raise DataError("The engines were last read on different days, and this life names none. Pass unit=.")
        if unit is not None and self.read_on and unit not in self.read_on:
            raise DataError(f"The calendar does not say when {unit} was last read. {suggest(unit, list(self.read_on))}")
        day = self.read_on.get(unit or "", next(iter(self.read_on.values()), self.today))
        return int((pd.Timestamp(self.today) - pd.Timestamp(day)).days)

    def days_flown_since_read(self, unit: str | None, read_on: pd.Timestamp | None = None) -> int:
        """Count the days that an engine is taken to have flown since its last reading.

        Parameters
        ----------
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.
        read_on : pandas.Timestamp, optional
            The day from which the engine's life counts, if the life knows it.

        Returns
        -------
        int
            The `days_since_read`, or 0 if the engine is parked.
        """
        days = self.days_since_read(unit, read_on)
        return 0 if self.is_parked(unit) else days

    def is_parked(self, unit: str | None) -> bool:
        """Say whether an engine has not flown since its last reading.

        Parameters
        ----------
        unit : str or None
            The engine's name. One with no name is called "engine".

        Returns
        -------
        bool
            Whether it is among `parked`.
        """
        return label_key(unit or "engine") in map(label_key, self.parked)

    def per_day(self, unit: str | None, time_unit: str | None) -> float:
        """Give the amount by which an engine ages in a day.

        Parameters
        ----------
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.
        time_unit : str or None
            The unit of the engine's times. If it is None, it is taken to be that of the usage.

        Returns
        -------
        float
            The engine's usage, or 1 if the unit of time is days.
        """
        if is_days(time_unit):
            return 1.0
        if usual_name(time_unit or "") in ("weeks", "months", "years"):
            raise DataError(f'A life in {time_unit} does not go by usage. Pass life.scaled(days in one, "days").')
        shared_unit({"the life": time_unit, "the calendar": self.time_unit}, RESCALE)
        return self.rate(unit)

    def date(
        self,
        time: float,
        unit: str | None = None,
        time_unit: str | None = None,
        from_today: bool = False,
        is_deadline: bool = True,
    ) -> pd.Timestamp:
        """Convert a time to a date.

        Parameters
        ----------
        time : float
            The time after the engine's last reading.
        unit : str or None, optional
            The engine's name. It may be None if all engines have the same usage and were read on the same day.
        time_unit : str or None, optional
            The unit of the engine's times. If it is None, it is taken to be that of the usage.
        from_today : bool, default False
            Whether the time counts from today, and not from the last reading.
        is_deadline : bool, default True
            Whether the date must err early, by allowing for `usage_sd`. Otherwise it is the likeliest one.

        Returns
        -------
        pandas.Timestamp
            The last day that begins by that time, or NaT for an infinite time.
        """
        days = time / self.per_day(unit, time_unit) - (0 if from_today else self.days_flown_since_read(unit))
        if days > 0 and not is_days(time_unit):
            days = self.pace.safe_days(days) if is_deadline else float(self.pace.days(days))
        if not days < FARTHEST_DAYS:
            return pd.NaT
        return pd.Timestamp(self.today) + datetime.timedelta(days=math.floor(days + 1e-9))

    def flown(self, days: float, unit: str | None) -> float:
        """Convert days to an engine's cycles or hours.

        Parameters
        ----------
        days : float
            The number of days.
        unit : str or None
            The engine's name. It may be None if all engines have the same usage and were read on the same day.

        Returns
        -------
        float
            The whole cycles or hours that are flown in them, or NaN if the usage is not known.
        """
        if self.usage is None or is_days(self.time_unit):
            return math.nan
        return float(np.floor(days * self.rate(unit) + 1e-9))

    def require_unit(self, name: str, clock: Clock) -> None:
        """Refuse some times that hold a hard limit, if their unit is probably not that of the usage.

        Parameters
        ----------
        name : str
            What the error calls the times.
        clock : Clock
            Their clock.
        """
        if not is_days(clock.unit):
            own = Clock(self.time_unit, presumed=self._presumed_unit)
            reconcile({name: replace(clock, since=None), "the calendar's usage": own}, RESCALE)

    def _flying_in_words(self, unit: str | None, days: int, time_unit: str | None) -> str:
        time_unit = time_unit or self.time_unit
        if is_days(time_unit):
            return f"for {counted(days, 'day')}"
        return f"{exact(round(days * self.per_day(unit, time_unit)))} {time_unit or 'cycles'} in {counted(days, 'day')}"

    def notes_for(self, days_read: DaysRead, time_unit: str | None) -> tuple[Notes, Notes]:
        """Collect the warnings and the assumptions that come with dating some engines.

        Parameters
        ----------
        days_read : mapping of str to pandas.Timestamp or None
            The day from which each engine's life counts.
        time_unit : str or None
            The unit of the engine's times. If it is None, it is taken to be that of the usage.

        Returns
        -------
        warnings : tuple of (str or None, Note)
            Each warning, with its engine.
        assumptions : tuple of (str or None, str)
            Each assumption, with its engine.
        """
        today = pd.Timestamp(self.today)
        overridden = [u for u, day in days_read.items() if day and (today - day).days > self.days_since_read(u, day)]
        notes, assumed = self._notes, tuple(pair for pair in self._assumed if pair[0] in days_read)
        assumed += tuple((unit, READ_LATER) for unit in overridden)
        assumed += tuple((unit, PARKED) for unit in days_read if self.is_parked(unit))
        flying = {unit: days for unit, day in days_read.items() if (days := self.days_flown_since_read(unit, day))}
        if not flying:
            return notes, assumed
        for unit in (unit for unit, days in flying.items() if days > STALE_DAYS):
            flown = self._flying_in_words(unit, flying[unit], time_unit)
            text = f"The engine is taken to have flown {flown} since its last reading. If it has not, pass parked=."
            notes += for_each([unit], text, Kind.EVIDENCE)
        longest = max(flying, key=flying.__getitem__)
        flown = self._flying_in_words(longest, flying[longest], time_unit)
        text = f"{longest or 'The engine'} is taken to have flown {flown} since its last reading."
        others = " The other engines were read no earlier, and have flown on at their own usage." * (len(flying) > 1)
        return notes, (*assumed, (None, text + others))

    def _elapsed(self, unit: str | None, read_on: pd.Timestamp | None, time_unit: str | None) -> Elapsed:
        days = self.days_since_read(unit, read_on)
        idle = days * self.is_parked(unit)
        return Elapsed(pd.Timestamp(self.today), days, idle, partial(self.per_day, unit), time_unit, is_days(time_unit))

    def parts_today(self, parts: Parts, unit: str | None = None, read_on: pd.Timestamp | None = None) -> Parts:
        """Bring an engine's parts up to today.

        Parameters
        ----------
        parts : Parts
            The parts. Their ages are those of their sheet's date or, if it has none, of the engine's last reading.
        unit : str or None, optional
            The engine's name. It may be None if all engines have the same usage and were read on the same day.
        read_on : pandas.Timestamp, optional
            The day of that reading, if the engine's life knows it.

        Returns
        -------
        Parts
            The parts with their ages today. An age may be past its limit. Dates of expiry are left as they are.
        """
        self.require_unit("the parts", parts.clock)
        elapsed, today = self._elapsed(unit, read_on, parts.time_unit), pd.Timestamp(self.today)
        flown = [elapsed.since(day).of_limit for day in parts.stated_on] or elapsed.of_limit
        age = parts.frame["age"] + flown
        if parts.lost_to_expiry and parts.today:
            by_expiry = parts.frame["age"] + elapsed.since(parts.today).of_limit
            age = np.maximum(age - np.array(parts.lost_to_expiry), by_expiry)
        aged = parts.frame.assign(age=age)
        return replace(parts, frame=aged, stated_on=(today,) * len(aged), today=today, lost_to_expiry=())

    def caught_up(self, life: Life) -> Life:
        """Bring a remaining life up to today.

        Nothing was observed since the last reading, so the life is not conditioned on survival since then.

        Parameters
        ----------
        life : Life
            The remaining life from each engine's last reading.

        Returns
        -------
        Life
            The remaining life from today.
        """
        if life.today is not None and life.today != self.today:
            raise DataError(f"This life counts from {life.today:%Y-%m-%d}, by another calendar.")
        own_clocks = [own for distribution in life.distributions for own in derived.own_clocks(distribution)]
        if life.today is not None and not own_clocks:
            return life
        days_read = dict(zip(names_in(life), life.days_read))
        elapsed = [self._elapsed(*read, life.time_unit) for read in days_read.items()]
        read_on = tuple(own.today - pd.Timedelta(days=own.days) for own in elapsed)
        notes, assumed = ((), ()) if life.today else self.notes_for(days_read, life.time_unit)
        elapsed = [own.since(own.today) for own in elapsed] if life.today else elapsed
        distributions, past = zip(*map(catching_up.caught_up, life.distributions, elapsed))
        notes += for_each(itertools.compress(days_read, past), OVERFLOWN, Kind.DECISION)
        for usage_unit in {own.usage_unit for own in own_clocks} - {None}:
            self.require_unit("the life's limit", Clock(usage_unit))
        if min(map(derived.hard_limit, distributions)) < math.inf:
            self.require_unit("the life's limit", life.clock)
        if life.units in (None, ("engine",)):
            notes, assumed = (tuple((None, text) for _, text in pairs) for pairs in (notes, assumed))
        notes = tuple(dict.fromkeys(life.provenance.notes + notes))
        return _changed(
            life,
            self.caught_up,
            distributions=distributions,
            notes=notes,
            assumed=life.provenance.assumed + assumed,
            today=self.today,
            read_on=read_on if life.read_on or self.read_on else (),
        )

    def on_one_clock(self, life: Life, clock: str | None = None, time_unit: str = "days") -> Life:
        """Bring several engines' lives up to today, and put them on a common clock.

        Parameters
        ----------
        life : Life
            The remaining life from each engine's last reading.
        clock : str, optional
            The engine whose ageing is the common clock. It is not needed for days.
        time_unit : str, default "days"
            The unit of the common clock.

        Returns
        -------
        Life
            The remaining life from today, in that unit.
        """
        life = self.caught_up(life)
        factors = [self.per_day(clock, time_unit) / self.per_day(unit, life.time_unit) for unit in names_in(life)]
        if is_days(time_unit) and not is_days(life.time_unit) and (self.usage_sd or not self.pace.is_steady):
            factors = [factor * self._haste(one, factor) for factor, (_, one) in zip(factors, life.items())]
        distributions = tuple(
            distribution if factor == 1 else derived.Scaled(distribution, factor)
            for distribution, factor in zip(life.distributions, factors)
        )
        return _changed(
            life,
            partial(self.on_one_clock, clock=clock, time_unit=time_unit),
            distributions=distributions,
            time_unit=time_unit,
        )

    def _haste(self, life: Life, days_per_cycle: float) -> float:
        """The share of its days at the yearly mean that one engine's life takes: to its limit, if that may bind."""
        early = float(life.predictive.ppf(0.25))
        if life.limit < 2 * early and life.limit > 0:
            return min(self.pace.safe_days(life.limit * days_per_cycle) / (life.limit * days_per_cycle), 1.0)
        usual = early * days_per_cycle
        return min(float(self.pace.days(usual)) / usual, 1.0) if 0 < usual < math.inf else 1.0

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the calendar.

        Returns
        -------
        pandas.DataFrame
            A row for each engine, with its daily ``usage`` and the day that it was ``read_on``.
        """
        units = list(self.usage if isinstance(self.usage, Mapping) else self.read_on)
        usage = [math.nan if self.usage is None else self.rate(unit) for unit in units or [None]]
        read_on = [self.read_on.get(unit, self.today) for unit in units] or [self.today]
        return pd.DataFrame({"usage": usage, "read_on": read_on}, pd.Index(units or ["all"], name="unit"))

    def sentence(self) -> str:
        text = f"Today is {self.today:%Y-%m-%d}. Usage is in {self.time_unit or 'cycles or hours'} a day."
        low, high = min(self.seasons), max(self.seasons)
        return text + f" A month's flying is from {low:.0%} to {high:.0%} of this yearly mean." * (low < high)


def names_in(life: Life) -> Sequence[str | None]:
    """Each unit's name on a calendar. A schedule calls a lone engine "engine"."""
    return [life.name] if life.units in (None, ("engine",)) else life.units or ()


def engines_known(lives: Iterable[Life]) -> set[str]:
    """The engines that these lives name, with those of the lives from which they were selected."""
    return {name or "engine" for life in lives for name in (*names_in(life), *life.provenance.selected_from)}


def day_read(life: Life, unit: str | None) -> pd.Timestamp | None:
    """The day from which this engine's life counts, if the life knows it."""
    names = names_in(life)
    return life.days_read[names.index(unit) if len(names) > 1 else 0]


def _changed(
    life: Life, change: Callable[[Life], Life], distributions: tuple[Distribution, ...], **provenance: object
) -> Life:
    """With these distributions, and a way to make the same `change` to the life from point estimates."""
    plug_in = None if life.provenance.plug_in is None else partial(_remade, life, change)
    return replace(life, distributions=distributions).with_provenance(**provenance, plug_in=plug_in)


def _remade(life: Life, change: Callable[[Life], Life], *other: Fit) -> Life:
    return change((life.under(*other) if other else life.point()).with_provenance(name=life.name))


def checked(calendar: object) -> Calendar:
    """Refuse anything else."""
    if not isinstance(calendar, Calendar):
        raise DataError('Dates need a calendar, such as Calendar(today="2026-01-05", usage=5.2).')
    return calendar


def shop_days(repair: Life, name: str = "repair_time") -> Life:
    """With a calendar, a repair time that states no unit is in days."""
    if repair.time_unit and not is_days(repair.time_unit):
        raise DataError(f"With a calendar, {name} must be in days, not {repair.time_unit}. {RESCALE}")
    return repair.with_provenance(time_unit="days")
