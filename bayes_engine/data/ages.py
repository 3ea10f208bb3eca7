"""Finding the column of ages and its unit, as the readers of lives, readings and repairs all do."""

from __future__ import annotations

import numpy as np

from bayes_engine.common.headers import TIME_UNITS, factor_of, shared_unit
from bayes_engine.data.table import Role, Table
from bayes_engine.data.table.notation import decimal_marks
from bayes_engine.data.vocabulary import columns


def find_loose_age(table: Table, known: Role = columns.LOOSE_AGE) -> str | None:
    """Failing the usual names, the column whose header has a unit of time, if there is only one."""
    return table.find("time", known) if len(table.candidates(known)) == 1 else table.roles.get("time")


def find_unit_of_time(table: Table) -> None:
    """Take a column that states the unit of time beside each time. Rows in different units are refused."""
    for column in table.guessable:
        cells = [str(cell).lower() for cell in table.first_cells(column, 5)]
        if not cells or not all(
            cell in TIME_UNITS and (len(cell) > 1 or columns.UNIT_OF_TIME(column)) for cell in cells
        ):
            continue
        codes, texts = table.coded_text(column)
        units = np.array([TIME_UNITS.get(text.lower(), "") for text in texts])[codes]
        if (units != "").all():
            table.refuse(units != units[0], column, f"stands among times in {units[0]}. Convert them to one unit.")
            table.claim(**{"unit of time": column})
            return


def unit_of_ages(table: Table, stated: dict[str, str | None], wanted: str | None) -> str | None:
    """The one unit of some columns of ages, which is also that of any column of units, and any that is `wanted`."""
    if column := table.roles.get("unit of time"):
        stated = stated | {repr(column): TIME_UNITS[table.text(column)[0].lower()]}
    return shared_unit(stated | {"time_unit": wanted}, f"Convert one of them in {table.name}.")


def settle_thousands(table: Table) -> None:
    """Cycles are whole numbers, so 20,000 under such a header shows that the comma is no decimal mark."""
    cells = {column: set(table.first_cells(column)) for column in table.frame.columns if table.is_numeric(column)}
    whole = Role.worded(columns.CYCLES | {"limit"}).unless(lambda header: factor_of(header) != 1).among(cells)
    marks = {
        mark for column in whole for cell in cells[column] for mark in ".," if isinstance(cell, str) and mark in cell
    }
    if len(marks) == 1 and table.decimal is None and not decimal_marks(cell for own in cells.values() for cell in own):
        table.decimal = "." if "," in marks else ","
