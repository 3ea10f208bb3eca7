"""From `Costs` to the prices in a `Setup`, and what follows from those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import shared_currency
from bayes_engine.decisions.fleet_forecast import RESTORATION, FleetForecast
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle import invoices
from bayes_engine.decisions.lifecycle.arrays import Setup
from bayes_engine.decisions.lifecycle.costs import FROM_RECORDS, Costs, for_each, matched
from bayes_engine.decisions.lifecycle.invoices import Estimate, Module

# The fields of a Setup that each kind of price sets.
KINDS = {
    "visit": ("visit",),
    "unscheduled": ("unscheduled",),
    "restoration": ("work", "margin_value"),
    "parts": ("price",),
    "access": ("access",),
    "lease": ("lease",),
}
UNLIKE = 1.5  # the ratio of a type's invoices to the price for all types, beyond which that price is not its own


def require_restoration(costs: Costs, workscopes: Sequence[str]) -> None:
    """Refuse workscopes with no price."""
    if workscopes and costs.restoration is None:
        raise DataError(
            f"The costs have no price for the workscope {listing(map(repr, workscopes))}. Pass restoration=."
        )


def workscopes_of(forecast: FleetForecast, costs: Costs) -> tuple[str, ...]:
    """A restoration with no life of its own can still be worth its price, since it renews the hazard of damage."""
    names = tuple(forecast.workscopes)
    if forecast.margin is not None and not names:
        raise DataError("The margin runs out, so the forecast needs restored=: the margin's life after a restoration.")
    require_restoration(costs, names)
    if not names and costs.restoration is not None and forecast.damage is not None:
        return tuple(costs.restoration) if isinstance(costs.restoration, dict) else (RESTORATION,)
    return names


def module_prices(costs: Costs, modules: Sequence[str], workscopes: Sequence[str]) -> tuple[list[float], list[int]]:
    """The price of access to each module, and the modules that each workscope opens."""
    if not modules:
        return [], [0] * len(workscopes)
    opened = for_each("restoration_opens", costs.restoration_opens, workscopes, "workscope", ()) if workscopes else []
    each = [matched("restoration_opens", own, modules, "module").values() for own in opened]
    return for_each("access", costs.access, modules, "module"), [
        sum({1 << modules.index(name) for name in own}) for own in each
    ]


def restoration_prices(
    costs: Costs,
    workscopes: Sequence[str],
    visits: pd.DataFrame | None,
    parts: Sequence[pd.DataFrame],
    today: pd.Timestamp | None,
    shared_by: str = "",
) -> tuple[Estimate, ...]:
    """The price of each workscope. One that is `shared_by` this type and others must agree with its invoices."""
    stated = for_each("restoration", costs.restoration, workscopes, "workscope") if workscopes else []
    if FROM_RECORDS not in stated and not (shared_by and visits is not None and visits["parts_cost"].notna().any()):
        return tuple(Estimate(price, costs.scatter) for price in stated)
    names = list(dict.fromkeys(name for own in parts for name in own["module"]))
    access, opens = module_prices(costs, names, workscopes)
    usual = pd.concat([own.groupby("module")["cost"].sum() for own in parts]).groupby(level=0).median() if names else {}
    modules = [
        Module(usual[name], access[j] * (not any(own >> j & 1 for own in opens))) for j, name in enumerate(names)
    ]
    paid, is_lone = invoices.net_invoices(visits, costs, today, modules), list(workscopes) == [RESTORATION]
    for name, price in zip(workscopes, stated):
        own = paid["net"][(paid["workscope"] == name) | is_lone]
        if price != FROM_RECORDS and shared_by and len(own) > 1 and not price / UNLIKE < own.mean() < price * UNLIKE:
            raise DataError(
                f"The costs have one price of {name!r} for all types, {costs.money(price)}, and the invoices of the "
                f'{shared_by} show {costs.money(own.mean())}. State its own in by_type, or pass restoration="records".'
            )
    return tuple(
        invoices.estimate(name, paid, is_lone) if price == FROM_RECORDS else Estimate(price, costs.scatter)
        for name, price in zip(workscopes, stated)
    )


def require_one_currency(forecast: FleetForecast, costs: Costs, has_invoices: bool) -> None:
    """Refuse prices in different currencies."""
    stated = {f"the parts of {name}": [own.currency] for name, own in forecast.stacks.items()}
    invoiced = forecast.visits.get("currency", [])[:1] if has_invoices and forecast.visits is not None else []
    shared_currency({"the costs": [costs.currency], **stated, "the shop visits": invoiced})


def require_rent(costs: Costs, is_needed: bool) -> None:
    """Refuse a plan that leases engines, or weighs spares against leases, at no stated rent."""
    if is_needed and costs.lease_per_day is None:
        raise DataError(
            "An engine is leased while no spare is ready, and the costs have no rent. State lease_per_day, which may "
            "be 0."
        )


def wear_per_cycle(setup: Setup) -> float:
    """What a cycle uses up of a typical engine, if no life is ever thrown away."""
    run = setup.longest_run / 3
    wear = (setup.price / setup.limit).sum(axis=1) + setup.margin_value + setup.visit / run * (run < at.FOREVER / 3)
    opened = int(np.bitwise_or.reduce(setup.opens, initial=0))
    for module, access in enumerate(setup.access):
        limits = np.where(setup.module == module, setup.limit, np.inf).min(axis=1, initial=np.inf)
        wear += access / limits * (not opened >> module & 1)
    return float(wear.mean())


def scaled(setup: Setup, factors: Mapping[str, float], is_wear: bool) -> Setup:
    """With some `KINDS` of price multiplied. A lease's charge for each cycle follows the others if it `is_wear`."""
    changed = setup._replace(
        **{name: getattr(setup, name) * factor for kind, factor in factors.items() for name in KINDS[kind]}
    )
    fee = np.where(setup.entry_fee > setup.visit, changed.unscheduled, 0.0) + changed.visit * (setup.entry_fee > 0)
    wear = wear_per_cycle(changed) / (wear_per_cycle(setup) or 1.0) if is_wear else factors.get("lease", 1.0)
    due = setup.due.copy()
    due[..., at.DUE_COST] *= factors.get("unscheduled", 1.0)
    return changed._replace(entry_fee=fee, lease_cycle=setup.lease_cycle * wear, due=due)
