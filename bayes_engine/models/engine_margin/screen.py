"""What is odd in one engine's record: wild readings, unrecorded steps, and noise unlike the fleet's."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, special

from bayes_engine.models.engine_margin import kalman, smoother
from bayes_engine.models.engine_margin import layout as at
from bayes_engine.models.engine_margin.conditions import robust_sd
from bayes_engine.models.engine_margin.tracks import Track
from bayes_engine.numerics.arrays import Array

GROSS = 10  # robust sds from the median of five readings
WINDOW = 5
FALSE_OUTLIER = 0.001  # the chance of one in a sound record
FALSE_STEP = 0.02  # at most; neighbouring scores go together, so it is much less
BESIDE_A_STEP = 3  # readings on each side; fewer are taken as wild
LEAST_READINGS = 10
OWN_NOISE = 8  # the gain in log-likelihood for which an engine is given its own noise


def without_gross(track: Track, effects: Array) -> Track:
    """Readings so far out that they would spoil any fit. A running median follows a step, so that is no outlier."""
    corrected, used = track.corrected(effects), track.used
    distance = np.zeros(len(used))
    for run in np.unique(track.runs):
        if len(own := np.flatnonzero(used & (track.runs == run))) >= WINDOW:
            medians = np.median(sliding_window_view(corrected[own], WINDOW), axis=1)
            distance[own] = corrected[own] - np.pad(medians, WINDOW // 2, "edge")
    if used.sum() < WINDOW:
        return track
    bar = GROSS * max(float(robust_sd(np.diff(corrected[used]))), track.gauge)
    return track.having(aside=tuple(track.time[np.abs(distance) > bar].tolist()))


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
            track = track.having(steps=tuple(sorted([*track.findings.steps, float(time[step.argmax()])])))
        elif outlier.any():
            track = track.having(aside=tuple(sorted([*track.findings.aside, float(time[outlier.argmax()])])))
        else:
            break
    return track


def screened(track: Track, theta: Array, floor: float, in_a_fleet: bool) -> Track:
    """Against the fleet's theta."""
    return scanned(with_own_noise(track, theta, floor) if in_a_fleet else track, theta, floor)
