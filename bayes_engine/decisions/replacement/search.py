"""Finding the best interval, over the posterior and for each draw, and how well it is known."""

from __future__ import annotations

import numpy as np

from bayes_engine.decisions.base import MIN_IN_TAIL
from bayes_engine.decisions.replacement.rates import Rates
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

MIN_SAVING = 1e-4  # a smaller relative saving over running to failure is none


def best_interval(rates: Rates, longest: float) -> float:
    """The lowest of the cost's minima, each found on the grid and refined; or the `longest`, if no shorter one pays."""
    from scipy import optimize

    grid = rates.grid[rates.grid <= longest]
    cost = weighted.average(rates.on_grid[:, : len(grid)], rates.life.weights)

    def refined(place: int) -> optimize.OptimizeResult:
        bracket = np.log(grid[[max(place - 1, 0), min(place + 1, len(grid) - 1)]])
        options = {"xatol": 1e-8}
        return optimize.minimize_scalar(
            lambda x: rates.expected(np.exp(x)), bounds=bracket, method="bounded", options=options
        )

    found = min(map(refined, _lowest_dips(cost)), key=lambda result: result.fun)
    pays = found.fun < rates.expected(longest) * (1 - MIN_SAVING * np.isinf(longest) - 1e-12)
    return float(np.exp(found.x)) if pays else longest


def is_shown_by_samples(rates: Rates, interval: float, longest: float) -> bool:
    """Whether simulated times show that an interval beats the `longest` by more than twice their own error.

    Stopping just short of the last few times always seems to save their failures. The error of each cost rate is that
    of a ratio of means, by the delta method, without discounting.
    """
    count = int(min(rates.life.samples, 100_000))
    times = rates.life.predictive.ppf(weighted.strata(count)).values

    def influence(age: float) -> Array:
        cost, flown = np.where(times < age, rates.failure, rates.planned), np.minimum(times, age)
        return cost / cost.mean() - flown / flown.mean()

    if (times > interval).sum() < MIN_IN_TAIL:
        return False
    error = (influence(interval) - influence(longest)).std() / np.sqrt(rates.life.samples)
    return bool(np.log(rates.expected(longest) / rates.expected(interval)) > 2 * error)


def _lowest_dips(cost: Array) -> list[int]:
    """The grid's lowest point, and any other minimum that refining might make the lower."""
    is_dip = (cost[1:-1] < cost[:-2] * (1 - 1e-9)) & (cost[1:-1] <= cost[2:]) & (cost[1:-1] < 1.02 * cost.min())
    dips = 1 + np.flatnonzero(is_dip)
    return list(dict.fromkeys([int(cost.argmin()), *dips[np.argsort(cost[dips])][:4].tolist()]))


def near_best(rates: Rates, interval: float, longest: float) -> tuple[float, float]:
    """Where, on either side of the best interval, the expected cost has risen by 1%."""
    from scipy import optimize

    grid = rates.grid[rates.grid <= longest]
    ceiling = 1.01 * rates.expected(interval)
    dear = grid[weighted.average(rates.on_grid[:, : len(grid)], rates.life.weights) > ceiling]
    near = interval if np.isfinite(interval) else grid[-1]

    def edge(outside: Array, default: float) -> float:
        if not outside.size or rates.expected(near) > ceiling:
            return default
        return optimize.brentq(lambda age: rates.expected(age) - ceiling, outside[0], near, xtol=1e-12 * near)

    return edge(dear[dear < interval][::-1], interval), edge(dear[dear > interval], longest)


def interval_error(rates: Rates, capped: Life, interval: float, longest: float) -> float:
    """The Monte Carlo error of the interval: that of what sets it, over how fast that changes."""
    life = rates.life
    weights = rates.life.weights
    if interval < longest:
        below, above = rates(interval / 1.02), rates(interval * 1.02)
        curvature = weighted.average(above - 2 * rates(interval) + below, weights)
        return float(interval * np.log(1.02) * weighted.batch_error((above - below) / 2, weights) / curvature)
    if longest < life.limit:
        risk = capped.risks(interval * np.array([0.99, 1.01]))
        rise = weights @ np.diff(risk)[:, 0] + 1e-300
        return float(0.02 * interval * weighted.batch_error(risk.mean(axis=1), weights) / rise)
    return 0.0


def own_optima(rates: Rates, capped: Life, max_risk: float | None, chosen: float) -> tuple[Array, Array]:
    """Each draw's best interval within its own bound on risk, and its cost rate."""
    life = rates.life
    longest = np.full(life.size, life.limit)
    if max_risk is not None:
        longest = np.minimum(longest, capped.ppf(max_risk).values)
    allowed = np.where(rates.grid <= longest[:, None], rates.on_grid, np.inf)
    inside = np.minimum(_refined(rates, rates.grid[allowed.argmin(axis=1)]), longest)
    least = np.minimum(allowed.min(axis=1), rates(inside))
    last = rates(longest)
    at_chosen = np.where(chosen <= longest * (1 + 1e-9), rates(chosen), np.inf)
    return np.where(least < last * (1 - MIN_SAVING), inside, longest), np.minimum.reduce([least, last, at_chosen])


def _refined(rates: Rates, intervals: Array) -> Array:
    """Each draw's interval moved to the lowest point nearby, by parabolas in log interval."""
    for width in (0.05, 0.005):
        below, at, above = (rates(intervals * np.exp(step)) for step in (-width, 0, width))
        with np.errstate(all="ignore"):
            bend = below - 2 * at + above
            move = np.where(bend > 0, (below - above) / (2 * bend), 0.0)
        intervals = intervals * np.exp(width * np.clip(np.nan_to_num(move), -3, 3))
    return intervals
