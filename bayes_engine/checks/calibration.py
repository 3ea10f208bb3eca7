"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, arXiv:1804.06788)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_engine.display import Result, listing
from bayes_engine.errors import DataError, whole
from bayes_engine.inference.fit import Estimates
from bayes_engine.inference.parallel import run_each
from bayes_engine.inference.sampling import Sampling
from bayes_engine.numerics import weighted

RANKS = 99  # draws that each true value is ranked among


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """`ranks` of each true value among its posterior draws, scaled to (0, 1); they are uniform if the model is
    right."""

    ranks: pd.DataFrame
    warnings: tuple[str, ...]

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


def _replicate(model: Any, truth: Estimates, simulate: Callable, settings: Sampling) -> tuple[dict[str, float], bool]:
    rng = np.random.default_rng(settings.seed)
    fit = model.sample(model.records(simulate(truth, rng)), settings)
    draws = fit.estimates.take(weighted.thin(fit.estimates.size, RANKS))
    pairs = {name: (truth[name], draws[name]) for name in model.shown if name in truth.values and np.ptp(draws[name])}
    if model.fixed_coordinates:  # the likelihood depends on every parameter at once, which makes it the sharpest test
        true = replace(draws, values=truth.values)
        pairs["log likelihood"] = model.total_log_likelihood(true), model.total_log_likelihood(draws)
    below = {name: (many.reshape(len(many), -1)[:, 0] < np.ravel(one)[0]).sum() for name, (one, many) in pairs.items()}
    return {name: (count + rng.random()) / (draws.size + 1) for name, count in below.items()}, any(
        h["divergences"] for h in fit.health.values()
    )


def calibrate(
    model: Any,
    data: Any,
    replicates: int = 200,
    *,
    simulate: Callable[[Estimates, np.random.Generator], Any] | None = None,
    draws: int = 500,
    tune: int = 500,
    chains: int = 2,
    seed: int = 1,
    executor: Any = None,
    progress: bool = True,
) -> Calibration:
    """Draw parameters from the prior, simulate records observed like `data`, fit them, and rank the truth.

    Every prior must be given: the defaults are scaled to each data set, which would make the test meaningless.
    `simulate(truth, rng)` replaces the model's own simulator, to see what a wrong likelihood does.
    """
    records = model.records(data)
    loose = [
        name
        for name, prior in model.problem(records).priors.items()
        if not any(prior is own for own in model.priors.values())
    ]
    loose = [name for name in loose if name != "event_size" or model.events or records.events]
    if loose:
        raise DataError(
            f"Calibration needs fixed priors, and those for {listing(loose, 20)} are left to the data. Give them."
        )
    if getattr(model, "group", True) and getattr(model, "reference_age", 1) is None:
        raise DataError("Calibration needs fixed priors, and this model's depend on reference_age. Give it.")
    if getattr(model, "exponent", 1) is None:
        raise DataError("Calibration needs a curvature that means the same in every replicate. Give exponent.")
    truths = model.draw_prior(records, whole("replicates", replicates, 10, 100_000), np.random.default_rng(seed))
    tasks = {
        j: (
            model,
            truths.take([j]),
            simulate or model.simulate,
            Sampling(draws, tune, chains, weighted.named_seed(seed, j)),
        )
        for j in range(replicates)
    }
    results = dict(sorted(run_each(_replicate, tasks, executor, "Replicates", progress)))
    done = {j: result for j, result in results.items() if not isinstance(result, Exception)}
    if not done:
        raise results[0]
    lost, diverged = (
        [result for j, result in results.items() if j not in done],
        sum(result[1] for result in done.values()),
    )
    warnings = [
        f"{len(lost)} replicates could not be fitted, which can bias the ranks. The first: {error}"
        for error in lost[:1]
    ]
    warnings += [f"{diverged} replicates had divergences; they are kept."] * bool(diverged)
    return Calibration(
        pd.DataFrame([result[0] for result in done.values()], pd.Index(list(done), name="replicate")), tuple(warnings)
    )
