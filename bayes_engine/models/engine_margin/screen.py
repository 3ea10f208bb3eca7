"""What is odd in one engine's record: wild readings, unrecorded steps, and noise or wear unlike the fleet's."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, special

from bayes_engine.models.engine_margin import kalman, smoother
from bayes_engine.models.engine_margin import layout as at
from bayes_engine.models.engine_margin.conditions import robust_sd
from bayes_engine.models.engine_margin.tracks import Track
from bayes_engine.numerics.arrays import Array, Flags

GROSS = 10  # robust sds from the median of five readings
WINDOW = 5
FALSE_OUTLIER = 0.001  # the chance of one in a sound record
FALSE_STEP = 0.02  # at most; neighbouring scores go together, so it is much less
BESIDE_A_STEP = 3  # readings on each side; fewer are taken as wild
LEAST_READINGS = 10
FASTER = 2  # standard errors
OWN_NOISE = 8  # the gain in log-likelihood for which an engine is given its own noise


def _running_medians(track: Track, corrected: Array) -> Array:
    """NaN in a run of too few readings."""
    medians = np.full(len(corrected), np.nan)
    for run in np.unique(track.runs):
        if len(own := np.flatnonzero(track.used & (track.runs == run))) >= WINDOW:
            medians[own] = np.pad(np.median(sliding_window_view(corrected[own], WINDOW), axis=1), WINDOW // 2, "edge")
    return medians


def _bar(track: Track, corrected: Array) -> float:
    return GROSS * max(float(robust_sd(np.diff(corrected[track.used]))), track.gauge)


def bounds_of(tracks: Iterable[Track], effects: Array) -> tuple[float, float]:
    """The margins that a run of few readings may have: within the width of the others' range, on either side of it."""
    seen, bars = [], []
    for track in tracks:
        corrected = track.corrected(effects)
        if not np.isnan(medians := _running_medians(track, corrected)).all():
            seen += [np.nanmin(medians), np.nanmax(medians)]
            bars.append(_bar(track, corrected))
    if not seen:
        return -np.inf, np.inf
    reach = max(np.ptp(seen), np.median(bars))
    return float(min(seen) - reach), float(max(seen) + reach)


def stuck(track: Track) -> Flags:
    """Readings that repeat the one before for far longer than the signal's other repeats would explain."""
    seen = np.flatnonzero(~np.isnan(track.margin))
    same = np.append(False, np.diff(track.margin[seen]) == 0)[: len(seen)]
    stretch = np.cumsum(~same)
    repeats = np.bincount(stretch)[stretch] - 1
    is_long = repeats >= LEAST_READINGS
    chance = (same[~is_long].sum() + 1) / ((~is_long).sum() + 2)
    found = np.zeros(len(track.margin), bool)
    found[seen] = same & is_long & (chance**repeats * len(seen) < 1e-6) & (chance < 0.4) & (not track.gauge)
    return found


def without_gross(track: Track, effects: Array, bounds: tuple[float, float]) -> Track:
    """Readings so far out that they would spoil any fit, and those of a stuck sensor. A running median follows a step,
    so that is no outlier."""
    corrected = track.corrected(effects)
    sound = track.having(aside=tuple(track.time[stuck(track)].tolist()))
    medians = _running_medians(sound, corrected)
    is_far = np.abs(corrected - medians) > _bar(sound, corrected)
    is_far |= np.isnan(medians) & ((corrected < bounds[0]) | (corrected > bounds[1]))
    return track.having(aside=tuple(track.time[is_far | stuck(track)].tolist()))


def with_own_rate(track: Track, theta: Array, floor: float) -> Track:
    """If the present run wears clearly faster than the fleet's runs do, its prior is widened to reach its own rate."""
    held = replace(track, loose=0.0)
    found = smoother.smooth(held.own(theta[None], floor)[0], held.series)
    start = np.flatnonzero(np.isin(held.series[:, at.KIND], (at.NEW, at.JOINED, at.VISIT)))[-1]
    pull, weight = found.wear_pull[start], found.wear_weight[start]
    return replace(track, loose=4 * (pull / weight) ** 2) if weight > 0 and pull > FASTER * np.sqrt(weight) else held


def _with_step(track: Track, time: float, theta: Array, floor: float) -> Track:
    """A step up by half of the fouling or more is taken to have been a wash, unless the next one denies it."""
    track = track.having(steps=tuple(sorted([*track.findings.steps, time])))
    found = smoother.smooth(track.own(theta[None], floor)[0], track.series)
    (row,) = np.flatnonzero((track.series[:, at.KIND] == at.STEP) & (track.row_times == time))
    washed = track.having(recoveries=tuple(sorted([*track.findings.recoveries, time])))
    with_wash, without = (kalman.filtered(one.own(theta[None], floor), one.series)[0] for one in (washed, track))
    is_wash = 0 < found.fouling[row] * track.fouled(time)[0] < 2 * found.gain[row] and with_wash > without - 1e-6
    return washed if is_wash else track


def with_own_noise(track: Track, theta: Array, floor: float) -> Track:
    """With factors on the fleet's noise and transient, if the readings clearly call for them."""
    engine = track.having(factors=(1.0, 1.0)).engine(floor)
    places = [at.NOISE, at.TRANSIENT]

    def loss(logs: Array) -> tuple[float, Array]:
        own = theta.copy()
        own[places] *= np.exp(logs)
        loglik, score = kalman.loglik_and_score(own[None], track.series, engine[None], 0.0)
        return logs @ logs / 18 - loglik[0], logs / 9 - score[0, places] * own[places]

    best = optimize.minimize(loss, np.zeros(2), jac=True, bounds=[(-15, 15)] * 2, options={"gtol": 0.05})
    is_own = track.used.sum() >= LEAST_READINGS and loss(np.zeros(2))[0] - best.fun > OWN_NOISE
    return track.having(factors=tuple(np.exp(best.x).tolist()) if is_own else (1.0, 1.0))


def _scores(track: Track, theta: Array, floor: float) -> tuple[Array, Array]:
    """For each reading that counts: the size of its standard score as an outlier, and as the first after a step."""
    found = smoother.smooth(track.own(theta[None], floor)[0], track.series)
    rows = track.places[track.used]
    stretch = np.cumsum(np.isin(track.series[:, at.KIND], (at.VISIT, at.STEP)))[rows]
    before = np.arange(len(rows)) - np.searchsorted(stretch, stretch)
    has_room = (before >= BESIDE_A_STEP) & (np.bincount(stretch)[stretch] - before >= BESIDE_A_STEP)
    outlier = np.abs(found.left_out[rows]) * np.sqrt(found.left_out_precision[rows])
    return np.nan_to_num(outlier), np.nan_to_num(np.abs(found.step[rows])) * has_room


def scanned(track: Track, theta: Array, floor: float) -> Track:
    """Take the clearest outlier or step out, and look again."""
    count = int(track.used.sum())
    for _ in range(count // 10 if count >= LEAST_READINGS else 0):
        outlier, step = _scores(track, theta, floor)
        outlier *= outlier > -special.ndtri(FALSE_OUTLIER / 2 / count)
        step *= step > -special.ndtri(FALSE_STEP / 2 / count)
        time = track.time[track.used]
        if step.max() > outlier.max():
            track = _with_step(track, float(time[step.argmax()]), theta, floor)
        elif outlier.any():
            track = track.having(aside=tuple(sorted([*track.findings.aside, float(time[outlier.argmax()])])))
        else:
            break
    return track


def screened(track: Track, theta: Array, floor: float, in_a_fleet: bool) -> Track:
    """Against the fleet's theta. Fast wear is not to be mistaken for steps."""
    own = with_own_noise(track, theta, floor) if in_a_fleet else track
    return replace(scanned(with_own_rate(own, theta, floor), theta, floor), loose=0.0)
