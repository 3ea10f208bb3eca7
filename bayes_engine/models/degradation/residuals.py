"""Tests of whether a filter's standardised one-step errors are independent, normal and of constant variance."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.inference.check import Check, worst_of
from bayes_engine.numerics.arrays import Array

MIN_ERRORS = 20


class Sums(NamedTuple):
    """The variance of sums of errors, as a `ratio` to that of independent ones; and its degrees of `freedom`."""

    ratio: float
    freedom: float

    @property
    def p_above(self) -> float:
        """The probability of a ratio as high."""
        return float(special.chdtrc(self.freedom, self.ratio * self.freedom))


def long_sums(errors: Array) -> Sums:
    """Compute the variance ratio of moving sums that each span a thirtieth of the record, or four readings."""
    length = max(len(errors) // 30, 4)
    sums = np.convolve(errors, np.ones(length), "valid")
    return Sums(float(np.mean(sums**2) / (length * np.mean(errors**2))), 1.5 * len(sums) / length)


def together(each: Iterable[Sums]) -> Sums:
    """Pool the variance ratios of several units."""
    ratio, freedom = np.array(list(each)).T
    return Sums(float(ratio @ freedom / freedom.sum()), float(freedom.sum()))


def testable(errors: Mapping[str, Array]) -> dict[str, Array]:
    """Keep the units that have enough errors to test, and whose readings have any noise."""
    return {unit: own for unit, own in errors.items() if len(own) >= MIN_ERRORS and own.std() > 1e-3}


def _ljung_box(errors: Array) -> float:
    count = len(errors)
    lags = np.arange(1, min(10, count // 5) + 1)
    centred = errors - errors.mean()
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    return special.chdtrc(len(lags), count * (count + 2) * (correlations**2 / (count - lags)).sum())


def _late_against_early(errors: Array) -> float:
    third = len(errors) // 3
    below = special.fdtr(third, third, (errors[-third:] ** 2).sum() / (errors[:third] ** 2).sum())
    return 2 * min(below, 1 - below)


def checks(errors: Mapping[str, Array], remedies: tuple[str, str, str]) -> Iterator[Check]:
    """Each of the three, at its worst over the units."""
    from scipy import stats

    patterns = ((f"Ljung-Box on unit {unit}", _ljung_box(own)) for unit, own in errors.items())
    shapes = ((f"Shapiro-Wilk on unit {unit}", stats.shapiro(own[-5000:]).pvalue) for unit, own in errors.items())
    sizes = ((f"late against early variance on unit {unit}", _late_against_early(own)) for unit, own in errors.items())
    yield worst_of("residual independence", patterns, remedies[0])
    yield worst_of("residual normality", shapes, remedies[1])
    yield worst_of("residual variance", sizes, remedies[2])
