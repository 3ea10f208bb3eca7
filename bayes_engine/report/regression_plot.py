"""The figure of an `AFT` fit."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_engine.common.errors import DataError, choice
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit, Model
from bayes_engine.models.lifetime.aft import AFT
from bayes_engine.models.lifetime.regression import as_table
from bayes_engine.numerics import nonparametric, weighted
from bayes_engine.report import style
from bayes_engine.report.style import BLUE, GREY, ORANGE

MAX_POINTS = 2000


def _is_estimable(model: Model, draws: Estimates, row: pd.DataFrame) -> bool:
    try:
        model.life(draws, row)
    except DataError:
        return False
    return True


def _against(ax: Axes, fit: Fit, name: str) -> None:
    """The other covariates are held at their medians, or at their commonest combination of levels, in a new group."""
    lives, levels, table = fit.data, fit.learned["levels"], as_table(fit.data)
    values = {
        own: table.numbers(column, signed=True) if known is None else table.text(column)
        for own, known in levels.items()
        for column in [str(lives.column(own).name)]
    }
    categories = pd.DataFrame({own: x for own, x in values.items() if levels[own] is not None})
    typical = {own: pd.Series(x).median() for own, x in values.items() if levels[own] is None}
    typical |= dict(zip(categories, categories.value_counts().idxmax())) if categories.size else {}
    is_number = levels[name] is None
    grid = np.linspace(*fit.learned["ranges"][name], 40) if is_number else np.array(levels[name], object)
    places, at = (grid, values[name]) if is_number else (np.arange(len(grid)), pd.Index(grid).get_indexer(values[name]))
    draws, asked = fit.estimates.take(weighted.thin(fit.estimates.size, 1000)), pd.DataFrame(typical | {name: grid})
    if not is_number:
        ax.set_xticks(places, list(map(style.text, grid)))
    if fit.learned["dropped"]:
        can = [_is_estimable(fit.model, draws, asked[row : row + 1]) for row in range(len(asked))]
        places, asked = places[can], asked[can]
    life = fit.model.life(draws, asked)
    for share, colour, label in ((0.5, BLUE, "median life"), (0.1, ORANGE, "B10 life")):
        low, middle, high = np.quantile(life.ppf(share).values, weighted.SUMMARY_QUANTILES, axis=0)
        if is_number:
            style.band(ax, places, low, high, colour, None)
            ax.plot(places, middle, color=colour, label=label)
        else:
            ax.errorbar(
                places + 0.1 + share / 4, middle, [middle - low, high - middle], fmt="s", color=colour, label=label
            )
    shown = np.isin(np.arange(len(lives)), weighted.thin(len(lives), MAX_POINTS)) & (lives.last > 0)
    spans = shown & lives.failed & (lives.upper > lives.lower) & (lives.lower > 0)
    ax.vlines(at[spans], lives.lower[spans], lives.upper[spans], color="black", linewidth=0.6)
    for rows, marker, colour, label in (
        (lives.failed, "o", "black", "failed by then" if (lives.upper > lives.lower)[lives.failed].any() else "failed"),
        (~lives.failed, "^", GREY, "right-censored"),
    ):
        if (rows := rows & shown).any():
            ax.plot(at[rows], lives.last[rows], marker, color=colour, markersize=3, alpha=0.6, label=label)
    ax.set_yscale("log")
    style.log_axis(ax, "y")
    held = ", with the other covariates typical" * (len(levels) > 1)
    across = f"{name} ({'as recorded' if is_number else 'level'})"
    style.label(ax, f"Life with 90% intervals{held}", across, style.timed("life", lives.time_unit), "below")


def _residuals(ax: Axes, fit: Fit) -> None:
    """A unit's fitted cumulative hazard at its failure is standard exponential, if the model is right."""
    lives, rows = fit.data, weighted.thin(len(fit.data), 10 * MAX_POINTS)
    own = cast(AFT, fit.model).row_distribution(fit.estimates.medians(), rows)
    lower, last, entry = (own.cumulative_hazard(ages[rows])[0] for ages in (lives.lower, lives.last, lives.entry))
    residuals, share = nonparametric.estimate(
        lower, np.where(lives.failed[rows], last, np.inf), entry, lives.count[rows]
    )
    ax.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    ax.plot(
        residuals[share < 1 - 1e-6], entry.min() - np.log1p(-share[share < 1 - 1e-6]), "o", color=BLUE, markersize=3
    )
    style.label(
        ax,
        "Cox-Snell residuals, which should follow the line",
        "residual (cumulative hazard)",
        "estimate (cumulative hazard)",
    )


def life_against_covariate(fit: Fit, covariate: str | None = None) -> Figure:
    """Life against one covariate, by default the first that is a number; and the residuals."""
    names = [*fit.learned["ranges"], *(name for name, known in fit.learned["levels"].items() if known is not None)]
    choice("covariate", covariate, names if covariate else [None])
    figure, axes = style.panels(*[4.0] * bool(names), 2.8)
    if names:
        _against(axes[0], fit, covariate or names[0])
    _residuals(axes[-1], fit)
    return figure
