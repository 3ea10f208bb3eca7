"""The PH-PO model in PyMC."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.inference.coordinates import Linear, LogLinear
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.problem import shipped
from bayes_engine.models.lifetime import likelihood, scale_prior
from bayes_engine.models.lifetime.anchors import Form
from bayes_engine.models.lifetime.phpo import covariates
from bayes_engine.models.lifetime.regression import prior_spreads
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


@shipped
def graph(g: Graph) -> None:
    """The sampler sees uncorrelated effects, and log g at a typical age and typical covariates; see `coordinates`."""
    data = g.data
    beta = g.variable("beta")
    c = g.variable("c") if g.options["c"] == "free" else data["c_fixed"] if g.options["c"] == "fixed" else None
    uncorrelated = Linear(g.pt.zeros_like(data["unwhiten"][0]), data["unwhiten"])
    if g.options["pca"]:
        effects = g.variable("gamma_pc", "component", at=uncorrelated)
        gamma = g.pm.Deterministic("gamma", (data["loadings"] * effects).sum(axis=1), dims="covariate")
    else:
        effects = gamma = g.variable("gamma", "covariate", at=uncorrelated)
    level = g.pm.Deterministic("log_hazard", _level(g, beta, gamma, c))
    likelihood.observe_power_law(g, "CensoredPHPO", level + (data["regressors"] * effects).sum(axis=1), beta, c)


def _level(g: Graph, beta: TensorVariable, gamma: TensorVariable, c: TensorVariable | None) -> TensorVariable:
    """log g at the reference age and the pivot, from whichever of alpha and scale has the prior."""
    rise = beta * g.data["log_reference"] + (gamma * g.data["pivot"]).sum()
    average = (gamma * g.data["centre"]).sum()
    if g.options["alpha"]:
        alpha = g.variable("alpha", at=Linear(-rise, 1.0))
        g.pm.Deterministic("scale", g.pt.exp(-(alpha + average) / beta))
    else:
        log_age = g.data["log_typical"] + ((gamma * g.data["pivot"]).sum() - average) / beta
        at = LogLinear((rise - average) / beta, -1 / beta)
        scale = scale_prior.declare(g, "scale", log_age, 1 / beta, at, form=Form(1 / beta, c))
        alpha = g.pm.Deterministic("alpha", -beta * g.pt.log(scale) - average)
    return alpha + rise


def coordinates(lives: Lives, design: Learned) -> dict[str, Array]:
    """The `pivot` covariates, at which log g is sampled, and a map from uncorrelated effects to the real ones.

    `regressors` holds what the real effects multiply in each row, and `sd` the spread of each.
    """
    terms = covariates.terms_of(design, lives)
    loadings = design["loadings"]
    weights = lives.count * lives.failed + lives.count / lives.count.sum()  # the failures hold the information
    pivot = np.average(terms, axis=0, weights=weights)
    inputs = (terms - pivot) @ loadings
    sd = np.sqrt(np.average(((terms - design["centre"]) @ loadings) ** 2, axis=0, weights=lives.count))
    information = (inputs / sd).T * weights @ (inputs / sd) + np.eye(len(sd)) / 4
    unwhiten = np.linalg.inv(np.linalg.cholesky(information / (lives.failures + 1))).T / sd[:, None]
    return {"regressors": inputs, "unwhiten": unwhiten, "pivot": pivot, "sd": prior_spreads(terms @ loadings, sd)}
