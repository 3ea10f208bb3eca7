"""What an export may hold beside the columns and rows that are read: a role under an unknown header, or other units."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bayes_engine.common.display import listing
from bayes_engine.common.headers import time_unit_of, words
from bayes_engine.data import defaults
from bayes_engine.data.exports import layouts
from bayes_engine.data.exports.cells import position_name
from bayes_engine.data.exports.finding import Found
from bayes_engine.data.exports.problems import ERROR, Problems
from bayes_engine.data.exports.trend import TAKE_OFF
from bayes_engine.data.parts.ratings import is_thrust
from bayes_engine.data.table import Role, Table
from bayes_engine.data.table.labels import serial_key
from bayes_engine.data.vocabulary import columns, reasons

APU = ("apu", "auxiliary")
KIND_OF_UNIT = (
    columns.POSITION
    | columns.MODEL
    | columns.MODULE
    | columns.ENGINE
    | Role.worded("type model class category equipment")
)


def _mostly(is_such: Callable[[str], object]) -> defaults.Test:
    def test(table: Table, column: str) -> bool:
        labels = defaults.labels_in(table, column)
        return 2 * sum(map(bool, map(is_such, labels[:100]))) >= len(labels[:100]) > 0

    return test


def _could_end(table: Table, column: str) -> bool:
    """Whether a column has dates, under a header that does not say of what."""
    return table.holds_dates(column) and not Role.worded("planned expected estimated invoice export updated")(column)


def _could_be_counter(table: Table, column: str) -> bool:
    is_other = columns.DESCRIPTION.unless(lambda header: time_unit_of(header) == "cycles")(column)
    is_other |= columns.AIRCRAFT(column) or bool(columns.NOT_THE_ENGINES.intersection(words(column)))
    values = None if is_other or table.may_hold_dates(column) else defaults.numbers_in(table, column)
    return (
        values is not None and not (values % 1 > 0).any() and 100 < np.nanmax(values) < 100_000 and len(values) < 10**6
    )


def _could_be_position(table: Table, column: str) -> bool:
    if (
        "engine" in table.roles
        or columns.DESCRIPTION(column)
        or table.frame[column].iloc[:1000].nunique() not in (2, 4)
    ):
        return False
    return set(map(position_name, table.coded_text(column)[1])) <= {"", "1", "2", "3", "4"}


def _could_be_phase(table: Table, column: str) -> bool:
    keys = {"".join(words(cell)) for cell in set(table.first_cells(column, 1000))}
    return bool(keys & (TAKE_OFF | {"cruise", "climb"})) and table.frame[column].nunique() > 1


_REASON = _mostly(lambda label: reasons.usual_cause(label) != reasons.UNKNOWN)
# For each table, the roles that are filled in where they are missing, and what shows that a column could have one.
FILLED_IN: dict[str, dict[str, defaults.Test]] = {
    "installations": {
        "removed": _could_end,
        "reason": _REASON,
        "rating": _mostly(is_thrust),
        "cycles_at_install": _could_be_counter,
    },
    "visits": {"released": _could_end, "workscope": defaults.could_be_workscope},
    "margins": {"phase": _could_be_phase},
    "washes": {"position": _could_be_position},
}
STAND_INS = {"removed": "event", "rating": "model", "cycles_at_install": "cycles"}


def possible_roles(table: Table, kind: str) -> Iterator[str]:
    """Say which unused columns could have a role that would otherwise be filled in."""
    for role, could_be in FILLED_IN.get(kind, {}).items():
        is_missing = not table.roles.keys() & {role, STAND_INS.get(role)}
        if found := [column for column in table.guessable if is_missing and could_be(table, column)]:
            yield (
                f"{listing(map(repr, found))} could be the {layouts.said(role)}. If so, pass "
                f'columns={{"{kind}": {{"{role}": {found[0]!r}}}}}, and if not, give it the role "ignored".'
            )
    for column in table.guessable if kind == "washes" else columns.STATUS.among(table.guessable) * (kind == "visits"):
        if defaults.could_hold_other_work(table, column):
            yield (
                f"{column!r} may say that some rows are other work, or were not done. Name those in drop_rows=, or "
                "give "
                'it the role "ignored" in columns=.'
            )


def require_seats(found: Sequence[Found], problems: Problems) -> None:
    """A table that names no engine needs the aircraft in the installations, and their positions if it has any."""
    needed = {role for _, table in found if "engine" not in table.roles for role in table.roles}
    needed |= {"position" for kind, table in found if kind == "margins" and "engine" not in table.roles}
    for table in (table for kind, table in found if kind == "installations"):
        for role in sorted(needed & {"aircraft", "position"} - table.roles.keys()):
            text = (
                f"{table.name} has no column for the {role} among {listing(table.frame.columns, 20)}, and other tables "
                f"name their engines by it. {layouts.how_to_name('installations', role)}"
            )
            problems.add(ERROR, "table", "installations", (), text)


def _is_apu(table: Table) -> np.ndarray:
    found = np.zeros(len(table.frame), bool)
    for column in KIND_OF_UNIT.among(table.frame.columns):
        cells = table.frame[column].unique()
        found |= table.frame[column].isin([cell for cell in cells if set(APU).intersection(words(cell)[:2])]).to_numpy()
    return found


def leave_out_apus(found: Sequence[Found]) -> None:
    """An auxiliary power unit is no engine. What one table calls so is left out of the others by its serial number."""
    marked = [(table, _is_apu(table)) for _, table in found]
    named = [(table, is_apu) for table, is_apu in marked if "engine" in table.roles and is_apu.any()]
    serials = {
        serial_key(name) for table, is_apu in named for name in table.text(table.roles["engine"])[is_apu] if name
    }
    for table, is_apu in marked:
        if serials and "engine" in table.roles:
            codes, names = table.coded_text(table.roles["engine"])
            is_apu = is_apu | np.array([serial_key(name) in serials for name in names])[codes]
        if is_apu.all():
            table.frame = table.frame[:0]
        else:
            table.keep(~is_apu, "they are of an auxiliary power unit")
