"""The schedule of future washes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayes_engine.common.display import exact, listing, percent, rounded
from bayes_engine.common.errors import DataError, number
from bayes_engine.data.table import as_text
from bayes_engine.life import UnitName
from bayes_engine.models.degradation.engine_margin.unit_series import UnitSeries
from bayes_engine.models.degradation.engine_margin.wash_intervals import WashIntervals, gaps_between
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

AS_BEFORE = "as before"
OneSchedule: TypeAlias = float | Sequence[float] | str | None
Washes: TypeAlias = OneSchedule | Mapping[UnitName, OneSchedule]
LAPSED_INTERVALS = 2  # an engine that has gone this many of its intervals without a wash is no longer being washed
MAX_WASHES = 2000
WASH_SCENARIOS = 40  # of irregular washes, among which the samples are shared out
MIN_LOG_SD = 0.01  # less scatter than this counts as none
MIN_GAPS = 5  # gaps, from which to judge an engine's own scatter


class Schedule(NamedTuple):
    """The washes to come, either at listed `times` from now or at a median `interval`.

    The present interval has run for the time `since`, and the log intervals have the sd `log_sd`. `description` says
    this in words. A wash that `is_overdue` may have been done and not recorded.
    """

    times: tuple[float, ...] = ()
    interval: float = 0.0
    since: float = 0.0
    log_sd: float = 0.0
    description: str = ""
    is_overdue: bool = False

    def scenarios(self, horizon: float, samples: int) -> list[Array]:
        """One or more equally likely lists of the times before the horizon. The gaps are a Latin hypercube."""
        if not self.log_sd:
            times = np.arange(self.interval - self.since, horizon, self.interval) if self.interval else self.times
            return [np.array([time for time in times if time < horizon])]
        strata = np.tile(weighted.strata(min(WASH_SCENARIOS, samples)), (int(1.5 * horizon / self.interval) + 20, 1))
        later = np.random.default_rng(0).permuted(strata, axis=1)
        later[0] *= special.ndtr(np.log(self.interval / max(self.since, 1e-9 * self.interval)) / self.log_sd)
        drawn = np.cumsum(self.interval * np.exp(-self.log_sd * special.ndtri(later)), axis=0) - self.since
        return [times[times < horizon] for times in drawn.T]

    @property
    def reach(self) -> float:
        """How far ahead a forecast can follow it."""
        return MAX_WASHES * self.interval or np.inf


def for_unit(washes: Washes, unit: str, units: Sequence[str]) -> OneSchedule:
    """A unit that a dict leaves out goes on as before."""
    if not isinstance(washes, Mapping):
        return washes
    named = {as_text(name): own for name, own in washes.items()}
    if unknown := sorted(set(named) - set(units)):
        raise DataError(f"washes names {listing(unknown)}, for which there are no readings.")
    return named.get(unit, AS_BEFORE)


def _every(intervals: WashIntervals, since: float, whose: str = "") -> Schedule:
    """A wash that is later than the intervals' spread allows is taken to have been skipped."""
    interval, log_sd = intervals.interval, intervals.log_sd if intervals.log_sd >= MIN_LOG_SD else 0.0
    is_overdue = since >= interval * np.exp(3 * log_sd)
    since = since % interval if is_overdue else since
    next_one = (
        f"with intervals that vary by {percent(log_sd)}" if log_sd else f"with the next in {rounded(interval - since)}"
    )
    description = (
        f"a wash is assumed every {rounded(interval)}, {whose}, {next_one}. Pass washes= for another schedule."
    )
    return Schedule((), interval, since, log_sd, description if whose else "", bool(is_overdue and whose))


def _as_before(series: UnitSeries, fleet: WashIntervals, since: float) -> Schedule:
    gaps = gaps_between(series.all_washes, series.visits, fleet.restarts)[-10:]
    intervals = WashIntervals.of(gaps, fleet.restarts) if len(gaps) else fleet
    if len(gaps) < MIN_GAPS:
        intervals = intervals._replace(log_sd=max(intervals.log_sd, fleet.log_sd))
    if not intervals.interval:
        return Schedule()
    if since > intervals.interval * max(LAPSED_INTERVALS, np.exp(3 * intervals.log_sd)):
        return Schedule(
            description="no further wash is assumed, as the last one was long ago. Pass washes= to plan some."
        )
    return _every(intervals, since, "as in its own record" if len(gaps) else "as in the fleet")


def _listed(times: Sequence[float], series: UnitSeries) -> Schedule:
    now = series.time[-1]
    listed = sorted({number("A wash's time", time) for time in times})
    if past := [time for time in listed if time <= now and time not in series.washes]:
        raise DataError(
            f"washes lists {listing(map(exact, past))}, but the last reading is at {exact(now)}. Give times to come on "
            "the readings' own clock. Past washes belong in read_readings(events=)."
        )
    return Schedule(tuple(time - now for time in listed if time > now))


def schedule(washes: OneSchedule, series: UnitSeries, fleet: WashIntervals, gain_is_known: bool) -> Schedule:
    """An interval counts from the last wash, or from a later visit if the fleet's past washes did so."""
    in_this_run, before = series.fouled(series.time[-1])
    since = in_this_run if fleet.restarts else in_this_run + before
    if isinstance(washes, str):
        if washes != AS_BEFORE:
            raise DataError(f'washes must be an interval, a list of times, None or "{AS_BEFORE}", not {washes!r}.')
        return _as_before(series, fleet, since) if gain_is_known else Schedule()
    if washes is None or not np.size(washes):
        return Schedule()
    if not gain_is_known:
        raise DataError("The fitted readings have no wash, so what one gains is not known. Mark them with events=.")
    if np.ndim(washes):
        return _listed(np.ravel(washes).tolist(), series)
    return _every(WashIntervals(number("washes", washes, above=0), 0.0, fleet.restarts), since)
