"""Plots of decisions."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_engine.decisions.curves import Curve
from bayes_engine.display import exact
from bayes_engine.report import fit_plots, style
from bayes_engine.report.style import BLUE, GREEN, GREY, ORANGE, RED, SERIES, SKY, Picture


def replacement(plan: Any) -> Picture:
    """The cost curve with its band."""
    figure, (ax,) = style.panels(4.1)
    centre = plan.interval if np.isfinite(plan.interval) else Curve.of(plan.inputs["life"]).typical
    curve = plan.curve.loc[centre / 10 : 3.2 * centre]
    style.band(ax, curve.index, curve["5%"], curve["95%"])
    ax.plot(curve.index, curve["cost_rate"], color=BLUE, label="expected cost")
    if np.isfinite(plan.run_to_failure):
        ax.axhline(plan.run_to_failure, color=GREY, linestyle="--", label="running on")
    if np.isfinite(plan.interval):
        ax.axvspan(
            plan.near_best[0],
            min(plan.near_best[1], curve.index[-1]),
            color=ORANGE,
            alpha=0.18,
            linewidth=0,
            label="within 1% of the best",
        )
        ax.plot(plan.interval, plan.cost_rate, "o", color=RED, label=f"best: {plan.shown_interval}")
    best = plan.cost_rate if np.isfinite(plan.cost_rate) else curve["cost_rate"].min()
    ax.set(xlim=(0, curve.index[-1]), ylim=(0, np.fmax(2.2 * best, np.minimum(1.15 * plan.run_to_failure, 5 * best))))
    style.label(
        ax,
        "Cost by replacement age",
        style.timed("replacement age", plan.time_unit),
        f"cost (cost units {plan.per_time})",
        "below",
    )
    return figure


def shop_visit(visit: Any) -> Picture:
    """Remaining lives, then risk, shortage and cost by the time of the visit."""
    curves, given = visit.curves, visit.inputs
    figure, axes = style.panels(2.4, 3.2, *[2.2] * ("expected_cost" in curves))
    lives = {"this engine": given["life"]} | (
        {"next engine": given["next_life"]} if given["next_life"] is not None else {}
    )
    fit_plots.densities(axes[0], lives)
    style.label(axes[0], "Remaining life", style.timed("time from now", visit.time_unit), f"density ({visit.per_time})")
    ax, when = axes[1], style.timed("time of the visit, from now", visit.time_unit)
    ax.plot(curves.index, curves["risk"].clip(lower=1e-300), color=BLUE, label="risk: life ends first")
    ax.axhline(given["max_risk"], color=BLUE, linestyle=":", label="accepted risk")
    if "service_level" in curves:
        ax.plot(
            curves.index,
            (1 - curves["service_level"]).clip(lower=1e-300),
            color=ORANGE,
            label="shortage: 1 − service level",
        )
        ax.axhline(1 - given["service_level"], color=ORANGE, linestyle=(2, (3, 3)), label="accepted shortage")
    if np.isfinite(visit.cycles):
        ax.axvline(visit.cycles, color=RED, label=f"visit: {exact(visit.cycles)}")
    ax.set_ylim(min(given["max_risk"], 1 - given["service_level"]) / 100, 1.5)
    style.log_axis(ax, "y", "{:g}")
    style.label(ax, "Risk and service level", when, "probability", "below")
    if "expected_cost" in curves:
        axes[2].plot(curves.index, curves["expected_cost"], color=BLUE)
        if np.isfinite(visit.cheapest):
            name = f"cheapest: {exact(visit.cheapest)}"
            axes[2].plot(visit.cheapest, visit.cheapest_cost, "o", color=RED, label=name)
        style.label(axes[2], "Expected cost", when, "cost (cost units)")
    return figure


def replay(result: Any) -> Picture:
    """How the planned age at the visit settles from review to review."""
    figure, (ax,) = style.panels(3.2)
    frame = result.decisions
    for name, colour, marker in (("by_risk", BLUE, "o"), ("by_service", ORANGE, "s")):
        if np.isfinite(frame[name]).any():
            ax.plot(
                frame.index,
                frame.index + frame[name],
                marker=marker,
                color=colour,
                label=f"latest {name.replace('_', ' ')}",
            )
    ax.plot(frame.index, frame.index, color=GREY, linestyle=":", label="now")
    style.label(
        ax,
        "The visit, review by review",
        style.timed("age at the review", result.time_unit),
        style.timed("age at the visit", result.time_unit),
    )
    return figure


def control_limits(chart: Any) -> Picture:
    """The control chart with each engine's path, and the fitted reliability of past failures."""
    figure, (ax, below) = style.panels(4.2, 2.4)
    limits, past, age = chart.limits, chart.removals, style.timed("age", chart.time_unit)
    for name, level, colour, dash in zip(("upper", "lower"), chart.inputs["reliability"], (RED, GREEN), ("-", "--")):
        style.band(ax, limits.index, limits[f"{name} 5%"], limits[f"{name} 95%"], colour, None)
        ax.plot(
            limits.index,
            limits[name],
            dash,
            color=colour,
            label=f"{'remove above' if name == 'upper' else 'operate below'} (reliability {level:g})",
        )
    ax.plot(past["time"], past["score"], "+", color=GREY, alpha=0.7, label="past failures")
    for j, (unit, path) in enumerate(chart.observations.sort_values("time").groupby("unit", sort=False)):
        ax.plot(
            path["time"],
            path["score"],
            "o-",
            color=BLUE if j % 2 == 0 else SKY,
            markersize=4,
            label=None if j else "engine's path",
        )
        if j < 12:
            ax.annotate(
                style.text(unit),
                path[["time", "score"]].iloc[-1],
                xytext=(5, 3),
                textcoords="offset points",
                fontsize=9,
            )
    ax.set_xlim(left=0)
    style.label(ax, "Control chart, with 90% bands", age, "condition score γ·z (no unit)")
    for flag, marker, colour in ((False, "o", BLUE), (True, "x", RED)):
        if len(rows := past[past["outlying"] == flag]):
            below.plot(
                rows["time"],
                rows["reliability"],
                marker,
                color=colour,
                markersize=4,
                label="outlying" if flag else None,
            )
    for j, level in enumerate(chart.suggested):
        below.axhline(level, color=GREY, linestyle=":", label=None if j else "suggested levels")
    below.set(xlim=ax.get_xlim(), ylim=(-0.03, 1.05))
    style.label(below, "Fitted reliability at each past failure", age, "reliability (probability)")
    return figure


def modules(plan: Any) -> Picture:
    """Each module's share of life used, with the visits; and the cost beside the other policies'."""
    stack, costs = plan.stack, plan.comparison
    figure, (ax, below) = style.panels(3.3, style.rows_height(len(costs)))
    for m, (name, own) in enumerate(zip(stack.module_names, stack.modules)):
        times = np.unique(
            np.concatenate(
                [
                    np.linspace(0, plan.inputs["horizon"], 200),
                    plan.visits["time"],
                    plan.visits["time"] + 1e-6 * stack.horizon,
                ]
            )
        )
        used = []
        for part in own:
            due = np.full(len(times), stack.dues[part])
            for time, parts in zip(plan.visits["time"], plan.visits["parts"]):
                due = np.where((times > time) & (stack.names[part] in parts), time + stack.limits[part], due)
            used.append(100 * (1 - (due - times) / stack.limits[part]))
        ax.plot(
            times,
            np.max(used, axis=0),
            color=SERIES[m % 7],
            linestyle=("-", "--", "-.", ":")[m % 4],
            label=f" {style.text(name)}",
        )
    for j, time in enumerate(plan.visits["time"]):
        ax.axvline(time, color=GREY, linewidth=6, alpha=0.2, label=None if j else "visit")
    ax.set_ylim(0, 128)
    ax.set_yticks(range(0, 101, 25))
    quiet = " if nothing fails" * ("5%" in costs)
    style.label(
        ax,
        f"Module ages and visits{quiet}",
        style.timed("time from now", plan.time_unit),
        "limit used by oldest part (%)",
        None,
    )
    ax.legend(loc="upper center", ncols=5, fontsize=9, edgecolor="none")
    places = style.by_unit(below, costs.index)
    below.barh(places, costs["expected_cost"], 0.6, color=[BLUE] + [SKY] * (len(costs) - 1))
    if "5%" in costs:
        below.hlines(places, costs["5%"], costs["95%"], color="black")
    style.label(
        below, "Cost of each policy" + ", with 90% intervals" * bool(quiet), "cost over the horizon (cost units)", ""
    )
    return figure


def critical_zone(zone: Any) -> Picture:
    """The watch list."""
    frame = zone.watch_list.head(fit_plots.MOST_ROWS)
    figure, (ax,) = style.panels(style.rows_height(len(frame)))
    named = frame.set_axis([f"{unit} (alarm)" if alarm else unit for unit, alarm in frame["alarm"].items()])
    fit_plots.intervals(ax, named, np.where(frame["alarm"], RED, BLUE).tolist())
    ax.axvspan(0, zone.inputs["within"], color=ORANGE, alpha=0.18, linewidth=0, label="critical zone")
    some = f", first {len(frame)} of {len(zone.alarm)}" * (len(frame) < len(zone.alarm))
    style.label(
        ax,
        f"Watch list{some}: median and 90% interval",
        style.timed("remaining life", zone.time_unit),
        "unit",
        "upper right",
    )
    return figure


def fleet(schedule: Any) -> Picture:
    """The timeline of visits, and the trade between spares and lost life."""
    visits = schedule.visits[np.isfinite(schedule.visits["time"])]
    frame = visits.head(80)
    figure, (ax, below) = style.panels(style.rows_height(len(frame)), 2.2)
    places = style.by_unit(ax, frame.index)
    ax.barh(places, frame["time"], 0.6, color=SKY, alpha=0.6, label="on wing")
    ax.barh(
        places,
        np.maximum(frame["back"].where(np.isfinite(frame["back"]), 0) - frame["time"], 0),
        0.6,
        left=frame["time"],
        color=BLUE,
        label="until back (median)",
    )
    ax.plot(frame["by_risk"], places, "|", color=RED, markersize=9, markeredgewidth=2, label="latest by risk")
    some = f", first {len(frame)} of {len(visits)}" * (len(frame) < len(visits))
    style.label(ax, f"Shop visits{some}", style.timed("time from now", schedule.time_unit), "engine", "upper right")
    trade = schedule.trade_off
    below.plot(trade.index, trade["lost_life"], "o-", color=BLUE, clip_on=False)
    below.set_xticks(trade.index)
    below.set_ylim(bottom=0)
    style.label(
        below,
        "Spares against life given up",
        "spares on the shelf (engines)",
        style.timed("lost life", schedule.time_unit),
    )
    return figure


def forecast(result: Any) -> Picture:
    """Removals by period, and in all."""
    figure, (ax, below) = style.panels(2.4, 2.6, share=True)
    frame = result.to_frame()
    ax.bar(frame.index, frame["expected"], color=SKY)
    ax.vlines(frame.index, frame["5%"], frame["95%"], color="black")
    style.label(ax, "Removals in each period: mean and 90% interval", "", "removals (units)")
    below.step(frame.index, frame["stock_for_95%"], where="mid", color=RED, label="stock for 95% cover")
    below.plot(frame.index, frame["expected_so_far"], color=BLUE, label="expected so far")
    below.set_ylim(bottom=0)
    below.locator_params(integer=True)
    style.label(below, "Removals so far", "time from now (periods)", "removals (units)")
    return figure
