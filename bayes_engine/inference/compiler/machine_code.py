"""A Numba function's machine code, in a form that another process can load."""

from __future__ import annotations

import re
from dataclasses import dataclass

from llvmlite import binding as llvm
from numba.core.ccallback import CFunc
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys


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


def extract(function: CFunc) -> Code | None:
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


def processor() -> str:
    """What the code is made for."""
    return repr(cpu_target.target_context.codegen().magic_tuple())
