"""Reading life data in the layouts of the field."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data import notation
from bayes_engine.data import status as states
from bayes_engine.data.lives import Lives
from bayes_engine.data.table import TIME_UNITS, Source, Table, bare, read_table, time_unit_of
from bayes_engine.errors import DataError
from bayes_engine.numerics.weighted import Array

UNIT = {"unit", "unitid", "unitnumber", "unitno", "engine", "engineid", "engineno", "enginenumber", "id", "serial"}
UNIT |= {"serialnumber", "serialno", "sn", "esn"}
TIME = {"time", "t", "age", "life", "lifetime", "duration", "ttf", "timetofailure", "failuretime", "timeonwing", "tow"}
TIME |= {"tso", "tsn", "tsi", "cso", "csn", "csi", "stateendtime", "timetofors", "timefailed", "eventtime", "tat"}
TIME |= {"repairtime", "shoptime", "turnaround", "turnaroundtime", "daysinshop", "flighthours", "flightcycles"}
TIME |= {"operatinghours", "hourstofailure", "cyclestofailure", "distance", "mileage"}
TIME |= {word for word in TIME_UNITS if len(word) > 1}
COUNT = {"count", "counts", "n", "qty", "quantity", "freq", "frequency", "numberinstate", "numberofunits", "number"}
ENTRY = {"entry", "entryage", "entrytime", "ageatentry", "truncation", "truncationtime"}
INSTALLED = {"installed", "installdate", "installationdate", "dateinstalled", "installedon", "datein", "inducted"}
REMOVED = {"removed", "removaldate", "dateremoved", "removedon", "dateout", "released"}


def _with_units(*stems: str) -> set[str]:
    extras = ("", "bound", "time", "age", *TIME_UNITS)
    return {joined for stem in stems for extra in extras for joined in (stem + extra, extra + stem)}


def read_lives(
    source: Any,
    *,
    time: str | None = None,
    status: str | None = None,
    failed: Any = None,
    lower: str | None = None,
    upper: str | None = None,
    count: str | None = None,
    entry: str | None = None,
    unit: str | None = None,
    installed: str | None = None,
    removed: str | None = None,
    as_of: Any = None,
    reason: str | None = None,
    reasons: Mapping[str, str] | None = None,
    suspensions: Any = None,
    all_failed: bool = False,
    where: dict[str, Any] | None = None,
    time_unit: str | None = None,
    **options: Any,
) -> Lives:
    """Read failures, suspensions, inspections or shop durations from a file or DataFrame.

    Columns are found by their usual names, and any keyword from `time` to `reason` names one where that is unsafe.

    Parameters
    ----------
    failed : the value, or values, of the status column that mean a failure. All others are suspensions.
    as_of : the date up to which units with no removal date have run.
    reasons : removal reasons mapped to "failure", "suspension" or "exclusion", on top of `REMOVAL_REASONS`.
    suspensions : a second table, of suspension times; `source` then lists failure times.
    all_failed : the table has no status because every row is a failure.
    where : keep only rows with these values, such as {"Vendor": "V2"}.
    options : sheet, encoding, delimiter, decimal, dayfirst.
    """
    if isinstance(source, Lives):
        return source
    named = {"time": time, "status": status, "lower": lower, "upper": upper, "count": count, "entry": entry}
    named |= {"unit": unit, "installed": installed, "removed": removed, "reason": reason}

    def read(part: Any, state: str | None) -> Lives:
        table = read_table(part, **options)
        table.select(where)
        table.claim(**named)
        _find_layout(table, prefer_reason=reasons is not None)
        lives = _assemble(table, _states(table, state, failed, reasons), as_of, all_failed or state is not None)
        return replace(lives, time_unit=time_unit or lives.time_unit)

    if suspensions is None:
        return read(source, None)
    return _join(read(source, states.FAILURE), read(suspensions, states.SUSPENSION))


def _find_layout(table: Table, prefer_reason: bool) -> None:
    roles, guessed = table.roles, "lower" not in table.roles
    if table.headerless and len(table.frame.columns) == 1:
        table.claim(time=table.frame.columns[0])
    if not prefer_reason and "reason" not in roles:
        table.find("status", states.HEADERS)
    if "status" not in roles:
        table.find("reason", states.REASON_HEADERS, required=prefer_reason)
    table.find("count", COUNT)
    table.find("entry", ENTRY)
    if "installed" not in roles and "removed" not in roles:
        if "time" not in roles and table.find("stop", _with_units("stop")):
            roles["time"] = roles.pop("stop")
        if "time" not in roles:
            table.find("upper", _with_units("upper", "end", "right") - {"stateendtime"})
        if "upper" in roles:
            table.find("lower", _with_units("lower", "start", "left") | {"lastinspected"}, required=True)
            start = roles["lower"]
            named = any(bare(column) in UNIT for column in table.free) or "unit" in roles
            if guessed and named and "start" in bare(start) and ("status" in roles or "reason" in roles):
                raise DataError(
                    f"{table.name}: {start!r} could be when watching began, or the last sound inspection. "
                    "Pass entry= with time=, or lower= with upper=."
                )
        elif table.find("time", TIME):
            table.find("lower", {"lastinspected", "lastinspection"})
            if "lower" not in roles:
                table.find("entry", _with_units("start"))
    if "time" not in roles and "upper" not in roles:
        if not table.find("installed", INSTALLED):
            table.find("time", TIME, required=True)
        table.find("removed", REMOVED, required=True)
    if "entry" in roles:
        table.find("unit", UNIT)


def _states(table: Table, state: str | None, failed: Any, reasons: Mapping[str, str] | None) -> Array | None:
    """Each row's state where the table or the caller gives one. Excluded rows leave the table here."""
    roles = table.roles
    if state is not None:
        if "status" in roles or "reason" in roles or "time" not in roles:
            raise DataError(f"{table.name}: with suspensions=, each table must be a list of times with no status.")
        return np.full(len(table.frame), state)
    if "status" in roles:
        return states.from_status(table, roles["status"], failed)
    if failed is not None:
        raise DataError(f"{table.name}: failed= needs a status column. Pass status=.")
    if "reason" not in roles:
        return None
    found = states.from_reasons(table, roles["reason"], reasons)
    excluded = found == states.EXCLUSION
    if "unit" in roles:
        names = table.text(roles["unit"])
        excluded = np.isin(names, names[excluded])
    table.keep(~excluded, "the removal reason is an exclusion")
    return found[~excluded]


def _bounds_from_dates(table: Table, state: Array | None, as_of: Any) -> tuple[Array, Array]:
    first, second = table.roles["installed"], table.roles["removed"]
    start, end = table.dates(first, second)
    table.refuse(np.isnan(start), first, "stands where a date is needed. Fill it in.")
    running = np.isnan(end)
    if running.any():
        table.refuse(running & (as_of is None), second, "marks a unit still in service. Pass as_of=, today's date.")
        today = notation.to_date(as_of, bool(table.dayfirst))
        if today is None or (table.dayfirst is None and notation.to_date(as_of, True) not in (None, today)):
            raise DataError(f"as_of={as_of!r} is not a clear date. Write it as 2024-01-31.")
        end = np.where(running, (pd.Timestamp(today) - pd.Timestamp(0)).total_seconds() / 86400, end)
    table.refuse(end < start, first, "is after the removal date, or after as_of. Correct it.")
    if state is None:
        table.notes.append("There is no status column, so every removal is taken as a failure.")
    else:
        table.refuse(running & (state != states.SUSPENSION), second, "stands where a failure needs its date.")
        running = state == states.SUSPENSION
    return end - start, np.where(running, np.inf, end - start)


def _bounds_from_times(table: Table, state: Array | None, all_failed: bool) -> tuple[Array, Array]:
    roles = table.roles
    if "upper" not in roles and "lower" not in roles:
        time = table.numbers(roles["time"])
        if state is None:
            doubtful = [column for column in table.free if states.looks_like_status(table, column)]
            if not all_failed and (table.headerless or doubtful):
                guess = f"status={doubtful[0]!r} if that is one" if doubtful else "suspensions= with a second list"
                raise DataError(f"{table.name} has no status column. Pass {guess}, or all_failed=True.")
            table.notes.append("There is no status column, so every row is taken as a failure.")
            return time, time.copy()
        table.refuse(state == states.INTERVAL, roles["time"], "is an interval with one bound. Pass lower= and upper=.")
        return np.where(state == states.LEFT, 0.0, time), np.where(state == states.SUSPENSION, np.inf, time)
    left, right = roles["lower"], roles.get("upper") or roles["time"]
    low, high = table.numbers(left, missing=True), table.numbers(right, missing=True, infinite=True)
    table.refuse(np.isnan(low) & ~np.isfinite(high), left, "leaves the row with no time at all. Fill it in.")
    table.refuse(high < low, right, f"is below the lower bound in {left!r}. Correct one of them.")
    high = np.where(np.isnan(high), np.inf, high)
    if state is None:
        return np.nan_to_num(low), high
    last = np.where(np.isfinite(high), high, low)
    suspended = state == states.SUSPENSION
    table.refuse(~suspended & (state != states.LEFT) & np.isinf(high), right, "stands where a failure needs a time.")
    table.refuse((state == states.INTERVAL) & (low == high), right, "makes an interval of no width. Correct it.")
    table.refuse(
        (state == states.FAILURE) & np.isnan(low), left, "could mean exact or left-censored. Give a time or 0."
    )
    low = np.where(suspended, last, np.where(state == states.LEFT, 0.0, np.nan_to_num(low)))
    return low, np.where(suspended, np.inf, last)


def _assemble(table: Table, state: Array | None, as_of: Any, all_failed: bool) -> Lives:
    roles, size = table.roles, len(table.frame)
    clock = roles.get("time") or roles.get("upper") or roles["removed"]
    dated = "installed" in roles
    lower, upper = _bounds_from_dates(table, state, as_of) if dated else _bounds_from_times(table, state, all_failed)
    table.refuse(upper == 0, clock, "is a failure at age 0, which no life model can explain. Give its upper bound.")
    count, entry, unit = np.ones(size), np.zeros(size), None
    if "count" in roles:
        count = table.numbers(roles["count"])
        table.refuse((count != np.round(count)) | (count > 1e12), roles["count"], "is not a whole number of units.")
    if "entry" in roles:
        entry = np.nan_to_num(table.numbers(roles["entry"], missing=True))
        if flag := table.find("truncation indicator", {"truncationindicator", "truncationtype"}):
            kinds = states.keys_of(table, flag)
            table.refuse(~kinds.isin(["left", "exact", "none", ""]), flag, "is not supported; only left truncation is.")
            entry = np.where(kinds == "left", entry, 0.0)
        lower = np.where((lower == 0) & np.isfinite(upper) & (upper > entry), entry, lower)
        table.refuse(entry > lower, roles["entry"], "is later than the row's own time. Correct one of them.")
    if "unit" in roles:
        unit = table.text(roles["unit"])
        table.refuse(unit == "", roles["unit"], "stands where the unit's name is needed.")
        _check_stretches(table, unit, entry, lower, upper, count)
    others = pd.DataFrame({column: table.values(column) for column in table.free}, table.frame.index)
    table.keep(count > 0, "their count is 0")
    time_unit = "days" if dated else time_unit_of(clock)
    return Lives(lower, upper, count.astype(np.int64), entry, others, unit, time_unit, table.source()).take(count > 0)


def _check_stretches(table: Table, unit: Array, entry: Array, lower: Array, upper: Array, count: Array) -> None:
    """A unit's rows must follow one another, and none may follow its failure."""
    codes = pd.factorize(unit)[0]
    order = np.lexsort((lower, entry, codes))
    this, previous = order[1:], order[:-1]
    clash = (entry[this] < lower[previous]) | np.isfinite(upper[previous]) | (count[this] != count[previous])
    bad = np.zeros(len(unit), bool)
    bad[this] = (codes[this] == codes[previous]) & (clash | (lower[this] == lower[previous]) & np.isinf(upper[this]))
    table.refuse(bad, table.roles["unit"], "overlaps or follows the end of its other rows. Name each life on its own.")


def _join(first: Lives, second: Lives) -> Lives:
    arrays = [np.append(getattr(first, name), getattr(second, name)) for name in ("lower", "upper", "count", "entry")]
    one, two = first.source, second.source
    name = f"{one.name} (failures) and {two.name} (suspensions)"
    source = Source(name, one.columns, one.left_out + two.left_out, one.notes + two.notes)
    others = pd.concat([first.others, second.others])
    return Lives(arrays[0], arrays[1], arrays[2], arrays[3], others, None, first.time_unit, source)
