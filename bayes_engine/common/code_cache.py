"""Compiled code, kept on disk so that a new process neither compiles nor imports PyMC.

An entry is filed under its own key together with this package's source and the libraries' versions and settings. It is
compressed, which gives it a checksum, and one that cannot be read is made again. The folder can be deleted at any time.
"""

from __future__ import annotations

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import joblib
import platformdirs

from bayes_engine.common import source_hashes
from bayes_engine.common.files import as_path

KEPT_UNUSED = timedelta(days=60)
LIBRARIES = ("numba", "llvmlite", "nutpie", "pymc", "pytensor", "numpy", "scipy")
Entry = TypeVar("Entry")


def usable() -> bool:
    """Whether the code on disk is still the code that is running; an upgrade under an open notebook parts them."""
    loaded = [name for name in LIBRARIES if hasattr(sys.modules.get(name), "__version__")]
    same_libraries = all(sys.modules[name].__version__ == version(name) for name in loaded)
    return same_libraries and source_hashes.stamps() == source_hashes.AT_IMPORT


def _settings() -> list[object]:
    """What PyTensor and Numba are told from outside, which can change the code that they make."""
    numba = sorted(item for item in os.environ.items() if re.match("NUMBA_(?!CACHE_DIR|NUM_THREADS)", item[0]))
    named = os.environ.get("PYTENSORRC", os.pathsep.join(["~/.pytensorrc", "~/.pytensorrc.txt"]))
    files = [path.read_bytes() for path in map(as_path, named.split(os.pathsep)) if os.path.isfile(path)]
    return [os.environ.get("PYTENSOR_FLAGS", ""), numba, files]


@cache
def _environment() -> str:
    source = hashlib.sha256(b"".join(Path(path).read_bytes() for path in source_hashes.OF_MODELS)).hexdigest()
    return repr((source, [version(name) for name in LIBRARIES], sys.version, _settings()))


def _memory() -> joblib.Memory:
    """With nowhere to write, or under code that has changed, it keeps nothing."""
    folder = as_path(os.environ.get("BAYES_ENGINE_CACHE") or platformdirs.user_cache_dir("bayes_engine"))
    with suppress(OSError):
        if usable():
            return joblib.Memory(folder / "compiled", compress=1, verbose=0)
    return joblib.Memory(verbose=0)


def _entry(key: str, make: Callable[[], Entry]) -> Entry:
    return make()


def has(key: str) -> bool:
    """Whether something is kept under this key."""
    return _memory().cache(_entry, ignore=["make"]).check_call_in_cache(_environment() + key, None)


def kept(key: str, make: Callable[[], Entry]) -> Entry:
    """What is kept under this key, which is made and stored if need be. Long unused entries then go."""
    memory = _memory()

    def made() -> Entry:
        memory.reduce_size(age_limit=KEPT_UNUSED)
        return make()

    return memory.cache(_entry, ignore=["make"])(_environment() + key, made)
