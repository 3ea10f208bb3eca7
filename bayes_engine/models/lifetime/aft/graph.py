"""The accelerated failure time model in PyMC, and the coordinates in which it is sampled.

A normal approximation at the mode gives each block's mean given the blocks before it, and its spread. Each random
effect is partially centred, as far as its own records determine it.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.coordinates import Linear, LogLinear
from bayes_engine.inference.problem import shipped
from bayes_engine.models.lifetime import likelihood, scale_prior
from bayes_engine.models.lifetime.aft.mode import Mode, Surface
from bayes_engine.models.lifetime.aft.priors import SCALE_SD
from bayes_engine.models.lifetime.anchors import Form
from bayes_engine.models.lifetime.formulas import term_priors
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.parametric import LognormalDistribution

if TYPE_CHECKING:
    from bayes_engine.inference.graph import Graph


def _lognormal(given: Mapping[str, Array], xp: ModuleType) -> LognormalDistribution:
    mu, sigma = (np.reshape(given[name], (1, -1)) if xp is np else given[name] for name in ("mu", "sigma"))
    return LognormalDistribution(mu, sigma)


def form_of(family: str, sigma: Array) -> Form:
    """The life about its scale."""
    return Form(sigma, 1.0 if family == "loglogistic" else None, is_normal=family == "lognormal")


@shipped
def graph(g: Graph) -> None:
    """Declare the model. The columns of the designs are centred, so `scale` and `sigma` are those at their means."""
    data, family = g.data, g.options["family"]
    sigma = g.variable("sigma")
    form = form_of(family, sigma)
    growth = sigma / data["sigma_guess"]
    width = scale_prior.score_width(SCALE_SD, data["rarity"], sigma, g.pt)
    stretch = growth ** data["stretching"]
    centre = data["scale_guess"] + data["scale_by_sigma"] * (growth - 1)
    if family == "weibull":
        g.pm.Deterministic("shape", 1 / sigma)
    if g.options["spread"]:
        at = Linear(data["spread_guess"], data["spread_root"])
        sigma = sigma * g.pt.exp((data["spread"] * g.variable("spread_coefficient", "spread_term", at=at)).sum(axis=1))
    mu = shift = 0.0
    if g.options["fixed"]:
        coefficient = term_priors.declare(g, data["guess"] + data["by_sigma"] * (growth - 1), data["root"] * stretch)
        centre = centre + (data["scale_by_coefficient"] * (coefficient - data["guess"])).sum()
        mu, shift = (data["location"] * coefficient).sum(axis=1), (data["centre"] * coefficient).sum()
    at_scale = LogLinear(centre, data["scale_sd"] * stretch)
    log_scale = g.pt.log(scale_prior.declare(g, "scale", data["log_middle"], width, at_scale, form=form))
    g.pm.Deterministic("intercept", log_scale - shift)
    mu = mu + log_scale
    if g.options["random"]:
        guess = data["effect_guess"] - data["effect_by_scale"] * (log_scale - data["scale_guess"])
        if g.options["fixed"]:
            guess = guess - (data["effect_by_coefficient"] * (coefficient - data["guess"])).sum(axis=1)
        sd = g.variable("group_sd", "random_term")[data["term_of"]]
        effect = g.member("group_effect", 0.0, sd, (guess, data["effect_precision"]), "group")
        mu = mu + (data["slope"] * effect[data["place"]]).sum(axis=1)
    if family == "lognormal":
        likelihood.observe_parametric(g, "CensoredLognormalAFT", {"mu": mu, "sigma": sigma}, _lognormal)
    else:
        c = None if family == "weibull" else g.pt.as_tensor(np.float64(1))
        likelihood.observe_power_law(g, "CensoredAFT", (data["log_reference"] - mu) / sigma, 1 / sigma, c)


def coordinates(surface: Surface, mode: Mode, sds: Array) -> dict[str, Array]:
    """The inputs of the graph that choose its coordinates."""
    first, fixed, point = surface.spread.shape[1], surface.fixed, mode.point
    order = [0, *range(first + 1, fixed), first]  # sigma, the coefficients, and the scale
    covariance = np.linalg.inv(mode.precision)
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    on_others = np.linalg.solve(root[:-1, :-1].T, root[-1, :-1])
    inputs = {
        "sigma_guess": np.exp(point[0]),
        "stretching": np.array(0.0 if len(sds) else 0.5),
        "spread_guess": point[1:first],
        "spread_root": np.linalg.cholesky(covariance[1:first, 1:first]),
        "guess": point[first + 1 : fixed],
        "by_sigma": root[1:-1, 0] / root[0, 0],
        "root": root[1:-1, 1:-1],
        "scale_guess": point[first],
        "scale_by_sigma": on_others[0],
        "scale_by_coefficient": on_others[1:],
        "scale_sd": root[-1, -1],
        "log_reference": point[first],
    }
    total = np.diag(mode.precision)[fixed:]
    own = np.maximum(total - sds[surface.term_of] ** -2.0, 1e-6 * total)
    return inputs | {
        "term_of": surface.term_of,
        "effect_precision": own,
        "effect_guess": point[fixed:] * total / own,
        "effect_by_scale": mode.precision[fixed:, first] / own,
        "effect_by_coefficient": mode.precision[fixed:, first + 1 : fixed] / own[:, None],
    }
