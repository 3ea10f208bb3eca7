"""What a visit at each time is expected to cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.common.errors import DataError, number
from bayes_engine.decisions.curves import MASSES, Curve
from bayes_engine.decisions.losses import Drawn, Losses
from bayes_engine.decisions.shop_visit.availability import Availability
from bayes_engine.numerics.arrays import Array


def price(
    curve: Curve, availability: Availability | None, step: float, times: Array, cycles: float, given: dict[str, Any]
) -> tuple[dict[str, float], Array]:
    """The fields about cost, and the expected cost at `times`.

    Life beyond the 99.99% point, or beyond three times the last of `times`, is not counted as lost, unless the cost
    is still falling there. If it falls to the very end, no planned visit is the cheapest.
    """
    nearly_all = min(curve.quantile(0.9999), curve.times[-1])
    for end in (min(nearly_all, 3 * times[-1]), nearly_all):
        marks = np.concatenate([np.linspace(0, end, 3001), curve.times[curve.times < end], [end + step]])
        grid = np.unique(np.floor(marks / step + 1e-6)) * step
        best = int(_costs(curve.risk, availability, grid, given).argmin())
        if best < len(grid) - 1:
            break
    around = np.linspace(grid[max(best - 2, 0)], grid[min(best + 2, len(grid) - 1)], 401)
    grid = np.union1d(grid, np.floor(around / step + 1e-6) * step)
    cost = _costs(curve.risk, availability, grid, given)
    falls_on = cost[-1] <= cost.min() and cost[-1] < cost[0] and grid[-1] <= given["life"].limit
    priced = {
        "cheapest": math.inf if falls_on else min(float(f"{grid[cost.argmin()]:.12g}"), given["life"].limit),
        "cheapest_cost": float(cost.min()),
        "expected_cost": float(np.interp(cycles, grid, cost)),
    }
    return priced, np.interp(times, grid, cost)


def losses(availability: Availability | None, step: float, cheapest: float, given: dict[str, Any]) -> Losses:
    """The cost of a visit at each time, in each draw of the engine's own life."""
    curve = Curve.of(life := given["life"])
    end = min(curve.quantile(0.9999), curve.times[-1], life.limit)
    marks = np.concatenate([np.linspace(0, end, 100), curve.at_score(np.linspace(-5.5, 3.7, 250)), [cheapest]])
    grid = np.unique(np.floor(np.minimum(marks, end) / step + 1e-6)) * step
    assumed = ["The visit is the one that cost alone would choose, whatever its risk."]
    assumed += ["Nothing is learned of the next engine's life or of the repair time."] * bool(given["lease_cost"])
    values, times = _costs(life.risks, availability, grid, given), pd.Index(grid, name="time")
    return Losses(values, life.weights, times, (Drawn.whole(life),), assumed=tuple(assumed))


def _costs(
    risk_by: Callable[[Array], Array], availability: Availability | None, grid: Array, given: dict[str, Any]
) -> Array:
    """Expected cost by the time of the visit, on the last axis. Life beyond the grid is not counted as lost."""
    from scipy.integrate import cumulative_trapezoid

    if (
        given["lost_life_cost"] is None
        or given["failure_cost"] is None
        or (given["lease_cost"] and availability is None)
    ):
        raise DataError("The cheapest visit needs lost_life_cost and failure_cost; a lease_cost also needs next_life.")
    visit, lost, failure, lease = (
        number(f"{n}_cost", given[f"{n}_cost"] or 0, least=0) for n in ("visit", "lost_life", "failure", "lease")
    )
    risk = risk_by(grid)
    alive = 1 - risk_by((grid[1:] + grid[:-1]) / 2)  # at the midpoints, so that nothing is flown past a hard limit
    flown = np.insert(np.cumsum(alive * np.diff(grid), axis=-1), 0, 0.0, axis=-1)
    cost = visit + failure * risk + lost * (flown[..., -1:] - flown)
    if lease and availability is not None:  # each cycle flown delays the return, and lengthens a lease if one is needed
        wait = np.linspace(0, availability.repairs[np.isfinite(availability.repairs)].max(), 2001)
        at_once = (
            np.interp(availability.repairs, wait, cumulative_trapezoid(availability.next.risk(wait), wait, initial=0))
            @ MASSES
        )
        cost = cost + lease * (
            at_once + cumulative_trapezoid((1 - risk) * availability.shortage(grid), grid, initial=0)
        )
    return cost
