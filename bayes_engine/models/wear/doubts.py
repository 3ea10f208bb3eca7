"""Whether a fleet wears in a way that the curve's form cannot forecast."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes_engine.data.readings import Readings
from bayes_engine.display import counted, figure, percent
from bayes_engine.inference.check import Check
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models import hindsight, misled
from bayes_engine.models.wear import own_curve, posterior
from bayes_engine.models.wear.curve import shape
from bayes_engine.models.wear.own_curve import Series
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from bayes_engine.models.wear.model import WearCurve

DRAWS = 200
LEAST_READINGS = 6
MATTERS = 0.015  # the shared pattern's root mean square, as a share of a record's range


def _leftover(model: WearCurve, age: Array, value: Array, bend: float) -> Array:
    """The readings' parts along the cubic and the quartic in age that no curve near this one has."""
    curve, bent = (shape(model.form, age, np.float64(bend + nudge)) for nudge in (0, 0.01))
    across = 2 * (age - age[0]) / np.ptp(age) - 1
    axes, lengths = np.linalg.qr(np.column_stack([np.ones(len(age)), curve, bent - curve, across**3, across**4]))
    return (np.sign(np.diag(lengths)) * (value @ axes))[3:]


def _bend(model: WearCurve, estimates: Estimates[Readings]) -> misled.Bend | None:
    series = own_curve.series_of(estimates.data).values()
    units = [(own, bend) for own, bend in zip(series, np.median(estimates["bend"], axis=0)) if _is_long(own)]
    if len(units) < 2:
        return None
    parts = np.array([_leftover(model, t / estimates.learned["reference"], y, bend) for (t, y), bend in units])
    p = min(1, 2 * min(misled.shared(scores) for scores in parts.T / np.median(estimates["sigma_obs"])))
    ranges = np.array([np.ptp(own.value) * np.sqrt(len(own.value)) for own, _ in units])
    share = float(np.hypot(*np.median(parts / ranges[:, None], axis=0)))
    shown = f"p = {figure(p, digits=2)}" if p > 1e-6 else "p < 1e-6"
    evidence = (
        f"What the {counted(len(units), 'unit')} share of their departure from the {model.form} form is "
        f"{percent(share)} of a record's range ({shown})."
    )
    return misled.Bend(p, share > MATTERS, evidence)


def _is_long(series: Series) -> bool:
    return len(series.time) >= LEAST_READINGS and np.ptp(series.value) > 0


def _risk(model: WearCurve, estimates: Estimates[Readings], known: Readings, ahead: Array) -> Array:
    """As for a unit that the fit has not seen."""
    ((curve, log_weights),) = posterior.curves(model, estimates, known, fitted={}).values()
    with np.errstate(all="ignore"):
        return special.softmax(log_weights) @ np.nan_to_num(-np.expm1(-curve.hazard(ahead)))


def checks(model: WearCurve, estimates: Estimates[Readings]) -> Iterator[Check]:
    """The evidence of all units together."""
    some = estimates.take(weighted.thin(estimates.size, DRAWS))
    return misled.checks(_bend(model, some), hindsight.trials_of(model, some.data, partial(_risk, model, some)))
