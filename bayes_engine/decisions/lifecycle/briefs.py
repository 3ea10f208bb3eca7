"""Dividing a plan among the types of engine, each with its own forecast, costs and events."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias, TypeVar

import pandas as pd
from scipy import stats

from bayes_engine.common.errors import DataError, suggest
from bayes_engine.common.shares import Share, bounds
from bayes_engine.data.events import DELIVERY, Event, Roster, settled
from bayes_engine.data.exports.engine_types import family
from bayes_engine.data.table import label_key
from bayes_engine.decisions.base import require_accepted
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle import prices
from bayes_engine.decisions.lifecycle.costs import Costs, for_each
from bayes_engine.decisions.lifecycle.setup import Brief
from bayes_engine.decisions.lifecycle.timetable import Span
from bayes_engine.decisions.lifecycle.today import today_of
from bayes_engine.life import as_life

FEW_VISITS = 5  # that are finished, which show the time in the shop better than a stated figure does
Slots: TypeAlias = int | Mapping[str, int] | None
Value = TypeVar("Value")


@contextmanager
def of_type(kind: str) -> Iterator[None]:
    """Name the type, if there is one, in any refusal."""
    try:
        yield
    except DataError as error:
        if not kind or kind in str(error):
            raise
        raise DataError(f"For the {kind}: {error}") from error


def by_type(what: str, given: Value | Mapping[str, Value], kinds: Sequence[str]) -> list[Value | None]:
    """A value for each type, from one for all or from a mapping, which may leave some out."""
    return [None if own is ... else own for own in for_each(what, given, kinds, "type", ...)]


def _stated_for(costs: Costs, kinds: Sequence[str]) -> dict[str, str]:
    """The name in ``by_type`` of each type that has one. A fleet of one type may use costs that have others too."""
    keys, found = {label_key(family(kind) or kind): kind for kind in kinds}, {}
    for name in costs.by_type:
        if (key := label_key(family(name) or name)) in keys:
            found[keys[key]] = name
        elif not any(kinds):
            raise DataError(
                f"by_type names the type {name!r}, and the engines' type is not stated. Pass read_fleet(types=)."
            )
        elif len(kinds) > 1 or (not family(name) and difflib.get_close_matches(key, keys, 1, 0.5)):
            raise DataError(f"by_type names the type {name!r}, which the fleet does not have. {suggest(name, kinds)}")
    return found


def costs_by_type(costs: Costs, names: Mapping[str, Collection[str]]) -> dict[str, tuple[Costs, bool]]:
    """Each type's own costs, and whether it shares its price of a restoration.

    `names` has each type's engines, modules and workscopes. Those that only other types have are left out.
    """
    stated, found = _stated_for(costs, list(names)), {}
    for kind, own in names.items():
        foreign = {label_key(name) for other in names.values() for name in other} - set(map(label_key, own))
        changes = costs.by_type.get(stated.get(kind, ""), {})
        found[kind] = costs.without(foreign).changed(changes), len(names) > 1 and "restoration" not in changes
    return found


def with_shop_days(forecast: FleetForecast, days: Share) -> FleetForecast:
    """A range is the 90% interval of a lognormal distribution."""
    if forecast.calendar is None:
        raise DataError("shop_days needs a calendar with the engines' usage.")
    low, high = bounds("shop_days", days)
    spread = math.log(high / low) / 2 / stats.norm.ppf(0.95)
    return replace(forecast, shop_time=as_life(stats.lognorm(spread, scale=math.sqrt(low * high)) if spread else low))


def with_new_engines(forecast: FleetForecast, events: Sequence[Event]) -> FleetForecast:
    """With the life of a new engine, if one is delivered and the fit of the margins can give it."""
    if forecast.new is not None or forecast.terms is None or all(one.event != DELIVERY for one in events):
        return forecast
    life = forecast.terms.source.new(forecast.terms.washes)
    return replace(forecast, new=life and forecast.terms.changed(life))


def _completed(forecast: FleetForecast, costs: Costs) -> tuple[FleetForecast, tuple[str, ...]]:
    """Take from the costs what the records do not show yet, and say what that is."""
    visits, terms, said = forecast.visits, forecast.terms, []
    is_shown = visits is None or "released" not in visits or visits["released"].notna().sum() >= FEW_VISITS
    if costs.shop_days is not None and forecast.shop_time is not None and is_shown:
        said.append("The forecast has the time in the shop, so shop_days is not used.")
    elif costs.shop_days is not None:
        forecast = with_shop_days(forecast, costs.shop_days)
    if terms is not None and terms.source.is_young:
        forecast = forecast.under(restored_share=costs.restored_share)
        said += [
            text for life in forecast.workscopes.values() for _, text in life.provenance.assumed if "give back" in text
        ]
    elif costs.restored_share is not None:
        said.append("The forecast has the life after a restoration, so restored_share is not used.")
    return forecast, tuple(dict.fromkeys(said))


def with_events(briefs: Sequence[Brief], events: Sequence[Event]) -> list[Brief]:
    """Check some events against the whole fleet, and give each type its own."""
    if not events:
        return list(briefs)
    calendar = briefs[0].forecast.calendar
    roster = Roster(
        pd.Timestamp.min if calendar is None else pd.Timestamp(calendar.today),
        pd.concat([own.today.states for own in briefs]),
        {own.today.states["type"].iloc[0]: prices.workscopes_of(own.forecast, own.costs) for own in briefs},
    )
    found = settled(events, roster)
    each = [tuple(one for one in found if one.type == kind) for kind in roster.workscopes]
    return [replace(own, events=its, forecast=with_new_engines(own.forecast, its)) for own, its in zip(briefs, each)]


def briefs_of(
    forecast: FleetForecast, costs: Costs, span: Span, shop_slots: Slots, usage_growth: float | None
) -> list[Brief]:
    """A brief for each type, with no events yet. A fleet of one type has one, whose type is left empty."""
    require_accepted(forecast.lives)
    each, todays, names = dict(forecast.by_type) or {"": forecast}, {}, {}
    for kind, own in each.items():
        with of_type(kind):
            if own.margin is None and own.damage is None and not own.stacks:
                raise DataError("The forecast has no margin, no damage and no parts, so there is nothing to plan.")
            todays[kind] = today = today_of(own, kind)
        if today.states["type"].nunique() > 1:
            raise DataError("The engines are of several types. Give each its own forecast, in FleetForecast(by_type=).")
        modules = {name for parts in today.parts for name in parts["module"].tolist()}
        names[today.states["type"].iloc[0]] = {*own.engines, *own.workscopes, *modules}
    briefs = []
    slots, own_costs = by_type("shop_slots", shop_slots, list(names)), costs_by_type(costs, names).values()
    for (kind, own), count, (its, is_shared) in zip(each.items(), slots, own_costs):
        with of_type(kind):
            own, said = _completed(own, its)
        briefs.append(Brief(kind, own, todays[kind], its, span, (), count, 1.0, usage_growth, is_shared, said))
    return briefs
