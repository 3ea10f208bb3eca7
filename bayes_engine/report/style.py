"""What all plots share."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from bayes_engine.common.display import counted
from bayes_engine.common.errors import DataError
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
TITLE = {"loc": "left", "fontsize": 11, "fontweight": "bold"}

AxesLike: TypeAlias = Axes | Sequence[Axes | None] | np.ndarray
_user_axes: ContextVar[list[Axes | None] | None] = ContextVar("user_axes", default=None)


class PlotFigure(Figure):
    """A Matplotlib figure that shows itself in a notebook, without touching pyplot's state."""

    def png(self, dpi: int = 150) -> bytes:
        """The figure as an image."""
        return as_png(self, dpi)

    def _repr_png_(self) -> bytes:
        return self.png(100)


def as_png(figure: Figure, dpi: int) -> bytes:
    """Any figure as an image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


@contextmanager
def drawing_on(ax: AxesLike | None) -> Iterator[list[Axes]]:
    """Make `panels` hand out the user's axes, so that no single plot needs to know of them. Yields those axes."""
    if ax is None:
        yield []
        return
    given = list(np.ravel(np.array(ax, object)))
    axes = [one for one in given if one is not None]
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise DataError("ax must be a Matplotlib Axes, or a sequence with an Axes or None for each panel.")
    if len(set(map(id, axes))) < len(axes):
        raise DataError("ax holds the same Axes twice. Give each panel its own, or None to leave a panel out.")
    if len({root_figure(one) for one in axes}) > 1:
        raise DataError("The Axes in ax must all belong to one figure.")
    token = _user_axes.set(given)
    try:
        yield axes
    finally:
        _user_axes.reset(token)


def root_figure(ax: Axes) -> Figure:
    """The figure that holds these axes, also if they are in a subfigure."""
    return ax.figure.figure


def _own_panels(heights: Sequence[float], share: bool, columns: int = 1) -> tuple[PlotFigure, list[Axes]]:
    figure = PlotFigure(figsize=(6.6, sum(heights)), layout=ConstrainedLayoutEngine(hspace=0.07))
    axes = list(figure.subplots(len(heights), columns, squeeze=False, sharex=share, height_ratios=heights).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#e8e8e8", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def _user_panels(given: Sequence[Axes | None], heights: Sequence[float], share: bool) -> tuple[Figure, list[Axes]]:
    """A panel that the user has left out is drawn on a figure that is thrown away."""
    if len(given) != (count := len(heights)):
        needed = "one Axes" if count == 1 else f"a sequence of {count} Axes, in which None leaves a panel out"
        raise DataError(f"This plot has {counted(count, 'panel')}, and ax has {len(given)}. Pass {needed}.")
    first, *others = (ax for ax in given if ax is not None)
    for ax in others:
        if share and len(ax.get_shared_x_axes().get_siblings(ax)) == 1:
            ax.sharex(first)
    return root_figure(first), [ax or unseen for ax, unseen in zip(given, _own_panels(heights, False)[1])]


def panels(*heights: float, share: bool = False) -> tuple[Figure, list[Axes]]:
    """Make panels of these heights in inches, one above the other so that they stay legible on a phone.

    Inside `drawing_on` the panels are the user's axes. With `share` they have a common x axis.
    """
    given = _user_axes.get()
    figure, axes = _own_panels(heights, share) if given is None else _user_panels(given, heights, share)
    _plain_numbers(axes)
    return figure, axes


def _plain_numbers(axes: Sequence[Axes]) -> None:
    for ax in axes:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 12) + 0:,.7g}"))


def grid(rows: int, columns: int, height: float) -> tuple[Figure, np.ndarray]:
    """Make a figure of its own with panels side by side too, as (row, column)."""
    figure, axes = _own_panels([height] * rows, False, columns)
    _plain_numbers(axes)
    return figure, np.array(axes, object).reshape(rows, columns)


def text(value: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(value).replace("$", r"\$")


def entry(name: object) -> str | None:
    """A user's text as an entry of a legend, in which Matplotlib would hide one that begins with an underscore."""
    return " " * str(name).startswith("_") + text(name) or None


def label(ax: Axes, title: str, x: str, y: str, legend: str | None = "best") -> None:
    """Title, axis labels and, if anything is labelled, a legend: at one of Matplotlib's places, or "below"."""
    ax.set_title(textwrap.fill(text(title), 70), wrap=True, **TITLE)
    ax.set_xlabel(text(x), wrap=True)  # long names of rows can leave the panel narrow
    ax.set_ylabel(text(y))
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
