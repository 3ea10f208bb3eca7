"""How one posterior holds the draws of several models.

Every member keeps all its chains, under names that begin with its own. The variable ``model`` says which member each
draw of the average uses. So the average is saved, thinned and reweighted like any other fit.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from bayes_engine.models.lifetime.censoring import GOLDEN_RATIO
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Ints

MODEL = "model"
SAMPLE_DIMS = ("chain", "draw")
Value = TypeVar("Value")


def key(member: str, name: object) -> str:
    """What the average calls one of a member's names."""
    return f"{member}: {name}"


def joined(each: Mapping[str, Mapping[str, Value]]) -> dict[str, Value]:
    """The members' mappings as one."""
    return {key(member, name): value for member, own in each.items() for name, value in own.items()}


def own_names(member: str, names: Iterable[object]) -> dict[str, str]:
    """Those of some names that are this member's, each with what the member calls it."""
    return {
        str(name): str(name).removeprefix(key(member, "")) for name in names if str(name).startswith(key(member, ""))
    }


def owners(weights: Array, size: int) -> Ints:
    """A member for each draw, so that every run of draws has each in nearly its own share."""
    return weighted.resample(weights, (0.5 + GOLDEN_RATIO * np.arange(size)) % 1)


def merged(each: Mapping[str, xr.Dataset], shared: Mapping[str, Array]) -> xr.Dataset:
    """The members' groups as one, with some `shared` variables that are led by the sample."""
    first = next(iter(each.values()))
    coords = {dim: first[dim].values for dim in SAMPLE_DIMS}
    variables: dict[str, tuple] = {
        name: (SAMPLE_DIMS, own.reshape([first.sizes[dim] for dim in SAMPLE_DIMS])) for name, own in shared.items()
    }
    for member, group in each.items():
        dims = {dim: dim if dim in SAMPLE_DIMS else key(member, dim) for dim in group.dims}
        coords |= {dims[dim]: group.variables[dim].values for dim in group.coords if dim not in SAMPLE_DIMS}
        for name in group.data_vars:
            variables[key(member, name)] = (
                tuple(map(dims.get, group.variables[name].dims)),
                group.variables[name].values,
            )
    return xr.Dataset(variables, coords)


def of_member(member: str, group: xr.Dataset) -> xr.Dataset:
    """The inverse of `merged`, for one member."""
    own = group[list(own_names(member, group.data_vars))]
    return own.rename(own_names(member, {*own.variables, *own.dims}))
