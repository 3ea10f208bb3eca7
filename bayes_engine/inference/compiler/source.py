"""A program's loops as Python source, compiled by Numba to a C function that nutpie can call.

In the source `w` is the work array, and `t` the table, whose entries are read in the order that `table.py` wrote them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayes_engine.inference.compiler.program import CHAINED, OPERATIONS, Loop, Program, Step

DOUBLES = types.CPointer(types.double)
TABLES = types.CPointer(types.int64)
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
    types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, TABLES),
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
    types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, TABLES),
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
    def cast(typing_context: object, address: types.Type) -> tuple:
        def generate(context: Any, builder: Any, signature: object, arguments: tuple) -> object:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(address), generate

    return cast


SCOPE = {"math": math, "np": np, "carray": numba.carray}
SCOPE |= {"doubles": _pointer_to(types.double), "ints": _pointer_to(types.int32), "longs": _pointer_to(types.int64)}


def compiled(program: Program, caller: Caller) -> CFunc:
    """The program as a C function."""
    kernels = [step for step in program.stages if isinstance(step, Step) and step.kind == "kernel"]
    scope = SCOPE | {f"kernel{step.outputs[0]}": step.setting for step in kernels}
    exec(source_of(program, caller), scope)
    return numba.cfunc(caller.signature, error_model="numpy")(scope["function"])


def source_of(program: Program, caller: Caller) -> str:
    """The function's text."""
    entries = (f"t[{place}]" for place in itertools.count(FIRST_ENTRY))
    lines: list[str] = []
    for stage in program.stages:
        if isinstance(stage, Loop):
            lines += _loop(program, stage, entries)
        elif program.tensors[stage.outputs[0]].moves and stage.kind in STEPS:
            lines += STEPS[stage.kind](program, stage, entries)
    lines.append(f"results = ints({next(entries)})")
    return caller.head + START + "\n".join(f"    {line}" for line in lines) + caller.tail


def _expression(step: Step, names: dict[int, str]) -> str:
    form = OPERATIONS[step.setting].source.format
    operands = [names[operand] for operand in step.operands]
    return reduce(form, operands) if step.setting in CHAINED else form(*operands)


def _loop(program: Program, loop: Loop, entries: Iterator[str]) -> list[str]:
    own = f"_{loop.steps[0].outputs[0]}"  # a name that is set once is quicker for Numba to follow
    names = {tensor: f"x{tensor}{own}" for tensor in (*loop.reads, *(step.outputs[0] for step in loop.steps))}
    length = next(entries)
    before = []
    body = []
    for tensor in loop.reads:
        name = names[tensor]
        entry = next(entries)
        kind = program.tensors[tensor]
        if kind.is_one_number:
            before.append(f"{name} = w[{entry}]" if kind.moves else f"{name} = doubles({entry})[0]")
        elif not kind.moves:
            before.append(f"p{name} = doubles({entry})")
            body.append(f"{name} = p{name}[i]")
        elif tensor in loop.in_order:
            before.append(f"p{name} = {entry}")
            body.append(f"{name} = w[p{name} + i]")
        else:
            before.append(f"p{name} = ints({entry})")
            body.append(f"{name} = w[p{name}[i]]")
    body += [f"{names[step.outputs[0]]} = {_expression(step, names)}" for step in loop.steps]
    if program.tensors[loop.steps[0].outputs[0]].is_one_number:
        return before + body + [f"w[{next(entries)}] = {names[tensor]}" for tensor in loop.writes]
    before += [f"p{names[tensor]} = {next(entries)}" for tensor in loop.writes]
    body += [f"w[p{names[tensor]} + i] = {names[tensor]}" for tensor in loop.writes]
    return [*before, f"for i in range({length}):", *(f"    {line}" for line in body)]


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"reassoc", "contract"})
def _add_up(w: Any, count: int, ends: Any, sources: Any, weights: Any, first: int) -> None:
    for j in range(count):
        start, end = np.int64(ends[j]), np.int64(ends[j + 1])
        total = 0.0
        if end > start and sources[end - 1] - sources[start] == end - 1 - start:  # side by side, which is quicker
            shift = sources[start] - start
            for k in range(start, end):
                total += weights[k] * w[shift + k]
        else:
            for k in range(start, end):
                total += weights[k] * w[sources[k]]
        w[first + j] = total


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _accumulate(w: Any, runs: int, length: int, sources: Any, targets: Any) -> None:
    for j in range(runs):
        total = 0.0
        for k in range(j * length, (j + 1) * length):
            total += w[sources[k]]
            w[targets[k]] = total


def _totals(program: Program, step: Step, entries: Iterator[str]) -> list[str]:
    return ["add_up(w, {}, ints({}), ints({}), doubles({}), {})".format(*itertools.islice(entries, 5))]


def _cumsum(program: Program, step: Step, entries: Iterator[str]) -> list[str]:
    return ["accumulate(w, {}, {}, ints({}), ints({}))".format(*itertools.islice(entries, 4))]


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
        "try:",
        f"    loglik, score = kernel{step.outputs[0]}({', '.join(arguments)})",
        "except Exception:",
        "    return -1",
        f"for i in range({rows}):",
        f"    w[{next(entries)} + i] = loglik[i]",
        f"    for j in range({columns}):",
        f"        w[{next(entries)} + i * {columns} + j] = score[i, j]",
    ]


STEPS = {"sum": _totals, "increment": _totals, "cumsum": _cumsum, "kernel": _kernel}
SCOPE |= {"add_up": _add_up, "accumulate": _accumulate}
