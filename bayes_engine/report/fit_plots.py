"""Plots of fits and of lives."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.checks.predictive import failures_by_age
from bayes_engine.decisions.curves import Curve
from bayes_engine.inference.fit import Fit
from bayes_engine.life import Life
from bayes_engine.numerics import survival, weighted
from bayes_engine.report import style
from bayes_engine.report.style import BLUE, GREY, ORANGE, RED, SERIES, Picture

MOST_ROWS = 40


def weibull(fit: Fit) -> Picture:
    """Weibull paper: the posterior band over the non-parametric estimate."""
    figure, (ax,) = style.panels(4.2)
    lives, spans = fit.data, []
    groups = fit.model.groups(lives)[0] if fit.model.group else np.zeros(len(lives), int)
    times = np.geomspace(
        lives.last[lives.failed if lives.failures else lives.last > 0].min() / 2, 2 * lives.last.max(), 80
    )
    for (j, (name, life)), colour in zip(enumerate(fit.life().items()), SERIES):
        own = lives.take(groups == j)
        low, middle, high = np.log(weighted.quantile(life.hazards(times), weighted.BAND, life.weights) + 1e-300)
        style.band(ax, times, low, high, colour, None if j else "90% interval")
        ax.plot(times, middle, color=colour, label=style.text(f"group {name}") if name else "posterior median")
        ages, share = survival.estimate(own.lower, own.upper, own.entry, own.count)
        earlier = np.median(life.hazards(own.entry.min(keepdims=True)))  # what no record saw is taken from the fit
        points = np.log(earlier - np.log1p(-share[share < 1 - 1e-9]))
        method = "Turnbull" if (own.failed & (own.upper > own.lower)).any() else "Kaplan-Meier"
        ax.plot(
            ages[share < 1 - 1e-9],
            points,
            "o",
            color=colour if name else "black",
            markersize=4,
            label=None if j else f"{method} estimate",
        )
        spans += [*points, middle[0], middle[-1]]
    bottom, top = max(min(spans) - 0.3, -14), min(max(spans) + 0.5, 2)
    shares = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.632, 0.9, 0.99])
    ax.set_yticks(np.log(-np.log1p(-shares)), [f"{100 * share:g}" for share in shares])
    ax.set(ylim=(bottom, max(top, bottom + 1)), xlim=times[[0, -1]])
    style.log_axis(ax, "x")
    some = f", first {len(SERIES)} groups" * bool(groups.max() >= len(SERIES))
    style.label(
        ax,
        f"Weibull probability plot{some}",
        style.timed("age", lives.time_unit),
        "failed by this age (%)",
        "upper left",
    )
    return figure


def _failures_panel(ax: Any, fit: Fit) -> None:
    rng = np.random.default_rng(0)
    edges, seen, expected = failures_by_age(fit.model, fit.estimates.take(weighted.thin(fit.estimates.size, 1000)), rng)
    low, middle, high = np.quantile(rng.poisson(np.minimum(expected, 1e12)), weighted.BAND, axis=0)
    places = np.arange(len(middle))
    ax.errorbar(
        places,
        middle,
        [middle - low, high - middle],
        fmt="s",
        color=BLUE,
        capsize=4,
        label="expected, with 90% interval",
    )
    ax.plot(places + 0.12, seen.mean(axis=0), "o", color="black", label="seen")
    ax.set_xticks(places, [f"to {float(f'{edge:.3g}'):,g}" for edge in edges[1:]])
    ax.set_ylim(0, 1.45 * max(high.max(), seen.mean(axis=0).max(), 1))
    style.label(
        ax,
        "Failures by age, given each unit's time at risk",
        style.timed("band of age", fit.data.time_unit),
        "failures (units)",
        "upper left",
    )


def regression(fit: Fit) -> Picture:
    """Each covariate's effect, and the failures seen against those expected."""
    terms, effects = fit.learned["terms"], fit.estimates["gamma"] * fit.learned["sd"]
    figure, (ax, below) = style.panels(style.rows_height(len(terms)), 2.6)
    low, middle, high = np.quantile(effects, weighted.BAND, axis=0)
    ax.errorbar(middle, style.by_unit(ax, terms), xerr=[middle - low, high - middle], fmt="o", color=BLUE)
    ax.axvline(0, color=GREY, linewidth=1)
    style.label(ax, "Effects, with 90% intervals", "change in log hazard or log odds (per standard deviation)", "")
    _failures_panel(below, fit)
    return figure


def repair(fit: Fit) -> Picture:
    """The fitted distribution over the Kaplan-Meier estimate."""
    figure, (ax,) = style.panels(3.2)
    lives, life = fit.data, fit.life()
    times = np.linspace(0, 1.3 * lives.last.max(), 120)
    low, middle, high = 100 * weighted.quantile(life.cdf(times).values, weighted.BAND, life.weights)
    style.band(ax, times, low, high)
    ax.plot(times, middle, color=BLUE, label=f"{fit.model.family} fit")
    ages, share = survival.estimate(lives.lower, lives.upper, lives.entry, lives.count)
    ax.step(
        np.append(0, ages),
        100 * np.append(0, share),
        where="post",
        color="black",
        linewidth=1,
        label="Kaplan-Meier estimate",
    )
    style.label(ax, "Time in the shop", style.timed("duration", lives.time_unit), "finished (%)")
    return figure


def _shown_units(fit: Fit, unit: Any, data: Any) -> list[tuple[str, Life | None]]:
    """The unit asked for; else the two with the least life left."""
    readings = fit.data if data is None else fit.model.records(data)
    if len(readings.failed) == len(readings.units) or str(unit) in readings.failed:
        return [(name, None) for name in ([str(unit)] if unit is not None else readings.units[:2])]
    life = fit.life(data)
    if life.units is None:
        return [(life.members[0], life)]
    names = (
        [str(unit)]
        if unit is not None
        else sorted(life.units, key=lambda name: float(life[name].predictive.ppf(0.1)))[:2]
    )
    return [(name, life[name]) for name in names]


def signal(fit: Fit, unit: Any = None, data: Any = None) -> Picture:
    """Readings, the de-noised path and the forecast fan."""
    shown = _shown_units(fit, unit, data)
    figure, axes = style.panels(*[3.3] * len(shown))
    for ax, (name, life) in zip(axes, shown):
        states = fit.states(name, data)
        span = max(np.ptp(states.index), np.ptp(fit.data.frame["time"]) / 2)
        reach = np.clip(float(life.predictive.ppf(0.9)), span / 5, 2 * span) if life is not None else span / 5
        ahead = fit.forecast(np.linspace(0, reach, 40), name, data)
        ax.plot(
            states.index,
            states["reading"],
            ".",
            color=GREY,
            markersize=2 if len(states) > 60 else 6,
            alpha=0.6,
            label="readings",
        )
        ax.plot(
            states.index,
            states["smoothed_level" if "smoothed_level" in states else "median"],
            color=BLUE,
            label="level",
        )
        ax.plot(ahead.index, ahead["median"], "--", color=BLUE)
        style.band(ax, ahead.index, ahead["5%"], ahead["95%"], name="forecast: 50% and 90%")
        style.band(ax, ahead.index, ahead["25%"], ahead["75%"], name=None)
        ax.axhline(fit.model.threshold, color=RED, label="threshold")
        if wild := fit.learned.get("wild", {}).get(name):
            ax.plot(*np.array(wild)[:, :2].T, "x", color=ORANGE, label="wild reading")
        age = style.timed("age", fit.data.time_unit)
        style.label(ax, f"Unit {name}: trend and forecast", age, fit.data.signals[0], "below")
    return figure


def health(fit: Fit, unit: Any = None, data: Any = None) -> Picture:
    """Health paths."""
    shown = _shown_units(fit, unit, data)
    figure, axes = style.panels(*[3.1] * len(shown))
    for ax, (name, _) in zip(axes, shown):
        states = fit.states(name, data)
        ax.plot(states.index, states["reading"], ".", color=GREY, markersize=3, alpha=0.6, label="sensors combined")
        style.band(ax, states.index, states["5%"], states["95%"])
        ax.plot(states.index, states["median"], color=BLUE, label="health")
        ax.axhline(0, color=RED, label="failure")
        style.label(
            ax,
            f"Unit {name}: health path",
            style.timed("age", fit.data.time_unit),
            "health (1 new, 0 failed)",
            "below",
        )
    return figure


def intervals(ax: Any, frame: pd.DataFrame, colours: Any = BLUE) -> None:
    """A row for each unit, with its median and 90% interval; an interval that never ends runs off the right."""
    finite = frame[["5%", "median", "95%"]].to_numpy()
    finite = finite[np.isfinite(finite)]
    right = 1.05 * min(finite.max(initial=1e-9), 3 * np.quantile(np.append(finite, 0), 0.75) or np.inf)
    places = style.by_unit(ax, frame.index)
    ax.hlines(places, frame["5%"].clip(upper=right), frame["95%"].clip(upper=right), color=colours, linewidth=2)
    ax.scatter(frame["median"], places, color=colours, s=22, zorder=3)
    ax.set_xlim(0, right)


def densities(ax: Any, lives: dict[str, Life]) -> None:
    """Predictive densities."""
    curves = {name: Curve.of(life) for name, life in lives.items()}
    edges = np.linspace(0, 1.02 * max(min(c.quantile(0.99), 2.5 * c.typical) for c in curves.values()) + 1e-9, 90)
    for (name, curve), colour in zip(curves.items(), SERIES):
        below = special.ndtr(np.interp(edges, curve.times, curve.scores))
        ax.plot(
            (edges[1:] + edges[:-1]) / 2,
            np.diff(np.append(0, below[1:])) / np.diff(edges),
            color=colour,
            label=style.text(name) or None,
        )
    ax.set_ylim(bottom=0)


def life(life: Life) -> Picture:
    """Densities for a few units; intervals for many."""
    what = style.timed("remaining life" if life.origin == "now" else "life", life.time_unit)
    if len(life.laws) <= 4:
        figure, (ax,) = style.panels(3.0)
        densities(ax, {f"unit {name}" * bool(name): one for name, one in life.items()})
        style.label(ax, "Predictive distribution", what, f"density (1/{life.time_unit or 'time unit'})")
        return figure
    frame = life.to_frame().sort_values("median").head(MOST_ROWS)
    figure, (ax,) = style.panels(style.rows_height(len(frame)))
    intervals(ax, frame)
    style.label(ax, f"The {len(frame)} shortest of {len(life.laws)} lives: median and 90% interval", what, "unit")
    return figure
