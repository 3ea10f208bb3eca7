"""Where each engine has been: its times on wing, its shop visits between them, and its status today."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayes_engine.data.exports.logs import COUNTERS, NO_REASONS
from bayes_engine.data.exports.problems import ERROR, WARNING, Place, Problems, date_text
from bayes_engine.data.vocabulary import reasons as causes
from bayes_engine.data.vocabulary.reasons import Reasons

ON_WING, SPARE, IN_SHOP, GONE = "on wing", "spare", "in shop", "gone"
SILENT = 60  # days without a record, after which an engine with no installations is no longer taken to be on wing


@dataclass(frozen=True)
class Stint:
    """One time on wing, from `start` to `end` in days since 1970. The end is infinite if it goes on today."""

    engine: str
    start: float
    end: float
    where: tuple[Place, ...] = ()
    aircraft: str = ""
    position: str = ""
    rating: str = ""
    reason: str = NO_REASONS
    cause: str = causes.UNKNOWN
    counters: Mapping[str, float] = field(default_factory=dict)

    @property
    def seat(self) -> str:
        """The aircraft and position, in words."""
        return f"{self.aircraft} position {self.position}" if self.position else self.aircraft or "an aircraft"


@dataclass(frozen=True)
class Visit:
    """One shop visit. `after` is the number of the engine's stints before it, and `since` is when it came off."""

    start: float
    end: float
    workscope: str
    restores: bool
    after: int
    since: float
    where: tuple[Place, ...] = ()
    cost: float = math.nan
    cycles: float = math.nan
    parts_cost: float = math.nan


@dataclass
class Engine:
    """One engine's `stints` and `visits`, in order, its present `rating` and its `type`.

    A spare may be `listed` with its counters.
    """

    name: str
    stints: list[Stint] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)
    rating: str = ""
    listed: Stint | None = None
    type: str = ""

    @property
    def status(self) -> str:
        """Where it is today."""
        if self.stints and self.stints[-1].end == math.inf:
            return ON_WING
        if self.stints and self.stints[-1].cause == causes.LEFT:
            return GONE
        return IN_SHOP if self.open_visit else SPARE

    @property
    def open_visit(self) -> Visit | None:
        """The visit that is under way."""
        return next((one for one in self.visits if one.after == len(self.stints) and one.end == math.inf), None)


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the serial number which may be meant."""
    return "".join(f" The nearest is {one}." for one in difflib.get_close_matches(name, list(known), 1, 0.75))


def stints_of(rows: pd.DataFrame, reasons: Reasons, today: float, problems: Problems) -> list[Stint]:
    """The installations up to today."""
    stints, later = [], []
    for row in rows[rows["on_wing"]].sort_values(["start", "end"]).to_dict("records"):
        where = (Place(row["file"], row["row"]),)
        counters = {name: row[name] for name in COUNTERS if not math.isnan(row[name])}
        end = row["end"] if row["end"] < today + 1 else math.inf
        later += where * (row["start"] >= today + 1 or end != row["end"])
        if end == math.inf == row["end"] and reasons.cause(row["reason"]) != causes.UNKNOWN:
            text = (
                f"{row['engine']} has a reason for its removal and no date of removal. Fill in one, or clear the other."
            )
            problems.add(ERROR, "dates", "installations", where, text, row["engine"])
        if end != row["end"]:
            counters = {name: value for name, value in counters.items() if "removal" not in name}
        if row["start"] < today + 1:
            named = {name: row[name] for name in ("aircraft", "position", "rating")}
            reason = row["reason"] if end < math.inf or row["reason"] == NO_REASONS else ""
            span = min(row["start"], today), min(end, today) if end < math.inf else end
            stints.append(
                Stint(
                    row["engine"], *span, where, **named, reason=reason, cause=reasons.cause(reason), counters=counters
                )
            )
    if later:
        text = f"An installation or a removal after today, {date_text(today)}, is left out."
        problems.add(WARNING, "dates", "installations", later, text)
    _refuse_overlaps(stints, problems)
    return stints


def grouped(stints: Iterable[Stint], key: Callable[[Stint], str]) -> dict[str, list[Stint]]:
    """The stints in order, by engine, aircraft or seat, leaving out those for which that is not known."""
    found: dict[str, list[Stint]] = {}
    for stint in sorted(stints, key=lambda one: (one.start, one.end)):
        found.setdefault(key(stint), []).append(stint)
    return {name: own for name, own in found.items() if name}


def _overlapping(stints: Sequence[Stint]) -> Iterable[tuple[Stint, Stint]]:
    longest = stints[0]
    for stint in stints[1:]:
        if stint.start < longest.end:
            yield longest, stint
        longest = max(longest, stint, key=lambda one: one.end)


def _refuse_overlaps(stints: Sequence[Stint], problems: Problems) -> None:
    for name, own in grouped(stints, lambda stint: stint.engine).items():
        for first, second in _overlapping(own):
            text = (
                f"{name} is in two places. It is installed on {second.seat} on {date_text(second.start)}, while it is "
                f"still on {first.seat}."
            )
            problems.add(ERROR, "two places", "installations", first.where + second.where, text, name)
    for seat, own in grouped(stints, lambda stint: stint.seat * bool(stint.aircraft and stint.position)).items():
        for first, second in (pair for pair in _overlapping(own) if pair[0].engine != pair[1].engine):
            text = f"{seat} has two engines on {date_text(second.start)}: {first.engine} and {second.engine}."
            problems.add(ERROR, "two engines", "installations", first.where + second.where, text, second.engine)


def stints_between_visits(
    seen: Mapping[str, tuple[float, float]], visits: pd.DataFrame | None, reasons: Reasons, today: float
) -> list[Stint]:
    """Without installations, an engine is on wing from when it is first `seen` to when it last is, except in the
    shop."""
    by_engine = (
        {} if visits is None else dict(list(visits[visits["start"] < today + 1].groupby("engine", observed=True)))
    )
    stints = []
    for name, (start, last) in seen.items():
        for row in by_engine[name].sort_values("start").to_dict("records") if name in by_engine else ():
            if start < row["start"]:
                where = (Place(row["file"], row["row"]),)
                stints.append(
                    Stint(name, start, row["start"], where, reason=row["reason"], cause=reasons.cause(row["reason"]))
                )
            start = max(start, row["start"] if math.isnan(row["end"]) else row["end"])
        if start <= min(last, today):
            stints.append(
                Stint(name, start, math.inf if last > today - SILENT else math.floor(last) + 1, cause=causes.SWAP)
            )
    return stints
