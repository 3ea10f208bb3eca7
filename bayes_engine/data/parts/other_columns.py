"""The columns of a parts sheet that have no role, and could yet change a plan."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Since, since_of
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import factor_of, split_multiple, time_unit_of, unit_of, usual_name, words
from bayes_engine.data.table import Table
from bayes_engine.numerics.arrays import Array

# The words by which a header says that its column holds the life that is left, or another limit.
REMAINING = re.compile(
    r"\b(rem|remain\w*|left|residual|available|balance|stub|unexpired|to (go|run|limit|retire\w*|expiry))\b"
)
LIMITS = re.compile(r"\b(lim|limits?|life|exp|expir\w+|due|discard|scrap|replace|retire\w*|tbo|hard time|max\w*)\b")
NO_LIMITS = re.compile(
    r"\b(used|consumed|since|engine|esn|cost|price|percent|pct|thrust|rating|source|ref\w*|rev\w*)\b"
)
ROUNDING = 1.0  # by which the life that is left may differ from the limit less the age, in a limit of 1,000 or more


def check(table: Table, frame: pd.DataFrame, time_unit: str | None) -> pd.Series:
    """Check each such column, given the limit and age in each row. Returns the ages, which one may raise."""
    frame = frame.copy()
    _require_since_new(table)
    for column in table.free:
        _check_unused(table, column, frame, time_unit)
    table.note_unused()
    return frame["age"]


def is_of_life(column: str) -> bool:
    """Whether a header speaks of a limit, or of the life that is left."""
    header = " ".join(words(column))
    return bool(REMAINING.search(header) or LIMITS.search(header))


def _require_since_new(table: Table) -> None:
    """A life limit counts since new, unless its header says that it is the time between overhauls."""
    limit, age = (table.roles.get(role, "") for role in ("limit", "age"))
    is_life_limit = since_of(limit) in (None, Since.NEW) and not {"tbo", "overhaul", "interval", "hard"} & set(
        words(limit)
    )
    if is_life_limit and since_of(age) not in (None, Since.NEW):
        raise DataError(
            f"{table.name}: “{age}” counts since {since_of(age)}, but a life limit counts since new. Pass the age "
            "since new as age=. If the limit is a time between overhauls, head its column TBO."
        )


def _check_unused(table: Table, column: str, frame: pd.DataFrame, time_unit: str | None) -> None:
    """Refuse a column with no role that could change the plan."""
    header, values, unit = " ".join(words(column)), table.values(column), time_unit_of(split_multiple(column)[1])
    is_numeric, is_dated = values.dtype.kind == "f", table.holds_dates(column)
    is_time = is_dated or ((is_numeric or unit is not None) and (unit is not None or not unit_of(column)))
    if not is_time or table.empty(column).all() or "%" in column or NO_LIMITS.search(header):
        return
    in_same_unit = is_numeric and unit in (None, usual_name(time_unit or unit or ""))
    if REMAINING.search(header) and in_same_unit:
        if "value" not in header:
            _take_least_remaining(table, column, frame, values)
    elif is_of_life(column) and not (in_same_unit and all(values == frame["limit"])):
        raise DataError(
            f"{table.name}: “{column}” looks like a second limit, and cannot be placed on the parts' clock. Convert "
            f"it, and give the first of the limits. If it is no limit, pass ignored={column!r}, or in read_fleet "
            "the role ignored in columns=."
        )


def _take_least_remaining(table: Table, column: str, frame: pd.DataFrame, remaining: Array) -> None:
    """A part that has flown at several thrust ratings can have less left than its limit less its age."""
    left, remaining = frame["limit"] - frame["age"], remaining * factor_of(column)
    if any(np.allclose(scale * remaining, 100 * left / frame["limit"], atol=0.51) for scale in (1, 100)):
        return  # a percentage, or a share
    differs = np.abs(left - remaining) > np.minimum(ROUNDING, 1e-3 * frame["limit"])
    table.question(
        differs, column, "is not the limit less the age. If the row is kept, the smaller of the two is used."
    )
    frame["age"] = frame["age"].mask(differs & (remaining < left), frame["limit"] - np.maximum(remaining, 0))
