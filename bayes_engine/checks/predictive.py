"""Prior and posterior predictive checks. Each model says what to compare, and this module gives the verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_engine.common.errors import NotOffered
from bayes_engine.inference import abilities, generating
from bayes_engine.inference.check import FAIL, WARN, Check, if_offered, worst_of
from bayes_engine.inference.model import Fit
from bayes_engine.inference.replicates import REPLICATES
from bayes_engine.inference.sampled import Sampled, as_sampled
from bayes_engine.numerics import weighted

FEW_LIVES, MANY_REPLICATES = 500, 4000  # so small a table of lives is quick to replicate
PRIOR_REMEDY = "The priors rule out data like these. Check their units of measurement, or widen them."
POSTERIOR_REMEDY = (
    "The model does not reproduce the records. Look for mixed failure modes or groups, or try another model."
)


def require_known_priors(fit: Fit) -> None:
    """Skip a check of the prior for adopted draws, if the model that was sampled is not known."""
    if fit.learned.get("adopted") and not isinstance(as_sampled(fit).model, Sampled):
        raise NotOffered(
            "These draws do not say which priors and terms made them. Pass adopt the model that was sampled."
        )


def prior_predictive_check(fit: Fit, rng: np.random.Generator) -> Check:
    """Whether the records could have come from the prior."""
    require_known_priors(fit)
    is_quick = isinstance(fit.model, abilities.OfLives) and len(fit.data) < FEW_LIVES
    draws = generating.prior_of_fit(fit.model, fit.estimates, MANY_REPLICATES if is_quick else REPLICATES, rng)
    with np.errstate(all="ignore"):
        return worst_of("prior predictive", generating.predictive_tests(fit.model, draws, True, rng), PRIOR_REMEDY)


def posterior_predictive_check(fit: Fit, rng: np.random.Generator) -> Check:
    """Whether the records could have come from the posterior. A misfit that is clear but small only warns."""
    draws = fit.estimates.take(weighted.thin(fit.estimates.size, REPLICATES))
    with np.errstate(all="ignore"):
        check = worst_of(
            "posterior predictive", generating.predictive_tests(fit.model, draws, False, rng), POSTERIOR_REMEDY
        )
    if check.ok or not isinstance(fit.model, abilities.MeasuresMisfit) or not (misfit := fit.model.misfit(draws, rng)):
        return check
    return replace(check, verdict=FAIL if misfit.matters else WARN, evidence=f"{check.evidence} {misfit.evidence}")


def predictive_checks(fit: Fit) -> Iterator[Check]:
    """Both checks, from the fit's seed."""
    rng = np.random.default_rng(fit.settings.seed)
    yield if_offered("prior predictive", partial(prior_predictive_check, fit, rng))
    yield if_offered("posterior predictive", partial(posterior_predictive_check, fit, rng))


def residual_checks(fit: Fit) -> Iterator[Check]:
    """The checks that the fit's model has of its own."""
    yield from fit.model.residual_checks(fit.estimates) if isinstance(fit.model, abilities.ChecksResiduals) else ()
