"""Several fits, lives or plans on the same axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.common.display import distinct, listing, title_of
from bayes_engine.common.errors import DataError, choice
from bayes_engine.decisions.base import Decision
from bayes_engine.decisions.failure_forecast import FailureForecast
from bayes_engine.decisions.lifecycle import LifecyclePlan
from bayes_engine.decisions.replacement import Overhaul, Replacement
from bayes_engine.decisions.shop_visit import ShopVisit
from bayes_engine.inference import changes
from bayes_engine.inference.model import Fit
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.report import life_plots, style
from bayes_engine.report.curve_plots import KINDS
from bayes_engine.report.style import GREY, SERIES

Kind = TypeVar("Kind")
BEYOND = 2.0  # times the oldest age in the records, out to which lives are drawn


def named(things: Sequence[Kind] | Mapping[str, Kind]) -> dict[str, Kind]:
    """Things in a list are named after the models behind them."""

    def label(thing: object) -> str:
        lives = thing.lives() if isinstance(thing, Decision) else [thing] if isinstance(thing, Life) else []
        fits = [thing] if isinstance(thing, Fit) else [fit for life in lives for fit in life.fits.values()]
        return fits[0].model.label if len(fits) == 1 and isinstance(fits[0], Fit) else title_of(thing)

    if isinstance(things, Mapping):
        return {str(name): thing for name, thing in things.items()}
    return dict(zip(distinct(list(map(label, things))), things))


def _curve(life: Life, ages: Array, kind: str) -> Array:
    hazard = life.cumulative_hazard(ages)
    if kind == "hazard":
        return (life.cumulative_hazard(ages * 1.001) - hazard) / (0.001 * ages)
    return {"survival": np.exp(-hazard), "cumulative_incidence": -np.expm1(-hazard)}.get(kind, hazard)


def _curves(ax: Axes, lives: Mapping[str, Life], kind: str) -> None:
    seen = [fit.observed_ages for life in lives.values() for fit in life.fits.values() if life.origin == "new"]
    oldest = max((ages[1] for ages in seen if ages), default=None)
    last = life_plots.log_ages(list(lives.values()))[-1]
    ages, first = (
        np.linspace(0, last if oldest is None else min(BEYOND * oldest, max(last, oldest)), 121)[1:],
        next(iter(lives.values())),
    )
    tops = []
    for (name, life), colour in zip(lives.items(), SERIES):
        low, middle, high = weighted.quantile(
            np.nan_to_num(_curve(life, ages, kind)), weighted.SUMMARY_QUANTILES, life.weights
        )
        ax.plot(ages, np.transpose([low, high]), color=colour, linewidth=0.8, linestyle=":")
        ax.plot(ages, middle, color=colour, label=style.entry(name))
        tops.append(min(high[len(high) // 10 :].max(), 3 * middle[len(high) // 10 :].max()))
    if oldest is not None and (least := min(own[1] for own in seen if own)) < ages[-1]:
        whose = "the records" if least == oldest else "some fit's records"
        ax.axvspan(least, ages[-1], color=GREY, alpha=0.1, linewidth=0, label=f"beyond {whose}")
    ax.set(xlim=(0, ages[-1]), ylim=(None, 1.01) if kind == "survival" else (0, 1.05 * max(*tops, 1e-300)))
    what = kind.replace("_", " ")
    unit = (
        f"1/{first.time_unit or 'time unit'}" if kind == "hazard" else "no unit" if "hazard" in kind else "probability"
    )
    when = style.timed("age" if first.origin == "new" else "time from now", first.time_unit)
    style.label(
        ax, f"{what.capitalize()}: posterior median, and 90% interval (dotted)", when, f"{what} ({unit})", "below"
    )


def _rows(each: Mapping[str, Mapping[str, Sequence[float]]], title: str, what: str) -> tuple[Figure, Axes]:
    """A row for each unit, in which each thing has a point and an interval."""
    units = list(dict.fromkeys(unit for own in each.values() for unit in own))[: life_plots.MAX_ROWS]
    figure, (ax,) = style.panels(0.6 + style.rows_height(len(units)) * (1 + len(each) / 6))
    places = style.by_unit(ax, units)
    for j, ((name, own), colour) in enumerate(zip(each.items(), SERIES)):
        low, middle, high = np.array([own.get(unit, [np.nan] * 3) for unit in units], float).T
        rows = places + 0.6 * ((j + 0.5) / len(each) - 0.5)
        ax.hlines(rows, low, np.minimum(high, 3 * np.nanmax(middle[np.isfinite(middle)], initial=0)), color=colour)
        ax.plot(middle, rows, "o", color=colour, markersize=4, label=style.entry(name))
    style.label(ax, title, what, "", "below")
    return figure, ax


def _lives(lives: Mapping[str, Life], kind: str | None) -> Figure:
    first = next(iter(lives.values()))
    if len({life.origin for life in lives.values()}) > 1:
        raise DataError("Some of these lives count from new, and some from now. Plot each kind apart.")
    if all(len(life.distributions) == 1 for life in lives.values()):
        choice("kind", kind := kind or KINDS[0], KINDS)
        figure, (ax,) = style.panels(4.2)
        _curves(ax, lives, kind)
        return figure
    if kind is not None:
        raise DataError("kind= is for lives of one unit each. Choose one, as in fit.life()[unit].")
    each = {
        name: {unit or "all": one.predictive.ppf(weighted.SUMMARY_QUANTILES).values for unit, one in life.items()}
        for name, life in lives.items()
    }
    what = style.timed("remaining life" if first.origin == "now" else "life", first.time_unit)
    return _rows(each, "Predictive median and 90% interval", what)[0]


def _costs(ax: Axes, plans: Mapping[str, Replacement | Overhaul]) -> None:
    first = next(iter(plans.values()))
    best = [plan.interval for plan in plans.values() if plan.interval < np.inf]
    last = 3 * max(best) if best else life_plots.log_ages([plan.inputs["life"] for plan in plans.values()])[-1]
    for (name, plan), colour in zip(plans.items(), SERIES):
        ax.plot(
            plan.curve["cost_rate"].loc[: 1.1 * last],
            color=colour,
            label=style.entry(name + " (never)" * bool(plan.interval == np.inf)),
        )
        ax.plot(plan.interval, plan.cost_rate, "o", color=colour)
    least = [plan.curve["cost_rate"].loc[:last].min() for plan in plans.values()]
    ax.set(xlim=(0, last), ylim=(0.8 * np.nanmin(least), 1.6 * np.nanmax(least)))
    what = style.timed("interval", first.time_unit)
    style.label(
        ax, "Expected cost, with each plan's best interval", what, f"cost (cost units {first.per_time})", "below"
    )


def _risks(ax: Axes, visits: Mapping[str, ShopVisit]) -> None:
    for (name, visit), colour in zip(visits.items(), SERIES):
        ax.plot(visit.curves["risk"].clip(lower=1e-300), color=colour, label=style.entry(name))
        ax.axvline(visit.cycles, color=colour, linestyle=":")
    if planned := [visit.cycles for visit in visits.values() if 0 < visit.cycles < np.inf]:
        ax.set_xlim(0, 3 * max(planned))
    ax.set_ylim(min(visit.inputs["max_risk"] for visit in visits.values()) / 100, 1.5)
    style.log_axis(ax, "y", "{:g}")
    when = style.timed("time of the visit, from now", visit.time_unit)
    style.label(ax, "Risk of failure on wing, with each visit (dotted)", when, "risk (probability)", "below")


def _totals(ax: Axes, results: Mapping[str, FailureForecast | LifecyclePlan]) -> None:
    for (name, result), colour in zip(results.items(), SERIES):
        total = (
            result.budget["cumulative"] / 1e6
            if isinstance(result, LifecyclePlan)
            else result.to_frame()["expected_so_far"]
        )
        ax.plot(
            total.index.astype(str) if total.index.dtype.kind == "O" else total.index,
            total,
            "o-",
            color=colour,
            markersize=3,
            label=style.entry(name),
        )
    ax.set_ylim(bottom=0)
    if isinstance(result, LifecyclePlan):
        ax.xaxis.set_major_formatter("{x:.0f}") if total.index.dtype.kind == "i" else None
        style.label(ax, "Mean spending so far", "period (calendar)", "spending (millions)", "below")
    else:
        style.label(ax, "Expected failures so far", "time from now (periods)", "failures (count)", "below")


def _figures(plans: Mapping[str, Decision]) -> Figure:
    """Each engine's time, or else the headline figure."""
    first = next(iter(plans.values()))
    each = {
        name: {one.unit: [one.time] * 3 for one in plan.instructions() if np.isfinite(one.time)}
        for name, plan in plans.items()
    }
    if any(each.values()):
        return _rows(each, "The time of each engine's next action", style.timed("time from now", first.time_unit))[0]
    each = {name: {"": [plan.headline()[1]] * 3} for name, plan in plans.items()}
    return _rows(each, title_of(first), f"{first.headline()[0]} (its own units)")[0]


def figure_of(things: Sequence[object] | Mapping[str, object], kind: str | None = None) -> Figure:
    """Fits and lives as their lives; or decisions of one kind."""
    each = named(things)
    if not 0 < len(each) <= len(SERIES):
        raise DataError(f"A plot takes 1 to {len(SERIES)} fits or plans, and was given {len(each)}.")
    shown = {name: one.life() if isinstance(one, Fit) else one for name, one in each.items()}
    first, kinds = next(iter(shown.values())), dict.fromkeys(type(one).__name__ for one in shown.values())
    if len(kinds) > 1 or not isinstance(first, Life | Decision):
        raise DataError(f"Plot fits and lives together, or decisions of one kind. These are {listing(kinds)}.")
    for one in shown.values():
        changes.require_same_unit(one.time_unit, first.time_unit)  # type: ignore[attr-defined]
    if isinstance(first, Life):
        return _lives(shown, kind)  # type: ignore[arg-type]
    if kind is not None:
        raise DataError("kind= is for fits and lives.")
    drawers = {
        Replacement: _costs,
        Overhaul: _costs,
        ShopVisit: _risks,
        FailureForecast: _totals,
        LifecyclePlan: _totals,
    }
    if type(first) not in drawers:
        return _figures(shown)  # type: ignore[arg-type]
    figure, (ax,) = style.panels(4.1)
    drawers[type(first)](ax, shown)  # type: ignore[operator]
    return figure
