"""The standard curves of survival analysis: estimates without a model, and a fit's posterior over them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.common.errors import DataError, choice, within_limit
from bayes_engine.data.lives import Lives
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Fit
from bayes_engine.models.lifetime.base import LifeModel
from bayes_engine.models.lifetime.competing_modes import ModesFit
from bayes_engine.models.nonparametric import (
    StepEstimate,
    cumulative_incidence,
    kaplan_meier,
    mean_cumulative_function,
    rows_by,
)
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags
from bayes_engine.report import style
from bayes_engine.report.style import GREY, SERIES

KINDS = ("survival", "hazard", "cumulative_hazard", "cumulative_incidence")
DRAWS, ROWS, POINTS = 400, 100, 120
MAX_CURVES = 2 * len(SERIES)


def _converted(values: Array, quantity: str, kind: str) -> Array:
    """A survival function as another kind of curve. Any other quantity is left as it is."""
    if quantity != "survival" or kind == "survival":
        return values
    return 1 - values if kind == "cumulative_incidence" else -np.log(np.where(values > 0, values, np.nan))


def _steps(
    ax: Axes, curve: pd.DataFrame, quantity: str, kind: str, colour: str, label: str | None, has_band: bool
) -> None:
    ages = np.append(0, curve.index)
    middle, low, high = (
        _converted(np.append(quantity == "survival", curve[name]), quantity, kind)
        for name in ("estimate", "lower", "upper")
    )
    if kind == "hazard":  # the mean hazard, in bands with about as many steps each
        edges = np.unique(
            weighted.thin(len(known := np.flatnonzero(np.isfinite(middle))), int(np.clip(len(known) // 8, 3, 12)))
        )
        if len(edges := np.union1d(edges, [0, known[-1]])) > 1:
            ax.stairs(
                np.diff(middle[edges]) / np.diff(ages[edges]), ages[edges], baseline=None, color=colour, label=label
            )
        return
    ax.step(ages, middle, where="post", color=colour, linewidth=1.5 if has_band else 0.9, label=label)
    if has_band:
        ax.fill_between(ages, low, high, step="post", color=colour, alpha=0.18, linewidth=0)


def _finish(ax: Axes, title: str, name: str, time_unit: str | None, is_probability: bool) -> None:
    unit = (
        "probability"
        if is_probability
        else f"1/{time_unit or 'time unit'}"
        if name in ("hazard", "failure rate")
        else "failures"
    )
    label = "failures (mean for one unit)" if name.startswith("mean") else f"{name} ({unit})"
    ax.set(xlim=(0, None), ylim=(0, 1.02 if name == "survival" else None))
    style.label(ax, title, style.timed("age", time_unit), label, "below")


def step_estimate(result: StepEstimate, kind: str | None = None) -> Figure:
    """Each curve with its confidence band."""
    is_survival = result.quantity == "survival"
    own = KINDS if is_survival else KINDS[3:] if "incidence" in result.quantity else ("cumulative_hazard", "hazard")
    choice("kind", kind := kind or own[0], own)
    figure, (ax,) = style.panels(4.0)
    for (name, curve), colour in zip(list(result.curves.items())[:MAX_CURVES], itertools.cycle(SERIES)):
        _steps(ax, curve, result.quantity, kind, colour, style.entry(name), True)
    title = f"{result.method} estimate" + f", with {result.level:.0%} limits" * (kind != "hazard")
    title += f", first {MAX_CURVES} curves" * (len(result.curves) > MAX_CURVES)
    name = kind.replace("_", " ") if is_survival else "failure rate" if kind == "hazard" else result.quantity
    _finish(ax, title, name, result.time_unit, kind in ("survival", "cumulative_incidence"))
    return figure


def _groups(fit: Fit, by: str | None) -> dict[str, Flags]:
    """By default, the fit's own groups; or else those of its first covariate that has a few values."""
    lives = fit.data
    if by is None and (units := abilities.life_units(fit.model, lives)) is not None and len(set(units)) <= len(SERIES):
        return {str(name): units == name for name in sorted(set(units))}
    covariates = () if isinstance(fit, ModesFit) else fit.model.used_columns
    by = by or next((name for name in covariates if 1 < lives.column(name).nunique() <= len(SERIES)), None)
    groups = {f"{by} {name}" if by else "": rows for name, rows in rows_by(lives, by).items()}
    within_limit("groups in a plot", len(groups), MAX_CURVES, "Cut the column into a few classes.")
    return groups


def _mean_hazard(fit: Fit, rows: Flags, ages: Array) -> Array:
    """As (draw, age): the cumulative hazard of the mean of these rows' survival functions, from their first entry."""
    lives, draws = fit.data, fit.estimates.take(weighted.thin(fit.estimates.size, DRAWS))
    if isinstance(lives, Recurrences):
        fleet = cast(abilities.CountsRepairs, fit.model).mean_function(draws)
        steps = np.diff(fleet.cumulative_hazard(ages))
        if fleet.ratios is not None:  # the mean over the units that are at risk, as in the estimate
            units, middle = lives.by_unit, (ages[1:] + ages[:-1]) / 2
            at_risk = (units[["start"]].to_numpy() <= middle) & (middle <= units[["end"]].to_numpy())
            at_risk &= units.index.isin(lives.names[rows])[:, None]
            steps = steps * (fleet.ratios @ at_risk) / np.maximum(at_risk.sum(axis=0), 1)
        return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    chosen = np.flatnonzero(rows)[weighted.resample(lives.count[rows] / lives.count[rows].sum(), weighted.strata(ROWS))]
    own = cast(LifeModel, fit.model).row_distribution(draws, chosen)
    survival = np.column_stack([np.exp(-own.cumulative_hazard(np.full(ROWS, age))).mean(axis=1) for age in ages])
    return -np.log(np.maximum(survival / survival[:, :1], 1e-300))


def _by_mode(fit: ModesFit, ages: Array) -> Iterator[tuple[str, Array]]:
    """Each mode's cumulative incidence: its share of the hazard in each step, of those that fail in that step."""
    names = fit.without_each()["failures"].nlargest(MAX_CURVES).index
    rows = weighted.thin(fit.estimates.size, DRAWS)
    total = fit.life().at_draws(rows).cumulative_hazard(ages)
    failing = -np.diff(np.exp(total[:, :1] - total))
    for name in names:
        share = np.diff(fit.life(mode=name).at_draws(rows).cumulative_hazard(ages)) / np.maximum(np.diff(total), 1e-300)
        yield str(name), np.pad((share * failing).cumsum(axis=1), ((0, 0), (1, 0)))


def _curves(fit: Fit, kind: str, by: str | None) -> Iterator[tuple[str, Array, Array, StepEstimate | None]]:
    """Each curve's name, ages and draws, with the matching estimate under that name or under none."""
    lives: Lives = fit.data
    if kind == "cumulative_incidence" and isinstance(fit, ModesFit) and by is None:
        ages = lives.entry.min() + (lives.last.max() - lives.entry.min()) * np.linspace(0, 1, 4 * POINTS) ** 2
        has_intervals = (lives.failed & (lives.upper > lives.lower)).any()
        estimate = None
        if lives.failures and not has_intervals:
            with suppress(DataError):  # where the estimate would be wrong, the fit is drawn alone
                estimate = cumulative_incidence(lives, fit.model.mode)
        yield from ((name, ages, draws, estimate) for name, draws in _by_mode(fit, ages))
        return
    for name, rows in _groups(fit, by).items():
        own = lives.take(rows)
        ages = np.linspace(own.entry.min(), own.last.max(), POINTS)
        hazard = _mean_hazard(fit, rows, ages)
        estimate = None
        with suppress(DataError):
            estimate = mean_cumulative_function(own) if isinstance(own, Recurrences) else kaplan_meier(own)
        if kind == "hazard":
            yield name, (ages[1:] + ages[:-1]) / 2, np.diff(hazard) / np.diff(ages), estimate
        else:
            yield (
                name,
                ages,
                hazard if kind == "cumulative_hazard" else _converted(np.exp(-hazard), "survival", kind),
                estimate,
            )


def draw_fit(ax: Axes, fit: Fit, kind: str, by: str | None = None) -> None:
    """Draw one kind of curve. In a regression a group's curve is the mean over its rows, as its estimate is."""
    is_log, method = isinstance(fit.data, Recurrences), ""
    for (name, ages, draws, estimate), colour in zip(_curves(fit, kind, by), itertools.cycle(SERIES)):
        low, middle, high = np.quantile(draws, weighted.SUMMARY_QUANTILES, axis=0)
        style.band(ax, ages, low, high, colour, None)
        ax.plot(ages, middle, color=colour, linewidth=1.8, label=style.entry(name) or "posterior median")
        if estimate is not None and (curve := estimate.curves.get(name, estimate.curves.get(""))) is not None:
            _steps(ax, curve, estimate.quantity, kind, colour if name else "black", None, False)
            method = estimate.method
    if method:
        ax.step(
            [],
            [],
            color=GREY if name else "black",
            linewidth=0.9,
            label=f"{method} estimate" + ", in bands" * (kind == "hazard"),
        )
    what = kind.replace("_", " ") if not is_log else "failure rate" if kind == "hazard" else "mean cumulative number"
    _finish(
        ax,
        f"{what.capitalize()}: posterior median and 90% interval"
        + ", over the units still observed" * (is_log and bool(fit.model.used_columns)),
        what,
        fit.data.time_unit,
        kind in ("survival", "cumulative_incidence"),
    )


def of_fit(fit: Fit, kind: str, by: str | None = None) -> Figure:
    """One kind of curve of a fit to life data, or to a log of repairs."""
    if not isinstance(fit.model, abilities.OfLives):
        raise DataError(f"kind={kind!r} is for life data or a log of repairs, and not for a {fit.model.label} fit.")
    kind = str(kind).replace(" ", "_")
    choice("kind", kind, ("cumulative_hazard", "hazard") if isinstance(fit.data, Recurrences) else KINDS)
    figure, (ax,) = style.panels(4.2)
    draw_fit(ax, fit, kind, by)
    return figure


def recurrences(fit: Fit) -> Figure:
    """The mean cumulative function over Nelson's estimate, and the failure rate."""
    figure, axes = style.panels(3.6, 3.2)
    for ax, kind in zip(axes, ("cumulative_hazard", "hazard")):
        draw_fit(ax, fit, kind)
    return figure
