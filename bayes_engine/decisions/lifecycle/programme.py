"""One engine's dynamic programme, over its cycles up to the horizon.

The parts that expire before the end are joined into a few groups, each within one module. A state is a node t_i of the
grid, the run (the present one, or that from a restoration with the workscope w at an earlier node), and each group's
level, which is the node at which it expires. All expiries beyond the end share one level, which keeps the states few.

With P_i the expected cost of flying on from node i, and V the cost of a visit with the best work,

    P_i = (1 - m)(1 - d) min(P_{i+1}, V_{i+1}) + (1 - m) d (V'_{i+1} + unscheduled) + m R'_{i+1},
    V_i = visit + min over the work of (its price + P_i in the state after it).

Here m and d are the posterior predictive probabilities that the margin ends, and that there is damage, before the next
node. R is V with a restoration, and a prime marks a visit midway between the nodes. P is infinite where a part has
expired. The simulation reads P at the true times, and its rules never let a part pass its limit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_engine.decisions.lifecycle.arrays import Setup, Tables
from bayes_engine.decisions.lifecycle.rules import INVALID, MAX_GROUPS, TINY
from bayes_engine.numerics.arrays import Array, Flags

# The steps and the most groups that are tried in turn, until the states are few enough.
GRIDS = ((90, 8), (60, 8), (60, 6), (40, 8), (40, 6), (40, 4), (30, 5), (30, 3), (20, 4), (20, 3), (14, 4), (14, 3))
GAIN = 1e-4  # of the cost to go, which an early visit must save


class Curves(NamedTuple):
    """On a grid of `ages`: the survival function of the present `margin`, that of a run after each workscope, and the
    mean cumulative hazard of damage. The last two run over the ages since restoration."""

    ages: Array
    margin: Array
    restored: Array
    hazard: Array


class Solved(NamedTuple):
    """One engine's part of `Tables`."""

    nodes: Array
    factor: Array
    groups: list[list[int]]
    levels: list[Array]
    price: Array
    values: np.ndarray
    goes: Flags
    reach: float


@dataclass(frozen=True, eq=False)
class Engine:
    """An engine of the `setup` that flies to its `horizon`, in cycles, which takes it some `days`.

    A visit also costs it `lease` in leases. If it flies on from there, its life left has its full value, and the
    programme is followed only up to `reach`, since it runs the engine down toward its end.
    """

    setup: Setup
    place: int
    horizon: float
    days: float
    curves: Curves
    lease: float
    reach: float = np.inf

    @property
    def share(self) -> float:
        """The share of its pro-rata price that the life left at the horizon is worth."""
        return 1.0 if self.reach < np.inf else self.setup.life_value * self.setup.is_kept[self.place]

    @property
    def goal(self) -> float:
        """The cycles that a part must reach so that it is never changed."""
        return self.horizon + self.setup.part_life[self.place]

    def _fee_class(self, part: int) -> int:
        """Modules that cost nothing to open are as one."""
        module = self.setup.module[self.place, part]
        return int(module) if self.setup.access[module] else -1

    def groups(self, most: int) -> list[list[int]] | None:
        """Join the parts whose being changed together wastes least; None if there are too many modules."""
        left, limit, price = (own[self.place] for own in (self.setup.left, self.setup.limit, self.setup.price))
        alike: dict[tuple[int, float, float], list[int]] = {}
        for part in np.flatnonzero(left < self.goal - TINY):
            alike.setdefault((self._fee_class(part), left[part], limit[part]), []).append(int(part))
        groups = [alike[key] for key in sorted(alike)]

        def waste(parts: list[int]) -> float:
            return float(
                price[parts] @ ((left[parts] - left[parts].min() + limit[parts] - limit[parts].min()) / limit[parts])
            )

        while len(groups) > most:
            pairs = [
                j for j in range(len(groups) - 1) if self._fee_class(groups[j][0]) == self._fee_class(groups[j + 1][0])
            ]
            if not pairs:
                return groups if len(groups) <= MAX_GROUPS else None
            j = min(pairs, key=lambda j: waste(groups[j] + groups[j + 1]) - waste(groups[j]) - waste(groups[j + 1]))
            groups[j : j + 2] = [groups[j] + groups[j + 1]]
        return groups

    def grid(self, steps: int, groups: Sequence[list[int]]) -> tuple[Array, list[Array]]:
        """The nodes, and each group's levels. Each first expiry is a node, and so is each last time to save a part."""
        left, limit = (
            [own[self.place, parts].min() for parts in groups] for own in (self.setup.left, self.setup.limit)
        )
        special = [*left, *(self.goal - turns * life for life in limit for turns in (1, 2))]
        special = np.array([time for time in special if 0 < time < self.horizon])
        even = np.linspace(0, self.horizon, steps + 1)
        is_clear = np.abs(even[:, None] - special).min(axis=1, initial=np.inf) > 0.3 * even[1]
        nodes = np.unique([0, *even[is_clear], *special, self.horizon])
        nodes = nodes[np.append(np.diff(nodes) > 10 * TINY, True)]
        ends = nodes if self.goal > self.horizon else nodes[:-1]
        firsts = [np.searchsorted(nodes, np.array([first, life]) + 10 * TINY) - 1 for first, life in zip(left, limit)]
        return nodes, [
            np.unique([nodes[first], *(ends[new:] if life < self.goal - TINY else ()), np.inf])
            for (first, new), life in zip(firsts, limit)
        ]

    def factor(self, cycles: Array | float, of_parts: bool = False) -> Array:
        """What a price of 1 at these cycles is worth today."""
        setup = self.setup
        rate = (setup.parts_growth if of_parts else setup.growth) - setup.discount
        return np.exp(rate * np.asarray(cycles) * self.days / self.horizon)

    def part_price(self, parts: list[int], cycles: Array) -> Array:
        """The price of changing these parts then, less the value of the life that they have left at the end."""
        price, limit = self.setup.price[self.place, parts], self.setup.limit[self.place, parts]
        left = np.maximum(cycles[:, None] + limit - self.horizon, 0) / limit @ price
        return price.sum() * self.factor(cycles, True) - self.share * left * self.factor(self.horizon, True)


@dataclass(frozen=True, eq=False)
class _Programme:
    engine: Engine
    nodes: Array
    groups: list[list[int]]
    levels: list[Array]

    def _with_parts(self, after: Array, time: float, prices: Array, opened: int) -> Array:
        """For each state before the work, the least of the price of changing parts plus the value `after` it."""
        engine, setup = self.engine, self.engine.setup
        modules = [int(setup.module[engine.place, parts[0]]) for parts in self.groups]
        for module in dict.fromkeys(modules):
            changed = after
            for axis in (j for j, own in enumerate(modules) if own == module):
                levels, expiry = self.levels[axis], time + setup.limit[engine.place, self.groups[axis]].min()
                new = (
                    len(levels) - 1
                    if expiry >= engine.goal - TINY
                    else max(np.searchsorted(levels, expiry + TINY) - 1, 0)
                )
                price = np.where(np.isinf(levels), INVALID, prices[axis]).reshape(
                    -1, *[1] * (len(self.groups) - axis - 1)
                )
                changed = np.minimum(changed, changed.take([new], axis + 1) + price)
            fee = 0.0 if opened >> module & 1 else setup.access[module] * engine.factor(time)
            after = np.minimum(after, changed + fee) if fee else changed
        return after

    def _visit(self, kept: Array, fresh: Array, time: float, prices: Array) -> tuple[Array, Array]:
        """V and R, given the values of the runs that are `kept` and of a `fresh` one after each workscope."""
        setup, factor = self.engine.setup, self.engine.factor(time)
        restored = np.full((1, *kept.shape[1:]), INVALID)
        for kind, price in enumerate(setup.work):
            own = self._with_parts(fresh[kind : kind + 1], time, prices, setup.opens[kind]) + price * factor
            restored = np.minimum(restored, own)
        fee = (setup.visit + self.engine.lease) * factor
        return np.minimum(self._with_parts(kept, time, prices, 0), restored) + fee, restored + fee

    def _by_run(self, node: int, present: Array, restored: Array, shift: float, times: Array) -> Array:
        """A curve at these `times`, as (run, time), for the runs of a node. The present run is `shift` old at 0."""
        ages, since = self.engine.curves.ages, times - self.nodes[: node + 1, None]
        later = np.array([np.interp(since, ages, own) for own in restored]).reshape(len(restored), node + 1, len(times))
        return np.vstack([np.interp(times + shift, ages, present), later.swapaxes(0, 1).reshape(-1, len(times))])

    def _expired(self, node: int) -> Flags:
        grids = np.meshgrid(*(levels <= self.nodes[node] + TINY for levels in self.levels), indexing="ij", sparse=True)
        return np.broadcast_to(sum(grids, np.zeros((), int)) > 0, [len(levels) for levels in self.levels])

    def _at_the_end(self) -> tuple[Array, Array]:
        """For each run, minus the value of its margin, and the probability that it is too short for a return."""
        engine, setup, curves = self.engine, self.engine.setup, self.engine.curves
        ahead = np.append(np.linspace(0, min(setup.longest_run, curves.ages[-1]), 120), setup.margin_life[engine.place])
        alive = self._by_run(len(self.nodes) - 1, curves.margin, curves.restored, 0.0, engine.horizon + ahead)
        alive = alive / np.maximum(alive[:, :1], 1e-300)
        worth = engine.share * setup.margin_value[engine.place] * engine.factor(engine.horizon)
        return -worth * np.trapezoid(alive[:, :-1], ahead[:-1]), (1 - alive[:, -1]) * (ahead[-1] > 0)

    def solve(self) -> Solved:
        engine, setup, curves, nodes = self.engine, self.engine.setup, self.engine.curves, self.nodes
        kinds, middles, upright = len(setup.work), (nodes[1:] + nodes[:-1]) / 2, (-1, *[1] * len(self.groups))
        prices, midway = (
            np.reshape([engine.part_price(parts, times) for parts in self.groups], (-1, len(times)))
            for times in (nodes, middles)
        )
        hazards = np.tile(curves.hazard, (kinds, 1))
        worth, short = (own.reshape(upright) for own in self._at_the_end())
        flying = np.where(self._expired(len(nodes) - 1), INVALID, worth)
        values, goes = [], []
        for node in range(len(nodes) - 1, -1, -1):
            runs = 1 + node * kinds
            visit, restored = self._visit(flying, flying[runs:], nodes[node], prices[:, node])
            is_last = node == len(nodes) - 1
            goes.append((visit < flying - GAIN * np.abs(visit)) & (flying < INVALID / 2) & (not is_last))
            values.append(flying.astype(np.float32))
            if not node:
                break
            arrived = np.where(goes[-1] | (flying >= INVALID / 2), visit, flying)[:runs]
            arrived = arrived + short[:runs] * (restored - arrived) if is_last and kinds else arrived
            fresh = (flying[runs:] + flying[runs - kinds : runs]) / 2
            visit, restored = self._visit(flying[:runs], fresh, middles[node - 1], midway[:, node - 1])
            step = nodes[node - 1 : node + 1]
            alive = self._by_run(node - 1, curves.margin, curves.restored, 0.0, step)
            ends = np.clip(1 - alive[:, 1] / np.maximum(alive[:, 0] if node > 1 else 1.0, 1e-12), 0, 1).reshape(upright)
            expected = np.diff(self._by_run(node - 1, curves.hazard, hazards, setup.age[engine.place], step)).reshape(
                upright
            )
            hit = (1 - ends) * -np.expm1(-expected)
            expected, factor = expected * (1 - ends / 2), engine.factor(middles[node - 1])
            extra = (expected * setup.unscheduled + (expected - hit) * (setup.visit + engine.lease)) * factor
            flying = (1 - ends - hit) * arrived + hit * visit + ends * restored + extra
            flying = np.where(self._expired(node - 1), INVALID, flying)
        flat, early = (np.concatenate([own.ravel() for own in parts[::-1]]) for parts in (values, goes))
        reach = min(engine.reach, nodes[-1])
        return Solved(nodes, engine.factor(nodes), self.groups, self.levels, prices, flat, early, reach)


def solve(engine: Engine, most_states: float, most_steps: int) -> Solved | None:
    """Solve on the finest grid that has few enough states; None if none has, or if a part lasts only a few steps."""
    shortest = engine.setup.limit[engine.place].min(initial=np.inf)
    for steps, most in (pair for pair in GRIDS if pair[0] <= most_steps):
        if (groups := engine.groups(most)) is None or shortest < 3 * engine.horizon / steps:
            return None
        nodes, levels = engine.grid(steps, groups)
        if (
            np.prod([float(len(own)) for own in levels]) * len(nodes) * (1 + len(engine.setup.work) * len(nodes) / 2)
            <= most_states
        ):
            return _Programme(engine, nodes, groups, levels).solve()
    return None


def joined(solved: Sequence[Solved | None], setup: Setup) -> Tables:
    """All the engines' programmes in the arrays that the simulation takes."""
    count, found = len(solved), {place: own for place, own in enumerate(solved) if own is not None}
    width = max((len(own.nodes) for own in found.values()), default=1)
    sizes = [0 if own is None else len(own.values) for own in solved]
    tables = Tables(
        nodes=np.zeros((count, width)),
        node_count=np.zeros(count, np.int64),
        reach=np.array([0.0 if own is None else own.reach for own in solved]),
        factor=np.zeros((count, width)),
        group=np.full((count, setup.left.shape[1]), -1, np.int64),
        levels=np.zeros((count, MAX_GROUPS, width + 2)),
        level_count=np.zeros((count, MAX_GROUPS), np.int64),
        price=np.zeros((count, MAX_GROUPS, width)),
        start=np.cumsum([0, *sizes[:-1]], dtype=np.int64),
        values=np.concatenate([np.zeros(0, np.float32), *(own.values for own in found.values())]),
        goes=np.concatenate([np.zeros(0, bool), *(own.goes for own in found.values())]),
        has_early=np.array([own is not None and own.goes.any() for own in solved]),
        work=setup.work,
        access=setup.access,
    )
    for place, own in found.items():
        size = tables.node_count[place] = len(own.nodes)
        tables.nodes[place, :size], tables.factor[place, :size] = own.nodes, own.factor
        for group, (members, levels) in enumerate(zip(own.groups, own.levels)):
            tables.group[place, members], tables.level_count[place, group] = group, len(levels)
            tables.levels[place, group, : len(levels)], tables.price[place, group, :size] = levels, own.price[group]
    return tables


def of_engine(tables: Tables, place: int) -> Solved | None:
    """One engine's programme, out of the joined ones."""
    if not (size := tables.node_count[place]):
        return None
    counts = tables.level_count[place][tables.level_count[place] > 0]
    states = slice(tables.start[place], np.append(tables.start, len(tables.values))[place + 1])
    return Solved(
        tables.nodes[place, :size],
        tables.factor[place, :size],
        [np.flatnonzero(tables.group[place] == group).tolist() for group in range(len(counts))],
        [tables.levels[place, group, :count] for group, count in enumerate(counts)],
        tables.price[place, : len(counts), :size],
        tables.values[states],
        tables.goes[states],
        tables.reach[place],
    )
