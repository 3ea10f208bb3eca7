"""A fleet of one type of engine as it is planned, and its engines' lives."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.notes import Note
from bayes_engine.data.events import DELIVERY, Events
from bayes_engine.decisions.calendar import Calendar, checked
from bayes_engine.decisions.fleet_forecast import ENDLESS, FleetForecast, of_engine
from bayes_engine.decisions.lifecycle.arrays import Setup
from bayes_engine.decisions.lifecycle.invoices import Estimate
from bayes_engine.life import Life, as_life
from bayes_engine.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Lives:
    """The life of each engine of a plan from today, by itself. `restored` is by engine and then by workscope."""

    margin: list[Life]
    restored: list[list[Life]]
    damage: list[Life]
    shop: Life
    in_shop: dict[int, float]


class Outlook(NamedTuple):
    """How far the policy of a fleet that flies on looks, whatever its budget covers.

    It is tuned over so many `days`. An engine's programme spans some `cycles`, and is followed up to `reach`.
    """

    days: float = 0.0
    cycles: float = 0.0
    reach: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """A plan's `setup`, and the names and facts that go with it.

    The engines are the forecast's, then the spares that it only `counted`, and those that the `events` deliver.
    `periods` labels those of the budget. The `calendar` is None unless it can give dates. An engine in `spent` is in
    the shop for a restoration whose workscope is open.
    """

    setup: Setup
    engines: tuple[str, ...]
    counted: tuple[str, ...]
    parts: list[pd.DataFrame]
    modules: tuple[str, ...]
    workscopes: tuple[str, ...]
    prices: tuple[Estimate, ...]
    periods: pd.Index
    calendar: Calendar | None
    time_unit: str | None
    events: Events = ()
    spent: tuple[str, ...] = ()
    outlook: Outlook = Outlook()
    assumed: tuple[str, ...] = ()
    warnings: tuple[Note, ...] = ()

    @property
    def far(self) -> Setup:
        """The setup on which a policy is chosen."""
        return self.setup if self.setup.retires else self.setup.up_to(self.outlook.days)

    @property
    def owned(self) -> int:
        """The number of engines beyond the positions today, also those in the shop."""
        setup = self.setup
        return int(((setup.position < 0) & (setup.arrives <= 0) & (setup.leaves > 0)).sum())

    def dates(self, days: Sequence[float] | Array) -> pd.DatetimeIndex:
        """Days from today as dates, which are never rounded later. One that is not finite is NaT."""
        days = np.floor(np.where(np.asarray(days) < 200 * 365, days, np.nan) + 1e-6)
        return pd.Timestamp(self.calendar.today if self.calendar else 0) + pd.to_timedelta(days, unit="D")


def only_life(given: object) -> Life | None:
    return given if isinstance(given, Life) else None


def lives_of(forecast: FleetForecast, problem: Problem) -> Lives:
    """An engine that the forecast lacks is like its first one: new if it is delivered, and else just restored."""
    known = forecast.engines
    like = [*known, *known[:1] * (len(problem.engines) - len(known))]
    margin, shop = only_life(forecast.margin), only_life(forecast.shop_time)
    if margin is not None and forecast.calendar is not None:
        whole = margin if margin.units else as_life(dict.fromkeys(known, margin), "now")
        is_read = any(margin.days_read) or forecast.calendar.read_on or margin.needs_calendar
        margin = parking(forecast).caught_up(whole) if is_read else margin
    scopes = [forecast.workscopes.get(name) for name in problem.workscopes]
    restored = [[of_engine(life, name) for life in scopes] for name in like]
    now = [as_life(0.0) if name in problem.spent else of_engine(margin, name) for name in known]
    new = {one.engine: only_life(forecast.new) for one in problem.events if one.event == DELIVERY}
    for name, own in list(zip(problem.engines, restored))[len(known) :]:
        now.append(new.get(name) or own[0] if own and margin is not None else ENDLESS)
    in_shop = {place: forecast.in_shop[name] for place, name in enumerate(known) if name in forecast.in_shop}
    return Lives(now, restored, [of_engine(forecast.damage, name) for name in like], shop or as_life(0.0), in_shop)


def parking(forecast: FleetForecast) -> Calendar:
    """The forecast's calendar, on which the engines that are off wing have not flown either."""
    twin = copy.copy(checked(forecast.calendar))
    object.__setattr__(twin, "parked", (*twin.parked, *(set(forecast.engines) - set(forecast.on_wing))))
    return twin
