"""Array code for paths z(t) = u + v g(t / L) + noise, with g(x) = expm1(k x**b) / expm1(k).

An engine's parameters are theta = (log L, log k, u, v), where u and v have one entry for each direction of signal.
Readings come as ages (reading,), values z and precisions w, both (reading, direction).
"""

from __future__ import annotations

import math

import numpy as np

from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.compiled import kernel

LOG_LIFE, LOG_CURVATURE = range(2)  # the first entries of theta, and the two of a cell
SIGNAL = slice(2, None)  # u, and then v
SUM_W, SUM_WG, SUM_WGG, SUM_WZ, SUM_WZG = range(5)


def progress(share: Array, log_k: Array, b: float) -> Array:
    """g: how far the signal has moved toward its value at failure, when this share of life is used."""
    k = np.exp(log_k)
    return np.expm1(k * share**b) / np.expm1(k)


@kernel
def sums(time: Array, z: Array, w: Array, cells: Array, b: float) -> Array:
    """For each cell (log L, log k) and direction: the sums of w, wg, wgg, wz and wzg over the readings."""
    result = np.zeros((len(cells), z.shape[1], 5))
    powered = time**b
    for c in range(len(cells)):
        k = math.exp(cells[c, LOG_CURVATURE])
        rate = k * math.exp(-b * cells[c, LOG_LIFE])
        scale = 1 / math.expm1(k)
        for i in range(len(time)):
            g = (math.exp(rate * powered[i]) - 1) * scale
            for j in range(z.shape[1]):
                wg = w[i, j] * g
                result[c, j, SUM_WG] += wg
                result[c, j, SUM_WGG] += wg * g
                result[c, j, SUM_WZG] += wg * z[i, j]
    for j in range(z.shape[1]):
        sum_w = sum_wz = 0.0
        for i in range(len(time)):
            sum_w += w[i, j]
            sum_wz += w[i, j] * z[i, j]
        for c in range(len(cells)):
            result[c, j, SUM_W] = sum_w
            result[c, j, SUM_WZ] = sum_wz
    return result


@kernel
def _factor(a: Array, r: Array) -> tuple[float, float]:
    """In place: the lower Cholesky factor F of a, and r solved by F. Returns log det F and the new r . r."""
    det = 1.0
    square = 0.0
    for i in range(len(r)):
        for j in range(i):
            total = a[i, j]
            for m in range(j):
                total -= a[i, m] * a[j, m]
            a[i, j] = total / a[j, j]
        total = a[i, i]
        rest = r[i]
        for m in range(i):
            total -= a[i, m] * a[i, m]
            rest -= a[i, m] * r[m]
        a[i, i] = math.sqrt(total)
        r[i] = rest / a[i, i]
        det *= a[i, i]
        square += r[i] * r[i]
    return math.log(det), square


@kernel
def cell_log_density(cells: Array, totals: Array, mean: Array, root: Array, precision: Array) -> Array:
    """Log prior of each cell plus the readings' log-likelihood with u and v integrated out, as (sample, cell).

    For each sample, theta is normal with `mean` and Cholesky factor `root`; `precision` is that of (u, v) given the
    cell. Terms that depend on the readings alone are left out.
    """
    d = totals.shape[1]
    result = np.empty((len(mean), len(cells)))
    a = np.empty((2 * d, 2 * d))
    r = np.empty(2 * d)
    for s in range(len(mean)):
        t = root[s]
        mu = mean[s]
        base = -np.log(np.diag(t)).sum()
        for c in range(len(cells)):
            first = (cells[c, LOG_LIFE] - mu[0]) / t[0, 0]
            second = (cells[c, LOG_CURVATURE] - mu[1] - t[1, 0] * first) / t[1, 1]
            value = base - 0.5 * (first * first + second * second)
            for i in range(2 * d):
                for j in range(i + 1):
                    a[i, j] = precision[s, i, j]
            for j in range(d):
                u = mu[2 + j] + t[2 + j, 0] * first + t[2 + j, 1] * second
                v = mu[2 + d + j] + t[2 + d + j, 0] * first + t[2 + d + j, 1] * second
                sw = totals[c, j, SUM_W]
                sg = totals[c, j, SUM_WG]
                sgg = totals[c, j, SUM_WGG]
                sz = totals[c, j, SUM_WZ]
                szg = totals[c, j, SUM_WZG]
                r[j] = sz - sw * u - sg * v
                r[d + j] = szg - sg * u - sgg * v
                value += 0.5 * (u * (sz + r[j]) + v * (szg + r[d + j]))
                a[j, j] += sw
                a[d + j, j] += sg
                a[d + j, d + j] += sgg
            log_det, square = _factor(a, r)
            result[s, c] = value + 0.5 * square - log_det
    return result


def cell_moments(cells: Array, totals: Array, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """The posterior mean and covariance of (u, v) in each cell."""
    gain = covariance[2:, :2] @ np.linalg.inv(covariance[:2, :2])
    prior = np.linalg.inv(covariance[2:, 2:] - gain @ covariance[:2, 2:])
    centre = mean[2:] + (cells - mean[:2]) @ gain.T
    sw, sg, sgg = (totals[:, :, j, None] * np.eye(totals.shape[1]) for j in (SUM_W, SUM_WG, SUM_WGG))
    spread = np.linalg.inv(prior + np.block([[sw, sg], [sg, sgg]]))
    return np.einsum(
        "cij,cj->ci", spread, centre @ prior + np.hstack([totals[:, :, SUM_WZ], totals[:, :, SUM_WZG]])
    ), spread


@kernel
def _score(factor: Array, solved: Array, inverse: Array, score: Array) -> None:
    """Fill one mode's score, for its log share, its mean and its covariance, from what `_factor` leaves."""
    p = len(solved)
    for i in range(p):  # the transposed inverse of the factor
        inverse[i, i] = 1 / factor[i, i]
        for j in range(i):
            value = 0.0
            for m in range(j, i):
                value -= factor[i, m] * inverse[j, m]
            inverse[j, i] = value * inverse[i, i]
    score[0] = 1.0
    for i in range(p):
        value = 0.0
        for m in range(i, p):
            value += inverse[i, m] * solved[m]
        score[1 + i] = value
        for j in range(i + 1):
            value = score[1 + i] * score[1 + j]
            for m in range(i, p):
                value -= inverse[i, m] * inverse[j, m]
            score[1 + p + i * p + j] = score[1 + p + j * p + i] = 0.5 * value


@kernel
def mixture_loglik(parameters: Array, sites: Array, starts: Ints, modes: float) -> tuple[Array, Array]:
    """The fleet's log-likelihood and score, where each engine says only that theta is about N(estimate, error).

    `parameters` is one row that holds, for each mode: log share, mean (p), covariance (p * p). Engine e has the
    sites starts[e]:starts[e + 1], one for each mode that it may have: mode, log offset, estimate (p), error (p * p).
    """
    width = parameters.shape[1] // int(modes)
    p = int(math.sqrt(width - 1))
    total = -0.5 * p * math.log(2 * math.pi) * (len(starts) - 1)
    score = np.zeros(parameters.shape)
    a = np.empty((p, p))
    r = np.empty(p)
    inverse = np.zeros((p, p))
    logs = np.empty(int(modes))
    parts = np.empty((int(modes), width))
    for e in range(len(starts) - 1):
        count = starts[e + 1] - starts[e]
        for n in range(count):
            site = sites[starts[e] + n]
            own = parameters[0, int(site[0]) * width :]
            for i in range(p):
                r[i] = site[2 + i] - own[1 + i]
                for j in range(i + 1):
                    a[i, j] = own[1 + p + i * p + j] + site[2 + p + i * p + j]
            log_det, square = _factor(a, r)
            logs[n] = own[0] + site[1] - log_det - 0.5 * square
            _score(a, r, inverse, parts[n])
        top = logs[:count].max()
        mass = 0.0
        for n in range(count):
            mass += math.exp(logs[n] - top)
        total += top + math.log(mass)
        for n in range(count):
            at = int(sites[starts[e] + n, 0]) * width
            share = math.exp(logs[n] - top) / mass
            for j in range(width):
                score[0, at + j] += share * parts[n, j]
    return np.array([total]), score


@kernel
def engine_logliks(parameters: Array, sites: Array, starts: Ints, modes: float) -> tuple[Array, Array]:
    """`mixture_loglik` as a term for each engine, with no score."""
    terms = np.empty(len(starts) - 1)
    for e in range(len(terms)):
        terms[e] = mixture_loglik(parameters, sites, starts[e : e + 2], modes)[0][0]
    return terms, np.zeros(parameters.shape)
