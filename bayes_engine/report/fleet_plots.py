"""Each engine's history, its next removal, and a priced plan."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.common.errors import DataError
from bayes_engine.data.vocabulary import reasons
from bayes_engine.decisions.fleet_forecast import FleetForecast
from bayes_engine.decisions.lifecycle import LINES, LifecyclePlan
from bayes_engine.fleet.fleet import Fleet
from bayes_engine.report import style

MAX_ENGINES = 150  # on one plot
RATING_COLOURS = (style.SKY, style.GREEN, style.PURPLE, style.BLUE)
MARKS = {
    reasons.DAMAGE: ("x", "removed for damage"),
    reasons.MARGIN: ("v", "for margin"),
    reasons.LIMIT: ("s", "for a part's limit"),
}


def date_axis(ax: Axes) -> None:
    """Label the horizontal axis with as many dates as fit."""
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _bars(ax: Axes, rows: pd.Series, start: pd.Series, end: pd.Series, colour: str, name: str) -> None:
    if len(rows):
        left, right = dates.date2num(start), dates.date2num(end)
        ax.barh(rows, right - left, 0.62, left, color=colour, edgecolor="white", linewidth=0.5, label=style.text(name))


def history(fleet: Fleet, engines: list[str] | None = None) -> Figure:
    """A row for each engine, with its times on wing by rating, its shop visits and the causes of its removals."""
    names = list(fleet.engines.index[:MAX_ENGINES]) if engines is None else [str(name) for name in engines]
    if unknown := [name for name in names if name not in fleet.engines.index]:
        raise DataError(f"The fleet has no engine {unknown[0]!r}.")
    figure, (ax,) = style.panels(style.rows_height(len(names)) + 0.9)
    row = pd.Series(style.by_unit(ax, [f"{name}, {fleet.engines['status'][name]}" for name in names]), names)
    stints, visits = (table[table["engine"].isin(names)] for table in (fleet.installations, fleet.visits))
    for place, (rating, own) in enumerate(stints.groupby("rating")):
        colour, name = RATING_COLOURS[place % len(RATING_COLOURS)], f"on wing at {rating}" if rating else "on wing"
        _bars(ax, own["engine"].map(row), own["installed"], own["removed"].fillna(fleet.today), colour, name)
    ends = visits["released"].fillna(visits["inducted"] + pd.Timedelta(days=30)).mask(visits["is_open"], fleet.today)
    for chosen, colour, name in (
        (visits["restores"], style.ORANGE, "restoration"),
        (~visits["restores"], style.GREY, "repair"),
    ):
        _bars(ax, visits["engine"][chosen].map(row), visits["removed"][chosen], ends[chosen], colour, name)
    for cause, (marker, name) in MARKS.items():
        if len(own := stints[stints["cause"] == cause]):
            ax.plot(
                dates.date2num(own["removed"]),
                own["engine"].map(row),
                marker,
                color="black",
                markersize=5 if marker == "x" else 4,
                label=name,
            )
    ax.axvline(dates.date2num(fleet.today), color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    date_axis(ax)
    which = f"the first {len(names)} engines" if engines is None and len(names) < len(fleet.engines) else "each engine"
    style.label(ax, f"The history of {which} up to {fleet.today:%Y-%m-%d}", "", "", "below")
    return figure


def next_removals(forecast: FleetForecast) -> Figure:
    """The median and the 90% interval of each engine's time until its next removal."""
    table = forecast.to_frame().head(MAX_ENGINES)
    figure, (ax,) = style.panels(style.rows_height(len(table)) + 0.4)
    row = style.by_unit(ax, table.index)
    finite = table[["5%", "median", "95%"]].replace(float("inf"), float("nan"))
    ax.hlines(
        row,
        table["5%"],
        finite["95%"].fillna(finite.max(axis=None)),
        color=style.SKY,
        linewidth=4,
        label="90% interval",
    )
    ax.plot(finite["median"], row, "o", color=style.BLUE, markersize=5, label="median")
    ax.set_xlim(left=0)
    style.label(
        ax,
        "The next removal of each engine on wing",
        style.timed("Time from now", forecast.life.time_unit),
        "",
        "below",
    )
    return figure


def priced_plan(plan: LifecyclePlan) -> Figure:
    """Each engine's next removal with its range, and the spending in each period."""
    table, budget, is_dated = plan.next_visits.head(MAX_ENGINES), plan.budget, "date" in plan.next_visits
    figure, (above, below) = style.panels(style.rows_height(len(table)) + 0.5, 2.9)
    row, end = style.by_unit(above, table.index), float(budget["length"].sum())
    names = ["earliest", "date" if is_dated else "cycles", "latest"]
    low, median, high = (
        dates.date2num(table[name]) if is_dated else table[name].replace(np.inf, np.nan) for name in names
    )
    start = dates.date2num(plan.pools[0].problem.dates([0])[0]) if is_dated else 0.0
    above.hlines(row, low, np.nan_to_num(high, nan=start + end), color=style.SKY, linewidth=4, label="80% interval")
    above.plot(median, row, "o", color=style.BLUE, markersize=5, label="median")
    if is_dated:
        above.plot(dates.date2num(table["book_by"]), row, "|", color=style.RED, markersize=8, label="book a slot by")
        date_axis(above)
    above.set_xlim(left=start)
    style.label(
        above,
        "The next removal of each engine",
        "" if is_dated else style.timed("Time from now", plan.time_unit),
        "",
        "below",
    )
    place = np.arange(len(budget))
    scale, unit = (1e6, "millions") if budget["spending_90%"].max() >= 2e6 else (1.0, "")
    bottom = np.zeros(len(budget))
    for name, colour in zip(LINES, (style.SKY, style.GREEN, style.ORANGE, style.PURPLE, style.GREY)):
        if budget[name].any():
            below.bar(place, budget[name] / scale, 0.7, bottom, color=colour, label=name)
            bottom = bottom + budget[name] / scale
    below.vlines(
        place, budget["spending_10%"] / scale, budget["spending_90%"] / scale, color="black", label="80% interval"
    )
    every = slice(None, None, -(-len(budget) // (12 if is_dated else 5)))
    below.set_xticks(place[every], [str(one) if is_dated else f"{one:,.0f}" for one in budget.index[every]])
    money = " of ".join(filter(None, (unit, plan.costs.currency)))
    style.label(
        below,
        "The mean spending",
        "Year" if is_dated else style.timed("End of the period", plan.time_unit),
        f"Spending ({money})" if money else "Spending",
        "below",
    )
    return figure
