"""Screening one engine's record for outliers, unrecorded steps, and noise or wear that differs from the fleet's."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize

from bayes_engine.models.degradation.engine_margin import kalman, smoother
from bayes_engine.models.degradation.engine_margin import layout as at
from bayes_engine.models.degradation.engine_margin.conditions import robust_sd
from bayes_engine.models.degradation.engine_margin.unit_series import UnitSeries, stacked
from bayes_engine.models.degradation.state_space import FALSE_OUTLIER_RATE, score_threshold
from bayes_engine.numerics.arrays import Array, Flags

GROSS = 10  # a reading this many robust sds from its running median is set aside before any fit
WINDOW = 5  # the readings in that median
FALSE_STEP_RATE = 0.02  # an upper bound: neighbouring scores are correlated, so the true rate is much lower
BESIDE_A_STEP = 3  # a step needs this many readings on each side; fewer are taken as outliers
MIN_READINGS = 10
FASTER = 2  # the standard errors by which a run's wear must exceed the fleet's, to get a wider prior
OWN_NOISE = 8  # the gain in log-likelihood for which an engine is given its own noise variances


def _running_medians(series: UnitSeries, corrected: Array) -> Array:
    """NaN in a run of too few readings."""
    medians = np.full(len(corrected), np.nan)
    for run in np.unique(series.runs):
        if len(own := np.flatnonzero(series.used & (series.runs == run))) >= WINDOW:
            medians[own] = np.pad(np.median(sliding_window_view(corrected[own], WINDOW), axis=1), WINDOW // 2, "edge")
    return medians


def _gross_threshold(series: UnitSeries, corrected: Array) -> float:
    return GROSS * max(float(robust_sd(np.diff(corrected[series.used]))), series.gauge)


def bounds_of(series_by_unit: Iterable[UnitSeries], effects: Array) -> tuple[float, float]:
    """The margins that a run of few readings may have: within the width of the others' range, on either side of it."""
    seen, bars = [], []
    for series in series_by_unit:
        corrected = series.corrected(effects)
        if not np.isnan(medians := _running_medians(series, corrected)).all():
            seen += [np.nanmin(medians), np.nanmax(medians)]
            bars.append(_gross_threshold(series, corrected))
    if not seen:
        return -np.inf, np.inf
    reach = max(np.ptp(seen), np.median(bars))
    return float(min(seen) - reach), float(max(seen) + reach)


def stuck(series: UnitSeries) -> Flags:
    """Readings that repeat the one before for far longer than the signal's other repeats would explain."""
    seen = np.flatnonzero(~np.isnan(series.margin))
    same = np.append(False, np.diff(series.margin[seen]) == 0)[: len(seen)]
    segment = np.cumsum(~same)
    repeats = np.bincount(segment)[segment] - 1
    is_long = repeats >= MIN_READINGS
    probability = (same[~is_long].sum() + 1) / ((~is_long).sum() + 2)
    found = np.zeros(len(series.margin), bool)
    found[seen] = same & is_long & (probability**repeats * len(seen) < 1e-6) & (probability < 0.4) & (not series.gauge)
    return found


def without_gross(series: UnitSeries, effects: Array, bounds: tuple[float, float]) -> UnitSeries:
    """Readings so far out that they would spoil any fit, and those of a stuck sensor. A running median follows a step,
    so that is no outlier."""
    corrected = series.corrected(effects)
    sound = series.having(aside=tuple(series.time[stuck(series)].tolist()))
    medians = _running_medians(sound, corrected)
    is_far = np.abs(corrected - medians) > _gross_threshold(sound, corrected)
    is_far |= np.isnan(medians) & ((corrected < bounds[0]) | (corrected > bounds[1]))
    return series.having(aside=tuple(series.time[is_far | stuck(series)].tolist()))


def with_own_rate(series: UnitSeries, theta: Array, floor: float) -> UnitSeries:
    """If the present run wears clearly faster than the fleet's runs do, its prior is widened to reach its own rate."""
    held = replace(series, extra_rate_variance=0.0)
    found = smoother.smooth(held.own(theta[None], floor)[0], held.rows)
    start = np.flatnonzero(np.isin(held.rows[:, at.KIND], (at.NEW, at.JOINED, at.VISIT)))[-1]
    score, precision = found.wear_score[start], found.wear_precision[start]
    return (
        replace(series, extra_rate_variance=4 * (score / precision) ** 2)
        if precision > 0 and score > FASTER * np.sqrt(precision)
        else held
    )


def _with_step(series: UnitSeries, time: float, theta: Array, floor: float) -> UnitSeries:
    """Add an unrecorded step, and decide whether it was a wash.

    It was if it restored at least half of the fouling, and treating it as a wash does not lower the likelihood. The
    likelihood can tell only if a later wash follows, whose gain then depends on the fouling that this one removed.
    """
    series = series.having(steps=tuple(sorted([*series.findings.steps, time])))
    found = smoother.smooth(series.own(theta[None], floor)[0], series.rows)
    (row,) = np.flatnonzero((series.rows[:, at.KIND] == at.STEP) & (series.row_times == time))
    washed = series.having(recoveries=tuple(sorted([*series.findings.recoveries, time])))
    with_wash, without = (kalman.logliks(theta[None], *stacked([one], floor)) for one in (washed, series))
    is_wash = 0 < found.fouling[row] * series.fouled(time)[0] < 2 * found.gain[row] and with_wash > without - 1e-6
    return washed if is_wash else series


def with_own_noise(series: UnitSeries, theta: Array, floor: float) -> UnitSeries:
    """With factors on the fleet's noise and transient, if the readings clearly call for them."""
    engine = series.having(factors=(1.0, 1.0)).engine(floor)
    places = [at.OBS_VAR, at.TRANSIENT_VAR]

    def loss(logs: Array) -> tuple[float, Array]:
        own = theta.copy()
        own[places] *= np.exp(logs)
        loglik, score = kalman.loglik_and_score(own[None], series.rows, engine[None], 0.0)
        return logs @ logs / 18 - loglik[0], logs / 9 - score[0, places] * own[places]

    best = optimize.minimize(loss, np.zeros(2), jac=True, bounds=[(-15, 15)] * 2, options={"gtol": 0.05})
    is_own = series.used.sum() >= MIN_READINGS and loss(np.zeros(2))[0] - best.fun > OWN_NOISE
    return series.having(factors=tuple(np.exp(best.x).tolist()) if is_own else (1.0, 1.0))


def _scores(series: UnitSeries, theta: Array, floor: float) -> tuple[Array, Array]:
    """For each reading that counts: the size of its standard score as an outlier, and as the first after a step."""
    found = smoother.smooth(series.own(theta[None], floor)[0], series.rows)
    rows = series.reading_rows[series.used]
    segment = np.cumsum(np.isin(series.rows[:, at.KIND], (at.VISIT, at.STEP)))[rows]
    before = np.arange(len(rows)) - np.searchsorted(segment, segment)
    has_room = (before >= BESIDE_A_STEP) & (np.bincount(segment)[segment] - before >= BESIDE_A_STEP)
    outlier = np.abs(found.left_out[rows]) * np.sqrt(found.left_out_precision[rows])
    return np.nan_to_num(outlier), np.nan_to_num(np.abs(found.step[rows])) * has_room


def scanned(series: UnitSeries, theta: Array, floor: float) -> UnitSeries:
    """Repeatedly take out the clearest outlier or step, until none passes its threshold."""
    count = int(series.used.sum())
    for _ in range(count // 10 if count >= MIN_READINGS else 0):
        outlier, step = _scores(series, theta, floor)
        outlier *= outlier > score_threshold(FALSE_OUTLIER_RATE, count)
        step *= step > score_threshold(FALSE_STEP_RATE, count)
        time = series.time[series.used]
        if step.max() > outlier.max():
            series = _with_step(series, float(time[step.argmax()]), theta, floor)
        elif outlier.any():
            series = series.having(aside=tuple(sorted([*series.findings.aside, float(time[outlier.argmax()])])))
        else:
            break
    return series


def screened(series: UnitSeries, theta: Array, floor: float, in_a_fleet: bool) -> UnitSeries:
    """Screen a series against the fleet's theta, with a wider prior on its rate so that fast wear is not mistaken for
    steps.
    """
    own = with_own_noise(series, theta, floor) if in_a_fleet else series
    return replace(scanned(with_own_rate(own, theta, floor), theta, floor), extra_rate_variance=0.0)
