"""The margin in PyMC. The filter integrates out the states, the events' gains and each run's own rates."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.coordinates import Linear
from bayes_engine.inference.problem import Given, shipped
from bayes_engine.models.degradation.engine_margin import block_means, coordinates, kalman, noise_coordinates, smoother
from bayes_engine.models.degradation.engine_margin.layout import FIRST, LAST, VALUE
from bayes_engine.models.degradation.engine_margin.parameters import REPARAMETERISED, theta_of
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


@shipped
def graph(g: Graph) -> None:
    """The fleet's parameters, whose number does not grow with its engines."""
    pt, data, free = g.pt, g.data, g.options["free"]
    values = {name: data[f"fixed_{name}"] for name in g.options["fixed"]}
    values |= {name: g.variable(name) for name in free if name not in REPARAMETERISED}
    values |= noise_coordinates.declare(g, values["transient_time"])
    values["acceleration"] = coordinates.acceleration(g)
    if "lag_sd" in free:
        values["lag_sd"] = coordinates.lag(g)
    values |= coordinates.run_starts(g, values)
    if "break_in" in free:
        values |= coordinates.typical_run(g, values)
    if "fouling_rate" in free:
        values |= coordinates.fouling(g, values["fouling_sd"])
    if "effects" in free:
        values["effects"] = g.variable("effects", "axis", at=Linear(data["effects_guess"], data["effects_error"]))
    theta = theta_of(values, pt, data)
    given = {"theta": theta, "remainder": block_means.remainder(theta, values.get("effects"), data, pt)}
    given |= {name: data[name] for name in ("series", "engines", "threshold", "sign")}
    g.observe("MarginFilter", given, partial(_log_density, g), _draw)


def _log_density(g: Graph, value: TensorVariable, given: Given) -> TensorVariable:
    """Each reading's density given those before it. The remainder is 0, except in the sampler's surrogate."""
    seen = g.pt.nonzero(~g.pt.isnan(given["series"][:, VALUE]))[0]
    series = given["series"][seen, VALUE].set(given["sign"] * (value - given["threshold"]))
    arguments = given["theta"][None], series, given["engines"], 0.0
    return g.kernel(kalman.loglik_and_score, *arguments, terms=kalman.one_step_logliks) + given["remainder"]


def _draw(given: Given, rng: np.random.Generator) -> Array:
    margins = []
    for engine in given["engines"]:
        rows = given["series"][int(engine[FIRST]) : int(engine[LAST])]
        margins.append(smoother.simulate(kalman.own_theta(given["theta"], engine), rows, rng))
    return given["threshold"] + given["sign"] * np.concatenate(margins)[~np.isnan(given["series"][:, VALUE])]
