"""Cai, Li and Chen's point estimates for a trend, for comparison."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_engine.data.readings import Readings, ReadingsLike
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.point import PointEstimate
from bayes_engine.models.degradation.base import FEW_READINGS, SignalModel
from bayes_engine.models.degradation.linear_trend import kalman, states
from bayes_engine.models.degradation.linear_trend.layout import P_SHIFT, START_P_LEVEL, START_P_SLOPE
from bayes_engine.models.degradation.linear_trend.settings import TrendSettings
from bayes_engine.models.degradation.linear_trend.unit_series import SIGMAS, UnitSeries, most_likely
from bayes_engine.numerics.arrays import Array


def mle(model: TrendSettings, data: Readings) -> PointEstimate:
    """Each unit's standard deviations of greatest likelihood, with the initial state left vague."""
    learned = model.problem(data).learned
    step = model.step_length
    learned["fixed"][:, [START_P_LEVEL, START_P_SLOPE, P_SHIFT]] *= 100
    found = []
    for j, (unit, series) in enumerate(model.series_by_unit(data).items()):
        series = states.without_outliers(model, series, learned["wild"][unit])
        found.append(most_likely(series, learned["fixed"][j], learned["scale"][j], step, [0.02, 0.4, 4]))
    sigmas = np.array([own for own, _ in found])
    estimates = Estimates({name: sigmas[None, :, j] for j, name in enumerate(SIGMAS)}, data, {}, learned)
    params: dict[str, Any] = {name: dict(zip(learned["units"], sigmas[:, j].tolist())) for j, name in enumerate(SIGMAS)}
    if len(found) == 1:
        params = dict(zip(SIGMAS, sigmas[0].tolist()))
    life = partial(model.life, estimates, method="marginal")  # type: ignore[call-arg]
    return PointEstimate(params, sum(loglik for _, loglik in found), "maximum_likelihood", life)


def evidence(series: UnitSeries, fixed: Array, scale: Array, step: float) -> tuple[Array, Array]:
    """What one unit's readings say of its log sigmas: their best values, and a precision, 0 if they say little."""
    best, top = most_likely(series, fixed, scale, step, [0.3])
    halved = np.column_stack([np.tile(best**2, (3, 1)) * (1 - 0.75 * np.eye(3)), np.tile(fixed, (3, 1))])
    fall = top - kalman.loglik(halved, series.rows, step)
    known = (fall > 1) & (series.seen.sum() >= FEW_READINGS)
    return np.log(best), np.where(known, fall / (1.5 - np.log(2)) * 2, 0.0)


def straight_line(
    data: ReadingsLike, threshold: float = 0.0, direction: str = "falling", signal: str | None = None
) -> pd.DataFrame:
    """Fit a least-squares line to each unit's readings, which is the reference method of Cai, Li and Chen.

    Parameters
    ----------
    data : Readings, DataFrame or path
        The readings. Only those since a unit's last shop visit are used.
    threshold : float, default 0.0
        The value of the signal at which a unit's life ends.
    direction : {"falling", "rising"}, default "falling"
        Whether the signal falls or rises toward the threshold.
    signal : str, optional
        The column that holds the signal, if the table has several.

    Returns
    -------
    pandas.DataFrame
        A row for each unit, with the line's ``level`` at the last reading, its ``slope``, the ``correlation`` of the
        readings with time, and the ``remaining_life`` until the line reaches the threshold.

    References
    ----------
    Cai, J., Li, X. and Chen, X. (2016). Optimization of aeroengine shop visit decisions based on remaining useful life
    and stochastic repair time.

    Examples
    --------
    >>> import pandas as pd
    >>> readings = pd.DataFrame({"cycles": [0, 100, 200], "EGT margin": [30.0, 28.0, 26.0]})
    >>> be.straight_line(readings)["remaining_life"].round().tolist()
    [1300.0]
    """
    model = SignalModel(threshold, direction, signal=signal)
    readings = model.records(data.last_runs() if isinstance(data, Readings) else data)
    rows = {unit: _line(model, time, value) for unit, time, value in readings.series(readings.signals[0])}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("unit")


def _line(model: SignalModel, time: Array, value: Array) -> dict[str, float]:
    seen = ~np.isnan(value)
    if seen.sum() < 2:
        return dict.fromkeys(("level", "slope", "correlation", "remaining_life"), np.nan)
    slope, level = np.polyfit(time[seen] - time[-1], value[seen], 1)
    margin = model.sign * (level - model.threshold)
    rate = -model.sign * slope
    return {
        "level": level,
        "slope": slope,
        "correlation": slope * time[seen].std() / value[seen].std() if np.ptp(value[seen]) else np.nan,
        "remaining_life": 0.0 if margin <= 0 else margin / rate if rate > 0 else np.inf,
    }
