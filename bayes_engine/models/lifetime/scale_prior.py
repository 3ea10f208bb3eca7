"""Default priors for the scale of a life, which records with few failures among many units can overrule.

With d failures among n units, the scale lies about log(n / d) / shape beyond the log of the oldest age. A prior that
holds the scale near that age would therefore push the shape up. So the default prior is placed on

    (log age - log scale) / width,

where the width grows as the shape falls. With the width 1 / shape this is the `level`, the log cumulative hazard at an
age that the records reach. Where no one age suits all of a model's lives, it is the `scale_score`, whose width has a
floor. The scale stays the model's free variable, with the lognormal prior that this implies given the shape.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.inference.coordinates import Coordinates
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.priors import Prior
from bayes_engine.models.lifetime import anchors
from bayes_engine.models.lifetime.anchors import Form
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

LEVEL, SCORE = "level", "scale_score"
LEVEL_PRIOR = Prior("Normal", mu=-2.0, sigma=5.0)  # one failure in a million units lies 2.4 sds from its centre


def log_oldest(lives: Lives) -> float:
    """The logarithm of the oldest age in the records."""
    return float(np.log(lives.last.max()))


def near_oldest(lives: Lives) -> Prior:
    """A prior that holds the scale within a factor of 27 of the oldest age, with 90% probability."""
    return Prior("LogNormal", mu=log_oldest(lives), sigma=2.0)


def chosen(name: str, given: Mapping[str, Prior], lives: Lives, level: Prior = LEVEL_PRIOR) -> dict[str, Prior]:
    """The user's prior for the scale of this `name`, or else the default on the level.

    Records with no failure only bound the life from below, and the prior's far side decides the answer. They get the
    prior `near_oldest`, which is the more cautious.
    """
    if name in given:
        return {name: given[name]}
    return {LEVEL: level} if lives.failures else {name: near_oldest(lives)}


def rarity(lives: Lives) -> float:
    """log(units / failures); or 0 where there is no failure, for the reason given in `chosen`."""
    units = lives.count[np.unique(lives.unit_of_row, return_index=True)[1]].sum()
    return float(np.log(max(units / lives.failures, 1))) if lives.failures else 0.0


def score_width(floor: float, rare: Array | float, spread: Array | float, xp: ModuleType = np) -> Array:
    """The width of a `scale_score`, for lives of this `rarity` whose logarithms have this `spread`, or 1 / shape."""
    return xp.sqrt(floor**2 + (rare * spread) ** 2)


def declare(
    g: Graph,
    name: str,
    log_age: TensorVariable,
    width: TensorVariable,
    at: Coordinates | None,
    dims: str | None = None,
    form: Form | None = None,
) -> TensorVariable:
    """Declare a scale with its own prior, or with the one that the prior of its level, score or anchor implies.

    By default the `form` is a Weibull whose shape is 1 / `width`.
    """
    if g.options.get("anchor"):
        return anchors.declare(g, name, form or Form(width), at, dims)
    placed_on = next((other for other in (LEVEL, SCORE) if f"{other}_prior_mu" in g.data), None)
    if placed_on is None or at is None:
        return g.variable(name, dims, at=at)
    mu, sigma = (g.data[f"{placed_on}_prior_{parameter}"] for parameter in ("mu", "sigma"))
    scale = g.placed(name, g.pm.LogNormal, {"mu": log_age - mu * width, "sigma": sigma * width}, at, dims)
    g.pm.Deterministic(placed_on, (log_age - g.pt.log(scale)) / width, dims=dims)
    return scale


def implied(
    name: str, draws: Estimates[Lives], log_age: Array | float, width: Array, form: Form | None = None
) -> dict[str, Array]:
    """The scale that draws of the level, the score or an anchor imply; nothing if it has a prior of its own."""
    if (placed_on := next((other for other in (LEVEL, SCORE) if other in draws.priors), None)) is None:
        return anchors.implied(name, draws, form or Form(width))
    return {name: np.exp(np.clip(log_age - draws[placed_on] * width, -700, 700))}


def level_equation(
    estimates: Estimates[Lives], latex: str, what: str = "log cumulative hazard", whose: str = ""
) -> list[Equation]:
    """The line of a report that defines the level or an anchor, if the fit has a prior on it."""
    words = f"The {what} at the oldest age, T = {estimates.data.last.max():.6g}. Its prior sets that of the scale."
    return [Equation(rf"\mathrm{{level}} = {latex}", words)] * (LEVEL in estimates.priors) + anchors.equations(
        estimates, whose
    )


def implied_by_score(draws: Estimates[Lives], floor: float, form: Form) -> dict[str, Array]:
    """`implied` for a model whose fit has learned its `log_middle` and `rarity`."""
    if SCORE not in draws.priors:
        return anchors.implied("scale", draws, form)
    return implied(
        "scale", draws, draws.learned["log_middle"], score_width(floor, draws.learned["rarity"], form.spread)
    )


def score_equation(estimates: Estimates[Lives], floor: float, spread: str, index: str = "") -> list[Equation]:
    """The line of a report that defines the score, if the fit has a prior on it. `spread` multiplies the rarity."""
    if SCORE not in estimates.priors:
        return anchors.equations(estimates, " in each population" if index else ", at the means of the terms")
    width = rf"\sqrt{{{floor**2:g} + ({estimates.learned['rarity']:.4g} {spread})^2}}"
    centre = f"{estimates.learned['log_middle']:.6g}"
    latex = rf"\log \mathrm{{scale}}{index} = {centre} - \mathrm{{scale\_score}}{index} \, {width}"
    return [Equation(latex, "The prior of the scale, which is wider where fewer units fail and lives vary more.")]
