"""Covariates that change during a unit's life, which an accelerated failure time model can read in two ways."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_engine.common.display import exact
from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives

BY_HAZARD = "Where a covariate changes, the hazard is taken to depend only on the age and on the present covariates."
# Rows that name no units are taken for (start, stop] rows if this many units enter late, each at an age at which
# another row is censored, and if they make up this share of the units censored then. Chance ties do neither.
MIN_CONTINUED, MIN_CONTINUED_SHARE = 5, 0.9


def _in_named_units(lives: Lives, values: pd.Series) -> str | None:
    counts = values.groupby(lives.unit).nunique()
    return f"between the rows of unit {counts.idxmax()}" if counts.max() > 1 else None


def _in_continued_rows(lives: Lives, values: pd.Series) -> str | None:
    if lives.count @ (lives.entry > 0) < MIN_CONTINUED:
        return None
    rows = pd.DataFrame({"value": values.to_numpy(), "count": lives.count})
    entering = rows.assign(age=lives.entry)[lives.entry > 0]
    leaving = rows.assign(age=lives.lower)[~lives.failed & np.isin(lives.lower, entering["age"])]
    surplus = pd.concat([entering, leaving.assign(count=-leaving["count"])])
    if (
        entering["count"].sum() < MIN_CONTINUED_SHARE * leaving["count"].sum()
        or (surplus.groupby("age")["count"].sum() > 0).any()
    ):
        return None
    by_value = surplus.groupby(["age", "value"])["count"].sum()
    if not len(changed := by_value.index[by_value > 0]):
        return None
    return f"between the rows that stop at the age of {exact(changed[0][0])} and those that start there"


def first_change(lives: Lives, names: Sequence[str]) -> str | None:
    """In words, where one of these columns changes during a life."""
    are_named = lives.unit is not None and len(set(lives.unit)) < len(lives)
    for name in filter(lives.has_column, names):
        if where := (_in_named_units if are_named else _in_continued_rows)(lives, lives.column(name)):
            return f"{name} changes {where}"
    return None


def require_fixed(lives: Lives, names: Sequence[str]) -> None:
    """Refuse records in which one of these columns changes during a life."""
    if change := first_change(lives, names):
        raise DataError(
            f"{lives.source.name}: {change}. The answer then depends on whether earlier stress leaves damage, as in a "
            "step-stress test, and AFT cannot fit that. If the hazard depends only on the age and on the present "
            'covariates, pass time_varying="hazard", or use PHPO.'
        )
