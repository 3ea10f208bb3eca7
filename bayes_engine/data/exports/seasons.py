"""The seasons of a fleet's flying, and how far a quarter's flying strays from its forecast.

Each aircraft's months are divided by its mean over that year. A month's factor is the mean of these over the aircraft,
and then the median over the last years, so that one year of disruption does not become a season.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.pace import FLAT
from bayes_engine.numerics.arrays import Array

YEARS = 4  # of the records that are used
UNKNOWN_SD = 0.15  # of a quarter's flying, while the records do not cover the seasons
LEAST_SD = 0.03  # a schedule can change, however steady it has been
GROUNDED = 0.5  # of what the others fly in a month; an aircraft that flies less was partly out of service
LEAST_FACTOR = 0.05
MONTH = np.timedelta64(1, "M")


class Seasons(NamedTuple):
    """The `factors` on the yearly mean from January to December, and the log `sd` of a quarter's flying."""

    factors: tuple[float, ...] = FLAT
    sd: float = UNKNOWN_SD

    def usual_days(self, days: Array) -> Array:
        """The days of mean flying that have passed by these days since 1970, from an arbitrary origin."""
        whole = np.floor(days).astype("datetime64[D]")
        january, last = whole.min().astype("datetime64[Y]").astype("datetime64[M]"), whole.max().astype("datetime64[M]")
        months = np.arange(january, last + 2 * MONTH, MONTH)
        starts = months.astype("datetime64[D]").astype(float)
        passed = np.cumsum(np.resize(self.factors, len(starts) - 1) * np.diff(starts))
        return np.interp(days, starts, np.append(0, passed))


def _monthly_rates(rows: pd.DataFrame, today: float) -> tuple[Array, int]:
    """The cycles a day as (aircraft or engine, month), over whole years, and the month of the year that is first."""
    month = np.floor((rows["start"] + rows["end"]).to_numpy() / 2).astype("datetime64[D]").astype("datetime64[M]")
    last = np.datetime64(int(min(rows["end"].max(), today)), "D").astype("datetime64[M]")
    months = np.arange(last - 12 * YEARS * MONTH, last + MONTH, MONTH)
    flown = rows["cycles"].groupby([rows["engine"], rows["aircraft"], month.astype(int)], observed=True).sum()
    flown = flown.unstack()
    flown = flown.mask(flown.notna().cumsum(axis=1) <= 1)  # the first month may have begun late
    rates = flown.reindex(columns=months[:-1].astype(int)) / np.diff(months.astype("datetime64[D]")).astype(float)
    return rates.to_numpy(float), int(months[0].astype(int) % 12)


def _in_service(rates: Array) -> Array:
    """Without the months in which one aircraft stood still and the others flew."""
    shares = rates / np.nanmedian(np.where(rates > 0, rates, np.nan), axis=1, keepdims=True)
    usual = np.nanmedian(shares, axis=0) if len(rates) > 2 else np.nanmax(shares, axis=0)
    return np.where((shares >= GROUNDED * usual) & (rates > 0), rates, np.nan)


def _factors(rates: Array, shrinks: bool) -> tuple[Array, int] | None:
    """The twelve factors, and the number of years that show them. It `shrinks` them toward 1 by their noise."""
    years = rates.reshape(len(rates), YEARS, 12)
    years = np.where(np.isfinite(years).sum(axis=2, keepdims=True) >= 10, years, np.nan)
    shares = years / np.nanmean(years, axis=2, keepdims=True)
    by_year = np.nanmean(shares, axis=0)
    factors = np.nanmedian(by_year, axis=0)
    if np.isnan(factors).sum() > 2:
        return None
    known = np.flatnonzero(np.isfinite(factors))
    factors = np.interp(np.arange(12), known, factors[known], period=12)
    count = np.isfinite(shares).sum() / 12
    noise = np.nanvar(shares - factors) / (count - 1) if count > 1 and shrinks else 0.0
    factors = 1 + (factors - 1) * max(1 - noise / max(factors.var(), 1e-12), 0)
    factors = factors.clip(LEAST_FACTOR)
    return factors / factors.mean(), int(np.isfinite(by_year).any(axis=1).sum())


def _sd(levels: Array) -> float:
    """From the quarters in which an aircraft flew more than in the year before, since only those bring a limit on."""
    months = pd.DataFrame(levels.T)
    errors = np.log(months.rolling(3).mean() / months.rolling(12, min_periods=6).mean().shift(3)).to_numpy()
    errors = errors[np.isfinite(errors)]
    return max(float(np.sqrt(2 * np.mean(errors.clip(0) ** 2))), LEAST_SD) if len(errors) else UNKNOWN_SD


def seasons_of(rows: pd.DataFrame, today: float) -> Seasons:
    """Learn them from rows of utilisation. With less than a year of these there are none, and the sd is wide."""
    if rows.empty:
        return Seasons()
    rates, first = _monthly_rates(rows, today)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of months that nobody flew
        rates = _in_service(rates)
        if (found := _factors(rates, False)) is None:
            return Seasons()
        levels = rates / np.tile(found[0], YEARS)
        rates = np.where(levels >= GROUNDED * np.nanmedian(levels, axis=1, keepdims=True), rates, np.nan)
        found = _factors(rates, True) or found
    factors, years = found
    sd = np.hypot(_sd(rates / np.tile(factors, YEARS)), LEAST_SD * (years < 2))
    return Seasons(tuple(np.roll(factors, first).round(3).tolist()), round(float(min(sd, 2 * UNKNOWN_SD)), 3))
