"""The usual names of columns, and how the columns for a unit, a time and a count are told from the others."""

from __future__ import annotations

from collections.abc import Iterable, Set
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import ACTIONS, IMPLIED, TIME_UNITS, bare, split_multiple, time_unit_of, unit_of, words
from bayes_engine.data.table import Table
from bayes_engine.data.table.notation import decimal_marks
from bayes_engine.numerics.arrays import Array

UNIT = {"unit", "unitid", "unitnumber", "unitno", "engine", "engineid", "engineno", "enginenumber", "id", "serial"}
UNIT |= {"serialnumber", "serialno", "sn", "esn"}
_THINGS = ("machine", "device", "specimen", "asset")
_KINDS = ("engine", "unit", "item", "component", "equipment", "vehicle", "system", "sample", "cell", "battery")
_TAGS = ("number", "no", "nr", "id", "name", "serial", "sn")
RARER_UNIT = {*_THINGS, *(noun + tag for noun in _THINGS + _KINDS for tag in _TAGS)}
RARER_UNIT |= {"发动机", "发动机号", "發動機", "エンジン", "엔진", "двигатель", "triebwerk", "moteur"}
# These name an engine for certain, whereas a sheet of parts may also have each part's own serial number.
ENGINE = {"esn", "engine", "engineid", "engineno", "enginenumber", "enginesn", "engineserial", "engineserialnumber"}
ENGINE |= {"engineserialno", "engsn", "engserial", "engserialno", "engineesn"}
# An aircraft may stand for its engine, though it has several, and an engine moves between aircraft.
AIRCRAFT = {noun + tag for noun in ("tail", "aircraft", "registration", "reg") for tag in ("", *_TAGS)}

# Times that start again at each installation or repair, so that one unit may well have several.
RESTARTING = {"life", "lifetime", "duration", "ttf", "timetofailure", "timeonwing", "tow", "tso", "tsi", "cso", "csi"}
RESTARTING |= {"tat", "repairtime", "shoptime", "turnaround", "turnaroundtime", "daysinshop"}
RESTARTING |= {"hourstofailure", "cyclestofailure"}
TIME = {"time", "t", "age", "failuretime", "tsn", "csn", "stateendtime", "timetofors", "timefailed", "eventtime"}
TIME |= {"flighthours", "flightcycles", "operatinghours", "distance", "mileage", *RESTARTING}
TIME |= {word for word in TIME_UNITS if len(word) > 1}
NOT_AN_AGE = {"per", "remaining", "left", "limit", "due", "max", "to", "until", "interval", "daily", "monthly"}
DATE = {"date", "datetime", "timestamp", "readingdate", "flightdate", "inspectiondate", "recorded", "recordedat"}

COUNT = {"count", "counts", "n", "qty", "quantity", "freq", "frequency", "numberinstate", "numberofunits", "number"}
RARER_COUNT = {"weights", "caseweight", "caseweights", "casecount", "unitcount", "numunits", "nunits", "noofunits"}
PERHAPS_COUNT = {"weight", "wt", "wts", "w", "units", "num", "no", "nr", "amount", "multiplicity", "cases", "items"}
PERHAPS_COUNT |= {"pieces", "pcs", "failures", "suspensions"}
COUNT_WORDS = {"count", "counts", "qty", "quantity", "freq", "frequency", "weight", "weights", "num", "failures"}

CURRENCY = r"[$€£¥]|\b(?:USD|EUR|GBP|CHF|CNY|JPY)\b"

ENTRY = {"entry", "entryage", "entrytime", "ageatentry", "truncation", "truncationtime"}
INSTALLED = {"installed", "installdate", "installationdate", "dateinstalled", "installedon", "datein", "inducted"}
REMOVED = {"removed", "removaldate", "dateremoved", "removedon", "dateout", "released"}


def with_units(*stems: str) -> set[str]:
    """Such as `lower`, `lower bound` and `hours lower`."""
    extras = ("", "bound", "time", "age", *TIME_UNITS)
    return {joined for stem in stems for extra in extras for joined in (stem + extra, extra + stem)}


def unit_columns(headers: Iterable[str], tiers: tuple[set[str], ...] = (UNIT, RARER_UNIT, AIRCRAFT)) -> list[str]:
    """The headers that may name units, the likeliest first."""
    return [header for names in tiers for header in headers if bare(header) in names and not time_unit_of(header)]


def find_unit(table: Table) -> str | None:
    """The column that names the engines, by the usual names before the rarer ones."""
    return table.find("unit", UNIT) or table.find("unit", RARER_UNIT) or table.find("unit", AIRCRAFT)


def is_identifier(header: str) -> bool:
    """Whether a header such as `Disk Number` or `Resistor ID` names things of some kind."""
    return len(parts := words(header)) == 2 and parts[1] in _TAGS


def labels(table: Table) -> list[str]:
    """The unused columns that could tell units apart: text or whole numbers, and not dates."""
    found = []
    for column in table.free:
        if len(set(table.text(column))) > 1 and not table.holds_dates(column):
            whole = all(text.isdigit() for text in set(table.text(column)))
            if whole or not table.is_numeric(column):
                found.append(column)
    return found


def find_time_by_its_unit(table: Table, unlike: Set[str] = frozenset()) -> str | None:
    """Failing the usual names, the one column that ends in a unit of time, such as `Component Hrs`.

    A header with one of the words in `unlike` is passed over.
    """
    candidates = [column for column in table.guessable if not unlike & set(words(column))]
    found = []
    for column in candidates:
        parts = words(split_multiple(column)[1])
        is_rate = "/" in column and not column.endswith(f"/{parts[-1] if parts else ''}")
        if parts and parts[-1] in TIME_UNITS and len(parts[-1]) > 1 and not is_rate and not NOT_AN_AGE & set(parts):
            found.append(column)
    found = found or [column for column in candidates if set(words(split_multiple(column)[1])) & set(ACTIONS)]
    found = found or [column for column in candidates if bare(column) in IMPLIED]
    if len(found) == 1 and time_unit_of(found[0]):
        table.claim(time=found[0])
    return table.roles.get("time")


def find_count(table: Table) -> None:
    """Take the column that says how many units each row stands for, and refuse to guess at one that only might."""
    guessed = "count" not in table.roles
    if column := table.find("count", COUNT) or table.find("count", RARER_COUNT):
        if guessed and bare(column) in ("n", "number") and _numbers_the_rows(table, column):
            _refuse_as_count(table, column)
        return
    for column in table.guessable:
        if not table.is_numeric(column) or unit_of(column) or _numbers_the_rows(table, column):
            continue
        values = table.values(column)
        if values.dtype.kind != "f" or (values == 1).all():
            continue
        if bare(column) in PERHAPS_COUNT and (np.nan_to_num(values) == np.abs(np.nan_to_num(values).round())).all():
            _refuse_as_count(table, column)
        if COUNT_WORDS & set(words(column)) or words(column)[:2] in (["number", "of"], ["no", "of"]):
            table.warn(f"“{column}” is not used. If it says how many units a row stands for, pass count=.", column)


def _numbers_the_rows(table: Table, column: str) -> bool:
    texts = table.text(column)
    return len(texts) >= 5 and all(t.isdigit() for t in texts) and bool((np.diff(texts.astype(float)) == 1).all())


def _refuse_as_count(table: Table, column: str) -> None:
    raise DataError(
        f"{table.name}: {column!r} could be how many units each row stands for. Pass count={column!r} if it is, or "
        f"covariates=[{column!r}] if it is not."
    )


def find_time_unit(table: Table) -> None:
    """Take a column that states the unit of time beside each time. Rows in different units are refused."""
    for column in table.guessable:
        if bare(column) in ("unit", "units", "uom", "timeunit", "unitofmeasure"):
            units = pd.Series(table.text(column)).str.lower().map(TIME_UNITS)
            if units.notna().all():
                table.refuse(units != units[0], column, f"stands among times in {units[0]}. Convert them to one unit.")
                table.claim(**{"unit of time": column})
                return


def amounts(table: Table, column: str, missing: bool = False) -> Array:
    """A column of money, whose cells may all have the same sign or code of a currency."""
    texts = pd.Series(table.text(column), dtype=object)
    signs = texts.str.extract(f"({CURRENCY})")[0]
    if signs.isna().all():
        return table.numbers(column, missing=missing)
    table.refuse(signs.notna() & (signs != signs.mode()[0]), column, f"stands among amounts in {signs.mode()[0]}.")
    plain = texts.str.replace(CURRENCY, "", regex=True).str.strip().to_numpy(object)
    if signs.mode()[0] in ("$", "£") and table.decimal is None and not decimal_marks(plain):
        table = replace(table, decimal=".")  # $420,000 is not written with a decimal comma
    return replace(table, frame=table.frame.assign(**{column: plain})).numbers(column, missing=missing)


def note_unused(table: Table, how: str) -> None:
    """Name every column that has no role."""
    if table.free:
        table.notes.append(f"{how}: {listing(table.free, 20)}.")
