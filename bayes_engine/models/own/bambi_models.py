"""Bambi's draws as its PyMC model has them, and back.

Bambi centres the predictors in the PyMC model, and then reports the intercept for the predictors as they were given. It
also drops the standard normal offsets of its random effects.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from bayes_engine.numerics.arrays import Array

if TYPE_CHECKING:
    import pymc as pm


class _Term(Protocol):
    name: str
    alias: str | None
    data: Array


class _Component(Protocol):
    intercept_term: _Term | None
    common_terms: Mapping[str, _Term]


class _Backend(Protocol):
    model: pm.Model


@runtime_checkable
class BambiModel(Protocol):
    """What is used of a ``bambi.Model``."""

    built: bool
    center_predictors: bool
    backend: _Backend

    def build(self) -> None:
        """Make the PyMC model."""


def pymc_model(model: BambiModel) -> pm.Model:
    """The PyMC model, which is built if need be."""
    if not model.built:
        model.build()
    return model.backend.model


def _components(model: BambiModel) -> Iterable[_Component]:
    name = next(name for name in ("conditional_parameters", "distributional_components") if hasattr(model, name))
    return getattr(model, name).values()


def with_intercepts(model: BambiModel, posterior: xr.Dataset, centred: bool) -> xr.Dataset:
    """Move each intercept to that of the `centred` predictors, or back."""
    for component in _components(model) if model.center_predictors else ():
        if (intercept := component.intercept_term) is None:
            continue
        for term in component.common_terms.values():
            slopes = posterior[term.alias or term.name]
            levels = [
                dim
                for dim in slopes.dims
                if dim not in ("chain", "draw") and dim not in posterior[intercept.alias or intercept.name].dims
            ]
            means = xr.DataArray(np.mean(term.data, axis=0).reshape([slopes.sizes[dim] for dim in levels]), dims=levels)
            name = intercept.alias or intercept.name
            posterior = posterior.assign(
                {name: posterior[name] + (1 if centred else -1) * (slopes * means).sum(levels)}
            )
    return posterior


def with_offsets(model: pm.Model, posterior: xr.Dataset) -> xr.Dataset:
    """Add any offset that is missing, as its random effect over that effect's sd."""
    effects = [one.name.removesuffix("_offset") for one in model.free_RVs if one.name not in posterior]
    known = [name for name in effects if name in posterior and f"{name}_sigma" in posterior]
    return posterior.assign({f"{name}_offset": posterior[name] / posterior[f"{name}_sigma"] for name in known})
