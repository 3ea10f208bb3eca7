"""Utilisation with a column for each month, turned into a row for each aircraft and month."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import words
from bayes_engine.data.table import Role, Table, to_date, to_month
from bayes_engine.data.table.notation import month_number
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Texts

MEASURES = {"cycles": columns.CYCLES - {"csn", "tc"}, "hours": columns.HOURS - {"tsn", "hsn"}}
UNSTATED = "cycles, if the counters agree"  # the role of months whose table does not say what they count
HOW_TO_STATE = 'If they are cycles, name the first month with columns={"utilisation": {"cycles": ...}}.'


def _measure(text: str) -> str:
    """The one of `MEASURES` that a header, a cell or the name of a file speaks of; otherwise an empty text."""
    found = [name for name, own in MEASURES.items() if own.intersection(words(text))]
    return found[0] if len(found) == 1 else ""


def months_of(table: Table) -> dict[str, datetime.datetime | int]:
    """The columns that are headed by a month, with its first day; or with its number, beside a column of years."""
    measures = MEASURES["cycles"] | MEASURES["hours"]
    texts = {c: " ".join(w for w in words(c) if w not in measures) if _measure(c) else c for c in table.frame.columns}
    found: dict[str, datetime.datetime | int] = {}
    for dayfirst in (True, False):  # in the wrong order, the firsts of the months all fall in January
        dates = {column: to_month(text) or to_date(text, dayfirst) for column, text in texts.items()}
        own = {column: datetime.datetime(date.year, date.month, 1) for column, date in dates.items() if date}
        found = dict(own) if len(set(own.values())) > len(set(found.values())) else found
    if not found and (columns.YEAR | Role.named("fy")).among(table.frame.columns):
        found = {column: month for column, text in texts.items() if (month := month_number(text))}
    return found if len(found) > 1 else {}


def _of_rows(table: Table, months: Mapping[str, object]) -> Texts | None:
    """Each row's measure, if a column says so."""
    for column in (column for column in table.free if column not in months and not table.is_numeric(column)):
        codes, texts = table.coded_labels(column)
        if any(measures := list(map(_measure, texts))):
            unknown = np.array([not own for own in measures])[codes]
            table.refuse_words(unknown, column, "measure of flying", "Name such rows in drop_rows=.")
            table.claim(measure=column)
            return np.array(measures, object)[codes]
    return None


def by_row(table: Table, named: Mapping[str, str]) -> Table:
    """The same reading with the columns month, cycles and hours. An empty cell gives no row."""
    months = months_of(table)
    table.claim(**{role: column for role, column in named.items() if role != "cycles"})
    owners = [table.find(role, known) for role, known in (("engine", columns.ENGINE), ("aircraft", columns.AIRCRAFT))]
    if not any(owners):
        raise DataError(
            f'{table.name} names no aircraft or engine. Pass columns={{"utilisation": {{"aircraft": ...}}}}.'
        )
    of_rows, stated = (
        _of_rows(table, months),
        "cycles" if "cycles" in named else _measure(table.name.rpartition(".")[0] or table.name),
    )
    numbers = [month for month in months.values() if isinstance(month, int)]
    if len(numbers) > 2 and set(np.diff(numbers)) == {1, -11}:
        raise DataError(
            f"{table.name}: its months run over the end of a year, as in a financial year. Head each column with its "
            "month and year, or give a row for each calendar year."
        )
    keys, parts = list(filter(None, owners)), []
    for column, month in months.items():
        if isinstance(month, int):
            years = table.counts(table.require("year", columns.YEAR), "years").astype(int)
        first = [f"{year}-{month:02}" for year in years] if isinstance(month, int) else f"{month:%Y-%m}"
        measure = _measure(column) or (stated if of_rows is None else of_rows)
        values = table.plain_times(column, None if _measure(column) else "hours", missing=True)[0]
        is_hours = np.broadcast_to(measure == "hours", len(values))
        table.refuse(
            ~is_hours & (values % 1 > 0),
            column,
            "is not a whole number of cycles. If these are hours, add the cycles, and a column that says which is "
            "which.",
        )
        flown = {"cycles": np.where(is_hours, np.nan, values), "hours": np.where(is_hours, values, np.nan)}
        parts.append(pd.DataFrame({key: table.text(key) for key in keys} | {"month": first} | flown, table.frame.index))
    rows = pd.concat(parts).dropna(subset=list(MEASURES), how="all")
    flown_in = rows[rows["cycles"].notna()].drop(columns="hours").sort_index(kind="stable")
    if flown_in.empty:
        raise DataError(f"{table.name} has no cycles for its months. Add them. {HOW_TO_STATE}")
    hours = rows.groupby([*keys, "month"])["hours"].max()
    table.notes.append(f"Each of {len(months)} columns is taken as a month's flying.")
    roles: dict[str, str] = {role: table.roles[role] for role in ("engine", "aircraft") if role in table.roles}
    is_stated = of_rows is not None or stated or all(map(_measure, months))
    roles |= {"month": "month", "cycles": "cycles", "hours": "hours"} | ({} if is_stated else {UNSTATED: "cycles"})
    return replace(table, frame=flown_in.join(hours, on=[*keys, "month"]), roles=roles)
