"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, arXiv:1804.06788)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from bayes_engine.data.records import RecordsLike
from bayes_engine.display import Result
from bayes_engine.errors import whole
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.sampling import Sampling
from bayes_engine.notes import Kind, Note
from bayes_engine.numerics import weighted

RANKS = 99  # draws that each true value is ranked among

Simulator: TypeAlias = Callable[[Estimates, np.random.Generator], RecordsLike]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """`ranks` of each true value among its posterior draws, scaled to (0, 1): uniform for a right model."""

    ranks: pd.DataFrame
    warnings: tuple[Note, ...]

    @property
    def p_value(self) -> float:
        """The smallest p-value of any quantity, allowing for their number."""
        return min(1.0, float(self.to_frame()["p_value"].min()) * self.ranks.shape[1])

    @property
    def ok(self) -> bool:
        """Whether the ranks pass as uniform at the 1% level."""
        return self.p_value > 0.01

    def to_frame(self) -> pd.DataFrame:
        """The p-value is the smaller of two, doubled: Kolmogorov-Smirnov for a shift, and that on the folded
        ranks for width."""
        folded = np.abs(2 * self.ranks - 1)
        p = [
            min(1.0, 2 * min(stats.kstest(f[name], "uniform").pvalue for f in (self.ranks, folded)))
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
    names = [name for name in model.summarised if name in truth.values and np.ptp(draws[name])]
    pairs = {name: (truth[name], draws[name]) for name in names}
    if model.fixed_coordinates:  # the likelihood depends on every parameter at once, which makes it the sharpest test
        true = replace(draws, values=truth.values)
        pairs["log likelihood"] = model.total_log_likelihood(true), model.total_log_likelihood(draws)
    below = {name: (many.reshape(len(many), -1)[:, 0] < np.ravel(one)[0]).sum() for name, (one, many) in pairs.items()}
    ranks = {name: (count + rng.random()) / (draws.size + 1) for name, count in below.items()}
    return Replicate(ranks, any(health["divergences"] for health in fit.health.values()))


def _collected(results: Mapping[int, Replicate | Exception]) -> Calibration:
    done = {j: result for j, result in results.items() if not isinstance(result, Exception)}
    lost = [result for result in results.values() if isinstance(result, Exception)]
    if not done:
        raise lost[0]
    warnings = []
    if lost:
        text = f"{len(lost)} replicates could not be fitted, which can bias the ranks. The first: {lost[0]}"
        warnings.append(Note(text, Kind.DRAWS))
    if diverged := sum(result.diverged for result in done.values()):
        warnings.append(Note(f"{diverged} replicates had divergences; they are kept.", Kind.DRAWS))
    ranks = pd.DataFrame([result.ranks for result in done.values()], pd.Index(list(done), name="replicate"))
    return Calibration(ranks, tuple(warnings))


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
    """Draw parameters from the prior, simulate records observed like `data`, fit them, and rank the truth.

    Every prior must be given: the defaults are scaled to each data set, which would make the test meaningless.
    `simulate(truth, rng)` replaces the model's own simulator, to see what a wrong likelihood does.
    """
    records = model.records(data)
    model.require_fixed_priors(records)
    truths = model.draw_prior(records, whole("replicates", replicates, 10, 100_000), np.random.default_rng(seed))
    tasks = {}
    for j in range(replicates):
        settings = Sampling(draws, tune, chains, weighted.named_seed(seed, j))
        tasks[j] = model, truths.take([j]), simulate or model.simulate, settings
    return _collected(dict(sorted(run_each(_replicate, tasks, executor, "Replicates", progress))))
