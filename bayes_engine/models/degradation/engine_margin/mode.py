"""The posterior mode. It is the point estimate, the basis of the screening, and the centre of the sampler's
coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayes_engine.common.errors import DataError
from bayes_engine.inference.priors import Prior
from bayes_engine.models.degradation.engine_margin import kalman
from bayes_engine.models.degradation.engine_margin.parameters import SHARES, SIGNED, thetas
from bayes_engine.models.degradation.engine_margin.run_starts import OF_GROUPS, RunStarts
from bayes_engine.numerics.arrays import Array

DIFFERENCE_STEP = 1e-6
LINKS = {"identity": (np.positive, np.positive), "log": (np.log, np.exp), "logit": (special.logit, special.expit)}


def _link(name: str, prior: Prior) -> str:
    if name in SHARES:
        return "logit"
    return "identity" if name in SIGNED and (name != "acceleration" or prior.link()[0] != "log") else "log"


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """An approximate log posterior in standardised coordinates x.

    Each prior is replaced by the normal distribution with the same central 68%, on the log scale for a positive
    parameter and on the logit scale for a share. `places` has each parameter's index in x, or its slice if it is a
    vector. For `workscope_loss`, x holds the standard scores about the mean loss.
    """

    places: Mapping[str, int | slice]
    links: Mapping[str, str]
    centre: Array
    width: Array
    fixed: Mapping[str, float]
    starts: RunStarts

    @classmethod
    def of(cls, priors: Mapping[str, Prior], fixed: Mapping[str, float], starts: RunStarts) -> LogPosterior:
        """For those of the `priors` that are not `fixed`."""
        free = {name: prior for name, prior in priors.items() if name not in fixed}
        if "workscope_sd" in free:
            free["workscope_loss"] = Prior("Normal", mu=0.0, sigma=1.0)
        sizes = dict.fromkeys(OF_GROUPS, len(starts.groups) - 1)
        sizes |= {"effects": starts.effects, "workscope_loss": len(starts.workscopes)}
        links = {name: "identity" if name in sizes else _link(name, prior) for name, prior in free.items()}
        places: dict[str, int | slice] = {}
        marks = np.empty((2, 0))
        for name, prior in free.items():
            first, size = marks.shape[1], sizes.get(name, 1)
            places[name] = slice(first, first + size) if name in sizes else first
            own = LINKS[links[name]][0](prior.frozen().ppf([[0.16], [0.84]]))
            if own.shape[1] not in (1, size):
                raise DataError(f"Each parameter of the prior for {name} must be one number or a list of {size}.")
            marks = np.hstack([marks, np.broadcast_to(own, (2, size))])
        return cls(places, links, marks.mean(axis=0), np.ptp(marks, axis=0) / 2, fixed, starts)

    def values(self, x: Array) -> dict[str, Array]:
        """For each row of x."""
        line = self.centre + self.width * x
        values = {name: LINKS[self.links[name]][1](line[:, place]) for name, place in self.places.items()}
        if "workscope_loss" in values:
            mean = np.reshape(values.get("restoration_loss", 0.0), (-1, 1))
            values["workscope_loss"] = mean + values["workscope_sd"][:, None] * values["workscope_loss"]
        return values

    def thetas(self, x: Array) -> Array:
        """The filter's theta for each row of x."""
        return thetas(self.values(x), self.fixed, self.starts)

    def theta(self, x: Array) -> Array:
        """The filter's theta at one x."""
        return self.thetas(x[None])[0]

    def at(self, values: Mapping[str, Array | float], others: Array | None = None) -> Array:
        """The x that has these values. For the rest it has the `others`, or else the priors' centre."""
        x = np.zeros(len(self.centre)) if others is None else others.copy()
        for name in values.keys() & self.places.keys():
            place = self.places[name]
            x[place] = (LINKS[self.links[name]][0](values[name]) - self.centre[place]) / self.width[place]
        return np.clip(x, -1e3, 1e3)

    def loss(self, x: Array, series: Array, engines: Array) -> tuple[float, Array]:
        """Return the negative log posterior and its gradient."""
        near = self.thetas(np.vstack([x, x + DIFFERENCE_STEP * np.eye(len(x))]))
        loglik, score = kalman.loglik_and_score(near[:1], series, engines, 0.0)
        if not np.isfinite(score).all() or not np.isfinite(loglik[0]):
            return 1e15, x
        return x @ x / 2 - loglik[0], x - (near[1:] - near[0]) @ score[0] / DIFFERENCE_STEP

    def root(self, x: Array, series: Array, engines: Array) -> Array:
        """Return R, where R R' is the inverse of the curvature. The curvature is held to at least the prior's."""
        slopes = np.array([self.loss(x + step, series, engines)[1] for step in 1e-3 * np.eye(len(x))])
        curvature = (slopes - self.loss(x, series, engines)[1]) / 1e-3
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        return axes / np.sqrt(np.maximum(np.abs(sizes), 1))

    def maximum(self, start: Array, series: Array, engines: Array) -> Array:
        """The search is scaled by the curvature, as the data settle some parameters a thousand times better."""
        x = start
        for _ in range(2):
            root = self.root(x, series, engines)

            def loss(z: Array, x: Array = x, root: Array = root) -> tuple[float, Array]:
                with np.errstate(all="ignore"):
                    value, slope = self.loss(x + root @ z, series, engines)
                return value, slope @ root

            options = {"maxcor": 30, "gtol": 0.01, "ftol": 1e-10, "maxiter": 150}
            move = optimize.minimize(loss, 0 * x, jac=True, method="L-BFGS-B", options=options).x
            x = x + root @ move
            if move @ move < len(x):  # the curvature was already that of the mode
                break
        return x

    def sds(self, x: Array, root: Array) -> dict[str, Array]:
        """Return each parameter's sd in the normal approximation about x, by the delta method."""
        near = self.values(np.vstack([x, x + DIFFERENCE_STEP * root.T]))
        return {name: np.linalg.norm(value[1:] - value[0], axis=0) / DIFFERENCE_STEP for name, value in near.items()}
