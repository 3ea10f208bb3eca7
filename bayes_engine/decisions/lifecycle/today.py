"""Each engine of a forecast as it stands today: its clock, its parts, its age and any visit that is under way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, reconcile
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Note, for_each, grouped_by_text
from bayes_engine.data.exports.movements import IN_SHOP, ON_WING, SPARE
from bayes_engine.data.parts import read_parts
from bayes_engine.decisions.calendar import OVERFLOWN, Calendar, DaysRead, day_read, is_days, shop_days
from bayes_engine.decisions.fleet_forecast import NO_PARTS, FleetForecast
from bayes_engine.decisions.lifecycle.problem import only_life, parking
from bayes_engine.life import RESCALE, Life
from bayes_engine.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Today:
    """The `parts` and `ages` of a forecast's engines, in the `time_unit`. The `calendar` is None unless it gives dates.

    `states` has each engine's type, aircraft, status and cycles_since_new, and the last_day on which one that is on
    wing may still fly.
    """

    time_unit: str | None
    calendar: Calendar | None
    parts: list[pd.DataFrame]
    ages: Array
    states: pd.DataFrame
    warnings: tuple[Note, ...]
    assumed: tuple[str, ...]


def _time_unit(forecast: FleetForecast) -> str | None:
    lives = {"margin": forecast.margin, "damage": forecast.damage, "new": forecast.new}
    lives |= {f"restored[{name!r}]": life for name, life in forecast.workscopes.items()}
    clocks = {name: replace(life.clock, since=None) for name, life in lives.items() if isinstance(life, Life)}
    units = {parts.time_unit: name for name, parts in forecast.stacks.items()}
    clocks |= {
        f"the parts of {name}": Clock(unit) if unit else Clock(presumed="cycles") for unit, name in units.items()
    }
    if forecast.calendar is None and isinstance(forecast.shop_time, Life):
        if is_days(forecast.shop_time.time_unit) and not any(is_days(clock.unit) for clock in clocks.values()):
            raise DataError(
                "The time in the shop is in days, so the forecast needs a calendar with the engines' usage."
            )
        clocks["shop_time"] = Clock(forecast.shop_time.time_unit)
    clock = reconcile(clocks, RESCALE)
    if forecast.calendar is not None:
        if forecast.stacks:
            forecast.calendar.require_unit("the parts", clock)
        if isinstance(forecast.shop_time, Life):
            shop_days(forecast.shop_time, "shop_time")
    return clock.unit or (forecast.calendar.time_unit if forecast.calendar else None)


def _days_read(forecast: FleetForecast) -> dict[str | None, pd.Timestamp | None]:
    """The day of each engine's last reading, from which its age and any undated parts count."""
    lives = [life for life in (only_life(forecast.margin), forecast.damage_ahead) if life is not None and life.read_on]
    return {name: day_read(lives[0], name) if lives else None for name in forecast.engines}


def _parts(forecast: FleetForecast, name: str, read_on: pd.Timestamp | None) -> pd.DataFrame:
    """One engine's parts. An age may be past its limit."""
    parts, calendar = read_parts(forecast.stacks.get(name, NO_PARTS)), forecast.calendar
    has_dates = bool(parts.stated_on) or "expires" in parts.frame
    if has_dates and parts.today is None and (calendar is None or calendar.usage is None):
        raise DataError(f"The parts of {name} have dates, so the forecast needs a calendar with the engines' usage.")
    if calendar is None or parts is NO_PARTS or not (name in forecast.on_wing or parts.stated_on):
        return parts.frame
    return parking(forecast).parts_today(parts, name, read_on).frame


def _of_calendar(
    forecast: FleetForecast, days_read: DaysRead, parts: Sequence[pd.DataFrame], time_unit: str | None
) -> tuple[tuple[Note, ...], tuple[str, ...]]:
    """The warnings and the assumptions that come with bringing the engines up to today."""
    if (calendar := forecast.calendar) is None:
        return (), ()
    notes, assumed = calendar.notes_for({name: days_read[name] for name in forecast.on_wing}, time_unit)
    past = [
        name
        for name, own in zip(forecast.engines, parts)
        if (own["age"] > own["limit"]).any() or ("expires" in own and own["expires"].min() < calendar.today)
    ]
    return grouped_by_text(for_each(past, OVERFLOWN, Kind.DECISION) + notes), grouped_by_text(assumed)


def _last_day(parts: pd.DataFrame, name: str, calendar: Calendar, time_unit: str | None) -> pd.Timestamp:
    left = float(np.min(parts["limit"].to_numpy() - parts["age"].to_numpy(), initial=np.inf))
    days = [calendar.date(left, name, time_unit, from_today=True), *parts.get("expires", ())]
    return max(min(filter(pd.notna, days), default=pd.NaT), calendar.pace.today)


def today_of(forecast: FleetForecast, kind: str) -> Today:
    """Bring the engines of one `kind` up to the calendar's today."""
    time_unit, days_read, given = _time_unit(forecast), _days_read(forecast), forecast.calendar
    calendar = given if given is not None and (given.usage is not None or is_days(time_unit)) else None
    flying, flown = set(forecast.on_wing), np.zeros(len(forecast.engines))
    for place, name in enumerate(forecast.engines):
        if given and name in flying and (days := given.days_flown_since_read(name, days_read[name])):
            flown[place] = days * given.per_day(name, time_unit)
    parts = [_parts(forecast, name, days_read[name]) for name in forecast.engines]
    notes = _of_calendar(forecast, days_read, parts, time_unit)
    parts = [own.assign(age=np.minimum(own["age"], own["limit"])) for own in parts]
    states = pd.DataFrame() if forecast.states is None else forecast.states.rename(index=str)
    states = states.reindex(index=list(forecast.engines), columns=["type", "aircraft", "cycles_since_new"])
    states = states.assign(
        type=kind or states["type"].astype(object).fillna(""),
        aircraft=states["aircraft"].astype(object).fillna(""),
        status=[ON_WING if name in flying else IN_SHOP if name in forecast.in_shop else SPARE for name in states.index],
        last_day=pd.to_datetime(
            [
                _last_day(own, name, calendar, time_unit) if calendar and name in flying else pd.NaT
                for name, own in zip(forecast.engines, parts)
            ]
        ),
    )
    return Today(time_unit, calendar, parts, forecast.engine_ages + flown, states, *notes)


def under_way(forecast: FleetForecast, name: str) -> tuple[str | None, bool]:
    """Of an engine in the shop: the workscope of its restoration, or None; and whether it was damaged."""
    visits = forecast.visits
    own = None if visits is None else visits[(visits["engine"] == name) & visits["is_open"]]
    if own is None:
        return None, False
    return next(iter(own["workscope"][own["restores"]]), None), bool((own["cause"] == "damage").any())
