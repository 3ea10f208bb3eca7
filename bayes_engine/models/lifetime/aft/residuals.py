"""Checks of a regression for what its residuals still hold. Each refits the mode with further terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayes_engine.inference.check import FAIL, PASS, WARN, Check, worst_of
from bayes_engine.models.lifetime.aft.mode import Mode, Surface
from bayes_engine.numerics.arrays import Array

FAMILIES = ("weibull", "lognormal", "loglogistic")
MAX_CROSSED = 8  # terms, beyond which one column stands for all their products, as in Tukey's test
LARGE = 0.25  # in deviance for each failure, at which log life is off by about half its scatter
CLEARLY_BETTER = 4.0  # in log-likelihood, as in `compare`


def _beyond(design: Array, columns: Array) -> Array:
    """A basis, with unit variance, for what these columns add to a design."""
    scaled = design / np.sqrt((design**2).mean(axis=0))
    left, sizes, _ = np.linalg.svd(columns - scaled @ np.linalg.lstsq(scaled, columns)[0], full_matrices=False)
    return left[:, sizes > 1e-6 * np.sqrt(len(design))] * np.sqrt(len(design))


class AtMode(NamedTuple):
    """A `surface` with its `mode` under normal priors, and the covariates that are `numbers`."""

    surface: Surface
    mode: Mode
    mean: Array
    precision: Array
    numbers: Mapping[str, Array]


def _test(at: AtMode, part: str, columns: Array) -> tuple[float, float] | None:
    """The p-value of the likelihood-ratio test, and its size; None if the columns add nothing.

    The size is the deviance that is gained beyond chance, for each failure.
    """
    surface, mode = at.surface, at.mode
    if not (count := (more := _beyond(getattr(surface, part), columns)).shape[1]):
        return None
    place = [surface.spread.shape[1] if part == "spread" else surface.fixed] * count
    point, mean, precision = (
        np.insert(own, place, new) for own, new in ((mode.point, 0), (at.mean, 0), (at.precision, 0.01))
    )
    statistic = 2 * max(surface.extended(**{part: more}).maximum(point, mean, precision).height - mode.height, 0)
    return float(special.chdtrc(count, statistic)), (statistic - count) / max(surface.lives.failures, 1)


def _judged(name: str, tests: Mapping[str, tuple[float, float] | None], remedy: str) -> Iterator[Check]:
    """Enough records show any regression to be inexact, so a departure fails only if it is both clear and large."""
    if found := {what: test for what, test in tests.items() if test}:
        check = worst_of(name, ((what, p) for what, (p, _) in found.items()), remedy)
        yield replace(check, verdict=WARN) if check.verdict == FAIL and min(found.values())[1] <= LARGE else check


def _products(terms: Array, fitted: Array) -> Array:
    """The product of each pair of terms."""
    varying = terms[:, terms.std(axis=0) > 0] if terms.shape[1] <= MAX_CROSSED + 1 else np.column_stack([fitted] * 2)
    scores = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    first, second = np.triu_indices(scores.shape[1], 1)
    return scores[:, first] * scores[:, second]


def formula_checks(at: AtMode) -> Iterator[Check]:
    """For a bend in the effect of each covariate that is a number, for an interaction, and for unequal scatter."""
    surface, tests = at.surface, {}
    for name, x in at.numbers.items():
        ranks = 2 * stats.rankdata(x) / (len(x) + 1) - 1
        tests[f"the bend in {name}"] = _test(at, "location", np.column_stack([ranks**2, ranks**3]))
    fitted = surface.location @ at.mode.point[surface.spread.shape[1] : surface.fixed]
    if (products := _products(surface.location, fitted)).size:
        tests["an interaction of the terms"] = _test(at, "location", products)
    remedy = "Life does not follow the formula. Try a spline, such as ns(x, df=3), or an interaction, such as a * b."
    yield from _judged("residuals against the covariates", tests, remedy)
    remedy = "The scatter changes with the life. Let it vary with spread=, since the early failures depend on it."
    tests = {"a trend in sigma with the fitted life": _test(at, "spread", fitted[:, None])}
    yield from _judged("scatter of the residuals", tests, remedy)


def checks(at: AtMode) -> Iterator[Check]:
    """The `formula_checks`, and one for another family."""
    surface, mode, mean, precision, _ = at
    yield from formula_checks(at)
    others = {name: replace(surface, family=name) for name in FAMILIES if name != surface.family}
    gains = {name: own.maximum(own.start(), mean, precision).height - mode.height for name, own in others.items()}
    best = max(gains, key=gains.__getitem__)
    evidence = f"The best other family is {best}, whose log-likelihood is {abs(gains[best]):.1f} "
    verdict = WARN if gains[best] > CLEARLY_BETTER else PASS
    yield Check(
        "distribution of the residuals",
        verdict,
        evidence + ("higher." if gains[best] > 0 else "lower."),
        f'Try family="{best}".',
    )
