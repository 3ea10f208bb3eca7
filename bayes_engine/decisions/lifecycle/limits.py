"""The limits on the size of a priced plan. They need no fit, so a study checks them before it makes any."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.errors import DataError, number, whole, within_limit
from bayes_engine.common.pace import YEAR
from bayes_engine.decisions.lifecycle.costs import Costs
from bayes_engine.decisions.lifecycle.setup import MAX_ENGINES
from bayes_engine.decisions.lifecycle.timetable import MAX_YEARS

MIN_HORIZON = 0.01  # the steps of the dynamic programme must stay well above the simulation's tolerance
# These three keep a plan within about 3 GB. Each scenario has a budget, and each visit a row in the log.
MAX_SCENARIOS = 200_000
MAX_PRICED_ENGINES = 1_000_000  # engines times scenarios
MAX_LOGGED_VISITS = 8_000_000


def check_size(engines: int, horizon: object, shop_slots: object, scenarios: object) -> None:
    """Refuse a plan for so many `engines`, with their spares, if it is past a limit. The others may be None."""
    within_limit("engines and spares", engines, MAX_ENGINES, "Check spares, or plan each pool of them on its own.")
    if horizon is not None:
        number("horizon", number("horizon", horizon, above=0), least=MIN_HORIZON)
    for slots in shop_slots.values() if isinstance(shop_slots, Mapping) else [shop_slots] * (shop_slots is not None):
        within_limit("shop_slots", whole("shop_slots", slots, 1), MAX_ENGINES, "For no limit, leave it out.")
    if scenarios is not None:
        size = whole("scenarios", scenarios, 20)
        within_limit("scenarios", size, MAX_SCENARIOS, "Take fewer scenarios.")
        within_limit("engines times scenarios", engines * size, MAX_PRICED_ENGINES, "Take fewer scenarios.")


def check_dates(today: pd.Timestamp, until: Day | None, costs: Costs) -> None:
    """Refuse an end or a lease's return that is not after today, and an end that is too far off."""
    days = {f"The return of {name}": terms.date for name, terms in costs.returns.items()}
    for what, day in (days if until is None else {"until": until} | days).items():
        if as_day(day, what) <= today:
            raise DataError(f"{what} must be after today, {today:%Y-%m-%d}.")
    if until is not None:
        within_limit("years to the horizon", (as_day(until, "until") - today).days / YEAR, MAX_YEARS, "Check until.")
