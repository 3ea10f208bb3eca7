"""Leave-one-out cross-validation, where what is left out is a unit and not a row."""

from __future__ import annotations

import html
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_engine.checks.check import FAIL, PASS, WARN, Check
from bayes_engine.display import Result, beside, figure
from bayes_engine.errors import DataError
from bayes_engine.inference.fit import Fit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array

LEAST_DRAWS = 100
GOOD_K = 0.7
STEERING = 4.0  # a record that is fitted this much better, in log density, for being in the data
NEARLY_CONSTANT = 0.1  # a log-likelihood with a smaller posterior sd gives weights that need no smoothing
MOST_VALUES = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Loo(Result):
    """`elpd` with its standard error; and for one unit of each row its `pointwise` value, `pareto_k`, `influence`
    (its share of `p_loo`) and `counts`. A Pareto k above `good_k` marks an estimate that cannot be relied on."""

    elpd: float
    se: float
    p_loo: float
    pointwise: Array
    pareto_k: Array
    influence: Array
    counts: Array
    good_k: float = GOOD_K

    def to_frame(self) -> pd.DataFrame:
        columns = {"elpd": self.pointwise, "pareto_k": self.pareto_k, "influence": self.influence, "count": self.counts}
        return pd.DataFrame(columns).rename_axis("row")

    def sentence(self) -> str:
        high = int((self.pareto_k > self.good_k).sum())
        return (
            f"elpd {self.elpd:,.1f} ± {self.se:,.1f}, with {figure(self.p_loo, digits=2)} effective parameters. The "
            "largest Pareto k "
            f"is {beside(np.nanmax(self.pareto_k), self.good_k, 2)}; {high} of {len(self.counts):,} rows are above "
            f"{self.good_k:.3g}."
        )


def good_k(draws: int) -> float:
    """ArviZ's threshold: fewer draws can carry less of a heavy tail (Vehtari et al., JMLR 25, 2024)."""
    return float(min(1 - 1 / np.log10(draws), GOOD_K))


def _standard_error(values: Array, counts: Array) -> float:
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2))


def loo(fit: Fit) -> Loo:
    """PSIS-LOO by ArviZ. A row that stands for many units counts once for each, so grouping does not change it."""
    import arviz_stats

    if fit.estimates.size < LEAST_DRAWS:
        raise DataError(f"Leave-one-out needs at least {LEAST_DRAWS} draws. Fit again with more.")
    estimates, found = fit.estimates, []
    estimates = estimates.take(weighted.thin(estimates.size, max(1000, MOST_VALUES // (4 * len(fit.data)))))
    for values, counts in fit.model.log_likelihood_parts(estimates):
        spread, size = values.std(axis=0), np.log(len(values))
        pointwise, k = size - special.logsumexp(-values, axis=0), np.full(len(counts), np.nan)
        chosen = (spread >= min(NEARLY_CONSTANT, np.sort(spread)[-5:][0])) & (spread > 0)
        if chosen.any():
            groups = {"posterior": xr.Dataset({"x": (("chain", "draw"), values[None, :, 0])})}
            groups["log_likelihood"] = xr.Dataset({"y": (("chain", "draw", "row"), values[:, chosen][None])})
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # its warning about k becomes a column and a check
                result = arviz_stats.loo(xr.DataTree.from_dict(groups), pointwise=True, reff=1.0)
            pointwise[chosen], k[chosen] = result.elpd_i.values, result.pareto_k.values
        found.append((pointwise, k, counts, special.logsumexp(values, axis=0) - size))
    pointwise, k, counts, within = (np.concatenate(part) for part in zip(*found))
    elpd, influence = float(counts @ pointwise), within - pointwise
    error = _standard_error(pointwise, counts)
    return Loo(elpd, error, float(counts @ influence), pointwise, k, influence, counts, good_k(estimates.size))


def loo_check(fit: Fit) -> Check:
    """Whether single records steer the posterior. A high k alone, as at the end of a short series, only warns."""
    result = loo(fit)
    high = result.pareto_k > result.good_k
    steering = (high & (result.influence > STEERING)).any()
    verdict = FAIL if steering else WARN if high.any() else PASS
    remedy = "A few records steer the fit: find them in loo(fit).to_frame(), and check them against the source."
    return Check("leave-one-out", verdict, result.sentence(), remedy)


class Comparison(pd.DataFrame):
    """A DataFrame of fits, best first: elpd, se, elpd_diff and se_diff to the best, p_loo, max_pareto_k and warning."""

    def to_frame(self) -> pd.DataFrame:
        """As a plain DataFrame."""
        return pd.DataFrame(self)

    def sentence(self) -> str:
        """Which fit predicts best, and whether that is clear."""
        close = [str(name) for name, row in self.iloc[1:].iterrows() if -row["elpd_diff"] < max(2 * row["se_diff"], 4)]
        text = f"{self.index[0]} predicts best" + (
            f", but the data do not tell it from {' or '.join(close)}." if close else ", clearly."
        )
        return text + " Some estimates are unreliable; see the warnings." * bool(self["warning"].astype(bool).any())

    def __repr__(self) -> str:
        return f"{self.sentence()}\n{self.to_frame().round(2)!r}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.sentence())}</p>{self.to_frame().round(2).to_html(border=0)}"


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Comparison:
    """Rank fits of the same records by LOO."""
    if not isinstance(fits, Mapping):
        names = [fit.model.label for fit in fits]
        fits = {
            name if names.count(name) == 1 else f"{name} {j + 1}": fit for j, (name, fit) in enumerate(zip(names, fits))
        }
    if len(fits) < 2 or len({fit.model.outcome(fit.estimates) for fit in fits.values()}) > 1:
        raise DataError("compare needs two or more fits of the same records; others' likelihoods are not comparable.")
    results = dict(sorted(((name, loo(fit)) for name, fit in fits.items()), key=lambda item: -item[1].elpd))
    best = next(iter(results.values()))
    rows: dict[str, tuple] = {}
    for name, one in results.items():
        k, error = float(np.nanmax(one.pareto_k)), _standard_error(one.pointwise - best.pointwise, one.counts)
        problems = [f"Pareto k above {one.good_k:.3g}"] * (k > one.good_k) + ["sampler failed"] * (not fits[name].ok)
        rows[name] = (len(rows), one.elpd, one.se, one.elpd - best.elpd, error, one.p_loo, k, "; ".join(problems))
    columns = ["rank", "elpd", "se", "elpd_diff", "se_diff", "p_loo", "max_pareto_k", "warning"]
    return Comparison(pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("fit"))
