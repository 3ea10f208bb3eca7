"""`diagnose`: every check of a fit, and of the decisions made from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayes_engine.checks import loo, predictive, sensitivity
from bayes_engine.checks.check import FAIL, PASS, SKIP, WARN, Check
from bayes_engine.checks.loo import LEAST_DRAWS
from bayes_engine.decisions.base import Decision
from bayes_engine.display import Result, listing
from bayes_engine.errors import DataError
from bayes_engine.inference import health
from bayes_engine.inference.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Review(Result):
    """The `checks` of a `fit`. It is `ok` if none failed; a warning asks for judgement."""

    fit: Fit
    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return all(check.ok for check in self.checks)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def names(self, verdict: str) -> list[str]:
        """The checks that have this verdict."""
        return [check.name for check in self.checks if check.verdict == verdict]

    def warning(self) -> str:
        """What to show beside anything that rests on a fit that failed."""
        return f"The {self.fit.model.label} fit failed its review ({listing(self.names(FAIL))}), so do not rely on it."

    def flagged_fit(self) -> Fit:
        """The fit with any failure of this review among its warnings, so that every decision made from it shows
        that."""
        return (
            self.fit
            if self.ok
            else replace(self.fit, notes=tuple(dict.fromkeys([*self.fit.notes, (None, self.warning())])))
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([vars(check) for check in self.checks]).set_index("name")

    def sentence(self) -> str:
        text = f"{len(self.names(PASS))} of {len(self.checks)} checks passed."
        for verdict, lead in ((FAIL, "Failed"), (WARN, "Worth a look"), (SKIP, "Not judged")):
            text += f" {lead}: {listing(self.names(verdict))}." * bool(self.names(verdict))
        return text

    def _preview(self) -> pd.DataFrame:
        frame = self.to_frame()
        return frame.assign(remedy=frame["remedy"].where(frame["verdict"] != PASS, ""))

    def __repr__(self) -> str:
        lines = [
            f"{c.verdict.upper():4}  {c.name}: {c.evidence}" + f" {c.remedy}" * (c.verdict != PASS) for c in self.checks
        ]
        return "\n".join([self.sentence(), *lines])


def sampler_checks(fit: Fit) -> Iterator[Check]:
    """Each rule of sampler health, at its worst over the parameters and units."""
    for name, rule in health.RULES.items():
        values = pd.Series({unit: found[name] for unit, found in fit.health.items() if name in found}, dtype=float)
        if values.empty:
            yield Check(rule.label, SKIP, "The sampler did not record this.", rule.remedy)
            continue
        bad = [unit for unit in values.index if name in health.broken(fit.health[unit])]
        worst = values.min(skipna=False) if rule.low else values.max(skipna=False)
        bar = (
            f"at least {rule.low:g}"
            if rule.low
            else f"at most {rule.high:.0%}"
            if name == "at_max_depth"
            else f"at most {rule.high:g}"
        )
        where = f" Units: {listing(bad)}." * bool(bad and bad != ["all"])
        yield Check(
            rule.label,
            FAIL if bad else PASS,
            f"At worst, {health.describe(name, worst)}; wanted: {bar}.{where}",
            rule.remedy,
        )


def diagnose(fit: Fit, decision: Any = None) -> Review:
    """Review a fit. With a decision made from it, or a dict of several by name, also whether each would move."""
    if not isinstance(fit, Fit):
        raise DataError(f"diagnose needs a Fit, not {type(fit).__name__}.")
    decisions = {} if decision is None else decision if isinstance(decision, Mapping) else {"decision": decision}
    if not all(isinstance(one, Decision) for one in decisions.values()):
        raise DataError("decision must be the result of a decision, such as replacement_interval.")
    checks = list(sampler_checks(fit))
    if fit.failures:
        checks.append(
            Check(
                "units fitted",
                FAIL,
                f"Not fitted: {listing(fit.failures)}.",
                "See fit.failures for each unit's cause.",
            )
        )
    if fit.estimates.size < LEAST_DRAWS:
        return Review(
            fit, (*checks, Check("model checks", SKIP, f"They need {LEAST_DRAWS} draws.", "Take more draws."))
        )
    checks += [
        *predictive.predictive_checks(fit),
        *predictive.residual_checks(fit),
        loo.loo_check(fit),
        sensitivity.prior_check(fit),
    ]
    if fit.learned.get("adopted"):
        note = " These draws are your own; this check knows only the terms and priors of the model as shipped."
        checks[len(health.RULES) :] = [replace(c, evidence=c.evidence + note) for c in checks[len(health.RULES) :]]
    return with_decisions(Review(fit, tuple(checks)), decisions)


def with_decisions(review: Review, decisions: Mapping[str, Decision]) -> Review:
    """A review with the checks of these decisions added."""
    if review.fit.estimates.size < LEAST_DRAWS:
        return review
    added = [check for name, one in decisions.items() for check in sensitivity.decision_checks(review.fit, one, name)]
    return replace(review, checks=(*review.checks, *added))
