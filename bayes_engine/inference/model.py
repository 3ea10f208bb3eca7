"""What every model shares: priors as data, `build`, `fit`, and draws from the prior."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_engine.display import Result, listing, say
from bayes_engine.errors import DataError, FitWarning, suggest, whole
from bayes_engine.inference import health
from bayes_engine.inference.fit import Estimates, Fit
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, load
from bayes_engine.inference.sampling import Run, Sampling, sample
from bayes_engine.life import Life
from bayes_engine.numerics.weighted import BAND, Array


@dataclass(frozen=True)
class Model:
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
        raise NotImplementedError

    @property
    def fits_units_alone(self) -> bool:
        """Whether each unit has a posterior of its own, independent of the others'."""
        return False

    @property
    def label(self) -> str:
        """The model's name in tables and sentences."""
        return type(self).__name__

    @property
    def used_columns(self) -> tuple[str, ...]:
        """The columns of the records that this model names, such as its covariates."""
        return ()

    def records(self, data: Any) -> Any:
        """`data` as Lives or Readings."""
        raise NotImplementedError

    def problem(self, data: Any) -> Problem:
        """This model applied to records."""
        raise NotImplementedError

    def life(self, estimates: Estimates, data: Any = None) -> Life:
        """The life that parameter values imply."""
        raise NotImplementedError

    def mle(self, data: Any) -> PointEstimate:
        """The paper's point estimates."""
        raise NotImplementedError

    def log_likelihood(self, estimates: Estimates) -> tuple[Array, Array]:
        """Pointwise values (sample, row), and the number of units that each row stands for."""
        raise NotImplementedError

    def log_likelihood_parts(self, estimates: Estimates) -> Iterator[tuple[Array, Array]]:
        """`log_likelihood` in pieces that fit in memory."""
        yield self.log_likelihood(estimates)

    def total_log_likelihood(self, estimates: Estimates) -> Array:
        """The log-likelihood of all records, shaped like `log_prior`."""
        parts = np.array_split(np.arange(estimates.size), -(-estimates.size // 500))
        return np.concatenate([np.matmul(*self.log_likelihood(estimates.take(part))) for part in parts])[:, None]

    def outcome(self, estimates: Estimates) -> str:
        """A hash of what the pointwise log-likelihood is the density of. Fits can be compared only if theirs agree."""
        return hashlib.sha256(
            b"".join(np.ascontiguousarray(part).tobytes() for part in self.observed(estimates))
        ).hexdigest()

    def observed(self, estimates: Estimates) -> list[Array]:
        """The numbers that `outcome` hashes."""
        raise NotImplementedError

    def simulate(self, estimates: Estimates, rng: np.random.Generator) -> Any:
        """Records like `estimates.data`, simulated from the first sample."""
        raise NotImplementedError

    def complete(self, estimates: Estimates, rng: np.random.Generator) -> dict[str, Array]:
        """Given draws of the parameters that have named priors, draw or derive the others."""
        return {}

    def remark(self, estimates: Estimates) -> str:
        """Anything that a fit's sentence should add."""
        return ""

    def point_life(self, fitted: Any, data: Any, **options: Any) -> Life:
        """The life that the point-estimate method gives."""
        return self.mle(fitted).life(data, **options)

    def log_prior(self, estimates: Estimates) -> Array:
        """The named priors' log density, as (sample, 1), or (sample, unit) where units are fitted alone.

        A positive parameter's density is that of its logarithm, so that a power of it is the same prior, wider or
        narrower, in any unit.
        """
        total = np.zeros((estimates.size, 1))
        for name, prior in estimates.priors.items():
            if name in estimates.values:
                value = estimates[name]
                density = prior.frozen().logpdf(value) + (np.log(value) if prior.link()[0] == "log" else 0)
                density = density.reshape(estimates.size, -1)
                total = total + (density if self.fits_units_alone else density.sum(axis=1, keepdims=True))
        return total

    def build(self, data: Any) -> Any:
        """A plain `pm.Model`, to inspect or extend. `adopt` turns its draws into a Fit.

        The likelihood and some priors are potentials, so draw from the prior with `prior_predictive`, not with PyMC.
        """
        return load("graph").build(self.problem(self.records(data)))

    def fit(
        self,
        data: Any,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: int = 1,
        progress: bool = True,
        *,
        target_accept: float | None = None,
        executor: Any = None,
    ) -> Fit:
        """Sample the posterior by NUTS. Anything wrong with the result is warned of at once, as a `FitWarning`.

        `executor`, from `concurrent.futures` or Dask, shares out units that are fitted alone.
        """
        settings = Sampling(draws, tune, chains, seed, target_accept)
        records = self.records(data)
        say(f"Fitting {self.label}: {settings.chains} chains of {settings.draws:,} draws.", progress)
        return _warned(self.sample(records, settings, progress, executor))

    def sample(self, data: Any, settings: Sampling, progress: bool = False, executor: Any = None) -> Fit:
        """`fit` for records that are already read, and without its warnings."""
        problem = self.problem(data)
        return self.assemble(data, problem, settings, sample(problem, settings, progress))

    def assemble(self, data: Any, problem: Problem, settings: Sampling, run: Run) -> Fit:
        """A Fit from a run of the sampler."""
        tree = xr.DataTree.from_dict({"posterior": run.posterior, "sample_stats": run.statistics})
        return Fit(self, data, tree, problem.priors, settings, {"all": run.health}, problem.learned, problem.notes)

    def adopt(self, data: Any, idata: Any) -> Fit:
        """A Fit from your own draws of `build(data)`, or of an extension that keeps its variables."""
        records, tree = self.records(data), load("graph").as_tree(idata)
        problem = self.problem(records)
        model = load("graph").build(problem)
        posterior = tree["posterior"].to_dataset().transpose("chain", "draw", ...)
        if missing := [name for name in load("graph").recorded(model) if name not in posterior]:
            raise DataError(f"The draws lack {listing(missing)}, which {type(self).__name__} needs.")
        for dim, labels in problem.coords.items():
            if dim in posterior.coords and list(map(str, posterior[dim].values)) != list(map(str, labels)):
                raise DataError(f"The draws' {dim} labels are not those of this data. Pass the data that was built.")
        posterior = posterior[[name for name in posterior.data_vars if not str(name).endswith(("__", "_offset"))]]
        statistics = tree["sample_stats"].to_dataset() if "sample_stats" in tree else xr.Dataset()
        statistics = statistics[[n for n, v in statistics.items() if v.ndim == 2 and v.dtype.kind in "biuf"]]
        found = health.measure(*({str(n): v.values for n, v in group.items()} for group in (posterior, statistics)))
        settings = Sampling(draws=posterior.sizes["draw"], chains=posterior.sizes["chain"])
        fit = self.assemble(records, problem, settings, Run(posterior.drop_attrs(), statistics.drop_attrs(), found))
        fit.learned["adopted"] = True
        return _warned(fit)

    def draw_prior(self, data: Any, draws: int, rng: np.random.Generator) -> Estimates:
        """Parameter values from the prior that goes with some records, or that a Fit used."""
        if isinstance(data, Fit):
            known, shapes = data.estimates, {name: value.shape[1:] for name, value in data.estimates.values.items()}
        else:
            problem = self.problem(data)
            known = Estimates({}, data, problem.priors, problem.learned)
            shapes = {name: np.shape(value) for name, value in problem.start.items()}
        values = {}
        for name, prior in known.priors.items():
            shape = np.broadcast_shapes(shapes.get(name, ()), *(value.shape for value in prior.arrays.values()))
            values[name] = prior.frozen().ppf(rng.random((draws, *shape)))
        return replace(known, values=values | self.complete(replace(known, values=values), rng))

    def prior_predictive(self, data: Any, draws: int = 200, seed: int = 1) -> PriorPredictive:
        """What the priors alone expect, for a fleet observed like `data`."""
        rng = np.random.default_rng(seed)
        return PriorPredictive(self, self.draw_prior(self.records(data), whole("draws", draws, 1, 100_000), rng), seed)


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive(Result):
    """Draws from a model's prior: `estimates["shape"]`, the `life()` that they imply, and simulated `records(i)`."""

    model: Model
    estimates: Estimates
    seed: int

    def to_frame(self) -> pd.DataFrame:
        """Each parameter's quantiles, over all its elements."""
        rows = {name: np.quantile(self.estimates[name], BAND) for name in self.estimates.priors}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["5%", "median", "95%"])

    def sentence(self) -> str:
        return f"{self.estimates.size:,} draws from the prior of {self.model.label}."

    def life(self, data: Any = None) -> Life:
        """The life under the prior."""
        return replace(self.model.life(self.estimates, data), time_unit=self.estimates.data.time_unit)

    @property
    def label(self) -> str:
        """The model's name in tables and sentences."""
        return type(self).__name__

    def records(self, draw: int) -> Any:
        """Records simulated from one draw."""
        return self.model.simulate(self.estimates.take([draw]), np.random.default_rng([self.seed, draw]))


def _warned(fit: Fit) -> Fit:
    for text in fit.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    return fit
