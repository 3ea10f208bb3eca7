"""Finding the engine, and its time on wing, to which each reading and each wash belongs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted
from bayes_engine.data.exports.movements import GONE, Engine, Stint, grouped, nearest
from bayes_engine.data.exports.problems import ERROR, WARNING, Problems, date_text, places
from bayes_engine.numerics.arrays import Array, Flags, Ints

APART = 200_000.0  # more days than any two dates are apart, so that a key and a date sort as one number
NOWHERE = -1
RECENT = 30  # days; readings that contradict the installations so lately show that today's state is wrong


def in_order(codes: Ints, days: Array) -> Ints:
    """The places of some rows in order of their codes, and then of their days. Most are in order of day already."""
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")
    return order[np.argsort(codes[order] * APART + days[order], kind="stable")]


def _holding(keys: Ints, days: Array, own_keys: Ints, starts: Array, ends: Array) -> Ints:
    """For each key and day, the place of the interval with that key which holds the day."""
    if not len(own_keys):
        return np.full(len(keys), NOWHERE)
    order = np.lexsort((ends, own_keys * APART + starts))
    found = order[np.maximum(np.searchsorted((own_keys * APART + starts)[order], keys * APART + days, "right") - 1, 0)]
    return np.where((own_keys[found] == keys) & (starts[found] <= days) & (days < ends[found]), found, NOWHERE)


def _codes(names: Sequence[str], column: pd.Series) -> Ints:
    """Each name's code in a categorical column. One that is empty or not in it matches no row."""
    return np.where(np.array(names, object) == "", -9, column.cat.categories.get_indexer(names)).astype(int)


def _lookups(
    rows: pd.DataFrame, stints: Sequence[Stint]
) -> tuple[Callable[[Array, float], Ints], Callable[[Array, float], Ints]]:
    """Functions that find each row's stint by its engine, and by its seat, on given days and with some grace."""
    starts, ends = (np.array([getattr(one, name) for one in stints], float) for name in ("start", "end"))
    own = {
        name: _codes([getattr(one, name) for one in stints], rows[name]) for name in ("engine", "aircraft", "position")
    }
    codes = {name: rows[name].cat.codes.to_numpy(int) for name in own}
    seats = len(rows["position"].cat.categories)
    own_seats = np.where((own["aircraft"] < 0) | (own["position"] < 0), -9, own["aircraft"] * seats + own["position"])
    return (
        lambda days, grace: _holding(codes["engine"], days, own["engine"], starts, ends + grace),
        lambda days, grace: _holding(
            codes["aircraft"] * seats + codes["position"], days, own_seats, starts, ends + grace
        ),
    )


def _span(rows: pd.DataFrame, noun: str) -> str:
    first, last = date_text(rows["day"].min()), date_text(rows["day"].max())
    return f"{counted(len(rows), noun).replace('washs', 'washes')} " + (
        f"on {first}" if first == last else f"from {first} to {last}"
    )


def _up_to_today(rows: pd.DataFrame, kind: str, noun: str, today: float, problems: Problems) -> pd.DataFrame:
    if (is_later := rows["day"] >= today + 1).any():
        text = f"Left out, as later than today: {_span(rows[is_later], noun)}."
        problems.add(WARNING, "dates", kind, places(rows[is_later]), text)
        return rows[~is_later]
    return rows


def _report_off_wing(rows: pd.DataFrame, engines: Mapping[str, Engine], problems: Problems) -> None:
    """Readings under a serial number, from when that engine was not on wing."""
    for name, own in rows.groupby("engine", observed=True):
        if (engine := engines.get(name)) is None:
            text = (
                f"{name} is in no installation, so its {_span(own, 'reading')} cannot be used.{nearest(name, engines)}"
            )
            problems.add(WARNING, "unknown engine", "margins", places(own), text, name)
            continue
        since = engine.stints[-1].end if engine.stints else -math.inf
        is_now = (own["day"] > since) & (engine.status != GONE)
        is_early = (own["day"] < engine.stints[0].start) if engine.stints else ~is_now
        in_shop = pd.Series(False, own.index)
        for visit in engine.visits:
            in_shop |= own["day"].between(visit.since, visit.end)
        for chosen, where in (
            (in_shop, "in the shop"),
            (~in_shop & ~is_early, "not on wing"),
            (~in_shop & is_early, "not yet installed"),
        ):
            if chosen.any():
                is_unsafe = own["day"][chosen & is_now].floordiv(1).nunique() > 2  # a test cell gives a reading or two
                remedy = "If it is flying, add its installation." if is_unsafe else "They are left out."
                text = f"{name} has {_span(own[chosen], 'reading')}, when it was {where}. {remedy}"
                problems.add(ERROR if is_unsafe else WARNING, "off wing", "margins", places(own[chosen]), text, name)


def _report_empty_seats(
    rows: pd.DataFrame, kind: str, noun: str, stints: Sequence[Stint], today: float, problems: Problems
) -> None:
    """Rows under an aircraft and position, from when no engine was there."""
    seats = grouped(stints, lambda stint: stint.seat)
    known = {stint.aircraft for stint in stints}
    for (aircraft, position), own in rows.groupby(["aircraft", "position"], observed=True):
        seat = Stint("", 0, 0, aircraft=aircraft, position=position).seat
        vacated = max((stint.end for stint in seats.get(seat, ())), default=-math.inf)
        is_unsafe = kind == "margins" and aircraft in known and own["day"].max() > max(vacated + 1, today - RECENT)
        remedy = "Add the installation." if is_unsafe else "They are left out."
        text = f"{seat} has {_span(own, noun)}, when no engine was installed there. {remedy}"
        problems.add(ERROR if is_unsafe else WARNING, "empty position", kind, places(own), text)


def _report_two_places(rows: pd.DataFrame, found: Ints, stints: Sequence[Stint], problems: Problems) -> None:
    for place, own in rows.groupby(found):
        stint, first = stints[place], own.iloc[0]
        text = (
            f"{stint.engine} is in two places. It has {_span(own, 'reading')} from {first['aircraft']} position "
            f"{first['position']}, when it was on {stint.seat}."
        )
        problems.add(
            ERROR if stint.end == math.inf else WARNING,
            "two places",
            "margins",
            [*places(own), *stint.where],
            text,
            stint.engine,
        )


def place_readings(
    rows: pd.DataFrame, stints: Sequence[Stint], engines: Mapping[str, Engine], today: float, problems: Problems
) -> tuple[pd.DataFrame, int]:
    """Add the column stint, which is `NOWHERE` for a reading that cannot be used.

    Also returns the number of readings from a position on the day of its engine change, which may be either engine's.
    """
    rows = _up_to_today(rows, "margins", "reading", today, problems)
    by_engine, by_seat = _lookups(rows, stints)
    days, has_serial = rows["day"].to_numpy(), (rows["engine"] != "").to_numpy()
    found = np.full(len(rows), NOWHERE)
    unclear: Flags = np.zeros(len(rows), bool)
    if has_serial.any():
        found = by_engine(days, 1.0)
        _report_off_wing(rows[has_serial & (found == NOWHERE)], engines, problems)
    if ((rows["aircraft"] != "") & (rows["position"] != "")).any() and any(stint.position for stint in stints):
        seated = by_seat(days, 1.0)
        starts = np.array([*(stint.start for stint in stints), np.nan])
        is_first_day = starts[seated] == np.floor(days)
        was_seated = _lookups(rows[is_first_day], stints)[1](np.floor(days[is_first_day]) - 0.5, 0.0)
        is_first_day[is_first_day] = was_seated != NOWHERE
        is_elsewhere = (found != NOWHERE) & (seated != found) & (days >= starts[found] + 1) & ~is_first_day
        is_elsewhere &= ((rows["aircraft"] != "") & (rows["position"] != "")).to_numpy()
        _report_two_places(rows[is_elsewhere], found[is_elsewhere], stints, problems)
        unclear = is_first_day & ~has_serial
        found = np.where(has_serial, found, seated)
    _report_empty_seats(rows[~has_serial & (found == NOWHERE)], "margins", "reading", stints, today, problems)
    return rows.assign(stint=np.where(unclear, NOWHERE, found)), int(unclear.sum())


def place_washes(
    rows: pd.DataFrame, stints: Sequence[Stint], engines: Mapping[str, Engine], today: float, problems: Problems
) -> dict[str, list[float]]:
    """The days on which each engine was washed. A wash of an aircraft with no position is one of all its engines."""
    rows = _up_to_today(rows, "washes", "wash", today, problems)
    is_named = rows["engine"] != ""
    for name, own in rows[is_named & ~rows["engine"].isin(list(engines))].groupby("engine", observed=True):
        text = f"{name} is in no installation, so its {_span(own, 'wash')} cannot be used.{nearest(name, engines)}"
        problems.add(WARNING, "unknown engine", "washes", places(own), text, name)
    washed = list(zip(rows["engine"][is_named].tolist(), rows["day"][is_named].tolist()))
    by_seat = rows[~is_named & (rows["position"] != "")]
    found = _lookups(by_seat, stints)[1](by_seat["day"].to_numpy(), 1.0)
    washed += [
        (stints[place].engine, day) for place, day in zip(found.tolist(), by_seat["day"].tolist()) if place != NOWHERE
    ]
    whole = rows[~is_named & (rows["position"] == "")]
    by_aircraft = grouped(stints, lambda stint: stint.aircraft)
    each = [
        [(one.engine, day) for one in by_aircraft.get(name, ()) if one.start <= day < one.end]
        for name, day in zip(whole["aircraft"], whole["day"])
    ]
    lost = pd.concat([by_seat[found == NOWHERE], whole[np.array([not own for own in each], bool)]])
    _report_empty_seats(lost, "washes", "wash", stints, today, problems)
    days: dict[str, list[float]] = {}
    for name, day in [*washed, *(pair for own in each for pair in own)]:
        days.setdefault(name, []).append(day)
    return days
