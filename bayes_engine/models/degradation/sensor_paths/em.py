"""Point estimates of a fleet's paths by EM. They choose the fault modes, and place the sampler's coordinates."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.cluster import vq

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.inference.estimates import Learned
from bayes_engine.models.degradation.sensor_paths import paths, signals
from bayes_engine.models.degradation.sensor_paths.engine import Fleet, Running, Site, reduce_failed
from bayes_engine.models.degradation.sensor_paths.paths import LOG_CURVATURE, LOG_LIFE
from bayes_engine.models.degradation.sensor_paths.signals import Engine
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.weighted import thin

MAX_MODES = 4
MIN_FAILURES = 8
MIN_READINGS = 5


def site_log_density(fleet: Fleet, estimate: Array, error: Array, offset: Array) -> tuple[Array, Array, Array]:
    """Log of share times density, as (sample, engine, mode); with each site's precision, and that times its
    deviation."""
    covariance = fleet.covariance[:, None] + error
    precision = np.linalg.inv(covariance)
    deviation = estimate - fleet.mean[:, None]
    weighted_deviation = (precision @ deviation[..., None])[..., 0]
    density = -0.5 * (np.linalg.slogdet(2 * np.pi * covariance)[1] + (deviation * weighted_deviation).sum(axis=-1))
    return np.log(fleet.share[:, None]) + offset + density, precision, weighted_deviation


def _em(fleet: Fleet, sites: Sites, ridge: Array, steps: int) -> _Mixture:
    """EM for a normal mixture seen through known errors (Bovy, Hogg and Roweis, Ann. Appl. Stat. 5, 2011)."""
    last = -np.inf
    for _ in range(steps):
        logs, precision, weighted_deviation = (part[0] for part in site_log_density(fleet, *sites))
        loglik = float(special.logsumexp(logs, axis=1).sum())
        shares = special.softmax(logs, axis=1)
        if abs(loglik - last) < 1e-3:
            break
        last = loglik
        sigma = fleet.covariance[0]
        count = shares.sum(axis=0) + 1e-9
        own = fleet.mean[0] + (sigma @ weighted_deviation[..., None])[..., 0]
        mean = np.einsum("em,emi->mi", shares, own) / count[:, None]
        scatter = (own - mean)[..., None] * (own - mean)[..., None, :] + sigma - sigma @ precision @ sigma
        covariance = (np.einsum("em,emij->mij", shares, scatter) + ridge) / (count[:, None, None] + 1e-3)
        fleet = Fleet((count / count.sum())[None], mean[None], (covariance + covariance.mT)[None] / 2)
    return _Mixture(fleet, shares, loglik)


class Sites(NamedTuple):
    """The fields of `Site`, each led by (engine, mode)."""

    estimate: Array
    error: Array
    offset: Array


def _spread(sites: list[list[Site]]) -> Sites:
    return Sites(*(np.array([[getattr(site, name) for site in own] for own in sites]) for name in Site._fields))


def _mixture(sites: list[Site], modes: int, ridge: Array) -> _Mixture:
    """Started from clusters of the direction in which the signal has moved at failure."""
    theta = np.array([site.estimate for site in sites])
    shift = theta[:, 1 + theta.shape[1] // 2 :]
    shift = shift / np.linalg.norm(shift, axis=1, keepdims=True) if shift.shape[1] > 1 else shift
    labels = vq.vq(shift, vq.kmeans(shift, modes, iter=10, rng=0)[0])[0]
    groups = [theta[labels == m] if (labels == m).sum() > 1 else theta for m in range(modes)]
    covariance = [np.cov(group.T) + 0.05 * np.diag(theta.var(axis=0)) + ridge for group in groups]
    start = Fleet(np.full((1, modes), 1 / modes), np.array([[g.mean(axis=0) for g in groups]]), np.array([covariance]))
    return _em(start, _spread([[site] * modes for site in sites]), ridge, 300)


def _progress(theta: Array, b: float, time: Array) -> Array:
    return paths.progress(time / np.exp(theta[LOG_LIFE]), theta[LOG_CURVATURE], b)


def _reduce(learned: Learned, data: Readings, b: float | None) -> tuple[dict, float, tuple, tuple]:
    """Every engine's signal, the best exponent, and each failed engine's site and sum of squares."""
    engines = signals.engines(learned, data)
    if short := [unit for unit in data.failed if len(engines[unit].time) < MIN_READINGS]:
        raise DataError(f"Failed unit {listing(short)} has fewer than {MIN_READINGS} usable readings. Remove it.")
    failed = [engines[unit] for unit in data.failed]
    some = [failed[j] for j in thin(len(failed), 150)]
    search = {"bounds": (0.5, 3), "method": "bounded", "options": {"xatol": 0.01}}
    b = b or float(optimize.minimize_scalar(lambda b: sum(reduce_failed(engine, b)[1] for engine in some), **search).x)
    known, squares = zip(*(reduce_failed(engine, b) for engine in failed))
    return engines, b, known, squares


class _Mixture(NamedTuple):
    """The fleet, each engine's share in each of its modes, and the log-likelihood."""

    fleet: Fleet
    shares: Array
    loglik: float


def _best_mixture(known: list[Site], modes: int | None, ridge: Array) -> _Mixture:
    """With the given number of modes; else with more and more, while BIC improves and each mode has enough engines."""
    size = len(ridge)
    if modes:
        if modes > 1 and len(known) < modes * (size + 2):
            raise DataError(f"modes={modes} needs at least {modes * (size + 2)} failed engines. Ask for fewer.")
        return _mixture(known, modes, ridge)
    penalty = 0.5 * (1 + size + size * (size + 1) / 2) * np.log(len(known))
    best = _mixture(known, 1, ridge)
    for count in range(2, min(MAX_MODES, len(known) // (size + 2)) + 1):
        larger = _mixture(known, count, ridge)
        if larger.loglik - penalty <= best.loglik or larger.shares.sum(axis=0).min() < size + 2:
            break
        best = larger
    return best


def _with_running(
    mixture: _Mixture, known: list[Site], running: list[Engine], b: float, ridge: Array
) -> tuple[_Mixture, Sites]:
    """A running engine's sites depend on the fleet, so the two are found in turn."""
    modes = range(mixture.shares.shape[1])
    failed = [[site for _ in modes] for site in known]
    sites = _spread(failed)
    for _ in range(6 if running else 0):
        grids = [Running.of(engine, mixture.fleet, b) for engine in running]
        sites = _spread(failed + [[grid.site(mode) for mode in modes] for grid in grids])
        mixture = _em(mixture.fleet, sites, ridge, 100)
    return mixture, sites


def learn(data: Readings, directions: int | None, modes: int | None, exponent: float | None) -> Learned:
    """The signal transform, the exponent b, each engine's sites, and the fleet's point estimates."""
    if len(data.failed) < MIN_FAILURES:
        raise DataError(
            f"SensorPaths learns from at least {MIN_FAILURES} engines that ran to failure, and {data.source.name} "
            f"marks {len(data.failed)}. Pass failed=True, a list or a column to read_readings."
        )
    learned = signals.learn(data, directions)
    _, b, known, _ = _reduce(learned, data, exponent)
    initial_paths = {unit: partial(_progress, site.estimate, b) for unit, site in zip(data.failed, known)}
    learned = signals.reweigh(learned, data, initial_paths, directions)
    engines, b, known, squares = _reduce(learned, data, exponent)
    theta = np.array([site.estimate for site in known])
    ridge = np.diag(0.02 * np.median([np.diag(s.error) for s in known], axis=0) + 1e-3 * theta.var(axis=0) + 1e-8)
    running = [unit for unit in data.units if unit not in set(data.failed)]
    mixture = _best_mixture(list(known), modes, ridge)
    mixture, sites = _with_running(mixture, list(known), [engines[unit] for unit in running], b, ridge)
    order = np.argsort(-mixture.fleet.share[0])
    learned |= {
        "units": [*data.failed, *running],
        "b": b,
        "loglik": mixture.loglik,
        "modes_of": mixture.shares[:, order],
    }
    learned |= {name: part[:, order] for name, part in sites._asdict().items()}
    learned |= {name: getattr(mixture.fleet, name)[0, order] for name in ("share", "mean", "covariance")}
    freedom = sum(engines[unit].z.size - theta.shape[1] + 1 for unit in data.failed)
    return learned | {"misfit": float(sum(squares) / freedom)}
