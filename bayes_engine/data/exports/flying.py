"""How much each aircraft or engine had flown by any day, from its utilisation.

A period's cycles are spread evenly over the days in it on which flying was possible. Where the table has no row, the
flying is estimated, and that part is also counted separately so that a counter is not held against a guess.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import rounded
from bayes_engine.data.exports import periods
from bayes_engine.data.exports.movements import Stint, grouped
from bayes_engine.data.exports.problems import ERROR, WARNING, Place, Problems, date_text, places
from bayes_engine.data.exports.seasons import Seasons
from bayes_engine.numerics.arrays import Array, Flags

MONTH = 365.25 / 12
STALE = 45  # days from the last utilisation to today, after which a warning is given
MIN_GAP = 7  # days; in daily rows, a shorter gap is taken as time on the ground
CYCLES, HOURS, GUESSED = range(3)
Span = tuple[float, float]


class Usage(NamedTuple):
    """The `cycles` and `hours` of a day of flying."""

    cycles: float
    hours: float


@dataclass(frozen=True, eq=False)
class Curve:
    """Running `totals` (day, 3) of cycles, hours and guessed cycles, which are linear between the `days`.

    `slack` is the number of days of flying by which a total may be wrong because rows cover whole periods.
    """

    days: Array
    totals: Array
    usage: Usage
    slack: float

    def at(self, days: Array) -> Array:
        """The totals on these days."""
        return np.column_stack([np.interp(days, self.days, total) for total in self.totals.T])

    @classmethod
    def steady(cls, usage: Usage, start: float, today: float) -> Curve:
        """Flying that is all guessed."""
        return cls(np.array([start - 1, today]), np.outer([0, today - start + 1], [*usage, usage.cycles]), usage, 0.0)


def _elapsed(spans: Sequence[Span], days: Array) -> Array:
    """How much of these disjoint spans has passed by each day."""
    lengths = np.array([end - start for start, end in spans])
    passed = np.cumsum(lengths)
    return np.interp(days, np.ravel(spans), np.column_stack([passed - lengths, passed]).ravel())


def recent_usage(ends: Array, totals: Array) -> Usage:
    """The mean over the last 12 months of flying, without those at under half the usual rate.

    `totals` has the cycles and the hours by each of these `ends`, which count only the days on which flying was
    possible, each weighted by its season. A usage that is too low would put every date off, so that of the last three
    months is taken if it is a quarter higher.
    """
    edges = np.append(ends[-1] - MONTH * np.arange(max(round(np.ptp(ends) / MONTH), 1)), ends[0])
    flown = -np.diff([np.interp(edges, ends, totals[:, which]) for which in (CYCLES, HOURS)])
    days = -np.diff(edges)
    if not (flying := flown[0] > 0).any():
        return Usage(math.nan, math.nan)
    rates = flown[0] / days
    kept = np.flatnonzero(rates >= 0.5 * np.median(rates[flying][:36]))[:12]
    year, lately = (flown[:, rows].sum(axis=1) / days[rows].sum() for rows in (kept, kept[:3]))
    return Usage(*(lately if lately[0] > 1.25 * year[0] else year))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The sorted days of the readings `by_aircraft` and `by_engine`, and those of the whole `fleet`."""

    by_aircraft: Mapping[str, Array]
    by_engine: Mapping[str, Array]
    fleet: Array


def _any_within(days: Array | None, start: float, end: float) -> bool:
    return days is not None and np.searchsorted(days, end) > np.searchsorted(days, start)


@dataclass(frozen=True, eq=False)
class _Owner:
    """An aircraft or an engine: its `rows` of utilisation, the `spans` in which it could fly, and its `readings`."""

    name: str
    rows: pd.DataFrame
    spans: Sequence[Span]
    readings: Array | None


def _curve(
    owner: _Owner, covered: Span, fleet: Array, seasons: Seasons, today: float, problems: Problems
) -> Curve | None:
    """None if the rows show no flying. `covered` is the time that the whole table covers."""
    rows, is_monthly = owner.rows, bool(owner.rows["is_monthly"].to_numpy().any())
    starts, ends, flown, timed = (rows[name].to_numpy() for name in ("start", "end", "cycles", "hours"))
    edges = np.unique(np.concatenate([starts, ends, [*covered, min(owner.spans[0][0], today), today]]))
    able = np.diff(_elapsed(owner.spans, edges))
    lengths = _elapsed(owner.spans, ends) - _elapsed(owner.spans, starts)
    rates = np.zeros((len(edges), 4))
    values = np.column_stack([flown, np.nan_to_num(timed), flown * np.isnan(timed), lengths])
    for bound, sign in ((starts, 1), (ends, -1)):
        np.add.at(rates, np.searchsorted(edges, bound), sign * values / np.where(lengths > 0, lengths, np.inf)[:, None])
    cycles, hours, without_hours, is_known = (np.maximum(np.cumsum(rates, axis=0)[:-1], 0).round(9) * able[:, None]).T
    with np.errstate(all="ignore"):
        hours += without_hours * hours.sum() / (cycles - without_hours).sum() if hours.any() else np.nan
    past = (is_known > 0) & (edges[:-1] < today)
    if not cycles[past].any():
        return None
    usual = able * np.diff(seasons.usual_days(edges)) / np.diff(edges)
    usage = recent_usage(
        np.append(0, usual[past].cumsum()),
        np.cumsum(np.column_stack([np.append(0, own[past]) for own in (cycles, hours)]), axis=0),
    )
    guessed = np.zeros(len(able), bool)
    for gap in np.flatnonzero(
        (is_known == 0)
        & (able > 0)
        & (edges[:-1] < today)
        & (is_monthly | (able >= MIN_GAP) | (edges[1:] > covered[1]) | (edges[:-1] < covered[0]))
    ):
        start, end = edges[gap : gap + 2]
        is_inside = covered[0] <= start < covered[1]
        has_flown = _any_within(owner.readings, start, end) or (is_monthly and not _any_within(fleet, start, end))
        guessed[gap] = has_flown or not is_inside
        if is_inside and (has_flown or is_monthly) and able[gap] >= MIN_GAP:
            taken = (
                f"to have flown {rounded(usage.cycles)} cycles a day"
                if has_flown
                else "not to have flown, as it has no readings"
            )
            text = (
                f"{owner.name} has no flying in the utilisation from {date_text(start)} to {date_text(end - 1)}, and "
                f"is taken {taken}."
            )
            problems.add(
                WARNING, "no utilisation", "utilisation", places(rows.iloc[[np.abs(ends - start).argmin()]]), text
            )
    steps = np.column_stack([cycles, hours, 0 * cycles]) + np.outer(guessed * usual, [*usage, usage.cycles])
    totals = np.vstack([np.zeros(3), steps.cumsum(axis=0)])
    days = np.union1d(edges, np.clip(np.ravel(owner.spans), edges[0], edges[-1]))
    clock, finer = _elapsed(owner.spans, edges), _elapsed(owner.spans, days)
    return Curve(
        days,
        np.column_stack([np.interp(finer, clock, total) for total in totals.T]),
        usage,
        MONTH / 2 if is_monthly else 2.0,
    )


def _vacancies(stints: Sequence[Stint], first: float, last: float) -> list[tuple[float, float, tuple[Place, ...]]]:
    """The times from `first` to `last` that these stints leave open, with the rows on either side."""
    ends, starts = list(accumulate([first, *(one.end for one in stints)], max)), [*(one.start for one in stints), last]
    beside = [(), *(one.where for one in stints), ()]
    return [(end, start, beside[j] + beside[j + 1]) for j, (end, start) in enumerate(zip(ends, starts)) if end < start]


def _flown_within(rows: pd.DataFrame) -> Callable[[float, float], Flags]:
    """A function that tells which of these rows have flying and lie wholly in a span, after its first day."""
    starts, ends, cycles = (rows[name].to_numpy() for name in ("start", "end", "cycles"))
    return lambda start, end: (starts > start) & (ends <= end) & (cycles > 0)


def _able_to_fly(
    name: str,
    rows: pd.DataFrame,
    stints: Sequence[Stint],
    positions: set[str],
    readings: Array | None,
    today: float,
    problems: Problems,
) -> list[Span]:
    """An aircraft stands still while a position is empty.

    If the records show that it flew, an installation is missing.
    """
    first, last = (
        min(float(rows["start"].to_numpy().min()), stints[0].start) - 1,
        max(float(rows["end"].to_numpy().max()), today) + 1,
    )
    seats = grouped(stints, lambda stint: stint.position)
    stops, within = [], _flown_within(rows)
    for position in sorted(positions | set(seats)) if seats else ():
        for start, end, beside in _vacancies(seats.get(position, []), first, last):
            flown = within(start, min(end, today))
            is_open = bool(end == last)
            if not flown.any() and not _any_within(readings, start + 1, min(end, today + 1)):
                stops.append((start, end))
                if is_open and any(one.end == math.inf for one in stints):
                    text = (
                        f"{name} position {position} has no engine today, so the aircraft is taken to be on the ground."
                    )
                    problems.add(WARNING, "empty position", "installations", beside, text)
                continue
            when = "" if start == first else f" from {date_text(start)}"
            when += "" if is_open else f" until {date_text(end)}"
            is_unsafe = is_open and bool(flown.any() or start < today - 1)
            text = (
                f"{name} position {position} has no engine{when}, though the aircraft flew."
                + " Add the installation." * is_unsafe
            )
            problems.add(
                ERROR if is_unsafe else WARNING,
                "empty position",
                "installations",
                [*(beside or stints[0].where), *places(rows[flown])],
                text,
            )
    spans, since = [], first
    for start, end in sorted(stops):
        spans += [(since, start)] * (since < start)
        since = max(since, end)
    return [*spans, *[(since, last)] * (since < last)] or [(first, last)]


def _on_wing(name: str, rows: pd.DataFrame, stints: Sequence[Stint], today: float, problems: Problems) -> list[Span]:
    last, within = max(rows["end"].max(), today) + 1, _flown_within(rows)
    for start, end, beside in _vacancies(stints, stints[0].start, last):
        if (is_flown := within(start, min(end, today))).any():
            flown = rows[is_flown]
            text = (
                f"{name} flew {flown['cycles'].sum():,.0f} cycles from {date_text(flown['start'].min())}, when it was "
                "not on wing. Add the installation."
            )
            problems.add(
                ERROR if end == last else WARNING, "off wing", "utilisation", [*places(flown), *beside], text, name
            )
    return [(one.start, min(one.end, last)) for one in stints]


def curves_of(
    rows: pd.DataFrame, seasons: Seasons, stints: Sequence[Stint], evidence: Evidence, today: float, problems: Problems
) -> tuple[dict[str, Curve], dict[str, Curve]]:
    """The flying of each aircraft, and of each engine that has rows of its own, from settled `rows`."""
    if rows.empty:
        return {}, {}
    covered = rows["start"].min(), rows["end"].max()
    if covered[1] < today - STALE:
        text = f"The utilisation ends on {date_text(covered[1] - 1)}. The engines are taken to have flown on as before."
        problems.add(WARNING, "no utilisation", "utilisation", places(rows.nlargest(1, "end")), text)
    by_aircraft, by_engine = grouped(stints, lambda one: one.aircraft), grouped(stints, lambda one: one.engine)
    seats = [frozenset(one.position for one in own) - {""} for own in by_aircraft.values()]
    usual = set(max(seats, key=lambda own: (seats.count(own), len(own)), default=()))
    curves: tuple[dict[str, Curve], dict[str, Curve]] = {}, {}
    is_engine = (rows["engine"] != "").to_numpy()
    for key, chosen, known, found in (
        ("aircraft", ~is_engine, by_aircraft, curves[0]),
        ("engine", is_engine, by_engine, curves[1]),
    ):
        for name, own in rows[chosen].groupby(key, observed=True):
            if name not in known:
                if own["cycles"][own["start"] < today].any():
                    text = f"{name} has flown, but it is in no installation. Its utilisation is not used."
                    problems.add(
                        WARNING,
                        "empty position" if key == "aircraft" else "unknown engine",
                        "utilisation",
                        places(own),
                        text,
                    )
                continue
            if key == "aircraft":
                readings = evidence.by_aircraft.get(name)
                spans = _able_to_fly(name, own, known[name], usual, readings, today, problems)
            else:
                readings, spans = evidence.by_engine.get(name), _on_wing(name, own, known[name], today, problems)
            own = periods.without_false_zeros(own, readings)
            if len(own) and (
                curve := _curve(_Owner(name, own, spans, readings), covered, evidence.fleet, seasons, today, problems)
            ):
                found[name] = curve
    return curves
