"""A share that is stated as one number or as a range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

from bayes_engine.common.errors import DataError, number

Share: TypeAlias = float | Sequence[float]


def bounds(name: str, given: Share) -> tuple[float, float]:
    """The two ends of a positive number or of a range, which for a number are the same."""
    ends = list(given) if isinstance(given, list | tuple) else [given] * 2
    if len(ends) != 2 or (low := number(name, ends[0], above=0)) > (high := number(name, ends[1], above=0)):
        raise DataError(f"{name} must be a number, or a range from a lower number to a higher, not {given!r}.")
    return low, high


def share_range(name: str, given: Share) -> tuple[float, float]:
    """As `bounds`, for a share."""
    if (found := bounds(name, given))[1] > 1:
        raise DataError(f"{name} is a share, such as 0.7 for 70%, and cannot be {found[1]:g}.")
    return found


def share_in_words(ends: tuple[float, float]) -> str:
    """Such as "60% to 80%"."""
    return " to ".join(dict.fromkeys(f"{end:.0%}" for end in ends))
