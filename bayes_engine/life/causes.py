"""What ends a life that `earliest` has joined."""

from __future__ import annotations

from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_engine.common.errors import DataError
from bayes_engine.life.distribution import Life
from bayes_engine.life.times import JUST_BEFORE, as_points, ignoring_overflow
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array

STEPS = 200


def _grid(life: Life, time: float, steps: int) -> Array:
    """Even steps of time, and geometric ones, up to `time` or to where hardly any life is left."""
    top = min(time, life.limit)
    if (
        life.weights @ np.exp(-life.cumulative_hazard(np.array([min(top, 1e300) * JUST_BEFORE])))[:, 0] < 1e-6
        or top == np.inf
    ):
        top = min(top, float(life.predictive.ppf((1 - 1e-6) * (1 - float(life.predictive.never())))), 1e300)
    return top * np.unique([*np.linspace(0, 1, steps), *np.geomspace(1e-6, 1, steps // 2), JUST_BEFORE])


@ignoring_overflow
def shares(life: Life, time: float, steps: int = STEPS) -> dict[str, float]:
    """For one unit: the probability that each cause ends it by then, over the probability that any does; NaN if none
    can.

    In each draw and step, the risk is shared out by the causes' hazards.
    """
    causes = life.distributions[0].causes()
    if not causes:
        raise DataError("This life has one cause. Join several with earliest().")
    grid = _grid(life, time, steps)
    hazards = [
        np.broadcast_to(distribution.cumulative_hazard(grid), (life.size, len(grid)))
        for distribution in causes.values()
    ]
    ended = np.diff(-np.expm1(-reduce(np.add, hazards)), prepend=0.0)
    rises = [np.diff(np.minimum(hazard, 1e30), prepend=0.0) for hazard in hazards]
    each = np.array([life.weights @ (ended * rise / (reduce(np.add, rises) + 1e-300)).sum(axis=1) for rise in rises])
    return dict(zip(causes, (each / each.sum()).tolist()))


def table(life: Life, t: ArrayLike) -> pd.Series | pd.DataFrame:
    """See `Life.causes`."""
    if ((times := as_points(t, "t")) < 0).any():
        raise DataError("t cannot be negative.")
    rows = {(unit, time): shares(one, time) for unit, one in life.items() for time in times}
    frame = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["unit", "time"]))
    frame = frame.rename_axis(columns="cause")
    if life.units is None:
        return frame.droplevel("unit") if np.ndim(t) else frame.iloc[0].rename("share")
    return frame if np.ndim(t) else frame.droplevel("time")


def is_part_of(part: Life, whole: Life) -> bool:
    """For one unit: whether a life counts every cause that another does. A hard limit carries no risk."""
    if part.fits:
        return part.fits.keys() <= whole.fits.keys()
    return derived.sources(part.distributions[0]) <= derived.sources(whole.distributions[0])


def is_at_limit(life: Life, time: float, step: float) -> bool:
    """For one unit: whether a hard limit keeps its visit from being a `step` later."""
    return life.limit < time + step


def setting(life: Life, time: float, step: float) -> str | None:
    """For one unit: the cause that keeps its visit from being a `step` later. None for a life of one cause.

    That is a hard limit if the visit is at it, and else the cause with most of the risk.
    """
    causes = life.distributions[0].causes()
    if not causes or time == np.inf:
        return None
    if is_at_limit(life, time, step):
        return min(causes, key=lambda name: derived.hard_limit(causes[name]))
    found = shares(life, time + step, STEPS // 8)
    return max(found, key=lambda name: found[name])
