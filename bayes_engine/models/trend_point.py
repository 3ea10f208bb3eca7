"""Cai, Li and Chen's point estimates for a trend, for comparison."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data.readings import Readings
from bayes_engine.inference.fit import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.models import trend_series, trend_states
from bayes_engine.models.signal import FEW_READINGS, SignalModel
from bayes_engine.models.trend_series import SIGMAS, Track
from bayes_engine.numerics import kalman
from bayes_engine.numerics.weighted import Array


def mle(model: Any, data: Readings) -> PointEstimate:
    """Each unit's standard deviations of greatest likelihood, with the initial state left vague."""
    learned, step = model.problem(data).learned, float(model.step or 0)
    learned["fixed"][:, [2, 3, 5]] *= 100
    found = []
    for j, (unit, track) in enumerate(model.tracks(data).items()):
        track = trend_states.cleaned(model, track, learned["wild"][unit])
        found.append(trend_series.most_likely(track, learned["fixed"][j], learned["scale"][j], step, [0.02, 0.4, 4]))
    sigmas = np.array([own for own, _ in found])
    estimates = Estimates({name: sigmas[None, :, j] for j, name in enumerate(SIGMAS)}, data, {}, learned)
    params: dict[str, Any] = {name: dict(zip(learned["units"], sigmas[:, j].tolist())) for j, name in enumerate(SIGMAS)}
    if len(found) == 1:
        params = dict(zip(SIGMAS, sigmas[0].tolist()))
    life = partial(model.life, estimates, method="marginal")
    return PointEstimate(params, sum(loglik for _, loglik in found), "maximum_likelihood", life)


def evidence(track: Track, fixed: Array, scale: Array, step: float) -> tuple[Array, Array]:
    """What one unit's readings say of its log sigmas: their best values, and a precision, 0 if they say little."""
    best, top = trend_series.most_likely(track, fixed, scale, step, [0.3])
    halved = np.column_stack([np.tile(best**2, (3, 1)) * (1 - 0.75 * np.eye(3)), np.tile(fixed, (3, 1))])
    fall = top - kalman.last_state(halved, track.series, step)[:, 0]
    known = (fall > 1) & (track.seen.sum() >= FEW_READINGS)
    return np.log(best), np.where(known, fall / (1.5 - np.log(2)) * 2, 0.0)


def straight_line(
    data: Any, threshold: float = 0.0, direction: str = "falling", signal: str | None = None
) -> pd.DataFrame:
    """The paper's reference method, by unit: the least-squares line, its remaining life, and the correlation
    with time."""
    model = SignalModel(threshold, direction, signal=signal)
    readings, rows = model.records(data), {}
    for unit, time, value in readings.series(readings.signals[0]):
        seen = ~np.isnan(value)
        rows[unit] = [np.nan] * 4
        if seen.sum() > 1:
            slope, level = np.polyfit(time[seen] - time[-1], value[seen], 1)
            margin, rate = model.sign * (level - threshold), -model.sign * slope
            remaining = 0.0 if margin <= 0 else margin / rate if rate > 0 else np.inf
            correlation = slope * time[seen].std() / value[seen].std() if np.ptp(value[seen]) else np.nan
            rows[unit] = [level, slope, correlation, remaining]
    columns = ["level", "slope", "correlation", "remaining_life"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("unit")
