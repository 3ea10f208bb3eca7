"""One instruction for each engine, from all the decisions that speak of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bayes_engine.checks.review import Review
from bayes_engine.decisions.base import Decision, Instruction
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.module_policy import Workscope
from bayes_engine.display import Reportable, Result, counted, exact, listing, title_of
from bayes_engine.errors import DataError
from bayes_engine.headers import usual_name
from bayes_engine.notes import Note

COLUMNS = ("action", "date", "time", "time_unit", "why", "risk", "evidence", "decision", "overrules")
IDLE = "Keep flying"


class _Said(NamedTuple):
    """An instruction, and the decision that gave it with its heading."""

    instruction: Instruction
    heading: str
    decision: Decision


@dataclass(frozen=True, eq=False, repr=False)
class EnginePlan(Result):
    """`rows` has, for each engine and the most urgent first: the `action`, by what `date` and `time`, `why`, the `risk`
    that its life ends first, whether the `evidence` passed its review, the `decision` that binds, and what that
    `overrules`."""

    rows: pd.DataFrame

    title = "Engines"

    def to_frame(self) -> pd.DataFrame:
        return self.rows.copy()

    def sentence(self) -> str:
        due = self.rows[self.rows["action"] != IDLE]
        if due.empty:
            return f"None of the {counted(len(self.rows), 'engine')} needs anything done."
        first = due.iloc[0]
        return (
            f"{len(due):,} of {counted(len(self.rows), 'engine')} {'has' if len(due) == 1 else 'have'} something to "
            f"be done. First is {due.index[0]}{_when(first['time'], first['time_unit'], first['date'])}."
        )


def _when(time: float, time_unit: str | None, date: pd.Timestamp) -> str:
    if not 0 < time < math.inf:
        return ""
    return f", within {exact(time)} {time_unit or ''}".rstrip() if pd.isna(date) else f", by {date:%Y-%m-%d}"


def _by_urgency(said: Sequence[_Said]) -> tuple[list[_Said], bool]:
    """Soonest first; and whether their times can be compared at all."""
    timed = [one.instruction for one in said if 0 < one.instruction.time < math.inf]
    are_dated = all(pd.notna(one.date) for one in timed)
    one_clock = len({usual_name(one.time_unit) for one in timed if one.time_unit}) < 2

    def urgency(one: _Said) -> tuple[bool, float, float, bool]:
        own = one.instruction
        day = own.date.toordinal() if are_dated and own in timed else own.time
        return own.time > 0, day, own.time, own.action == IDLE

    return sorted(said, key=urgency), are_dated or one_clock


def _evidence(said: Sequence[_Said], reviews: Mapping[str, Review]) -> str:
    """Of all that bears on the engine: a decision that does not bind might, if its fit were right."""
    unit = said[0].instruction.unit
    behind = {identity for one in said for life in one.decision.lives() for identity in life.fits}
    notes = [Note.of(text) for one in said for text in one.decision.warnings]
    if any(note.is_grave and (not note.units or unit in note.units) for note in notes):
        return "failed"
    if any(not reviews[identity].ok for identity in behind & reviews.keys()):
        return "failed"
    return "passed" if behind and behind <= reviews.keys() else "not reviewed"


def _overruled(said: Sequence[_Said], comparable: bool) -> str:
    first, *others = said
    texts = []
    for one in others:
        own = one.instruction
        if (own.action, own.time, own.time_unit) != (first.instruction.action, *first.instruction[2:4]):
            texts.append(f"{one.heading} ({own.action.lower()}{_when(own.time, own.time_unit, own.date)})")
    if not texts:
        return ""
    if not comparable and first.instruction.time > 0:
        return f"Not comparable without a calendar, so follow whichever comes first: {listing(texts)}"
    return f"{first.heading} binds, over {listing(texts)}"


def _row(said: Sequence[_Said], reviews: Mapping[str, Review], scope: Workscope | None) -> tuple[_Said, list[object]]:
    ordered, comparable = _by_urgency(said)
    first = ordered[0].instruction
    action = first.action if scope is None else f"{first.action}: change {listing(scope.replace, 30) or 'no part'}"
    cells = [action, first.date, first.time, first.time_unit, first.why, first.risk, _evidence(said, reviews)]
    return ordered[0], [*cells, ordered[0].heading, _overruled(ordered, comparable)]


def plan_of(
    results: Iterable[tuple[str, Reportable]], reviews: Iterable[Review], calendar: Calendar | None
) -> EnginePlan:
    """`results` are pairs of a heading and anything; those that say nothing of single engines are passed over."""
    by_unit: dict[str, list[_Said]] = {}
    scopes = {}
    for heading, result in results:
        if isinstance(result, Workscope):
            scopes[result.unit] = result
        elif isinstance(result, Decision):
            for instruction in result.instructions(None if result.inputs.get("calendar") else calendar):
                by_unit.setdefault(instruction.unit, []).append(_Said(instruction, heading, result))
    reviewed = {review.fit.identity: review for review in reviews}
    rows = {unit: _row(said, reviewed, scopes.get(unit)) for unit, said in by_unit.items()}
    order = [one.instruction.unit for one in _by_urgency([binding for binding, _ in rows.values()])[0]]
    frame = pd.DataFrame([rows[unit][1] for unit in order], pd.Index(order, name="engine"), list(COLUMNS))
    return EnginePlan(frame.assign(date=pd.to_datetime(frame["date"])))


def engine_plan(*things: Reportable | Mapping[str, Reportable], calendar: Calendar | None = None) -> EnginePlan:
    """A row for each engine that these decisions name, as on a report's first screen. The soonest instruction binds.

    Give decisions, or dicts of them by heading, and any reviews of their fits.
    """
    pairs = [pair for thing in things for pair in (thing.items() if isinstance(thing, Mapping) else [("", thing)])]
    reviews = [thing for _, thing in pairs if isinstance(thing, Review)]
    plan = plan_of(((heading or title_of(thing), thing) for heading, thing in pairs), reviews, calendar)
    if plan.rows.empty:
        raise DataError("None of these decisions names an engine. Pass a schedule, a shop visit or a watch list.")
    return plan
