"""A quick test of a fitted life against the Nelson-Aalen estimate, made at every fit.

The failures seen less those expected, in bands of age, are judged in two ways. A gentle bend shows in Neyman's smooth
test, which sums them with polynomial weights; the variance that fitting has taken out of each sum is its variance over
the posterior, so one test serves every model and prior. A gross fault shows in a scan of all stretches of age.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from bayes_engine.data.lives import Lives
from bayes_engine.display import figure
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.life_checks import Bands, failures_by_age
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.life_data import LifeModel

LEAST_FAILURES = 8
BANDS = 16
DEGREES = (2, 3, 4)
LEVEL = 0.01
UNDERSTATED = 4  # roughly, a gap where the fit itself places each failure within all of its time at risk
MATERIAL = 0.04  # enough records show any model to be inexact; a smaller share of misplaced failures is let pass


class Departure(NamedTuple):
    """The test's `p` value; the largest `gap` in the count of failures by any age, as a share of them all; and the
    ages from `start` to `end` that are most at odds, with the failures `seen` and `expected` there."""

    p: float
    gap: float
    start: float
    end: float
    seen: float
    expected: float

    @property
    def is_clear(self) -> bool:
        """Whether it is both beyond chance and large enough to matter."""
        return self.p < LEVEL and self.gap > MATERIAL

    def in_words(self) -> str:
        """Where the fit is worst."""
        ages = (
            f"between ages {figure(self.start)} and {figure(self.end)}" if self.start else f"by age {figure(self.end)}"
        )
        chance = f"p = {figure(self.p, digits=1)}" if self.p > 1e-4 else "p < 0.0001"
        return f"{ages} it expects {figure(self.expected)} failures, and the records have {self.seen:,.0f} ({chance})"


def departure(model: LifeModel, estimates: Estimates[Lives]) -> Departure | None:
    """None where there are too few failures or draws to tell."""
    lives = estimates.data
    if lives.failures < LEAST_FAILURES or estimates.size < 100:
        return None
    draws = estimates.take(weighted.thin(estimates.size, int(np.clip(100_000 / len(lives), 200, 500))))
    bands = failures_by_age(model, draws, None, _even_edges(model, draws.take(weighted.thin(draws.size, 16))))
    seen, expected = (np.append(0, counts.mean(axis=0).cumsum()) for counts in bands[1:])
    first, last, stretch_p = _worst_stretch(seen, expected)
    return Departure(
        p=min(1.0, 2 * _smooth_p_value(bands), 2 * stretch_p),
        gap=float(np.abs(seen - expected).max() / lives.failures) * (UNDERSTATED if _mostly_unplaced(lives) else 1),
        start=bands.edges[first],
        end=bands.edges[last],
        seen=seen[last] - seen[first],
        expected=expected[last] - expected[first],
    )


def _mostly_unplaced(lives: Lives) -> bool:
    return bool(lives.count @ (lives.failed & (lives.lower <= lives.entry)) > lives.failures / 2)


def _even_edges(model: LifeModel, estimates: Estimates[Lives]) -> Array:
    """Bands in which the fit expects about as many failures each."""
    lives = estimates.data
    oldest = lives.last.max() * (1 + 1e-9)
    marks = np.quantile(lives.upper[lives.failed], np.linspace(0, 1, 9)) * (1 - 1e-6)
    grid = np.union1d(marks, np.geomspace(marks[0] / 4, oldest, 8))
    expected = failures_by_age(model, estimates, None, np.append(0, grid)).expected.mean(axis=0).cumsum()
    inner = np.interp(expected[-1] * np.arange(1, BANDS) / BANDS, expected, np.log(grid))
    return np.unique([0, *np.exp(inner), oldest])


def _smooth_p_value(bands: Bands) -> float:
    """Of the weights that the fit has not used up, the one that shows most, allowing for their number."""
    expected = bands.expected.mean(axis=0)
    place = 2 * (expected.cumsum() - expected / 2) / expected.sum() - 1
    weights = special.eval_legendre(np.array(DEGREES), place[:, None])
    sums = (bands.seen - bands.expected) @ weights
    by_chance = expected @ weights**2
    scores = np.abs(sums.mean(axis=0)) / np.sqrt(np.maximum(by_chance - sums.var(axis=0), by_chance / 3))
    return float(2 * len(DEGREES) * special.ndtr(-scores.max()))


def _worst_stretch(seen: Array, expected: Array) -> tuple[int, int, float]:
    """From the counts by each edge: the two between which the Poisson deviance is largest, and its p-value, allowing
    for the number of pairs."""
    first, last = np.triu_indices(len(seen), 1)
    deviance = 2 * special.kl_div(np.maximum(seen[last] - seen[first], 0), expected[last] - expected[first] + 1e-9)
    worst = np.argmax(deviance)
    return int(first[worst]), int(last[worst]), float(len(first) * special.chdtrc(1, deviance[worst]))
