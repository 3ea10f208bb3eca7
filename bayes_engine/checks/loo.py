"""Leave-one-out cross-validation, where what is left out is a unit and not a row."""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_engine.display import Result, beside, figure
from bayes_engine.errors import DataError
from bayes_engine.inference.check import FAIL, PASS, WARN, Check
from bayes_engine.inference.fit import Fit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints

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
    counts: Ints
    good_k: float = GOOD_K

    def to_frame(self) -> pd.DataFrame:
        columns = {"elpd": self.pointwise, "pareto_k": self.pareto_k, "influence": self.influence, "count": self.counts}
        return pd.DataFrame(columns).rename_axis("row")

    def sentence(self) -> str:
        high = int((self.pareto_k > self.good_k).sum())
        return (
            f"elpd {self.elpd:,.1f} ± {self.se:,.1f}, with {figure(self.p_loo, digits=2)} effective parameters. "
            f"The largest Pareto k is {beside(np.nanmax(self.pareto_k), self.good_k, 2)}; "
            f"{high} of {len(self.counts):,} rows are above {self.good_k:.3g}."
        )


def good_k(draws: int) -> float:
    """ArviZ's threshold: fewer draws can carry less of a heavy tail (Vehtari et al., JMLR 25, 2024)."""
    return float(min(1 - 1 / np.log10(draws), GOOD_K))


def _standard_error(values: Array, counts: Ints) -> float:
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2))


def _relative_efficiency(fit: Fit, kept: int) -> float:
    """As in ArviZ: the parameters' mean effective sample size, over the number of draws. Where only some draws are
    `kept`, thinning has brought them closer to independence."""
    from arviz_stats.base import array_stats

    posterior = fit.idata["posterior"]
    if posterior.sizes["chain"] == 1:
        return 1.0
    each = [np.moveaxis(v.values.reshape(*v.shape[:2], -1), -1, 0) for v in posterior.data_vars.values()]
    with np.errstate(all="ignore"):
        effective = np.nanmean(array_stats.ess(np.concatenate(each), method="mean"))
    return float(effective / kept if kept == fit.estimates.size else min(effective / kept, 1.0))


def _left_out(values: Array, efficiency: float) -> pd.DataFrame:
    """For log-likelihoods as (sample, row): each row's elpd, Pareto k and influence."""
    import arviz_stats

    log_size = np.log(len(values))
    elpd = log_size - special.logsumexp(-values, axis=0)
    pareto_k = np.full(len(elpd), np.nan)
    spread = values.std(axis=0)
    smoothed = (spread >= min(NEARLY_CONSTANT, np.sort(spread)[-5:][0])) & (spread > 0)
    if smoothed.any():
        groups = {
            "posterior": xr.Dataset({"x": (("chain", "draw"), values[None, :, 0])}),
            "log_likelihood": xr.Dataset({"y": (("chain", "draw", "row"), values[:, smoothed][None])}),
        }
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # its warning about k becomes a column and a check
            result = arviz_stats.loo(xr.DataTree.from_dict(groups), pointwise=True, reff=efficiency)
        elpd[smoothed] = result.elpd_i.values
        pareto_k[smoothed] = result.pareto_k.values
    within = special.logsumexp(values, axis=0) - log_size
    return pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k, "influence": within - elpd})


def loo(fit: Fit) -> Loo:
    """PSIS-LOO by ArviZ. A row that stands for many units counts once for each, so grouping does not change it."""
    return _loo(fit, comparable=False)


def _scored_apart(values: Array, scored: Array, efficiency: float) -> Array:
    """The elpd of `scored`, where leaving a row out takes all its `values` out of the posterior."""
    from arviz_stats.base import array_stats

    log_weights = -values - special.logsumexp(-values, axis=0)
    if (varies := values.std(axis=0) >= NEARLY_CONSTANT).any():
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            log_weights[:, varies] = array_stats.psislw(values[:, varies].T, r_eff=efficiency)[0].T
    return special.logsumexp(log_weights + scored, axis=0)


def _loo(fit: Fit, comparable: bool) -> Loo:
    if fit.estimates.size < LEAST_DRAWS:
        raise DataError(f"Leave-one-out needs at least {LEAST_DRAWS} draws. Fit again with more.")
    most_draws = max(1000, MOST_VALUES // (4 * len(fit.data)))
    estimates = fit.estimates.take(weighted.thin(fit.estimates.size, most_draws))
    parts = fit.model.log_likelihood_parts(estimates)
    efficiency = _relative_efficiency(fit, estimates.size)
    rows = pd.concat(_left_out(values, efficiency).assign(count=counts) for values, counts in parts)
    counts = rows["count"].to_numpy()
    pointwise = rows["elpd"].to_numpy()
    if comparable and (scored := fit.model.comparable_log_likelihood(estimates)) is not None:
        pointwise = _scored_apart(fit.model.log_likelihood(estimates)[0], scored, efficiency)
    influence = rows["influence"].to_numpy()
    return Loo(
        elpd=float(counts @ pointwise),
        se=_standard_error(pointwise, counts),
        p_loo=float(counts @ influence),
        pointwise=pointwise,
        pareto_k=rows["pareto_k"].to_numpy(),
        influence=influence,
        counts=counts,
        good_k=good_k(estimates.size),
    )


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

    @property
    def close(self) -> list[str]:
        """The best fit, and those that the data do not tell from it."""
        return [str(name) for name, row in self.iterrows() if -row["elpd_diff"] < max(2 * row["se_diff"], 4)]

    def sentence(self) -> str:
        """Which fit predicts best, and whether that is clear."""
        close = self.close[1:]
        text = f"{self.index[0]} predicts best"
        text += f", but the data do not tell it from {' or '.join(close)}." if close else ", clearly."
        if self["warning"].astype(bool).any():
            text += " Some estimates are unreliable; see the warnings."
        return text

    def __repr__(self) -> str:
        return f"{self.sentence()}\n{self.to_frame().round(2)!r}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.sentence())}</p>{self.to_frame().round(2).to_html(border=0)}"


def names_of(labels: Sequence[str]) -> list[str]:
    """The labels, with its place added to each that is not alone."""
    return [label if labels.count(label) == 1 else f"{label} {j + 1}" for j, label in enumerate(labels)]


def _against_best(fit: Fit, result: Loo, best: Loo) -> dict[str, float | str]:
    largest_k = float(np.nanmax(result.pareto_k))
    problems = []
    if largest_k > result.good_k:
        problems.append(f"Pareto k above {result.good_k:.3g}")
    if not fit.ok:
        problems.append("sampler failed")
    return {
        "elpd": result.elpd,
        "se": result.se,
        "elpd_diff": result.elpd - best.elpd,
        "se_diff": _standard_error(result.pointwise - best.pointwise, result.counts),
        "p_loo": result.p_loo,
        "max_pareto_k": largest_k,
        "warning": "; ".join(problems),
    }


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Comparison:
    """Rank fits of the same records by LOO. Competing modes are scored on the ages alone, as the others are."""
    given = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else [fits])
    if others := [type(one).__name__ for one in given if not isinstance(one, Fit)]:
        raise DataError(
            f"compare ranks fits of the same records, and was given a {others[0]}. Pass the fits themselves. To see "
            "several plans side by side, use engine_plan or report."
        )
    named = fits if isinstance(fits, Mapping) else dict(zip(names_of([fit.model.label for fit in given]), given))
    if len(named) < 2 or len({fit.model.outcome(fit.estimates) for fit in named.values()}) > 1:
        raise DataError("compare needs two or more fits of the same records; others' likelihoods are not comparable.")
    results = {name: _loo(fit, comparable=True) for name, fit in named.items()}
    ranked = sorted(results, key=lambda name: -results[name].elpd)
    best = results[ranked[0]]
    rows = [{"rank": rank} | _against_best(named[name], results[name], best) for rank, name in enumerate(ranked)]
    return Comparison(pd.DataFrame(rows, pd.Index(ranked, name="fit")))
