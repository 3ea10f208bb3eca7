"""One unit's readings made ready for the trend: gaps, events, scales, default priors and wild readings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_engine.errors import DataError
from bayes_engine.inference.priors import Prior
from bayes_engine.models.signal import FEW_READINGS, gauge_step
from bayes_engine.models.trend import kalman
from bayes_engine.models.trend.layout import SHIFTS, VALUE, VAR_LEVEL, VAR_OBS, VAR_SLOPE
from bayes_engine.numerics.arrays import Array, Flags

SIGMAS = ("sigma_obs", "sigma_level", "sigma_slope")
STARTS = ("initial_level", "initial_slope", "event_size")


class Wild(NamedTuple):
    """A reading far from what all the others predict, by `residual` sds; and whether it may be `set_aside`."""

    time: float
    value: float
    residual: float
    set_aside: bool


@dataclass(frozen=True, eq=False)
class Track:
    """A unit's times, and its series as the filter takes it. `gauge` is the step of readings that mostly repeat."""

    time: Array
    series: Array
    gauge: float = 0.0

    @property
    def rounding(self) -> float:
        """The variance that the gauge's step adds to a reading."""
        return self.gauge**2 / 12

    @property
    def value(self) -> Array:
        """The readings, NaN where missing."""
        return self.series[:, VALUE]

    @property
    def shifts(self) -> Array:
        """How many level shifts come just before each reading."""
        return self.series[:, SHIFTS]

    @property
    def seen(self) -> Flags:
        """Which readings are there."""
        return ~np.isnan(self.value)

    def without(self, times: Sequence[float] | Array) -> Track:
        """This track with the readings at `times` set aside."""
        series = self.series.copy()
        series[np.isin(self.time, times), VALUE] = np.nan
        return replace(self, series=series)


def make_track(unit: str, time: Array, value: Array, events: Sequence[float] | Array, step: float | None) -> Track:
    """A track from its first reading on. An event at time t moves every reading from t on."""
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
    track = Track(time, np.column_stack([gaps, value, shifts]), gauge_step(value))
    return _ends_of_runs(track) if track.gauge else track


def _ends_of_runs(track: Track) -> Track:
    """Equal readings share one rounding error, and a thousand say no more of the slope than the first and the last."""
    time = track.time[track.seen]
    value = track.value[track.seen]
    run = np.cumsum(track.shifts)[track.seen]
    same = (np.diff(value) == 0) & (np.diff(run) == 0)
    return track.without(time[1:-1][same[1:] & same[:-1]])


def _own_scale(track: Track, threshold: float) -> Array:
    value = track.value[track.seen]
    steps = np.diff(value) if len(value) > 1 else np.zeros(1)
    spread = np.ptp(np.quantile(value, [0.1, 0.9])) / 2.56 or np.ptp(value) or 0.01 * abs(value[0] - threshold) or 1.0
    spread = max(spread, track.gauge)
    noise = np.median(np.abs(steps - np.median(steps))) * 1.05 or np.std(steps) / np.sqrt(2)
    noise = max(noise, 0.01 * spread) if len(value) > 3 else spread
    return np.array([np.sqrt(track.rounding) or noise, spread, np.ptp(track.time[track.seen])])


def scales(tracks: Mapping[str, Track], threshold: float) -> dict[str, Array]:
    """Each unit's noise, spread and span of time. A unit with few readings takes the fleet's typical ones."""
    counts = {unit: track.seen.sum() for unit, track in tracks.items()}
    usable = [unit for unit in tracks if counts[unit] >= FEW_READINGS] or [unit for unit in tracks if counts[unit] > 1]
    if not usable:
        raise DataError("A trend needs readings at two or more times.")
    own = {unit: _own_scale(tracks[unit], threshold) for unit in usable}
    typical = np.median(list(own.values()), axis=0)
    return {unit: own.get(unit, typical) for unit in tracks}


def default_priors(noise: Array, spread: Array, span: Array, first: Array) -> dict[str, Prior]:
    """Over a whole record, each kind of wander is expected to move the level by less than the signal's own spread."""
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
    level, slope, event = (priors[name].arrays for name in STARTS)
    columns = (level["mu"], slope["mu"], level["sigma"] ** 2, slope["sigma"] ** 2, event["mu"], event["sigma"] ** 2)
    if any(np.size(column) not in (1, count) for column in columns):
        raise DataError(f"A prior's list of parameters must have one value for each of the {count} units.")
    return np.column_stack([np.broadcast_to(column, count) for column in columns])


def most_likely(track: Track, fixed: Array, scale: Array, step: float, starts: Sequence[float]) -> tuple[Array, float]:
    """The three standard deviations of greatest likelihood, and that log-likelihood."""
    noise, spread, span = scale
    unit = np.array([noise, spread / np.sqrt(span), spread / span**1.5])
    ends = np.array([0, len(track.time)])

    def loss(x: Array) -> tuple[float, Array]:
        value, score = kalman.loglik_and_score(
            np.append((x * unit) ** 2 + [track.rounding, 0, 0], fixed)[None], track.series, ends, step
        )
        return -value[0], -score[0, [VAR_OBS, VAR_LEVEL, VAR_SLOPE]] * 2 * x * unit**2

    bounds = [(1e-4, 1e4), (1e-7, 1e4), (1e-7, 1e5)]
    tries = [np.array([1.0, a, b]) for a in starts for b in starts]
    results = [
        optimize.minimize(loss, x, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12}) for x in tries
    ]
    best = min(results, key=lambda result: result.fun)
    return best.x * unit, -float(best.fun)


def wild_readings(track: Track, fixed: Array, scale: Array, step: float) -> list[Wild]:
    """Readings far from what all the others predict.

    The bar is one that a record of normal noise passes once in a thousand times. A wild last reading, or three in
    a row, may be the engine and not the sensor, so those are never set aside.
    """
    count = int(track.seen.sum())
    found: dict[int, float] = {}
    bar = -special.ndtri(0.0005 / count)
    rest = track
    for _ in range(4 if count >= FEW_READINGS and not track.gauge else 0):
        theta = np.append(most_likely(rest, fixed, scale, step, [0.3])[0] ** 2, fixed)[None]
        before = len(found)
        while len(found) < 0.1 * count:
            residual = kalman.smooth(theta, rest.series, step)["loo_residual"][0]
            worst = int(np.nanargmax(np.abs(residual)))
            if abs(residual[worst]) < bar:
                break
            found[worst] = float(residual[worst])
            rest = rest.without([track.time[worst]])
        if len(found) == before:
            break
    rank = np.cumsum(track.seen) - 1
    ranks = {int(rank[place]) for place in found}
    result = []
    for place in sorted(found):
        r = int(rank[place])
        in_run = any(all(r + shift + j in ranks for j in range(3)) for shift in (-2, -1, 0))
        at_end = all(later in ranks for later in range(r, count))
        result.append(Wild(float(track.time[place]), float(track.value[place]), found[place], not (in_run or at_end)))
    return result
