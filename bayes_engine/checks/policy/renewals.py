"""What a policy would have cost, from the age at which it would have replaced each unit.

The long-run cost rate is the mean cost of a renewal over its mean length. Both means are taken under the Kaplan-Meier
estimate of the time to the renewal, so a unit whose record stops first is right-censored. If every unit has ended, the
rate is the total cost over the total time flown.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.decisions.condition_based import Terms
from bayes_engine.numerics import nonparametric, weighted
from bayes_engine.numerics.arrays import Array, Flags

MAX_LEVELS = 400  # that are tried for an alarm
ROUNDING = 1e-9  # as a share of the interval


class Renewals(NamedTuple):
    """For each unit: the age up to which it was `watched`, whether its renewal `is_seen` by then, whether that is a
    failure, its `cost`, and the time `flown`. One that is not seen has the figures of a renewal at its last age."""

    watched: Array
    is_seen: Flags
    failed: Flags
    cost: Array
    flown: Array

    def masses(self, counts: Array) -> tuple[Array, Array]:
        """Each unit's probability, if the units are counted so often (replicate, unit); and what is left at the end.

        That remainder is given to the oldest unit.
        """
        order = np.lexsort((~self.is_seen, self.watched))
        counts = counts[:, order]
        is_last = (counts.cumsum(axis=1) == counts.sum(axis=1, keepdims=True)) & (counts > 0)
        mass = -np.diff(nonparametric.surviving(self.is_seen[order] | is_last, counts), prepend=1, axis=1)
        return mass[:, np.argsort(order)], (mass * (is_last & ~self.is_seen[order])).sum(axis=1)

    def means(self, counts: Array | None = None) -> tuple[Array, Array]:
        """The cost rate and the mean time flown, for each replicate."""
        mass = self.masses(np.ones((1, len(self.cost))) if counts is None else counts)[0]
        return mass @ self.cost / (mass @ self.flown), mass @ self.flown

    def weight_of_one(self) -> float:
        """What one more unit of cost, at a typical renewal that is seen, adds to the cost rate."""
        return float(1 / max(self.is_seen.sum(), 1) / self.means()[1][0])


@dataclass(frozen=True, eq=False)
class Ledger:
    """Prices policies on units with these `ends`. A unit that ends just at its replacement has failed."""

    ends: pd.DataFrame
    terms: Terms
    inspection_cost: float

    @property
    def _ages(self) -> Array:
        return self.ends["age"].to_numpy(float)

    @property
    def inspections(self) -> Array:
        """Their ages, up to that of the oldest unit."""
        return self.terms.interval * np.arange(1, self._ages.max() / self.terms.interval + ROUNDING)

    def _last_before(self, ages: Array) -> Array:
        """The number of the last inspection before each age."""
        return np.maximum(np.ceil(ages / self.terms.interval - ROUNDING) - 1, 0)

    def renewals(self, ordered: Array, inspects: bool) -> Renewals:
        """Of units whose replacements are `ordered` at these ages, or never."""
        terms, ages, ended = self.terms, self._ages, self.ends["ended"].to_numpy()
        planned = ordered + terms.lead_time
        is_replaced = planned < ages + ROUNDING * terms.interval * np.where(ended, -1, 1)
        failed, flown = ended & ~is_replaced, np.where(is_replaced, planned, ages)
        made = np.minimum(np.round(ordered / terms.interval), self._last_before(ages) + is_replaced)
        cost = np.where(failed, terms.failure_cost, terms.planned_cost) + inspects * self.inspection_cost * made
        return Renewals(flown, ended | is_replaced, failed, cost, flown)

    def to_failure(self) -> Renewals:
        """Of units that are never replaced."""
        found = self.renewals(np.full(len(self.ends), np.inf), False)
        return found._replace(cost=np.full(len(self.ends), self.terms.failure_cost))

    def with_foresight(self) -> Renewals:
        """Of units that are replaced as late as the inspections allow. That age is known only once a unit has ended."""
        terms, last = self.terms, self._last_before(self._ages - self.terms.lead_time) * self.terms.interval
        given_up, rate = self._ages - last - terms.lead_time, 0.0
        for _ in range(10):  # where a failure costs little, the last stretch of life can be worth it
            pays = (last > 0) & (rate * given_up < terms.failure_cost - terms.planned_cost)
            found = self.renewals(np.where(pays, last, np.inf), False)
            found = found._replace(watched=self._ages, is_seen=self.ends["ended"].to_numpy())
            rate = found.means()[0][0]
        return found

    def best_age(self) -> float:
        """When to order every unit's replacement, so that it is made at a multiple of the interval; or never."""
        ages = self.inspections - self.terms.lead_time
        rates = [self.renewals(np.full(len(self.ends), age), False).means()[0][0] for age in ages]
        return float(np.append(ages, np.inf)[np.argmin([*rates, self.to_failure().means()[0][0]])])

    def alarms(self, margins: Array, level: float) -> Array:
        """The first inspection at which each unit's margin (unit, inspection) is down to the level, or infinity."""
        is_down = margins <= level
        return np.where(is_down, self.terms.interval * np.arange(1, margins.shape[1] + 1), np.inf).min(
            1, initial=np.inf
        )

    def best_level(self, margins: Array) -> float:
        """The level of an alarm that costs least. Each unit's lowest margin is among those that are tried."""
        seen = np.unique(margins[np.isfinite(margins)])
        lowest = np.fmin.reduce(margins, axis=1, initial=np.inf)
        levels = np.unique([-np.inf, *seen[weighted.thin(len(seen), MAX_LEVELS)], *lowest[np.isfinite(lowest)]])
        return float(
            levels[np.argmin([self.renewals(self.alarms(margins, own), True).means()[0][0] for own in levels])]
        )
