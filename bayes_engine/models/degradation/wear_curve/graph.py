"""The fleet of wear curves in PyMC."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.problem import Given, shipped
from bayes_engine.models.degradation.wear_curve.curve import growth
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


FLEET = ("sigma_obs", "fleet_start", "start_sd", "fleet_rise", "rise_spread", "fleet_bend", "bend_sd", "correlation")
TINY = 1e-6  # a precision that says nothing, and can still be divided by


@shipped
def graph(g: Graph) -> None:
    """Each unit's log rise and bend are jointly normal about the fleet's; its start is integrated out."""
    fleet = {name: g.variable(name) for name in FLEET}
    rises, bends = _units(g, fleet)
    unit = g.data["unit_of"]
    form = g.options["form"]
    factors = g.data["way"] * rises / growth(form, np.float64(1), bends, g.pt)
    wear = factors[unit] * growth(form, g.data["age"], bends[unit], g.pt)
    given = {"curve": fleet["fleet_start"] + wear, "noise": fleet["sigma_obs"], "start_sd": fleet["start_sd"]}
    g.observe("SharedStart", given | {"first": g.data["first"]}, partial(_log_density, g), _draw)


def _units(g: Graph, fleet: dict[str, TensorVariable]) -> tuple[TensorVariable, TensorVariable]:
    """The rise, and then the bend given the rise.

    A unit's readings alone give its (log rise, bend) a guess and a precision p. What they say of the rise, with the
    bend integrated out, and then of the bend, places the sampler's coordinates.
    """
    pt = g.pt
    p11, p12, p22 = (g.data["evidence"][:, j] / fleet["sigma_obs"] ** 2 for j in range(3))
    rise_guess, bend_guess = g.data["evidence"][:, 3], g.data["evidence"][:, 4]
    typical = pt.log(fleet["fleet_rise"])
    slope = fleet["bend_sd"] * fleet["correlation"] / fleet["rise_spread"]
    variance = fleet["bend_sd"] ** 2 * (1 - fleet["correlation"] ** 2)
    damping = variance / (1 + p22 * variance)
    rise_score = p11 * (rise_guess - typical) + p12 * (bend_guess - fleet["fleet_bend"])
    bend_score = p12 * (rise_guess - typical) + p22 * (bend_guess - fleet["fleet_bend"])
    coupling = p12 + slope * p22
    precision = p11 + slope * (p12 + coupling) - damping * coupling**2 + TINY
    guess = typical + (rise_score + (slope - damping * coupling) * bend_score) / precision
    rises = g.member("rise", typical, fleet["rise_spread"], (guess, precision), "unit", log=True)
    expected = fleet["fleet_bend"] + slope * (pt.log(rises) - typical)
    guess = bend_guess + p12 * (rise_guess - pt.log(rises)) / (p22 + TINY)
    return rises, g.member("bend", expected, pt.sqrt(variance), (guess, p22), "unit")


def _log_density(g: Graph, value: TensorVariable, given: Given) -> TensorVariable:
    """Each reading's density given its unit's earlier ones, which tell of the unit's start."""
    pt = g.pt
    first = given["first"]
    error = value - given["curve"]
    before = pt.cumsum(error, axis=0) - error
    earlier = pt.arange(first.shape[0]) - first
    gain = 1 / (pt.arange(earlier.max() + 1) + (given["noise"] / given["start_sd"]) ** 2)  # by the readings before
    variance = given["noise"] ** 2 * (1 + gain)
    innovation = error - gain[earlier] * (before - before[first])
    return -0.5 * (innovation**2 * (1 / variance)[earlier] + pt.log(2 * np.pi * variance)[earlier])


def _draw(given: Given, rng: np.random.Generator) -> Array:
    starts = rng.normal(0, given["start_sd"], len(given["first"]))[given["first"]]
    return rng.normal(given["curve"] + starts, given["noise"])
