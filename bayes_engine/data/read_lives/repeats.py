"""Units with several rows of life data: (start, stop] intervals, separate lives, or a log of repairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import listing, rounded
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare
from bayes_engine.common.notes import Kind
from bayes_engine.data import columns
from bayes_engine.data.read_lives.bounds import Dates
from bayes_engine.data.table import Table
from bayes_engine.numerics.arrays import Array, Flags, Texts
from bayes_engine.numerics.renewal_trend import trend_score

REMEDY = (
    "For a machine that a repair leaves as old as it was, use read_recurrences and NHPP. "
    'Pass repeats="renewals" if the times run on and each repair makes the unit as good as new; repeats="separate" '
    "if each row is a life of its own; or entry= if the rows are (start, stop] intervals of one life."
)
TREND_P_VALUE = 0.05  # a trend in the gaps between repairs is warned of below this
CLEAR_TREND_P_VALUE = 0.01  # and gravely below this


class Log(NamedTuple):
    """A log of repairs, with the `column` that names its units; None if all rows are of one unit."""

    column: str | None


def _repeated(table: Table) -> str | None:
    """The column that names the units, if it names any twice. A plain `id` may only number the rows."""
    named = columns.unit_columns(table.guessable, (columns.UNIT, columns.RARER_UNIT))
    named = [table.roles["unit"]] if "unit" in table.roles else [c for c in named if bare(c) != "id"] or named
    twice = [column for column in named if _again(table, column).any()]
    return twice[0] if twice and twice == named else None


def _again(table: Table, column: str) -> Flags:
    return pd.Series(table.text(column)).duplicated().to_numpy() & ~table.empty(column)


def _is_one_units_log(table: Table) -> bool:
    """For repeats="renewals" where no column is known to name the units."""
    labels = [label for label in columns.labels(table) if label not in table.reserved]
    if twice := [label for label in labels if _again(table, label).any()]:
        raise DataError(
            f'{table.name}: repeats="renewals" needs the column that names the units, and it could be '
            f"{listing(map(repr, twice))}. Pass unit=."
        )
    if "time" in table.roles and (np.diff(table.times(table.roles["time"], missing=True, infinite=True)[0]) >= 0).all():
        return True
    table.warn('repeats="renewals" is not used, since no column names the units and the times do not run on.')
    return False


def settle(table: Table, repeats: str | None, dates: Dates | None) -> Log | None:
    """Refuse a unit that comes twice, unless it is clear what that means. Returns the log, if the table is one."""
    roles = table.roles
    if "entry" in roles and repeats is None:
        if not table.find("unit", columns.UNIT):
            table.find("unit", columns.RARER_UNIT)
        return None
    column = _repeated(table)
    is_unnamed = "unit" not in roles and not columns.unit_columns(table.guessable, (columns.UNIT, columns.RARER_UNIT))
    if column is None and not (repeats == "renewals" and is_unnamed and _is_one_units_log(table)):
        return None
    named_by_user = roles.pop("unit", None) is not None
    if repeats == "renewals" or column is None:
        if {"entry", "lower", "installed", "count"} & set(roles):
            raise DataError(f'{table.name}: repeats="renewals" needs just a unit, a time and a status in each row.')
        if bare(roles["time"]) in columns.RESTARTING:
            raise DataError(f'{table.name}: {roles["time"]!r} starts again at each repair. Pass repeats="separate".')
        return Log(column)
    if repeats is None and dates is not None:
        bad = _overlapping(table.text(column), dates) & ~table.empty(column)
        table.refuse(bad, column, 'is installed twice at once. Correct the dates, or pass repeats="separate".')
    elif repeats is None and not named_by_user and _only_labels_the_table(table, column):
        table.warn(f"Every row has the same “{column}”, and each is taken as a life from new. {REMEDY}", column)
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


def since_last_repair(table: Table, log: Log, time: Array, failed: Flags) -> tuple[Array, Flags]:
    """A log's running times as the time since each unit's row before; and which rows are preventive rebuilds."""
    unit = np.full(len(time), "one unit", object) if log.column is None else table.text(log.column)
    if log.column is not None:
        table.refuse(unit == "", log.column, "stands where the unit's name is needed.")
    order = np.lexsort((~failed, time))
    gaps = pd.Series(time[order]).groupby(unit[order]).diff().fillna(pd.Series(time[order])).to_numpy()
    gaps = gaps[np.argsort(order)]
    rebuilt = ~failed & (time < pd.Series(time).groupby(unit).transform("max").to_numpy())
    table.warn_of_rows(
        rebuilt,
        "no failure, and not the end of the unit's record, so taken as a preventive rebuild that made it as good as "
        "new. If it was only an inspection, remove the row",
    )
    table.refuse(
        failed & (gaps == 0) & (time > 0), table.roles["time"], "is the time of two repairs of one unit. Keep one."
    )
    whose = "; all rows are of one unit" if log.column is None else f" of the same “{log.column}”"
    table.notes.append(f"Each row is a life since the row before it{whose}, which was then as new.")
    _warn_of_trend(table, unit[order], gaps[order], failed[order], Kind.CONTRADICTION)
    return gaps, rebuilt


def warn_of_trend_by_dates(table: Table, dates: Dates, failed: Flags) -> None:
    """For units that were installed several times. An engine's first run is often its longest, so this is not grave."""
    if (column := _repeated(table)) is not None:
        order = np.argsort(dates.start, kind="stable")
        order = order[~table.empty(column)[order]]
        _warn_of_trend(table, table.text(column)[order], (dates.end - dates.start)[order], failed[order], Kind.RECORDS)


def _warn_of_trend(table: Table, unit: Texts, gaps: Array, failed: Flags, kind: Kind) -> None:
    """The rows are in order of time. A row with no failure ends a sequence of gaps, as a rebuild starts another."""
    rebuilds = pd.Series(~failed).groupby(unit).cumsum().to_numpy()
    sequence = pd.factorize(unit)[0] * len(unit) + rebuilds
    score = trend_score(gaps[failed], sequence[failed])
    if (p := 2 * special.ndtr(-abs(score))) < TREND_P_VALUE:
        trend, state = ("shorter", "wearing out") if score < 0 else ("longer", "improving")
        table.warn(
            f"The times between a unit's failures get {trend} (Lewis-Robinson trend test, p = {rounded(p, digits=1)}), "
            f"so the units seem to be {state}, and a repair does not make one as good as new. Taken as separate "
            "lives, these times misstate how the hazard changes with age. If a repair leaves a unit as old as it was, "
            "read the log with read_recurrences, and fit NHPP.",
            kind=kind if p < CLEAR_TREND_P_VALUE else Kind.RECORDS,
        )


def warn_of_hidden_log(table: Table, time: Array, failed: Flags) -> None:
    """Name a column under any header by which the rows fall into logs: each label's repairs, and then its one end."""
    if "count" in table.roles and (table.numbers(table.roles["count"]) > 1).any():
        return  # a row of a log is one unit's
    for column in (label for label in columns.labels(table) if label not in table.reserved):
        rows = pd.DataFrame({"time": time, "end": np.where(failed, np.nan, time)}).groupby(table.text(column))
        ends_last = (rows["end"].count() == 1) & (rows["end"].max() == rows["time"].max())
        if ends_last.all() and (rows.size() > 1).sum() > 1:
            table.warn(
                f"By “{column}” the rows look like a log of repairs. If they are, use read_recurrences, or pass "
                "unit= and repeats=.",
                column,
            )


def check_start_stop_rows(table: Table, unit: Texts, entry: Array, lower: Array, upper: Array, count: Array) -> None:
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
