"""Inverting a cumulative hazard that has no inverse of its own."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayes_engine.numerics.arrays import Array

ROOT_TOLERANCE = 1e-10


@np.errstate(all="ignore")
def first_reaching(hazard: Callable[[Array], Array], h: Array, low: Array, high: Array) -> Array:
    """The first time at which the hazard reaches h, which is known to lie from `low` to `high`.

    It is the Illinois method on the logarithms, in which most hazards are nearly straight. Where that is slow, as at a
    jump, every other step halves the bracket.
    """

    def excess(x: Array) -> Array:
        return np.nan_to_num(np.log(hazard(np.exp(x)) / h), nan=0.0, posinf=np.inf, neginf=-np.inf)

    left, right = np.log(np.clip(low, 1e-300, 1e300)), np.log(np.clip(high, 1e-300, 1e300)) - ROOT_TOLERANCE
    below, above = excess(left), excess(right)
    at_an_end = (below >= 0) | (above < 0) | (left >= right)
    ends = np.where(below >= 0, low, high)
    done, root, last_hit = at_an_end, right, np.zeros(np.shape(below))
    for step in range(120):
        if done.all():
            break
        share = below / (below - above)
        x = left + (right - left) * np.where((share > 0) & (share < 1) & (step < 8 or step % 2 == 0), share, 0.5)
        found = excess(x)
        hit = np.where(found >= 0, 1, -1)
        kept = np.where(hit == last_hit, 0.5, 1.0)
        left, below = np.where(hit > 0, left, x), np.where(hit > 0, below * kept, found)
        right, above = np.where(hit > 0, x, right), np.where(hit > 0, found, above * kept)
        is_root = np.abs(found) < ROOT_TOLERANCE
        root = np.where(done, root, np.where(is_root, x, right))
        done, last_hit = done | is_root | (right - left < ROOT_TOLERANCE), hit
    return np.where(at_an_end, ends, np.exp(root))
