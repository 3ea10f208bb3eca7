"""Special functions written out in plain operations.

PyTensor's rewrites and gradients bring these in, and our compiler has no code for them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.graph import Apply, FunctionGraph, node_rewriter
from pytensor.graph.rewriting.basic import WalkingGraphRewriter
from pytensor.scalar.math import Erfcx, Psi
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.special import Softmax


def erfcx(x: pt.TensorVariable) -> pt.TensorVariable:
    """exp(x²) erfc(x); past 25, where erfc nears underflow, by its asymptotic series."""
    near = pt.minimum(x, 25.0)
    far = pt.maximum(x, 25.0)
    u = 1 / (2 * far**2)
    series = (1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u))))) / (far * math.sqrt(math.pi))
    return pt.switch(x < 25, pt.exp(near**2) * pt.erfc(near), series)


def digamma(x: pt.TensorVariable) -> pt.TensorVariable:
    """For positive x: ten steps of the recurrence, and then the asymptotic series."""
    u = 1 / (x + 10) ** 2
    series = u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u / 132))))
    return pt.log(x + 10) - 0.5 / (x + 10) - series - sum(1 / (x + step) for step in range(10))


@node_rewriter([Elemwise, Softmax])
def _write_out(_: FunctionGraph, node: Apply) -> list[pt.TensorVariable] | None:
    if isinstance(node.op, Softmax):
        powers = pt.exp(node.inputs[0])
        return [powers / powers.sum(axis=node.op.axis, keepdims=True)]
    plain = {Erfcx: erfcx, Psi: digamma}.get(type(node.op.scalar_op))
    return None if plain is None else [plain(node.inputs[0].astype("float64")).astype(node.outputs[0].dtype)]


def written_out(outputs: Sequence[pt.TensorVariable]) -> list[pt.TensorVariable]:
    """These outputs with no erfcx, digamma or softmax."""
    graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False, copy_orphans=False)
    WalkingGraphRewriter(_write_out).rewrite(graph)
    return graph.outputs
