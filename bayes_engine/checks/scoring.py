"""Scores for forecasts of remaining useful life, against the lives that were observed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayes_engine.common.display import Result, exact, percent, rounded
from bayes_engine.common.errors import DataError, number, probability
from bayes_engine.common.notes import Note
from bayes_engine.data.readings import ReadingsLike
from bayes_engine.decisions.critical_zone import critical_zone
from bayes_engine.decisions.curves import Curve
from bayes_engine.inference.model import Fit
from bayes_engine.life import Life, LifeLike, as_life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.losses import LOSSES, alarm_loss


def phm08(error: Array) -> Array:
    """The PHM 2008 challenge's penalty for forecast minus truth; being late costs more than being early."""
    return np.expm1(np.minimum(np.where(error < 0, -error / 13, error / 10), 700))


def _capping(limit: float | None) -> str:
    return "lives not capped" if limit is None else f"lives capped at {exact(limit)}"


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Result):
    """The result of `score`. ``scores["rmse"]`` gives the value of one score.

    Attributes
    ----------
    figures : pandas.DataFrame
        The ``value`` of each score, with the ``5%`` and ``95%`` points of a bootstrap over engines. The rows are:

        - ``rmse``: the root mean squared error of the point forecasts;
        - ``coverage``: the share of true lives inside their interval;
        - ``interval score`` and ``crps``: the mean interval score and continuous ranked probability score;
        - ``phm08``: the total penalty of the PHM 2008 challenge;
        - for each loss of `critical_zone`, if `within` was given: its total, and its numbers of false alarms and
          misses.
    units : pandas.DataFrame
        For each unit, the ``truth``, the point ``forecast``, the ``low`` and ``high`` ends of its interval, and its
        ``crps``.
    calibration : pandas.Series
        The share of true lives inside the central interval of each level.
    limit : float or None
        The value at which forecasts and true lives were capped.
    level : float
        The probability of the intervals.
    time_unit : str or None
        The unit of the times, if it is known.
    warnings : tuple of Note
        Anything that makes the result less reliable.
    """

    figures: pd.DataFrame
    units: pd.DataFrame
    calibration: pd.Series
    limit: float | None
    level: float
    time_unit: str | None
    warnings: tuple[Note, ...]

    def __getitem__(self, name: str) -> float:
        return float(self.figures["value"][name])

    def to_frame(self) -> pd.DataFrame:
        return self.figures.assign(lives=_capping(self.limit).removeprefix("lives "))

    def sentence(self) -> str:
        return (
            f"Over {len(self.units):,} forecasts, with {_capping(self.limit)}, the RMSE is {rounded(self['rmse'])}, "
            f"and {percent(self.level)} intervals cover {percent(self['coverage'])} of the true lives."
        )


def _capped_quantiles(curve: Curve, shares: ArrayLike, cap: float) -> Array:
    return np.minimum(curve.at_score(special.ndtri(shares)), cap)


def _forecast(life: Life, curve: Curve, truth: float, limit: float | None, tail: float) -> dict[str, float]:
    """One unit's point forecast, interval and CRPS."""
    cap = np.inf if limit is None else limit
    low, high = _capped_quantiles(curve, [tail, 1 - tail], cap)
    shares = weighted.strata(1000)
    quantiles = _capped_quantiles(curve, shares, cap)
    mean = float(life.predictive.mean(limit))
    return {
        "truth": truth,
        "forecast": mean if np.isfinite(mean) else min(curve.quantile(0.5), cap),
        "low": low,
        "high": high,
        "crps": 2 * np.mean(((quantiles > truth) - shares) * (quantiles - truth)),
    }


def _calibration(curves: Sequence[Curve], actual: Array, cap: float) -> pd.Series:
    """The share of truths within the central interval of each level."""
    levels = np.arange(1, 20) / 20
    low = np.array([_capped_quantiles(curve, 0.5 - levels / 2, cap) for curve in curves])
    high = np.array([_capped_quantiles(curve, 0.5 + levels / 2, cap) for curve in curves])
    covered = (low <= actual[:, None]) & (actual[:, None] <= high)
    return pd.Series(covered.mean(axis=0), pd.Index(levels, name="level"), name="coverage")


def _alarm_scores(life: Life, actual: Array, within: float, limit: float | None) -> dict[str, ArrayLike]:
    scores: dict[str, ArrayLike] = {}
    for loss in LOSSES:
        alarm = critical_zone(life, within, loss, limit).alarm.to_numpy()
        scores[f"{loss} score"] = alarm_loss(loss, actual, alarm, within)
        scores[f"{loss} false alarms"] = alarm & (actual > within)
        scores[f"{loss} misses"] = ~alarm & (actual <= within)
    return scores


def _bootstrapped(means: Mapping[str, ArrayLike], totals: Mapping[str, ArrayLike], engines: pd.Index) -> pd.DataFrame:
    """Figures that are means or totals over the forecasts, with their range when whole engines are resampled."""
    engine, names = pd.factorize(engines)
    weights = weighted.bootstrap(len(names))[:, engine]
    figures = {}
    for name, values in {**means, **totals}.items():
        sampled = (np.where(weights > 0, np.asarray(values, float), 0.0) * weights).sum(axis=1) / weights.sum(axis=1)
        if name == "rmse":
            sampled = np.sqrt(sampled)
        elif name in totals:
            sampled = sampled * len(engine)
        low, high = np.quantile(sampled[1:], (0.05, 0.95), method="nearest")
        figures[name] = {"value": sampled[0], "5%": low, "95%": high}
    return pd.DataFrame.from_dict(figures, orient="index")


def score(
    life: LifeLike,
    truth: Mapping[Any, float] | pd.Series,
    limit: float | None = None,
    within: float | None = None,
    level: float = 0.9,
    engine_of: Callable[[str], str] | None = None,
) -> Scores:
    """Score each unit's forecast against its true remaining useful life.

    The point forecast is the predictive mean, or the median if the mean is infinite.

    Parameters
    ----------
    life : Life, or a mapping of frozen SciPy distributions by unit
        The forecasts.
    truth : mapping or pandas.Series
        Each unit's true remaining useful life.
    limit : float, optional
        A value at which to cap both the forecasts and the true lives, as is usual for the C-MAPSS data.
    within : float, optional
        The length of the critical zone. If it is given, the alarms of `critical_zone` are scored under each of its
        three losses.
    level : float, default 0.9
        The probability of the intervals that are scored.
    engine_of : callable, optional
        A function from a unit's name to its engine's, where one engine has several forecasts. The bootstrap keeps those
        together.

    Returns
    -------
    Scores
        The scores with their bootstrap ranges, and each unit's forecast.

    Examples
    --------
    >>> from scipy import stats
    >>> forecasts = {"E1": stats.norm(100, 10), "E2": stats.norm(200, 10)}
    >>> scores = be.score(forecasts, {"E1": 105, "E2": 195})
    >>> round(scores["rmse"], 1), scores["coverage"]
    (5.0, 1.0)
    """
    life, actual = as_life(life, "now").spread(truth, "truth")
    life.require_unit_of(truth, "the truth")
    cap = np.inf if limit is None else number("limit", limit, above=0)
    tail = (1 - probability("level", level)) / 2
    actual = np.minimum(actual, cap)
    lives = [one for _, one in life.items()]
    curves = [Curve.of(one) for one in lives]
    rows = [_forecast(one, curve, value, limit, tail) for one, curve, value in zip(lives, curves, actual)]
    units = pd.DataFrame(rows, pd.Index(life.units or ["life"], name="unit"))
    error = units["forecast"] - actual
    outside = np.maximum(units["low"] - actual, 0) + np.maximum(actual - units["high"], 0)
    means = {
        "rmse": error**2,
        "coverage": outside == 0,
        "interval score": units["high"] - units["low"] + outside / tail,
        "crps": units["crps"],
    }
    totals = {"phm08": phm08(error.to_numpy())}
    alarms = {} if within is None else _alarm_scores(life, actual, within, limit)
    figures = _bootstrapped(means, {**totals, **alarms}, units.index.map(engine_of or str))
    return Scores(figures, units, _calibration(curves, actual, cap), limit, level, life.time_unit, life.warnings)


@dataclass(frozen=True, eq=False, repr=False)
class History(Result):
    """The result of `score_history`.

    Attributes
    ----------
    forecasts : pandas.DataFrame
        A row for each ``unit`` and ``share`` of its life, with the true remaining life (``truth``) and the median
        ``forecast``.
    alpha_lambda : pandas.Series
        At each share of life, the share of forecasts that were accurate.
    horizon : pandas.Series
        Each unit's prognostic horizon.
    alpha : float
        The relative error up to which a forecast counts as accurate.
    """

    forecasts: pd.DataFrame
    alpha_lambda: pd.Series
    horizon: pd.Series
    alpha: float

    def to_frame(self) -> pd.DataFrame:
        return self.alpha_lambda.to_frame().assign(lives="not capped")

    def sentence(self) -> str:
        return (
            f"With lives not capped, {percent(self.alpha_lambda.mean())} of median forecasts are within "
            f"{percent(self.alpha)} of the "
            f"remaining life, and the median prognostic horizon is {rounded(self.horizon.median())}."
        )


def score_history(
    fit: Fit,
    readings: ReadingsLike,
    alpha: float = 0.2,
    shares: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
) -> History:
    """Compute the alpha-lambda accuracy and the prognostic horizon, on engines that ran to failure.

    A median forecast is accurate if its error is at most `alpha` times the true remaining life. The prognostic horizon
    is the remaining life from which onward every error is at most `alpha` times the whole life.

    Parameters
    ----------
    fit : Fit
        A fit to readings.
    readings : Readings, DataFrame or path
        The records of engines that are marked as failed, and that were not among the fitted ones.
    alpha : float, default 0.2
        The accepted relative error.
    shares : sequence of float, default 0.1 to 0.9 in steps of 0.1
        The shares of each engine's life at which a forecast is made.

    Returns
    -------
    History
        The forecasts and both measures.

    References
    ----------
    Saxena, A. et al. (2010). International Journal of Prognostics and Health Management 1.

    Examples
    --------
    >>> table, _ = be.simulate.sensors(failed=24, running=0)
    >>> engines = be.read_readings(table, settings=["altitude"])
    >>> fit = be.SensorPaths().fit(engines.select(engines.units[:20]))
    >>> history = be.score_history(fit, engines.select(engines.units[20:]), shares=[0.5, 0.8])
    >>> history.forecasts.shape
    (8, 4)
    """
    history = fit.model.records(readings)
    alpha = probability("alpha", alpha)
    if not history.failed:
        raise DataError("score_history needs engines that are marked as failed. Pass failed= to read_readings.")
    ends = history.ages[list(history.failed)]
    rows = []
    for share in sorted(probability("A share of life", share) for share in shares):
        known = history.until(ends * share)
        ages = known.ages
        for unit, life in fit.life(known).items():
            forecast = float(life.predictive.ppf(0.5))
            rows.append({"unit": unit, "share": share, "truth": ends[unit] - ages[unit], "forecast": forecast})
    frame = pd.DataFrame(rows)
    error = np.abs(frame["forecast"] - frame["truth"])
    settled = (error <= alpha * frame["unit"].map(ends))[::-1].groupby(frame["unit"]).cummin()
    horizon = frame["truth"].where(settled, 0.0).groupby(frame["unit"], sort=False).max().rename("horizon")
    accurate = (error <= alpha * frame["truth"]).groupby(frame["share"]).mean().rename("accurate")
    return History(frame, accurate, horizon, alpha)
