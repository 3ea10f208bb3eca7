"""Plots of lives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from bayes_engine.decisions.curves import Curve
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.report import style
from bayes_engine.report.style import BLUE, SERIES

MAX_ROWS = 40


def intervals(ax: Axes, frame: pd.DataFrame, colours: str | list[str] = BLUE) -> None:
    """A row for each unit, with its median and 90% interval; an interval that never ends runs off the right."""
    finite = frame[["5%", "median", "95%"]].to_numpy()
    finite = finite[np.isfinite(finite)]
    right = 1.05 * min(finite.max(initial=1e-9), 3 * np.quantile(np.append(finite, 0), 0.75) or np.inf)
    places = style.by_unit(ax, frame.index)
    ax.hlines(places, frame["5%"].clip(upper=right), frame["95%"].clip(upper=right), color=colours, linewidth=2)
    ax.scatter(frame["median"], places, color=colours, s=22, zorder=3)
    ax.set_xlim(0, right)


def densities(ax: Axes, lives: dict[str, Life]) -> None:
    """Predictive densities."""
    curves = {name: Curve.of(life) for name, life in lives.items()}
    edges = np.linspace(0, 1.02 * max(min(c.quantile(0.99), 2.5 * c.typical) for c in curves.values()) + 1e-9, 90)
    for (name, curve), colour in zip(curves.items(), SERIES):
        below = special.ndtr(np.interp(edges, curve.times, curve.scores))
        ax.plot(
            (edges[1:] + edges[:-1]) / 2,
            np.diff(np.append(0, below[1:])) / np.diff(edges),
            color=colour,
            label=style.entry(name),
        )
    ax.set_ylim(bottom=0)


def log_ages(lives: Sequence[Life]) -> Array:
    """Ages, evenly spaced in their logarithms, over which most draws of these lives fall from near 1 to near 0."""
    each = [
        weighted.quantile(life.inverse_cumulative_hazard(np.array([0.01, 3.0])), [0.25, 0.75], life.weights)
        for life in lives
    ]
    first = max(min(own[0, 0] for own in each), 1e-300)
    return np.geomspace(first, np.clip(max(own[1, 1] for own in each), 2 * first, 1e6 * first), 120)


def life(life: Life) -> Figure:
    """Densities for a few units; intervals for many."""
    what = style.timed("remaining life" if life.origin == "now" else "life", life.time_unit)
    if len(life.distributions) <= 4:
        figure, (ax,) = style.panels(3.0)
        densities(ax, {f"unit {name}" if name else "": one for name, one in life.items()})
        style.label(ax, "Predictive distribution", what, f"density (1/{life.time_unit or 'time unit'})")
        return figure
    frame = life.to_frame().sort_values("median").head(MAX_ROWS)
    figure, (ax,) = style.panels(style.rows_height(len(frame)))
    intervals(ax, frame)
    style.label(
        ax, f"The {len(frame)} shortest of {len(life.distributions)} lives: median and 90% interval", what, "unit"
    )
    return figure
