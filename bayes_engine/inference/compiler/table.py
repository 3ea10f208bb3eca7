"""Laying a program out for one fit.

The compiled function keeps every moving value in one work array, whose first place holds 0 and whose next hold the
sampler's point. Here the program is run once in NumPy with each moving tensor standing as the array of its places
there. Indexing and reshaping then act on places, and cost the compiled function nothing. The table's entries come in
the order in which `source.py` and `loops.py` read them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bayes_engine.inference.compiler.program import CHAINED, COMPUTED, OPERATIONS, Loop, Program, Step
from bayes_engine.numerics.arrays import Array, Ints


class Table(NamedTuple):
    """The `entries` that the compiled function reads, the `arrays` that they point to, and the results' `shapes`."""

    entries: Ints
    arrays: list[Array]
    shapes: list[tuple[int, ...]]


def lay_out(program: Program, shapes: Mapping[str, tuple[int, ...]], data: Mapping[str, Array]) -> Table:
    """The table for free variables of these shapes, and these data."""
    layout = _Layout(program)
    layout.values |= program.constants
    layout.values |= {
        tensor: _typed(data[name], program.tensors[tensor].dtype) for name, tensor in program.data.items()
    }
    layout.values |= {tensor: layout.reserve(shapes[name]) for name, tensor in program.free.items()}
    with np.errstate(all="ignore"):
        for stage in program.stages:
            layout.add(stage)
    return layout.finished()


def _typed(value: Array, dtype: str) -> Array:
    return value if dtype == "object" else np.asarray(value, float if dtype.startswith("float") else dtype)


def _index(template: Any, indices: Sequence[Array]) -> Any:
    """See `translate._index`."""
    if isinstance(template, slice):
        return slice(*(_index(part, indices) for part in (template.start, template.stop, template.step)))
    return indices[template[0]] if isinstance(template, tuple) else template


def _at(step: Step, indices: Sequence[Array]) -> tuple:
    return tuple(_index(part, indices) for part in step.setting)


def _shuffled(x: Array, order: tuple) -> Array:
    kept = [axis for axis in order if axis != "x"]
    moved = x.transpose([*kept, *(axis for axis in range(x.ndim) if axis not in kept)])
    return moved.reshape([1 if axis == "x" else x.shape[axis] for axis in order])


def _elementwise(step: Step, operands: list[Array], dtype: str) -> Array:
    function = OPERATIONS[step.setting].on_arrays
    if dtype.startswith("float"):
        operands = [np.asarray(operand, float) for operand in operands]
    return reduce(function, operands) if step.setting in CHAINED else function(*operands)


def _changed(step: Step, x: list[Array], indices: list[Array]) -> Array:
    result = np.array(x[0], np.result_type(*x))
    if step.kind == "set":
        result[_at(step, indices)] = x[1]
    else:
        np.add.at(result, _at(step, indices), x[1])
    return result


# Each is given the step, its operands and its indices.
IN_NUMPY: dict[str, Callable[[Step, list[Array], list[Array]], Any]] = {
    "same": lambda step, x, indices: x[0],
    "truncate": lambda step, x, indices: x[0],
    "take": lambda step, x, indices: x[0][_at(step, indices)],
    "set": _changed,
    "increment": _changed,
    "shuffle": lambda step, x, indices: _shuffled(x[0], step.setting),
    "reshape": lambda step, x, indices: x[0].reshape(indices[0]),
    "alloc": lambda step, x, indices: np.broadcast_to(x[0], [int(length) for length in indices]),
    "vector": lambda step, x, indices: np.array(x),
    "join": lambda step, x, indices: np.concatenate(x, step.setting),
    "split": lambda step, x, indices: np.split(x[0], np.cumsum(indices[0])[:-1], step.setting),
    "shape": lambda step, x, indices: np.shape(x[0])[step.setting],
    "sum": lambda step, x, indices: x[0].sum(step.setting),
    "cumsum": lambda step, x, indices: x[0].cumsum(step.setting),
    "reduce": lambda step, x, indices: getattr(np, step.setting[0]).reduce(x[0], step.setting[1]),
    "nonzero": lambda step, x, indices: list(np.nonzero(indices[0])),
    "arange": lambda step, x, indices: np.arange(*indices),
    "slice": lambda step, x, indices: slice(*indices),
}


class _Layout:
    """`values` holds each tensor that does not move, and the places of each that does."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.values: dict[int, Array] = {}
        self.entries: list[int] = []
        self.arrays: list[Array] = []
        self.size = 1
        self.fixed_places = [np.zeros(1, int)]
        self.fixed_values = [np.zeros(1)]

    def reserve(self, shape: tuple[int, ...]) -> Ints:
        start = self.size
        self.size += math.prod(shape)
        return np.arange(start, self.size).reshape(shape)

    def address(self, array: Array, dtype: type) -> int:
        self.arrays.append(np.ascontiguousarray(array, dtype))
        return self.arrays[-1].ctypes.data

    def places(self, tensor: int) -> Ints:
        """A tensor that does not move is given places too, which the compiled function fills first."""
        value = np.asarray(self.values[tensor])
        if self.program.tensors[tensor].moves:
            return value
        places = np.zeros(value.shape, int)
        places[value != 0] = self.reserve((np.count_nonzero(value),))
        self.fixed_places.append(places[value != 0])
        self.fixed_values.append(value[value != 0])
        return places

    def output(self, tensor: int, shape: tuple[int, ...]) -> None:
        self.entries.append(self.size)
        self.values[tensor] = self.reserve(shape)

    def add(self, stage: Step | Loop) -> None:
        if isinstance(stage, Loop):
            self.loop(stage)
            return
        indices = [self.values[tensor] for tensor in stage.indices]
        output = self.program.tensors[stage.outputs[0]]
        operands = [self.places(x) if output.moves else np.asarray(self.values[x]) for x in stage.operands]
        if output.moves and stage.kind in COMPUTED:
            getattr(self, stage.kind)(stage, *operands, *indices)
            return
        if stage.kind == "elementwise":
            found = _elementwise(stage, operands, output.dtype)
        else:
            found = IN_NUMPY[stage.kind](stage, operands, indices)
        for tensor, value in zip(stage.outputs, found if isinstance(found, list) else [found]):
            self.values[tensor] = _typed(value, "int64" if output.moves else self.program.tensors[tensor].dtype)

    def loop(self, loop: Loop) -> None:
        shape = np.broadcast_shapes(*(np.shape(self.values[tensor]) for tensor in loop.reads))
        self.entries.append(math.prod(shape))
        for tensor in loop.reads:
            value = self.values[tensor]
            kind = self.program.tensors[tensor]
            if not kind.is_one_number and np.shape(value) != shape:
                if tensor in loop.in_order and kind.moves:
                    raise ValueError(f"An array of shape {np.shape(value)} meets one of shape {shape}.")
                value = np.broadcast_to(value, shape)
            if not kind.moves:
                self.entries.append(self.address(value, float))
            elif kind.is_one_number or tensor in loop.in_order:
                self.entries.append(value.flat[0] if value.size else 0)
            else:
                self.entries.append(self.address(value, np.int32))
        for tensor in loop.writes:
            self.output(tensor, shape)

    def totals(self, tensor: int, shape: tuple[int, ...], targets: Ints, sources: Ints, weights: Array) -> None:
        """Element j of the tensor is the weighted sum of the sources whose target is j: each once, in rising order."""
        wanted = np.flatnonzero(sources)
        pairs, place = np.unique(targets[wanted] * self.size + sources[wanted], return_inverse=True)
        count = math.prod(shape)
        ends = np.searchsorted(pairs, self.size * np.arange(count + 1))
        self.entries += [count, self.address(ends, np.int32), self.address(pairs % self.size, np.int32)]
        self.entries.append(self.address(np.bincount(place, weights[wanted]), float))
        self.output(tensor, shape)

    def sum(self, step: Step, places: Ints, *factors: Array) -> None:
        places, weights = np.broadcast_arrays(places, math.prod(factors, start=1.0))
        summed = range(places.ndim) if step.setting is None else step.setting
        kept = [1 if axis in summed else length for axis, length in enumerate(places.shape)]
        targets = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), places.shape)
        shape = tuple(length for axis, length in enumerate(places.shape) if axis not in summed)
        self.totals(step.outputs[0], shape, targets.ravel(), places.ravel(), weights.ravel())

    def increment(self, step: Step, base: Ints, added: Ints, *indices: Array) -> None:
        every = np.arange(base.size).reshape(base.shape)
        targets = every[_at(step, indices)]
        sources = np.concatenate([base.ravel(), np.broadcast_to(added, targets.shape).ravel()])
        targets = np.concatenate([every.ravel(), targets.ravel()])
        self.totals(step.outputs[0], base.shape, targets, sources, np.ones(len(sources)))

    def cumsum(self, step: Step, places: Ints) -> None:
        self.values[step.outputs[0]] = self.reserve(places.shape)
        length = places.shape[step.setting]
        self.entries += [places.size // max(length, 1), length]
        for side in (places, self.values[step.outputs[0]]):
            self.entries.append(self.address(np.moveaxis(side, step.setting, -1), np.int32))

    def kernel(self, step: Step, parameters: Ints, *data: Array) -> None:
        self.entries += [*parameters.shape, self.address(parameters, np.int32), self.size]
        self.reserve(parameters.shape)
        for value in data:
            self.entries += [self.address(value, float if value.dtype.kind == "f" else np.int64), *value.shape]
        self.output(step.outputs[0], parameters.shape[:1])
        self.output(step.outputs[1], parameters.shape)

    def finished(self) -> Table:
        results = [self.places(tensor) for tensor in self.program.results]
        if self.size > np.iinfo(np.int32).max:
            raise MemoryError("The model has too many values to compute at once.")
        fixed = np.concatenate(self.fixed_places)
        head = [self.size, len(fixed), self.address(fixed, np.int32)]
        head.append(self.address(np.concatenate(self.fixed_values), float))
        last = self.address(np.concatenate([places.ravel() for places in results]), np.int32)
        return Table(np.array([*head, *self.entries, last], np.int64), self.arrays, [part.shape for part in results])
