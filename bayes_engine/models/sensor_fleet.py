"""Point estimates of a fleet's paths by EM. They choose the fault modes, and place the sampler's coordinates."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.cluster import vq

from bayes_engine.data.readings import Readings
from bayes_engine.display import listing
from bayes_engine.errors import DataError
from bayes_engine.models import sensor_signals
from bayes_engine.models.sensor_engine import Fleet, Running, Site, reduce_failed
from bayes_engine.numerics import wear_paths
from bayes_engine.numerics.weighted import Array, thin

MOST_MODES = 4
LEAST_FAILURES = 8
LEAST_READINGS = 5


def site_log_density(fleet: Fleet, estimate: Array, error: Array, offset: Array) -> tuple[Array, Array, Array]:
    """Log of share times density, as (sample, engine, mode); with each site's precision, and that times its
    deviation."""
    covariance = fleet.covariance[:, None] + error
    precision, deviation = np.linalg.inv(covariance), estimate - fleet.mean[:, None]
    pull = (precision @ deviation[..., None])[..., 0]
    density = -0.5 * (np.linalg.slogdet(2 * np.pi * covariance)[1] + (deviation * pull).sum(axis=-1))
    return np.log(fleet.share[:, None]) + offset + density, precision, pull


def _em(fleet: Fleet, sites: tuple[Array, Array, Array], ridge: Array, steps: int) -> tuple[Fleet, Array, float]:
    """EM for a normal mixture seen through known errors (Bovy, Hogg and Roweis, Ann. Appl. Stat. 5, 2011)."""
    last = -np.inf
    for _ in range(steps):
        logs, precision, pull = (part[0] for part in site_log_density(fleet, *sites))
        loglik, shares = float(special.logsumexp(logs, axis=1).sum()), special.softmax(logs, axis=1)
        if abs(loglik - last) < 1e-3:
            break
        last, sigma, count = loglik, fleet.covariance[0], shares.sum(axis=0) + 1e-9
        own = fleet.mean[0] + (sigma @ pull[..., None])[..., 0]
        mean = np.einsum("em,emi->mi", shares, own) / count[:, None]
        scatter = (own - mean)[..., None] * (own - mean)[..., None, :] + sigma - sigma @ precision @ sigma
        covariance = (np.einsum("em,emij->mij", shares, scatter) + ridge) / (count[:, None, None] + 1e-3)
        fleet = Fleet((count / count.sum())[None], mean[None], (covariance + covariance.mT)[None] / 2)
    return fleet, shares, loglik


def _spread(sites: list[list[Site]]) -> tuple[Array, Array, Array]:
    estimate, error, offset = (np.array([[site[j] for site in own] for own in sites]) for j in range(3))
    return estimate, error, offset


def _mixture(sites: list[Site], modes: int, ridge: Array) -> tuple[Fleet, Array, float]:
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
    return wear_paths.progress(time / np.exp(theta[0]), theta[1], b)


def _reduce(learned: dict[str, Any], data: Readings, b: float | None) -> tuple[dict, float, tuple, tuple]:
    """Every engine's signal, the best exponent, and each failed engine's site and sum of squares."""
    engines = sensor_signals.engines(learned, data)
    if short := [unit for unit in data.failed if len(engines[unit].time) < LEAST_READINGS]:
        raise DataError(f"Failed unit {listing(short)} has fewer than {LEAST_READINGS} usable readings. Remove it.")
    failed = [engines[unit] for unit in data.failed]
    some = [failed[j] for j in thin(len(failed), 150)]
    search = {"bounds": (0.5, 3), "method": "bounded", "options": {"xatol": 0.01}}
    b = b or float(optimize.minimize_scalar(lambda b: sum(reduce_failed(engine, b)[1] for engine in some), **search).x)
    known, squares = zip(*(reduce_failed(engine, b) for engine in failed))
    return engines, b, known, squares


def learn(data: Readings, directions: int | None, modes: int | None, exponent: float | None) -> dict[str, Any]:
    """The signal transform, the exponent b, each engine's sites, and the fleet's point estimates."""
    if len(data.failed) < LEAST_FAILURES:
        raise DataError(
            f"SensorPaths learns from at least {LEAST_FAILURES} engines that ran to failure, and {data.source.name} "
            f"marks {len(data.failed)}. Pass failed=True, a list or a column to read_readings."
        )
    learned = sensor_signals.learn(data, directions)
    engines, b, known, squares = _reduce(learned, data, exponent)
    paths = {unit: partial(_progress, site.estimate, b) for unit, site in zip(data.failed, known)}
    learned = sensor_signals.reweigh(learned, data, paths, directions)
    engines, b, known, squares = _reduce(learned, data, exponent)
    failed = [engines[unit] for unit in data.failed]
    theta = np.array([site.estimate for site in known])
    size, ridge = (
        theta.shape[1],
        np.diag(0.02 * np.median([np.diag(s.error) for s in known], axis=0) + 1e-3 * theta.var(axis=0) + 1e-8),
    )
    best = None
    for count in [modes] if modes else range(1, MOST_MODES + 1):
        if count > 1 and len(failed) < count * (size + 2):
            if modes:
                raise DataError(f"modes={modes} needs at least {modes * (size + 2)} failed engines. Ask for fewer.")
            break
        fleet, shares, loglik = _mixture(list(known), count, ridge)
        bic = loglik - 0.5 * count * (1 + size + size * (size + 1) / 2) * np.log(len(failed))
        if best is not None and (bic <= best[0] or shares.sum(axis=0).min() < size + 2):
            break
        best = bic, fleet, shares, loglik
    assert best is not None
    _, fleet, shares, loglik = best
    count, running = shares.shape[1], [unit for unit in data.units if unit not in set(data.failed)]
    sites = _spread([[site] * count for site in known])
    for _ in range(6 if running else 0):
        grids = [Running.of(engines[unit], fleet, b) for unit in running]
        sites = _spread([[site] * count for site in known] + [[grid.site(m) for m in range(count)] for grid in grids])
        fleet, shares, loglik = _em(fleet, sites, ridge, 100)
    order = np.argsort(-fleet.share[0])
    learned |= {"units": [*data.failed, *running], "b": b, "loglik": loglik, "modes_of": shares[:, order]}
    learned |= {key: part[:, order] for key, part in zip(("estimate", "error", "offset"), sites)}
    learned |= {key: getattr(fleet, key)[0, order] for key in ("share", "mean", "covariance")}
    return learned | {"misfit": float(sum(squares) / sum(engine.z.size - size + 1 for engine in failed))}
