"""Each record's leave-one-out predictive density, and the weights that those give to several models."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.errors import NotOffered, choice
from bayes_engine.data.lives import Lives
from bayes_engine.inference import abilities, condensed, densities
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints

NEARLY_CONSTANT = 0.1  # a log-likelihood with a smaller posterior sd gives weights that need no smoothing
EVEN_WEIGHTS = 0.5  # the effective share of the draws above which unsmoothed weights are reliable
MAX_VALUES = 20_000_000
VALUES_FOR_WEIGHTS = 200_000  # which need only the sum over the rows
VALUES_TO_SCREEN = 1_000_000
FEWEST_SCREENING, MOST_SCREENING = 24, 150  # draws
RESCORED = 100  # rows at least, and all whose influence is more than
SLIGHT = 0.004
METHODS = ("pseudo-bma", "stacking")
MAX_BOOTSTRAPPED = 500  # rows; the sum over more is taken as normal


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


def _log_weights(values: Array, efficiency: float | None) -> tuple[Array, Array]:
    """For log-likelihoods as (sample, row): the normalised log weights that leave out each row, and their Pareto k.

    Weights whose tail has no Pareto fit, because it is full of ties, stay as they are. Their k is then infinite, unless
    they are even enough to need no smoothing.
    """
    from arviz_stats.base import array_stats

    log_weights = special.log_softmax(-values, axis=0)
    pareto_k = np.full(values.shape[1], np.nan)
    if efficiency is None:  # there are too few draws to smooth
        return log_weights, pareto_k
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


def _left_out(values: Array, efficiency: float | None) -> pd.DataFrame:
    """For log-likelihoods as (sample, row): each row's elpd, Pareto k, influence and mean log-likelihood."""
    if not np.isfinite(values).all():
        raise NotOffered(
            "Leave-one-out has no value, since some record is impossible under some of the draws. Check that the draws "
            "were fitted to these records."
        )
    log_weights, pareto_k = _log_weights(values, efficiency)
    elpd = special.logsumexp(log_weights + values, axis=0)
    within = special.logsumexp(values, axis=0) - np.log(len(values))
    return pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k, "influence": within - elpd, "mean": values.mean(axis=0)})


def draws_used(fit: Fit, is_for_weights: bool = False) -> int:
    """Fewer than all, for a long table. There each row's log-likelihood varies little over the draws."""
    values, least = (VALUES_FOR_WEIGHTS, 200) if is_for_weights else (MAX_VALUES // 4, 1000)
    return min(fit.estimates.size, max(least, values // (len(fit.data) or 1)))


def _scored(fit: Fit, estimates: Estimates, efficiency: float | None, comparable: bool) -> pd.DataFrame:
    parts = densities.in_parts(fit.model, estimates)
    rows = pd.concat(_left_out(values, efficiency).assign(count=counts) for values, counts in parts)
    if comparable and isinstance(fit.model, abilities.ScoresMore):
        log_weights, _ = _log_weights(densities.pointwise(fit.model, estimates)[0], efficiency)
        values = fit.model.comparable_log_likelihood(estimates)
        rows["elpd"], rows["mean"] = special.logsumexp(log_weights + values, axis=0), values.mean(axis=0)
    return rows.reset_index(drop=True)


def _screening_draws(fit: Fit, values: int) -> Ints | None:
    """For a long table of lives, a few draws at even quantiles of the log-likelihood, so that the sum is right."""
    lives, count = fit.data, max(FEWEST_SCREENING, values // (len(fit.data) or 1))
    if not isinstance(lives, Lives) or count > MOST_SCREENING or lives.unit_of_row.max() + 1 < len(lives):
        return None
    if not isinstance(fit.model, abilities.PoolsRows) or fit.model.kinks(fit.estimates) is None:
        return None
    if (totals := condensed.quick_total(fit.model, fit.estimates)) is None:
        if "lp" not in fit.idata["sample_stats"]:
            return None
        totals = fit.idata["sample_stats"]["lp"].values.ravel()
    return np.argsort(totals)[weighted.thin(len(totals), count)]


def by_row(fit: Fit, comparable: bool, is_for_weights: bool = False) -> pd.DataFrame:
    """Each row's ``elpd``, ``pareto_k``, ``influence`` and ``count``. A `comparable` elpd scores only `observed`.

    Most rows of a long table hardly move the posterior. They are scored from a few draws, and only the most influential
    are scored again from many. The errors of the rows' mean log-likelihoods cancel only if all have the same draws, so
    the second scoring gives just what a row loses by being left out.
    """
    estimates = fit.estimates.take(weighted.thin(fit.estimates.size, draws_used(fit, is_for_weights)))
    efficiency = 1.0 if is_for_weights else _relative_efficiency(fit, estimates.size)
    if (few := _screening_draws(fit, VALUES_FOR_WEIGHTS if is_for_weights else VALUES_TO_SCREEN)) is None:
        return _scored(fit, estimates, efficiency, comparable).drop(columns="mean")
    rows = _scored(fit, fit.estimates.take(few), None, comparable)
    again = np.flatnonzero(rows["influence"] >= min(SLIGHT, np.sort(rows["influence"])[-RESCORED]))
    closer = _scored(fit, replace(estimates, data=fit.data.take(again)), efficiency, comparable).set_axis(again)
    rows.loc[again] = closer.assign(elpd=closer["elpd"] - closer["mean"] + rows["mean"][again])
    return rows.drop(columns="mean")


def pooled(each: Sequence[pd.DataFrame], weights: Array) -> pd.DataFrame:
    """The same for a mixture of models with fixed weights. Pareto k is the worst among those that have a say."""
    elpd, pareto_k, influence = (np.array([own[name] for own in each]) for name in ("elpd", "pareto_k", "influence"))
    left_out, within = (special.logsumexp(own, axis=0, b=weights[:, None]) for own in (elpd, elpd + influence))
    worst = np.fmax.reduce(pareto_k[weights >= min(0.01, weights.max())])
    return each[0].assign(elpd=left_out, pareto_k=worst, influence=within - left_out)


def _pseudo_bma(elpd: Array, counts: Ints) -> Array:
    """The mean, over the Bayesian bootstrap of the units, of the weights that are proportional to exp(elpd)."""
    rng, units, size = np.random.default_rng(0), counts.sum(), weighted.BOOTSTRAP_REPLICATES
    leads = elpd - elpd[0]
    if len(counts) > MAX_BOOTSTRAPPED:
        covariance = units**2 / (units + 1) * np.cov(leads, aweights=counts, ddof=0)
        totals = rng.multivariate_normal(leads @ counts, covariance, size, method="eigh", check_valid="ignore")
    else:
        totals = units * rng.dirichlet(counts, size) @ leads.T
    return special.softmax(totals, axis=1).mean(axis=0)


def _stacking(elpd: Array, counts: Ints) -> Array:
    """The weights whose mixture has the highest leave-one-out score."""
    from scipy import optimize

    density = np.exp(elpd - elpd.max(axis=0))

    def loss(weights: Array) -> tuple[float, Array]:
        """The penalty makes the weights add up to 1 at the minimum, so that only bounds are needed."""
        mixed = np.maximum(weights @ density, 1e-300)
        return counts.sum() * weights.sum() - counts @ np.log(mixed), counts.sum() - density @ (counts / mixed)

    even, options = np.full(len(elpd), 1 / len(elpd)), {"ftol": 1e-15, "gtol": 1e-8}
    best = optimize.minimize(loss, even, jac=True, bounds=[(1e-12, None)] * len(elpd), options=options).x
    return np.where(best > 1e-9, best, 0.0) / best[best > 1e-9].sum()


def model_weights(elpd: Array, counts: Ints, method: str) -> Array:
    """From each model's elpd as (model, row), by one of the methods of Yao, Vehtari, Simpson and Gelman (2018)."""
    choice("method", method, METHODS)
    return _stacking(elpd, counts) if method == "stacking" else _pseudo_bma(elpd, counts)
