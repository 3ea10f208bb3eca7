"""From a table's columns to the standardised numbers that a regression uses, and Cao, Wu and Miao's screening."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data.lives import Lives
from bayes_engine.data.read_lives import read_lives
from bayes_engine.data.table import Table, match_column, read_table
from bayes_engine.display import listing
from bayes_engine.errors import DataError, number, within_limit
from bayes_engine.numerics.weighted import Array

MAX_TERMS = 200


def as_table(rows: Any) -> Table:
    """Covariate rows from Lives, a mapping, a Series, a DataFrame or a file."""
    if isinstance(rows, Table):
        return rows
    if isinstance(rows, Lives):
        return Table(rows.source.name, rows.others)
    if isinstance(rows, Mapping | pd.Series):
        rows = pd.DataFrame({name: np.atleast_1d(value) for name, value in rows.items()})
    return read_table(rows)


def encode(table: Table, levels: Mapping[str, Sequence[str] | None]) -> pd.DataFrame:
    """A column for each number, and one for each category after the first."""
    columns = {}
    for name, known in levels.items():
        column = match_column(name, table.frame.columns, table.name)
        if known is None:
            columns[name] = table.numbers(column, signed=True)
            continue
        text = table.text(column)
        table.refuse(text == "", column, "stands where a category is needed. Fill it in.")
        table.refuse(~np.isin(text, known), column, f"is not among the fitted categories ({listing(known)}).")
        columns |= {f"{name}={level}": (text == level).astype(float) for level in known[1:]}
    return pd.DataFrame(columns, table.frame.index)


def learn(lives: Lives, names: Sequence[str], categorical: Sequence[str], pca: float | None) -> dict[str, Any]:
    """The transform from covariates to the regression's inputs, as plain values that are stored with the fit.

    Inputs are (terms - centre) @ loadings. Without PCA the loadings are the identity, and an effect is for one
    unit of a covariate. With it they give the principal components of the standardised terms.
    """
    table, levels = as_table(lives), {}
    for name in names:
        column = match_column(name, table.frame.columns, table.name)
        numeric = table.is_numeric(column) and name not in categorical
        levels[name] = None if numeric else sorted(set(table.text(column)) - {""})
    within_limit(
        "regression terms", sum(len(v or [0]) for v in levels.values()), MAX_TERMS, "Is one column an identifier?"
    )
    terms = encode(table, levels)
    centre = np.average(terms, axis=0, weights=lives.count)
    sd = np.sqrt(np.average((terms - centre) ** 2, axis=0, weights=lives.count))
    dropped = {name: "it is constant" for name, known in levels.items() if known is not None and len(known) < 2}
    scaled = (terms.to_numpy() - centre) / np.where(sd > 0, sd, 1) * np.sqrt(lives.count / lives.count.sum())[:, None]
    kept: list[int] = []
    for j, name in enumerate(terms.columns):
        if sd[j] <= 1e-12 * abs(centre[j]):
            dropped[name] = "it is constant"
        elif np.linalg.matrix_rank(scaled[:, [*kept, j]], tol=1e-7) <= len(kept):
            dropped[name] = "it only repeats the covariates before it"
        else:
            kept.append(j)
    if not kept:
        raise DataError(f"No covariate varies ({listing(names)}). Choose others, or use Weibull.")
    design = {"levels": {name: known for name, known in levels.items() if name not in dropped}, "dropped": dropped}
    design |= {
        "terms": terms.columns[kept].tolist(),
        "centre": centre[kept],
        "sd": sd[kept],
        "loadings": np.eye(len(kept)),
    }
    if pca is not None:
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(scaled[:, kept].T @ scaled[:, kept]))
        shares = values / values.sum()
        count = min(int(np.searchsorted(np.cumsum(shares), pca - 1e-12)) + 1, len(kept))
        vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(kept))])
        design |= {"loadings": vectors[:, :count] / sd[kept, None], "shares": shares[:count]}
    return design


def terms_of(design: Mapping[str, Any], rows: Any) -> Array:
    """The fitted terms of any rows, in the user's units."""
    return encode(as_table(rows), design["levels"])[design["terms"]].to_numpy()


def changing_with_age(lives: Lives, design: Mapping[str, Any]) -> list[str]:
    """The numeric covariates that are readings of condition, by all signs.

    With stretches, these change within a unit. With a row for each unit, they go with age among the units that
    have not failed, as a fixed trait hardly would; failing enough of those, among all units, and strongly.
    """
    numeric = [name for name, levels in design["levels"].items() if levels is None]
    values = encode(as_table(lives), dict.fromkeys(numeric)).reset_index(drop=True)
    owner = lives.unit_of_row
    if owner.max() + 1 < len(lives):
        return [name for name in numeric if values[name].groupby(owner).nunique().max() > 1]
    running = ~lives.failed
    rows, least = (running, 0.5) if running.sum() >= 10 else (np.ones(len(lives), bool), 0.8)
    return [name for name in numeric if _goes_with(values[name][rows], lives.last[rows], least)]


def _goes_with(values: Array, ages: Array, least: float) -> bool:
    from scipy import stats

    if len(set(values)) < 3 or len(set(ages)) < 3:
        return False
    correlation, p_value = stats.spearmanr(values, ages)
    return bool(abs(correlation) > least and p_value < 0.01)


def levels_without_failures(lives: Lives, design: Mapping[str, Any]) -> list[str]:
    """The levels of a category, or of a covariate with two values, at which no unit failed."""
    table, found = as_table(lives), []
    for name, levels in design["levels"].items():
        values = table.text(match_column(name, table.frame.columns, table.name))
        if levels is not None or len(set(values)) == 2:
            found += [f"{name} = {level}" for level in sorted(set(values) - set(values[lives.failed]))]
    return found


def require_finite_effects(lives: Lives, design: Mapping[str, Any]) -> None:
    """Refuse records in which some change of the effects suits every row better, however far it is taken.

    Such a change leaves each failure's hazard as it is, lowers that of some survivors or raises that of some units
    which had failed when first seen, and does the reverse for none. A linear programme looks for it.
    """
    from scipy import optimize

    inputs = (terms_of(design, lives) - design["centre"]) @ design["loadings"]
    rows = np.column_stack([inputs / inputs.std(axis=0), np.ones(len(lives))])
    early = lives.failed & (lives.lower <= lives.entry)
    fixed = np.unique(rows[lives.failed & ~early], axis=0)
    if len(fixed) and np.linalg.matrix_rank(fixed) == rows.shape[1]:
        return
    gains = np.unique(np.vstack([-rows[~lives.failed & (lives.lower > lives.entry)], rows[early]]), axis=0)
    found = optimize.linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), fixed, np.zeros(len(fixed)), (-1, 1))
    if found.success and -found.fun > 1e-6:
        effects = np.abs(design["loadings"] @ (found.x[:-1] / inputs.std(axis=0))) * design["sd"]
        why = f"{listing(np.array(design['terms'])[effects > 1e-6])} parts the failures from the other units entirely"
        if spared := levels_without_failures(lives, design):
            why = f"there is no failure with {listing(spared)}"
        raise DataError(f"No maximum-likelihood estimate exists: {why}. Use fit(), whose prior makes up for that.")


def screen_covariates(data: Any, covariates: Sequence[str] | None = None, least: float = 0.3) -> pd.DataFrame:
    """Each numeric column's correlation with life on wing at removal; `keep` marks those of at least `least`.

    This is the paper's screen. It ignores censoring, and it favours whatever merely grows with age.
    """
    from scipy import stats

    lives, least = read_lives(data).at_removal(), number("least", least, least=0)
    table, rows = as_table(lives), {}
    for name in covariates or [column for column in table.frame.columns if table.is_numeric(column)]:
        values = table.numbers(match_column(name, table.frame.columns, table.name), signed=True)
        pair = np.repeat([values, lives.last], lives.count, axis=1)
        rows[name] = tuple(stats.pearsonr(*pair)) if np.ptp(pair, axis=1).all() else (np.nan, np.nan)
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["correlation", "p_value"]).rename_axis("covariate")
    return frame.assign(keep=frame["correlation"].abs() >= least)
