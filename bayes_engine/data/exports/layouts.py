"""The six tables, the columns that each may have, and the headers by which those are known."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import words
from bayes_engine.data.exports.by_month import months_of
from bayes_engine.data.table import Role, Table, word_set
from bayes_engine.data.vocabulary import columns
from bayes_engine.data.vocabulary.columns import (
    AIRCRAFT,
    COUNTER,
    CYCLES,
    DATE,
    ENGINE,
    HOURS,
    OFF,
    ON,
    POSITION,
    REASON,
    SINCE_VISIT,
    named,
    worded,
)

Headers: TypeAlias = Mapping[str, str | Sequence[str]]  # by role; only the role "ignored" takes several
RATING = columns.RATING | worded("rating rated")
_OTHER_AGES = columns.NOT_THE_ENGINES | SINCE_VISIT
_NOT_FLOWN = word_set(SINCE_VISIT, "per avg average ratio apu since cumulative")
MARGIN = re.compile(
    r"(takeoff|to|tko)?((egt|tgt|itt)(hotday|hd)?(m|mar|marg|mrg|mgn|margin)|(hotday)(egt)?margin|margin(egt)?)"
)
CONDITION = named(
    "oat tat sat ambient ambienttemperature ambienttemp outsideairtemperature airtemperature totalairtemperature",
    "outsideairtemp alt altitude pressurealtitude palt elevation airportelevation mach machnumber derate thrustderate",
)

# The roles of each table, in the order in which they are looked for. An empty one is found elsewhere, or only by name.
LAYOUTS: dict[str, dict[str, Role]] = {
    "margins": {
        "position": POSITION,
        "engine": ENGINE,
        "aircraft": AIRCRAFT,
        "date": DATE,
        "phase": named("phase flightphase regime") | worded("phase regime"),
        "parameter": named("parameter param variable signal measurement")
        | worded("parameter param", without="value val unit units"),
        "value": named("value val reading result") | worded("value val", without="smoothed"),
        "cycles": COUNTER | named("cycles cycle enginecycles flightcycles"),
        "cycles_since_restoration": named(columns.CYCLES_SINCE_VISIT) | worded(CYCLES, SINCE_VISIT),
        "rating": RATING,
        "margin": Role(),
    },
    "installations": {
        "position": POSITION,
        "engine": ENGINE,
        "reason": REASON,
        "installed": columns.INSTALLED,
        "removed": columns.REMOVED,
        "cycles_at_install": worded(CYCLES, ON, without=_OTHER_AGES | OFF),
        "cycles_at_removal": worded(CYCLES, OFF, without=_OTHER_AGES),
        "hours_at_install": worded(HOURS, ON, without=_OTHER_AGES | OFF),
        "hours_at_removal": worded(HOURS, OFF, without=_OTHER_AGES),
        "cycles_since_restoration": worded(SINCE_VISIT, CYCLES | columns.CYCLES_SINCE_VISIT, without=OFF),
        "event": named("event action transaction movement")
        | worded("event action transaction movement", without="date time"),
        "date": DATE,
        "cycles": COUNTER | named("tc cycles"),
        "aircraft": AIRCRAFT,
        "model": columns.MODEL,
        "rating": RATING | worded("thrust"),
    },
    "utilisation": {
        "engine": ENGINE,
        "aircraft": AIRCRAFT,
        "month": named("month period yearmonth monthyear yyyymm mth") | worded("month period", without=CYCLES | HOURS),
        "year": columns.YEAR,
        "date": DATE,
        "total_cycles": COUNTER.unless(named("totalcycles")) | named("tac"),
        "total_hours": named("tsn hourssincenew timesincenew enginetsn cumulativehours tah"),
        "cycles": named("cycles flightcycles fc efc cyclesflown")
        | named("landings departures flights sectors")
        | worded(CYCLES, without=_NOT_FLOWN),
        "hours": named("hours flighthours fh efh hoursflown flyinghours flighttime airtime")
        | worded(HOURS, without=_NOT_FLOWN),
    },
    "visits": {
        "engine": ENGINE,
        "inducted": columns.INDUCTED | named("date visitdate shopvisitdate svdate"),
        "released": columns.RELEASED,
        "workscope": columns.WORKSCOPE | worded("work level type", without="cost order price engine"),
        "parts_cost": worded("llp llps", "cost costs amount spend"),
        "cost": columns.COST,
        "reason": REASON,
        "cycles": named("csn cyclessincenew")
        | worded("csn", without=word_set(columns.NOT_THE_ENGINES, "cso release out"))
        | COUNTER,
    },
    "washes": {
        "position": POSITION,
        "engine": ENGINE,
        "aircraft": AIRCRAFT,
        "date": DATE | worded("wash washed performed done", without=columns.OTHER_DATES),
    },
    "parts": {
        "engine": ENGINE,
        **dict.fromkeys(
            [
                "module",
                "part",
                "limit",
                "age",
                "remaining",
                "cost",
                "quantity",
                "rating",
                "hour_limit",
                "hours",
                "expires",
                "as_of",
            ],
            Role(),
        ),
    },
}
# A table must have one column from each of its groups. They are tried in this order.
REQUIRED = {
    "parts": (("engine",),),
    "margins": (("engine", "aircraft"), ("date",)),
    "installations": (("engine",), ("installed", "event")),
    "visits": (("engine",), ("inducted",)),
    "utilisation": (("engine", "aircraft"), ("month", "date"), ("cycles", "total_cycles")),
    "washes": (("engine", "aircraft"), ("date",)),
}
NAMED_BY = {
    "washes": "wash",
    "parts": "llp|part|lifelimit|dis[ck]sheet",
    "visits": "shop|visit|overhaul|workscope|^sv",
    "installations": "install|remov|fitment|enginechange|onwing|movement|position",
    "utilisation": "utili[sz]|^util|usage|flying|hours|cycles",
    "margins": "trend|egt|margin|^e[ch]m|monitoring|reading",
}
TITLES = {"margins": "trend data", "visits": "shop visits", "parts": "life-limited parts"}


def title(kind: str) -> str:
    """What a message calls a kind of table."""
    return TITLES.get(kind, kind)


def is_margin(name: str) -> bool:
    """Whether this header or parameter is the exhaust gas temperature (EGT) margin."""
    parts = [
        word for word in words(re.sub(r"\(.*\)|\[.*\]", "", name)) if word not in ("deg", "degc", "degf", "c", "f")
    ]
    text = re.sub(r"smoothed|smooth|raw|takeoff", "", "".join(parts))
    return bool(MARGIN.fullmatch(text))


def how_to_name(kind: str, role: str) -> str:
    """The remedy for a column that cannot be told."""
    return f'Name it with columns={{"{kind}": {{"{role}": ...}}}}.'


def claim_columns(table: Table, kind: str, named: Headers) -> list[str]:
    """Give the columns their roles, those that are `named` first. Returns what is wrong, if anything."""
    table.claim(**{role: str(column) for role, column in named.items() if role != "ignored"})
    faults = []
    for role, known in LAYOUTS[kind].items():
        found = [] if role in table.roles else table.candidates(known)
        if kind == "installations" and role in ("event", "date") and {"installed", "removed"} <= table.roles.keys():
            continue
        if len(found) > 1:
            faults.append(f"{listing(map(repr, found))} could each be the {said(role)}. {how_to_name(kind, role)}")
        if found:
            table.roles[role] = found[0]
    return faults


def said(role: str) -> str:
    """What a message calls a role."""
    return {
        "installed": "date of installation",
        "inducted": "date of induction",
        "removed": "date of removal",
        "released": "date of release",
    }.get(role, role.replace("_", " "))


def lacking(table: Table, kind: str) -> list[str]:
    """Say which of the columns that it must have a table lacks."""
    headers = listing(table.frame.columns, 20)
    return [
        f"there is no column for the {' or the '.join(map(said, group))} among {headers}. {how_to_name(kind, group[0])}"
        for group in REQUIRED[kind]
        if not table.roles.keys() & set(group)
    ]


def _fits(table: Table, kind: str, named: Headers, strictly: bool) -> bool:
    """Whether a table has the columns that it must. `strictly` also asks for some that set it apart from the others."""
    if kind == "utilisation" and not strictly and months_of(table):
        return True
    trial = replace(table, roles={})
    try:
        claim_columns(trial, kind, named)
    except DataError:
        return False
    roles, headers = trial.roles.keys(), list(table.frame.columns)
    marks = {
        "parts": "limit" in roles
        or any(map(_is_limit, headers))
        and bool((columns.PART | columns.MODULE).among(headers)),
        "margins": "margin" in roles
        or {"parameter", "value"} <= roles
        or any(is_margin(without_position(c)[0]) for c in headers),
        "installations": bool({"aircraft", "position"} & roles) and bool({"removed", "event"} & roles),
        "visits": bool({"workscope", "released"} & roles) and "wash" not in "".join(headers).lower(),
        "utilisation": True,
        "washes": "wash" in "".join(headers).lower(),
    }
    return not lacking(trial, kind) and (marks[kind] or not (strictly or kind in ("parts", "margins")))


def _is_limit(header: str) -> bool:
    return bool(re.search("lim|life", header.lower()))


def without_position(header: str) -> tuple[str, str]:
    """Split a header such as `EGTM 2` or `ENG1 EGTM` into the parameter and the position, which may be empty."""
    found = re.fullmatch(r"(?i)(.*?)[ _#-]*(?:eng(?:ine)?|pos)?[ _#]*([1-4])\s*(\(.*\))?", header)
    if found:
        return found[1], found[2]
    found = re.fullmatch(r"(?i)(?:e|eng(?:ine)?|pos)[ _#]*([1-4])[ _-]+(.*)", header)
    return (found[2], found[1]) if found else (header, "")


def kinds_by_name(name: str) -> list[str]:
    """The kinds of table that the name of a file or a sheet suggests."""
    text = "".join(words(name.partition(".")[0] or name))
    return [kind for kind, pattern in NAMED_BY.items() if re.search(pattern, text)]


def kind_of(name: str, table: Table, named: Mapping[str, Headers], kinds: Iterable[str]) -> str | None:
    """Tell which of these `kinds` a table is: by its name if its columns agree, and otherwise by its columns alone."""
    suggested = kinds_by_name(name)
    trials = [*((kind, True) for kind in suggested), *((kind, False) for kind in suggested)]
    trials += [(kind, True) for kind in REQUIRED if kind in kinds]
    return next((kind for kind, strictly in trials if _fits(table, kind, named.get(kind, {}), strictly)), None)
