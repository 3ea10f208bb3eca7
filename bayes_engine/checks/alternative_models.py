"""Whether a decision would stand under other models that fit the records about as well."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from bayes_engine import catalogue
from bayes_engine.checks.loo import compare
from bayes_engine.common.display import cell, distinct, listing, percent, sentences
from bayes_engine.common.errors import DataError
from bayes_engine.decisions.base import Decision, Regret
from bayes_engine.inference import abilities
from bayes_engine.inference.check import PASS, SKIP, WARN, Check, graded, if_offered
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.sampling import Sampling

REMEDY = (
    "The records do not tell these models apart. Judge them with backtest and with what is known of the failures, or "
    "take the plan that does least harm under all of them."
)
BEATEN = "Another model predicts clearly better than this one. Make the decision from that model."
LARGE_MOVE = 0.25  # a relative change in a decision that is warned of where there is no regret to judge it by
UNDER_REVIEW = "the fit under review"


class Alternatives(NamedTuple):
    """The alternative models' fits, sorted by leave-one-out cross-validation.

    `close` holds those that predict about as well as the best, and `left_out` says why each of the rest was dropped.
    `beaten` says whether the fit under review predicts clearly worse, and `ruled_out` whether any alternative does.
    """

    close: dict[str, Fit]
    left_out: dict[str, str]
    beaten: bool
    ruled_out: bool


def _fitted(model: Model, fit: Fit, settings: Sampling) -> Fit:
    return model.sample(model.records(fit.data), settings)


def fit_alternatives(
    fit: Fit, wanted: bool | Sequence[Model], executor: ExecutorLike = None, progress: bool = False
) -> Alternatives:
    """Fit the `wanted` models, or if that is True the usual ones, and keep those that leave-one-out cannot rule out."""
    if isinstance(wanted, bool):
        usual = fit.model.alternative_models() if isinstance(fit.model, abilities.OfLives) else ()
        wanted = [catalogue.model(name)() for name in usual]
        wanted = [model for model in wanted if model.label != fit.model.label]
    if not isinstance(wanted, list | tuple) or not all(isinstance(model, Model) for model in wanted):
        raise DataError("other_forms must be True, or a list of models such as [Lognormal(), FlexibleHazard()].")
    names = distinct([model.label for model in wanted])
    tasks = {name: (model, fit, fit.settings) for name, model in zip(names, wanted)}
    found = dict(run_each(_fitted, tasks, executor, "Alternative models", progress))
    fits = {name: one for name in names if isinstance(one := found[name], Fit) and one.ok}
    left_out = {name: "its sampler failed" if isinstance(found[name], Fit) else str(found[name]) for name in names}
    left_out |= dict.fromkeys(fits, "it predicts clearly worse")
    best = compare({UNDER_REVIEW: fit, **fits}).close if fits else [UNDER_REVIEW]
    close = {name: one for name, one in fits.items() if name in best}
    left_out = {name: why for name, why in left_out.items() if name not in close}
    return Alternatives(close, left_out, beaten=UNDER_REVIEW not in best, ruled_out=len(close) < len(fits))


class _Redecided(NamedTuple):
    name: str
    value: float
    moved: float
    regret: Regret | None


def _redecide(fit: Fit, decision: Decision, name: str, alternative: Fit) -> _Redecided:
    other = decision.redo(lambda life: life.under(alternative.accept_misfit(), fit))
    own, value = decision.headline()[1], other.headline()[1]
    return _Redecided(name, value, decision.move_of(0.0 if value == own else abs(value - own)), other.regret(decision))


def _judge(fit: Fit, decision: Decision, alternatives: Alternatives, name: str) -> Check:
    others = " ".join(f"{form} is left out: {why.rstrip('.')}." for form, why in alternatives.left_out.items())
    if not alternatives.close:
        verdict = PASS if alternatives.ruled_out else SKIP
        return Check(name, verdict, others or "This model names no alternatives.", "List some in other_forms=.")
    redecided = [_redecide(fit, decision, form, alternative) for form, alternative in alternatives.close.items()]
    what, value = decision.headline()
    moved = max(one.moved for one in redecided)
    values = listing(f"{cell(float(one.value))} under {one.name}" for one in redecided)
    evidence = f"Under this model {what} is {cell(float(value))}, against {values}"
    evidence += f", a change of up to {percent(moved)}." if math.isfinite(moved) else ", which is a different decision."
    regrets = [(one.regret, one.name) for one in redecided if one.regret is not None]
    remedy = BEATEN if alternatives.beaten else REMEDY
    if not regrets:
        return Check(name, WARN if moved > LARGE_MOVE else PASS, sentences(evidence, others), remedy)
    regret, form = max(regrets)
    worst = f"The regret is greatest if {form} is right: {regret.text}."
    return Check(
        name,
        graded(regret.share, 0.05, 0.25 if alternatives.beaten else math.inf),
        sentences(evidence, worst, others),
        remedy,
    )


def form_check(fit: Fit, decision: Decision, alternatives: Alternatives, label: str) -> Check:
    """Make the decision again under each alternative, and judge it by the regret, or else by its change."""
    name = f"{label} and model form"
    if not decision.rests_on(fit.identity):
        return Check(name, SKIP, "This decision was not made from this fit.", "Pass the fit behind it.")
    return if_offered(name, partial(_judge, fit, decision, alternatives, name))
