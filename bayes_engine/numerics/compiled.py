"""How the package's loops are compiled."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numba import njit, types

from bayes_engine.common import files, source_hashes

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

NOT_FROM_PYTHON = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _can_be_cached(path: str) -> bool:
    """Numba tries a folder with tempfile, which on Windows retries almost without end if it cannot be written."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(path).with_name("__pycache__"))
    return os.name != "nt" or files.writable(folder)


def kernel(function: Callable) -> Dispatcher:
    """A function compiled by Numba, and kept on disk if there is anywhere to write.

    Numba watches only the file that defines a function, though constants and steps from other files are built in too.
    It files its code under the function's qualified name, so that name is given a hash of all those files.

    Copy arrays in loops here: assigning an array to a slice takes Numba a second or more to compile.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
    path, name = function.__code__.co_filename, function.__qualname__
    if (digest := source_hashes.digest(path)) is None or not _can_be_cached(path):
        return _for_any_constants(njit(function, **options))
    function.__qualname__ = f"{name}.{digest}"
    try:
        compiled = njit(function, cache=True, **options)
    except RuntimeError:
        return _for_any_constants(njit(function, **options))
    with suppress(OSError, AttributeError):
        for stored in Path(compiled.stats.cache_path).glob(f"{Path(path).stem}.{name}[.-]*.nb[ic]"):
            if digest not in stored.name:
                stored.unlink()
    return _for_any_constants(compiled)


def _for_any_constants(compiled: Dispatcher) -> Dispatcher:
    """Numba would compile a function again for each constant that it is called with, such as the place of a slot."""
    with suppress(AttributeError):
        template = compiled.get_call_template
        compiled.get_call_template = lambda arguments, named: template(tuple(map(types.unliteral, arguments)), named)
    return compiled


def inlined(function: Callable) -> Dispatcher:
    """A small step of a kernel, which is built into it so that its values stay in registers."""
    return _for_any_constants(njit(function, forceinline=True, fastmath={"contract"}, **NOT_FROM_PYTHON))


def step(function: Callable) -> Dispatcher:
    """A larger step of a kernel, which is compiled once however often it is called. It may not allocate an array."""
    return _for_any_constants(njit(function, _nrt=False, **NOT_FROM_PYTHON))


def _as_it_is(target: tuple) -> tuple:
    return target


try:
    from bayes_engine.numerics.references import by_reference as by_reference
except ImportError:  # it rests on Numba's internals; a tuple that is passed whole gives the same result, more slowly
    by_reference = inlined(_as_it_is)


def keep_memory() -> None:
    """Stop the C library from handing a kernel's work space back to the system after every gradient.

    That trebles the time for a large fleet. glibc keeps up to twice the largest block that it has freed, below 32 MB.
    """
    np.empty(30_000_000, np.uint8)
