"""From the engines' histories to the package's record types."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.clock import Since
from bayes_engine.common.display import listing
from bayes_engine.data.exports.counters import FEW_CYCLES, MOMENT
from bayes_engine.data.exports.history import History
from bayes_engine.data.exports.logs import NO_REASONS
from bayes_engine.data.exports.movements import GONE, ON_WING, Engine, Visit
from bayes_engine.data.exports.problems import WARNING, Problems, date_text
from bayes_engine.data.exports.trend import SETTING
from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.readings.readings import changes_only
from bayes_engine.data.table import Source
from bayes_engine.data.vocabulary import reasons as causes
from bayes_engine.numerics.arrays import Array

BEFORE = 0.01  # of a cycle, which keeps a last reading before the removal that follows it
SHORTEST = 0.5  # of a cycle or a day; what ended as soon as it began still needs a duration
SILENT = 60  # days on wing without a reading, after which a warning is given
UNRATED = "not stated"


class Work(NamedTuple):
    """A `visit`, with the engine's `cycles` and `hours` since new at the time."""

    visit: Visit
    cycles: float
    hours: float


def _before_the_records(history: History, engine: Engine, problems: Problems) -> Iterator[Work]:
    """The work that was done before the engine's first installation on record."""
    counter, name = history.counters[engine.name], engine.name
    earlier = [visit for visit in engine.visits if not visit.after]
    first = engine.stints[0] if engine.stints else None
    start = float(counter.at(first.start + MOMENT)) if first else float(counter.cycles[0])
    stated = row.counters.get("cycles_since_restoration") if (row := first or engine.listed) else None
    if first and stated is None and "cycles_since_restoration" in history.readings and name in history.rows:
        reading = history.readings.iloc[history.rows[name].start]
        is_first_run = not any(one.restores and one.after and one.start < reading["day"] for one in engine.visits)
        flown = reading["cycles_since_restoration"] - (counter.at(reading["moment"]) - start)
        stated = max(flown, 0.0) if is_first_run and flown == flown else None
    if stated is not None:
        if stated < start - FEW_CYCLES:
            known = [visit for visit in earlier if visit.restores] or [Visit(math.nan, math.nan, "", True, 0, math.nan)]
            yield Work(known[-1], start - stated, math.nan)
        return
    for visit in earlier:
        idle = first.start - np.fmax(visit.end, visit.start) if first else 0.0
        flown = max(idle, 0) * np.nan_to_num(counter.usage.cycles)
        yield Work(visit, max(start - flown, 0.0) if math.isnan(visit.cycles) else min(visit.cycles, start), math.nan)
        if first and visit.restores and math.isnan(visit.cycles):
            text = (
                f"No removal matches the shop visit of {name}, as it comes before the engine's first installation. The "
                "engine is taken to have flown from its release on."
            )
            problems.add(WARNING, "unmatched visit", "visits", visit.where + first.where, text, name)
    if (
        first
        and start > 100 * FEW_CYCLES
        and not any(visit.restores for visit in engine.visits)
        and engine.status != GONE
    ):
        text = (
            f"The records of {name} begin at {start:,.0f} cycles and show no restoration, so it is taken to be in its "
            "first run. If it is not, add the visit, or its cycles since restoration at the installation."
        )
        problems.add(WARNING, "first run", "installations", first.where, text, name)


def work_done(history: History, problems: Problems) -> dict[str, list[Work]]:
    """Each engine's shop visits on its own clock. The work of a visit that is under way counts as done."""
    found = {}
    for name, engine in history.engines.items():
        counter = history.counters[name]
        found[name] = list(_before_the_records(history, engine, problems))
        for visit in (one for one in engine.visits if one.after):
            stint = engine.stints[visit.after - 1]
            day = max(stint.end, stint.start + 3 * MOMENT)
            found[name].append(Work(visit, float(counter.at(day)), float(counter.hours_at(day))))
    if unknown := [
        name for name, one in history.engines.items() if one.stints and not history.counters[name].anchored[0]
    ]:
        text = (
            f"No table gives the cycles since new of {listing(unknown)}. Their ages count from the start of their "
            "records, where they are taken to have been new or restored."
        )
        problems.add(WARNING, "counters", "installations", (), text)
    return found


def _series(history: History, name: str, columns: Sequence[str]) -> tuple[Array, Array, Array]:
    """One engine's times, days and values. Readings at one time are averaged, and a last empty row stands for today."""
    engine, counter, own = history.engines[name], history.counters[name], history.rows[name]
    column = {key: history.cells[key][own] for key in ("moment", "day", "stint", *columns)}
    times = counter.at(column["moment"])
    if "cycles" in history.readings:
        stated = history.cells["cycles"][own]
        times = np.where(np.isnan(stated), times, stated)
    ends = np.array([min(one.end, history.today + 1) for one in engine.stints])
    ends = counter.at(ends[np.minimum(np.searchsorted(ends, column["moment"]), len(ends) - 1)])
    times = np.maximum.accumulate(np.minimum(times, ends - BEFORE).clip(0)).round(4)
    values = np.column_stack([column[key] for key in columns])
    first = np.flatnonzero(np.diff(times, prepend=-1) > 0)
    if len(first) < len(times):
        with np.errstate(invalid="ignore"):
            values = np.add.reduceat(np.nan_to_num(values), first) / np.add.reduceat(1.0 - np.isnan(values), first)
    times, days = times[first], column["day"][first]
    if engine.status == GONE or counter.cycles[-1] <= times[-1]:
        return times, days, values
    today = max(history.today, days[-1])
    return (
        np.append(times, counter.cycles[-1]),
        np.append(days, today),
        np.vstack([values, np.full(len(columns), np.nan)]),
    )


def _groups(history: History, name: str, first: float) -> dict[float, str]:
    engine, counter = history.engines[name], history.counters[name]
    return changes_only({max(float(counter.at(one.start)), first): one.rating or UNRATED for one in engine.stints})


def margins_of(
    history: History, work: Mapping[str, Sequence[Work]], signal: str, settings: Sequence[str], source: Source
) -> Readings:
    """The margins by cycles since new, with the washes, the visits and the ratings."""
    series = {name: _series(history, name, ["margin", *settings]) for name in history.rows}
    names = [signal, *(name.removeprefix(SETTING) for name in settings)]
    frame = pd.DataFrame(np.concatenate([values for _, _, values in series.values()]), columns=names, copy=False)
    frame.insert(0, "time", np.concatenate([times for times, _, _ in series.values()]))
    frame.insert(0, "unit", pd.Series(list(series)).repeat([len(times) for times, _, _ in series.values()]).array)
    done = {name: [one for one in work[name] if one.cycles <= series[name][0][-1]] for name in series}
    washes = {name: history.counters[name].at(np.array(history.washes.get(name, []))) for name in series}
    groups = {name: _groups(history, name, float(times[0])) for name, (times, _, _) in series.items()}

    def labels(restores: bool) -> dict[str, dict[float, str]]:
        found = {
            name: {
                one.cycles: one.visit.workscope or "repair"
                for one in own
                if one.visit.restores == restores and (one.visit.workscope or not restores)
            }
            for name, own in done.items()
        }
        return {name: own for name, own in found.items() if own}

    return Readings(
        frame=frame,
        signals=(signal,),
        settings=tuple(names[1:]),
        events={
            name: tuple(np.unique(own[own <= series[name][0][-1]]).tolist()) for name, own in washes.items() if len(own)
        },
        time_unit="cycles",
        source=source,
        visits={
            name: times
            for name, own in done.items()
            if (times := tuple(sorted({one.cycles for one in own if one.visit.restores})))
        },
        days={name: np.column_stack([times, days]) for name, (times, days, _) in series.items()},
        since=Since.NEW.value,
        workscopes=labels(True),
        repairs=labels(False),
        groups=groups if len({label for own in groups.values() for label in own.values()}) > 1 else {},
    )


def warn_of_silence(history: History, problems: Problems) -> None:
    """Name the engines on wing that have had no reading for long."""
    for name, engine in history.engines.items():
        last = history.cells["day"][history.rows[name].stop - 1] if name in history.rows else -math.inf
        if engine.status == ON_WING and (since := max(last, engine.stints[-1].start)) < history.today - SILENT:
            text = f"{name} is on wing, and has had no reading since {date_text(since)}."
            problems.add(WARNING, "no readings", "margins", engine.stints[-1].where, text, name)


def _lives(rows: pd.DataFrame, time_unit: str, source: Source, today: float, since: str | None = None) -> Lives:
    """From the columns entry, time, has_ended and is_open. The others are kept."""
    entry, time, has_ended, is_open = (rows.pop(name).to_numpy() for name in ("entry", "time", "has_ended", "is_open"))
    time = np.where(has_ended, np.maximum(time, entry + SHORTEST), time)
    lives = Lives(
        time,
        np.where(has_ended, time, np.inf),
        np.ones(len(time), int),
        entry,
        rows,
        None,
        time_unit,
        source,
        is_open,
        since,
        date_text(today),
    )
    return lives.take(time > entry)


def removals_of(history: History, work: Mapping[str, Sequence[Work]], source: Source) -> Lives | None:
    """Each stint as a (start, stop] interval in cycles since restoration, which ends in a failure if it was damage."""
    rows = []
    for name, engine in history.engines.items():
        counter = history.counters[name]
        for place, stint in enumerate(engine.stints):
            if stint.reason == NO_REASONS and stint.cause == causes.UNKNOWN and stint.end < math.inf:
                return None
            began = max(
                (one.cycles for one in work[name] if one.visit.restores and one.visit.after <= place), default=0.0
            )
            entry, time = np.maximum(
                counter.at(np.array([stint.start + MOMENT, min(stint.end, history.today + 1)])) - began, 0
            ).round(1)
            is_open = stint.end == math.inf
            reason = ON_WING if is_open else stint.reason
            rows.append((entry, time, stint.cause == causes.DAMAGE, is_open, name, stint.rating, reason))
    if all(
        stint.reason == NO_REASONS and not stint.where for engine in history.engines.values() for stint in engine.stints
    ):
        return None
    frame = pd.DataFrame(rows, columns=["entry", "time", "has_ended", "is_open", "engine", "rating", "reason"])
    lives = _lives(frame, "cycles", source, history.today, Since.RESTORATION.value)
    return lives if len(lives) else None


def shop_times_of(history: History, source: Source) -> Lives | None:
    """The days from each removal to the release from the shop. A visit that is under way is right-censored."""
    rows = [
        (
            0.0,
            min(visit.end, history.today) - visit.since,
            visit.end < math.inf,
            visit.end == math.inf,
            name,
            visit.workscope,
        )
        for name, engine in history.engines.items()
        for visit in engine.visits
        if visit.where and not math.isnan(visit.end)
    ]
    frame = pd.DataFrame(rows, columns=["entry", "time", "has_ended", "is_open", "engine", "workscope"])
    return _lives(frame, "days", source, history.today) if frame["has_ended"].any() else None
