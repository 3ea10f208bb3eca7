"""A PyTensor graph as a `Program`. PyTensor 2 and 3 state their indices and axes differently; both are read here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.graph import Apply, Constant, FunctionGraph, Op, Variable
from pytensor.tensor.subtensor import indices_from_subtensor

from bayes_engine.inference.compiler.program import OPERATIONS, Program, Step, Tensor, Unsupported

UNCHANGED = {"SpecifyShape", "CheckAndRaise", "Assert", "CheckParameterValue", "ViewOp", "DeepCopyOp"}
UNCHANGED |= {"DisconnectedGrad", "ZeroGrad", "ScalarFromTensor", "TensorFromScalar"}
ON_DATA_ONLY = {"Nonzero": "nonzero", "ARange": "arange", "MakeSlice": "slice"}
REDUCTIONS = {"Add": "add", "Mul": "multiply", "AND": "logical_and", "OR": "logical_or", "Maximum": "maximum"}


def translate(results: Sequence[Variable], free: Mapping[str, Variable], data: Mapping[str, Variable]) -> Program:
    """The steps from these inputs to these results, not yet gathered into loops."""
    graph = FunctionGraph(outputs=list(results), clone=True, copy_inputs=False, copy_orphans=False)
    numbers: dict[Variable, int] = {}
    tensors: list[Tensor] = []

    def numbered(variable: Variable, moves: bool = False) -> int:
        if variable not in numbers:
            numbers[variable] = len(tensors)
            pattern = getattr(variable.type, "broadcastable", ())
            tensors.append(Tensor(moves, tuple(pattern), getattr(variable.type, "dtype", "object")))
        return numbers[variable]

    free_numbers = {name: numbered(variable, True) for name, variable in free.items()}
    data_numbers = {name: numbered(variable) for name, variable in data.items() if variable in graph.variables}
    if unknown := [variable for variable in graph.inputs if variable not in numbers]:
        raise Unsupported(f"the inputs {unknown}")
    steps = []
    for node in graph.toposort():
        kind, operands, indices, setting = _read(node)
        step = Step(kind, tuple(map(numbered, operands)), tuple(map(numbered, indices)), (), setting)
        moves = _moves(step, tensors)
        steps.append(step._replace(outputs=tuple(numbered(output, moves) for output in node.outputs)))
    outputs = tuple(map(numbered, graph.outputs))
    constants = {number: variable.data for variable, number in numbers.items() if isinstance(variable, Constant)}
    return Program(tuple(tensors), free_numbers, data_numbers, constants, tuple(steps), outputs)


def _moves(step: Step, tensors: Sequence[Tensor]) -> bool:
    moves = step.kind != "shape" and any(tensors[operand].moves for operand in step.operands)
    if any(tensors[index].moves for index in step.indices) or (moves and step.kind in ("reduce", "truncate")):
        raise Unsupported(f"{step.kind} of a free variable")
    return moves


def _read(node: Apply) -> tuple[str, Sequence[Variable], Sequence[Variable], object]:
    """A node's kind, operands, indices and setting."""
    op = node.op
    name = type(op).__name__
    inputs = node.inputs
    if name in UNCHANGED:
        return "same", inputs[:1], (), None
    if name in ON_DATA_ONLY:
        return ON_DATA_ONLY[name], (), inputs, None
    if name == "Elemwise" or name in OPERATIONS:
        return _elementwise(getattr(op, "scalar_op", op), node)
    if name in ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"):
        return "take", inputs[:1], inputs[1:], _index(op, len(inputs) - 1)
    if name in ("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"):
        if getattr(op, "ignore_duplicates", False):  # it adds once at a repeated index, where we would add each time
            raise Unsupported(f"{name} with ignore_duplicates")
        return "set" if op.set_instead_of_inc else "increment", inputs[:2], inputs[2:], _index(op, len(inputs) - 2)
    if name == "Sum":
        return "sum", inputs, (), op.axis
    if name in ("Prod", "All", "Any", "Max"):
        return "reduce", inputs, (), (REDUCTIONS[type(op.scalar_op).__name__], op.axis)
    if name == "CumOp" and op.mode == "add" and op.axis is not None:
        return "cumsum", inputs, (), op.axis
    if name == "Kernel":
        return "kernel", inputs[:1], inputs[1:], op.function
    return _arrangement(name, op, inputs)


def _elementwise(operation: Op, node: Apply) -> tuple[str, Sequence[Variable], Sequence[Variable], object]:
    name = type(operation).__name__
    if name == "Cast":
        keeps_value = np.can_cast(node.inputs[0].type.dtype, node.outputs[0].type.dtype, "same_kind")
        return "elementwise" if keeps_value else "truncate", node.inputs, (), "Identity"
    name = name.removeprefix("Scalar")
    if name not in OPERATIONS or (name in ("AND", "OR", "Invert") and node.outputs[0].type.dtype != "bool"):
        raise Unsupported(str(operation))
    if name in ("Add", "Sub", "Neg") and node.outputs[0].type.dtype == "bool":  # True + True is True there, and 2 here
        raise Unsupported(f"{operation} of truth values")
    return "elementwise", node.inputs, (), name


def _arrangement(name: str, op: Op, inputs: list[Variable]) -> tuple[str, Sequence[Variable], Sequence[Variable], Any]:
    if name == "DimShuffle":
        return "shuffle", inputs, (), tuple(op.new_order)
    if name in ("Shape", "Shape_i"):
        return "shape", inputs, (), getattr(op, "i", slice(None))
    if name in ("Reshape", "Alloc"):
        return name.lower(), inputs[:1], inputs[1:], None
    if name == "MakeVector":
        return "vector", inputs, (), None
    if name == "Join":
        return ("join", inputs, (), op.axis) if hasattr(op, "axis") else ("join", inputs[1:], (), int(inputs[0].data))
    if name == "Split":
        return "split", inputs[:1], inputs[-1:], op.axis if hasattr(op, "axis") else int(inputs[1].data)
    raise Unsupported(name)


def _index(op: Op, count: int) -> tuple:
    """An index in which each of the node's `count` further inputs stands as its place among them, in a tuple."""
    places = [(place,) for place in range(count)]
    return tuple(indices_from_subtensor(places, op.idx_list)) if getattr(op, "idx_list", None) else tuple(places)
