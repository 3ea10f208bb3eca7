"""What one engine's signal says about its own parameters, theta = (log life, log curvature, start, shift)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.degradation.sensor_paths import paths
from bayes_engine.models.degradation.sensor_paths.paths import LOG_CURVATURE, LOG_LIFE, SIGNAL
from bayes_engine.models.degradation.sensor_paths.signals import Engine
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.distributions import Table, scores_of

NEGLIGIBLE = 16.0  # cells this far below the best, in log density, are not evaluated for every draw


class Site(NamedTuple):
    """A normal stand-in for an engine's likelihood: theta is about N(estimate, error), times exp(offset)."""

    estimate: Array
    error: Array
    offset: float = 0.0


def reduce_failed(engine: Engine, b: float) -> tuple[Site, float]:
    """The least-squares fit of an engine whose life is known, with its error; and its sum of squares."""
    time = engine.time
    z = engine.z
    w = engine.w
    life = engine.age

    def solve(log_k: float) -> tuple[float, Array, Array]:
        sw, sg, sgg, sz, szg = paths.sums(time, z, w, np.array([[np.log(life), log_k]]), b)[0].T
        v = (sw * szg - sg * sz) / (sw * sgg - sg**2 + 1e-12)
        u = (sz - sg * v) / (sw + 1e-12)
        return float((w * z**2).sum() - u @ sz - v @ szg), u, v

    # The faint pull keeps the curvature finite for a path that is straight or flat.
    log_k = optimize.minimize_scalar(lambda x: solve(x)[0] + (x - 1) ** 2 / 4, bounds=(-4, 4.5), method="bounded").x
    squares, u, v = solve(log_k)
    g, bent = (paths.progress(time / life, log_k + nudge, b) for nudge in (0, 1e-5))
    eye = np.broadcast_to(np.eye(len(u)), (len(time), len(u), len(u)))
    slopes = np.concatenate([((bent - g)[:, None] * v / 1e-5)[..., None], eye, eye * g[:, None, None]], axis=2)
    slopes = (slopes * np.sqrt(w)[..., None]).reshape(-1, slopes.shape[-1])
    error = np.zeros((2 + 2 * len(u),) * 2)
    error[1:, 1:] = np.linalg.inv(slopes.T @ slopes + np.diag([0.25] + [1e-6] * 2 * len(u)))
    return Site(np.concatenate([[np.log(life), log_k], u, v]), error), squares


@dataclass(frozen=True, eq=False)
class Fleet:
    """Fleet-level parameters: share (sample, mode), mean (sample, mode, p) and covariance (sample, mode, p, p)."""

    share: Array
    mean: Array
    covariance: Array

    @cached_property
    def _by_mode(self) -> list[Array]:
        """The mean, its Cholesky factor and the signal's precision given the cell, each led by the mode."""
        root = np.linalg.cholesky(self.covariance)
        inverse = np.linalg.inv(root[..., SIGNAL, SIGNAL])
        return [np.moveaxis(part, 1, 0).copy() for part in (self.mean, root, inverse.mT @ inverse)]

    @classmethod
    def of(cls, estimates: Estimates[Readings]) -> Fleet:
        """From draws or point estimates."""
        return cls(estimates["share"], estimates["mean"], estimates["covariance"])

    def typical(self) -> Fleet:
        """One set of parameters whose spread holds that of all samples."""
        offsets = self.mean - self.mean.mean(axis=0)
        covariance = self.covariance + offsets[..., None] * offsets[..., None, :]
        return Fleet(*(part.mean(axis=0, keepdims=True) for part in (self.share, self.mean, covariance)))

    def log_density(self, mode: int, cells: Array, totals: Array) -> Array:
        """See `paths.cell_log_density`; the mode's share is included."""
        parts = (part[mode] for part in self._by_mode)
        return paths.cell_log_density(cells, totals, *parts) + np.log(self.share[:, mode, None])


@dataclass(frozen=True, eq=False)
class Running:
    """A running engine's posterior on a grid over (remaining life, curvature, mode), under typical fleet parameters."""

    engine: Engine
    typical: Fleet
    b: float
    edges: Array
    cells: Array
    totals: Array
    log_width: Array
    log_mass: Array

    @classmethod
    def of(cls, engine: Engine, typical: Fleet, b: float) -> Running:
        """The grid's steps are 0.24% of a life near failure and 6% of the remaining life far from it."""
        mean = typical.mean[0, :, :2]
        sd = np.sqrt(np.diagonal(typical.covariance[0], axis1=1, axis2=2)[:, :2])
        unit = 0.04 * np.exp(mean[:, LOG_LIFE].min())
        far = np.exp((mean + np.minimum(5 * sd, 8))[:, LOG_LIFE].max()) + engine.age
        edges = unit * np.sinh(np.arange(0, np.arcsinh(far / unit) + 0.06, 0.06))
        lives = engine.age + (edges[1:] + edges[:-1]) / 2
        low, high = (
            max((mean - 4.5 * sd)[:, LOG_CURVATURE].min(), -8),
            min((mean + 4.5 * sd)[:, LOG_CURVATURE].max(), 6),
        )
        for count in (15, 31):  # the first pass finds the range of curvature that the second resolves
            log_k, step = np.linspace(low, high, count, retstep=True)
            cells = np.column_stack([np.repeat(np.log(lives), count), np.tile(log_k, len(lives))])
            totals = paths.sums(engine.time, engine.z, engine.w, cells, b)
            log_width = np.repeat(np.log(np.diff(edges) / lives * step), count)
            log_mass = np.concatenate([typical.log_density(m, cells, totals) for m in range(len(mean))]) + log_width
            likely = cells[log_mass.max(axis=0) > log_mass.max() - NEGLIGIBLE, LOG_CURVATURE]
            low, high = max(likely.min() - step, low), min(likely.max() + step, high)
        return cls(engine, typical, b, edges, cells, totals, log_width, log_mass)

    def forecast(self, fleet: Fleet) -> tuple[Table, Array, Array]:
        """The remaining life in each sample, the sample's log-likelihood, and its mode probabilities."""
        bins = len(self.edges) - 1
        size = len(fleet.share)
        top = self.log_mass.max()
        parts = []
        best = np.full((size, 1), -np.inf)
        for mode, own in enumerate(self.log_mass):
            used = np.flatnonzero(own > top - NEGLIGIBLE)
            parts.append((used, fleet.log_density(mode, self.cells[used], self.totals[used]) + self.log_width[used]))
            best = np.maximum(best, parts[-1][1].max(axis=1, keepdims=True, initial=-np.inf))
        mass = np.zeros((len(parts), size, len(self.cells)))
        for mode, (used, logs) in enumerate(parts):
            mass[mode][:, used] = np.exp(logs - best)
        total = mass.sum(axis=(0, 2))
        by_bin = mass.sum(axis=0).reshape(size, bins, -1).sum(axis=2)
        gone = np.cumsum(by_bin, axis=1) / total[:, None]
        hazard = np.where(gone < 1 - 1e-13, -np.log1p(-np.minimum(gone, 1 - 1e-13)), np.inf)
        scores = scores_of(np.column_stack([hazard[:, 0] * 1e-12, hazard]))
        distribution = Table(np.append(self.edges[1] * 1e-12, self.edges[1:]), scores)
        return distribution, best[:, 0] + np.log(total), mass.sum(axis=2).T / total[:, None]

    def moments(self, mode: int) -> tuple[Array, Array]:
        """The posterior mean and covariance of theta, given the mode."""
        weights = special.softmax(self.log_mass[mode])
        used = weights > 1e-7
        weights = weights[used] / weights[used].sum()
        fleet = self.typical
        means, spread = paths.cell_moments(
            self.cells[used], self.totals[used], fleet.mean[0, mode], fleet.covariance[0, mode]
        )
        theta = np.hstack([self.cells[used], means])
        offsets = theta - weights @ theta
        covariance = offsets.T * weights @ offsets
        covariance[2:, 2:] += np.tensordot(weights, spread, 1)
        return weights @ theta, covariance

    def site(self, mode: int) -> Site:
        """The normal likelihood that, times this mode's prior, has the posterior's mass, mean and covariance.

        This is one step of expectation propagation (Minka, 2001). Where the posterior is no narrower than the
        prior, the site is made very wide.
        """
        mean, covariance = self.moments(mode)
        centre = self.typical.mean[0, mode]
        root = np.linalg.cholesky(self.typical.covariance[0, mode])
        kept, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
        kept = np.clip(kept, 1e-9, 0.98)
        axes = root @ vectors
        moved = np.linalg.solve(axes, mean - centre) / (1 - kept)
        implied = -np.log(np.diag(root)).sum() + 0.5 * (np.log(1 - kept) - moved**2 * (1 - kept)).sum()
        evidence = (
            special.logsumexp(self.log_mass[mode])
            - special.logsumexp(self.log_mass)
            - np.log(self.typical.share[0, mode])
        )
        return Site(centre + axes @ moved, axes * (kept / (1 - kept)) @ axes.T, float(evidence - implied))

    def best(self) -> tuple[int, Array]:
        """The likeliest mode, and theta in the likeliest cell."""
        mode, cell = np.unravel_index(self.log_mass.argmax(), self.log_mass.shape)
        fleet = self.typical
        own = slice(cell, cell + 1)
        means = paths.cell_moments(self.cells[own], self.totals[own], fleet.mean[0, mode], fleet.covariance[0, mode])[0]
        return int(mode), np.append(self.cells[cell], means[0])

    def discrepancy(self) -> tuple[float, float]:
        """The best path's mean squared residual, and its squared distance from the fleet in sds."""
        mode, theta = self.best()
        offset = theta - self.typical.mean[0, mode]
        squares = (residuals(self.engine, theta, self.b) ** 2).mean() if len(self.engine.time) else 0.0
        return float(squares), float(offset @ np.linalg.solve(self.typical.covariance[0, mode], offset))


def path(time: Array, theta: Array, b: float) -> Array:
    """The signal without noise."""
    start, shift = np.split(theta[SIGNAL], 2)
    return start + shift * paths.progress(time / np.exp(theta[LOG_LIFE]), theta[LOG_CURVATURE], b)[:, None]


def residuals(engine: Engine, theta: Array, b: float) -> Array:
    """The readings less the path, in sds of their noise."""
    return (engine.z - path(engine.time, theta, b)) * np.sqrt(engine.w)
