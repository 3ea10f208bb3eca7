"""Which right-censored units are still in service, and which were taken out before they failed."""

from __future__ import annotations

import numpy as np

from bayes_engine.data import columns, status
from bayes_engine.data.read_lives.bounds import Dates
from bayes_engine.data.table import Table
from bayes_engine.headers import bare
from bayes_engine.numerics.arrays import Flags


def _by_words(table: Table, column: str) -> Flags | None:
    """Beside a word such as "on wing", a word such as "suspended" or "LLP" is a removal."""
    keys = status.keys_of(table, column)
    if (running := keys.isin(status.STILL_RUNNING)).any():
        return (running | (keys == "")).to_numpy()
    removed = keys.isin(status.PLANNED_REMOVALS)
    return ~removed.to_numpy() if removed.any() else None


def in_service(table: Table, dates: Dates | None, failed: Flags) -> Flags | None:
    """For each row, whether its unit was still in service at the end of the records; None if the table does not say."""
    if dates is not None:
        return dates.running.astype(bool)
    found: list[Flags | None] = []
    for column in table.frame.columns:
        is_state = column in (table.roles.get(role) for role in ("status", "reason"))
        if is_state or bare(column) in status.REASON_HEADERS | status.MODE_HEADERS:
            found.append(_by_words(table, column))
        elif bare(column) in columns.REMOVED and table.holds_dates(column) and table.empty(column).any():
            found.append(table.empty(column))
    known = [flags for flags in found if flags is not None]
    return np.logical_and.reduce(known) & ~failed if known else None
