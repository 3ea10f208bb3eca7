"""Initial estimates of a mixture. The likelihood has minor modes, and a chain that starts in one may stay there."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.data.lives import Lives
from bayes_engine.models.lifetime.base import middle_ages
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

SHAPES = 2.0 ** np.arange(-2, 5.1, 0.125)
CUTS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.9)
MAX_ROWS = 400
EM_ROUNDS = 25


class InitialMixtures(NamedTuple):
    """Mixtures as (guess, part), and for each part the log of an age at which its hazard is best known."""

    shape: Array
    scale: Array
    share: Array
    log_reference: Array


class _Ages(NamedTuple):
    """Log ages less that of the oldest, and the units that fail and that leave at each."""

    x: Array
    failing: Array
    leaving: Array


def _ages(lives: Lives) -> _Ages:
    lives = lives.take(lives.last > 0)
    x = np.log(middle_ages(lives) / lives.last.max())
    marks = np.unique(x)
    marks = np.union1d(marks[weighted.thin(len(marks), MAX_ROWS)], marks[[0, -1]])
    place = np.searchsorted(marks, x)
    return _Ages(marks, *(np.bincount(place, lives.count * rows, len(marks)) for rows in (lives.failed, ~lives.failed)))


def _initial_assignments(ages: _Ages, parts: int) -> Array:
    """Ways to cut the ages into parts at quantiles of the failures, as (guess, part, age)."""
    reached = (ages.failing.cumsum() - ages.failing / 2) / max(ages.failing.sum(), 1)
    owners = [np.searchsorted(cuts, reached) for cuts in itertools.combinations(CUTS, parts - 1)]
    return np.clip(np.array(owners)[:, None, :] == np.arange(parts)[:, None], 1e-3, None)


def _weibulls(ages: _Ages, failing: Array, at_risk: Array) -> tuple[Array, Array]:
    """Each part's shape and log hazard at the oldest age, from its units. The shape has a prior like the default."""
    failures = failing.sum(axis=-1, keepdims=True) + 0.1
    exposure = np.maximum(at_risk @ np.exp(ages.x[:, None] * SHAPES), 1e-300)
    profile = failures * np.log(SHAPES / exposure) + (failing @ ages.x)[..., None] * SHAPES
    best = np.argmax(profile - 0.5 * (np.log(SHAPES / 2) / 0.75) ** 2, axis=-1)[..., None]
    return SHAPES[best], np.log(failures / np.take_along_axis(exposure, best, axis=-1))


@np.errstate(all="ignore")
def guesses(lives: Lives, parts: int, immune: bool) -> InitialMixtures:
    """A few rounds of EM from each of several splits. Intervals count as their middles, and entry as at age 0."""
    ages = _ages(lives)
    units = (ages.failing + ages.leaving).sum()
    owners = _initial_assignments(ages, parts)
    failing, leaving = owners * ages.failing, owners * ages.leaving * (0.01 if immune else 1)
    for _ in range(EM_ROUNDS):
        ending = failing + leaving
        shape, level = _weibulls(ages, failing, ending)
        share = (ending.sum(axis=-1, keepdims=True) + 0.5) / (units + 0.5 * (parts + immune))
        z = np.minimum(level + shape * ages.x, 50)
        alive = np.log(share) - np.exp(z)
        others = np.log1p(-share.sum(axis=1, keepdims=True)) if immune else -np.inf
        failing = ages.failing * special.softmax(alive + z + np.log(shape), axis=1)
        leaving = ages.leaving * np.exp(alive - np.logaddexp(np.logaddexp.reduce(alive, axis=1)[:, None], others))
    weights = ending * np.exp(z) + 1e-300
    log_oldest = np.log(lives.last.max())
    log_reference = log_oldest + weights @ ages.x / weights.sum(axis=-1)
    return InitialMixtures(shape[..., 0], np.exp(log_oldest - level / shape)[..., 0], share[..., 0], log_reference)
