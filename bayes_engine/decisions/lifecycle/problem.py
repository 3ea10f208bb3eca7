"""A fleet as it is planned, and its engines' lives."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_engine.common.notes import Note
from bayes_engine.decisions.calendar import Calendar, checked
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle.arrays import Setup
from bayes_engine.decisions.lifecycle.costs import Estimate
from bayes_engine.life import Life, as_life
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.derived import NEVER

ENDLESS = Life((NEVER,), np.zeros((1, 1)), None)


@dataclass(frozen=True, eq=False)
class Lives:
    """The life of each engine of a plan from today, by itself. `restored` is by engine and then by workscope."""

    margin: list[Life]
    restored: list[list[Life]]
    damage: list[Life]
    shop: Life
    in_shop: dict[int, float]


@dataclass(frozen=True, eq=False)
class Problem:
    """A plan's `setup`, and the names and facts that go with it.

    The first `named` engines are the forecast's, and the rest are spares that it only counts. `periods` labels those of
    the budget. The `calendar` is None unless it can give dates.
    """

    setup: Setup
    engines: tuple[str, ...]
    named: int
    parts: list[pd.DataFrame]
    modules: tuple[str, ...]
    workscopes: tuple[str, ...]
    prices: tuple[Estimate, ...]
    periods: pd.Index
    calendar: Calendar | None
    time_unit: str | None
    assumed: tuple[str, ...]
    warnings: tuple[Note, ...]

    def dates(self, days: Sequence[float] | Array) -> pd.DatetimeIndex:
        """Days from today as dates, which are never rounded later. One that is not finite is NaT."""
        days = np.floor(np.where(np.isfinite(days), days, np.nan) + 1e-6)
        return pd.Timestamp(self.calendar.today if self.calendar else 0) + pd.to_timedelta(days, unit="D")


def of_engine(life: Life | None, name: str) -> Life:
    """One engine's life, where the life may be the same for all or be missing."""
    return ENDLESS if life is None else life[name] if life.units else life


def only_life(given: object) -> Life | None:
    return given if isinstance(given, Life) else None


def lives_of(forecast: FleetForecast, problem: Problem) -> Lives:
    """A spare that is only counted is like the first engine, fresh from a restoration."""
    like = [*forecast.engines, *forecast.engines[:1] * (len(problem.engines) - problem.named)]
    margin, shop = only_life(forecast.margin), only_life(forecast.shop_time)
    if margin is not None and forecast.calendar is not None:
        whole = margin if margin.units else as_life(dict.fromkeys(forecast.engines, margin), "now")
        is_read = any(margin.days_read) or forecast.calendar.read_on or margin.needs_calendar
        margin = parking(forecast).caught_up(whole) if is_read else margin
    scopes = [forecast.workscopes.get(name) for name in problem.workscopes]
    restored = [[of_engine(life, name) for life in scopes] for name in like]
    now = [of_engine(margin, name) for name in forecast.engines]
    now += [own[0] if own and margin is not None else ENDLESS for own in restored[problem.named :]]
    in_shop = {place: forecast.in_shop[name] for place, name in enumerate(forecast.engines) if name in forecast.in_shop}
    damage = [of_engine(only_life(forecast.damage), name) for name in like]
    return Lives(now, restored, damage, shop or as_life(0.0), in_shop)


def parking(forecast: FleetForecast) -> Calendar:
    """The forecast's calendar, on which the engines that are off wing have not flown either."""
    twin = copy.copy(checked(forecast.calendar))
    object.__setattr__(twin, "parked", (*twin.parked, *(set(forecast.engines) - set(forecast.on_wing))))
    return twin
