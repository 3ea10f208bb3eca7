"""A table of utilisation, as the cycles and hours that each aircraft or engine flew in each month or day."""

from __future__ import annotations

import calendar
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.headers import words
from bayes_engine.data.exports.cells import Cells
from bayes_engine.data.table import Table, as_text, from_serial, to_date
from bayes_engine.numerics.arrays import Array

MONTHS = {
    name.lower(): place for names in (calendar.month_name, calendar.month_abbr) for place, name in enumerate(names)
}
MONTHS |= {"sept": 9}
MAX_CYCLES_A_DAY = 30  # more than any jet flies
MIN_TOTALS = 6  # rows in which cycles must rise every time before they are taken for a running total


def _first_of_month(text: str) -> str:
    """Write 2019-01, 01/2019, 01/19, 201901 or Jan-19 as the date on which that month begins. Anything else is left."""
    parts = [text[:4], text[4:]] if re.fullmatch(r"(19|20)\d{4}", text) else re.findall(r"[a-z]+|\d+", text.lower())
    parts = [part for part in parts if part != "m"]
    if len(parts) == 2:
        year, month = parts if len(parts[0]) == 4 and parts[0].isdigit() or parts[1].isalpha() else parts[::-1]
        number = MONTHS.get(month) or (int(month) if month.isdigit() else 0)
        if year.isdigit() and len(year) in (2, 4) and 1 <= number <= 12:
            return f"{int(year) + 2000 * (len(year) == 2)}-{number:02}-01"
    return text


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
    written = [_first_of_month(as_text(value)) for value in values]
    names_months = any(new != as_text(old) for new, old in zip(written, values))
    dates = [new if names_months else from_serial(old, table.epoch) or old for new, old in zip(written, values)]
    table = replace(table, frame=table.frame.assign(**{column: np.array(dates, object)[codes]}))
    table = replace(table, dayfirst=_order_of_months(table, [text for text in written[:100] if text]))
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
    return rows
