"""The logs of installations, shop visits and washes, and the sheet of parts, each as a frame with fixed columns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.data import columns
from bayes_engine.data.exports.cells import Cells
from bayes_engine.data.parts.sheet import Sheet, read_sheet

COUNTERS = (
    "cycles_at_install",
    "cycles_at_removal",
    "hours_at_install",
    "hours_at_removal",
    "cycles_since_restoration",
)
NO_REASONS = "(no column)"  # the reason of every removal in a table that has no column for it


def installations(cells: Cells) -> pd.DataFrame:
    """A row for each time that an engine was on wing. Its end is infinite if it still is."""
    start, end = cells.days("installed", "removed")
    counters = {role: cells.numbers(role) for role in COUNTERS}
    keys = cells.keys() | {"engine": cells.labels("engine", needed=True)}
    reason = cells.labels("reason") if cells.has("reason") else NO_REASONS
    return cells.frame(
        **keys,
        rating=cells.labels("rating"),
        start=start,
        end=np.nan_to_num(end, nan=np.inf),
        reason=reason,
        **counters,
    )


def visits(cells: Cells) -> pd.DataFrame:
    """A row for each shop visit. Its end is infinite if it is still open, and NaN if the table has no such dates."""
    start, end = cells.days("inducted", "released")
    cost = np.full(len(start), np.nan)
    if cells.has("cost"):
        with cells.problems.collecting(cells.kind):
            cost = columns.amounts(cells.table, cells.table.roles["cost"], missing=True)
    return cells.frame(
        engine=cells.labels("engine", needed=True),
        start=start,
        end=np.nan_to_num(end, nan=np.inf) if cells.has("released") else end,
        workscope=cells.labels("workscope"),
        cost=cost,
        reason=cells.labels("reason") if cells.has("reason") else NO_REASONS,
        cycles=cells.numbers("cycles"),
    )


def washes(cells: Cells) -> pd.DataFrame:
    """A row for each wash."""
    return cells.frame(**cells.keys(), day=cells.days("date")[0])


def parts(cells: Cells) -> Sheet:
    """The sheet of parts, whose limits must be in cycles."""
    table = cells.table
    cells.labels("engine", needed=True)
    table.roles = {{"engine": "unit"}.get(role, role.replace("_", " ")): column for role, column in table.roles.items()}
    return read_sheet(table, time_unit="cycles", priced=False)
