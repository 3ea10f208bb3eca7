"""The PH-PO model in PyMC."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.problem import shipped
from bayes_engine.models.phpo import covariates
from bayes_engine.numerics import hazards
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.inference.graph import Graph


@shipped
def graph(g: Graph) -> None:
    """The sampler's coordinates are those of `coordinates`."""
    pm = g.pm
    pt = g.pt
    data = g.data
    beta = g.variable("beta")
    c = g.variable("c") if g.options["c"] == "free" else data["c_fixed"] if g.options["c"] == "fixed" else None
    # The sampler sees uncorrelated effects, and log g at a typical age and typical covariates.
    level = g.free("log_hazard")
    white = g.free("effect_offset")
    effects = (data["unwhiten"] * white).sum(axis=1)
    gamma = (data["loadings"] * effects).sum(axis=1)
    if g.options["pca"]:
        g.carry("gamma_pc", effects, dims="component")
        pm.Deterministic("gamma", gamma, dims="covariate")
    else:
        g.carry("gamma", gamma, dims="covariate")
    alpha = level - beta * data["log_reference"] - (gamma * data["pivot"]).sum()
    log_scale = -(alpha + (gamma * data["centre"]).sum()) / beta
    if g.options["alpha"]:
        g.carry("alpha", alpha)
        pm.Deterministic("scale", pt.exp(log_scale))
    else:
        pm.Deterministic("alpha", alpha)
        g.carry("scale", pt.exp(log_scale), log_scale - pt.log(beta))
    eta = level + (data["white"] * white).sum(axis=1)
    pm.Potential("records", hazards.total(data, hazards.terms(data, lambda row: (eta[row], beta), c, pt)))


def coordinates(lives: Lives, design: Learned) -> dict[str, Array]:
    """The `pivot` covariates, at which log g is sampled, and a map from uncorrelated effects to the real ones.

    `white` holds the rows' inputs in those effects' terms, and `sd` each input's spread.
    """
    terms = covariates.terms_of(design, lives)
    loadings = design["loadings"]
    weights = lives.count * lives.failed + lives.count / lives.count.sum()  # the failures hold the information
    pivot = np.average(terms, axis=0, weights=weights)
    inputs = (terms - pivot) @ loadings
    sd = np.sqrt(np.average(((terms - design["centre"]) @ loadings) ** 2, axis=0, weights=lives.count))
    information = (inputs / sd).T * weights @ (inputs / sd) + np.eye(len(sd)) / 4
    unwhiten = np.linalg.inv(np.linalg.cholesky(information / (lives.failures + 1))).T / sd[:, None]
    return {"white": inputs @ unwhiten, "unwhiten": unwhiten, "pivot": pivot, "sd": sd}
