"""The observation scheme of each record of life data, so that it can be replicated under its own censoring.

A record's value is the greatest age at which its unit is known not to have failed: the age at an exact failure or at
censoring, or at the last inspection before a failure was found.
"""

from __future__ import annotations

from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution

MAX_UNITS = 20_000  # with more, a row of like units stays one record
GOLDEN_RATIO = (np.sqrt(5) - 1) / 2


class ObservationScheme(NamedTuple):
    """Each record is observed from `entry` to `end`.

    It is observed continuously if its `step` is 0. Otherwise it is inspected at that spacing, with one inspection at
    the age `anchor`.
    """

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
    def draw(self, distribution: Distribution, size: int, rng: np.random.Generator) -> Array:
        """Values as (draw, record), from a distribution of `size` draws with a column for each record."""
        spent = np.where(self.entry > 0, distribution.cumulative_hazard(self.entry), 0.0)
        age = distribution.inverse(spent + rng.standard_exponential((size, len(self.entry))))
        age = np.maximum(age, np.maximum(self.entry, np.finfo(float).tiny))
        return np.where(age < self.end, np.maximum(self.inspection(age, 0, np), self.entry), self.end)


def record_rows(lives: Lives) -> Ints:
    """The row behind each record. A row of like units gives a record for each."""
    rows = np.arange(len(lives))
    return np.repeat(rows, lives.count) if lives.count.sum() <= MAX_UNITS else rows


def observation_scheme(lives: Lives, rows: Ints) -> ObservationScheme:
    """Infer how the records from these rows were observed, as far as the table tells."""
    end = np.where(lives.failed[rows], _imputed_censoring_ages(lives, rows), lives.lower[rows])
    return ObservationScheme(lives.entry[rows], end, _steps(lives)[rows], lives.lower[rows])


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


def _imputed_censoring_ages(lives: Lives, rows: Ints) -> Array:
    """Impute the age at which each failed unit would have been censored, which no table states.

    The later censoring ages are shared out by the Kaplan-Meier estimate of the censoring distribution, as in the
    conditional bootstrap (Davison and Hinkley, Bootstrap Methods and their Application, section 3.5). The remaining
    units are observed until they fail.
    """
    failed = lives.failed
    if (lives.lower[failed] == lives.entry[failed]).all():  # each unit was inspected once
        return lives.last[rows]
    suspended = ~failed & (lives.lower > lives.entry)
    ages, place = np.unique(lives.lower[suspended], return_inverse=True)
    leaving = np.bincount(place, lives.count[suspended], len(ages))
    count = lives.count * (lives.last > lives.entry)  # a second failure at one age adds no time at risk
    staying = _count_beyond(lives.last, count, ages, "right") - _count_beyond(lives.entry, count, ages, "left")
    spent = np.concatenate([[0], np.cumsum(-np.log(np.maximum(staying / (staying + leaving), 1e-12)))])
    after = np.where(lives.upper > lives.lower, lives.upper, np.nextafter(lives.upper, np.inf))[rows]
    evenly = (0.5 + GOLDEN_RATIO * np.arange(len(rows))) % 1
    reached = spent[np.searchsorted(ages, after)] - np.log1p(-evenly)
    return np.append(ages, np.inf)[np.searchsorted(spent[1:], reached, "right")]


def _count_beyond(times: Array, count: Ints, ages: Array, side: str) -> Array:
    """For each age, the units whose time is above it; with the side "left", also those whose time equals it."""
    order = np.argsort(times)
    return count.sum() - np.append(0, np.cumsum(count[order]))[np.searchsorted(times[order], ages, side)]
