"""What every model shares: priors as data, `build`, `fit`, and draws from the prior."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError, suggest, whole
from bayes_engine.common.notes import Notes
from bayes_engine.common.progress import say
from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData, Records, RecordsLike, RecordsT
from bayes_engine.inference import arviz_groups, replicates
from bayes_engine.inference.check import Tests
from bayes_engine.inference.description import Description
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.fit import Fit, warned
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.prior_predictive import PriorPredictive
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import RECORD, Problem, load
from bayes_engine.inference.sampling import Run, Sampling, run_of, sample
from bayes_engine.life import Life
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Model(Description[RecordsT]):
    """The base of all models.

    A model holds its settings and its priors, and no data. Users call `fit`, `mle`, `prior_predictive`, `build` and
    `adopt`. A model of your own defines `records`, `problem` and `life`, and may define any of the other methods.

    Parameters
    ----------
    priors : mapping of str to Prior or tuple, optional
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.

    Attributes
    ----------
    signed : tuple of str
        The parameters that may be negative. The prior of any other is truncated at 0.
    shown : tuple of str
        The parameters that `Fit.summary` lists. By default they are those with a prior.
    fixed_coordinates : bool
        Whether every parameter means the same whatever the data, as `calibrate` needs.
    """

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

    def offers(self, method: str) -> bool:
        """Say whether this model implements an optional method.

        Parameters
        ----------
        method : str
            The name of a method of `Model`, such as "new_life".

        Returns
        -------
        bool
            Whether it does. `Fit` uses this for tab completion.
        """
        return getattr(type(self), method) is not getattr(Model, method)

    def records(self, data: RecordsLike) -> RecordsT:
        """Read the records that this model is fitted to.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. A table is read as `read_lives` or `read_readings` would read it.

        Returns
        -------
        Lives or Readings
            The records.
        """
        raise NotImplementedError

    def new_records(self, fitted: RecordsT, data: NewData) -> Records | None:
        if isinstance(fitted, Readings):
            with suppress(DataError):  # a model of the user's may take something other than a table
                return self.records(data)
        return super().new_records(fitted, data)

    def problem(self, data: RecordsT) -> Problem:
        """Apply this model to records, without importing PyMC.

        Parameters
        ----------
        data : Lives or Readings
            The records.

        Returns
        -------
        Problem
            The graph, with its inputs, priors and starting values.
        """
        raise NotImplementedError

    def life(self, estimates: Estimates[RecordsT], data: NewData = None) -> Life:
        """Compute the life that parameter values imply, for `Fit.life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.

        Returns
        -------
        Life
            The life in each sample.
        """
        raise NotImplementedError

    def new_life(self, estimates: Estimates[RecordsT]) -> Life:
        """Compute the lifetime of a new unit of the fleet, for `Fit.new_life`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        Life
            The life from new, in each sample.
        """
        raise self.lacks("life for a new unit. Use a model with a fleet level, or fit the ages at removal")

    def endings(self, data: Readings) -> pd.DataFrame:
        """Find when each unit's life ended, which is the truth that `backtest` scores against.

        Parameters
        ----------
        data : Readings
            The readings.

        Returns
        -------
        pandas.DataFrame
            A row for each unit, with whether its life ``ended``, and the ``age`` at which it did or was last seen.
        """
        return pd.DataFrame({"age": data.ages, "ended": data.ages.index.isin(data.failed)})

    def ending_errors(self, data: Readings, rng: np.random.Generator) -> dict[str, Array]:
        """Simulate the error in each age of `endings` that is only estimated from noisy readings.

        Parameters
        ----------
        data : Readings
            The readings.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        dict of str to numpy.ndarray
            Draws of the error, by unit.
        """
        return {}

    def ending_notes(self, data: Readings) -> Notes:
        """Find any warnings about `endings`.

        Parameters
        ----------
        data : Readings
            The readings.

        Returns
        -------
        tuple of (str or None, Note)
            Each warning with the unit that it concerns, or with None for all.
        """
        return ()

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Compute point estimates, for comparison with the posterior.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. A table is read as `read_lives` or `read_readings` would read it.

        Returns
        -------
        PointEstimate
            The estimates, their log-likelihood, and the life that they imply.
        """
        raise self.lacks("point estimates")

    def predictive_tests(self, estimates: Estimates[RecordsT], prior: bool, rng: np.random.Generator) -> Tests:
        """Compare statistics of the records with those of replicated records.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        prior : bool
            Whether the values are draws from the prior, and not from the posterior.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        iterable of (str, float)
            The name and the two-sided p-value of each comparison.
        """
        data = estimates.data
        if not isinstance(data, Readings):
            raise self.lacks("predictive check")
        simulated = [self.simulate(estimates.take([draw]), rng) for draw in range(estimates.size)]
        return replicates.series_tests(replicates.of_readings(data, cast("list[Readings]", simulated)), prior)

    def require_fixed_priors(self, data: RecordsT) -> None:
        """Refuse simulation-based calibration while any prior is scaled to each data set.

        Parameters
        ----------
        data : Lives or Readings
            The records.
        """
        priors = self.priors_in_use(self.problem(data).priors, data)
        if loose := [name for name, prior in priors.items() if not any(prior is own for own in self.priors.values())]:
            if not set(loose) <= set(self.prior_names):  # a default that is placed on a function of the parameters
                loose = [name for name in self.prior_names if name not in self.priors]
            raise DataError(
                f"Calibration needs fixed priors, and those for {listing(loose, 20)} are left to the data. Give them."
            )

    def log_likelihood(self, estimates: Estimates[RecordsT]) -> tuple[Array, Array]:
        """Compute the pointwise log-likelihood.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        values : numpy.ndarray
            The log-likelihood of one unit of each row, as (sample, row).
        counts : numpy.ndarray
            The number of units that each row stands for.
        """
        raise self.lacks("pointwise log-likelihood")

    def comparable_log_likelihood(self, estimates: Estimates[RecordsT]) -> Array | None:
        """Compute the log-likelihood of `observed` alone, if the model also scores something that others ignore.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        numpy.ndarray or None
            The values, as (sample, row), or None if `log_likelihood` is already comparable.
        """
        return None

    def log_likelihood_parts(self, estimates: Estimates[RecordsT]) -> Iterator[tuple[Array, Array]]:
        """Compute `log_likelihood` in blocks of rows that fit in memory.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Yields
        ------
        tuple of numpy.ndarray
            The values and the counts of each block.
        """
        yield self.log_likelihood(estimates)

    def total_log_likelihood(self, estimates: Estimates[RecordsT]) -> Array:
        """Compute the log-likelihood of all the records.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        numpy.ndarray
            The values, shaped as in `log_prior`.
        """
        parts = np.array_split(np.arange(estimates.size), -(-estimates.size // 500))
        return np.concatenate([np.matmul(*self.log_likelihood(estimates.take(part))) for part in parts])[:, None]

    def outcome(self, estimates: Estimates[RecordsT]) -> str:
        """Identify the observations that the likelihood scores. Fits can be compared only if these agree.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        str
            A hash of `observed`.
        """
        return hashlib.sha256(
            b"".join(np.ascontiguousarray(part).tobytes() for part in self.observed(estimates))
        ).hexdigest()

    def observed(self, estimates: Estimates[RecordsT]) -> list[Array]:
        """Give the observations that the likelihood scores.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        list of numpy.ndarray
            The arrays that `outcome` hashes.
        """
        raise self.lacks("pointwise log-likelihood")

    def record_values(self, estimates: Estimates[RecordsT]) -> xr.DataArray:
        """Give the values of ArviZ's ``observed_data``.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        xarray.DataArray
            A value for each record. For readings, these are the non-missing values of the first signal.
        """
        data = estimates.data
        if not isinstance(data, Readings):
            raise self.lacks("observed values")
        return xr.DataArray(data.frame[data.signals[0]].dropna().to_numpy(), dims=RECORD)

    def replicate(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> Array:
        """Simulate `record_values` from each sample.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        numpy.ndarray
            The replicated values, with the sample on the first axis.
        """
        copies = (self.simulate(estimates.take([draw]), rng) for draw in range(estimates.size))
        values = [self.record_values(replace(estimates, data=copy)).values for copy in copies]
        if {value.shape for value in values} != {self.record_values(estimates).shape}:
            raise self.lacks("simulator that keeps the records' number and gaps")
        return np.array(values)

    def record_log_likelihood(self, estimates: Estimates[RecordsT]) -> tuple[Array, Array]:
        """Compute `log_likelihood` with a column for each of `record_values`.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        tuple of numpy.ndarray
            The values, as (sample, record), and the counts.
        """
        return self.log_likelihood(estimates)

    def spelled_out(self, problem: Problem, data: RecordsT) -> Problem:
        """Restate a problem for `build`, without the shortcuts that suit only the sampler.

        Parameters
        ----------
        problem : Problem
            The problem that `fit` samples.
        data : Lives or Readings
            The records.

        Returns
        -------
        Problem
            A problem with the same posterior.
        """
        return problem

    def simulate(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> RecordsT:
        """Simulate records with the same design as the fitted ones, from the first sample.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Lives or Readings
            The simulated records.
        """
        raise self.lacks("way to simulate records")

    def complete(self, estimates: Estimates[RecordsT], rng: np.random.Generator) -> dict[str, Array]:
        """Draw or derive the remaining variables, given draws of the parameters that have named priors.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        dict of str to numpy.ndarray
            The remaining variables, such as each unit's own parameters.
        """
        return {}

    def point_life(self, fitted: RecordsT, data: NewData, **options: object) -> Life:
        """Compute `life` from point estimates, for `Life.point`.

        Parameters
        ----------
        fitted : Lives or Readings
            The fitted records.
        data : Lives, Readings, DataFrame or path
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.
        **options
            The options that were passed to `life`.

        Returns
        -------
        Life
            The plug-in life.
        """
        return self.mle(fitted).life(data, **options)

    def point_new_life(self, estimates: Estimates[RecordsT], **options: object) -> Life:
        """Compute `new_life` from point estimates of the same records.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.
        **options
            The options that were passed to `new_life`.

        Returns
        -------
        Life
            The plug-in life from new.
        """
        return self.new_life(self.mle(estimates.data).estimates, **options)

    def log_prior(self, estimates: Estimates[RecordsT]) -> Array:
        """Compute the log density of the named priors.

        The density of a positive parameter is that of its logarithm. A power of it is then the same prior, wider or
        narrower, in any unit.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        numpy.ndarray
            The values, as (sample, 1), or as (sample, unit) if units are fitted alone.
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

    def prior_parameters(self, estimates: Estimates[RecordsT]) -> dict[str, Array]:
        """Give the draws of the parameters whose sensitivity to `log_prior` is measured.

        Parameters
        ----------
        estimates : Estimates
            The parameter values, with the records that they were fitted to.

        Returns
        -------
        dict of str to numpy.ndarray
            The draws of each parameter that has a named prior, the positive ones as logarithms.
        """
        draws = {name: estimates[name] for name in estimates.priors if name in estimates.values}
        is_positive = {name: name not in self.signed or estimates.priors[name].link()[0] == "log" for name in draws}
        return {name: np.log(own) if is_positive[name] and (own > 0).all() else own for name, own in draws.items()}

    def build(self, data: RecordsLike) -> pm.Model:
        """Build the PyMC model, to inspect it, draw from it or extend it.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. A table is read as `read_lives` or `read_readings` would read it.

        Returns
        -------
        pymc.Model
            The model that `fit` samples. `adopt` turns your own draws of it into a `Fit`.
        """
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
        """Sample the posterior by NUTS.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. A table is read as `read_lives` or `read_readings` would read it.
        draws : int, default 1000
            The number of draws to keep from each chain.
        tune : int, default 1000
            The number of warm-up steps in each chain.
        chains : int, default 4
            The number of chains.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.
        progress : bool, default True
            Whether to show progress on standard error.
        target_accept : float, optional
            The target acceptance rate of NUTS. By default the model's own is used, and a run that diverges or sticks
            is repeated at 0.95 and then 0.99.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Shares out the chains of an `EngineMargin`, or the units of a model that fits each unit alone. The result
            is the same without it.

        Returns
        -------
        Fit
            The posterior, with its diagnostics and warnings.

        Warns
        -----
        FitWarning
            For anything wrong with the records, the sampler's diagnostics or the model's fit.

        Notes
        -----
        If a run of 4,000 draws or more has no divergences, and fails only on R-hat or the effective sample size, its
        chains go on to twice and then four times their length, as far as the limit on the trace's size allows. They are
        then thinned to `draws`.
        """
        settings = Sampling(draws, tune, chains, seed, target_accept)
        records = self.records(data)
        say(f"Fitting {self.label}: {settings.chains} chains of {settings.draws:,} draws.", progress)
        return warned(self.sample(records, settings, progress, executor))

    def sample(
        self, data: RecordsT, settings: Sampling, progress: bool = False, executor: ExecutorLike = None
    ) -> Fit[RecordsT]:
        """Do the work of `fit` for records that are already read, without issuing warnings.

        Parameters
        ----------
        data : Lives or Readings
            The records.
        settings : Sampling
            The sampler's settings.
        progress : bool, default False
            Whether to show progress on standard error.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Runs the independent tasks in parallel. By default they run in this process. The result is the same.

        Returns
        -------
        Fit
            The posterior.
        """
        problem = self.problem(data)
        return self.assemble(data, problem, settings, sample(problem, settings, progress, executor))

    def assemble(self, data: RecordsT, problem: Problem, settings: Sampling, run: Run) -> Fit[RecordsT]:
        """Make a `Fit` from a run of the sampler.

        Parameters
        ----------
        data : Lives or Readings
            The records.
        problem : Problem
            The problem that was sampled.
        settings : Sampling
            The sampler's settings.
        run : Run
            The draws, the sampler's statistics and the diagnostics.

        Returns
        -------
        Fit
            The posterior, with the model's warnings.
        """
        tree = xr.DataTree.from_dict({"posterior": run.posterior, "sample_stats": run.statistics})
        fit = Fit(self, data, tree, problem.priors, settings, {"all": run.health}, problem.learned, problem.notes)
        return arviz_groups.completed(replace(fit, notes=fit.notes + self.fit_warnings(fit.estimates)), problem)

    def adopt(self, data: RecordsLike, idata: xr.DataTree, model: pm.Model | None = None) -> Fit[RecordsT]:
        """Make a `Fit` from your own draws of the model that `build` gives, or of an extension of it.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records that were passed to `build`.
        idata : xarray.DataTree or arviz.InferenceData
            The result of ``pm.sample``. It must hold all the variables of the built model.
        model : pymc.Model, optional
            The model that was sampled. With it, the review and the report cover every prior and term that you added, as
            they do for `from_pymc`. Without it, the review skips the checks of the prior.

        Returns
        -------
        Fit
            A fit that can be reviewed, saved and used for decisions. If the draws were thinned, its review skips BFMI.
        """
        records, tree = self.records(data), arviz_groups.as_tree(idata)
        problem, posterior = self.problem(records), tree["posterior"].to_dataset().transpose("chain", "draw", ...)
        recorded = load("graph").recorded(load("graph").build(problem, pointwise=False))
        if missing := [name for name in recorded if name not in posterior]:
            raise DataError(f"The draws lack {listing(missing)}, which {type(self).__name__} needs.")
        for dim, labels in problem.coords.items():
            if dim in posterior.coords and list(map(str, posterior[dim].values)) != list(map(str, labels)):
                raise DataError(f"The draws' {dim} labels are not those of this data. Pass the data that was built.")
        run = run_of(tree, problem.relabel, "_offset")
        fit = self.assemble(records, problem, Sampling(posterior.sizes["draw"], chains=posterior.sizes["chain"]), run)
        groups = {name: own for name, own in fit.estimates.groups.items() if name != "log_prior"}
        learned = {**fit.learned, "adopted": True}
        if model is not None:
            supplied, known = load("pymc_groups").groups_of(model, posterior, run.statistics, 1, {}, True)
            groups, learned = groups | supplied, learned | known
        return warned(replace(fit, idata=xr.DataTree.from_dict(groups), learned=learned))

    def draw_prior(self, data: RecordsT | Fit[RecordsT], draws: int, rng: np.random.Generator) -> Estimates[RecordsT]:
        """Draw parameter values from the prior.

        Parameters
        ----------
        data : Lives, Readings or Fit
            The records to which the default priors are scaled, or a fit whose priors are to be used.
        draws : int
            The number of draws.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Estimates
            The draws.
        """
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
        """Draw from the prior, to see what it expects before any fit.

        Parameters
        ----------
        data : Lives, Readings, DataFrame or path
            The records. They set the scale of the default priors and the design of the simulated records.
        draws : int, default 200
            The number of draws.
        seed : int, default 1
            The seed of the random numbers. The same seed gives the same result on the same machine.

        Returns
        -------
        PriorPredictive
            The draws, with the life and the records that they imply.
        """
        rng = np.random.default_rng(seed)
        return PriorPredictive(self, self.draw_prior(self.records(data), whole("draws", draws, 1, 100_000), rng), seed)
