"""DataFrames as the report's tables: text in every cell, to the digits that each kind of figure deserves."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import cell, exact, percent, rounded
from bayes_engine.inference import abilities
from bayes_engine.inference.model import Fit
from bayes_engine.inference.priors import Prior

MAX_ROWS = 250


SHARES = {  # the columns, or rows, that are shown as percentages
    *("risk", "risk_with_wait", "service_level", "best_service_level", "on_time", "probability", "never"),
    *("operate", "monitor", "remove", "saving", "chance_of_saving", "chance_ours_is_cheaper", "preventive_share"),
    *("error", "regression_error", "regret", "weight"),
}
DATES = {"time", "age", "cycles", "by_risk", "by_service", "cheapest", "lost_life", "limit", "next_age"}
LONG_CELL = 24  # characters


class TextTable(NamedTuple):
    """A table as the template takes it."""

    caption: str
    heads: list[str]
    rows: list[list[str]]

    @property
    def is_long(self) -> list[bool]:
        """For each column, whether it holds text that should wrap and stand at the left."""
        return [any(len(row[place]) > LONG_CELL for row in self.rows) for place in range(len(self.heads))]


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
        return rounded(value, digits=1)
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
    for key, *values in frame.head(MAX_ROWS).itertuples(name=None):
        cells = [
            _cell(value, column, key if rows_are_figures else None) for column, value in zip(frame.columns, values)
        ]
        rows.append(_row_labels(key, rows_are_figures) + cells if labelled else cells)
    heads = [*(name or "" for name in frame.index.names), *frame.columns] if labelled else frame.columns
    if len(frame) > MAX_ROWS:
        caption += f" (first {MAX_ROWS} of {len(frame):,} rows)"
    return TextTable(caption, [str(head).replace("_", " ") for head in heads], rows)


def parameters(fit: Fit) -> pd.DataFrame:
    """Each estimate down to the digit that its posterior spread supports."""
    summary = fit.summary()
    summary = summary[summary["sd"] > 0]
    error = np.minimum(summary["sd"], summary["95%"] - summary["5%"]) / 2
    shown = {name: [rounded(v, e, 6) for v, e in zip(summary[name], error)] for name in ("median", "5%", "95%")}
    shown |= {
        "R-hat": [f"{value:.2f}" for value in summary["r_hat"]],
        "ESS": [rounded(value, digits=2) for value in summary["ess_bulk"]],
    }
    return pd.DataFrame(shown, summary.index).rename_axis("parameter")


def _written_out(distribution: str, parameters: Mapping[str, float]) -> str:
    """A prior as PyMC would take it, to enough digits that a reviewer can rebuild the model."""
    return f"{distribution}({', '.join(f'{name}={value:.5g}' for name, value in parameters.items())})"


def _elements(fit: Fit, name: str, prior: Prior) -> dict[str, str]:
    """One entry for a prior, or one for each element of a parameter whose elements have different priors."""
    parts = prior.elements(max((shape[0] for shape in prior.shapes), default=1))
    each = [_written_out(one.distribution, one.parameters) for one in parts]
    if len(set(each)) == 1:
        return {name: each[0]}
    labels: Iterable[object] = range(len(each))
    posterior = fit.idata["posterior"]
    if name in posterior and posterior[name].shape[-1] == len(each):
        labels = posterior[name][posterior[name].dims[-1]].values
    return {f"{name}[{label}]": text for label, text in zip(labels, each)}


def priors(fit: Fit) -> pd.DataFrame:
    """Each prior that affects the posterior, with its numbers and where it came from."""
    if "statement" in fit.learned:  # PyMC's own statement of the model has them
        return pd.DataFrame()
    if fit.learned.get("adopted"):
        unknown = {"prior": "not recorded, nor are any added terms", "source": "your own PyMC model"}
        return pd.DataFrame(unknown, pd.Index(["all"], name="parameter"))
    model = fit.model
    rows: dict[str, dict[str, str]] = {}
    for name, prior in abilities.priors_in_use(model, fit.priors, fit.data).items():
        default = "default, scaled to the data" if name in model.scaled_priors else "default"
        are_given = itertools.cycle(abilities.given_elements(model, model.priors, name, fit.learned))
        for (label, text), is_given in zip(_elements(fit, name, prior).items(), are_given):
            rows[label] = {"prior": text, "source": "given" if is_given else default}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
