"""Saying when an answer lies at ages that the records did not see."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from bayes_engine.clock import Clock, Since
from bayes_engine.display import figure, percent
from bayes_engine.notes import Kind, Note, Notes, for_all
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.life.distribution import Life

WELL_BEFORE = 0.75  # of the age of the first failure
MOSTLY = 0.5
WELL_BEYOND = 1.1  # times the oldest record


def unseen(life: Life, time: float, what: str, *, early: bool = True) -> tuple[Note, ...]:
    """For one unit: a warning if `what`, at this time, is beyond the oldest record, or so `early` that it is well
    before the first failure.

    An infinite time is running to failure, which is beyond the records if most lives are.
    """
    if life.joined:
        return tuple(note for part in _parts(life) for note in unseen(part, time, what, early=False) if time < math.inf)
    seen = None if life.fit is None else life.fit.model.ages_seen(life.fit.data)
    if seen is None or not time > 0:
        return ()
    first, oldest = seen
    start, age = (derived.age_from_new(life.laws[0], t) for t in (0.0, time))
    if math.isinf(time):
        per_age = 1 / (derived.age_from_new(life.laws[0], 1.0) - start)
        beyond = float(life.predictive.sf((oldest - start) * per_age))
        where = f"rests on the {percent(beyond)} of lives that outlast the oldest record ({figure(oldest)})"
        return _note(what, where) if beyond > MOSTLY else ()
    if age > oldest:
        return _note(what, f"lies beyond the oldest record ({figure(oldest)})")
    if early and age < WELL_BEFORE * first < math.inf:
        return _note(what, f"lies well before the first failure ({figure(first)})")
    return ()


def on_another_clock(life: Life, ages: Array, stated: Clock | None, in_data: bool) -> Notes:
    """A grave warning for ages from a reader that are too great to count from the same event as the life's records.

    It is needed only where one of the two does not say from which event it counts.
    """
    seen = None if life.fit is None else life.fit.model.ages_seen(life.fit.data)
    if seen is None or stated is None or (stated.since and life.since) or not (in_data or stated.since == Since.NEW):
        return ()
    greatest = max(derived.age_from_new(law, age) for law, age in zip(life.laws, ages))
    if greatest <= WELL_BEYOND * seen[1]:
        return ()
    text = (
        f"The ages reach {figure(greatest)}, but the oldest of the fitted records is {figure(seen[1])}. So the ages "
        "probably count since new, and the records since restoration. Give both on one clock, or give the shop "
        "visits with read_readings(visits=). If they do count alike, state since= for both."
    )
    return for_all(text, Kind.CLOCK)


def _parts(life: Life) -> Iterator[Life]:
    """Each cause that comes straight from one fit."""
    causes = life.laws[0].causes()
    for strand in life.joined[0]:
        if not (law := causes.get(strand.cause, life.laws[0])).causes():
            yield replace(life, laws=(law,), fit=strand.fit, joined=())


def _note(what: str, where: str) -> tuple[Note, ...]:
    return (Note(f"{what} {where}, so it is beyond the data and depends on the model's form.", Kind.EXTRAPOLATION),)
