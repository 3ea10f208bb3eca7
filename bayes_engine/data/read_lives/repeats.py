"""A unit that has several rows of life data: stretches of one life, lives of their own, or a log of its repairs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_engine.data import columns
from bayes_engine.data.read_lives.bounds import Dates
from bayes_engine.data.table import Table
from bayes_engine.errors import DataError
from bayes_engine.headers import bare
from bayes_engine.numerics.arrays import Array, Flags, Texts

REMEDY = (
    'Pass repeats="renewals" if the times run on and each repair makes the unit as good as new; repeats="separate" '
    "if each row is a life of its own; or entry= if the rows are stretches of one life."
)


def _repeated(table: Table) -> str | None:
    """The column that names the units, if it names any twice. A plain `id` may only number the rows."""
    named = columns.unit_columns(table.guessable, (columns.UNIT, columns.RARER_UNIT))
    named = [table.roles["unit"]] if "unit" in table.roles else [c for c in named if bare(c) != "id"] or named
    twice = [column for column in named if _again(table, column).any()]
    return twice[0] if twice and twice == named else None


def _again(table: Table, column: str) -> Flags:
    return pd.Series(table.text(column)).duplicated().to_numpy() & ~table.empty(column)


def settle(table: Table, repeats: str | None, dates: Dates | None) -> str | None:
    """Refuse a unit that comes twice, unless it is clear what that means. Returns the units' column of a log."""
    roles = table.roles
    if "entry" in roles and repeats is None:
        if not table.find("unit", columns.UNIT):
            table.find("unit", columns.RARER_UNIT)
        return None
    if (column := _repeated(table)) is None:
        return None
    named_by_user = roles.pop("unit", None) is not None
    if repeats == "renewals":
        if {"entry", "lower", "installed", "count"} & set(roles):
            raise DataError(f'{table.name}: repeats="renewals" needs just a unit, a time and a status in each row.')
        if bare(roles["time"]) in columns.RESTARTING:
            raise DataError(f'{table.name}: {roles["time"]!r} starts again at each repair. Pass repeats="separate".')
        return column
    if repeats is None and dates is not None:
        bad = _overlapping(table.text(column), dates) & ~table.empty(column)
        table.refuse(bad, column, 'is installed twice at once. Correct the dates, or pass repeats="separate".')
    elif repeats is None and not named_by_user and _only_labels_the_table(table, column):
        table.doubt(f"Every row has the same “{column}”, and each is taken as a life from new. {REMEDY}", column)
        return None
    elif repeats is None and (named_by_user or bare(roles.get("time") or roles["upper"]) not in columns.RESTARTING):
        problem = "comes twice, so this looks like a log of repairs, and not like lives of new units."
        table.refuse(_again(table, column), column, f"{problem} {REMEDY}")
    table.notes.append(f"Some units in “{column}” have several rows; each row is taken as a life from new.")
    return None


def _only_labels_the_table(table: Table, column: str) -> bool:
    """One name in every row, beside times that rise and fall as those of a log would not."""
    if len(set(table.text(column))) > 1 or "time" not in table.roles:
        return False
    steps = np.diff(table.times(table.roles["time"], missing=True, infinite=True)[0])
    return bool((steps > 0).any() and (steps < 0).any())


def _overlapping(unit: Texts, dates: Dates) -> Flags:
    codes = pd.factorize(unit)[0]
    order = np.lexsort((dates.end, dates.start, codes))
    bad = np.zeros(len(unit), bool)
    bad[order[1:]] = (codes[order[1:]] == codes[order[:-1]]) & (dates.start[order[1:]] < dates.end[order[:-1]])
    return bad


def since_last_repair(table: Table, column: str, time: Array, failed: Flags) -> Array:
    """A log's running times as the time since each unit's row before."""
    unit = table.text(column)
    table.refuse(unit == "", column, "stands where the unit's name is needed.")
    order = np.lexsort((~failed, time))
    gaps = pd.Series(time[order]).groupby(unit[order]).diff().fillna(pd.Series(time[order])).to_numpy()
    gaps = gaps[np.argsort(order)]
    too_soon = ~failed & (time < pd.Series(time).groupby(unit).transform("max").to_numpy())
    table.refuse(too_soon, table.roles["time"], "is neither a repair nor the end of its unit's record. Remove the row.")
    table.refuse(
        failed & (gaps == 0) & (time > 0), table.roles["time"], "is the time of two repairs of one unit. Keep one."
    )
    table.notes.append(f"Each row is a life since the row before it of the same “{column}”, which was then as new.")
    return gaps


def doubt_hidden_log(table: Table, time: Array, failed: Flags) -> None:
    """Name a column under any header by which the rows fall into logs: each label's repairs, and then its one end."""
    for column in (label for label in columns.labels(table) if label not in table.reserved):
        rows = pd.DataFrame({"time": time, "end": np.where(failed, np.nan, time)}).groupby(table.text(column))
        ends_last = (rows["end"].count() == 1) & (rows["end"].max() == rows["time"].max())
        if ends_last.all() and (rows.size() > 1).sum() > 1:
            table.doubt(
                f"By “{column}” the rows look like a log of repairs. If they are, pass unit= and repeats=.", column
            )


def check_stretches(table: Table, unit: Texts, entry: Array, lower: Array, upper: Array, count: Array) -> None:
    """A unit's rows must follow one another, and none may follow its failure."""
    codes = pd.factorize(unit)[0]
    order = np.lexsort((lower, entry, codes))
    this = order[1:]
    previous = order[:-1]
    clash = (entry[this] < lower[previous]) | np.isfinite(upper[previous]) | (count[this] != count[previous])
    bad = np.zeros(len(unit), bool)
    bad[this] = (codes[this] == codes[previous]) & (clash | (lower[this] == lower[previous]) & np.isinf(upper[this]))
    remedy = 'Name each life on its own, or pass repeats="separate".'
    table.refuse(bad, table.roles["unit"], f"overlaps or follows the end of its other rows. {remedy}")
