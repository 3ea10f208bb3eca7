"""Which right-censored units are still in service, and which were taken out before they failed."""

from __future__ import annotations

import re

import numpy as np

from bayes_engine.data.read_lives.bounds import Dates
from bayes_engine.data.table import Table
from bayes_engine.data.vocabulary import columns, status
from bayes_engine.numerics.arrays import Flags

_RUNNING = (
    f"(?!un|inactive|inop|not(?!removed)).*({'|'.join(sorted(status.STILL_RUNNING))}|flying|spare|current|notremoved)"
)


def _says_running(table: Table, column: str) -> Flags:
    codes, texts = table.coded_text(column)
    return np.array([bool(re.match(_RUNNING, status.key_of(text))) for text in texts])[codes]


def _says_removed(table: Table, column: str) -> Flags:
    """Any reason for a removal shows that there was one. A status or a mode must name a removal."""
    if column != table.roles.get("reason") and not columns.USUAL_REASON(column):
        codes, texts = table.coded_text(column)
        return np.array(list(map(status.is_planned_removal, texts)))[codes]
    keys = status.keys_of(table, column)
    is_no_reason = table.empty(column) | keys.isin(status.NO_MODE - status.PLANNED_REMOVALS | set(status.WORDS))
    return ~is_no_reason.to_numpy() & ~_says_running(table, column)


def in_service(table: Table, dates: Dates | None, failed: Flags) -> Flags | None:
    """For each row, whether its unit was still in service at the end of the records; None if the table does not say."""
    roles = [table.roles.get(role) for role in ("status", "reason")]
    worded = [c for c in table.frame.columns if c in roles or columns.USUAL_REASON(c) or columns.USUAL_MODE(c)]
    none = np.zeros(len(failed), bool)
    running = np.logical_or.reduce([none, *(_says_running(table, column) for column in worded)])
    removed = np.logical_or.reduce([none, *(_says_removed(table, column) for column in worded)])
    if dates is not None:
        running |= dates.running.astype(bool)
        # Where every row has an end date, running units are given the day of the export.
        return ~failed & (running if running.any() else ~removed & (dates.end == dates.end.max()))
    for column in table.free:
        if columns.USUAL_REMOVED(column) and table.may_hold_dates(column) and table.empty(column).any():
            removed |= ~table.empty(column)
    return ~failed & (running | ~removed) if (removed | running)[~failed].any() else None
