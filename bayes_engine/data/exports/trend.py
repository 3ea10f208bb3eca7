"""Trend data, long or wide, as one take-off margin a row with its flight conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_engine.common.display import listing
from bayes_engine.common.errors import MAX_UNITS, DataError, suggest
from bayes_engine.common.headers import words
from bayes_engine.data.exports.cells import Cells
from bayes_engine.data.exports.layouts import CONDITION, is_margin, without_position
from bayes_engine.data.exports.placing import APART, in_order
from bayes_engine.data.table import Table, match_column
from bayes_engine.data.table.source import rows_to_paste
from bayes_engine.numerics.arrays import Array, Flags, Ints

TAKE_OFF = {"takeoff", "to", "tko", "toff", "tkof", "tkoff", "takeoffreport"}
MIN_CONDITION_SHARE = 0.9  # of the readings; a rarer condition would cost too many of them
MAX_MARGIN = 500  # in degrees on either scale; beyond it lie codes such as -999, and lost decimal points
SETTING = "setting "  # leads the name of each column of flight conditions


@dataclass(frozen=True)
class Wanted:
    """The user's choice of the `signal`, of the flight `phase` and of the `settings`. None leaves it to the reader."""

    signal: str | None = None
    phase: str | None = None
    settings: Sequence[str] | None = None


class Trend(NamedTuple):
    """The `rows` of readings, and the name of their `signal`."""

    rows: pd.DataFrame
    signal: str


def _signal(table: Table, names: Sequence[str], wanted: str | None) -> str:
    """Of a smoothed and a raw margin, the raw one holds more."""
    if wanted is not None:
        return match_column(wanted, names, table.name)
    found = [name for name in names if is_margin(name)]
    found = [name for name in found if "smooth" not in name.lower()] or found
    if len(found) != 1:
        said = f"{listing(map(repr, found))} could each be" if found else f"none of {listing(names, 20)} is known as"
        raise DataError(f"{table.name}: {said} the EGT margin. Name it with signal=.")
    return found[0]


def _settings(table: Table, names: Sequence[str], wanted: Sequence[str] | None) -> list[str]:
    if wanted is None:
        return CONDITION.among(names)
    known = names or table.frame.columns
    return [match_column(name, known, table.name) for name in ([wanted] if isinstance(wanted, str) else wanted)]


def _keep_phase(cells: Cells, has_margin: Flags, wanted: str | None) -> Flags:
    """Which rows are of the take-off, or of the phase that is wanted."""
    table = cells.table
    if not cells.has("phase"):
        if wanted is not None:
            raise DataError(f"{table.name} has no column of flight phases, so leave phase= out.")
        return np.ones(len(table.frame), bool)
    phases = cells.labels("phase")
    present = list(phases[has_margin].unique())
    keys = TAKE_OFF if wanted is None else {"".join(words(wanted))}
    chosen = [name for name in present if "".join(words(name)) in keys]
    if not chosen:
        raise DataError(
            f"{table.name} has no margin in the phase {wanted or 'take-off'}. Pass phase=. {suggest(wanted, present)}"
        )
    return np.asarray(phases.isin(chosen))


def _rows(cells: Cells, **values: Array) -> pd.DataFrame:
    counters = {role: cells.numbers(role) for role in ("cycles", "cycles_since_restoration") if cells.has(role)}
    rating = {"rating": cells.labels("rating")} if cells.has("rating") else {}
    return cells.frame(**cells.keys(), day=cells.days("date")[0], **counters, **rating, **values)


def _values(cells: Cells, column: str) -> Array:
    with cells.problems.collecting(cells.kind):
        return cells.table.numbers(column, missing=True, signed=True)
    return np.full(len(cells.table.frame), np.nan)


def _beside(rows: pd.DataFrame, is_own: Flags, is_other: Flags, keys: Array, order: Ints) -> Array:
    """For each of its own rows, the value in the other row with the same key, by which `order` sorts them all.

    Rows that share a key are paired in order.
    """
    own, others = order[is_own[order]], order[is_other[order]]
    ours, theirs, found = keys[own], keys[others], np.full(len(rows), np.nan)
    places = np.arange(len(own))
    if not np.array_equal(ours, theirs):
        places += np.searchsorted(theirs, ours) - np.searchsorted(ours, ours)
    is_paired = np.append(theirs, np.nan).take(places, mode="clip") == ours
    found[own[is_paired]] = rows["margin"].to_numpy()[others[places[is_paired]]]
    return found[is_own]


def _with_settings(
    rows: pd.DataFrame, parameters: pd.Categorical, signal: str, settings: Sequence[str]
) -> pd.DataFrame:
    """The rows of the signal, each with the flight conditions of the same engine and time."""
    seats, days = np.zeros(len(rows), np.int64), rows["day"].to_numpy()
    for own in (rows[name].array for name in ("engine", "aircraft", "position")):
        seats = seats * len(own.categories) + own.codes if len(own.categories) > 1 else seats
    seats = pd.factorize(seats)[0] if seats.max() > MAX_UNITS else seats
    keys, order, is_own = seats * APART + days, in_order(seats, days), parameters == signal
    return rows[is_own].assign(
        **{SETTING + name: _beside(rows, is_own, parameters == name, keys, order) for name in settings}
    )


def _long(cells: Cells, wanted: Wanted) -> Trend:
    table, parameters = cells.table, cells.labels("parameter")
    names = [name for name in parameters.categories if name]
    signal, settings = _signal(table, names, wanted.signal), _settings(table, names, wanted.settings)
    kept = _keep_phase(cells, np.asarray(parameters == signal), wanted.phase) & parameters.isin([signal, *settings])
    table.keep(kept, f"only {listing([signal, *settings])} at {wanted.phase or 'take-off'} is used")
    if others := [name for name in names if name not in (signal, *settings)]:
        table.notes.append(f"Parameters not used: {listing(others, 20)}.")
    rows, parameters = _rows(cells, margin=_values(cells, table.roles["value"])), parameters[kept]
    return Trend(_with_settings(rows, parameters, signal, settings) if settings else rows, signal)


def _wide(cells: Cells, wanted: Wanted) -> Trend:
    """A row may hold one engine's margin, or that of each position on an aircraft."""
    table = cells.table
    split = {column: without_position(column) for column in table.free}
    is_by_position = not cells.has("position") and not cells.has("engine") and not cells.has("margin")
    by_position = {
        position: column
        for column, (name, position) in split.items()
        if position and is_by_position and (is_margin(name) or name == wanted.signal)
    }
    if by_position:
        signal = split[next(iter(by_position.values()))][0]
    else:
        signal = table.roles.get("margin") or _signal(table, table.free, wanted.signal)
    columns = by_position or {"": signal}
    table.claim(**{f"margin {position}".strip(): column for position, column in columns.items()})
    settings = _settings(table, table.free, wanted.settings)
    table.claim(**{f"flight condition {place}": name for place, name in enumerate(settings, 1)})
    has_margin = ~np.logical_and.reduce([table.empty(column) for column in columns.values()])
    table.keep(_keep_phase(cells, has_margin, wanted.phase), f"only the phase {wanted.phase or 'take-off'} is used")
    rows = _rows(cells, **{SETTING + name: _values(cells, name) for name in settings})
    each = [
        rows.assign(margin=_values(cells, column), **({"position": position} if position else {}))
        for position, column in columns.items()
    ]
    return Trend(pd.concat(each, ignore_index=True), signal)


def read_trend(cells: Cells, wanted: Wanted) -> Trend:
    """Read one table of trend data."""
    table = cells.table
    is_long = cells.has("parameter") and cells.has("value") and not cells.has("margin")
    if not is_long:
        table.roles = {role: column for role, column in table.roles.items() if role not in ("parameter", "value")}
    trend = (_long if is_long else _wide)(cells, wanted)
    rows = trend.rows
    if (is_empty := rows["margin"].isna()).any():
        table.notes.append(f"{is_empty.sum():,} empty margins are left out.")
        rows = rows[~is_empty]
    if (is_impossible := rows["margin"].abs() > MAX_MARGIN).any():
        text = f"A margin of {rows['margin'][is_impossible].iloc[0]:g} cannot be a reading."
        lines = table.frame.index[table.unconfirmed(table.frame.index.isin(rows["row"][is_impossible]))]
        if len(lines):
            raise DataError(f"{table.name}, row {lines[0]}: {text} {rows_to_paste(lines, table.name)}")
    lacking = (rows["engine"] == "") & (rows["position"] == "")
    if lacking.any():
        raise DataError(
            f"{table.name}, row {rows['row'][lacking].iloc[0]}: this reading has neither a serial number nor a "
            "position. Fill one in."
        )
    return trend._replace(rows=rows)


def usable_settings(rows: pd.DataFrame, is_chosen: bool) -> tuple[list[str], list[str]]:
    """The columns of flight conditions that nearly every reading has, or that the user has chosen; and the others."""
    names = [column for column in rows if column.startswith(SETTING)]
    usable = [name for name in names if is_chosen or rows[name].notna().mean() >= MIN_CONDITION_SHARE]
    return usable, [name.removeprefix(SETTING) for name in names if name not in usable]
