"""`read_readings`: from a table's columns to `Readings`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import STATED_ORIGINS
from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_UNITS, DataError, choice, within_limit
from bayes_engine.data import defaults
from bayes_engine.data.readings import times as clocks
from bayes_engine.data.readings.event_columns import flags
from bayes_engine.data.readings.events import Count, Events, Timeline, claim, taken, times_by_unit, workscope_role
from bayes_engine.data.readings.labels import conditions_of, groups_of, visits_of
from bayes_engine.data.readings.plausibility import refuse_slips
from bayes_engine.data.readings.readings import Readings
from bayes_engine.data.readings.times import Rows
from bayes_engine.data.table import (
    FileOption,
    Role,
    RowNumbers,
    Table,
    TableLike,
    as_text,
    find_column,
    label_key,
    read_table,
    settle_rows,
)
from bayes_engine.data.vocabulary import columns
from bayes_engine.data.vocabulary.workscopes import Workscopes, restores
from bayes_engine.numerics.arrays import Array, Texts

ONLY_UNIT = "engine"  # the name of the unit in a table that names none
MIN_RECORD = 3  # readings; a label with fewer is a remark, and not the name of a unit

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
    restorations: Sequence[str] = (),
    drop_rows: RowNumbers = (),
    keep_rows: RowNumbers | bool = (),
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
        By default a workscope's name tells, as "repair" and "overhaul" do, and one that does not is refused. If this is
        given, every other workscope restores performance.
    group : str, optional
        The column of the readings that gives each unit's group, such as its thrust rating. It may change in a record.
        `EngineMargin` gives each group its own margin and rate of wear.
    ignored : str or list of str, optional
        Columns to leave out, of the readings or of a log. A model that pools the units refuses an unused column that
        changes their rate of wear, such as a test's temperature, unless it is named here.
    restorations : sequence of str, optional
        Workscopes that restore performance although their names do not say so. Here and in `repairs`, an empty name
        stands for a visit with no workscope.
    drop_rows, keep_rows : list of int or str, optional
        Rows to leave out, and rows that are right although they look like slips, as in `read_lives`.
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
    settle_rows(table, drop_rows, keep_rows)
    table.select(where)
    unwanted = {name: bool(find_column(name, table.frame.columns)) for name in _listed(ignored)}
    table.ignore(name for name, is_here in unwanted.items() if is_here)
    table.claim(unit=unit, time=time, failed=failed if isinstance(failed, str) else None, group=group)
    logs = {role: claim(table, role, given) for role, given in (("events", events), ("visits", visits))}
    _claim_workscopes(table, workscope, logs["visits"])
    conditions = table.columns(settings)
    table.reserved = {*conditions, *table.columns(signals or ())}
    clock = clocks.find_clock(table)
    times, stated, dated = clocks.read_times(table, clock, time_unit)
    table.find("events", columns.WASH)
    ended = table.find("failed", Role.named("failed")) if failed is None or isinstance(failed, str) else None
    who = table.find("unit", columns.USUAL_UNIT) or _find_rarer_unit(table, times, repeats)
    codes, names = table.coded_names(who) if who else (np.zeros(len(times), int), np.array([ONLY_UNIT], object))
    within_limit("units", len(names), MAX_UNITS, "Split the fleet.")
    measured = _measured(table, signals, conditions, dates := clocks.date_columns(table, codes))
    rows, started = Rows.of(names, codes, times), dict[str, str]()
    if dated:
        rows, started = clocks.count_from_first_dates(table, clock, rows)
    clocks.check_order(table, rows, clock, sort, repeats)
    if who is None:
        _require_one_unit(table, rows)
    values = {column: table.numbers(column, missing=True, signed=True) for column in [*measured, *conditions]}
    rows = rows if dated else replace(rows, days=clocks.days_beside_ages(table, dates))
    refuse_slips(table, rows, dated)
    kept = Timeline(table, rows, time_unit or stated, started, since, unwanted)
    (washes, counts), (shop, more_counts) = (kept.rows_of(role, own, workscope) for role, own in logs.items())
    table.columns(name for name, is_found in unwanted.items() if not is_found)
    unused = [*shop["label"].dropna(), *_cells(table, "workscope")]
    shop_visits = visits_of(table, shop.dropna(subset="time"), Workscopes(repairs, restorations), unused)
    groups = groups_of(table, table.roles["group"], rows) if group is not None else {}
    frame = clocks.in_order(table, rows, values, repeats)
    if dated:
        table.notes.append("Time is in days since each unit's first reading.")
    return Readings(
        frame=frame,
        signals=tuple(measured),
        settings=tuple(conditions),
        failed=_failed(tuple(names), _marked_failed(table, ended, rows) if ended else failed, table.name),
        events=times_by_unit(washes),
        visits=shop_visits.restorations,
        counts=counts | more_counts,
        named=who is not None,
        time_unit=time_unit or stated,
        source=table.source(),
        started=started,
        days=dict(sorted(((name, np.column_stack(own)) for name, *own in rows.dated()), key=lambda pair: pair[0])),
        since=since,
        workscopes=shop_visits.workscopes,
        repairs=shop_visits.repairs,
        groups=groups,
        conditions=conditions_of(table, rows),
    )


def _listed(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _cells(table: Table, role: str) -> set[str]:
    return set(table.coded_labels(table.roles[role])[1]) if role in table.roles else set()


def _claim_workscopes(table: Table, column: str | None, others: Sequence[TableLike | Count]) -> None:
    """The table of readings can hold the workscopes only if it also marks the visits. Otherwise a log has them."""
    has_log = any(not isinstance(item, Count) for item in others)
    if not taken(table, "visits"):
        if column is not None and not has_log:
            raise DataError("workscope= needs the shop visits. Give their column or their log as visits=.")
    elif column is None:
        if not table.find("workscope", workscope_role(table)) and not has_log:
            defaults.refuse_unused(table, defaults.names_workscopes, "the workscope of each visit", "workscope")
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
    names = set(table.coded_labels(roles["workscope"])[1]) if "workscope" in roles and visits else set()
    restoring, mending = (  # a workscope that the fit has seen keeps its meaning
        {label_key(name) for own in kind.values() for name in own.values()}
        for kind in (fitted.workscopes, fitted.repairs)
    )
    meanings = {
        name: label_key(name) in restoring or (label_key(name) not in mending and restores(name))
        for name in names - {""}
    }
    is_settled = None not in meanings.values()
    return read_readings(
        source,
        unit=roles.get("unit"),
        time=roles.get("time"),
        signals=[name for name in fitted.signals if name in present],
        settings=fitted.settings,
        events=events,
        visits=visits,
        workscope=roles.get("workscope") if visits else None,
        repairs=[name for name, own in meanings.items() if not own] if meanings and is_settled else None,
        restorations=[name for name, own in meanings.items() if own],
        group=roles.get("group"),
    )


def _measured(table: Table, signals: Sequence[str] | None, settings: list[str], dates: list[str]) -> list[str]:
    """The columns of readings: those that are named, else every numeric one that has no other role."""
    rest = [column for column in table.free if column not in settings]
    numeric = [column for column in rest if table.is_numeric(column)]
    measured = table.columns(signals) if signals else [column for column in numeric if column not in dates]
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


def _find_rarer_unit(table: Table, times: Array, repeats: str | None) -> str | None:
    """A column such as `Specimen No`, `Tail` or `Resistor ID` names the units where their records run side by side."""
    has_ties = repeats is None and pd.Series(times).duplicated().any()
    identifiers = columns.IDENTIFIER.unless(
        lambda column: not has_ties or not _splits_into_series(table, column, times)
    )
    sole = identifiers if len(table.candidates(identifiers)) == 1 else Role()
    for column in (columns.UNIT | columns.AIRCRAFT | sole).among(table.guessable):
        spans = pd.Series(times).groupby(table.distinct(column)[0]).agg(["min", "max"]).sort_values("min").to_numpy()
        is_one_name = len(spans) == 1 and columns.UNIT(column)
        if (spans[1:, 0] <= spans[:-1, 1]).any() or is_one_name:
            table.claim(unit=column)
            for position in columns.POSITION.among(table.guessable) if columns.AIRCRAFT(column) else ():
                problem = f"is a second engine of this {column!r}. Give each engine a name, or use read_fleet."
                seats = pd.Series(table.distinct(position)[0])
                table.refuse(seats != seats.groupby(table.distinct(column)[0]).transform("first"), position, problem)
            return column
    return None


def _splits_into_series(table: Table, column: str, times: Array) -> bool:
    rows = pd.DataFrame({"unit": table.distinct(column)[0], "time": times})
    return not rows.duplicated().any() and rows["unit"].nunique() <= len(rows) / 2


def _require_one_unit(table: Table, rows: Rows) -> None:
    """All rows are of one engine only if no column could name several.

    Whole numbers could if the times step back, but rise under each. One engine may fly on several aircraft.
    """

    def could_name(_: Table, column: str) -> bool:
        is_known = columns.UNIT(column) or columns.POSITION(column)
        if not is_known and table.is_numeric(column) and not rows.steps_back.any():
            return False
        if not (defaults.repeats_labels(table, column) or is_known and defaults.could_name_units(table, column)):
            return False
        by_label = pd.Series(rows.time).groupby(table.distinct(column)[0])
        rises = not table.is_numeric(column) or not (by_label.diff() <= 0).any()
        return rises and by_label.size().median() >= MIN_RECORD and not table.no_label(column).any()

    defaults.refuse_unused(
        table, lambda _, c: not columns.AIRCRAFT(c) and could_name(table, c), "the names of the units", "unit"
    )


def _marked_failed(table: Table, column: str, rows: Rows) -> Texts:
    marked = flags(table, column)
    failed_at = pd.Series(rows.time).where(marked).groupby(rows.codes).transform("max")
    table.refuse(rows.time > failed_at, column, "follows the unit's failure. Give its new life its own name.")
    return rows.names[rows.codes[marked]]


def _failed(units: tuple[str, ...], failed: Failed | None, where: str) -> tuple[str, ...]:
    if failed is None or isinstance(failed, bool):
        return units if failed else ()
    if isinstance(failed, Mapping | pd.Series):
        failed = [unit for unit, flag in failed.items() if flag]
    spelt = {label_key(unit): unit for unit in units}
    names = {spelt.get(label_key(name), name) for name in map(as_text, failed)}
    if unknown := sorted(names - set(units)):
        raise DataError(f"failed= names {listing(unknown)}, which {where} does not have.")
    return tuple(unit for unit in units if unit in names)
