"""What a policy does with one engine: the work at a visit, and any early removal."""

from __future__ import annotations

import numpy as np

from bayes_engine.decisions.lifecycle.arrays import NONE, Goal, Setup, Tables
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.compiled import step
from bayes_engine.numerics.ordering import first_at_least

TINY = 1e-6  # of a cycle or a day
MAX_GROUPS = 8
INVALID = 1e29  # the value of a state in which a part has expired


@step
def _level(tables: Tables, engine: int, group: int, expiry: float, goal: float) -> int:
    """The level of a group whose first part expires then. Any expiry from the `goal` on has the last one."""
    count = tables.level_count[engine, group]
    if expiry >= goal - TINY:
        return count - 1
    return max(first_at_least(tables.levels[engine, group], count - 1, expiry + TINY) - 1, 0)


@step
def _first_expiry(tables: Tables, engine: int, group: int, lives: Array) -> float:
    least = np.inf
    for part in range(len(lives)):
        if tables.group[engine, part] == group:
            least = min(least, lives[part])
    return least


@step
def _place(tables: Tables, engine: int, node: int, run: int, kinds: int, size: int) -> int:
    """Where the states of one node and run begin."""
    return tables.start[engine] + size * (node + kinds * node * (node + 1) // 2 + run)


@step
def by_goal(
    setup: Setup, goal: Goal, engine: int, left: Array, age: float, lowest: int, highest: int
) -> tuple[int, int]:
    """The workscope, from `lowest` to `highest`, and the parts that a build goal chooses."""
    restores = highest > NONE and (lowest > NONE or age >= min(goal.restore_from, goal.max_run) - TINY)
    parts = 0
    for part in range(len(left)):
        if left[part] < min(goal.restoring if restores else goal.other, setup.limit[engine, part] * 0.9):
            parts |= 1 << part
    usual = setup.cheapest[engine] if goal.workscope == NONE else goal.workscope
    return min(max(usual, lowest), highest) if restores else NONE, parts


@step
def by_table(
    setup: Setup,
    tables: Tables,
    engine: int,
    left: Array,
    cycles: float,
    began: float,
    scope: int,
    opened: int,
    lowest: int,
    highest: int,
    ahead: float,
    work: np.ndarray,
) -> tuple[int, int]:
    """The workscope, from `lowest` to `highest`, and the parts with the least cost now plus value afterwards.

    The run `began` at that many cycles with the workscope `scope`. The modules in `opened` are open already, and parts
    that expire within `ahead` must go. `work` is space for four integers for each group.
    """
    count, kinds, nodes = tables.node_count[engine], len(setup.work), tables.nodes[engine]
    node, goal = first_at_least(nodes, count, cycles - TINY), nodes[count - 1] + setup.part_life[engine]
    size, kept, groups, due = 1, 0, 0, 0
    for group in range(MAX_GROUPS - 1, -1, -1):
        levels = tables.level_count[engine, group]
        if levels == 0:
            continue
        soonest = _first_expiry(tables, engine, group, left)
        level = _level(tables, engine, group, cycles + soonest, goal)
        kept += level * size
        if level < levels - 1:
            new = _level(
                tables, engine, group, cycles + _first_expiry(tables, engine, group, setup.limit[engine]), goal
            )
            work[0, groups], work[1, groups], work[2, groups], work[3, groups] = group, (new - level) * size, 0, 0
            for part in range(len(left)):
                if tables.group[engine, part] == group:
                    work[2, groups] |= 1 << part
                    work[3, groups] |= 1 << setup.module[engine, part]
            due |= (soonest <= ahead + TINY) << groups
            groups += 1
        size *= levels
    best, choice, chosen = np.inf, lowest, 0
    for kind in range(lowest, highest + 1):
        since, own = (began, scope) if kind == NONE else (cycles, kind)
        later = min(first_at_least(nodes, count, since - TINY), node)
        earlier = max(later - 1, 0)
        weight = (nodes[later] - since) / (nodes[later] - nodes[earlier]) if later > 0 else 0.0
        first = _place(tables, engine, node, 0 if own == NONE else 1 + later * kinds + own, kinds, size)
        second = _place(tables, engine, node, 0 if own == NONE else 1 + earlier * kinds + own, kinds, size)
        for subset in range(1 << groups):
            if subset & due != due:
                continue
            state, parts, modules, cost = kept, 0, 0, 0.0
            for place in range(groups):
                if subset >> place & 1:
                    state, parts, modules = state + work[1, place], parts | work[2, place], modules | work[3, place]
                    cost += tables.price[engine, work[0, place], node]
            modules &= ~(opened if kind == NONE else opened | setup.opens[kind])
            fees = 0.0 if kind == NONE else tables.work[kind]
            for module in range(len(setup.access)):
                fees += tables.access[module] * (modules >> module & 1)
            cost += fees * tables.factor[engine, node]
            cost += (1 - weight) * tables.values[first + state] + weight * tables.values[second + state]
            if cost < best:
                best, choice, chosen = cost, kind, parts
    return choice, chosen


@step
def early_by_table(
    setup: Setup, tables: Tables, engine: int, left: Array, cycles: float, began: float, scope: int, is_first: bool
) -> float:
    """The cycles until the engine is better sent than flown on; infinite if it never is."""
    count, kinds, nodes = tables.node_count[engine], len(setup.work), tables.nodes[engine]
    size, state = 1, 0
    for group in range(MAX_GROUPS - 1, -1, -1):
        if tables.level_count[engine, group]:
            expiry = cycles + _first_expiry(tables, engine, group, left)
            state += size * _level(tables, engine, group, expiry, nodes[count - 1] + setup.part_life[engine])
            size *= tables.level_count[engine, group]
    since = first_at_least(nodes, count, began - TINY)
    run = 0 if scope == NONE else 1 + since * kinds + scope
    for node in range(first_at_least(nodes, count, cycles + (-TINY if is_first else TINY)), count - 1):
        if nodes[node] < tables.reach[engine] and tables.goes[_place(tables, engine, node, run, kinds, size) + state]:
            return nodes[node] - cycles
    return np.inf
