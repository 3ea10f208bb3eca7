"""What a priced plan says that it takes for granted, and what it warns of."""

from __future__ import annotations

from bayes_engine.common.display import counted, percent
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.events import DELIVERY, DIRECTIVE
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle.costs import Costs
from bayes_engine.decisions.lifecycle.problem import Problem


def assumed(forecast: FleetForecast, costs: Costs, problem: Problem) -> tuple[str, ...]:
    """Of one type of engine."""
    setup, first, calendar = problem.setup, problem.engines[0], problem.calendar
    has_lives = forecast.margin is not None or bool(forecast.stacks)
    is_delivered = any(one.event == DELIVERY for one in problem.events)
    applies = {
        "No engine is on wing, so each is taken to fly from today, with no time in the shop and no lease.": (
            not forecast.on_wing
        ),
        "The fleet is taken to own no spare engine.": setup.rotates and forecast.spares is None,
        f"A spare with no records starts restored, with new parts like those of {first}.": problem.counted
        and has_lives,
        f"An engine that is delivered has new parts like those of {first}.": is_delivered and forecast.stacks,
        "A delivered engine's first run is taken to be like a restored one's. Give the forecast new= for another.": (
            is_delivered and forecast.margin is not None and forecast.new is None
        ),
        "A directive with no cost adds nothing to the price of its visit.": any(
            one.event == DIRECTIVE and not one.cost >= 0 for one in problem.events
        ),
        "The visits that are under way are in the first period's budget, at their full price.": forecast.in_shop,
        "The fleet retires at the horizon, so the engines are run down toward it.": has_lives and setup.retires,
        "With no time in the shop, an engine that leaves takes its position with it.": (
            not setup.rotates and not setup.is_kept.all()
        ),
    }
    estimated = (
        f"{name} is priced at {costs.money(price.price)} from {counted(price.invoices, 'invoice')}, with a scatter of "
        f"{percent(price.scatter)}{' that is not its own' * (price.invoices == 1)}."
        for name, price in zip(problem.workscopes, problem.prices)
        if price.invoices
    )
    of_parts = dict.fromkeys(text for own in forecast.stacks.values() for text in own.source.assumptions)
    seasons = []
    if calendar is not None and (low := min(calendar.seasons)) < (high := max(calendar.seasons)):
        seasons.append(f"A month's flying is from {low:.0%} to {high:.0%} of the yearly mean, by its season.")
    return (*(text for text, is_so in applies.items() if is_so), *estimated, *of_parts, *seasons)


def warnings(problem: Problem) -> tuple[Note, ...]:
    """Of one type of engine."""
    setup = problem.setup
    dearest, fees = setup.price.sum(axis=1).max(), setup.visit + setup.work.max(initial=0)
    if not dearest or not fees or 1e-3 < dearest / fees < 1e3:
        return ()
    text = (
        f"An engine's parts cost {dearest:,.4g} and a visit {fees:,.4g}. Check that both are in the same currency "
        "and unit."
    )
    return (Note(text, Kind.CONTRADICTION),)
