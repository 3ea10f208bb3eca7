"""Taking the noise of simulation out of each draw's quantiles, so that it is not mistaken for uncertainty.

The lives are simulated twice, with other random numbers for each draw. The log quantiles are regressed on the
parameters, by forward selection among those, their squares and their products. The two runs' residuals share only what
the regression has missed, so they are kept with the variance of that part alone.
"""

from __future__ import annotations

import itertools

import numpy as np
import xarray as xr

from bayes_engine.numerics.arrays import Array

CLEAR = 4.5  # standard errors, by which a term must lower the residuals, or the two runs' residuals must agree
MAX_TERMS = 30
GUIDES = 7  # quantiles, by which the terms are chosen


def _standard(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)


def parameters_of(draws: xr.Dataset) -> Array:
    """Every element of the posterior as a column of length 1, the positive ones as logarithms."""
    size = draws.sizes["chain"] * draws.sizes["draw"]
    each = [own.transpose("chain", "draw", ...).values.reshape(size, -1) for own in draws.data_vars.values()]
    values = np.hstack([np.log(own) if (own > 0).all() else own for own in each]).astype(float)
    return _standard(values[:, np.isfinite(values).all(axis=0)])


def _chosen(candidates: Array, basis: Array, guides: Array) -> tuple[Array, list[int]]:
    """An orthonormal `basis` with the candidates that clearly help added to it, and their places."""
    places: list[int] = []
    while basis.shape[1] < MAX_TERMS and candidates.size:
        rest, left = (own - basis @ (basis.T @ own) for own in (candidates, guides))
        is_new = np.linalg.norm(rest, axis=0) > 1e-6
        scores = np.abs(_standard(rest).T @ _standard(left)).max(axis=1) * is_new * np.sqrt(len(guides))
        if scores.max() < CLEAR:
            break
        places.append(int(scores.argmax()))
        basis = np.column_stack([basis, _standard(rest[:, places[-1]])])
    return basis, places


def smoothed(first: Array, second: Array, parameters: Array) -> Array:
    """One unit's quantiles as (sample, rank), from two runs. A rank that is 0 or infinite in any draw is left alone."""
    found, size = first.copy(), len(first)
    usable = np.all((first > 0) & (second > 0) & np.isfinite(first) & np.isfinite(second), axis=0)
    if not usable.any():
        return found
    runs = np.log([first[:, usable], second[:, usable]])
    mean = runs.mean(axis=0)
    guides = mean[:, (np.linspace(0.05, 0.95, GUIDES) * mean.shape[1]).astype(int)]
    basis, places = _chosen(parameters, np.full((size, 1), size**-0.5), guides)
    products = [parameters[:, j] * parameters[:, k] for j, k in itertools.combinations_with_replacement(places, 2)]
    basis, _ = _chosen(_standard(np.reshape(products, (-1, size)).T), basis, guides)
    fitted = basis @ (basis.T @ mean)
    agreed = (runs[0] - fitted) * (runs[1] - fitted)
    shared = agreed.mean(axis=0) * (agreed.mean(axis=0) > CLEAR * agreed.std(axis=0) / np.sqrt(size))
    share = np.sqrt(shared / np.maximum(((mean - fitted) ** 2).mean(axis=0), 1e-300))
    found[:, usable] = np.exp(fitted + share * (mean - fitted))
    return np.sort(found)
