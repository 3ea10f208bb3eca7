"""The limits on a sheet of parts, and the life that has been used against each."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Since, since_of
from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import split_multiple, time_unit_of, words
from bayes_engine.data import defaults
from bayes_engine.data.ages import unit_of_ages
from bayes_engine.data.parts import other_columns
from bayes_engine.data.parts.ratings import LEFT_WORDS, LIMIT_WORDS
from bayes_engine.data.table import Role, Table
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array

ANY_RATING = ""
TITLE_DATE = "the date in the title"
LONG_LIFE = 100_000  # cycles, which no engine's part is certified for
REMAINING = Role((lambda header: other_columns.REMAINING.search(" ".join(words(header))),))
MAX_QUANTITY = 500  # of one part in an engine; larger numbers are cycles, hours or serial numbers
HOURS_USED = Role.named("tsn hours hoursused hourssincenew timesincenew totalhours hoursflown fh used")


def _cycles_first(table: Table, role: str, known: Role) -> str | None:
    """Of a column in cycles and one in hours, such as CSN and TSN, the first is the main one."""
    found = table.candidates(known)
    in_hours = [column for column in found if time_unit_of(column) == "hours"]
    if role not in table.roles and len(found) == 2 and len(in_hours) == 1:
        table.claim(**{role: next(column for column in found if column not in in_hours)})
    return table.find(role, known)


def _plain_unit(header: str) -> str | None:
    return time_unit_of(split_multiple(header)[1])


def _question_long_limits(table: Table, column: str, limits: Array) -> None:
    usual = np.max(limits, where=limits < LONG_LIFE, initial=0)
    is_long = (limits >= max(LONG_LIFE, 5 * usual)) & (np.count_nonzero(limits >= LONG_LIFE) <= len(limits) / 2)
    table.question(is_long, column, "is far above the other limits. Check for an extra digit.")


def one_limit(table: Table, time_unit: str | None) -> tuple[pd.DataFrame, pd.DataFrame, str | None]:
    """The limits, the ages and their unit, where each row has one limit."""
    limit = _cycles_first(table, "limit", columns.LIMIT) or table.require("limit", columns.LIMIT)
    limits, stated = table.plain_times(limit)
    if "remaining" not in table.roles and (age := _cycles_first(table, "age", columns.PART_AGE)) and REMAINING(age):
        table.roles["remaining"] = table.roles.pop("age")
    left = [column for column in REMAINING.among(table.guessable) if _plain_unit(column) == (stated or "cycles")]
    if not table.roles.keys() & {"age", "remaining"}:
        if len(left) != 1:
            raise DataError(
                f"{table.name}: no age column among {listing(table.frame.columns, 20)}. {table.how_to_name('age')} For "
                f"the life that is left: {table.how_to_name('remaining')}"
            )
        table.claim(remaining=left[0])
    ages, unit = table.plain_times(
        column := table.roles.get("age") or table.roles["remaining"], signed="age" not in table.roles
    )
    if "age" not in table.roles:
        table.refuse((ages := limits - ages) < 0, column, "is more than the part's limit. Correct one of them.")
    time_unit = unit_of_ages(table, {repr(limit): stated, repr(column): unit}, time_unit)
    _question_long_limits(table, limit, limits)
    table.refuse(limits == 0, limit, "leaves the part no life. Correct it.")
    index = table.frame.index
    return pd.DataFrame({ANY_RATING: limits}, index), pd.DataFrame({ANY_RATING: ages}, index), time_unit


def _could_be_cycles(table: Table, column: str) -> bool:
    values = None if columns.DESCRIPTION(column) or columns.UNIT(column) else defaults.numbers_in(table, column)
    return values is not None and not table.may_hold_dates(column) and MAX_QUANTITY < np.nanmax(values) < 100_000


def limits_by_rating(table: Table, found: Mapping[str, Mapping[str, str]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The limits and the cycles flown, where each rating has columns of its own."""

    def read(role: str) -> pd.DataFrame:
        table.claim(**{f"{role} at {name}": column for name, column in found[role].items()})
        for name in found[role]:
            table.refuse_errors(table.roles[f"{role} at {name}"], "none")
        values = {
            name: table.plain_times(table.roles[f"{role} at {name}"], "cycles", missing=True)[0] for name in found[role]
        }
        return pd.DataFrame(values, table.frame.index)

    limits, used, left = map(read, ("limit", "age", "left"))
    first = table.roles[f"limit at {limits.columns[0]}"]
    for name in limits:
        _question_long_limits(table, table.roles[f"limit at {name}"], limits[name].to_numpy())
    table.refuse(limits.isna().all(axis=1), first, "leaves the part with no limit at any rating. Fill it in.")
    table.refuse((limits == 0).any(axis=1), first, "is in a row with a limit of 0. Correct it.")
    for name in used:
        lacking = used[name] > 0 if name not in limits else (used[name] > 0) & limits[name].isna()
        table.refuse(lacking, table.roles[f"age at {name}"], f"was flown at {name}, for which there is no limit.")
    total = _cycles_first(table, "age", columns.PART_AGE.without("tsn"))
    if used.empty and left.empty:
        total = total or table.require("age", columns.PART_AGE)
    if not total and left.empty and (lacking := [name for name in limits if name not in used]):
        what = f"the cycles flown at {lacking[0]}"
        defaults.refuse_unused(table, _could_be_cycles, what, "age", remedy="a mapping by rating as age=")
    stated = pd.Series(
        table.plain_times(total, "cycles", missing=not used.empty)[0] if total else np.nan, table.frame.index
    )
    is_blank = pd.concat([used, left, stated], axis=1).isna().all(axis=1)
    table.refuse(is_blank, first, "is in a row that gives no cycles flown. Fill them in, with 0 for a new part.")
    used = used.reindex(columns=limits.columns).fillna(0.0)
    by_left = (1 - left.reindex(columns=limits.columns) / limits).max(axis=1)
    unrated = ((stated - used.sum(axis=1)) / limits.min(axis=1)).mask(by_left.notna())
    short = np.fmax(by_left - (used / limits).sum(axis=1), unrated) * limits.min(axis=1)
    if (found["age"] or not found["left"]) and (is_short := short > other_columns.ROUNDING + 1).any():
        text = "some of the life used is not among the cycles by rating, and is counted at the part's lowest limit"
        table.warn(f"{table.rows(is_short)}: {text}.")
    short = short.where(short > (other_columns.ROUNDING + 1) * bool(found["age"]), 0.0)
    lowest = pd.get_dummies(limits.idxmin(axis=1)).reindex(columns=limits.columns, fill_value=False)
    return limits, used + lowest.mul(short, axis=0)


def second_limits(table: Table, time_unit: str | None) -> dict[str, Array]:
    """Limits in hours and by date, and the sheet's own date. Each is NaN where there is none."""
    in_hours = [c for c in table.guessable if _plain_unit(c) == "hours" and time_unit in (None, "cycles")]
    limits = [c for c in in_hours if set(words(c)) & (LIMIT_WORDS | {"life"}) and not set(words(c)) & LEFT_WORDS]
    used = [c for c in in_hours if HOURS_USED(c) and since_of(c) in (None, Since.NEW)]
    if len(limits) == 1 and len(used) <= 1:
        pairs = (("hour limit", limits), ("hours", used))
        table.claim(**{role: found[0] for role, found in pairs if found and role not in table.roles})
    found = dict.fromkeys(("hour_limit", "hours", "expires", "as_of"), np.full(len(table.frame), np.nan))
    if "hour limit" in table.roles:
        table.refuse_errors(table.roles["hour limit"], "no such limit")
        found["hour_limit"], _ = table.plain_times(table.roles["hour limit"], "hours", missing=True)
    if "hour limit" in table.roles and (column := table.roles.get("hours")):
        found["hours"], _ = table.plain_times(column, "hours", missing=True)
        lacking = np.isnan(found["hours"]) & ~np.isnan(found["hour_limit"])
        table.refuse(lacking, column, "stands beside a limit in hours. Fill in the hours flown.")
    expiry = [
        column
        for column in columns.EXPIRY.among(table.guessable)
        if table.holds_dates(column) or ("date" in words(column) and table.may_hold_dates(column))
    ]
    if len(expiry) == 1 and "expires" not in table.roles:
        table.claim(expires=expiry[0])
    stated = [column for column in columns.SHEET_DATE.among(table.guessable) if not table.empty(column).all()]
    if stated and "as of" not in table.roles:
        table.claim(**{"as of": stated[0]})
    if "as of" not in table.roles and (
        titled := re.search(r"(?i)\bas (?:of|at):? (\S+(?: \w+,? \d{4})?)", table.title)
    ):
        table.frame = table.frame.assign(**{TITLE_DATE: titled[1].rstrip(".,;)")})
        table.claim(**{"as of": TITLE_DATE})
    roles = [role for role in ("expires", "as of") if role in table.roles]
    return found | dict(
        zip((role.replace(" ", "_") for role in roles), table.dates(*(table.roles[role] for role in roles)))
    )
