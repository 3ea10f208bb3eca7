"""A warranty ("Nevada") chart: a row for each period's shipments, and a column for each period's returns."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError, whole
from bayes_engine.common.headers import shared_unit, time_unit_of, words
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Table, to_date, to_month
from bayes_engine.data.table.notation import month_number
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array, Flags, Ints

RETURNED = re.compile(r"(?i)(?<![a-z])(return(s|ed)?|claims?|fail(ed|ures)?|in|qty|quantity)(?![a-z])|[_:()]")
UNITS = {("month", 1): "months", ("month", 3): "quarters", ("month", 12): "years", ("day", 7): "weeks"}
UNITS |= {("day", 1): "days", ("name", 1): "months"}
CLEAR_STOP = (
    7  # returns that were to be expected beyond the oldest one; with this many, none comes once in 1,000 charts
)
LEAST_STOP = 3  # the same, where the cells from that age on are also the only blank ones


class Periods(NamedTuple):
    """Some periods by their `numbers`, which count in one `kind` of step: month, day, a month's name, or ordinal."""

    kind: str
    numbers: Ints


def _period(label: str) -> tuple[str, int] | None:
    text = RETURNED.sub(" ", label).strip()
    if month := month_number(text):
        return "name", month
    if date := to_month(text):
        return "month", 12 * date.year + date.month
    if found := re.fullmatch(r"(?i)(?:FY ?)?((?:19|20)\d\d)?[ -]?(?:Q([1-4]))?[ -]?((?:19|20)\d\d)?", text):
        year = found[1] or found[3]
        return ("month", 12 * int(year) + 3 * int(found[2] or 1) - 2) if year else None
    return ("ordinal", int(found[1])) if (found := re.fullmatch(r"[^\W\d]* ?(\d{1,3})", text)) else None


def _periods(labels: Sequence[str]) -> Periods | None:
    """Whole dates are read in the order of day and month that spaces them evenly."""
    each = [_period(label) for label in labels]
    if len(kinds := {own and own[0] for own in each}) == 1 and None not in kinds:
        numbers = np.array([own[1] for own in each if own])
        return Periods(str(kinds.pop()), np.unwrap(numbers, period=12) if each[0] and each[0][0] == "name" else numbers)
    for kind in ("month", "day"):
        for dayfirst in (True, False):
            dates = [date for label in labels if (date := to_date(label, dayfirst))]
            numbers = np.array([12 * d.year + d.month if kind == "month" else d.toordinal() for d in dates])
            if len(dates) == len(labels) and len(steps := set(np.diff(numbers))) <= 1 and 0 not in steps:
                return Periods(kind, numbers)
    return None


def _monday(label: str) -> str:
    """The date on which a week such as 202401 or 2024-W01 begins. Any other label is left as it is."""
    with suppress(ValueError):
        return f"{datetime.datetime.strptime(re.sub('[-W ]', '', label) + ' 1', '%G%V %u'):%Y-%m-%d}"
    return label


def is_chart(table: Table) -> bool:
    """Whether a column counts shipments, and others are named as periods."""
    headers = list(table.frame.columns)
    if len(headers) < 3 or table.roles or not columns.SHIPPED.among(headers[:4]):
        return False
    is_period = any(_periods([header]) for header in headers[2:])
    return is_period or words(headers[2]) in map(words, table.text(headers[0])[:2])


def _time_unit(table: Table, shipped: list[str] | None, returned: list[str], is_by_age: bool) -> str | None:
    """Check that the rows and the columns are one unbroken run of periods, and give their length."""
    stated = time_unit_of(table.roles.get("period", "")) or time_unit_of(re.sub(r"\d", " ", returned[0]))
    if stated == "weeks":
        shipped, returned = shipped and list(map(_monday, shipped)), list(map(_monday, returned))
    rows, heads = shipped and _periods(shipped), _periods(returned)
    steps = {int(step) for own in (rows, heads) if own and own.kind != "ordinal" for step in np.diff(own.numbers)}
    if shipped and not (rows and heads):  # labels of another kind, which must then be the same in both
        lag = int(words(shipped[0]) != words(returned[0]))
        fits = all(words(row) == words(head) for row, head in zip(shipped[lag:], returned))
    else:
        fits = all(set(np.diff(own.numbers)) <= {1} for own in (rows, heads) if own and own.kind == "ordinal")
    step, dated = min(steps, default=1), next((own.kind for own in (heads, rows) if own and own.kind != "ordinal"), "")
    if rows and heads and heads.kind != "ordinal":
        lag = heads.numbers[0] - rows.numbers[0]
        fits &= (lag % 12 if "name" in (rows.kind, heads.kind) else lag) in (0, step)
    if not fits or len(steps) > 1 or (len(table.frame) > len(returned) + 1 and not is_by_age):
        raise DataError(
            f"{table.name} looks like a warranty chart, but its rows and columns are not one unbroken run of periods. "
            "Give every period a row and a column, the oldest first, with 0 where nothing was shipped or returned."
        )
    return stated if heads and heads.kind == "ordinal" and stated else UNITS.get((dated, step), stated)


def _is_by_age(returns: list[str], blank: Flags) -> bool:
    """Numbered columns may count each row's own periods in service. The chart is then empty at the lower right."""
    heads = _periods(returns)
    return bool(heads and heads.kind == "ordinal" and blank[-1, -1] and not blank[:, 0].any())


def _cover(table: Table, ages: Ints, counts: Array, blank: Flags, shipped: Array) -> int:
    """The oldest age at which returns were recorded. Beyond the end of a warranty they are not, whatever failed."""
    oldest, last = int(ages.max()), int(ages[counts > 0].max(initial=0))
    written = int(ages[~blank].max(initial=0))
    if written < oldest and not blank[(ages >= 1) & (ages <= written)].any() and (counts[~blank] == 0).any():
        return written
    at_risk = np.broadcast_to(shipped[:, None], ages.shape)
    expected = counts[ages == last].sum() / max(at_risk[ages == last].sum(), 1) * at_risk[ages > last].sum()
    if written == last and not blank[(ages >= 1) & (ages <= last)].any() and expected > LEAST_STOP:
        return last
    if expected > CLEAR_STOP:
        raise DataError(
            f"{table.name}: no unit came back after {last} periods, though about {expected:,.0f} would have at the "
            f"rate before. Pass warranty={last} if the warranty ran out then, or warranty={oldest} if none failed "
            "later."
        )
    return oldest


def read_chart(table: Table, warranty: int | None, time_unit: str | None) -> Lives:
    """A unit that comes back in its k-th period of returns failed in (k - 1, k]; the rest are suspended at the last."""
    shipped = columns.SHIPPED.among([c for c in table.frame.columns[:2] if table.is_numeric(c)])[:1]
    beside = [column for column in table.frame.columns[:2] if column not in shipped]
    period = beside[0] if len(beside) == 1 and not _periods(beside) else None
    table.claim(period=period, shipped=next(iter(shipped), None))
    returns = table.free
    is_total = any("total" in words(column) for column in returns)
    if not shipped or is_total or not all(table.is_numeric(c) or table.empty(c).all() for c in returns):
        raise DataError(
            f"{table.name} looks like a warranty chart. Its columns must be the period, the number shipped, and then "
            "just each period's returns, in order. Name any other in ignored=."
        )
    for column in returns:
        table.refuse_errors(column, "no return")
    counts = np.column_stack([table.counts(column, missing=True) for column in returns])
    is_by_age, labels = _is_by_age(returns, np.isnan(counts)), list(table.text(period)) if period else None
    stated = _time_unit(table, labels, returns, is_by_age)
    time_unit = shared_unit({"the chart's periods": stated, "time_unit": time_unit}, "Leave time_unit out.")
    if (width := len(np.trim_zeros(~np.isnan(counts).all(axis=0), "b"))) < len(returns):
        table.notes.append(f"From “{returns[width]}” on there is no entry, so that time is taken as still to come.")
    blank, counts = np.isnan(counts[:, : max(width, 1)]), np.nan_to_num(counts[:, : max(width, 1)])
    ages = np.arange(1, counts.shape[1] + 1) - np.arange(len(counts))[:, None] * (not is_by_age)
    ages = np.where(is_by_age & np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1], 0, ages)
    table.refuse(np.diff(ages.max(axis=1), prepend=ages.max()) > 0, shipped[0], "has more periods than the row above.")
    units = table.counts(shipped[0])
    cover = _cover(table, ages, counts, blank, units) if warranty is None else whole("warranty", warranty, 1)
    for column, own, age in zip(returns, counts.T, ages.T):
        table.refuse((own > 0) & (age < 1), column, "counts returns too early for that shipment.")
        table.refuse((own > 0) & (age > cover), column, f"counts returns after the warranty of {cover} periods.")
    left = units - counts.sum(axis=1)
    table.refuse(left < 0, shipped[0], "is fewer than the returns in its row. Correct one of them.")
    table.notes.append(
        f"This is a warranty chart of {int(units.sum()):,} units. A return in a row's first period is a failure in "
        "(0, 1], and so on."
    )
    if cover < ages.max():
        table.settle(f"The warranty is taken to run out after {cover} periods, so no unit is observed beyond that.")
    row, place = np.nonzero(counts)
    running = np.flatnonzero(left > 0)
    rows = np.append(row, running)
    return Lives(
        lower=np.append(ages[row, place] - 1.0, ages.max(axis=1).clip(0, cover)[running]),
        upper=np.append(ages[row, place], np.full(len(running), np.inf)),
        count=np.append(counts[row, place], left[running]).astype(np.int64),
        entry=np.zeros(len(rows)),
        others=pd.DataFrame({period: table.text(period)[rows]} if period else {}, table.frame.index[rows]),
        time_unit=time_unit,
        source=table.source(),
    )
