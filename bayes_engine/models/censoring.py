"""How each record of life data was watched, so that it can be replicated under its own censoring.

A record's value is the greatest age at which its unit is known to have been sound: the age at an exact failure or at
a suspension, or at the last inspection before a failure was found.
"""

from __future__ import annotations

from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.laws import Law

MOST_UNITS = 20_000  # with more, a row of like units stays one record
GOLDEN = (np.sqrt(5) - 1) / 2


class Watch(NamedTuple):
    """Each record is watched from `entry` to `end`: all the time if its `step` is 0, else by inspections that far
    apart, one of them at the age `anchor`."""

    entry: Array
    end: Array
    step: Array
    anchor: Array

    def inspection(self, age: Array, later: int, xp: ModuleType) -> Array:
        """The last inspection by this age, or the one that many `later`."""
        steps = xp.floor((age - self.anchor) / xp.where(self.step > 0, self.step, 1.0) + 1e-7)
        return xp.where(self.step > 0, self.anchor + (steps + later) * self.step, age)

    def upper(self, value: Array, xp: ModuleType = np) -> Array:
        """The age by which a record of this value had failed; infinite if it lasted to its end."""
        return xp.where(value < self.end, xp.minimum(self.inspection(value, 1, xp), self.end), np.inf)

    @np.errstate(all="ignore")
    def draw(self, law: Law, size: int, rng: np.random.Generator) -> Array:
        """Values as (draw, record), from a law of `size` draws with a column for each record."""
        spent = np.where(self.entry > 0, law.hazard(self.entry), 0.0)
        age = law.inverse(spent + rng.standard_exponential((size, len(self.entry))))
        age = np.maximum(age, np.maximum(self.entry, np.finfo(float).tiny))
        return np.where(age < self.end, np.maximum(self.inspection(age, 0, np), self.entry), self.end)


def record_rows(lives: Lives) -> Ints:
    """The row behind each record. A row of like units gives a record for each."""
    rows = np.arange(len(lives))
    return np.repeat(rows, lives.count) if lives.count.sum() <= MOST_UNITS else rows


def watch_of(lives: Lives, rows: Ints) -> Watch:
    """How the records from these rows were watched, as far as the table tells."""
    end = np.where(lives.failed[rows], _ends_had_they_lasted(lives, rows), lives.lower[rows])
    return Watch(lives.entry[rows], end, _steps(lives)[rows], lives.lower[rows])


def _steps(lives: Lives) -> Array:
    """A failure's interval is its step. A suspension is taken to be inspected like the failure nearest in age."""
    failures = np.flatnonzero(lives.failed)
    if not len(failures):
        return np.zeros(len(lives))
    failures = failures[np.argsort(lives.upper[failures], kind="stable")]
    ages = lives.upper[failures]
    nearest = failures[np.searchsorted((ages[1:] + ages[:-1]) / 2, lives.lower)]
    width = lives.last - lives.lower
    return np.where(lives.failed, width, width[nearest] / lives.upper[nearest] * lives.lower)


def _ends_had_they_lasted(lives: Lives, rows: Ints) -> Array:
    """No table says how long a failed unit would have been watched, so it is given one of the later suspensions' ages.

    They are shared out by the Kaplan-Meier estimate of the censoring, as in the conditional bootstrap (Davison and
    Hinkley, Bootstrap Methods and their Application, section 3.5). What that leaves over is watched until it fails.
    """
    failed = lives.failed
    if (lives.lower[failed] == lives.entry[failed]).all():  # each unit was inspected once
        return lives.last[rows]
    suspended = ~failed & (lives.lower > lives.entry)
    ages, place = np.unique(lives.lower[suspended], return_inverse=True)
    leaving = np.bincount(place, lives.count[suspended], len(ages))
    staying = _count_beyond(lives.last, lives.count, ages, "right") - _count_beyond(
        lives.entry, lives.count, ages, "left"
    )
    spent = np.concatenate([[0], np.cumsum(-np.log(np.maximum(staying / (staying + leaving), 1e-12)))])
    after = np.where(lives.upper > lives.lower, lives.upper, np.nextafter(lives.upper, np.inf))[rows]
    evenly = (0.5 + GOLDEN * np.arange(len(rows))) % 1
    reached = spent[np.searchsorted(ages, after)] - np.log1p(-evenly)
    return np.append(ages, np.inf)[np.searchsorted(spent[1:], reached, "right")]


def _count_beyond(times: Array, count: Ints, ages: Array, side: str) -> Array:
    """For each age, the units whose time is above it; with the side "left", also those whose time equals it."""
    order = np.argsort(times)
    return count.sum() - np.append(0, np.cumsum(count[order]))[np.searchsorted(times[order], ages, side)]
