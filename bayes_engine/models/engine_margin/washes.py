"""The washes to come."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_engine.data.table import as_text
from bayes_engine.display import exact, figure, listing
from bayes_engine.errors import DataError, number
from bayes_engine.life import UnitName
from bayes_engine.models.engine_margin.tracks import Track
from bayes_engine.numerics.arrays import Array

AS_BEFORE = "as before"
OneSchedule: TypeAlias = float | Sequence[float] | str | None
Washes: TypeAlias = OneSchedule | Mapping[UnitName, OneSchedule]
LAPSED = 2  # an engine that has gone this many of its intervals without a wash is no longer being washed
MOST = 5000


class Schedule(NamedTuple):
    """Washes at some `times` from now; or with an `interval`, at that from the first on. `said` is this in words."""

    times: tuple[float, ...] = ()
    interval: float = 0.0
    said: str = ""

    def until(self, horizon: float) -> Array:
        """The times before the horizon."""
        if self.interval:
            return np.arange(self.times[0], horizon, self.interval)
        return np.array([time for time in self.times if time < horizon])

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


def _every(interval: float, since: float, whose: str = "") -> Schedule:
    """A wash that is overdue is taken to be skipped."""
    first = interval - since % interval
    said = f"a wash is assumed every {figure(interval)}{whose}, with the next in {figure(first)}."
    return Schedule((first,), interval, f"{said} Pass washes= for another schedule." if whose else "")


def _as_before(track: Track, since: float) -> Schedule:
    past = [t for t in track.washes if t <= track.time[-1]]
    own = len(past) > 1
    interval = float(np.median(np.diff(past)[-5:])) if own else track.usual
    if not interval:
        return Schedule()
    if since > LAPSED * interval:
        return Schedule(said="no further wash is assumed, as there has been none for long. Pass washes= to plan some.")
    return _every(interval, since, ", as in its past" if own else ", as in the fleet")


def _listed(times: Sequence[float], track: Track) -> Schedule:
    now = track.time[-1]
    listed = sorted({number("A wash's time", time) for time in times})
    if past := [time for time in listed if time <= now and time not in track.washes]:
        raise DataError(
            f"washes lists {listing(map(exact, past))}, but the last reading is at {exact(now)}. Give times to come on "
            "the readings' own clock. Past washes belong in read_readings(events=)."
        )
    return Schedule(tuple(time - now for time in listed if time > now))


def schedule(washes: OneSchedule, track: Track, gain_is_known: bool) -> Schedule:
    """An interval counts from the last wash or visit."""
    since, _ = track.fouled(track.time[-1])
    if isinstance(washes, str):
        if washes != AS_BEFORE:
            raise DataError(f'washes must be an interval, a list of times, None or "{AS_BEFORE}", not {washes!r}.')
        return _as_before(track, since) if gain_is_known else Schedule()
    if washes is None or not np.size(washes):
        return Schedule()
    if not gain_is_known:
        raise DataError("The fitted readings have no wash, so what one gains is not known. Mark them with events=.")
    if np.ndim(washes):
        return _listed(np.ravel(washes).tolist(), track)
    return _every(number("washes", washes, above=0), since)
