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
from bayes_engine.numerics.arrays import Array, Flags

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
    """Parts as a `table` lists them, indexed by its row numbers.

    `rows` has each part's engine, part, module, cost and rating, the date as_of which it is stated, its hour_limit and
    hours, and the date on which it expires. `limits` and `used` have a column for each rating.
    """

    table: Table
    rows: pd.DataFrame
    limits: pd.DataFrame
    used: pd.DataFrame
    time_unit: str | None

    @property
    def ratings(self) -> list[str]:
        """The ratings that have limits of their own; none if one limit holds for all."""
        return [name for name in self.limits if name != ANY_RATING]

    @property
    def share_used(self) -> pd.Series:
        """The share of each part's life that was used by the sheet's date."""
        return (self.used / self.limits).sum(axis=1)

    def take(self, rows: Flags) -> Sheet:
        """Some of the parts, with a record of their own of how they were read."""
        table = self.table
        table = replace(table, notes=list(table.notes), doubts=list(table.doubts), roles=dict(table.roles))
        return replace(self, table=table, rows=self.rows[rows], limits=self.limits[rows], used=self.used[rows])

    def checked(self, rating: str | None) -> Sheet:
        """Warn of the table's other columns, and follow one that gives a part less life at this rating."""
        table = self.table
        table.frame = table.frame.loc[self.rows.index]
        limit = self.limits_at(rating)
        age = self.share_used * limit if self.ratings else self.used[ANY_RATING]
        raised = other_columns.check(table, pd.DataFrame({"limit": limit, "age": age}), self.time_unit)
        if not self.ratings:
            return replace(self, used=raised.to_frame(ANY_RATING))
        return self.older_by((raised - age) / limit)

    def older_by(self, share: pd.Series) -> Sheet:
        """With this further share of each part's life used."""
        return replace(self, used=self.used + self.limits.mul(share / self.limits.count(axis=1), axis=0).fillna(0.0))

    def limits_at(self, rating: str | None) -> Array:
        """Each part's limit at a rating. If that is not known, its lowest limit."""
        if not (self.ratings and rating):
            return self.limits.min(axis=1).to_numpy()
        if (name := matching_rating(rating, self.ratings)) is None:
            raise DataError(f"There is no limit for the rating {rating!r}, but only for {listing(self.ratings)}.")
        if self.limits[name].isna().any():
            raise DataError(f"{listing(self.rows['part'][self.limits[name].isna()])} has no limit at {name}.")
        return self.limits[name].to_numpy()

    def hours_per_cycle(self, flying: Flying) -> Array:
        """For each part, that of the engine's flying now, or else that of the part's own past."""
        with np.errstate(all="ignore"):
            own = (self.rows["hours"] / self.used.sum(axis=1)).replace([0, np.inf], np.nan)
        known = own.fillna(own.max()).to_numpy()
        return known if np.isnan(flying.hours_per_cycle) else np.full(len(known), flying.hours_per_cycle)

    def state(self, rating: str | None, flying: Flying) -> pd.DataFrame:
        """The frame of `Parts` for one engine, by row number. An age may be past its limit.

        A limit in hours or by date becomes an older age, as far as `flying` allows it to be converted.
        """
        limit = self.limits_at(rating)
        if self.ratings:
            share = self.share_used.to_numpy() + sum(n / self.limits_at(name) for name, n in flying.cycles.items())
            left = np.floor(limit * (1 - share) + 1e-6)
        else:
            left = limit - self.used[ANY_RATING].to_numpy() - np.ceil(sum(flying.cycles.values()) - 1e-6)
        pace, rows = self.hours_per_cycle(flying), self.rows
        by_hours = (rows["hour_limit"] - rows["hours"] - flying.hours) / pace
        by_date = (rows["expires"] - flying.today) * flying.per_day
        is_as_stated = not self.ratings and not flying.cycles
        second = np.floor(np.fmin(by_hours, by_date) + 1e-6).to_numpy()
        lowest = np.fmin(limit, np.where(by_hours.notna(), np.floor(rows["hour_limit"] / pace), np.nan))
        age = np.maximum(lowest - np.fmin(left, second), 0)
        if is_as_stated:  # so that an age with decimals keeps its every digit
            age = np.where(np.isnan(second), self.used[ANY_RATING], age)
        frame = pd.DataFrame({"part": rows["part"], "module": rows["module"], "limit": lowest, "age": age})
        frame["cost"] = rows["cost"]
        if rows["expires"].notna().any():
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
    if len(limits) == len(used) == 1:
        table.claim(**{role: c[0] for role, c in (("hour limit", limits), ("hours", used)) if role not in table.roles})
    found = dict.fromkeys(("hour_limit", "hours", "expires", "as_of"), np.full(len(table.frame), np.nan))
    if "hour limit" in table.roles:
        found["hour_limit"], _ = table.times(table.roles["hour limit"], "hours", missing=True)
        found["hours"], _ = table.times(column := table.require("hours", HOURS_USED), "hours", missing=True)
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


def _with_a_row_for_each_rating(sheet: Sheet) -> Sheet:
    """Join the rows of one part, each of which gives its limit and its cycles at one rating."""
    rows, keys = sheet.rows, ["engine", "part"]
    first = rows.index.to_series().groupby([rows[key] for key in keys]).transform("first")
    limits, used = (
        pd.DataFrame({"row": first, "rating": rows["rating"], "value": values[ANY_RATING]})
        .pivot(index="row", columns="rating", values="value")
        .rename_axis(index=None, columns=None)
        for values in (sheet.limits, sheet.used)
    )
    rows = rows.groupby(first).first().assign(rating="").rename_axis(None)
    return replace(sheet, rows=rows, limits=limits, used=used.fillna(0.0))


def read_sheet(
    table: Table, limit: ByRating = None, age: ByRating = None, time_unit: str | None = None, priced: bool = True
) -> Sheet:
    """Read a table in which the "unit", if there is one, has been found. Unless `priced`, costs may be missing."""
    table.claim(**{role: given for role, given in (("limit", limit), ("age", age)) if not isinstance(given, Mapping)})
    rows = _names(table)
    rows["engine"] = table.text(table.roles["unit"]) if "unit" in table.roles else ""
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
    rating = table.find("rating", RATING) if found["limit"] or is_twice.any() else None
    rows = rows.assign(rating=table.text(rating) if rating else "", **_second_limits(table, time_unit))
    is_long = not found["limit"] and rating and not rows.duplicated(["engine", "part", "rating"]).any()
    if not is_long:
        table.refuse(
            is_twice, table.roles.get("part") or table.roles["module"], "comes twice. Give each part its own name."
        )
    sheet = Sheet(table, rows, limits, used, time_unit)
    return _with_a_row_for_each_rating(sheet) if is_long else sheet
