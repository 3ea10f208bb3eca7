"""Finding the order and dates of a fleet's visits."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_engine.decisions.fleet_schedule import pool
from bayes_engine.numerics.arrays import Array, Ints

POLISH_STEPS = 2e9  # elementary steps that moving single dates later may take


class Dates(NamedTuple):
    """Engines in the order of their visits, and the date of each."""

    order: Ints
    dates: Array

    @classmethod
    def never_later(cls, order: Ints, dates: Array) -> Dates:
        """These dates, each brought forward to the next one's where that is earlier."""
        return cls(order, np.minimum.accumulate(dates[::-1])[::-1].copy())


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans on fixed scenarios of repair times; the lives enter through their distributions, so tails are smooth.

    Attributes
    ----------
    due : each engine's latest date by risk alone; infinite for one that is not planned.
    needs : the time by which it needs a spare to be there, at the service level.
    returns, slots : for each scenario, when engines now in the shop come back, and when each slot is free.
    ceilings, risk_when_due : each engine's accepted risk, which must cover any wait for a spare; and that at `due`.
    """

    due: Array
    needs: Array
    risks: Array
    steps: Array
    repairs: Array
    returns: Array
    slots: Array
    shortage: float
    on_time: float
    resolution: float
    ceilings: Array
    risk_when_due: Array

    def stock(self, spares: int) -> Array:
        """When each spare is free, in each scenario. More spares than engines would never be used."""
        times = np.hstack([np.zeros((len(self.returns), min(spares, len(self.due)))), self.returns])
        return np.sort(times, axis=1) if times.size else np.full((len(times), 1), np.inf)

    def floored(self, dates: Array) -> Array:
        """Dates rounded down to whole steps from now."""
        return np.floor(np.maximum(dates, 0) / self.resolution + 1e-6) * self.resolution

    def run(self, order: Ints, dates: Array, stock: Array, sooner: bool = False) -> tuple[Array, Array, Array]:
        """See `pool.in_order`."""
        limits = pool.Limits(self.on_time, float(self.shortage), self.ceilings, self.risk_when_due)
        dates, stock, slots = dates.copy(), stock.T.copy(), self.slots.T.copy()
        return pool.in_order(order, dates, self.repairs, stock, slots, self.risks, self.steps, limits, sooner)

    def _met(self, order: Ints, dates: Array, stock: Array) -> Array | None:
        dates, short, flown = self.run(order, dates, stock)
        dates = np.abs(np.ceil(dates / self.resolution - 1e-6)) * self.resolution
        in_time = dates <= self.due[order] + 1e-6 * self.resolution
        return dates if (in_time & (short <= self.shortage) & (flown <= self.ceilings[order])).all() else None

    def _met_sooner(self, order: Ints, dates: Array, stock: Array) -> Array | None:
        """As `_met`, after leaving each engine enough of its risk for the wait that it may have."""
        sooner, short, _ = self.run(order, dates, stock, sooner=True)
        if (short > self.shortage).any():
            return None
        return self._met(*Dates.never_later(order, self.floored(np.minimum(sooner, dates))), stock)

    def orders(self) -> Iterator[Ints]:
        """By need of a spare and by due date; and for a small fleet, every order or every swap of neighbours."""
        planned = np.flatnonzero(np.isfinite(self.due))
        keys = ((self.due[planned], self.needs[planned]), (self.needs[planned], self.due[planned]))
        found = [tuple(planned[np.lexsort(key)]) for key in keys]
        if len(planned) <= 4:
            found += itertools.permutations(found[0])
        elif len(planned) <= 8:
            first = found[0]
            found += [(*first[:j], first[j + 1], first[j], *first[j + 2 :]) for j in range(len(first) - 1)]
        return (np.array(order, int) for order in dict.fromkeys(found))

    def possible(self, spares: int) -> bool:
        """Whether the constraints can be met at all. Sending every engine as early as can be is never worse for the
        availability of spares.
        """
        return any(self._met(order, np.zeros(len(order)), self.stock(spares)) is not None for order in self.orders())

    def fewest_spares(self) -> int:
        """The fewest spares in stock with which the constraints can be met."""
        low, high = -1, len(self.due)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.possible(middle) else (middle, high)
        return high

    def plan(self, spares: int, polish: bool = True) -> Dates | None:
        """The plan with the latest dates that is found, or None if the constraints cannot be met."""
        stock = self.stock(spares)
        best = None
        for order in self.orders():
            dates = self._staggered(order, stock)
            if dates is not None:
                dates = self._polished(order, dates, stock) if polish else dates
                best = Dates(order, dates) if best is None or dates.sum() > best.dates.sum() else best
        return best

    def _staggered(self, order: Ints, stock: Array) -> Array | None:
        """From the last engine back, each leaves a common gap before the engine that will need it; the gap that
        gives the latest dates. That is the least that works, or a longer one that shortens the waits."""
        lag = min(stock.shape[1], self.slots.shape[1] or stock.shape[1])

        def attempt(gap: float) -> Array | None:
            dates = self.due[order].copy()
            needs = self.needs[order].copy()
            needs = np.minimum(needs, dates) if self.on_time else needs
            for j in range(len(order) - 1, -1, -1):
                if j + stock.shape[1] < len(order):
                    latest = min(needs[j + stock.shape[1]], needs[j + lag] if lag < stock.shape[1] else np.inf) - gap
                    needs[j] = min(needs[j], latest)
                    dates[j] = min(dates[j], latest)
                dates[j] = min(dates[j], dates[min(j + 1, len(order) - 1)])
            return self._met_sooner(order, self.floored(dates), stock)

        best = self._met(order, np.zeros(len(order)), stock)
        low = 0.0
        high = longest = 2 * float(np.max(self.repairs[np.isfinite(self.repairs)], initial=0)) * stock.shape[1] / lag
        while best is not None and high - low > self.resolution:
            found = attempt((low + high) / 2)
            low, high = ((low + high) / 2, high) if found is None else (low, (low + high) / 2)
            best = found if found is not None and found.sum() > best.sum() else best
        stride = self.resolution
        misses = 0
        while best is not None and misses < 3 and high + stride < longest:
            found = attempt(high + stride)
            if found is not None and found.sum() >= best.sum():
                best = found
                misses = 0
            else:
                misses += 1
            stride *= 2
        return best

    def _polished(self, order: Ints, dates: Array, stock: Array) -> Array:
        """Move single dates later, in strides that halve, for as long as every demand is still met."""
        due = self.due[order]
        budget = POLISH_STEPS / (max(len(order), 1) * len(stock) * (stock.shape[1] + (30 if self.on_time else 15)))
        stride = self.resolution * 2 ** int(np.log2(max(np.max(due - dates, initial=0) / self.resolution / 2, 1)))
        while stride >= self.resolution and budget > 0:
            moved = False
            for j in range(len(order) - 1, -1, -1):
                later = min(dates[j] + stride, due[j], dates[j + 1] if j + 1 < len(order) else np.inf)
                if later > dates[j] + self.resolution / 2 and budget > 0:
                    budget -= 1
                    found = self._met(order, np.where(np.arange(len(order)) == j, later, dates), stock)
                    dates, moved = (dates, moved) if found is None else (found, True)
            stride = stride if moved else stride / 2
        return dates
