"""`read_recurrences`: from a table's columns to `Recurrences`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Day
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import time_unit_of
from bayes_engine.data import defaults
from bayes_engine.data.ages import find_unit_of_time, unit_of_ages
from bayes_engine.data.lives import Lives
from bayes_engine.data.read_recurrences import events
from bayes_engine.data.read_recurrences.ages import AT_LAST_FAILURE, by_age, by_date, checked_ends, days_of
from bayes_engine.data.read_recurrences.clock import INSTALLED, find_clock, order_by_dates
from bayes_engine.data.read_recurrences.events import END, FAILURE, OTHER, OVERHAUL
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.table import (
    FileOption,
    Role,
    RowNumbers,
    Table,
    TableLike,
    find_column,
    question_copies,
    read_table,
    settle_rows,
)
from bayes_engine.data.vocabulary import columns, status
from bayes_engine.data.vocabulary.status import StatusWords
from bayes_engine.numerics.arrays import Array, Ints, Texts

UNIT = columns.UNIT | columns.AIRCRAFT | Role.named("system equipment vehicle")


def read_recurrences(
    source: TableLike | Recurrences,
    *,
    unit: str | None = None,
    time: str | None = None,
    date: str | None = None,
    installed: str | None = None,
    event: str | None = None,
    count: str | None = None,
    entry: str | None = None,
    failed: StatusWords | None = None,
    ended: StatusWords | None = None,
    overhauled: StatusWords | None = None,
    end: Day | float | None = None,
    time_unit: str | None = None,
    where: Mapping[str, object] | None = None,
    ignored: StatusWords = (),
    drop_rows: RowNumbers = (),
    keep_rows: RowNumbers | bool = (),
    **options: FileOption,
) -> Recurrences:
    """Read a log of the repairs of one or more machines.

    Each row is an event in a unit's history: a failure, an overhaul, or the start or the end of its observation.
    The rows may also be (start, stop] intervals, each of which may end in a failure. Columns with the usual names are
    found without being named.

    Parameters
    ----------
    source : path, DataFrame or mapping
        The table.
    unit : str, optional
        The column that names the units. A log of one machine needs none.
    time : str, optional
        The column of ages, which run on through the repairs.
    date : str, optional
        The column of dates, if there are no ages. Ages are then in days.
    installed : str, optional
        With dates, the column that says when each unit entered service. A row whose event is "start" also says so.
    event : str, optional
        The column that says what each row is, in words such as "repair", "overhaul" and "end", or with 1 for a failure
        and 0 for the end. Without one, every row is a failure, unless another column could say otherwise.
    count : str, optional
        The column with the number of failures at that age.
    entry : str, optional
        The column with the age, or with dates the age or the day, at which each unit's observation began. A row whose
        event is "start" also says so. By default observation begins at age 0.
    failed, ended, overhauled : str, number or list of these, optional
        Further values of the event column that mean a failure, the end of observation, and an overhaul. An overhaul
        makes a unit as good as new, so what follows it counts as a new unit. An end such as "retired", "sold" or
        "scrapped" also leaves the unit out of forecasts.
    end : float, str or datetime.date, optional
        The age, or with dates the day, up to which the units with no end of their own were observed. Such units are
        refused without it. Pass "last failure" for records that were kept only until a failure.
    time_unit : str, optional
        The unit of the ages, if the header does not state it.
    where : mapping of str to value or list, optional
        Keeps only the rows that hold these values. To select one kind of failure, keep the ends of observation too.
    ignored : str, number or list of these, optional
        Columns to leave out, and events that are neither failures nor overhauls, such as inspections.
    drop_rows, keep_rows : list of int or str, optional
        Rows to leave out, and rows that are right although they look like slips, as in `read_lives`.
    **options : dict
        For a file: ``sheet``, ``encoding``, ``delimiter``, ``decimal`` and ``dayfirst``.

    Returns
    -------
    Recurrences
        The log. It keeps each other column that is constant within every unit.

    Raises
    ------
    DataError
        If a unit has no end, an event lies after its unit's end, or a word for an event is not known.

    See Also
    --------
    NHPP : Model the rate of failures.
    mean_cumulative_function : Estimate the mean number of failures by each age.

    Examples
    --------
    >>> log = {"unit": ["A", "A", "A", "B"], "hours": [120, 340, 500, 450], "event": ["repair", "repair", "end", "end"]}
    >>> be.read_recurrences(log).by_unit["failures"].to_dict()
    {'A': 2, 'B': 0}
    """
    if isinstance(source, Recurrences):
        return source
    if isinstance(source, Lives):
        raise DataError("These are lives, with one failure at most for each unit. Read the log with read_recurrences.")
    table = read_table(source, **options)
    dropped = [name for name in status.listed(ignored) if find_column(name, table.frame.columns)]
    table.ignore(map(str, dropped))
    settle_rows(table, drop_rows, keep_rows)
    table.claim(unit=unit, time=time, date=date, installed=installed, event=event, count=count, entry=entry)
    find_unit_of_time(table)
    _select(table, where, named := _find_unit(table))
    find_clock(table, time_unit)
    clock = table.roles.get("time") or table.roles["date"]
    question_copies(table, clock)
    table.find("event", events.EVENT)
    table.find("count", events.COUNT)
    codes, names = table.coded_names(named) if named else (np.zeros(len(table.frame), int), np.array(["unit"], object))
    if "time" not in table.roles:
        table.find("installed", INSTALLED)
    started = [table.roles["installed"]] if "installed" in table.roles else []
    when = table.times(clock, time_unit)[0] if "time" in table.roles else days_of(table, clock, *started)[0]
    others = [word for word in status.listed(ignored) if word not in dropped]
    kinds = events.kinds_of_rows(table, {FAILURE: failed, END: ended, OVERHAUL: overhauled, OTHER: others}, codes, when)
    if named is None:
        _require_one_unit(table, kinds)
    else:
        _require_one_place(table, codes, when)
    log = pd.DataFrame({"unit": names[codes], "kind": kinds, "retires": events.retirements(table, kinds)})
    last = None if (at_last_failure := isinstance(end, str) and end == AT_LAST_FAILURE) else end
    table.find("entry", columns.ENTRY | columns.START.unless(table.holds_dates))
    log = log.assign(count=events.failures_in_rows(table, kinds, codes, count is not None), kind=kinds)
    if "time" in table.roles:
        order = order_by_dates(table, names[codes], kinds, time_unit, time is not None)
        table.frame, log = table.frame.iloc[order], log.iloc[order].reset_index(drop=True)
        (log, stated), as_of = by_age(table, log, last, time_unit), None
    else:
        (log, as_of), stated = by_date(table, log, last), "days"
    time_unit = unit_of_ages(table, {"the ages": stated}, time_unit)
    log = log.assign(end=checked_ends(table, log, clock, at_last_failure))
    return _in_runs(table, log, time_unit=time_unit, as_of=as_of)


def _find_unit(table: Table) -> str | None:
    """Failing the usual names, the one header such as `Crusher No` under which some name comes twice."""
    repeated = columns.IDENTIFIER.unless(lambda column: table.frame[column].is_unique)
    return table.find("unit", UNIT) or table.find("unit", repeated if len(table.candidates(repeated)) == 1 else Role())


def _require_one_unit(table: Table, kinds: Texts) -> None:
    """All rows are of one unit only if no column could name several, or if the log has just one end."""

    def could_name(_: Table, column: str) -> bool:
        is_other = (
            columns.MONEY(column) or time_unit_of(column) or Role.worded("remarks notes comment comments")(column)
        )
        return not is_other and not columns.QUANTITY(column) and defaults.could_name_units(table, column)

    if np.count_nonzero(kinds == END) != 1:
        defaults.refuse_unused(table, could_name, "the names of the units", "unit")


def _require_one_place(table: Table, units: Ints, when: Array) -> None:
    """A name is one machine's only if its rows do not go back and forth between sites."""
    order = np.lexsort((when, units))
    for column in Role.worded("site plant location base line").among(table.guessable):
        rows = pd.DataFrame({"unit": units[order], "place": table.coded_labels(column)[0][order]})
        moves = rows[rows.ne(rows.shift()).any(axis=1)]
        problem = (
            f"comes back after another, so one name may stand for two machines. Rename one, or pass ignored={column!r}."
        )
        table.refuse(np.isin(np.arange(len(order)), order[moves.index[moves.duplicated()]]), column, problem)


def _select(table: Table, where: Mapping[str, object] | None, unit: str | None) -> None:
    """Selecting units is harmless. Selecting events can lose the time in which a unit had none."""
    if not where or not unit:
        table.select(where)
        return
    before = pd.Series(table.labels(unit), table.frame.index)
    is_of_units = all(
        (before.groupby(table.labels(name)).unique().explode().is_unique) for name in table.columns(where)
    )
    table.select(where)
    if len(lost := pd.Index(before.unique()).difference(before[table.frame.index].unique())) and not is_of_units:
        raise DataError(
            f"where= leaves no row of {counted(len(lost), 'unit')} ({listing(lost)}) in {table.name}, so the time that "
            "they ran without such a failure would be lost. Keep a row for the end of each. Or pass that column as "
            "event=, with the other kinds in ignored=."
        )


def _in_runs(table: Table, log: pd.DataFrame, **clock: str | None) -> Recurrences:
    """Each overhaul ends a unit, and starts a new one at age 0."""
    order = log["kind"].map(events.KINDS.index)
    log = log.iloc[np.lexsort((order, log["age"], pd.factorize(log["unit"])[0]))]
    firsts, overhauls = log.drop_duplicates("unit"), log[log["kind"] == OVERHAUL].drop_duplicates(["unit", "age"])
    runs = pd.concat([firsts.assign(age=0.0), overhauls.assign(start=0.0)]).rename(columns={"age": "origin"})
    runs = runs.iloc[np.argsort(pd.factorize(runs["unit"])[0], kind="stable")]
    by_unit = runs.groupby("unit", sort=False)
    runs = runs.assign(run=by_unit.cumcount().to_numpy(), stop=by_unit["origin"].shift(-1).to_numpy())
    runs = runs.assign(is_retired=runs["unit"].isin(log["unit"][log["retires"]]))
    runs = runs[(runs["run"] == 0) | (runs["origin"] < runs["end"]) | ~runs["is_retired"]]
    is_overhaul = log.index.isin(overhauls.index)
    log = log.assign(run=pd.Series(is_overhaul, log.index).groupby(log["unit"]).cumsum() - is_overhaul)
    failures = log[log["count"] > 0]
    place = pd.MultiIndex.from_frame(runs[["unit", "run"]]).get_indexer(
        pd.MultiIndex.from_frame(failures[["unit", "run"]])
    )
    names = [unit if not run else f"{unit} (run {run + 1})" for unit, run in zip(runs["unit"], runs["run"])]
    ends = {
        "start": runs["start"],
        "end": runs["stop"].fillna(runs["end"]) - runs["origin"],
        "in_service": runs["stop"].isna() & ~runs["is_retired"],
    }
    units = log["unit"].sort_index().to_numpy()
    others = {name: table.values(name) for name in table.free if name not in ends}
    kept = {
        name: own[runs.index] for name, own in others.items() if pd.Series(own).groupby(units).nunique(False).max() == 1
    }
    if len(overhauls):
        table.notes.append(f"Each of {counted(len(overhauls), 'overhaul')} starts a new unit at age 0.")
    if unused := [name for name in table.free if name not in kept]:
        table.notes.append(f"Not used: {listing(unused, 20)}.")
    counts, ages = failures["count"].to_numpy(int), failures["age"].to_numpy() - runs["origin"].to_numpy()[place]
    frame = pd.DataFrame({name: own.to_numpy() for name, own in ends.items()} | kept, names)
    return Recurrences.of(frame, place.repeat(counts), ages.repeat(counts), table.source(), **clock)
