"""What can be seen to be wrong with a priced plan from the fleet's records alone, before anything is fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

from bayes_engine.common.clock import Day
from bayes_engine.common.errors import DataError, suggest
from bayes_engine.data.events import EventsLike, read_events
from bayes_engine.data.exports.movements import ON_WING
from bayes_engine.data.parts import read_parts
from bayes_engine.decisions.fleet_forecast import RESTORATION
from bayes_engine.decisions.lifecycle import Costs, briefs, check_dates, check_size, no_shop_time, prices, what_if
from bayes_engine.fleet.fleet import Fleet


def _workscopes(fleet: Fleet) -> list[str]:
    if fleet.margins is None:
        return []
    return sorted({name for scopes in fleet.margins.workscopes.values() for name in scopes.values()}) or [RESTORATION]


def _check_type(fleet: Fleet, costs: Costs, shared_by: str) -> None:
    parts, workscopes = [read_parts(own).frame for own in fleet.parts.values()], _workscopes(fleet)
    prices.module_prices(costs, list(dict.fromkeys(name for own in parts for name in own["module"])), workscopes)
    if workscopes:
        prices.require_restoration(costs, workscopes)
        prices.restoration_prices(costs, workscopes, fleet.visits, parts, fleet.today, shared_by)
    if fleet.shop_times is None and costs.shop_days is None and (fleet.engines["status"] != ON_WING).any():
        raise no_shop_time("An engine that is off wing")
    prices.require_rent(costs, fleet.removals is not None and (fleet.shop_times or costs.shop_days) is not None)


def check_before_fitting(fleet: Fleet, costs: Costs, arguments: Mapping[str, object]) -> None:
    """Check the costs, and these other `arguments` of `lifecycle_plan`."""
    if ("horizon" in arguments) == ("until" in arguments):
        raise DataError(
            "Give either horizon, the cycles until each engine retires, or a date such as until = 2036-01-01."
        )
    check_size(len(fleet.engines), *map(arguments.get, ("horizon", "shop_slots", "scenarios")))
    check_dates(fleet.today, cast("Day | None", arguments.get("until")), costs)
    for name in set(costs.returns) - set(fleet.engines.index):
        raise DataError(
            f"returns names the engine {name!r}, which the fleet does not have. {suggest(name, fleet.engines.index)}"
        )
    fleet.check_events(events := read_events(cast("EventsLike", arguments.get("events"))))
    if (cases := cast("what_if.Changes | None", arguments.get("what_if"))) is not None:
        what_if.check_names(cases)
        for own in cases.values():
            fleet.check_events((*events, *read_events(cast("EventsLike", own.get("events")))))
    each = fleet.by_type or {fleet.engines["type"].iloc[0] if fleet.engines["type"].notna().any() else "": fleet}
    names = {
        kind: {
            *own.engines.index,
            *_workscopes(own),
            *(name for one in own.parts.values() for name in one.frame["module"]),
        }
        for kind, own in each.items()
    }
    briefs.by_type("shop_slots", arguments.get("shop_slots"), list(each))
    for kind, (its, is_shared) in briefs.costs_by_type(costs, names).items():
        with briefs.of_type(kind * bool(fleet.by_type)):
            _check_type(each[kind], its, kind * is_shared)
