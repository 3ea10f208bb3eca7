"""Plots of reviews, calibration, comparisons and scores."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special, stats

from bayes_engine.checks.backtest import AgeBacktest, ReadingsBacktest, ended_before
from bayes_engine.checks.calibration import Calibration
from bayes_engine.checks.loo import Comparison
from bayes_engine.checks.review import Review
from bayes_engine.checks.scoring import History, Scores
from bayes_engine.common import display
from bayes_engine.numerics.arrays import Array
from bayes_engine.report import style
from bayes_engine.report.style import BLUE, GREY, RED, SERIES


def _uniformity(ax: Axes, ranks: Mapping[str, Array], band: bool = True) -> None:
    grid = np.linspace(0, 1, 101)
    count = len(next(iter(ranks.values())))
    reach = 1.36 / np.sqrt(count)
    ax.axhspan(-reach, reach, color=GREY, alpha=0.12, linewidth=0, visible=band)
    for j, (name, values) in enumerate(ranks.items()):
        below = np.searchsorted(np.sort(values), grid, "right") / len(values)
        ax.plot(
            grid,
            below - grid,
            color=SERIES[j % 7],
            linestyle=("-", "--")[j // 7 % 2],
            linewidth=1.2,
            label=style.entry(name),
        )


def review(result: Review) -> Figure:
    """The chains of the parameter that mixes worst, and its ranks by chain. ArviZ's plots take `fit.idata` for more."""
    fit = result.fit
    summary = fit.summary()
    worst = int(np.argmax(np.nan_to_num(-summary["ess_bulk"].where(summary["sd"] > 0), nan=-np.inf)))
    posterior = fit.idata["posterior"]
    parts = [posterior[name].values for name in fit.summarised]
    chains = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)[..., worst]
    figure, (ax, below) = style.panels(2.3, 2.3)
    for j, chain in enumerate(chains):
        ax.plot(chain, color=SERIES[j % 7], linewidth=0.4, alpha=0.7)
    style.label(
        ax, f"The parameter with the lowest ESS: {summary.index[worst]}", "draw (number)", "value (its own units)"
    )
    ranks = stats.rankdata(chains).reshape(chains.shape) / chains.size
    # Successive draws are correlated, so the band for independent ones would be too narrow.
    _uniformity(below, {f"chain {j}": own for j, own in enumerate(ranks)}, band=False)
    below.set_ylim(*np.array([-1, 1]) * max(0.15, np.abs(below.get_ylim()).max()))
    style.label(
        below,
        "Ranks by chain: flat lines mean that the chains agree",
        "rank (share of all draws)",
        "excess (share)",
        None,
    )
    return figure


def calibration(result: Calibration) -> Figure:
    """How far the ranks are from uniform."""
    figure, (ax,) = style.panels(3.4)
    _uniformity(ax, dict(result.ranks.items()))
    style.label(
        ax,
        "Calibration, with a 95% band for each line",
        "rank of the truth (share of draws)",
        "excess over uniform (share)",
    )
    return figure


def comparison(result: Comparison) -> Figure:
    """Each fit's predictive score against the best's."""
    figure, (ax,) = style.panels(style.rows_height(len(result)))
    ax.errorbar(result["elpd_diff"], style.by_unit(ax, result.index), xerr=2 * result["se_diff"], fmt="o", color=BLUE)
    ax.axvline(0, color=GREY, linewidth=1)
    style.label(
        ax, "Leave-one-out score, with two standard errors", "difference from the best (log predictive density)", ""
    )
    return figure


def scores(result: Scores) -> Figure:
    """Forecasts against the truth, and the calibration of their intervals."""
    figure, (ax, below) = style.panels(3.4, 3.0)
    units = result.units
    capped = "not capped" if result.limit is None else f"capped at {result.limit:g}"
    ax.vlines(units["truth"], units["low"], units["high"], color=BLUE, alpha=0.3, label=f"{result.level:.0%} interval")
    ax.plot(units["truth"], units["forecast"], "o", color=BLUE, markersize=3)
    ax.axline((0, 0), slope=1, color=GREY, linestyle="--")
    style.label(
        ax,
        f"Forecasts, {capped}",
        style.timed("true remaining life", result.time_unit),
        style.timed("forecast", result.time_unit),
    )
    below.plot(100 * result.calibration.index, 100 * result.calibration, "o-", color=BLUE, markersize=4)
    below.plot([0, 100], [0, 100], "--", color=GREY)
    style.label(below, f"Calibration, {capped}", "stated level of the interval (%)", "truths covered (%)")
    return figure


def history(result: History) -> Figure:
    """Forecast error as life is used up."""
    figure, (ax,) = style.panels(3.2)
    ax.axhspan(-100 * result.alpha, 100 * result.alpha, color=BLUE, alpha=0.15, linewidth=0, label="accurate")
    for _, rows in result.forecasts.groupby("unit"):
        ax.plot(100 * rows["share"], 100 * (rows["forecast"] / rows["truth"] - 1), color=GREY, linewidth=0.7, alpha=0.6)
    style.label(ax, "Alpha-lambda accuracy, not capped", "life used (%)", "error (% of remaining life)")
    return figure


def age_backtest(result: AgeBacktest) -> Figure:
    """For each stop, the failures that followed against each model's forecast."""
    stops = result.forecasts.groupby("stop")
    figure, axes = style.panels(*(style.rows_height(len(rows)) for _, rows in stops))
    for ax, (_, rows) in zip(axes, stops):
        seen = rows["followed"].iloc[0]
        right = 1.15 * max(min(rows["95%"].max(), 5 * seen + 10), seen, 1)
        places = style.by_unit(ax, rows.index.get_level_values("model"))
        colours = np.where(rows["inside"], BLUE, RED)
        ax.hlines(places, rows["5%"].clip(upper=right), rows["95%"].clip(upper=right), color=colours, linewidth=2)
        ax.scatter(rows["median"].where(rows["median"] < right), places, color=colours, s=26, zorder=3)
        for place, colour, high in zip(places, colours, rows["95%"]):
            if high > right:
                ax.annotate(
                    f"to {display.rounded(high, digits=2)} →", (right, place - 0.12), ha="right", color=colour, size=8
                )
        ax.axvline(seen, color="black", linewidth=1.2)
        ax.set_xlim(0, right)
        first, last = (display.rounded(rows[name].iloc[0]) for name in ("age", "until"))
        ages = f"{first} and {last} {result.time_unit}" if result.time_unit else f"ages {first} and {last}"
        title = f"Between {ages}, {rows['at_risk'].iloc[0]:,} units had {display.counted(seen, 'failure')}"
        style.label(ax, title, "forecast failures, with 90% interval (count); red missed", "")
    return figure


def readings_backtest(result: ReadingsBacktest) -> Figure:
    """Each model's calibration; and the best one's forecasts against the truth."""
    figure, (ax, below) = style.panels(3.8, 3.6)
    shares = special.ndtr(np.linspace(-2.6, 2.6, 53))
    ticks = np.array([1, 5, 20, 50, 80, 95, 99])
    ax.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    for (name, own), colour in zip(result.forecasts.groupby("model", sort=False), itertools.cycle(SERIES)):
        met = special.ndtri(ended_before(own, shares)[0]).clip(-2.75, 2.75)
        ax.plot(
            special.ndtri(shares),
            met,
            color=colour,
            label=style.entry(f"{name}: loss {result.by_model['loss'][name]:.2f}"),
        )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(special.ndtri(ticks / 100), ticks.astype(str))
    ax.set(xlim=(-2.6, 2.6), ylim=(-2.8, 2.8))
    title = "Calibration: above the line, the risk was understated"
    style.label(ax, title, "risk stated (%)", "ended by then (%)", "below")
    own = result.forecasts.loc[result.best]
    top = 1.5 * own["truth"].max()
    ended, running = own[own["ended"]], own[~own["ended"]]
    below.vlines(own["truth"], own["5%"], own["95%"].clip(upper=top), color=BLUE, alpha=0.25, label="90% interval")
    below.plot(ended["truth"], ended["median"], "o", color=BLUE, markersize=3, label="median")
    if len(running):
        below.plot(running["truth"], running["median"], ">", color=GREY, markersize=3, label="not ended by then")
    below.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    below.set(xlim=(0, top / 1.4), ylim=(0, top))
    truth, forecast = (style.timed(what, result.time_unit) for what in ("true remaining life", "forecast"))
    style.label(below, f"The forecasts of {result.best}", truth, forecast, "upper left")
    return figure
