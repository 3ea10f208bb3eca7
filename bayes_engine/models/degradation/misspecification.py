"""Tests of a model's form: a curvature that the units share and it lacks, or ends that contradict its hindcasts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.common.notes import Kind, Note, Notes
from bayes_engine.inference.check import FAIL, PASS, SKIP, Check
from bayes_engine.models.degradation import hindcast
from bayes_engine.numerics.arrays import Array

UNTESTED = "Until there are more, the forecast rests on the form of the model."
REMEDY = "Use FleetCurve, which learns the curve from units that reached the threshold, and check it with backtest."
MISFIT_P_VALUE = 0.004


class Bend(NamedTuple):
    """The p-value of a bend that the units share, whether it is large enough to matter, and its size in words."""

    p: float
    matters: bool
    evidence: str


def shared(scores: Array) -> float:
    """Return a p-value for a common sign of the units' scores, each of which is about standard normal under the model.

    It combines a z test, widened if the scores are overdispersed, with a t test, which detects many small scores that
    agree.
    """
    count = len(scores)
    sd = max(scores.std(ddof=1), 1e-12)
    by_model = 2 * special.ndtr(-abs(scores.mean()) * np.sqrt(count) / max(sd, 1))
    by_agreement = 2 * special.stdtr(count - 1, -abs(scores.mean()) * np.sqrt(count) / sd)
    return float(min(1, 2 * by_model, 2 * by_agreement))


def checks(bend: Bend | None, hindcasts: pd.DataFrame) -> Iterator[Check]:
    """The review's two lines."""
    if bend is None:
        yield Check("shared bend", SKIP, "There are too few units with enough readings to judge.", UNTESTED)
    else:
        yield Check("shared bend", FAIL if bend.p < MISFIT_P_VALUE and bend.matters else PASS, bend.evidence, REMEDY)
    name = "forecasts of the history"
    if hindcasts.empty:
        yield Check(name, SKIP, "Too few units have ended to judge.", UNTESTED)
    elif found := hindcast.contradiction(hindcasts):
        yield Check(name, FAIL, f"The history contradicts the model's own forecasts: {found}", REMEDY)
    else:
        missed = int((hindcasts["early"] | hindcasts["late"]).sum())
        yield Check(
            name, PASS, f"{missed} of {len(hindcasts)} lives ended outside their 98% forecast interval.", REMEDY
        )


def notes(label: str, found: Iterable[Check]) -> Notes:
    """One warning for all of these checks that failed."""
    if not (failed := [check for check in found if not check.ok]):
        return ()
    text = f"{label} does not suit this fleet. {' '.join(check.evidence for check in failed)} {failed[0].remedy}"
    return ((None, Note(text, Kind.MISFIT)),)
