"""What all plots share."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from bayes_engine.numerics.arrays import Ints

# Okabe and Ito's palette, which survives every common kind of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)


class Picture(Figure):
    """A Matplotlib figure that shows itself in a notebook, without touching pyplot's state."""

    def draw(self, renderer: RendererBase) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # `fonts.cover` has said so, once
            super().draw(renderer)

    def png(self, dpi: int = 150) -> bytes:
        """The figure as an image."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=dpi)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(100)


def panels(*heights: float, share: bool = False) -> tuple[Picture, list[Axes]]:
    """Panels one above the other, which stay legible on a phone."""
    figure = Picture(figsize=(6.6, sum(heights)), layout=ConstrainedLayoutEngine(hspace=0.07))
    axes = list(figure.subplots(len(heights), squeeze=False, sharex=share, height_ratios=heights)[:, 0])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#e8e8e8", linewidth=0.6)
        ax.set_axisbelow(True)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 12) + 0:,.7g}"))
    return figure, axes


def text(value: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(value).replace("$", r"\$")


def label(ax: Axes, title: str, x: str, y: str, legend: str | None = "best") -> None:
    """Title, axis labels and, if anything is labelled, a legend: at one of Matplotlib's places, or "below"."""
    ax.set_title(textwrap.fill(text(title), 70), loc="left", fontsize=11, fontweight="bold")
    ax.set(xlabel=text(x), ylabel=text(y))
    if not (legend and ax.get_legend_handles_labels()[0]):
        return
    place: dict[str, Any] = {"loc": legend}
    if legend == "below":
        under_label = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)  # in inches
        place = {"loc": "upper center", "ncols": 3, "bbox_to_anchor": (0.5, 0), "bbox_transform": under_label}
    ax.legend(fontsize=9, framealpha=0.85, edgecolor="none", **place)


def timed(what: str, unit: str | None) -> str:
    """An axis label for a time."""
    return f"{what} ({unit or 'time units'})"


def log_axis(ax: Axes, which: str, form: str = "{:,.7g}") -> None:
    """A logarithmic axis with plain numbers."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.log10(high / low) < 2.6 else (1,), numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: form.format(value)))
    axis.set_minor_formatter(NullFormatter())


def band(
    ax: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str = BLUE, name: str | None = "90% interval"
) -> None:
    """A shaded interval."""
    ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, label=name)


def by_unit(ax: Axes, names: Collection[object]) -> Ints:
    """Name the rows of a panel from the top down, and return their places."""
    ax.set_yticks(range(len(names)), [text(name) for name in names], fontsize=9 if len(names) < 30 else 6)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(False, axis="y")
    return np.arange(len(names))


def rows_height(count: int) -> float:
    """The height of a panel with a row for each of `count` things."""
    return 1.3 + (0.22 if count < 30 else 0.11) * max(count, 3)
