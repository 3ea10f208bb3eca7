"""A program as a C function that nutpie can call, which Numba compiles from a short Python source.

That source sets up the work array, runs the loops and the models' kernels in turn, and copies the results.
In the source `w` is the work array, and `t` the table, whose entries are read in the order that `table.py` wrote them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayes_engine.inference.compiler import loops
from bayes_engine.inference.compiler.loops import DOUBLES, LONGS
from bayes_engine.inference.compiler.program import COMPUTED, Loop, Program, Step

# A C function cannot raise: Numba would print the exception and return 0, which nutpie takes for success. So whatever
# can raise is caught, and a negative result stops the sampler. The loops themselves cannot raise.
START = """
    try:
        work = np.empty(t[0])
    except Exception:
        return -1
    w = doubles(work.ctypes.data)
    at, fixed = ints(t[2]), doubles(t[3])
    for i in range(t[1]):
        w[at[i]] = fixed[i]
    for i in range(np.int64(size)):
        w[1 + i] = point[i]
"""
FIRST_ENTRY = 4


class Caller(NamedTuple):
    """One of the two functions that nutpie calls. Its last argument holds the address of each one's table."""

    signature: object
    head: str
    tail: str


DENSITY = Caller(
    types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, LONGS),
    "def function(size, point, gradient, density, tables):\n    t = longs(tables[0])",
    """
    density[0] = work[results[0]]
    finite = math.isfinite(density[0])
    for i in range(np.int64(size)):
        gradient[i] = work[results[1 + i]]
        finite &= math.isfinite(gradient[i])
    return 0 if finite else 4
""",  # to nutpie, a positive result is a point to reject
)
RECORD = Caller(
    types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, LONGS),
    "def function(size, count, point, recorded, tables):\n    t = longs(tables[1])",
    """
    for i in range(np.int64(count)):
        recorded[i] = work[results[i]]
    return 0
""",
)


def _pointer_to(element: types.Type) -> Callable:
    pointer = types.CPointer(element)

    @intrinsic
    def to_pointer(typing_context: object, address: types.Type) -> tuple:
        def generate(context: Any, builder: Any, signature: object, arguments: tuple) -> object:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(address), generate

    return to_pointer


SCOPE = {"math": math, "np": np, "carray": numba.carray}
SCOPE |= {"doubles": _pointer_to(types.double), "ints": _pointer_to(types.int32), "longs": _pointer_to(types.int64)}


def compiled(program: Program, caller: Caller) -> CFunc:
    """The program as a C function."""
    scope, lines, places = dict(SCOPE), [], itertools.count(FIRST_ENTRY)
    entries = (f"t[{place}]" for place in places)
    for is_kernel, group in itertools.groupby(filter(partial(_is_computed, program), program.stages), _is_kernel):
        stages = list(group)
        if is_kernel:
            for step in cast("list[Step]", stages):
                scope[f"kernel{step.outputs[0]}"] = step.setting
                lines += _kernel(program, step, entries)
        else:
            first, *_ = itertools.islice(places, sum(map(loops.entries_of, stages)))
            scope[f"loops{first}"] = loops.as_intrinsic(program, stages, first)
            lines.append(f"loops{first}(w, t)")
    lines.append(f"results = ints({next(entries)})")
    exec(caller.head + START + "\n".join(f"    {line}" for line in lines) + caller.tail, scope)
    return numba.cfunc(caller.signature, error_model="numpy")(scope["function"])


def _is_computed(program: Program, stage: Step | Loop) -> bool:
    """Any other stage is done once for each fit, by `table.py`."""
    return isinstance(stage, Loop) or (stage.kind in COMPUTED and program.tensors[stage.outputs[0]].moves)


def _is_kernel(stage: Step | Loop) -> bool:
    return isinstance(stage, Step) and stage.kind == "kernel"


def _kernel(program: Program, step: Step, entries: Iterator[str]) -> list[str]:
    rows, columns, places, first = itertools.islice(entries, 4)
    arguments = [f"carray(doubles(work.ctypes.data + 8 * np.uint64({first})), ({rows}, {columns}))"]
    for tensor in (program.tensors[index] for index in step.indices):
        pointer = f"{'doubles' if tensor.dtype.startswith('float') else 'longs'}({next(entries)})"
        shape = "".join(f"{length}, " for length in itertools.islice(entries, len(tensor.pattern)))
        arguments.append(f"carray({pointer}, ({shape}))" if shape else f"{pointer}[0]")
    return [
        f"for i in range({rows} * {columns}):",
        f"    w[{first} + i] = w[ints({places})[i]]",
        f"given{step.outputs[0]} = {', '.join(arguments)},",  # within a try, each operation takes far longer to compile
        "try:",
        f"    loglik, score = kernel{step.outputs[0]}(*given{step.outputs[0]})",
        "except Exception:",
        "    return -1",
        f"for i in range({rows}):",
        f"    w[{next(entries)} + i] = loglik[i]",
        f"    for j in range({columns}):",
        f"        w[{next(entries)} + i * {columns} + j] = score[i, j]",
    ]
