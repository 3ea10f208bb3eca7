"""Prior and posterior predictive checks. Each model says what to compare, and this module gives the verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bayes_engine.common.errors import NotOffered
from bayes_engine.inference.check import FAIL, WARN, Check, if_offered, worst_of
from bayes_engine.inference.fit import Fit
from bayes_engine.inference.replicates import REPLICATES
from bayes_engine.inference.sampled import Sampled, as_sampled
from bayes_engine.numerics import weighted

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
    draws = fit.model.draw_prior(fit, fit.model.prior_replicates(fit.data), rng)
    with np.errstate(all="ignore"):
        return worst_of("prior predictive", fit.model.predictive_tests(draws, True, rng), PRIOR_REMEDY)


def posterior_predictive_check(fit: Fit, rng: np.random.Generator) -> Check:
    """Whether the records could have come from the posterior. A misfit that is clear but small only warns."""
    draws = fit.estimates.take(weighted.thin(fit.estimates.size, REPLICATES))
    with np.errstate(all="ignore"):
        check = worst_of("posterior predictive", fit.model.predictive_tests(draws, False, rng), POSTERIOR_REMEDY)
    if check.ok or (misfit := fit.model.misfit(draws, rng)) is None:
        return check
    return replace(check, verdict=FAIL if misfit.matters else WARN, evidence=f"{check.evidence} {misfit.evidence}")


def predictive_checks(fit: Fit) -> Iterator[Check]:
    """Both checks, from the fit's seed."""
    rng = np.random.default_rng(fit.settings.seed)
    yield if_offered("prior predictive", partial(prior_predictive_check, fit, rng))
    yield if_offered("posterior predictive", partial(posterior_predictive_check, fit, rng))


def residual_checks(fit: Fit) -> Iterator[Check]:
    """The checks that the fit's model has of its own."""
    yield from fit.model.residual_checks(fit.estimates)
