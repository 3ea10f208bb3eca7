"""The paper's rules for when to review a visit, and when to commit to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from bayes_engine.display import exact
from bayes_engine.errors import DataError
from bayes_engine.headers import usual_name


class InCycles(tuple):
    """Thresholds that hold for cycles only, unlike those that a user gives in the life's own unit."""


PAPERS_REVIEW = InCycles((50, 100, 150))


class ReviewRule(NamedTuple):
    """Which of the paper's four rules applies (0 for none), the time until the next review or the commitment, and
    its wording."""

    rule: int
    wait: float
    text: str


def review_rule(cycles: float, review: Sequence[float] = PAPERS_REVIEW, unit: str = "cycles") -> ReviewRule:
    """What to do when the visit is `cycles` away. `review` holds the paper's three thresholds; the first is the
    lead time. The default ones are cycles, so for another unit there is no rule until you give your own."""
    if isinstance(review, InCycles) and usual_name(unit) != "cycles":
        return ReviewRule(
            0, math.nan, f"For when to review and to commit, pass review= with three thresholds in {unit}."
        )
    if len(review) != 3 or not 0 < review[0] <= review[1] <= review[2]:
        raise DataError(f"review must be three rising positive numbers of cycles, not {review!r}.")
    lead, near, far = map(float, review)
    if cycles > near:
        wait = near if cycles > far else lead
        return ReviewRule(1 if cycles > far else 2, wait, f"Keep flying, and review again in {exact(wait)} {unit}.")
    if cycles > lead:
        return ReviewRule(3, cycles - lead, f"Fly {exact(cycles - lead)} more {unit}, then commit to the visit.")
    return ReviewRule(4, 0.0, "Commit to the visit now.")
