"""When a formula for wear is wrong for a fleet: the units share a bend that it lacks, or their ends contradict it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.inference.check import FAIL, PASS, SKIP, Check
from bayes_engine.models import hindsight
from bayes_engine.notes import Kind, Note, Notes
from bayes_engine.numerics.arrays import Array

REMEDY = "Use FleetCurve, which learns the curve from units that reached the threshold, and check it with backtest."
CLEAR = 0.004


class Bend(NamedTuple):
    """The p-value of a bend that the units share, whether it is large enough to matter, and its size in words."""

    p: float
    matters: bool
    evidence: str


def shared(scores: Array) -> float:
    """A p-value for a common sign of scores, one for each unit, that would be about standard normal.

    They may scatter more than that, where the noise is not as modelled; and many that agree closely count as well.
    """
    count = len(scores)
    sd = max(scores.std(ddof=1), 1e-12)
    by_model = 2 * special.ndtr(-abs(scores.mean()) * np.sqrt(count) / max(sd, 1))
    by_agreement = 2 * special.stdtr(count - 1, -abs(scores.mean()) * np.sqrt(count) / sd)
    return float(min(1, 2 * by_model, 2 * by_agreement))


def checks(bend: Bend | None, trials: pd.DataFrame) -> Iterator[Check]:
    """The review's two lines."""
    if bend is None:
        yield Check("shared bend", SKIP, "There are too few units with enough readings to judge.", REMEDY)
    else:
        yield Check("shared bend", FAIL if bend.p < CLEAR and bend.matters else PASS, bend.evidence, REMEDY)
    name = "forecasts of the history"
    if trials.empty:
        yield Check(name, SKIP, "Too few units have ended to judge.", REMEDY)
    elif found := hindsight.contradiction(trials):
        yield Check(name, FAIL, f"The history contradicts the model's own forecasts: {found}", REMEDY)
    else:
        missed = int((trials["early"] | trials["late"]).sum())
        yield Check(name, PASS, f"{missed} of {len(trials)} ends lay outside their 98% interval.", REMEDY)


def notes(label: str, found: Iterable[Check]) -> Notes:
    """One warning for all of these checks that failed."""
    if not (failed := [check for check in found if not check.ok]):
        return ()
    text = f"{label} does not suit this fleet. {' '.join(check.evidence for check in failed)} {failed[0].remedy}"
    return ((None, Note(text, Kind.MISFIT)),)
