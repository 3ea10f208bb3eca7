"""Whether a fleet wears in a way that the curve's form cannot forecast."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from bayes_engine.common.display import counted, percent, rounded
from bayes_engine.data.readings import Readings
from bayes_engine.inference.check import Check
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.degradation import hindcast, misspecification
from bayes_engine.models.degradation.wear_curve import posterior, unit_fit
from bayes_engine.models.degradation.wear_curve.curve import shape
from bayes_engine.models.degradation.wear_curve.settings import WearSettings
from bayes_engine.models.degradation.wear_curve.unit_fit import Series
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

DRAWS = 200
MIN_READINGS = 6
MIN_MISFIT_SHARE = 0.015  # the shared pattern's root mean square, as a share of a record's range


def _leftover(model: WearSettings, age: Array, value: Array, bend: float) -> Array:
    """The readings' parts along the cubic and the quartic in age that no curve near this one has."""
    curve, bent = (shape(model.form, age, np.float64(bend + nudge)) for nudge in (0, 0.01))
    across = 2 * (age - age[0]) / np.ptp(age) - 1
    axes, lengths = np.linalg.qr(np.column_stack([np.ones(len(age)), curve, bent - curve, across**3, across**4]))
    return (np.sign(np.diag(lengths)) * (value @ axes))[3:]


def _bend(model: WearSettings, estimates: Estimates[Readings]) -> misspecification.Bend | None:
    series = unit_fit.series_of(estimates.data).values()
    units = [(own, bend) for own, bend in zip(series, np.median(estimates["bend"], axis=0)) if _is_long(own)]
    if len(units) < 2:
        return None
    parts = np.array([_leftover(model, t / estimates.learned["reference"], y, bend) for (t, y), bend in units])
    p = min(1, 2 * min(misspecification.shared(scores) for scores in parts.T / np.median(estimates["sigma_obs"])))
    ranges = np.array([np.ptp(own.value) * np.sqrt(len(own.value)) for own, _ in units])
    share = float(np.hypot(*np.median(parts / ranges[:, None], axis=0)))
    shown = f"p = {rounded(p, digits=2)}" if p > 1e-6 else "p < 1e-6"
    evidence = (
        f"The {counted(len(units), 'unit')} share a departure from the {model.form} form that amounts to "
        f"{percent(share)} of a record's range ({shown})."
    )
    return misspecification.Bend(p, share > MIN_MISFIT_SHARE, evidence)


def _is_long(series: Series) -> bool:
    return len(series.time) >= MIN_READINGS and np.ptp(series.value) > 0


def _risk(model: WearSettings, estimates: Estimates[Readings], known: Readings, ahead: Array) -> Array:
    """As for a unit that the fit has not seen."""
    ((curve, log_weights),) = posterior.curves(model, estimates, known, fitted={}).values()
    with np.errstate(all="ignore"):
        return special.softmax(log_weights) @ np.nan_to_num(-np.expm1(-curve.cumulative_hazard(ahead)))


def checks(model: WearSettings, estimates: Estimates[Readings]) -> Iterator[Check]:
    """The evidence of all units together."""
    some = estimates.take(weighted.thin(estimates.size, DRAWS))
    return misspecification.checks(
        _bend(model, some), hindcast.hindcasts_of(model, some.data, partial(_risk, model, some))
    )
