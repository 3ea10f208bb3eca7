"""Plots of fits to readings."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Fit
from bayes_engine.life import Life, UnitName
from bayes_engine.models.degradation.base import SignalModel, one_unit
from bayes_engine.models.degradation.fits import PathFit, SignalFit
from bayes_engine.numerics import weighted
from bayes_engine.report import life_plots, style
from bayes_engine.report.style import BLUE, GREY, ORANGE, RED, SERIES

MAX_CURVES = 100


def _shown_units(fit: Fit, unit: UnitName | None, data: NewData) -> list[tuple[str, Life | None]]:
    """The unit asked for; else the two with the least life left. One that has failed has no life."""
    records = fit.data if data is None else fit.model.records(data)
    asked = [] if unit is None else [str(unit)]
    if len(records.failed) == len(records.units) or str(unit) in records.failed:
        return [(name, None) for name in asked or records.units[:2]]
    life = fit.life(data)
    if life.units is None:
        return [(life.provenance.members[0] or (asked or records.units)[0], life)]
    names = asked or sorted(life.units, key=lambda name: float(life[name].predictive.ppf(0.1)))[:2]
    return [(name, life[name]) for name in names]


def readings(fit: Fit, unit: UnitName | None = None, data: NewData = None) -> Figure:
    """Each unit's first signal, and the remaining lives that the fit gives."""
    records = fit.data if data is None else fit.model.records(data)
    shown = _shown_units(fit, unit, data)
    fleet = len(records.units) > 1 and any(life is not None and not any(life.provenance.members) for _, life in shown)
    lives = {"fleet" if fleet else f"unit {name}": life for name, life in shown if life is not None}
    figure, axes = style.panels(3.0, 2.4) if lives else style.panels(3.0)
    colours = {name: colour for (name, _), colour in zip(shown, SERIES)}
    for name, time, value in records.series(records.signals[0]):
        if name in colours:
            axes[0].plot(time, value, ".-", color=colours[name], linewidth=0.7, label=style.text(f"unit {name}"))
        else:
            axes[0].plot(time, value, color=GREY, linewidth=0.6, alpha=0.4, zorder=1)
    style.label(axes[0], "Readings", style.timed("age", records.time_unit), records.signals[0])
    if lives:
        life_plots.densities(axes[1], lives)
        density = f"density (1/{records.time_unit or 'time unit'})"
        what = "life" if any(life.origin == "new" for life in lives.values()) else "remaining life"
        style.label(axes[1], "Predictive distribution", style.timed(what, records.time_unit), density)
    return figure


def _path(fit: SignalFit, name: str, life: Life | None, data: NewData) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A unit's states so far, and its forecast."""
    states = fit.states(name, data)
    span = max(np.ptp(states.index), np.ptp(fit.data.frame["time"]) / 2)
    reach = np.clip(float(life.predictive.ppf(0.9)), span / 5, 2 * span) if life is not None else span / 5
    return states, fit.forecast(np.linspace(0, reach, 40), name, data)


def _trend_panel(ax: Axes, fit: Fit, name: str, path: tuple[pd.DataFrame, pd.DataFrame], title: str, dots: str) -> None:
    states, ahead = path
    size = 2 if len(states) > 60 else 6
    ax.plot(states.index, states["reading"], ".", color=dots, markersize=size, alpha=0.6, label="readings")
    level = states["smoothed_level" if "smoothed_level" in states else "median"]
    ax.plot(states.index, level, color=BLUE, label="level")
    ax.plot(ahead.index, ahead["median"], "--", color=BLUE)
    style.band(ax, ahead.index, ahead["5%"], ahead["95%"], name="forecast: 50% and 90%")
    style.band(ax, ahead.index, ahead["25%"], ahead["75%"], name=None)
    ax.axhline(cast(SignalModel, fit.model).threshold, color=RED, label="threshold")
    if outliers := fit.learned.get("wild", {}).get(name):
        times, values, *_ = zip(*outliers)
        ax.plot(times, values, "x", color=ORANGE, label="outlier")
    age = style.timed("age", fit.data.time_unit)
    style.label(ax, f"Unit {name}: {title}", age, fit.data.signals[0], "below")


def signal(fit: Fit, unit: UnitName | None = None, data: NewData = None) -> Figure:
    """Readings, the de-noised path and the forecast fan; the default for readings, if the model has no such paths."""
    if not isinstance(fit, SignalFit):
        return readings(fit, unit, data)
    paths = {name: _path(fit, name, life, data) for name, life in _shown_units(fit, unit, data)}
    figure, axes = style.panels(*[3.3] * len(paths))
    for ax, (name, path) in zip(axes, paths.items()):
        _trend_panel(ax, fit, name, path, "trend and forecast", GREY)
    return figure


def health(fit: PathFit, unit: UnitName | None = None, data: NewData = None) -> Figure:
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


def _history_lines(ax: Axes, fit: Fit, by_share: bool) -> None:
    """Some of the finished units, against their age or against the share of their life."""
    ends = abilities.endings(fit.model, fit.data)
    lives = ends["age"][ends["ended"]]
    some = fit.data.select(lives.index[weighted.thin(len(lives), MAX_CURVES)])
    for place, (name, time, value) in enumerate(some.series(some.signals[0])):
        drawn = ~np.isnan(value) & (np.append(0, time[:-1]) < lives[name])
        x = 100 * time / lives[name] if by_share else time
        ax.plot(x[drawn], value[drawn], color=GREY, linewidth=0.6, alpha=0.4, label=None if place else "finished units")


def _in_fleet(fit: Fit, unit: UnitName | None, data: NewData) -> tuple[str, Life | None] | None:
    """The unit asked for; else the running one with the least life left, if there is one."""
    records: Readings = fit.data if data is None else fit.model.records(data)
    ended = abilities.endings(fit.model, records)["ended"]
    if unit is not None and ended[name := one_unit(records.units, unit)]:
        return name, None
    if ended.all():
        return None
    life = fit.life(data)
    if life.units is None:
        return records.units[0], life
    soonest = life.predictive.ppf(0.1).to_pandas()[ended.index[~ended]].idxmin()
    name = soonest if unit is None else one_unit(records.units, unit)
    return name, life[name]


def against_fleet(fit: SignalFit, unit: UnitName | None = None, data: NewData = None) -> Figure:
    """One unit and its forecast among the finished ones; and below, all of them stretched to the same life."""
    figure, (ax, below) = style.panels(3.9, 3.0)
    model = cast(SignalModel, fit.model)
    _history_lines(ax, fit, False)
    _history_lines(below, fit, True)
    if shown := _in_fleet(fit, unit, data):
        name, life = shown
        _trend_panel(ax, fit, name, _path(fit, name, life, data), "against the fleet", BLUE)
        ended = model.endings(model.later(fit.data, data))["age"][name]
        whole = ended + (0 if life is None else float(life.predictive.ppf(0.5)))
        own = fit.states(name, data)["reading"].loc[:ended]
        label = style.text(f"unit {name}" if life is None else f"unit {name}, at its median life")
        below.plot(100 * own.index / whole, own, ".", color=BLUE, label=label)
    else:
        ax.axhline(model.threshold, color=RED, label="threshold")
        style.label(ax, "The fleet's history", style.timed("age", fit.data.time_unit), fit.data.signals[0])
    below.axhline(model.threshold, color=RED)
    below.set_xlim(0, 103)
    style.label(below, "The fleet's curve", "share of the unit's life (%)", fit.data.signals[0])
    return figure
