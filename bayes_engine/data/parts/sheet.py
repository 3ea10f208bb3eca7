"""A sheet of life-limited parts in any of its layouts, and the life that each part has left.

A part has a limit L_r at each thrust rating r, and has flown n_r cycles at it. It has used the share sum_r n_r / L_r of
its life, so at the present rating p its equivalent age is L_p sum_r n_r / L_r.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Since, since_of
from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import shared_unit, split_multiple, time_unit_of, words
from bayes_engine.data import defaults, money
from bayes_engine.data.ages import find_unit_of_time, settle_thousands, unit_of_ages
from bayes_engine.data.parts import other_columns
from bayes_engine.data.parts.ratings import LEFT_WORDS, LIMIT_WORDS, columns_by_rating, matching_rating
from bayes_engine.data.table import Role, Table, match_column, question_copies, question_sum
from bayes_engine.data.table.labels import one_spelling, serial_key
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array, Flags, Ints

ByRating: TypeAlias = str | Mapping[str, str] | None  # a column, or one for each thrust rating
ANY_RATING = ""
TITLE_DATE = "the date in the title"
LONG_LIFE = 100_000  # cycles, which no engine's part is certified for
REMAINING = Role((lambda header: other_columns.REMAINING.search(" ".join(words(header))),))
MAX_QUANTITY = 500  # of one part in an engine; larger numbers are cycles, hours or serial numbers
HOURS_USED = Role.named("tsn hours hoursused hourssincenew timesincenew totalhours hoursflown fh used")
FOR_ONE = Role.worded("unit each ea price clp").without(
    "total extended ext line set shipset kit"
)  # the price of one of several
FOR_ALL = Role.worded("total extended ext line set shipset kit")


@dataclass(frozen=True)
class Flying:
    """What an engine has flown since its sheet's date, and how it flies now.

    The `cycles` are by thrust rating. `today` is in days since 1970, and `per_day` is in the sheet's unit of time.
    """

    cycles: Mapping[str, Array | float] = field(default_factory=dict)
    hours: Array | float = 0.0
    hours_per_cycle: float = np.nan
    per_day: float = np.nan
    today: float = np.nan


@dataclass(frozen=True, eq=False)
class Sheet:
    """Parts as a `table` lists them.

    `rows` has an array for each part's row number, engine, part, module, cost and rating, the day as_of which it is
    stated, its hour_limit and hours, and the day on which it expires. `limits` and `used` are (part, rating), for the
    `ratings` that have limits of their own. If there are none, they have one column.
    """

    table: Table
    rows: Mapping[str, np.ndarray]
    limits: Array
    used: Array
    ratings: tuple[str, ...]
    time_unit: str | None
    currency: str | None = None

    @property
    def share_used(self) -> Array:
        """The share of each part's life that was used by the sheet's date."""
        return np.nansum(self.used / self.limits, axis=1)

    def stated_on(self, default: float) -> Array:
        """The day of each of one engine's rows. One with no date takes the earliest, or else the `default`."""
        days = self.rows["as_of"]
        return np.floor(np.where(np.isnan(days), np.nan_to_num(np.fmin.reduce(days), nan=default), days))

    def take(self, rows: Flags | Ints) -> Sheet:
        """Some of the parts."""
        chosen = {name: values[rows] for name, values in self.rows.items()}
        return replace(self, rows=chosen, limits=self.limits[rows], used=self.used[rows])

    def by_engine(self) -> dict[str, Ints]:
        """The places of each engine's parts, in the table's order."""
        return pd.Series(self.rows["engine"]).groupby(self.rows["engine"], sort=False).indices

    def alone(self) -> Sheet:
        """With a table of these rows only, which keeps its own record of how it was read."""
        table = self.table
        kept = replace(
            table,
            notes=list(table.notes),
            warnings=list(table.warnings),
            settled=list(table.settled),
            roles=dict(table.roles),
        )
        return replace(self, table=replace(kept, frame=table.frame.loc[self.rows["row"]]))

    def checked(self, limit: Array) -> Sheet:
        """Check the other columns of a sheet that is `alone`, and follow one that leaves less of each `limit`."""
        age = self.share_used * limit if self.ratings else self.used[:, 0]
        stated = pd.DataFrame({"limit": limit, "age": age}, self.rows["row"])
        raised = other_columns.check(self.table, stated, self.time_unit).to_numpy()
        if not self.ratings:
            return replace(self, used=raised[:, None])
        share = (raised - age) / limit / np.isfinite(self.limits).sum(axis=1)
        return replace(self, used=self.used + np.nan_to_num(self.limits * share[:, None]))

    def limits_at(self, rating: str | None) -> Array:
        """Each part's limit at a rating. If that is not known, its lowest limit."""
        if not (self.ratings and rating):
            return np.nanmin(self.limits, axis=1)
        if (name := matching_rating(rating, self.ratings)) is None:
            raise DataError(f"There is no limit for the rating {rating!r}, but only for {listing(self.ratings)}.")
        if np.isnan(limits := self.limits[:, self.ratings.index(name)]).any():
            raise DataError(f"{listing(self.rows['part'][np.isnan(limits)])} has no limit at {name}.")
        return limits

    def hours_per_cycle(self, flying: Flying) -> Array:
        """For each part, that of the engine's flying now, or else that of the part's own past."""
        if not np.isnan(flying.hours_per_cycle):
            return np.full(len(self.used), flying.hours_per_cycle)
        hours, cycles = self.rows["hours"], self.used.sum(axis=1)
        own = np.where((hours > 0) & (cycles > 0), hours, np.nan) / np.where(cycles > 0, cycles, 1)
        return np.where(np.isnan(own), np.fmax.reduce(own), own)

    def state(self, rating: str | None, flying: Flying) -> tuple[Array, Array]:
        """The limit and the age of each of one engine's parts. An age may be past its limit.

        A limit in hours or by date lowers the life that is left, as far as `flying` allows it to be converted.
        """
        limit, pace, rows = self.limits_at(rating), self.hours_per_cycle(flying), self.rows
        if self.ratings:
            share = self.share_used + sum(flown / self.limits_at(name) for name, flown in flying.cycles.items())
            age = np.ceil(limit * share - 1e-6)
        else:
            age = self.used[:, 0] + np.ceil(sum(flying.cycles.values()) - 1e-6)
        hours = np.where(np.isnan(rows["hours"]), pace * self.used.sum(axis=1), rows["hours"])
        by_hours = (rows["hour_limit"] - hours - flying.hours) / pace
        second = np.floor(np.fmin(by_hours, (rows["expires"] - flying.today) * flying.per_day) + 1e-6)
        lowest = np.fmin(limit, np.floor(rows["hour_limit"] / pace))
        return lowest, np.where(np.isnan(second), age, np.maximum(lowest - np.fmin(limit - age, second), 0))

    def frame(self, limit: Array, age: Array) -> pd.DataFrame:
        """The frame of `Parts`."""
        rows = self.rows
        frame = pd.DataFrame(
            {"part": rows["part"], "module": rows["module"], "limit": limit, "age": age, "cost": rows["cost"]},
            copy=False,
        )
        if np.isfinite(rows["expires"]).any():
            frame["expires"] = pd.to_datetime(np.floor(rows["expires"]), unit="D")
        return frame


def _names(table: Table) -> pd.DataFrame:
    module = table.find("module", columns.MODULE)
    part = (table.find("part", columns.PART) or module) if module else table.require("part", columns.PART)
    rows = pd.DataFrame({"part": table.labels(part), "module": table.labels(module or part)}, table.frame.index)
    for role, column in (("part", part), ("module", module or part)):
        table.refuse(rows[role] == "", column, "stands where a name is needed. Fill it in.")
    return rows


def _cycles_first(table: Table, role: str, known: Role) -> str | None:
    """Of a column in cycles and one in hours, such as CSN and TSN, the first is the main one."""
    found = table.candidates(known)
    in_hours = [column for column in found if time_unit_of(column) == "hours"]
    if role not in table.roles and len(found) == 2 and len(in_hours) == 1:
        table.claim(**{role: next(column for column in found if column not in in_hours)})
    return table.find(role, known)


def _one_limit(table: Table, time_unit: str | None) -> tuple[pd.DataFrame, pd.DataFrame, str | None]:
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


def _question_long_limits(table: Table, column: str, limits: Array) -> None:
    usual = np.max(limits, where=limits < LONG_LIFE, initial=0)
    is_long = (limits >= max(LONG_LIFE, 5 * usual)) & (np.count_nonzero(limits >= LONG_LIFE) <= len(limits) / 2)
    table.question(is_long, column, "is far above the other limits. Check for an extra digit.")


def _plain_unit(header: str) -> str | None:
    return time_unit_of(split_multiple(header)[1])


def _limits_by_rating(table: Table, found: Mapping[str, Mapping[str, str]]) -> tuple[pd.DataFrame, pd.DataFrame]:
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


def _could_be_cycles(table: Table, column: str) -> bool:
    values = None if columns.DESCRIPTION(column) or columns.UNIT(column) else defaults.numbers_in(table, column)
    return values is not None and not table.may_hold_dates(column) and MAX_QUANTITY < np.nanmax(values) < 100_000


def _second_limits(table: Table, time_unit: str | None) -> dict[str, Array]:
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
    numeric = [column for column in table.guessable if table.is_numeric(column) or table.empty(column).all()]
    found = columns_by_rating([] if "limit" in table.roles else numeric)
    for role, given in (("limit", limit), ("age", age)):
        if isinstance(given, Mapping):
            found[role] = {str(k): match_column(c, table.frame.columns, table.name) for k, c in given.items()}
    if found["limit"]:
        time_unit = shared_unit({"time_unit": time_unit, "limits by rating": "cycles"}, "Leave time_unit out.")
        limits, used = _limits_by_rating(table, found)
    else:
        limits, used, time_unit = _one_limit(table, time_unit)
    rows["cost"], currency = _costs(table, priced)
    is_twice = rows.duplicated(["engine", "part"])
    rating = table.find("rating", columns.RATING) if found["limit"] or is_twice.any() or not priced else None
    rows = rows.assign(rating=table.labels(rating) if rating else "", **_second_limits(table, time_unit))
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
