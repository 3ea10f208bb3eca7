"""Whether the records contradict a prior.

Each draw of a parameter is turned into its normal score ``u`` under its prior, so that the prior is standard normal. If
the likelihood is normal too, the distance between their centres, in their joint standard deviations, is

    z = mean(u) / sqrt(1 - var(u)).

The draws cannot measure this if the prior is uniform, or so firm that var(u) is near 1. For life data the distance is
then found as a likelihood ratio, in which the prior counts as one more observation, with u = 0 where it does not fade:

    z^2 = min over the draws of (2 (greatest log-likelihood - log-likelihood) + u^2).
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayes_engine.common.display import rounded
from bayes_engine.common.errors import DataError
from bayes_engine.data.lives import Lives
from bayes_engine.inference import abilities, densities
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.models.lifetime import anchors
from bayes_engine.numerics.arrays import Array

SUSPECT, CLEAR = 0.05, 0.01  # the p-values below which a conflict is named, and at which a given prior fails
LEAST_PULL = 0.25  # the shift of a posterior mean by the prior, in posterior sds, below which a conflict does no harm
FIRM = 0.5  # the var(u) above which a prior says more than the records do
FAR = 1e-9  # the tail of a prior beyond which normal scores are cut off


class Conflict(NamedTuple):
    """A conflict's `p_value`, whether the prior `is_given` by the user, and a `text` that says where each lies."""

    p_value: float
    is_given: bool
    text: str

    @property
    def fails(self) -> bool:
        """A default prior is wide and claims no knowledge, so the records may well lie in its tail."""
        return self.is_given and self.p_value < CLEAR


@dataclass(frozen=True, eq=False)
class _Element:
    """One number among the parameters, at a flat `place` in the variable `name`.

    It has its `scores` under a prior with this `median`. That prior `fades` below and above it unless its density stays
    high to the end, as a half-normal's does toward 0: no value on such a side is surprising.
    """

    name: str
    place: int
    scores: Array
    median: float
    fades: tuple[bool, bool]


def _elements(fit: Fit) -> Iterator[_Element]:
    for name, prior in abilities.priors_in_use(fit.model, fit.priors, fit.data).items():
        if name not in fit.estimates.values:
            continue
        draws, frozen = fit.estimates[name], prior.frozen()
        scores = special.ndtri(np.clip(frozen.cdf(draws), FAR, 1 - FAR)).reshape(len(draws), -1)
        points = [np.broadcast_to(frozen.ppf(share), draws.shape[1:]) for share in (FAR, 0.5, 1 - FAR)]
        low, middle, high = (np.ravel(prior.logpdf(point)) for point in points)
        for place, median in enumerate(points[1].ravel()):
            if np.ptp(scores[:, place]):
                fades = low[place] < middle[place] - 1, high[place] < middle[place] - 1
                yield _Element(name, place, scores[:, place], median, fades)


def _is_given(fit: Fit, element: _Element) -> bool:
    flags = abilities.given_elements(fit.model, fit.model.priors, element.name, fit.learned)
    return bool(flags[element.place % len(flags)])


def _from_scores(element: _Element, effective_draws: float) -> float:
    """The p-value of z. Two Monte Carlo errors are added to 1 - var(u), so that noise makes no conflict."""
    mean, variance = element.scores.mean(), element.scores.var()
    if not element.fades[int(mean > 0)] or abs(mean) * np.sqrt(variance) < LEAST_PULL:
        return 1.0
    room = max(1 - variance, 0) + 2 * variance * np.sqrt(2 / effective_draws)
    return float(2 * special.ndtr(-abs(mean) / np.sqrt(room)))


def _with_anchor(fit: Fit, best: Estimates) -> Estimates | None:
    """With the estimate of any B-life or reliability that has a prior. None if there is one for each mode."""
    if (anchor := anchors.among(fit.priors)) is None:
        return best
    if fit.estimates[anchor.name].ndim > 1:
        return None
    life = fit.model.life(best)
    value = life.sf(anchor.age) if anchor.share is None else life.ppf(anchor.share)
    return replace(best, values={**best.values, anchor.name: value.values.ravel()})


def _maximum(fit: Fit, parameters: int) -> Estimates | None:
    """The maximum-likelihood estimates of life data, if the model has no more than the `parameters` with named priors.

    Any others are random effects or shares, whose own priors rightly hold the fit off the maximum.
    """
    if isinstance(fit.data, Lives) and sum(map(np.size, fit.model.problem(fit.data).start.values())) <= parameters:
        with suppress(DataError):
            return _with_anchor(fit, fit.model.mle(fit.data).estimates)
    return None


def _from_likelihood(fit: Fit, best: Estimates, firm: list[_Element], parameters: int) -> float:
    """The p-value of the likelihood ratio, less the gap that is expected between a peak and the best of the draws."""
    most, each = (densities.total_log_likelihood(fit.model, own)[:, 0] for own in (best, fit.estimates))
    deviance = 2 * (most - each)
    deviance += sum(one.scores**2 * np.take(one.fades, (one.scores > 0).astype(int)) for one in firm)
    ratio = deviance.min() - stats.chi2.ppf(3 / len(deviance), parameters)
    return float(stats.chi2.sf(ratio, len(firm)))


def _value(estimates: Estimates, element: _Element) -> float:
    return float(np.median(estimates[element.name].reshape(estimates.size, -1)[:, element.place]))


def _surprise(fit: Fit, best: Estimates, element: _Element) -> float:
    """How far the estimate lies from the prior's median, in posterior sds."""
    draws = fit.estimates[element.name].reshape(fit.estimates.size, -1)[:, element.place]
    return abs(_value(best, element) - element.median) / draws.std()


def _text(fit: Fit, element: _Element, best: Estimates | None) -> str:
    variable = fit.idata["posterior"][element.name]
    places = np.unravel_index(element.place, variable.shape[2:])
    labels = ", ".join(str(variable[dim].values[place]) for dim, place in zip(variable.dims[2:], places))
    lead = f"The prior puts the {element.name}{f' of {labels}' * bool(labels)} near {rounded(element.median, digits=2)}"
    if best is not None and element.name in best.values:
        return f"{lead}, and the records near {rounded(_value(best, element), digits=2)}."
    return f"{lead}, and the records pull it to {rounded(_value(fit.estimates, element), digits=2)}."


@np.errstate(all="ignore")
def clearest(fit: Fit) -> Conflict | None:
    """The clearest conflict, if any is suspect; one with a given prior goes first. Each p-value is Bonferroni's."""
    elements = list(_elements(fit))
    given = [one for one in elements if _is_given(fit, one)]
    effective_draws = min(found["ess_bulk"] for found in fit.diagnostics.values())
    p_values = {one: _from_scores(one, effective_draws) * len(given if one in given else elements) for one in elements}
    firm = [one for one in given if one.scores.var() > FIRM or not any(one.fades)]
    best = _maximum(fit, len(elements)) if firm or any(p < SUSPECT for p in p_values.values()) else None
    if best is not None and (firm := [one for one in firm if one.name in best.values]):
        farthest = max(firm, key=lambda one: _surprise(fit, best, one))
        p_values[farthest] = min(p_values[farthest], _from_likelihood(fit, best, firm, len(elements)))
    if not (suspects := [one for one in elements if p_values[one] < SUSPECT]):
        return None
    worst = min(suspects, key=lambda one: (one not in given, p_values[one]))
    return Conflict(p_values[worst], worst in given, _text(fit, worst, best))
