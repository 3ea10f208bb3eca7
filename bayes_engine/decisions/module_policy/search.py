"""Exact cheapest plans for known lives: a dynamic programme for a few parts, and a pruned search for a full stack."""

from __future__ import annotations

import heapq
import itertools
import math
from time import monotonic
from typing import NamedTuple

from bayes_engine.decisions.module_policy.stack import RULES_OF_THUMB, Plan, Stack

MAX_BRANCHES = 100  # choices at one visit, beyond which the search is used
MAX_OPEN = 3_000_000  # states that the dynamic programme may hold, about a gigabyte
TIE = 1e-12  # plans this close, relatively, tie; the one found first stands


class Option(NamedTuple):
    """One module's state: its parts' due times, what it has cost so far, and the changes that led there."""

    dues: tuple[float, ...]
    cost: float
    changes: tuple


class Solution(NamedTuple):
    """The best plan found, its cost, and a cost that no plan can beat."""

    plan: Plan
    cost: float
    bound: float


def _plan(changes: list[tuple]) -> Plan:
    times = sorted({time for time, parts in changes if parts})
    return [(time, tuple(sorted(p for at, parts in changes if at == time for p in parts))) for time in times]


def solve(stack: Stack, time_limit: float, starts: list[list[Option]] | None = None, method: str = "auto") -> Solution:
    """The cheapest plan from the stack's own state, or from any combination of each module's `starts`."""
    best = Solution([], math.inf, -math.inf)
    if starts is None:
        starts = [[Option(tuple(stack.dues[p] for p in own), 0.0, ())] for own in stack.modules]
        best = min(
            (Solution(plan, stack.cost(plan), -math.inf) for plan in map(stack.rule, RULES_OF_THUMB.values())),
            key=lambda s: s.cost,
        )
    small = math.prod(len(own) + 1 for own in stack.modules) <= MAX_BRANCHES
    solver = _programme if method == "dynamic_programme" or (method == "auto" and small) else _search
    return solver(stack, starts, best, monotonic() + time_limit)


def _beats(cost: float, best: Solution) -> bool:
    return cost + TIE * abs(cost) < best.cost


def _at_visit(stack: Stack, module: int, option: Option, time: float) -> list[Option]:
    """What can become of one module's state at a visit."""
    return [
        Option(dues, option.cost + cost, (*option.changes, (time, parts)))
        for dues, cost, parts in stack.choices(module, option.dues, time)
    ]


def _unwound(trail: tuple) -> Plan:
    """The plan in a trail of pairs: the trail before, and each module's changes at one visit."""
    made = []
    while trail:
        trail, modules = trail
        made += [change for changes in modules for change in changes]
    return _plan(made)


def _programme(stack: Stack, starts: list[list[Option]], best: Solution, deadline: float) -> Solution:
    """Domitrović, Bazijanac and Čala's recursion over the engine's whole state, run forward and most promising state
    first.
    """
    heap: list[tuple] = []
    cheapest: dict[tuple, float] = {}
    order = itertools.count()

    def push(options: tuple[Option, ...], cost: float, trail: tuple) -> None:
        state = tuple(option.dues for option in options)
        cost += sum(option.cost for option in options)
        work, visits = zip(*(stack.bound(module, dues) for module, dues in enumerate(state)))
        least = cost + sum(work) + stack.visit_cost * max(visits)
        if _beats(least, best) and cost + TIE * abs(cost) < cheapest.get(state, math.inf):
            cheapest[state] = cost
            heapq.heappush(heap, (round(least, 12), -next(order), cost, state, (trail, [o.changes for o in options])))

    for options in itertools.product(*starts):
        push(options, 0.0, ())
    while heap:
        least, _, cost, state, trail = heapq.heappop(heap)
        if cost > cheapest[state]:
            continue
        time = stack.next_visit([min(dues) for dues in state])
        if time == math.inf:
            cost += sum(stack.bound(module, dues)[0] for module, dues in enumerate(state))
            return Solution(_unwound(trail), cost, cost)
        if monotonic() > deadline or len(heap) > MAX_OPEN:
            return best._replace(bound=least)
        each = [_at_visit(stack, module, Option(dues, 0.0, ()), time) for module, dues in enumerate(state)]
        for options in itertools.product(*each):
            push(options, cost + stack.price(time) * stack.visit_cost, trail)
    return best._replace(bound=best.cost)


def _undominated(options: list[Option]) -> list[Option]:
    kept: list[Option] = []
    for option in sorted(options, key=lambda o: (round(o.cost, 12), -sum(o.dues))):
        if not any(all(a >= b for a, b in zip(other.dues, option.dues)) for other in kept):
            kept.append(option)
    return kept


class _Node(NamedTuple):
    """A visit at `time` (None at the start), with the `least` that any plan through it costs, what the visits have
    cost, and each module's states."""

    least: float
    time: float | None
    spent: float
    fronts: list[list[Option]]


class _Rated(NamedTuple):
    """A module's state with when it next needs a visit, and the least work and visits that it leads to."""

    due: float
    work: float
    visits: float
    option: Option


def _rated(stack: Stack, module: int, option: Option) -> _Rated:
    work, visits = stack.bound(module, option.dues)
    return _Rated(stack.next_visit(option.dues), option.cost + work, visits, option)


def _search(stack: Stack, starts: list[list[Option]], best: Solution, deadline: float) -> Solution:
    """Depth first over the times of the visits. Given those the modules are independent, so each keeps its own
    short list of states that are not worse than another in both cost and every due time."""
    pending = [_Node(-math.inf, None, 0.0, starts)]
    while pending:
        if monotonic() > deadline and pending[0].time is not None:
            return best._replace(bound=min(best.cost, *(node.least for node in pending)))
        least, time, spent, fronts = pending.pop()
        if time is not None:
            if not _beats(least, best):
                continue
            fronts = [
                _undominated([after for option in front for after in _at_visit(stack, module, option, time)])
                for module, front in enumerate(fronts)
            ]
        children, best = _next_visits(stack, fronts, spent, best)
        pending += sorted(children, key=lambda child: (-round(child.least, 12), child.time))
    return best._replace(bound=best.cost)


def _next_visits(
    stack: Stack, fronts: list[list[Option]], spent: float, best: Solution
) -> tuple[list[_Node], Solution]:
    """Each time at which the next visit could still beat the `best` plan; and that plan, or one with no more visits."""
    rated = [[_rated(stack, module, option) for option in front] for module, front in enumerate(fronts)]
    shortest = min(stack.limits)
    children = []
    for coming in sorted({state.due for own in rated for state in own}):
        able = [[state for state in own if state.due >= coming] for own in rated]
        if not all(able):
            break
        lowest = [min(own, key=lambda state: round(state.work, 12)) for own in able]
        work = spent + sum(state.work for state in lowest)
        if coming == math.inf:
            if _beats(work, best):
                best = Solution(_plan([change for state in lowest for change in state.option.changes]), work, -math.inf)
            break
        later = range(max(1, math.ceil((stack.end - coming) / shortest - 1e-9)))
        visits = sum(stack.price(min(coming + n * shortest, stack.horizon)) for n in later)
        least = work + stack.visit_cost * max(visits, *(min(state.visits for state in own) for own in able))
        if (slack := best.cost - least) > 0:
            kept = [[s.option for s in own if s.work - low.work < slack] for own, low in zip(able, lowest)]
            children.append(_Node(least, coming, spent + stack.price(coming) * stack.visit_cost, kept))
    return children, best
