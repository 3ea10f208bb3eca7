"""The filter's five states, and linear algebra on them. As tuples they never touch memory, which is far quicker."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import inlined


class State(NamedTuple):
    """The margin is `level` + `break_in`, and a reading adds the `transient`. Between washes the level falls at the
    rate `loss`, of which `fouling` is the part that a wash gives back."""

    level: float
    loss: float
    transient: float
    fouling: float
    break_in: float


Matrix: TypeAlias = tuple[State, State, State, State, State]


@inlined
def zeros() -> State:
    """Zeros."""
    return State(0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def observed(x: State) -> float:
    """Z x, which is what a reading shows of a state."""
    return x.level + x.transient + x.break_in


@inlined
def plus_z(x: State, k: float) -> State:
    """x + k Z'."""
    return State(x.level + k, x.loss, x.transient + k, x.fouling, x.break_in + k)


@inlined
def scaled(x: State, k: float) -> State:
    """k x."""
    return State(k * x[0], k * x[1], k * x[2], k * x[3], k * x[4])


@inlined
def plus(x: State, k: float, y: State) -> State:
    """x + k y."""
    return State(x[0] + k * y[0], x[1] + k * y[1], x[2] + k * y[2], x[3] + k * y[3], x[4] + k * y[4])


@inlined
def dot(x: State, y: State) -> float:
    """x'y."""
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3] + x[4] * y[4]


@inlined
def times(m: Matrix, x: State) -> State:
    """M x."""
    return State(dot(m[0], x), dot(m[1], x), dot(m[2], x), dot(m[3], x), dot(m[4], x))


@inlined
def transposed(m: Matrix) -> Matrix:
    """M'."""
    a, b, c, d, e = m
    return (
        State(a[0], b[0], c[0], d[0], e[0]),
        State(a[1], b[1], c[1], d[1], e[1]),
        State(a[2], b[2], c[2], d[2], e[2]),
        State(a[3], b[3], c[3], d[3], e[3]),
        State(a[4], b[4], c[4], d[4], e[4]),
    )


@inlined
def symmetric(m: Matrix) -> Matrix:
    """The symmetric matrix with this upper triangle. The compiler then drops all work on the lower one."""
    a, b, c, d, e = m
    return (
        a,
        State(a[1], b[1], b[2], b[3], b[4]),
        State(a[2], b[2], c[2], c[3], c[4]),
        State(a[3], b[3], c[3], d[3], d[4]),
        State(a[4], b[4], c[4], d[4], e[4]),
    )


@inlined
def less_outer(m: Matrix, x: State, y: State) -> Matrix:
    """M - x y'."""
    return plus(m[0], -x[0], y), plus(m[1], -x[1], y), plus(m[2], -x[2], y), plus(m[3], -x[3], y), plus(m[4], -x[4], y)


@inlined
def state_at(array: Array, row: int, slot: int) -> State:
    """From an array of (row, place, state)."""
    return State(
        array[row, slot, 0], array[row, slot, 1], array[row, slot, 2], array[row, slot, 3], array[row, slot, 4]
    )


@inlined
def matrix_at(array: Array, row: int) -> Matrix:
    """From the first five places of a row."""
    a, b, c = state_at(array, row, 0), state_at(array, row, 1), state_at(array, row, 2)
    return a, b, c, state_at(array, row, 3), state_at(array, row, 4)


@inlined
def put(array: Array, row: int, slot: int, x: State) -> None:
    """The reverse of `state_at`."""
    array[row, slot, 0] = x[0]
    array[row, slot, 1] = x[1]
    array[row, slot, 2] = x[2]
    array[row, slot, 3] = x[3]
    array[row, slot, 4] = x[4]


@inlined
def put_matrix(array: Array, row: int, m: Matrix) -> None:
    """The reverse of `matrix_at`."""
    put(array, row, 0, m[0])
    put(array, row, 1, m[1])
    put(array, row, 2, m[2])
    put(array, row, 3, m[3])
    put(array, row, 4, m[4])
