"""The fleet in PyMC. The records are each unit's block means, and then each unit's life or the age that it reached."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.coordinates import Linear, LogAbove, Softplus
from bayes_engine.inference.problem import Given, shipped
from bayes_engine.models.degradation.fleet_curve import likelihood, pointwise, process
from bayes_engine.models.degradation.fleet_curve.fleet import theta_of
from bayes_engine.models.degradation.fleet_curve.likelihood import COUNT, MARGIN
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.parametric import LognormalDistribution

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


CONSTANTS = ("blocks", "frame", "running", "reached", "threshold", "new_margin")


@shipped
def graph(g: Graph) -> None:
    """The life of a unit that has not ended is a parameter, so its readings count toward the shape as well."""
    pt, data = g.pt, g.data
    values = _parameters(g)
    given = {"theta": theta_of(values, pt.abs(data["new_margin"]), pt)}
    given |= {"mean": pt.log(values["life"]), "sd": values["life_spread"]}
    if g.options["censored"]:
        given["unit_life"] = _censored_lives(g, given["mean"], given["sd"])
    g.observe("FleetCurve", given | {name: data[name] for name in CONSTANTS}, partial(_log_density, g), draw)


def _parameters(g: Graph) -> dict[str, TensorVariable]:
    """At the coordinates that `start.coordinates` places."""
    pt, data = g.pt, g.data
    tilt = g.variable("tilt")
    tilted = tilt - data["tilt_guess"]
    bow = g.variable("bow", at=Linear(data["bow_guess"] + data["bow_slope"] * tilted, pt.ones_like(tilt)))
    along = data["departure_slopes"][0] * tilted + data["departure_slopes"][1] * (bow - data["bow_guess"])
    knees = {name: data[f"{name}_knee"] * (pt.exp(along) if name == "departure" else 1) for name in g.options["eased"]}
    others = ("life", "life_spread", *process.SIZES, "smoothness")
    values = {name: g.variable(name, at=Softplus(knees[name]) if name in knees else None) for name in others}
    return values | {"tilt": tilt, "bow": bow}


def _censored_lives(g: Graph, mean: TensorVariable, sd: TensorVariable) -> TensorVariable:
    """Lognormal, given that each unit has reached its age. As in `Graph.member`, a guess and its precision choose the
    sampler's coordinates."""
    pt, data = g.pt, g.data

    def log_density(value: TensorVariable, given: Given) -> TensorVariable:
        distribution = LognormalDistribution(given["mean"], given["sd"])
        return distribution.log_pdf(pt.log(value), pt) - pt.log(value) - distribution.log_sf(given["floor"], pt)

    def lives(given: Given, at: LogAbove) -> TensorVariable:
        return pt.exp(g.pm.TruncatedNormal.dist(given["mean"], given["sd"], lower=given["floor"]))

    floor = pt.log(data["reached"][data["running"]])
    weight = data["life_precision"] * sd**2
    at = LogAbove(mean + (data["life_guess"] - mean) * weight / (1 + weight), sd / pt.sqrt(1 + weight), floor)
    given = {"floor": floor, "mean": mean, "sd": sd}
    return g.latent("unit_life", "SurvivingLognormal", given, log_density, lives, at, "running_unit")


def _log_density(g: Graph, value: TensorVariable, given: Given) -> TensorVariable:
    """Return each block's density given the lives and the earlier blocks, and then each life's censored density."""
    pt = g.pt
    unit, place = pt.nonzero(given["blocks"][COUNT].T > 0)
    margin = (value[: unit.shape[0]] - given["threshold"]) / given["new_margin"]
    blocks = given["blocks"][MARGIN, place, unit].set(margin)
    log_age = pt.log(value[unit.shape[0] :])
    distribution = LognormalDistribution(given["mean"], given["sd"])
    lives = distribution.log_pdf(log_age, pt) - log_age
    log_life = log_age
    if censored := "unit_life" in given:
        lives = lives[given["running"]].set(distribution.log_sf(log_age[given["running"]], pt))
        log_life = log_age[given["running"]].set(pt.log(given["unit_life"]))
    arguments = pt.concatenate([given["theta"], log_life])[None], blocks, given["frame"], float(censored)
    readings = g.kernel(likelihood.loglik_and_score, *arguments, terms=pointwise.one_step_logliks)
    log_scaling = pt.log(pt.abs(given["new_margin"])) * unit.shape[0] / readings.shape[0]
    return pt.concatenate([readings - log_scaling, lives])


def draw_margins(theta: Array, log_life: Array, blocks: Array, frame: Array, rng: np.random.Generator) -> Array:
    """(unit, place): block means of units with these lives, about a shape from its prior."""
    units = likelihood.placed(log_life, blocks, frame)
    root = np.linalg.cholesky(process.prior_precision(theta)[0])
    f, g = np.split(np.linalg.solve(root.T, rng.standard_normal(len(root))), 2)
    shape = np.einsum("iks,ks->si", units.terms, f[:, None] + g[:, None] * units.z)
    own = np.moveaxis(process.covariance(theta, units.x, blocks[COUNT], frame[process.END_SD]), -1, 0)
    departure = (np.linalg.cholesky(own) @ rng.standard_normal((*shape.shape, 1)))[..., 0]
    return shape + departure + frame[process.END_MARGIN] * units.x.T


def draw(given: Given, rng: np.random.Generator) -> Array:
    """Block means at the units' own lives; and lives drawn afresh, each seen no further than a running unit's age."""
    running = given["running"]
    log_life = np.log(given["reached"])
    log_life[running] = np.log(given.get("unit_life", []))
    margins = draw_margins(given["theta"], log_life, given["blocks"], given["frame"], rng)[given["blocks"][COUNT].T > 0]
    lives = rng.lognormal(given["mean"], given["sd"], len(log_life))
    lives[running] = np.minimum(lives[running], given["reached"][running])
    return np.concatenate([given["threshold"] + given["new_margin"] * margins, lives])
