"""What every model shares: priors as data, `build`, `fit`, and draws from the prior."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, Records, RecordsLike, RecordsT
from bayes_engine.display import listing
from bayes_engine.errors import DataError, FitWarning, suggest, whole
from bayes_engine.inference import groups, health, replicates
from bayes_engine.inference.check import Tests
from bayes_engine.inference.description import Description
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.fit import Fit
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.prior_predictive import PriorPredictive
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import RECORD, Problem, load
from bayes_engine.inference.sampling import Run, Sampling, sample
from bayes_engine.life import Life
from bayes_engine.notes import Notes
from bayes_engine.numerics.arrays import Array
from bayes_engine.progress import say

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Model(Description[RecordsT]):
    """The base of all models. `priors` maps a parameter's name to a `Prior`, or to a pair that bounds 90% of it."""

    priors: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    signed: ClassVar[tuple[str, ...]] = ()  # the priors' names that may be negative
    shown: ClassVar[tuple[str, ...]] = ()  # what `summary` lists
    fixed_coordinates: ClassVar[bool] = True  # whether every parameter means the same whatever the data

    def __post_init__(self) -> None:
        given = {}
        for name, prior in (self.priors or {}).items():
            if name not in self.prior_names:
                raise DataError(f"This {type(self).__name__} has no prior {name!r}. {suggest(name, self.prior_names)}")
            if isinstance(prior, tuple | list) and len(prior) == 2:
                prior = Prior.between(prior[0], prior[1], distribution="Normal" if name in self.signed else None)
            if not isinstance(prior, Prior):
                raise DataError(f"The prior for {name} must be a Prior or a pair of bounds, not {prior!r}.")
            given[name] = prior if name in self.signed else prior.positive(name)
        object.__setattr__(self, "priors", given)

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The parameters that take a prior."""
        return ()

    @property
    def summarised(self) -> tuple[str, ...]:
        """The parameters that a summary lists."""
        return self.shown or self.prior_names

    @property
    def fits_units_alone(self) -> bool:
        """Whether each unit has a posterior of its own, independent of the others'."""
        return False

    def records(self, data: RecordsLike) -> RecordsT:
        """`data` as Lives or Readings."""
        raise NotImplementedError

    def new_records(self, fitted: RecordsT, data: NewData) -> Records | None:
        if isinstance(fitted, Readings):
            with suppress(DataError):  # a model of the user's may take something other than a table
                return self.records(data)
        return super().new_records(fitted, data)

    def problem(self, data: RecordsT) -> Problem:
        """This model applied to records."""
        raise NotImplementedError

    def life(self, estimates: Estimates[RecordsT], data: NewData = None) -> Life:
        """The life that parameter values imply."""
        raise NotImplementedError

    def new_life(self, estimates: Estimates[RecordsT]) -> Life:
        """The life of a new unit of the fleet."""
        raise self.lacks("life for a new unit. Use a model with a fleet level, or fit the ages at removal")

    def endings(self, data: Readings) -> pd.DataFrame:
        """For each unit with readings: the `age` at which its life `ended`, or at which it was last seen."""
        return pd.DataFrame({"age": data.ages, "ended": data.ages.index.isin(data.failed)})

    def ending_errors(self, data: Readings, rng: np.random.Generator) -> dict[str, Array]:
        """For each unit whose age in `endings` only estimates the end that this model forecasts: draws of its error."""
        return {}

    def ending_notes(self, data: Readings) -> Notes:
        """Warnings about `endings`."""
        return ()

    def mle(self, data: RecordsLike) -> PointEstimate:
        """The paper's point estimates."""
        raise self.lacks("point estimates")

    def predictive_tests(self, estimates: Estimates[RecordsT], prior: bool, rng: np.random.Generator) -> Tests:
        """Comparisons of the records with what draws of the `prior`, or of the posterior, expect."""
        data = estimates.data
        if not isinstance(data, Readings):
            raise self.lacks("predictive check")
        simulated = [self.simulate(estimates.take([draw]), rng) for draw in range(estimates.size)]
        return replicates.series_tests(replicates.of_readings(data, cast("list[Readings]", simulated)), prior)

    def require_fixed_priors(self, data: RecordsT) -> None:
        """Refuse to be calibrated while anything that should be fixed is scaled to each data set."""
        priors = self.priors_in_use(self.problem(data).priors, data)
        if loose := [name for name, prior in priors.items() if not any(prior is own for own in self.priors.values())]:
            raise DataError(
                f"Calibration needs fixed priors, and those for {listing(loose, 20)} are left to the data. Give them."
            )

    def log_likelihood(self, estimates: Estimates[RecordsT]) -> tuple[Array, Array]:
        """Pointwise values (sample, row), and the number of units that each row stands for."""
        raise self.lacks("pointwise log-likelihood")

    def comparable_log_likelihood(self, estimates: Estimates[RecordsT]) -> Array | None:
        """Where `log_likelihood` also scores something that other models ignore: its values for `observed` alone."""
        return None

    def log_likelihood_parts(self, estimates: Estimates[RecordsT]) -> Iterator[tuple[Array, Array]]:
        """`log_likelihood` in pieces that fit in memory."""
        yield self.log_likelihood(estimates)

    def total_log_likelihood(self, estimates: Estimates[RecordsT]) -> Array:
        """The log-likelihood of all records, shaped like `log_prior`."""
        parts = np.array_split(np.arange(estimates.size), -(-estimates.size // 500))
        return np.concatenate([np.matmul(*self.log_likelihood(estimates.take(part))) for part in parts])[:, None]

    def outcome(self, estimates: Estimates[RecordsT]) -> str:
        """A hash of what the pointwise log-likelihood is the density of. Fits can be compared only if theirs agree."""
        return hashlib.sha256(
            b"".join(np.ascontiguousarray(part).tobytes() for part in self.observed(estimates))
        ).hexdigest()

    def observed(self, estimates: Estimates[RecordsT]) -> list[Array]:
        """The numbers that `outcome` hashes."""
        raise self.lacks("pointwise log-likelihood")

    def record_values(self, estimates: Estimates[RecordsT]) -> xr.DataArray:
        """`observed_data`: a value for each record. For readings, those of the first signal that are there."""
        data = estimates.data
        if not isinstance(data, Readings):
            raise self.lacks("observed values")
        return xr.DataArray(data.frame[data.signals[0]].dropna().to_numpy(), dims=RECORD)

    def replicate(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> Array:
        """`record_values` as each sample would have them, led by the sample."""
        copies = (self.simulate(estimates.take([draw]), rng) for draw in range(estimates.size))
        values = [self.record_values(replace(estimates, data=copy)).values for copy in copies]
        if {value.shape for value in values} != {self.record_values(estimates).shape}:
            raise self.lacks("simulator that keeps the records' number and gaps")
        return np.array(values)

    def record_log_likelihood(self, estimates: Estimates[RecordsT]) -> tuple[Array, Array]:
        """`log_likelihood` with a column for each of `record_values`."""
        return self.log_likelihood(estimates)

    def spelled_out(self, problem: Problem, data: RecordsT) -> Problem:
        """The problem for `build`: the same posterior, without any shortcut that only the sampler can afford."""
        return problem

    def simulate(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> RecordsT:
        """Records like `estimates.data`, simulated from the first sample."""
        raise self.lacks("way to simulate records")

    def complete(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> dict[str, Array]:
        """Given draws of the parameters that have named priors, draw or derive the others."""
        return {}

    def point_life(self, fitted: RecordsT, data: NewData, **options: object) -> Life:
        """The life that the point-estimate method gives."""
        return self.mle(fitted).life(data, **options)

    def point_new_life(self, estimates: Estimates[RecordsT], **options: object) -> Life:
        """`new_life` from point estimates of the same records."""
        return self.new_life(self.mle(estimates.data).estimates, **options)

    def log_prior(self, estimates: Estimates[RecordsT]) -> Array:
        """The named priors' log density, as (sample, 1), or (sample, unit) where units are fitted alone.

        A positive parameter's density is that of its logarithm, so that a power of it is the same prior, wider or
        narrower, in any unit.
        """
        if not any(name in estimates.values for name in estimates.priors):
            raise self.lacks("named priors")
        total = np.zeros((estimates.size, 1))
        for name, prior in estimates.priors.items():
            if name in estimates.values:
                value = estimates[name]
                density = prior.logpdf(value) + (np.log(value) if prior.link()[0] == "log" else 0)
                density = density.reshape(estimates.size, -1)
                total = total + (density if self.fits_units_alone else density.sum(axis=1, keepdims=True))
        return total

    def build(self, data: RecordsLike) -> pm.Model:
        """A plain `pm.Model`, to inspect, draw from or extend. `adopt` turns its posterior draws into a Fit."""
        records = self.records(data)
        return load("graph").build(self.spelled_out(self.problem(records), records))

    def fit(
        self,
        data: RecordsLike,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: int = 1,
        progress: bool = True,
        *,
        target_accept: float | None = None,
        executor: ExecutorLike = None,
    ) -> Fit[RecordsT]:
        """Sample the posterior by NUTS. Anything wrong with the result is warned of at once, as a `FitWarning`.

        `executor`, from `concurrent.futures` or Dask, shares out units that are fitted alone.
        """
        settings = Sampling(draws, tune, chains, seed, target_accept)
        records = self.records(data)
        say(f"Fitting {self.label}: {settings.chains} chains of {settings.draws:,} draws.", progress)
        return _warned(self.sample(records, settings, progress, executor))

    def sample(
        self, data: RecordsT, settings: Sampling, progress: bool = False, executor: ExecutorLike = None
    ) -> Fit[RecordsT]:
        """`fit` for records that are already read, and without its warnings."""
        problem = self.problem(data)
        return self.assemble(data, problem, settings, sample(problem, settings, progress))

    def assemble(self, data: RecordsT, problem: Problem, settings: Sampling, run: Run) -> Fit[RecordsT]:
        """A Fit from a run of the sampler."""
        tree = xr.DataTree.from_dict({"posterior": run.posterior, "sample_stats": run.statistics})
        fit = Fit(self, data, tree, problem.priors, settings, {"all": run.health}, problem.learned, problem.notes)
        return groups.completed(replace(fit, notes=fit.notes + self.doubts(fit.estimates)), problem)

    def adopt(self, data: RecordsLike, idata: xr.DataTree) -> Fit[RecordsT]:
        """A Fit from your own draws of `build(data)`, or of an extension that keeps its variables."""
        records = self.records(data)
        tree = load("graph").as_tree(idata)
        problem = self.problem(records)
        model = load("graph").build(problem, pointwise=False)
        posterior = tree["posterior"].to_dataset().transpose("chain", "draw", ...)
        if missing := [name for name in load("graph").recorded(model) if name not in posterior]:
            raise DataError(f"The draws lack {listing(missing)}, which {type(self).__name__} needs.")
        for dim, labels in problem.coords.items():
            if dim in posterior.coords and list(map(str, posterior[dim].values)) != list(map(str, labels)):
                raise DataError(f"The draws' {dim} labels are not those of this data. Pass the data that was built.")
        if problem.relabel is not None:
            drawn = {str(name): variable.values for name, variable in posterior.items()}
            posterior = posterior.copy(data=drawn | problem.relabel(drawn))
        posterior = posterior[[name for name in posterior.data_vars if not str(name).endswith(("__", "_offset"))]]
        statistics = tree["sample_stats"].to_dataset() if "sample_stats" in tree else xr.Dataset()
        statistics = statistics[[n for n, v in statistics.items() if v.ndim == 2 and v.dtype.kind in "biuf"]]
        found = health.measure(*({str(n): v.values for n, v in group.items()} for group in (posterior, statistics)))
        settings = Sampling(draws=posterior.sizes["draw"], chains=posterior.sizes["chain"])
        fit = self.assemble(records, problem, settings, Run(posterior.drop_attrs(), statistics.drop_attrs(), found))
        fit.learned["adopted"] = True
        return _warned(fit)

    def draw_prior(self, data: RecordsT | Fit[RecordsT], draws: int, rng: np.random.Generator) -> Estimates[RecordsT]:
        """Parameter values from the prior that goes with some records, or that a Fit used."""
        if isinstance(data, Fit):
            known = data.estimates
            shapes = {name: value.shape[1:] for name, value in data.estimates.values.items()}
        else:
            problem = self.problem(data)
            known = Estimates({}, data, problem.priors, problem.learned)
            shapes = {name: np.shape(value) for name, value in problem.origin().items()}
        if not known.priors:
            raise self.lacks("named priors")
        values = {}
        for name, prior in known.priors.items():
            shape = np.broadcast_shapes(shapes.get(name, ()), *(value.shape for value in prior.arrays.values()))
            values[name] = prior.frozen().ppf(rng.random((draws, *shape)))
        return replace(known, values=values | self.complete(replace(known, values=values), rng))

    def prior_predictive(self, data: RecordsLike, draws: int = 200, seed: int = 1) -> PriorPredictive:
        """What the priors alone expect, for a fleet observed like `data`."""
        rng = np.random.default_rng(seed)
        return PriorPredictive(self, self.draw_prior(self.records(data), whole("draws", draws, 1, 100_000), rng), seed)


def _warned(fit: Fit[RecordsT]) -> Fit[RecordsT]:
    for text in fit.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    return fit
