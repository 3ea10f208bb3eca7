"""Drawing futures of a fleet, each with one joint posterior draw.

Two scenarios in a row share their draw. The difference within such pairs is chance, and the rest of the spread is
uncertainty about the parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from bayes_engine.decisions.lifecycle.arrays import FOREVER, SCORES, THREADS, Scenarios
from bayes_engine.decisions.lifecycle.problem import Lives, Problem
from bayes_engine.life import Life
from bayes_engine.numerics import derived, weighted
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution

AGE_NODES = 400
MAX_HAZARD = 1e6  # stands for an age that cannot be reached
QUANTILE_HAZARDS = -special.log_ndtr(-SCORES)


def _rng(seed: Sequence[int], purpose: int, count: int = 0) -> np.random.Generator:
    """Each engine has streams of its own, so that a fleet with one more meets the same futures."""
    return np.random.default_rng([*seed, purpose, count])


@dataclass
class _Draws:
    """Chooses each life's draw in each of `pairs` pairs of scenarios, so that lives from one posterior move
    together."""

    pairs: int
    seed: Sequence[int]
    places: dict[object, Array] = field(default_factory=dict)

    def place(self, life: Life, role: str) -> Array:
        """Each pair's place in (0, 1) among the life's draws.

        Your own lives share draws if they have as many, but simulated times share none.
        """
        label = tuple(sorted(life.fits)) or (life.size, role * (life.samples < np.inf))
        if label not in self.places:
            self.places[label] = _rng(self.seed, 0, len(self.places)).permutation(weighted.strata(self.pairs))
        return self.places[label]

    def of(self, life: Life, role: str) -> Ints:
        """The draw in each scenario."""
        places = self.place(life, role)
        if life.samples < np.inf:  # a row of simulated times is chance too, so the two of a pair differ
            return weighted.resample(life.weights, np.column_stack([places, np.roll(places, 1)]).ravel())
        return weighted.resample(life.weights, places).repeat(2)


def drawing(lives: Lives, size: int, seed: Sequence[int]) -> _Draws:
    """The draws of `size` scenarios. Each posterior takes its place in this order, whatever is asked later."""
    draws, runs = _Draws(size // 2, seed), [life for own in lives.restored for life in own]
    roles = ("shop", [lives.shop]), ("run", [lives.shop]), ("damage", lives.damage[:1]), ("margin", lives.margin)
    for role, each in (*roles, ("run", runs), ("damage", lives.damage)):
        for life in each:
            draws.place(life, role)
    return draws


def _tabulated(
    lives: Sequence[Life], draws: _Draws, role: str, evaluate: Callable[[Distribution], Array]
) -> tuple[Ints, Ints, Array]:
    """Each life's place among the distinct ones, their rows by scenario, and those rows."""
    keys = [(id(life.distributions[0]), life.log_weights.tobytes()) for life in lives]
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    rows: list[Ints] = []
    tables: list[Array] = []
    for life in dict(zip(keys, lives)).values():
        used, own = np.unique(draws.of(life, role), return_inverse=True)
        table = evaluate(life.distributions[0].take(used))
        rows.append(sum(len(one) for one in tables) + own % len(table))
        tables.append(table)
    return np.array([places[key] for key in keys], np.int64), np.column_stack(rows), np.concatenate(tables)


@np.errstate(all="ignore")
def _sampled(distribution: Distribution, rows: Ints, hazards: Array) -> Array:
    """One time for each scenario, at which the cumulative hazard reaches a standard exponential number."""
    return np.minimum(distribution.take(rows).inverse(hazards[:, None])[:, 0], FOREVER)


@np.errstate(all="ignore")
def draw(problem: Problem, lives: Lives, size: int, seed: Sequence[int]) -> Scenarios:
    """Draw an even number of scenarios."""
    setup, rng = problem.setup, _rng(seed, 1)
    seeds, draws = rng.integers(0, 2**62, size), drawing(lives, size, seed)
    errors = np.array([price.error for price in problem.prices])
    price = np.exp(errors * rng.standard_normal((size // 2, len(errors))) - errors**2 / 2).repeat(2, axis=0)
    tasks = [
        (life.distributions[0], draws.of(life, "margin"), _rng(seed, 2, engine).standard_exponential(size))
        for engine, life in enumerate(lives.margin)
    ]
    with ThreadPoolExecutor(THREADS) as pool:
        margin = np.column_stack(list(pool.map(_sampled, *zip(*tasks))))
    back = np.zeros(margin.shape)
    for engine, days in lives.in_shop.items():
        left, hazards = (
            derived.Conditional(lives.shop.distributions[0], days),
            _rng(seed, 3, engine).exponential(size=size),
        )
        back[:, engine] = np.nan_to_num(_sampled(left, draws.of(lives.shop, "shop"), hazards))
    each = [*(life for own in lives.restored for life in own), lives.shop]
    places, rows, quantiles = _tabulated(
        each, draws, "run", lambda own: np.minimum(own.inverse(QUANTILE_HAZARDS), FOREVER)
    )
    most = setup.flown_by(max(setup.edges[-1], problem.outlook.days)) * setup.fastest
    ages = 1.01 * (setup.age.max() + most) * np.linspace(0, 1, AGE_NODES) ** 2
    hazard_of, hazard_rows, hazards = _tabulated(lives.damage, draws, "damage", lambda own: own.cumulative_hazard(ages))
    hazards = np.minimum(np.nan_to_num(hazards, posinf=np.inf), MAX_HAZARD * np.arange(AGE_NODES))
    run_of = places[:-1].reshape(len(lives.margin), -1)
    quantiles, hazards = (np.ascontiguousarray(table, float) for table in (quantiles, hazards))
    return Scenarios(
        seeds, margin, back, price, rows, hazard_rows, quantiles, hazards, ages, run_of, hazard_of, int(places[-1])
    )


def mean_and_error(values: Array) -> tuple[Array, Array]:
    """The mean over the scenarios, and its Monte Carlo error."""
    pairs = (values[::2] + values[1::2]) / 2
    return pairs.mean(axis=0), pairs.std(axis=0, ddof=1) / np.sqrt(len(pairs))


def share_of_chance(values: Array) -> float:
    """The share of the variance over the scenarios that would remain if the parameters were known."""
    if values.std() <= 1e-9 * np.abs(values).max():
        return 1.0
    return float(min(np.mean((values[::2] - values[1::2]) ** 2) / 2 / values.var(ddof=1), 1.0))
