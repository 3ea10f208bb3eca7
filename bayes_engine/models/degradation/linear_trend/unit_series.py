"""One unit's readings prepared for the trend: gaps, events, scales, default priors and outliers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_engine.common.errors import DataError
from bayes_engine.inference.priors import Prior
from bayes_engine.models.degradation.base import FEW_READINGS, gauge_step
from bayes_engine.models.degradation.linear_trend import kalman
from bayes_engine.models.degradation.linear_trend.layout import SHIFTS, VALUE, VAR_LEVEL, VAR_OBS, VAR_SLOPE
from bayes_engine.models.degradation.state_space import (
    FALSE_OUTLIER_RATE,
    inner_repeats,
    rounding_variance,
    score_threshold,
)
from bayes_engine.numerics.arrays import Array, Flags

SIGMAS = ("sigma_obs", "sigma_level", "sigma_slope")
INTEGRATED_OUT = ("initial_level", "initial_slope", "event_size")


class Outlier(NamedTuple):
    """A reading far from what all the others predict, by `residual` sds; and whether it may be `set_aside`."""

    time: float
    value: float
    residual: float
    set_aside: bool


@dataclass(frozen=True, eq=False)
class UnitSeries:
    """A unit's times, and its series as the filter takes it. `gauge` is the step of readings that mostly repeat."""

    time: Array
    rows: Array
    gauge: float = 0.0

    @property
    def rounding(self) -> float:
        """The variance that the gauge's step adds to a reading."""
        return rounding_variance(self.gauge)

    @property
    def value(self) -> Array:
        """The readings, NaN where missing."""
        return self.rows[:, VALUE]

    @property
    def shifts(self) -> Array:
        """How many level shifts come just before each reading."""
        return self.rows[:, SHIFTS]

    @property
    def seen(self) -> Flags:
        """Which readings are there."""
        return ~np.isnan(self.value)

    def without(self, times: Sequence[float] | Array) -> UnitSeries:
        """This series with the readings at `times` set aside."""
        rows = self.rows.copy()
        rows[np.isin(self.time, times), VALUE] = np.nan
        return replace(self, rows=rows)


def make_series(
    unit: str, time: Array, value: Array, events: Sequence[float] | Array, step: float | None
) -> UnitSeries:
    """A series from its first reading on. An event at time t moves every reading from t on."""
    if np.isnan(value).all():
        raise DataError(f"Unit {unit!r} has no reading.")
    first = np.argmax(~np.isnan(value))
    time = time[first:]
    value = value[first:]
    gaps = np.diff(time, prepend=time[0])
    if step and (odd := np.abs(gaps / step - np.round(gaps / step)) > 1e-6).any():
        raise DataError(f"Unit {unit!r}: time {time[odd][0]:g} is not a whole step={step:g} after the one before.")
    shifts = np.diff(np.searchsorted(np.sort(events), time, "right"), prepend=0)
    shifts[0] = 0
    series = UnitSeries(time, np.column_stack([gaps, value, shifts]), gauge_step(value))
    if not series.gauge:
        return series
    return series.without(time[series.seen][inner_repeats(value[series.seen], np.cumsum(shifts)[series.seen])])


def _own_scale(series: UnitSeries, threshold: float) -> Array:
    value = series.value[series.seen]
    steps = np.diff(value) if len(value) > 1 else np.zeros(1)
    spread = np.ptp(np.quantile(value, [0.1, 0.9])) / 2.56 or np.ptp(value) or 0.01 * abs(value[0] - threshold) or 1.0
    spread = max(spread, series.gauge)
    noise = np.median(np.abs(steps - np.median(steps))) * 1.05 or np.std(steps) / np.sqrt(2)
    noise = max(noise, 0.01 * spread) if len(value) > 3 else spread
    return np.array([np.sqrt(series.rounding) or noise, spread, np.ptp(series.time[series.seen])])


def scales(series_by_unit: Mapping[str, UnitSeries], threshold: float) -> dict[str, Array]:
    """Each unit's noise, spread and span of time. A unit with few readings takes the fleet's typical ones."""
    counts = {unit: series.seen.sum() for unit, series in series_by_unit.items()}
    usable = [unit for unit in series_by_unit if counts[unit] >= FEW_READINGS] or [
        unit for unit in series_by_unit if counts[unit] > 1
    ]
    if not usable:
        raise DataError("A trend needs readings at two or more times.")
    own = {unit: _own_scale(series_by_unit[unit], threshold) for unit in usable}
    typical = np.median(list(own.values()), axis=0)
    return {unit: own.get(unit, typical) for unit in series_by_unit}


def default_priors(noise: Array, spread: Array, span: Array, first: Array) -> dict[str, Prior]:
    """Over a whole record, each kind of process noise is expected to move the level by less than the signal's own
    spread.
    """
    return {
        "sigma_obs": Prior("LogNormal", mu=np.log(noise), sigma=0.75),
        "sigma_level": Prior("HalfStudentT", nu=6, sigma=0.4 * spread / np.sqrt(span)),
        "sigma_slope": Prior("HalfStudentT", nu=6, sigma=0.3 * spread / span**1.5),
        "initial_level": Prior("Normal", mu=first, sigma=10 * spread),
        "initial_slope": Prior("Normal", mu=0.0, sigma=5 * spread / span),
        "event_size": Prior("Normal", mu=0.0, sigma=3 * spread),
    }


def fixed_part(priors: Mapping[str, Prior], count: int) -> Array:
    """The last six entries of the filter's theta, for each of `count` units."""
    level, slope, event = (priors[name].arrays for name in INTEGRATED_OUT)
    columns = (level["mu"], slope["mu"], level["sigma"] ** 2, slope["sigma"] ** 2, event["mu"], event["sigma"] ** 2)
    if any(np.size(column) not in (1, count) for column in columns):
        raise DataError(f"A prior's list of parameters must have one value for each of the {count} units.")
    return np.column_stack([np.broadcast_to(column, count) for column in columns])


def most_likely(
    series: UnitSeries, fixed: Array, scale: Array, step: float, starts: Sequence[float]
) -> tuple[Array, float]:
    """The three standard deviations of greatest likelihood, and that log-likelihood."""
    noise, spread, span = scale
    unit = np.array([noise, spread / np.sqrt(span), spread / span**1.5])
    ends = np.array([0, len(series.time)])

    def loss(x: Array) -> tuple[float, Array]:
        value, score = kalman.loglik_and_score(
            np.append((x * unit) ** 2 + [series.rounding, 0, 0], fixed)[None], series.rows, ends, step
        )
        return -value[0], -score[0, [VAR_OBS, VAR_LEVEL, VAR_SLOPE]] * 2 * x * unit**2

    bounds = [(1e-4, 1e4), (1e-7, 1e4), (1e-7, 1e5)]
    tries = [np.array([1.0, a, b]) for a in starts for b in starts]
    results = [
        optimize.minimize(loss, x, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12}) for x in tries
    ]
    best = min(results, key=lambda result: result.fun)
    return best.x * unit, -float(best.fun)


def find_outliers(series: UnitSeries, fixed: Array, scale: Array, step: float) -> list[Outlier]:
    """Find the readings whose leave-one-out residuals are too large.

    An outlying last reading, or three in a row, may come from the engine and not from the sensor. Those are never set
    aside.
    """
    count = int(series.seen.sum())
    found: dict[int, float] = {}
    threshold = score_threshold(FALSE_OUTLIER_RATE, count)
    rest = series
    for _ in range(4 if count >= FEW_READINGS and not series.gauge else 0):
        theta = np.append(most_likely(rest, fixed, scale, step, [0.3])[0] ** 2, fixed)[None]
        before = len(found)
        while len(found) < 0.1 * count:
            residual = kalman.smooth(theta, rest.rows, step)["loo_residual"][0]
            worst = int(np.nanargmax(np.abs(residual)))
            if abs(residual[worst]) < threshold:
                break
            found[worst] = float(residual[worst])
            rest = rest.without([series.time[worst]])
        if len(found) == before:
            break
    rank = np.cumsum(series.seen) - 1
    ranks = {int(rank[place]) for place in found}
    result = []
    for place in sorted(found):
        r = int(rank[place])
        in_run = any(all(r + shift + j in ranks for j in range(3)) for shift in (-2, -1, 0))
        at_end = all(later in ranks for later in range(r, count))
        result.append(
            Outlier(float(series.time[place]), float(series.value[place]), found[place], not (in_run or at_end))
        )
    return result
