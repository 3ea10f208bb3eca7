"""The life of a new unit, whose start, rise and bend are drawn from the fleet's."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Estimates
from bayes_engine.life import Life, ignoring_overflow
from bayes_engine.models.degradation.new_unit import from_new
from bayes_engine.models.degradation.wear_curve.curve import Curve, shape
from bayes_engine.models.degradation.wear_curve.graph import FLEET
from bayes_engine.models.degradation.wear_curve.settings import WearSettings
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.distributions import Table, scores_of

DRAWS = 400
NODES = 120
BENDS, STARTS = 41, 5  # points of quadrature


def _ages(model: WearSettings, fleet: dict[str, Array]) -> Array:
    """In units of the reference age: close together about the typical curve's life, and spread wide on either side."""
    start, rise, bend = (np.median(fleet[f"fleet_{name}"], keepdims=True) for name in ("start", "rise", "bend"))
    typical = Curve(model.form, -model.sign, model.threshold, 1.0, 0.0, start, 0 * start, rise, bend)
    centre = np.clip(typical.inverse(np.log([2.0])).item(), 1e-3, 1e3)
    return centre * np.exp(0.05 * np.sinh(np.linspace(-5.6, 5.6, NODES)))


def _risk(model: WearSettings, fleet: dict[str, Array], ages: Array) -> Array:
    """(draw, age). Given the start and the bend, the log rise that is needed by an age has a normal tail."""
    scores = np.linspace(-5, 5, BENDS)
    offsets, masses = np.polynomial.hermite_e.hermegauss(STARTS)
    spread, rho = fleet["rise_spread"], fleet["correlation"]
    risk = np.zeros((len(spread), len(ages)))
    for score, probability in zip(scores, special.softmax(-(scores**2) / 2)):
        worn = np.log(fleet["fleet_rise"] * shape(model.form, ages, fleet["fleet_bend"] + fleet["bend_sd"] * score))
        for offset, mass in zip(offsets, masses / masses.sum()):
            needed = np.log(np.maximum(model.margin(fleet["fleet_start"] + fleet["start_sd"] * offset), 1e-300))
            risk += (
                probability
                * mass
                * special.ndtr((worn + spread * rho * score - needed) / (spread * np.sqrt(1 - rho**2)))
            )
    return np.minimum(risk, 1)


@ignoring_overflow
def life(model: WearSettings, estimates: Estimates[Readings]) -> Life:
    """See `Fit.new_life`."""
    draws = weighted.thin(estimates.size, DRAWS)
    fleet = {name: estimates[name][draws, None] for name in FLEET}
    ages = _ages(model, fleet)
    distribution = Table(ages * estimates.learned["reference"], scores_of(-np.log1p(-_risk(model, fleet, ages))))
    return from_new(distribution, draws, len(estimates.learned["units"]))
