"""An engine's parts over a planning horizon: what a plan costs, the rules of thumb, and bounds for the solvers.

A part's state is its due time: when it reaches its limit. Three facts keep the exact solvers small, with or
without discounting and credit. A visit can always wait until some part is due, or until the horizon. A part need
only be changed if it will not last until its module is next opened. So at a visit each module has only one
choice to make: how many of its parts to change, earliest due first.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from bayes_engine.common.display import exact
from bayes_engine.common.errors import DataError

Plan = list[tuple[float, tuple[int, ...]]]  # each visit's time, and the parts that it changes
# Each rule, with the fewest modules that it changes at a visit.
RULES_OF_THUMB = {
    "each module alone": 1,
    "two together": 2,
    "all together": math.inf,
}


def tidy(time: float) -> float:
    """A time without the last bits' noise, so that sums taken in any order compare equal."""
    return float(f"{time:.13g}")


@dataclass(frozen=True, eq=False)
class Stack:
    """Parts by number, and modules as tuples of those numbers. Every part must be good until `end`."""

    names: tuple[str, ...]
    limits: tuple[float, ...]
    dues: tuple[float, ...]
    costs: tuple[float, ...]
    module_names: tuple[str, ...]
    modules: tuple[tuple[int, ...], ...]
    access: tuple[float, ...]
    visit_cost: float
    horizon: float
    end: float
    discount_rate: float = 0.0
    credit: float = 0.0
    _bounds: dict = field(default_factory=dict, init=False)

    def price(self, time: float) -> float:
        """What a cost at `time` is worth at time 0."""
        return math.exp(-self.discount_rate * time)

    def work_cost(self, parts: Iterable[int]) -> float:
        """The parts and the opening of their modules, without the visit itself."""
        chosen = set(parts)
        return sum(self.costs[p] for p in chosen) + sum(
            a for a, own in zip(self.access, self.modules) if chosen & set(own)
        )

    def salvage(self, part: int, due: float) -> float:
        """The credit for a part's life left at the horizon, at time 0."""
        return self.price(self.horizon) * self.credit * self.costs[part] * (due - self.horizon) / self.limits[part]

    def next_visit(self, dues: Sequence[float]) -> float:
        """The latest that the next visit can be; infinite if none is needed."""
        return min(*dues, self.horizon) if min(dues) < self.end else math.inf

    def cost(self, plan: Plan) -> float:
        """A plan's cost. One that flies a part past its limit is refused."""
        dues = list(self.dues)
        total = 0.0
        for time, parts in [*sorted(plan), (math.inf, ())]:
            if not 0 <= time <= self.horizon and parts:
                raise DataError(f"The plan has a visit at {exact(time)}, outside the horizon.")
            if late := [p for p, due in enumerate(dues) if due < tidy(min(time, self.end))]:
                what = (
                    "is flown past its limit" if dues[late[0]] < self.horizon else "has too little life left at the end"
                )
                raise DataError(f"In this plan {self.names[late[0]]} {what}: it is due at {exact(dues[late[0]])}.")
            if parts:
                total += self.price(time) * (self.visit_cost + self.work_cost(parts))
            for part in parts:
                dues[part] = tidy(time + self.limits[part])
        return total - sum(self.salvage(part, due) for part, due in enumerate(dues))

    def rule(self, fewest: float) -> Plan:
        """At each forced visit, change the modules that are due, and the next ones due until there are `fewest`."""
        dues = list(self.dues)
        plan = []
        while (time := self.next_visit(dues)) < math.inf:
            first = [min(dues[p] for p in own) for own in self.modules]
            forced = sum(due <= time or (time == self.horizon and due < self.end) for due in first)
            order = sorted(range(len(first)), key=first.__getitem__)
            parts = tuple(
                sorted(p for m in order[: int(min(max(forced, fewest), len(order)))] for p in self.modules[m])
            )
            plan.append((time, parts))
            for part in parts:
                dues[part] = tidy(time + self.limits[part])
        return plan

    def choices(self, module: int, dues: tuple[float, ...], time: float, failed: Iterable[int] = ()) -> Iterator[tuple]:
        """What can be done to a module at a visit: its parts' new due times, the cost, and the parts changed."""
        own = self.modules[module]
        failed = set(failed)
        for cut in (-math.inf, *sorted({due for due in dues if due < self.end})):
            parts = tuple(p for p, due in zip(own, dues) if due <= cut or p in failed)
            after = tuple(tidy(time + self.limits[p]) if p in parts else due for p, due in zip(own, dues))
            if self.next_visit(after) > time:
                cost = sum(self.costs[p] for p in parts) + self.access[module] * bool(parts)
                yield after, self.price(time) * cost, parts

    def bound(self, module: int, dues: tuple[float, ...]) -> tuple[float, float]:
        """The least that a module can still cost apart from visits, and the least discounted number of visits."""
        if (module, dues) not in self._bounds:
            cost = visits = 0.0
            for part, due in zip(self.modules[module], dues):
                changes = 0.0
                while due < self.end:
                    changes += self.price(min(due, self.horizon))
                    due = tidy(min(due, self.horizon) + self.limits[part])
                cost = cost + changes * self.costs[part] - self.salvage(part, due)
                visits = max(visits, changes)
            self._bounds[module, dues] = cost + visits * self.access[module], visits
        return self._bounds[module, dues]
