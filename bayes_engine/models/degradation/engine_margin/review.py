"""Whether an engine's one-step errors are what the model expects."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.inference.check import FAIL, WARN, Check, Tests, worst_of
from bayes_engine.inference.replicates import Replicated
from bayes_engine.models.degradation import residuals
from bayes_engine.models.degradation.engine_margin.paths import Path
from bayes_engine.numerics.arrays import Array

LONG_ERRORS = "errors over long stretches"
REMEDY = (
    "The margin moves in a way that the model lacks. Record every wash and visit, and give more flight conditions as "
    "settings=."
)
MIN_VARIANCE_RATIO = 1.5  # the variance of long sums of errors, over what it should be


def errors_of(paths: Iterable[Path]) -> dict[str, Array]:
    """Each engine's standardised one-step errors, if it has enough."""
    every = {
        path.unit: path.smooth(5).one_step.mean(axis=0)[path.series.reading_rows[path.series.used]] for path in paths
    }
    return residuals.testable(every)


def replicated(path: Path, rng: np.random.Generator) -> Replicated:
    """The corrected readings, with a copy from each sample."""
    series = path.series
    copies = np.array([path.simulate(sample, rng) for sample in range(len(path.theta))])
    copies -= series.effects_in(path.theta) @ np.nan_to_num(series.regressors).T
    return Replicated(path.unit, series.time, np.where(series.used, series.margin, np.nan), copies)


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
    check = worst_of(
        LONG_ERRORS, ((f"the variance ratio of {name}", own.p_above) for name, own in sums.items()), REMEDY
    )
    if check.verdict != FAIL:
        return check
    worst = min(sums.values(), key=lambda own: own.p_above)
    evidence = (
        f"{check.evidence} Sums of consecutive errors have {worst.ratio:.1f} times the variance that the model implies."
    )
    return Check(check.name, FAIL if worst.ratio > MIN_VARIANCE_RATIO else WARN, evidence, REMEDY)


def checks(errors: dict[str, Array]) -> Iterator[Check]:
    """Patterns from one reading to the next hardly move a forecast, so they only warn."""
    yield long_errors(errors)
    remedies = (
        "The errors follow a pattern: give more flight conditions as settings=.",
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
