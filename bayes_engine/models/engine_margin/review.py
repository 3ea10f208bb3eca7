"""Whether an engine's one-step errors are what the model expects."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from bayes_engine.inference.check import FAIL, WARN, Check, Tests, summed_up
from bayes_engine.inference.replicates import Replicated
from bayes_engine.models import residuals
from bayes_engine.models.engine_margin.paths import Path
from bayes_engine.notes import Kind, Notes, for_all
from bayes_engine.numerics.arrays import Array

LONG_ERRORS = "errors over long stretches"
REMEDY = "The margin moves in a way that the model lacks. Record every wash and visit, and give more settings."
MATTERS = 1.5  # the variance of long sums of errors, over what it should be


def errors_of(paths: Iterable[Path]) -> dict[str, Array]:
    """Each engine's standardised one-step errors, if it has enough."""
    every = {path.unit: path.smooth(5).one_step.mean(axis=0)[path.track.places[path.track.used]] for path in paths}
    return {unit: own for unit, own in every.items() if len(own) >= residuals.LEAST_ERRORS and own.std() > 1e-3}


def replicated(path: Path, rng: np.random.Generator) -> Replicated:
    """The corrected readings, with a copy from each sample."""
    track = path.track
    copies = np.array([path.simulate(sample, rng) for sample in range(len(path.theta))])
    copies -= path.theta[:, path.theta.shape[1] - track.regressors.shape[1] :] @ np.nan_to_num(track.regressors).T
    return Replicated(path.unit, track.time, np.where(track.used, track.margin, np.nan), copies)


def predictive_tests(errors: dict[str, Array]) -> Tests:
    """Whether each engine's readings were further from their one-step forecasts than they should be."""
    from scipy import stats

    return (
        (f"the size of the errors of unit {unit}", stats.chi2.sf(own @ own, len(own))) for unit, own in errors.items()
    )


def long_errors(errors: dict[str, Array]) -> Check:
    """A forecast rests on long stretches. It is too sure if errors add up over them to more than chance would."""
    sums = {f"unit {unit}": residuals.long_sums(own) for unit, own in errors.items()}
    if len(sums) > 1:
        sums["the fleet"] = residuals.together(sums.values())
    check = summed_up(
        LONG_ERRORS, ((f"the variance ratio of {name}", own.p_above) for name, own in sums.items()), REMEDY
    )
    if check.verdict != FAIL:
        return check
    worst = min(sums.values(), key=lambda own: own.p_above)
    evidence = f"{check.evidence} Sums of errors vary {worst.ratio:.1f} times as much as they should."
    return Check(check.name, FAIL if worst.ratio > MATTERS else WARN, evidence, REMEDY)


def checks(errors: dict[str, Array]) -> Iterator[Check]:
    """Patterns from one reading to the next hardly move a forecast, so they only warn."""
    yield long_errors(errors)
    remedies = (
        "The errors follow a pattern: give more settings.",
        "The noise has heavy tails. That moves a forecast of the margin little, but widens one of a reading.",
        "The noise changes over the record: look for a change of sensor or of vendor.",
    )
    for check in residuals.checks(errors, remedies):
        yield Check(check.name, WARN if check.verdict == FAIL else check.verdict, check.evidence, check.remedy)


def notes(errors: dict[str, Array]) -> Notes:
    """The warning at fit time."""
    check = long_errors(errors)
    return (
        ()
        if check.ok
        else for_all(f"EngineMargin does not suit these readings. {check.evidence} {REMEDY}", Kind.MISFIT)
    )
