"""A sheet of life-limited parts, and the life that each part has left.

A part has a limit L_r at each thrust rating r, and has flown n_r cycles at it. It has used the share sum_r n_r / L_r of
its life, so at the present rating p its equivalent age is L_p sum_r n_r / L_r.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.parts import other_columns
from bayes_engine.data.parts.ratings import matching_rating
from bayes_engine.data.table import Table
from bayes_engine.numerics.arrays import Array, Flags, Ints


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
        return frame.assign(**{name: rows[name] for name in ("number", "serial") if name in rows})
