"""Reading lives for a model that names its covariates, where one of these may have another role in the table."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare, time_unit_of
from bayes_engine.data import columns
from bayes_engine.data.lives import Lives
from bayes_engine.data.read_lives import layout
from bayes_engine.data.read_lives.reader import LivesLike, read_lives
from bayes_engine.data.table import match_column, with_warnings

# Headers that would have changed the likelihood if they were not covariates: the argument, and what is assumed instead.
DISPLACED = (
    (columns.ENTRY, "entry", "every unit is taken to have been observed from new"),
    (layout.LAST_INSPECTED, "lower", "every failure is taken to have happened at its exact time"),
    ({"count", "counts", "qty", "quantity", "numberofunits"}, "count", "every row is taken to be one unit"),
)
MAX_CORRELATION = 0.7  # of a column of times with the lives; hours and cycles at failure usually have over 0.9


def _is_another_clock(column: pd.Series, lives: Lives) -> bool:
    if column.dtype.kind != "f" or not (time_unit_of(str(column.name)) or bare(column.name) in columns.TIME):
        return False
    ranks = pd.DataFrame({"covariate": column.to_numpy(), "life": lives.last})
    return bool(ranks.corr("spearman").iloc[0, 1] > MAX_CORRELATION)


def read_with_covariates(source: LivesLike, names: Sequence[str]) -> Lives:
    """Refuse a covariate that is part of the response, and warn of one that changes how the other columns are read."""
    lives = read_lives(source, covariates=names)
    roles = {column: role for role, column in lives.source.columns.items() if role != "unit"}
    for name in (name for name in names if not lives.has_column(name)):
        column = None
        with suppress(DataError):
            column = match_column(name, roles, "")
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
    texts = [
        f"“{name}” is a covariate, so {assumed}. If that is wrong, copy the column, and read the table with "
        f"read_lives({role}=). If it is right, read it with read_lives(covariates=[{name!r}])."
        for name in names
        for headers, role, assumed in DISPLACED
        if bare(name) in headers and role not in lives.source.columns
    ]
    texts += [
        f"“{column.name}” is a covariate, and rises with the lives. If it is the age at the end of each life on "
        "another clock, it is not known in advance and hides the other effects, so take it out."
        for column in taken
        if _is_another_clock(column, lives)
    ]
    return replace(lives, source=with_warnings(lives.source, *texts)) if texts else lives
