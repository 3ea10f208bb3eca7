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
LARGE_BEND = 0.25  # in deviance for each failure, at which log life is off by about half its scatter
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
    """The p-value of the likelihood-ratio test, and its statistic for each failure; None if the columns add nothing."""
    surface, mode = at.surface, at.mode
    if not (count := (more := _beyond(getattr(surface, part), columns)).shape[1]):
        return None
    place = [surface.spread.shape[1] if part == "spread" else surface.fixed] * count
    point, mean, precision = (
        np.insert(own, place, new) for own, new in ((mode.point, 0), (at.mean, 0), (at.precision, 0.01))
    )
    statistic = 2 * max(surface.extended(**{part: more}).maximum(point, mean, precision).height - mode.height, 0)
    return float(special.chdtrc(count, statistic)), statistic / max(surface.lives.failures, 1)


def _mild(check: Check) -> Check:
    """Enough records show any regression to be inexact, so a small departure only warns."""
    return replace(check, verdict=WARN) if check.verdict == FAIL else check


def bend_check(at: AtMode) -> Check | None:
    """For a bend in the effect of each covariate that is a number. It fails only if the bend is clear and large."""
    bends = {}
    for name, x in at.numbers.items():
        ranks = 2 * stats.rankdata(x) / (len(x) + 1) - 1
        if found := _test(at, "location", np.column_stack([ranks**2, ranks**3])):
            bends[f"the bend in {name}"] = found
    if not bends:
        return None
    remedy = "Life does not follow the formula's curve. Try a transformation or a spline, such as ns(x, df=3)."
    check = worst_of("residuals against the covariates", ((name, p) for name, (p, _) in bends.items()), remedy)
    return check if min(bends.values())[1] > LARGE_BEND else _mild(check)


def checks(at: AtMode) -> Iterator[Check]:
    """For a bend in the covariates, for unequal scatter, and for another family."""
    surface, mode, mean, precision, _ = at
    yield from filter(None, [bend_check(at)])
    fitted = surface.location @ mode.point[surface.spread.shape[1] : surface.fixed]
    if found := _test(at, "spread", fitted[:, None]):
        remedy = "The scatter changes with the life. Let it vary with spread=, since the early failures depend on it."
        tests = [("a trend in sigma with the fitted life", found[0])]
        yield _mild(worst_of("scatter of the residuals", tests, remedy))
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
