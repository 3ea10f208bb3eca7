"""`read_readings`: from a table's columns to `Readings`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import STATED_ORIGINS
from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_UNITS, DataError, choice, within_limit
from bayes_engine.data import columns
from bayes_engine.data.readings.event_columns import flags
from bayes_engine.data.readings.events import Count, Events, Timeline, claim, taken, times_by_unit
from bayes_engine.data.readings.labels import conditions_of, groups_of, is_repair, visits_of, workscope_headers
from bayes_engine.data.readings.plausibility import warn_of_typing_errors
from bayes_engine.data.readings.readings import Readings, by_unit_and_time
from bayes_engine.data.readings.times import (
    check_order,
    count_from_first_dates,
    date_columns,
    days_beside_ages,
    days_by_unit,
    find_clock,
    one_at_a_time,
    read_times,
)
from bayes_engine.data.table import FileOption, Table, TableLike, as_text, match_column, read_table
from bayes_engine.numerics.arrays import Array, Texts

ONLY_UNIT = "engine"  # the name of the unit in a table that names none


EVENT = {"wash", "waterwash", "washed", "enginewash"}


ReadingsLike: TypeAlias = Readings | TableLike
Failed: TypeAlias = bool | str | Iterable[str | int] | Mapping[Any, bool]


def read_readings(
    source: ReadingsLike,
    *,
    unit: str | None = None,
    time: str | None = None,
    signals: Sequence[str] | None = None,
    settings: Sequence[str] = (),
    failed: Failed | None = None,
    events: Events | None = None,
    visits: Events | None = None,
    sort: bool = False,
    where: Mapping[str, object] | None = None,
    time_unit: str | None = None,
    repeats: str | None = None,
    since: str | None = None,
    workscope: str | None = None,
    repairs: Sequence[str] | None = None,
    group: str | None = None,
    ignored: str | Sequence[str] = (),
    **options: FileOption,
) -> Readings:
    """Read measurements over time, such as exhaust gas temperature (EGT) margins or crack lengths.

    The table has a row for each unit and time. Columns are found by their usual headers. Name a column only if its
    header is unusual.

    Parameters
    ----------
    source : path, DataFrame, mapping or list
        The table. A file may be CSV, TSV or Excel, and may be gzipped.
    unit : str, optional
        The column that names the engines or other units. A table without one is of a single engine.
    time : str, optional
        The column of ages or dates. An age is preferred if there are both, and the dates are then kept beside it.
    signals : sequence of str, optional
        The measured columns. By default they are all the numeric columns that have no other role.
    settings : sequence of str, optional
        The columns that give the operating conditions, such as altitude.
    failed : bool, str, or list of str, optional
        The units whose record ends at their failure: True for all, a list of names, or the header of a 0/1 column.
    events : str, path, DataFrame, or list of these, optional
        Washes, or other known shifts of level. Give a column that marks the first reading after each one, or that
        counts them; or give a log with the unit and the age or date of each.
    visits : str, path, DataFrame, or list of these, optional
        Shop visits, given in the same ways.
    sort : bool, default False
        Whether to sort the rows even where they look like a counter that was reset.
    where : mapping of str to object, optional
        Keeps only the rows that have these values, such as ``{"Vendor": "V2"}``. A list allows any of its values.
    time_unit : str, optional
        The unit of the ages, if the header does not state it.
    repeats : {"mean", "first", "last"}, optional
        What to take where a unit has several readings at one time. By default that is an error.
    since : {"new", "restoration", "installation"}, optional
        The event from which the ages count, if the header does not say so as CSN and CSO (cycles since new and since
        overhaul) do. For dated readings, it states that each unit's first reading was taken at that event.
    workscope : str, optional
        The column that gives each shop visit's workscope, in the log of visits or beside the column that marks them.
        It is found by itself if it has a usual header. `EngineMargin` learns the margin that each workscope restores.
    repairs : sequence of str, optional
        The workscopes that restore no performance. Such a visit leaves the margin where it was, and begins no new run.
        By default they are those whose names have a word such as "repair" or "inspection", and none such as
        "restoration" or "overhaul".
    group : str, optional
        The column of the readings that gives each unit's group, such as its thrust rating. It may change in a record.
        `EngineMargin` gives each group its own margin and rate of wear.
    ignored : str or list of str, optional
        Columns to leave out. A model that pools the units refuses an unused column that changes their rate of wear,
        such as a test's temperature, unless it is named here.
    **options : dict
        Settings for a file that cannot be read without them: ``sheet``, ``encoding``, ``delimiter``, ``decimal``
        (``"."`` or ``","``) and ``dayfirst`` (whether 01/02/2024 is in February).

    Returns
    -------
    Readings
        The readings. Printing them shows which column was taken for what, and what was assumed.

    Raises
    ------
    DataError
        If the table is ambiguous, or a cell is wrong. The message names the row and the column, and a remedy.

    Examples
    --------
    >>> airline = be.simulate.airline(engines=3)
    >>> margins = be.read_readings(airline.margins, events=airline.washes)
    >>> margins.units, margins.signals, margins.time_unit
    (('E01', 'E02', 'E03'), ('EGTM (°C)',), 'cycles')
    """
    if isinstance(source, Readings):
        if any(given is not None for given in (visits, workscope, repairs, group)) or not isinstance(
            events, str | None
        ):
            raise DataError("These readings are read already. Give events=, visits= and group= with the table itself.")
        return source
    choice("repeats", repeats, (None, "mean", "first", "last"))
    choice("since", since, STATED_ORIGINS)
    table = read_table(source, **options)
    table.select(where)
    table.ignore(ignored)
    table.claim(unit=unit, time=time, failed=failed if isinstance(failed, str) else None, group=group)
    logs = {role: claim(table, role, given) for role, given in (("events", events), ("visits", visits))}
    _claim_workscopes(table, workscope, logs["visits"])
    conditions = _columns(table, settings)
    table.reserved = {*conditions, *_columns(table, signals or ())}
    clock = find_clock(table)
    times, stated, dated = read_times(table, clock, time_unit)
    who = table.find("unit", columns.UNIT) or _find_rarer_unit(table, times, repeats)
    table.find("events", EVENT)
    ended = table.find("failed", {"failed"}) if failed is None or isinstance(failed, str) else None
    names = _names(table, who)
    measured = _measured(table, signals, conditions, date_columns(table, pd.Series(names)))
    frame = pd.DataFrame({"unit": names, "time": times})
    within_limit("units", frame["unit"].nunique(), MAX_UNITS, "Split the fleet.")
    started = count_from_first_dates(table, clock, frame) if dated else {}
    check_order(table, frame, clock, sort, repeats)
    values = {column: table.numbers(column, missing=True, signed=True) for column in [*measured, *conditions]}
    days = None if dated else days_beside_ages(table, frame["unit"])
    warn_of_typing_errors(table, frame, dated, days)
    kept = Timeline(table, frame, time_unit or stated, started, since)
    (washes, counts), (shop, more_counts) = (kept.rows_of(role, own, workscope) for role, own in logs.items())
    shop_visits = visits_of(table, shop.dropna(), repairs, [*shop["label"], *_cells(table, "workscope")])
    groups = groups_of(table, table.roles["group"], frame) if group is not None else {}
    whole = one_at_a_time(table, pd.concat([frame, pd.DataFrame(values)], axis=1), repeats)
    if dated:
        table.notes.append("Time is in days since each unit's first reading.")
    units = tuple(frame["unit"].unique())
    return Readings(
        frame=by_unit_and_time(whole),
        signals=tuple(measured),
        settings=tuple(conditions),
        failed=_failed(units, _marked_failed(table, ended, frame) if ended else failed, table.name),
        events=times_by_unit(washes),
        visits=shop_visits.restorations,
        counts=counts | more_counts,
        named=who is not None,
        time_unit=time_unit or stated,
        source=table.source(),
        started=started,
        days={} if days is None else days_by_unit(frame, days),
        since=since,
        workscopes=shop_visits.workscopes,
        repairs=shop_visits.repairs,
        groups=groups,
        conditions=conditions_of(table, frame["unit"]),
    )


def _cells(table: Table, role: str) -> set[str]:
    return set(table.text(table.roles[role])) if role in table.roles else set()


def _claim_workscopes(table: Table, column: str | None, others: Sequence[TableLike | Count]) -> None:
    """The table of readings can hold the workscopes only if it also marks the visits. Otherwise a log has them."""
    has_log = any(not isinstance(item, Count) for item in others)
    if not taken(table, "visits"):
        if column is not None and not has_log:
            raise DataError("workscope= needs the shop visits. Give their column or their log as visits=.")
    elif column is None:
        table.find("workscope", workscope_headers(table))
    elif column in table.frame or not has_log:
        table.claim(workscope=column)


def read_like(source: ReadingsLike, fitted: Readings) -> Readings:
    """Later readings, with the settings of the fitted ones, and with such of their other columns as are there."""
    if isinstance(source, Readings):
        return source
    table = read_table(source)
    present = table.frame.columns
    roles = {role: column for role, column in fitted.source.columns.items() if column in present}
    known = {role: Count(column) if column in fitted.counts else column for role, column in roles.items()}
    events, visits = ([c for role, c in known.items() if role.split()[0] == kind] for kind in ("events", "visits"))
    repairs = None
    if "workscope" in roles:  # a workscope that the fit has seen keeps its meaning
        restoring, mending = (
            {name for own in kind.values() for name in own.values()} for kind in (fitted.workscopes, fitted.repairs)
        )
        names = set(table.text(roles["workscope"]))
        repairs = sorted(name for name in names - restoring if name in mending or is_repair(name))
    return read_readings(
        source,
        unit=roles.get("unit"),
        time=roles.get("time"),
        signals=[name for name in fitted.signals if name in present],
        settings=fitted.settings,
        events=events,
        visits=visits,
        workscope=roles.get("workscope") if visits else None,
        repairs=repairs if visits else None,
        group=roles.get("group"),
    )


def _measured(table: Table, signals: Sequence[str] | None, settings: list[str], dates: list[str]) -> list[str]:
    """The columns of readings: those that are named, else every numeric one that has no other role."""
    rest = [column for column in table.free if column not in settings]
    numeric = [column for column in rest if table.is_numeric(column)]
    measured = _columns(table, signals) if signals else [column for column in numeric if column not in dates]
    if not measured:
        raise DataError(f"{table.name} has no column of readings beside its unit and time.")
    if clash := {"unit", "time"} & {*measured, *settings}:
        raise DataError(
            f"{table.name}: a signal or setting cannot be called {clash.pop()!r}. Rename it, or pass signals=."
        )
    unused = [column for column in rest if column not in measured]
    if len(dates) == 1 and dates[0] in unused:
        unused.remove(dates[0])
        table.notes.append(f"The column “{dates[0]}” is taken as the date of each reading.")
    if unused:
        table.notes.append(f"Columns not used: {listing(unused, 20)}.")
    return measured


def _names(table: Table, column: str | None) -> Texts:
    if column is None:
        return np.full(len(table.frame), ONLY_UNIT, object)
    names = table.text(column)
    table.refuse(names == "", column, "stands where the unit's name is needed. Fill it in.")
    return names


def _find_rarer_unit(table: Table, times: Array, repeats: str | None) -> str | None:
    """A column such as `Specimen Number` or `Tail` names the units where their records run side by side."""
    for column in columns.unit_columns(table.guessable, (columns.RARER_UNIT, columns.AIRCRAFT)):
        spans = pd.Series(times).groupby(table.text(column)).agg(["min", "max"]).sort_values("min").to_numpy()
        if (spans[1:, 0] <= spans[:-1, 1]).any():
            table.claim(unit=column)
            return column
        if len(spans) > 1:
            table.warn(f"The rows are taken as one engine's. If “{column}” names several, pass unit=.", column)
            return None
    if repeats is None and pd.Series(times).duplicated().any() and (identifier := _only_identifier(table, times)):
        table.claim(unit=identifier)
        return identifier
    for column in (label for label in columns.labels(table) if not table.is_numeric(label)):
        sizes = pd.Series(table.text(column)).value_counts()
        if sizes.min() >= 3 and "" not in sizes:
            table.warn(f"The rows are taken as one engine's. If “{column}” names several, pass unit=.", column)
    return None


def _only_identifier(table: Table, times: Array) -> str | None:
    """The one column with a header such as `Resistor ID` that splits the rows into series with no time twice."""
    found = []
    for column in filter(columns.is_identifier, columns.labels(table)):
        rows = pd.DataFrame({"unit": table.text(column), "time": times})
        if column not in table.reserved and not rows.duplicated().any() and rows["unit"].nunique() <= len(rows) / 2:
            found.append(column)
    return found[0] if len(found) == 1 else None


def _marked_failed(table: Table, column: str, frame: pd.DataFrame) -> Texts:
    marked = flags(table, column)
    failed_at = frame["time"].where(marked).groupby(frame["unit"]).transform("max")
    table.refuse(frame["time"] > failed_at, column, "follows the unit's failure. Give its new life its own name.")
    return frame["unit"][marked].to_numpy()


def _columns(table: Table, names: Sequence[str]) -> list[str]:
    return [
        match_column(name, table.frame.columns, table.name) for name in ([names] if isinstance(names, str) else names)
    ]


def _failed(units: tuple[str, ...], failed: Failed | None, where: str) -> tuple[str, ...]:
    if failed is None or isinstance(failed, bool):
        return units if failed else ()
    if isinstance(failed, Mapping | pd.Series):
        failed = [unit for unit, flag in failed.items() if flag]
    names = {as_text(unit) for unit in failed}
    if unknown := sorted(names - set(units)):
        raise DataError(f"failed= names {listing(unknown)}, which {where} does not have.")
    return tuple(unit for unit in units if unit in names)
