"""What the regressions on life data share: rows of covariates, and tables of effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.data.lives import Lives, table_of
from bayes_engine.data.records import NewData
from bayes_engine.data.table import Table, TableLike, match_column, read_table
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

MIN_INDICATOR_SD = 0.3  # that of a category which holds a tenth of the units

MAX_TERMS = 200
Rows: TypeAlias = Table | Lives | TableLike


def as_table(rows: Rows) -> Table:
    """Covariate rows from Lives, a mapping, a Series, a DataFrame or a file."""
    if isinstance(rows, Table):
        return rows
    if isinstance(rows, Lives):
        return table_of(rows)
    if isinstance(rows, Mapping | pd.Series):
        given = {name: np.atleast_1d(value) for name, value in rows.items()}
        if len(sizes := {len(own) for own in given.values()} - {1}) > 1:
            raise DataError(
                "Each covariate needs one value for all rows, or one for each row, and their numbers differ."
            )
        rows = pd.DataFrame({name: np.resize(own, max(sizes, default=1)) for name, own in given.items()})
    return read_table(rows)


def require_every_row(table: Table, data: NewData) -> None:
    """The reader passes over an empty row, and the lives after it would then answer to the wrong rows."""
    numbers = table.frame.index
    if isinstance(data, Mapping | pd.Series):
        given = pd.RangeIndex(max(np.size(value) for _, value in data.items())) + 1
    elif isinstance(data, Sized) and not isinstance(data, str | Lives):
        given = pd.RangeIndex(len(data)) + 1
    elif isinstance(data, Lives) or (columns.UNIT | columns.AIRCRAFT).among(table.frame.columns):
        return
    else:  # a file, whose rows are known only by their order
        given = pd.RangeIndex(numbers.min(), numbers.max())
    if len(empty := given.difference(numbers)):
        label = f" (index {data.index[empty[0] - 1]})" if isinstance(data, pd.DataFrame) else ""
        raise DataError(
            f"{table.name}, row {empty[0]}{label}: every covariate is missing. Fill it in, or leave it out."
        )


def names_of_rows(table: Table, given: object) -> tuple[str, ...]:
    """The first that tells the rows apart of: a column of units, a DataFrame's index, and the rows' numbers."""
    count = len(table.frame)
    named = [table.text(column) for column in (columns.UNIT | columns.AIRCRAFT).among(table.frame.columns)]
    named += (
        [given.index.to_flat_index().astype(str)] if isinstance(given, pd.DataFrame) and len(given) == count else []
    )
    return next(tuple(map(str, own)) for own in [*named, range(count)] if len(set(own)) == count)


def levels_without_failures(lives: Lives, levels: Mapping[str, Sequence[str] | None]) -> list[str]:
    """The levels of a category, or of a covariate with two values, at which no unit failed."""
    table, found = as_table(lives), []
    for name, known in levels.items():
        column = match_column(name, table.frame.columns, table.name)
        if known is not None or table.frame[column].nunique() == 2:
            values = table.text(column)
            found += [f"{name} = {level}" for level in sorted(set(values) - set(values[lives.failed]))]
    return found


def spared_notes(lives: Lives, levels: Mapping[str, Sequence[str] | None]) -> Notes:
    """A warning for the levels at which no unit failed."""
    spared = levels_without_failures(lives, levels)
    text = f"There is no failure with {listing(spared)}, so the prior sets the size of that effect."
    return for_all(text, Kind.EVIDENCE) if spared else ()


def effects(draws: Array, names: Sequence[str], what: str = "term") -> pd.DataFrame:
    """The median and the 90% interval of each column of draws."""
    points = np.quantile(draws, weighted.SUMMARY_QUANTILES, axis=0).T
    return pd.DataFrame(points, pd.Index(names, name=what), ["5%", "median", "95%"])


def prior_spreads(terms: Array, sds: Array) -> Array:
    """The spread of each term, by which its default prior is divided.

    The sd of a rare category's indicator falls as the table grows, but its effect is no likelier to be huge for that.
    """
    return np.where(np.isin(terms, (0, 1)).all(axis=0), np.maximum(sds, MIN_INDICATOR_SD), sds)
