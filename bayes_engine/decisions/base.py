"""What every decision offers to the review and the report."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_engine.decisions.calendar import Calendar, checked, day_read, is_days, names_in
from bayes_engine.display import Result, percent, title_of
from bayes_engine.errors import DataError, FitWarning, NotOffered
from bayes_engine.life import Life
from bayes_engine.notes import Kind, Note

KEEP_FLYING = "Keep flying"
FEWEST_IN_TAIL = 10  # samples; they give a risk to within about a third


class Regret(NamedTuple):
    """A `share` by which a plan costs more than it need, or runs more risk than was accepted; and that in words."""

    share: float
    text: str

    @classmethod
    def of_cost(cls, cost: float, least: float) -> Regret | None:
        """None where there is no cost to compare."""
        if not (least > 0 and cost > 0):
            return None
        share = max(cost / least - 1, 0.0)
        return cls(share, f"this plan would cost {percent(round(share, 3))} more than it need")

    @classmethod
    def of_risk(cls, risk: float, accepted: float) -> Regret:
        """Twice the accepted risk counts like a tenth more cost."""
        return cls(
            max(risk / accepted - 1, 0.0) / 10,
            f"this plan's risk would be {percent(risk)}, for {percent(accepted)} accepted",
        )


class Instruction(NamedTuple):
    """What to do with one engine within a `time`, and `why`; the `risk` that its life ends first; and the `date`.

    The risk is that by the `time`, unless it is stated `within` another span.
    """

    unit: str
    action: str
    time: float
    time_unit: str | None
    why: str
    risk: float = math.nan
    date: pd.Timestamp = pd.NaT
    within: float = math.nan


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decision(Result):
    """A recommendation, with the call that made it, so that it can be made again from other lives."""

    function: Callable[..., Any]
    inputs: dict[str, Any]
    notes: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()

    assumes: ClassVar[str] = ""  # what the report says that the method takes for granted

    def headline(self) -> tuple[str, float]:
        """The name and value of the one figure by which to tell whether the decision has moved."""
        raise NotImplementedError

    def yardstick(self) -> float:
        """What a change in the headline figure is measured against."""
        return abs(self.headline()[1])

    def move_of(self, gap: float) -> float:
        """A change in the headline figure, as a share of the yardstick."""
        if gap == 0:
            return 0.0
        return gap / self.yardstick() if 0 < self.yardstick() < math.inf else math.inf

    @property
    def time_unit(self) -> str | None:
        """The unit of this decision's times, where its lives state one."""
        return next((life.time_unit for life in self.lives() if life.time_unit), None)

    @property
    def per_time(self) -> str:
        """Such as "per cycle"."""
        multiple, of, unit = (self.time_unit or "unit of time").rpartition("s of ")
        return f"per {multiple.replace('s of', '')} {unit}" if of else f"per {unit.removesuffix('s')}"

    def span(self, text: str) -> str:
        """A time with its unit."""
        return f"{text} {self.time_unit}" if self.time_unit else text

    def calendar(self, given: Calendar | None = None) -> Calendar | None:
        """The calendar that this decision was made with, or else the one given."""
        own = self.inputs.get("calendar")
        if own is not None and given is not None and given != own:
            raise DataError("This plan was made with another calendar. Make it again with this one.")
        return own or (None if given is None else checked(given))

    def date_of(self, time: float, calendar: Calendar | None, unit: str | None) -> pd.Timestamp:
        """The date of one of this decision's times; NaT without a calendar."""
        if (calendar := self.calendar(calendar)) is None:
            return pd.NaT
        behind = self.days_behind(time, calendar, unit) * calendar.per_day(unit, self.time_unit)
        return calendar.date(time - behind, unit, self.time_unit, from_today=True)

    def days_behind(self, time: float, calendar: Calendar, unit: str | None) -> float:
        """For a decision that was made without a calendar: the days of one of its times that have passed by today."""
        if self.calendar() is not None:
            return 0.0
        life, read_on = self.remaining_life(), self.day_read(unit)
        if life is None or not (calendar.is_parked(unit) and is_days(life.time_unit) and time < math.inf):
            return calendar.unread(unit, read_on)
        slack = life_of(life, unit).limit - time  # a limit in days runs on the ground too
        return max(calendar.days_since_read(unit, read_on) - slack, 0.0)

    def remaining_life(self, calendar: Calendar | None = None) -> Life | None:
        """The engines' remaining life that this decision rests on, if it has one; with a calendar, from today."""
        life = self.inputs.get("life")
        if not isinstance(life, Life) or life.origin == "new":
            return None
        return life if calendar is None or life.today is not None else calendar.caught_up(life)

    def day_read(self, unit: str | None) -> pd.Timestamp | None:
        """The day from which an engine's remaining life counts, if the life knows it."""
        return None if (life := self.remaining_life()) is None else day_read(life, unit)

    def risk_on(self, date: pd.Timestamp, risk: float, calendar: Calendar | None, unit: str | None) -> float:
        """The `risk` that was planned for a `date`; or if that date has passed, the risk today."""
        if calendar is None or not date < calendar.today or (life := self.remaining_life()) is None:
            return risk
        return risk_by(calendar.caught_up(replace(life_of(life, unit), name=unit)), 0.0)

    def warn_of_calendar(self, calendar: Calendar | None, unit: str | None = None) -> None:
        """A table of dates cannot hold the warnings that a calendar adds, so they are given as it is made."""
        if calendar is not None and self.calendar() is None and (life := self.remaining_life()) is not None:
            for note in calendar.caught_up(replace(life, name=unit or life.name, notes=())).warnings:
                warnings.warn(note, FitWarning, stacklevel=3)

    def dated(self, calendar: Calendar | None = None) -> pd.DataFrame:
        """The plan's table, with dates beside its times. No date is rounded later."""
        raise NotOffered(f"A {title_of(self).lower()} has no times from now, so it has no dates.")

    def instructions(self, calendar: Calendar | None = None) -> Iterator[Instruction]:
        """What this decision says of single engines."""
        return iter(())

    def confidence(self) -> str:
        """How sure the recommendation is, in plain words."""
        raise NotImplementedError

    def versus(self, point: Self) -> str:
        """What the same decision made from point estimates, `point`, would have said, and what that would lead to."""
        return f"Point estimates would have said: {point.sentence()}"

    def regret(self, chosen: Self) -> Regret | None:
        """What following the plan `chosen` would bring if this decision's lives were the true ones."""
        return None

    def lives(self) -> Iterator[Life]:
        """Every Life that went in."""
        for value in self.inputs.values():
            candidates = value.values() if isinstance(value, Mapping) else [value]
            yield from (life for life in candidates if isinstance(life, Life))

    def rests_on(self, identity: str | None) -> bool:
        """Whether a life from the fit of this identity went in."""
        return any(identity in life.fits for life in self.lives())

    @property
    def warnings(self) -> tuple[Note, ...]:
        """What is wrong with the fits behind this decision, or with the decision itself."""
        own = (Note.of(text, Kind.DECISION) for text in self.notes)
        return tuple(dict.fromkeys([*self._inherited(), *self._unresolved(), *own]))

    def finest_risk(self, life: Life) -> float:
        """The smallest chance that this decision asks of one of its lives. Every decision shows 90% intervals."""
        asked = [0.05]
        if life is self.inputs.get("life") and (risk := self.inputs.get("max_risk")) is not None:
            asked += list(pd.Series(risk))
        if self.inputs.get("service_level") is not None:
            asked.append(1 - self.inputs["service_level"])
        return min(asked)

    def _unresolved(self) -> Iterator[Note]:
        for life in self.lives():
            if life.samples < math.inf:
                yield from unresolved(life.samples, self.finest_risk(life))

    def _inherited(self) -> Iterator[Note]:
        for life in self.lives():
            yield from life.warnings

    def tables_read(self) -> str:
        """How any table that went straight into this decision was read."""
        return ""

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What this decision and its lives take for granted, where the caller could have said otherwise."""
        return tuple(dict.fromkeys([*(text for life in self.lives() for text in life.assumptions), *self.assumed]))

    def redo(self, change: Callable[[Life], Life]) -> Self:
        """The same decision, with `change` applied to every Life."""

        def changed(value: object) -> object:
            if isinstance(value, Mapping):
                return {key: changed(item) for key, item in value.items()}
            return change(value) if isinstance(value, Life) else value

        return self.function(**{name: changed(value) for name, value in self.inputs.items()})

    def point(self) -> Self:
        """The same decision from point estimates."""
        return self.redo(Life.point)


def life_of(life: Life, unit: str | None) -> Life:
    """One engine's life, by its name on a calendar."""
    names = names_in(life)
    return life if life.units is None else life[life.units[names.index(unit) if len(names) > 1 else 0]]


def risk_by(life: Life, time: float) -> float:
    """For one engine: the chance that its life ends before this time."""
    return float(min(life.weights @ life.risks(np.array([min(time, 1e300)]))[:, 0], 1.0))


def unresolved(samples: float, risk: float) -> tuple[Note, ...]:
    """A warning where a life is only simulated times, and too few of them for this risk."""
    if samples * risk >= FEWEST_IN_TAIL - 1e-6:
        return ()
    text = (
        f"A risk of {percent(risk)} is finer than {samples:,.0f} samples can resolve, so the true risk may be much "
        f"higher. Give at least {FEWEST_IN_TAIL / risk:,.0f} that reach the unit's age, or use Life.from_draws."
    )
    return (Note(text, Kind.DRAWS),)


def by_date(date: pd.Timestamp) -> str:
    """To follow a time in a sentence."""
    return "" if pd.isna(date) else f" (by {date:%Y-%m-%d})"


def visit_action(time: float) -> str:
    """What a visit at this time asks for."""
    return "Remove now" if time == 0 else KEEP_FLYING if math.isinf(time) else "Shop visit"
