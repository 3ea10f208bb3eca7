"""Whether the fleet's paths, and a running engine's, are what the model takes them to be."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayes_engine.common.notes import Kind, Note
from bayes_engine.data.readings import Readings
from bayes_engine.inference.check import Check, Tests, graded
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.replicates import tail_probability
from bayes_engine.models.degradation.sensor_paths.engine import Running
from bayes_engine.models.degradation.sensor_paths.paths import LOG_CURVATURE, LOG_LIFE


def fleet_tests(estimates: Estimates[Readings], prior: bool, rng: np.random.Generator) -> Tests:
    """Each engine's estimated parameters against replicates with its own error, which is wide for a censored life."""
    from scipy import stats

    learned = estimates.learned
    mode = learned["modes_of"].argmax(axis=1)
    estimate, error = (learned[name][np.arange(len(mode)), mode] for name in ("estimate", "error"))
    for name, j in (("life", LOG_LIFE), ("curvature", LOG_CURVATURE)):
        variance = estimates["covariance"][:, mode, j, j] + error[:, j, j]
        values = np.vstack([estimate[:, j], rng.normal(estimates["mean"][:, mode, j], np.sqrt(variance))])
        scores = (values - learned["mean"][mode, j]) / np.sqrt(learned["covariance"][mode, j, j] + error[:, j, j])
        found = {"centre": scores.mean(axis=1), "spread": np.log(scores.std(axis=1))}
        if not prior:
            known = scores[:, : len(estimates.data.failed)]  # a censored life has no value, and so no shape
            found |= {"skew": stats.skew(known, axis=1), "tails": np.log(stats.kurtosis(known, axis=1, fisher=False))}
        for what, statistic in found.items():
            yield f"the {what} of the engines' {name}", tail_probability(statistic)


def residual_check(unexplained: float) -> Check:
    """The size of the readings' scatter about the fitted paths."""
    return Check(
        "path residuals",
        graded(unexplained, 1.15, 1.5),
        f"The variance about the fitted paths is {unexplained:.2f} times that of the observation noise.",
        "The sensors do not follow one smooth path to failure: look for washes, repairs or missing settings.",
    )


def outside(grid: Running, misfit: float) -> Iterator[Note]:
    """Warnings for an engine that lies outside what was trained on."""
    engine = grid.engine
    squares, distance = grid.discrepancy()
    if engine.strange:
        text = "some of its readings are in an operating regime that was not trained on, and are not used."
        yield Note(text, Kind.EXTRAPOLATION)
    if not len(engine.time):
        yield Note("it has no usable reading, so its forecast rests on its age alone.", Kind.EVIDENCE)
    if squares > misfit * (1.15 + 5 * np.sqrt(2 / max(engine.z.size, 1))):
        yield Note(
            "its sensors follow no trained path closely, so its forecast is an extrapolation.", Kind.EXTRAPOLATION
        )
    if special.chdtrc(grid.typical.mean.shape[-1], distance / 1.2) < 1e-4:
        yield Note("its path is unlike the training fleet's, so its forecast is an extrapolation.", Kind.EXTRAPOLATION)
