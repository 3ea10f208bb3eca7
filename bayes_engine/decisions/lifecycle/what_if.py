"""Pricing changes to a plan side by side, on the plan's own scenarios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result, percent, sentences
from bayes_engine.common.errors import DataError, choice, number, whole, within_limit
from bayes_engine.common.notes import Note
from bayes_engine.data.events import RETIREMENT, Event, read_events
from bayes_engine.decisions.lifecycle import briefs, budgets
from bayes_engine.decisions.lifecycle.arrays import THREADS
from bayes_engine.decisions.lifecycle.costs import OF_A_TYPE, Costs
from bayes_engine.decisions.lifecycle.pool import Pool
from bayes_engine.decisions.lifecycle.prices import KINDS
from bayes_engine.decisions.lifecycle.scenarios import mean_and_error
from bayes_engine.decisions.lifecycle.setup import MAX_ENGINES, Brief
from bayes_engine.numerics.arrays import Array

Changes: TypeAlias = Mapping[str, Mapping[str, object]]
THIS_PLAN = "this plan"
MAX_CASES = 100
FACTORS = (0.1, 10.0)  # beyond these, a factor is more likely a percentage or a price
BY_TYPE = ("spares", "shop_slots", "slots", "usage", "runs", "washes")
KEYS = ("prices", *BY_TYPE, "usage_growth", "events", *OF_A_TYPE, "discount_rate", "by_type")
STEP = 1.1
DRIVERS: dict[str, dict[str, object]] = {
    "flying +10%": {"usage": STEP},
    "runs after a restoration 10% shorter": {"runs": 0.9},
    "price of a restoration +10%": {"prices": {"restoration": STEP}},
    "prices of parts +10%": {"prices": {"parts": STEP}},
    "price of a visit +10%": {"prices": {"visit": STEP}},
    "price of opening a module +10%": {"prices": {"access": STEP}},
    "extra price of damage +10%": {"prices": {"unscheduled": STEP}},
    "rent of a lease +10%": {"prices": {"lease": STEP}},
}


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf(Result):
    """The result of `LifecyclePlan.what_if`.

    Attributes
    ----------
    cases : pandas.DataFrame
        A row for the plan itself, and then one for each case. ``spending`` is the mean total up to the horizon, in the
        money of its day, with its 10% and 90% points. ``change`` is its difference from the plan's, and ``mcse`` is the
        Monte Carlo error of that difference. ``extra`` and ``extra_mcse`` are the same for the ``expected_cost``, which
        is discounted and also counts the life that is used up and any further spares that are owned. ``visits`` and
        ``lease_days`` are means.
    costs : Costs
        The plan's prices.
    assumptions : tuple of str
        What the comparison leaves out.
    warnings : tuple of Note
        The plan's warnings.
    """

    cases: pd.DataFrame
    costs: Costs
    assumptions: tuple[str, ...] = ()
    warnings: tuple[Note, ...] = ()

    title = "What if"

    def to_frame(self) -> pd.DataFrame:
        return self.cases.copy()

    def _signed(self, amount: float, error: float) -> str:
        money = self.costs.money
        return "" if not amount else f"{'+' * bool(amount > 0)}{money(amount)} ± {money(error, error / 5)}"

    def to_display(self) -> pd.DataFrame:
        rows = self.cases
        columns = {
            "spending": rows["spending"].map(self.costs.money),
            "change in spending": list(map(self._signed, rows["change"], rows["mcse"])),
            "change in expected cost": list(map(self._signed, rows["extra"], rows["extra_mcse"])),
            "visits": rows["visits"].map("{:,.1f}".format),
        }
        return pd.DataFrame(columns | {"lease days": rows["lease_days"].map("{:,.0f}".format)}, rows.index)

    def sentence(self) -> str:
        money, rows = self.costs.money, self.cases
        most = rows.iloc[1:].loc[rows["change"].iloc[1:].abs().idxmax()]
        share = percent(abs(most["change"]) / (rows["spending"].iloc[0] or np.inf))
        moved = f'"{most.name}" moves it most, by {self._signed(most["change"], most["mcse"])} ({share}).'
        return sentences(
            f"The plan spends {money(rows['spending'].iloc[0])}.",
            moved if abs(most["change"]) > 2 * most["mcse"] else "No case moves that by more than Monte Carlo error.",
        )


class Case(NamedTuple):
    """A brief for each type, and `factors` on the kinds of price."""

    briefs: list[Brief]
    factors: dict[str, float]


def _factor(name: str, given: object) -> float:
    if not FACTORS[0] <= (factor := number(name, given, least=0)) < FACTORS[1] and (factor or "prices" not in name):
        raise DataError(f"{name} is a factor, such as 1.1 for 10% more, and cannot be {factor:g}.")
    return factor


def _factors(given: object) -> dict[str, float]:
    each = given if isinstance(given, Mapping) else dict.fromkeys(KINDS, given)
    for kind in each:
        choice("A kind of price", kind, KINDS)
    return {kind: _factor("prices", own) for kind, own in each.items()}


def _with(brief: Brief, key: str, value: object) -> Brief:
    """One change to one type."""
    forecast = brief.forecast
    if key == "spares":
        return replace(brief, spares=whole(key, value, 0, MAX_ENGINES))
    if key in ("shop_slots", "slots"):
        return replace(brief, shop_slots=None if value is None else whole(key, value, 1, MAX_ENGINES))
    if key == "usage":
        return replace(brief, usage=_factor(key, value))
    if key == "usage_growth":
        return replace(brief, usage_growth=number(key, value))
    if key == "runs":
        restored = {name: life.scaled(_factor(key, value)) for name, life in forecast.workscopes.items()}
        return replace(brief, forecast=replace(forecast, restored=restored or None))
    if key == "washes":
        return replace(brief, forecast=forecast.under(washes=number(key, value, above=0)))
    costs = brief.costs.changed({key: value})
    if key == "shop_days" and costs.shop_days is not None:
        forecast = briefs.with_shop_days(forecast, costs.shop_days)
    forecast = forecast.under(restored_share=costs.restored_share) if key == "restored_share" else forecast
    return replace(brief, costs=costs, forecast=forecast, shares_price=False)


def _case(changes: Mapping[str, object], base: Sequence[Brief], events: Sequence[Event]) -> Case:
    if not isinstance(changes, Mapping):
        raise DataError('it must be a dict of changes, such as {"prices": 1.1}.')
    kinds = [own.today.states["type"].iloc[0] for own in base]
    each: list[dict[str, object]] = [{} for _ in base]
    for key, given in changes.items():
        choice("A change", key, KEYS)
        for own, value in zip(
            each, briefs.by_type(key, given, kinds) if key in (*BY_TYPE, "by_type") else [given] * len(base)
        ):
            if key == "by_type":
                own |= Costs(0, by_type={"a type": value or {}}).by_type["a type"]  # type: ignore[dict-item]
            elif key not in ("prices", "events") and (value is not None or given is None):
                own[key] = value
    found = list(base)
    for place, own in enumerate(each):
        for key in sorted(own, key=lambda key: key == "runs"):
            found[place] = _with(found[place], key, own[key])
    if more := read_events(changes.get("events")):  # type: ignore[arg-type]
        planned = briefs.with_events(found, (*events, *more))
        found = [old if str(new.events) == str(old.events) else new for old, new in zip(found, planned)]
    for place, brief in enumerate(found):
        if (forecast := briefs.with_new_engines(brief.forecast, brief.events)) is not brief.forecast:
            found[place] = replace(brief, forecast=forecast)
    return Case(found, _factors(changes["prices"]) if "prices" in changes else {})


def check_names(changes: Changes) -> None:
    """Refuse what can be seen to be wrong without a forecast."""
    if not isinstance(changes, Mapping) or not changes or not all(isinstance(own, Mapping) for own in changes.values()):
        raise DataError('what_if needs a name and a dict of changes for each case, as in {"dearer": {"prices": 1.1}}.')
    within_limit("cases", len(changes), MAX_CASES, "Ask for fewer at once.")
    if THIS_PLAN in changes:
        raise DataError(f"{THIS_PLAN!r} names the plan's own row. Give the case another name.")
    for name, own in changes.items():
        for key in own:
            choice(f"A change in {name!r}", key, KEYS)
        _factors(own.get("prices", 1))


def cases_of(changes: Changes, base: Sequence[Brief], events: Sequence[Event]) -> dict[str, Case]:
    """Check all the cases before any is priced. `events` are the plan's own, as they were read."""
    check_names(changes)
    found = {}
    for name, own in changes.items():
        try:
            found[name] = _case(own, base, events)
        except DataError as error:
            raise DataError(f"In the case {name!r}: {error}") from error
    return found


def _figures(pools: Sequence[Pool], case: Case) -> dict[str, Array]:
    """By scenario."""
    changed = [pool.changed(brief, case.factors) for pool, brief in zip(pools, case.briefs)]
    owning = sum(budgets.owning_cost(new, new.problem.owned - old.problem.owned) for new, old in zip(changed, pools))
    totals = {name: own.sum(axis=1) for name, own in budgets.added_up(changed).items()}
    return totals | {"expected_cost": budgets.costs_of(changed) + owning}


def _row(own: Mapping[str, Array], base: Mapping[str, Array]) -> dict[str, float]:
    low, high = np.quantile(own["spending"], [0.1, 0.9], method="inverted_cdf")
    found = {"spending": own["spending"].mean(), "spending_10%": low, "spending_90%": high}
    found |= dict(zip(("change", "mcse"), mean_and_error(own["spending"] - base["spending"])))
    found |= {"expected_cost": own["expected_cost"].mean()}
    found |= dict(zip(("extra", "extra_mcse"), mean_and_error(own["expected_cost"] - base["expected_cost"])))
    return found | {name: own[name].mean() for name in ("visits", "lease_days")}


def compared(pools: Sequence[Pool], cases: Mapping[str, Case]) -> pd.DataFrame:
    """The table of `WhatIf`."""
    every = {THIS_PLAN: Case([pool.brief for pool in pools], {}), **cases}
    with ThreadPoolExecutor(THREADS) as threads:
        each = list(threads.map(lambda case: _figures(pools, case), every.values()))
    return pd.DataFrame([_row(own, each[0]) for own in each], pd.Index(list(every), name="case"), dtype=float)


def left_out(changes: Changes, cases: Mapping[str, Case], pools: Sequence[Pool]) -> tuple[str, ...]:
    """What the costs do not price."""
    keys = {key for own in changes.values() for key in own}
    is_priced = all(pool.brief.costs.spare_per_year is not None for pool in pools)
    each = [[pool.brief for pool in pools], *(case.briefs for case in cases.values())]
    retires = len({sum(one.event == RETIREMENT for brief in own for one in brief.events) for own in each}) > 1
    applies = {
        "The washes themselves have no price here, so set theirs against the change.": "washes" in keys,
        "A further spare comes restored and with new parts, which also puts some visits off.": "spares" in keys,
        "With fewer spares, the first on the shelf are sold at the worth of their life, with any visit that they would "
        "have needed. So compare the expected costs.": "spares" in keys,
        "An engine that a case retires is written off, so set any proceeds against the expected cost.": retires,
        "Owning a spare is not in the spending, and the costs have no spare_per_year.": "spares" in keys
        and not is_priced,
        "Owning a spare is in the expected cost, and not in the spending.": "spares" in keys and is_priced,
    }
    return tuple(text for text, is_so in applies.items() if is_so)
