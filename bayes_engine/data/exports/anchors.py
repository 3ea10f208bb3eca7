"""Collecting the counters that are written in the installations, the visits, the utilisation and the trend data."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from bayes_engine.data.exports import counters
from bayes_engine.data.exports.counters import FEW_CYCLES, Anchor
from bayes_engine.data.exports.flying import MONTH
from bayes_engine.data.exports.history import History
from bayes_engine.data.exports.problems import ERROR, Problems, places
from bayes_engine.data.exports.tables import Tables


def _trend_anchors(name: str, own: pd.DataFrame, column: str, problems: Problems) -> list[Anchor]:
    """The counters beside one engine's readings: the first and last of each stint, and one in each month."""
    own = own[own[column].notna()]
    values = own[column].to_numpy()
    falls = np.diff(values, prepend=values[:1]) < -(FEW_CYCLES if column == "cycles" else 30 * FEW_CYCLES)
    if column != "cycles":  # it starts again at each restoration
        values = values + np.cumsum(falls * np.roll(values, 1))
    elif falls.any():
        text = (
            f"The counter of {name} goes back by {-np.diff(values).min():,.0f} cycles from one reading to the next. "
            "Correct it."
        )
        problems.add(ERROR, "counters", "margins", places(own[falls | np.roll(falls, -1)]), text, name)
        return []
    ends_stint = np.diff(own["stint"], append=-1) != 0
    chosen = ends_stint | np.roll(ends_stint, 1) | (np.diff(own["moment"] // MONTH, prepend=-1) != 0)
    return [
        Anchor(day, value, (place,))
        for day, value, place in zip(own["moment"][chosen], values[chosen], places(own[chosen]))
    ]


def _total_anchors(tables: Tables, column: str, today: float) -> dict[str, list[Anchor]]:
    """The counters in the engines' own utilisation, one a month."""
    if (rows := tables.frames.get("utilisation")) is None:
        return {}
    rows = rows[(rows["engine"] != "") & rows[column].notna() & (rows["start"] < today)].sort_values("end")
    rows = rows[~rows.assign(month=rows["end"] // MONTH).duplicated(["engine", "month"], keep="last")]
    found: dict[str, list[Anchor]] = {}
    for name, end, value, place in zip(rows["engine"], rows["end"], rows[column], places(rows)):
        if end <= today:
            found.setdefault(name, []).append(Anchor(end - counters.MOMENT, value, (place,)))
    return found


def anchors_of(
    history: History, tables: Tables, problems: Problems
) -> tuple[dict[str, list[Anchor]], dict[str, list[Anchor]], set[str]]:
    """Each engine's anchors of cycles and of hours, and the engines whose cycles count only from a restoration."""
    totals = {what: _total_anchors(tables, f"total_{what}", history.today) for what in ("cycles", "hours")}
    cycles, hours = (
        {
            name: [*counters.written_anchors(one, what), *totals[what].get(name, ())]
            for name, one in history.engines.items()
        }
        for what in ("cycles", "hours")
    )
    relative = set()
    for name, engine in history.engines.items():
        logged = (
            one for one in engine.visits if one.after and not math.isnan(one.cycles) and one.start <= history.today
        )
        cycles[name] += [
            Anchor(max(one.start, engine.stints[one.after - 1].end) + counters.MOMENT / 2, one.cycles, one.where)
            for one in logged
        ]
        for column in ("cycles", "cycles_since_restoration"):
            if column in history.readings and name in history.rows and (column == "cycles" or not cycles[name]):
                cycles[name] += _trend_anchors(name, history.readings.iloc[history.rows[name]], column, problems)
                relative |= {name} if column != "cycles" else set()
    return (
        {name: sorted(own) for name, own in cycles.items()},
        {name: sorted(own) for name, own in hours.items()},
        relative,
    )
