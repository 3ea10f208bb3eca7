"""From a forecast of one type of engine, its costs and its events to the arrays of the simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError, whole, within_limit
from bayes_engine.common.pace import YEAR, Pace
from bayes_engine.data.events import DELIVERY, RETIREMENT, Events
from bayes_engine.decisions.calendar import Calendar, is_days
from bayes_engine.decisions.fleet_forecast import ENDLESS, FleetForecast
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle import assumptions, prices, timetable
from bayes_engine.decisions.lifecycle.arrays import Setup
from bayes_engine.decisions.lifecycle.costs import Costs
from bayes_engine.decisions.lifecycle.problem import Lives, Outlook, Problem, lives_of
from bayes_engine.decisions.lifecycle.timetable import Span
from bayes_engine.decisions.lifecycle.today import Today, under_way

MAX_ENGINES = 2_000
RUNS_AHEAD = 4  # that the programme of an engine that flies on spans
LONGEST_OUTLOOK = 45 * YEAR


@dataclass(frozen=True, eq=False)
class Brief:
    """What is to be planned for one `type` of engine. Its `events` are settled, and its `costs` are its own.

    `usage` is a factor on all flying. If it `shares_price`, its price of a restoration is that of other types too.
    `spares` is a number of engines beyond the positions, in place of those that are owned.
    """

    type: str
    forecast: FleetForecast
    today: Today
    costs: Costs
    span: Span
    events: Events = ()
    shop_slots: int | None = None
    usage: float = 1.0
    usage_growth: float | None = None
    shares_price: bool = False
    assumed: tuple[str, ...] = ()
    spares: int | None = None

    @property
    def rotates(self) -> bool:
        """Whether engines take time in the shop, and so go through a pool of spares."""
        return self.forecast.shop_time is not None and bool(self.forecast.on_wing)

    def differs_only_in_prices(self, other: Brief) -> bool:
        """Whether the same engines fly in the same way."""
        names = ("forecast", "events", "shop_slots", "usage", "usage_growth", "spares")
        return all(getattr(self, name) is getattr(other, name) for name in names)


def _calendar(brief: Brief) -> Calendar | None:
    """The calendar, if it can turn cycles into days. Anything that needs one is refused without it."""
    forecast, costs, calendar = brief.forecast, brief.costs, brief.today.calendar
    if calendar is None:
        needs = {"until": brief.span.until, "shop_time in days": forecast.calendar and forecast.shop_time}
        needs |= {
            "usage_growth": brief.usage_growth,
            "An event's date": any(pd.notna(one.date) for one in brief.events),
        }
        names = ("lease_per_day", "discount_rate", "escalation", "parts_escalation", "spare_per_year", "returns")
        if needing := [name for name, own in (needs | {name: getattr(costs, name) for name in names}).items() if own]:
            example = 'Calendar(today="2026-01-05", usage=5.2)'
            raise DataError(f"{needing[0]} needs a calendar with the engines' usage, such as {example}.")
        return None
    if is_days(brief.today.time_unit):
        return calendar.with_pace(Pace(calendar.pace.today))
    return (
        calendar
        if brief.usage_growth is None
        else calendar.with_pace(replace(calendar.pace, growth=brief.usage_growth))
    )


def no_shop_time(needing: str) -> DataError:
    """The refusal of something that needs the time in the shop."""
    return DataError(
        f"{needing} needs the time in the shop. State shop_days in the costs, such as 90, or give the fleet its shop "
        "visits."
    )


def _require_shop_time(brief: Brief) -> None:
    """Without it every engine flies all the time, which is wrong for a fleet with engines to spare or replace."""
    forecast, costs = brief.forecast, brief.costs
    is_seated = (brief.today.states["aircraft"] != "").any()
    needs = {
        "lease_per_day": costs.lease_per_day,
        "shop_slots": brief.shop_slots,
        "spare_per_year": costs.spare_per_year,
        "spares": brief.spares,
        "An engine that is off wing": 0 < len(forecast.on_wing) < len(forecast.engines) or forecast.spare_count,
        "The return of an engine": costs.returns and is_seated,
        "An engine that comes or goes without its aircraft": any(
            not one.aircraft and (one.event == DELIVERY or (one.event == RETIREMENT and is_seated))
            for one in brief.events
        ),
    }
    if forecast.shop_time is None and (needing := [name for name, value in needs.items() if value]):
        raise no_shop_time(needing[0])


def _part_arrays(
    parts: Sequence[pd.DataFrame], modules: Sequence[str], calendar: Calendar | None
) -> dict[str, np.ndarray]:
    shape = len(parts), max(len(own) for own in parts)
    within_limit("parts in an engine", shape[1], at.MAX_PARTS, "Join parts that are always changed together.")
    within_limit("modules", len(modules), at.MAX_PARTS, "Join modules that are always opened together.")
    found = {name: np.full(shape, np.inf) for name in ("left", "limit", "expires")}
    found |= {"price": np.zeros(shape), "module": np.zeros(shape, np.int64)}
    for place, own in enumerate(parts):
        limit = own["limit"].to_numpy()
        values = {"left": limit - own["age"].to_numpy(), "limit": limit, "price": own["cost"].to_numpy()}
        values["module"] = [modules.index(name) for name in own["module"].tolist()]
        if "expires" in own and calendar is not None:
            values["expires"] = (own["expires"] - pd.Timestamp(calendar.today)).dt.days.fillna(np.inf)
        for name, column in values.items():
            found[name][place, : len(own)] = column
    return found


def _with_runs(problem: Problem, lives: Lives) -> Setup:
    """Add what follows from the typical life after each workscope."""
    setup, medians = problem.setup, {}
    for life in (life for own in lives.restored for life in own):
        if (key := id(life.distributions[0])) not in medians:
            medians[key] = float(life.predictive.ppf(0.5))
    runs = np.array([[medians[id(life.distributions[0])] for life in own] for own in lives.restored])
    if not runs.size:
        return setup
    if not runs.min() > 0:
        raise DataError("After a restoration the margin has no life at all. Check restored=.")
    if (short := runs.max(axis=1) < setup.margin_life).any():
        raise DataError(
            f"No workscope gives {problem.engines[short.argmax()]} the margin life that its return asks for."
        )
    rates = np.where(runs >= setup.margin_life[:, None], setup.work / np.minimum(runs, at.FOREVER), np.inf)
    longest = 3 * runs[np.isfinite(runs)].max(initial=0) or at.FOREVER
    value = np.where(np.isfinite(runs).all(axis=1), rates.min(axis=1), 0.0)
    return setup._replace(margin_value=value, cheapest=rates.argmin(axis=1), longest_run=float(longest))


def _outlook(problem: Problem, lives: Lives) -> Outlook:
    """Several runs, and more than a typical part's life. The horizon has no part in it."""
    setup = problem.setup
    if setup.retires:
        return Outlook()
    limits = setup.limit[np.isfinite(setup.limit)]
    damage = math.inf if lives.damage[0] is ENDLESS else float(lives.damage[0].predictive.ppf(0.5))
    run = setup.longest_run / 3 if setup.longest_run < at.FOREVER else damage if len(setup.work) else math.inf
    lengths = [RUNS_AHEAD * run, 1.2 * np.median(limits) if len(limits) else math.inf]
    if min(lengths) == math.inf:  # there is nothing to choose
        return Outlook(float(setup.edges[-1]))
    cycles = min(max(own for own in lengths if own < math.inf), 40 * min(run, limits.min(initial=np.inf)), 100 * damage)
    usage = float(np.mean(setup.usage[setup.position[(setup.position >= 0) & (setup.arrives <= 0)]]))
    cycles = min(cycles, LONGEST_OUTLOOK * usage) if problem.calendar else cycles
    return Outlook(float(np.interp(1.3 * cycles / usage, setup.flown, setup.days)), cycles, 0.62 * cycles)


def _in_the_shop(brief: Brief, engines: Sequence[str], workscopes: Sequence[str]) -> tuple[dict, tuple[str, ...]]:
    """The arrays of the visits that are under way, and the engines among them whose restoration is still to choose."""
    work, fee, spent = np.full(len(engines), at.BY_POLICY, np.int64), np.zeros(len(engines)), []
    for name in brief.forecast.in_shop:
        place, (scope, is_damaged) = engines.index(name), under_way(brief.forecast, name)
        is_lone = bool(scope) and len(workscopes) == 1
        work[place] = 0 if is_lone else workscopes.index(scope) if scope in workscopes else at.NONE
        fee[place] = brief.costs.visit + brief.costs.unscheduled * is_damaged
        spent += [name] * bool(scope is not None and work[place] == at.NONE and workscopes)
    return {"under_way": work, "entry_fee": fee}, tuple(spent)


def problem_of(brief: Brief) -> tuple[Problem, Lives]:
    """Check the arguments against one another, and lay the fleet out in arrays."""
    forecast, costs, today, span = brief.forecast, brief.costs, brief.today, brief.span
    calendar, rotates = _calendar(brief), brief.rotates
    _require_shop_time(brief)
    extra = (forecast.spare_count or 0) - len(forecast.spare_engines) if rotates else 0
    counted = tuple(f"{brief.type} spare {place + 1}".strip() for place in range(extra))
    delivered = [one for one in brief.events if one.event == DELIVERY]
    idle = [*counted, *forecast.spare_engines, *forecast.in_shop] if rotates else []
    more = len(idle) if brief.spares is None else brief.spares
    bought = tuple(f"{brief.type} further spare {place + 1}".strip() for place in range(more - len(idle)))
    engines = (*forecast.engines, *counted, *(one.engine for one in delivered), *bought)
    within_limit("engines", len(engines), MAX_ENGINES, "Plan each pool of spares on its own.")
    flying = forecast.on_wing if rotates else forecast.engines
    rates = {name: 1.0 if calendar is None else calendar.per_day(name, today.time_unit) for name in flying}
    usual = np.median(list(rates.values()))
    rates |= {one.engine: np.nan_to_num(one.usage, nan=usual) for one in delivered if one.aircraft}
    usage = np.array(list(rates.values())) * brief.usage
    seats = dict.fromkeys(engines, at.SPARE) | dict.fromkeys(forecast.in_shop, at.IN_SHOP)
    position = np.array(list((seats | {name: place for place, name in enumerate(rates)}).values()), np.int64)
    stops, edges, periods = timetable.periods_of(span, calendar, usage)
    stops[len(flying) :] = edges[-1]
    new = today.parts[0].drop(columns=["expires", "serial"], errors="ignore").assign(age=0.0)
    parts = [*today.parts, *[new] * (len(engines) - len(today.parts))]
    modules = tuple(dict.fromkeys(name for own in today.parts for name in own["module"].tolist()))
    workscopes, day = prices.workscopes_of(forecast, costs), forecast.calendar and pd.Timestamp(forecast.calendar.today)
    estimates = prices.restoration_prices(
        costs, workscopes, forecast.visits, today.parts, day, brief.type * brief.shares_price
    )
    prices.require_one_currency(forecast, costs, any(price.invoices for price in estimates))
    prices.require_rent(costs, rotates and bool(costs.spare_per_year))
    access, opens = prices.module_prices(costs, modules, workscopes)
    in_the_shop, spent = _in_the_shop(brief, engines, workscopes)
    days, flown = (calendar.pace if calendar else Pace(pd.Timestamp(0))).knots
    setup = Setup(
        **_part_arrays(parts, modules, calendar),
        **timetable.arrays_of(engines, position, stops, span, costs, brief.events, workscopes, calendar, rotates),
        **in_the_shop,
        growth=math.log1p(costs.escalation) / YEAR,
        parts_growth=math.log1p(costs.escalation_of_parts) / YEAR,
        discount=math.log1p(costs.discount_rate) / YEAR,
        days=days,
        flown=flown,
        age=np.append(today.ages, np.zeros(len(engines) - len(today.ages))),
        position=position,
        margin_value=np.zeros(len(engines)),
        cheapest=np.zeros(len(engines), np.int64),
        usage=usage,
        access=np.array(access or [0.0], float),
        work=np.array([one.price for one in estimates], float),
        scatter=np.array([one.scatter for one in estimates], float),
        opens=np.array(opens, np.int64),
        edges=edges,
        visit=costs.visit,
        unscheduled=costs.unscheduled,
        lease=costs.lease_per_day or 0.0,
        lease_cycle=costs.lease_per_cycle or 0.0,
        life_value=span.life_value(costs),
        longest_run=at.FOREVER,
        fastest=float(usage.max()),
        slots=0 if brief.shop_slots is None else whole("shop_slots", brief.shop_slots, 1),
        rotates=rotates,
    )
    if (short := setup.limit.min(axis=1, initial=np.inf) <= setup.part_life).any():
        raise DataError(
            f"Even a new part of {engines[short.argmax()]} has less life than it must have left at the end."
        )
    is_sold = np.isin(engines, idle[: max(len(idle) - more, 0)])
    is_kept = setup.is_kept & ~is_sold
    setup = setup._replace(leaves=np.where(is_sold, 0.0, setup.leaves), is_kept=is_kept, is_held=is_kept)
    setup = setup._replace(part_life=setup.part_life * ~is_sold, margin_life=setup.margin_life * ~is_sold)
    names = engines, counted + bought, parts, modules, workscopes, estimates, periods
    problem = Problem(setup, *names, calendar, today.time_unit, brief.events, spent)
    lives = lives_of(forecast, problem)
    setup = _with_runs(problem, lives)
    if costs.lease_per_cycle is None:
        setup = setup._replace(lease_cycle=prices.wear_per_cycle(setup))
    problem = replace(problem, setup=setup)
    return replace(
        problem,
        outlook=_outlook(problem, lives),
        assumed=(*today.assumed, *brief.assumed, *assumptions.assumed(forecast, costs, problem)),
        warnings=today.warnings + assumptions.warnings(problem),
    ), lives
