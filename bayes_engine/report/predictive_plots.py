"""The records against replicates from the prior and from the posterior."""

from __future__ import annotations

from contextlib import suppress
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.checks.predictive import require_known_priors
from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.inference import abilities, generating
from bayes_engine.inference.abilities import Described
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.inference.prior_predictive import PriorPredictive
from bayes_engine.inference.sampled import Sampled, as_sampled, replicated
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.report import life_plots, style
from bayes_engine.report.style import BLUE, ORANGE

REPLICATES, LINES, AGES = 200, 12, 60
MAX_UNITS = 4  # of readings


def _fan(ax: Axes, x: Array, replicates: Array, colour: str, steps: str = "default") -> None:
    low, high = np.quantile(replicates, [0.05, 0.95], axis=0)
    ax.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0, label="90% of the replicates")
    lines = ax.plot(
        x, replicates[weighted.thin(len(replicates), LINES)].T, color=colour, linewidth=0.6, drawstyle=steps
    )
    lines[0].set_label("single replicates")


def _failures(ax: Axes, model: abilities.CountsFailures, draws: Estimates[Lives], colour: str, title: str) -> None:
    """Each replicate has the records' own entries, inspections and censoring, so the counts can be compared."""
    lives = draws.data
    marks = (
        np.quantile(lives.upper[lives.failed], np.linspace(0, 1, AGES // 2), method="nearest") if lives.failures else []
    )
    ages = np.union1d(np.linspace(lives.entry.min(), lives.last.max(), AGES // 2), marks)
    counts = model.failure_counts(draws, ages, np.random.default_rng(0))
    _fan(ax, ages, counts, colour)
    order = np.argsort(lives.upper)[: lives.failed.sum()]
    seen = np.append(0, lives.count[order].cumsum())
    ax.step(
        [ages[0], *lives.upper[order], ages[-1]], [*seen, seen[-1]], where="post", color="black", label="the records"
    )
    if np.quantile(counts[:, -1], 0.95) > 10 * (lives.failures + 1):
        formatter = ax.yaxis.get_major_formatter()
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        ax.yaxis.set_major_formatter(formatter)
    ax.set_ylim(0, 1.3 * max(np.quantile(counts[:, -1], 0.95), lives.failures, 1))
    style.label(ax, title, style.timed("age", lives.time_unit), "failures by then (count)")


def _paths(ax: Axes, model: Described, draws: Estimates[Readings], colour: str, title: str) -> None:
    """Of the first signal that is modelled, and the first few units."""
    readings, rng = draws.data, np.random.default_rng(0)
    copies = [generating.simulate(model, draws.take([j]), rng) for j in weighted.thin(draws.size, LINES // 2)]
    signal, units, heights = cast(Readings, copies[0]).signals[0], readings.units[:MAX_UNITS], []
    for own, name in (*((copy, "replicates") for copy in copies), (readings, "the records")):
        assert isinstance(own, Readings)
        for unit, time, value in own.series(signal):
            if unit in units:
                look = {"color": "black" if own is readings else colour, "alpha": 1 if own is readings else 0.5}
                is_new = name not in ax.get_legend_handles_labels()[1]
                ax.plot(time[~np.isnan(value)], value[~np.isnan(value)], linewidth=0.6, label=name * is_new, **look)
                heights.append(value)
    seen, every = readings.frame[signal][readings.frame["unit"].isin(units)], np.concatenate(heights)
    low, high = np.nanquantile(every[np.isfinite(every)], [0.02, 0.98])
    low, high = min(low, seen.min()), max(high, seen.max())
    ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    style.label(ax, title, style.timed("age", readings.time_unit), f"{signal} (as read)")


def _values(ax: Axes, estimates: Estimates, is_prior: bool, colour: str, title: str) -> None:
    """Of the first observed variable of a model that is known only by its draws."""
    if (first := next(replicated(estimates, is_prior), None)) is None:
        raise DataError("The draws hold no replicates of an observed variable.")
    name, values, copies = first
    copies = np.sort(copies[weighted.thin(len(copies), REPLICATES)], axis=1)
    low, high = np.quantile(copies[np.isfinite(copies)], [0.1, 0.9] if is_prior else [0.002, 0.998])
    x = np.union1d(
        np.linspace(min(low, values.min()), max(high, values.max()), AGES), np.quantile(values, weighted.strata(AGES))
    )
    _fan(ax, x, np.array([np.searchsorted(own, x, "right") for own in copies]) / len(values), colour, "steps-post")
    ax.step(
        x, np.searchsorted(np.sort(values), x, "right") / len(values), where="post", color="black", label="the records"
    )
    style.label(ax, title, f"{name} (its own units)", "values up to this (share)", "lower right")


def _panel(ax: Axes, model: Described, draws: Estimates, is_prior: bool) -> None:
    colour = ORANGE if is_prior else BLUE
    title = f"The records against replicates from the {'prior' if is_prior else 'posterior'}"
    if isinstance(model, Sampled) and (is_prior or not isinstance(model, abilities.CountsFailures)):
        _values(ax, draws, is_prior, colour, title)
    elif isinstance(model, abilities.CountsFailures):
        _failures(ax, model, draws.take(weighted.thin(draws.size, REPLICATES)), colour, title)
    elif isinstance(draws.data, Readings):
        _paths(ax, model, draws, colour, title)
    else:
        raise model.lacks("replicates to plot")


def of_fit(fit: Fit) -> Figure:
    """The prior's panel is left out where the prior is not known."""
    model, each = as_sampled(fit).model, [(fit.estimates, False)]
    with suppress(DataError):
        require_known_priors(fit)
        if not isinstance(model, Sampled) or next(replicated(fit.estimates, True), None):
            each.insert(0, (generating.prior_of_fit(model, fit.estimates, REPLICATES, np.random.default_rng(0)), True))
    figure, axes = style.panels(*[2.8] * len(each))
    for ax, (draws, is_prior) in zip(axes, each):
        _panel(ax, model, draws, is_prior)
    return figure


def of_prior(result: PriorPredictive) -> Figure:
    """What the prior expects of any records; and for a model of lives, its survival functions."""
    is_of_lives = isinstance(result.model, abilities.OfLives)
    figure, axes = style.panels(*[3.0] * (is_of_lives + result.has_records))
    if result.has_records:
        _panel(axes[-1], result.model, result.estimates, True)
    if is_of_lives:
        life = next(result.life().items())[1]
        ages = life_plots.log_ages([life])
        _fan(axes[0], ages, np.exp(-life.cumulative_hazard(ages)), ORANGE)
        axes[0].get_legend_handles_labels()[0][0].set_label("90% of the draws")
        axes[0].lines[0].set_label("single draws")
        style.log_axis(axes[0], "x")
        style.label(axes[0], "Survival under the prior", style.timed("age", life.time_unit), "survival (probability)")
    return figure
