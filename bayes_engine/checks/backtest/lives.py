"""The backtest of life data: stop the records at an age, and forecast how many failures came after it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_engine.checks.backtest.result import AgeBacktest
from bayes_engine.data.lives import Lives
from bayes_engine.display import counted, figure, percent
from bayes_engine.errors import DataError, probability
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.sampling import Sampling
from bayes_engine.models import censoring
from bayes_engine.models.life_data import LifeModel, middle_ages
from bayes_engine.notes import Kind, Note
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

STOPS = (0.5, 0.7)
LEAST_FAILURES = 6
FEW_FAILURES = 20
MOST_EXPECTED = 1e12
GUESSED = (
    "The units were inspected at different ages, and the table does not say when the sound ones were. Each is taken "
    "to have been inspected evenly, like the failures near it. If that is wrong, a sound model can miss."
)


def stop_age(lives: Lives, share: float) -> float:
    """The age by which this share of the failures had been found."""
    return float(weighted.quantile(lives.upper[lives.failed], share, lives.count[lives.failed]))


def is_staggered(lives: Lives, age: float) -> bool:
    """Whether some failure's interval spans this age, so that not every unit was looked at then."""
    return bool((lives.failed & (lives.lower < age) & (age < lives.upper)).any())


def known_until(lives: Lives, age: float) -> Array:
    """How far each row is known at that age.

    Under staggered inspections a failure that spans it is known only to its last inspection. Cutting those alone
    would favour the survivors, so every unit is cut at its own, which is guessed as in `censoring`.
    """
    if not is_staggered(lives, age):
        return np.where(lives.last <= age, lives.last, np.maximum(age, lives.entry))
    watch = censoring.watch_of(lives, np.arange(len(lives)))
    inspected = np.where(lives.failed & (lives.lower <= age), lives.lower, watch.inspection(np.float64(age), 0, np))
    return np.where(
        lives.last <= age, lives.last, np.clip(inspected, lives.entry, np.maximum(lives.lower, lives.entry))
    )


def stopped(lives: Lives, age: float) -> Lives:
    """The records as they would stand if no unit had been followed beyond this age."""
    until = known_until(lives, age)
    later = lives.last > age
    cut = replace(lives, lower=np.where(later, until, lives.lower), upper=np.where(later, np.inf, lives.upper))
    return cut.take(~later | (until > lives.entry))


@np.errstate(all="ignore")
def hazard_met(model: LifeModel, estimates: Estimates[Lives], age: float) -> Array:
    """In each draw, the total hazard that the units met between that age and the ends of their records."""
    lives = estimates.data
    until = known_until(lives, age)
    later = np.flatnonzero(lives.last > age)
    total = np.zeros(estimates.size)
    for rows in np.array_split(later, -(-len(later) // 500)):
        law = model.row_law(estimates, rows)
        start, low, high = (np.minimum(law.hazard(t[rows]), MOST_EXPECTED) for t in (until, lives.lower, lives.last))
        within = 1 - 1 / special.exprel(high - low)  # the mean hazard met in an interval by a unit that fails in it
        met = np.where(start < MOST_EXPECTED, np.maximum(low - start, 0) + within, MOST_EXPECTED)
        total += np.where(high < MOST_EXPECTED, met, MOST_EXPECTED) @ lives.count[rows]
    return np.clip(total, 1e-300, MOST_EXPECTED)


def _quantile(means: Array, share: float) -> float:
    """Of a count that is Poisson with one of these means."""
    low, high = -1.0, 2 * MOST_EXPECTED
    while high - low > 1:
        middle = np.floor((low + high) / 2)
        low, high = (low, middle) if special.pdtr(middle, means).mean() >= share else (middle, high)
    return high


def _without_ageing(lives: Lives, age: float, seen: int) -> float:
    """The log probability of the later failures under a constant hazard, with Jeffreys's prior."""
    before = stopped(lives, age)
    earlier = before.count @ (middle_ages(before) - before.entry)
    later = lives.count @ np.where(lives.last > age, middle_ages(lives) - known_until(lives, age), 0)
    return float(stats.nbinom.logpmf(seen, before.failures + 0.5, earlier / (earlier + later)))


def _forecast(model: LifeModel, lives: Lives, age: float, settings: Sampling) -> dict[str, float]:
    fit = model.sample(stopped(lives, age), settings)
    seen = lives.failures - fit.data.failures
    means = hazard_met(model, replace(fit.estimates, data=lives), age)
    log_chance = special.logsumexp(stats.poisson.logpmf(seen, means)) - np.log(len(means))
    low, median, high = (_quantile(means, share) for share in weighted.BAND)
    rank = special.pdtr(seen, means).mean() - np.exp(log_chance) / 2
    return {
        "age": age,
        "fitted": fit.data.failures,
        "followed": seen,
        "5%": low,
        "median": median,
        "95%": high,
        "rank": rank,
        "inside": 0.05 <= rank <= 0.95,
        "log_probability": log_chance,
        "without_ageing": _without_ageing(lives, age, seen),
        "sampler_ok": fit.ok,
    }


def _ages(lives: Lives, stops: Sequence[float]) -> tuple[dict[float, float], list[Note]]:
    """The age for each stop that has something to fit and to forecast, and a note on each that has not."""
    shares = sorted({probability("A stop", share) for share in np.atleast_1d(stops)})
    if lives.failures < LEAST_FAILURES:
        raise DataError(
            f"There are too few failures to backtest: {lives.source.name} has {lives.failures}, and {LEAST_FAILURES} "
            "are needed. Until there are more, no model's forecast can be checked on this fleet."
        )
    ages: dict[float, float] = {}
    notes = []
    for share in shares:
        age = stop_age(lives, share)
        if age in ages.values() or age >= lives.last.max():
            why = "is that of an earlier stop" if age in ages.values() else "has no record beyond it"
            notes.append(
                Note(f"The stop at {percent(share)} is left out: its age, {figure(age)}, {why}.", Kind.RECORDS)
            )
        else:
            ages[share] = age
    if not ages:
        raise DataError(f"There is nothing to forecast. {' '.join(notes)} Pass earlier stops=.")
    if any(is_staggered(lives, age) for age in ages.values()):
        notes.append(Note(GUESSED, Kind.RECORDS))
    if lives.failures < FEW_FAILURES:
        text = f"With only {counted(lives.failures, 'failure')} there are too few for this to be more than a weak test."
        notes.append(Note(text, Kind.EVIDENCE))
    return ages, notes


def run(
    models: Mapping[str, LifeModel],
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
    forecasts = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["model", "stop"]))
    return AgeBacktest(forecasts, tuple(notes), lives.time_unit, alone)
