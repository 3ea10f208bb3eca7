"""A computation as plain steps, which can be stored and laid out without PyTensor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_engine.numerics.arrays import Array


class Unsupported(Exception):
    """The graph has an operation that this compiler does not know."""


class Tensor(NamedTuple):
    """A value: whether it `moves` with the sampler's point, which of its axes have length 1, and its type."""

    moves: bool
    pattern: tuple[bool, ...]
    dtype: str

    @property
    def is_one_number(self) -> bool:
        """Whether it has one element, whatever the data."""
        return all(self.pattern)


class Step(NamedTuple):
    """An operation on tensors, which are known by number. Its `operands` hold values. Its `indices` never move,
    and hold places, sizes, a sum's weights or a kernel's data."""

    kind: str
    operands: tuple[int, ...]
    indices: tuple[int, ...]
    outputs: tuple[int, ...]
    setting: Any = None


class Loop(NamedTuple):
    """Elementwise steps over one shape. Of the tensors that it `reads`, those `in_order` need no list of places."""

    steps: tuple[Step, ...]
    reads: tuple[int, ...]
    in_order: frozenset[int]
    writes: tuple[int, ...]


class Program(NamedTuple):
    """`stages` that lead from the `free` variables, the `data` and the `constants` to the `results`."""

    tensors: tuple[Tensor, ...]
    free: dict[str, int]
    data: dict[str, int]
    constants: dict[int, Array]
    stages: tuple[Step | Loop, ...]
    results: tuple[int, ...]

    def without_code(self) -> Program:
        """All that `table.py` needs, and nothing that is slow to store or to load."""
        stages = (
            stage._replace(setting=None) if isinstance(stage, Step) and stage.kind == "kernel" else stage
            for stage in self.stages
        )
        return self._replace(stages=tuple(stages))


class Operation(NamedTuple):
    """An elementwise operation in NumPy, and as scalar source in which truth values are 0.0 and 1.0."""

    on_arrays: Callable[..., Array]
    source: str


def _log1mexp(x: Array) -> Array:
    return np.where(x > -0.693, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


# This is written alike in the softplus and in its slope, so that it is computed once.
_EXP = "math.exp(37.0 if {0} > 37.0 else {0})"

# By PyTensor's names. One with two operands may be given more, and is then applied from the left.
OPERATIONS = {
    "Add": Operation(np.add, "{0} + {1}"),
    "Sub": Operation(np.subtract, "{0} - {1}"),
    "Mul": Operation(np.multiply, "{0} * {1}"),
    "TrueDiv": Operation(np.divide, "{0} / {1}"),
    "IntDiv": Operation(np.floor_divide, "{0} // {1}"),
    "Pow": Operation(np.power, "{0} ** {1}"),
    "Neg": Operation(np.negative, "-{0}"),
    "Abs": Operation(np.abs, "math.fabs({0})"),
    "Sign": Operation(np.sign, "np.sign({0})"),
    "Floor": Operation(np.floor, "np.floor({0})"),
    "Reciprocal": Operation(np.reciprocal, "1.0 / {0}"),
    "Sqr": Operation(np.square, "{0} * {0}"),
    "Sqrt": Operation(np.sqrt, "math.sqrt({0})"),
    "Exp": Operation(np.exp, "math.exp({0})"),
    "Expm1": Operation(np.expm1, "math.expm1({0})"),
    "Log": Operation(np.log, "math.log({0})"),
    "Log1p": Operation(np.log1p, "math.log1p({0})"),
    "Tanh": Operation(np.tanh, "math.tanh({0})"),
    "Erf": Operation(special.erf, "math.erf({0})"),
    "Erfc": Operation(special.erfc, "math.erfc({0})"),
    "GammaLn": Operation(special.gammaln, "math.lgamma({0})"),
    "Sigmoid": Operation(special.expit, f"{_EXP} / (1.0 + {_EXP})"),
    "Softplus": Operation(
        lambda x: np.logaddexp(0, x), f"({{0}} - 37.0 if {{0}} > 37.0 else 0.0) + math.log1p({_EXP})"
    ),
    "Log1mexp": Operation(_log1mexp, "math.log(-math.expm1({0})) if {0} > -0.693 else math.log1p(-math.exp({0}))"),
    "Maximum": Operation(np.maximum, "np.maximum({0}, {1})"),
    "Minimum": Operation(np.minimum, "np.minimum({0}, {1})"),
    "Switch": Operation(np.where, "{1} if {0} else {2}"),
    "LT": Operation(np.less, "1.0 * ({0} < {1})"),
    "LE": Operation(np.less_equal, "1.0 * ({0} <= {1})"),
    "GT": Operation(np.greater, "1.0 * ({0} > {1})"),
    "GE": Operation(np.greater_equal, "1.0 * ({0} >= {1})"),
    "EQ": Operation(np.equal, "1.0 * ({0} == {1})"),
    "NEQ": Operation(np.not_equal, "1.0 * ({0} != {1})"),
    "IsInf": Operation(np.isinf, "1.0 * math.isinf({0})"),
    "IsNan": Operation(np.isnan, "1.0 * math.isnan({0})"),
    "AND": Operation(np.logical_and, "1.0 * (({0} != 0.0) & ({1} != 0.0))"),
    "OR": Operation(np.logical_or, "1.0 * (({0} != 0.0) | ({1} != 0.0))"),
    "Invert": Operation(np.logical_not, "1.0 * ({0} == 0.0)"),
    "Identity": Operation(np.asarray, "{0}"),
    "Second": Operation(lambda like, value: np.broadcast_arrays(like, value)[1], "{1}"),
}
CHAINED = ("Add", "Mul", "Maximum", "Minimum", "AND", "OR")

# Steps that compute new values. Any other only rearranges its operands, or works on the data alone.
COMPUTED = ("elementwise", "sum", "increment", "cumsum", "kernel")


class Layout(NamedTuple):
    """The programs of a compiled model's two functions, and the dims of each value that it records."""

    density: Program
    record: Program
    dims: dict[str, tuple[str, ...]]


def length_name(dim: str) -> str:
    """The name under which a dimension's length is among a program's data."""
    return f"length of {dim}"
