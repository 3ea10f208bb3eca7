"""The default priors, and the posterior mode, which is the point estimate and centres the sampler's coordinates."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import optimize

from bayes_engine.inference.priors import Prior
from bayes_engine.models.degradation.fleet_curve.fleet import Fleet
from bayes_engine.models.degradation.fleet_curve.history import History
from bayes_engine.models.degradation.fleet_curve.likelihood import loglik_and_score
from bayes_engine.models.degradation.fleet_curve.process import (
    BOW,
    BRIDGE,
    DEPARTURE,
    LIFE_CENTRE,
    LIFE_SD,
    NAMES,
    NOISE,
    SIZES,
    SMOOTHNESS,
    THETA,
    TILT,
)
from bayes_engine.numerics.arrays import Array

TYPICAL = dict(zip(SIZES, (0.01, 0.02, 0.02, 0.03, 0.1, 0.05, 0.03)))  # as shares of a new unit's margin
CAN_VANISH = SIZES[:4]  # any of these may stand in for another, and go toward 0


def default_priors(history: History) -> dict[str, Prior]:
    """Scaled to the history's lives, and to a new unit's margin."""
    return {
        "life": Prior("LogNormal", mu=history.frame[LIFE_CENTRE], sigma=1.0),
        "life_spread": Prior("LogNormal", mu=np.log(0.25), sigma=1.25),
        **{name: Prior("LogNormal", mu=np.log(share * history.scale), sigma=1.5) for name, share in TYPICAL.items()},
        "smoothness": Prior("LogNormal", mu=np.log(0.5), sigma=0.7),
        "tilt": Prior("Normal", mu=0.0, sigma=1.0),
        "bow": Prior("Normal", mu=0.0, sigma=0.7),
    }


def mode(history: History, priors: Mapping[str, Prior]) -> tuple[dict[str, Array], Array]:
    """One sample: the lives' lognormal by maximum likelihood, and the rest at its mode given the finished units. Also
    the covariance of theta, from the curvature there.

    Each prior counts as the normal distribution, on theta's scale, that has its middle 68%.
    """
    marks = np.array([priors[name].frozen().ppf([0.16, 0.84]) for name in NAMES])
    unit = np.array([history.scale] * len(SIZES) + [1.0])
    marks[: len(unit)] = np.log(marks[: len(unit)] / unit[:, None])
    centre, width = marks.mean(axis=1), np.ptp(marks, axis=1) / 2
    blocks = np.ascontiguousarray(history.blocks[..., history.ended])
    log_life = np.log(history.age[history.ended])

    def loss(x: Array) -> tuple[float, Array]:
        value, score = loglik_and_score(np.append(centre + width * x, log_life)[None], blocks, history.frame, 0.0)
        if not np.isfinite(value[0]):
            return 1e12, x
        return x @ x / 2 - value[0], x - width * score[0, :THETA]

    starts = [np.zeros(THETA), *(-2 * np.eye(THETA)[[NOISE, BRIDGE, SMOOTHNESS]])]
    found = [optimize.minimize(loss, x, jac=True, bounds=[(-4, 4)] * THETA) for x in starts]
    best = min(found, key=lambda result: result.fun).x
    curvature = np.array([loss(best + step)[1] - loss(best - step)[1] for step in 0.01 * np.eye(THETA)]) / 0.02
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    covariance = np.outer(width, width) * ((axes / np.maximum(sizes, 1)) @ axes.T)
    theta = centre + width * best
    theta[: len(unit)] = unit * np.exp(theta[: len(unit)])
    values = {
        "life": np.exp(history.frame[LIFE_CENTRE]),
        "life_spread": history.frame[LIFE_SD],
        **dict(zip(NAMES, theta)),
    }
    inside = {name: np.clip(value, *priors[name].frozen().ppf([1e-6, 1 - 1e-6])) for name, value in values.items()}
    return {name: np.atleast_1d(value) for name, value in inside.items()}, covariance


def censored_life_moments(history: History, values: Mapping[str, Array]) -> tuple[Array, Array]:
    """The mean and variance of each running unit's log life, given the finished units and these parameters."""
    finished = history.finished()
    fleet = Fleet.of(finished, values)
    moments = []
    for unit in history.running:
        grid = fleet.grid(history.records[unit], None)
        mass = grid.mass()[0]
        mean = mass @ grid.log_life
        moments.append((mean, mass @ (grid.log_life - mean) ** 2 + 1e-10))
    return tuple(np.reshape(moments, (-1, 2)).T)


def _life_evidence(history: History, values: Mapping[str, Array]) -> tuple[Array, Array]:
    """Roughly what each running unit's own record says of its log life: a guess and a precision."""
    mean, variance = censored_life_moments(history, values)
    centre, prior = np.log(values["life"]), 1 / values["life_spread"] ** 2
    precision = np.maximum(1 / variance - prior, 0.1 * prior)
    return mean + (mean - centre) * prior / precision, precision


def coordinates(
    history: History, values: Mapping[str, Array], covariance: Array, eased: tuple[str, ...]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """From the mode: the inputs that place the sampler's coordinates, and where it starts.

    The less is known of an `eased` size, the higher its knee, and the nearer its coordinate is to a logarithm. The
    readings settle the departure where most of them lie, so its knee and the bow move with the tilt.
    """
    links = covariance[:, [TILT, BOW]]
    slopes = np.linalg.solve(links[[TILT, BOW]], links.T).T
    sd = dict(zip(NAMES, np.sqrt(np.abs(np.diag(covariance) - (slopes * links).sum(axis=1)))))
    knees = {name: max(3 * sd[name], 0.1) for name in eased}
    inputs = {f"{name}_knee": values[name][0] * knee for name, knee in knees.items()}
    inputs |= {f"{name}_guess": values[name][0] for name in ("tilt", "bow")}
    inputs |= {"departure_slopes": slopes[DEPARTURE], "bow_slope": covariance[BOW, TILT] / covariance[TILT, TILT]}
    origin = {name: value[0] for name, value in values.items() if name not in (*eased, "bow")}
    origin["bow_offset"] = np.zeros(())
    origin |= {f"{name}_offset": np.log(np.expm1(1 / knee)) for name, knee in knees.items()}
    if history.running:
        inputs["life_guess"], inputs["life_precision"] = _life_evidence(history, values)
        origin["unit_life_offset"] = np.zeros(len(history.running))
    return inputs, origin
