"""Which of the layouts of life data a table has."""

from __future__ import annotations

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare
from bayes_engine.data import columns, status
from bayes_engine.data.columns import with_units
from bayes_engine.data.table import Table


def find(table: Table, prefer_reason: bool) -> None:
    """Give each column that the user has not named its role."""
    columns.find_time_unit(table)
    if table.headerless and len(table.frame.columns) == 1:
        table.claim(time=table.frame.columns[0])
    if not prefer_reason and "reason" not in table.roles:
        table.find("status", status.HEADERS)
    if "status" not in table.roles:
        table.find("reason", status.REASON_HEADERS, required=prefer_reason)
    table.find("entry", columns.ENTRY)
    if not {"installed", "removed"} & set(table.roles):
        _find_ages(table)
    if not {"time", "upper"} & set(table.roles):
        _find_dates(table)
    columns.find_count(table)


def _find_ages(table: Table) -> None:
    roles = table.roles
    if "time" not in roles and table.find("stop", with_units("stop")):
        roles["time"] = roles.pop("stop")
    if "time" not in roles:
        table.find("upper", with_units("upper", "end", "right") - {"stateendtime"})
    if "upper" in roles:
        _find_lower(table)
    elif table.find("time", columns.TIME) and not table.find("lower", {"lastinspected", "lastinspection"}):
        table.find("entry", with_units("start"))


def _find_lower(table: Table) -> None:
    if "lower" in table.roles:
        return
    start = table.require("lower", with_units("lower", "start", "left") | {"lastinspected"})
    has_units = "unit" in table.roles or any(bare(column) in columns.UNIT for column in table.free)
    if has_units and "start" in bare(start) and {"status", "reason"} & set(table.roles):
        raise DataError(
            f"{table.name}: {start!r} could be the age at which observation began, or that of the last inspection "
            "passed. Pass entry= with time=, or lower= with upper=."
        )


def _find_dates(table: Table) -> None:
    """Failing dates too, a column that only ends in a unit of time will do."""
    if table.find("installed", columns.INSTALLED) or "removed" in table.roles:
        table.require("installed", columns.INSTALLED)
        table.require("removed", columns.REMOVED)
    elif not columns.find_time_by_its_unit(table):
        table.require("time", columns.TIME)
