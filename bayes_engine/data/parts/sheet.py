"""A sheet of life-limited parts in any of its layouts, and the life that each part has left.

A part has a limit L_r at each thrust rating r, and has flown n_r cycles at it. It has used the share sum_r n_r / L_r of
its life, so at the present rating p its equivalent age is L_p sum_r n_r / L_r.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Since, since_of
from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare, shared_unit, time_unit_of, words
from bayes_engine.data import columns
from bayes_engine.data.parts import other_columns
from bayes_engine.data.parts.ratings import LEFT_WORDS, LIMIT_WORDS, RATING, columns_by_rating, matching_rating
from bayes_engine.data.table import Table, match_column
from bayes_engine.numerics.arrays import Array, Flags, Ints

ByRating: TypeAlias = str | Mapping[str, str] | None  # a column, or one for each thrust rating
ANY_RATING = ""
MODULE = {"module", "modulename", "assembly", "majormodule", "section"}
PART = {"part", "partname", "llp", "llpname", "description", "partdescription", "nomenclature", "component"}
PART_NUMBER = {"partnumber", "partno", "pn"}
LIMIT = {"limit", "lifelimit", "cyclelimit", "servicelife"}
RARER_LIMIT = {"cycleslimit", "limitcycles", "cycliclimit", "lifelimitcycles", "fclimit", "approvedlife", "maxcycles"}
AGE = {"age", "used", "cyclesused", "csn", "tsn"}
RARER_AGE = {"cyclessincenew", "cycles", "totalcycles", "partcsn", "partcycles", "cyclesflown", "cyclesconsumed"}
COST = {"cost", "price", "partcost"}
RARER_COST = {"listprice", "catalogueprice", "catalogprice", "clp", "newprice", "unitprice", "unitcost", "partprice"}
RARER_COST |= {"replacementcost", "priceusd", "costusd", "priceeur", "costeur"}
SHEET_DATES = {"asof", "asofdate", "asat", "date", "statusdate", "reportdate", "sheetdate", "lastupdated", "updated"}
EXPIRY_WORDS = {"exp", "expiry", "expires", "expiration", "scrap", "discard", "retire", "retirement", "due", "limit"}
HOURS_USED = {"tsn", "hours", "hoursused", "hourssincenew", "timesincenew", "totalhours", "hoursflown", "fh", "used"}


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
        kept = replace(table, notes=list(table.notes), doubts=list(table.doubts), roles=dict(table.roles))
        return replace(self, table=replace(kept, frame=table.frame.loc[self.rows["row"]]))

    def checked(self, limit: Array) -> Sheet:
        """Warn of the other columns of a sheet that is `alone`, and follow one that leaves less of each `limit`."""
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
            {"part": rows["part"], "module": rows["module"], "limit": limit, "age": age, "cost": rows["cost"]}
        )
        if np.isfinite(rows["expires"]).any():
            frame["expires"] = pd.to_datetime(np.floor(rows["expires"]), unit="D")
        return frame


def _names(table: Table) -> pd.DataFrame:
    module = table.find("module", MODULE)
    part = table.find("part", PART - {"description", "component"}) or table.find("part", PART)
    part = part or table.find("part", PART_NUMBER, required=not module) or module or ""
    rows = pd.DataFrame({"part": table.text(part), "module": table.text(module or part)}, table.frame.index)
    for role, column in (("part", part), ("module", module or part)):
        table.refuse(rows[role] == "", column, "stands where a name is needed. Fill it in.")
    return rows


def _cycles_first(table: Table, role: str, names: set[str]) -> str | None:
    """Of a column in cycles and one in hours, such as CSN and TSN, the first is the main one."""
    found = [column for column in table.guessable if {bare(column), "".join(words(column))} & names]
    in_hours = [column for column in found if time_unit_of(column) == "hours"]
    if role not in table.roles and len(found) == 2 and len(in_hours) == 1:
        table.claim(**{role: next(column for column in found if column not in in_hours)})
    return table.find(role, names)


def _one_limit(table: Table, time_unit: str | None) -> tuple[pd.DataFrame, pd.DataFrame, str | None]:
    """The limits, the ages and their unit, where each row has one limit."""
    limit = _cycles_first(table, "limit", LIMIT) or table.find("limit", RARER_LIMIT) or table.require("limit", LIMIT)
    limits, stated = table.times(limit)
    age = _cycles_first(table, "age", AGE) or table.find("age", RARER_AGE)
    left = [c for c in table.guessable if LEFT_WORDS & set(words(c)) and time_unit_of(c) == (stated or "cycles")]
    if age is None and len(left) == 1:
        table.claim(remaining=left[0])
        ages, unit = limits - table.numbers(left[0], signed=True), time_unit_of(left[0])
        table.refuse(ages < 0, left[0], "is more than the part's limit. Correct one of them.")
    else:
        ages, unit = table.times(age := table.require("age", AGE))
    units = {"time_unit": time_unit, repr(limit): stated, repr(age or left[0]): unit}
    time_unit = shared_unit(units, f"Convert one of them in {table.name}.")
    table.refuse(limits == 0, limit, "leaves the part no life. Correct it.")
    index = table.frame.index
    return pd.DataFrame({ANY_RATING: limits}, index), pd.DataFrame({ANY_RATING: ages}, index), time_unit


def _limits_by_rating(table: Table, found: Mapping[str, Mapping[str, str]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The limits and the cycles flown, where each rating has columns of its own."""

    def read(role: str) -> pd.DataFrame:
        table.claim(**{f"{role} at {name}": column for name, column in found[role].items()})
        values = {name: table.numbers(table.roles[f"{role} at {name}"], missing=True) for name in found[role]}
        return pd.DataFrame(values, table.frame.index)

    limits, used, left = map(read, ("limit", "age", "left"))
    first = table.roles[f"limit at {limits.columns[0]}"]
    table.refuse(limits.isna().all(axis=1), first, "leaves the part with no limit at any rating. Fill it in.")
    table.refuse((limits == 0).any(axis=1), first, "is in a row with a limit of 0. Correct it.")
    for name in used:
        lacking = used[name] > 0 if name not in limits else (used[name] > 0) & limits[name].isna()
        table.refuse(lacking, table.roles[f"age at {name}"], f"was flown at {name}, for which there is no limit.")
    total = _cycles_first(table, "age", AGE - {"tsn"}) or table.find("age", RARER_AGE)
    if used.empty and left.empty:
        total = total or table.require("age", AGE)
    stated = pd.Series(table.numbers(total, missing=not used.empty) if total else np.nan, table.frame.index)
    is_blank = pd.concat([used, left, stated], axis=1).isna().all(axis=1)
    table.refuse(is_blank, first, "is in a row that gives no cycles flown. Fill them in, with 0 for a new part.")
    used = used.reindex(columns=limits.columns).fillna(0.0)
    by_left = (1 - left.reindex(columns=limits.columns) / limits).max(axis=1)
    unrated = ((stated - used.sum(axis=1)) / limits.min(axis=1)).mask(by_left.notna())
    short = np.fmax(by_left - (used / limits).sum(axis=1), unrated) * limits.min(axis=1)
    if found["age"] or not found["left"]:
        text = "some of the life used is not among the cycles by rating, and is counted at the part's lowest limit"
        table.warn_of_rows(short > other_columns.ROUNDING + 1, text)
    short = short.where(short > (other_columns.ROUNDING + 1) * bool(found["age"]), 0.0)
    lowest = pd.get_dummies(limits.idxmin(axis=1)).reindex(columns=limits.columns, fill_value=False)
    return limits, used + lowest.mul(short, axis=0)


def _second_limits(table: Table, time_unit: str | None) -> dict[str, Array]:
    """Limits in hours and by date, and the sheet's own date. Each is NaN where there is none."""
    in_hours = [c for c in table.guessable if time_unit_of(c) == "hours" and time_unit in (None, "cycles")]
    limits = [c for c in in_hours if set(words(c)) & (LIMIT_WORDS | {"life"}) and not set(words(c)) & LEFT_WORDS]
    used = [c for c in in_hours if bare(c) in HOURS_USED and since_of(c) in (None, Since.NEW)]
    if len(limits) == 1 and len(used) <= 1:
        pairs = (("hour limit", limits), ("hours", used))
        table.claim(**{role: found[0] for role, found in pairs if found and role not in table.roles})
    found = dict.fromkeys(("hour_limit", "hours", "expires", "as_of"), np.full(len(table.frame), np.nan))
    if "hour limit" in table.roles:
        found["hour_limit"], _ = table.times(table.roles["hour limit"], "hours", missing=True)
    if "hour limit" in table.roles and (column := table.roles.get("hours")):
        found["hours"], _ = table.times(column, "hours", missing=True)
        lacking = np.isnan(found["hours"]) & ~np.isnan(found["hour_limit"])
        table.refuse(lacking, column, "stands beside a limit in hours. Fill in the hours flown.")
    dated = [column for column in table.guessable if table.holds_dates(column)]
    expiry = [column for column in dated if set(words(column)) & EXPIRY_WORDS]
    if len(expiry) == 1 and "expires" not in table.roles:
        table.claim(expires=expiry[0])
    stated = [column for column in table.guessable if bare(column) in SHEET_DATES and not table.empty(column).all()]
    if stated and "as of" not in table.roles:
        table.claim(**{"as of": min(stated, key=lambda column: bare(column) == "date")})
    roles = [role for role in ("expires", "as of") if role in table.roles]
    return found | dict(
        zip((role.replace(" ", "_") for role in roles), table.dates(*(table.roles[role] for role in roles)))
    )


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
    rows = _names(table)
    rows["engine"] = table.text(table.roles["unit"]) if "unit" in table.roles else ""
    numbers = [column for column in table.free if bare(column) in PART_NUMBER]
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
    cost = (
        table.find("cost", COST) or table.find("cost", RARER_COST) or (table.require("cost", COST) if priced else None)
    )
    rows["cost"] = columns.amounts(table, cost, missing=not priced) if cost else np.nan
    is_twice = rows.duplicated(["engine", "part"])
    rating = table.find("rating", RATING) if found["limit"] or is_twice.any() or not priced else None
    rows = rows.assign(rating=table.text(rating) if rating else "", **_second_limits(table, time_unit))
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
    return Sheet(table, arrays, limits.to_numpy(float), used.to_numpy(float), tuple(filter(None, limits)), time_unit)
