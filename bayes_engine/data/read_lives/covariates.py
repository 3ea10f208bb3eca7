"""Reading lives for a model that names its covariates, where one of these may have another role in the table."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare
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


def read_with_covariates(source: LivesLike, names: Sequence[str]) -> Lives:
    """Refuse a covariate that is part of the response, and warn of one that changes how the other columns are read."""
    lives = read_lives(source, covariates=names)
    roles = {column: role for role, column in lives.source.columns.items() if role in layout.RESPONSE}
    for name in (name for name in names if not lives.has_column(name)):
        column = None
        with suppress(DataError):
            column = match_column(name, roles, "")
        if column is not None:
            raise DataError(layout.as_response(lives.source.name, column, roles[column]))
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
    return replace(lives, source=with_warnings(lives.source, *texts)) if texts else lives
