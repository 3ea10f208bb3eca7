"""Scoring forecasts of remaining life against what happened."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_engine.decisions.critical_zone import critical_zone
from bayes_engine.decisions.curves import Curve
from bayes_engine.display import Result, exact, figure, percent
from bayes_engine.errors import DataError, number, probability
from bayes_engine.life import as_life
from bayes_engine.numerics import weighted
from bayes_engine.numerics.losses import LOSSES, alarm_loss
from bayes_engine.numerics.weighted import Array


def phm08(error: Array) -> Array:
    """The PHM 2008 challenge's penalty for forecast minus truth; being late costs more than being early."""
    return np.expm1(np.minimum(np.where(error < 0, -error / 13, error / 10), 700))


def _capping(limit: float | None) -> str:
    return "lives not capped" if limit is None else f"lives capped at {exact(limit)}"


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Result):
    """`figures` by name, with a 90% bootstrap range over engines; `units` holds each forecast, and `calibration`
    the share of truths that central intervals of each level cover."""

    figures: pd.DataFrame
    units: pd.DataFrame
    calibration: pd.Series
    limit: float | None
    level: float
    time_unit: str | None
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> float:
        return float(self.figures["value"][name])

    def to_frame(self) -> pd.DataFrame:
        return self.figures.assign(lives=_capping(self.limit).removeprefix("lives "))

    def sentence(self) -> str:
        return (
            f"Over {len(self.units):,} forecasts, with {_capping(self.limit)}: RMSE {figure(self['rmse'])}, and "
            f"{percent(self.level)} intervals cover {percent(self['coverage'])}."
        )


def score(
    life: Any,
    truth: Mapping[Any, float] | pd.Series,
    limit: float | None = None,
    within: float | None = None,
    level: float = 0.9,
    engine_of: Callable[[str], str] | None = None,
) -> Scores:
    """Score each unit's forecast against its true remaining life.

    The point forecast is the predictive mean, or the median where the mean is infinite. `limit` caps forecast and
    truth alike. `within` adds the paper's three alarm scores, each for its own best alarm. `engine_of` maps units to
    engines where one engine gives several forecasts, so that the bootstrap keeps them together.
    """
    life, actual = as_life(life, "now").spread(truth, "truth")
    life.require_unit_of(truth, "the truth")
    cap, tail = np.inf if limit is None else number("limit", limit, above=0), (1 - probability("level", level)) / 2
    actual, shares, levels = np.minimum(actual, cap), weighted.strata(1000), np.arange(1, 20) / 20
    rows, covered = [], []
    for (_, one), value in zip(life.items(), actual):
        curve = Curve.of(one)
        low, high, *rest = np.minimum(
            curve.at_score(special.ndtri([tail, 1 - tail, *(0.5 - levels / 2), *(0.5 + levels / 2)])), cap
        )
        quantiles, mean = np.minimum(curve.at_score(special.ndtri(shares)), cap), float(one.predictive.mean(limit))
        crps = 2 * np.mean(((quantiles > value) - shares) * (quantiles - value))
        rows.append((value, mean if np.isfinite(mean) else min(curve.quantile(0.5), cap), low, high, crps))
        covered.append((np.array(rest[: len(levels)]) <= value) & (value <= np.array(rest[len(levels) :])))
    units = pd.DataFrame(
        rows, pd.Index(life.units or ["life"], name="unit"), ["truth", "forecast", "low", "high", "crps"]
    )
    error, outside = (
        units["forecast"] - actual,
        np.maximum(units["low"] - actual, 0) + np.maximum(actual - units["high"], 0),
    )
    means = {
        "rmse": error**2,
        "coverage": outside == 0,
        "interval score": units["high"] - units["low"] + outside / tail,
        "crps": units["crps"],
    }
    totals = {"phm08": phm08(error.to_numpy())}
    for loss in LOSSES if within is not None else ():
        alarm = critical_zone(life, within or 0, loss, limit).alarm.to_numpy()
        totals[f"{loss} score"] = alarm_loss(loss, actual, alarm, within or 0)
        totals[f"{loss} false alarms"], totals[f"{loss} misses"] = (
            alarm & (actual > within),
            ~alarm & (actual <= within),
        )
    engine = pd.factorize(units.index.map(engine_of or str))[0]
    counts = np.random.default_rng(0).multinomial(
        engine.max() + 1, np.full(engine.max() + 1, 1 / (engine.max() + 1)), 2000
    )
    weights, figures = np.vstack([np.ones(len(engine)), counts[:, engine]]), {}
    for name, values in (means | totals).items():
        found = (np.where(weights > 0, np.asarray(values, float), 0.0) * weights).sum(axis=1) / weights.sum(axis=1)
        found = np.sqrt(found) if name == "rmse" else found * len(engine) if name in totals else found
        figures[name] = (found[0], *np.quantile(found[1:], (0.05, 0.95), method="nearest"))
    table = pd.DataFrame.from_dict(figures, orient="index", columns=["value", "5%", "95%"])
    calibration = pd.Series(np.mean(covered, axis=0), pd.Index(levels, name="level"), name="coverage")
    return Scores(table, units, calibration, limit, level, life.time_unit, life.warnings)


@dataclass(frozen=True, eq=False, repr=False)
class History(Result):
    """`forecasts` at each share of life used; `alpha_lambda`, the share that were accurate at each; and each
    unit's `horizon`."""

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
            f"remaining life, and the median prognostic horizon is {figure(self.horizon.median())}."
        )


def score_history(
    fit: Any, readings: Any, alpha: float = 0.2, shares: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
) -> History:
    """Alpha-lambda accuracy and prognostic horizon (Saxena et al., IJPHM 1, 2010), on engines that ran to failure.

    A median forecast is accurate if it is within `alpha` of the true remaining life. The horizon is the remaining
    life from which on every forecast is within `alpha` of the whole life. Use engines that the fit has not seen.
    """
    history, alpha = fit.model.records(readings), probability("alpha", alpha)
    if not history.failed:
        raise DataError("score_history needs engines that are marked as failed. Pass failed= to read_readings.")
    ends, rows = history.ages[list(history.failed)], []
    for share in sorted(probability("A share of life", share) for share in shares):
        known = history.until(ends * share)
        ages = known.ages
        rows += [(u, share, ends[u] - ages[u], float(one.predictive.ppf(0.5))) for u, one in fit.life(known).items()]
    frame = pd.DataFrame(rows, columns=["unit", "share", "truth", "forecast"])
    error = np.abs(frame["forecast"] - frame["truth"])
    settled = (error <= alpha * frame["unit"].map(ends))[::-1].groupby(frame["unit"]).cummin()
    horizon = frame["truth"].where(settled, 0.0).groupby(frame["unit"], sort=False).max().rename("horizon")
    return History(
        frame, (error <= alpha * frame["truth"]).groupby(frame["share"]).mean().rename("accurate"), horizon, alpha
    )
