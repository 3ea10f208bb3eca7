"""`diagnose`: every check of a fit, and of the decisions made from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from bayes_engine.checks import forms, loo, predictive, sensitivity
from bayes_engine.checks.loo import LEAST_DRAWS
from bayes_engine.decisions.base import Decision
from bayes_engine.display import listing, sentences
from bayes_engine.errors import DataError
from bayes_engine.inference import health
from bayes_engine.inference.check import FAIL, PASS, SKIP, WARN, Check, Checklist, if_offered
from bayes_engine.inference.fit import Fit
from bayes_engine.inference.model import Model
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.notes import Kind, Note

MOST_QUOTED = 5  # of a fit's warnings, in its review


@dataclass(frozen=True, eq=False, repr=False)
class Review(Checklist):
    """The `checks` of a `fit`. It is `ok` if none failed; a warning asks for judgement.

    `decision_checks` are those among them that ask whether a decision would move.
    """

    fit: Fit
    checks: tuple[Check, ...]
    decision_checks: tuple[Check, ...] = ()

    def warning(self) -> Note:
        """What to show beside anything that rests on a fit that failed."""
        text = f"The {self.fit.model.label} fit failed its review ({listing(self.names(FAIL))}), so do not rely on it."
        return Note(text, Kind.REVIEW, source=self.fit.identity)

    def flagged_fit(self) -> Fit:
        """The fit with any failure of this review among its warnings, so that its decisions show that."""
        if self.ok:
            return self.fit
        return replace(self.fit, notes=tuple(dict.fromkeys([*self.fit.notes, (None, self.warning())])))

    def sentence(self) -> str:
        text = f"{len(self.names(PASS))} of {len(self.checks)} checks passed."
        for verdict, lead in ((FAIL, "Failed"), (WARN, "Worth a look"), (SKIP, "Not judged")):
            if names := self.names(verdict):
                text += f" {lead}: {listing(names)}."
        return text

    def _preview(self) -> pd.DataFrame:
        frame = self.to_frame()
        return frame.assign(remedy=frame["remedy"].where(frame["verdict"] != PASS, ""))

    def __repr__(self) -> str:
        lines = [self.sentence()]
        for check in self.checks:
            remedy = None if check.verdict == PASS else check.remedy
            lines.append(sentences(f"{check.verdict.upper():4}  {check.name}: {check.evidence}", remedy))
        return "\n".join(lines)


def _wanted(name: str) -> str:
    rule = health.RULES[name]
    if rule.low:
        return f"at least {rule.low:g}"
    return f"at most {rule.high:.0%}" if name == "at_max_depth" else f"at most {rule.high:g}"


def sampler_checks(fit: Fit) -> Iterator[Check]:
    """Each rule of sampler health, at its worst over the parameters and units."""
    for name, rule in health.RULES.items():
        values = pd.Series({unit: found[name] for unit, found in fit.health.items() if name in found}, dtype=float)
        if values.empty:
            yield Check(rule.label, SKIP, "The sampler did not record this.", rule.remedy)
            continue
        broken = [unit for unit in values.index if name in health.broken(fit.health[unit])]
        worst = values.min(skipna=False) if rule.low else values.max(skipna=False)
        evidence = f"At worst, {health.describe(name, worst)}; wanted: {_wanted(name)}."
        if broken and broken != ["all"]:
            evidence += f" Units: {listing(broken)}."
        yield Check(rule.label, FAIL if broken else PASS, evidence, rule.remedy)


def warning_checks(fit: Fit) -> list[Check]:
    """The warnings that the fit gave when it was made, so that the review cannot contradict them. A grave one fails."""
    notes = [note for note in fit.warnings if note.kind not in (Kind.SAMPLER, Kind.REVIEW)]
    if not notes:
        return []
    notes.sort(key=lambda note: not note.is_grave)
    more = f"See fit.warnings for {len(notes) - MOST_QUOTED} more." if len(notes) > MOST_QUOTED else None
    remedy = "Follow the advice in each, or make sure that it does not bear on your decision."
    return [
        Check(
            "warnings at fit time", FAIL if notes[0].is_grave else WARN, sentences(*notes[:MOST_QUOTED], more), remedy
        )
    ]


def model_checks(fit: Fit) -> list[Check]:
    """The model against the records, and the prior against the likelihood."""
    if fit.estimates.size < LEAST_DRAWS:
        return [Check("model checks", SKIP, f"They need {LEAST_DRAWS} draws.", "Take more draws.")]
    checks = [
        *predictive.predictive_checks(fit),
        *predictive.residual_checks(fit),
        if_offered("leave-one-out", partial(loo.loo_check, fit)),
        if_offered("prior sensitivity", partial(sensitivity.prior_check, fit)),
    ]
    if fit.learned.get("adopted"):
        caveat = "These draws are your own; this check knows only the terms and priors of the model as shipped."
        return [replace(check, evidence=f"{check.evidence} {caveat}") for check in checks]
    return checks


def diagnose(
    fit: Fit,
    decision: Decision | Mapping[str, Decision] | None = None,
    *,
    other_forms: bool | Sequence[Model] = False,
    executor: ExecutorLike = None,
    progress: bool = True,
) -> Review:
    """Review a fit. With a decision made from it, or a dict of several by name, also whether each would move.

    With `other_forms`, True or a list of models, those are fitted too, and each decision is made again under the ones
    that fit about as well. Only they use the `executor`, and show `progress`.
    """
    if not isinstance(fit, Fit):
        raise DataError(f"diagnose needs a Fit, not {type(fit).__name__}.")
    decisions = {} if decision is None else _labelled(decision)
    if other_forms and not decisions:
        raise DataError("other_forms needs a decision to make again. To rank fits alone, use compare or backtest.")
    rivals = forms.rivals_of(fit, other_forms, executor, progress) if other_forms else None
    checks = list(sampler_checks(fit))
    if fit.failures:
        evidence = f"Not fitted: {listing(fit.failures)}."
        checks.append(Check("units fitted", FAIL, evidence, "See fit.failures for each unit's cause."))
    return _extended(Review(fit, (*checks, *model_checks(fit), *warning_checks(fit))), decisions, rivals)


def with_decisions(review: Review, decisions: Mapping[str, Decision], rivals: forms.Rivals | None = None) -> Review:
    """A review with the checks of these decisions added."""
    return _extended(review, _labelled(decisions), rivals)


def _labelled(given: Decision | Mapping[str, Decision]) -> dict[str, Decision]:
    """Decisions by what their checks are called: a name that the user chose stands in quotes."""
    decisions = {f"“{name}”": one for name, one in given.items()} if isinstance(given, Mapping) else {"decision": given}
    if not all(isinstance(one, Decision) for one in decisions.values()):
        raise DataError("decision must be the result of a decision, such as replacement_interval.")
    return decisions


def _extended(review: Review, decisions: Mapping[str, Decision], rivals: forms.Rivals | None) -> Review:
    if review.fit.estimates.size < LEAST_DRAWS:
        return review
    added = [check for label, one in decisions.items() for check in sensitivity.decision_checks(review.fit, one, label)]
    if rivals is not None:
        added += [forms.form_check(review.fit, one, rivals, label) for label, one in decisions.items()]
    return replace(review, checks=(*review.checks, *added), decision_checks=(*review.decision_checks, *added))
