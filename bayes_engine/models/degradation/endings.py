"""When a unit's life ended, as estimated from its noisy readings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_engine.numerics import age_baseline
from bayes_engine.numerics.arrays import Array

STOPPED_SHARE = 2e-3  # a record that ends with this share of its median margin left was stopped at the threshold
EXCEEDANCE_SDS = 6  # sds of the noise
MIN_BEFORE = 5  # readings before a crossing, from which to judge it
ABRUPT_RATIO = 6  # times the steepest earlier step
REPLICATES = 200


def noise_of(margin: Array) -> float:
    """Estimate the sd of the observation noise from third differences, which a smooth bend or a few outliers hardly
    affect.
    """
    margin = margin[~np.isnan(margin)]
    return float(np.median(np.abs(np.diff(margin, 3))) / 0.6745 / np.sqrt(20)) if len(margin) > 3 else 0.0


def _is_spent(time: Array, margin: Array) -> bool:
    """Whether the line through the last third of a series has run out, as a low last reading or two need not have."""
    last = max(len(time) // 3, 2)
    return len(time) < 2 or np.polyfit(time[-last:] - time[-1], margin[-last:], 1)[1] <= 0


def crossing(time: Array, margin: Array, events: Sequence[float] = ()) -> float:
    """The age at which the margin ran out, interpolated between readings; NaN if it has not.

    Noisy readings pass zero many times. The crossing is then that of the closest falling series (isotonic
    regression), which lies where the running sum of the margin is greatest. No reading counts for more than three
    sds of the noise, or twice the median. Each of the `events` starts a new series.
    """
    time, margin = time[~np.isnan(margin)], margin[~np.isnan(margin)]
    if not len(time):
        return np.nan
    most = min(3 * noise_of(margin), 2 * np.median(np.abs(margin))) or 1e-9 * np.abs(margin).max()
    breaks = np.searchsorted(time, np.sort(events))
    for times, margins in zip(np.split(time, breaks), np.split(margin, breaks)):
        first_beyond = int(np.argmax(np.append(0, np.cumsum(margins.clip(-most, most)))))
        if first_beyond < len(margins) and (times[-1] == time[-1] or _is_spent(times, margins)):
            pair = [first_beyond, max(first_beyond - 1, 0)]
            return float(np.interp(0, margins[pair], times[pair]))
    return float(time[-1]) if margin[-1] < STOPPED_SHARE * np.median(margin) else np.nan


def early_exceedances(time: Array, margin: Array, age: float) -> Array:
    """The times of readings that are clearly past the threshold, before the `age` that is taken as the end."""
    return time[
        (time < age) & (margin < -EXCEEDANCE_SDS * min(noise_of(margin), np.median(np.abs(np.nan_to_num(margin)))))
    ]


def ends_abruptly(time: Array, margin: Array, age: float) -> bool:
    """Whether the crossing at this `age` rests on a last reading or two that fall far faster than any before them."""
    time, margin = time[~np.isnan(margin)], margin[~np.isnan(margin)]
    before = int(np.searchsorted(time, age))
    if not MIN_BEFORE <= before < len(time) <= before + 2:
        return False
    falls, gaps = -np.diff(margin[: before + 1]), np.diff(time[: before + 1])
    steepest = max(np.abs(falls[:-1]).max(), (falls[:-1] / gaps[:-1])[-MIN_BEFORE:].max() * gaps[-1])
    return bool(falls[-1] > ABRUPT_RATIO * steepest)


def crossing_errors(time: Array, margin: Array, events: Sequence[float], rng: np.random.Generator) -> Array:
    """Draws of the error that noise puts into `crossing`, by a parametric bootstrap.

    Near its end the margin is taken as a straight line, plus a slope of its own in the time since the last event.
    Each replicate moves that path by the error of its level, so that a sawtooth may first cross in another tooth.
    It then adds fresh noise, and finds the crossing again.
    """
    time, margin = time[~np.isnan(margin)], margin[~np.isnan(margin)]
    age, noise = crossing(time, margin, events), noise_of(margin)
    near = np.abs(time - age) <= (age - time[0]) / 3
    if not noise > 0 or near.sum() < MIN_BEFORE:
        return np.zeros(1)
    starts = np.append(time[0], np.sort(events))

    def terms(at: Array) -> Array:
        since_event = at - starts[np.maximum(np.searchsorted(starts, at, "right") - 1, 0)]
        return np.column_stack([np.ones(len(at)), at - age, since_event * (len(starts) > 1)])

    effects = np.linalg.lstsq(terms(time[near]), margin[near])[0]
    time = time[time >= time[near][0]]
    fine = np.union1d(np.linspace(time[0], time[-1], 2000), starts[starts > time[0]] * (1 - 1e-9))
    path, fine_path = terms(time) @ effects, terms(fine) @ effects
    errors = []
    for level in rng.normal(0, noise / 2, REPLICATES):
        is_spent = fine_path + level <= 0
        found = crossing(time, path + level + rng.normal(0, noise, len(time)), events)
        if is_spent.any() and not np.isnan(found):
            errors.append(found - fine[is_spent.argmax()])
    return np.array(errors or [0.0])


def median_life(ends: pd.DataFrame) -> float:
    """Of units with an `age` at which they `ended`, or were last seen."""
    if ends["ended"].all():
        return float(ends["age"].median())
    return float(np.exp(age_baseline.lognormal(ends["age"].to_numpy(), ends["ended"].to_numpy())[0]))
