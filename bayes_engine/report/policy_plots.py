"""The figures of replacement on condition, and of its replay."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from bayes_engine.checks.policy import PolicyBacktest
from bayes_engine.common.display import percent
from bayes_engine.decisions.condition_based import ConditionBasedReplacement
from bayes_engine.report import life_plots, style
from bayes_engine.report.style import BLUE, GREY, RED, SKY


def choices(decision: ConditionBasedReplacement) -> Figure:
    """What running each unit on costs more than replacing it."""
    rows = decision.choices.head(life_plots.MAX_ROWS)
    figure, (ax,) = style.panels(style.rows_height(len(rows)) + 0.4)
    places = style.by_unit(ax, [f"{unit} (risk {percent(risk)})" for unit, risk in rows["risk_if_run"].items()])
    extra = (rows["cost_if_run"] - rows["cost_if_replaced"]).to_numpy()
    for chosen, colour, name in ((rows["replace"], RED, "replace now"), (~rows["replace"], BLUE, "run on")):
        if chosen.any():
            ax.barh(places[chosen], extra[chosen], 0.6, color=colour, label=name)
    ax.axvline(0, color="black", linewidth=0.8)
    some = f", first {len(rows)} of {len(decision.choices)}" if len(rows) < len(decision.choices) else ""
    style.label(ax, f"Run on, or replace{some}", "expected extra cost of running on (units of cost)", "unit", "below")
    return figure


def replayed(result: PolicyBacktest) -> Figure:
    """Each policy's excess cost; each unit's replacement against its life; and the cost of each interval."""
    rows, several = result.comparison.iloc[1:], len(result.by_interval) > 1
    figure, (ax, below, *rest) = style.panels(style.rows_height(len(rows)) + 0.2, 3.4, *[2.3] * several)
    places = style.by_unit(ax, [f"{name} ({count:,} failed)" for name, count in rows["failures"].items()])
    ax.hlines(places, 100 * rows["excess_5%"], 100 * rows["excess_95%"], color=SKY, linewidth=4)
    ax.plot(100 * rows["excess"], places, "o", color=BLUE)
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_xlim(left=min(0, 110 * rows["excess_5%"].min()))
    style.label(ax, "Cost above perfect foresight, with 90% ranges", "excess (%)", "policy")
    ages, ended, at = result.ends["age"], result.ends["ended"], result.replaced_at
    below.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    for shown, heights, marker, colour, name in (
        (ended & np.isfinite(at), at, "o", BLUE, "replaced in time"),
        (np.isinf(at), ages, "x", RED, "failed first"),
        (~ended, at.fillna(ages), ">", GREY, "not ended by then"),
    ):
        if shown.any():
            below.plot(
                ages[shown], heights[shown], marker, color=colour, markersize=4 + 3 * (marker == "x"), label=name
            )
    life, age = (style.timed(what, result.time_unit) for what in ("life", "age at replacement"))
    style.label(below, "When the policy would have replaced each unit", life, age, "upper left")
    for last in rest:
        own = result.by_interval
        last.vlines(own.index, 100 * own["extra_5%"], 100 * own["extra_95%"], color=SKY, linewidth=4)
        last.plot(own.index, 100 * own["extra"], "o", color=BLUE)
        last.set_xticks(own.index)
        interval = style.timed("interval", result.time_unit)
        style.label(last, "Cost above the cheapest interval, with 90% ranges", interval, "extra cost (%)")
    return figure
