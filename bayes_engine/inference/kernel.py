"""A Numba log-likelihood as a node of a PyTensor graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor import TensorVariable

from bayes_engine.numerics.arrays import Array


class Kernel(Op):
    """A Numba function of (parameters, data...) that gives a log-likelihood and its gradient for each row of
    parameters.
    """

    __props__: tuple[str, ...] = ("function",)

    def __init__(self, function: Callable[..., tuple]) -> None:
        self.function = function

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Array]]) -> None:
        outputs[0][0], outputs[1][0] = self.function(*(x.item() if np.ndim(x) == 0 else x for x in inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, False]] + [[False, False]] * (len(node.inputs) - 1)

    def pullback(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]
    ) -> list[Any]:
        return [cotangents[0][:, None] * outputs[1], *(DisconnectedType()() for _ in inputs[1:])]

    if not hasattr(Op, "pullback"):  # PyTensor 2's name for it
        L_op = pullback


class Terms(Kernel):
    """A `Kernel` whose `function` gives a term for each record, and no gradient.

    The terms add up to the values of `total`, which has one. So the gradient of their sum is exact, and each term is
    given an equal part of it.
    """

    __props__ = ("function", "total")

    def __init__(self, function: Callable[..., tuple], total: Callable[..., tuple]) -> None:
        super().__init__(function)
        self.total = total

    def pullback(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[TensorVariable], cotangents: Sequence[TensorVariable]
    ) -> list[Any]:
        score = Kernel(self.total)(*inputs)[1]
        return [cotangents[0].mean() * score, *(DisconnectedType()() for _ in inputs[1:])]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@numba_funcify.register(Kernel)
def _kernel_in_numba(op: Kernel, node: Apply, **kwargs: object) -> Callable[..., tuple]:
    function = op.function

    @numba.njit
    def call(parameters: Array, first: Array, second: Array, setting: Array) -> tuple:
        return function(np.ascontiguousarray(parameters), first, second, setting.item())

    return call
