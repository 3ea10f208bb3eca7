"""The regression's maximum-likelihood estimates."""

from __future__ import annotations

from functools import partial

import numpy as np

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.models.lifetime import base, regression
from bayes_engine.models.lifetime.aft.mode import surface_of
from bayes_engine.models.lifetime.aft.prediction import life_at
from bayes_engine.models.lifetime.formulas import design
from bayes_engine.models.lifetime.formulas.formula import Formulas

UNBOUNDED = 100.0  # a standard error of log life, for one sd of a term, that only a level ridge gives


def maximum_likelihood(family: str, formulas: Formulas, lives: Lives) -> PointEstimate:
    """Random effects are integrated out by Laplace's approximation."""
    base.require_maximum(lives)
    learned = design.learn(lives, *formulas)
    surface, _ = surface_of(family, formulas, lives, learned)
    mode, sds = surface.with_sds(
        np.zeros(surface.fixed), np.zeros(surface.fixed), 1 / learned["random"]["sd"], 100, 1e-3, integrate=True
    )
    first, fixed = surface.spread.shape[1], surface.fixed
    errors = np.sqrt(np.diag(np.linalg.inv(mode.precision)))[:fixed] * [
        1,
        *learned["spread"]["sd"],
        1,
        *learned["sd"],
    ]
    if not mode.is_settled or errors.max() > UNBOUNDED:
        spared = regression.levels_without_failures(lives, learned["levels"])
        why = f"there is no failure with {listing(spared)}" if spared else "a parameter grows without bound"
        raise DataError(f"No maximum-likelihood estimate exists: {why}. Use fit(), whose prior makes up for that.")
    log_sigma, gamma, log_scale, beta, effects = np.split(mode.point, [1, first, first + 1, fixed])
    single = {
        "intercept": log_scale[0] - beta @ learned["centre"],
        "sigma": np.exp(log_sigma[0]),
        "scale": np.exp(log_scale[0]),
    }
    single |= {"shape": 1 / single["sigma"]} if family == "weibull" else {}
    several = {
        "coefficient": (learned, beta),
        "spread_coefficient": (learned["spread"], gamma),
        "group_sd": (learned["random"], sds),
    }
    params = {name: dict(zip(own["terms"], value.tolist())) for name, (own, value) in several.items() if len(value)}
    values = single | {name: value for name, (_, value) in several.items()} | {"group_effect": effects}
    estimates = Estimates({name: np.asarray(value)[None] for name, value in values.items()}, lives, {}, learned)
    loglik = mode.height - np.log(sds[surface.term_of]).sum() - np.linalg.slogdet(mode.precision[fixed:, fixed:])[1] / 2
    method = "laplace" if len(sds) else "newton"
    return PointEstimate(
        {name: float(value) for name, value in single.items()} | params,
        float(loglik),
        method,
        partial(life_at, estimates, family=family, formulas=formulas),
    )
