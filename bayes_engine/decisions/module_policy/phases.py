"""The inner loops of the stochastic module programme. Arrays are (axes before, this part's age, axes after)."""

from __future__ import annotations

import numpy as np

from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel


@kernel
def expect(value: Array, older: Array, chance: Array, cost: float) -> Array:
    """Average over one part's next phase: age i moves to place older[i], or with `chance` fails, to the last place."""
    outer = value.shape[0]
    last = value.shape[1] - 1
    inner = value.shape[2]
    result = np.empty((outer, len(older), inner))
    for o in range(outer):
        if inner == 1:
            broken = value[o, last, 0] + cost
            for i in range(len(older)):
                result[o, i, 0] = (1 - chance[i]) * value[o, older[i], 0] + chance[i] * broken
            continue
        failed = value[o, last]
        for i in range(len(older)):
            p = chance[i]
            aged = value[o, older[i]]
            out = result[o, i]
            for k in range(inner):
                out[k] = (1 - p) * aged[k] + p * (failed[k] + cost)
    return result


@kernel
def relax(value: Array, cost: float) -> None:
    """In place: let one part be changed, which moves it to place 0, wherever that is cheaper."""
    for o in range(value.shape[0]):
        if value.shape[2] == 1:
            renewed = value[o, 0, 0] + cost
            for i in range(1, value.shape[1]):
                value[o, i, 0] = min(value[o, i, 0], renewed)
            continue
        new = value[o, 0]
        for i in range(1, value.shape[1]):
            own = value[o, i]
            for k in range(len(own)):
                own[k] = min(own[k], new[k] + cost)


@kernel
def follow(after: Array, target: Array, action: Array, costs: Array) -> Array:
    """The value of each state under a policy: its action's cost, plus the value of the state that it leads to."""
    result = np.empty(len(target))
    for i in range(len(target)):
        result[i] = costs[action[i]] + after[target[i]]
    return result
