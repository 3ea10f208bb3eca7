"""A quick goodness-of-fit test against the Nelson-Aalen estimate, which is run at every fit.

The observed less the expected failures, in bands of age, are tested in two ways. A gentle bend shows in Neyman's smooth
test, which sums them with Legendre polynomials as weights. The variance that fitting has removed from each sum is its
variance over the posterior, so one test serves every model and prior. A gross fault shows in a scan of all ranges of
age.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.common.display import rounded
from bayes_engine.data.lives import Lives
from bayes_engine.inference.abilities import DistributesRows
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.lifetime.predictive_checks import Bands, failures_by_age
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

MIN_FAILURES = 8
BANDS = 16
DEGREES = (2, 3, 4)
MISFIT_P_VALUE = 0.005  # about one true Weibull in 300 is rejected
SUSPECT_P_VALUE = 0.01
LEFT_CENSORED_GAP_FACTOR = 4  # roughly, a gap where the fit itself places each failure within all of its time at risk
MIN_MATERIAL_GAP = (
    0.04  # enough records show any model to be inexact; a smaller share of misplaced failures is let pass
)


class Departure(NamedTuple):
    """The result of the test.

    `p` is its p-value, and `gap` the largest error in the count of failures by any age, as a share of all failures. The
    fit is worst from the age `start` to `end`, where these failures were `seen` and `expected`.
    """

    p: float
    gap: float
    start: float
    end: float
    seen: float
    expected: float

    @property
    def is_clear(self) -> bool:
        """Whether it is both beyond chance and large enough to matter."""
        return self.p < MISFIT_P_VALUE and self.gap > MIN_MATERIAL_GAP

    @property
    def is_suspect(self) -> bool:
        """Whether it is large enough to matter, and at least unlikely to be chance."""
        return self.p < SUSPECT_P_VALUE and self.gap > MIN_MATERIAL_GAP

    def in_words(self) -> str:
        """Where the fit is worst."""
        ages = (
            f"between ages {rounded(self.start)} and {rounded(self.end)}"
            if self.start
            else f"by age {rounded(self.end)}"
        )
        p_value = f"p = {rounded(self.p, digits=1)}" if self.p > 1e-4 else "p < 0.0001"
        return f"{ages} it expects {rounded(self.expected)} failures, and the records have {self.seen:,.0f} ({p_value})"


def departure(model: DistributesRows, estimates: Estimates[Lives]) -> Departure | None:
    """None where there are too few failures or draws to tell."""
    lives = estimates.data
    if lives.failures < MIN_FAILURES or estimates.size < 100:
        return None
    draws = estimates.take(weighted.thin(estimates.size, int(np.clip(100_000 / len(lives), 200, 500))))
    bands = failures_by_age(model, draws, None, _even_edges(model, draws.take(weighted.thin(draws.size, 16))))
    seen, expected = (np.append(0, counts.mean(axis=0).cumsum()) for counts in bands[1:])
    first, last, range_p = _worst_range(seen, expected)
    return Departure(
        p=min(1.0, 2 * _smooth_p_value(bands), 2 * range_p),
        gap=float(np.abs(seen - expected).max() / lives.failures)
        * (LEFT_CENSORED_GAP_FACTOR if _mostly_left_censored(lives) else 1),
        start=bands.edges[first],
        end=bands.edges[last],
        seen=seen[last] - seen[first],
        expected=expected[last] - expected[first],
    )


def _mostly_left_censored(lives: Lives) -> bool:
    return bool(lives.count @ (lives.failed & (lives.lower <= lives.entry)) > lives.failures / 2)


def _even_edges(model: DistributesRows, estimates: Estimates[Lives]) -> Array:
    """Bands in which the fit expects about as many failures each."""
    lives = estimates.data
    oldest = lives.last.max() * (1 + 1e-9)
    marks = np.quantile(lives.upper[lives.failed], np.linspace(0, 1, 9)) * (1 - 1e-6)
    grid = np.union1d(marks, np.geomspace(marks[0] / 4, oldest, 8))
    expected = failures_by_age(model, estimates, None, np.append(0, grid)).expected.mean(axis=0).cumsum()
    inner = np.interp(expected[-1] * np.arange(1, BANDS) / BANDS, expected, np.log(grid))
    return np.unique([0, *np.exp(inner), oldest])


def _smooth_p_value(bands: Bands) -> float:
    """Return the smallest p-value over the polynomial weights, with a Bonferroni correction."""
    expected = bands.expected.mean(axis=0)
    place = 2 * (expected.cumsum() - expected / 2) / expected.sum() - 1
    weights = special.eval_legendre(np.array(DEGREES), place[:, None])
    sums = (bands.seen - bands.expected) @ weights
    null_variance = expected @ weights**2
    scores = np.abs(sums.mean(axis=0)) / np.sqrt(np.maximum(null_variance - sums.var(axis=0), null_variance / 3))
    return float(2 * len(DEGREES) * special.ndtr(-scores.max()))


def _worst_range(seen: Array, expected: Array) -> tuple[int, int, float]:
    """Find the two edges between which the Poisson deviance is largest, and its Bonferroni-corrected p-value."""
    first, last = np.triu_indices(len(seen), 1)
    deviance = 2 * special.kl_div(np.maximum(seen[last] - seen[first], 0), expected[last] - expected[first] + 1e-9)
    worst = np.argmax(deviance)
    return int(first[worst]), int(last[worst]), float(len(first) * special.chdtrc(1, deviance[worst]))
