"""Compiled models' machine code, kept on disk so that a new process neither compiles nor imports PyMC.

An entry's name is a hash of all that the code depends on: the model's structure, this package's source, the
libraries' versions and the processor. Entries are written atomically and carry a checksum; one that cannot be used
is a miss. They hold no records, and the folder can be deleted at any time.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import re
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs
from llvmlite import binding as llvm
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

import bayes_engine
from bayes_engine.errors import DataError
from bayes_engine.files import atomic

UNUSED_DAYS = 60
LIBRARIES = ("numba", "llvmlite", "nutpie", "pymc", "pytensor", "numpy", "scipy")


@dataclass(frozen=True)
class Code:
    """A function as an object file, with the outside symbols that it needs."""

    name: str
    binary: bytes
    needs: tuple[str, ...]


@dataclass(frozen=True)
class Loaded:
    """A function's address, and the engine that keeps it in memory."""

    address: int
    engine: Any


def extract(function: Any) -> Any:
    """A Numba cfunc's `Code`; None if it holds addresses or Python objects that only this process has."""
    library = function._library
    text = library.get_llvm_str()
    if "numba.dynamic.globals" in text or "ObjModeLiftedWith" in text:
        return None
    needs = re.findall(r'^(?:declare [^@\n]*@|@(?=\S+ = external ))"?([\w.$]+)', text, re.MULTILINE)
    binary = library.serialize_using_object_code()[2][0]
    return Code(function.native_name, binary, tuple(name for name in needs if not name.startswith("llvm.")))


def activate(code: Code) -> Loaded:
    """Load code into an engine of its own: Numba's symbol names are unique only within the process that made them."""
    context = cpu_target.target_context
    rtsys.initialize(context)
    context.codegen()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    if missing := [name for name in code.needs if not llvm.address_of_symbol(name)]:
        raise LookupError(f"symbols not in this process: {missing}")
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.binary))
    engine.finalize_object()
    if not (address := engine.get_function_address(code.name)):
        raise LookupError(f"no function {code.name}")
    return Loaded(address, engine)


def _sources() -> list[Path]:
    root = Path(__file__).parents[1]
    return [path for part in ("numerics", "inference", "models") for path in sorted(root.glob(f"{part}/*.py"))]


def usable() -> bool:
    """Whether the code on disk is still the code that is running; an upgrade under an open notebook parts them."""
    loaded = [name for name in LIBRARIES if hasattr(sys.modules.get(name), "__version__")]
    return all(path.stat().st_ctime < bayes_engine._IMPORTED_AT for path in _sources()) and all(
        sys.modules[name].__version__ == version(name) for name in loaded
    )


@cache
def _environment() -> str:
    sources, libraries = [path.read_bytes() for path in _sources()], [version(name) for name in LIBRARIES]
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    processor = cpu_target.target_context.codegen().magic_tuple()
    return repr((hashlib.sha256(b"".join(sources)).hexdigest(), libraries, sys.version, flags, processor))


def _path(structure: str) -> Path:
    folder = Path(os.environ.get("BAYES_ENGINE_CACHE") or platformdirs.user_cache_dir("bayes_engine"))
    return folder / f"{hashlib.sha256((_environment() + structure).encode()).hexdigest()[:32]}.model"


def read(structure: str) -> Any:
    """The entry for a structure, or None."""
    path = _path(structure)
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        return None
    with suppress(OSError):
        path.touch()
    return pickle.loads(content[32:])


def write(structure: str, entry: Any) -> None:
    """Store an entry and drop long unused ones. A folder that cannot be written only costs time."""
    content, path = pickle.dumps(entry), _path(structure)
    with suppress(DataError, OSError):
        with atomic(path) as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
        for old in path.parent.glob("*.model"):
            if time.time() - old.stat().st_mtime > UNUSED_DAYS * 86400:
                old.unlink()
