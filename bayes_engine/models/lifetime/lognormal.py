"""The lognormal life model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.data import simulate
from bayes_engine.data.lives import Lives
from bayes_engine.data.records import RecordsLike
from bayes_engine.inference.coordinates import LogLinear
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.models.lifetime import anchors, base, likelihood, scale_prior
from bayes_engine.models.lifetime.anchors import Form
from bayes_engine.models.lifetime.single_population import SinglePopulationModel
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.parametric import LognormalDistribution

if TYPE_CHECKING:
    from bayes_engine.inference.graph import Graph


LEVEL_PRIOR = Prior("Normal", mu=-1.0, sigma=3.0)  # one failure in a million units lies 1.3 sds from its centre


@shipped
def _graph(g: Graph) -> None:
    """Sample sigma and the normal score of the reference age, which the records determine whatever sigma is."""
    sigma = g.variable("sigma")
    at = None if g.options["direct"] else LogLinear(g.data["log_reference"], -sigma)
    median = scale_prior.declare(g, "median", g.data["log_oldest"], sigma, at, form=Form(sigma, is_normal=True))
    likelihood.observe_parametric(g, "CensoredLognormal", {"sigma": sigma, "median": median}, _distribution)


def _distribution(values: Mapping[str, Array], xp: ModuleType) -> LognormalDistribution:
    sigma, median = (values[name][:, None] if xp is np else values[name] for name in ("sigma", "median"))
    return LognormalDistribution(xp.log(median), sigma)


def _sigma_prior(lives: Lives) -> Prior:
    """Failures that lie z sds below the median are spread over only sigma / z, so the prior reaches further up."""
    shift = np.log(max(-special.ndtri_exp(-scale_prior.rarity(lives)), 1)) / 2
    return Prior("LogNormal", mu=np.log(0.8) + shift, sigma=np.hypot(0.75, shift))


def _initial_estimates(lives: Lives) -> tuple[float, float, float]:
    """Return a typical log age, and the sigma and normal score that match an initial Weibull's hazard there."""
    initial = base.initial_weibull(lives)
    hazard = min(float(np.exp(initial.log_hazard(lives))), 0.7)
    log_reference = np.log(initial.reference) + (np.log(hazard) - initial.log_hazard(lives)) / initial.shape
    score = -special.ndtri_exp(-hazard)
    return log_reference, np.exp(hazard - score**2 / 2) / (np.sqrt(2 * np.pi) * initial.shape * hazard), score


@dataclass(frozen=True)
class Lognormal(SinglePopulationModel):
    r"""The lognormal lifetime model, whose hazard rises and then falls.

    .. math:: \log T \sim \text{Normal}(\log \text{median}, \text{sigma})

    The records may mix exact, right-censored, left-censored and interval-censored ages, counts of like units, and left
    truncation. `LifeModel` states the likelihood.

    Parameters
    ----------
    priors : mapping of str to Prior or tuple
        Priors to use in place of the defaults, by parameter name. A pair of numbers stands for the prior that has 90%
        of its mass between them.

    Notes
    -----
    The ``level`` is the normal score of the oldest age :math:`T_{\max}` in the records, which is
    :math:`\log(T_{\max} / \text{median}) / \text{sigma}`. The default priors are

    .. math::

        \text{sigma} \sim \text{LogNormal}\left(\log 0.8 + w, \sqrt{0.75^2 + w^2}\right), \qquad
        \text{level} \sim \text{Normal}(-1, 3).

    Here :math:`w = \frac{1}{2} \log \max(-z, 1)`, where :math:`z` is the normal score of the share of units that have
    failed. It is 0 unless fewer than one in six have, and allows for the larger sigma that such records can imply.

    A prior on ``median`` takes the level's place. Records with no failure get the more cautious
    :math:`\text{median} \sim \text{LogNormal}(\log T_{\max}, 2)`.

    References
    ----------
    Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

    Examples
    --------
    >>> lives = be.simulate.lognormal_lives(80, sigma=0.5, median=7000, oldest=12000)
    >>> be.Lognormal().fit(lives, progress=False).summary().index.tolist()
    ['sigma', 'median']
    """

    shown: ClassVar = ("sigma", "median")
    signed: ClassVar = ("level",)
    scaled_priors: ClassVar = ("sigma", "median", "level")
    assumes: ClassVar = (
        "One lognormal distribution describes all units, so the hazard rises and then falls. Censoring is "
        "non-informative, and future service is like past service."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.lognormal_lives(80, sigma=0.5, median=7000, oldest=12000)

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown + anchors.named(self.priors)

    def equations(self, estimates: Estimates[Lives]) -> list[Equation]:
        survival = r"S(t) = 1 - \Phi\left(\frac{\log t - \log \mathrm{median}}{\mathrm{sigma}}\right)"
        return [
            Equation(survival, "The lognormal survival function. Φ is the standard normal cdf."),
            *scale_prior.level_equation(estimates, r"\log(T / \mathrm{median}) \,/\, \mathrm{sigma}", "normal score"),
            *base.LIKELIHOOD,
        ]

    def problem(self, data: Lives) -> Problem:
        log_reference, sigma, score = _initial_estimates(data)
        direct = base.sampled_directly(self.priors.get("median"), data)
        start = {"median": np.exp(log_reference - sigma * score)} if direct else {"median_offset": score}
        priors = {"sigma": _sigma_prior(data)} | scale_prior.chosen("median", self.priors, data, LEVEL_PRIOR)
        found = Problem(
            _graph,
            options={"direct": direct},
            inputs=likelihood.inputs_of(data)
            | {"log_reference": log_reference, "log_oldest": scale_prior.log_oldest(data)},
            priors=priors | dict(self.priors),
            start={"sigma": sigma, **start},
            target_accept=0.95 if data.failures < 3 else 0.8,
            notes=base.evidence_notes(data),
            by_record=likelihood.BY_RECORD,
        )
        return base.anchored(found, data, "median")

    def without_records(self) -> Estimates[Lives]:
        return self._stated({})

    def complete(self, estimates: Estimates[Lives], rng: np.random.Generator) -> dict[str, Array]:
        form = Form(estimates["sigma"], is_normal=True)
        return scale_prior.implied("median", estimates, scale_prior.log_oldest(estimates.data), form.spread, form)

    def form(self, estimates: Estimates[Lives]) -> LognormalDistribution:
        return _distribution(estimates.values, np)

    def mle(self, data: RecordsLike) -> PointEstimate:
        lives = self.records(data)
        base.require_maximum(lives)
        log_reference, sigma, score = _initial_estimates(lives)

        def values_at(points: Array) -> dict[str, Array]:
            sigmas = np.exp(points[:, 0])
            return {"sigma": sigmas, "median": np.exp(log_reference - sigmas * points[:, 1])}

        start = np.array([np.log(sigma), score])
        return self.as_point(*self.most_likely(lives, {}, values_at, [start], [(-9, 6), (-12, 12)]))
