"""The mixture in PyMC.

The parts are sampled in no order, and sorted afterwards. An order imposed on the sampler would be a wall where two
scales meet, and would cut the posterior of overlapping parts into pieces that a chain cannot pass between.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayes_engine.inference.coordinates import LogLinear
from bayes_engine.inference.problem import shipped
from bayes_engine.models.lifetime import anchors, likelihood, scale_prior
from bayes_engine.models.lifetime.anchors import Form
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.mixtures import Mixture

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph

CONCENTRATION = 3.0  # of the Dirichlet prior; above 1, a part that is not needed joins another and does not vanish
SCALE_SD = 2.0  # of the prior of a log scale, where every unit has failed


class Contributions(NamedTuple):
    """The parts' scales, by what each adds to the hazard at its own reference age, whose log is the `centre`.

    The first coordinate is the log of the total, and the others the logs of later parts' ratios to the first. Records
    with few failures fix the total, and leave open which part it comes from.
    """

    centre: TensorVariable
    shape: TensorVariable
    log_share: TensorVariable

    @classmethod
    def of(cls, log_ages: Array, shape: Array, log_share: Array, xp: ModuleType) -> Contributions:
        """Each reference is where the part's hazard is its mean over some rising `log_ages`, given as (part, age)."""
        top = log_ages[:, -1]
        mean = xp.exp(shape[:, None] * (log_ages - top[:, None])).sum(axis=1) / log_ages.shape[1]
        return cls(top + xp.log(mean) / shape, shape, log_share)

    def _log_scale(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        ratios = xp.concatenate([xp.zeros(1), x[1:]])
        return self.centre - (x[0] + ratios - xp.log(xp.exp(ratios).sum()) - self.log_share) / self.shape

    def value(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return xp.exp(self._log_scale(x, xp))

    def coordinate(self, value: TensorVariable, xp: ModuleType) -> TensorVariable:
        logs = self.log_share + self.shape * (self.centre - xp.log(value))
        return xp.concatenate([xp.log(xp.exp(logs).sum())[None], logs[1:] - logs[0]])

    def log_jacobian(self, x: TensorVariable, xp: ModuleType) -> TensorVariable:
        return self._log_scale(x, xp) - xp.log(self.shape)


@shipped
def graph(g: Graph) -> None:
    """Declare the model. With a cure fraction, `split` divides the `failing_share` among the parts."""
    parts = g.options["parts"]
    given = {"shape": g.variable("shape", "part")}
    name = "split" if g.options["immune"] else "share"
    share = (
        g.shares(name, g.data["concentration"], g.data["share_centre"], "part")
        if parts > 1
        else g.pt.ones_like(given["shape"])
    )
    if g.options["immune"]:
        given["failing_share"] = g.variable("failing_share")
        share = g.pm.Deterministic("share", given["failing_share"] * share, dims="part")
    at = {
        "prior": None,
        "log": LogLinear(g.pt.zeros_like(share), g.pt.ones_like(share)),
        "contributions": Contributions.of(g.data["log_ages"], given["shape"], g.pt.log(share), g.pt),
    }[g.options["coordinates"]]
    width = scale_prior.score_width(SCALE_SD, g.data["rarity"], 1 / given["shape"], g.pt)
    scale = scale_prior.declare(g, "scale", g.data["log_middle"], width, at, "part", Form(1 / given["shape"]))
    given |= {"scale": scale, "share": share}
    likelihood.observe_parametric(g, "CensoredWeibullMixture", given, partial(distribution, parts))


def distribution(parts: int, values: Mapping[str, Array], xp: ModuleType) -> Mixture:
    """From the parameters by name."""
    shape, scale, share = (
        values[name].T[..., None] if xp is np else values[name] for name in ("shape", "scale", "share")
    )
    immune = 1 - values["failing_share"] if "failing_share" in values else None
    if immune is not None and xp is np:
        immune = np.maximum(immune, 1e-300)[:, None]
    return Mixture(parts, shape, xp.log(scale), share, immune)


def in_order(values: Mapping[str, Array]) -> dict[str, Array]:
    """The parts of each draw by rising scale."""
    order = np.argsort(values["scale"], axis=-1)
    names = [
        name
        for name in ("shape", "scale", scale_prior.SCORE, "share", "split", *anchors.named(values))
        if name in values
    ]
    return {name: np.take_along_axis(values[name], order, axis=-1) for name in names}
