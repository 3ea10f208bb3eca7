"""`read_fleet`: from an airline's exports to a `Fleet`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from bayes_engine.common.clock import Day, as_day
from bayes_engine.common.display import counted, listing
from bayes_engine.common.errors import DataError, number
from bayes_engine.common.files import PathLike, as_path
from bayes_engine.data.events import events_in
from bayes_engine.data.exports import records, states
from bayes_engine.data.exports.engine_types import Stated
from bayes_engine.data.exports.finding import EVENTS, Given, Named, RowsByTable, find_tables, settle_tables
from bayes_engine.data.exports.history import History
from bayes_engine.data.exports.joining import join
from bayes_engine.data.exports.movements import GONE, ON_WING
from bayes_engine.data.exports.problems import ERROR, WARNING, Problems, date_text
from bayes_engine.data.exports.rewinding import owned_then, rewound
from bayes_engine.data.exports.stacks import day_ahead, stacks_of
from bayes_engine.data.exports.tables import Tables, read_tables
from bayes_engine.data.exports.trend import Wanted, usable_settings
from bayes_engine.data.parts import Parts
from bayes_engine.data.table import FileOption, Source, as_text
from bayes_engine.data.vocabulary.reasons import Reasons
from bayes_engine.data.vocabulary.workscopes import Workscopes
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.fleet.fleet import Fleet

MISSING = "missing table"
WITHOUT = {
    "margins": "There are no trend data, so no removal for lost EGT margin can be forecast.",
    "installations": (
        "There are no installations. An engine is taken to be on wing if it has flown in the last 60 days."
    ),
    "utilisation": "There is no utilisation, so each engine is taken to fly steadily between and after its counters.",
    "visits": (
        "There are no shop visits, so the time in the shop cannot be fitted. A removal for lost margin is taken to "
        "have been followed by a restoration, and any other by none."
    ),
    "washes": "There are no washes. If the engines are washed, add the dates, or the margin is forecast less well.",
    "parts": "There are no life-limited parts, so a plan cannot allow for their limits.",
}
REWOUND = "The parts are worked out from a later sheet and from the shop visits, and have that sheet's prices."
NO_REASONS = "There are no reasons for the removals, so unscheduled removals cannot be forecast."
# The tables whose problems travel with each kind of record.
MOVEMENTS = ("installations", "utilisation", "visits")
BEARS_ON = {"margins": ("margins", "washes", *MOVEMENTS), "removals": MOVEMENTS, "shop_times": ("visits",)}


def read_fleet(
    source: PathLike | None = None,
    *,
    today: Day | None = None,
    margins: Given = None,
    installations: Given = None,
    utilisation: Given = None,
    visits: Given = None,
    washes: Given = None,
    parts: Given = None,
    events: Given = None,
    columns: Named | None = None,
    reasons: Mapping[str, str] | None = None,
    repairs: Sequence[str] | None = None,
    signal: str | None = None,
    phase: str | None = None,
    settings: Sequence[str] | None = None,
    usage: float | None = None,
    parts_as_of: Day | None = None,
    parts_complete: Sequence[str] | None = None,
    restorations: Sequence[str] = (),
    types: Stated = None,
    rewind: bool = False,
    drop_rows: RowsByTable | None = None,
    keep_rows: RowsByTable | bool = False,
    **options: FileOption,
) -> Fleet:
    """Read an airline's exports, check them against one another, and work out the state of each engine today.

    Each table is recognised by its name and its columns. Any of the six may be missing, and a warning then says what
    cannot be planned.

    Parameters
    ----------
    source : path, optional
        A folder of CSV, TSV or Excel files, or a workbook with a sheet for each table.
    today : str or datetime.date, optional
        The day at whose start the engines are described. Later records are left out, with a warning. By default it is
        the day after the last record.
    margins : path, DataFrame, or list of these, optional
        The trend data, with the exhaust gas temperature (EGT) margin at take-off. A table that is given by keyword
        replaces any of its kind in `source`.
    installations : path, DataFrame, or list of these, optional
        Each engine's times on wing, with the aircraft, the position, the thrust rating and the reason for removal.
    utilisation : path, DataFrame, or list of these, optional
        The cycles and hours that each aircraft or engine flew, by month or by day.
    visits : path, DataFrame, or list of these, optional
        The shop visits, with their workscopes and costs.
    washes : path, DataFrame, or list of these, optional
        The dates of the engine washes.
    parts : path, DataFrame, or list of these, optional
        The life-limited parts, with their limits and the cycles that they have flown.
    events : path, DataFrame, or list of these, optional
        Booked slots, directives, deliveries and retirements, as `lifecycle_plan` takes them.
    columns : mapping of str to mapping of str to str, optional
        Headers that are not recognised, by table and role, such as ``{"visits": {"inducted": "Eingang"}}``. The
        role "ignored" takes a list of columns to leave out.
    reasons : mapping of str to str, optional
        The meaning of reasons for removal that are not known, or are to be read otherwise. Each is "damage", "margin",
        "limit", "planned" (other shop work), "swap" (the engine is serviceable) or "left" (it has left the fleet).
    repairs : sequence of str, optional
        The workscopes that restore no performance. By default they are told by their names, as in `read_readings`.
    signal : str, optional
        The column or the parameter that holds the EGT margin, if its name is not a usual one.
    phase : str, optional
        The flight phase whose margins are used. By default it is the take-off.
    settings : sequence of str, optional
        The columns or parameters that give the flight conditions. By default they are any air temperature, altitude,
        Mach number and derate that nine in ten readings have.
    usage : float, optional
        The cycles flown in a day by an aircraft that has no utilisation. By default that is estimated from the
        counters.
    parts_as_of : str or datetime.date, optional
        The day for which the parts' ages are stated, if their sheet does not say.
    parts_complete : list of str, optional
        The engines whose parts the sheet lists in full, although it has fewer for them than for the others, or none.
        Any other such engine is refused.
    restorations : sequence of str, optional
        Workscopes that restore performance although their names do not say so. Here and in `repairs`, an empty name
        stands for a visit with no workscope.
    types : str, or mapping of str to str, optional
        The type of all the engines, or a type for some serial numbers, ratings or names of types in the exports. By
        default the types are those in a column such as "Engine type", without the thrust rating.
    rewind : bool, default False
        Whether to work out the parts of `today` from a later sheet and from the shop visits, and to leave out the
        events. Without it, a sheet from more than 45 days after `today` is refused.
    drop_rows, keep_rows : mapping of str to list, optional
        Rows to leave out, and rows that are right although they look like slips, by the name of their file, such as
        ``{"llp.csv": [7, "12-20"]}``. ``keep_rows=True`` keeps all.
    **options : dict
        Settings for files that cannot be read without them: ``encoding``, ``delimiter``, ``decimal`` (``"."`` or
        ``","``) and ``dayfirst`` (whether 01/02/2024 is in February).

    Returns
    -------
    Fleet
        The engines and their records. Printing it shows what each table was taken for, and every warning.

    Raises
    ------
    DataError
        If a table cannot be read, or the tables contradict one another in a way that would make a date unsafe. The
        message lists all the problems, each with its file and row.

    See Also
    --------
    fit_fleet : Fit the models of a fleet.
    read_readings, read_lives, read_fleet_parts : Read a single table.

    Examples
    --------
    >>> exports = be.simulate.exports(aircraft=4)
    >>> fleet = be.read_fleet(exports.write("exports"), today=exports.today)
    >>> int((fleet.engines["status"] == "on wing").sum())
    8
    """
    given = {"margins": margins, "installations": installations, "utilisation": utilisation}
    given |= {"visits": visits, "washes": washes, "parts": parts}
    if source is None and all(table is None for table in given.values()):
        raise DataError("Pass a folder or a workbook of exports, or the tables by keyword.")
    days = [
        math.nan if day is None else _days(day, name) for name, day in (("today", today), ("parts_as_of", parts_as_of))
    ]
    meanings, problems = Reasons(reasons), Problems()
    usage = None if usage is None else number("usage", usage, above=0)
    found = find_tables(source, given | {EVENTS: events}, columns or {}, options, problems)
    settle_tables(found, drop_rows or {}, keep_rows, problems)
    planned = [table for kind, table in found if kind == EVENTS and not rewind]
    found = [one for one in found if one.kind != EVENTS]
    tables = read_tables(found, columns or {}, Wanted(signal, phase, settings), problems)
    name = "the tables" if source is None else as_path(source).resolve().name
    if problems.errors_in("installations") or not tables.frames:
        if not problems.errors_in("installations"):
            problems.add(ERROR, MISSING, "", (), f"No usable table was found in {name}.")
        problems.refuse()
    day = tables.day_after(problems) if today is None else days[0]
    if math.isnan(day):
        raise DataError("No table has a date, so pass today=.")
    complete = list(map(as_text, [parts_complete] if isinstance(parts_complete, str) else parts_complete or ()))
    joined = partial(join, reasons=meanings, workscopes=Workscopes(repairs, restorations), usage=usage, types=types)
    history, stacks = _state_on(day, tables, joined, days[1], complete, rewind, problems)
    fleet = _fleet(name, history, tables, settings is not None, stacks, problems)
    fleet = replace(fleet, events=tuple(one for table in planned for one in events_in(table)))
    fleet.check_events()
    assumed = ("Today is taken to be the day after the last record. Pass today= for another.",) * (today is None)
    assumed += (f"The sheet is taken to list every life-limited part of {listing(complete)}.",) * bool(complete)
    assumed += (REWOUND,) * (day_ahead(tables.sheets, days[1], day) is not None)
    sources = (*fleet.sources, *((EVENTS, table.source()) for table in planned))
    return replace(fleet, assumptions=assumed + fleet.assumptions, sources=sources)


def _state_on(
    today: float,
    tables: Tables,
    joined: Callable[..., History],
    stated: float,
    complete: Sequence[str],
    rewind: bool,
    problems: Problems,
) -> tuple[History, dict[str, pd.DataFrame]]:
    """The engines' histories up to today, and their parts. `stated` is the day of a sheet that gives none."""
    if (ahead := day_ahead(tables.sheets, stated, today)) is None:
        history = _with_engines(joined(tables, today=today, problems=problems), problems)
        return history, stacks_of(history, tables.sheets, stated, complete, problems)
    if not rewind:
        text = (
            f"The parts are stated for {date_text(ahead)}, which is after today, {date_text(today)}, so their ages are "
            "not today's. Correct one of the dates, or pass rewind=True to work out the parts of that day."
        )
        problems.add(ERROR, "dates", "parts", (), text)
        problems.refuse()
    since = Problems(kept=problems.kept)
    later = joined(tables, today=ahead + 1, problems=since)
    stacks, work = stacks_of(later, tables.sheets, stated, complete, since), records.work_done(later, since)
    since.refuse()
    owned, frames = owned_then(later, today), dict(tables.frames)
    for kind in frames.keys() & {"parts", "installations", "visits"}:
        frames[kind] = frames[kind][frames[kind]["engine"].isin(owned)]
    history = _with_engines(joined(replace(tables, frames=frames), today=today, problems=problems), problems)
    return history, rewound(history, later, stacks, work, problems)


def _with_engines(history: History, problems: Problems) -> History:
    if all(engine.status == GONE for engine in history.engines.values()):
        problems.add(ERROR, MISSING, "", (), f"No table shows an engine in the fleet on {date_text(history.today)}.")
        problems.refuse()
    return history


def _days(day: Day, name: str) -> float:
    return float((as_day(day, name) - pd.Timestamp(0)).days)


def _source(name: str, tables: Tables, problems: Problems, kinds: Collection[str], engine: str | None = None) -> Source:
    """The problems of these kinds of table go with the records, and so reach every fit and decision."""
    found = [one for one in problems.found if one.table in kinds and one.kind != "unknown reason"]
    notes = dict.fromkeys((None, one.note) for one in found if engine is None or one.engine in ("", engine))
    return Source(name, doubts=tuple(notes), settled=_settled(tables, kinds))


def _settled(tables: Tables, kinds: Collection[str]) -> tuple[str, ...]:
    said = [(own.name, own.settled) for kind, own in tables.sources if kind in kinds]
    said += [(sheet.table.name, tuple(sheet.table.settled)) for sheet in tables.sheets if "parts" in kinds]
    return tuple(dict.fromkeys(f"{text[:-1]} ({name})." for name, own in said for text in own))


def _calendar(history: History, engines: pd.DataFrame) -> Calendar:
    today, usual = pd.Timestamp(int(history.today), unit="D"), history.usual_usage.cycles
    usage = engines["cycles_per_day"].where(engines["cycles_per_day"] > 0, usual)
    parked = list(engines.index[engines["status"] != ON_WING])
    rates, (seasons, sd) = usage.to_dict() if usage.notna().all() else None, history.seasons
    return Calendar(today, rates, time_unit="cycles", parked=parked, seasons=seasons, usage_sd=sd)


def _assumptions(history: History, visits: pd.DataFrame, unused: Sequence[str]) -> tuple[str, ...]:
    repairs = sorted(set(visits["workscope"][~visits["restores"]]) - {""})
    restoring = sorted(set(visits["workscope"][visits["restores"]]) - {""})
    gone = [name for name, engine in history.engines.items() if engine.status == GONE]
    kinds = sorted({engine.type for engine in history.engines.values() if engine.status != GONE})
    texts = (
        len(kinds) > 1 and f"The engines are of the types {listing(kinds)}, which share no spares. Else pass types=.",
        repairs and f"A visit with the workscope {listing(repairs)} is taken to restore no performance.",
        restoring and f"A visit with the workscope {listing(restoring)} is taken as a restoration.",
        gone and f"The records of engines that have left the fleet are still fitted: {listing(gone)}.",
        history.unclear and f"Left out, as from the day of an engine change: {counted(history.unclear, 'reading')}.",
        unused and f"The readings are not corrected for {listing(unused)}, which too many of them lack.",
    )
    return tuple(text for text in texts if isinstance(text, str))


def _fleet(
    name: str,
    history: History,
    tables: Tables,
    has_settings: bool,
    stacks: Mapping[str, pd.DataFrame],
    problems: Problems,
) -> Fleet:
    work = records.work_done(history, problems)
    if "margins" in tables.frames:
        records.warn_of_silence(history, problems)
    problems.refuse()
    sources = {what: _source(name, tables, problems, kinds) for what, kinds in BEARS_ON.items()}
    settings, unused = usable_settings(history.readings, has_settings)
    margins = records.margins_of(history, work, tables.signal, settings, sources["margins"]) if history.rows else None
    removals = records.removals_of(history, work, sources["removals"])
    today = pd.Timestamp(int(history.today), unit="D")
    currencies = {engine: sheet.currency for sheet in tables.sheets for engine in sheet.rows["engine"]}
    parts = {
        engine: Parts(
            stack,
            _source(name, tables, problems, ["parts"], engine),
            "cycles",
            (today,) * len(stack),
            today,
            currency=currencies.get(engine),
        )
        for engine, stack in stacks.items()
    }
    absent = [kind for kind in WITHOUT if kind not in tables.frames or (kind == "margins" and margins is None)]
    for text in [
        *(WITHOUT[kind] for kind in absent if kind != "washes" or margins),
        *[NO_REASONS] * (removals is None),
    ]:
        problems.add(WARNING, MISSING, "", (), text)
    engines, visits = states.engine_table(history, work, stacks), states.visit_table(history)
    return Fleet(
        today=today,
        engines=engines,
        margins=margins,
        shop_times=records.shop_times_of(history, sources["shop_times"]),
        parts=parts,
        calendar=_calendar(history, engines),
        installations=states.installation_table(history),
        visits=visits.assign(currency=tables.currency) if tables.currency else visits,
        problems=problems.to_frame(),
        sources=tuple(tables.sources),
        assumptions=_assumptions(history, visits, unused) + _settled(tables, WITHOUT),
        _removals=removals,
        _types={name: engine.type for name, engine in history.engines.items()},
    )
