"""Units with several rows of life data: (start, stop] intervals, separate lives, or a log of repairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import listing, rounded
from bayes_engine.common.errors import DataError
from bayes_engine.data import defaults
from bayes_engine.data.read_lives.bounds import Dates
from bayes_engine.data.table import Table
from bayes_engine.data.vocabulary import columns
from bayes_engine.numerics.arrays import Array, Flags, Texts
from bayes_engine.numerics.renewal_trend import trend_score

REMEDY = (
    "For a machine that a repair leaves as old as it was, use read_recurrences and NHPP. "
    'Pass repeats="renewals" if the times run on and each repair makes the unit as good as new; repeats="separate" '
    "if each row is a life of its own; or entry= if the rows are (start, stop] intervals of one life."
)
TREND_P_VALUE = 0.05  # a trend in the gaps between repairs is warned of below this
CLEAR_TREND_P_VALUE = 0.005  # and below this, renewals are refused


class Log(NamedTuple):
    """A log of repairs, with the `column` that names its units; None if all rows are of one unit."""

    column: str | None


def _repeated(table: Table) -> str | None:
    """The column that names the units, if it names any twice. A plain `id` may only number the rows."""
    named = columns.UNIT.among(table.guessable)
    named = [table.roles["unit"]] if "unit" in table.roles else [c for c in named if not columns.ROW_NUMBER(c)] or named
    twice = [column for column in named if _again(table, column).any()]
    return twice[0] if twice and twice == named else None


def _again(table: Table, column: str) -> Flags:
    codes, names = table.coded_labels(column)
    return pd.Series(codes).duplicated().to_numpy() & (names != "")[codes]


def _labels(table: Table) -> list[str]:
    return [column for column in table.guessable if defaults.could_name_units(table, column)]


def _require_one_units_log(table: Table) -> None:
    """For repeats="renewals" where no column is known to name the units."""
    if twice := [label for label in _labels(table) if _again(table, label).any()]:
        raise DataError(
            f'{table.name}: repeats="renewals" needs the column that names the units, and it could be '
            f"{listing(map(repr, twice))}. Pass unit=."
        )
    if "time" in table.roles:
        falls = np.diff(table.times(table.roles["time"], missing=True, infinite=True)[0], prepend=0) < 0
        problem = (
            'is less than the time before it, as in no log of one unit. Pass unit=, or leave out repeats="renewals".'
        )
        table.refuse(falls, table.roles["time"], problem)


def settle(table: Table, repeats: str | None, dates: Dates | None) -> Log | None:
    """Refuse a unit that comes twice, unless it is clear what that means. Returns the log, if the table is one."""
    roles = table.roles
    if "entry" in roles and repeats is None:
        table.find("unit", columns.UNIT)
        return None
    column = _repeated(table)
    if column is None and (repeats != "renewals" or "unit" in roles or columns.UNIT.among(table.guessable)):
        return None
    if column is None:
        _require_one_units_log(table)
    named_by_user = roles.pop("unit", None) is not None
    if repeats == "renewals" or column is None:
        if {"entry", "lower", "installed", "count"} & set(roles):
            raise DataError(f'{table.name}: repeats="renewals" needs just a unit, a time and a status in each row.')
        if columns.RESTARTING(roles["time"]):
            raise DataError(f'{table.name}: {roles["time"]!r} starts again at each repair. Pass repeats="separate".')
        return Log(column)
    if repeats is None and dates is not None:
        bad = _overlapping(table.labels(column), dates) & ~table.empty(column)
        table.refuse(bad, column, 'is installed twice at once. Correct the dates, or pass repeats="separate".')
    elif repeats is None and not named_by_user and _only_labels_the_table(table, column):
        table.notes.append(f"Every row has the same “{column}”, and each is taken as a life from new.")
        return None
    elif repeats is None and (named_by_user or not columns.RESTARTING(roles.get("time") or roles["upper"])):
        problem = "comes twice, so this looks like a log of repairs, and not like lives of new units."
        table.refuse(_again(table, column), column, f"{problem} {REMEDY}")
    table.notes.append(f"Some units in “{column}” have several rows; each row is taken as a life from new.")
    return None


def _only_labels_the_table(table: Table, column: str) -> bool:
    """One name in every row, beside times that rise and fall as those of a log would not."""
    if len(table.coded_labels(column)[1]) > 1 or "time" not in table.roles:
        return False
    steps = np.diff(table.times(table.roles["time"], missing=True, infinite=True)[0])
    return bool((steps > 0).any() and (steps < 0).any())


def _overlapping(unit: Texts, dates: Dates) -> Flags:
    codes = pd.factorize(unit)[0]
    order = np.lexsort((dates.end, dates.start, codes))
    bad = np.zeros(len(unit), bool)
    bad[order[1:]] = (codes[order[1:]] == codes[order[:-1]]) & (dates.start[order[1:]] < dates.end[order[:-1]])
    return bad


def since_last_repair(table: Table, log: Log, time: Array, failed: Flags, accept_trend: bool) -> tuple[Array, Flags]:
    """A log's running times as the time since each unit's row before; and which rows are preventive rebuilds."""
    unit = np.full(len(time), "one unit", object) if log.column is None else table.names(log.column)
    order = np.lexsort((~failed, time))
    gaps = pd.Series(time[order]).groupby(unit[order]).diff().fillna(pd.Series(time[order])).to_numpy()
    gaps = gaps[np.argsort(order)]
    rebuilt = ~failed & (time < pd.Series(time).groupby(unit).transform("max").to_numpy())
    if rebuilt.any():
        table.settle(
            f"{table.rows(rebuilt)}: no failure, and not the end of the unit's record, so taken as a preventive "
            "rebuild that made it as good as new."
        )
    table.refuse(
        failed & (gaps == 0) & (time > 0), table.roles["time"], "is the time of two repairs of one unit. Keep one."
    )
    whose = "; all rows are of one unit" if log.column is None else f" of the same “{log.column}”"
    table.notes.append(f"Each row is a life since the row before it{whose}, which was then as new.")
    p, text = _trend(unit[order], gaps[order], failed[order])
    if p < CLEAR_TREND_P_VALUE and not accept_trend:
        raise DataError(f"{table.name}: {text} To take them as renewals all the same, pass accept_trend=True.")
    if p < TREND_P_VALUE:
        table.warn(text)
    if p < CLEAR_TREND_P_VALUE:
        table.settle("The times between failures are taken as renewals in spite of their trend, as asked.")
    return gaps, rebuilt


def warn_of_trend_by_dates(table: Table, dates: Dates, failed: Flags) -> None:
    """For units that were installed several times. An engine's first run is often its longest, so none is refused."""
    if (column := _repeated(table)) is not None:
        order = np.argsort(dates.start, kind="stable")
        order = order[~table.empty(column)[order]]
        p, text = _trend(table.labels(column)[order], (dates.end - dates.start)[order], failed[order])
        if p < TREND_P_VALUE:
            table.warn(text)


def _trend(unit: Texts, gaps: Array, failed: Flags) -> tuple[float, str]:
    """The p-value of a trend, and what it would mean.

    The rows are in order of time. A row with no failure ends a sequence of gaps, as a rebuild starts another.
    """
    rebuilds = pd.Series(~failed).groupby(unit).cumsum().to_numpy()
    sequence = pd.factorize(unit)[0] * len(unit) + rebuilds
    score = trend_score(gaps[failed], sequence[failed])
    p = float(2 * special.ndtr(-abs(score)))
    trend, state = ("shorter", "wearing out") if score < 0 else ("longer", "improving")
    return p, (
        f"The times between a unit's failures get {trend} (Lewis-Robinson trend test, p = {rounded(p, digits=1)}), so "
        f"the units seem to be {state}, and a repair does not make one as good as new. Taken as separate lives, these "
        "times misstate how the hazard changes with age. If a repair leaves a unit as old as it was, read the log with "
        "read_recurrences, and fit NHPP."
    )


def refuse_hidden_units(table: Table, entry: Array, time: Array, failed: Flags) -> None:
    """Each row is a life of its own only if no column makes the rows into logs, or into (start, stop] rows.

    A log has each label's repairs and then its one end. In (start, stop] rows, each begins where the last one stopped.
    """

    def joins_rows(_: Table, column: str) -> bool:
        if not defaults.could_name_units(table, column) or not _again(table, column).any():
            return False
        rows = pd.DataFrame({"time": time, "entry": entry, "end": np.where(failed, np.nan, time)})
        by_label = rows.assign(label=table.coded_labels(column)[0]).sort_values("time").groupby("label")
        if (by_label.size() > 1).sum() < 2:
            return False
        if "entry" in table.roles:
            return bool((by_label["time"].shift() - rows["entry"]).dropna().eq(0).all())
        return bool(((by_label["end"].count() == 1) & (by_label["end"].max() == by_label["time"].max())).all())

    what = "the names of units with several rows, as in a log of repairs for read_recurrences"
    defaults.refuse_unused(table, joins_rows, what, "unit", 'repeats="separate"')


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
