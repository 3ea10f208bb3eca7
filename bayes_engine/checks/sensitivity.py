"""Whether the posterior, and the decision made from it, move with the prior or with Monte Carlo error.

The prior is raised to a power and the draws reweighted, so nothing is refitted (Kallioinen, Paananen, Bürkner and
Vehtari, Statistics and Computing 34, 2024).
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayes_engine.checks import prior_conflict
from bayes_engine.checks.predictive import require_known_priors
from bayes_engine.common.display import cell, percent, rounded, sentences
from bayes_engine.decisions.base import Decision
from bayes_engine.inference import abilities, densities
from bayes_engine.inference.check import FAIL, PASS, SKIP, WARN, Check, graded, if_offered
from bayes_engine.inference.model import Fit, members_of
from bayes_engine.inference.sampled import as_sampled
from bayes_engine.life import Life
from bayes_engine.models.lifetime.average import HAS_A_SAY
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

WEAKER = 0.8
STRONGER = 1.25
POWERS = (WEAKER, STRONGER)
NEAR_ONE = (0.99, 1.01)  # the powers between which ArviZ measures a sensitivity
SENSITIVE = 0.05  # the threshold of Kallioinen et al.
CONFLICT = 0.3  # sensitivity above this to both the prior and the likelihood shows a clear conflict
MAX_UNITS = 12  # of those that are fitted separately, the number that are examined
PARTS = 4  # the batches into which the draws are split to estimate a decision's Monte Carlo error

PRIOR_REMEDY = "The decision depends on the prior. Gather more records, or justify the prior."
CONFLICT_REMEDY = "The prior conflicts with the records. Find out which of them is wrong."
DRAWS_REMEDY = "Take more draws."


class Sensitivity(NamedTuple):
    """How far a parameter's posterior moves when the `prior`, or the likelihood of the `data`, is raised to a power."""

    name: str
    prior: float
    data: float


def _prior_parameters(fit: Fit, column: int) -> xr.Dataset:
    """Of one unit, if the units are fitted alone."""
    variables = {}
    for name, draws in densities.prior_parameters(fit.model, fit.estimates).items():
        draws = draws.reshape(len(draws), -1)[:, [column] if abilities.fits_units_alone(fit.model) else slice(None)]
        variables[name] = ("chain", "draw", f"{name}_part"), draws[None]
    return xr.Dataset(variables)


def _power_scaled(parameters: xr.Dataset, log_prior: Array, log_likelihood: Array) -> Iterator[Sensitivity]:
    import arviz_stats  # noqa: F401  (it adds the accessor `azstats`)

    def to(logs: Array) -> xr.Dataset:
        """The weights need no smoothing at powers so near 1, and ties in their tails would defeat it."""
        weights = (special.softmax((power - 1) * logs)[None] for power in NEAR_ONE)
        lower, upper = (xr.DataArray(own, dims=("chain", "draw")) for own in weights)
        with warnings.catch_warnings(action="ignore"):
            return parameters.azstats.power_scale_sense(
                lower_w=lower,
                upper_w=upper,
                lower_alpha=NEAR_ONE[0],
                upper_alpha=NEAR_ONE[1],
                sample_dims=["chain", "draw"],
            )

    to_prior, to_data = to(log_prior), to(log_likelihood)
    for name in parameters:
        for prior, data in zip(np.ravel(to_prior[name]), np.ravel(to_data[name])):
            yield Sensitivity(str(name), prior, data)


def _sensitivities(fit: Fit) -> Iterator[Sensitivity]:
    """Of units that are fitted alone, only those whose prior varies most over the draws."""
    log_prior = densities.log_prior(fit.model, fit.estimates)
    log_likelihood = densities.total_log_likelihood(fit.model, fit.estimates)
    for column in np.argsort(-log_prior.std(axis=0))[:MAX_UNITS]:
        whose = f" of unit {fit.learned['units'][column]}" if abilities.fits_units_alone(fit.model) else ""
        for one in _power_scaled(_prior_parameters(fit, column), log_prior[:, column], log_likelihood[:, column]):
            yield one._replace(name=one.name + whose)


def _in_words(one: Sensitivity) -> str:
    return (
        f"The sensitivity of {one.name} is {one.prior:.2f} to the prior and {one.data:.2f} to the data; "
        f"below {SENSITIVE} is negligible."
    )


def prior_check(fit: Fit) -> Check:
    """A test for a conflict between a prior and the records, and ArviZ's power-scaling sensitivity."""
    name = "prior sensitivity"
    require_known_priors(fit)
    if members_of(fit):
        member, worst_check = least_sure_member(fit)
        return replace(worst_check, evidence=f"For the member {member}: {worst_check.evidence}")
    sensitivities = [one for one in _sensitivities(fit) if np.isfinite([one.prior, one.data]).all()]
    if not any(one.data for one in sensitivities):
        return Check(name, SKIP, "The chains did not move.", "Follow the advice under R-hat.")
    conflict = prior_conflict.clearest(fit)
    torn = max(sensitivities, key=lambda one: min(one.prior, one.data))
    if min(torn.prior, torn.data) > CONFLICT:
        return Check(name, FAIL, sentences(conflict and conflict.text, _in_words(torn)), CONFLICT_REMEDY)
    worst = max(sensitivities, key=lambda one: one.prior)
    if conflict and (conflict.is_given or worst.prior > SENSITIVE):
        return Check(name, FAIL if conflict.fails else WARN, f"{conflict.text} {_in_words(worst)}", CONFLICT_REMEDY)
    cause = "The prior outweighs the records for" if worst.data < SENSITIVE else "Both the prior and the records move"
    remedy = f"{cause} this parameter, so make sure that you can defend its prior."
    return Check(name, WARN if worst.prior > SENSITIVE else PASS, _in_words(worst), remedy)


def least_sure_member(fit: Fit) -> tuple[str, Check]:
    """Of the members of an average that have a say, the one whose `prior_check` is worst, or else the heaviest."""
    members = sorted(members_of(fit).items(), key=lambda pair: -pair[1][1])
    checks = [
        (name, prior_check(one)) for j, (name, (one, weight)) in enumerate(members) if not j or weight >= HAS_A_SAY
    ]
    return max(checks, key=lambda pair: (pair[1].verdict == FAIL, pair[1].verdict == WARN))


def _shown(value: float) -> str:
    return cell(float(value))


def _reweighting(fit: Fit, logs: Array) -> Callable[[Life], Life]:
    """A change that gives lives from this fit the log-weights `logs`, (sample, 1) or (sample, fitted unit)."""

    def change(life: Life) -> Life:
        if fit.identity not in life.fits:
            return life
        added = np.zeros(life.log_weights.shape)
        for place, posterior_sources in enumerate(life.posterior_sources):
            own = [source for source in posterior_sources if source.fit.identity == fit.identity]
            columns = {fit.learned["units"].index(one.member) if logs.shape[1] > 1 else 0: one.draws for one in own}
            added[:, place] = sum(logs[draws, column] for column, draws in columns.items())
        return life.reweighted(added)

    return change


def _headline_under(fit: Fit, decision: Decision, log_weights: Array) -> float:
    _, value = decision.redo(_reweighting(fit, log_weights)).headline()
    return value


def _under_other_priors(fit: Fit, decision: Decision, name: str) -> Check:
    require_known_priors(fit)
    what, value = decision.headline()
    logs = densities.log_prior(as_sampled(fit).model, fit.estimates)
    weak, strong = (_headline_under(fit, decision, (power - 1) * logs) for power in POWERS)
    moved = decision.move_of(max(0.0 if other == value else abs(other - value) for other in (weak, strong)))
    evidence = (
        f"With the prior raised to the powers {WEAKER} and {STRONGER}, {what} goes from {_shown(value)} to "
        f"{_shown(weak)} and {_shown(strong)}"
    )
    evidence += f", a change of {percent(moved)}." if math.isfinite(moved) else ", which is a different decision."
    if weighted.effective_size(np.exp((WEAKER - 1) * (logs - logs.min(axis=0)))).min() < len(logs) / 10:
        evidence += " Few draws represent the weaker prior, so the true change may be larger."
    return Check(name, graded(moved, 0.05, 0.25), evidence, PRIOR_REMEDY)


def _standard_error(values: Array) -> float:
    if (values == values[0]).all():
        return 0.0
    return float(values.std(ddof=1) / np.sqrt(len(values))) if np.isfinite(values).all() else math.inf


def _over_quarters(fit: Fit, decision: Decision, name: str) -> Check:
    what, _ = decision.headline()
    quarter = np.arange(fit.estimates.size)[:, None] * PARTS // fit.estimates.size
    values = np.array([_headline_under(fit, decision, np.where(quarter == j, 0, -np.inf)) for j in range(PARTS)])
    by_quarters = _standard_error(values)
    error = decision.stated_errors().get(what, by_quarters)  # so that a report gives this figure one error
    error = error if math.isfinite(error) else by_quarters
    share = decision.move_of(max(error, by_quarters))
    evidence = (
        f"Over the four quarters of the draws, {what} runs from {_shown(values.min())} to {_shown(values.max())}."
    )
    if math.isfinite(share):
        evidence += f" Its Monte Carlo error is {rounded(error, digits=1)} ({percent(decision.move_of(error))})."
    return Check(name, graded(share, 0.03, 0.15), evidence, DRAWS_REMEDY)


def decision_checks(fit: Fit, decision: Decision, label: str = "decision") -> Iterator[Check]:
    """Make the decision again with the prior weaker and stronger, and from each quarter of the draws."""
    for name, check in (
        (f"{label} and the prior", _under_other_priors),
        (f"{label} and Monte Carlo error", _over_quarters),
    ):
        if decision.rests_on(fit.identity):
            yield if_offered(name, partial(check, fit, decision, name))
        else:
            yield Check(name, SKIP, "This decision was not made from this fit.", "Pass the fit behind it.")
