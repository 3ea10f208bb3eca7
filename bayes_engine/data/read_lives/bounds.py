"""From a table's times or dates, and each row's state, to the bounds on each life."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted
from bayes_engine.common.errors import DataError
from bayes_engine.data import defaults
from bayes_engine.data.table import Table, to_date
from bayes_engine.data.vocabulary import columns
from bayes_engine.data.vocabulary import status as states
from bayes_engine.numerics.arrays import Array, Flags, Texts
from bayes_engine.numerics.weighted import ties_at_maximum

NOT_EXACT = {"c", "censored", *states.FLAGS}  # these may mean an interval as well as a suspension
AS_STATUS = ("the status, which says who failed", "status", "all_failed=True")
FAR_FUTURE = 47_117  # the first day of 2099


class Dates(NamedTuple):
    """Each row's installation and its removal, or the day `as_of` if it was `running` then, in days."""

    start: Array
    end: Array
    running: Flags


def as_of_date(as_of: object, dayfirst: bool | None) -> datetime.datetime:
    """The local date and time at which the records stand."""
    today = to_date(as_of, bool(dayfirst))
    if today is None or (dayfirst is None and to_date(as_of, True) not in (None, today)):
        raise DataError(f"as_of={as_of!r} is not a clear date. Write it as 2024-01-31.")
    return today.replace(tzinfo=None)


def dates_known_at(table: Table, as_of: object) -> tuple[pd.DataFrame, Flags]:
    """The fields of `Dates` by row number, as they stood at `as_of`; and which rows were removed only after that.

    Rows installed later leave the table here.
    """
    first, second = table.roles["installed"], table.roles["removed"]
    table.refuse_errors(second, "a unit still in service")
    start, end = table.dates(first, second, one_zone=True)
    table.refuse(np.isnan(start), first, "stands where a date is needed. Fill it in.")
    table.refuse(end < start, first, "is after the removal date. Correct it.")
    later = np.zeros(len(start), bool)
    if as_of is None:
        table.refuse(end >= FAR_FUTURE, second, "looks like a code for a unit still in service. Pass as_of=.")
        table.refuse(np.isnan(end), second, "marks a unit still in service. Pass as_of=, today's date.")
        return pd.DataFrame(Dates(start, end, later)._asdict(), table.frame.index), later
    today = (as_of_date(as_of, table.dayfirst) - datetime.datetime(1970, 1, 1)) / datetime.timedelta(days=1)
    close = today + 1 - 1e-9 if today.is_integer() else today  # a date with no hour takes in its whole day
    later = end > close
    running = np.isnan(end) | later
    table.refuse((start > close) & np.isnan(end) & (not later.any()), first, "is after as_of. Correct one of them.")
    known = pd.DataFrame(
        Dates(start, np.where(running, np.maximum(today, start), end), running)._asdict(), table.frame.index
    )
    installed = start <= close
    table.keep(installed, "they were installed after as_of")
    if removed_later := int((later & installed).sum()):
        table.notes.append(f"{counted(removed_later, 'unit')} removed after as_of: each is suspended at that date.")
    return known[installed], later[installed]


def from_dates(table: Table, state: Texts | None, all_failed: bool, dates: Dates) -> tuple[Array, Array]:
    """Bounds in days."""
    running = dates.running
    removed = table.roles["removed"]
    if state is None:
        table.notes.append("There is no status column, so every removal is taken as a failure.")
        if not all_failed:
            defaults.refuse_unused(table, defaults.could_be_status, *AS_STATUS)
            is_last = ~running & (dates.end == dates.end.max())
            problem = "is the last date in many rows, as if the records were exported then. Empty the cell of each unit"
            is_piled = (
                not running.any() and is_last.sum() > max(2, len(is_last) / 5) and np.ptp(dates.start[is_last]) > 0
            )
            table.refuse(is_last & is_piled, removed, f"{problem} still in service, or pass all_failed=True.")
    else:
        table.refuse(running & (state != states.SUSPENSION), removed, "stands where a failure needs its date.")
        if word := table.roles.get("status") or table.roles.get("reason"):
            at_odds = states.keys_of(table, word).isin(states.STILL_RUNNING).to_numpy() & ~running
            at_odds &= dates.end < dates.end.max()  # some systems give running units the day of the export
            table.question(at_odds, word, "says that the unit still runs, but it has a removal date.")
        running = state == states.SUSPENSION
    days = dates.end - dates.start
    return days, np.where(running, np.inf, days)


def from_time(table: Table, state: Texts | None, all_failed: bool, time: Array, count: Array) -> tuple[Array, Array]:
    """Bounds from one column of times."""
    if state is not None:
        clock = table.roles["time"]
        table.refuse(state == states.INTERVAL, clock, "is an interval with one bound. Pass lower= and upper=.")
        return np.where(state == states.LEFT, 0.0, time), np.where(state == states.SUSPENSION, np.inf, time)
    if not all_failed:
        _require_no_sign_of_status(table, time, count)
    table.notes.append("There is no status column, so every row is taken as a failure.")
    return time, time.copy()


def _require_no_sign_of_status(table: Table, time: Array, count: Array) -> None:
    """Every row is a failure only if no column could say otherwise, and the times do not."""
    for column in (columns.USUAL_REMOVED | columns.USUAL_MODE).among(table.free):
        remedy = f"Pass status={column!r} with the values that mean a failure in failed=; or pass all_failed=True."
        is_none = table.empty(column) | (states.keys_of(table, column) == states.NO_EVENT_CODE).to_numpy()
        table.refuse(is_none, column, f"suggests a unit that has not failed. {remedy}")
    defaults.refuse_unused(table, _has_open_ends, "the upper bounds of the lives", "upper", "all_failed=True")
    defaults.refuse_unused(table, defaults.could_be_status, *AS_STATUS)
    if table.headerless:
        raise DataError(f"{table.name} has no status column. Pass suspensions= with a second list, or all_failed=True.")
    if tied := ties_at_maximum(time, count):
        raise DataError(
            f"{table.name}, column {table.roles['time']!r}: {tied:,} of the times equal the largest, as if observation "
            "stopped there. If those units had not failed, add a status column; if they had, pass all_failed=True."
        )


def _has_open_ends(table: Table, column: str) -> bool:
    return (values := defaults.numbers_in(table, column)) is not None and bool(np.isinf(values).any())


def _tells_more_than_bounds(is_open: Flags) -> defaults.Test:
    """Beside bounds that leave some lives open, a column of zeros and ones is a covariate."""
    return lambda table, column: (
        (defaults.says_who_failed(table, column) and not columns.MODE(column))
        or (not is_open.any() and defaults.could_be_flags(table, column))
    )


def from_pair(table: Table, state: Texts | None, low: Array, high: Array, censored: str | None) -> tuple[Array, Array]:
    """Bounds from a lower and an upper column, either of which may be empty."""
    left, right = table.roles["lower"], table.roles.get("upper") or table.roles["time"]
    table.refuse_errors(left, "a failure before the first inspection")
    table.refuse_errors(right, "a unit still in service")
    table.refuse(np.isnan(low) & ~np.isfinite(high), left, "leaves the row with no time at all. Fill it in.")
    table.refuse(high < low, right, f"is below the lower bound in {left!r}. Correct one of them.")
    high = np.where(np.isnan(high), np.inf, high)
    if state is None:
        defaults.refuse_unused(table, _tells_more_than_bounds(np.isinf(high)), *AS_STATUS[:2], "covariates")
        return np.nan_to_num(low), high
    state = _settle_two_bounds(table, state, low, high, censored)
    suspended = state == states.SUSPENSION
    early = state == states.LEFT
    table.refuse(~suspended & ~early & np.isinf(high), right, "stands where a failure needs a time.")
    table.refuse((state == states.INTERVAL) & (low == high), right, "makes an interval of no width. Correct it.")
    table.refuse(
        (state == states.FAILURE) & np.isnan(low), left, "could mean exact or left-censored. Give a time or 0."
    )
    sound_until = (low > 0) & (low < high) & np.isfinite(high)
    table.refuse(early & sound_until, left, "is an age at which the unit was sound, but the row is left-censored.")
    last = np.where(np.isfinite(high), high, low)
    return np.where(suspended, last, np.where(early, 0.0, np.nan_to_num(low))), np.where(suspended, np.inf, last)


def _settle_two_bounds(table: Table, state: Texts, low: Array, high: Array, censored: str | None) -> Texts:
    """The states, once it is known what it means that a row with two different bounds is marked as no failure."""
    column = table.roles.get("status")
    if column is None or "upper" not in table.roles:  # a last inspection beside an end time contradicts nothing
        return state
    keys = states.keys_of(table, column)
    spread = np.isfinite(high) & (np.nan_to_num(low) < high)
    table.refuse(spread & (keys == "exact").to_numpy() & (low > 0), column, "stands beside two different bounds.")
    marked = spread & (state == states.SUSPENSION)
    unclear = marked & keys.isin(NOT_EXACT).to_numpy()
    if unclear.any() and censored is None:
        exact = state == states.FAILURE
        if not (exact.any() and (low == high)[exact].all() and (low[unclear] > 0).any()) or (low == high)[~exact].any():
            remedy = 'Pass censored="interval" if they failed between the bounds, or "right" if they outlived both.'
            table.refuse(unclear, column, f"marks no failure, but the row has two finite bounds. {remedy}")
        censored = "interval"
    if censored == "interval" and unclear.any():
        rows = counted(int(unclear.sum()), "row")
        table.notes.append(
            f"In {rows}, “{column}” is taken to mean a failure between the bounds, whose time is not exact; if those "
            'units outlived both, pass censored="right".'
        )
        state = np.where(unclear, states.INTERVAL, state)
        marked = marked & ~unclear
    if marked.any():
        table.notes.append(f"{counted(int(marked.sum()), 'suspension')} with two bounds: each ran to the upper one.")
    return state
