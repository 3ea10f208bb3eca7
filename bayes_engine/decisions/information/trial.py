"""Simulating a study's result under each posterior draw.

A result is the number of failures of each cohort in each of some bands of age. Where the ages at failure would be
known, the bands are narrow enough to lose almost nothing. The likelihood then needs only the life's cumulative hazard,
so that any life can be studied, and that of every result under every draw is one product of matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayes_engine.decisions.information.studies import Cohorts, Study
from bayes_engine.decisions.losses import Drawn
from bayes_engine.numerics import preposterior
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.intensity import MIN_VARIANCE, intensity_in
from bayes_engine.numerics.preposterior import Results

BANDS = 64  # in all, or two for each cohort
SUMMARIES = 4
MAX_HAZARD = 700.0  # in one band, where no unit survives
MAX_REPAIRS = 1e12


class Trial(NamedTuple):
    """The `hazards` of each band, as (draw, cohort, band), for cohorts of so many units, the `counts`.

    Under minimal repair, `frailty` is the variance of the units' frailties in each draw; otherwise it is None.
    """

    hazards: Array
    counts: Ints
    frailty: Array | None

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, study: Study, drawn: Drawn, cohorts: Cohorts, ends: Array, is_minimal: bool) -> Trial:
        """Each cohort is watched until its age is that in `ends`."""
        life, hazards = drawn.life, []
        for start, end in zip(cohorts.ages, ends):
            if (edges := study._inspected_at()) is None:
                edges = _bands(drawn, start, end, max(BANDS // len(ends), 2), is_minimal)
            hazards.append(np.diff(life.spent(edges)[drawn.draws]))
        most = MAX_REPAIRS if is_minimal else MAX_HAZARD
        frailty = None
        if is_minimal:
            variance = 0.0 if (intensity := intensity_in(life.distributions[0])) is None else intensity.variance
            frailty = np.broadcast_to(variance, (life.size, 1))[drawn.draws]
        return cls(np.clip(np.nan_to_num(np.stack(hazards, 1), nan=most), 1e-300, most), cohorts.counts, frailty)

    def _failures(self, uniform: Array) -> tuple[Array, Array]:
        """Those in each band, and the units that it began with. By inversion, studies of all sizes have like luck."""
        failures, at_risk = np.zeros((2, *self.hazards.shape))
        left = np.tile(self.counts, (len(failures), 1))
        for band in range(failures.shape[2]):
            chance, u = -np.expm1(-self.hazards[..., band]), uniform[band]
            some = u > np.exp(-left * self.hazards[..., band])  # the others have no failure, which is quick to see
            failures[some, band] = stats.binom.ppf(u[some], left[some], chance[some])
            at_risk[..., band], left = left, left - failures[..., band]
        return failures, at_risk

    def results(self, seed: int) -> Results:
        """One under each draw."""
        rng, (size, cohorts, bands) = np.random.default_rng(seed), self.hazards.shape
        twins = np.unique(self.hazards.reshape(size, -1) @ rng.random(cohorts * bands), return_inverse=True)[1]
        if self.frailty is None:
            failures, at_risk = self._failures(np.random.default_rng([seed, 1]).random((bands, size, cohorts)))
            counts, log_rates = (failures, at_risk - failures), (np.log(-np.expm1(-self.hazards)), -self.hazards)
        else:
            variance, at_risk = (
                np.maximum(self.frailty, MIN_VARIANCE),
                np.broadcast_to(self.counts[:, None], self.hazards.shape),
            )
            exposure = special.gammaincinv(self.counts / variance, rng.random((size, cohorts))) * variance
            failures = rng.poisson(np.minimum(exposure[..., None] * self.hazards, 1e18)).astype(float)
            counts, log_rates = (failures, at_risk), (np.log(self.hazards), -self.hazards)
        cumulative = np.cumsum((failures / np.maximum(at_risk, 1)).reshape(size, -1), axis=1)
        summaries = preposterior.components(np.log(cumulative + 0.5 / self.counts.sum()), SUMMARIES)
        if self.frailty is not None and self.frailty.max() > 10 * MIN_VARIANCE:
            return Results(summaries, twins)
        return Results(summaries, twins, *(np.concatenate(own, 2).reshape(size, -1) for own in (counts, log_rates)))


def _bands(drawn: Drawn, start: float, end: float, count: int, is_minimal: bool) -> Array:
    """Their edges, which are closer where failures are likelier, and among the first failures."""
    ages = start + (end - start) * np.append(0, np.geomspace(1e-6, 1, 150))
    hazards = drawn.life.at_draws(drawn.draws[:: max(len(drawn.draws) // 200, 1)]).spent(ages)
    hazards = np.nan_to_num(hazards - hazards[:, :1], nan=np.inf)
    reached = np.median(hazards, axis=0) if is_minimal else -np.expm1(-hazards).mean(axis=0)
    shares = np.sin(np.linspace(0, np.pi / 2, count + 1)[1:-1]) ** 2 if not start else np.arange(1, count) / count
    return np.concatenate([[start], np.interp(reached[-1] * shares, reached, ages), [end]])
