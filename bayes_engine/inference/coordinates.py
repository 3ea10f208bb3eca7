"""Reparameterisations: maps from the sampler's coordinates to a variable, which may depend on other variables.

They change how quickly NUTS mixes, and never the model. Each is a tuple of tensors, led by a `centre` with the shape of
the coordinates. Its three methods take the array library as `xp`.
"""

from __future__ import annotations

from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Coordinates(Protocol):
    """What `Graph.variable` and `Graph.latent` take as `at`."""

    def __iter__(self) -> Iterator[TensorVariable]: ...

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        """The variable at the sampler's x."""

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        """The inverse of `value`."""

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        """log |d value / d x|, in terms that add up to it."""


class Linear(NamedTuple):
    """centre + spread x. A `spread` with one more axis is a triangular matrix."""

    centre: TensorVariable
    spread: TensorVariable

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        if self.spread.ndim > x.ndim:
            return self.centre + (self.spread * x[..., None, :]).sum(axis=-1)
        return self.centre + self.spread * x

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        if self.spread.ndim > value.ndim:
            return xp.linalg.solve(self.spread, (value - self.centre)[..., None])[..., 0]
        return (value - self.centre) / self.spread

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        places = xp.arange(x.shape[-1]) if self.spread.ndim > x.ndim else None
        slope = self.spread if places is None else self.spread[..., places, places]
        return xp.log(xp.abs(slope)) + xp.zeros_like(x)


class LinearWithin(NamedTuple):
    """`Linear` with a triangular `spread`, and each element bent so as never to reach its `low` or its `high`."""

    centre: TensorVariable
    spread: TensorVariable
    low: TensorVariable
    high: TensorVariable

    def _knee(self, xp: ModuleType) -> TensorVariable:
        return xp.sqrt((self.spread**2).sum(axis=-1))

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        y, knee = Linear(self.centre, self.spread).value(x, xp), self._knee(xp)
        return y + knee * (_far_softplus((self.low - y) / knee, xp) - _far_softplus((y - self.high) / knee, xp))

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        knee = self._knee(xp)
        bend = xp.log(xp.expm1((self.low - value) / knee) / xp.expm1((value - self.high) / knee))
        return Linear(self.centre, self.spread).coordinate(value + knee * bend, xp)

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        line, knee = Linear(self.centre, self.spread), self._knee(xp)
        y = line.value(x, xp)
        bends = _far_softplus((self.low - y) / knee, xp) + _far_softplus((y - self.high) / knee, xp)
        return line.log_jacobian(x, xp) + xp.log(-xp.expm1((self.low - self.high) / knee)) - bends


class LogLinear(NamedTuple):
    """`Linear` for the logarithm of a positive variable."""

    centre: TensorVariable
    spread: TensorVariable

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.exp(Linear(*self).value(x, xp))

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        return Linear(*self).coordinate(xp.log(value), xp)

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return Linear(*self).log_jacobian(x, xp) + Linear(*self).value(x, xp)


class Shares(NamedTuple):
    """Shares that add to 1, by the logarithm of each later one's ratio to the first, less its `centre`."""

    centre: TensorVariable

    def _logs(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        ratios = xp.concatenate([xp.zeros(1), self.centre + x])
        return ratios - xp.log(xp.exp(ratios).sum())

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.exp(self._logs(x, xp))

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.log(value[1:] / value[0]) - self.centre

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return self._logs(x, xp).sum()


class Rotated(NamedTuple):
    """`Linear` along some `axes`, which are the columns of an orthogonal matrix."""

    centre: TensorVariable
    spread: TensorVariable
    axes: TensorVariable

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return (self.axes * (self.centre + self.spread * x)).sum(axis=1)

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        return ((self.axes.T * value).sum(axis=1) - self.centre) / self.spread

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.log(self.spread) + xp.zeros_like(x)


class Softplus(NamedTuple):
    """For a positive variable: knee log(1 + exp(x)), which is logarithmic well below the knee and linear above it.

    It suits an sd that the data bound from above and hardly from below, whose logarithm has a cliff and a long tail.
    """

    knee: TensorVariable

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return self.knee * _softplus(x, xp)

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        return _before_softplus(value / self.knee, xp)

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.log(self.knee) - _softplus(-x, xp)


class Between(NamedTuple):
    """For a variable from `low` to `high`: the logit of its share of the way."""

    low: TensorVariable
    high: TensorVariable

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return self.low + (self.high - self.low) * xp.exp(-_softplus(-x, xp))

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.log((value - self.low) / (self.high - value))

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.log(self.high - self.low) - _softplus(x, xp) - _softplus(-x, xp)


class LinearPositive(NamedTuple):
    """`Linear` well above 0, and bent so as never to reach it."""

    centre: TensorVariable
    spread: TensorVariable

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return Softplus(self.spread).value(self.centre / self.spread + x, xp)

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        return Softplus(self.spread).coordinate(value, xp) - self.centre / self.spread

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return Softplus(self.spread).log_jacobian(self.centre / self.spread + x, xp)


class LogAbove(NamedTuple):
    """`LogLinear` well above a `floor` for the logarithm, and bent so as never to reach it."""

    centre: TensorVariable
    spread: TensorVariable
    floor: TensorVariable

    def _height(self, x: TensorVariable) -> TensorVariable:
        return (self.centre - self.floor) / self.spread + x

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.exp(self.floor + self.spread * _softplus(self._height(x), xp))

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        return (
            _before_softplus((xp.log(value) - self.floor) / self.spread, xp) - (self.centre - self.floor) / self.spread
        )

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        height = self._height(x)
        return self.floor + self.spread * _softplus(height, xp) + xp.log(self.spread) - _softplus(-height, xp)


class LinearShare(NamedTuple):
    """`Linear` well within 0 and 1, and bent so as never to reach either."""

    centre: TensorVariable
    spread: TensorVariable

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        height = self.centre / self.spread + x
        return self.spread * (_softplus(height, xp) - _softplus(height - 1 / self.spread, xp))

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        height = _before_softplus(value / self.spread, xp) - xp.log(-xp.expm1((value - 1) / self.spread))
        return height - self.centre / self.spread

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        height = self.centre / self.spread + x
        bends = _softplus(-height, xp) + _softplus(height - 1 / self.spread, xp)
        return xp.log(self.spread) + xp.log(-xp.expm1(-1 / self.spread)) - bends


def _softplus(x: TensorVariable, xp: ModuleType) -> TensorVariable:
    return (x + xp.abs(x)) / 2 + xp.log1p(xp.exp(-xp.abs(x)))


def _far_softplus(x: TensorVariable, xp: ModuleType) -> TensorVariable:
    """For an x that may be hugely negative, where the gradient of `_softplus` is a difference of huge terms."""
    return _softplus(xp.maximum(x, -700.0), xp)


def _before_softplus(value: TensorVariable, xp: ModuleType) -> TensorVariable:
    return value + xp.log(-xp.expm1(-value))
