"""Errors, warnings, and the guards on arguments that raise them."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable

MAX_ROWS = 5_000_000
MAX_FILE_BYTES = 1_000_000_000
MAX_UNITS = 20_000
MAX_GROUPS = 2_000
MAX_DRAWS = 1_000_000
HARMLESS_WARNINGS = ".*(BLAS|Cannot cache compiled function).*"  # from compiling; a user need not act on them
MAX_CELLS = 250_000_000
MAX_STATES = 40_000_000


class DataError(ValueError):
    """Input that cannot be used. The message says where the problem is and how to correct it.

    It is a subclass of `ValueError`.
    """


class FitWarning(UserWarning):
    """A fit was made, but something about it needs attention.

    The same text is kept in the `warnings` of the fit, and of every life and decision that is made from it.
    """


class NotOffered(DataError, NotImplementedError):
    """A model was asked for something that it does not have, such as point estimates."""


def suggest(word: object, known: Iterable[object]) -> str:
    """The closing sentence of an error about an unknown name."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(str(word), names, n=1)
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Choose from: {listed or 'none'}."


def choice(name: str, value: object, known: Iterable[object]) -> None:
    """Refuse a value that is not one of `known`."""
    known = list(known)
    if value not in known:
        raise DataError(f"{name}={value!r} is not known. {suggest(value, known)}")


def number(name: str, value: object, *, above: float | None = None, least: float | None = None) -> float:
    """A finite number, optionally bounded from below."""
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 1023:  # which no float can hold
        value = math.inf
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise DataError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    if above is not None and result <= above:
        raise DataError(f"{name} must be above {above:g}, not {result:g}.")
    if least is not None and result < least:
        raise DataError(f"{name} must be at least {least:g}, not {result:g}.")
    return result


def probability(name: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        raise DataError(f"{name} is a probability and must lie between 0 and 1, not {result:g}.")
    return result


def whole(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """A whole number within bounds."""
    result = number(name, value, least=least)
    if result != int(result):
        raise DataError(f"{name} must be a whole number, not {result:g}.")
    if most is not None and result > most:
        raise DataError(f"{name}={int(result):,} is past the limit of {most:,}.")
    return int(value) if isinstance(value, numbers.Integral) else int(result)


def within_limit(what: str, count: float, limit: int, remedy: str) -> None:
    """Refuse work that is past a stated limit, before it starts."""
    if count > limit:
        shown = f"{int(count):,}" if count < 1e15 else f"{count:.3g}"
        raise DataError(f"{shown} {what} is past the limit of {limit:,}. {remedy}")
