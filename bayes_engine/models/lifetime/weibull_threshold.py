"""The three-parameter Weibull, whose threshold is a period that is free of failures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes_engine.common.display import rounded
from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.inference.coordinates import Between, LogLinear
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import maximise
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.models.lifetime import anchors, base, likelihood, scale_prior
from bayes_engine.models.lifetime.anchors import Form
from bayes_engine.numerics import parametric
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.inference.graph import Graph

EDGE = 12.0  # the logit of the threshold's share of the first failure's age, beyond which it is at a bound


@dataclass(frozen=True, eq=False)
class ShiftedWeibull(parametric.Parametric):
    """The age beyond the `threshold` is Weibull. Fields are (draw, 1)."""

    shape: Array
    scale: Array
    threshold: Array

    def _log_beyond(self, x: Array, xp: ModuleType) -> Array:
        """The log of the age beyond the threshold, in scales. Before the threshold it is only a placeholder."""
        beyond = xp.exp(x) - self.threshold
        return xp.log(xp.where(beyond > 0, beyond, self.scale) / self.scale)

    def log_sf(self, x: Array, xp: ModuleType = np) -> Array:
        return xp.where(xp.exp(x) > self.threshold, -xp.exp(self.shape * self._log_beyond(x, xp)), 0.0)

    def log_pdf(self, x: Array, xp: ModuleType = np) -> Array:
        z = self._log_beyond(x, xp)
        density = xp.log(self.shape / self.scale) + (self.shape - 1) * z - xp.exp(self.shape * z) + x
        return xp.where(xp.exp(x) > self.threshold, density, -np.inf)

    def inverse(self, h: Array) -> Array:
        return self.threshold + self.scale * h ** (1 / self.shape)

    def mean(self) -> Array:
        return (self.threshold + self.scale * special.gamma(1 + 1 / self.shape))[:, 0]


def distribution(values: Mapping[str, Array], xp: ModuleType = np) -> ShiftedWeibull:
    """From draws, or from a PyMC model's variables."""
    return ShiftedWeibull(
        *(values[name][:, None] if xp is np else values[name] for name in ("shape", "scale", "threshold"))
    )


@shipped
def _graph(g: Graph) -> None:
    """Sample the shape, the threshold within its bounds, and log H at a reference age beyond those."""
    shape = g.variable("shape")
    threshold = g.variable("threshold", at=Between(g.data["least"], g.data["most"]))
    at = None if g.options["direct"] else LogLinear(g.pt.log(g.data["reference"] - threshold), -1 / shape)
    scale = scale_prior.declare(g, "scale", g.data["log_oldest"], 1 / shape, at, form=Form(1 / shape, shift=threshold))
    given = {"shape": shape, "scale": scale, "threshold": threshold}
    likelihood.observe_parametric(g, "CensoredWeibull3", given, distribution)


def _first_failure(lives: Lives) -> float:
    if not lives.failures:
        raise DataError("With no failure, the records cannot tell a threshold from a long life. Leave threshold out.")
    return float(lives.upper.min())


def kinks(lives: Lives) -> Array:
    """The threshold may lie just short of the first failure, so the panels narrow towards that from both sides."""
    steps = 3.0 ** -np.arange(1, 15)
    return _first_failure(lives) * np.concatenate([1 - steps, [1], 1 + steps])


def _reference(lives: Lives) -> tuple[base.InitialWeibull, float]:
    """A two-parameter estimate, and an age beyond any threshold at which the hazard is well determined."""
    initial = base.initial_weibull(lives)
    return initial, max(initial.reference, 1.05 * _first_failure(lives))


def problem(lives: Lives, given: Mapping[str, Prior]) -> Problem:
    """The likelihood ends at the first failure, so the sampler stays below it whatever the threshold's prior."""
    first, (initial, reference) = _first_failure(lives), _reference(lives)
    priors = {"shape": base.SHAPE_PRIOR, "threshold": Prior("Uniform", lower=0.0, upper=first)}
    priors |= scale_prior.chosen("scale", given, lives) | dict(given)
    least, most = priors["threshold"].frozen().ppf([0, 1])
    if not priors["threshold"].frozen().cdf(first) > 1e-6:
        raise DataError(f"A unit failed by the age {rounded(first)}, and the threshold's prior rules that out.")
    direct, level = base.sampled_directly(given.get("scale"), lives), initial.log_hazard(lives)
    start = {"scale": reference * np.exp(-level / initial.shape)} if direct else {"scale_offset": level}
    bounds = {"least": least, "most": min(most, first), "reference": reference}
    found = Problem(
        _graph,
        options={"direct": direct},
        inputs=likelihood.inputs_of(lives) | bounds | {"log_oldest": scale_prior.log_oldest(lives)},
        priors=priors,
        start={"shape": max(initial.shape / 2, 1.2), "threshold_offset": 0.0, **start},
        target_accept=0.95,
        learned={"reference": reference},
        notes=base.evidence_notes(lives),
        by_record=likelihood.BY_RECORD,
        low_rank=True,
    )
    return base.anchored(found, lives, shift=bounds["most"])


def anchored_draws(draws: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
    """Draws from the priors with the scale that they imply. Those with a B-life below the threshold are ruled out."""
    values = {**draws.values, **anchors.implied("scale", draws, Form(1 / draws["shape"], shift=draws["threshold"]))}
    if not (is_possible := values["scale"] > 0).any():
        raise DataError("These priors put the threshold beyond the B-life, or beyond the age of the reliability.")
    kept = np.where(is_possible, np.arange(draws.size), rng.choice(np.flatnonzero(is_possible), draws.size))
    return {name: own[kept] for name, own in values.items()}


def most_likely(lives: Lives) -> tuple[Estimates[Lives], float]:
    """The highest local maximum. With a shape below 1, the likelihood has no bound near the first failure."""
    base.require_maximum(lives)
    first, (initial, reference) = _first_failure(lives), _reference(lives)

    def values_at(points: Array) -> dict[str, Array]:
        shape, threshold = np.exp(points[:, 0]), first * special.expit(points[:, 2])
        return {
            "shape": shape,
            "scale": (reference - threshold) * np.exp(-points[:, 1] / shape),
            "threshold": threshold,
        }

    def loglik(points: Array) -> Array:
        terms = parametric.terms(distribution(values_at(points)), lives.lower, lives.upper, lives.entry)
        return parametric.pointwise(terms, len(lives)) @ lives.count

    bounds = [(0, 6), (-40, 10), (-3 * EDGE, 1.5 * EDGE)]
    starts = [
        np.array([np.log(max(initial.shape * (1 - share), 1.3)), initial.log_hazard(lives), special.logit(share)])
        for share in (0.1, 0.5, 0.85)
    ]
    found = [maximise(loglik, [start], bounds, "gradient", 1) for start in starts]
    if not (inside := [(x, value) for x, value in found if x[2] < EDGE and x[0] > 1e-6]):
        raise DataError(
            "No maximum-likelihood estimate exists: the likelihood keeps rising as the threshold nears the first "
            "failure. Use fit()."
        )
    best, value = max(inside, key=lambda pair: pair[1])
    return Estimates(values_at(best[None]), lives, {}, {}), value
