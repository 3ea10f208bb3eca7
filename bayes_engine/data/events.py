"""A table of what is already known of a fleet's future: booked slots, directives, deliveries and retirements."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, suggest, within_limit
from bayes_engine.common.headers import words
from bayes_engine.data import money
from bayes_engine.data.table import NoRows, Role, Table, TableLike, label_key, read_table
from bayes_engine.data.table.labels import serial_key
from bayes_engine.data.vocabulary import columns, workscopes

BOOKED, DIRECTIVE, DELIVERY, RETIREMENT = "booked", "directive", "delivery", "retirement"
WORDS = {
    **dict.fromkeys(("booked", "booking", "bookedslot", "slot"), BOOKED),
    **dict.fromkeys(("directive", "ad", "airworthinessdirective"), DIRECTIVE),
    **dict.fromkeys(("delivery", "delivered"), DELIVERY),
    **dict.fromkeys(("retirement", "retired", "retire"), RETIREMENT),
}
FROM_TODAY = Role.named("cyclesfromtoday cyclesfromnow cyclesleft cyclesremaining remainingcycles withincycles")
ROLES = {
    "event": Role.named("event eventtype kind"),
    "engine": columns.ENGINE,
    "aircraft": columns.AIRCRAFT,
    "date": columns.DATE | Role.named("by due duedate deadline"),
    "csn": Role.named("csn cyclessincenew") | Role.worded("csn"),
    "cycles": FROM_TODAY | Role.named("cycles"),
    "workscope": columns.WORKSCOPE,
    "type": columns.MODEL | Role.named("type"),
    "usage": Role.named("usage cyclesperday cyclesaday dailycycles"),
    "cost": columns.COST,
}
TIMES = {"cycles", "fc", "efc", "cso", "hours", "hrs", "fh", "efh", "tsn", "tso", "days", "months", "years"}
# The cells that each event may fill in, beside its date and its engine or aircraft.
TAKES = {
    BOOKED: {"workscope", "type", "cost"},
    DIRECTIVE: {"workscope", "type", "cost", "cycles", "csn"},
    DELIVERY: {"type", "usage"},
    RETIREMENT: {"type"},
}
MAX_EVENTS = 20_000
MAX_USAGE = 30  # cycles or hours a day
MAX_LISTED = 20
NO_RESTORATION = "no restoration"


class Event(NamedTuple):
    """One row, at a `place` in its table. `is_from_today` says whether the header states where `cycles` count from."""

    place: str
    event: str
    date: pd.Timestamp = pd.NaT
    engine: str = ""
    aircraft: str = ""
    cycles: float = math.nan
    csn: float = math.nan
    workscope: str = ""
    type: str = ""
    usage: float = math.nan
    cost: float = math.nan
    is_from_today: bool = True


Events: TypeAlias = tuple[Event, ...]
EventsLike: TypeAlias = TableLike | Events | None


def _kind(word: object) -> str:
    return WORDS.get("".join(words(word)), "")


def holds_events(table: Table) -> bool:
    """Whether a table among an airline's exports is this one. A log of installations has a column of events too."""
    cells = [cell for column in ROLES["event"].among(table.frame.columns)[:1] for cell in table.first_cells(column)]
    return 2 * sum(map(bool, map(_kind, cells))) >= len(cells) > 0


def events_in(table: Table) -> Events:
    """The rows of an open table."""
    within_limit("events", len(table.frame), MAX_EVENTS, "Give a directive once for its type.")
    table.has_options = False
    table.require("event", ROLES["event"])
    found = {role: column for role, known in ROLES.items() if (column := table.find(role, known))}
    for column in (one for one in table.guessable if table.holds_dates(one) or TIMES & set(words(one))):
        if not table.empty(column).all():
            raise DataError(
                f"{table.name}: {column!r} could set an event's time. Give that as a date, as cycles from today or "
                "as a csn, or drop the column."
            )
    kinds = np.array(list(map(_kind, table.text(found["event"]))), object)
    table.refuse_words(kinds == "", found["event"], "event", f"Write one of {listing(TAKES)}.")
    cells: dict[str, object] = {"place": [f"{table.name}, row {row}" for row in table.frame.index], "event": kinds}
    for role, column in found.items():
        if role in ("cycles", "csn", "usage"):
            cells[role] = table.numbers(column, missing=True) if role == "usage" else _cycles(table, column)
        elif role == "cost":
            cells[role] = money.amounts(table, column, missing=True)[0]
        elif role == "date":
            cells[role] = pd.to_datetime(np.floor(table.dates(column)[0]), unit="D")
        elif role != "event":
            cells[role] = table.labels(column)
    cells["is_from_today"] = FROM_TODAY(found.get("cycles", ""))
    table.note_unused()
    return tuple(Event(**row) for row in pd.DataFrame(cells)[~table.frame.duplicated().to_numpy()].to_dict("records"))


def _cycles(table: Table, column: str) -> np.ndarray:
    return table.plain_times(column, "cycles", missing=True)[0]


def read_events(source: EventsLike) -> Events:
    """Events from a table or its file, or from a list with a dict for each."""
    if source is None or (isinstance(source, list | tuple) and all(isinstance(one, Event) for one in source)):
        return tuple(source or ())  # type: ignore[arg-type]
    if isinstance(source, list | tuple) and all(isinstance(one, dict) for one in source):
        source = pd.DataFrame(list(source))
    try:
        table = read_table(source)  # type: ignore[arg-type]
    except NoRows:
        return ()
    table.name = "The events" if table.name.startswith("the ") else table.name
    return events_in(table)


class Roster(NamedTuple):
    """What events are held against.

    `engines` has each engine's type, aircraft and cycles_since_new, and the last_day on which it may still be flying.
    `workscopes` names the restorations of each type.
    """

    today: pd.Timestamp
    engines: pd.DataFrame
    workscopes: Mapping[str, Sequence[str]]


class _Fault(Exception):
    """What is wrong with one row."""


def _known(what: str, name: str, known: Sequence[str], key: Callable[[str], str] = label_key) -> str:
    if meant := [one for one in known if key(one) == key(name)]:
        return meant[0]
    raise _Fault(f"the fleet has no {what} {name!r}. {suggest(name, known)}")


def _tail(name: str) -> str:
    return "".join(words(name))


def _require_cells(one: Event, today: pd.Timestamp) -> None:
    filled = {name for name in set().union(*TAKES.values()) if pd.notna(own := getattr(one, name)) and own != ""}
    if odd := sorted(filled - TAKES[one.event]):
        raise _Fault(f"{one.event!r} takes no {odd[0]}. Clear that cell.")
    if pd.isna(one.date) and not filled & {"cycles", "csn"}:
        raise _Fault("it has no date" + " and no count of cycles" * (one.event == DIRECTIVE) + ". Fill it in.")
    if one.date < today:
        raise _Fault(f"{one.date:%Y-%m-%d} is before today, {today:%Y-%m-%d}. If it has been done, remove the row.")
    if not (one.engine or one.aircraft or (one.event == DIRECTIVE and one.type)):
        raise _Fault("it names no engine and no aircraft" + " and no type" * (one.event == DIRECTIVE) + ".")
    if one.usage <= 0 or one.usage > MAX_USAGE:
        raise _Fault(f"a usage of {one.usage:g} is not what an aircraft flies in a day. Correct it.")


def _type(one: Event, roster: Roster) -> str:
    kinds = list(roster.workscopes)
    if one.type and any(kinds):
        return _known("type", one.type, kinds)
    if one.event == DELIVERY and len(kinds) > 1:
        raise _Fault(f"a delivery needs its type, which is one of {listing(kinds)}.")
    if one.type and one.event == DELIVERY:
        raise _Fault(
            f"the fleet's own type is not stated, so {one.type!r} may be another. State it, or clear this cell."
        )
    return kinds[0] if len(kinds) == 1 else ""


def _delivered(one: Event, engines: pd.DataFrame) -> list[str]:
    """The names of a delivery's engines. An aircraft has as many as the others of its type."""
    own = engines[(engines["type"] == one.type) & (engines["aircraft"] != "") & engines["arrives"].isna()]
    count = int(own["aircraft"].value_counts().max()) if len(own) else 2
    names = [one.engine] if one.engine else [f"{one.aircraft} #{place + 1}" for place in range(count)]
    beside = engines["arrives"][engines["aircraft"].map(_tail) == _tail(one.aircraft)] if one.aircraft else []
    if serial_key(names[0]) in map(serial_key, engines.index) or any(day != one.date for day in beside):
        raise _Fault(f"{one.engine or one.aircraft} is in the fleet already.")
    return names


def _meant(one: Event, engines: pd.DataFrame) -> list[str]:
    """The engines that a row speaks of."""
    chosen = pd.Series(True, engines.index)
    if one.engine:
        chosen &= engines.index == _known("engine", one.engine, list(engines.index), serial_key)
    if one.aircraft:
        chosen &= engines["aircraft"] == _known(
            "aircraft", one.aircraft, sorted(set(engines["aircraft"]) - {""}), _tail
        )
    if one.type:
        chosen &= (engines["type"] == one.type) & (~(engines["arrives"] >= one.date) | bool(one.engine or one.aircraft))
    if not chosen.any():
        raise _Fault("its engine, its aircraft and its type do not go together. Correct one of them.")
    if one.event == BOOKED and chosen.sum() > 1:
        raise _Fault(f"a slot is booked for one engine. Name it: {listing(engines.index[chosen])}.")
    if (early := chosen & (engines["arrives"] >= one.date)).any():
        raise _Fault(f"{engines.index[early][0]} is not delivered until {engines['arrives'][early].iloc[0]:%Y-%m-%d}.")
    return list(engines.index[chosen])


def _workscope(name: str, known: Sequence[str]) -> str:
    if not name or label_key(name) in map(label_key, known):
        return name and _known("workscope", name, known)
    if (restores := workscopes.restores(name)) is False:
        return NO_RESTORATION
    is_plain = len(known) == 1 and restores and "restoration" in (label_key(known[0]), label_key(name))
    return known[0] if is_plain else _known("workscope", name, [*known, "repair"])


def _cycles_ahead(one: Event, name: str, since_new: float) -> float:
    if not math.isnan(one.csn) and math.isnan(since_new):
        raise _Fault(f"the cycles since new of {name} are not known. Give the cycles from today.")
    if one.csn < since_new:
        raise _Fault(f"{name} already has {since_new:,.0f} cycles. If the work has been done, remove the row.")
    if one.cycles >= since_new > 0 and not one.is_from_today and one.cycles - since_new < since_new:
        raise _Fault(
            f"{one.cycles:,.0f} cycles could count from today or from new, as {name} has {since_new:,.0f}. Call the "
            'column "cycles from today" or "csn".'
        )
    return float(np.fmin(one.cycles, one.csn - since_new))


def _for_each_engine(one: Event, engines: pd.DataFrame, roster: Roster) -> Iterator[Event]:
    _require_cells(one, roster.today)
    one = one._replace(type=_type(one, roster))
    if one.event == DELIVERY:
        for name in _delivered(one, engines):
            engines.loc[name] = {"type": one.type, "aircraft": one.aircraft, "cycles_since_new": 0, "arrives": one.date}
            yield one._replace(engine=name)
        return
    for name in _meant(one, engines):
        own = engines.loc[name]
        yield one._replace(
            engine=name,
            type=own["type"],
            aircraft="" if one.engine else own["aircraft"],
            workscope=_workscope(one.workscope, roster.workscopes[own["type"]]),
            cycles=_cycles_ahead(one, name, own["cycles_since_new"]),
            csn=math.nan,
            is_from_today=True,
        )


def _conflicts(found: Sequence[Event], engines: pd.DataFrame) -> Iterator[tuple[str, str]]:
    leaves: dict[str, pd.Timestamp] = {}
    for one in (one for one in found if one.event == RETIREMENT):
        if leaves.setdefault(one.engine, one.date) != one.date:
            yield one.place, f"{one.engine} is also retired on {leaves[one.engine]:%Y-%m-%d}."
    first: dict[str, Event] = {}
    for one in sorted((one for one in found if one.event == BOOKED), key=lambda one: one.date):
        last = engines["last_day"][one.engine]
        if one.date >= leaves.get(one.engine, pd.NaT):
            yield one.place, f"{one.engine} is retired on {leaves[one.engine]:%Y-%m-%d}, before this slot."
        elif first.setdefault(one.engine, one) is one and pd.notna(last) and one.date > last:
            yield one.place, f"the slot is past a part's limit. {one.engine} must come off by {last:%Y-%m-%d}."


def _once(events: Sequence[Event]) -> list[Event]:
    """A row that two tables have is one event. Two rows of one table differ in some cell, and so are two."""
    rows: dict[tuple[str, ...], list[str]] = {}
    found = {}
    for one in events:
        terms = tuple(map(str, one[1:-1]))
        places = rows.setdefault((one.place.rpartition(", row")[0], *terms), [])
        places += [one.place] * (one.place not in places)
        found[terms, places.index(one.place) * (one.event == DIRECTIVE)] = one
    return list(found.values())


def settled(events: Sequence[Event], roster: Roster) -> Events:
    """Check every row against the fleet, and give it once for each of its engines, with the fleet's own spellings.

    Only a delivery and the retirement of an aircraft keep the name of the aircraft.
    """
    engines = roster.engines.assign(arrives=pd.Series(pd.NaT, roster.engines.index, "datetime64[ns]"))
    found: list[Event] = []
    faults: list[tuple[str, str]] = []
    for one in sorted(_once(events), key=lambda one: one.event != DELIVERY):
        try:
            found += _for_each_engine(one, engines, roster)
        except _Fault as fault:
            faults.append((one.place, str(fault)))
    if faults := list(dict.fromkeys([*faults, *_conflicts(found, engines)])):
        raise DataError("\n".join(f"{place}: {text}" for place, text in faults[:MAX_LISTED]))
    return tuple(one if one.event in (DELIVERY, RETIREMENT) else one._replace(aircraft="") for one in found)
