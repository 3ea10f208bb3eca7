"""A fitted regression's equations, and its tables of effects."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayes_engine.data.lives import Lives
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates, Learned
from bayes_engine.models.lifetime import base, regression
from bayes_engine.models.lifetime.formulas import design

ERRORS = {"weibull": "smallest extreme value", "lognormal": "normal", "loglogistic": "logistic"}


def _with_means(design: Learned) -> str:
    return ", ".join(f"{term} (mean {mean:.6g})" for term, mean in zip(design["terms"], design["centre"])) or "none"


def equations(family: str, learned: Learned) -> list[Equation]:
    """The model as a report states it."""
    random = learned["random"]
    found = [
        Equation(
            r"\log T = \mathrm{intercept} + x \cdot \mathrm{coefficient}"
            + r" + z \cdot u_g" * bool(random["terms"])
            + r" + \sigma \, \epsilon",
            f"The life T, where the error ε is standard {ERRORS[family]}. The terms x are {_with_means(learned)}.",
        ),
        Equation(
            r"\mathrm{intercept} = \log \mathrm{scale} - \bar{x} \cdot \mathrm{coefficient}",
            "The intercept follows from the scale, which holds at the terms' means.",
        ),
    ]
    if learned["spread"]["terms"]:
        spread = r"\log \sigma = \log \mathrm{sigma} + (w - \bar{w}) \cdot \mathrm{spread\_coefficient}"
        found.append(Equation(spread, f"The scatter. The terms w are {_with_means(learned['spread'])}."))
    if random["terms"]:
        terms = ", ".join(
            f"{name}{f' less {mean:.6g}' * bool(mean)}" for name, mean in zip(random["terms"], random["centre"])
        )
        found.append(
            Equation(
                r"u_g \sim \mathrm{Normal}(0,\ \mathrm{group\_sd})",
                f"The effects of group g. The terms z are {terms}.",
            )
        )
    return [*found, *base.LIKELIHOOD]


def tables(family: str, estimates: Estimates[Lives]) -> dict[str, pd.DataFrame]:
    """The factors and ratios are for one unit of each term. The columns of a spline have none of their own."""
    learned, sigma = estimates.learned, estimates["sigma"][:, None]
    beta = estimates["coefficient"] if learned["terms"] else np.empty((estimates.size, 0))
    found = {
        "Coefficients": regression.effects(
            np.column_stack([estimates["intercept"], beta]), ["intercept", *learned["terms"]]
        )
    }
    if plain := [j for j, term in enumerate(learned["terms"]) if not re.search(r"\)\[\d+\]", term)]:
        terms = [learned["terms"][j] for j in plain]
        found["Acceleration factors"] = regression.effects(np.exp(beta[:, plain]), terms)
        if family == "weibull" and not learned["spread"]["terms"]:
            found["Hazard ratios"] = regression.effects(np.exp(-beta[:, plain] / sigma), terms)
    if learned["groups"]:
        found["Group effects on log life"] = regression.effects(
            estimates["group_effect"], design.group_names(learned), "group"
        )
    return found
