"""The stochastic dynamic programme for modules that can fail.

Time moves in phases. The state s holds each part's age in phases, or that it has failed. A failure is dealt with at the
end of its phase. An action a is a bit mask of the parts that are changed, and it must include every part that has
failed or reached its limit. The least expected cost from phase t on is

    V(t, s) = min over a of [cost(a) + discount E(failure costs + V(t + 1, s') | s after a)].

Parts fail independently and their costs add, so both the expectation and the minimum are taken one axis at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from bayes_engine.decisions.module_policy import phases
from bayes_engine.decisions.module_policy.stack import Plan, Stack
from bayes_engine.numerics.arrays import Array

Probabilities = Sequence[
    Array
]  # for each part, the probability of failing in the next phase: by age, or by (phase, age)
Policy = list[Array]  # for each phase, the action in each state


def state_count(limits: Sequence[float], horizon: float, phase: float) -> int:
    """How many states there are over all phases."""
    return (math.ceil(horizon / phase - 1e-9) + 1) * math.prod(int(limit / phase + 1e-9) + 2 for limit in limits)


@dataclass(frozen=True, eq=False)
class Programme:
    """A stack whose times are whole phases. Unless `everywhere`, an axis holds only the ages that can be reached."""

    stack: Stack
    phase: float
    failure_costs: tuple[float, ...]
    everywhere: bool = False

    @cached_property
    def limits(self) -> list[int]:
        """Each part's limit in phases. One more than that stands for failed."""
        return [round(limit / self.phase) for limit in self.stack.limits]

    @cached_property
    def start(self) -> list[int]:
        """Each part's age at time 0."""
        return [limit - round(due / self.phase) for limit, due in zip(self.limits, self.stack.dues)]

    @cached_property
    def axes(self) -> list[list[Array]]:
        """For each phase and part, the ages on its axis."""
        return [
            [
                np.unique([*range(min(n if self.everywhere else t, n) + 1), min(age + t, n), n + 1])
                for n, age in zip(self.limits, self.start)
            ]
            for t in range(round(self.stack.horizon / self.phase) + 1)
        ]

    @cached_property
    def action_costs(self) -> Array:
        """What each action costs, with its visit."""
        masks = range(1, 2 ** len(self.limits))
        return np.array([0.0, *(self.stack.visit_cost + self.stack.work_cost(self.parts(mask)) for mask in masks)])

    @cached_property
    def _older(self) -> list[list[Array]]:
        return [
            [np.minimum(np.searchsorted(b, a + 1), len(b) - 1) for a, b in zip(now, then)]
            for now, then in zip(self.axes, self.axes[1:])
        ]

    def parts(self, mask: int) -> tuple[int, ...]:
        """The parts that an action changes."""
        return tuple(p for p in range(len(self.limits)) if mask >> p & 1)

    def oldest(self, t: int) -> list[int]:
        """The greatest age at which each part may stay on, at phase t."""
        needed = 1 if t < len(self.axes) - 1 else round((self.stack.end - self.stack.horizon) / self.phase)
        return [limit - needed for limit in self.limits]

    def place(self, t: int, ages: Sequence[int]) -> tuple[int, ...]:
        """Where a state lies on the axes."""
        return tuple(int(np.searchsorted(axis, age)) for axis, age in zip(self.axes[t], ages))

    @cached_property
    def _final(self) -> Array:
        worth = self.stack.credit * np.array(self.stack.costs) / self.limits
        return reduce(np.add.outer, [-own * (n - axis) for own, n, axis in zip(worth, self.limits, self.axes[-1])])

    def backward(self, failure_probabilities: Probabilities, act: Callable[[int, Array], Array]) -> float:
        """The expected cost from the start. `act(t, after)` turns the values after phase t's action into those
        before it."""
        price = self.stack.price(self.phase)
        value = act(len(self.axes) - 1, self._final.copy())
        for t in range(len(self.axes) - 2, -1, -1):
            shape = [len(axis) for axis in self.axes[t + 1]]
            for part, axis in enumerate(self.axes[t]):
                probability = (
                    failure_probabilities[part][axis]
                    if failure_probabilities[part].ndim == 1
                    else failure_probabilities[part][t, axis]
                )
                value = phases.expected_value(
                    _along(value, shape, part), self._older[t][part], probability, self.failure_costs[part]
                )
                shape[part] = len(axis)
            value = act(t, value.reshape(shape) if price == 1 else price * value.reshape(shape))
        return float(value.reshape([len(axis) for axis in self.axes[0]])[self.place(0, self.start)])

    def _forbid(self, t: int, after: Array) -> None:
        for part, (axis, oldest) in enumerate(zip(self.axes[t], self.oldest(t))):
            _along(after, after.shape, part)[:, np.searchsorted(axis, oldest, "right") :] = np.inf

    def best(self, t: int, after: Array) -> Array:
        """The values under the best action; `after` becomes infinite where a part may not stay on."""
        self._forbid(t, after)
        value = after + self.stack.visit_cost
        for own, access in zip(self.stack.modules, self.stack.access):
            opened = value if len(own) == 1 else value + access
            for part in own:
                phases.minimise_over_change(
                    _along(opened, after.shape, part), self.stack.costs[part] + access * (len(own) == 1)
                )
            value = opened if len(own) == 1 else np.minimum(value, opened)
        return np.minimum(value, after, out=value)

    def solve(self, failure_probabilities: Probabilities) -> tuple[float, Policy]:
        """The least expected cost and its policy. Where actions tie, a part is kept."""
        policy: Policy = []

        def act(t: int, after: Array) -> Array:
            self._forbid(t, after)
            state = after + self.stack.visit_cost, np.zeros(after.shape, np.uint16)
            for own, access in zip(self.stack.modules, self.stack.access):
                opened = state[0] + access, state[1]
                for part in own:
                    value, action = (array.take([0], axis=part) for array in opened)
                    opened = _cheaper(opened, (value + self.stack.costs[part], action | np.uint16(1 << part)))
                state = _cheaper(state, opened)
            value, action = _cheaper((after, np.zeros(after.shape, np.uint16)), state)
            policy.insert(0, action)
            return value

        return self.backward(failure_probabilities, act), policy

    def rule(self, fewest: float) -> Policy:
        """A rule of thumb as a policy; see `Stack.rule`."""
        policy = []
        for t, axes in enumerate(self.axes):
            spare = [oldest - ages for oldest, ages in zip(self.oldest(t), np.ix_(*axes))]
            left = [reduce(np.minimum, [spare[p] for p in own]) for own in self.stack.modules]
            visit = reduce(np.minimum, left) < 0
            action = np.zeros([len(axis) for axis in axes], np.uint16)
            for m, own in enumerate(self.stack.modules):
                rank = sum((other < left[m]) | ((other == left[m]) & (k < m)) for k, other in enumerate(left))
                action[visit & ((left[m] < 0) | (rank < fewest))] |= sum(1 << p for p in own)
            policy.append(action)
        return policy

    def evaluator(self, policy: Policy) -> Callable[[Probabilities], float]:
        """A function that gives a policy's exact expected cost under any probabilities of failure."""
        targets = []
        for action in policy:
            kept = [
                np.where(action >> p & 1, 0, place) for p, place in enumerate(np.indices(action.shape, sparse=True))
            ]
            targets.append(np.ravel_multi_index(kept, action.shape).astype(np.uint32).ravel())
        return lambda failure_probabilities: self.backward(
            failure_probabilities,
            lambda t, after: phases.policy_value(after.ravel(), targets[t], policy[t].ravel(), self.action_costs),
        )

    def plan_without_failures(self, policy: Policy) -> Plan:
        """What a policy does if nothing fails."""
        ages = self.start
        plan = []
        for t, actions in enumerate(policy):
            parts = self.parts(int(actions[self.place(t, ages)]))
            if parts:
                plan.append((t * self.phase, parts))
            ages = [1 if p in parts else age + 1 for p, age in enumerate(ages)]
        return plan

    def values(self, failure_probabilities: Probabilities) -> list[Array]:
        """For each phase, the least expected cost from each state just after its action."""
        found: list[Array] = []

        def act(t: int, after: Array) -> Array:
            found.insert(0, after)
            return self.best(t, after)

        self.backward(failure_probabilities, act)
        return found


def _along(array: Array, shape: Sequence[int], part: int) -> Array:
    return array.reshape(math.prod(shape[:part]), shape[part], -1)


def _cheaper(kept: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
    better = other[0] + 1e-12 * np.abs(other[0]) < kept[0]
    return np.where(better, other[0], kept[0]), np.where(better, other[1], kept[1])
