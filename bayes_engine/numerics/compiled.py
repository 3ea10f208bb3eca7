"""How the package's loops are compiled."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numba import njit
from numba.core.dispatcher import Dispatcher


def kernel(function: Callable) -> Dispatcher:
    """A function compiled by Numba, and kept on disk if there is anywhere to write."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return njit(function, cache=True, **options)
    except RuntimeError:
        return njit(function, **options)


def inlined(function: Callable) -> Dispatcher:
    """A small step of a kernel, which is built into it so that its values stay in registers."""
    return njit(function, forceinline=True, error_model="numpy", fastmath={"contract"})


def keep_memory() -> None:
    """Stop the C library from handing a kernel's work space back to the system after every gradient.

    That trebles the time for a large fleet. glibc keeps up to twice the largest block that it has freed, below 32 MB.
    """
    np.empty(30_000_000, np.uint8)
