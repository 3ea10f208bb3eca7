"""DataFrames as the report's tables: text in every cell, to the digits that each kind of figure deserves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.display import cell, exact, figure, percent
from bayes_engine.inference.fit import Fit

MOST_ROWS = 250


SHARES = {  # the columns, or rows, that are shown as percentages
    *("risk", "risk_with_wait", "service_level", "best_service_level", "on_time", "probability", "never"),
    *("operate", "monitor", "remove", "saving", "chance_of_saving", "chance_ours_is_cheaper", "preventive_share"),
    *("error", "regression_error"),
}
DATES = {"time", "age", "cycles", "by_risk", "by_service", "cheapest", "lost_life", "limit", "next_age"}


class TextTable(NamedTuple):
    """A table as the template takes it."""

    caption: str
    heads: list[str]
    rows: list[list[str]]


def _cell(value: object, *names: object) -> str:
    """A value as text, by the names of its column and row."""
    keys = {str(name).replace(" ", "_") for name in names}
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp) or value is pd.NaT:
        return "" if value is pd.NaT else f"{value:%Y-%m-%d}"
    if isinstance(value, tuple):
        return ", ".join(value)
    if not isinstance(value, float) or np.isnan(value):
        return cell(value)
    if keys & {"mcse", "Monte_Carlo_error"}:
        return figure(value, digits=1)
    if keys & SHARES:
        return percent(value)
    return exact(value) if keys & DATES else cell(value)


def _row_labels(key: object, is_figure: bool) -> list[str]:
    if is_figure and key in SHARES | DATES:
        return [str(key).replace("_", " ")]
    parts = key if isinstance(key, tuple) else [key]
    return [exact(part) if isinstance(part, float) else str(part) for part in parts]


def as_table(frame: pd.DataFrame, caption: str = "") -> TextTable:
    """The first rows of a frame. An index that only counts them is left out."""
    labelled = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    rows_are_figures = labelled and frame.index.name is None  # by name, and not units
    rows = []
    for key, *values in frame.head(MOST_ROWS).itertuples(name=None):
        cells = [
            _cell(value, column, key if rows_are_figures else None) for column, value in zip(frame.columns, values)
        ]
        rows.append(_row_labels(key, rows_are_figures) + cells if labelled else cells)
    heads = [*(name or "" for name in frame.index.names), *frame.columns] if labelled else frame.columns
    if len(frame) > MOST_ROWS:
        caption += f" (first {MOST_ROWS} of {len(frame):,} rows)"
    return TextTable(caption, [str(head).replace("_", " ") for head in heads], rows)


def parameters(fit: Fit) -> pd.DataFrame:
    """Each estimate down to the digit that its posterior spread supports."""
    summary = fit.summary()
    summary = summary[summary["sd"] > 0]
    error = np.minimum(summary["sd"], summary["95%"] - summary["5%"]) / 2
    shown = {name: [figure(v, e, 6) for v, e in zip(summary[name], error)] for name in ("median", "5%", "95%")}
    shown |= {
        "R-hat": [f"{value:.2f}" for value in summary["r_hat"]],
        "ESS": [figure(value, digits=2) for value in summary["ess_bulk"]],
    }
    return pd.DataFrame(shown, summary.index).rename_axis("parameter")


def priors(fit: Fit) -> pd.DataFrame:
    """Each prior that bears on the records, and where it came from."""
    rows = {}
    for name, prior in fit.model.priors_in_use(fit.priors, fit.data).items():
        source = "given" if prior in fit.model.priors.values() else "default, scaled to the data"
        rows[name] = {"prior": repr(prior), "source": source}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
