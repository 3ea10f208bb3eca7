"""The plot of what information is worth."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_engine.common.display import exact
from bayes_engine.decisions.information import LifeTest, ValueOfInformation
from bayes_engine.report import style
from bayes_engine.report.style import BLUE, GREY, RED, SERIES

MAX_BARS = 10


def _studies(ax: Axes, value: ValueOfInformation, unit: str) -> None:
    """Tests of one length, and waits, are joined by a line."""
    rows = value.by_study.assign(size=lambda own: own["units"] * own["duration"])
    column = "net" if rows["net"].notna().any() else "value"
    rows = rows[rows[column].notna()].sort_values("size")
    kinds = [
        f"tests of {exact(study.duration)} {value.time_unit or ''}".strip()
        if isinstance(study, LifeTest)
        else "waiting"
        for study in map(value.studies.__getitem__, rows.index)
    ]
    if len(set(kinds)) > len(SERIES):
        kinds = [kind.split()[0] for kind in kinds]
    for (kind, own), colour in zip(rows.groupby(kinds, sort=False), SERIES):
        line = "none" if kind == "tests" or own["size"].duplicated().any() else "-"
        ax.errorbar(
            own["size"], own[column], 2 * own["mcse"], color=colour, marker="o", linestyle=line, label=style.entry(kind)
        )
    if value.best is not None:
        ax.plot(*rows.loc[value.best, ["size", "net"]], "o", markersize=13, fillstyle="none", color=RED, label="best")
    ax.axhline(value.perfect, color=GREY, linestyle="--", label="perfect information, at no cost")
    ax.axhline(0, color=GREY, linewidth=0.8)
    style.log_axis(ax, "x")
    what = "net value" if column == "net" else "expected saving"
    title = f"Each study's {what}, with two Monte Carlo errors"
    style.label(ax, title, style.timed("size: all units' running time", value.time_unit), f"{what} ({unit})", "below")


def value_of_information(value: ValueOfInformation) -> Figure:
    """The net value of each study against its size, and the value of knowing each parameter."""
    rows = value.unknowns[:MAX_BARS]
    unit = " ".join([value.costs.currency or "cost", value.per_time]).strip()
    figure, axes = style.panels(*[4.2] * bool(len(value.by_study)), style.rows_height(len(rows)))
    if len(value.by_study):
        _studies(axes[0], value, unit)
    axes[-1].barh(
        style.by_unit(axes[-1], rows.index), rows["value"], 0.6, xerr=2 * rows["mcse"], color=BLUE, ecolor=GREY
    )
    axes[-1].xaxis.set_major_locator(MaxNLocator(5))
    style.label(axes[-1], "What exact knowledge would save", f"expected saving ({unit})", "")
    return figure
