"""How the package's loops are compiled."""

from __future__ import annotations

from collections.abc import Callable

from numba import njit
from numba.core.dispatcher import Dispatcher


def kernel(function: Callable) -> Dispatcher:
    """A function compiled by Numba, and kept on disk if there is anywhere to write."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return njit(function, cache=True, **options)
    except RuntimeError:
        return njit(function, **options)
