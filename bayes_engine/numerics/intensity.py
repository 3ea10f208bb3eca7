"""The failures of a unit that each repair leaves as old as it was, with a gamma frailty.

A unit of frailty z fails at the rate z M'(t), where z has the mean 1 and the variance v. After j failures over an
exposure of M, its frailty is Gamma(1/v + j, 1/v + M).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.errors import DataError
from bayes_engine.numerics import derived
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import Distribution
from bayes_engine.numerics.parametric import Parametric, log_age

MIN_VARIANCE = 1e-12  # of the frailty; it stands for none


@dataclass(frozen=True, eq=False)
class PowerIntensity(Parametric):
    """M(t) = (t / scale) ** shape. Fields are (draw, 1)."""

    shape: Array
    log_scale: Array

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        return -xp.exp(self.shape * (x - self.log_scale))

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        return xp.log(self.shape) + self.shape * (x - self.log_scale) + self.log_sf(x, xp)

    def inverse(self, h: Array) -> Array:
        return np.exp(self.log_scale) * h ** (1 / self.shape)

    def mean(self) -> Array:
        return np.exp(self.log_scale + special.gammaln(1 + 1 / self.shape))[:, 0]


@dataclass(frozen=True, eq=False)
class Proportional(Parametric):
    """The `fleet`'s intensity times each row's ratio. Its `log_ratio` is (draw, row), or in a PyMC model (row,)."""

    fleet: Parametric
    log_ratio: Array

    def for_rows(self, rows: Ints, xp: ModuleType = np) -> Proportional:
        return replace(self, log_ratio=self.log_ratio[..., rows])

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        return xp.exp(self.log_ratio) * self.fleet.log_sf(x, xp)

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        return self.log_ratio + self.fleet.log_pdf(x, xp) + xp.expm1(self.log_ratio) * self.fleet.log_sf(x, xp)

    def inverse(self, h: Array) -> Array:
        return self.fleet.inverse(h * np.exp(-self.log_ratio))


@dataclass(frozen=True, eq=False)
class NextFailure(Parametric):
    """The age at each row's failure, with its unit's frailty integrated out given the `earlier` failures since `start`.

    Its cumulative hazard is (1/v + earlier) log(1 + v (M(t) - M(start))). The product over a unit's rows is that unit's
    whole likelihood.
    """

    fleet: Parametric
    variance: Array
    earlier: Array
    start: Array

    def for_rows(self, rows: Ints, xp: ModuleType = np) -> NextFailure:
        return replace(self, fleet=self.fleet.for_rows(rows, xp), earlier=self.earlier[rows], start=self.start[rows])

    def _log_growth(self, x: Array, xp: ModuleType) -> Array:
        exposure = self.fleet.log_sf(log_age(self.start, xp), xp) - self.fleet.log_sf(x, xp)
        return xp.log1p(self.variance * (np.maximum(exposure, 0) if xp is np else exposure))

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        return -(1 / self.variance + self.earlier) * self._log_growth(x, xp)

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        log_rate = self.fleet.log_pdf(x, xp) - self.fleet.log_sf(x, xp) + xp.log1p(self.variance * self.earlier)
        return log_rate - (1 / self.variance + self.earlier + 1) * self._log_growth(x, xp)

    def inverse(self, h: Array) -> Array:
        exposure = np.expm1(h / (1 / self.variance + self.earlier)) / self.variance
        return self.fleet.inverse(self.fleet.cumulative_hazard(self.start) + exposure)


@dataclass(frozen=True, eq=False)
class Intensity(Distribution):
    """A repairable unit's life to its first failure, whose cumulative hazard is its mean number of failures.

    That is `factor` times the `fleet`'s. It also holds the `failures` (unit,) and the `exposure` (draw, unit) of the
    fitted `units`, from which their frailties follow.
    """

    fleet: Distribution
    factor: Array
    variance: Array
    units: tuple[str, ...]
    failures: Array
    exposure: Array
    ratios: Array | None = None  # (draw, unit): what each unit's covariates multiply its rate by, and its exposure too

    def cumulative_hazard(self, t: Array) -> Array:
        return self.factor * self.fleet.cumulative_hazard(t)

    def inverse(self, h: Array) -> Array:
        return self.fleet.inverse(h / self.factor)

    def frailty(self, units: Sequence[str | None]) -> tuple[Array, Array]:
        """The shape and the rate of these units' frailties, as (draw, unit). One that was not fitted has no history.

        With `ratios`, each frailty includes the effect of its unit's covariates.
        """
        places = pd.Index(self.units, dtype=object).get_indexer(pd.Index(units, dtype=object))
        prior, is_known = 1 / np.maximum(self.variance, MIN_VARIANCE), places >= 0
        shape, rate = prior + self.failures[places] * is_known, prior + self.exposure[:, places] * is_known
        if self.ratios is not None and not is_known.all():
            raise DataError(
                "The rate of failure depends on covariates, and those of a unit that was not fitted are not known. "
                "Name each age after a fitted unit, or make the life from the units' covariates with fit.life(rows)."
            )
        return shape, rate if self.ratios is None else rate / self.ratios[:, places]


def intensity_in(distribution: Distribution) -> Intensity | None:
    """The intensity that a life is, also if its unit of time has been changed or it has been given a limit."""
    if isinstance(distribution, Intensity):
        return distribution
    if isinstance(distribution, derived.Resampled):
        return intensity_in(distribution.whole()) if intensity_in(distribution.base) else None
    if isinstance(distribution, derived.Derived):
        return intensity_in(distribution.base)
    causes = [cause for cause in distribution.causes().values() if derived.sources(cause)]
    return intensity_in(causes[0]) if len(causes) == 1 else None


def has_intensity(distribution: Distribution) -> bool:
    """Whether any of a life's causes is an intensity."""
    return intensity_in(distribution) is not None or any(map(has_intensity, distribution.causes().values()))
