"""A table's columns as numbers, ages and dates. What can be read two ways is settled from the rest of the table."""

from __future__ import annotations

import datetime
from dataclasses import replace
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np
import pandas as pd

from bayes_engine.common.headers import time_unit_of, usual_name, words
from bayes_engine.data.table import bulk, notation
from bayes_engine.numerics.arrays import Array, Ints

if TYPE_CHECKING:
    from bayes_engine.data.table.table import Table


HOURS_IN = {"minutes": 1 / 60, "hours": 1.0, "days": 24.0, "weeks": 168.0, "months": 730.5, "years": 8766.0}


def _decimal(table: Table, column: str, codes: Ints, values: list[object]) -> str:
    if table.decimal:
        return table.decimal
    marks = notation.decimal_marks(values)
    if len(marks) == 2:
        comma = np.array([notation.decimal_marks([value]) == {","} for value in values])[codes]
        table.refuse(comma, column, "has a decimal comma, and other rows a decimal point. Use one of them.")
    if marks:
        return marks.pop()
    doubtful = np.array([isinstance(v, str) and ("," in v or "." in v) and notation.is_number(v) for v in values])
    if not doubtful.any():
        return "."
    for other in table.frame.columns:
        if table.is_numeric(other):
            marks |= notation.decimal_marks(table.frame[other].iloc[:5000])
    if len(marks) == 1:
        return marks.pop()
    if marks or not table.point_is_safe or any("," in str(v) for v, bad in zip(values, doubtful) if bad):
        table.refuse(doubtful[codes], column, 'can be read two ways. Pass decimal="." or decimal=",".')
    return "."


def _parsed(table: Table, column: str) -> Array:
    """The number in each cell, or NaN."""
    if written := bulk.texts_of(table.frame[column]):
        codes, texts = written
        places, patterns = bulk.patterns_of(texts)
        return bulk.to_numbers(texts, places, patterns, _decimal(table, column, places[codes], patterns))[codes]
    codes, values = table.distinct(column)
    mark = _decimal(table, column, codes, values)
    return np.array([notation.to_number(v, mark) if isinstance(v, str) else _native(v) for v in values], float)[codes]


def numbers(table: Table, column: str, *, missing: bool = False, infinite: bool = False, signed: bool = False) -> Array:
    """A column as numbers. Empty, infinite and negative cells are refused unless they are allowed."""
    if pd.api.types.is_numeric_dtype(table.frame[column]):
        result = table.frame[column].to_numpy(float, na_value=np.nan, copy=True)
    else:
        result = _parsed(table, column)
        if np.isnan(result).any():
            table.refuse(np.isnan(result) & ~table.empty(column), column, "is not a number. Correct it.")
    if not missing:
        table.refuse(np.isnan(result), column, "stands where a number is needed. Fill it in, or remove the row.")
    if not infinite:
        table.refuse(np.isinf(result), column, "is not a finite number. Correct it.")
    if not signed:
        table.refuse(result < 0, column, "is negative. Correct it.")
    return result


def times(table: Table, column: str, wanted: str | None = None, **allowed: bool) -> tuple[Array, str | None]:
    """A column of ages, and the unit that it states. Durations, such as 2229:10, come in the header's unit, else
    in the `wanted` one, else in hours; timedeltas in days. `allowed` goes to `numbers`."""
    stated = time_unit_of(column)
    if table.frame[column].dtype.kind in "biuf":
        return table.numbers(column, **allowed), stated
    codes, values = table.distinct(column)
    hours = [notation.to_hours(value) for value in values]
    if all(value is None for value in hours):
        return table.numbers(column, **allowed), stated
    written = any(isinstance(value, str) and h is not None for value, h in zip(values, hours))
    unit = stated or (usual_name(wanted) if wanted else "hours" if written else "days")
    in_seconds = {"sec", "secs", "s", "seconds", "ss"} & set(words(column)) and stated != "hours"
    if unit not in HOURS_IN or (written and (in_seconds or stated not in (None, "hours"))):
        remedy = "Give plain numbers."
        table.refuse(np.array([h is not None for h in hours])[codes], column, f"is not a number of {unit}. {remedy}")
    plain = np.array([value if h is None else h / HOURS_IN[unit] for value, h in zip(values, hours)], object)
    table.notes.append(f"The durations in “{column}” are read in {unit}.")
    converted = replace(table, frame=table.frame.assign(**{column: plain[codes]}))
    return converted.numbers(column, **allowed), unit


def _days_and_seconds(table: Table, column: str) -> tuple[Ints, list[object], Array | float]:
    """As `Table.distinct`, but with the time of day taken out of the cells, and given in seconds for each row."""
    cells = table.frame[column]
    if pd.api.types.is_datetime64_dtype(cells):
        codes, days = pd.factorize(cells.dt.normalize())
        return codes, [*days, ""], np.floor((cells - cells.dt.normalize()).dt.total_seconds().to_numpy())
    if written := bulk.texts_of(cells):
        codes, texts = written
        places, days, seconds = bulk.without_clock(texts)
        return places[codes], days, seconds[codes]
    return *table.distinct(column), 0.0


def _serial_dates(table: Table, column: str, values: list[object]) -> list[datetime.datetime | None]:
    """For each distinct cell, the date that it stands for if it is a number. Under a unit, a number is an age."""
    is_age = bool(time_unit_of(column)) and words(column) != ["day"]
    dates = [None if is_age else notation.from_serial(value, table.epoch) for value in values]
    if any(dates):
        text = f"The numbers in “{column}” are read as dates, such as {max(filter(None, dates)):%Y-%m-%d}."
        if "date" in words(column):
            table.notes.append(text)
        else:
            table.warn(f"{text} If they are ages, give the time since installation in a column of its own.")
    return dates


def _seconds(written: list[datetime.datetime | None], zone: datetime.tzinfo | None) -> Array:
    """Seconds since 1970 by the clock on the wall: in this `zone`, or else where each was written."""
    moved = (date.astimezone(zone) if zone and date and date.tzinfo else date for date in written)
    local = [date.replace(tzinfo=None) if date and date.tzinfo else date for date in moved]
    return (np.array(local, "datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _latest_zone(columns: list[list[datetime.datetime | None]]) -> datetime.tzinfo | None:
    latest = max((date for written in columns for date in written if date and date.tzinfo), default=None)
    return None if latest is None else datetime.timezone(latest.utcoffset() or datetime.timedelta(0))


def dates(table: Table, *columns: str, one_zone: bool = False) -> list[Array]:
    """Columns as days since 1970, NaN where empty. The order of day and month is settled across all of them.

    A time stamp with an offset keeps its local day. With `one_zone`, all take the offset of the latest one, so that
    their differences are the time that passed.
    """
    readings: dict[bool, list[Array]] = {}
    cells = [_days_and_seconds(table, column) for column in columns]
    serials = {column: _serial_dates(table, column, values) for column, (_, values, _) in zip(columns, cells)}
    for dayfirst in (True, False) if table.dayfirst is None else (table.dayfirst,):
        written = [
            [date or notation.to_date(value, dayfirst) for date, value in zip(serials[column], values)]
            for column, (_, values, _) in zip(columns, cells)
        ]
        zone = _latest_zone(written) if one_zone else None
        readings[dayfirst] = [
            (_seconds(own, zone)[codes] + clock) / 86400 for own, (codes, _, clock) in zip(written, cells)
        ]
    best, *rest = sorted(readings.values(), key=lambda reading: np.isnan(reading).sum())
    for column, days in zip(columns, best):
        if np.isnan(days).any():
            table.refuse(np.isnan(days) & ~table.empty(column), column, "is not a date. Write it as 2024-01-31.")
    if rest and np.isnan(rest[0]).sum() == np.isnan(best).sum():
        for column, one, other in zip(columns, best, rest[0]):
            table.refuse(np.abs(one - other) > 0, column, "can be read two ways. Pass dayfirst=True or False.")
    return best


def _native(value: SupportsFloat) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None
