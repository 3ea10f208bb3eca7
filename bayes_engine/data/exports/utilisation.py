"""A table of utilisation, as the cycles and hours that each aircraft or engine flew in each month or day."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.headers import words
from bayes_engine.data.exports.cells import Cells
from bayes_engine.data.table import Table, as_text, from_serial, to_date, to_month
from bayes_engine.numerics.arrays import Array

MAX_CYCLES_A_DAY = 30  # more than any jet flies
PEAK = 2.0  # times the third busiest month; no season makes so much difference
MIN_TOTALS = 6  # rows in which cycles must rise every time before they are taken for a running total


def _month_bounds(days: Array) -> tuple[Array, Array]:
    months = np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[M]")
    following = months + np.timedelta64(1, "M")
    return months.astype("datetime64[D]").astype(float), following.astype("datetime64[D]").astype(float)


def _order_of_months(table: Table, texts: list[str]) -> bool | None:
    """In a column of months, 01/02/2019 and 01/03/2019 are read in the order that makes each the first of a month."""
    fitting = [
        first for first in (True, False) if all((day := to_date(text, first)) and day.day == 1 for text in texts)
    ]
    return fitting[0] if len(fitting) == 1 and table.dayfirst is None else table.dayfirst


def _periods(cells: Cells) -> tuple[Array, Array]:
    """When each row's period starts and ends. Dates that lie a month or a week apart stand for those periods."""
    table = cells.table
    role = "date" if cells.has("date") else "month"
    column = table.roles[role]
    codes, values = table.distinct(column)
    if role == "month" and cells.has("year") and all(len(words(as_text(value))) <= 1 for value in values):
        codes, joined = pd.factorize(table.text(table.roles["year"]) + " " + table.text(column))
        values = list(joined)
    months = [to_month(as_text(value)) for value in values]
    names_months = any(months)
    dates = [month or from_serial(value, table.epoch) or value for month, value in zip(months, values)]
    table = table.with_column(column, np.array(dates, object)[codes])
    table = replace(table, dayfirst=_order_of_months(table, [text for text in map(as_text, values[:100]) if text]))
    days = np.floor(replace(cells, table=table).days(role)[0])
    first, after = _month_bounds(days)
    gaps = np.diff(np.unique(days))
    usual = np.median(gaps) if len(gaps) else 30 if role == "month" else 1
    period = "month" if names_months or 28 <= usual <= 31 else "week" if usual == 7 else "day"
    table.notes.append(f"Each row is taken as a {period}.")
    if period == "week":
        days = days - 6 * bool({"end", "ending", "to"} & set(words(column)))
    return (first, after) if period == "month" else (days, days + (7 if period == "week" else 1))


def _are_totals(rows: pd.DataFrame) -> bool:
    """Whether the cycles are a running total: they never fall, and they are more than a period can hold."""
    rises = rows.sort_values("start").groupby(["engine", "aircraft"], observed=True)["cycles"].diff().dropna()
    too_many = rows["cycles"] > MAX_CYCLES_A_DAY * (rows["end"] - rows["start"])
    return len(rises) >= MIN_TOTALS and bool((rises >= 0).all()) and too_many.mean() > 0.5


def read_utilisation(cells: Cells) -> pd.DataFrame:
    """Read one table. A row with an engine is that engine's, and any other is its aircraft's.

    `total_cycles` and `total_hours` are counters at the end of the period. Where they stand alone, the period runs from
    the row before.
    """
    table = cells.table
    start, end = _periods(cells)
    numbers = {role: cells.numbers(role) for role in ("cycles", "hours", "total_cycles", "total_hours")}
    rows = cells.frame(**cells.keys(), start=start, end=end, **numbers)
    if is_total := not cells.has("total_cycles") and _are_totals(rows):
        table.notes.append(f"“{table.roles['cycles']}” only rises, so it is taken as a running total.")
        rows = rows.assign(total_cycles=rows["cycles"], total_hours=rows["hours"], cycles=np.nan, hours=np.nan)
    rows["is_monthly"] = end - start > 7
    if is_total or not cells.has("cycles"):
        owner = np.where(rows["engine"] == "", rows["aircraft"], rows["engine"])
        before = (
            rows.sort_values("start")
            .groupby(pd.Series(owner))[["end", "total_cycles", "total_hours"]]
            .shift()
            .sort_index()
        )
        rows["cycles"], rows["hours"] = (rows[name] - before[name] for name in ("total_cycles", "total_hours"))
        rows["start"] = before["end"].where(before["end"] < rows["end"], rows["start"])
    column = table.roles.get("cycles") or table.roles["total_cycles"]
    table.refuse(rows["cycles"] < 0, column, "is below the total in the row before it. Correct one of them.")
    is_too_many = rows["cycles"] > MAX_CYCLES_A_DAY * (rows["end"] - rows["start"])
    table.refuse(is_too_many, column, f"makes more than {MAX_CYCLES_A_DAY} cycles a day. Correct it.")
    for role in filter(cells.has, ("cycles", "hours") if not is_total else ()):
        _question_peaks(table, table.roles[role], rows[role].where(rows["is_monthly"]), rows)
    return rows


def _question_peaks(table: Table, column: str, flown: pd.Series, rows: pd.DataFrame) -> None:
    """A month far above all but a few of its aircraft's others has a digit too many, or two in the wrong order."""
    owners = flown.groupby([rows["engine"], rows["aircraft"]], observed=True)
    others = flown.where(owners.rank(method="first", ascending=False) > 2).groupby(
        [rows["engine"], rows["aircraft"]], observed=True
    )
    is_peak = (
        (flown > PEAK * others.transform("max")) & (others.transform("median") > 0) & (owners.transform("count") >= 8)
    )
    table.question(is_peak, column, "is far more than in any usual month.")
