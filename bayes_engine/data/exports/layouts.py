"""The six tables, the columns that each may have, and the headers by which those are known."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import bare, words
from bayes_engine.data import columns, status
from bayes_engine.data.parts import ratings, sheet
from bayes_engine.data.readings.labels import WORKSCOPE
from bayes_engine.data.table import Table


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


@dataclass(frozen=True)
class Column:
    """How a column is known: by the sets of usual `names`, the likeliest first; or else by a header that has a word
    from each set in `needs`, and none that it `shuns`. One that `is_date` must also hold dates."""

    names: tuple[Collection[str], ...] = ()
    needs: tuple[frozenset[str], ...] = ()
    shuns: frozenset[str] = frozenset()
    is_date: bool = False

    def candidates(self, table: Table) -> list[str]:
        """The free columns that fit best."""
        free = table.guessable
        tiers = [[c for c in free if {bare(c), "".join(words(c))} & set(names)] for names in self.names]
        tiers += [[c for c in free if self._has_words(set(words(c)))]]
        for found in tiers:
            if found := [column for column in found if not self.is_date or table.may_hold_dates(column)]:
                return found
        return [] if not self.is_date else next((found for found in tiers[: len(self.names)] if found), [])

    def _has_words(self, own: set[str]) -> bool:
        return bool(self.needs) and all(own & needed for needed in self.needs) and not own & self.shuns


ON = _set("install installed installation inst fitted fit fitment on in from start")
OFF = _set("removal removed remove rem rmv off out to end until")
CYCLES = _set("csn tc cycles cycle cyc fc efc landings ldg ldgs departures flights sectors")
HOURS = _set("tsn hsn hours hour hrs fh efh")
CYCLES_SINCE_VISIT = _set("cso csr cslv cssv cslsv cspr")
SINCE_VISIT = CYCLES_SINCE_VISIT | _set("tso tsr tslv overhaul restoration visit sv")
NO_AGE = _set("aircraft ac airframe csi tsi tow wing run remaining left per avg average ratio limit planned")
WHY = _set("reason reasons cause why")

ENGINE = Column((columns.ENGINE, columns.UNIT - {"id"}), (_set("engine eng"), _set("serial sn esn")))
AIRCRAFT = Column(
    (
        columns.AIRCRAFT | _set("ac acreg acregistration acid acft aircraftreg aircraftregistration"),
        {"msn", "airframe"},
    ),
    (_set("aircraft ac tail registration reg acft airplane"),),
    CYCLES | HOURS | _set("type model variant series date position pos"),
)
POSITION = Column(
    (_set("position pos engineposition engpos enginepos posn"),), (_set("position pos posn side"),), CYCLES
)
RATING = Column((ratings.RATING,), (_set("rating rated"),))
REASON = Column((status.REASON_HEADERS,), (WHY,))
DATE = Column(
    (columns.DATE, _set("day time flighttime flightdatetime takeofftime reporttime utc")),
    (_set("date time datetime timestamp day week dt utc recorded"),),
    _set("install installed installation removal removed next due last previous"),
    is_date=True,
)
COUNTER = Column(
    (_set("csn cyclessincenew enginecsn ecsn totalcycles cumulativecycles"),), (_set("csn"),), NO_AGE | SINCE_VISIT
)
MARGIN = re.compile(
    r"(takeoff|to|tko)?((egt|tgt|itt)(hotday|hd)?(m|mar|marg|mrg|mgn|margin)|(hotday)(egt)?margin|margin(egt)?)"
)
CONDITIONS = _set(
    "oat tat sat ambient ambienttemperature ambienttemp outsideairtemperature airtemperature totalairtemperature "
    "outsideairtemp alt altitude pressurealtitude palt elevation airportelevation mach machnumber derate thrustderate"
)

LAYOUTS: dict[str, dict[str, Column]] = {
    "margins": {
        "position": POSITION,
        "engine": ENGINE,
        "aircraft": AIRCRAFT,
        "date": DATE,
        "phase": Column((_set("phase flightphase regime"),), (_set("phase regime"),)),
        "parameter": Column(
            (_set("parameter param variable signal measurement"),),
            (_set("parameter param"),),
            _set("value val unit units"),
        ),
        "value": Column((_set("value val reading result"),), (_set("value val"),), _set("smoothed")),
        "cycles": replace(COUNTER, names=(*COUNTER.names, _set("cycles cycle enginecycles flightcycles"))),
        "cycles_since_restoration": Column((CYCLES_SINCE_VISIT,), (CYCLES, SINCE_VISIT)),
        "rating": RATING,
        "margin": Column(),
    },
    "installations": {
        "position": POSITION,
        "engine": ENGINE,
        "reason": REASON,
        "installed": Column(
            (columns.INSTALLED - {"inducted"},), (ON,), CYCLES | HOURS | OFF | SINCE_VISIT, is_date=True
        ),
        "removed": Column((columns.REMOVED - {"released"},), (OFF,), CYCLES | HOURS | SINCE_VISIT, is_date=True),
        "cycles_at_install": Column((), (CYCLES, ON), NO_AGE | SINCE_VISIT | OFF),
        "cycles_at_removal": Column((), (CYCLES, OFF), NO_AGE | SINCE_VISIT),
        "hours_at_install": Column((), (HOURS, ON), NO_AGE | SINCE_VISIT | OFF),
        "hours_at_removal": Column((), (HOURS, OFF), NO_AGE | SINCE_VISIT),
        "cycles_since_restoration": Column((), (SINCE_VISIT, CYCLES | CYCLES_SINCE_VISIT), OFF),
        "event": Column(
            (_set("event action transaction movement"),),
            (_set("event action transaction movement"),),
            _set("date time"),
        ),
        "date": DATE,
        "cycles": replace(COUNTER, names=(*COUNTER.names, _set("tc cycles"))),
        "aircraft": AIRCRAFT,
        "model": Column((_set("enginemodel enginetype enginevariant model variant"),)),
        "rating": replace(RATING, needs=(_set("rating rated thrust"),)),
    },
    "utilisation": {
        "engine": ENGINE,
        "aircraft": AIRCRAFT,
        "month": Column(
            (_set("month period yearmonth monthyear yyyymm mth"),), (_set("month period"),), CYCLES | HOURS
        ),
        "year": Column((_set("year yr"),)),
        "date": DATE,
        "total_cycles": replace(COUNTER, names=(_set("csn cyclessincenew enginecsn ecsn cumulativecycles tac"),)),
        "total_hours": Column((_set("tsn hourssincenew timesincenew enginetsn cumulativehours tah"),)),
        "cycles": Column(
            (_set("cycles flightcycles fc efc cyclesflown"), _set("landings departures flights sectors")),
            (CYCLES,),
            SINCE_VISIT | _set("per avg average ratio apu since cumulative"),
        ),
        "hours": Column(
            (_set("hours flighthours fh efh hoursflown flyinghours flighttime airtime"),),
            (HOURS,),
            SINCE_VISIT | _set("per avg average ratio apu since cumulative"),
        ),
    },
    "visits": {
        "engine": ENGINE,
        "inducted": Column(
            (_set("inducted induction inductiondate datein shopin"), _set("date visitdate shopvisitdate svdate")),
            (_set("inducted induction induct in input start started received arrival arrived opened from entry"),),
            CYCLES | HOURS,
            is_date=True,
        ),
        "released": Column(
            (_set("released release releasedate dateout shopout"),),
            (
                _set(
                    "released release out output end completed completion finished returned return closed to exit "
                    "redelivery redelivered delivered rts ship shipped"
                ),
            ),
            CYCLES | HOURS | _set("planned expected estimated"),
            is_date=True,
        ),
        "workscope": Column(
            (WORKSCOPE | {"ws"},), (_set("workscope scope work level type"),), _set("cost order price engine")
        ),
        "parts_cost": Column((), (_set("llp llps"), _set("cost costs amount spend"))),
        "cost": Column((_set("cost totalcost invoice price amount"),), (_set("cost invoice invoiced price amount"),)),
        "reason": REASON,
        "cycles": replace(COUNTER, shuns=NO_AGE | _set("cso release out")),
    },
    "washes": {
        "position": POSITION,
        "engine": ENGINE,
        "aircraft": AIRCRAFT,
        "date": replace(DATE, needs=(DATE.needs[0] | _set("wash washed performed done"),)),
    },
    "parts": {
        "engine": ENGINE,
        **dict.fromkeys(("module", "part", "limit", "age", "cost", "rating"), Column()),
        **dict.fromkeys(("hour_limit", "hours", "expires", "as_of", "ignored"), Column()),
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


def claim_columns(table: Table, kind: str, named: Mapping[str, str]) -> list[str]:
    """Give the columns their roles, those that are `named` first. Returns what is wrong, if anything."""
    table.claim(**named)
    faults = []
    for role, column in LAYOUTS[kind].items():
        found = [] if role in table.roles else column.candidates(table)
        if kind == "installations" and role in ("event", "date") and {"installed", "removed"} <= table.roles.keys():
            continue
        if len(found) > 1:
            faults.append(f"{listing(map(repr, found))} could each be the {_said(role)}. {how_to_name(kind, role)}")
        if found:
            table.roles[role] = found[0]
    return faults


def _said(role: str) -> str:
    return {"installed": "date of installation", "inducted": "date of induction"}.get(role, role.replace("_", " "))


def lacking(table: Table, kind: str) -> list[str]:
    """Say which of the columns that it must have a table lacks."""
    headers = listing(table.frame.columns, 20)
    return [
        f"there is no column for the {' or the '.join(map(_said, group))} among {headers}. "
        f"{how_to_name(kind, group[0])}"
        for group in REQUIRED[kind]
        if not table.roles.keys() & set(group)
    ]


def _fits(table: Table, kind: str, named: Mapping[str, str], strictly: bool) -> bool:
    """Whether a table has the columns that it must. `strictly` also asks for some that set it apart from the others."""
    trial = replace(table, roles={})
    try:
        claim_columns(trial, kind, named)
    except DataError:
        return False
    roles, headers = trial.roles.keys(), list(table.frame.columns)
    marks = {
        "parts": "limit" in roles or any(map(_is_limit, headers)) and any(bare(c) in _PART for c in headers),
        "margins": "margin" in roles
        or {"parameter", "value"} <= roles
        or any(is_margin(without_position(c)[0]) for c in headers),
        "installations": bool({"aircraft", "position"} & roles) and bool({"removed", "event"} & roles),
        "visits": bool({"workscope", "released"} & roles) and "wash" not in "".join(headers).lower(),
        "utilisation": True,
        "washes": "wash" in "".join(headers).lower(),
    }
    return not lacking(trial, kind) and (marks[kind] or not (strictly or kind in ("parts", "margins")))


_PART = sheet.PART | sheet.PART_NUMBER | sheet.MODULE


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


def kind_of(name: str, table: Table, named: Mapping[str, Mapping[str, str]], kinds: Iterable[str]) -> str | None:
    """Tell which of these `kinds` a table is: by its name if its columns agree, and otherwise by its columns alone."""
    suggested = kinds_by_name(name)
    trials = [*((kind, True) for kind in suggested), *((kind, False) for kind in suggested)]
    trials += [(kind, True) for kind in REQUIRED if kind in kinds]
    return next((kind for kind, strictly in trials if _fits(table, kind, named.get(kind, {}), strictly)), None)
