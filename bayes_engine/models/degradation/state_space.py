"""What the models share whose states a Kalman filter integrates out: `LinearTrend` and `EngineMargin`.

Each has its own filter, since the trend's two states make a far quicker loop than the margin's five.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy import special

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.inference import abilities
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.problem import RECORD
from bayes_engine.life import UnitName
from bayes_engine.models.degradation.base import SignalModel, one_unit
from bayes_engine.models.degradation.fits import StateSpaceFit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags

HORIZON = 100  # a forecast reaches this many times as far as the longest record
FALSE_OUTLIER_RATE = 0.001  # the probability that a record with normal noise has any reading flagged


def score_threshold(false_alarm_rate: float, count: int) -> float:
    """Return the size that any of `count` standard normal scores passes with at most this probability."""
    return -special.ndtri(false_alarm_rate / 2 / count)


def rounding_variance(gauge: float) -> float:
    """Return the variance of an error that is uniform over one step of a gauge."""
    return gauge**2 / 12


def inner_repeats(values: Array, segment: Array | None = None) -> Flags:
    """Flag the values that equal both their neighbours, within the same `segment` if there are segments.

    Equal readings of a coarse gauge share one rounding error, so a thousand say no more than the first and the last.
    """
    same = (np.diff(values) == 0) & (segment is None or np.diff(segment) == 0)
    return np.append(same, False) & np.append(False, same)


def total_sd(means: Array, variances: Array) -> Array:
    """Compute the posterior sd from conditional means and variances (sample, ...), by the law of total variance."""
    return np.sqrt(np.maximum(variances, 0).mean(axis=0) + means.var(axis=0))


def require_all_units(readings: Readings, usable: Mapping[str, object], what: str) -> None:
    """Refuse new readings in which some unit has nothing to forecast from."""
    if empty := set(readings.units) - set(usable):
        raise DataError(f"Unit {listing(sorted(empty))} has no {what} to forecast from.")


def unit_to_show(model: SignalModel, estimates: Estimates[Readings], unit: UnitName | None, data: NewData) -> str:
    """Return the unit that is asked for, among the fitted ones or those of the new `data`."""
    return one_unit(
        tuple(estimates.learned["units"]) if data is None else model.later(estimates.data, data).units, unit
    )


@dataclass(frozen=True, eq=False)
class UnitPosterior:
    """The posterior of one unit's filter: its parameters `theta` (sample, parameter), and each sample's log weight.

    The weights are equal for a fitted unit. Readings that the fit has not seen multiply them by their likelihood
    given the earlier readings, which is Bayes' rule without a refit.
    """

    unit: str
    theta: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        """The normalised weights."""
        return special.softmax(self.log_weights)

    def resampled(self, most: int) -> Array:
        """Return at most this many equally weighted rows of theta."""
        return self.theta[weighted.resample(self.weights, weighted.strata(min(most, len(self.theta))))]

    def loglik(self) -> Array:
        """Return the log-likelihood of the unit's readings in each sample."""
        raise NotImplementedError

    def left_out(self) -> tuple[Array, Array]:
        """Return each used reading's leave-one-out error and that error's sd, as (sample, reading)."""
        raise NotImplementedError


@dataclass(frozen=True)
class StateSpaceModel(SignalModel):
    """The likelihood and the replicates of a model whose units each have a `UnitPosterior`."""

    fit_type: ClassVar = StateSpaceFit

    def observed(self, estimates: Estimates[Readings]) -> list[Array]:
        raise NotImplementedError

    def _posteriors(self, estimates: Estimates[Readings]) -> Iterator[UnitPosterior]:
        raise NotImplementedError

    @property
    def _filter_sign(self) -> float:
        """The change in the signal for one unit of whatever the filter follows."""
        return 1.0

    def log_likelihood(self, estimates: Estimates[Readings]) -> tuple[Array, Array]:
        # Each reading's density is that given all the others, as leave-one-out in a series needs.
        values, counts = zip(*self.log_likelihood_parts(estimates))
        return np.concatenate(values, axis=1), np.concatenate(counts)

    def log_likelihood_parts(self, estimates: Estimates[Readings]) -> Iterator[tuple[Array, Array]]:
        for error, sd in (one.left_out() for one in self._posteriors(estimates)):
            yield -0.5 * (error / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd), np.ones(error.shape[1], int)

    def total_log_likelihood(self, estimates: Estimates[Readings]) -> Array:
        each = np.column_stack([one.loglik() for one in self._posteriors(estimates)])
        return each if abilities.fits_units_alone(self) else each.sum(axis=1, keepdims=True)

    def record_values(self, estimates: Estimates[Readings]) -> xr.DataArray:
        return xr.DataArray(np.concatenate(self.observed(estimates)), dims=RECORD)

    def replicate(self, estimates: Estimates[Readings], rng: np.random.Generator) -> Array:
        changes = [rng.normal(-error, sd) for error, sd in (one.left_out() for one in self._posteriors(estimates))]
        return self.record_values(estimates).values + self._filter_sign * np.concatenate(changes, axis=1)
