"""Finding the column of ages and its unit, as the readers of lives, readings and repairs all do."""

from __future__ import annotations

import numpy as np

from bayes_engine.common.headers import TIME_UNITS, shared_unit
from bayes_engine.data.table import Role, Table
from bayes_engine.data.vocabulary import columns


def find_loose_age(table: Table, known: Role = columns.LOOSE_AGE) -> str | None:
    """Failing the usual names, the column whose header has a unit of time, if there is only one."""
    return table.find("time", known) if len(table.candidates(known)) == 1 else table.roles.get("time")


def find_unit_of_time(table: Table) -> None:
    """Take a column that states the unit of time beside each time. Rows in different units are refused."""
    for column in columns.UNIT_OF_TIME.among(table.guessable):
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
