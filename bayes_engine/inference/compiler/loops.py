"""A program's loops and sums, written straight into LLVM's code by a Numba intrinsic.

As Python source they would run to a thousand lines or more, and Numba's analysis of so long a function takes several
times as long as making the machine code. Each scalar operation is still Numba's own.
"""

from __future__ import annotations

import ast
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce
from typing import TYPE_CHECKING, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_engine.inference.compiler.program import CHAINED, OPERATIONS, Loop, Program, Step
from bayes_engine.numerics.arrays import Array, Ints

if TYPE_CHECKING:
    from numba.core.base import BaseContext

DOUBLES, INTS, LONGS = (types.CPointer(element) for element in (types.double, types.int32, types.int64))
OPERATORS: dict[type, Callable[..., object]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.FloorDiv: operator.floordiv, ast.Pow: operator.pow, ast.BitAnd: operator.and_, ast.BitOr: operator.or_},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne},
    ast.USub: operator.neg,
}
MODULES = {"math": math, "np": np}


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"reassoc", "contract"})
def _add_up(w: Array, count: int, ends: Ints, sources: Ints, weights: Array, first: int) -> None:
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
def _accumulate(w: Array, runs: int, length: int, sources: Ints, targets: Ints) -> None:
    for j in range(runs):
        total = 0.0
        for k in range(j * length, (j + 1) * length):
            total += w[sources[k]]
            w[targets[k]] = total


# For each kind of step, its function, and the types of the table's entries that follow the work array as its arguments.
TOTALS = _add_up, (types.int64, INTS, INTS, DOUBLES, types.int64)
SUMS = {"sum": TOTALS, "increment": TOTALS, "cumsum": (_accumulate, (types.int64, types.int64, INTS, INTS))}


class Typed(NamedTuple):
    """A value in LLVM's code, with its Numba type."""

    value: ir.Value
    type: types.Type


@cache
def _expression(operation: str) -> ast.expr:
    return ast.parse(OPERATIONS[operation].source.format("x0", "x1", "x2"), mode="eval").body


class _Writer:
    """Writes stages that work on the array `w`. They read the table `t` from the place `first` on."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder, w: ir.Value, t: ir.Value, first: int) -> None:
        self.context, self.builder, self.w, self.t = context, builder, w, t
        self.places: Iterator[int] = itertools.count(first)
        self.functions: dict[tuple, tuple] = {}

    def at(self, pointer: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.gep(pointer, [index])

    def entry(self, kind: types.Type = types.int64) -> ir.Value:
        """The table's next entry, as a whole number or as a pointer."""
        value = self.builder.load(self.at(self.t, cgutils.intp_t(next(self.places))))
        return value if kind == types.int64 else self.builder.inttoptr(value, self.context.get_value_type(kind))

    def call(self, function: Callable, *arguments: Typed) -> Typed:
        """Type and lower a call as Numba does."""
        context, key = self.context, (function, *(one.type for one in arguments))
        if key not in self.functions:
            kind = context.typing_context.resolve_value_type(function)
            signature = context.typing_context.resolve_function_type(kind, key[1:], {})
            self.functions[key] = signature, context.get_function(kind, signature)
        signature, lower = self.functions[key]
        values = [context.cast(self.builder, *one, wanted) for one, wanted in zip(arguments, signature.args)]
        return Typed(lower(self.builder, values), signature.return_type)

    def evaluate(self, node: ast.expr, operands: Sequence[ir.Value]) -> Typed:
        """Write one of the expressions in `OPERATIONS`."""
        match node:
            case ast.Name(name):
                return Typed(operands[int(name[1:])], types.double)
            case ast.Constant(float(value)):
                return Typed(self.context.get_constant(types.double, value), types.double)
            case ast.IfExp(test, first, second):
                return self.either(test, (first, second), operands)
            case ast.UnaryOp(sign, operand):
                function, parts = OPERATORS[type(sign)], [operand]
            case ast.BinOp(left, symbol, right) | ast.Compare(left, [symbol], [right]):
                function, parts = OPERATORS[type(symbol)], [left, right]
            case ast.Call(ast.Attribute(ast.Name(module), name), parts):
                function = getattr(MODULES[module], name)
            case _:
                raise NotImplementedError(ast.unparse(node))
        return self.call(function, *(self.evaluate(part, operands) for part in parts))

    def either(self, test: ast.expr, branches: Sequence[ast.expr], operands: Sequence[ir.Value]) -> Typed:
        """Only the branch that is taken is computed."""
        builder, ends = self.builder, []
        with builder.if_else(self.context.cast(builder, *self.evaluate(test, operands), types.boolean)) as blocks:
            for block, branch in zip(blocks, branches):
                with block:
                    ends.append((self.evaluate(branch, operands).value, builder.block))
        joined = builder.phi(ir.DoubleType())
        for end in ends:
            joined.add_incoming(*end)
        return Typed(joined, types.double)

    def compute(self, steps: Sequence[Step], values: dict[int, ir.Value]) -> None:
        """Add each step's result to the `values`, which are by tensor."""
        for step in steps:

            def apply(*operands: ir.Value, operation: str = step.setting) -> ir.Value:
                return self.evaluate(_expression(operation), operands).value

            operands = [values[operand] for operand in step.operands]
            values[step.outputs[0]] = reduce(apply, operands) if step.setting in CHAINED else apply(*operands)

    def loop(self, program: Program, loop: Loop) -> None:
        builder, length = self.builder, self.entry()
        values, in_order, gathered = {}, {}, {}
        for tensor in loop.reads:
            kind = program.tensors[tensor]
            if kind.moves and not kind.is_one_number and tensor not in loop.in_order:
                gathered[tensor] = self.entry(INTS)
                continue
            start = self.at(self.w, self.entry()) if kind.moves else self.entry(DOUBLES)
            if kind.is_one_number:
                values[tensor] = builder.load(start)
            else:
                in_order[tensor] = start
        targets = {tensor: self.at(self.w, self.entry()) for tensor in loop.writes}

        def element(i: ir.Value) -> None:
            for tensor, start in in_order.items():
                values[tensor] = builder.load(self.at(start, i))
            for tensor, places in gathered.items():
                values[tensor] = builder.load(self.at(self.w, builder.load(self.at(places, i))))
            self.compute(loop.steps, values)
            for tensor, start in targets.items():
                builder.store(values[tensor], self.at(start, i))

        if program.tensors[loop.steps[0].outputs[0]].is_one_number:
            element(cgutils.intp_t(0))
        else:
            with cgutils.for_range(builder, length) as turn:
                element(turn.index)

    def sum(self, step: Step) -> None:
        function, kinds = SUMS[step.kind]
        self.call(function, Typed(self.w, DOUBLES), *(Typed(self.entry(kind), kind) for kind in kinds))


def entries_of(stage: Step | Loop) -> int:
    """How many of the table's entries a loop or a sum reads."""
    return 1 + len(stage.reads) + len(stage.writes) if isinstance(stage, Loop) else len(SUMS[stage.kind][1])


def as_intrinsic(program: Program, stages: Sequence[Step | Loop], first: int) -> Callable:
    """A function of the work array and the table that runs these loops and sums, whose entries begin at `first`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: object, arguments: tuple) -> ir.Value:
        writer = _Writer(context, builder, arguments[0], arguments[1], first)
        for stage in stages:
            if isinstance(stage, Loop):
                writer.loop(program, stage)
            else:
                writer.sum(stage)
        return context.get_dummy_value()

    @intrinsic
    def run(typing_context: object, w: types.Type, t: types.Type) -> tuple:
        return types.void(DOUBLES, LONGS), generate

    return run
