"""When each engine and each position begins and ends, and which visits are fixed in advance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.errors import DataError, number, suggest, within_limit
from bayes_engine.common.pace import YEAR
from bayes_engine.data.events import BOOKED, DELIVERY, DIRECTIVE, NO_RESTORATION, RETIREMENT, Event
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.lifecycle import arrays as at
from bayes_engine.decisions.lifecycle.costs import Costs
from bayes_engine.numerics.arrays import Array

MAX_YEARS = 100
MAX_DUE = 60  # booked slots and directives of one engine; a set of them must fit in an integer
PERIODS = 10  # of a budget that has no calendar


class Span(NamedTuple):
    """How far a plan looks, as `lifecycle_plan` is told: a `horizon` in cycles or a day `until` which."""

    horizon: float | None
    until: Day | None
    life_at_end: float = 0.0

    def life_value(self, costs: Costs) -> float:
        """The share of its price that life is worth at the end. With 1 the fleet flies on."""
        flies_on = self.until is not None and not self.life_at_end
        return float(flies_on) if costs.life_value is None else costs.life_value

    def retires(self, costs: Costs) -> bool:
        """Whether the fleet ends where the plan does."""
        return self.life_value(costs) < 1 or self.life_at_end > 0


def periods_of(span: Span, calendar: Calendar | None, usage: Array) -> tuple[Array, Array, pd.Index]:
    """The day up to which each position is priced, and the edges and the labels of the budget's periods."""
    if (span.horizon is None) == (span.until is None):
        raise DataError(
            'Give either horizon=, the cycles until each engine retires, or a date such as until="2036-01-01".'
        )
    if span.until is None or calendar is None:
        stops = number("horizon", span.horizon, above=0) / usage
        stops = stops if calendar is None else calendar.pace.days(stops)
    else:
        stops = np.full(len(usage), float((as_day(span.until, "until") - calendar.today).days))
        if stops[0] <= 0:
            raise DataError(f"until must be after today, {calendar.today:%Y-%m-%d}.")
    if calendar is None:
        edges = np.linspace(0, stops.max(), PERIODS + 1)
        return stops, edges, pd.Index(edges[1:], name="up_to")
    within_limit("years to the horizon", stops.max() / YEAR, MAX_YEARS, "Check the horizon and the usage.")
    today = pd.Timestamp(calendar.today)
    years = range(today.year, (today + pd.Timedelta(days=math.ceil(stops.max()) - 1)).year + 1)
    starts = [max((pd.Timestamp(year, 1, 1) - today).days, 0) for year in years]
    return stops, np.array([*starts, stops.max()], float), pd.Index(list(years), name="year")


def _day(date: Day, calendar: Calendar | None) -> float:
    return math.inf if calendar is None or pd.isna(date) else float((pd.Timestamp(date) - calendar.today).days)


def _departures(
    engines: Sequence[str], costs: Costs, events: Sequence[Event], calendar: Calendar | None
) -> dict[str, tuple[float, float, float]]:
    """For each engine that leaves: the day, and the life of its parts and of its margin that it must then have."""
    found = {one.engine: (_day(one.date, calendar), 0.0, 0.0) for one in events if one.event == RETIREMENT}
    for name, terms in costs.returns.items():
        if name not in engines or calendar is None:
            raise DataError(
                f"returns names the engine {name!r}, which the forecast does not have. {suggest(name, engines)}"
            )
        if (day := _day(terms.date, calendar)) <= 0:
            raise DataError(f"The return of {name} must be after today, {calendar.today:%Y-%m-%d}.")
        found[name] = min(day, found.get(name, (day,))[0]), terms.part_life, terms.margin_life
    return found


def _due(
    engines: Sequence[str], events: Sequence[Event], workscopes: Sequence[str], calendar: Calendar | None
) -> Array:
    each: dict[str, list[tuple[float, ...]]] = {name: [] for name in engines}
    for one in (one for one in events if one.event in (BOOKED, DIRECTIVE)):
        work = {"": at.BY_POLICY, NO_RESTORATION: at.NONE} | {name: j for j, name in enumerate(workscopes)}
        cause, cycles = at.BOOKED if one.event == BOOKED else at.DIRECTIVE, np.nan_to_num(one.cycles, nan=np.inf)
        each[one.engine].append((_day(one.date, calendar), cycles, cause, work[one.workscope], np.nan_to_num(one.cost)))
    most = max(map(len, each.values()))
    within_limit("booked slots and directives of one engine", most, MAX_DUE, "Join those that are done together.")
    none = (np.inf, np.inf, -1, at.BY_POLICY, 0.0)
    rows = [[*sorted(own), *[none] * (most - len(own))] for own in each.values()]
    return np.array(rows, float).reshape(len(engines), most, len(none))


def arrays_of(
    engines: Sequence[str],
    position: np.ndarray,
    stops: Array,
    span: Span,
    costs: Costs,
    events: Sequence[Event],
    workscopes: Sequence[str],
    calendar: Calendar | None,
    rotates: bool,
) -> dict[str, Array | bool]:
    """The fields of a `Setup` that say when things happen.

    An engine that leaves takes its position with it if its aircraft retires, or if engines do not rotate.
    """
    retires, last = span.retires(costs), float(stops.max())
    going = _departures(engines, costs, events, calendar)
    going = {name: terms for name, terms in going.items() if terms[0] <= last or not retires}
    stays = last if retires else math.inf, span.life_at_end, 0.0
    leaves, part_life, margin_life = np.array([going.get(name, stays) for name in engines]).T.copy()
    arrivals = {one.engine: _day(one.date, calendar) for one in events if one.event == DELIVERY}
    with_aircraft = {one.engine: _day(one.date, calendar) for one in events if one.event == RETIREMENT and one.aircraft}
    ends = stops.copy() if retires else np.full(len(stops), math.inf)
    for place in np.flatnonzero(position >= 0):
        day = with_aircraft.get(engines[place], math.inf) if rotates else leaves[place]
        ends[position[place]] = min(ends[position[place]], day)
        leaves[place] = leaves[place] if rotates else ends[position[place]]
    return {
        "arrives": np.array([arrivals.get(name, 0.0) for name in engines]),
        "leaves": leaves,
        **dict.fromkeys(("is_kept", "is_held"), np.array([name not in going for name in engines])),
        "part_life": part_life,
        "margin_life": margin_life,
        "due": _due(engines, events, workscopes, calendar),
        "ends": ends,
        "stops": np.minimum(stops, ends),
        "retires": retires,
    }
