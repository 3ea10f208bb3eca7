"""Exact cheapest plans for known lives: a dynamic programme for a few parts, and a pruned search for a full stack."""

from __future__ import annotations

import heapq
import itertools
import math
from time import monotonic
from typing import NamedTuple

from bayes_engine.decisions.module_stack import RULES, Plan, Stack

MOST_BRANCHES = 100  # choices at one visit, beyond which the search is used
MOST_OPEN = 3_000_000  # states that the dynamic programme may hold, about a gigabyte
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
            (Solution(plan, stack.cost(plan), -math.inf) for plan in map(stack.rule, RULES.values())),
            key=lambda s: s.cost,
        )
    small = math.prod(len(own) + 1 for own in stack.modules) <= MOST_BRANCHES
    solver = _programme if method == "dynamic_programme" or (method == "auto" and small) else _search
    return solver(stack, starts, best, monotonic() + time_limit)


def _beats(cost: float, best: Solution) -> bool:
    return cost + TIE * abs(cost) < best.cost


def _programme(stack: Stack, starts: list[list[Option]], best: Solution, deadline: float) -> Solution:
    """The paper's recursion over the engine's whole state, run forward and most promising state first."""
    heap: list[tuple] = []
    cheapest: dict[tuple, float] = {}
    order = itertools.count()

    def push(options: tuple, cost: float, changes: tuple) -> None:
        state, cost = tuple(option[0] for option in options), cost + sum(option[1] for option in options)
        bounds = [stack.bound(m, dues) for m, dues in enumerate(state)]
        least = cost + sum(own for own, _ in bounds) + stack.visit_cost * max(visits for _, visits in bounds)
        if _beats(least, best) and cost + TIE * abs(cost) < cheapest.get(state, math.inf):
            cheapest[state] = cost
            heapq.heappush(
                heap, (round(least, 12), -next(order), cost, state, (changes, [option[2] for option in options]))
            )

    for options in itertools.product(*starts):
        push(options, 0.0, ())
    while heap:
        least, _, cost, state, changes = heapq.heappop(heap)
        if cost > cheapest[state]:
            continue
        time = stack.next_visit([min(dues) for dues in state])
        if time == math.inf:
            made = []
            while changes:
                changes, own = changes
                made += [change for module in own for change in module]
            cost += sum(stack.bound(m, dues)[0] for m, dues in enumerate(state))
            return Solution(_plan(made), cost, cost)
        if monotonic() > deadline or len(heap) > MOST_OPEN:
            return best._replace(bound=least)
        each = [
            [(after, own, ((time, parts),)) for after, own, parts in stack.choices(m, dues, time)]
            for m, dues in enumerate(state)
        ]
        for choice in itertools.product(*each):
            push(choice, cost + stack.price(time) * stack.visit_cost, changes)
    return best._replace(bound=best.cost)


def _undominated(options: list[Option]) -> list[Option]:
    kept: list[Option] = []
    for option in sorted(options, key=lambda o: (round(o.cost, 12), -sum(o.dues))):
        if not any(all(a >= b for a, b in zip(other.dues, option.dues)) for other in kept):
            kept.append(option)
    return kept


def _search(stack: Stack, starts: list[list[Option]], best: Solution, deadline: float) -> Solution:
    """Depth first over the times of the visits. Given those the modules are independent, so each keeps its own
    short list of states that are not worse than another in both cost and every due time."""
    pending: list[tuple] = [(-math.inf, None, 0.0, starts)]
    shortest = min(stack.limits)
    while pending:
        if monotonic() > deadline and pending[0][1] is not None:
            return best._replace(bound=min(best.cost, *(node[0] for node in pending)))
        least, time, spent, fronts = pending.pop()
        if time is not None:
            if not _beats(least, best):
                continue
            fronts = [
                _undominated(
                    [
                        Option(after, o.cost + cost, (*o.changes, (time, parts)))
                        for o in own
                        for after, cost, parts in stack.choices(m, o.dues, time)
                    ]
                )
                for m, own in enumerate(fronts)
            ]
        rated = [
            [(stack.next_visit(o.dues), o.cost + stack.bound(m, o.dues)[0], stack.bound(m, o.dues)[1], o) for o in own]
            for m, own in enumerate(fronts)
        ]
        children = []
        for coming in sorted({item[0] for own in rated for item in own}):
            able = [[item for item in own if item[0] >= coming] for own in rated]
            if not all(able):
                break
            lowest = [min(own, key=lambda item: round(item[1], 12)) for own in able]
            work = spent + sum(item[1] for item in lowest)
            if coming == math.inf:
                if _beats(work, best):
                    best = Solution(_plan([change for item in lowest for change in item[3].changes]), work, -math.inf)
                break
            later = range(max(1, math.ceil((stack.end - coming) / shortest - 1e-9)))
            visits = sum(stack.price(min(coming + n * shortest, stack.horizon)) for n in later)
            least = work + stack.visit_cost * max(visits, *(min(item[2] for item in own) for own in able))
            slack = best.cost - least
            kept = [[item[3] for item in own if item[1] - low[1] < slack] for own, low in zip(able, lowest)]
            if slack > 0:
                children.append((least, coming, spent + stack.price(coming) * stack.visit_cost, kept))
        pending += sorted(children, key=lambda child: (-round(child[0], 12), child[1]))
    return best._replace(bound=best.cost)
