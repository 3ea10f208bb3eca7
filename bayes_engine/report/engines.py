"""One instruction for each engine, from all the decisions that speak of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bayes_engine.checks.review import Review
from bayes_engine.decisions.base import KEEP_FLYING, Decision, Instruction, visit_action
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.module_policy import Workscope
from bayes_engine.display import Reportable, Result, counted, exact, listing, title_of
from bayes_engine.errors import DataError
from bayes_engine.headers import usual_name
from bayes_engine.notes import Note

COLUMNS = ("action", "date", "time", "time_unit", "why", "risk", "evidence", "decision", "overrules")


class _Said(NamedTuple):
    """An instruction, and the decision that gave it with its heading."""

    instruction: Instruction
    heading: str
    decision: Decision


@dataclass(frozen=True, eq=False, repr=False)
class EnginePlan(Result):
    """`rows` has, for each engine and the most urgent first: the `action`, by what `date` and `time`, `why`, the `risk`
    that its life ends first, whether the `evidence` passed its review, the `decision` that binds, and what that
    `overrules`. Where there are dates, `today` is the day that they count from."""

    rows: pd.DataFrame
    today: pd.Timestamp | None = None

    title = "Engines"

    def to_frame(self) -> pd.DataFrame:
        return self.rows.copy()

    def sentence(self) -> str:
        due = self.rows[self.rows["action"] != KEEP_FLYING]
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
    one_clock &= all(pd.isna(one.date) for one in timed)

    def urgency(one: _Said) -> tuple[bool, float, float, bool]:
        own = one.instruction
        day = own.date.toordinal() if are_dated and own in timed else own.time
        return own.time > 0, day, own.time, own.action == KEEP_FLYING

    return sorted(said, key=urgency), are_dated or one_clock


def _most_urgent_first(binding: Sequence[_Said]) -> list[str]:
    """The engines, soonest first. Of those that are due at the same time, the one at most risk leads."""
    by_risk = sorted(binding, key=lambda one: 0 if math.isnan(one.instruction.risk) else -one.instruction.risk)
    return [one.instruction.unit for one in _by_urgency(by_risk)[0]]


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
            texts.append(f'"{one.heading}" ({own.action.lower()}{_when(own.time, own.time_unit, own.date)})')
    if not texts:
        return ""
    if not comparable and first.instruction.time > 0:
        return f"Not comparable without a calendar, so follow whichever comes first: {listing(texts)}"
    return f'"{first.heading}" binds, over {listing(texts)}'


def _row(
    said: Sequence[_Said], reviews: Mapping[str, Review], scopes: Sequence[Workscope]
) -> tuple[_Said, list[object]]:
    ordered, comparable = _by_urgency(said)
    first = ordered[0].instruction
    work = {scope.replace for scope in scopes if scope.schedule is ordered[0].decision and scope.unit == first.unit}
    action = f"{first.action}: change {listing(work.pop(), 30) or 'no part'}" if len(work) == 1 else first.action
    cells = [action, first.date, first.time, first.time_unit, first.why, first.risk, _evidence(said, reviews)]
    return ordered[0], [*cells, ordered[0].heading, _overruled(ordered, comparable)]


def _from_today(decision: Decision, calendar: Calendar | None) -> Iterator[Instruction]:
    """The times of a decision that was made without the calendar count from each engine's last reading."""
    if calendar is None or decision.calendar() is not None:
        yield from decision.instructions()
        return
    for one in decision.instructions(calendar):
        if 0 < one.time < math.inf and (days := calendar.unread(one.unit if one.unit != "engine" else None)):
            left = max(math.floor(one.time - days * calendar.per_day(one.unit, one.time_unit)), 0)
            one = one._replace(action=visit_action(left), time=float(left))
        yield one


def _instructions(decision: Decision, given: Calendar | None, borrowed: Calendar | None) -> list[Instruction]:
    """Another decision's calendar serves if it knows these engines."""
    if given is None:
        with suppress(DataError):
            return list(_from_today(decision, borrowed))
    return list(_from_today(decision, given))


def plan_of(
    results: Iterable[tuple[str, Reportable]], reviews: Iterable[Review], calendar: Calendar | None
) -> EnginePlan:
    """`results` are pairs of a heading and anything; those that say nothing of single engines are passed over."""
    by_unit: dict[str, list[_Said]] = {}
    results = list(results)
    scopes = [result for _, result in results if isinstance(result, Workscope)]
    decisions = [(heading, result) for heading, result in results if isinstance(result, Decision)]
    borrowed = next(filter(None, (decision.calendar() for _, decision in decisions)), None)
    for heading, decision in decisions:
        for instruction in _instructions(decision, calendar, borrowed):
            by_unit.setdefault(instruction.unit, []).append(_Said(instruction, heading, decision))
    reviewed = {review.fit.identity: review for review in reviews}
    rows = {unit: _row(said, reviewed, scopes) for unit, said in by_unit.items()}
    order = _most_urgent_first([binding for binding, _ in rows.values()])
    frame = pd.DataFrame([rows[unit][1] for unit in order], pd.Index(order, name="engine"), list(COLUMNS))
    today = next((pd.Timestamp(one.today) for one in (calendar, borrowed) if one is not None), None)
    return EnginePlan(frame.assign(date=pd.to_datetime(frame["date"])), today)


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
