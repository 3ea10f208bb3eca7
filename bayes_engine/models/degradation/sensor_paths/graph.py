"""The fleet of paths in PyMC: a normal mixture, seen through each engine's own error."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.coordinates import Linear, LogLinear
from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import OBSERVED, Given, shipped
from bayes_engine.models.degradation.sensor_paths import paths
from bayes_engine.models.degradation.sensor_paths.covariance import (
    Correlations,
    approximate_posterior,
    beta_shapes,
    covariance_of,
)
from bayes_engine.models.degradation.sensor_paths.paths import LOG_LIFE, SIGNAL
from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


@shipped
def graph(g: Graph) -> None:
    """Each mode's share, mean and covariance. The sampler sees them relative to the point estimates."""
    pt, data = g.pt, g.data
    means = _by_term(g, "mean", ("life", "curvature", "signal_mean"), Linear)
    mean = g.pm.Deterministic("mean", means, dims=("mode", "term"))
    log_sd = _by_term(g, "log_sd", ("life_spread", "curvature_spread", "signal_spread"), LogLinear)
    covariance = _covariance(g, log_sd)
    if g.options["mixture"]:
        share = g.shares("share", 2.0, data["share_centre"], "mode")
    else:
        share = g.pm.Deterministic("share", pt.ones_like(mean[:, 0]), dims="mode")
    given = {"share": share, "mean": mean, "covariance": covariance}
    given |= {name: data[name] for name in ("sites", "starts", "own_estimate", "own_error")}
    g.observe("NormalMixture", given, partial(_log_density, g), _draw, ("term",))


def _by_term(g: Graph, part: str, names: tuple[str, str, str], signal_kind: type) -> TensorVariable:
    """Three variables, for the life, the curvature and the signal; returned as (mode, term), in logs if positive.

    Each is sampled about what those before it suggest; see `_coordinates`.
    """
    pt = g.pt
    centre, regression, axes = (g.data[f"{part}_{name}"] for name in ("centre", "pull", "axes"))
    life = pt.log(g.variable(names[0], "mode", at=LogLinear(centre[:, 0], axes[:, 0, 0])))
    expected = centre[:, 1] + regression[:, 1, 0] * (life - centre[:, 0])
    curvature = pt.log(g.variable(names[1], "mode", at=LogLinear(expected, axes[:, 1, 1])))
    both = pt.stack([life, curvature], axis=1)
    expected = Linear(centre[:, SIGNAL], regression[:, SIGNAL, :2]).value(both - centre[:, :2], pt)
    signal = g.variable(names[2], ("mode", "signal"), at=signal_kind(expected, axes[:, SIGNAL, SIGNAL]))
    return pt.concatenate([both, pt.log(signal) if signal_kind is LogLinear else signal], axis=1)


def _covariance(g: Graph, log_sd: TensorVariable) -> TensorVariable:
    """Given the sds, all correlation matrices are equally likely."""
    pt, data = g.pt, g.data

    def log_density(value: TensorVariable, given: Given) -> TensorVariable:
        b = beta_shapes(value.shape[1], pt)
        return -value.shape[0] * ((2 * b - 1) * np.log(2) + 2 * pt.gammaln(b) - pt.gammaln(2 * b)).sum()

    def draw(given: Given, at: Correlations) -> TensorVariable:
        b = beta_shapes(at.sd.shape[1], pt)
        return covariance_of(pt.arctanh(2 * g.pm.Beta.dist(b, b, shape=tuple(at.centre.shape)) - 1), at.sd, pt)

    expected = Linear(data["z_centre"], data["z_pull"]).value(log_sd - data["log_sd_centre"], pt)
    at = Correlations(expected, data["z_axes"], pt.exp(log_sd))
    return g.latent("covariance", "LKJ", {}, log_density, draw, at, ("mode", "term", "other_term"))


def _log_density(g: Graph, value: TensorVariable, given: Given) -> TensorVariable:
    """Of each engine's estimate of its own parameters. Its sites for all modes move with it."""
    pt = g.pt
    modes, size = given["mean"].shape
    starts = given["starts"]
    engine = (starts[1:] <= pt.arange(given["sites"].shape[0])[:, None]).sum(axis=1)
    sites = given["sites"][:, 2 : 2 + size].inc((value - given["own_estimate"])[engine])
    by_mode = [pt.log(given["share"])[:, None], given["mean"], given["covariance"].reshape((modes, size**2))]
    parameters = pt.concatenate(by_mode, axis=1).reshape((1, -1))
    return g.kernel(paths.mixture_loglik, parameters, sites, starts, 1.0 * modes, terms=paths.engine_logliks)


def _draw(given: Given, rng: np.random.Generator) -> Array:
    return draw_estimates(given["share"], given["mean"], given["covariance"], given["own_error"], rng)


def draw_estimates(share: Array, mean: Array, covariance: Array, error: Array, rng: np.random.Generator) -> Array:
    """What engines with these errors might say of their own parameters, as (engine, term)."""
    mode = rng.choice(len(share), len(error), p=share / share.sum())
    root = np.linalg.cholesky(covariance[mode] + error)
    return mean[mode] + (root @ rng.standard_normal((*root.shape[:2], 1)))[..., 0]


def own_sites(learned: Learned) -> tuple[Array, Array]:
    """Each engine's estimate and error, in its likeliest mode."""
    places = np.arange(len(learned["units"])), learned["modes_of"].argmax(axis=1)
    return learned["estimate"][places], learned["error"][places]


def site_inputs(learned: Learned, least: float = 1e-9) -> dict[str, Array]:
    """The sites as `paths.mixture_loglik` takes them, for the modes in which an engine has at least this share."""
    engine, mode = np.nonzero(learned["modes_of"] >= least)
    sites = [mode, *(learned[name][engine, mode].reshape(len(mode), -1) for name in ("offset", "estimate", "error"))]
    estimate, error = own_sites(learned)
    return {
        OBSERVED: estimate,
        "own_estimate": estimate,
        "own_error": error,
        "sites": np.column_stack(sites),
        "starts": np.searchsorted(engine, np.arange(len(estimate) + 1)),
    }


def coordinate_inputs(learned: Learned, failures: int) -> dict[str, Array]:
    """From a normal approximation to the posterior, which the failed engines give."""
    shares = learned["modes_of"][:failures]
    engines = shares.sum(axis=0)
    errors = np.einsum("em,emij->mij", shares, learned["error"][:failures]) / engines[:, None, None]
    scatter = learned["covariance"] + errors
    size = scatter.shape[1]
    centre, uncertainty = approximate_posterior(learned["covariance"] + 0.25 * errors, scatter, engines)
    return {
        **_coordinates("mean", learned["mean"], scatter / engines[:, None, None]),
        **_coordinates("log_sd", centre[:, :size], uncertainty[:, :size, :size]),
        "z_centre": centre[:, size:],
        "z_pull": _regression(uncertainty, size),
        "z_axes": np.linalg.cholesky(uncertainty)[:, size:, size:],
        "share_centre": np.log(learned["share"][1:] / learned["share"][0]),
    }


def _regression(covariance: Array, count: int) -> Array:
    """The regression of the later terms on the first `count`."""
    return np.linalg.solve(covariance[:, :count, :count], covariance[:, :count, count:]).mT


def _coordinates(part: str, centre: Array, covariance: Array) -> dict[str, Array]:
    regression = np.zeros((*centre.shape, 2))
    regression[:, 1:, :1] = _regression(covariance, 1)
    regression[:, SIGNAL] = _regression(covariance, 2)
    return {f"{part}_centre": centre, f"{part}_pull": regression, f"{part}_axes": np.linalg.cholesky(covariance)}


def start_of(modes: int, size: int) -> dict[str, Array]:
    """The point estimates, in the sampler's coordinates."""
    shapes: dict[str, tuple[int, ...]]
    shapes = dict.fromkeys(("life", "curvature", "life_spread", "curvature_spread"), (modes,))
    shapes |= dict.fromkeys(("signal_mean", "signal_spread"), (modes, size - 2))
    shapes |= {"covariance": (modes, size * (size - 1) // 2), "share": (modes - 1,)}
    return {f"{name}_offset": np.zeros(shape) for name, shape in shapes.items()}


def default_priors(learned: Learned, failures: int) -> dict[str, Prior]:
    """Scaled to the failed engines' own estimates."""
    own = learned["estimate"][:failures, 0]
    signal = float(np.abs(own[:, SIGNAL]).max())
    return {
        "life": Prior("LogNormal", mu=np.median(own[:, LOG_LIFE]), sigma=1.0),
        "life_spread": Prior("LogNormal", mu=np.log(0.3), sigma=1.0),
        "curvature": Prior("LogNormal", mu=1.0, sigma=1.5),
        "curvature_spread": Prior("LogNormal", mu=np.log(0.2), sigma=1.0),
        "signal_mean": Prior("Normal", mu=0.0, sigma=2 * signal),
        "signal_spread": Prior("LogNormal", mu=np.log(signal / 20), sigma=1.5),
    }
