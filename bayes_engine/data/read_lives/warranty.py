"""A warranty ("Nevada") chart: a row for each period's shipments, and a column for each period's returns."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare, time_unit_of, words
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Table
from bayes_engine.numerics.arrays import Array, Ints

SHIPPED = {
    "shipped",
    "shipments",
    "ship",
    "unitsshipped",
    "qtyshipped",
    "quantityshipped",
    "sold",
    "sales",
    "unitssold",
}
MONTHS = ("%b", "%B", "%b %y", "%b %Y", "%B %y", "%B %Y", "%Y %m", "%m %Y", "%Y %b", "%Y %m %d", "%Y %m %d %H:%M:%S")


def is_chart(table: Table) -> bool:
    """Whether a column counts shipments, and others are named as periods."""
    headers = list(table.frame.columns)
    if len(headers) < 3 or table.roles or not SHIPPED & set(map(bare, headers)):
        return False
    return any(map(_month, headers)) or words(headers[2]) in map(words, table.text(headers[0])[:2])


def _month(label: str) -> tuple[int, bool] | None:
    """A label's month by number, and whether that counts the years too."""
    for form in MONTHS:
        with suppress(ValueError):
            date = datetime.datetime.strptime(re.sub(r"[-/.\s']+", " ", label).strip().replace("Sept ", "Sep "), form)
            return (12 * date.year + date.month, True) if "y" in form.lower() else (date.month, False)
    return None


def _periods(table: Table, shipped: list[str], returned: list[str]) -> tuple[int, str | None]:
    """The place of the first column of returns among the rows' periods, 0 or 1, and the unit of time."""
    rows, heads = ([_month(label) or words(label) for label in labels] for labels in (shipped, returned))
    lag = 0 if heads[0] == rows[0] else 1
    months = [label[0] for label in (*rows[:lag], *heads) if isinstance(label, tuple)]
    monthly = len(months) == lag + len(heads)
    has_gap = monthly and any(step not in (1, -11) for step in np.diff(months))
    if has_gap or any(row != head for row, head in zip(rows[lag:], heads)) or len(rows) > lag + len(heads):
        raise DataError(
            f"{table.name} looks like a warranty chart, but its rows and columns are not one unbroken run of periods. "
            "Give every period a row and a column, with 0 where nothing was shipped or returned."
        )
    return lag, "months" if monthly else time_unit_of(table.frame.columns[0])


def read_chart(table: Table) -> Lives:
    """A unit that comes back in its k-th period of returns failed in (k - 1, k]; the rest are suspended at the last."""
    period, shipped, *returns = table.frame.columns
    if bare(shipped) not in SHIPPED or not all(table.is_numeric(c) or table.empty(c).all() for c in returns):
        raise DataError(
            f"{table.name} looks like a warranty chart. Its columns must be the period, the number shipped, and then "
            "just each period's returns, in order."
        )
    table.claim(period=period, shipped=shipped)
    lag, time_unit = _periods(table, list(table.text(period)), returns)
    ages, counts = _returns(table, _observed(table, returns))
    left = _whole(table, shipped, missing=False) - counts.sum(axis=1)
    table.refuse(left < 0, shipped, "is fewer than the returns in its row. Correct one of them.")
    first = "the period of shipment" if lag == 0 else "the period after shipment"
    total = int(left.sum() + counts.sum())
    table.notes.append(
        f"This is a warranty chart of {total:,} units. A return in {first} is a failure in (0, 1], and so on."
    )
    row, column = np.nonzero(counts)
    running = np.flatnonzero(left > 0)
    rows = np.append(row, running)
    return Lives(
        lower=np.append(ages[row, column] - 1.0, np.maximum(ages[running, -1], 0)),
        upper=np.append(ages[row, column], np.full(len(running), np.inf)),
        count=np.append(counts[row, column], left[running]).astype(np.int64),
        entry=np.zeros(len(rows)),
        others=pd.DataFrame({period: table.text(period)[rows]}, table.frame.index[rows]),
        time_unit=time_unit,
        source=table.source(),
    )


def _observed(table: Table, returns: list[str]) -> list[str]:
    """The columns of returns up to the last that has any entry."""
    count = len(np.trim_zeros([not table.empty(column).all() for column in returns], "b"))
    if count < len(returns):
        table.warn(
            f"From “{returns[count]}” on there is no entry, so that time is taken as still to come. "
            "Put 0 where there was no return."
        )
    return returns[: max(count, 1)]


def _returns(table: Table, returns: list[str]) -> tuple[Ints, Array]:
    """The age in periods, and the number of returns, in each cell."""
    ages = np.arange(1, len(returns) + 1) - np.arange(len(table.frame))[:, None]
    counts = np.zeros(ages.shape)
    for place, column in enumerate(returns):
        table.refuse_errors(column, "no return")
        counts[:, place] = np.nan_to_num(_whole(table, column, missing=True))
        too_early = (counts[:, place] > 0) & (ages[:, place] < 1)
        table.refuse(too_early, column, "counts returns too early for that shipment.")
    return ages, counts


def _whole(table: Table, column: str, missing: bool) -> Array:
    values = table.numbers(column, missing=missing)
    table.refuse(np.nan_to_num(values) % 1 != 0, column, "is not a whole number of units.")
    return values
