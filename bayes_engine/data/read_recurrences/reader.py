"""`read_recurrences`: from a table's columns to `Recurrences`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Day
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import usual_name
from bayes_engine.data import columns
from bayes_engine.data.lives import Lives
from bayes_engine.data.read_recurrences.ages import by_age, by_date, checked_ends
from bayes_engine.data.read_recurrences.clock import find_clock, order_by_dates
from bayes_engine.data.read_recurrences.events import (
    END,
    FAILURE,
    OVERHAUL,
    START,
    failures_in_rows,
    kinds_of_rows,
    retirements,
)
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.status import StatusWords
from bayes_engine.data.table import FileOption, Table, TableLike, read_table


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
    **options: FileOption,
) -> Recurrences:
    """Read a log of the repairs of one or more machines.

    Each row is an event in a unit's history: a failure, an overhaul, or the start or the end of its observation.
    Columns with the usual names are found without being named.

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
        and 0 for the end. Without one, every row is a failure.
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
        The age, or with dates the day, up to which the units with no end of their own were observed. Without it they
        are taken to end at their last failure, with a warning.
    time_unit : str, optional
        The unit of the ages, if the header does not state it.
    where : mapping of str to value or list, optional
        Keeps only the rows that hold these values. To select one kind of failure, keep the ends of observation too.
    **options : dict
        For a file: ``sheet``, ``encoding``, ``delimiter``, ``decimal`` and ``dayfirst``.

    Returns
    -------
    Recurrences
        The log. It keeps each other column that is constant within every unit.

    Raises
    ------
    DataError
        If an event lies after its unit's end, or a word for an event is not known. The message names the row.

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
    table.claim(unit=unit, time=time, date=date, installed=installed, event=event, count=count, entry=entry)
    columns.find_time_unit(table)
    if not columns.find_unit(table) and len(found := list(filter(columns.is_identifier, table.free))) == 1:
        table.claim(unit=found[0])
    named = table.roles.get("unit")
    _select(table, where, named)
    find_clock(table, time_unit)
    kinds = kinds_of_rows(table, {FAILURE: failed, END: ended, OVERHAUL: overhauled})
    counts = failures_in_rows(table, kinds)
    if named is not None:
        table.refuse(table.empty(named), named, "stands where the unit's name is needed.")
    units = np.full(len(kinds), "unit", object) if named is None else table.text(named)
    log = pd.DataFrame({"unit": units, "kind": kinds, "count": counts, "retires": retirements(table, kinds)})
    if "time" in table.roles:
        order = order_by_dates(table, units, kinds, time_unit, time is not None)
        table.frame, log = table.frame.iloc[order], log.iloc[order].reset_index(drop=True)
        (log, stated), as_of = by_age(table, log, end, time_unit), None
        stated = table.text(own)[0].lower() if (own := table.roles.get("unit of time")) else stated
    else:
        (log, as_of), stated = by_date(table, log, end), "days"
    if time_unit and stated and usual_name(time_unit) != usual_name(stated):
        raise DataError(f"{table.name}: the ages are in {stated}, and time_unit says {time_unit}.")
    if named is None and (labels := columns.labels(table)):
        table.warn(
            f"All rows are taken to be of one unit. If {listing(map(repr, labels))} names the units, pass unit=."
        )
    log = log.assign(end=checked_ends(table, log, table.roles.get("time") or table.roles["date"]))
    return _in_runs(table, log, time_unit=time_unit or stated, as_of=as_of)


def _select(table: Table, where: Mapping[str, object] | None, unit: str | None) -> None:
    """Selecting units is harmless. Selecting events can lose the time in which a unit had none."""
    if not where or not unit:
        table.select(where)
        return
    before = pd.Series(table.text(unit)).value_counts()
    table.select(where)
    after = pd.Series(table.text(unit)).value_counts()
    selects_units = (before > 1).any() and (before[after.index] == after).all()
    if len(lost := before.index.difference(after.index)) and not selects_units:
        table.warn(
            f"where= leaves no row of {counted(len(lost), 'unit')} ({listing(lost)}). If such units were at risk of "
            "these failures, the failure rate is overstated: keep a row for the end of each."
        )


def _in_runs(table: Table, log: pd.DataFrame, **clock: str | None) -> Recurrences:
    """Each overhaul ends a unit, and starts a new one at age 0."""
    order = log["kind"].map({START: 0, FAILURE: 1, OVERHAUL: 2, END: 3})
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
