"""`read_recurrences`: a log of repairs, by age or by date."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError, number, suggest, within_limit
from bayes_engine.common.headers import bare, usual_name, words
from bayes_engine.data import columns, status
from bayes_engine.data.lives import Lives
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.data.status import StatusWords
from bayes_engine.data.table import FileOption, Table, TableLike, read_table
from bayes_engine.numerics.arrays import Array, Texts

MAX_EVENTS = 5_000_000
START, FAILURE, OVERHAUL, END = "start", "failure", "overhaul", "end"  # in the order that they take at one age
WORDS = {
    **dict.fromkeys(("start", "begin", "new", "install", "installed", "installation", "commissioned"), START),
    **dict.fromkeys(
        ("f", "fail", "failed", "failure", "event", "repair", "repaired", "replacement", "action"), FAILURE
    ),
    **dict.fromkeys(("fault", "breakdown", "cm", "corrective", "correctivemaintenance", "unscheduled"), FAILURE),
    **dict.fromkeys(("overhaul", "overhauled", "rebuild", "rebuilt", "renewal", "renewed"), OVERHAUL),
    **{word: END for word, state in status.WORDS.items() if state == status.SUSPENSION},
    **dict.fromkeys(("e", "end", "ended", "endofobservation", "endoftest", "endofstudy", "retired", "last"), END),
}
# These are no failures, and only the user knows whether they renew a unit.
PLANNED = {"pm", "preventive", "preventative", "scheduled", "planned", "inspection", "inspected", "service", "check"}
EVENT_HEADERS = status.HEADERS | {"action", "eventtype", "type", "maintenance", "maintenancetype", "work"}
COUNT_HEADERS = columns.COUNT | {"failures", "events", "repairs", "replacements", "numberofevents", "numberoffailures"}
DATE_HEADERS = columns.DATE | {"failuredate", "repairdate", "eventdate"}
INSTALLED_HEADERS = columns.INSTALLED | {"commissioned", "inservicedate", "startdate"}
# A header with one of these words says how long a repair took, and not the unit's age.
DURATIONS = {"downtime", "down", "repair", "labour", "labor", "man", "outage", "delay", "duration", "lost", "wait"}


def _kinds(table: Table, given: Mapping[str, StatusWords | None]) -> Texts:
    """What each row is. The user's words come before the known ones."""
    if (column := table.find("event", EVENT_HEADERS)) is None:
        if named := [name for name, own in given.items() if own is not None]:
            raise DataError(f"{table.name} has no column that says which row is a {named[0]}. Pass event=.")
        return np.full(len(table.frame), FAILURE, object)
    table.refuse(table.text(column) == "", column, "stands where an event is needed. Fill it in.")
    keys, meanings = status.keys_of(table, column), dict(WORDS)
    if set(keys) <= set(status.FLAGS) and all(own is None for own in given.values()):
        if bare(column) not in status.TRUE_MEANS_FAILED | {"status"}:
            raise DataError(
                f"{table.name}, column {column!r}: a 1 could mark a failure or an end. Pass failed=1 or failed=0."
            )
        meanings |= {key: FAILURE if is_true else END for key, is_true in status.FLAGS.items()}
    for kind, own in given.items():
        for word in () if own is None else np.ravel(list(own) if isinstance(own, set) else own).tolist():
            if status.key_of(word) not in set(keys):
                raise DataError(
                    f"{table.name}: {word!r} is not in {column!r}. {suggest(word, set(table.text(column)))}"
                )
            meanings[status.key_of(word)] = kind
    kinds = keys.map(meanings).astype(object)
    if set(keys) <= set(status.FLAGS):
        kinds = kinds.fillna(END if (kinds == FAILURE).any() else FAILURE)
    texts = pd.Series(table.text(column))
    is_planned = texts.map(
        {text: bool(PLANNED & set(words(text))) or not text.strip("0123456789.-") for text in set(texts)}
    )
    remedy = "List it in failed=, ended= or overhauled=, or leave such rows out with where=."
    table.refuse(kinds.isna() & is_planned & ~keys.isin(status.FLAGS), column, f"is not a known event. {remedy}")
    table.refuse(kinds.isna() & (is_planned | ~(kinds == END).any()), column, f"is not a known event. {remedy}")
    if unknown := sorted(set(texts[kinds.isna()])):
        is_sure = len(unknown) == 1 and not (kinds == FAILURE).any()
        (table.notes.append if is_sure else table.warn)(f"Taken as failures: {column} = {listing(unknown)}.")
    return kinds.fillna(FAILURE).to_numpy(object, copy=True)


def _counts(table: Table, kinds: Texts) -> Array:
    """The failures in each row. With no column of events, a count of 0 ends a unit's record."""
    if (column := table.find("count", COUNT_HEADERS)) is None:
        return (kinds == FAILURE).astype(float)
    counts = table.numbers(column, missing=True)
    table.refuse((kinds == FAILURE) & (counts != np.round(counts)), column, "is not a whole number of failures.")
    table.refuse(
        (kinds != FAILURE) & (counts > 1), column, "stands in a row that is no failure. Give each unit its own."
    )
    kinds[(counts == 0) & ("event" not in table.roles)] = END
    within_limit("failures", np.nansum(counts), MAX_EVENTS, "Check the column of counts.")
    return np.where(kinds == FAILURE, counts, 0.0)


def _by_date(table: Table, log: pd.DataFrame, end: Day | float | None) -> tuple[pd.DataFrame, str | None]:
    """Ages in days, from each unit's installation or from its row that marks a start."""
    column = table.require("date", DATE_HEADERS)
    if installed := table.find("installed", INSTALLED_HEADERS):
        day, first = table.dates(column, installed)
    else:
        (day,) = table.dates(column)
        first = np.where(log["kind"] == START, day, np.nan)
    table.refuse(np.isnan(day), column, "stands where a date is needed.")
    origins = pd.Series(first).groupby(log["unit"])
    origin = origins.transform("min").to_numpy()
    remedy = 'Pass installed=, or add a row whose event is "start".'
    table.refuse(np.isnan(origin), column, f"is of a unit whose date of entering service is not known. {remedy}")
    table.refuse(
        origins.transform("max") > origin, installed or column, "is of a unit that has two dates of entering service."
    )
    table.refuse(day < origin, column, "is before its unit entered service.")
    start = np.where(log["kind"] == START, day - origin, np.nan)
    if entry := table.find("entry", columns.ENTRY):
        start = table.dates(column, entry)[1] - origin if table.holds_dates(entry) else table.times(entry, "days")[0]
        table.refuse(start < 0, entry, "is before its unit entered service.")
    log = _with_starts(table, log.assign(age=day - origin), start, entry or column)
    if end is None:
        return log.assign(end=np.nan), None
    today = as_day(end, "end")
    return log.assign(end=(today - pd.Timestamp(0)).days - np.floor(origin)), f"{today:%Y-%m-%d}"


def _with_starts(table: Table, log: pd.DataFrame, entries: Array, column: str) -> pd.DataFrame:
    """A unit is observed from its first entry on. A later entry must not leave a gap after the row before it."""
    start = pd.Series(entries).groupby(log["unit"]).transform("min").fillna(0.0)
    before = log.sort_values("age", kind="stable").groupby("unit")["age"].shift().sort_index()
    table.refuse(
        (entries > start) & (entries > before),
        column,
        "starts its unit's observation again after a gap. Give each stretch of observation a name of its own.",
    )
    return log.assign(start=start)


def _running(table: Table, log: pd.DataFrame, age: Array) -> Array:
    """Ages that fall only just after overhauls start again at each. A log with the newest rows first never rises."""
    after = (log["kind"] == OVERHAUL).groupby(log["unit"]).shift(fill_value=False)
    by_unit = pd.Series(age).groupby(log["unit"])
    falls, rises = by_unit.diff() < 0, (by_unit.diff() > 0).any()
    if not (falls & after).any() or ((falls & ~after).any() and not rises):
        return age
    table.refuse(
        falls & ~after,
        table.roles["time"],
        "is out of order, so it is unclear whether the ages start again at each overhaul. Put each unit's rows in "
        "the order in which they happened.",
    )
    if rises:
        table.notes.append("The ages start again at each overhaul.")
    else:
        table.warn("The ages are taken to start again at each overhaul. If the newest rows come first, reverse them.")
    return age + by_unit.shift().where(after, 0.0).groupby(log["unit"]).cumsum().to_numpy()


def _by_age(
    table: Table, log: pd.DataFrame, end: Day | float | None, time_unit: str | None
) -> tuple[pd.DataFrame, str | None]:
    age, stated = table.times(table.roles["time"], time_unit)
    start = (
        table.times(entry, stated)[0]
        if (entry := table.find("entry", columns.ENTRY))
        else np.where(log["kind"] == START, age, np.nan)
    )
    table.refuse(age < np.nan_to_num(start), table.roles["time"], "is before the start of its unit's observation.")
    log = _with_starts(table, log.assign(age=_running(table, log, age)), start, entry or table.roles["time"])
    return log.assign(end=np.nan if end is None else number("end", end, above=0)), stated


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


def _find_clock(table: Table) -> None:
    """Take the column of ages, or else that of dates."""
    for column in table.free:
        if "installed" not in table.roles and bare(column) == "inservice" and table.holds_dates(column):
            table.claim(installed=column)
    if "date" not in table.roles and not table.find("time", columns.TIME - columns.RESTARTING):
        guess = columns.find_time_by_its_unit(table)
        if guess and (DURATIONS & set(words(guess)) or "installed" in table.roles):
            del table.roles["time"]
    if "time" in table.roles and table.holds_dates(table.roles["time"]):
        table.roles["date"] = table.roles.pop("time")
    if "time" not in table.roles and not table.find("date", DATE_HEADERS):
        raise DataError(
            f"{table.name}: no column of running ages or of dates among {listing(table.frame.columns, 20)}. Pass "
            "time= or date=."
        )


def _checked_ends(table: Table, log: pd.DataFrame, column: str) -> pd.Series:
    """For each row, the age at which its unit's record ends."""
    is_end, units = log["kind"] == END, log["unit"]
    own = log["age"].where(is_end).groupby(units)
    table.refuse(
        is_end & (log["age"] > own.transform("min")),
        column,
        "ends a record that has ended before. Keep one end for each unit, and mark an overhaul as such.",
    )
    end = own.transform("min").fillna(log["end"])
    table.refuse(
        log["age"] > end, column, "is an event after the end of its unit's observation. Correct the one or the other."
    )
    table.refuse(log["age"] < log["start"], column, "is before the start of its unit's observation.")
    last = log["age"].groupby(units).transform("max")
    closes = ((log["kind"] == OVERHAUL) & (log["age"] == last)).groupby(units).transform("any")
    if len(unended := units[end.isna() & ~closes].unique()):
        table.warn(
            f"No end of observation is given for {counted(len(unended), 'unit')} ({listing(unended)}), so each is "
            "taken to "
            "end at its last failure. If it ran on after that, the failure rate is overstated: add its end, or "
            "pass end=."
        )
    return end.fillna(last)


def _in_runs(table: Table, log: pd.DataFrame, **clock: str | None) -> Recurrences:
    """Each overhaul ends a unit, and starts a new one at age 0."""
    order = log["kind"].map({START: 0, FAILURE: 1, OVERHAUL: 2, END: 3})
    log = log.iloc[np.lexsort((order, log["age"], pd.factorize(log["unit"])[0]))]
    firsts, overhauls = log.drop_duplicates("unit"), log[log["kind"] == OVERHAUL].drop_duplicates(["unit", "age"])
    runs = pd.concat([firsts.assign(age=0.0), overhauls.assign(start=0.0)]).rename(columns={"age": "origin"})
    runs = runs.iloc[np.argsort(pd.factorize(runs["unit"])[0], kind="stable")]
    by_unit = runs.groupby("unit", sort=False)
    runs = runs.assign(run=by_unit.cumcount().to_numpy(), stop=by_unit["origin"].shift(-1).to_numpy())
    runs = runs[(runs["run"] == 0) | (runs["origin"] < runs["end"])]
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
        "in_service": runs["stop"].isna(),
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
        makes a unit as good as new, so what follows it counts as a new unit.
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
    if (named := columns.find_unit(table)) is None and len(
        found := [c for c in table.free if columns.is_identifier(c)]
    ) == 1:
        table.claim(unit=(named := found[0]))
    _select(table, where, named)
    _find_clock(table)
    kinds = _kinds(table, {FAILURE: failed, END: ended, OVERHAUL: overhauled})
    counts = _counts(table, kinds)
    if named is not None:
        table.refuse(table.empty(named), named, "stands where the unit's name is needed.")
    log = pd.DataFrame({"unit": "unit" if named is None else table.text(named), "kind": kinds, "count": counts})
    if "time" in table.roles:
        (log, stated), as_of = _by_age(table, log, end, time_unit), None
        stated = table.text(own)[0].lower() if (own := table.roles.get("unit of time")) else stated
    else:
        (log, as_of), stated = _by_date(table, log, end), "days"
    if time_unit and stated and usual_name(time_unit) != usual_name(stated):
        raise DataError(f"{table.name}: the ages are in {stated}, and time_unit says {time_unit}.")
    if named is None and (labels := columns.labels(table)):
        table.warn(
            f"All rows are taken to be of one unit. If {listing(map(repr, labels))} names the units, pass unit=."
        )
    log = log.assign(end=_checked_ends(table, log, table.roles.get("time") or table.roles["date"]))
    return _in_runs(table, log, time_unit=time_unit or stated, as_of=as_of)
