"""Which cause of a life sets the time of its visit."""

from __future__ import annotations

import numpy as np

from bayes_engine.life.distribution import CAUSE_STEPS, Life, cause_shares
from bayes_engine.numerics import derived


def is_part_of(part: Life, whole: Life) -> bool:
    """For one unit: whether a life counts every cause that another does. A hard limit carries no risk."""
    if part.fits:
        return part.fits.keys() <= whole.fits.keys()
    return derived.sources(part.distributions[0]) <= derived.sources(whole.distributions[0])


def is_at_limit(life: Life, time: float, step: float) -> bool:
    """For one unit: whether a hard limit keeps its visit from being a `step` later."""
    return life.limit < time + step


def setting(life: Life, time: float, step: float) -> str | None:
    """For one unit: the cause that keeps its visit from being a `step` later. None for a life of one cause.

    That is a hard limit if the visit is at it, and else the cause with most of the risk.
    """
    causes = life.distributions[0].causes()
    if not causes or time == np.inf:
        return None
    if is_at_limit(life, time, step):
        return min(causes, key=lambda name: derived.hard_limit(causes[name]))
    found = cause_shares(life, time + step, CAUSE_STEPS // 8)
    return max(found, key=lambda name: found[name])
