"""The function `diagnose`, which runs every check of a fit and of the decisions made from it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd
import xarray as xr

from bayes_engine import storage
from bayes_engine.checks import alternative_models, loo, predictive, sensitivity
from bayes_engine.checks.loo import MIN_DRAWS
from bayes_engine.common.display import listing, sentences
from bayes_engine.common.errors import DataError
from bayes_engine.common.files import PathLike
from bayes_engine.common.notes import Kind, Note
from bayes_engine.decisions.base import Decision
from bayes_engine.inference import diagnostics
from bayes_engine.inference.arviz_groups import as_tree
from bayes_engine.inference.check import FAIL, PASS, SKIP, WARN, Check, Checklist, if_offered
from bayes_engine.inference.model import Fit, Model
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.inference.sampled import as_sampled
from bayes_engine.models.own import of_posterior

MAX_QUOTED = 5  # of a fit's warnings, in its review


@dataclass(frozen=True, eq=False, repr=False)
class Review(Checklist):
    """The result of `diagnose`.

    The review is `ok` if no check failed. A check that warns calls for your judgement. ``review["R-hat"]`` selects a
    check by name.

    Attributes
    ----------
    fit : Fit
        The fit that was reviewed.
    checks : tuple of Check
        All the checks.
    decision_checks : tuple of Check
        Those of the checks that ask whether a decision would change.
    """

    fit: Fit
    checks: tuple[Check, ...]
    decision_checks: tuple[Check, ...] = ()

    def warning(self) -> Note:
        """Make the warning for results that rest on this fit, if it failed.

        Returns
        -------
        Note
            A grave warning that names the failed checks.
        """
        text = f"The {self.fit.model.label} fit failed its review ({listing(self.names(FAIL))}), so do not rely on it."
        return Note(text, Kind.REVIEW, source=self.fit.identity)

    def flagged_fit(self) -> Fit:
        """Attach any failure of this review to the fit, so that decisions made from it show the failure.

        Returns
        -------
        Fit
            The fit with one more warning, or the fit itself if the review passed.
        """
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


def _requirement(name: str) -> str:
    rule = diagnostics.DIAGNOSTIC_RULES[name]
    if rule.low:
        return f"at least {rule.low:g}"
    return f"at most {rule.high:.0%}" if name == "at_max_depth" else f"at most {rule.high:g}"


def sampler_checks(fit: Fit) -> Iterator[Check]:
    """Check each sampler diagnostic at its worst value over the parameters and units."""
    for name, rule in diagnostics.DIAGNOSTIC_RULES.items():
        values = pd.Series({unit: found[name] for unit, found in fit.diagnostics.items() if name in found}, dtype=float)
        if values.empty:
            yield Check(rule.label, SKIP, "The draws do not record this in sample_stats.", rule.remedy)
            continue
        broken = [unit for unit in values.index if name in diagnostics.failed_rules(fit.diagnostics[unit])]
        worst = values.min(skipna=False) if rule.low else values.max(skipna=False)
        evidence = f"At worst, {diagnostics.describe(name, worst)}. It should be {_requirement(name)}."
        if broken and broken != ["all"]:
            evidence += f" It fails for {listing(broken)}."
        yield Check(rule.label, FAIL if broken else PASS, evidence, rule.remedy)


def warning_checks(fit: Fit) -> list[Check]:
    """Repeat the warnings from fit time, so that the review cannot contradict them. A grave one fails."""
    notes = [note for note in fit.warnings if note.kind not in (Kind.SAMPLER, Kind.REVIEW)]
    if not notes:
        return []
    notes.sort(key=lambda note: not note.is_grave)
    more = f"See fit.warnings for {len(notes) - MAX_QUOTED} more." if len(notes) > MAX_QUOTED else None
    remedy = "Follow the advice in each, or make sure that it does not bear on your decision."
    return [
        Check("warnings at fit time", FAIL if notes[0].is_grave else WARN, sentences(*notes[:MAX_QUOTED], more), remedy)
    ]


def model_checks(fit: Fit) -> list[Check]:
    """Check the model against the records, and the prior against the likelihood."""
    if fit.estimates.size < MIN_DRAWS:
        return [Check("model checks", SKIP, f"They need {MIN_DRAWS} draws.", "Take more draws.")]
    return [
        *predictive.predictive_checks(as_sampled(fit)),
        *predictive.residual_checks(fit),
        if_offered("leave-one-out", partial(loo.loo_check, fit)),
        if_offered("prior sensitivity", partial(sensitivity.prior_check, as_sampled(fit))),
    ]


def _of_draws(given: object) -> Fit:
    if isinstance(given, str | os.PathLike):
        return storage.load_for_review(given)
    if not isinstance(given, xr.DataTree) and not hasattr(given, "to_datatree"):
        raise DataError(f"diagnose needs a Fit, a posterior or the file of one, not {type(given).__name__}.")
    return of_posterior(as_tree(given))


def diagnose(
    fit: Fit | xr.DataTree | PathLike,
    decision: Decision | Mapping[str, Decision] | None = None,
    *,
    other_forms: bool | Sequence[Model] = False,
    executor: ExecutorLike = None,
    progress: bool = True,
) -> Review:
    """Review a fit and the decisions made from it, or anyone's posterior.

    The review covers the sampler's diagnostics, prior and posterior predictive checks, the model's residuals,
    leave-one-out cross-validation and prior sensitivity. For each decision it also asks whether the answer would change
    with the prior or with Monte Carlo error.

    Parameters
    ----------
    fit : Fit, xarray.DataTree, arviz.InferenceData or path
        The fit to review, or a posterior from any sampler, or the NetCDF file of either. A posterior gets each check
        that its groups allow, and each other check names the group that it needs.
    decision : Decision or mapping of str to Decision, optional
        A decision that was made from this fit, or several by name.
    other_forms : bool or list of Model, default False
        Alternative models to fit to the same records. Each decision is made again under those that predict about as
        well. True selects the usual alternatives to this model.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Fits the alternative models in parallel.
    progress : bool, default True
        Whether to show the progress of those fits.

    Returns
    -------
    Review
        The checks, each with a verdict, its evidence and a remedy.

    See Also
    --------
    backtest : Check forecasts against records that the model has not seen.

    Examples
    --------
    >>> fit = be.Weibull().fit(be.simulate.lives(100, shape=2.5, scale=1000, oldest=1500))
    >>> review = be.diagnose(fit)
    >>> review.ok, review["R-hat"].verdict
    (True, 'pass')
    """
    fit = fit if isinstance(fit, Fit) else _of_draws(fit)
    decisions = {} if decision is None else _labelled(decision)
    if other_forms and not decisions:
        raise DataError("other_forms needs a decision to make again. To rank fits alone, use compare or backtest.")
    alternatives = alternative_models.fit_alternatives(fit, other_forms, executor, progress) if other_forms else None
    checks = list(sampler_checks(fit))
    if fit.failures:
        evidence = f"Not fitted: {listing(fit.failures)}."
        checks.append(Check("units fitted", FAIL, evidence, "See fit.failures for each unit's cause."))
    return _extended(Review(fit, (*checks, *model_checks(fit), *warning_checks(fit))), decisions, alternatives)


def with_decisions(
    review: Review, decisions: Mapping[str, Decision], alternatives: alternative_models.Alternatives | None = None
) -> Review:
    """A review with the checks of these decisions added."""
    return _extended(review, _labelled(decisions), alternatives)


def _labelled(given: Decision | Mapping[str, Decision]) -> dict[str, Decision]:
    """Decisions by what their checks are called: a name that the user chose stands in quotes."""
    decisions = {f"“{name}”": one for name, one in given.items()} if isinstance(given, Mapping) else {"decision": given}
    if not all(isinstance(one, Decision) for one in decisions.values()):
        raise DataError("decision must be the result of a decision, such as replacement_interval.")
    return decisions


def _extended(
    review: Review, decisions: Mapping[str, Decision], alternatives: alternative_models.Alternatives | None
) -> Review:
    if review.fit.estimates.size < MIN_DRAWS:
        return review
    added = [check for label, one in decisions.items() for check in sensitivity.decision_checks(review.fit, one, label)]
    if alternatives is not None:
        added += [
            alternative_models.form_check(review.fit, one, alternatives, label) for label, one in decisions.items()
        ]
    return replace(review, checks=(*review.checks, *added), decision_checks=(*review.decision_checks, *added))
