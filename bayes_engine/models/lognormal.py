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
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Problem, shipped
from bayes_engine.models import life_data, life_graph
from bayes_engine.models.life_forms import FormModel
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.forms import LognormalLaw

if TYPE_CHECKING:
    from bayes_engine.inference.graph import Graph


@shipped
def _graph(g: Graph) -> None:
    """The sampler sees the normal score of the reference age, which the records fix whatever the sigma."""
    sigma = g.variable("sigma")
    median = g.variable("median", at=None if g.options["direct"] else LogLinear(g.data["log_reference"], -sigma))
    life_graph.observe_form(g, "CensoredLognormal", {"sigma": sigma, "median": median}, _law)


def _law(values: Mapping[str, Array], xp: ModuleType) -> LognormalLaw:
    sigma, median = (values[name][:, None] if xp is np else values[name] for name in ("sigma", "median"))
    return LognormalLaw(xp.log(median), sigma)


def _rough(lives: Lives) -> tuple[float, float, float]:
    """A typical log age; and the sigma and normal score that match a rough Weibull's hazard there."""
    rough = life_data.rough_weibull(lives)
    hazard = min(float(np.exp(rough.log_hazard(lives))), 0.7)
    log_reference = np.log(rough.reference) + (np.log(hazard) - rough.log_hazard(lives)) / rough.shape
    score = -special.ndtri_exp(-hazard)
    return log_reference, np.exp(hazard - score**2 / 2) / (np.sqrt(2 * np.pi) * rough.shape * hazard), score


@dataclass(frozen=True)
class Lognormal(FormModel):
    """The log of the life is normal, with the standard deviation `sigma`, about the log of the `median`."""

    shown: ClassVar = ("sigma", "median")
    assumes: ClassVar = (
        "One lognormal distribution describes all units, so the hazard rises and then falls. Suspensions say nothing "
        "about the life that was left, and future service is like past service."
    )

    @classmethod
    def example(cls) -> tuple[Self, pd.DataFrame]:
        return cls(), simulate.lognormal_lives(80, sigma=0.5, median=7000, oldest=12000)

    @property
    def prior_names(self) -> tuple[str, ...]:
        return self.shown

    def problem(self, data: Lives) -> Problem:
        log_reference, sigma, score = _rough(data)
        direct = life_data.sampled_directly(self.priors.get("median"), data)
        start = {"median": np.exp(log_reference - sigma * score)} if direct else {"median_offset": score}
        priors = {"sigma": Prior("LogNormal", mu=np.log(0.8), sigma=0.75), "median": life_data.scale_prior(data)}
        return Problem(
            _graph,
            options={"direct": direct},
            inputs=life_graph.inputs_of(data) | {"log_reference": log_reference},
            priors=priors | dict(self.priors),
            start={"sigma": sigma, **start},
            target_accept=0.95 if data.failures < 3 else 0.8,
            notes=life_data.evidence_notes(data),
            by_record=life_graph.BY_RECORD,
        )

    def form(self, estimates: Estimates[Lives]) -> LognormalLaw:
        return _law(estimates.values, np)

    def mle(self, data: RecordsLike) -> PointEstimate:
        """Maximum likelihood."""
        lives = self.records(data)
        life_data.require_maximum(lives)
        log_reference, sigma, score = _rough(lives)

        def values_at(points: Array) -> dict[str, Array]:
            sigmas = np.exp(points[:, 0])
            return {"sigma": sigmas, "median": np.exp(log_reference - sigmas * points[:, 1])}

        start = np.array([np.log(sigma), score])
        return self.as_point(*self.most_likely(lives, {}, values_at, [start], [(-9, 6), (-12, 12)]))
