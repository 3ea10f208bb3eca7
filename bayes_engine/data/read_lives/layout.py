"""Which of the layouts of life data a table has."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.data import defaults
from bayes_engine.data.ages import find_loose_age, find_unit_of_time
from bayes_engine.data.table import Role, Table
from bayes_engine.data.vocabulary import columns, status

BEGAN = columns.USUAL_INSTALLED | Role.named("inducted") | columns.INSTALLED | columns.INDUCTED
ENDED = columns.USUAL_REMOVED | Role.named("released") | columns.REMOVED | columns.RELEASED
VAGUE_STATUS = Role.named("category state")  # under these, a 0 or a "C" is as likely to be a level of a factor
R_INTERVAL = Role.named("time1 time2")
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
    find_unit_of_time(table)
    if table.headerless and len(table.frame.columns) == 1:
        table.claim(time=table.frame.columns[0])
    if not prefer_reason and "reason" not in table.roles:
        table.find("status", columns.STATUS)
    if "status" not in table.roles and prefer_reason:
        table.require("reason", columns.REASON)
    elif "status" not in table.roles:
        table.find("reason", columns.USUAL_REASON)
    table.find("entry", columns.ENTRY)
    if not {"installed", "removed"} & set(table.roles):
        _find_ages(table)
    if not {"time", "upper"} & set(table.roles):
        _find_dates(table)
    table.find("count", columns.COUNT.unless(partial(_may_be_no_count, table)))


def _find_ages(table: Table) -> None:
    """Under a header such as `Start`, dates are not ages."""
    roles, dated = table.roles, table.holds_dates
    if not roles.keys() & {"time", "status", "reason"} and len(pair := R_INTERVAL.among(table.guessable)) == 2:
        table.claim(lower=min(pair), upper=max(pair))
    if "time" not in roles and not table.find("time", columns.STOP.unless(dated)):
        table.find("upper", columns.UPPER.unless(dated))
    if "upper" in roles:
        _find_lower(table)
    elif table.find("time", columns.AGE) and not table.find("lower", columns.LAST_INSPECTED):
        table.find("entry", columns.START.unless(dated))


def _find_lower(table: Table) -> None:
    if "lower" in table.roles:
        return
    start = table.require("lower", columns.LOWER)
    has_units = "unit" in table.roles or columns.UNIT.among(table.free)
    if has_units and columns.START(start) and {"status", "reason"} & set(table.roles):
        raise DataError(
            f"{table.name}: {start!r} could be the age at which observation began, or that of the last inspection "
            "passed. Pass entry= with time=, or lower= with upper=."
        )


def _find_dates(table: Table) -> None:
    """Failing dates too, a column that only ends in a unit of time will do."""
    is_stated = {"installed", "removed"} & set(table.roles) or table.candidates(columns.USUAL_INSTALLED)
    if is_stated or (not find_loose_age(table) and table.candidates(BEGAN)):
        table.require("installed", BEGAN)
        table.require("removed", ENDED)
    else:
        table.require("time", columns.AGE)


def _may_be_no_count(table: Table, column: str) -> bool:
    """`Number` may also number the rows, be a serial number, or describe units that have names of their own."""
    if not columns.VAGUE_COUNT(column) or (values := defaults.numbers_in(table, column)) is None:
        return False
    is_tested = np.nanmin(values) > defaults.SMALL_COUNT  # as the size of each sample is, and a serial number
    return defaults.numbers_the_rows(values) or is_tested or bool(columns.UNIT.among(table.frame.columns))


def require_single_units(table: Table) -> None:
    """Each row is one unit only if no column could say otherwise."""
    if "count" not in table.roles:
        defaults.refuse_unused(
            table,
            lambda _, column: _may_be_no_count(table, column) or defaults.could_count_units(table, column),
            "how many units each row stands for",
            "count",
            "covariates",
        )


def refuse_response_as_covariate(table: Table) -> None:
    """Where a table could not be read, say so if the cause is that a covariate holds a part of the response."""
    # Two clocks, such as hours and cycles, are ambiguous together, so each covariate is also freed alone.
    for reserved in (set(), *(table.reserved - {column} for column in sorted(table.reserved))):
        whole = replace(table, roles={}, reserved=reserved, notes=[], warnings=[])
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
    header, keys = column.name, set(map(status.key_of, column.dropna().unique()))
    if columns.USUAL_REASON(header):
        return bool(keys & status.NO_MODE)
    if VAGUE_STATUS(header):
        return keys <= set(status.WORDS) and bool(keys & status.NO_MODE)
    return columns.STATUS(header) and len(keys) > 1 and bool(keys & {*status.WORDS, *status.FLAGS})


def as_response(source: str, column: str, role: str) -> str:
    """The message for a covariate that has this role in the lives."""
    return (
        f"{source}: {column!r} holds {RESPONSE[role]}, so it is part of the response and cannot also be a covariate. "
        f"Take it out of the formula or the covariates, or give read_lives another column as {role}=."
    )
