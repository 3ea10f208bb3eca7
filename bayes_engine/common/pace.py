"""`Pace`: how flying varies with the seasons and the years, and how uncertain it is.

A *usual day* is the flying of a day at the present yearly mean. `Pace` converts between these and calendar days.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

YEAR = 365.25
FLAT = (1.0,) * 12
MONTHS = 12 * 160  # that are tabulated
QUARTER = 91  # days
SAFE_SCORE = 2.33  # the flying exceeds so many standard deviations once in a hundred times
Floats: TypeAlias = npt.NDArray[np.float64]


@dataclass(frozen=True)
class Pace:
    """Flying from `today`, with a factor for each month of the year in `seasons`, and a yearly `growth`.

    `sd` is the standard deviation of the logarithm of a quarter's flying about its forecast.
    """

    today: pd.Timestamp
    seasons: tuple[float, ...] = FLAT
    growth: float = 0.0
    sd: float = 0.0

    @property
    def is_steady(self) -> bool:
        """Whether every day is a usual day."""
        return self.seasons == FLAT and not self.growth

    @cached_property
    def knots(self) -> tuple[Floats, Floats]:
        """Days from today, and the usual days that are flown by each. The flying is linear between them."""
        if self.is_steady:
            return np.array([0.0, 1e18]), np.array([0.0, 1e18])
        months = np.datetime64(f"{self.today:%Y-%m}") + np.arange(MONTHS + 1)
        days = (months.astype("datetime64[D]") - np.datetime64(f"{self.today:%Y-%m-%d}")).astype(float).clip(0)
        years = (days[1:] + days[:-1]) / 2 / YEAR
        rates = np.take(self.seasons, months[:-1].astype(int) % 12) * (1 + self.growth) ** years
        flown = np.append(0, np.cumsum(rates * np.diff(days)))
        return np.append(days, 1e18), np.append(flown, 1e18)

    def flown(self, days: float | Floats) -> Floats:
        """The usual days that are flown in so many days."""
        return np.interp(days, *self.knots, right=np.inf)

    def days(self, flown: float | Floats) -> Floats:
        """The days that it takes to fly so many usual days."""
        return np.interp(flown, *self.knots[::-1], right=np.inf)

    def safe_days(self, flown: float) -> float:
        """As `days`, if the flying is as high as it is once in a hundred times. A short time varies more."""
        if not flown > 0 or (self.is_steady and not self.sd):
            return flown
        sd = self.sd * math.sqrt(QUARTER / np.clip(self.days(flown), 7, QUARTER))
        return float(self.days(flown * math.exp(-SAFE_SCORE * sd)))
