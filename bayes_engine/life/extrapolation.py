"""Warnings for answers that lie outside the ages in the records."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING

from bayes_engine.common.clock import Clock, Since
from bayes_engine.common.display import percent, rounded
from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Kind, Note
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.life.distribution import Life

EARLY_RATIO = 0.75  # an age below this share of the first failure's is an extrapolation
MAX_SHARE_BEYOND = 0.5  # running to failure is an extrapolation if more lives than this outlast the records
LATE_RATIO = 1.1  # ages up to this multiple of the oldest record can be explained by service since it was made


def extrapolation_warnings(life: Life, time: float, what: str, *, early: bool = True) -> tuple[Note, ...]:
    """Warn if one unit's `time` is beyond the oldest record or, with `early`, well before the first failure.

    `what` names the time in the warning. An infinite time means running to failure, which is beyond the records if most
    lives are.
    """
    if life.joined:
        return tuple(
            note
            for part in _parts(life)
            for note in extrapolation_warnings(part, time, what, early=False)
            if time < math.inf
        )
    seen = None if life.fit is None else life.fit.observed_ages
    if seen is None or not time > 0:
        return ()
    first, oldest = seen
    start, age = (derived.age_from_new(life.distributions[0], t) for t in (0.0, time))
    if math.isinf(time):
        per_age = 1 / (derived.age_from_new(life.distributions[0], 1.0) - start)
        beyond = float(life.predictive.sf((oldest - start) * per_age))
        where = f"rests on the {percent(beyond)} of lives that outlast the oldest record ({rounded(oldest)})"
        return _note(what, where) if beyond > MAX_SHARE_BEYOND else ()
    if age > oldest:
        return _note(what, f"lies beyond the oldest record ({rounded(oldest)})")
    if early and age < EARLY_RATIO * first < math.inf:
        return _note(what, f"lies well before the first failure ({rounded(first)})")
    return ()


def require_same_clock(life: Life, ages: Array, stated: Clock | None, in_data: bool) -> None:
    """Refuse ages from a reader that are too great to count from the same event as the life's records.

    It is needed only where one of the two does not say from which event it counts.
    """
    seen = None if life.fit is None else life.fit.observed_ages
    if seen is None or stated is None or (stated.since and life.since) or not (in_data or stated.since == Since.NEW):
        return
    greatest = max(derived.age_from_new(distribution, age) for distribution, age in zip(life.distributions, ages))
    if greatest <= LATE_RATIO * seen[1]:
        return
    raise DataError(
        f"The ages reach {rounded(greatest)}, but the oldest of the fitted records is {rounded(seen[1])}. So the ages "
        "probably count since new, and the records since restoration. Give both on one clock, or give the shop "
        "visits with read_readings(visits=). If they do count alike, state since= for both."
    )


def _parts(life: Life) -> Iterator[Life]:
    """Each cause that comes straight from one fit."""
    for source in life.joined[0]:
        distribution = reduce(lambda whole, name: whole.causes().get(name, whole), source.causes, life.distributions[0])
        if not distribution.causes():
            yield replace(life, distributions=(distribution,), fit=source.fit, joined=())


def _note(what: str, where: str) -> tuple[Note, ...]:
    return (Note(f"{what} {where}, so it is beyond the data and depends on the model's form.", Kind.EXTRAPOLATION),)
