"""`read_lives`: from a table's columns to `Lives`."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.clock import STATED_ORIGINS, Since, reconcile
from bayes_engine.common.errors import DataError, choice
from bayes_engine.common.headers import HOURS_IN, usual_name
from bayes_engine.data import defaults
from bayes_engine.data.ages import unit_of_ages
from bayes_engine.data.lives import Lives, other_columns
from bayes_engine.data.read_lives import bounds, layout
from bayes_engine.data.read_lives import inspections as counted
from bayes_engine.data.read_lives import repeats as repeated
from bayes_engine.data.read_lives import warranty as charts
from bayes_engine.data.read_lives.in_service import in_service
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.table import (
    FileOption,
    RowNumbers,
    Source,
    Table,
    TableLike,
    question_copies,
    question_sum,
    read_table,
    settle_rows,
)
from bayes_engine.data.vocabulary import columns
from bayes_engine.data.vocabulary import status as states
from bayes_engine.data.vocabulary.reasons import EXCLUSION
from bayes_engine.data.vocabulary.status import StatusWords
from bayes_engine.numerics.arrays import Array, Flags, Texts

LivesLike: TypeAlias = Lives | TableLike


@dataclass(frozen=True)
class _Meaning:
    """What the caller has said of the rows; `state` is that of a whole list."""

    failed: StatusWords | None
    reasons: Mapping[str, str] | None
    as_of: str | datetime.date | None
    all_failed: bool
    censored: str | None
    repeats: str | None
    time_unit: str | None
    mode: str | None
    accept_trend: bool
    has_named_status: bool
    state: str | None = None


def read_lives(
    source: LivesLike,
    *,
    time: str | None = None,
    status: str | None = None,
    failed: StatusWords | None = None,
    lower: str | None = None,
    upper: str | None = None,
    count: str | None = None,
    entry: str | None = None,
    unit: str | None = None,
    installed: str | None = None,
    removed: str | None = None,
    as_of: str | datetime.date | None = None,
    reason: str | None = None,
    reasons: Mapping[str, str] | None = None,
    suspensions: TableLike | None = None,
    all_failed: bool = False,
    where: Mapping[str, object] | None = None,
    time_unit: str | None = None,
    censored: str | None = None,
    repeats: str | None = None,
    covariates: Sequence[str] = (),
    mode: str | None = None,
    since: str | None = None,
    failures: str | None = None,
    inspected: str | int | None = None,
    inspections: str | None = None,
    warranty: int | None = None,
    accept_trend: bool = False,
    ignored: str | Sequence[str] = (),
    drop_rows: RowNumbers = (),
    keep_rows: RowNumbers | bool = (),
    **options: FileOption,
) -> Lives:
    """Read life data: failures, right-censored units, inspections or times in the shop.

    The table may give each unit's age and status, bounds on its age at failure, or its dates of installation and
    removal. It may also count the failures at each inspection, or be a warranty ("Nevada") chart. Columns are found by
    their usual headers, and a table that can be read in two ways is refused. Name a column only if its header is
    unusual.

    Parameters
    ----------
    source : path, DataFrame, mapping or list
        The table. A file may be CSV, TSV or Excel, and may be gzipped.
    time : str, optional
        The column of ages at failure or at censoring.
    status : str, optional
        The column that says which rows are failures.
    failed : str, number, or list of these, optional
        The values of the status column that mean a failure. All other rows are right-censored.
    lower, upper : str, optional
        The columns of bounds on the age at failure, for interval-censored data. An empty lower bound means left
        censoring, and an empty upper bound means right censoring.
    count : str, optional
        The column with the number of units that each row stands for.
    entry : str, optional
        The column of ages at which observation began, for left-truncated data or (start, stop] rows.
    unit : str, optional
        The column that names the units, where a unit has several rows.
    installed, removed : str, optional
        The columns of dates, where the table has no ages.
    as_of : str or datetime.date, optional
        The date on which the records stand. A unit that had not been removed by then is right-censored at that date.
    reason : str, optional
        The column of removal reasons, which gives the status if there is no status column.
    reasons : mapping of str to str, optional
        The meaning of each removal reason: "failure", "suspension" (right-censored) or "exclusion" (left out). By
        default, damage and lost margin are failures, and any other known reason is a suspension. Pass `DAMAGE_REASONS`
        for the life until sudden damage, or `REMOVAL_REASONS` for the convention of Cao, Wu and Miao.
    suspensions : path, DataFrame or list, optional
        A second table, of right-censored ages. `source` then lists the ages at failure.
    all_failed : bool, default False
        Confirms that the table has no status because every row is a failure.
    where : mapping of str to object, optional
        Keeps only the rows that have these values, such as ``{"Vendor": "V2"}``. A list allows any of its values.
    time_unit : str, optional
        The unit of the ages, if the header does not state it. Dates are converted to this unit, or else to days.
    censored : {"interval", "right"}, optional
        What it means that a row with two different bounds is marked 0 or "censored": that the unit failed between them,
        or that it outlived both.
    repeats : {"renewals", "separate"}, optional
        What it means that a unit has several rows. With "renewals" the times run on, and each repair makes the unit as
        good as new. With "separate" each row is a life of its own.
    covariates : sequence of str, optional
        Columns that are only covariates or groups, whatever their headers suggest.
    mode : str, optional
        The column of failure modes. In a table with no status, a mode of 0 or a word such as "operating" marks a
        right-censored unit.
    since : {"new", "restoration", "installation"}, optional
        The event from which the ages count, if the header does not say so as CSN and CSO (cycles since new and since
        overhaul) do.
    failures : str, optional
        The column with the number of failures found at each inspection.
    inspected : str or int, optional
        Beside that, the column with the number of units inspected at each age; or the number of units at the start.
    inspections : {"once", "repeated", "continuous"}, optional
        Whether each such row is of other units, has the new failures among the same units, or has failures at exactly
        its age. It is needed only where the numbers do not show this.
    warranty : int, optional
        The number of periods for which a warranty chart records each unit's returns.
    accept_trend : bool, default False
        Takes the times between failures as renewals, even if they clearly get shorter or longer.
    ignored : str or list of str, optional
        Columns to leave out.
    drop_rows : list of int or str, optional
        Rows to leave out, by the numbers that an error gives. A text such as ``"7-20"`` stands for a run of rows.
    keep_rows : list of int or str, or bool, optional
        Rows that are right although they look like slips. True stands for all.
    **options : dict
        Settings for a file that cannot be read without them: ``sheet``, ``encoding``, ``delimiter``, ``decimal``
        (``"."`` or ``","``) and ``dayfirst`` (whether 01/02/2024 is in February).

    Returns
    -------
    Lives
        The life data. Printing it shows which column was taken for what, and what was assumed.

    Raises
    ------
    DataError
        If the table is ambiguous, or a cell is wrong. The message names the row and the column, and a remedy.

    Examples
    --------
    >>> lives = be.read_lives({"cycles": [820, 1100, 1500, 1500], "status": ["F", "F", "S", "S"]})
    >>> lives.failures, lives.suspensions, lives.time_unit
    (2, 2, 'cycles')

    Failures that were found at inspections are interval-censored:

    >>> be.read_lives({"lower": [0, 500, 1000], "upper": [500, 1000, None], "count": [1, 3, 20]}).failures
    4
    """
    if isinstance(source, Recurrences):
        raise DataError("This is a log of repairs, and not lives of new units. Use NHPP or mean_cumulative_function.")
    if isinstance(source, Lives):
        return source
    named = {"time": time, "status": status, "lower": lower, "upper": upper, "count": count, "entry": entry}
    named |= {"unit": unit, "installed": installed, "removed": removed, "reason": reason, "failures": failures}
    named["inspected"], total = (inspected, None) if isinstance(inspected, str) else (None, inspected)

    choice("censored", censored, (None, "interval", "right"))
    choice("repeats", repeats, (None, "renewals", "separate"))
    choice("since", since, STATED_ORIGINS)
    choice("inspections", inspections, (None, *counted.KINDS))
    meaning = _Meaning(
        failed, reasons, as_of, all_failed, censored, repeats, time_unit, mode, accept_trend, bool(status)
    )

    def read(part: TableLike, state: str | None) -> Lives:
        table = read_table(part, **options)
        table.ignore(ignored)
        settle_rows(table, drop_rows if part is source else (), keep_rows)
        table.claim(**named)
        if charts.is_chart(table) and state is None:
            if where:
                raise DataError(
                    f"{table.name} is a warranty chart, which is read whole. Use take() in place of where=."
                )
            lives = charts.read_chart(table, warranty, time_unit)
        else:
            if warranty is not None:
                raise DataError(f"{table.name} is not a warranty chart, so leave warranty= out.")
            table.select(where)
            table.reserved = set(table.columns(covariates))
            if total is not None or inspections or (failed is None and not mode and counted.has_counts(table)):
                lives = counted.read_counts(table, total, inspections, time_unit)
            else:
                lives = _read_rows(table, replace(meaning, state=state))
        return replace(lives, time_unit=time_unit or lives.time_unit, since=since or lives.since)

    if suspensions is None:
        return read(source, None)
    lists = {states.FAILURE: source, states.SUSPENSION: suspensions}
    parts = [read(part, state) for state, part in lists.items() if not _is_empty(part)]
    if not parts:
        raise DataError("Both lists are empty.")
    return _join(*parts) if len(parts) == 2 else parts[0]


def _is_empty(part: object) -> bool:
    return isinstance(part, list | tuple | np.ndarray | pd.Series) and not len(part)


def _read_rows(table: Table, meaning: _Meaning) -> Lives:
    """A table in which each row is a life, or several alike."""
    covariates = set(table.reserved)
    if meaning.mode and meaning.failed is None:
        table.reserved |= {name for name in table.columns(meaning.mode) if not columns.USUAL_REASON(name)}
    try:
        return _read(table, meaning)
    except DataError:
        table.reserved = covariates
        layout.refuse_response_as_covariate(table)
        raise


def _read(table: Table, meaning: _Meaning) -> Lives:
    layout.find(table, prefer_reason=meaning.reasons is not None)
    if len(table.frame.columns) > 1:
        question_copies(table, table.roles.get("time") or table.roles.get("upper") or table.roles["installed"])
    known = None
    later = np.zeros(len(table.frame), bool)
    if "installed" in table.roles:
        known, later = bounds.dates_known_at(table, meaning.as_of)
    elif meaning.as_of is not None:
        raise DataError(
            f"{table.name} gives ages, so leave as_of= out. To count from dates, pass installed= and removed=."
        )

    def dates() -> bounds.Dates | None:
        return (
            None
            if known is None
            else bounds.Dates(**{k: v.to_numpy() for k, v in known.loc[table.frame.index].items()})
        )

    log = repeated.settle(table, meaning.repeats, dates())
    state = _states(table, meaning, later)
    return _assemble(table, state, dates(), log, meaning)


def _states(table: Table, meaning: _Meaning, later: Flags) -> Texts | None:
    """Each row's state where the table or the caller gives one. Excluded rows leave the table here.

    A unit that is removed `later` than the records stand is running, whatever became of it.
    """
    roles = table.roles
    if meaning.state is not None:
        if "status" in roles or "reason" in roles or "time" not in roles:
            raise DataError(f"{table.name}: with suspensions=, each table must be a list of times with no status.")
        return np.full(len(table.frame), meaning.state)
    if "status" in roles:
        found = states.from_status(table, roles["status"], meaning.failed)
        is_plain = meaning.failed is None or set(states.keys_of(table, roles["status"])) <= set(states.FLAGS)
        if is_plain and not meaning.has_named_status:
            states.refuse_contradictions(table, found)
    elif meaning.failed is not None:
        raise DataError(f"{table.name}: failed= needs a status column. Pass status=.")
    elif "reason" in roles:
        found = states.from_reasons(table, roles["reason"], meaning.reasons)
    elif meaning.all_failed or "lower" in roles or (found := states.from_modes(table, meaning.mode)) is None:
        return None
    found = np.where(later, states.SUSPENSION, found)
    excluded = found == EXCLUSION
    if "unit" in roles:
        names = table.labels(roles["unit"])
        excluded = np.isin(names, names[excluded])
    table.keep(~excluded, "the removal reason is an exclusion")
    return found[~excluded]


def _ages(table: Table, wanted: str | None) -> tuple[dict[str, Array], str | None]:
    """Each column of ages by its role, and the unit that they share."""
    roles = table.roles
    units = {}
    ages: dict[str, Array] = {}
    for role in ("time", "upper", "lower", "entry"):
        if role in roles:
            is_upper = role in ("time", "upper") and "lower" in roles
            allowed = {"missing": is_upper or role in ("lower", "entry"), "infinite": is_upper}
            ages[role], units[f"{roles[role]!r}"] = table.times(roles[role], wanted, **allowed)
    if "installed" in roles:
        units["the dates"] = usual_name(wanted) if wanted and usual_name(wanted) in HOURS_IN else "days"
    return ages, unit_of_ages(table, units, wanted)


def _bounds(
    table: Table,
    state: Texts | None,
    ages: dict[str, Array],
    dates: bounds.Dates | None,
    count: Array,
    meaning: _Meaning,
) -> tuple[Array, Array]:
    if dates is not None:
        per_day = 24 / HOURS_IN[usual_name(meaning.time_unit or "days")]
        lower, upper = bounds.from_dates(table, state, meaning.all_failed, dates)
        return lower * per_day, upper * per_day
    if "lower" in ages:
        high = ages["upper"] if "upper" in ages else ages["time"]
        return bounds.from_pair(table, state, ages["lower"], high, meaning.censored)
    return bounds.from_time(table, state, meaning.all_failed, ages["time"], count)


def _entry(table: Table, ages: dict[str, Array]) -> Array:
    if "entry" not in ages:
        return np.zeros(len(table.frame))
    table.refuse_errors(table.roles["entry"], "a unit that was observed from new")
    entry = np.nan_to_num(ages["entry"])
    if flag := table.find("truncation indicator", columns.TRUNCATION_KIND):
        kinds = states.keys_of(table, flag)
        table.refuse(~kinds.isin(["left", "exact", "none", ""]), flag, "is not supported; only left truncation is.")
        entry = np.where(kinds == "left", entry, 0.0)
    return entry


def _require_nothing_unused(
    table: Table, entry: Array, lower: Array, upper: Array, count: Array, time_unit: str | None, meaning: _Meaning
) -> None:
    """Each row is a life of its own, which was observed from new, only if no column could say otherwise."""
    failed = np.isfinite(upper)
    if meaning.repeats is None and "unit" not in table.roles and (count <= 1).all():
        repeated.refuse_hidden_units(table, entry, lower, failed)
    if "entry" not in table.roles:
        what = "the age at which observation began, or that of the last inspection passed, which is lower="
        test = defaults.could_be_earlier(np.where(failed, upper, lower), time_unit and usual_name(time_unit))
        defaults.refuse_unused(table, test, what, "entry", "covariates")


def _assemble(
    table: Table, state: Texts | None, dates: bounds.Dates | None, log: repeated.Log | None, meaning: _Meaning
) -> Lives:
    roles = table.roles
    ages, time_unit = _ages(table, meaning.time_unit)
    rebuilt = np.zeros(len(table.frame), bool)
    if "time" in ages and log is None:
        question_sum(table, roles["time"], ages["time"])
    if log is not None:
        failed = np.ones(len(table.frame), bool) if state is None else state != states.SUSPENSION
        ages["time"], rebuilt = repeated.since_last_repair(table, log, ages["time"], failed, meaning.accept_trend)
    count = table.counts(roles["count"]) if "count" in roles else np.ones(len(table.frame))
    lower, upper = _bounds(table, state, ages, dates, count, meaning)
    entry = _entry(table, ages)
    if log is None and dates is None:
        _require_nothing_unused(table, entry, lower, upper, count, time_unit, meaning)
    layout.require_single_units(table)
    if meaning.repeats is None and dates is not None:
        repeated.warn_of_trend_by_dates(table, dates, np.isfinite(upper))
    unit = None
    table.refuse(
        (upper == 0) & (count > 0),
        roles.get("time") or roles.get("upper") or roles["removed"],
        "makes this a failure at age 0. If the unit was dead on arrival, it had no life: remove the row, and count "
        "such units apart. If it ran briefly, give a small age, or the bounds 0 and the age at which it was found.",
    )
    if "entry" in roles:
        lower = np.where((lower == 0) & np.isfinite(upper) & (upper > entry), entry, lower)
        table.refuse(entry > lower, roles["entry"], "is later than the row's own time. Correct one of them.")
    if "unit" in roles:
        unit = table.names(roles["unit"])
        repeated.check_start_stop_rows(table, unit, entry, lower, upper, count)
    others = other_columns(table, _kept(table, meaning))
    running = in_service(table, dates, np.isfinite(upper))
    if log is not None:
        running = np.isinf(upper) & ~rebuilt & (True if running is None else running)
    table.keep(count > 0, "their count is 0")
    lives = Lives(lower, upper, count.astype(np.int64), entry, others, unit, time_unit, table.source(), running)
    lives = replace(lives, spellings=dict(table.spellings))
    if dates is not None and meaning.as_of is not None:
        lives = replace(lives, as_of=bounds.as_of_date(meaning.as_of, table.dayfirst).date().isoformat())
    return replace(lives, since=None if log is None else Since.RESTORATION.value).take(count > 0)


def _kept(table: Table, meaning: _Meaning) -> list[str]:
    """The columns with no role; and one that gives the status and also tells the failures' modes apart."""
    several = isinstance(meaning.failed, list | tuple | set) and len(meaning.failed) > 1
    telling = ["reason", "status"] if several else ["reason"]
    return [*table.free, *(table.roles[role] for role in telling if role in table.roles)]


def _join(first: Lives, second: Lives) -> Lives:
    arrays = [np.append(getattr(first, name), getattr(second, name)) for name in ("lower", "upper", "count", "entry")]
    one = first.source
    two = second.source
    name = f"{one.name} (failures) and {two.name} (suspensions)"
    clock = reconcile({one.name: first.clock, "the suspensions": second.clock}, "Convert one of the lists.")
    said = (one.notes + two.notes, one.doubts + two.doubts, one.settled + two.settled)
    source = Source(name, one.columns, one.left_out + two.left_out, *said)
    others = pd.concat([first.others, second.others])
    return Lives(arrays[0], arrays[1], arrays[2], arrays[3], others, None, clock.unit, source, since=clock.since)
