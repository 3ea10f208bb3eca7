"""The cost of each stock of spares, over the scenarios and in each posterior draw."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError, number
from bayes_engine.decisions.failure_forecast.counts import minimal_repairs, renewals
from bayes_engine.decisions.failure_forecast.in_service import InService
from bayes_engine.decisions.losses import Drawn, Losses
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints

DRAWS, REPLICATES = 4000, 10  # the futures that are simulated for the losses
MAX_STOCKS = 200
MAX_UNITS = 200  # whose hazards sum up a draw


@dataclass(frozen=True, eq=False)
class Demand:
    """The units in a `fleet`, with their `life`, over periods between some `edges`."""

    life: Life
    fleet: InService
    edges: Array
    is_minimal: bool

    def counts(self, scenarios: int, rng: np.random.Generator) -> np.ndarray:
        """The failures by (scenario, period)."""
        return (minimal_repairs if self.is_minimal else renewals)(self.life, self.fleet, scenarios, self.edges, rng)

    @np.errstate(invalid="ignore")
    def first_failures(self) -> Array:
        """In each draw, about how many of the present units would fail."""
        some, total = weighted.thin(len(self.fleet.age), MAX_UNITS), np.zeros(self.life.size)
        for k, (_, one) in enumerate(self.life.items()):
            age, usage = (own[some[self.fleet.kind[some] == k]] for own in (self.fleet.age, self.fleet.usage))
            hazards = np.nan_to_num(one.cumulative_hazard(age + usage * self.edges[-1]) - one.spent(age), nan=np.inf)
            total += (np.minimum(hazards, 1e15) if self.is_minimal else -np.expm1(-hazards)).sum(axis=1)
        return total * len(self.fleet.age) / len(some)


class Prices(NamedTuple):
    """The cost of each spare that is left over, and of each failure that finds none."""

    holding: float
    shortage: float

    @classmethod
    def of(cls, holding: float | None, shortage: float | None) -> Prices | None:
        """None if neither is given."""
        if (holding is None) != (shortage is None):
            raise DataError("holding_cost and shortage_cost go together: the best stock needs both.")
        if holding is None:
            return None
        return cls(number("holding_cost", holding, above=0), number("shortage_cost", shortage, above=0))

    def cost(self, stocks: Ints, totals: Ints) -> Array:
        """As (scenario, stock)."""
        left = stocks - totals[:, None]
        return np.maximum(self.holding * left, -self.shortage * left)


def losses(demand: Demand, prices: Prices, best: int, seed: int) -> Losses:
    """From some futures of each draw."""
    life = demand.life
    draws = list(life.joint_draws(DRAWS))
    each = tuple(own.take(rows) for own, rows in zip(life.distributions, draws))
    drawn = replace(life, distributions=each, log_weights=np.zeros((DRAWS, len(each))))
    demand = replace(demand, life=drawn.with_provenance(draws=None, joined=()), edges=demand.edges[[0, -1]])
    totals = demand.counts(DRAWS * REPLICATES, np.random.default_rng([seed, 1])).reshape(DRAWS, REPLICATES)
    stocks = np.union1d(np.quantile(totals, np.linspace(0, 1, MAX_STOCKS), method="inverted_cdf"), [best])
    stocks = np.arange(stocks[0], stocks[-1] + 1) if np.ptp(stocks) < MAX_STOCKS else stocks
    return Losses(
        sum(prices.cost(stocks, own) for own in totals.T) / REPLICATES,
        np.full(DRAWS, 1 / DRAWS),
        pd.Index(stocks, name="stock"),
        tuple(Drawn(one, rows) for (_, one), rows in zip(life.items(), draws)),
        quantities={"expected failures of the present units": demand.first_failures()},
        is_simulated=True,
        is_minimal=demand.is_minimal,
    )
