"""The maps from the sampler's coordinates, as PyMC takes them."""

from __future__ import annotations

from collections.abc import Sequence

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable

from bayes_engine.inference.coordinates import Coordinates


class Link(Transform):
    """value = a + b f(x), as in `Prior.link`. PyMC wants a and b to come from the variable's own inputs."""

    name = "free"
    ndim_supp = 0

    def __init__(self, kind: str, family: str) -> None:
        self.kind = kind
        self.family = family

    def _ends(self, inputs: Sequence[TensorVariable]) -> tuple[TensorVariable | float, TensorVariable | float]:
        if self.family in ("Uniform", "TruncatedNormal"):
            return inputs[-2], inputs[-1] - inputs[-2] if self.kind == "interval" else 1.0
        if self.family == "Triangular":
            return inputs[-3], inputs[-1] - inputs[-3]
        if self.kind == "affine":
            return inputs[-2], inputs[-1]
        return 0.0, inputs[-1] / 2 if self.kind == "softplus" else 1.0

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        maps = {"affine": lambda x: x, "log": pt.exp, "softplus": pt.softplus, "interval": pt.sigmoid}
        a, b = self._ends(inputs)
        return a + b * maps[self.kind](value)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        a, b = self._ends(inputs)
        y = (value - a) / b
        if self.kind == "softplus":
            return y + pt.log(-pt.expm1(-y))
        return y if self.kind == "affine" else pt.log(y) if self.kind == "log" else pt.log(y / (1 - y))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        slopes = {"affine": pt.zeros_like(value), "log": value, "softplus": -pt.softplus(-value)}
        return pt.log(self._ends(inputs)[1]) + slopes.get(self.kind, -pt.softplus(value) - pt.softplus(-value))


class Placed(Transform):
    """`Coordinates` of this kind, whose `count` tensors are the last inputs of the variable."""

    name = "free"

    def __init__(self, kind: type, count: int) -> None:
        self.kind = kind
        self.count = count

    def at(self, inputs: Sequence[Variable]) -> Coordinates:
        """The coordinates among a variable's inputs."""
        tensors = [each for each in inputs if isinstance(each, TensorVariable)]
        return self.kind(*tensors[-self.count :])

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return self.at(inputs).value(value, pt)

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return self.at(inputs).coordinate(value, pt)

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return self.at(inputs).log_jacobian(value, pt)
