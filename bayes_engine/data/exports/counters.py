"""Each engine's cycles and hours since new on any day.

The counters that were written down, as at installations and removals, are taken as right. Between two of them the
utilisation says when the cycles were flown, and after the last one it says how many.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_engine.data.exports.flying import CYCLES, GUESSED, HOURS, MONTH, Curve, Usage
from bayes_engine.data.exports.movements import Engine, Stint
from bayes_engine.data.exports.problems import ERROR, WARNING, Place, Problems, date_text
from bayes_engine.data.exports.utilisation import MAX_CYCLES_A_DAY
from bayes_engine.numerics.arrays import Array

MOMENT = 1e-4  # of a day, which keeps a removal, an installation and a reading on one date in their order
FEW_CYCLES = 10  # by which two counters may differ without comment
SHARE = 0.01  # of the cycles flown, by which a counter and the utilisation may differ besides
GROSS = 0.25  # of the cycles flown; beyond this, a disagreement that bears on today's state is refused
FOLLOWED = "the counters are followed, and parts are aged by whichever shows more"


class Anchor(NamedTuple):
    """A counter's `value` on a `day`, and `where` it is written."""

    day: float
    value: float
    where: tuple[Place, ...]


@dataclass(frozen=True, eq=False)
class Counter:
    """One engine's `cycles` and `hours` on some `days`, between which they are linear.

    `logged` has the cycles by the utilisation alone, if it disagrees with the counters. If the cycles or the hours are
    not `anchored`, they count from the start of the records.
    """

    days: Array
    cycles: Array
    hours: Array
    logged: Array | None
    anchored: tuple[bool, bool]
    usage: Usage

    def at(self, day: float | Array) -> Array:
        """The cycles by then."""
        return np.interp(day, self.days, self.cycles)

    def hours_at(self, day: float | Array) -> Array:
        """The hours by then."""
        return np.interp(day, self.days, self.hours)

    def most_flown(self, start: Array, end: Array) -> Array:
        """The cycles between two days, by whichever record shows more."""
        sources = [self.cycles] if self.logged is None else [self.cycles, self.logged]
        return np.max([np.interp(end, self.days, own) - np.interp(start, self.days, own) for own in sources], axis=0)


def inside(stint: Stint, today: float) -> tuple[float, float]:
    """The moments just after an installation and just before its removal, or else before today."""
    start = stint.start + 2 * MOMENT
    return start, max(min(stint.end, today) - 2 * MOMENT, start)


def written_anchors(engine: Engine, what: str) -> Iterator[Anchor]:
    """The counters of "cycles" or of "hours" in the installations."""
    if engine.listed and (value := engine.listed.counters.get(f"{what}_at_install")) is not None:
        yield Anchor(engine.listed.start, value, engine.listed.where)
    for stint in engine.stints:
        for event, day in (("install", stint.start + MOMENT), ("removal", max(stint.end, stint.start + 3 * MOMENT))):
            if (value := stint.counters.get(f"{what}_at_{event}")) is not None and day < math.inf:
                yield Anchor(day, value, stint.where)


def usage_by_counters(stints: Sequence[Stint], anchors: Mapping[str, Sequence[Anchor]]) -> float:
    """The cycles a day between the counters within these stints, over their last year; NaN if under a month shows."""
    steps = []
    for stint in stints:
        own = [one for one in anchors[stint.engine] if stint.start <= one.day <= stint.end]
        steps += [
            (b.day, b.day - a.day, b.value - a.value)
            for a, b in zip(own, own[1:])
            if b.value > a.value and b.day > a.day
        ]
    _, days, flown = np.array(sorted(steps, reverse=True)).reshape(-1, 3).T
    if len(days) > 2:  # a step that is far slower than the others holds time on the ground
        days, flown = (own[flown / days > 0.6 * np.median(flown / days)] for own in (days, flown))
    recent = np.cumsum(days) - days < 365
    return flown[recent].sum() / days[recent].sum() if days.sum() >= MONTH else math.nan


def _flown(engine: Engine, curves: Sequence[Curve], more_days: Sequence[float], today: float) -> tuple[Array, Array]:
    """Days, and the engine's totals by then according to the curve of each stint."""
    ends = [min(stint.end, today) for stint in engine.stints]
    knots = [[today], more_days, ends, [stint.start for stint in engine.stints]]
    knots += [c.days[(c.days > s.start) & (c.days < end)] for s, c, end in zip(engine.stints, curves, ends)]
    days = np.unique(np.concatenate(knots))
    totals = np.zeros((len(days), 3))
    for stint, curve, end in zip(engine.stints, curves, ends):
        totals += curve.at(np.clip(days, stint.start, end)) - curve.at(np.array([stint.start]))
    return days, totals


def _through(anchors: Sequence[Anchor], days: Array, flown: Array) -> Array:
    """Stretch the running total `flown` so that it passes through the anchors."""
    if not anchors:
        return flown
    places = np.searchsorted(days, [one.day for one in anchors])
    rising = np.nan_to_num(flown) + 1e-7 * np.arange(len(days))
    offsets = np.maximum.accumulate([one.value for one in anchors]) - flown[places]
    return np.maximum.accumulate(np.maximum(flown + np.interp(rising, rising[places], offsets), 0)).round(3)


def _disagrees(
    engine: Engine, anchors: Sequence[Anchor], days: Array, totals: Array, slack: float, problems: Problems
) -> bool:
    """Compare the rise of the counter from each anchor to the next with the utilisation."""
    found = False
    on_anchors = totals[np.searchsorted(days, [one.day for one in anchors])]
    restored = max((visit.start for visit in engine.visits if visit.restores), default=-math.inf)
    for first, second, logged in zip(anchors, anchors[1:], np.diff(on_anchors, axis=0)):
        rise, flown = second.value - first.value, logged[CYCLES]
        is_guess = logged[GUESSED] > flown / 2
        is_wrong = rise < -FEW_CYCLES or rise > MAX_CYCLES_A_DAY * (second.day - first.day + 2)
        if not is_wrong and (
            is_guess or abs(rise - flown) <= FEW_CYCLES + SHARE * flown + logged[GUESSED] + slack * (flown > 1)
        ):
            continue
        where, text = (
            first.where + second.where,
            (
                f"The counter of {engine.name} goes from {first.value:,.0f} cycles on {date_text(first.day)} to "
                f"{second.value:,.0f} on {date_text(second.day)}."
            ),
        )
        said = f"The utilisation gives {flown:,.0f} cycles for that time." if flown > 1 else "It was not flying."
        if is_wrong:
            finding = "A counter cannot go back" if rise < 0 else "No engine flies so much"
            problems.add(
                ERROR, "counters", "installations", where, f"{text} {finding}, so correct one of them.", engine.name
            )
        elif abs(rise - flown) > max(GROSS * flown, 20 * FEW_CYCLES) and second.day > restored:
            problems.question("counters", "installations", where, f"{text} {said}", FOLLOWED, engine.name)
        else:
            problems.add(WARNING, "counters", "installations", where, f"{text} {said} So {FOLLOWED}.", engine.name)
        found = True
    return found


def counter_of(
    engine: Engine,
    curves: Sequence[Curve],
    cycles: Sequence[Anchor],
    hours: Sequence[Anchor],
    today: float,
    problems: Problems,
) -> Counter:
    """Join the curve of each stint, and the anchors of `cycles` and of `hours`, which are in order."""
    days, totals = _flown(engine, curves, [one.day for one in (*cycles, *hours)], today)
    slack = max((curve.slack * curve.usage.cycles for curve in curves), default=0.0)
    disagrees = _disagrees(engine, cycles, days, totals, slack, problems)
    counted = _through(cycles, days, totals[:, CYCLES])
    by_hours = totals[:, HOURS]
    if np.isnan(by_hours).any() and len(hours) > 1:
        at_anchors = np.interp([hours[0].day, hours[-1].day], days, counted)
        by_hours = (counted - counted[0]) * (hours[-1].value - hours[0].value) / (np.ptp(at_anchors) or np.nan)
    is_new = bool(cycles) and counted[0] <= FEW_CYCLES
    usage = curves[-1].usage if curves else Usage(math.nan, math.nan)
    if math.isnan(usage.hours) and counted[-1] > counted[0]:
        usage = usage._replace(hours=usage.cycles * (by_hours[-1] - by_hours[0]) / (counted[-1] - counted[0]))
    logged = totals[:, CYCLES] if disagrees else None
    return Counter(days, counted, _through(hours, days, by_hours), logged, (bool(cycles), bool(hours) or is_new), usage)
