"""Compiled models' machine code, kept on disk so that a new process neither compiles nor imports PyMC.

An entry's name is a hash of all that the code depends on: the model's structure, this package's source, the
libraries' versions and settings, and the processor. Entries are written atomically and carry a checksum; one that
cannot be used is a miss. They hold no records, and the folder can be deleted at any time.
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

from bayes_engine.common import source_hashes
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import as_path, atomic
from bayes_engine.inference.problem import pytensor_settings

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
    engine: object


def extract(function: Any) -> Code | None:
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


def usable() -> bool:
    """Whether the code on disk is still the code that is running; an upgrade under an open notebook parts them."""
    loaded = [name for name in LIBRARIES if hasattr(sys.modules.get(name), "__version__")]
    same_libraries = all(sys.modules[name].__version__ == version(name) for name in loaded)
    return same_libraries and source_hashes.stamps() == source_hashes.AT_IMPORT


def _settings() -> list[object]:
    """What PyTensor and Numba are told from outside, which can change the code that they make."""
    numba = sorted(item for item in os.environ.items() if re.match("NUMBA_(?!CACHE_DIR|NUM_THREADS)", item[0]))
    return [os.environ.get("PYTENSOR_FLAGS", ""), numba, [_content(path) for path in pytensor_settings()]]


@cache
def _environment() -> str:
    source = hashlib.sha256(b"".join(Path(path).read_bytes() for path in source_hashes.OF_MODELS)).hexdigest()
    processor = cpu_target.target_context.codegen().magic_tuple()
    return repr((source, [version(name) for name in LIBRARIES], sys.version, _settings(), processor))


def _path(structure: str) -> Path:
    folder = as_path(os.environ.get("BAYES_ENGINE_CACHE") or platformdirs.user_cache_dir("bayes_engine"))
    return folder / f"{hashlib.sha256((_environment() + structure).encode()).hexdigest()[:32]}.model"


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _checked(path: Path) -> bytes | None:
    """What a file holds after its checksum; None if it is no whole entry."""
    content = _content(path)
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def read(structure: str) -> Any:
    """The entry for a structure, or None."""
    path = _path(structure)
    if (content := _checked(path)) is None:
        return None
    with suppress(OSError):
        path.touch()
    return pickle.loads(content)


def write(structure: str, entry: object) -> None:
    """Store an entry and drop long unused ones. A folder that cannot be written only costs time."""
    content = pickle.dumps(entry)
    path = _path(structure)
    with suppress(DataError, OSError):
        with atomic(path) as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
        _drop_unused(path.parent)


def _drop_unused(folder: Path) -> None:
    """The folder may hold other programs' files, so only one with an entry's name and checksum goes."""
    for path in folder.glob("[0-9a-f]" * 32 + ".model"):
        if time.time() - path.stat().st_mtime > UNUSED_DAYS * 86400 and _checked(path) is not None:
            path.unlink()
