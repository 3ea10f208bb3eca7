"""Bringing one engine's life, and each of its causes that keeps its own clock, up to a calendar's today."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.numerics import derived
from bayes_engine.numerics.distributions import Distribution


@dataclass(frozen=True)
class Elapsed:
    """What has passed for one engine since the day from which its life counts.

    That is `days`, of which it spent the last `idle` on the ground. `per_day` gives its usage in a unit of time, and is
    called only if that is needed. `factor` converts the `time_unit` to that of the distribution at hand.
    """

    today: pd.Timestamp
    days: int
    idle: int
    per_day: Callable[[str | None], float]
    time_unit: str | None
    is_in_days: bool
    factor: float = 1.0

    def since(self, day: pd.Timestamp) -> Elapsed:
        """The same from another day."""
        if day > self.today:
            raise DataError(
                f"A sheet of parts or a cause of removal counts from {day:%Y-%m-%d}, which is after today, "
                f"{self.today:%Y-%m-%d}. Correct one of the dates."
            )
        return replace(self, days=(self.today - day).days)

    def flown(self, days: float) -> float:
        """The time that is flown in some days."""
        return days * self.per_day(self.time_unit) * self.factor if days > 0 else 0.0

    @property
    def wear(self) -> float:
        """The time by which the engine has aged."""
        return self.flown(self.days - self.idle)

    @property
    def of_limit(self) -> float:
        """The time that has come off a hard limit. One in days runs on the ground too."""
        return self.flown(self.days) if self.is_in_days else self.wear


def caught_up(distribution: Distribution, elapsed: Elapsed) -> tuple[Distribution, bool]:
    """The distribution from today, and whether it has passed a hard limit."""
    if not derived.has_own_clock(distribution):
        limit = derived.hard_limit(distribution)
        moved = derived.Shifted(distribution, elapsed.wear) if elapsed.wear else distribution
        if limit < np.inf and elapsed.of_limit > elapsed.wear:
            moved = derived.Limited(moved, max(limit - elapsed.of_limit, 0.0))
        return moved, elapsed.of_limit > limit
    if causes := distribution.causes():
        moved_causes, passed = zip(*map(partial(caught_up, elapsed=elapsed), causes.values()))
        return derived.Earliest(dict(zip(causes, moved_causes))), any(passed)
    if isinstance(distribution, derived.OwnClock):
        return _placed(distribution, elapsed)
    assert isinstance(distribution, derived.Derived)
    factor = distribution.factor if isinstance(distribution, derived.Scaled) else 1.0
    base, is_past = caught_up(distribution.base, replace(elapsed, factor=elapsed.factor / factor))
    if isinstance(distribution, derived.Limited):
        left = distribution.limit - elapsed.of_limit
        return derived.Limited(base, max(left, 0.0)), is_past or left < 0
    return replace(distribution, base=base), is_past


def _placed(cause: derived.OwnClock, elapsed: Elapsed) -> tuple[Distribution, bool]:
    if cause.expires is not None:
        days = (cause.expires - elapsed.today).days
        placed = derived.Limited(derived.NEVER, elapsed.flown(days))  # at another usage it is placed again
        return replace(cause, base=placed, obstacle="", today=elapsed.today), days < 0
    own = elapsed if cause.day is None else elapsed.since(cause.day)
    if cause.usage_unit is None:
        return caught_up(cause.base, own)
    moved, is_past = caught_up(cause.base, replace(own, time_unit=cause.usage_unit, is_in_days=False, factor=1.0))
    return derived.Scaled(moved, elapsed.flown(1) / elapsed.per_day(cause.usage_unit)), is_past
