"""Predictive checks for life data: the failures in bands of age, against those expected from the time at risk."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.data.lives import Lives
from bayes_engine.inference import condensed
from bayes_engine.inference.abilities import DistributesRows
from bayes_engine.inference.check import Tests
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.replicates import Misfit
from bayes_engine.models.lifetime import censoring
from bayes_engine.models.lifetime.censoring import GOLDEN_RATIO
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags
from bayes_engine.numerics.distributions import Distribution

MAX_COUNTED = 500  # records, in a picture of replicates
MIN_MATERIAL_GAP = 0.2  # enough records show any model to be inexact; a smaller share of misplaced failures only warns


class Bands(NamedTuple):
    """The `edges` of bands of age; and as (draw, band), the failures `seen` and `expected`."""

    edges: Array
    seen: Array
    expected: Array


def _edges(lives: Lives) -> Array:
    """Up to six bands with about as many failures each."""
    ends = np.sort(np.repeat(lives.last[lives.failed], np.minimum(lives.count[lives.failed], 1000)))
    bands = int(np.clip(lives.failures // 5, 2, 6))
    inner = np.unique(ends[np.arange(1, bands) * len(ends) // bands]) if len(ends) else np.empty(0)
    oldest = lives.last.max()
    return np.concatenate([[0], inner[inner < oldest] * (1 + 1e-9), [oldest * (1 + 1e-9)]])


def _hazard(distribution: Distribution, age: Array) -> Array:
    return np.where(age > 0, np.minimum(distribution.cumulative_hazard(age), 1e12), 0.0)


def failures_by_age(
    model: DistributesRows,
    estimates: Estimates[Lives],
    rng: np.random.Generator | None,
    edges: Array | None = None,
) -> Bands:
    """Count the observed and the expected failures in each band, for each draw.

    Each unit counts only for the time that it was observed, which respects censoring and left truncation. An
    interval-censored failure is placed at random within its interval, as each draw would place it. With no `rng` it is
    placed at one quantile in all draws, and the quantiles of different failures are evenly spread. So are those of
    a large count, which fewer copies stand for.
    """
    edges = _edges(estimates.data) if edges is None else edges
    lives = condensed.shortened(model, estimates, edges)
    estimates, most = replace(estimates, data=lives), np.maximum(30, 4 * np.sqrt(np.abs(lives.count)))
    copies = np.where(lives.failed & (lives.upper > lives.lower), np.ceil(np.minimum(lives.count, most)), 1).astype(int)
    seen, expected = np.zeros((2, estimates.size, len(edges)))
    for rows in np.array_split(np.repeat(np.arange(len(lives)), copies), -(-copies.sum() // 2000)):
        distribution = model.row_distribution(estimates, rows)
        weight = lives.count[rows] / copies[rows]
        failed = np.flatnonzero(lives.failed[rows])
        late = np.flatnonzero(lives.entry[rows])
        with np.errstate(all="ignore"):
            end = _hazard_at_end(distribution, lives.lower[rows], lives.last[rows], weight > 1, rng)
            entry = _hazard(distribution, lives.entry[rows])[:, late] if len(late) else end[:, late]
            at_failure = end[:, failed]
            for place, edge in enumerate(edges[1:], 1):
                mark = np.broadcast_to(_hazard(distribution, np.array([edge])), end.shape)
                expected[:, place] += np.minimum(end, mark) @ weight - np.minimum(entry, mark[:, late]) @ weight[late]
                seen[:, place] += (at_failure <= mark[:, failed]) @ weight[failed]
    return Bands(edges, np.diff(seen), np.maximum(np.diff(expected), 0))


def _hazard_at_end(
    distribution: Distribution, lower: Array, last: Array, is_many: Flags, rng: np.random.Generator | None
) -> Array:
    low = _hazard(distribution, lower)
    if (lower == last).all():
        return low
    shares = (GOLDEN_RATIO * np.arange(len(lower)) + (0.5 if rng is None else rng.random((len(low), 1)))) % 1
    shares = shares if rng is None else np.where(is_many, shares, rng.random(low.shape))
    return low - np.log1p(shares * np.expm1(low - _hazard(distribution, last)))


@np.errstate(all="ignore")
def failure_counts(model: DistributesRows, estimates: Estimates[Lives], ages: Array, rng: np.random.Generator) -> Array:
    """As (draw, age): the failures found by then in a replicate. A long table is stood for by evenly chosen records."""
    lives = estimates.data
    rows = censoring.record_rows(lives)
    scheme, counts = censoring.observation_scheme(lives, rows), (lives.count // np.bincount(rows))[rows]
    if len(rows) > MAX_COUNTED:
        order = np.argsort(scheme.end, kind="stable")
        chosen = order[weighted.resample(counts[order] / counts.sum(), weighted.strata(MAX_COUNTED))]
        counts = np.diff(np.linspace(0, counts.sum(), MAX_COUNTED + 1).round()).astype(int)
        rows, scheme = rows[chosen], censoring.ObservationScheme(*(own[chosen] for own in scheme))
    distribution, left, found = model.row_distribution(estimates, rows), np.tile(counts, (estimates.size, 1)), []
    before = _hazard(distribution, scheme.entry)
    for age in ages:
        seen_to = np.where(age >= scheme.end, scheme.end, np.maximum(scheme.inspection(age, 0, np), scheme.entry))
        hazard = _hazard(distribution, seen_to)
        left = left - rng.binomial(left, np.clip(np.nan_to_num(-np.expm1(before - hazard), nan=1.0), 0, 1))
        before = hazard
        found.append(counts.sum() - left.sum(axis=1))
    return np.transpose(found)


def against_prior(bands: Bands, failures: int) -> Tests:
    """How many failures there are, and how many of them come in the earlier bands."""
    from scipy import stats

    half = max(bands.seen.shape[1] // 2, 1)
    total = bands.expected.sum(axis=1)
    early_share = np.clip(bands.expected[:, :half].sum(axis=1) / (total + 1e-300), 0, 1)
    for name, distribution, value in (
        ("the number of failures", stats.poisson(np.clip(total, 1e-300, 1e12)), failures),
        ("how early the failures come", stats.binom(failures, early_share), np.rint(bands.seen[:, :half].sum(axis=1))),
    ):
        yield name, min(1.0, 2 * min(distribution.cdf(value).mean(), distribution.sf(value - 1).mean()))


def against_posterior(bands: Bands) -> Tests:
    """The Poisson deviance over all bands."""
    from scipy import stats

    _, seen, expected = bands
    deviance = 2 * (special.xlogy(seen, seen / (expected + 1e-300)) - seen + expected).sum(axis=1)
    yield "the failures in each band of age", float(stats.chi2.sf(deviance, seen.shape[1]).mean())


def misfit(bands: Bands, failures: int) -> Misfit:
    """The largest gap in the count of failures by any age."""
    gap = np.abs((bands.seen - bands.expected).mean(axis=0).cumsum()).max() / max(failures, 1)
    return Misfit(gap > MIN_MATERIAL_GAP, f"The count of failures by any age is off by at most {gap:.0%} of them all.")
