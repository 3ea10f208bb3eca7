"""Which of the layouts of life data a table has."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare
from bayes_engine.data import columns, status
from bayes_engine.data.columns import with_units
from bayes_engine.data.table import Table

LAST_INSPECTED = {"lastinspected", "lastinspection"}
VAGUE_HEADERS = {"category", "state"}  # under these, a 0 or a "C" is as likely to be a level of a factor
RESPONSE = {
    "time": "the lives",
    "lower": "the lives' lower bounds",
    "upper": "the lives' upper bounds",
    "status": "the status of each life",
    "reason": "the status of each life",
    "installed": "the dates on which the lives began",
    "removed": "the dates on which the lives ended",
}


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


def refuse_response_as_covariate(table: Table) -> None:
    """Where a table could not be read, say so if the cause is that a covariate holds a part of the response."""
    # Two clocks, such as hours and cycles, are ambiguous together, so each covariate is also freed alone.
    for reserved in (set(), *(table.reserved - {column} for column in sorted(table.reserved))):
        whole = replace(table, roles={}, reserved=reserved, notes=[], doubts=[])
        with suppress(DataError):
            find(whole, False)
        for role, column in whole.roles.items():
            if role in RESPONSE.keys() - {"status", "reason", *table.roles} and column in table.reserved:
                raise DataError(as_response(table.name, column, role)) from None
    refuse_status_as_covariate(table.name, table.roles, (table.frame[column] for column in sorted(table.reserved)))


def refuse_status_as_covariate(source: str, roles: Collection[str], covariates: Iterable[pd.Series]) -> None:
    """With no other status and no bounds, every row would be taken as a failure."""
    if {"status", "reason", "upper"} & set(roles):
        return
    for column in filter(_is_status, covariates):
        raise DataError(
            f"{as_response(source, str(column.name), 'status')} If every row is a failure, read the table with "
            f"read_lives(covariates=[{column.name!r}], all_failed=True)."
        ) from None


def _is_status(column: pd.Series) -> bool:
    """Whether a column's header and its values both say that some of the units have not failed."""
    header, keys = bare(column.name), set(map(status.key_of, column.dropna().unique()))
    if header in status.REASON_HEADERS:
        return bool(keys & status.NO_MODE)
    if header in VAGUE_HEADERS:
        return keys <= set(status.WORDS) and bool(keys & status.NO_MODE)
    return header in status.HEADERS and len(keys) > 1 and bool(keys & {*status.WORDS, *status.FLAGS})


def as_response(source: str, column: str, role: str) -> str:
    """The message for a covariate that has this role in the lives."""
    return (
        f"{source}: {column!r} holds {RESPONSE[role]}, so it is part of the response and cannot also be a covariate. "
        f"Take it out of the formula or the covariates, or give read_lives another column as {role}=."
    )


def _find_ages(table: Table) -> None:
    roles = table.roles
    if "time" not in roles and table.find("stop", with_units("stop")):
        roles["time"] = roles.pop("stop")
    if "time" not in roles:
        table.find("upper", with_units("upper", "end", "right") - {"stateendtime"})
    if "upper" in roles:
        _find_lower(table)
    elif table.find("time", columns.TIME) and not table.find("lower", LAST_INSPECTED):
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
