"""Whether a decision would stand under the other forms of model that fit the records about as well."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from bayes_engine import catalogue
from bayes_engine.checks.loo import compare, names_of
from bayes_engine.decisions.base import Decision, Regret
from bayes_engine.display import cell, listing, percent, sentences
from bayes_engine.errors import DataError
from bayes_engine.inference.check import PASS, SKIP, WARN, Check, graded, if_offered
from bayes_engine.inference.fit import Fit
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike, run_each
from bayes_engine.inference.sampling import Sampling

REMEDY = (
    "The records do not tell these forms apart. Judge them with backtest and with what is known of the failures, or "
    "take the plan that does least harm under all."
)
BEATEN = "Another form predicts clearly better than this one. Decide from that."
MOVED = 0.25
OWN = "the fit under review"


class Rivals(NamedTuple):
    """Fits of other forms that are `close` to the best, and why each of the rest is `left_out`, by name; whether
    the fit under review is itself clearly `beaten`; and whether any form was fitted well and then `ruled_out`."""

    close: dict[str, Fit]
    left_out: dict[str, str]
    beaten: bool
    ruled_out: bool


def _fitted(model: Model, fit: Fit, settings: Sampling) -> Fit:
    return model.sample(model.records(fit.data), settings)


def rivals_of(
    fit: Fit, wanted: bool | Sequence[Model], executor: ExecutorLike = None, progress: bool = False
) -> Rivals:
    """Fit the `wanted` models, or if that is True the usual ones, and keep those that leave-one-out cannot rule out."""
    if isinstance(wanted, bool):
        wanted = [catalogue.model(name)() for name in fit.model.other_forms()]
        wanted = [model for model in wanted if model.label != fit.model.label]
    if not isinstance(wanted, list | tuple) or not all(isinstance(model, Model) for model in wanted):
        raise DataError("other_forms must be True, or a list of models such as [Lognormal(), FlexibleHazard()].")
    names = names_of([model.label for model in wanted])
    tasks = {name: (model, fit, fit.settings) for name, model in zip(names, wanted)}
    found = dict(run_each(_fitted, tasks, executor, "Other forms", progress))
    fits = {name: one for name in names if isinstance(one := found[name], Fit) and one.ok}
    left_out = {name: "its sampler failed" if isinstance(found[name], Fit) else str(found[name]) for name in names}
    left_out |= dict.fromkeys(fits, "it predicts clearly worse")
    best = compare({OWN: fit, **fits}).close if fits else [OWN]
    close = {name: one for name, one in fits.items() if name in best}
    left_out = {name: why for name, why in left_out.items() if name not in close}
    return Rivals(close, left_out, beaten=OWN not in best, ruled_out=len(close) < len(fits))


class _Remade(NamedTuple):
    name: str
    value: float
    moved: float
    regret: Regret | None


def _remade(fit: Fit, decision: Decision, name: str, rival: Fit) -> _Remade:
    other = decision.redo(lambda life: life.under(rival, fit))
    own, value = decision.headline()[1], other.headline()[1]
    return _Remade(name, value, decision.move_of(0.0 if value == own else abs(value - own)), other.regret(decision))


def _judged(fit: Fit, decision: Decision, rivals: Rivals, name: str) -> Check:
    others = " ".join(f"{form} is left out: {why.rstrip('.')}." for form, why in rivals.left_out.items())
    if not rivals.close:
        verdict = PASS if rivals.ruled_out else SKIP
        return Check(name, verdict, others or "This model has no other forms.", "List some in other_forms=.")
    remade = [_remade(fit, decision, form, rival) for form, rival in rivals.close.items()]
    what, value = decision.headline()
    moved = max(one.moved for one in remade)
    values = listing(f"{cell(float(one.value))} under {one.name}" for one in remade)
    evidence = f"From {cell(float(value))}, {what} goes to {values}"
    evidence += f": a move of up to {percent(moved)}." if math.isfinite(moved) else ", which is another decision."
    regrets = [(one.regret, one.name) for one in remade if one.regret is not None]
    remedy = BEATEN if rivals.beaten else REMEDY
    if not regrets:
        return Check(name, WARN if moved > MOVED else PASS, sentences(evidence, others), remedy)
    regret, form = max(regrets)
    worst = f"The regret is greatest if {form} is right: {regret.text}."
    return Check(
        name,
        graded(regret.share, 0.05, 0.25 if rivals.beaten else math.inf),
        sentences(evidence, worst, others),
        remedy,
    )


def form_check(fit: Fit, decision: Decision, rivals: Rivals, label: str) -> Check:
    """Make the decision again under each rival. The verdict goes by the regret, or failing that by the move."""
    name = f"{label} and model form"
    if not decision.rests_on(fit.identity):
        return Check(name, SKIP, "This decision was not made from this fit.", "Pass the fit behind it.")
    return if_offered(name, partial(_judged, fit, decision, rivals, name))
