"""The flexible hazard in PyMC, and the coordinates in which it is sampled.

Many records determine some combinations of the changes of slope (the bends) tightly, and leave others to the prior. A
normal approximation to the likelihood tells which. Each combination is then partially centred, as far as it needs at
the current roughness.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_engine.data.lives import Lives
from bayes_engine.inference.coordinates import Linear, LogLinear, Rotated
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import Given, shipped
from bayes_engine.models.lifetime import likelihood
from bayes_engine.models.lifetime.flexible_hazard.knots import Knots
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.parametric import log_age
from bayes_engine.numerics.piecewise import PiecewiseWeibull

if TYPE_CHECKING:
    from bayes_engine.inference.graph import Graph

INTERVAL_POINTS = 16
QUANTILES = (0.1, 0.5, 0.8, 0.95, 0.995)  # of the roughness's prior, at which the approximation is tried


@shipped
def graph(g: Graph) -> None:
    """Declare the model."""
    likelihood.observe_parametric(g, "CensoredFlexibleHazard", declare_hazard(g), hazard_from)


def declare_hazard(g: Graph) -> Given:
    """Declare the parameters. The hazard and the shape at the centre age are sampled about their means given the
    bends."""
    data = g.data
    roughness = g.variable("roughness")
    g.variable("fading")  # it acts only beyond the records
    variance = 1 / (data["bend_precision"] + roughness**-2)
    at = Rotated(data["bend_evidence"] * variance, g.pt.sqrt(variance), data["bend_axes"])
    bend = g.placed("bend", g.pm.Normal, {"mu": 0.0, "sigma": roughness}, at, "knot")
    expected = data["guess"] + (data["pull"] * bend).sum(axis=1)
    shape = g.variable("shape", at=Linear(expected[0], data["axes"][0, 0]))
    level = expected[1] + data["axes"][1, 0] / data["axes"][0, 0] * (shape - expected[0])
    hazard = g.variable("hazard", at=LogLinear(level - data["centre"], data["axes"][1, 1]))
    log_rate = (data["basis"] * bend).sum(axis=1) + shape * (data["knots"] - data["centre"])
    given = {name: data[name] for name in ("knots", "first_shape")}
    given["log_rate"] = log_rate + g.pt.log(hazard) + data["centre"]
    return given


def hazard_from(given: Mapping[str, Array], xp: ModuleType) -> PiecewiseWeibull:
    """The distribution, from what `declare_hazard` returns."""
    return PiecewiseWeibull.through(
        np.ravel(given["knots"]) if xp is np else given["knots"], given["log_rate"], given["first_shape"], xp
    )


class Mode(NamedTuple):
    """The posterior mode of (bends, shape, log rate) at one `roughness`, its `precision`, and the log `evidence`."""

    roughness: float
    point: Array
    precision: Array
    evidence: float


class Cells(NamedTuple):
    """The records as a Poisson regression, in narrow cells of log age."""

    design: Array
    failures: Array
    exposure: Array

    @classmethod
    def of(cls, lives: Lives, knots: Knots) -> Cells:
        """A failure in an interval is spread evenly over it."""
        copies = np.where(lives.failed & (lives.upper > lives.lower), INTERVAL_POINTS, 1)
        rows = np.repeat(np.arange(len(lives)), copies)
        lives, share = lives.take(rows), (np.arange(len(rows)) - np.searchsorted(rows, rows) + 0.5) / copies[rows]
        count = lives.count / copies[rows]
        corners = np.append(knots.log_ages[0] - 3 * knots.spread, knots.log_ages)
        corners = np.union1d(corners, [max(corners[-1], np.log(lives.last.max()))])
        edges = np.interp(np.arange(0, len(corners) - 0.9, 0.25), np.arange(len(corners)), corners)
        end = np.maximum(log_age(lives.lower + share * (lives.last - lives.lower)), edges[0])
        exposure = np.diff(_exposure_up_to(end, count, edges) - _exposure_up_to(log_age(lives.entry), count, edges))
        failures = np.histogram(end - 1e-9 * (end > edges[0]), edges, weights=count * lives.failed)[0]
        used = (exposure > 1e-9) | (failures > 0)
        middle = (edges[1:] + edges[:-1])[used] / 2
        return cls(knots.design(middle), failures[used], np.maximum(exposure, failures * np.diff(edges) / 10)[used])

    def mode(self, roughness: float, mean: Array, sd: Array, start: Array) -> Mode:
        """By Newton's method, under normal priors with this `mean` and `sd` for the shape and the log rate."""
        bends = self.design.shape[1] - 2
        mean = np.append(np.zeros(bends), mean)
        prior = np.append(np.full(bends, roughness), sd) ** -2.0
        point = start
        for _ in range(200):
            expected = self.exposure * np.exp(self.design @ point)
            precision = self.design.T * expected @ self.design + np.diag(prior)
            step = np.linalg.solve(precision, (self.failures - expected) @ self.design - prior * (point - mean))
            rise = (self.design @ step).max()
            point = point + step / max(rise / 2, 1)
            if step @ precision @ step < 1e-3:
                break
        height = self.failures @ self.design @ point - expected.sum() - prior @ (point - mean) ** 2 / 2
        return Mode(roughness, point, precision, height + (np.log(prior).sum() - np.linalg.slogdet(precision)[1]) / 2)


def _exposure_up_to(x: Array, count: Array, edges: Array) -> Array:
    """For each edge, the total over the units of the log age lived between the first edge and that one."""
    x = np.clip(x, edges[0], edges[-1]) - edges[0]
    cell = np.searchsorted(edges - edges[0], x)
    passed, lived = (np.bincount(cell, own, len(edges)).cumsum() for own in (count, count * x))
    return lived + (count.sum() - passed) * (edges - edges[0])


def initial_mode(lives: Lives, knots: Knots, priors: Mapping[str, Prior]) -> Mode:
    """Return the mode at the most probable of a few values of the roughness."""
    cells = Cells.of(lives, knots)
    shape, hazard = (priors[name].frozen().ppf([0.16, 0.84]) for name in ("shape", "hazard"))
    ends = np.array([shape, np.log(hazard) + knots.centre])
    point = np.zeros(cells.design.shape[1])
    point[-1] = np.log((cells.failures.sum() + 0.5) / cells.exposure.sum())
    modes = []
    for roughness in priors["roughness"].frozen().ppf(QUANTILES):
        modes.append(cells.mode(roughness, ends.mean(axis=1), np.diff(ends)[:, 0] / 2, point))
        point = modes[-1].point
    weights = np.log(np.minimum(QUANTILES, np.subtract(1, QUANTILES)))
    return modes[int(np.argmax(weights + [mode.evidence for mode in modes]))]


def coordinate_inputs(mode: Mode) -> dict[str, Array]:
    """What the records alone say of the bends, along independent axes; and of the shape and log rate given them."""
    bends = mode.point[:-2]
    covariance = np.linalg.inv(mode.precision[-2:, -2:])
    regression = -covariance @ mode.precision[-2:, :-2]
    precision = mode.precision[:-2, :-2] + mode.precision[:-2, -2:] @ regression
    values, axes = np.linalg.eigh(precision)
    return {
        "bend_precision": np.maximum(values - mode.roughness**-2, 0),
        "bend_evidence": values * (bends @ axes),
        "bend_axes": axes,
        "guess": mode.point[-2:] - regression @ bends,
        "pull": regression,
        "axes": np.linalg.cholesky(covariance),
    }
