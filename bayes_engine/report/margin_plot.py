"""The figure of an `EngineMargin` fit."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.data.records import NewData
from bayes_engine.life import UnitName
from bayes_engine.models.degradation.base import one_unit
from bayes_engine.models.degradation.engine_margin import EngineMargin
from bayes_engine.models.degradation.fits import StateSpaceFit
from bayes_engine.report import style
from bayes_engine.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY

MARKS = {"wash": ("^", GREEN), "visit": ("s", PURPLE), "unrecorded step": ("D", ORANGE), "change of group": ("P", BLUE)}
PARTS = {"transient": ("transient", SKY), "fouling": ("fouling", GREEN), "break_in": ("break-in", PURPLE)}


def _history(ax: Axes, states: pd.DataFrame) -> None:
    used = states[~states["set_aside"]]
    name = "readings" if np.allclose(states["corrected"], states["reading"], equal_nan=True) else "corrected readings"
    ax.plot(used["corrected"], ".", color=GREY, markersize=2 if len(used) > 60 else 6, alpha=0.4, label=name)
    ax.plot(states["permanent"], color="black", linewidth=0.9, label="permanent wear alone")
    ax.plot(states["level"], color=BLUE, label="level")


def _fan(ax: Axes, ahead: pd.DataFrame) -> None:
    ax.plot(ahead["median"], "--", color=BLUE, linewidth=1)
    style.band(ax, ahead.index, ahead["5%"], ahead["95%"], name="forecast: 50% and 90%")
    style.band(ax, ahead.index, ahead["25%"], ahead["75%"], name=None)


def _marks(ax: Axes, states: pd.DataFrame, events: pd.DataFrame) -> None:
    """Events along the foot of the panel. An outlier may be far outside it, and is then drawn at its edge."""
    low, high = ax.get_ylim()
    if len(outliers := states["corrected"][states["set_aside"]]):
        ax.plot(outliers.clip(low, high), "x", color=ORANGE, markersize=4, clip_on=False, label="outlier")
    for kind, own in events.groupby("event", sort=False):
        marker, colour = MARKS[str(kind)]
        foot = np.full(len(own), 0.025)
        ax.plot(own["time"], foot, marker, color=colour, markersize=5, transform=ax.get_xaxis_transform(), label=kind)
    ax.set_ylim(low - 0.07 * (high - low), high)


def margin(fit: StateSpaceFit, unit: UnitName | None = None, data: NewData = None, **washes: object) -> Figure:
    """Draw one engine's corrected readings, level, events and forecast, and below them the temporary effects.

    The engine is the one asked for, or else that with the least life left.
    """
    model = cast(EngineMargin, fit.model)
    life = fit.life(data, executor=None, **washes)
    units = life.units or model.later(fit.data, data).units
    soonest = units[int(np.argmin(life.predictive.ppf(0.1).values))] if unit is None else one_unit(units, unit)
    own = life[soonest] if life.units else life
    states = fit.states(soonest, data)
    span = max(np.ptp(states.index), np.ptp(fit.data.frame["time"]) / 2)
    reach = np.clip(float(own.predictive.ppf(0.9)), span / 5, 3 * span)
    figure, (ax, below) = style.panels(4.3, 2.5, share=True)
    _history(ax, states)
    _fan(ax, fit.forecast(np.linspace(0, reach, 300), soonest, data, **washes))
    ax.axhline(model.threshold, color=RED, label="threshold")
    _marks(ax, states, model.event_table(fit.estimates, data, soonest))
    for column, (name, colour) in PARTS.items():
        if states[column].any():
            below.plot(states[column], color=colour, linewidth=0.6 if column == "transient" else 1.5, label=name)
    age = style.timed("age", fit.data.time_unit)
    ax.tick_params(labelbottom=True)
    style.label(ax, f"Unit {soonest}: margin and forecast", age, fit.data.signals[0], "below")
    style.label(below, "Temporary effects on the margin", age, "added to the margin", "below")
    return figure
