"""A trend's one-step errors, and the review's checks of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from bayes_engine.inference.check import Check
from bayes_engine.models.degradation import residuals
from bayes_engine.models.degradation.linear_trend.states import Path
from bayes_engine.numerics.arrays import Array

REMEDIES = (
    "The errors follow a pattern: use EngineMargin, or correct for conditions and give washes as events.",
    'There are jumps or outliers: give washes as events, or pass outliers="drop".',
    "The noise changes over the record: fit the recent readings alone.",
)


def _errors(path: Path) -> Array:
    """The standardised one-step errors, but for the first two and those across a level shift."""
    ordinary = path.series.seen & (path.series.shifts == 0)
    return path.smooth(20)["residual"].mean(axis=0)[ordinary][2:]


def checks(paths: Iterable[Path]) -> Iterator[Check]:
    """Whether they are independent, normal and steady."""
    return residuals.checks(residuals.testable({path.unit: _errors(path) for path in paths}), REMEDIES)
