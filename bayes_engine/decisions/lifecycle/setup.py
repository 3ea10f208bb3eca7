"""From a forecast, its costs and a horizon to the arrays of the simulation, with every check of these inputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Clock, Day, ages_on, as_day, reconcile
from bayes_engine.common.display import counted, listing, percent
from bayes_engine.common.errors import DataError, number, suggest, whole, within_limit
from bayes_engine.common.headers import shared_currency
from bayes_engine.common.notes import Kind, Note, grouped_by_text
from bayes_engine.common.notes import for_each as for_engines
from bayes_engine.data.parts import read_parts
from bayes_engine.decisions.base import require_accepted
from bayes_engine.decisions.calendar import OVERFLOWN, Calendar, DaysRead, day_read, is_days, shop_days
from bayes_engine.decisions.fleet_forecast import RESTORATION, FleetForecast
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.arrays import Setup
from bayes_engine.decisions.lifecycle.costs import FROM_RECORDS, YEAR, Costs, Estimate, for_each, from_records, matched
from bayes_engine.decisions.lifecycle.problem import Lives, Problem, lives_of, only_life, parking
from bayes_engine.life import RESCALE, Life, as_life
from bayes_engine.numerics.arrays import Array

MAX_ENGINES = 2_000
MAX_YEARS = 100
PERIODS = 10  # of a budget that has no calendar


def _rotates(forecast: FleetForecast) -> bool:
    return forecast.shop_time is not None and bool(forecast.on_wing)


def _time_unit(forecast: FleetForecast) -> str | None:
    lives = {"margin": forecast.margin, "damage": forecast.damage} | {
        f"restored[{k!r}]": v for k, v in forecast.workscopes.items()
    }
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


def _dating(forecast: FleetForecast, costs: Costs, until: Day | None, time_unit: str | None) -> Calendar | None:
    """The calendar, if it can turn cycles into days. Anything that needs one is refused without it."""
    calendar = forecast.calendar
    if calendar is not None and (calendar.usage is not None or is_days(time_unit)):
        return calendar
    needs = {"until": until, "shop_time in days": calendar and forecast.shop_time}
    needs |= {
        name: getattr(costs, name)
        for name in ("lease_per_day", "discount_rate", "escalation", "parts_escalation", "spare_per_year", "returns")
    }
    if needing := [name for name, value in needs.items() if value]:
        raise DataError(
            f'{needing[0]} needs a calendar with the engines\' usage, such as Calendar(today="2026-01-05", usage=5.2).'
        )
    return None


def _ends(
    calendar: Calendar | None, usage: Array, horizon: float | None, until: Day | None
) -> tuple[Array, Array, pd.Index]:
    """The day on which each position ends, and the edges and the labels of the budget's periods."""
    if (horizon is None) == (until is None):
        raise DataError('Give either horizon=, in cycles for each engine, or a date such as until="2036-01-01".')
    if until is None or calendar is None:
        ends = number("horizon", horizon, above=0) / usage
    else:
        ends = np.full(len(usage), float((as_day(until, "until") - calendar.today).days))
        if ends[0] <= 0:
            raise DataError(f"until must be after today, {calendar.today:%Y-%m-%d}.")
    if calendar is None:
        edges = np.linspace(0, ends.max(), PERIODS + 1)
        return ends, edges, pd.Index(edges[1:], name="up_to")
    within_limit("years to the horizon", ends.max() / YEAR, MAX_YEARS, "Check the horizon and the usage.")
    today = pd.Timestamp(calendar.today)
    years = range(today.year, (today + pd.Timedelta(days=math.ceil(ends.max()) - 1)).year + 1)
    starts = [max((pd.Timestamp(year, 1, 1) - today).days, 0) for year in years]
    return ends, np.array([*starts, ends.max()], float), pd.Index(list(years), name="year")


def _prices(forecast: FleetForecast, costs: Costs) -> tuple[tuple[str, ...], tuple[Estimate, ...]]:
    """A restoration with no life of its own can still be worth its price, since it renews the hazard of damage."""
    names = list(forecast.workscopes)
    if forecast.margin is not None and not names:
        raise DataError("The margin runs out, so the forecast needs restored=: the margin's life after a restoration.")
    if names and costs.restoration is None:
        raise DataError(f"The costs have no price for the workscope {listing(map(repr, names))}. Pass restoration=.")
    if not names and costs.restoration is not None and forecast.damage is not None:
        names = list(costs.restoration) if isinstance(costs.restoration, dict) else [RESTORATION]
    today = None if forecast.calendar is None else pd.Timestamp(forecast.calendar.today)
    prices = [
        from_records(name, forecast.visits, costs, today, names == [RESTORATION])
        if price == FROM_RECORDS
        else Estimate(price, costs.scatter)
        for name, price in zip(names, for_each("restoration", costs.restoration, names, "workscope") if names else ())
    ]
    return tuple(names), tuple(prices)


def _require_one_currency(forecast: FleetForecast, costs: Costs, has_invoices: bool) -> None:
    stated = {f"the parts of {name}": [own.currency] for name, own in forecast.stacks.items()}
    invoiced = forecast.visits.get("currency", [])[:1] if has_invoices and forecast.visits is not None else []
    shared_currency({"the costs": [costs.currency], **stated, "the shop visits": invoiced})


def module_prices(costs: Costs, modules: Sequence[str], workscopes: Sequence[str]) -> tuple[list[float], list[int]]:
    """The price of access to each module, and the modules that each workscope opens."""
    if not modules:
        return [], [0] * len(workscopes)
    opened = for_each("restoration_opens", costs.restoration_opens, workscopes, "workscope", ()) if workscopes else []
    each = [matched("restoration_opens", own, modules, "module").values() for own in opened]
    return for_each("access", costs.access, modules, "module"), [
        sum({1 << modules.index(name) for name in own}) for own in each
    ]


def _days_read(forecast: FleetForecast) -> dict[str | None, pd.Timestamp | None]:
    """The day of each engine's last reading, from which its age and any undated parts count."""
    lives = [life for life in (only_life(forecast.margin), forecast.damage_ahead) if life is not None and life.read_on]
    return {name: day_read(lives[0], name) if lives else None for name in forecast.engines}


def _parts_today(forecast: FleetForecast, name: str, read_on: pd.Timestamp | None) -> pd.DataFrame:
    """One engine's parts. An age may be past its limit."""
    if name not in forecast.stacks:
        return pd.DataFrame({"part": [], "module": [], "limit": [], "age": [], "cost": []})
    parts, calendar = read_parts(forecast.stacks[name]), forecast.calendar
    has_dates = bool(parts.stated_on) or "expires" in parts.frame
    if has_dates and parts.today is None and (calendar is None or calendar.usage is None):
        raise DataError(f"The parts of {name} have dates, so the forecast needs a calendar with the engines' usage.")
    if calendar is None or not (name in forecast.on_wing or parts.stated_on):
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
    return grouped_by_text(for_engines(past, OVERFLOWN, Kind.DECISION) + notes), grouped_by_text(assumed)


def _ages(forecast: FleetForecast) -> Array:
    clock = forecast.damage.clock if isinstance(forecast.damage, Life) else Clock()
    ages = ages_on(clock, 0.0 if forecast.ages is None else forecast.ages, "ages").values
    return as_life(dict.fromkeys(forecast.engines, 1.0)).spread(ages, "ages")[1]  # type: ignore[arg-type]


def _part_arrays(
    parts: Sequence[pd.DataFrame], modules: Sequence[str], calendar: Calendar | None
) -> dict[str, np.ndarray]:
    shape = len(parts), max(len(own) for own in parts)
    within_limit("parts in an engine", shape[1], at.MAX_PARTS, "Join parts that are always changed together.")
    within_limit("modules", len(modules), at.MAX_PARTS, "Join modules that are always opened together.")
    found = {name: np.full(shape, np.inf) for name in ("left", "limit", "expires")}
    found |= {"price": np.zeros(shape), "module": np.zeros(shape, np.int64)}
    for place, own in enumerate(parts):
        values = {"left": own["limit"] - own["age"], "limit": own["limit"], "price": own["cost"]}
        values["module"] = [modules.index(name) for name in own["module"]]
        if "expires" in own and calendar is not None:
            values["expires"] = (own["expires"] - pd.Timestamp(calendar.today)).dt.days.fillna(np.inf)
        for name, column in values.items():
            found[name][place, : len(own)] = column
    return found


def _under_way(forecast: FleetForecast, workscopes: Sequence[str], name: str) -> int:
    if name not in forecast.in_shop:
        return at.BY_POLICY
    visits = forecast.visits
    done = (
        []
        if visits is None
        else visits["workscope"][(visits["engine"] == name) & visits["is_open"] & visits["restores"]]
    )
    return next((workscopes.index(one) if one in workscopes else 0 for one in done if workscopes), at.NONE)


def _returns(
    costs: Costs, engines: Sequence[str], calendar: Calendar | None, last: float, life_at_end: float
) -> dict[str, np.ndarray]:
    leaves, part_life, margin_life = (np.full(len(engines), value) for value in (last, life_at_end, 0.0))
    is_kept = np.ones(len(engines), bool)
    for name, terms in costs.returns.items():
        if name not in engines or calendar is None:
            raise DataError(
                f"returns names the engine {name!r}, which the forecast does not have. {suggest(name, engines)}"
            )
        if (day := (pd.Timestamp(terms.date) - calendar.today).days) <= 0:
            raise DataError(f"The return of {name} must be after today, {calendar.today:%Y-%m-%d}.")
        if day <= last:
            place = engines.index(name)
            leaves[place], part_life[place], margin_life[place], is_kept[place] = (
                day,
                terms.part_life,
                terms.margin_life,
                False,
            )
    return {"leaves": leaves, "is_kept": is_kept, "part_life": part_life, "margin_life": margin_life}


def _with_runs(problem: Problem, lives: Lives) -> Problem:
    """Add what follows from the typical life after each workscope."""
    setup, medians = problem.setup, {}
    for life in (life for own in lives.restored for life in own):
        if (key := id(life.distributions[0])) not in medians:
            medians[key] = float(life.predictive.ppf(0.5))
    runs = np.array([[medians[id(life.distributions[0])] for life in own] for own in lives.restored])
    if not runs.size:
        return problem
    if not runs.min() > 0:
        raise DataError("After a restoration the margin has no life at all. Check restored=.")
    if (short := runs.max(axis=1) < setup.margin_life).any():
        raise DataError(
            f"No workscope gives {problem.engines[short.argmax()]} the margin life that its return asks for."
        )
    rates = np.where(runs >= setup.margin_life[:, None], setup.work / np.minimum(runs, at.FOREVER), np.inf)
    longest = 3 * runs[np.isfinite(runs)].max(initial=0) or at.FOREVER
    value = np.where(np.isfinite(runs).all(axis=1), rates.min(axis=1), 0.0)
    return replace(
        problem, setup=setup._replace(margin_value=value, cheapest=rates.argmin(axis=1), longest_run=float(longest))
    )


def _assumed(forecast: FleetForecast, costs: Costs, problem: Problem) -> tuple[str, ...]:
    extra, setup = len(problem.engines) - problem.named, problem.setup
    has_lives = forecast.margin is not None or bool(forecast.stacks)
    applies = {
        "With no time in the shop, every engine is taken to fly, also one that is off wing today.": (
            forecast.shop_time is None and len(forecast.on_wing) < problem.named
        ),
        "No engine is on wing, so each is taken to fly from today, with no time in the shop and no lease.": (
            forecast.shop_time is not None and not setup.rotates
        ),
        "The fleet is taken to own no spare engine.": setup.rotates and forecast.spares is None,
        "A leased engine is taken to cost nothing.": setup.rotates and not costs.lease_per_day,
        f"A spare with no records starts restored, with new parts like those of {problem.engines[0]}.": extra
        and has_lives,
        "Visits that are under way are not in the budget, except for any work that the plan adds.": forecast.in_shop,
        "Life that is left at the horizon has no value, so the engines are run down toward it.": (
            has_lives and not costs.life_value
        ),
    }
    estimated = (
        f"{name} is priced at {costs.money(price.price)} from {counted(price.invoices, 'invoice')}, with a scatter of "
        f"{percent(price.scatter)}{' that is not its own' * (price.invoices == 1)}."
        for name, price in zip(problem.workscopes, problem.prices)
        if price.invoices
    )
    of_parts = dict.fromkeys(text for own in forecast.stacks.values() for text in own.source.assumptions)
    return (*(text for text, is_so in applies.items() if is_so), *estimated, *of_parts)


def _warnings(forecast: FleetForecast, problem: Problem) -> tuple[Note, ...]:
    visits, setup = forecast.visits, problem.setup
    texts = []
    if (
        any(price.invoices for price in problem.prices)
        and forecast.stacks
        and visits is not None
        and visits["parts_cost"].isna().all()
    ):
        texts.append(
            "The invoices do not say what went on life-limited parts, so any parts in them are charged twice. Add a "
            "column of parts' costs to the shop visits, or state the prices."
        )
    dearest, fees = setup.price.sum(axis=1).max(), setup.visit + setup.work.max(initial=0)
    if dearest and fees and not 1e-3 < dearest / fees < 1e3:
        text = (
            f"An engine's parts cost {dearest:,.4g} and a visit {fees:,.4g}. Check that both are in the same currency "
            "and unit."
        )
        texts.append(Note(text, Kind.CONTRADICTION))
    return tuple(Note.of(text, Kind.DECISION) for text in texts)


def problem_of(
    forecast: FleetForecast,
    costs: Costs,
    horizon: float | None,
    until: Day | None,
    shop_slots: int | None,
    life_at_end: float,
) -> tuple[Problem, Lives]:
    """Check the arguments against one another, and lay the fleet out in arrays."""
    if forecast.margin is None and forecast.damage is None and not forecast.stacks:
        raise DataError("The forecast has no margin, no damage and no parts, so there is nothing to plan.")
    require_accepted(forecast.lives)
    time_unit = _time_unit(forecast)
    calendar, rotates, named = _dating(forecast, costs, until, time_unit), _rotates(forecast), forecast.engines
    for name, value in (
        ("lease_per_day", costs.lease_per_day),
        ("shop_slots", shop_slots),
        ("spare_per_year", costs.spare_per_year),
    ):
        if value and forecast.shop_time is None:
            raise DataError(
                f"{name} needs the time in the shop. Give the forecast a shop_time, or the fleet its shop visits."
            )
    extra = (forecast.spare_count or 0) - len(forecast.spare_engines) if rotates else 0
    engines = (*named, *(f"spare {place + 1}" for place in range(extra)))
    within_limit("engines", len(engines), MAX_ENGINES, "Plan each pool of spares on its own.")
    flying = list(forecast.on_wing if rotates else named)
    usage = np.array([1.0 if calendar is None else calendar.per_day(name, time_unit) for name in flying])
    ends, edges, periods = _ends(calendar, usage, horizon, until)
    days_read = _days_read(forecast)
    dating = forecast.calendar
    days = [
        dating.days_flown_since_read(name, days_read[name]) if dating and name in forecast.on_wing else 0
        for name in named
    ]
    flown = [own * dating.per_day(name, time_unit) if dating and own else 0.0 for name, own in zip(named, days)]
    parts = [_parts_today(forecast, name, days_read[name]) for name in named]
    warnings, assumed = _of_calendar(forecast, days_read, parts, time_unit)
    parts = [own.assign(age=np.minimum(own["age"], own["limit"])) for own in parts]
    parts += [parts[0].drop(columns="expires", errors="ignore").assign(age=0.0)] * extra
    modules = tuple(dict.fromkeys(name for own in parts for name in own["module"]))
    workscopes, prices = _prices(forecast, costs)
    _require_one_currency(forecast, costs, any(price.invoices for price in prices))
    access, opens = module_prices(costs, modules, workscopes)
    off_wing = {**dict.fromkeys(engines, at.SPARE), **dict.fromkeys(forecast.in_shop, at.IN_SHOP)}
    seats = off_wing | {name: place for place, name in enumerate(flying)}
    rates = (
        costs.escalation,
        costs.escalation if costs.parts_escalation is None else costs.parts_escalation,
        costs.discount_rate,
    )
    setup = Setup(
        **_part_arrays(parts, modules, calendar),
        **_returns(costs, engines, calendar, float(edges[-1]), number("life_at_end", life_at_end, least=0)),
        **dict(zip(("growth", "parts_growth", "discount"), (math.log1p(rate) / YEAR for rate in rates))),
        age=np.append(_ages(forecast) + flown, np.zeros(extra)),
        position=np.array([seats[name] for name in engines], np.int64),
        under_way=np.array([_under_way(forecast, workscopes, name) for name in engines], np.int64),
        margin_value=np.zeros(len(engines)),
        cheapest=np.zeros(len(engines), np.int64),
        usage=usage,
        ends=ends,
        access=np.array(access or [0.0], float),
        work=np.array([one.price for one in prices], float),
        scatter=np.array([one.scatter for one in prices], float),
        opens=np.array(opens, np.int64),
        edges=edges,
        visit=costs.visit,
        unscheduled=costs.unscheduled,
        lease=costs.lease_per_day,
        life_value=costs.life_value,
        longest_run=at.FOREVER,
        fastest=float(usage.max()),
        slots=0 if shop_slots is None else whole("shop_slots", shop_slots, 1),
        rotates=rotates,
    )
    if not rotates:  # each engine has its own position, and leaves when that ends
        setup = setup._replace(leaves=np.minimum(setup.leaves, ends))
    if (short := setup.limit.min(axis=1, initial=np.inf) <= setup.part_life).any():
        raise DataError(
            f"Even a new part of {engines[short.argmax()]} has less life than it must have left at the end."
        )
    problem = Problem(
        setup, engines, len(named), parts, modules, workscopes, prices, periods, calendar, time_unit, (), ()
    )
    lives = lives_of(forecast, problem)
    problem = replace(
        problem, assumed=assumed + _assumed(forecast, costs, problem), warnings=warnings + _warnings(forecast, problem)
    )
    return _with_runs(problem, lives), lives
