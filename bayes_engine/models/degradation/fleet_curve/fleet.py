"""The fleet in some posterior draws, and the posterior of one more unit's life on a grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import special

from bayes_engine.models.degradation.fleet_curve import pointwise
from bayes_engine.models.degradation.fleet_curve.history import BLOCKS, History, Record
from bayes_engine.models.degradation.fleet_curve.process import LIFE_CENTRE, LIFE_SD, SIZES
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

DEGREES_OF_FREEDOM = 6  # of the Student's t distributions that stand in for normal ones in a forecast
BANDWIDTH = 0.35  # of the kernel on each life of the history, in sds of the log life
OUTLYING_LIFE_PROBABILITY = 0.003  # the prior probability of a life that has nothing to do with the fleet's
BINS = 100
FINER_BINS = 40


def theta_of(values: Mapping[str, Array], scale: float, xp: ModuleType = np) -> Array:
    """The kernels' parameters, along the last axis."""
    sizes = [xp.log(values[name] / scale) for name in SIZES]
    return xp.stack([*sizes, xp.log(values["smoothness"]), values["tilt"], values["bow"]], axis=-1)


def _student(x: Array, centre: Array | float, scale: Array | float) -> Array:
    height = 1 / (np.sqrt(DEGREES_OF_FREEDOM) * special.beta(0.5, DEGREES_OF_FREEDOM / 2))
    return height / scale * (1 + ((x - centre) / scale) ** 2 / DEGREES_OF_FREEDOM) ** (-(DEGREES_OF_FREEDOM + 1) / 2)


@dataclass(frozen=True, eq=False)
class Grid:
    """Bins of a unit's remaining life. For each (sample, bin): the `log_prior`, and the `loglik` of its readings, whose
    squared distance from the fleet is `misfit` for each block."""

    edges: Array
    log_life: Array
    log_prior: Array
    loglik: Array
    misfit: Array

    def mass(self, power: Array | float = 1.0, uninformative: Array | float = 0.0) -> Array:
        """Return each bin's probability, with the likelihood tempered by `power` and mixed with the prior by
        `uninformative`.
        """
        informed = special.softmax(self.log_prior + power * self.loglik, axis=-1)
        return (1 - uninformative) * informed + uninformative * special.softmax(self.log_prior, axis=-1)


@dataclass(frozen=True, eq=False)
class Fleet:
    """For each sample: `theta`, the `log_lives` of the history's units, and the `mean` and `sd` of a new one's."""

    history: History
    theta: Array
    log_lives: Array
    mean: Array
    sd: Array

    @classmethod
    def of(cls, history: History, values: Mapping[str, Array]) -> Fleet:
        """From draws or point estimates."""
        log_lives = np.tile(np.log(history.reached), (len(values["life"]), 1))
        if history.running:
            log_lives[:, ~history.ended] = np.log(values["unit_life"])
        return cls(history, theta_of(values, history.scale), log_lives, np.log(values["life"]), values["life_spread"])

    @cached_property
    def typical(self) -> Fleet:
        """One sample at the centre of these, whose spread of lives allows for the uncertainty of their mean."""
        sd = np.sqrt([np.mean(self.sd**2) + self.mean.var()])
        middle = len(self.theta) // 2
        theta = self.theta.mean(axis=0, keepdims=True)
        return Fleet(self.history, theta, self.log_lives[[middle]], self.mean.mean(keepdims=True), sd)

    def _evidence(self, places: slice) -> Array:
        blocks = np.ascontiguousarray(self.history.blocks[..., places])
        samples = zip(self.theta, np.ascontiguousarray(self.log_lives[:, places]))
        return np.array([pointwise.total_evidence(*sample, blocks, self.history.frame) for sample in samples])

    @cached_property
    def _all_evidence(self) -> Array:
        return self._evidence(slice(None))

    def evidence(self, without: int | None) -> Array:
        """For each sample, what the history says of the shape, `without` the unit at that place."""
        return self._all_evidence - (0 if without is None else self._evidence(slice(without, without + 1)))

    def _prior(self, log_life: Array, without: int | None) -> Array:
        """Return the prior density of the log life.

        It is half a Student's t about the fleet's lognormal, and half a kernel estimate from the history's lives, which
        may come in groups.
        """
        lives = np.delete(
            self.log_lives[weighted.thin(len(self.theta), 20)], [] if without is None else without, axis=1
        )
        lives = np.sort(lives, axis=None)[weighted.thin(lives.size, 100)]
        seen = _student(log_life[:, None], lives, BANDWIDTH * self.history.frame[LIFE_SD]).mean(axis=1)
        mean, sd = self.mean[:, None], self.sd[:, None]
        lognormal = _student(log_life, mean, sd)
        return (1 - OUTLYING_LIFE_PROBABILITY) * (lognormal + seen) / 2 + OUTLYING_LIFE_PROBABILITY * _student(
            log_life, mean, np.maximum(2 * sd, 1)
        )

    def on(self, edges: Array, record: Record, without: int | None) -> Grid:
        """A running unit on these bins of its remaining life."""
        lives = record.age + (edges[1:] + edges[:-1]) / 2
        log_life = np.log(lives)
        blocks = np.repeat(record.blocks(self.history.scale)[..., None], len(lives), axis=-1)
        distance, log_determinant = pointwise.misfits(
            self.theta, self.evidence(without), log_life, blocks, self.history.frame
        )
        count = min(len(record.time), BLOCKS)
        loglik = -(log_determinant + (DEGREES_OF_FREEDOM + count) * np.log1p(distance / DEGREES_OF_FREEDOM)) / 2
        log_prior = np.log(self._prior(log_life, without) * np.diff(edges) / lives)
        return Grid(edges, log_life, log_prior, loglik, distance / max(count, 1))

    def grid(self, record: Record, without: int | None) -> Grid:
        """The bins widen with the remaining life, and are split where a typical sample puts the unit's."""
        centre, sd = self.history.frame[[LIFE_CENTRE, LIFE_SD]]
        step = 0.03 * min(np.exp(centre), record.age + 0.05 * np.exp(centre))
        far = 3 * np.exp(centre + min(4 * sd, 6)) + 2 * record.age
        edges = step * np.sinh(np.linspace(0, np.arcsinh(far / step), BINS + 1))
        near = np.convolve(self.typical.on(edges, record, without).mass()[0], np.ones(3) / 3, "same")
        places = np.append(0, np.cumsum(1 + np.round(FINER_BINS * near)))
        return self.on(np.interp(np.arange(places[-1] + 1), places, edges), record, without)
