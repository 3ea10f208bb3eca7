"""The parts of a life from a user's own posterior, given as draws of parameters or as simulated times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_DRAWS, DataError, within_limit
from bayes_engine.common.notes import Kind, Note, Notes
from bayes_engine.numerics import distributions, weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.distributions import Distribution, Frozen

SAMPLE_DIMS = ("chain", "draw", "sample", "__sample__")
MAX_R_HAT = 1.05
MAX_SCENARIOS = 20_000  # a decision's work grows with the rows that are kept apart
INDEPENDENT = "The units' simulated times are taken as independent of each other."
NEVER_ENDS = "An infinite time is taken as a life that never ends, and not as one that outlasts the simulation."
ONE_DISTRIBUTION = "The simulated times are taken as a known distribution, from which each new unit draws its own life."


class _Draws(NamedTuple):
    """Some named quantities, each as (chain, draw, unit), and the units' names if they have any."""

    values: dict[str, Array]
    units: tuple[str, ...] | None

    def flat(self, name: str) -> Array:
        """One quantity as (sample, unit)."""
        return self.values[name].reshape(-1, self.values[name].shape[-1])


class Parts(NamedTuple):
    """Each unit's distribution in so many draws, with the warnings and what is assumed."""

    distributions: tuple[Distribution, ...]
    size: int
    units: tuple[str, ...] | None
    notes: Notes = ()
    assumed: Notes = ()


def of_draws(distribution: Frozen) -> tuple[Parts, Parts]:
    """In each draw, and at each parameter's median."""
    if not isinstance(distribution, Frozen) or not hasattr(distribution, "dist"):
        raise DataError(
            "from_draws needs a frozen SciPy distribution, such as stats.weibull_min(shapes, scale=scales), "
            f"and not {type(distribution).__name__}."
        )
    family = distribution.dist
    names = [*(getattr(family, "shapes", None) or "").replace(",", " ").split(), "loc", "scale"]
    drawn = _aligned_draws(dict(zip(names, distribution.args)) | distribution.kwds)
    parameters = {name: drawn.flat(name) for name in drawn.values}
    _require_valid(family(**parameters), parameters)
    medians = {name: np.quantile(value, [0.5], axis=0, method="lower") for name, value in parameters.items()}
    each = _parts_of(distribution, parameters, drawn.units)._replace(notes=_chain_notes(drawn))
    return each, _parts_of(distribution, medians, drawn.units)


def _parts_of(like: Frozen, parameters: Mapping[str, Array], units: tuple[str, ...] | None) -> Parts:
    shape = next(iter(parameters.values())).shape
    each = [like.dist(**{name: value[:, [j]] for name, value in parameters.items()}) for j in range(shape[1])]
    return Parts(tuple(map(distributions.SciPyDistribution, each)), shape[0], units)


@np.errstate(all="ignore")
def _require_valid(distribution: Frozen, parameters: Mapping[str, Array]) -> None:
    bad = np.isnan(distribution.cdf(1.0)) | ~np.isfinite(parameters.get("scale", 1) + parameters.get("loc", 0))
    if bad.any():
        first = ", ".join(f"{name}={value[bad][0]:g}" for name, value in parameters.items())
        raise DataError(f"In {bad.any(axis=1).sum():,} of {len(bad):,} draws the parameters are not valid: {first}.")


def of_samples(times: ArrayLike | pd.DataFrame, origin: str) -> Parts:
    """From simulated times."""
    if isinstance(times, Mapping) or (
        not isinstance(times, pd.DataFrame | xr.DataArray) and _numbers("times", times).ndim > 1
    ):
        raise DataError("times must be a flat list, or a DataFrame with a column for each unit.")
    drawn = _aligned_draws({"times": times})
    values = drawn.flat("times")
    _require_times(values, drawn.units)
    # From new, a decision renews the part, and each new part must get a time of its own and not its row's again.
    scenarios = origin == "now" and len(values) <= MAX_SCENARIOS
    horizons = [own[np.isfinite(own)].max() if weighted.ties_at_maximum(own) else np.inf for own in values.T]
    each = tuple(
        distributions.Empirical(column[:, None] if scenarios else np.sort(column)[None], horizon)
        for column, horizon in zip(values.T, horizons)
    )
    assumed: Notes = () if scenarios or len(each) == 1 else ((None, INDEPENDENT),)
    assumed += ((None, ONE_DISTRIBUTION),) * (origin == "new")
    assumed += ((None, NEVER_ENDS),) * bool(np.isinf(values).any())
    return Parts(each, len(each[0].times), drawn.units, _chain_notes(drawn), assumed)


def _require_times(values: Array, units: Sequence[str] | None) -> None:
    faults = {
        "missing. Give infinity for an event that never comes": np.isnan(values),
        "below 0. Give 0 for a life that is already spent": values < 0,
    }
    for fault, bad in faults.items():
        if bad.any():
            whose = f" for {listing(np.array(units)[bad.any(axis=0)])}" if units else ""
            raise DataError(f"{bad.sum():,} of the times{whose} are {fault}.")


def _aligned_draws(given: Mapping[str, object]) -> _Draws:
    """Quantities lined up by draw and by unit. A plain number holds for all."""
    arrays = {name: _labelled(name, value) for name, value in given.items()}
    layouts = {frozenset(set(array.dims) & set(SAMPLE_DIMS)) for array in arrays.values()} - {frozenset()}
    if not layouts:
        remedy = "Give a value for each draw; a DataArray needs the dims chain and draw, or sample."
        raise DataError(f"There are no draws in {listing(given) or 'this distribution'}. {remedy}")
    shapes = listing(f"{name} has {dict(array.sizes)}" for name, array in arrays.items() if array.ndim)
    others = {dim for array in arrays.values() for dim in array.dims} - set(SAMPLE_DIMS)
    if len(layouts) > 1 or len(others) > 1:
        raise DataError(f"All need the same draws, and at most one more dimension, for the units: {shapes}.")
    try:
        lined_up = xr.broadcast(*xr.align(*arrays.values(), join="exact"))
    except ValueError as error:
        raise DataError(f"The draws or their labels do not match: {shapes}.") from error
    first = lined_up[0]
    units = tuple(map(str, first[next(iter(others))].values)) if others else None
    if first.size < 2 * len(units or "1") or len(set(units or "1")) < len(units or "1"):
        raise DataError(f"Two or more draws are needed, and each unit needs a name of its own: {shapes}.")
    within_limit("draws", first.size // len(units or "1"), MAX_DRAWS, "Thin them.")
    order = [*(dim for dim in SAMPLE_DIMS if dim in first.dims), *others]
    shape = (first.sizes.get("chain", 1), -1, len(units or "1"))
    return _Draws({name: np.array(a.transpose(*order)).reshape(shape) for name, a in zip(given, lined_up)}, units)


def _numbers(name: str, value: object) -> Array:
    """Durations and truth values would convert, to numbers that mean something else."""
    with suppress(TypeError, ValueError):
        if np.asarray(value).dtype.kind not in "bmM":
            return np.asarray(value, float)
    raise DataError(f"{name} must hold numbers only, in rows of one length.")


def _labelled(name: str, value: object) -> xr.DataArray:
    numbers = _numbers(name, value)
    if isinstance(value, xr.DataArray):
        return value.reset_coords(drop=True).copy(data=numbers)
    if isinstance(value, pd.DataFrame):
        return xr.DataArray(numbers, {"unit": list(map(str, value.columns))}, ("sample", "unit"))
    if numbers.size == 1:
        return xr.DataArray(numbers.item())
    if numbers.ndim == 1 or numbers.shape[1:] == (1,):
        return xr.DataArray(numbers.ravel(), dims="sample")
    if numbers.ndim == 2 and len(numbers) < numbers.shape[1]:
        return xr.DataArray(numbers, dims=("chain", "draw"))
    raise DataError(f"{name} has the shape {numbers.shape}. For several units, give a DataArray with named dims.")


def _chain_notes(drawn: _Draws) -> Notes:
    """Rows of a plain array that are units, and not chains, are caught here too."""
    values = np.concatenate([np.moveaxis(value, -1, 0) for value in drawn.values.values()])
    values = values[np.isfinite(values).all(axis=(1, 2))]
    values = values[np.ptp(values, axis=(1, 2)) > 0]
    if not len(values) or values.shape[1] < 2 or values.shape[2] < 4:
        return ()
    if (r_hat := weighted.r_hat(values).max()) <= MAX_R_HAT:
        return ()
    text = f"The {values.shape[1]} chains of these draws disagree (R-hat {r_hat:.2f}), so do not rely on them."
    return ((None, Note(text, Kind.SAMPLER, rejects=r_hat > weighted.STUCK_R_HAT)),)
