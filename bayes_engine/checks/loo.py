"""Leave-one-out cross-validation, where what is left out is a unit and not a row."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_engine.common.display import Result, beside, distinct, listing, rounded
from bayes_engine.common.errors import DataError
from bayes_engine.inference import densities, diagnostics, leave_one_out
from bayes_engine.inference.check import FAIL, PASS, WARN, Check
from bayes_engine.inference.model import Fit, members_of
from bayes_engine.inference.sampled import as_sampled
from bayes_engine.numerics.arrays import Array, Ints

MIN_DRAWS = 100
GOOD_K = 0.7
INFLUENTIAL = 4.0  # a record that is fitted this much better, in log density, for being in the data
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
    if members := members_of(fit):
        each = [leave_one_out.by_row(one, comparable=True) for one, _ in members.values()]
        rows = leave_one_out.pooled(each, np.array([weight for _, weight in members.values()]))
    else:
        rows = leave_one_out.by_row(fit, comparable)
    counts, pointwise, influence = (rows[name].to_numpy() for name in ("count", "elpd", "influence"))
    return Loo(
        elpd=float(counts @ pointwise),
        se=_standard_error(pointwise, counts),
        p_loo=float(counts @ influence),
        pointwise=pointwise,
        pareto_k=rows["pareto_k"].to_numpy(),
        influence=influence,
        counts=counts,
        good_k=good_k(leave_one_out.draws_used(fit)),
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
    the largest Pareto shape ``max_pareto_k``; any ``warning``; whether it predicts ``clearly_worse`` than the best; and
    the ``weight`` that a `ModelAverage` of them would give it.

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


def compare(fits: Mapping[str, Fit] | Sequence[Fit], method: str = "pseudo-bma") -> Comparison:
    """Rank fits of the same records by leave-one-out cross-validation.

    A fit of competing failure modes is scored on the ages alone, so that it can be compared with the others.

    Parameters
    ----------
    fits : mapping of str to Fit, or list of Fit
        Two or more fits of the same records. Those in a list are named after their models.
    method : {"pseudo-bma", "stacking"}, default "pseudo-bma"
        How the weights are found, as in `ModelAverage`.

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
    named = fits if isinstance(fits, Mapping) else dict(zip(distinct([fit.model.label for fit in given]), given))
    if len(named) < 2 or len({densities.outcome(fit.model, fit.estimates) for fit in named.values()}) > 1:
        raise DataError("compare needs two or more fits of the same records; others' likelihoods are not comparable.")
    results = {name: _loo(fit, comparable=True) for name, fit in named.items()}
    stuck = {name for name, fit in named.items() if _is_stuck(fit)}
    ranked = sorted(results, key=lambda name: (name in stuck, -results[name].elpd))
    best = results[ranked[0]]
    rows = [{"rank": rank} | _against_best(named[name], results[name], best) for rank, name in enumerate(ranked)]
    table = pd.DataFrame(rows, pd.Index(ranked, name="fit"))
    weights = leave_one_out.model_weights(np.array([results[name].pointwise for name in ranked]), best.counts, method)
    return Comparison(
        table.assign(clearly_worse=table["clearly_worse"] & (not stuck), weight=np.nan if stuck else weights)
    )
