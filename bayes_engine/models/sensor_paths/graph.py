"""The fleet of paths in PyMC: a normal mixture, seen through each engine's own error."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_engine.inference.estimates import Learned
from bayes_engine.inference.priors import Prior
from bayes_engine.inference.problem import shipped
from bayes_engine.models.sensor_paths import paths
from bayes_engine.models.sensor_paths.paths import LOG_CURVATURE, LOG_LIFE, SIGNAL

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayes_engine.inference.graph import Graph


@shipped
def graph(g: Graph) -> None:
    """Each mode's share, mean and covariance."""
    pm, pt, data = g.pm, g.pt, g.data
    modes = g.options["modes"]
    mean, covariance = _mean_and_covariance(g)
    log_share = pt.zeros(1)
    if modes > 1:
        logits = pt.concatenate([pt.zeros(1), g.free("share_offset")])
        log_share = logits - pt.log(pt.exp(logits).sum())
        pm.Potential("shares", 2 * log_share.sum())  # Dirichlet(2, ..., 2)
    pm.Deterministic("share", pt.exp(log_share), dims="mode")
    pm.Deterministic("mean", mean, dims=("mode", "term"))
    pm.Deterministic("covariance", covariance, dims=("mode", "term", "other_term"))
    by_mode = pt.concatenate([log_share[:, None], mean, covariance.reshape((modes, g.options["size"] ** 2))], axis=1)
    loglik = g.kernel(paths.mixture_loglik, by_mode.reshape((1, -1)), data["sites"], data["starts"], data["modes"])
    pm.Potential("records", loglik.sum())


def _mean_and_covariance(g: Graph) -> tuple[TensorVariable, TensorVariable]:
    """The sampler sees each mode's mean and Cholesky factor relative to the point estimates."""
    pm, pt = g.pm, g.pt
    size = g.options["size"]
    modes = g.options["modes"]
    axes = g.data["axes"]
    rows, columns = np.tril_indices(size)
    mean = g.data["centre"] + (axes * g.free("mean_offset")[:, None, :]).sum(axis=2)
    entries = g.free("root_offset")
    triangle = pt.where(rows == columns, pt.exp(entries), entries)
    relative = pt.zeros((modes, size * size))[:, rows * size + columns].set(triangle)
    root = (axes[:, :, :, None] * relative.reshape((modes, 1, size, size))).sum(axis=2)
    covariance = (root[:, :, None, :] * root[:, None, :, :]).sum(axis=3)
    log_sd = 0.5 * pt.log((root**2).sum(axis=2))
    # All correlation matrices are equally likely (LKJ with eta = 1); this is the Jacobian to them and the sds.
    pm.Potential("correlations", (entries * ((rows == columns) * (size + 1.0 - rows))).sum() - size * log_sd.sum())
    for name, term in (("life", LOG_LIFE), ("curvature", LOG_CURVATURE)):
        g.carry(name, pt.exp(mean[:, term]), mean[:, term].sum(), "mode")
        g.carry(f"{name}_spread", pt.exp(log_sd[:, term]), dims="mode")
    g.carry("signal_mean", mean[:, SIGNAL], dims=("mode", "signal"))
    g.carry("signal_spread", pt.exp(log_sd[:, SIGNAL]), dims=("mode", "signal"))
    return mean, covariance


def inputs_of(learned: Learned, failures: int) -> dict[str, np.ndarray]:
    """Each engine's sites, as `paths.mixture_loglik` takes them, and the centre and axes of the coordinates."""
    shares = learned["modes_of"]
    engine, mode = np.nonzero(shares > 1e-9)
    sites = [mode, *(learned[name][engine, mode].reshape(len(mode), -1) for name in ("offset", "estimate", "error"))]
    errors = np.einsum("em,emij->mij", shares[:failures], learned["error"][:failures])
    return {
        "sites": np.column_stack(sites),
        "starts": np.searchsorted(engine, np.arange(len(learned["units"]) + 1)),
        "centre": learned["mean"],
        "axes": np.linalg.cholesky(
            learned["covariance"] + 0.25 * errors / shares[:failures].sum(axis=0)[:, None, None]
        ),
        "modes": np.array(float(shares.shape[1])),
    }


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
