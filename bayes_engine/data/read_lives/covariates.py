"""Reading lives for a model that names its covariates, where one of these may have another role in the table."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import time_unit_of
from bayes_engine.data.lives import Lives
from bayes_engine.data.read_lives import layout
from bayes_engine.data.read_lives.reader import LivesLike, read_lives
from bayes_engine.data.table import Role, find_column
from bayes_engine.data.vocabulary import columns

# Headers that would have changed the likelihood if they were not covariates: the argument, and what is assumed instead.
DISPLACED = (
    (columns.ENTRY, "entry", "every unit would be taken to have been observed from new"),
    (columns.LAST_INSPECTED, "lower", "every failure would be taken to have happened at its exact time"),
    (Role.named("count counts qty quantity numberofunits"), "count", "every row would be taken to be one unit"),
)
MAX_CORRELATION = 0.7  # of a column of times with the lives; hours and cycles at failure usually have over 0.9


def _is_another_clock(column: pd.Series, lives: Lives) -> bool:
    if column.dtype.kind != "f" or not (time_unit_of(str(column.name)) or columns.AGE(column.name)):
        return False
    ranks = pd.DataFrame({"covariate": column.to_numpy(), "life": lives.last})
    return bool(ranks.corr("spearman").iloc[0, 1] > MAX_CORRELATION)


def read_with_covariates(source: LivesLike, names: Sequence[str]) -> Lives:
    """Refuse a covariate that is part of the response, or that changes how the other columns are read."""
    lives = read_lives(source, covariates=names)
    roles = {column: role for role, column in lives.source.columns.items() if role != "unit"}
    for name in (name for name in names if not lives.has_column(name)):
        column = find_column(name, roles)
        if column is not None and roles[column] in layout.RESPONSE:
            raise DataError(layout.as_response(lives.source.name, column, roles[column]))
        if column is not None:
            raise DataError(
                f"{lives.source.name}: {column!r} was read as the {roles[column]}. To use it as a covariate too, copy "
                "it to a column of another name."
            )
    if isinstance(source, Lives):
        return lives
    taken = [lives.column(name) for name in names if lives.has_column(name)]
    layout.refuse_status_as_covariate(lives.source.name, lives.source.columns, taken)
    for name in map(str, (column.name for column in taken)):
        confirm = f"read the table with read_lives(covariates=[{name!r}])"
        for known, role, assumed in DISPLACED:
            if known(name) and role not in lives.source.columns:
                raise DataError(
                    f"{lives.source.name}: {name!r} is a covariate, so {assumed}. If that is wrong, copy the column, "
                    f"and pass the copy to read_lives as {role}=. If it is right, {confirm}."
                )
        if _is_another_clock(lives.others[name], lives):
            raise DataError(
                f"{lives.source.name}: the covariate {name!r} rises with the lives. If it is the age at the end of "
                "each life on another clock, it would hide the other effects, so take it out. If it is known in "
                f"advance, {confirm}."
            )
    return lives
