"""A trend's one-step errors, and the review's checks of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from bayes_engine.inference.check import Check
from bayes_engine.models import residuals
from bayes_engine.models.trend.states import Path
from bayes_engine.numerics.arrays import Array

REMEDIES = (
    "The errors follow a pattern: use EngineMargin, or correct for conditions and give washes as events.",
    'There are jumps or wild readings: give washes as events, or pass outliers="drop".',
    "The noise changes over the record: fit the recent stretch alone.",
)


def _errors(path: Path) -> Array:
    """The standardised one-step errors, but for the first two and those across a level shift."""
    ordinary = path.track.seen & (path.track.shifts == 0)
    return path.smooth(20)["residual"].mean(axis=0)[ordinary][2:]


def errors_of(paths: Iterable[Path]) -> dict[str, Array]:
    """For each unit that has enough."""
    every = {path.unit: _errors(path) for path in paths}
    return {unit: own for unit, own in every.items() if len(own) >= residuals.LEAST_ERRORS and own.std() > 1e-3}


def checks(paths: Iterable[Path]) -> Iterator[Check]:
    """Whether they are independent, normal and steady."""
    return residuals.checks(errors_of(paths), REMEDIES)
