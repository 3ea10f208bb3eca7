"""Prior and posterior predictive checks, and tests on residuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from bayes_engine.checks.check import FAIL, SKIP, WARN, Check, from_p_value, graded
from bayes_engine.display import figure
from bayes_engine.inference.fit import Estimates, Fit
from bayes_engine.models import trend_states
from bayes_engine.models.life_data import LifeModel
from bayes_engine.models.sensor_paths import SensorPaths
from bayes_engine.models.trend import LinearTrend
from bayes_engine.numerics import weighted
from bayes_engine.numerics.weighted import Array

REPLICATES = 300
MATERIAL = 0.2  # enough records show any model to be inexact; a smaller share of misplaced failures only warns
Tests = Iterator[tuple[str, float]]  # what was compared, and its p-value


def _tail(observed: float, replicated: Array) -> float:
    """A two-sided p-value; beyond all replicates, from a t distribution fitted to them."""
    replicated = replicated[np.isfinite(replicated)]
    if not len(replicated) or not np.isfinite(observed):
        return 1.0
    counted = min(np.mean(replicated <= observed), np.mean(replicated >= observed))
    return min(
        1.0, 2 * (counted or float(stats.t.sf(abs(observed - replicated.mean()) / (replicated.std() + 1e-300), 10)))
    )


def failures_by_age(model: LifeModel, estimates: Estimates, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Edges of bands of age, and in each band and draw the failures seen and those that the time at risk should bring.

    Each unit counts only for the time that it was watched, which is how censoring and delayed entry are respected.
    A failure that is known only to an interval is placed at random within it, as each draw would place it.
    """
    lives = estimates.data
    ends = np.sort(np.repeat(lives.last[lives.failed], np.minimum(lives.count[lives.failed], 1000)))
    bands = int(np.clip(lives.failures // 5, 2, 6))
    inner = np.unique(ends[np.arange(1, bands) * len(ends) // bands]) if len(ends) else np.empty(0)
    edges = np.concatenate([[0], inner[inner < lives.last.max()] * (1 + 1e-9), [lives.last.max() * (1 + 1e-9)]])
    copies = np.where(lives.failed & (lives.upper > lives.lower), np.minimum(lives.count, 30), 1)
    seen, expected = np.zeros((2, estimates.size, len(edges) - 1))
    for rows in np.array_split(np.repeat(np.arange(len(lives)), copies), -(-copies.sum() // 2000)):
        law, weight = model.row_law(estimates, rows), lives.count[rows] / copies[rows]

        def hazard(age: Array, law: Any = law, size: int = len(rows)) -> Array:
            return np.where(age > 0, np.minimum(law.hazard(np.broadcast_to(age, size)), 1e12), 0.0)

        with np.errstate(all="ignore"):
            entry, low = hazard(lives.entry[rows]), hazard(lives.lower[rows])
            end = low - np.log1p(rng.random(low.shape) * np.expm1(low - hazard(lives.last[rows])))
            marks = [hazard(edge) for edge in edges]
        for k, (start, stop) in enumerate(zip(marks, marks[1:])):
            expected[:, k] += np.maximum(np.minimum(end, stop) - np.maximum(entry, start), 0) @ weight
            seen[:, k] += (((end > start) | (k == 0)) & (end <= stop)) @ (weight * lives.failed[rows])
    return edges, seen, expected


def _life_tests(model: LifeModel, estimates: Estimates, prior: bool, rng: np.random.Generator) -> Tests:
    _, seen, expected = failures_by_age(model, estimates, rng)
    if prior:
        half, total = max(seen.shape[1] // 2, 1), expected.sum(axis=1)
        count, early = estimates.data.failures, np.rint(seen[:, :half].sum(axis=1))
        tails = {"the number of failures": (stats.poisson(np.clip(total, 1e-300, 1e12)), count)}
        tails["how early the failures come"] = (
            stats.binom(count, np.clip(expected[:, :half].sum(axis=1) / (total + 1e-300), 0, 1)),
            early,
        )
        for name, (law, value) in tails.items():
            yield name, min(1.0, 2 * min(law.cdf(value).mean(), law.sf(value - 1).mean()))
    else:
        deviance = 2 * (special.xlogy(seen, seen / (expected + 1e-300)) - seen + expected).sum(axis=1)
        yield "the failures in each band of age", float(stats.chi2.sf(deviance, seen.shape[1]).mean())


def _series_statistics(time: Array, values: Array, prior: bool) -> dict[str, Array]:
    """For series as rows."""
    time = time - time.mean()
    slope, bumps = values @ time / (time @ time), np.diff(values, 2, axis=1)
    found = {"the scatter from one reading to the next": np.log(bumps.std(axis=1) + 1e-300)}
    found["the departure from a straight line"] = np.log((values - slope[:, None] * time).std(axis=1) + 1e-300)
    return found | ({"the level": values.mean(axis=1), "the slope": slope} if prior else {})


def _series_tests(model: Any, estimates: Estimates, prior: bool, rng: np.random.Generator) -> Tests:
    data, draws = estimates.data, range(estimates.size)
    if isinstance(model, LinearTrend):
        paths = trend_states.paths(model, estimates, None)
        series = ((p.unit, p.track.time, p.track.value, np.array([p.simulate(s, rng) for s in draws])) for p in paths)
    else:
        copies = np.array([model.simulate(estimates.take([s]), rng).frame[data.signals[0]] for s in draws])
        series = ((u, t, y, copies[:, data.frame["unit"] == u]) for u, t, y in data.series(data.signals[0]))
    for unit, time, value, replicated in series:
        if (seen := ~np.isnan(value)).sum() >= 6:
            found = _series_statistics(time[seen], np.vstack([value, replicated])[:, seen], prior)
            yield from ((f"{name} of unit {unit}", _tail(values[0], values[1:])) for name, values in found.items())


def _fleet_tests(model: SensorPaths, estimates: Estimates, prior: bool, rng: np.random.Generator) -> Tests:
    """Each engine's estimated parameters against replicates with its own error, which is wide for a censored life."""
    learned = estimates.learned
    mode = learned["modes_of"].argmax(axis=1)
    for j, name in enumerate(("life", "curvature")):
        estimate, error = (learned[key][np.arange(len(mode)), mode] for key in ("estimate", "error"))
        variance = estimates["covariance"][:, mode, j, j] + error[:, j, j]
        values = np.vstack([estimate[:, j], rng.normal(estimates["mean"][:, mode, j], np.sqrt(variance))])
        scores = (values - learned["mean"][mode, j]) / np.sqrt(learned["covariance"][mode, j, j] + error[:, j, j])
        known = scores[:, : len(estimates.data.failed)]  # a censored life has no value, and so no shape
        found = {"centre": scores.mean(axis=1), "spread": np.log(scores.std(axis=1))}
        found |= (
            {}
            if prior
            else {"skew": stats.skew(known, axis=1), "tails": np.log(stats.kurtosis(known, axis=1, fisher=False))}
        )
        yield from ((f"the {what} of the engines' {name}", _tail(v[0], v[1:])) for what, v in found.items())


def _summed_up(name: str, tests: Tests, remedy: str) -> Check:
    found = dict(tests)
    if not found:
        return Check(name, SKIP, "There are too few readings to judge.", remedy)
    worst = min(found, key=found.__getitem__)
    p = min(1.0, found[worst] * len(found))
    shown = f"p = {figure(p, digits=2)}" if p > 1e-6 else "p < 1e-6"
    many = f"The worst of {len(found)} comparisons is {worst}: {shown}, allowing for their number."
    return Check(name, from_p_value(p), many if len(found) > 1 else f"For {worst}, {shown}.", remedy)


def predictive_checks(fit: Fit) -> Iterator[Check]:
    """Whether the records could have come from the prior, and from the posterior."""
    model, rng = fit.model, np.random.default_rng(fit.settings.seed)
    tests: Any = (
        _life_tests
        if isinstance(model, LifeModel)
        else _fleet_tests
        if isinstance(model, SensorPaths)
        else _series_tests
    )
    some = fit.estimates.take(weighted.thin(fit.estimates.size, REPLICATES))
    count = 4000 if tests is _life_tests and len(fit.data) < 500 else REPLICATES
    with np.errstate(all="ignore"):
        found = [
            _summed_up(
                "prior predictive",
                tests(model, model.draw_prior(fit, count, rng), True, rng),
                "The priors rule out data like these: check their units, or widen them.",
            ),
            _summed_up(
                "posterior predictive",
                tests(model, some, False, rng),
                "The model does not reproduce the records: look for mixed failure modes, groups or another form.",
            ),
        ]
    if tests is _life_tests and not found[1].ok:
        _, seen, expected = failures_by_age(model, some, rng)
        gap = np.abs((seen - expected).mean(axis=0).cumsum()).max() / max(fit.data.failures, 1)
        evidence = f"{found[1].evidence} The count of failures by any age is off by at most {gap:.0%} of them all."
        found[1] = replace(found[1], verdict=FAIL if gap > MATERIAL else WARN, evidence=evidence)
    yield from found


def residual_checks(fit: Fit) -> Iterator[Check]:
    """For a trend, whether its one-step errors are independent, normal and steady; for sensor paths, their size."""
    if isinstance(fit.model, SensorPaths):
        misfit = fit.learned["unexplained"]
        evidence = f"The variance about the fitted paths is {misfit:.2f} times the reading noise."
        yield Check(
            "path residuals",
            graded(misfit, 1.15, 1.5),
            evidence,
            "The sensors do not follow one smooth path to failure: look for washes, repairs or missing settings.",
        )
    if not isinstance(fit.model, LinearTrend):
        return
    independence, normality, steadiness = [], [], []
    for path in trend_states.paths(fit.model, fit.estimates, None):
        errors = path.smooth(20)["residual"].mean(axis=0)[path.track.seen & (path.track.series[:, 2] == 0)][2:]
        if (count := len(errors)) >= 20 and errors.std() > 1e-3:
            label, lags, centred = f"unit {path.unit}", np.arange(1, min(10, count // 5) + 1), errors - errors.mean()
            correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
            independence.append(
                (
                    f"Ljung-Box on {label}",
                    stats.chi2.sf(count * (count + 2) * (correlations**2 / (count - lags)).sum(), len(lags)),
                )
            )
            normality.append((f"Shapiro-Wilk on {label}", stats.shapiro(errors[-5000:]).pvalue))
            third = count // 3
            ratio = stats.f(third, third).cdf((errors[-third:] ** 2).sum() / (errors[:third] ** 2).sum())
            steadiness.append((f"late against early variance on {label}", 2 * min(ratio, 1 - ratio)))
    yield _summed_up(
        "residual independence",
        iter(independence),
        "The errors follow a pattern: remove seasons or correct for conditions, and give washes as events.",
    )
    yield _summed_up(
        "residual normality",
        iter(normality),
        'There are jumps or wild readings: give washes as events, or pass outliers="drop".',
    )
    yield _summed_up(
        "residual variance", iter(steadiness), "The noise changes over the record: fit the recent stretch alone."
    )
