"""Whether a trend's one-step errors are independent, normal and steady."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import stats

from bayes_engine.inference.check import Check, summed_up
from bayes_engine.models.trend.states import Path
from bayes_engine.numerics.arrays import Array

LEAST_ERRORS = 20


def _errors(path: Path) -> Array:
    """The standardised one-step errors, but for the first two and those across a level shift."""
    ordinary = path.track.seen & (path.track.shifts == 0)
    return path.smooth(20)["residual"].mean(axis=0)[ordinary][2:]


def _ljung_box(errors: Array) -> float:
    count = len(errors)
    lags = np.arange(1, min(10, count // 5) + 1)
    centred = errors - errors.mean()
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    return stats.chi2.sf(count * (count + 2) * (correlations**2 / (count - lags)).sum(), len(lags))


def _late_against_early(errors: Array) -> float:
    third = len(errors) // 3
    below = stats.f(third, third).cdf((errors[-third:] ** 2).sum() / (errors[:third] ** 2).sum())
    return 2 * min(below, 1 - below)


def checks(paths: Iterable[Path]) -> Iterator[Check]:
    """Each of the three, at its worst over the units."""
    every = {path.unit: _errors(path) for path in paths}
    errors = {unit: own for unit, own in every.items() if len(own) >= LEAST_ERRORS and own.std() > 1e-3}
    yield summed_up(
        "residual independence",
        ((f"Ljung-Box on unit {unit}", _ljung_box(own)) for unit, own in errors.items()),
        "The errors follow a pattern: remove seasons or correct for conditions, and give washes as events.",
    )
    yield summed_up(
        "residual normality",
        ((f"Shapiro-Wilk on unit {unit}", stats.shapiro(own[-5000:]).pvalue) for unit, own in errors.items()),
        'There are jumps or wild readings: give washes as events, or pass outliers="drop".',
    )
    yield summed_up(
        "residual variance",
        ((f"late against early variance on unit {unit}", _late_against_early(own)) for unit, own in errors.items()),
        "The noise changes over the record: fit the recent stretch alone.",
    )
