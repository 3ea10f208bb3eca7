"""What a model may do beyond `records`, `problem` and `life`. Each ability is a protocol, which a caller asks for.

A model has an ability if it has those members, and need not inherit from anything. Throughout, `estimates` are the
parameter values with the records that they were fitted to, and an array's first axis is the sample.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Protocol, Self, TypeVar, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.common.errors import NotOffered
from bayes_engine.common.notes import Note, Notes, grouped_by_text
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, Records, RecordsLike
from bayes_engine.inference.check import Check, Tests
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem
from bayes_engine.inference.replicates import Misfit
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array, Flags, Ints, Texts
from bayes_engine.numerics.distributions import Distribution
from bayes_engine.numerics.intensity import Intensity

AnyModel = TypeVar("AnyModel")


@runtime_checkable
class Described(Protocol):
    """What the functions that work on abilities need of every `Model`."""

    @property
    def label(self) -> str: ...
    @property
    def signed(self) -> tuple[str, ...]: ...
    @property
    def prior_names(self) -> tuple[str, ...]: ...
    @property
    def used_columns(self) -> tuple[str, ...]: ...
    def lacks(self, what: str) -> NotOffered: ...
    def records(self, data: RecordsLike) -> Records: ...
    def life(self, estimates: Estimates, data: NewData = None) -> Life: ...


# Lives


@runtime_checkable
class HasNewLife(Protocol):
    def new_life(self, estimates: Estimates) -> Life:
        """The lifetime of a new unit of the fleet, for `Fit.new_life`."""


@runtime_checkable
class HasPointLife(Protocol):
    def point_life(self, fitted: Records, data: NewData, **options: object) -> Life:
        """The life from point estimates, where that is not simply the life of `mle` on the `fitted` records."""


@runtime_checkable
class HasPointNewLife(Protocol):
    def point_new_life(self, estimates: Estimates, **options: object) -> Life:
        """The same for a new unit."""


# Likelihoods and priors


@runtime_checkable
class Pointwise(Protocol):
    def log_likelihood(self, estimates: Estimates) -> tuple[Array, Array]:
        """The log-likelihood of one unit of each row, as (sample, row), and the count of each row."""


@runtime_checkable
class HasOutcome(Protocol):
    def observed(self, estimates: Estimates) -> list[Array]:
        """The observations that the likelihood scores. Fits can be compared only if these agree."""


@runtime_checkable
class ScoresInParts(Protocol):
    def log_likelihood_parts(self, estimates: Estimates) -> Iterator[tuple[Array, Array]]:
        """The pointwise log-likelihood in blocks of rows that fit in memory."""


@runtime_checkable
class ScoresJointly(Protocol):
    def total_log_likelihood(self, estimates: Estimates) -> Array:
        """That of all the records, if it is no sum of pointwise ones: (sample, 1), or by unit if each is alone."""


@runtime_checkable
class PoolsRows(Protocol):
    def kinks(self, estimates: Estimates[Lives]) -> Array | None:
        """The ages at which a row's log-likelihood is not smooth. None unless that depends on just the row's own ages
        and the columns that the model uses."""

    def row_log_likelihood(self, estimates: Estimates[Lives], rows: Ints) -> Array:
        """That of one unit of some of the rows, as (sample, row)."""


@runtime_checkable
class ScoresRecords(Protocol):
    def record_log_likelihood(self, estimates: Estimates) -> tuple[Array, Array]:
        """The pointwise log-likelihood with a column for each record, where a row may stand for several."""


@runtime_checkable
class ScoresMore(Protocol):
    def comparable_log_likelihood(self, estimates: Estimates) -> Array:
        """That of `observed` alone, for a model that also scores something which others ignore."""


@runtime_checkable
class HasOwnPrior(Protocol):
    """A model whose priors are not `Prior` objects, and whose draws from them are made already."""

    def log_prior(self, estimates: Estimates) -> Array:
        """The log density of the priors that are power-scaled, as (sample, 1)."""

    def prior_parameters(self, estimates: Estimates) -> dict[str, Array]:
        """The draws of their parameters, on the scale of that density."""


@runtime_checkable
class LeavesPriorsOut(Protocol):
    def priors_in_use(self, priors: Mapping[str, Prior], data: Records) -> dict[str, Prior]:
        """The priors that affect the posterior for these records."""


@runtime_checkable
class StatesPriors(Protocol):
    def without_records(self) -> Estimates:
        """The priors, with no values and a stand-in for the records; or a refusal, if some are scaled to records."""


@runtime_checkable
class GivesByElement(Protocol):
    def given_elements(self, name: str, learned: Learned) -> Flags:
        """Which elements of a parameter have a prior that the user gave, where each can be given its own."""


@runtime_checkable
class MovesMeanings(Protocol):
    def unlike(self, learned: Learned, earlier: Learned) -> tuple[str, ...]:
        """The parameters whose definitions follow the records, and differ between two fits."""


@runtime_checkable
class Averages(Protocol):
    """A mixture of other models, each of which is fitted alone."""

    @property
    def models(self) -> Sequence[Described]: ...

    def prior_of_members(self, each: Sequence[Estimates], rng: np.random.Generator) -> Estimates:
        """Draws from its prior, given those of each member."""

    def split(self, estimates: Estimates) -> list[Estimates]:
        """Each member's own values."""


# Simulation


@runtime_checkable
class Hierarchical(Protocol):
    def complete(self, estimates: Estimates, rng: np.random.Generator) -> dict[str, Array]:
        """Draw or derive the other variables, given draws of the parameters that have named priors."""


@runtime_checkable
class Simulates(Protocol):
    def simulate(self, estimates: Estimates, rng: np.random.Generator) -> Records:
        """Records with the same design as the fitted ones, from the first sample."""


@runtime_checkable
class Replicates(Protocol):
    def replicate(self, estimates: Estimates, rng: np.random.Generator) -> Array:
        """A copy of the observed values from each sample."""


@runtime_checkable
class HasRecordValues(Protocol):
    def record_values(self, estimates: Estimates) -> xr.DataArray:
        """The values of ArviZ's ``observed_data``."""


@runtime_checkable
class TakesShortcuts(Protocol):
    def spelled_out(self, problem: Problem, data: Records) -> Problem:
        """The same posterior for `build`, without the shortcuts that suit only the sampler."""


@runtime_checkable
class LearnsSettings(Protocol):
    def require_fixed_settings(self) -> None:
        """Refuse simulation-based calibration while a setting is taken from each set of records."""


@runtime_checkable
class LearnsCoordinates(Protocol):
    @property
    def fixed_coordinates(self) -> bool:
        """Whether every parameter means the same whatever the records."""


# Checks


@runtime_checkable
class TestsPredictions(Protocol):
    def predictive_tests(self, estimates: Estimates, prior: bool, rng: np.random.Generator) -> Tests:
        """The name and the p-value of each comparison of the records with replicates, from the `prior` or not."""


@runtime_checkable
class MeasuresMisfit(Protocol):
    def misfit(self, estimates: Estimates, rng: np.random.Generator) -> Misfit | None:
        """Whether a lack of fit is large enough to matter, since enough records show every model to be inexact."""


@runtime_checkable
class ChecksResiduals(Protocol):
    def residual_checks(self, estimates: Estimates) -> Iterable[Check]:
        """The model's own lines in a review."""


# Records


@runtime_checkable
class OfLives(Protocol):
    """A model of life data. `LifeModel` has all of this."""

    @property
    def has_covariates(self) -> bool:
        """Whether the plain life is that at the mean covariates, and `life` takes rows of others."""

    def ages_seen(self, data: Lives) -> tuple[float, float]:
        """The age by which a failure was first seen and the oldest age, beyond which a life is an extrapolation."""

    def life_units(self, data: Lives) -> Texts | None:
        """The unit of the fit's life to which each row belongs, if the records say."""

    def alternative_models(self) -> tuple[str, ...]:
        """The names of the shipped models that answer the same question from the same records."""


@runtime_checkable
class DistributesRows(Protocol):
    def row_distribution(self, estimates: Estimates[Lives], rows: Ints) -> Distribution:
        """The life distribution of some of the rows of life data, from which their later failures are forecast."""


@runtime_checkable
class CountsFailures(Protocol):
    def failure_counts(self, estimates: Estimates[Lives], ages: Array, rng: np.random.Generator) -> Array:
        """As (sample, age): the failures that a replicate of the records would show by each of these rising ages."""


@runtime_checkable
class CountsRepairs(Protocol):
    def mean_function(self, estimates: Estimates[Lives]) -> Intensity:
        """The mean number of failures by age of a unit that is repaired, with each unit's frailty."""


@runtime_checkable
class HasMargin(Protocol):
    def margin(self, value: Array) -> Array:
        """The distance that is left before the threshold, at these values of the signal."""


@runtime_checkable
class HasEndings(Protocol):
    def endings(self, data: Readings) -> pd.DataFrame:
        """For each unit, whether its life ``ended``, and the ``age`` at which it did or was last seen."""


@runtime_checkable
class EstimatesEndings(Protocol):
    """A model whose `endings` are found from noisy readings."""

    def ending_errors(self, data: Readings, rng: np.random.Generator) -> dict[str, Array]:
        """Draws of the error in each such age, by unit."""

    def ending_notes(self, data: Readings) -> Notes:
        """Any warnings about those ages."""


@runtime_checkable
class NeedsEndings(Protocol):
    @property
    def fewest_finished(self) -> int:
        """The number of units that must have ended before the model can be fitted."""


@runtime_checkable
class ByUnit(Protocol):
    @property
    def fits_units_alone(self) -> bool:
        """Whether each unit has a posterior of its own, independent of the others'."""

    def for_units(self, units: Iterable[str]) -> Self:
        """The model for some units, with the settings that name units restricted to those."""


@runtime_checkable
class FindsColumns(Protocol):
    def columns_used(self, data: Records) -> tuple[str, ...]:
        """The columns that the model uses in these records, where it finds them for itself."""


@runtime_checkable
class ReadsLikeFitted(Protocol):
    def new_records(self, fitted: Records, data: NewData) -> Records:
        """Read what was passed to `life` as the `fitted` records were read."""


def fits_units_alone(model: object) -> bool:
    """Whether each unit has a posterior of its own."""
    return isinstance(model, ByUnit) and model.fits_units_alone


def for_units(model: AnyModel, units: Iterable[str]) -> AnyModel:
    """The model for the records of some units."""
    return model.for_units(units) if isinstance(model, ByUnit) else model


def priors_in_use(model: object, priors: Mapping[str, Prior], data: Records) -> dict[str, Prior]:
    """The priors that affect the posterior."""
    return model.priors_in_use(priors, data) if isinstance(model, LeavesPriorsOut) else dict(priors)


def given_elements(model: Described, given: Collection[str], name: str, learned: Learned) -> Flags:
    """Whether the user gave a parameter's prior, in all or for each element."""
    if name not in given and isinstance(model, GivesByElement):
        return model.given_elements(name, learned)
    return np.array([name in given])


def columns_used(model: Described, data: Records) -> tuple[str, ...]:
    """The columns that a model names or finds."""
    return model.columns_used(data) if isinstance(model, FindsColumns) else model.used_columns


def life_units(model: object, data: Lives) -> Texts | None:
    """The unit of the fit's life to which each row belongs, if that is known."""
    return model.life_units(data) if isinstance(model, OfLives) else None


def stated_endings(data: Readings) -> pd.DataFrame:
    """The ends of life that the readings themselves mark."""
    return pd.DataFrame({"age": data.ages, "ended": data.ages.index.isin(data.failed)})


def endings(model: object, data: Readings) -> pd.DataFrame:
    """When each unit's life ended, which is the truth that `backtest` scores against."""
    return model.endings(data) if isinstance(model, HasEndings) else stated_endings(data)


def ending_warnings(model: object, data: Readings) -> tuple[Note, ...]:
    """Any warnings about those ends."""
    return grouped_by_text(model.ending_notes(data)) if isinstance(model, EstimatesEndings) else ()
