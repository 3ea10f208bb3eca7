"""One unit's wear curve, and the distribution of the time at which it reaches the threshold.

Both forms are written as start + rise shape(t / T), where T is a reference age, shape(0) = 0 and shape(1) = 1. The
shape is u ** exp(bend) for "power", and expm1(bend u) / expm1(bend) for "exponential", which is a straight line at bend
= 0. These three parameters are nearly independent in the posterior, unlike Bluvband's A, B and C.
"""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy import special

from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.distributions import Distribution


def growth(form: str, age: Array | float, bend: Array, xp: ModuleType = np) -> Array:
    """`shape` before it is scaled to be 1 at the reference age."""
    if form == "power":
        return xp.exp(xp.exp(bend) * xp.log(age + 1e-100))
    return xp.expm1((bend + 1e-100) * age)  # the quotient is accurate down to any bend but exactly 0


def shape(form: str, age: Array, bend: Array) -> Array:
    """The curve's shape at `age`, in units of the reference age."""
    return growth(form, age, bend) / growth(form, 1.0, bend)


@dataclass(frozen=True, eq=False)
class Curve(Distribution):
    """One unit's curve. Its start is Normal(start, sd), and its arrays are (draw, 1)."""

    form: str
    wear_sign: float
    threshold: float
    reference: float
    now: float
    start: Array
    sd: Array
    rise: Array
    bend: Array

    def level(self, time: Array) -> Array:
        """The curve's mean at these ages."""
        return self.start + self.wear_sign * self.rise * shape(self.form, time / self.reference, self.bend)

    def cumulative_hazard(self, t: Array) -> Array:
        return -special.log_ndtr(self.wear_sign * (self.threshold - self.level(self.now + t)) / self.sd)

    def inverse(self, h: Array) -> Array:
        needed = (
            np.maximum(self.wear_sign * (self.threshold - self.start) - self.sd * special.ndtri_exp(-h), 0) / self.rise
        )
        if self.form == "power":
            age = needed ** np.exp(-self.bend)
        else:
            bend = self.bend + 1e-100
            age = np.log1p(np.maximum(needed * np.expm1(bend), -1)) / bend
        return np.maximum(age * self.reference - self.now, 0.0)
