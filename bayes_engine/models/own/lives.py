"""From what a user's function returns to a `Life`, by way of plain data that a saved fit can hold."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
import xarray as xr
from scipy import special

from bayes_engine.common.errors import DataError
from bayes_engine.common.notes import Notes
from bayes_engine.life import Life
from bayes_engine.models.own import smoothing
from bayes_engine.numerics.arrays import Array, Ints
from bayes_engine.numerics.distributions import (
    MAX_NORMAL_SCORE,
    Distribution,
    Empirical,
    Frozen,
    SciPyDistribution,
    Table,
)

LifeFunction: TypeAlias = Callable[..., Frozen | xr.DataArray]
REPLICATE = "replicate"  # the dimension of the simulated lives within one draw
MIN_REPLICATES = 50
MIN_SHARED = 5000  # simulated lives, if every draw uses the same random numbers
NODES = 300  # of a table of the cdf
SCORES = np.linspace(-7, 7, 141)  # the normal scores at which a distribution that SciPy does not ship is tabulated
TIMES, QUANTILES = "times", "quantiles"  # in place of a family


class Stated(NamedTuple):
    """A life as data: the name of a SciPy `family` with its parameters, or else `TIMES` or `QUANTILES`.

    Each of the `values` is (sample, unit, element). The `notes` are the life's warnings.
    """

    family: str
    values: dict[str, Array]
    units: tuple[str, ...] | None
    origin: str
    notes: Notes = ()


def _of_distribution(frozen: Frozen, origin: str) -> Stated:
    life = Life.from_draws(frozen, origin)
    each = [own.frozen for own in life.distributions if isinstance(own, SciPyDistribution)]
    notes = tuple(pair for pair in life.provenance.notes if "chains" not in pair[1])  # the fit has its own diagnostics
    family = str(getattr(frozen.dist, "name", ""))
    if family and type(getattr(scipy.stats, family, None)) is type(frozen.dist):
        values = {name: np.stack([own.kwds[name] for own in each], axis=1) for name in each[0].kwds}
        return Stated(family, values, life.units, origin, notes)
    quantiles = np.stack([own.inverse(-special.log_ndtr(-SCORES)) for own in life.distributions], axis=1)
    return Stated(QUANTILES, {QUANTILES: quantiles, "scores": SCORES[None, None]}, life.units, origin, notes)


def _sorted_lives(times: xr.DataArray, origin: str) -> tuple[Array, tuple[str, ...] | None]:
    """As (sample, unit, rank), and the units."""
    others = [dim for dim in times.dims if dim not in ("chain", "draw", REPLICATE)]
    if len(others) > 1 or not {"chain", "draw"} <= set(times.dims):
        raise DataError(f"Simulated lives need the dims chain, draw and {REPLICATE}, and may have one for the units.")
    if times.sizes.get(REPLICATE, 0) < MIN_REPLICATES and (REPLICATE in times.dims or origin == "new"):
        raise DataError(
            f"Give at least {MIN_REPLICATES} simulated lives for each draw, along a dim called {REPLICATE!r}. One life "
            "for each draw would not tell chance from uncertainty about the parameters."
        )
    units = tuple(map(str, times[others[0]].values)) if others else None
    values = times.transpose("chain", "draw", *others, ...).values.astype(float)
    values = np.sort(values.reshape(values.shape[0] * values.shape[1], len(units or "1"), -1))
    if not (values >= 0).all():
        raise DataError("Some simulated lives are missing or below 0. Give infinity for one that never ends.")
    return values, units


def _of_times(times: xr.DataArray, simulate: LifeFunction, draws: xr.Dataset, origin: str) -> Stated:
    """A second run, on the draws in reverse, gives each draw other random numbers even if the seed is fixed."""
    values, units = _sorted_lives(times, origin)
    if REPLICATE not in times.dims:
        return Stated(TIMES, {TIMES: values}, units, origin)
    count = values.shape[2]
    ranks = np.unique(np.linspace(0, count - 1, len(SCORES)).round().astype(int))
    first, backward = values[..., ranks], {dim: slice(None, None, -1) for dim in ("chain", "draw")}
    labels = {dim: draws[dim] for dim in backward}
    second = _sorted_lives(simulate(draws.isel(backward).assign_coords(labels)), origin)[0][::-1][..., ranks]  # type: ignore[arg-type]
    if count < MIN_SHARED and np.array_equal(first, second) and np.ptp(first, axis=2).any():
        raise DataError(
            f"All the draws share the same {count} random numbers, whose error would not average out. Give each draw "
            f"its own, or simulate at least {MIN_SHARED:,} lives."
        )
    if len(first) == draws.sizes["chain"] * draws.sizes["draw"]:
        parameters = smoothing.parameters_of(draws)
        each = [smoothing.smoothed(first[:, unit], second[:, unit], parameters) for unit in range(first.shape[1])]
        first = np.stack(each, axis=1)
    scores = special.ndtri((ranks + 0.625) / (count + 0.25))  # Blom's scores for the means of sorted values
    return Stated(QUANTILES, {QUANTILES: first, "scores": scores[None, None]}, units, origin)


def stated(function: LifeFunction, draws: xr.Dataset, origin: str, **options: object) -> Stated:
    """Call a user's function on the draws."""
    if not callable(function):
        raise DataError("life must be a function of the draws, such as lambda draws: stats.expon(scale=draws['mean']).")
    found = function(draws, **options)
    if isinstance(found, xr.DataArray):
        own = _of_times(found, partial(function, **options), draws, origin)
    elif isinstance(found, Frozen):
        own = _of_distribution(found, origin)
    else:
        raise DataError(
            f"life must return a frozen SciPy distribution or a DataArray of times, not {type(found).__name__}."
        )
    if len(next(iter(own.values.values()))) != draws.sizes["chain"] * draws.sizes["draw"]:
        raise DataError(
            "life must give a distribution for each draw. Pass the draws to it whole, and do not thin them."
        )
    return own


def _table(quantiles: Array, scores: Array) -> Table:
    """Beyond its first and its last quantile a draw goes on as a lognormal, unless some of its lives never end."""
    logs = np.log(np.maximum(quantiles, 1e-300))
    known = logs[np.isfinite(logs) & (quantiles > 0)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    nodes = np.unique([*np.quantile([low, high, *known[:: len(known) // 50_000 + 1]], np.linspace(0, 1, NODES))])
    nodes = np.unique([*nodes, *np.linspace(2 * low - high - 1, 2 * high - low + 1, NODES // 3)])
    table = np.empty((len(logs), len(nodes)), np.float32)
    for row, own in zip(table, logs):
        x, y = own[np.isfinite(own)], scores[np.isfinite(own)]
        if len(x) < 2:
            row[:] = -MAX_NORMAL_SCORE
            continue
        step = max(len(x) // 4, 1)
        rises = [(y[b] - y[a]) / max(x[b] - x[a], 1e-9) for a, b in ((0, step), (-1 - step, -1))]
        beyond = rises[0] * np.minimum(nodes - x[0], 0) + rises[1] * np.maximum(nodes - x[-1], 0) * (len(x) == len(own))
        row[:] = np.clip(np.interp(nodes, x, y) + beyond, -MAX_NORMAL_SCORE, MAX_NORMAL_SCORE)
    return Table(np.exp(nodes), table)


def _distribution(family: str, values: dict[str, Array]) -> Distribution:
    if family == TIMES:
        return Empirical(values[TIMES])
    if family == QUANTILES:
        return _table(values[QUANTILES], values["scores"][0])
    if not isinstance(known := getattr(scipy.stats, family, None), scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise DataError(f"SciPy has no distribution {family!r}.")
    return SciPyDistribution(known(**values))


def life_of(own: Stated, samples: Ints | None = None) -> Life:
    """The life in some samples, or in all. Its point estimate has each value's posterior median."""
    values = {name: v if samples is None or len(v) == 1 else v[samples] for name, v in own.values.items()}
    each = [
        {name: v[:, min(unit, v.shape[1] - 1)] for name, v in values.items()} for unit in range(len(own.units or "1"))
    ]
    size = len(next(iter(values.values())))
    life = Life(
        tuple(_distribution(own.family, one) for one in each), np.zeros((size, len(each))), own.origin, own.units
    )
    if size == 1:
        return life
    return life.with_provenance(notes=own.notes, plug_in=partial(_at_medians, own))


def _at_medians(own: Stated) -> Life:
    return life_of(
        own._replace(values={name: np.quantile(v, [0.5], axis=0, method="lower") for name, v in own.values.items()})
    )
