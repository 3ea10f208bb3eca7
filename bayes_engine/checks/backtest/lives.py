"""The backtest of life data: censor the records at an age, and forecast how many failures came after it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_engine.checks.backtest.lives_result import AgeBacktest
from bayes_engine.common.display import counted, percent, rounded
from bayes_engine.common.errors import DataError, probability
from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.lives import Lives
from bayes_engine.data.recurrences import Recurrences
from bayes_engine.inference.abilities import CountsRepairs, DistributesRows
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.sampling import Sampling
from bayes_engine.models.lifetime import censoring
from bayes_engine.models.lifetime.base import middle_ages
from bayes_engine.numerics import poisson_binomial, weighted
from bayes_engine.numerics.arrays import Array, Ints

STOPS = (0.5, 0.7)
MIN_FAILURES = 6
FEW_FAILURES = 20
HORIZON = 0.9  # the share of the failures by whose age a forecast ends
MAX_GROUPS = 50  # into which a row of like failures is split, each with its own end of watch
SCENARIOS = 10_000  # simulated counts; they put a rank of 0.001 within a third
MAX_VALUES = 2_000_000  # draws times groups of units; the draws are thinned to this, but to no fewer than
MIN_DRAWS = 400
BASELINE_DRAWS = 400
INSPECTIONS_ASSUMED = (
    "The units were inspected at different ages, and the table does not say when those that had not failed were. Each "
    "is taken to have been inspected evenly, like the failures near it. If that is wrong, a correct model can miss."
)


def stop_age(lives: Lives, share: float) -> float:
    """The age by which this share of the failures had been found."""
    return float(weighted.quantile(lives.upper[lives.failed], share, lives.count[lives.failed]))


def is_staggered(lives: Lives, age: float) -> bool:
    """Say whether some failure's interval spans this age, so that not every unit was inspected then."""
    return bool((lives.failed & (lives.lower < age) & (age < lives.upper)).any())


def known_until(lives: Lives, age: float) -> Array:
    """Find the age up to which each row's outcome is known when the records stop at `age`.

    Under staggered inspections, a failure whose interval spans the stop is known only up to its last inspection.
    Censoring those rows alone would favour the survivors, so every unit is censored at its own last inspection, which
    is estimated as in `censoring`.
    """
    if not is_staggered(lives, age):
        return np.where(lives.last <= age, lives.last, np.maximum(age, lives.entry))
    scheme = censoring.observation_scheme(lives, np.arange(len(lives)))
    inspected = np.where(lives.failed & (lives.lower <= age), lives.lower, scheme.inspection(np.float64(age), 0, np))
    return np.where(
        lives.last <= age, lives.last, np.clip(inspected, lives.entry, np.maximum(lives.lower, lives.entry))
    )


def _censor_at(lives: Lives, age: float) -> Lives:
    later = lives.last > age
    lower = np.where(later, known_until(lives, age), lives.lower)
    return replace(lives, lower=lower, upper=np.where(later, np.inf, lives.upper))


def stopped(lives: Lives, age: float) -> Lives:
    """The records as they would stand if no unit had been followed beyond this age."""
    cut = _censor_at(lives, age)
    return cut.take((lives.last <= age) | (cut.lower > lives.entry))


class AtRisk(NamedTuple):
    """The units that were observed beyond a stop, in groups.

    Each group comes from one of the `rows` of the records, has `counts` units, and would have been observed from age
    `start` to `end`. In all, `failures` of the units failed in that time.
    """

    rows: Ints
    start: Array
    end: Array
    counts: Ints
    failures: int


def horizon_of(lives: Lives, age: float) -> float:
    """Find the age up to which a forecast from this stop is scored.

    Beyond the last few failures, it would only be a forecast that all the remaining units fail.
    """
    horizon = stop_age(lives, HORIZON)
    return horizon if horizon > age else float(lives.last.max())


def at_risk(lives: Lives, age: float, horizon: float) -> AtRisk:
    """Find the units at risk after a stop, and the ages over which each was observed.

    A unit that failed is given the age to which it would have been observed had it survived; see `censoring`. Using its
    age at failure would put the outcome into the forecast.
    """
    start = known_until(lives, age)
    followed = _censor_at(lives, horizon)
    later = np.flatnonzero((lives.last > age) & (followed.last > start))
    groups = np.where(followed.failed[later], np.minimum(lives.count[later], MAX_GROUPS), 1)
    rows = np.repeat(later, groups)
    place = np.arange(len(rows)) - np.repeat(np.cumsum(groups) - groups, groups)
    counts = (lives.count[rows] + place) // np.repeat(groups, groups)
    scheme = censoring.observation_scheme(lives, rows)
    end = np.minimum(scheme.end, horizon)
    if is_staggered(lives, horizon):
        end = np.maximum(scheme.inspection(end, 0, np), followed.last[rows])
    end = np.where(followed.failed[rows], end, followed.lower[rows])
    return AtRisk(rows, start[rows], end, counts, int(counts @ followed.failed[rows]))


@np.errstate(all="ignore")
def _cumulative_hazards(model: DistributesRows, estimates: Estimates[Lives], units: AtRisk) -> Array:
    """Compute ``H(end) - H(start)`` for each draw (rows) and each group of units (columns)."""
    parts = []
    for part in np.array_split(np.arange(len(units.rows)), -(-len(units.rows) // 500)):
        distribution = model.row_distribution(estimates, units.rows[part])
        met = distribution.cumulative_hazard(units.end[part]) - np.where(
            units.start[part] > 0, distribution.cumulative_hazard(units.start[part]), 0.0
        )
        parts.append(np.broadcast_to(np.where(np.isnan(met), np.inf, np.maximum(met, 0)), (estimates.size, len(part))))
    return np.hstack(parts)


def _log_probability(hazards: Array, units: AtRisk) -> float:
    each = poisson_binomial.log_pmf(hazards, units.counts, units.failures)
    return float(special.logsumexp(each) - np.log(len(each)))


def _constant_hazard_log_probability(before: Lives, units: AtRisk) -> float:
    """The log probability of the later failures under a constant hazard, with Jeffreys's prior."""
    exposure = before.count @ (middle_ages(before) - before.entry)
    rates = stats.gamma.ppf(weighted.strata(BASELINE_DRAWS), before.failures + 0.5) / exposure
    return _log_probability(rates[:, None] * (units.end - units.start), units)


class Later(NamedTuple):
    """What followed a stop: simulated `totals` of the failures, the number `seen` among the units `at_risk`, and its
    log probability under the fit and under a constant hazard."""

    totals: Array
    seen: int
    at_risk: int
    log_probability: float
    without_ageing: float


def _later_failures(model: DistributesRows, fit: Fit, lives: Lives, units: AtRisk, rng: np.random.Generator) -> Later:
    draws = weighted.thin(fit.estimates.size, max(MAX_VALUES // len(units.rows), MIN_DRAWS))
    hazards = _cumulative_hazards(model, replace(fit.estimates.take(draws), data=lives), units)
    probabilities = -np.expm1(-hazards)
    totals = np.concatenate(
        [rng.binomial(units.counts, probabilities).sum(axis=1) for _ in range(-(-SCENARIOS // len(draws)))]
    )
    scores = _log_probability(hazards, units), _constant_hazard_log_probability(fit.data, units)
    return Later(totals, units.failures, int(units.counts.sum()), *scores)


def _later_repairs(
    model: CountsRepairs, fit: Fit, log: Recurrences, age: float, horizon: float, rng: np.random.Generator
) -> Later:
    """The count is Poisson, given a draw and the frailties that the records before the stop imply."""
    start, end = (log.by_unit[name].clip(age, horizon) for name in ("start", "end"))
    start, end, names = start[start < end].to_numpy(), end[start < end].to_numpy(), list(start.index[start < end])
    intensity = model.mean_function(
        fit.estimates.take(weighted.thin(fit.estimates.size, max(MAX_VALUES // len(log.by_unit), MIN_DRAWS)))
    )
    exposure, (shape, rate) = (
        intensity.cumulative_hazard(end) - intensity.cumulative_hazard(start),
        intensity.frailty(names),
    )
    means = np.concatenate(
        [(exposure * rng.gamma(shape) / rate).sum(axis=1) for _ in range(-(-SCENARIOS // len(exposure)))]
    ).clip(0, 1e15)
    seen, before = int(((log.upper > age) & (log.upper <= horizon)).sum()), (fit.data.last - fit.data.entry).sum()
    constant = stats.nbinom.logpmf(seen, fit.data.failures + 0.5, before / (before + (end - start).sum()))
    own = special.logsumexp(stats.poisson.logpmf(seen, means)) - np.log(len(means))
    return Later(rng.poisson(means), seen, len(names), float(own), float(constant))


def _forecast(model: Model, lives: Lives, age: float, settings: Sampling) -> dict[str, float]:
    """Fit the censored records, and score the forecast of the number of later failures.

    In each posterior draw, a unit fails with probability ``1 - exp(H(start) - H(end))``. The count is therefore a
    mixture, over the draws, of Poisson binomial distributions.
    """
    horizon = horizon_of(lives, age)
    if not len((units := at_risk(lives, age, horizon)).rows):
        raise DataError("no unit is known to have been observed beyond it.")
    fit, rng = model.sample(stopped(lives, age), settings), np.random.default_rng(settings.seed)
    if isinstance(model, CountsRepairs):
        later = _later_repairs(model, fit, cast(Recurrences, lives), age, horizon, rng)
    else:
        later = _later_failures(cast(DistributesRows, model), fit, lives, units, rng)
    totals = later.totals
    low, median, high = np.quantile(totals, weighted.SUMMARY_QUANTILES, method="inverted_cdf").astype(float)
    seen = later.seen
    score = high - low + 2 / 0.1 * (max(low - seen, 0) + max(seen - high, 0))
    return {
        "age": age,
        "fitted": fit.data.failures,
        "followed": seen,
        "5%": low,
        "median": median,
        "95%": high,
        "rank": ((totals < seen).mean() + (totals <= seen).mean()) / 2,
        "inside": low <= seen <= high,
        "log_probability": later.log_probability,
        "without_ageing": later.without_ageing,
        "sampler_ok": fit.ok,
        "until": horizon,
        "at_risk": later.at_risk,
        "width": max(high, 1) / max(low, 1),
        "interval_score": score / max(seen, 1),
    }


def _ages(lives: Lives, stops: Sequence[float]) -> tuple[dict[float, float], list[Note]]:
    """The age for each stop that has something to fit and to forecast, and a note on each that has not."""
    shares = sorted({probability("A stop", share) for share in np.atleast_1d(stops)})
    if lives.failures < MIN_FAILURES:
        raise DataError(
            f"There are too few failures to backtest: {lives.source.name} has {lives.failures}, and {MIN_FAILURES} "
            "are needed. Until there are more, no model's forecast can be checked on this fleet."
        )
    ages: dict[float, float] = {}
    notes = []
    for share in shares:
        age = stop_age(lives, share)
        if age in ages.values() or age >= lives.last.max():
            why = "is that of an earlier stop" if age in ages.values() else "has no record beyond it"
            notes.append(
                Note(f"The stop at {percent(share)} is left out: its age, {rounded(age)}, {why}.", Kind.RECORDS)
            )
        else:
            ages[share] = age
    if not ages:
        raise DataError(f"There is nothing to forecast. {' '.join(notes)} Pass earlier stops=.")
    if any(is_staggered(lives, age) for age in ages.values()):
        notes.append(Note(INSPECTIONS_ASSUMED, Kind.RECORDS))
    if lives.failures < FEW_FAILURES:
        text = f"With only {counted(lives.failures, 'failure')}, this is a weak test."
        notes.append(Note(text, Kind.EVIDENCE))
    return ages, notes


def run(
    models: Mapping[str, Model],
    records: Mapping[str, Lives],
    stops: Sequence[float],
    settings: Sampling,
    executor: ExecutorLike,
    progress: bool,
    alone: bool,
) -> AgeBacktest:
    """See `backtest`."""
    lives = next(iter(records.values()))
    if len({(one.failures, len(one)) for one in records.values()}) > 1:
        raise DataError("These models read the table differently. Read it once with read_lives, and pass that.")
    ages, notes = _ages(lives, stops)
    tasks = {
        (name, share): (models[name], records[name], age, settings) for name in models for share, age in ages.items()
    }
    found = dict(run_each(_forecast, tasks, executor, "Backtest fits", progress))
    rows = {}
    for name, share in tasks:
        if isinstance(outcome := found[name, share], Exception):
            notes.append(Note(f"{name} has no forecast from the stop at {percent(share)}: {outcome}", Kind.RECORDS))
            continue
        rows[name, share] = outcome
        if not outcome["sampler_ok"]:
            text = f"{name}'s fit at the stop at {percent(share)} failed its sampler diagnostics. Take more draws."
            notes.append(Note(text, Kind.DRAWS))
    if not rows:
        raise next(error for error in found.values() if isinstance(error, Exception))
    used = [column for model in models.values() for column in model.used_columns]
    forecasts = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["model", "stop"]))
    return AgeBacktest(forecasts, (*lives.source.warnings(used), *notes), lives.time_unit, alone)
