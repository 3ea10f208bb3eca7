"""Checks of a regression for what its residuals still hold. Each refits the mode with further terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import special, stats

from bayes_engine.inference.check import FAIL, PASS, WARN, Check, worst_of
from bayes_engine.models.lifetime.aft.mode import Mode, Surface
from bayes_engine.numerics.arrays import Array

FAMILIES = ("weibull", "lognormal", "loglogistic")
CLEARLY_BETTER = 4.0  # in log-likelihood, as in `compare`


def _beyond(design: Array, columns: Array) -> Array:
    """A basis, with unit variance, for what these columns add to a design."""
    scaled = design / np.sqrt((design**2).mean(axis=0))
    left, sizes, _ = np.linalg.svd(columns - scaled @ np.linalg.lstsq(scaled, columns)[0], full_matrices=False)
    return left[:, sizes > 1e-6 * np.sqrt(len(design))] * np.sqrt(len(design))


def _p_value(surface: Surface, mode: Mode, mean: Array, precision: Array, part: str, columns: Array) -> float | None:
    """Of the likelihood-ratio test; None if the columns add nothing."""
    if not (count := (more := _beyond(getattr(surface, part), columns)).shape[1]):
        return None
    place = [surface.spread.shape[1] if part == "spread" else surface.fixed] * count
    point, mean, precision = (
        np.insert(own, place, new) for own, new in ((mode.point, 0), (mean, 0), (precision, 0.01))
    )
    gain = surface.extended(**{part: more}).maximum(point, mean, precision).height - mode.height
    return float(special.chdtrc(count, 2 * max(gain, 0)))


def _mild(check: Check) -> Check:
    """Enough records show any regression to be inexact, so these checks only warn."""
    return replace(check, verdict=WARN) if check.verdict == FAIL else check


def checks(
    surface: Surface, mode: Mode, mean: Array, precision: Array, numbers: Mapping[str, Array]
) -> Iterator[Check]:
    """For a bend in each of the covariates that are `numbers`, for unequal scatter, and for another family."""
    bends = {}
    for name, x in numbers.items():
        ranks = 2 * stats.rankdata(x) / (len(x) + 1) - 1
        bends[name] = _p_value(surface, mode, mean, precision, "location", np.column_stack([ranks**2, ranks**3]))
    if tests := [(f"the bend in {name}", p) for name, p in bends.items() if p is not None]:
        remedy = "Life does not follow the formula's curve. Try a transformation or a spline, such as ns(x, df=3)."
        yield _mild(worst_of("residuals against the covariates", tests, remedy))
    fitted = surface.location @ mode.point[surface.spread.shape[1] : surface.fixed]
    if (p := _p_value(surface, mode, mean, precision, "spread", fitted[:, None])) is not None:
        remedy = "The scatter changes with the life. Let it vary with spread=, since the early failures depend on it."
        yield _mild(worst_of("scatter of the residuals", [("a trend in sigma with the fitted life", p)], remedy))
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
