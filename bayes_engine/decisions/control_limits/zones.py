"""Reliability, zones and limits under the posterior of a regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayes_engine.data.lives import Lives
from bayes_engine.data.table import Table
from bayes_engine.decisions.control_limits.engines import ZONES
from bayes_engine.inference.estimates import Estimates
from bayes_engine.numerics import power_law, weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.numerics.distributions import Distribution


@runtime_checkable
class Regression(Protocol):
    """What a chart needs of a model, whose estimates must also hold alpha, beta and gamma."""

    def terms(self, estimates: Estimates[Lives], rows: Table | Lives) -> Array: ...
    def distribution(self, estimates: Estimates[Lives], terms: Array) -> Distribution: ...
    def transformation(self, estimates: Estimates[Lives]) -> Array | None: ...
    def extrapolated(self, estimates: Estimates[Lives], terms: Array) -> list[tuple[int, str]]: ...


def limit_curve(reliability: float, time: Array, alpha: Array, beta: Array, c: Array | None) -> Array:
    """Return the value of gamma . z at which the reliability at `time` is `reliability` (Cao, Wu and Miao, equation
    14).
    """
    return power_law.log_g_at(-np.log(reliability), c) - alpha - beta * np.log(time)


@dataclass(frozen=True, eq=False)
class Zones:
    """Weighted draws of a regression, and the two levels of reliability that part the zones."""

    model: Regression
    estimates: Estimates[Lives]
    weights: Array
    remove_below: float
    operate_above: float

    def assess(self, terms: Array, ages: Array) -> pd.DataFrame:
        """For each row: its score, its reliability with the 90% interval, and each zone's probability."""
        parts = np.array_split(np.arange(len(terms)), max(1, len(terms) // 500))
        return pd.concat([self._assess(terms[rows], ages[rows]) for rows in parts], ignore_index=True).round(12)

    def _assess(self, terms: Array, ages: Array) -> pd.DataFrame:
        with np.errstate(divide="ignore"):
            reliability = np.exp(-self.model.distribution(self.estimates, terms).cumulative_hazard(ages))
        zone = (reliability < self.operate_above).astype(int) + (reliability < self.remove_below)
        low, high = weighted.quantile(reliability, (0.05, 0.95), self.weights)
        columns = {
            "score": terms @ (self.weights @ self.estimates["gamma"]),
            "reliability": self.weights @ reliability,
            "5%": low,
            "95%": high,
        }
        return pd.DataFrame(columns | {name: self.weights @ (zone == place) for place, name in enumerate(ZONES)})

    def limits(self, ages: Array) -> pd.DataFrame:
        """The two limits on the score, over the range of these ages, each with its 90% band.

        Each draw's limit is shifted by its score at the average covariates, so that the band shows what is uncertain
        about an engine's place on the chart, and not the trade between alpha and gamma.
        """
        estimates = self.estimates
        times = np.geomspace(max(ages[ages > 0].min() / 1.5, ages.max() / 100), 1.2 * ages.max(), 100)
        shift = (estimates["gamma"] - self.weights @ estimates["gamma"]) @ estimates.learned["centre"]
        alpha = (estimates["alpha"] + shift)[:, None]
        columns: dict[str, Array] = {}
        for name, level in (("upper", self.remove_below), ("lower", self.operate_above)):
            curves = limit_curve(level, times, alpha, estimates["beta"][:, None], self.model.transformation(estimates))
            low, high = weighted.quantile(curves, (0.05, 0.95), self.weights)
            columns |= {name: self.weights @ curves, f"{name} 5%": low, f"{name} 95%": high}
        return pd.DataFrame(columns, pd.Index(times, name="time"))

    def past_failures(self, lives: Lives) -> tuple[pd.DataFrame, tuple[float, float]]:
        """Each failure's fitted reliability, and the two levels that they suggest.

        Tukey's fences on the log-odds flag outlying failures; the levels are the median and the highest of the rest.
        """
        past = lives.take(lives.failed)
        frame = self.assess(self.model.terms(self.estimates, past), past.last)[["score", "reliability"]]
        frame.insert(0, "time", past.last)
        frame.index = pd.Index(past.others.index, name="row")
        if frame.empty:
            return frame.assign(outlying=False), (self.remove_below, self.operate_above)
        reliability = frame["reliability"].to_numpy()
        odds = np.log(np.clip(reliability, 1e-12, None) / np.clip(1 - reliability, 1e-12, None))
        first, third = weighted.quantile(odds, (0.25, 0.75), past.count)
        outlying = np.abs(odds - (first + third) / 2) > 2 * (third - first)
        middle, top = weighted.quantile(reliability[~outlying], (0.5, 1.0), past.count[~outlying])
        highest = float(np.ceil(top * 10 ** _places(top)) / 10 ** _places(top))
        return frame.assign(outlying=outlying), (round(float(middle), _places(middle)), highest)


def _places(level: float) -> int:
    """Enough decimal places to tell a level from 1."""
    return max(2, int(np.ceil(-np.log10(max(1 - level, 1e-9)))))
