"""From a table of parts, in any of its layouts, to a `Sheet`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import shared_unit
from bayes_engine.data import defaults, money
from bayes_engine.data.ages import find_unit_of_time, settle_thousands
from bayes_engine.data.parts import other_columns
from bayes_engine.data.parts.limits import ANY_RATING, MAX_QUANTITY, limits_by_rating, one_limit, second_limits
from bayes_engine.data.parts.ratings import columns_by_rating
from bayes_engine.data.parts.sheet import Sheet
from bayes_engine.data.table import Role, Table, match_column, question_copies, question_sum
from bayes_engine.data.table.labels import one_spelling, serial_key
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array

ByRating: TypeAlias = str | Mapping[str, str] | None  # a column, or one for each thrust rating
FOR_ONE = Role.worded("unit each ea price clp").without(
    "total extended ext line set shipset kit"
)  # the price of one of several
FOR_ALL = Role.worded("total extended ext line set shipset kit")


def _names(table: Table) -> pd.DataFrame:
    module = table.find("module", columns.MODULE)
    part = (table.find("part", columns.PART) or module) if module else table.require("part", columns.PART)
    rows = pd.DataFrame({"part": table.labels(part), "module": table.labels(module or part)}, table.frame.index)
    for role, column in (("part", part), ("module", module or part)):
        table.refuse(rows[role] == "", column, "stands where a name is needed. Fill it in.")
    return rows


def _costs(table: Table, priced: bool) -> tuple[Array, str | None]:
    """The price of all the parts in each row, and its currency. Beside a quantity, a total is preferred."""
    is_named = "quantity" in table.roles
    quantity = table.find("quantity", columns.QUANTITY | columns.COUNT.without("n number"))
    known = (columns.MONEY.unless(lambda header: not FOR_ALL(header)) if quantity else Role()) | columns.COST
    if (column := table.require("cost", known) if priced else table.find("cost", known)) is None:
        return np.full(len(table.frame), np.nan), None
    costs, currency = money.amounts(table, column, missing=not priced)
    question_sum(table, column, costs)
    if (
        quantity is None
        or ((count := table.counts(quantity, "parts")) == 1).all()
        or (FOR_ALL(column) and not is_named)
    ):
        return costs, currency
    if not is_named and not FOR_ONE(column):
        raise DataError(
            f"{table.name}: {column!r} could be for one part, or for all those that {quantity!r} counts. Pass "
            f"quantity={quantity!r} if it is for one, or ignored={quantity!r} if it is for all."
        )
    table.notes.append(f"Each row's cost is “{column}” times “{quantity}”.")
    return costs * count, currency


def _require_nothing_unused(table: Table, rows: pd.DataFrame) -> None:
    """Each row is one part, and each part a module of its own, only if no column could say otherwise."""

    def could_be_quantity(_: Table, column: str) -> bool:
        values = defaults.numbers_in(table, column)
        is_small = values is not None and np.nanmax(values) < MAX_QUANTITY and not other_columns.is_of_life(column)
        return is_small and defaults.could_count(table, column)

    def could_be_module(_: Table, column: str) -> bool:
        kinds = pd.Series(table.distinct(column)[0], rows.index).groupby(rows["engine"])
        sorts = ((kinds.nunique() > 1) & (kinds.nunique() < kinds.size())).all()
        return sorts and bool(defaults.labels_in(table, column)) and defaults.repeats_labels(table, column)

    if "quantity" not in table.roles and "cost" in table.roles:
        defaults.refuse_unused(
            table, could_be_quantity, "how many parts each row's price is to be paid for", "quantity"
        )
    if "module" not in table.roles:
        defaults.refuse_unused(table, could_be_module, "the module of each part", "module")


def _with_a_row_for_each_rating(rows: pd.DataFrame, *values: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """Join the rows of one part, each of which gives its limit and its cycles at one rating."""
    first = rows.index.to_series().groupby([rows["engine"], rows["part"]]).transform("first")
    limits, used = (
        pd.DataFrame({"row": first, "rating": rows["rating"], "value": own[ANY_RATING]}).pivot(
            index="row", columns="rating", values="value"
        )
        for own in values
    )
    return rows.groupby(first).first().assign(rating=""), limits, used.fillna(0.0)


def read_sheet(
    table: Table, limit: ByRating = None, age: ByRating = None, time_unit: str | None = None, priced: bool = True
) -> Sheet:
    """Read a table in which the "unit", if there is one, has been found. Unless `priced`, costs may be missing."""
    table.claim(**{role: given for role, given in (("limit", limit), ("age", age)) if not isinstance(given, Mapping)})
    settle_thousands(table)
    find_unit_of_time(table)
    rows = _names(table)
    if not table.is_one_of_many:
        question_copies(table, table.roles.get("part") or table.roles["module"])
    rows["engine"] = (
        one_spelling(table.names(table.roles["unit"]), str if table.is_one_of_many else serial_key)
        if "unit" in table.roles
        else ""
    )
    numbers = columns.PART_NUMBER.among(table.free)
    for column in filter(None, (table.roles.get("module"), *numbers)):  # two parts may both be called Disk
        alike = rows.groupby(["engine", "part"])["part"]
        apart = pd.Series(table.text(column), rows.index).groupby([rows["engine"], rows["part"]]).transform("nunique")
        is_told_apart = (apart > 1) & (apart == alike.transform("size"))
        rows["part"] = rows["part"].mask(is_told_apart, rows["part"] + " (" + table.text(column) + ")")
    for name, known in (("number", columns.PART_NUMBER), ("serial", columns.PART_SERIAL)):
        for column in known.among(table.free)[:1]:
            rows[name], table.roles[f"part {name}"] = table.labels(column), column
    numeric = [column for column in table.guessable if table.is_numeric(column) or table.empty(column).all()]
    found = columns_by_rating([] if "limit" in table.roles else numeric)
    for role, given in (("limit", limit), ("age", age)):
        if isinstance(given, Mapping):
            found[role] = {str(k): match_column(c, table.frame.columns, table.name) for k, c in given.items()}
    if found["limit"]:
        time_unit = shared_unit({"time_unit": time_unit, "limits by rating": "cycles"}, "Leave time_unit out.")
        limits, used = limits_by_rating(table, found)
    else:
        limits, used, time_unit = one_limit(table, time_unit)
    rows["cost"], currency = _costs(table, priced)
    is_twice = rows.duplicated(["engine", "part"])
    rating = table.find("rating", columns.RATING) if found["limit"] or is_twice.any() or not priced else None
    rows = rows.assign(rating=table.labels(rating) if rating else "", **second_limits(table, time_unit))
    _require_nothing_unused(table, rows)
    is_long = (
        not found["limit"] and is_twice.any() and rating and not rows.duplicated(["engine", "part", "rating"]).any()
    )
    if not is_long:
        table.refuse(
            is_twice, table.roles.get("part") or table.roles["module"], "comes twice. Give each part its own name."
        )
    else:
        rows, limits, used = _with_a_row_for_each_rating(rows, limits, used)
    arrays = {str(name): values.to_numpy() for name, values in rows.assign(row=rows.index).items()}
    return Sheet(
        table, arrays, limits.to_numpy(float), used.to_numpy(float), tuple(filter(None, limits)), time_unit, currency
    )
