"""Plots of fits, chosen by the type of the model. A model with none of its own gets the default for its records."""

from __future__ import annotations

from functools import singledispatch
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.sampled import Sampled
from bayes_engine.life import Life
from bayes_engine.models.degradation.base import SignalModel
from bayes_engine.models.degradation.engine_margin import EngineMargin
from bayes_engine.models.degradation.fleet_curve import FleetCurve
from bayes_engine.models.degradation.sensor_paths import SensorPaths
from bayes_engine.models.lifetime.aft import AFT
from bayes_engine.models.lifetime.average import ModelAverage
from bayes_engine.models.lifetime.competing_modes import CompetingModes, ModesFit
from bayes_engine.models.lifetime.phpo import PHPO
from bayes_engine.models.lifetime.predictive_checks import failures_by_age
from bayes_engine.models.lifetime.repair_time import RepairTime
from bayes_engine.models.lifetime.single_population import SinglePopulationModel
from bayes_engine.models.recurrent.nhpp import NHPP
from bayes_engine.numerics import nonparametric, weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.report import (
    curve_plots,
    life_plots,
    margin_plot,
    reading_plots,
    regression_plot,
    sampled_plots,
    style,
)
from bayes_engine.report.style import BLUE, GREY, SERIES


@singledispatch
def fit_figure(model: Model, fit: Fit, **options: Any) -> Figure:
    """Draw the figure of a fit, chosen by the type of its model.

    ``fit_figure.register`` adds a figure for a model of your own.

    Parameters
    ----------
    model : Model
        The fit's model.
    fit : Fit
        The fit.
    **options : dict
        The options that were passed to `plot`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    return reading_plots.readings(fit, **options) if isinstance(fit.data, Readings) else weibull(fit, **options)


@fit_figure.register
def _of_sampled(model: Sampled, fit: Fit, **options: Any) -> Figure:
    """Life data get their usual plot. Any other records are set against their replicates, beside the life."""
    return weibull(fit, **options) if isinstance(fit.data, Lives) else sampled_plots.posterior(fit, **options)


def _draw_group(ax: Axes, name: str, life: Life, lives: Lives, times: Array, place: int) -> list[float]:
    """Draw one group's posterior band and non-parametric estimate; return the heights that should be in view."""
    colour = SERIES[place]
    first = place == 0
    low, middle, high = np.log(
        weighted.quantile(life.cumulative_hazard(times), weighted.SUMMARY_QUANTILES, life.weights) + 1e-300
    )
    style.band(ax, times, low, high, colour, "90% interval" if first else None)
    ax.plot(times, middle, color=colour, label=style.text(f"group {name}") if name else "posterior median")
    ages, share = nonparametric.estimate(lives.lower, lives.upper, lives.entry, lives.count)
    drawn = share < 1 - 1e-9
    earlier = np.median(
        life.cumulative_hazard(lives.entry.min(keepdims=True))
    )  # what no record saw is taken from the fit
    points = np.log(earlier - np.log1p(-share[drawn]))
    method = "Turnbull" if (lives.failed & (lives.upper > lives.lower)).any() else "Kaplan-Meier"
    label = f"{method} estimate" if first else None
    ax.plot(ages[drawn], points, "o", color=colour if name else "black", markersize=4, label=label)
    return [*points, middle[0], middle[-1]]


def _groups(fit: Fit) -> list[tuple[str, Life, Lives]]:
    """Each unit of the fit's life with its own records; none where the records do not divide among them."""
    try:
        life = fit.life()
    except DataError:  # it needs covariates
        return []
    units = abilities.life_units(fit.model, fit.data)
    if life.origin != "new" or (units is None and len(life.distributions) > 1):
        return []
    return [(name, one, fit.data if units is None else fit.data.take(units == name)) for name, one in life.items()]


def _without_groups(fit: Fit) -> Figure:
    if not isinstance(fit.model, abilities.DistributesRows):
        return life_plots.life(fit.life())
    figure, (ax,) = style.panels(3.0)
    _failures_panel(ax, fit)
    return figure


def weibull(fit: Fit) -> Figure:
    """Draw a Weibull probability plot, or the failures by age if the records do not divide into groups."""
    if not (groups := _groups(fit)):
        return _without_groups(fit)
    figure, (ax,) = style.panels(4.2)
    _probability_plot(ax, fit.data, groups)
    return figure


def with_hazard(fit: Fit) -> Figure:
    """Draw a Weibull probability plot, and below it the hazard, out to twice the oldest age."""
    figure, (ax, below) = style.panels(3.6, 2.8)
    _probability_plot(ax, fit.data, _groups(fit))
    _hazard_panel(below, fit, {"": fit.life()}, ax.get_xlim())
    return figure


def modes(fit: ModesFit) -> Figure:
    """Draw a Weibull probability plot of all modes together, and the hazards of the main modes."""
    figure, (ax, below) = style.panels(3.6, 3.0)
    _probability_plot(ax, fit.data, _groups(fit))
    names = fit.without_each()["failures"].nlargest(len(SERIES)).index
    _hazard_panel(below, fit, {name: fit.life(mode=name) for name in names}, ax.get_xlim())
    return figure


def _hazard_panel(ax: Axes, fit: Fit, lives: dict[str, Life], span: tuple[float, float]) -> None:
    times = np.geomspace(*span, 120)
    oldest = fit.data.last.max()
    medians = []
    for (name, life), colour in zip(lives.items(), SERIES):
        rates = (life.cumulative_hazard(times * 1.001) - life.cumulative_hazard(times / 1.001)) / (0.002 * times)
        low, middle, high = np.maximum(weighted.quantile(rates, weighted.SUMMARY_QUANTILES, life.weights), 1e-300)
        style.band(ax, times, low, high, colour, None)
        ax.plot(times, middle, color=colour, label=style.entry(name))
        medians.append(middle[times <= oldest])
    top = 20 * np.max(medians)
    ax.axvspan(oldest, span[1], color=GREY, alpha=0.12, linewidth=0, label="beyond the records")
    ax.set(xlim=span, ylim=(max(np.max(medians, axis=0).min() / 20, top * 1e-7), top))
    style.log_axis(ax, "x")
    style.log_axis(ax, "y", "{:g}")
    unit = fit.data.time_unit
    title = "Hazard of each mode" if any(lives) else "Hazard"
    style.label(ax, f"{title}, with 90% interval", style.timed("age", unit), f"hazard (1/{unit or 'time unit'})")


def _probability_plot(ax: Axes, lives: Lives, groups: list[tuple[str, Life, Lives]]) -> None:
    youngest = lives.last[lives.failed if lives.failures else lives.last > 0].min()
    times = np.geomspace(youngest / 2, 2 * lives.last.max(), 80)
    heights = []
    for place, (name, life, records) in enumerate(groups[: len(SERIES)]):
        heights += _draw_group(ax, name, life, records, times, place)
    bottom = max(min(heights) - 0.3, -14)
    top = min(max(heights) + 0.5, 2)
    shares = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.632, 0.9, 0.99])
    ax.set_yticks(np.log(-np.log1p(-shares)), [f"{100 * share:g}" for share in shares])
    ax.set(ylim=(bottom, max(top, bottom + 1)), xlim=times[[0, -1]])
    style.log_axis(ax, "x")
    title = "Weibull probability plot"
    if len(groups) > len(SERIES):
        title += f", first {len(SERIES)} groups"
    style.label(ax, title, style.timed("age", lives.time_unit), "failed by this age (%)", "upper left")


def _failures_panel(ax: Axes, fit: Fit) -> None:
    rng = np.random.default_rng(0)
    draws = fit.estimates.take(weighted.thin(fit.estimates.size, 1000))
    edges, seen, expected = failures_by_age(cast(abilities.DistributesRows, fit.model), draws, rng)
    low, middle, high = np.quantile(rng.poisson(np.minimum(expected, 1e12)), weighted.SUMMARY_QUANTILES, axis=0)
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


def regression(fit: Fit) -> Figure:
    """Each covariate's effect, and the failures seen against those expected."""
    terms = fit.learned["terms"]
    effects = fit.estimates["gamma"] * fit.learned["sd"]
    figure, (ax, below) = style.panels(style.rows_height(len(terms)), 2.6)
    low, middle, high = np.quantile(effects, weighted.SUMMARY_QUANTILES, axis=0)
    ax.errorbar(middle, style.by_unit(ax, terms), xerr=[middle - low, high - middle], fmt="o", color=BLUE)
    ax.axvline(0, color=GREY, linewidth=1)
    style.label(ax, "Effects, with 90% intervals", "change in log hazard or log odds (per standard deviation)", "")
    _failures_panel(below, fit)
    return figure


def repair(fit: Fit) -> Figure:
    """The fitted distribution over the Kaplan-Meier estimate."""
    figure, (ax,) = style.panels(3.2)
    lives = fit.data
    life = fit.life()
    times = np.linspace(0, 1.3 * lives.last.max(), 120)
    low, middle, high = 100 * weighted.quantile(life.cdf(times).values, weighted.SUMMARY_QUANTILES, life.weights)
    style.band(ax, times, low, high)
    ax.plot(times, middle, color=BLUE, label=f"{cast(RepairTime, fit.model).family} fit")
    ages, share = nonparametric.estimate(lives.lower, lives.upper, lives.entry, lives.count)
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


fit_figure.register(SinglePopulationModel, lambda model, fit: with_hazard(fit))
fit_figure.register(ModelAverage, lambda model, fit: weibull(fit) if model.used_columns else with_hazard(fit))
fit_figure.register(CompetingModes, lambda model, fit: modes(fit))
fit_figure.register(PHPO, lambda model, fit: regression(fit))
fit_figure.register(AFT, lambda model, fit, **options: regression_plot.life_against_covariate(fit, **options))
fit_figure.register(NHPP, lambda model, fit: curve_plots.recurrences(fit))
fit_figure.register(RepairTime, lambda model, fit: repair(fit))
fit_figure.register(SignalModel, lambda model, fit, **options: reading_plots.signal(fit, **options))
fit_figure.register(EngineMargin, lambda model, fit, **options: margin_plot.margin(fit, **options))
fit_figure.register(FleetCurve, lambda model, fit, **options: reading_plots.against_fleet(fit, **options))
fit_figure.register(SensorPaths, lambda model, fit, **options: reading_plots.health(fit, **options))
