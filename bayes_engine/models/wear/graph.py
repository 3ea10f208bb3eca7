"""The fleet of wear curves in PyMC."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayes_engine.inference.problem import shipped
from bayes_engine.models.wear.curve import shape

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


FLEET = ("sigma_obs", "fleet_start", "start_sd", "fleet_rise", "rise_spread", "fleet_bend", "bend_sd", "correlation")


@shipped
def graph(g: Graph) -> None:
    """Each unit's log rise and bend are jointly normal about the fleet's; its start is integrated out."""
    fleet = {name: g.variable(name) for name in FLEET}
    rises, bends = _units(g, fleet)
    g.pm.Potential("records", _log_likelihood(g, fleet, rises, bends))


def _units(g: Graph, fleet: dict[str, TensorVariable]) -> tuple[TensorVariable, TensorVariable]:
    """As in `Graph.pooled`, but for two correlated values: each unit is sampled about its approximate posterior.

    (z1, z2) are a unit's standard scores. Its readings alone give its (log rise, bend) a guess and a precision p. In
    terms of the scores, prior and readings together have the precision q and the pull k.
    """
    pm, pt = g.pm, g.pt
    p11, p12, p22, rise_guess, bend_guess = (g.data["evidence"][:, j] for j in range(5))
    noise = fleet["sigma_obs"] ** 2
    log_rise = pt.log(fleet["fleet_rise"])
    # The Cholesky factor of the fleet's covariance is [[s1, 0], [b1, b2]].
    s1 = fleet["rise_spread"]
    b1 = fleet["bend_sd"] * fleet["correlation"]
    b2 = fleet["bend_sd"] * pt.sqrt(1 - fleet["correlation"] ** 2)
    d1, d2 = rise_guess - log_rise, bend_guess - fleet["fleet_bend"]
    h1, h2 = (p11 * d1 + p12 * d2) / noise, (p12 * d1 + p22 * d2) / noise
    k1, k2 = s1 * h1 + b1 * h2, b2 * h2
    q11 = 1 + (p11 * s1**2 + 2 * p12 * s1 * b1 + p22 * b1**2) / noise
    q12 = b2 * (p12 * s1 + p22 * b1) / noise
    q22 = 1 + p22 * b2**2 / noise
    rest = q22 - q12**2 / q11
    z2 = (k2 - q12 * k1 / q11) / rest + g.free("bend_offset", "unit") / pt.sqrt(rest)
    z1 = (k1 - q12 * z2) / q11 + g.free("rise_offset", "unit") / pt.sqrt(q11)
    pm.Potential("pooling", -0.5 * (z1**2 + z2**2 + pt.log(q11 * rest)).sum())
    rises = pm.Deterministic("rise", pt.exp(log_rise + s1 * z1), dims="unit")
    return rises, pm.Deterministic("bend", fleet["fleet_bend"] + b1 * z1 + b2 * z2, dims="unit")


def _log_likelihood(
    g: Graph, fleet: dict[str, TensorVariable], rises: TensorVariable, bends: TensorVariable
) -> TensorVariable:
    """A unit's start is normal about the fleet's, so its errors split into their mean and the scatter about that."""
    pt, data = g.pt, g.data
    unit = data["unit_of"]
    count = data["count"]
    sigma = fleet["sigma_obs"]
    curve = shape(g.options["form"], data["age"], bends[unit], pt)
    error = data["value"] - fleet["fleet_start"] - data["way"] * rises[unit] * curve
    mean = pt.zeros_like(count)[unit].inc(error) / count
    between = sigma**2 + count * fleet["start_sd"] ** 2
    within = ((error - mean[unit]) ** 2).sum() / sigma**2 + 2 * (count - 1).sum() * pt.log(sigma)
    return -0.5 * (within + (count * mean**2 / between + pt.log(between)).sum())
