"""Plots of decisions."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.common.display import exact
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.control_limits import ControlLimits
from bayes_engine.decisions.critical_zone import CriticalZone
from bayes_engine.decisions.curves import Curve
from bayes_engine.decisions.failure_forecast import FailureForecast
from bayes_engine.decisions.fleet_schedule import FleetSchedule
from bayes_engine.decisions.module_policy import ModulePlan
from bayes_engine.decisions.repairs import MINIMAL
from bayes_engine.decisions.replacement import Overhaul, Replacement
from bayes_engine.decisions.shop_visit import Replay, ShopVisit
from bayes_engine.numerics.arrays import Array
from bayes_engine.report import life_plots, style
from bayes_engine.report.style import BLUE, GREEN, GREY, ORANGE, RED, SERIES, SKY


def replacement(plan: Replacement) -> Figure:
    """The cost curve with its band."""
    figure, (ax,) = style.panels(4.1)
    centre = plan.interval if np.isfinite(plan.interval) else Curve.of(plan.inputs["life"]).typical
    curve = plan.curve.loc[centre / 10 : 3.2 * centre]
    style.band(ax, curve.index, curve["5%"], curve["95%"])
    ax.plot(curve.index, curve["cost_rate"], color=BLUE, label="expected cost")
    if np.isfinite(plan.run_to_failure):
        ax.axhline(plan.run_to_failure, color=GREY, linestyle="--", label="running to failure")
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


def _risk_panel(ax: Axes, visit: ShopVisit) -> None:
    curves = visit.curves
    accepted_risk = visit.inputs["max_risk"]
    accepted_shortage = 1 - visit.inputs["service_level"]
    ax.plot(curves.index, curves["risk"].clip(lower=1e-300), color=BLUE, label="risk of failure on wing")
    ax.axhline(accepted_risk, color=BLUE, linestyle=":", label="accepted risk")
    if "service_level" in curves:
        shortage = (1 - curves["service_level"]).clip(lower=1e-300)
        ax.plot(curves.index, shortage, color=ORANGE, label="shortage: 1 − service level")
        ax.axhline(accepted_shortage, color=ORANGE, linestyle=(2, (3, 3)), label="accepted shortage")
    if np.isfinite(visit.cycles):
        ax.axvline(visit.cycles, color=RED, label=f"visit: {exact(visit.cycles)}")
    ax.set_ylim(min(accepted_risk, accepted_shortage) / 100, 1.5)
    style.log_axis(ax, "y", "{:g}")


def shop_visit(visit: ShopVisit, calendar: Calendar | None = None) -> Figure:
    """Remaining lives, then risk, shortage and cost by the time of the visit."""
    has_costs = "expected_cost" in visit.curves
    figure, axes = style.panels(2.4, 3.2, 2.2) if has_costs else style.panels(2.4, 3.2)
    lives = {"this engine": visit.inputs["life"], "next engine": visit.next_life}
    life_plots.densities(axes[0], {name: life for name, life in lives.items() if life is not None})
    style.label(axes[0], "Remaining life", style.timed("time from now", visit.time_unit), f"density ({visit.per_time})")
    when = style.timed("time of the visit, from now", visit.time_unit)
    _risk_panel(axes[1], visit)
    date = visit.dated(calendar)["date"].iloc[0] if visit.calendar(calendar) else pd.NaT
    title = "Risk and service level" + ("" if pd.isna(date) else f": visit by {date:%Y-%m-%d}")
    style.label(axes[1], title, when, "probability", "below")
    if has_costs:
        axes[2].plot(visit.curves.index, visit.curves["expected_cost"], color=BLUE)
        if visit.cheapest is not None and np.isfinite(visit.cheapest):
            name = f"cheapest: {exact(visit.cheapest)}"
            axes[2].plot(visit.cheapest, visit.cheapest_cost, "o", color=RED, label=name)
        style.label(axes[2], "Expected cost", when, "cost (cost units)")
    return figure


def replay(result: Replay) -> Figure:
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


def _limit_lines(ax: Axes, chart: ControlLimits) -> None:
    limits = chart.limits
    remove, operate = chart.inputs["reliability"]
    for name, label, colour, dash in (
        ("upper", f"remove above (reliability {remove:g})", RED, "-"),
        ("lower", f"operate below (reliability {operate:g})", GREEN, "--"),
    ):
        style.band(ax, limits.index, limits[f"{name} 5%"], limits[f"{name} 95%"], colour, None)
        ax.plot(limits.index, limits[name], dash, color=colour, label=label)


def _engine_paths(ax: Axes, observations: pd.DataFrame) -> None:
    for j, (unit, path) in enumerate(observations.sort_values("time").groupby("unit", sort=False)):
        colour = BLUE if j % 2 == 0 else SKY
        ax.plot(path["time"], path["score"], "o-", color=colour, markersize=4, label=None if j else "engine's path")
        if j < 12:
            end = path[["time", "score"]].iloc[-1]
            ax.annotate(style.text(unit), end, xytext=(5, 3), textcoords="offset points", fontsize=9)


def _past_reliability(ax: Axes, chart: ControlLimits) -> None:
    past = chart.removals
    for outlying, marker, colour, label in ((False, "o", BLUE, None), (True, "x", RED, "outlying")):
        if len(rows := past[past["outlying"] == outlying]):
            ax.plot(rows["time"], rows["reliability"], marker, color=colour, markersize=4, label=label)
    for j, level in enumerate(chart.suggested):
        ax.axhline(level, color=GREY, linestyle=":", label=None if j else "suggested levels")


def control_limits(chart: ControlLimits) -> Figure:
    """The control chart with each engine's path, and the fitted reliability of past failures."""
    figure, (ax, below) = style.panels(4.2, 2.4)
    age = style.timed("age", chart.time_unit)
    _limit_lines(ax, chart)
    ax.plot(chart.removals["time"], chart.removals["score"], "+", color=GREY, alpha=0.7, label="past failures")
    _engine_paths(ax, chart.observations)
    ax.set_xlim(left=0)
    style.label(ax, "Control chart, with 90% bands", age, "condition score γ·z (no unit)")
    _past_reliability(below, chart)
    below.set(xlim=ax.get_xlim(), ylim=(-0.03, 1.05))
    style.label(below, "Fitted reliability at each past failure", age, "reliability (probability)")
    return figure


def _limit_used(plan: ModulePlan, part: int, times: Array) -> Array:
    """The share of one part's limit that is used at these times."""
    stack = plan.stack
    due = np.full(len(times), stack.dues[part])
    for time, parts in zip(plan.visits["time"], plan.visits["parts"]):
        if stack.names[part] in parts:
            due[times > time] = time + stack.limits[part]
    return 1 - (due - times) / stack.limits[part]


def _module_ages(ax: Axes, plan: ModulePlan) -> None:
    visits = plan.visits["time"]
    just_after = visits + 1e-6 * plan.stack.horizon
    times = np.unique(np.concatenate([np.linspace(0, plan.inputs["horizon"], 200), visits, just_after]))
    for j, (name, parts) in enumerate(zip(plan.stack.module_names, plan.stack.modules)):
        used = 100 * np.max([_limit_used(plan, part, times) for part in parts], axis=0)
        dash = ("-", "--", "-.", ":")[j % 4]
        ax.plot(times, used, color=SERIES[j % len(SERIES)], linestyle=dash, label=style.entry(name))
    for j, time in enumerate(visits):
        ax.axvline(time, color=GREY, linewidth=6, alpha=0.2, label=None if j else "visit")
    ax.set_ylim(0, 128)
    ax.set_yticks(range(0, 101, 25))
    ax.legend(loc="upper center", ncols=5, fontsize=9, edgecolor="none")


def modules(plan: ModulePlan) -> Figure:
    """Each module's share of life used, with the visits; and the cost beside the other policies'."""
    costs = plan.comparison
    uncertain = "5%" in costs
    figure, (ax, below) = style.panels(3.3, style.rows_height(len(costs)))
    _module_ages(ax, plan)
    title = "Module ages and visits if nothing fails" if uncertain else "Module ages and visits"
    style.label(ax, title, style.timed("time from now", plan.time_unit), "limit used by oldest part (%)", None)
    places = style.by_unit(below, costs.index)
    below.barh(places, costs["expected_cost"], 0.6, color=[BLUE] + [SKY] * (len(costs) - 1))
    if uncertain:
        below.hlines(places, costs["5%"], costs["95%"], color="black")
    title = "Cost of each policy, with 90% intervals" if uncertain else "Cost of each policy"
    style.label(below, title, "cost over the horizon (cost units)", "")
    return figure


def overhaul(plan: Overhaul) -> Figure:
    """The cost curve with its band."""
    figure, (ax,) = style.panels(3.8)
    centre = plan.interval if np.isfinite(plan.interval) else 3 * Curve.of(plan.inputs["life"]).typical
    curve = plan.curve.loc[centre / 5 : 3 * centre]
    style.band(ax, curve.index, curve["5%"], curve["95%"])
    ax.plot(curve.index, curve["cost_rate"], color=BLUE, label="expected cost")
    if np.isfinite(plan.interval):
        ax.axvspan(*plan.near_best, color=ORANGE, alpha=0.18, linewidth=0, label="within 1% of the best")
        ax.plot(plan.interval, plan.cost_rate, "o", color=RED, label="best interval")
    ax.set_ylim(bottom=0)
    style.label(
        ax,
        "Cost under minimal repair",
        style.timed("interval between overhauls", plan.time_unit),
        f"cost ({plan.per_time})",
        "below",
    )
    return figure


def critical_zone(zone: CriticalZone) -> Figure:
    """The watch list."""
    frame = zone.watch_list.head(life_plots.MAX_ROWS)
    figure, (ax,) = style.panels(style.rows_height(len(frame)))
    named = frame.set_axis([f"{unit} (alarm)" if alarm else unit for unit, alarm in frame["alarm"].items()])
    life_plots.intervals(ax, named, np.where(frame["alarm"], RED, BLUE).tolist())
    ax.axvspan(0, zone.inputs["within"], color=ORANGE, alpha=0.18, linewidth=0, label="critical zone")
    some = f", first {len(frame)} of {len(zone.alarm)}" if len(frame) < len(zone.alarm) else ""
    style.label(
        ax,
        f"Watch list{some}: median and 90% interval",
        style.timed("remaining life", zone.time_unit),
        "unit",
        "upper right",
    )
    return figure


def _with_dates(schedule: FleetSchedule, calendar: Calendar | None) -> list[str]:
    """Each engine's name, with the date of its visit and the cycles to it; none without a calendar."""
    due = [one for one in schedule.instructions(calendar) if pd.notna(one.date)] if schedule.calendar(calendar) else []
    return [f"{one.unit}: {one.date:%Y-%m-%d}, {exact(one.time)} {one.time_unit or ''}".rstrip() for one in due]


def fleet(schedule: FleetSchedule, calendar: Calendar | None = None) -> Figure:
    """The timeline of visits, and the trade between spares and lost life."""
    visits = schedule.visits[np.isfinite(schedule.visits["time"])]
    frame = visits.head(80)
    figure, (ax, below) = style.panels(style.rows_height(len(frame)), 2.2)
    places = style.by_unit(ax, _with_dates(schedule, calendar)[: len(frame)] or frame.index)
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
    some = f", first {len(frame)} of {len(visits)}" if len(frame) < len(visits) else ""
    style.label(ax, f"Shop visits{some}", style.timed("time from now", schedule.time_unit), "engine", "upper right")
    trade = schedule.trade_off
    below.plot(trade.index, trade["lost_life"], "o-", color=BLUE, clip_on=False)
    below.set_xticks(trade.index)
    below.set_ylim(bottom=0)
    style.label(
        below,
        "Spares against life given up",
        "spares in stock (engines)",
        style.timed("lost life", schedule.time_unit),
    )
    return figure


def forecast(result: FailureForecast) -> Figure:
    """Removals or repairs by period, and in all."""
    figure, (ax, below) = style.panels(2.4, 2.6, share=True)
    frame = result.to_frame()
    ax.bar(frame.index, frame["expected"], color=SKY)
    ax.vlines(frame.index, frame["5%"], frame["95%"], color="black")
    what, amount = (
        ("repairs", "repairs (count)") if result.inputs["repair"] == MINIMAL else ("removals", "removals (units)")
    )
    style.label(ax, f"{what.capitalize()} in each period: mean and 90% interval", "", amount)
    below.step(
        frame.index, frame["stock_for_95%"], where="mid", color=RED, label="stock that suffices with 95% probability"
    )
    below.plot(frame.index, frame["expected_so_far"], color=BLUE, label="expected")
    below.set_ylim(bottom=0)
    below.locator_params(integer=True)
    style.label(below, f"Cumulative {what}", "time from now (periods)", amount)
    return figure
