"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, arXiv:1804.06788)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from bayes_engine.common.display import Result, counted, listing
from bayes_engine.common.errors import DataError, whole
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.records import Records, RecordsLike
from bayes_engine.inference import abilities, densities, generating
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.problem import Problem
from bayes_engine.inference.sampling import Sampling
from bayes_engine.numerics import weighted

RANKS = 99  # draws that each true value is ranked among

Simulator: TypeAlias = Callable[[Estimates, np.random.Generator], RecordsLike]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The result of `calibrate`.

    Attributes
    ----------
    ranks : pandas.DataFrame
        The rank of each true value among its posterior draws, scaled to (0, 1). There is a row for each replicate and a
        column for each quantity. The ranks are uniform if the posterior is computed correctly.
    warnings : tuple of Note
        Anything that makes the result less reliable.
    """

    ranks: pd.DataFrame
    warnings: tuple[Note, ...]

    @property
    def p_value(self) -> float:
        """The smallest p-value of any quantity, with a Bonferroni correction."""
        return min(1.0, float(self.to_frame()["p_value"].min()) * self.ranks.shape[1])

    @property
    def ok(self) -> bool:
        """Whether the ranks pass as uniform at the 1% level."""
        return self.p_value > 0.01

    def to_frame(self) -> pd.DataFrame:
        """Test each quantity's ranks for uniformity.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity, with its ``mean_rank``, the share ``coverage_90`` of true values inside their 90%
            interval, and a ``p_value``. That is twice the smaller of two Kolmogorov-Smirnov p-values: one on the ranks,
            which detects a shift, and one on the folded ranks, which detects a wrong width.
        """
        folded = np.abs(2 * self.ranks - 1)
        p = [
            min(1.0, 2 * min(stats.kstest(f[name].dropna(), "uniform").pvalue for f in (self.ranks, folded)))
            for name in self.ranks
        ]
        return pd.DataFrame({"mean_rank": self.ranks.mean(), "coverage_90": (folded < 0.9).mean(), "p_value": p})

    def sentence(self) -> str:
        verdict = "pass as uniform" if self.ok else "are NOT uniform"
        return f"Over {len(self.ranks)} replicates the ranks {verdict} (p = {self.p_value:.2g})."


class Replicate(NamedTuple):
    """The scaled rank of each true value, and whether the fit had divergences."""

    ranks: dict[str, float]
    diverged: bool


def _replicate(model: Model, truth: Estimates, simulate: Simulator, settings: Sampling) -> Replicate:
    rng = np.random.default_rng(settings.seed)
    fit = model.sample(model.records(simulate(truth, rng)), settings)
    draws = fit.estimates.take(weighted.thin(fit.estimates.size, RANKS))
    names = [name for name in model.shown or model.prior_names if name in truth.values and np.ptp(draws[name])]
    pairs = {name: (truth[name], draws[name]) for name in names}
    if not isinstance(model, abilities.LearnsCoordinates) or model.fixed_coordinates:
        # The likelihood depends on every parameter at once, which makes it the sharpest test.
        true = replace(draws, values=truth.values)
        pairs["log likelihood"] = tuple(densities.total_log_likelihood(model, own) for own in (true, draws))
    below = {name: (many.reshape(len(many), -1)[:, 0] < np.ravel(one)[0]).sum() for name, (one, many) in pairs.items()}
    ranks = {name: (count + rng.random()) / (draws.size + 1) for name, count in below.items()}
    return Replicate(ranks, any(found["divergences"] for found in fit.diagnostics.values()))


def _collected(results: Mapping[int, Replicate | Exception]) -> Calibration:
    done = {j: result for j, result in results.items() if not isinstance(result, Exception)}
    lost = [result for result in results.values() if isinstance(result, Exception)]
    if not done:
        raise lost[0]
    ranks = pd.DataFrame([result.ranks for result in done.values()], pd.Index(list(done), name="replicate"))
    warnings = []
    if lost:  # whether a fit can be made depends on the records alone, so the other ranks are still uniform
        text = f"{counted(len(lost), 'replicate')} could not be fitted, so records like theirs are untested. {lost[0]}"
        warnings.append(Note(text, Kind.DRAWS))
    if (diverged := sum(result.diverged for result in done.values())) and not Calibration(ranks, ()).ok:
        text = f"{counted(diverged, 'replicate')} had divergences, so the fault may be the sampler's. Tune longer."
        warnings.append(Note(text, Kind.DRAWS))
    return Calibration(ranks, tuple(warnings))


def _with_fixed_priors(model: Model, data: Records) -> Problem:
    """The model's problem. It is refused while any prior or setting is taken from each set of records."""
    if isinstance(model, abilities.LearnsSettings):
        model.require_fixed_settings()
    priors = abilities.priors_in_use(model, (problem := model.problem(data)).priors, data)
    given = [name for name, prior in priors.items() if any(prior is own for own in model.priors.values())]
    if loose := [name for name in priors if not abilities.given_elements(model, given, name, problem.learned).all()]:
        if not set(loose) <= set(model.prior_names):  # a default that is placed on a function of the parameters
            loose = [name for name in model.prior_names if name not in model.priors]
        raise DataError(
            f"Calibration needs fixed priors, and those for {listing(loose, 20)} are left to the data. Give them."
        )
    return problem


def calibrate(
    model: Model,
    data: RecordsLike,
    replicates: int = 200,
    *,
    simulate: Simulator | None = None,
    draws: int = 500,
    tune: int = 500,
    chains: int = 2,
    seed: int = 1,
    executor: ExecutorLike = None,
    progress: bool = True,
) -> Calibration:
    """Check a model's posterior by simulation-based calibration.

    Each replicate draws parameters from the prior, simulates records that are observed as `data` were, fits them, and
    ranks the true values among the posterior draws.

    Parameters
    ----------
    model : Model
        The model. Every prior must be given, because default priors depend on the data, which would invalidate the
        test.
    data : Lives, Readings, DataFrame or path
        Records whose design is copied: their size, times of observation and censoring.
    replicates : int, default 200
        The number of simulated data sets.
    simulate : callable, optional
        A function ``simulate(truth, rng)`` that replaces the model's own simulator, to see the effect of a wrong
        likelihood. Its first argument holds one draw of the parameters.
    draws : int, default 500
        The number of posterior draws to keep from each chain.
    tune : int, default 500
        The number of tuning steps in each chain, which are discarded.
    chains : int, default 2
        The number of chains.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result on the same machine.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the independent tasks in parallel. By default they run in this process. The result is the same.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    Calibration
        The ranks, and whether they pass as uniform.

    References
    ----------
    Talts, S., Betancourt, M., Simpson, D., Vehtari, A. and Gelman, A. (2018). Validating Bayesian inference algorithms
    with simulation-based calibration. arXiv:1804.06788.

    Examples
    --------
    >>> model = be.Weibull(priors={"shape": (1.5, 4), "scale": (600, 1500)})
    >>> design = be.simulate.lives(40, shape=2.5, scale=1000, oldest=1500)
    >>> be.calibrate(model, design, replicates=10).ranks.columns.tolist()
    ['shape', 'scale', 'log likelihood']
    """
    records = model.records(data)
    problem, rng = _with_fixed_priors(model, records), np.random.default_rng(seed)
    truths = generating.prior_of_problem(model, problem, records, whole("replicates", replicates, 10, 100_000), rng)
    tasks = {}
    for j in range(replicates):
        settings = Sampling(draws, tune, chains, weighted.named_seed(seed, j))
        tasks[j] = model, truths.take([j]), simulate or partial(generating.simulate, model), settings
    return _collected(dict(sorted(run_each(_replicate, tasks, executor, "Replicates", progress))))
