"""Checking a model of life data: the failures seen in bands of age, against what the time at risk should bring."""

from __future__ import annotations

import itertools
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from bayes_engine.data.lives import Lives
from bayes_engine.inference.check import Tests
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.replicates import Misfit
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.laws import Law

if TYPE_CHECKING:
    from bayes_engine.models.life_data import LifeModel


MATERIAL = 0.2  # enough records show any model to be inexact; a smaller share of misplaced failures only warns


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


def _hazard(law: Law, age: Array, size: int) -> Array:
    return np.where(age > 0, np.minimum(law.hazard(np.broadcast_to(age, size)), 1e12), 0.0)


def failures_by_age(model: LifeModel, estimates: Estimates[Lives], rng: np.random.Generator) -> Bands:
    """Each unit counts only for the time that it was watched, which is how censoring and delayed entry are respected.

    A failure that is known only to an interval is placed at random within it, as each draw would place it.
    """
    lives = estimates.data
    edges = _edges(lives)
    copies = np.where(lives.failed & (lives.upper > lives.lower), np.minimum(lives.count, 30), 1)
    seen, expected = np.zeros((2, estimates.size, len(edges) - 1))
    for rows in np.array_split(np.repeat(np.arange(len(lives)), copies), -(-copies.sum() // 2000)):
        hazard = partial(_hazard, model.row_law(estimates, rows), size=len(rows))
        weight = lives.count[rows] / copies[rows]
        with np.errstate(all="ignore"):
            entry = hazard(lives.entry[rows])
            low = hazard(lives.lower[rows])
            end = low - np.log1p(rng.random(low.shape) * np.expm1(low - hazard(lives.last[rows])))
            marks = [hazard(edge) for edge in edges]
        for band, (start, stop) in enumerate(itertools.pairwise(marks)):
            expected[:, band] += np.maximum(np.minimum(end, stop) - np.maximum(entry, start), 0) @ weight
            seen[:, band] += (((end > start) | (band == 0)) & (end <= stop)) @ (weight * lives.failed[rows])
    return Bands(edges, seen, expected)


def against_prior(bands: Bands, failures: int) -> Tests:
    """How many failures there are, and how many of them come in the earlier bands."""
    from scipy import stats

    half = max(bands.seen.shape[1] // 2, 1)
    total = bands.expected.sum(axis=1)
    early_share = np.clip(bands.expected[:, :half].sum(axis=1) / (total + 1e-300), 0, 1)
    for name, law, value in (
        ("the number of failures", stats.poisson(np.clip(total, 1e-300, 1e12)), failures),
        ("how early the failures come", stats.binom(failures, early_share), np.rint(bands.seen[:, :half].sum(axis=1))),
    ):
        yield name, min(1.0, 2 * min(law.cdf(value).mean(), law.sf(value - 1).mean()))


def against_posterior(bands: Bands) -> Tests:
    """The Poisson deviance over all bands."""
    from scipy import stats

    _, seen, expected = bands
    deviance = 2 * (special.xlogy(seen, seen / (expected + 1e-300)) - seen + expected).sum(axis=1)
    yield "the failures in each band of age", float(stats.chi2.sf(deviance, seen.shape[1]).mean())


def misfit(bands: Bands, failures: int) -> Misfit:
    """The largest gap in the count of failures by any age."""
    gap = np.abs((bands.seen - bands.expected).mean(axis=0).cumsum()).max() / max(failures, 1)
    return Misfit(gap > MATERIAL, f"The count of failures by any age is off by at most {gap:.0%} of them all.")
