"""Times and probabilities as a life takes them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from bayes_engine.common.errors import DataError
from bayes_engine.numerics.arrays import Array

JUST_BEFORE = 1 - 1e-10


ignoring_overflow = np.errstate(all="ignore")  # infinite hazards and times are meant


RESCALE = "Convert the life with life.scaled(factor, time_unit)."


def as_points(values: ArrayLike, name: str) -> Array:
    points = np.atleast_1d(np.asarray(values, float))
    if points.ndim > 1 or np.isnan(points).any():
        raise DataError(f"{name} must be a number or a flat list of numbers, with none missing.")
    return points


@ignoring_overflow
def as_hazard(q: ArrayLike) -> Array:
    shares = as_points(q, "q")
    if ((shares < 0) | (shares > 1)).any():
        raise DataError("q is a probability and must lie between 0 and 1.")
    return -np.log1p(-shares)
