"""The sampler's diagnostics, and the limits within which a run can be trusted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_engine.common.display import beside
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.weighted import STUCK_R_HAT


class Rule(NamedTuple):
    """A statistic passes from `low` to `high`."""

    label: str
    low: float
    high: float
    remedy: str


# R-hat and ESS: Vehtari et al., Bayesian Analysis 16 (2021). BFMI: Betancourt, arXiv:1604.00695.
DIAGNOSTIC_RULES = {
    "r_hat": Rule("R-hat", 0, 1.01, "The chains disagree: tune and draw longer, or use more informative priors."),
    "ess_bulk": Rule("bulk ESS", 400, np.inf, "Take more draws."),
    "ess_tail": Rule("tail ESS", 400, np.inf, "Take more draws; decisions about risk rest on the tails."),
    "divergences": Rule("divergences", 0, 0, "Raise target_accept, or use more informative priors."),
    "at_max_depth": Rule("tree depth", 0, 0.01, "Tune longer, or remove parameters that the data cannot tell apart."),
    "bfmi": Rule("BFMI", 0.3, np.inf, "Use priors with lighter tails."),
}
THINNING = "thinning"  # the attribute of `sample_stats` that says how many draws were made for each that is kept


def _halves(values: Array) -> Array:
    """Each chain of (parameter, chain, draw) as two."""
    half = values.shape[-1] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def _normal_scores(values: Array) -> Array:
    """ArviZ's rank normalisation. It takes longer than sampling a Weibull, so R-hat and ESS share it."""
    from scipy import stats

    size = values[0].size
    ranks = stats.rankdata(values.reshape(-1, size), axis=1)
    return special.ndtri((ranks - 3 / 8) / (size + 1 / 4)).reshape(values.shape)


def compute(posterior: Mapping[str, Array], statistics: Mapping[str, Array]) -> dict[str, float]:
    """The worst value of each of `DIAGNOSTIC_RULES` over all parameters, whose arrays are led by (chain, draw).

    The parameters may have been thinned, but the statistics must be those of successive draws.
    """
    from arviz_stats.base import array_stats

    values = np.concatenate([v.reshape(*v.shape[:2], -1) for v in posterior.values()], axis=-1)
    values = np.moveaxis(values, -1, 0)
    moving = np.ptp(values, axis=(1, 2)) != 0
    values = values[moving] if moving.any() else values
    with np.errstate(all="ignore"):
        scores = _normal_scores(halves := _halves(values))
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        found = {
            "r_hat": np.fmax(*(array_stats.rhat(z, method="identity") for z in (scores, folded))).max(),
            "ess_bulk": array_stats.ess(scores, method="identity").min(),
            "ess_tail": array_stats.ess(values, method="tail", prob=(0.05, 0.95)).min(),
        }
        if "diverging" in statistics:
            found["divergences"] = statistics["diverging"].sum()
        if names := {"maxdepth_reached", "reached_max_treedepth"} & set(statistics):
            found["at_max_depth"] = max(statistics[name].mean() for name in names)
        if "energy" in statistics:
            energy = statistics["energy"]
            found["bfmi"] = ((np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1, ddof=1)).min()
    return {name: float(value) for name, value in found.items()}


def failed_rules(diagnostics: Mapping[str, float]) -> list[str]:
    """The rules that a run breaks. A statistic that could not be computed breaks its rule."""
    return [
        name
        for name, rule in DIAGNOSTIC_RULES.items()
        if name in diagnostics and not rule.low <= diagnostics[name] <= rule.high
    ]


def are_stuck(diagnostics: Mapping[str, float]) -> bool:
    """Whether the chains lie apart or never moved, so that their draws are not those of the posterior."""
    return not diagnostics["r_hat"] <= STUCK_R_HAT


def describe(name: str, value: float) -> str:
    """A statistic in words."""
    if name == "at_max_depth":
        return f"{beside(100 * value, 100 * DIAGNOSTIC_RULES[name].high, 1)}% of draws at the greatest tree depth"
    if name == "divergences":
        return f"{value:,.0f} divergences"
    rule = DIAGNOSTIC_RULES[name]
    return f"{rule.label} {beside(value, rule.low or rule.high, 3 if name in ('r_hat', 'bfmi') else 0)}"


def failure_warning(diagnostics: Mapping[str, float]) -> str | None:
    """A warning for a run that breaks any rule."""
    if not (names := failed_rules(diagnostics)):
        return None
    evidence = ", ".join(describe(name, diagnostics[name]) for name in names)
    return (
        f"The fit failed its sampler diagnostics ({evidence}), so do not rely on it. "
        f"{DIAGNOSTIC_RULES[names[0]].remedy}"
    )
