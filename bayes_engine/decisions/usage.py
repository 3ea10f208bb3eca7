"""Each engine's daily usage, from readings that have both ages and dates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_engine.common.display import listing
from bayes_engine.common.errors import DataError
from bayes_engine.data.readings import Readings
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags

RECENT_DAYS = 180  # of flying, over which usage is taken
MONTH = 365.25 / 12
MIN_SPAN = 7  # days; a shorter record does not show an engine's usage
LONG_WEEKEND = 3.5  # days; shorter pauses are part of an engine's ordinary usage
NEIGHBOURS = 5  # on each side of a step, whose median rate it is compared with


class Usage(NamedTuple):
    """Each unit's `rates` a day; the units that have spent time `on_ground`; and those with `too_few_days`."""

    rates: dict[str, float]
    on_ground: list[str]
    too_few_days: list[str]


def _steps(age: Array, day: Array) -> tuple[Array, Array]:
    """The age gained and the days taken from each day of flying to the next."""
    ends_day = np.append(np.diff(np.floor(day)) > 0, True)
    age, day = age[ends_day], day[ends_day]
    has_flown = np.append(True, np.diff(age) > 0)
    return np.diff(age[has_flown]), np.diff(day[has_flown])


def _stands_out(flown: Array, days: Array, rate: Array | float, least_share: float) -> Flags:
    """The steps in which at least this share of the days were idle, if the engine flies at this `rate`.

    An engine that flies irregularly has its pauses kept, unless they are five robust standard deviations long.
    """
    idle = days - flown / rate
    spread = 1.48 * weighted.quantile(np.abs(idle - weighted.quantile(idle, 0.5, flown)), 0.5, flown)
    return (idle > max(LONG_WEEKEND, 5 * float(spread))) & (idle > least_share * days)


def _on_ground(flown: Array, days: Array) -> Flags:
    """The steps that took far longer than the engine's flying needed.

    A single stop stands out from the steps before and after it, whereas a lasting change of rate is like one of its
    two sides. Storage with occasional flights stands out from the rate at which most of the cycles were flown.
    """
    if len(flown) < 2:
        return np.zeros(len(flown), bool)
    rates = flown / days
    windows = sliding_window_view(np.pad(rates, NEIGHBOURS, constant_values=np.nan), NEIGHBOURS)
    before = np.append(np.nan, np.nanmedian(windows[1 : len(flown)], axis=1))
    after = np.append(np.nanmedian(windows[NEIGHBOURS + 1 : -1], axis=1), np.nan)
    after[max(len(after) - 3, 1) :] = np.nan  # too few follow to show that a change has lasted
    usual = float(weighted.quantile(rates, 0.5, flown))
    return _stands_out(flown, days, np.fmin(before, after), 0.2) | _stands_out(flown, days, usual, 0.55)


def _rate(flown: Array, days: Array) -> float:
    """Over the last 180 days of flying. A usage that is too low would put every date off, so the last month's rate is
    taken if it is a quarter higher, and the whole record's if it is double."""
    gained, elapsed = flown[::-1].cumsum(), days[::-1].cumsum()
    counts = np.minimum(np.searchsorted(elapsed, [RECENT_DAYS, MONTH, np.inf]), len(days) - 1)
    recent, lately, ever = gained[counts] / elapsed[counts]
    return float(max(recent, lately * (lately > 1.25 * recent), ever * (ever > 2 * recent)))


def usage_of(readings: Readings) -> Usage:
    """Each unit's usage on the days when it flies; or the fleet's median, where too few days show its own."""
    if readings.started:
        return Usage(dict.fromkeys(readings.units, 1.0), [], [])
    if undated := [unit for unit in readings.units if not len(readings.days.get(unit, ()))]:
        raise DataError(
            f"Unit {listing(undated)} has no dates beside its ages in {readings.source.name}. Add one column of dates "
            "such as 2026-01-05, or give usage as numbers."
        )
    rates, on_ground = {}, []
    for unit in readings.units:
        age, day = readings.days[unit].T
        if (np.diff(day) < -1).any():  # local times can go back by up to a day, from one time zone to another
            raise DataError(f"The dates of unit {unit} go back while its age goes on. Check the day and month's order.")
        flown, days = _steps(age, np.maximum.accumulate(day))
        flying = ~_on_ground(flown, days)
        if days[flying].sum() >= MIN_SPAN or (flying.any() and days.sum() >= MIN_SPAN):
            rates[unit] = _rate(flown[flying], days[flying])
            on_ground += [unit] * (not flying.all())
    if not rates:
        raise DataError(f"No unit's readings span {MIN_SPAN} days, so they do not show its usage. Give it as numbers.")
    typical = float(np.median(list(rates.values())))
    too_few = [unit for unit in readings.units if unit not in rates]
    return Usage({unit: rates.get(unit, typical) for unit in readings.units}, on_ground, too_few)
