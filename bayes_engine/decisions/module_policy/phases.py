"""The inner loops of the backward induction for modules that can fail.

V_t(a) is the least expected cost from phase t on, when the parts have the ages a. Let U_t(a) be the same just after
that phase's action. With the set of changed parts C, and a' the ages one phase later,

    U_t(a) = discount E[V_(t+1)(a') + the costs of the failures],
    V_t(a) = min over C of (the cost of changing C + U_t(a with the ages of C set to 0)).

Parts fail independently and their costs add, so both steps are taken for one part at a time. An array of values is
viewed as (the axes before, this part's age, the axes after).
"""

from __future__ import annotations

import numpy as np

from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import kernel


@kernel
def expected_value(value: Array, older: Array, probability: Array, cost: float) -> Array:
    """Average over one part's next phase: result[i] = (1 - p[i]) value[older[i]] + p[i] (value[last] + cost).

    Here p is the `probability` of failing, older[i] is the index of the age one phase later, and the last index stands
    for a failed part.
    """
    outer = value.shape[0]
    last = value.shape[1] - 1
    inner = value.shape[2]
    result = np.empty((outer, len(older), inner))
    for o in range(outer):
        if inner == 1:
            broken = value[o, last, 0] + cost
            for i in range(len(older)):
                result[o, i, 0] = (1 - probability[i]) * value[o, older[i], 0] + probability[i] * broken
            continue
        failed = value[o, last]
        for i in range(len(older)):
            p = probability[i]
            aged = value[o, older[i]]
            out = result[o, i]
            for k in range(inner):
                out[k] = (1 - p) * aged[k] + p * (failed[k] + cost)
    return result


@kernel
def minimise_over_change(value: Array, cost: float) -> None:
    """Let one part be changed wherever that is cheaper, in place: value[i] = min(value[i], value[0] + cost)."""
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
def policy_value(after: Array, target: Array, action: Array, costs: Array) -> Array:
    """Return V for a given policy: the cost of each state's `action`, plus U (`after`) at the `target` state."""
    result = np.empty(len(target))
    for i in range(len(target)):
        result[i] = costs[action[i]] + after[target[i]]
    return result
