"""The washes to come."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayes_engine.data.table import as_text
from bayes_engine.display import exact, figure, listing, percent
from bayes_engine.errors import DataError, number
from bayes_engine.life import UnitName
from bayes_engine.models.engine_margin.habit import Habit, gaps_between
from bayes_engine.models.engine_margin.tracks import Track
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array

AS_BEFORE = "as before"
OneSchedule: TypeAlias = float | Sequence[float] | str | None
Washes: TypeAlias = OneSchedule | Mapping[UnitName, OneSchedule]
LAPSED = 2  # an engine that has gone this many of its intervals without a wash is no longer being washed
MOST = 2000
COURSES = 40  # of irregular washes, among which the samples are shared out
REGULAR = 0.01  # less scatter than this counts as none
ENOUGH = 5  # gaps, from which to judge an engine's own scatter


class Schedule(NamedTuple):
    """Washes at some `times` from now; or else at an `interval` that has run for the time `since`, and whose logarithm
    has this `scatter`. `said` is this in words. If a wash `is_overdue`, it may have been done and not recorded."""

    times: tuple[float, ...] = ()
    interval: float = 0.0
    since: float = 0.0
    scatter: float = 0.0
    said: str = ""
    is_overdue: bool = False

    def courses(self, horizon: float, samples: int) -> list[Array]:
        """One or more equally likely lists of the times before the horizon. The gaps are a Latin hypercube."""
        if not self.scatter or samples == 1:
            times = np.arange(self.interval - self.since, horizon, self.interval) if self.interval else self.times
            return [np.array([time for time in times if time < horizon])]
        strata = np.tile(weighted.strata(min(COURSES, samples)), (int(1.5 * horizon / self.interval) + 20, 1))
        later = np.random.default_rng(0).permuted(strata, axis=1)
        later[0] *= special.ndtr(np.log(self.interval / max(self.since, 1e-9 * self.interval)) / self.scatter)
        drawn = np.cumsum(self.interval * np.exp(-self.scatter * special.ndtri(later)), axis=0) - self.since
        return [times[times < horizon] for times in drawn.T]

    @property
    def reach(self) -> float:
        """How far ahead a forecast can follow it."""
        return MOST * self.interval or np.inf


def for_unit(washes: Washes, unit: str, units: Sequence[str]) -> OneSchedule:
    """A unit that a dict leaves out goes on as before."""
    if not isinstance(washes, Mapping):
        return washes
    named = {as_text(name): own for name, own in washes.items()}
    if unknown := sorted(set(named) - set(units)):
        raise DataError(f"washes names {listing(unknown)}, for which there are no readings.")
    return named.get(unit, AS_BEFORE)


def _every(habit: Habit, since: float, whose: str = "") -> Schedule:
    """A wash that is later than the scatter allows is taken to have been skipped."""
    interval, scatter = habit.interval, habit.scatter if habit.scatter >= REGULAR else 0.0
    is_overdue = since >= interval * np.exp(3 * scatter)
    since = since % interval if is_overdue else since
    next_one = f"varying by {percent(scatter)}" if scatter else f"with the next in {figure(interval - since)}"
    said = f"a wash is assumed every {figure(interval)}, {whose}, {next_one}. Pass washes= for another schedule."
    return Schedule((), interval, since, scatter, said if whose else "", bool(is_overdue and whose))


def _as_before(track: Track, fleet: Habit, since: float) -> Schedule:
    gaps = gaps_between(track.cleanings, track.visits, fleet.restarts)[-10:]
    habit = Habit.of(gaps, fleet.restarts) if len(gaps) else fleet
    if len(gaps) < ENOUGH:
        habit = habit._replace(scatter=max(habit.scatter, fleet.scatter))
    if not habit.interval:
        return Schedule()
    if since > habit.interval * max(LAPSED, np.exp(3 * habit.scatter)):
        return Schedule(said="no further wash is assumed, as there has been none for long. Pass washes= to plan some.")
    return _every(habit, since, "as in its past" if len(gaps) else "as in the fleet")


def _listed(times: Sequence[float], track: Track) -> Schedule:
    now = track.time[-1]
    listed = sorted({number("A wash's time", time) for time in times})
    if past := [time for time in listed if time <= now and time not in track.washes]:
        raise DataError(
            f"washes lists {listing(map(exact, past))}, but the last reading is at {exact(now)}. Give times to come on "
            "the readings' own clock. Past washes belong in read_readings(events=)."
        )
    return Schedule(tuple(time - now for time in listed if time > now))


def schedule(washes: OneSchedule, track: Track, fleet: Habit, gain_is_known: bool) -> Schedule:
    """An interval counts from the last wash, or from a later visit if that is the fleet's habit."""
    in_this_run, before = track.fouled(track.time[-1])
    since = in_this_run if fleet.restarts else in_this_run + before
    if isinstance(washes, str):
        if washes != AS_BEFORE:
            raise DataError(f'washes must be an interval, a list of times, None or "{AS_BEFORE}", not {washes!r}.')
        return _as_before(track, fleet, since) if gain_is_known else Schedule()
    if washes is None or not np.size(washes):
        return Schedule()
    if not gain_is_known:
        raise DataError("The fitted readings have no wash, so what one gains is not known. Mark them with events=.")
    if np.ndim(washes):
        return _listed(np.ravel(washes).tolist(), track)
    return _every(Habit(number("washes", washes, above=0), 0.0, fleet.restarts), since)
