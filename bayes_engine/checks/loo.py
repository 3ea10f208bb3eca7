"""Leave-one-out cross-validation, where what is left out is a unit and not a row."""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.display import Result, beside, listing, rounded
from bayes_engine.common.errors import DataError, NotOffered
from bayes_engine.inference import abilities, densities, diagnostics
from bayes_engine.inference.check import FAIL, PASS, WARN, Check
from bayes_engine.inference.model import Fit
from bayes_engine.inference.sampled import as_sampled
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints

MIN_DRAWS = 100
GOOD_K = 0.7
INFLUENTIAL = 4.0  # a record that is fitted this much better, in log density, for being in the data
NEARLY_CONSTANT = 0.1  # a log-likelihood with a smaller posterior sd gives weights that need no smoothing
EVEN_WEIGHTS = 0.5  # the effective share of the draws above which unsmoothed weights are reliable
MAX_VALUES = 20_000_000
LEAST_LEAD = 4.0  # in elpd; a smaller difference is no evidence, whatever its standard error
STUCK = "chains stuck"


@dataclass(frozen=True, eq=False, repr=False)
class Loo(Result):
    """The result of `loo`.

    Attributes
    ----------
    elpd : float
        The expected log pointwise predictive density, summed over all units.
    se : float
        Its standard error.
    p_loo : float
        The effective number of parameters.
    pointwise : numpy.ndarray
        The elpd of one unit in each row of the records.
    pareto_k : numpy.ndarray
        The Pareto shape of each row's importance weights. It is NaN where they needed no smoothing.
    influence : numpy.ndarray
        The contribution to `p_loo` of one unit in each row.
    counts : numpy.ndarray
        The number of units in each row.
    good_k : float
        The value of `pareto_k` above which an estimate is unreliable.
    """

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
        text = (
            f"The leave-one-out elpd is {self.elpd:,.1f} ± {self.se:,.1f}, with {rounded(self.p_loo, digits=2)} "
            "effective parameters."
        )
        if np.isnan(largest := np.fmax.reduce(self.pareto_k)):
            return f"{text} No row's weights needed smoothing."
        return (
            f"{text} The largest Pareto k is {beside(largest, self.good_k, 2)}; "
            f"{(self.pareto_k > self.good_k).sum()} of {len(self.counts):,} rows are above {self.good_k:.3g}."
        )


def good_k(draws: int) -> float:
    """Give ArviZ's threshold for Pareto k, which is lower with fewer draws (Vehtari et al., JMLR 25, 2024)."""
    return float(min(1 - 1 / np.log10(draws), GOOD_K))


def _standard_error(values: Array, counts: Ints) -> float:
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2))


def _relative_efficiency(fit: Fit, kept: int) -> float:
    """Compute the parameters' mean effective sample size per draw, as ArviZ does.

    Where only some draws are `kept`, thinning has brought them closer to independence.
    """
    from arviz_stats.base import array_stats

    posterior = fit.idata["posterior"]
    if posterior.sizes["chain"] == 1:
        return 1.0
    each = [np.moveaxis(v.values.reshape(*v.shape[:2], -1), -1, 0) for v in posterior.data_vars.values()]
    with np.errstate(all="ignore"):
        sizes = array_stats.ess(np.concatenate(each), method="mean")
    effective = sizes[np.isfinite(sizes)].mean() if np.isfinite(sizes).any() else kept
    return float(effective / kept if kept == fit.estimates.size else min(effective / kept, 1.0))


def _log_weights(values: Array, efficiency: float) -> tuple[Array, Array]:
    """For log-likelihoods as (sample, row): the normalised log weights that leave out each row, and their Pareto k.

    Weights whose tail has no Pareto fit, because it is full of ties, stay as they are. Their k is then infinite, unless
    they are even enough to need no smoothing.
    """
    from arviz_stats.base import array_stats

    log_weights = special.log_softmax(-values, axis=0)
    pareto_k = np.full(values.shape[1], np.nan)
    spread = values.std(axis=0)
    for row in np.flatnonzero((spread >= min(NEARLY_CONSTANT, np.sort(spread)[-5:][0])) & (spread > 0)):
        smoothed, k = np.nan, np.nan
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), suppress(ValueError):
            smoothed, k = array_stats.psislw(values[:, row], r_eff=efficiency)
        if np.isfinite(k) and np.isfinite(smoothed).all():
            log_weights[:, row], pareto_k[row] = smoothed, k
        elif weighted.effective_size(np.exp(log_weights[:, row])) < EVEN_WEIGHTS * len(values):
            pareto_k[row] = np.inf
    return log_weights, pareto_k


def _left_out(values: Array, efficiency: float) -> pd.DataFrame:
    """For log-likelihoods as (sample, row): each row's elpd, Pareto k and influence."""
    if not np.isfinite(values).all():
        raise NotOffered(
            "Leave-one-out has no value, since some record is impossible under some of the draws. Check that the draws "
            "were fitted to these records."
        )
    log_weights, pareto_k = _log_weights(values, efficiency)
    elpd = special.logsumexp(log_weights + values, axis=0)
    within = special.logsumexp(values, axis=0) - np.log(len(values))
    return pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k, "influence": within - elpd})


def loo(fit: Fit) -> Loo:
    """Estimate a fit's predictive accuracy by leave-one-out cross-validation.

    It uses ArviZ's Pareto-smoothed importance sampling, so nothing is refitted. A row that stands for many units counts
    once for each, so grouping the records does not change the result.

    Parameters
    ----------
    fit : Fit
        The fit, which needs at least 100 draws.

    Returns
    -------
    Loo
        The expected log predictive density, with diagnostics for each row.

    See Also
    --------
    compare : Rank several fits of the same records.

    Examples
    --------
    >>> fit = be.Weibull().fit(be.simulate.lives(100, shape=2.5, scale=1000, oldest=1500))
    >>> round(be.loo(fit).p_loo)
    2
    """
    return _loo(as_sampled(fit), comparable=False)


def _loo(fit: Fit, comparable: bool) -> Loo:
    if fit.estimates.size < MIN_DRAWS:
        raise DataError(f"Leave-one-out needs at least {MIN_DRAWS} draws. Fit again with more.")
    most_draws = max(1000, MAX_VALUES // (4 * len(fit.data) or 1))
    estimates = fit.estimates.take(weighted.thin(fit.estimates.size, most_draws))
    parts = densities.in_parts(fit.model, estimates)
    efficiency = _relative_efficiency(fit, estimates.size)
    rows = pd.concat(_left_out(values, efficiency).assign(count=counts) for values, counts in parts)
    counts = rows["count"].to_numpy()
    pointwise = rows["elpd"].to_numpy()
    if comparable and isinstance(fit.model, abilities.ScoresMore):
        scored = fit.model.comparable_log_likelihood(estimates)
        log_weights, _ = _log_weights(densities.pointwise(fit.model, estimates)[0], efficiency)
        pointwise = special.logsumexp(log_weights + scored, axis=0)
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
    """Check whether single records dominate the posterior. A high Pareto k alone only warns."""
    result = loo(fit)
    high = result.pareto_k > result.good_k
    is_influential = (high & (result.influence > INFLUENTIAL)).any()
    verdict = FAIL if is_influential else WARN if high.any() else PASS
    remedy = (
        "A few records have a large influence on the fit. Find them in loo(fit).to_frame(), and check them against "
        "the source."
    )
    return Check("leave-one-out", verdict, result.sentence(), remedy)


class Comparison(pd.DataFrame):
    """The result of `compare`, which is a DataFrame with a row for each fit, the best first.

    Its columns are the ``rank``, counted from 0; the ``elpd`` with its standard error ``se``; the difference
    ``elpd_diff`` from the best fit, with its standard error ``se_diff``; the effective number of parameters ``p_loo``;
    the largest Pareto shape ``max_pareto_k``; any ``warning``; and whether it predicts ``clearly_worse`` than the best.

    A fit is clearly worse if the best leads it by two standard errors and by 4. The best gains no lead from a row whose
    Pareto k is too high, since its score there is too good. If any fit's chains are stuck, none is called worse.
    """

    def to_frame(self) -> pd.DataFrame:
        """Convert the comparison to a plain table.

        Returns
        -------
        pandas.DataFrame
            The same rows and columns.
        """
        return pd.DataFrame(self)

    @property
    def close(self) -> list[str]:
        """The names of the best fit and of those that are not clearly worse."""
        return [str(name) for name in self.index[~self["clearly_worse"]]]

    def sentence(self) -> str:
        """Say which fit predicts best, and whether the difference is clear.

        Returns
        -------
        str
            One or two sentences.
        """
        if len(stuck := self.index[self["warning"].str.contains(STUCK)]):
            return (
                f"These fits cannot be ranked, since the chains of {listing(stuck)} are stuck. Fit again with more "
                "tuning or more informative priors."
            )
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
    """Make the labels distinct, by adding its position to each one that is repeated."""
    return [label if labels.count(label) == 1 else f"{label} {j + 1}" for j, label in enumerate(labels)]


def _is_stuck(fit: Fit) -> bool:
    return any(map(diagnostics.are_stuck, fit.diagnostics.values()))


def _against_best(fit: Fit, result: Loo, best: Loo) -> dict[str, float | str]:
    largest_k = float(np.fmax.reduce(result.pareto_k))
    problems = []
    if largest_k > result.good_k:
        problems.append(f"Pareto k above {result.good_k:.3g}")
    if not fit.ok:
        problems.append(STUCK if _is_stuck(fit) else "sampler failed")
    leads = best.pointwise - result.pointwise
    sure = np.where(best.pareto_k > best.good_k, np.minimum(leads, 0), leads)
    return {
        "elpd": result.elpd,
        "se": result.se,
        "elpd_diff": result.elpd - best.elpd,
        "se_diff": _standard_error(leads, result.counts),
        "p_loo": result.p_loo,
        "max_pareto_k": largest_k,
        "warning": "; ".join(problems),
        "clearly_worse": bool(result.counts @ sure >= max(2 * _standard_error(sure, result.counts), LEAST_LEAD)),
    }


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Comparison:
    """Rank fits of the same records by leave-one-out cross-validation.

    A fit of competing failure modes is scored on the ages alone, so that it can be compared with the others.

    Parameters
    ----------
    fits : mapping of str to Fit, or list of Fit
        Two or more fits of the same records. Those in a list are named after their models.

    Returns
    -------
    Comparison
        A DataFrame with a row for each fit, the best first.

    See Also
    --------
    backtest : Compare models on forecasts beyond the fitted ages.

    Examples
    --------
    >>> lives = be.simulate.lives(400, shape=2.5, scale=1000, oldest=1500)
    >>> be.compare([be.Lognormal().fit(lives), be.Weibull().fit(lives)]).index[0]
    'Weibull'
    """
    given = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else [fits])
    if others := [type(one).__name__ for one in given if not isinstance(one, Fit)]:
        raise DataError(
            f"compare ranks fits of the same records, and was given a {others[0]}. Pass the fits themselves. To see "
            "several plans side by side, use engine_plan or report."
        )
    named = fits if isinstance(fits, Mapping) else dict(zip(names_of([fit.model.label for fit in given]), given))
    if len(named) < 2 or len({densities.outcome(fit.model, fit.estimates) for fit in named.values()}) > 1:
        raise DataError("compare needs two or more fits of the same records; others' likelihoods are not comparable.")
    results = {name: _loo(fit, comparable=True) for name, fit in named.items()}
    stuck = {name for name, fit in named.items() if _is_stuck(fit)}
    ranked = sorted(results, key=lambda name: (name in stuck, -results[name].elpd))
    best = results[ranked[0]]
    rows = [{"rank": rank} | _against_best(named[name], results[name], best) for rank, name in enumerate(ranked)]
    table = pd.DataFrame(rows, pd.Index(ranked, name="fit"))
    return Comparison(table.assign(clearly_worse=table["clearly_worse"] & (not stuck)))
