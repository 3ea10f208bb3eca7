"""The intervals among which a better-informed planner would choose, and the cost of putting a policy off."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from bayes_engine.decisions.losses import Delay, Drawn, Losses
from bayes_engine.life import Life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

OPTIONS = 120
CAPPED_OPTIONS = 500  # more are needed where the cost still falls at the interval that is chosen
STEPS = 16  # over which a delay is integrated
WORST = 1e6  # times the best cost rate; this stands for an infinite one
UNDER_CAP = (
    "The cap on risk holds after every result. That is stricter than holding it on average, so information can have a "
    "negative value, and a study can be worth more than perfect information."
)


def intervals(optima: Array, also: list[float], is_capped: bool) -> Array:
    """Close together where the draws' own `optima` are."""
    finite = optima[np.isfinite(optima)]
    if not len(finite):
        return np.unique(also)
    spread = np.quantile(finite, np.linspace(0, 1, CAPPED_OPTIONS if is_capped else OPTIONS))
    return np.unique([*spread, *np.geomspace(finite.min(), finite.max(), OPTIONS // 2), *also])


@np.errstate(all="ignore")
def _delay_costs(
    life: Life, rates: Array, interval: float, extra: float, is_minimal: bool, now: Array, later: Array
) -> Array:
    """Past the `interval`, each failure costs `extra`, and the time that is flown saves its draw's cost rate."""
    costs = np.zeros(len(now))
    for unit in np.flatnonzero(later > interval):
        ages = np.linspace(max(now[unit], interval), later[unit], STEPS + 1)
        hazards = np.nan_to_num(life.spent(ages) - life.spent(now[[unit]]), nan=np.inf)
        alive = np.ones(hazards.shape) if is_minimal else np.exp(-hazards)
        failures = hazards[:, -1] - hazards[:, 0] if is_minimal else alive[:, 0] - alive[:, -1]
        costs[unit] = weighted.average(extra * failures - rates * np.trapezoid(alive, ages), life.weights)
    return costs


def as_losses(life: Life, ages: Array, rates: Array, capped: Life, max_risk: float | None) -> Losses:
    """From the cost `rates` at some `ages`, as (draw, age). A cap holds the risk of the `capped` life."""
    ceiling = WORST * np.nanmedian(np.where(rates > 0, rates, np.nan).min(axis=1)) if np.isinf(rates).any() else np.inf
    return Losses(
        np.minimum(rates, ceiling),
        life.weights,
        pd.Index(ages, name="interval"),
        (Drawn.whole(life),),
        risks=None if max_risk is None else capped.risks(np.minimum(ages, 1e300)),
        max_risk=max_risk or 1.0,
        is_rate=True,
        assumed=(UNDER_CAP,) * (max_risk is not None),
    )


def delay(losses: Losses, interval: float, longest: float, extra: float, is_minimal: bool) -> Delay:
    """For the policy that renews each unit at this `interval`."""
    rates = losses.values[:, losses.choice.today[0]]
    return Delay(longest, partial(_delay_costs, losses.lives[0].life, rates, interval, extra, is_minimal))
