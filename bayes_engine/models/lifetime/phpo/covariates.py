"""From a table's columns to the standardised numbers that a regression uses, and Cao, Wu and Miao's screening."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, number, within_limit
from bayes_engine.data.lives import Lives
from bayes_engine.data.read_lives import LivesLike, read_lives
from bayes_engine.data.table import Table, match_column
from bayes_engine.inference.estimates import Learned
from bayes_engine.models.lifetime.regression import MAX_TERMS, Rows, as_table
from bayes_engine.numerics.arrays import Array, Flags


def encode(table: Table, levels: Mapping[str, Sequence[str] | None]) -> pd.DataFrame:
    """A column for each number, and one for each category after the first."""
    columns = {}
    for name, known in levels.items():
        column = match_column(name, table.frame.columns, table.name)
        if known is None:
            columns[name] = table.numbers(column, signed=True)
            continue
        text = table.labels_among(column, known)
        table.refuse(text == "", column, "stands where a category is needed. Fill it in.")
        table.refuse(~np.isin(text, known), column, f"is not among the fitted categories ({listing(known)}).")
        columns |= {f"{name}={level}": (text == level).astype(float) for level in known[1:]}
    return pd.DataFrame(columns, table.frame.index)


def learn(lives: Lives, names: Sequence[str], categorical: Sequence[str], pca: float | None) -> Learned:
    """The transform from covariates to the regression's inputs, as plain values that are stored with the fit.

    Inputs are (terms - centre) @ loadings. Without PCA the loadings are the identity, and an effect is for one
    unit of a covariate. With it they give the principal components of the standardised terms.
    """
    table = as_table(lives)
    levels = _levels(table, names, categorical)
    terms = encode(table, levels)
    centre = np.average(terms, axis=0, weights=lives.count)
    sd = np.sqrt(np.average((terms - centre) ** 2, axis=0, weights=lives.count))
    scaled = (terms.to_numpy() - centre) / np.where(sd > 0, sd, 1) * np.sqrt(lives.count / lives.count.sum())[:, None]
    kept, useless = _useful(list(terms.columns), scaled, constant=sd <= 1e-12 * np.abs(centre))
    if not kept:
        raise DataError(f"No covariate varies ({listing(names)}). Choose others, or use Weibull.")
    dropped = {name: "it is constant" for name, known in levels.items() if known is not None and len(known) < 2}
    dropped |= useless
    design = {
        "levels": {name: known for name, known in levels.items() if name not in dropped},
        "dropped": dropped,
        "terms": terms.columns[kept].tolist(),
        "centre": centre[kept],
        "sd": sd[kept],
        "loadings": np.eye(len(kept)),
    }
    return design if pca is None else design | _components(scaled[:, kept], sd[kept], pca)


def _levels(table: Table, names: Sequence[str], categorical: Sequence[str]) -> dict[str, list[str] | None]:
    """Each category's levels, and None for each number."""
    levels = {}
    for name in names:
        column = match_column(name, table.frame.columns, table.name)
        numeric = table.is_numeric(column) and name not in categorical
        levels[name] = None if numeric else sorted(set(table.text(column)) - {""})
    count = sum(len(known or [0]) for known in levels.values())
    within_limit("regression terms", count, MAX_TERMS, "Is one column an identifier?")
    return levels


def _useful(names: list[str], scaled: Array, constant: Flags) -> tuple[list[int], dict[str, str]]:
    """The places of the terms that add something, and why each of the others does not."""
    kept: list[int] = []
    dropped = {}
    for j, name in enumerate(names):
        if constant[j]:
            dropped[name] = "it is constant"
        elif np.linalg.matrix_rank(scaled[:, [*kept, j]], tol=1e-7) <= len(kept):
            dropped[name] = "it only repeats the covariates before it"
        else:
            kept.append(j)
    return kept, dropped


def _components(scaled: Array, sd: Array, share: float) -> dict[str, Array]:
    """The loadings of the principal components that hold this share of the variance, and their own shares."""
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(scaled.T @ scaled.copy(order="K")))
    shares = values / values.sum()
    count = min(int(np.searchsorted(np.cumsum(shares), share - 1e-12)) + 1, len(sd))
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(sd))])
    return {"loadings": vectors[:, :count] / sd[:, None], "shares": shares[:count]}


def terms_of(design: Learned, rows: Rows) -> Array:
    """The fitted terms of any rows, in the user's units."""
    return encode(as_table(rows), design["levels"])[design["terms"]].to_numpy()


def screen_covariates(data: LivesLike, covariates: Sequence[str] | None = None, least: float = 0.3) -> pd.DataFrame:
    """Screen covariates by their correlation with the age at removal, as Cao, Wu and Miao do.

    The screen ignores censoring, and it favours whatever merely grows with age. Prefer to fit `PHPO` with all the
    candidates.

    Parameters
    ----------
    data : Lives, DataFrame or path
        The life data, with a column for each covariate.
    covariates : sequence of str, optional
        The columns to screen. By default they are all the numeric ones.
    least : float, default 0.3
        The smallest absolute correlation at which a covariate is kept.

    Returns
    -------
    pandas.DataFrame
        A row for each covariate, with Pearson's ``correlation``, its ``p_value``, and whether to ``keep`` it.

    References
    ----------
    Cao, H., Wu, Z. and Miao, J. Modelling method for maintenance decision-making in civil aero engines based on
    multiple state parameters.

    Examples
    --------
    >>> be.screen_covariates(be.simulate.removals(150)).columns.tolist()
    ['correlation', 'p_value', 'keep']
    """
    from scipy import stats

    lives = read_lives(data).at_removal()
    least = number("least", least, least=0)
    table = as_table(lives)
    rows = {}
    for name in covariates or [column for column in table.frame.columns if table.is_numeric(column)]:
        values = table.numbers(match_column(name, table.frame.columns, table.name), signed=True)
        pair = np.repeat([values, lives.last], lives.count, axis=1)
        rows[name] = tuple(stats.pearsonr(*pair)) if np.ptp(pair, axis=1).all() else (np.nan, np.nan)
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["correlation", "p_value"]).rename_axis("covariate")
    return frame.assign(keep=frame["correlation"].abs() >= least)
