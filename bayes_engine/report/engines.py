"""One instruction for each engine, from all the decisions that speak of it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.checks.review import Review
from bayes_engine.common.display import Reportable, Result, counted, exact, listing, title_of
from bayes_engine.common.errors import DataError
from bayes_engine.common.headers import usual_name
from bayes_engine.common.notes import Kind, Note
from bayes_engine.decisions.base import (
    INSPECT_AGAIN,
    KEEP_FLYING,
    Decision,
    Instruction,
    life_of,
    risk_by,
    visit_action,
)
from bayes_engine.decisions.calendar import Calendar
from bayes_engine.decisions.module_policy import Workscope
from bayes_engine.life import Life, is_part_of

COLUMNS = ("action", "date", "time", "time_unit", "why", "risk", "evidence", "decision", "overrules", "warnings")

RANGE = ("earliest", "latest", "book_by")  # the further dates of a priced plan
PRICED = ("cost", "booking", "type", "aircraft", "status")  # and its further texts


class _Advice(NamedTuple):
    """An instruction, and the decision that gave it with its heading.

    `calendar` is the one that dates it, whose today lies `lag` days before the plan's. `life` is the decision's
    remaining life, from that calendar's today. `warnings` are all of the decision's, and those that dating it added.
    """

    instruction: Instruction
    heading: str
    decision: Decision
    calendar: Calendar | None
    lag: int
    life: Life | None
    warnings: tuple[Note, ...]

    @property
    def engine(self) -> str | None:
        """The name that a calendar knows the engine by."""
        return None if self.instruction.unit == "engine" else self.instruction.unit

    def per_day(self, time_unit: str | None) -> float:
        """How much the engine's clock in this unit goes on in a day; NaN without a calendar."""
        return math.nan if self.calendar is None else self.calendar.per_day(self.engine, time_unit)

    def risk_after(self, days: float) -> float:
        """The probability that the engine's life ends within so many days of the plan's today."""
        if self.life is None:
            return math.nan
        days += self.lag
        return risk_by(life_of(self.life, self.engine), days and days * self.per_day(self.life.time_unit))


@dataclass(frozen=True, eq=False, repr=False)
class EnginePlan(Result):
    """The result of `engine_plan`: one instruction for each engine.

    Attributes
    ----------
    rows : pandas.DataFrame
        A row for each engine, the most urgent first, with these columns:

        - ``action``: what to do;
        - ``date``, ``time`` and ``time_unit``: by when, as a date and as a time from today;
        - ``why``: the reason;
        - ``risk``: the probability that the engine fails before then;
        - ``evidence``: whether the fits behind the row "passed" or "failed" their review, or were "not reviewed";
        - ``decision``: the heading of the decision that gave the instruction;
        - ``overrules``: the later instructions of other decisions;
        - ``warnings``: the warnings that concern this engine.
    today : pandas.Timestamp or None
        The day from which the times count, if there is a calendar.
    warnings : tuple of Note
        The warnings of all the rows, each once.
    """

    rows: pd.DataFrame
    today: pd.Timestamp | None = None
    warnings: tuple[Note, ...] = ()

    title = "Engines"

    def to_frame(self) -> pd.DataFrame:
        return self.rows.copy()

    def to_display(self) -> pd.DataFrame:
        return self.rows.drop(columns="warnings", errors="ignore")

    def sentence(self) -> str:
        due = self.rows[~self.rows["action"].isin([KEEP_FLYING, INSPECT_AGAIN])]
        if due.empty:
            return f"None of the {counted(len(self.rows), 'engine')} needs any action."
        first = due.iloc[0]
        if first.get("cost") and pd.notna(first["date"]):
            return (
                f"{len(due):,} of {counted(len(self.rows), 'engine')} will probably go to the shop before the horizon. "
                f"The first is {due.index[0]}, around {first['date']:%Y-%m-%d}."
            )
        return (
            f"{len(due):,} of {counted(len(self.rows), 'engine')} {'needs' if len(due) == 1 else 'need'} action. "
            f"The first is {due.index[0]}{_when(first['time'], first['time_unit'], first['date'])}."
        )


def bears_on(plan: EnginePlan | None, note: Note) -> bool:
    """Whether a planner needs this warning. A mild one about other units, such as engines that have left, can wait."""
    return plan is None or plan.rows.empty or note.is_grave or any(map(note.concerns, plan.rows.index))


def _when(time: float, time_unit: str | None, date: pd.Timestamp) -> str:
    if not 0 < time < math.inf:
        return ""
    return f", within {exact(time)} {time_unit or ''}".rstrip() if pd.isna(date) else f", by {date:%Y-%m-%d}"


def _by_urgency(advice: Sequence[_Advice]) -> tuple[list[_Advice], bool]:
    """Sort the advice with the soonest first, and say whether the times can be compared at all."""
    timed = [one.instruction for one in advice if 0 < one.instruction.time < math.inf]
    are_dated = all(pd.notna(one.date) for one in timed)
    one_clock = len({usual_name(one.time_unit) for one in timed if one.time_unit}) < 2
    one_clock &= all(pd.isna(one.date) for one in timed)

    def urgency(one: _Advice) -> tuple[bool, float, float, bool]:
        own = one.instruction
        day = own.date.toordinal() if are_dated and own in timed else own.time
        return own.time > 0, day, own.time, own.action == KEEP_FLYING

    return sorted(advice, key=urgency), are_dated or one_clock


def _most_urgent_first(binding: Sequence[_Advice]) -> list[str]:
    """The engines, soonest first. Of those that are due at the same time, the one at most risk leads."""
    by_risk = sorted(binding, key=lambda one: 0 if math.isnan(one.instruction.risk) else -one.instruction.risk)
    return [one.instruction.unit for one in _by_urgency(by_risk)[0]]


def _evidence(behind: set[str], notes: Sequence[Note], reviews: Mapping[str, Review]) -> str:
    """Summarise the reviews of all the fits `behind` an engine's decisions, since any of them might set its date."""
    if any(note.is_grave for note in notes):
        return "failed"
    return "passed" if behind and behind <= reviews.keys() else "not reviewed"


def _overruled(advice: Sequence[_Advice], comparable: bool) -> str:
    first, *others = advice
    texts = []
    for one in others:
        own = one.instruction
        if (own.action, own.time, own.time_unit) != (first.instruction.action, *first.instruction[2:4]):
            texts.append(f'"{one.heading}" ({own.action.lower()}{_when(own.time, own.time_unit, own.date)})')
    if not texts:
        return ""
    if not comparable and first.instruction.time > 0:
        return f"Not comparable without a calendar, so follow whichever comes first: {listing(texts)}"
    return f'"{first.heading}" comes first, and overrules {listing(texts)}'


def _risk_under(other: _Advice, binding: _Advice) -> float:
    """The risk of following the binding instruction, by another decision's life; NaN if their clocks differ."""
    own = binding.instruction
    span = own.time if math.isnan(own.within) else own.within
    if other.life is None or math.isinf(span):
        return math.nan
    if binding.calendar is not None and other.calendar is not None:
        with suppress(DataError):
            return other.risk_after(span and span / binding.per_day(own.time_unit))
    elif binding.calendar is other.calendar or not span:
        units = {usual_name(unit) for unit in (own.time_unit, other.life.time_unit) if unit}
        if len(units) < 2 or not span:
            return risk_by(life_of(other.life, other.engine), span)
    return math.nan


def _risk(ordered: Sequence[_Advice]) -> tuple[float, list[Note]]:
    """The highest risk under any of the engine's lives, since one of them may count causes that the others lack."""
    binding = ordered[0]
    risks = np.array([binding.instruction.risk, *(_risk_under(other, binding) for other in ordered[1:])])
    if np.isnan(risks).all():
        return math.nan, []
    lives = [life_of(one.life, one.engine) for one in ordered if one.life is not None]
    if not lives or any(all(is_part_of(life, whole) for life in lives) for whole in lives):
        return float(np.nanmax(risks)), []
    text = (
        "These decisions rest on different lives, and a row's risk is only the highest of theirs. If they are "
        "different causes of removal, join them with earliest, and decide from that."
    )
    return float(np.nanmax(risks)), [Note(text, Kind.DECISION)]


class _Row(NamedTuple):
    binding: _Advice
    cells: list[object]
    warnings: list[Note]


def _row(advice: Sequence[_Advice], reviews: Mapping[str, Review], scopes: Sequence[Workscope]) -> _Row:
    ordered, comparable = _by_urgency(advice)
    first = ordered[0].instruction
    own = [scope for scope in scopes if scope.schedule is ordered[0].decision and scope.unit == first.unit]
    work = {scope.replace for scope in own}
    action = f"{first.action}: change {listing(work.pop(), 30) or 'no part'}" if len(work) == 1 else first.action
    risk, notes = _risk(ordered)
    every = [*(note for one in ordered for note in one.warnings), *(Note.of(t) for one in own for t in one.warnings)]
    behind = {identity for one in advice for life in one.decision.lives() for identity in life.fits}
    notes += [review.warning() for identity, review in reviews.items() if identity in behind and not review.ok]
    notes = sorted((note for note in every + notes if note.concerns(first.unit)), key=lambda note: not note.is_grave)
    texts = dict.fromkeys(note.in_a_row for note in notes)
    cells = [action, first.date, first.time, first.time_unit, first.why, risk, _evidence(behind, notes, reviews)]
    return _Row(ordered[0], [*cells, ordered[0].heading, _overruled(ordered, comparable), " ".join(texts)], notes)


def _from_today(advice: _Advice) -> _Advice:
    """Count an instruction's time from the plan's today.

    A decision that was made without a calendar counts from each engine's last reading, and an older plan from its own
    today.
    """
    own = advice.instruction
    if advice.calendar is None or not 0 < own.time < math.inf:
        return advice
    if not (days := advice.lag + advice.decision.days_behind(own.time, advice.calendar, advice.engine)):
        return advice
    flown = days * advice.per_day(own.time_unit)
    own = own._replace(time=float(max(math.floor(own.time - flown), 0)), within=max(own.within - flown, 0.0))
    if not own.time:
        action = "Inspect now" if own.action == INSPECT_AGAIN else visit_action(0)
        own = own._replace(action=action, risk=float(np.fmax(own.risk, advice.risk_after(0))), within=math.nan)
    return advice._replace(instruction=own)


def _advice_of(
    heading: str, decision: Decision, calendar: Calendar | None, today: pd.Timestamp | None
) -> list[_Advice]:
    """A decision's instructions, dated by its own calendar or else by this one."""
    given = None if decision.calendar() else calendar
    if not (instructions := list(decision.instructions(given))):
        return []
    calendar = decision.calendar() or calendar
    life = decision.remaining_life(given)
    notes = [*map(Note.of, decision.warnings), *(life.warnings if life is not None and given is not None else ())]
    if lag := 0 if calendar is None or today is None else (today - calendar.today).days:
        text = f'"{heading}" was planned {counted(lag, "day")} before today, {today:%Y-%m-%d}. Make it again for today.'
        notes.append(Note(text, Kind.CLOCK))
    advice = _Advice(instructions[0], heading, decision, calendar, lag, life, tuple(dict.fromkeys(notes)))
    return [_from_today(advice._replace(instruction=instruction)) for instruction in instructions]


def _all_advice(
    decisions: Sequence[tuple[str, Decision]], given: Calendar | None
) -> tuple[list[_Advice], Calendar | None]:
    """Collect all the instructions. If no calendar is given, the decisions' latest one serves for the others."""
    own = [calendar for _, decision in decisions if (calendar := decision.calendar()) is not None]
    latest = max([*own] if given is None else [given, *own], key=lambda one: pd.Timestamp(one.today), default=None)
    today = None if latest is None else pd.Timestamp(latest.today)
    advice = []
    for heading, decision in decisions:
        try:
            advice += _advice_of(heading, decision, given or latest, today)
        except DataError:
            if given is not None:
                raise
            advice += _advice_of(heading, decision, None, today)
    return advice, latest


def plan_of(
    results: Iterable[tuple[str, Reportable]], reviews: Iterable[Review], calendar: Calendar | None
) -> EnginePlan:
    """Combine pairs of a heading and a result into a plan. Results that name no engine are passed over."""
    results = list(results)
    scopes = [result for _, result in results if isinstance(result, Workscope)]
    advice, latest = _all_advice([(heading, one) for heading, one in results if isinstance(one, Decision)], calendar)
    by_unit: dict[str, list[_Advice]] = {}
    for one in advice:
        by_unit.setdefault(one.instruction.unit, []).append(one)
    reviewed = {review.fit.identity: review for review in reviews}
    rows = {unit: _row(own, reviewed, scopes) for unit, own in by_unit.items()}
    order = _most_urgent_first([row.binding for row in rows.values()])
    frame = pd.DataFrame([rows[unit].cells for unit in order], pd.Index(order, name="engine"), list(COLUMNS))
    binding = [rows[unit].binding.instruction for unit in order]
    if any(one.cost for one in binding):
        frame = frame.assign(**{name: pd.to_datetime([getattr(one, name) for one in binding]) for name in RANGE})
        frame = frame.assign(**{name: [getattr(one, name) for one in binding] for name in PRICED})
    warnings = dict.fromkeys(note for unit in order for note in rows[unit].warnings)
    today = None if latest is None else pd.Timestamp(latest.today)
    return EnginePlan(frame.assign(date=pd.to_datetime(frame["date"])), today, tuple(warnings))


def engine_plan(*things: Reportable | Mapping[str, Reportable], calendar: Calendar | None = None) -> EnginePlan:
    """Combine several decisions into one instruction for each engine.

    Where decisions disagree, the soonest instruction is taken. This is the table that opens a report.

    Parameters
    ----------
    *things : decision or Review, or a mapping of these by heading
        The decisions, and any reviews of the fits behind them.
    calendar : Calendar, optional
        Gives dates to decisions that were made without a calendar.

    Returns
    -------
    EnginePlan
        A row for each engine, the most urgent first.

    Examples
    --------
    >>> from scipy import stats
    >>> lives = {"E1": stats.norm(1500, 150), "E2": stats.norm(900, 100)}
    >>> schedule = be.fleet_schedule(lives, stats.norm(300, 30), spares=1, max_risk=0.01)
    >>> be.engine_plan(schedule).rows.index.tolist()
    ['E2', 'E1']
    """
    pairs = [pair for thing in things for pair in (thing.items() if isinstance(thing, Mapping) else [("", thing)])]
    reviews = [thing for _, thing in pairs if isinstance(thing, Review)]
    plan = plan_of(((heading or title_of(thing), thing) for heading, thing in pairs), reviews, calendar)
    if plan.rows.empty:
        raise DataError("None of these decisions names an engine. Pass a schedule, a shop visit or a watch list.")
    return plan
